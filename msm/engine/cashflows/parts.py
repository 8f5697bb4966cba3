"""Splits cash flows with an approximation, a guarantee or `V` into flows that solvers can take."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from msm.engine.cashflows.approximations import yearly_parts
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import combine
from msm.engine.state_space import under_guarantee
from msm.engine.system import System, source_states
from msm.formula.expr import substitute


def split_flows(system: System, flows: Sequence[Flow]) -> tuple[list[Flow], list[int]]:
    """Return the flows to solve in place of `flows`, and for each the index of its original."""
    pairs = [
        (piece, number)
        for number, flow in enumerate(flows)
        for part in _parts(system, flow)
        for piece in _with_policy_value(system, part)
    ]
    return [part for part, _ in pairs], [number for _, number in pairs]


def _parts(system: System, flow: Flow) -> Iterable[Flow]:
    if flow.approximation:
        return yearly_parts(system, flow, flow.approximation)
    if flow.guarantee and flow.guarantee_states:
        return replace(flow, guarantee=(), guarantee_states=()), under_guarantee(system, flow)
    if flow.pro_rata:
        return replace(flow, pro_rata=False), *_part_period(system, flow)
    return [flow]


def _part_period(system: System, flow: Flow) -> list[Flow]:
    """Return the lump sum for the part of a period that has run, on the moves that cut it short."""
    schedule, kept = flow.schedule, flow.duration_kept_on
    assert schedule is not None and schedule.frequency is not None
    edges = tuple(
        k
        for k, edge in enumerate(system.edges)
        if edge.source in flow.states
        if edge.target not in flow.states
        or (schedule.from_entry and not (edge.keeps_duration if kept is None else k in kept))
    )
    size = combine("*", flow.size, schedule.elapsed(in_years=flow.per_year))
    lump_sum = replace(flow, size=size, states=(), edges=edges, schedule=None, per_year=False)
    return [replace(lump_sum, pro_rata=False)] if edges else []


def _with_policy_value(system: System, flow: Flow) -> Iterator[Flow]:
    """Split a flow that reads `V` by state, since `V` is the value in the state held or left."""
    if "V" not in flow.size.expr.variables or system.policy_value_expr is None:
        yield flow
        return
    for state in sorted(source_states(system, flow)):
        size = substitute(
            flow.size.expr, "V", system.policy_value_expr(system, state, flow.settlement.date.expr)
        )
        edges = tuple(k for k in flow.edges if system.edges[k].source == state)
        states = () if edges else (state,)
        yield replace(flow, size=flow.size.with_expr(size), states=states, edges=edges)
