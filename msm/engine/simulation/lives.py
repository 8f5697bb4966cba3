"""A group of simulated lives in the same state, held as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm._typing import Array


def pick(values: Any, k: Any) -> Any:
    """Return the values at positions k of the last axis. A scalar is returned as it is."""
    return values.take(k, axis=-1) if np.ndim(values) else values


@dataclass
class Lives:
    """Lives in one state. `policy_index` and `discount_ratio` may be scalars shared by all."""

    ids: Array  # each life's index among all those drawn together
    time: Array
    policy_index: Any  # the index of each life's policy in the batch
    discount_ratio: Any  # discount factor, over that of a life in this state for the whole span
    entered: Array  # (clocks, lives): when each clock for `duration` last restarted
    flags: Array  # (flags, lives): facts about each life's past; see `History`
    accumulated: Array  # (accumulators, lives): the value of each
    growth: Array  # (accumulators, lives): the rate at which each was last growing
    at_origin: bool = False  # whether every life is still at its policy's starting time and state
    fields: dict[str, Array] = field(default_factory=dict)  # of the present step; see `Accumulated`

    def __len__(self) -> int:
        return len(self.ids)

    def _parts(self) -> tuple[Any, ...]:
        past = self.entered, self.flags, self.accumulated, self.growth
        return self.ids, self.time, self.policy_index, self.discount_ratio, *past

    def take(self, k: Array, time: Array | None = None) -> Lives:
        """Return the lives at positions k, moved on to `time` if that is given."""
        time = self.time[k] if time is None else time
        lives = Lives(self.ids.take(k), time, *(pick(part, k) for part in self._parts()[2:]))
        lives.fields = {name: x.take(k) for name, x in self.fields.items()}
        return lives


def concatenate_lives(groups: Sequence[Lives]) -> Lives:
    """Join groups into one. A scalar field stays a scalar if all the groups agree on it."""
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
