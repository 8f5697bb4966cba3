"""The levels at which a switch in a formula trips."""

from __future__ import annotations

import numpy as np

from msm.errors import SolverError
from msm.formula.term import Array

MAX_JUMPS = 50_000


class Levels:
    """Sorted values or, when there are none, every whole number."""

    def __init__(self, values: Array | None = None) -> None:
        self._values = values

    def passed(self, x: Array) -> Array:
        """The index of the first level above each x."""
        if self._values is None:
            return np.floor(x) + 1
        return np.searchsorted(self._values, x, side="right")

    def level(self, index: Array) -> Array:
        return index if self._values is None else self._values.take(index, mode="clip")


WHOLE = Levels()


def check_count(jumps: float) -> int:
    if jumps > MAX_JUMPS:
        raise SolverError(
            f"a formula jumps more often than the limit of {MAX_JUMPS:,} times in the term",
            fix="Look for a `floor` or `ceil` of something that changes quickly.",
        )
    return int(jumps)
