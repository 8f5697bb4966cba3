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

    ids: Array  # each one's place among those drawn together
    time: Array
    policy_index: Any  # its policy's place in the batch
    discount_ratio: (
        Any  # its discount factor, over that of a life that has held this state all the era
    )
    entered: Array  # (clocks, lives): when each clock for `duration` last restarted
    flags: Array  # (marks, lives): what it remembers
    at_origin: bool = False  # whether each is still where its policy started

    def __len__(self) -> int:
        return len(self.ids)

    def _parts(self) -> tuple[Any, ...]:
        return self.ids, self.time, self.policy_index, self.discount_ratio, self.entered, self.flags

    def take(self, k: Array, time: Array | None = None) -> Lives:
        """Those at some positions, moved on to `time` if that is given."""
        time = self.time[k] if time is None else time
        return Lives(self.ids.take(k), time, *(pick(part, k) for part in self._parts()[2:]))


def concatenate_lives(groups: Sequence[Lives]) -> Lives:
    if len(groups) == 1:
        return groups[0]

    def joined(parts: tuple[Any, ...]) -> Any:
        if not any(np.ndim(part) or part != parts[0] for part in parts):
            return parts[0]
        sized = zip(parts, groups, strict=True)
        return np.concatenate(
            [x if np.ndim(x) else np.full(len(group), x) for x, group in sized], -1
        )

    return Lives(*map(joined, zip(*(group._parts() for group in groups), strict=True)))
