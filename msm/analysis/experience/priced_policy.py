"""A contract that was priced on one basis, living through another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.questions import grid
from msm.analysis.valuation.contract import Contract
from msm.engine.batch import MAX_TERM, POLICY_INDEX, Batch
from msm.engine.generate import generate
from msm.engine.solve.expected_values import last_time
from msm.engine.solve.fixed_point import Worth, solve_fixed_point
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.state_space import expand_state_space
from msm.engine.system import System
from msm.model.model import Basis, Model, on_basis


class PricedPolicy:
    """One policy with its premium settled. `V` in an amount stays that of the model's own basis."""

    def __init__(self, model: Model, fields: Mapping[str, Any], tolerance: float | None) -> None:
        self.model, self.tolerance = model, tolerance
        contract = Contract(model, fields, None, tolerance)
        self.priced = contract.priced()
        self.solved = contract.solved_for_one(self.priced.batch)
        self.fields = {**fields, **(self.solved if contract.unknown else {})}

    def system(self, model: Model) -> System:
        return generate(model, self.fields)

    def batch(self, system: System, fields: Mapping[str, Any] | None = None) -> Batch:
        reads_policy_value = any("V" in flow.size.expr.variables for flow in system.flows)
        system = replace(
            expand_state_space(system), worth=self._pricing_values if reads_policy_value else None
        )
        return Batch(system, {POLICY_INDEX: 0, **(fields or {})}, self.tolerance)

    @cached_property
    def _pricing_values(self) -> Any:
        batch_as_priced = self.priced.batch
        return batch_as_priced.system.worth or Worth(
            PolicyValues(
                batch_as_priced,
                batch_as_priced.system.flows,
                last_time(batch_as_priced, 1e-6, True),
            )
        )

    def batch_on(self, basis: Basis) -> Batch:
        return self.batch(self.system(on_basis(self.model, basis)))

    def reserving_batch(self, basis: Basis, method: str, latest: float) -> Batch:
        """The policy as the reserving method sees it."""
        batch = Contract(self.model, self.fields, basis, self.tolerance, method).priced().batch
        return solve_fixed_point(batch, latest, batch) if np.isinf(batch.term[0]) else batch


def period_ends(batch: Batch, every: str) -> Array:
    end = last_time(batch, 1e-6, False)
    return grid(0.0, end if np.isfinite(batch.term[0]) else min(np.ceil(end), MAX_TERM), every)
