"""Where a policy stands when it is valued."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch


@dataclass(frozen=True)
class Origin:
    """Each is one value for all the policies of a batch, or an array with one each."""

    time: Any = 0.0
    state: Any = 0
    duration: Any = 0.0

    def for_each(self, batch: Batch) -> Origin:
        state = batch.full(self.state).astype(int)
        return Origin(batch.full(self.time), state, batch.full(self.duration))

    def select(self, policy_indices: Array) -> Origin:
        return Origin(
            *(
                x[policy_indices] if np.ndim(x) else x
                for x in (self.time, self.state, self.duration)
            )
        )

    def mass(self, batch: Batch) -> Array:
        """One life (states, policies) in its state."""
        return (np.arange(len(batch.system.states))[:, None] == self.state) * np.ones(batch.size)


AT_ISSUE = Origin()
