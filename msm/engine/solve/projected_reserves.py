"""Expected reserves at future times, for lives that move on one basis and are reserved on another.

A policy value is the expected present value of what is still to be paid. So by the tower property,
the mean of V(s) over the lives at time s is one forward solution: that of a system with the
experience's rates before s, and the reserving basis's rates, amounts and interest after it. No
policy value is read, so this holds whatever they depend on, be it duration or an accumulator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs, unit_flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.timing import IMMEDIATELY, Schedule, Window
from msm.engine.coefficients import lump_sum
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.records import essence, with_quantities
from msm.engine.solve.expected_values import ExpectedValues, payments_by_period, present_values
from msm.engine.system import Edge, System
from msm.formula.expr import ONE, ZERO, Expr, apply, substitute, variable
from msm.model.quantities import Quantity

_SWITCH, _START = "time of the reserve", "time of the origin"
_BEFORE, _AFTER = (apply(test, variable("t"), variable(_SWITCH)) for test in "<>")


def _reserves_at(experience: Batch, reserving: Batch, time: Any, origin: Origin) -> ExpectedValues:
    """Return the expected reserve (1, policies) at `time`, for each life at the `origin`."""
    experience = _with_distinct_fields(experience, reserving)
    system, times = _switched(experience.system, reserving.system), {_SWITCH: reserving.full(time)}
    batch = reserving.with_fields(experience.fields | times).with_system(system)
    values = present_values(batch, system.flows, origin)
    return ExpectedValues(signs(system.flows)[None] @ values.totals, values.error)


def projected_reserves(
    experience: Batch, reserving: Batch, frequency: int, offsets: Array, origin: Origin = AT_ISSUE
) -> ExpectedValues:
    """Return the expected reserves (offsets, policies), `offsets` years after the `origin`.

    The offsets are 0 and then the end of each period, `frequency` to a year; the last may be cut
    short. If the bases have the same rates, one projection gives them all but that last. The two
    must `accumulate_alike`.
    """
    size, regular = reserving.size, 0
    reserves = ExpectedValues(np.zeros((len(offsets), size)), reserving.full(0.0))
    if _move_alike(experience, reserving) and has_one_interest(reserving.system):
        regular = int((np.abs(offsets * frequency - np.arange(len(offsets))) < 1e-9).sum())
        reserves.totals[:regular] = _discounted_sums(reserving, frequency, regular, origin)
    if len(rest := offsets[regular:]):
        policies = np.tile(np.arange(size), len(rest))
        origin = origin.select(policies)
        time = origin.time + rest.repeat(size)
        solved = _reserves_at(experience.select(policies), reserving.select(policies), time, origin)
        reserves.totals[regular:] = solved.totals.reshape(-1, size)
        reserves.error = solved.error.reshape(-1, size).max(axis=0)
    return reserves


def has_one_interest(system: System) -> bool:
    """Return whether the interest is the same in every state."""
    return len({rate.expr for rate in system.interest}) == 1


def charged_on_the_move(system: System) -> list[Flow]:
    """Return the system's flows, with each claim that is paid later discounted to its move."""
    flows = []
    for flow in split_flows(system, system.flows)[0]:
        if flow.settlement.is_immediate:
            flows.append(flow)
            continue
        for k in flow.edges:
            sized = flow.with_size(lump_sum(system, flow, k, True))
            flows.append(replace(sized, edges=(k,), settlement=IMMEDIATELY))
    return flows


def _discounted_sums(batch: Batch, frequency: int, count: int, origin: Origin) -> Array:
    """Return the value (count, policies) of all later payments, at the start of each period."""
    flows, own = charged_on_the_move(batch.system), np.arange(batch.size)
    paid = payments_by_period(batch, flows, frequency, origin, own, discounted=True)
    later = np.tensordot(signs(flows), paid, 1)[::-1].cumsum(axis=0)[::-1][:count]
    # 1 at the end of each period, to a life that never moves, is worth the discount factor.
    start = batch.full(origin.time)
    since = Window("t", unit_flow("the origin", variable(_START)).size)
    dates = Schedule(frequency=frequency, in_arrears=True)
    certain = batch.with_fields({_START: start}, 1e-10).with_end(start + len(later) / frequency)
    certain = certain.with_system(replace(batch.system, edges=(), flows=(), accumulators=()))
    unit = unit_flow("the discount factor", states=(0,), schedule=dates, windows=(since,))
    factors = payments_by_period(certain, [unit], frequency, Origin(start), own, discounted=True)
    later[1:] /= factors[0, : len(later) - 1]
    return np.pad(later, [(0, count - len(later)), (0, 0)])


def _move_alike(experience: Batch, reserving: Batch) -> bool:
    ours, theirs = _with_distinct_fields(experience, reserving).system, reserving.system
    return ours.states == theirs.states and essence(ours.edges) == essence(theirs.edges)


