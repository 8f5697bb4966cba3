"""A model, a basis and the kinds of its policy fields, ready to price any batch of policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from msm._typing import Array
from msm.analysis.valuation.methods import (
    check_method,
    premium_names,
    price_net_premiums,
    without_expenses,
)
from msm.analysis.valuation.pricing import Priced, price
from msm.analysis.valuation.warnings import warn_of_unlikely_results
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.state_space import expand_state_space
from msm.errors import ModelError
from msm.formula.expr import variable
from msm.model.likely_mistakes import warn_of_likely_mistakes
from msm.model.model import Basis, Model, on_basis, place_of


class Contract:
    """`fields` override the model's defaults. On any basis, the unknown is the model's own.

    Attributes:
        names: the model's unknown, and what the method solves for.
    """

    def __init__(
        self,
        model: Model,
        fields: Mapping[str, Any],
        basis: Basis = None,
        tolerance: float | None = None,
        method: str = "gross",
    ) -> None:
        layered, method = on_basis(model, basis), check_method(method)
        if not layered.cashflows:
            fix = "Add `cashflows`, or ask for its probabilities."
            raise ModelError("the model has no cash flows to value", place_of(model), fix)
        self.model, self.tolerance = model, tolerance
        self.pricing_system = self.system = expand_state_space(generate(model, fields))
        self.unknown = self.pricing_system.scope.unknown
        self._net_names: list[str] = []
        if basis is not None or method != "gross":
            given = {self.unknown: 0.0} if self.unknown else {}
            self.system = expand_state_space(generate(layered, {**fields, **given}))
        if method != "gross":
            if model.solve in self.system.scope.definitions:  # a formula hides where it stands
                with_unknown = expand_state_space(
                    generate(layered, {**fields, str(model.solve): 0.0})
                )
                self.system = (
                    with_unknown
                    if model.solve in premium_names(with_unknown, method)
                    else self.system
                )
            self.system = without_expenses(self.system)
            self._net_names = premium_names(self.system, method)
        self.names = list(dict.fromkeys([*filter(None, [model.solve]), *self._net_names]))

    def priced(self, fields: Mapping[str, Array] | None = None, size: int = 1) -> Priced:
        """The EPVs at issue, for policies that differ in these fields."""
        fields = dict(fields or {})
        if (
            self.unknown
            and self.system is not self.pricing_system
            and self.unknown not in self._net_names
        ):
            gross = price(Batch(self.pricing_system, fields, self.tolerance, size))
            fields[self.unknown] = gross.batch.fields[self.unknown]
        batch = Batch(self.system, fields, self.tolerance, size)
        priced = price_net_premiums(batch, self._net_names) if self._net_names else price(batch)
        warn_of_likely_mistakes(self.system.scope, self.model)
        warn_of_unlikely_results(priced)
        return priced

    def solved(self, batch: Batch) -> dict[str, Array]:
        """The value of each of the `names`, whether found or given."""
        scope = batch.system.scope
        exprs = [
            variable(name) if name in self._net_names else scope.expr_of(name)
            for name in self.names
        ]
        values = batch.program(exprs)(t=batch.full(0.0))
        return {name: batch.full(x) for name, x in zip(self.names, values, strict=True)}

    def solved_for_one(self, batch: Batch) -> dict[str, float]:
        return {name: float(x[0]) for name, x in self.solved(batch).items()}
