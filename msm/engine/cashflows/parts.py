"""Splits cash flows with an approximation, a guarantee, `pro_rata` or a policy value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from msm.engine.cashflows.approximations import yearly_parts
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.pro_rata import pro_rata_parts
from msm.engine.rewrite.history import under_guarantee
from msm.engine.system import System, source_states
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable


def split_flows(
    system: System, flows: Sequence[Flow], every_edge: bool = False
) -> tuple[list[Flow], list[int]]:
    """Return the flows to solve in place of `flows`, and for each the index of its original.

    To save solving for them, `values` are not read on a move that cannot happen, unless the flows
    are wanted on `every_edge`.
    """
    pairs = [
        (piece, number)
        for number, flow in enumerate(flows)
        for part in _parts(system, flow)
        for piece in _with_policy_value(system, part, every_edge)
    ]
    return [part for part, _ in pairs], [number for _, number in pairs]


def split_additions(system: System) -> System:
    """Return the system with each addition to an accumulator split into plain flows."""
    totals = (
        replace(each, additions=tuple(split_flows(system, each.additions)[0]))
        for each in system.accumulators
    )
    return replace(system, accumulators=tuple(totals))


def _parts(system: System, flow: Flow) -> Iterable[Flow]:
    if flow.approximation:
        return yearly_parts(system, flow, flow.approximation)
    if flow.guarantee and flow.guarantee_states:
        return replace(flow, guarantee=(), guarantee_states=()), under_guarantee(system, flow)
    if flow.pro_rata:
        return pro_rata_parts(system, flow).values()
    return [flow]


def values_read(system: System, flow: Flow) -> set[str]:
    """Return the system's `values` that a flow reads, unless it is on moves that cannot happen."""
    names = system.values.keys() & flow.size.expr.variables
    return names if names and (flow.states or _possible(system, flow.edges)) else set()


def _possible(system: System, edges: Iterable[int]) -> tuple[int, ...]:
    return tuple(k for k in edges if system.edges[k].can_happen)


def _with_policy_value(system: System, flow: Flow, every_edge: bool) -> Iterator[Flow]:
    """Split a flow that reads a policy value by state, as it is that of the state held or left."""
    names = sorted(flow.size.expr.variables & {"V", *system.values})
    if flow.edges and not every_edge and set(names) - {"V"}:
        if not (edges := _possible(system, flow.edges)):
            yield flow.with_size(ZERO)
            return
        flow = replace(flow, edges=edges)
    if not names or system.policy_value_expr is None:
        yield flow
        return
    for state in sorted(source_states(system, flow)):
        edges, size = (
            tuple(k for k in flow.edges if system.edges[k].source == state),
            flow.size.expr,
        )
        for name in names:
            value = system.policy_value_expr(system, name, state, flow.settlement.date.expr)
            if name != "V" and flow.settlement.is_immediate:
                value = _before_mass_moves(system, name, edges, value)
            size = substitute(size, name, value)
        states = () if edges else (state,)
        yield replace(flow, size=flow.size.with_expr(size), states=states, edges=edges)


def _before_mass_moves(system: System, name: str, edges: Sequence[int], value: Expr) -> Expr:
    """Return `value`, but as it was at the time of a stress, for those whom that moves at once."""
    for edge in (system.edges[k] for k in edges):
        for move in (move for move in edge.exact_moves if move.delay):
            assert system.policy_value_expr is not None
            moment = move.schedule.at[0].expr
            start, time = apply("-", moment, constant(move.delay)), variable("t")
            moving = apply("and", apply(">", time, start), apply("<", time, moment))
            before = system.policy_value_expr(system, name, edge.source, start)
            value = apply("if", moving, before, value)
    return value
