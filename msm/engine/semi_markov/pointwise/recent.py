"""Remembers the values at the latest sets of points.

The states of a group are solved together, but are asked for one at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from msm._typing import Array

_MOST_VALUES = 500_000
_SAMPLE = 50  # of the points, by which a set of them is looked up


class RecentValues:
    """Arrays of values, by what was asked and at which points. The oldest are forgotten."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[list[Array], Array]] = {}
        self._size = 0

    def get(self, solve: Callable[..., Array], subject: Any, *points: Array) -> Array:
        """Return `solve(subject, *points)`, and call it only if that is not known."""
        key = subject, *(each[:: 1 + len(each) // _SAMPLE].tobytes() for each in points)
        known = self._known.get(key)
        if known and all(map(np.array_equal, known[0], points)):
            return known[1]
        values = solve(subject, *points)
        self._size += values.size - (self._known.pop(key)[1].size if key in self._known else 0)
        while self._known and self._size > _MOST_VALUES:
            self._size -= self._known.pop(next(iter(self._known)))[1].size
        self._known[key] = [each.copy() for each in points], values
        return values
