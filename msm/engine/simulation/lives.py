"""Lives that hold the same state, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array


def pick(values: Any, k: Any) -> Any:
    """Some of the values. A lone number stands for all."""
    return values.take(k, axis=-1) if np.ndim(values) else values


@dataclass
class Lives:
    """`policy_index` and `scale` may each be one number for all."""

    number: Array  # each one's place among those drawn together
    time: Array
    policy_index: Any  # its policy's place in the batch
    scale: Any  # its discount factor, over that of a life that has held this state all the era
    entered: Array  # (clocks, lives): when each clock for `duration` last restarted
    marks: Array  # (marks, lives): what it remembers
    fresh: bool = False  # whether each is still where its policy started

    def __len__(self) -> int:
        return len(self.number)

    def _parts(self) -> tuple[Any, ...]:
        return self.number, self.time, self.policy_index, self.scale, self.entered, self.marks

    def take(self, k: Array, time: Array | None = None) -> Lives:
        """Those at some positions, moved on to `time` if that is given."""
        time = self.time[k] if time is None else time
        return Lives(self.number.take(k), time, *(pick(part, k) for part in self._parts()[2:]))


def together(groups: Sequence[Lives]) -> Lives:
    if len(groups) == 1:
        return groups[0]

    def joined(parts: tuple[Any, ...]) -> Any:
        if not any(np.ndim(part) or part != parts[0] for part in parts):
            return parts[0]
        sized = zip(parts, groups, strict=True)
        return np.concatenate([x if np.ndim(x) else np.full(len(own), x) for x, own in sized], -1)

    return Lives(*map(joined, zip(*(group._parts() for group in groups), strict=True)))
