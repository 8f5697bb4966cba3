"""Finds which accumulators bear on some cash flows, where they are read, and their first values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.life_durations import duration_on_clock, given_durations
from msm.engine.system import Accumulator, System, relevant_states, source_states
from msm.formula.expr import Expr
from msm.formula.syntax import leaves_first
from msm.numerics.step_control import INSTANT


def accumulators_read(system: System, flows: Sequence[Flow]) -> list[Accumulator]:
    """Return the accumulators on which the value of `flows` depends."""
    return readers(system, flows)[0] if system.accumulators else []


def readers(
    system: System, flows: Sequence[Flow]
) -> tuple[list[Accumulator], list[tuple[int, Expr]]]:
    """Return the accumulators that are read, and each relevant formula with its state."""
    states = set(relevant_states(system, flows))
    formulas = [(state, flow.size.expr) for flow in flows for state in source_states(system, flow)]
    formulas += [
        (state, rate.expr) for state, rate in enumerate(system.interest) if state in states
    ]
    for edge in (edge for edge in system.edges if edge.source in states):
        rates = [*edge.intensities, *(move.probability for move in edge.exact_moves)]
        formulas += [(edge.source, rate.expr) for rate in rates]
    read: list[Accumulator] = []
    while True:
        names = {name for _, expr in formulas for name in expr.variables}
        new = [each for each in system.accumulators if each.name in names and each not in read]
        if not new:
            return read, formulas
        read += new
        for flow in split_flows(system, [flow for each in new for flow in each.additions])[0]:
            formulas += [(state, flow.size.expr) for state in source_states(system, flow) & states]


def growing_in(system: System, state: int) -> list[Accumulator]:
    """Return the accumulators that bear on the policy value, and grow during a stay in `state`."""
    read = accumulators_read(system, system.flows)
    return [each for each in read if any(state in flow.states for flow in each.additions)]


def may_fall(accumulator: Accumulator) -> bool:
    """Return whether any of its additions has a minus sign, or a callable that could hide one."""
    return any(
        part.operator in ("-", "neg", "external")
        or (part.operator == "constant" and _is_negative(part.value))
        for part in leaves_first([flow.size.expr for flow in accumulator.additions])
    )


def _is_negative(value: Any) -> bool:
    return not isinstance(value, str) and bool(value < 0)


def totals_at(
    batch: Batch, state: Any, duration: Any, given: Mapping[str, Any] | None = None
) -> dict[str, Array]:
    """Return each accumulator's value (policies,) for lives in a `state` at a `duration`.

    It is that `given` by name, or else the batch's `origin_field`, unless the stay has reset it.
    Any durations that the lives are given are returned too.
    """
    own = given_durations(batch, given)
    totals = {name: batch.full(value) for name, value in own.items()}
    for each in batch.system.accumulators:
        value = (given or {}).get(each.name, batch.fields.get(each.origin_field, 0.0))
        if each.is_duration:
            value = duration_on_clock(batch.system, state, duration, own, each.reset_edges)
        totals[each.name] = batch.full(value)
        if each.reset_after:
            waited = duration >= batch.value_at_issue(each.reset_after) - INSTANT
            totals[each.name][waited & np.isin(state, each.reset_states)] = 0.0
    return totals
