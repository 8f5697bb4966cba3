"""A model, a basis and the kinds of its policy fields, ready to price any batch of policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from msm.analysis.cautions import caution, caution_if_unpaid
from msm.analysis.pricing import Priced, price
from msm.engine.batch import Batch
from msm.engine.history import remembering
from msm.engine.system import generate
from msm.errors import ModelError
from msm.formula.term import Array
from msm.model.model import Model, on_basis, place_of
from msm.model.slips import warn_of_slips

Basis = str | Mapping[str, Any] | None


class Contract:
    """`fields` override the model's defaults. On any basis, the unknown is the model's own."""

    def __init__(
        self,
        model: Model,
        fields: Mapping[str, Any],
        basis: Basis = None,
        tolerance: float | None = None,
    ) -> None:
        layered = on_basis(model, basis)
        if not layered.cashflows:
            fix = "Add `cashflows`, or ask for its probabilities."
            raise ModelError("the model has no cash flows to value", place_of(model), fix)
        self.model, self.tolerance = model, tolerance
        self.own = self.system = remembering(generate(model, fields))
        self.unknown = self.own.scope.unknown
        if basis is not None:
            given = {self.unknown: 0.0} if self.unknown else {}
            self.system = remembering(generate(layered, {**fields, **given}))

    def priced(self, fields: Mapping[str, Array] | None = None, size: int = 1) -> Priced:
        """The EPVs at issue, for policies that differ in these fields."""
        fields = dict(fields or {})
        if self.unknown and self.system is not self.own:
            own = price(Batch(self.own, fields, self.tolerance, size))
            fields[self.unknown] = own.batch.fields[self.unknown]
        priced = price(Batch(self.system, fields, self.tolerance, size))
        warn_of_slips(self.system.scope, self.model)
        caution(priced)
        caution_if_unpaid(priced)
        return priced

    def solved(self, batch: Batch) -> dict[str, Array]:
        """The value of the name under `solve`, whether found or given."""
        if not (name := self.model.solve):
            return {}
        term = batch.system.scope.term_of(name)
        return {name: batch.full(batch.program([term])(t=batch.full(0.0))[0])}
