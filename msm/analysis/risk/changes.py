"""The changes of assumption whose effects `sensitivities` ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import ne
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced, price
from msm.engine.batch import Batch
from msm.engine.system import System
from msm.errors import MsmError
from msm.formula.expr import apply, constant
from msm.model.model import Basis, Model, joint_of, on_basis
from msm.schema.arrows import Edge, arrow

# Applies a change to a model with some fields. Its `values` stay those of the second model, if any.
Change = Callable[[Model, Mapping[str, Any], Model | None], Batch]


def standard_changes(
    model: Model, proportion: float, points: float, by_life: bool
) -> Iterator[tuple[str, Change]]:
    """Yield a label and a change for the interest, each transition, event and expense."""

    def shifted(model: Model, fields: Mapping[str, Any], own: Model | None) -> Batch:
        """Return the policy with `points` added to the effective rate of interest."""

        def raised(system: System) -> Batch:
            return Batch(system).at_interest(
                lambda x: apply("log", apply("+", apply("exp", x), constant(points)))
            )

        system = Contract(model, fields, own=own).system
        if own is None and None in system.bases:
            system = replace(
                system, bases={**system.bases, None: raised(system.bases[None]).system}
            )
        return raised(system)

    yield f"interest {100 * points:+g} point{'s' * (abs(points) != 0.01)}", shifted
    for name, edges in _moves(model, by_life).items():
        yield f"{name} {100 * proportion:+g}%", _Scaled(1 + proportion, edges=edges)
    for name in model.events:
        label = f"event {name}" if name in model.cashflows else name
        yield f"{label} {100 * proportion:+g}%", _Scaled(1 + proportion, events=[name])
    for name in (name for name, flow in model.cashflows.items() if flow.type == "expense"):
        yield f"{name} {100 * proportion:+g}%", _Scaled(1 + proportion, expenses=[name])


def _moves(model: Model, by_life: bool) -> dict[str, list[Edge]]:
    """Return the transitions by name. `by_life` joins those in which one life makes one move.

    Where lives can move together, on shared dates or in a shock, their transitions stay apart.
    """
    joint, moves = joint_of(model), dict[str, list[Edge]]()
    together = joint.dated or any(sum(map(ne, *parts)) > 1 for parts in joint.moves.values())
    for edge in model.transitions:
        parts = joint.moves.get(edge, ((), ())) if by_life and not together else ((), ())
        own = [f"{x} {arrow(a, b)}" for x, a, b in zip(joint.lives, *parts, strict=False) if a != b]
        moves.setdefault(own[0] if len(own) == 1 else arrow(*edge), []).append(edge)
    return moves


@dataclass(frozen=True)
class _Scaled:
    """The change that multiplies those of some rates or expenses that a model has.

    So a transition or an expense that only the reserving basis has leaves the premium as it is.
    """

    times: float
    edges: Sequence[Edge] = ()
    events: Sequence[str] = ()
    expenses: Sequence[str] = ()

    def stress(self, model: Model, name: str, times: float | str) -> dict[str, Any]:
        """Return the `stress` section that multiplies by `times`. It may be empty."""
        parts = {
            "transition": [arrow(*edge) for edge in self.edges if edge in model.transitions],
            "event": [each for each in self.events if each in model.events],
            "cashflow": [each for each in self.expenses if each in model.cashflows],
        }
        stress = {key: names for key, names in parts.items() if names}
        return {name: {**stress, "times": times}} if stress else {}

    def __call__(self, model: Model, fields: Mapping[str, Any], own: Model | None) -> Batch:
        stress = self.stress(model, "sensitivity", self.times)
        return layer_change({"stress": stress} if stress else None)(model, fields, own)


def priced_together(
    model: Model, fields: Mapping[str, Any], changes: Mapping[str, Change], tolerance: float | None
) -> dict[str, Priced]:
    """Price the changes that multiply as one batch, with a policy and a field for each.

    If one of them has no result, none is returned, so that each can be priced alone.
    """
    scaled = {name: each for name, each in changes.items() if isinstance(each, _Scaled)}
    factors, stress = dict[str, Array](), dict[str, Any]()
    for k, each in enumerate(scaled.values()):
        field = f"sensitivity_factor_{k}"
        factors[field] = np.where(np.arange(len(scaled)) == k, each.times, 1.0)
        stress |= each.stress(model, field, field)
    if len(stress) < 2:
        return {}
    layer = {"policy": dict.fromkeys(factors, 1.0), "stress": stress}
    try:
        batch = layer_change(layer)(model, fields, None).select(np.zeros(len(scaled), dtype=int))
        priced = price(batch.with_fields(factors, tolerance))
    except MsmError:
        return {}
    return {name: priced.select(np.array([k])) for k, name in enumerate(scaled)}


def layer_change(layer: Basis) -> Change:
    """Return the change that applies a layer."""
    return lambda model, fields, own: Batch(
        Contract(on_basis(model, layer), fields, own=own).system
    )
