"""Prepares a model, on a basis and under a reserving method, to price batches of policies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from msm._typing import Array
from msm.analysis.mistakes.assumed_periods import warn_of_assumed_periods
from msm.analysis.mistakes.results import warn_of_unlikely_results
from msm.analysis.mistakes.times import warn_of_mistaken_times
from msm.analysis.valuation.methods import (
    check_method,
    premium_names,
    price_net_premiums,
    without_expenses,
)
from msm.analysis.valuation.pricing import Priced, price
from msm.analysis.valuation.valuation_time import ValuationTime
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.rewrite.history import expand_state_space
from msm.engine.solve.fixed_point import AS_CHARGED
from msm.errors import ModelError
from msm.formula.expr import variable
from msm.model.linking.allowed import require_allowed, require_known_fields
from msm.model.mistakes.likely import warn_of_likely_mistakes
from msm.model.model import Basis, Model, on_basis, place_of
from msm.model.quantities import has_curve_from_valuation


class Contract:
    """A model compiled for one basis and reserving method, ready to price any batch of policies.

    `fields` override the model's default policy fields. Whatever the basis, the model's unknown is
    solved on the model's own basis, unless a net premium method replaces it. If `model` is already
    on some basis, its `values` are those of `own`.

    Attributes
    ----------
    pricing_system, system
        The equations on the model's own basis, and on the valuation basis under the method.
    solved_names
        The model's unknown, and the premiums that the method solves for.
    valuation_time
        Moves a priced batch to the time at which it is valued.
    """

    def __init__(
        self,
        model: Model,
        fields: Mapping[str, Any],
        basis: Basis = None,
        tolerance: float | None = None,
        method: str = "gross",
        own: Model | None = None,
    ) -> None:
        own = own or model
        layered, method = on_basis(model, basis), check_method(method)
        if not layered.cashflows:
            fix = "Add `cashflows`, or ask for its probabilities."
            raise ModelError("the model has no cash flows to value", place_of(model), fix)
        self._basis, self._fields = basis, fields
        self.model, self.tolerance = model, tolerance
        self.pricing_system = self.system = expand_state_space(generate(model, fields, own))
        self.unknown = self.pricing_system.scope.unknown
        if model.fields:
            require_known_fields(model, self.pricing_system.scope.settable_names())
        self._net_names: list[str] = []
        if basis is not None or method != "gross":
            given = {self.unknown: 0.0} if self.unknown else {}
            self.system = expand_state_space(generate(layered, {**fields, **given}, own))
        if method != "gross":
            if model.solve in self.system.scope.definitions:  # its definition hides it in premiums
                with_unknown = expand_state_space(
                    generate(layered, {**fields, str(model.solve): 0.0}, own)
                )
                self.system = (
                    with_unknown
                    if model.solve in premium_names(with_unknown, method)
                    else self.system
                )
            self.system = without_expenses(self.system)
            self._net_names = premium_names(self.system, method)
        self.solved_names = list(dict.fromkeys([*filter(None, [model.solve]), *self._net_names]))
        on_curve = self._net_names * has_curve_from_valuation(layered)
        if self.unknown and self.unknown not in self._net_names and has_curve_from_valuation(model):
            on_curve.append(self.unknown)
        self.valuation_time = ValuationTime(self.system, fields, next(iter(on_curve), None))

    def priced(
        self,
        fields: Mapping[str, Array] | None = None,
        size: int = 1,
        price: Callable[[Batch], Priced] = price,
    ) -> Priced:
        """Solve the premiums and the EPVs at issue by `price`, for policies with these `fields`."""
        # First, since a slip may be the cause of an error in pricing.
        warn_of_likely_mistakes(self.system.scope, self.model, self._basis, self._fields, fields)
        fields, scope = dict(fields or {}), self.system.scope
        require_allowed(scope.model, scope.expr_of, scope.fields | fields)
        if (
            self.unknown
            and self.system is not self.pricing_system
            and self.unknown not in self._net_names
        ):
            gross = price(Batch(self.pricing_system, fields, self.tolerance, size))
            fields[self.unknown] = gross.batch.fields[self.unknown]
        if self.system.values and self.model.solve in self._net_names:
            fields[AS_CHARGED.format(self.model.solve)] = self._charged(fields, size, price)
        batch = Batch(self.system, fields, self.tolerance, size)
        priced = price_net_premiums(batch, self._net_names) if self._net_names else price(batch)
        warn_of_mistaken_times(priced.batch)
        warn_of_assumed_periods(priced.batch)
        warn_of_unlikely_results(priced)
        return priced

    def _charged(
        self, fields: Mapping[str, Array], size: int, price: Callable[[Batch], Priced]
    ) -> Array:
        """Return the premium that is paid, on which `values` depend whatever the method."""
        batch = Batch(self.pricing_system, fields, self.tolerance, size)
        batch = price(batch).batch if self.unknown else batch
        premium = batch.system.scope.expr_of(str(self.model.solve))
        return batch.full(batch.program([premium])(t=batch.full(0.0))[0])

    def solved(self, batch: Batch) -> dict[str, Array]:
        """Return the values (policies,) of each of `solved_names`, whether solved or given."""
        scope = batch.system.scope
        exprs = [
            variable(name) if name in self._net_names else scope.expr_of(name)
            for name in self.solved_names
        ]
        values = batch.program(exprs)(t=batch.full(0.0))
        return {name: batch.full(x) for name, x in zip(self.solved_names, values, strict=True)}

    def solved_scalars(self, batch: Batch) -> dict[str, float]:
        """Return the values of `solved` as floats, for a batch of one policy."""
        return {name: float(x[0]) for name, x in self.solved(batch).items()}
