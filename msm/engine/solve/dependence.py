"""Says what a policy value depends on, and what the accumulators become along a given path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.flow import within_window
from msm.engine.cashflows.parts import split_flows
from msm.engine.clocks import semi_markov_states
from msm.engine.grid.variables import Variables
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import present_values
from msm.engine.system import relevant_states, with_edges
from msm.engine.totals import accumulators_read, growing_in, totals_at
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


def paying_states(batch: Batch) -> list[int]:
    """Return the states that can lead to a payment."""
    return relevant_states(batch.system, split_flows(batch.system, batch.system.flows)[0])


def states_needing_duration(batch: Batch) -> set[int]:
    """Return the states in which the policy value depends on the duration."""
    system = batch.system
    states = semi_markov_states(system, split_flows(system, system.flows)[0])
    for accumulator in accumulators_read(system, system.flows):
        states |= {*accumulator.reset_states, *semi_markov_states(system, accumulator.additions)}
        if accumulator.is_duration:
            states |= Variables(system, system.flows).where_read(accumulator.name)
    return states


def totals_after_staying(batch: Batch, origin: Origin, until: Array) -> dict[str, Array]:
    """Return each accumulator (policies,) at `until`, for lives who stay in one state till then."""
    state = int(np.max(origin.state))
    totals = totals_at(batch, state, origin.duration)
    for total in growing_in(batch.system, state):
        stay = batch.with_system(with_edges(batch.system, [])).with_end(until)
        (each,) = (x for x in stay.system.accumulators if x.name == total.name)
        added = present_values(stay, each.additions, origin, discounted=False).totals.sum(axis=0)
        totals[each.name] = (totals[each.name] + added).round(9)  # to meet a threshold exactly
    return totals


def totals_after_move(
    batch: Batch, edge: int, times: Array, durations: Array, totals: Mapping[str, Any]
) -> dict[str, Array]:
    """Return each accumulator (policies,) after a move along `edge`, given `totals` before it."""
    before = batch.with_fields({**totals, ENTRY_TIME: times - durations})
    shift, after = np.where(times > INSTANT, -SIDE_OFFSET, SIDE_OFFSET), {}
    for each in batch.system.accumulators:
        flows = [
            flow
            for flow in split_flows(batch.system, each.additions, True)[0]
            if edge in flow.edges
        ]
        added = (before.date_evaluator(within_window(x, x.size.expr))(times, shift) for x in flows)
        after[each.name] = batch.full(totals[each.name] + sum(added)) * (
            edge not in each.reset_edges
        )
    return after
