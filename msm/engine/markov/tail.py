"""Decides, for `term: life`, when what is left to pay is negligible."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import payment_horizon
from msm.engine.cashflows.flow import Flow
from msm.engine.system import source_states, states_leading_to
from msm.errors import SolverError
from msm.model.model import place_of

MAX_HORIZON = 5000  # years
_NEGLIGIBLE = 1e-4  # as a share of the tolerance


class TailCutoff:
    """Tracks, for each flow, the lives who may yet be paid and the size of its payments."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], row: dict[int, int]) -> None:
        self.batch, self.flows = batch, flows
        system = batch.system
        self._rows = [
            [
                row[state]
                for state in states_leading_to(system, source_states(system, flow))
                if state in row
            ]
            for flow in flows
        ]
        self._last = np.array([payment_horizon(batch, flow) for flow in flows]).reshape(
            -1, batch.size
        )
        self._sizes = batch.program(flow.size.expr for flow in flows)
        self._first = np.zeros((len(flows), batch.size))
        self._remaining = np.ones_like(self._first)
        self.threshold = _NEGLIGIBLE * batch.tolerance

    def is_negligible(self, time: Array, mass: Array, totals: Array) -> Array:
        """Return the mask of policies that have run off. `mass` is discounted if `totals` are."""
        for number, size in enumerate(self._sizes(t=time)):
            size = np.where(np.isfinite(size), np.abs(size), 0.0)
            first = self._first[number] = np.where(self._first[number], self._first[number], size)
            # A flow that has paid nothing yet is measured against its own first size.
            scale = np.maximum(np.abs(totals[number]), self.threshold * first)
            weight = np.maximum(1.0, size / np.maximum(scale, 1e-300))
            self._remaining[number] = np.abs(mass[self._rows[number]]).sum(axis=0) * weight
        self._remaining *= time < self._last
        return np.asarray((self._remaining <= self.threshold).all(axis=0))

    def check_progress(self, elapsed: Array, running: Array) -> None:
        """Raise a SolverError for a policy that is not on course to run off by MAX_HORIZON."""
        on_course = self._remaining <= self.threshold ** (elapsed / MAX_HORIZON)
        stuck = ~on_course & running & (elapsed > MAX_HORIZON / 10)
        if stuck.any():
            flow = self.flows[int(np.flatnonzero(stuck.any(axis=1))[0])]
            raise SolverError(
                f"{flow.size.subject} does not die away within the limit of {MAX_HORIZON:,} years",
                flow.size.place or place_of(self.batch.system.model),
                "Give an end in years, or check that lives leave its states and that it grows "
                "more slowly than interest.",
                np.flatnonzero(stuck.any(axis=0)).tolist(),
            )
