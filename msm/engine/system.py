"""The system of equations that a model generates. The same object is printed and solved.

With b for the net rate paid in a state and S for the lump sum on a move, between dates:

    d/dt p_ij = sum over k != j of (p_ik mu_kj - p_ij mu_jk)
    d/dt V_i  = delta_i V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from msm.errors import ModelError
from msm.formula.term import ONE, apply
from msm.model.model import Model, paying_edges, paying_states, place_of
from msm.model.schema import PERIODS
from msm.model.scope import Quantity, Scope, interest_of


@dataclass(frozen=True)
class Edge:
    """A transition between two states, given by their positions."""

    source: int
    target: int
    intensity: Quantity


@dataclass(frozen=True)
class Flow:
    """A cash flow, or anything else that is totted up along a life, such as time or moves.

    It is paid on `edges` if it has any. Otherwise it is paid in `states`: on dates if it has
    `frequency` or `at`, else continuously.
    """

    name: str
    size: Quantity  # each payment, or the yearly rate if `per_year`
    type: str = "benefit"
    states: tuple[int, ...] = ()
    edges: tuple[int, ...] = ()
    per_year: bool = False
    frequency: int | None = None  # dates in a year, counted from `start`
    at: tuple[Quantity, ...] = ()
    in_arrears: bool = False
    paid: str = "immediately"
    start: Quantity | None = None
    end: Quantity | None = None

    @property
    def sign(self) -> int:
        """How it counts in the policy value."""
        return -1 if self.type == "premium" else 1

    @property
    def dated(self) -> bool:
        return self.frequency is not None or bool(self.at)


@dataclass(frozen=True)
class System:
    """States, edges and flows by position, with every formula linked."""

    scope: Scope
    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    flows: tuple[Flow, ...]
    interest: tuple[Quantity, ...]  # by state; its term is the force. Empty if none is stated

    @property
    def model(self) -> Model:
        return self.scope.model


def generate(model: Model, policy: Mapping[str, Any] | None = None) -> System:
    """The system for a model, with `policy` over its default fields."""
    if not model.states:
        raise ModelError(
            "the model has no states",
            place_of(model),
            "Give `states` and `transitions`, or extend a file that does.",
        )
    scope = Scope(model, policy)
    states = {name: k for k, name in enumerate(model.states)}
    edges = tuple(
        Edge(states[source], states[target], scope.quantities["transitions", (source, target)])
        for source, target in model.transitions
    )
    flows = tuple(_flow(scope, name, states) for name in model.cashflows)
    return System(scope, tuple(states), edges, flows, _interest(scope))


def _flow(scope: Scope, name: str, states: dict[str, int]) -> Flow:
    model, keys = scope.model, scope.model.cashflows[name]
    on = set(paying_edges(model, name))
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
        start=scope.quantities.get(("cashflows", name, "start")),
        end=scope.quantities.get(("cashflows", name, "end")),
    )


def _interest(scope: Scope) -> tuple[Quantity, ...]:
    keys = interest_of(scope.model)
    if keys is None:
        return ()
    rate = scope.quantities["interest",]
    if keys.force is None:
        rate = replace(rate, term=apply("log", apply("+", ONE, rate.term)))
    return (rate,) * len(scope.model.states)
