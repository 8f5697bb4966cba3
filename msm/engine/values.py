"""Policy values by state, time and duration, by whichever solver each flow needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from msm.engine.backward import Reserves, reserve
from msm.engine.batch import Batch
from msm.engine.clocked.entries import Entries, mesh_for
from msm.engine.clocked.tally import Columns
from msm.engine.clocks import clocked_states
from msm.engine.coefficients import kept_states, require_interest
from msm.engine.expectations import shares_of
from msm.engine.horizon import horizon
from msm.engine.march import LEAST_ERROR
from msm.engine.path import STRUCK
from msm.engine.system import Flow, signs
from msm.formula.term import Array


class Values:
    """The net value of `flows`, from issue up to `latest` at least. A `check` takes other steps.

    Attributes:
        states: those that can lead to a payment; the others are worth nothing.
        clocked: those in which the value depends on the duration.
        end: when each policy's solution ends.
    """

    def __init__(
        self, batch: Batch, flows: Sequence[Flow], latest: Any = 0.0, check: bool = False
    ) -> None:
        require_interest(batch.system)
        self.batch, start = batch, batch.full(0.0)
        self.markov: list[Reserves] = []
        self.entries: list[tuple[Entries, Array]] = []
        self.clocked: set[int] = set()
        self.end, kept = start, set()
        everyone = np.ones((len(batch.system.states), batch.size))
        for share in shares_of(batch, flows):
            own, end = share.batch, horizon(share, batch.full(latest), everyone, True)
            self.end = np.maximum(self.end, end)
            kept.update(kept_states(own.system, share.flows))
            if not share.clocked:
                self.markov.append(reserve(own, share.flows, start, end))
                continue
            self.clocked |= clocked_states(own.system, share.flows)
            columns = Columns(len(share.flows))
            mesh = mesh_for(own, share.flows, columns, start, end, True)
            self.entries.append(
                (Entries(own, mesh, columns, start, end, check), signs(share.flows))
            )
        self.states = sorted(kept)

    @property
    def error(self) -> Array:
        """Relative, for each policy."""
        errors = [part.error for part in self.markov] + [part.error for part, _ in self.entries]
        return np.max([self.batch.full(LEAST_ERROR), *errors], axis=0)

    def at(
        self, state: int, times: Array, durations: Any = 0.0, side: int = STRUCK, lanes: Any = 0
    ) -> Array:
        """Each is for the policy at that position in `lanes`."""
        found = np.zeros(len(times))
        for reserves in self.markov:
            found += reserves.at(times, state, side, lanes)
        for entries, sign in self.entries:
            lanes, times, durations = np.broadcast_arrays(lanes, times, durations)
            k = np.flatnonzero(times <= entries.end[lanes] + 1e-9)
            found[k] += entries.value(state, lanes[k], times[k], durations[k], side) @ sign
        return found
