"""Compute the strain on a portfolio that records each policy's state at the end of the period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_times
from msm.analysis.portfolio.columns import CLOSING_STATE, ROLES
from msm.analysis.portfolio.in_force import in_force_at
from msm.analysis.portfolio.job import BatchSolver
from msm.analysis.portfolio.rows import Rows
from msm.analysis.portfolio.run import PortfolioRun
from msm.analysis.strain.costs import strain_solver, strain_totals
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced
from msm.engine.batch import Batch
from msm.engine.origin import Origin
from msm.errors import ModelError
from msm.model.model import Basis, Model


class StrainRun(PortfolioRun):
    """One pass over a portfolio that adds up the expected and actual strain on each move.

    `opens` is the start of the period, for a portfolio that has no column `t`.
    """

    roles = (*ROLES, CLOSING_STATE)

    def __init__(
        self, model: Model, policies: Any, basis: Basis, opens: float | None, **options: Any
    ) -> None:
        self._opens = opens
        super().__init__(model, policies, basis, **options)

    def _has_time(self) -> bool:
        return self._opens is not None or super()._has_time()

    def _make_solver(
        self, contract: Contract, frequency: int | None, floor: bool
    ) -> tuple[list[str], BatchSolver]:
        if not self._reader.gives(CLOSING_STATE):
            fix = "It is each policy's state at the end of the period. Add it, or map it."
            raise ModelError(f"there is no column '{CLOSING_STATE}'", self.place, fix)
        if self._reader.gives("t") == (self._opens is not None):
            cause = "is given twice" if self._opens is not None else "is not given"
            fix = "Give either a column `t`, or one `year` or `t` for all policies."
            raise ModelError(f"the start of the period {cause}", self.place, fix)
        assert frequency
        self.states = contract.system.states
        self.solver = strain_solver(Batch(contract.system), floor)
        if self._opens is not None:
            self._opens = float(as_times(self._opens, system=contract.system)[0])
        original_count = len(self.states) - len(contract.system.copied)
        blocks = self._blocks() if contract.system.copied else ()
        names_copies = any(
            self._reader.states(block, CLOSING_STATE, {}).max() >= original_count
            for block in blocks
        )
        return [], _BlockStrain(
            self._opens, frequency, floor, len(self.states) if names_copies else original_count
        )


@dataclass(frozen=True)
class _BlockStrain:
    """Compute `strain_totals` for some rows of a portfolio, perhaps in a worker process."""

    opens: float | None
    frequency: int
    floor: bool
    closing_states: int  # how many closing states are told apart

    def __call__(
        self, contract: Contract, priced: Priced, rows: Rows, index: Array
    ) -> tuple[Array, list[Array]]:
        assert rows.closing is not None
        origin = Origin(rows.t[index] + (self.opens or 0.0), rows.state[index])
        batch, origin = in_force_at(priced.batch, origin, rows, index)
        closed = (np.arange(self.closing_states)[:, None] == rows.closing[index]) * rows.count[
            index
        ]
        batch = contract.valuation_time.at(batch, origin.time)
        totals = strain_totals(batch, origin, self.frequency, closed, self.floor)
        return np.empty((0, len(index))), [totals]
