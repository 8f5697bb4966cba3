"""Two bases side by side, so that their parts can be swapped one at a time."""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from msm.analysis.experience.priced_policy import PricedPolicy
from msm.engine.batch import Batch
from msm.engine.system import System
from msm.formula.expr import substitute, variable
from msm.model.model import Model
from msm.model.quantities import Quantity
from msm.schema.arrows import arrow


class Blend:
    """`parts` are the interest, the expenses, each transition, and the other cash flows."""

    def __init__(self, sold: PricedPolicy, expected: Model, actual: Model) -> None:
        self._sold, self._expected = sold, sold.system(_widened(expected, expected, actual))
        system = sold.system(_widened(actual, expected, actual))
        own, others = system.scope.fields, self._expected.scope.fields
        differ = [name for name in own if not np.array_equal(own[name], others.get(name, ()))]
        self._fields = {f"actual {name}": own[name] for name in differ}
        self._actual = _renamed(system, differ)
        self.edges = list(system.model.transitions)
        self._moves = [arrow(*edge) for edge in self.edges]
        self.parts = ["interest", "expenses", *self._moves, "other cash flows"]

    def batch(self, actual: Collection[str]) -> Batch:
        """With these parts as they turned out, and the rest as expected."""

        def system(part: str) -> System:
            return self._actual if part in actual else self._expected

        flows = [flow for flow in system("other cash flows").flows if flow.type != "expense"]
        flows += [flow for flow in system("expenses").flows if flow.type == "expense"]
        mixed = replace(
            self._expected,
            interest=system("interest").interest,
            edges=tuple(system(move).edges[k] for k, move in enumerate(self._moves)),
            flows=tuple(flows),
        )
        return self._sold.batch(mixed, self._fields)


def _widened(model: Model, *both: Model) -> Model:
    """The model on the graph of both, with no intensity on an edge that it lacks."""
    wide = copy.copy(model)
    wide.states = {name: label for each in both for name, label in each.states.items()}
    wide.transitions = {e: model.transitions.get(e, 0) for each in both for e in each.transitions}
    return wide


def _renamed(part: Any, names: list[str]) -> Any:
    """A system, or any part of one, that reads `actual x` for each field x of `names`."""
    if isinstance(part, Quantity):
        for name in names:
            part = part.with_expr(substitute(part.expr, name, variable(f"actual {name}")))
        return part
    if isinstance(part, tuple):
        return tuple(_renamed(item, names) for item in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(
            part, **{f.name: _renamed(getattr(part, f.name), names) for f in fields(part)}
        )
    return part
