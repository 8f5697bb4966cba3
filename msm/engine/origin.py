"""The time, state and duration at which a policy is valued."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.numerics.groups import group_numbers


@dataclass(frozen=True)
class Origin:
    """A starting point. Each field is one value for the whole batch, or an array (policies,)."""

    time: Any = 0.0
    state: Any = 0
    duration: Any = 0.0

    def for_each(self, batch: Batch) -> Origin:
        """Return this origin with every field as an array (policies,)."""
        state = batch.full(self.state).astype(int)
        return Origin(batch.full(self.time), state, batch.full(self.duration))

    def select(self, policy_indices: Array) -> Origin:
        """Return the origin of the policies at these indices."""
        return Origin(
            *(
                x[policy_indices] if np.ndim(x) else x
                for x in (self.time, self.state, self.duration)
            )
        )

    def mass(self, batch: Batch) -> Array:
        """Return the initial probabilities (states, policies): 1 in the starting state."""
        return (np.arange(len(batch.system.states))[:, None] == self.state) * np.ones(batch.size)


AT_ISSUE = Origin()


class Origins:
    """Any number of origins for each policy of a batch. `policy` says whose each is, in order.

    `rank` numbers them within a policy. Those that differ only in their state have the same rank.
    """

    def __init__(self, policy: Array, time: Array, state: Array, duration: Array) -> None:
        self.policy, self.time, self.state, self.entry = policy, time, state, time - duration
        self.rank = np.arange(len(policy)) - policy.searchsorted(policy)
        if self.rank.any():
            number = group_numbers([policy, time, self.entry], len(policy))
            first = np.full(policy.max() + 1, len(policy))
            np.minimum.at(first, policy, number)
            self.rank = number - first[policy]