def _switched(experience: System, reserving: System) -> System:
    """Return the system that is `experience` until the reserve's time, and then `reserving`."""
    count, names = len(experience.states), (*experience.states, *reserving.states)
    names = tuple(dict.fromkeys(names))
    kinds = [reserving.counterpart(experience, state) for state in range(count)]
    kinds += [reserving.states.index(name) for name in names[count:]]
    before, edges = {essence(edge): edge for edge in experience.edges}, []
    for state, kind in enumerate(kinds):
        for edge in (edge for edge in reserving.edges if edge.source == kind):
            moved = replace(edge, source=state, target=names.index(reserving.states[edge.target]))
            edges.append(moved if before.pop(essence(moved), None) else _while(_AFTER, moved))
    edges += [_while(_BEFORE, edge) for edge in before.values()]
    interest = []
    for kind in kinds:
        rate = reserving.interest[kind or 0]
        interest.append(rate.with_expr(apply("if", _AFTER, rate.expr, ZERO)))
    flows = tuple(
        flow.with_size(apply("if", _AFTER, flow.size.expr, ZERO))
        for flow in charged_on_the_move(reserving)
    )
    system = _on_graph(replace(reserving, flows=flows), kinds, edges)
    return replace(system, states=names, interest=tuple(interest))


def _on_graph(system: System, kinds: Sequence[int | None], edges: Sequence[Edge]) -> System:
    """Move the flows and accumulators to a graph whose states stand for the `kinds` of `system`."""

    def states(old: Sequence[int]) -> tuple[int, ...]:
        return tuple(state for state, kind in enumerate(kinds) if kind in old)

    def moves(old: Sequence[int]) -> tuple[int, ...]:
        ends = {(e.source, e.target, e.event) for e in (system.edges[k] for k in old)}
        new = [(kinds[e.source], kinds[e.target], e.event) for e in edges]
        return tuple(k for k, each in enumerate(new) if each in ends)

    def placed(flow: Flow) -> Flow:
        kept = flow.duration_kept_on and moves(flow.duration_kept_on)
        return replace(
            flow, states=states(flow.states), edges=moves(flow.edges), duration_kept_on=kept
        )

    accumulators = tuple(
        replace(
            each,
            additions=tuple(map(placed, each.additions)),
            reset_edges=moves(each.reset_edges),
            reset_states=states(each.reset_states),
        )
        for each in system.accumulators
    )
    flows = tuple(map(placed, system.flows))
    return replace(system, edges=tuple(edges), flows=flows, copied=(), accumulators=accumulators)


def _while(test: Expr, edge: Edge) -> Edge:
    """Return a transition that can be made only while `test` holds."""

    def limited(rate: Quantity) -> Quantity:
        return rate.with_expr(apply("if", test, rate.expr, ZERO))

    if edge.exact_moves:  # a probability may be read at the start of its period, long before
        share = edge.only_if or edge.exact_moves[0].probability.with_expr(ONE)
        edge = replace(edge, only_if=limited(share))
    return replace(edge, intensities=tuple(map(limited, edge.intensities)))


def _with_distinct_fields(experience: Batch, reserving: Batch) -> Batch:
    """Return `experience` with a new name for each field that `reserving` gives another value."""
    names = {
        name: f"{name} as experienced"
        for name, value in experience.fields.items()
        if name in reserving.fields and not np.all(value == reserving.fields[name])
    }

    def renamed(quantity: Quantity) -> Quantity:
        expr = quantity.expr
        for name in expr.variables & names.keys():
            expr = substitute(expr, name, variable(names[name]))
        return quantity.with_expr(expr)

    system = experience.system
    parts = {
        k: with_quantities(getattr(system, k), renamed)
        for k in ("edges", "interest", "accumulators")
    }
    batch = experience.with_system(replace(system, **parts))
    batch.fields = {names.get(name, name): value for name, value in batch.fields.items()}
    return batch


def accumulate_alike(experience: Batch, reserving: Batch) -> bool:
    """Return whether every accumulator builds up in the same way on the two bases."""
    ours = _with_distinct_fields(experience, reserving).system
    return _accumulators_by_name(ours) == _accumulators_by_name(reserving.system)


def _accumulators_by_name(system: System) -> dict[str, Any]:
    """Describe each accumulator in a way that does not depend on the order of states and edges."""

    def where(states: Sequence[int], edges: Sequence[int]) -> set[Any]:
        ends = [(system.edges[k].source, system.edges[k].target) for k in edges]
        places = [*ends, *((state,) for state in states)]
        return {tuple(system.states[system.originals[k]] for k in place) for place in places}

    return {
        each.name: [
            (where(each.reset_states, each.reset_edges), essence(each.reset_after)),
            *(
                (where(f.states, f.edges), essence((f.size, f.windows, f.schedule)))
                for f in each.additions
            ),
        ]
        for each in system.accumulators
    }
