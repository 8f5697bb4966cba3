"""Generates the system of equations from a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from msm.engine.cashflows.compile import compile_flow, compile_schedule
from msm.engine.funds import with_funds
from msm.engine.interest import interest_by_state
from msm.engine.system import Edge, ExactTimeMove, System
from msm.errors import ModelError
from msm.model.linking.scope import Scope
from msm.model.model import Model, edges_keeping_duration, place_of
from msm.model.quantities import moves_of
from msm.model.stresses import stressed
from msm.schema.keys import Chance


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
    flows = tuple(compile_flow(scope, name, states) for name in model.cashflows)
    system = System(scope, tuple(states), edges, flows, interest_by_state(scope))
    return with_funds(system) if model.funds else system


def _edge(scope: Scope, ends: tuple[str, str], states: dict[str, int], keeps: bool) -> Edge:
    intensities, chances = [], []
    for k, move in enumerate(moves_of(scope.model.transitions[ends])):
        key = ("transitions", ends, k)
        if isinstance(move, Chance):
            chances.append(ExactTimeMove(scope.quantities[key], compile_schedule(scope, key, move)))
        else:
            intensities.append(scope.quantities[key])
    return Edge(states[ends[0]], states[ends[1]], tuple(intensities), tuple(chances), keeps)
