"""Splits cash flows with an approximation, a guarantee, `pro_rata` or `V` into plain flows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from msm.engine.cashflows.approximations import yearly_parts
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.pro_rata import pro_rata_parts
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
        return pro_rata_parts(system, flow).values()
    return [flow]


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
