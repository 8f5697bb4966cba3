"""Generates the system of equations from a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from msm.engine.funds import with_funds
from msm.engine.interest import interest_by_state
from msm.engine.system import Edge, ExactTimeMove, Flow, System
from msm.errors import ModelError
from msm.model.linking.scope import Scope
from msm.model.model import Model, edges_keeping_duration, paying_edges, paying_states, place_of
from msm.model.quantities import BOUNDS, moves_of
from msm.model.stresses import stressed
from msm.schema.keys import Chance
from msm.schema.values import PERIODS


def generate(model: Model, policy: Mapping[str, Any] | None = None) -> System:
    """The system for a model, with `policy` over its default fields."""
    if not model.states:
        raise ModelError(
            "the model has no states",
            place_of(model),
            "Give `states` and `transitions`, or extend a file that does.",
        )
    model = stressed(model)
    scope = Scope(model, policy)
    states = {name: k for k, name in enumerate(model.states)}
    keeping = set(edges_keeping_duration(model))
    edges = tuple(_edge(scope, edge, states, edge in keeping) for edge in model.transitions)
    flows = tuple(_flow(scope, name, states) for name in model.cashflows)
    system = System(scope, tuple(states), edges, flows, interest_by_state(scope))
    return with_funds(system) if model.funds else system


def _edge(scope: Scope, ends: tuple[str, str], states: dict[str, int], keeps: bool) -> Edge:
    intensities, chances = [], []
    for k, move in enumerate(moves_of(scope.model.transitions[ends])):
        key = ("transitions", ends, k)
        if isinstance(move, Chance):
            at = tuple(scope.quantities[*key, n] for n in range(len(move.at or ())))
            dates = PERIODS.get(move.every or ""), at, move.counted_from == "entry"
            chances.append(ExactTimeMove(scope.quantities[key], *dates))
        else:
            intensities.append(scope.quantities[key])
    return Edge(states[ends[0]], states[ends[1]], tuple(intensities), tuple(chances), keeps)


def _flow(scope: Scope, name: str, states: dict[str, int]) -> Flow:
    model, keys = scope.model, scope.model.cashflows[name]
    on, after = (set(paying_edges(model, name, key)) for key in ("transition", "after"))
    bounds: dict[str, Any] = {key: scope.quantities.get(("cashflows", name, key)) for key in BOUNDS}
    keeping = set(edges_keeping_duration(model, name))
    keeps = tuple(k for k, edge in enumerate(model.transitions) if edge in keeping)
    return Flow(
        name,
        scope.quantities["cashflows", name, "size"],
        keys.type,
        states=tuple(states[state] for state in paying_states(model, name)),
        edges=tuple(k for k, edge in enumerate(model.transitions) if edge in on),
        per_year=keys.per_year is not None,
        frequency=PERIODS[keys.every] if keys.every else None,
        at=tuple(scope.quantities["cashflows", name, k] for k in range(len(keys.at or ()))),
        in_arrears=keys.in_arrears,
        paid=keys.paid,
        approximation=keys.approximation,
        from_entry=keys.counted_from == "entry",
        first=keys.first,
        after=tuple(k for k, edge in enumerate(model.transitions) if edge in after),
        keeps=None if keeping == set(edges_keeping_duration(model)) else keeps,
        **bounds,
    )
