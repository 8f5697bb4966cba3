"""Price a policy on the model's own basis, then project it on other bases."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import time_grid
from msm.analysis.mistakes.assumed_periods import warn_of_assumed_periods
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.valuation_time import ValuationTime
from msm.engine.batch import MAX_TERM, POLICY_INDEX, Batch
from msm.engine.generate import generate
from msm.engine.rewrite.history import expand_state_space
from msm.engine.solve.expected_values import last_time
from msm.engine.solve.fixed_point import solve_fixed_point, with_fixed_values
from msm.engine.solve.iteration import PolicyValueLookup, flows_reading_v, with_v
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import System
from msm.model.mistakes.likely import warn_of_likely_mistakes
from msm.model.model import Basis, Model, on_basis


class PricedPolicy:
    """One policy whose premium has been solved on the pricing basis, and is now fixed.

    On any experience basis, `V` in an amount is still the policy value on the pricing basis.
    """

    def __init__(self, model: Model, fields: Mapping[str, Any], tolerance: float | None) -> None:
        self.model, self.tolerance = model, tolerance
        contract = Contract(model, fields, None, tolerance)
        self.priced = contract.priced()
        self.solved = contract.solved_scalars(self.priced.batch)
        self.fields = {**fields, **(self.solved if contract.unknown else {})}
        self._valuation_time, self._time = contract.valuation_time, 0.0

    def valued_at(self, time: float) -> PricedPolicy:
        """Return the policy at the same premium, with shocks and today's curve from `time`."""
        later, batch = copy(self), self._valuation_time.at(self.priced.batch, time)
        later._time = time
        if time and self._valuation_time.names:
            later.priced = replace(self.priced, batch=solve_fixed_point(batch, time, batch))
            vars(later).pop("_pricing_values", None)
        return later

    def fields_on(self, system: System) -> dict[str, Any]:
        """Return the policy's fields on `system`, at the time at which it is valued."""
        return system.scope.fields | ValuationTime(system, self.fields).fields(self._time)

    def system(self, model: Model) -> System:
        """Generate the equations of `model` for this policy's fields and premium."""
        return generate(model, self.fields, self.model)

    def batch(self, system: System, fields: Mapping[str, Any] | None = None) -> Batch:
        """Return a one-policy batch on `system`, with `V` read from the pricing basis."""
        priced = self.priced.batch
        bases = {**system.bases, **priced.system.bases}  # so that their values are solved once
        system = replace(expand_state_space(system), bases=bases if system.values else {})
        fields = {**self.fields_on(system), **(fields or {})}
        batch = with_fixed_values(Batch(system, fields, self.tolerance), self._time, priced)
        batch = batch.with_fields({POLICY_INDEX: 0})
        return (
            with_v(batch, self._pricing_values.for_other_bases())
            if flows_reading_v(system)
            else batch
        )

    @cached_property
    def _pricing_values(self) -> PolicyValues:
        """Return the policy values on the pricing basis."""
        batch = self.priced.batch
        if (
            isinstance(lookup := batch.system.policy_value_expr, PolicyValueLookup)
            and lookup.values
        ):
            return lookup.values
        return PolicyValues(batch, batch.system.flows, last_time(batch, 1e-6, True))

    def batch_on(self, basis: Basis) -> Batch:
        """Return the policy as a batch on an experience `basis`."""
        return self.batch(self.checked_system(basis))

    def checked_system(self, basis: Basis) -> System:
        """Generate the equations on an experience `basis`, and warn of likely mistakes in it."""
        system = self.system(on_basis(self.model, basis))
        if basis is not None:
            warn_of_likely_mistakes(system.scope, self.model, basis, self.fields)
            warn_of_assumed_periods(Batch(system))
        return system

    def reserving_batch(self, basis: Basis, method: str, latest: float) -> Batch:
        """Return the policy on a reserving `basis` and `method`, valid up to time `latest`."""
        contract = Contract(self.model, self.fields, basis, self.tolerance, method)
        batch = contract.valuation_time.at(contract.priced().batch, self._time)
        is_stale = self._time or np.isinf(batch.term[0])
        return solve_fixed_point(batch, latest, batch) if is_stale else batch


def period_ends(batch: Batch, every: str) -> Array:
    """Return 0 and the end of each period, up to the term or, for life, until few survive."""
    end = last_time(batch, 1e-6, False)
    return time_grid(0.0, end if np.isfinite(batch.term[0]) else min(np.ceil(end), MAX_TERM), every)
