"""Apply stresses, which change rates and cash flows relative to what the layers give."""

from __future__ import annotations

import copy
import re
from itertools import count
from typing import Any

from msm.errors import ModelError, Place, suggest
from msm.model.lookup import named_edges
from msm.model.model import Model, place_of
from msm.model.quantities import moves_of
from msm.schema.arrows import Edge
from msm.schema.keys import Chance, Stress
from msm.schema.values import PERIODS

_RATE = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.])rate(?![\w(])""")
_KINDS = {"benefits": "benefit", "premiums": "premium", "expenses": "expense"}


def apply_stresses(model: Model) -> Model:
    """Return the model with its stresses written into its formulas, each on top of the last."""
    if not model.stress:
        return model
    model, stresses = copy.copy(model), model.stress
    model.stress = {}
    for name, stress in stresses.items():
        place = place_of(model, "stress", name)
        writer = _StressWriter(model, stress, place)
        subject = f"the stress '{name}' is on"
        for edge in named_edges(model, stress.transition, place.at("transition"), subject):
            writer.stress_transition(edge)
        for flow in _stressed_cashflows(model, stress, place.at("cashflow")):
            writer.stress_cashflow(flow)
    return model


def _stressed_cashflows(model: Model, stress: Stress, place: Place) -> list[str]:
    """Return the cash flows that a stress names, singly or by type, as in `expenses`."""
    names: list[str] = []
    for name in stress.cashflow or ():
        if name in model.cashflows:
            names.append(name)
        elif name in _KINDS:
            names += [key for key, flow in model.cashflows.items() if flow.type == _KINDS[name]]
        else:
            fix = suggest(name, [*model.cashflows, *_KINDS])
            raise ModelError(f"there is no cash flow '{name}'", place, fix)
    return list(dict.fromkeys(names))


class _StressWriter:
    """Rewrites a model's formulas in place for one stress."""

    def __init__(self, model: Model, stress: Stress, place: Place) -> None:
        self.model, self.stress, self.place = model, stress, place
        self.factor = (
            None if stress.times is None else self._name_for(stress.times, "stress", place)
        )

    def stress_transition(self, edge: Edge) -> None:
        """Stress the total intensity of an edge, and each of its exact-time probabilities."""
        place, stem = place_of(self.model, "transitions", edge), "_".join(edge)
        moves = moves_of(self.model.transitions[edge])
        forces = [self._name_for(x, stem, place) for x in moves if not isinstance(x, Chance)]
        changed: list[Any] = [self._stressed_force(" + ".join(forces), stem)] if forces else []
        for chance in (move for move in moves if isinstance(move, Chance)):
            old = self._name_for(chance.probability, stem, place)
            new = self._stressed_probability(old, PERIODS.get(chance.every or "", 1), stem)
            changed.append(chance.model_copy(update={"probability": new}))
        self.model.transitions[edge] = changed[0] if len(changed) == 1 else tuple(changed)

    def stress_cashflow(self, name: str) -> None:
        """Multiply the size of a cash flow by the stress's factor."""
        keys = self.model.cashflows[name]
        old = self._name_for(keys.size, name, place_of(self.model, "cashflows", name))
        size = {"per_year" if keys.amount is None else "amount": f"{self.factor} * {old}"}
        self.model.cashflows[name] = keys.model_copy(update=size)

    def _stressed_force(self, old: str, stem: str) -> str:
        if self.factor:
            return f"{self.factor} * ({old})"
        # A force above 30 closes a table, so it is left unchanged.
        yearly = self._stressed_yearly_rate(f"1 - exp(-({old}))", stem)
        return f"{old} if {old} > 30 else force({yearly})"

    def _stressed_probability(self, old: str, frequency: int, stem: str) -> str:
        if self.factor:
            new = f"min(1, {self.factor} * {old})"
        elif frequency == 1:
            new = self._stressed_yearly_rate(old, stem)
        else:
            yearly = self._stressed_yearly_rate(f"1 - (1 - {old}) ^ {frequency}", stem)
            new = f"1 - (1 - {yearly}) ^ (1 / {frequency})"
        return f"1 if {old} >= 1 else {new}"

    def _stressed_yearly_rate(self, old: str, stem: str) -> str:
        """Define the stress's `rate` formula at the yearly probability `old`; return its name."""
        name = self._name_for(old, f"{stem}_yearly", self.place)
        formula = _RATE.sub(lambda match: match[1] or name, str(self.stress.rate))
        return self._name_for(f"min(1, {formula})", f"{stem}_stressed", self.place)

    def _name_for(self, value: Any, stem: str, place: Place) -> str:
        """Return a name or number for any value, even a callable, adding a definition if needed."""
        if isinstance(value, str | int | float) and re.fullmatch(r"[\w.]+%?", str(value)):
            return str(value)
        stem = "_".join(re.findall(r"[^\W_]+", stem)).lstrip("0123456789_") or "rate"
        taken = {*self.model.define, *self.model.policy}
        name = next(name for k in count(1) if (name := f"{stem}__{k}") not in taken)
        self.model.define[name], self.model._places["define", name] = value, place
        return name
