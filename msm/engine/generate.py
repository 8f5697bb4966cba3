"""Generates the system of equations from a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msm.engine.cashflows.compile import compile_flow, compile_schedule
from msm.engine.cashflows.fund_flows import with_funds
from msm.engine.rewrite.history import expand_state_space
from msm.engine.rounding import rounded_fields
from msm.engine.system import Accumulator, Edge, ExactTimeMove, FixedValue, System
from msm.errors import ModelError, MsmError, Place, suggest
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable
from msm.formula.link import constant_value
from msm.formula.syntax import Name
from msm.model.linking.matching import for_policy
from msm.model.linking.scope import Scope
from msm.model.lookup import (
    edge_positions,
    event_loops,
    named_cashflows,
    resets_of,
    resetting_events,
)
from msm.model.model import Model, edges_keeping_duration, on_basis, place_of, require_state
from msm.model.quantities import Quantity, moves_at, rates_of_interest
from msm.model.stresses import MOMENT, MassMove, apply_stresses
from msm.numerics.step_control import SIDE_OFFSET
from msm.rates.interest import force_of_curve, force_of_effective, force_of_nominal
from msm.schema.keys import Chance, Rate
from msm.schema.values import PERIODS
from msm.tables.source import data_of


def generate(
    model: Model, policy: Mapping[str, Any] | None = None, own: Model | None = None
) -> System:
    """Return the system for a model, with `policy` overriding its default fields.

    If the model is on some basis, give it on its `own` too, for the sake of its `values`.
    """
    own = own or model
    system = _with_values(_generate(model, policy), own)
    bases: dict[str | None, System] = {}
    needed = list(system.values.values())
    for basis in (value.basis for value in needed if value.basis not in bases):
        layered = on_basis(own, basis)
        fixed = system if layered is model else _with_values(_generate(layered, policy), own)
        bases[basis] = expand_state_space(fixed)
        needed += fixed.values.values()
    return replace(system, bases=bases) if bases else system


def _with_values(system: System, own: Model) -> System:
    """Return the system with the meaning of each name under its model's `values`."""
    values = {}
    for name, keys in system.model.values.items():
        place, basis = place_of(system.model, "values", name), keys.basis
        if basis not in own.bases and basis.lower() != "own":
            cause = f"the value '{name}' is on the basis '{basis}', but there is no such basis"
            raise ModelError(cause, place.at("basis"), suggest(basis, ["own", *own.bases]))
        fixed = basis if basis in own.bases else None
        names = named_cashflows(on_basis(own, fixed), keys.cashflows, place.at("cashflows"))
        values[name] = FixedValue(fixed, frozenset(names) if keys.cashflows else None)
    return replace(system, values=values) if values else system


def _generate(model: Model, policy: Mapping[str, Any] | None) -> System:
    if not model.states:
        raise ModelError(
            "the model has no states",
            place_of(model),
            "Give `states` and `transitions`, or extend a file that does.",
        )
    model = apply_stresses(for_policy(model, policy))
    system = _system(model, policy)
    dates = rounded_fields(system, policy or {})
    return _system(model, {**(policy or {}), **dates}) if dates else system


def _system(model: Model, policy: Mapping[str, Any] | None) -> System:
    scope = Scope(model, policy)
    model = scope.model
    states = {name: k for k, name in enumerate(model.states)}
    keeping = set(edges_keeping_duration(model))
    edges = tuple(
        Edge(states[ends[0]], states[ends[1]], *_rates(scope, "transitions", ends), ends in keeping)
        for ends in model.transitions
    ) + tuple(
        Edge(states[state], states[state], *_rates(scope, "events", name), True, event=name)
        for name, state in event_loops(model)
    )
    flows = tuple(compile_flow(scope, name, states) for name in model.cashflows)
    totals = tuple(_accumulator(scope, name, states) for name in model.accumulators)
    interest = _interest_by_state(scope)
    system = System(scope, tuple(states), edges, flows, interest, accumulators=totals)
    return with_funds(system) if model.funds else system


