"""Retrospective policy values, sums at risk, and the savings and risk parts of premiums."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import with_totals
from msm.analysis.valuation.periods import Periods
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.flow import signs
from msm.engine.cashflows.parts import split_flows
from msm.engine.coefficients import lump_sum
from msm.engine.origin import Origin
from msm.engine.solve.dependence import totals_after_staying
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.totals import totals_at
from msm.errors import AccuracyWarning, warn
from msm.numerics.dense_output import AFTER_ARREARS, AFTER_MOVES
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


def retrospective(batch: Batch, times: Array) -> Array:
    """Return past premiums less benefits and expenses, with interest, per policy in force."""
    periods, flows = Periods(batch, 0.0, times), batch.system.flows
    *paid, in_force = periods.values([*flows, periods.in_force()], 0)
    in_force = np.where(times > INSTANT, in_force, 1.0)
    if (few := in_force < 10 * batch.tolerance).any():
        cause = (
            f"so few policies are in force at t = {times[few][0]:.6g} "
            "that the retrospective value is unreliable"
        )
        warn(cause, fix="Ask about an earlier time.", kind=AccuracyWarning)
    return -(signs(flows) @ np.array(paid)) / np.where(in_force > 0, in_force, np.nan) + 0.0


def sum_at_risk(
    values: PolicyValues,
    batch: Batch,
    edges: list[int],
    times: Array,
    durations: Array,
    totals: Mapping[str, Any],
) -> Array:
    """Return S_ij + V_j - V_i for a move at each time, before any payment in arrears then.

    `edges` lead to the copies of the target state, and their `only_if` conditions select one.
    """
    system, at_times = batch.system, batch.select(np.zeros(len(times), dtype=int))
    totals = totals_at(at_times, system.edges[edges[0]].source, durations, totals)
    at_times = at_times.with_fields({ENTRY_TIME: times - durations, **totals})
    shift, total = np.where(times > INSTANT, -SIDE_OFFSET, SIDE_OFFSET), np.zeros(len(times))
    for k in edges:
        edge, point = system.edges[k], (times, durations, AFTER_MOVES)
        at_risk = values.at(edge.target, *point, totals=totals, edge=k)
        at_risk -= values.at(edge.source, *point, totals=totals)
        for flow in (
            flow for flow in split_flows(system, system.flows, True)[0] if k in flow.edges
        ):
            paid = at_times.date_evaluator(lump_sum(system, flow, k, True))
            at_risk += flow.sign * paid(times, shift)
        total += at_risk * (
            at_times.date_evaluator(edge.only_if.expr)(times, shift) if edge.only_if else 1
        )
    return total


def premium_split(
    values: PolicyValues,
    batch: Batch,
    times: Array,
    state: int,
    duration: Array | float,
    totals: Mapping[str, Array],
) -> dict[str, Array]:
    """Split each period's premium into expenses, benefits, savings and risk.

    The amounts are for a life that stays in `state` through the period, discounted to its start.
    The savings part funds the growth of the reserve, and the risk part meets the sums at risk.
    """
    periods, flows = Periods(batch, times[:-1], times[1:]), batch.system.flows
    periods.batch = with_totals(periods.batch, totals)
    paid = periods.values_if_staying(flows, state, duration)
    grown = totals_after_staying(periods.batch, Origin(times[:-1], state, duration), times[1:])
    kinds = np.array([flow.type for flow in flows])
    later = values.at(state, times[1:], duration + np.diff(times), AFTER_ARREARS, totals=grown)
    savings = later / periods.accumulation_factor(state) - values.at(
        state, times[:-1], duration, AFTER_ARREARS, totals=totals
    )
    premium, expenses = (paid[kinds == kind].sum(axis=0) for kind in ("premium", "expense"))
    net = -signs(flows) @ paid
    return {
        "premium": premium,
        "expenses": expenses,
        "benefits": premium - expenses - net,
        "savings": savings,
        "risk": net - savings,
    }
