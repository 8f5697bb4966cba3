"""Finds the time by which nothing is left to pay, for `term: life`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import payment_horizon
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.timing import on_dates
from msm.engine.grid.variables import lookups_in
from msm.engine.markov.forward import solve_forward
from msm.engine.origin import Origin
from msm.engine.solve.payments import payments_until
from msm.engine.solve.plan import MARKOV, Subproblem
from msm.engine.system import Edge, System, relevant_states
from msm.errors import SolverError
from msm.formula.expr import apply, constant, substitute, variable
from msm.model.linking.scope import CLOCKS
from msm.model.model import place_of
from msm.model.quantities import Quantity

_MAX_REMAINING = 0.1  # the discounted probability that may remain, over the tolerance
_EXTENSIONS = 8
_LAST_MOMENT = 1e-3  # years, within which a state that empties at once takes its value
_FINE_STEP = 2.0  # years
_TAME = 1000.0  # a force above which life is about to end
_END = "first guess of the end"


def horizon(
    problem: Subproblem, time: Array, mass: Array, discounted: bool, step: float = np.inf
) -> Array:
    """Return each policy's term or, for life, when `mass` (states, policies) at `time` runs off.

    For a semi-Markov problem, a similar Markov model gives a guess, which is then checked. The
    guess is late by at most one `step`.
    """
    batch, system = problem.batch, problem.batch.system
    if np.isfinite(batch.term).all():
        return batch.term
    if problem.method == MARKOV:
        return solve_forward(
            batch, problem.flows, mass, time, batch.term, discounted=discounted
        ).time
    flows, run_on = zip(*(_markov_flow(batch, flow) for flow in problem.flows), strict=True)
    markov = batch.with_system(
        replace(system, edges=tuple(_markov_edge(system, edge) for edge in system.edges))
    )
    totals = {each.name for each in system.accumulators}
    totals.update(*(call.value.axes for call in lookups_in(flow.size.expr for flow in flows)))
    markov = markov.with_fields(dict.fromkeys(totals, 0.0), min(100 * batch.tolerance, 1e-2))
    end = solve_forward(
        markov, flows, mass, time, batch.term, discounted=discounted, longest_step=step
    ).time
    end = np.maximum(end, time + 1)
    for _ in range(_EXTENSIONS):
        short = (
            _remaining_lives(batch, flows, time, mass, end, discounted)
            > _MAX_REMAINING * batch.tolerance
        )
        if not short.any():
            return np.where(np.isfinite(batch.term), batch.term, end + np.max(run_on, axis=0))
        end = end + short * (5 + (end - time) / 3)
    raise SolverError(
        f"the payments have not died away after {(end - time).max():.0f} years",
        place_of(system.model),
        "Give a term in years, or check that lives leave each state at every duration.",
        np.flatnonzero(short).tolist(),
    )


def end_of_values(problem: Subproblem, latest: Array, everywhere: bool) -> Array:
    """Return each policy's term or, for life, a time from which to solve back to `latest`.

    That is an anniversary where the rates allow, so that it adds no dates to those of the payments.
    Values `everywhere` cost the square of the time, so for them it pays to find an early one.
    """
    batch, system = problem.batch, problem.batch.system
    everyone = np.ones((len(system.states), batch.size))
    end = horizon(problem, latest, everyone, True, _FINE_STEP if everywhere else np.inf)
    if np.isfinite(batch.term).all():
        return end
    end = end + _LAST_MOMENT
    formulas = [edge.intensity for edge in system.edges] + [rate.expr for rate in system.interest]
    formulas += [move.probability.expr for edge in system.edges for move in edge.exact_moves]
    sizes = [flow.size.expr for flow in problem.flows]
    is_tame, known = np.ones(batch.size, dtype=bool), {*batch.fields, *CLOCKS}
    if any(not expr.variables <= known for expr in (*formulas, *sizes)):
        return end
    times = end + (np.ceil(end) - end) * np.array([[0.0], [0.5], [0.999999]])
    for duration in (1e-3, times):
        values = batch.program([*formulas, *sizes])(t=times, duration=duration)
        tests = [(x > -0.5) & (x < _TAME) for x in values[: len(formulas)]]
        tests += [x >= 0 for x in values[: len(system.edges)]]
        for test in (*tests, *map(np.isfinite, values)):
            is_tame &= np.broadcast_to(test, times.shape).all(axis=0)
    return np.where(is_tame, np.ceil(end), end)


def _remaining_lives(
    batch: Batch, flows: Sequence[Flow], time: Array, mass: Array, end: Array, discounted: bool
) -> Array:
    """Return the probability (policies,) of still being at `end` in a state that may yet pay.

    It is computed only if a rate out of such a state is not Markov, and is otherwise zero.
    """
    system, left = batch.system, batch.full(0.0)
    states = relevant_states(
        system, [flow for flow in flows if (payment_horizon(batch, flow) > end).any()]
    )
    if any(_is_not_markov(system, edge) and edge.source in states for edge in system.edges):
        flow = unit_flow(
            "lives left",
            states=tuple(states),
            schedule=on_dates(variable(_END), in_arrears=True),
            error_floor=10 * batch.tolerance,
        )
        starts, policy_indices = np.nonzero(mass)
        rough = batch.with_fields({_END: end}, 1e-3).with_end(end).select(policy_indices)
        values = payments_until(
            rough, [flow], Origin(time[policy_indices], starts), end[policy_indices], discounted
        )[0]
        np.maximum.at(left, policy_indices, np.abs(values[0, 0]))
    return left


def _is_not_markov(system: System, edge: Edge) -> bool:
    """Return whether an edge depends on the duration or on an accumulator."""
    rates = [*edge.intensities, *(move.probability for move in edge.exact_moves)]
    reads = {name for rate in rates for name in rate.expr.variables}
    return edge.reads_duration or any(each.name in reads for each in system.accumulators)


def _without_duration(quantity: Quantity, share: float) -> Quantity:
    """Replace `duration` in a quantity by `share` times t."""
    duration = apply("*", variable("t"), constant(share))
    return quantity.with_expr(substitute(quantity.expr, "duration", duration))


def _markov_edge(system: System, edge: Edge) -> Edge:
    """Return a Markov edge that roughly matches `edge`."""
    share = 1.0 if system.held_from_issue(edge.source) else 0.5
    once = [
        move.probability
        for move in edge.exact_moves
        if move.schedule.from_entry and move.schedule.at
    ]
    return replace(
        edge,
        intensities=tuple(_without_duration(rate, share) for rate in (*edge.intensities, *once)),
        exact_moves=tuple(
            replace(
                move,
                probability=_without_duration(move.probability, share),
                schedule=replace(move.schedule, clock="t"),
            )
            for move in edge.exact_moves
            if move.probability not in once
        ),
        only_if=edge.only_if and _without_duration(edge.only_if, share),
    )


def _markov_flow(batch: Batch, flow: Flow) -> tuple[Flow, Array]:
    """Return a Markov flow that lasts as long as `flow`, and the years that `flow` may run on.

    A flow that is paid for a limited time in an absorbing state becomes a lump sum on entering it.
    """
    system = batch.system
    in_time, in_stay, schedule = flow.window("t"), flow.window("duration"), flow.schedule
    lengths = [each.length for each in (in_stay, *flow.guarantee) if each.length]
    if schedule and schedule.from_entry:
        lengths += schedule.at
        schedule = None if schedule.at else replace(schedule, clock="t", origin=in_time.opens)
    size = _without_duration(flow.size, 0.5)
    plain = replace(flow, size=size, schedule=schedule, windows=(in_time,), guarantee=())
    if not (lengths and _is_final(system, flow)):
        return plain, batch.full(0.0)
    run_on = np.max([batch.value_at_issue(length) for length in lengths], axis=0)
    run_on += sum(batch.value_at_issue(each.opens) for each in (in_stay, in_time) if each.opens)
    edges = tuple(k for k, e in enumerate(system.edges) if e.target in flow.states and not e.event)
    windows = (replace(in_time, opens=None),)
    return replace(plain, states=(), edges=edges, schedule=None, windows=windows), run_on


def _is_final(system: System, flow: Flow) -> bool:
    """Return whether a flow is paid in any absorbing state."""
    return bool(set(flow.states) - {edge.source for edge in system.transitions})