def _rates(
    scope: Scope, section: str, entry: Any
) -> tuple[tuple[Quantity, ...], tuple[ExactTimeMove, ...]]:
    """Return the intensities and the exact-time moves of a transition or an event."""
    intensities, exact_moves = [], []
    for k, move in enumerate(moves_at(scope.model, section, entry)):
        key = (section, entry, k)
        if isinstance(move, Chance):
            chance, dates = scope.quantities[key], compile_schedule(scope, key, move)
            for name in scope.durations.values() if dates.frequency else ():
                # Like `duration`, it is read at the start of the period.
                back = constant(1 / (dates.frequency or 1) - 2 * SIDE_OFFSET)
                before = apply("max", apply("-", variable(name), back), ZERO)
                chance = chance.with_expr(substitute(chance.expr, name, before))
            exact_moves.append(ExactTimeMove(chance, dates, MOMENT * isinstance(move, MassMove)))
        else:
            intensities.append(scope.quantities[key])
    return tuple(intensities), tuple(exact_moves)


def _accumulator(scope: Scope, name: str, states: dict[str, int]) -> Accumulator:
    model, after = scope.model, scope.quantities.get(("accumulators", name, "reset"))
    count = len(model.accumulators[name].additions)
    additions = tuple(compile_flow(scope, (name, k), states) for k in range(count))
    in_states, on_edges = resets_of(model, name)
    if after is None:  # with no wait, a reset in a state is one on entering it
        in_states, on_edges = [], on_edges + [e for e in model.transitions if e[1] in in_states]
    edges = edge_positions(model, on_edges, resetting_events(model, name))
    waits_in = tuple(states[state] for state in in_states)
    return Accumulator(name, additions, edges, waits_in, after, name in scope.durations.values())


def _interest_by_state(scope: Scope) -> tuple[Quantity, ...]:
    """Return each state's interest: `formula` is the rate as written, and `expr` the force."""
    forces = {}
    for state, (rate, place) in rates_of_interest(scope.model).items():
        if state is not None:
            require_state(scope.model, state, place)
        forces[state] = _force(scope, state, rate, place)
    return tuple(forces.get(state, forces[None]) for state in scope.model.states) if forces else ()


def _force(scope: Scope, state: str | None, rate: Rate, place: Place) -> Quantity:
    if rate.form in ("spot", "forward"):
        terms, rates = zip(*sorted(_points(scope, state, rate).items()), strict=True)
        force = force_of_curve(terms, rates, rate.form == "spot", rate.origin == "valuation")
        return Quantity("the interest", place, Name(rate.form), force)
    written = scope.quantities["interest", state]
    if "duration" in written.expr.variables:
        raise ModelError("interest cannot depend on `duration`", written.place, "Use `t`.")
    if rate.every is not None:
        return written.with_expr(force_of_nominal(written.expr, PERIODS[rate.every]))
    return written if rate.form == "force" else written.with_expr(force_of_effective(written.expr))


def _points(scope: Scope, state: str | None, rate: Rate) -> dict[float, Expr]:
    """Return the rates of a yield curve, by term."""
    curve = getattr(rate, rate.form)
    if not isinstance(curve, dict):
        data = data_of(curve)
        return dict(zip(data.terms.tolist(), map(constant, data.rates), strict=True))
    points: dict[float, Expr] = {}
    for text in curve:
        written = scope.quantities["interest", state, text]
        try:
            term = constant_value(text)
        except MsmError as error:
            raise error.located(written.place, "a term of the curve") from None
        if not term > 0 or term in points or written.expr.variables & {"t", "duration"}:
            cause = f"the yield curve's entry for the term {text} is not valid"
            raise ModelError(
                cause,
                written.place,
                "Give each term once, above 0, with a rate that does not change with time.",
            )
        points[term] = written.expr
    return points
