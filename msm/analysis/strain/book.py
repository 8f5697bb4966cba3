"""The strain on a book of policies, each with the state in which it closed the period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.headings import CLOSING, ROLES
from msm.analysis.portfolio.in_force import with_durations
from msm.analysis.portfolio.intake import Rows
from msm.analysis.portfolio.job import Solve
from msm.analysis.portfolio.run import Run
from msm.analysis.strain.values import tally_strains
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced
from msm.engine.origin import Origin
from msm.errors import ModelError
from msm.model.model import Basis, Model


class StrainRun(Run):
    """`opens` is when the period starts, for a book that has no column `t`."""

    roles = (*ROLES, CLOSING)

    def __init__(
        self, model: Model, policies: Any, basis: Basis, opens: float | None, **options: Any
    ) -> None:
        self._opens = opens
        super().__init__(model, policies, basis, **options)

    def _question(
        self, contract: Contract, frequency: int | None, floor: bool
    ) -> tuple[list[str], Solve]:
        if not self._intake.gives(CLOSING):
            fix = "It is each policy's state at the end of the period. Add it, or map it."
            raise ModelError(f"there is no column '{CLOSING}'", self.place, fix)
        if self._intake.gives("t") == (self._opens is not None):
            cause = "is given twice" if self._opens is not None else "is not given"
            fix = "Give either a column `t`, or one `year` or `t` for all policies."
            raise ModelError(f"the start of the period {cause}", self.place, fix)
        assert frequency
        self.states = contract.system.states
        own = len(self.states) - len(contract.system.copied)
        blocks = self._blocks() if contract.system.copied else ()
        apart = any(self._intake.states(block, CLOSING, {}).max() >= own for block in blocks)
        return [], _Strains(self._opens, frequency, floor, len(self.states) if apart else own)


@dataclass(frozen=True)
class _Strains:
    opens: float | None
    frequency: int
    floor: bool
    ends: int  # how many closing states are told apart

    def __call__(
        self, _: Contract, priced: Priced, rows: Rows, policy_indices: Array
    ) -> tuple[Array, list[Array]]:
        assert rows.closing is not None
        origin = Origin(rows.t[policy_indices] + (self.opens or 0.0), rows.state[policy_indices])
        given = None if rows.duration is None else rows.duration[policy_indices]
        origin = with_durations(priced.batch, origin, given)
        closed = (np.arange(self.ends)[:, None] == rows.closing[policy_indices]) * rows.count[
            policy_indices
        ]
        tally = tally_strains(priced.batch, origin, self.frequency, closed, self.floor)
        return np.empty((0, len(policy_indices))), [tally]
