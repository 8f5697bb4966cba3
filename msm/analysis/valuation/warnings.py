"""Warnings for a valuation that is right for the model, but unlikely to be what was meant."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.valuation.pricing import Priced
from msm.engine.batch import Batch
from msm.engine.cashflows.compile import WINDOW_KEYS
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.solve.expected_values import present_values
from msm.engine.system import System
from msm.errors import MsmError, warn
from msm.formula.expr import ONE
from msm.model.linking.scope import CLOCKS
from msm.model.model import place_of
from msm.numerics.step_control import INSTANT, SIDE_OFFSET
from msm.schema.arrows import arrow

_DOUBLING = np.log(2)
_LONG_TERM = 5  # years, by which an intensity of 1 leaves under 1% of the lives


def warn_of_unlikely_results(priced: Priced) -> None:
    """Warn of huge rates, negative EPVs, and cash flows whose timing looks mistaken."""
    batch = priced.batch
    system = batch.system
    for rate in dict.fromkeys(system.interest):
        if (batch.program([rate.expr])(t=batch.full(SIDE_OFFSET))[0] >= _DOUBLING).any():
            warn(f"{rate.subject} is 100% a year or more", rate.place, "Is a % sign missing?")
    _warn_of_high_exit_rate(batch)
    below = (priced.epv < -1e-12 * np.abs(priced.epv).sum(axis=0)).any(axis=1)
    for flow, negative, epv in zip(system.flows, below, priced.epv, strict=True):
        subject, place = (
            f"the cash flow '{flow.name}'",
            place_of(system.model, "cashflows", flow.name),
        )
        if negative:
            warn(
                f"{subject} has a negative present value", place, _negative_value_hint(system, flow)
            )
        dates = [] if flow.in_arrears else _listed_dates(batch, flow)
        if any((np.abs(date - batch.term) < INSTANT).any() for date in dates):
            fix = "Add `timing: arrears` to pay it at maturity."
            warn(f"{subject} is due in advance at the term, so is not paid then", place, fix)
        elif not epv.any() and _is_excluded_by_timing(batch, flow):
            why, fix = _explain_timing(batch, flow)
            warn(f"{subject} can never be paid: {why}", place, fix)
        elif _is_like_a_survival_period(batch, flow):
            warn(
                f"{subject} is paid only to lives that are in its state so soon after issue",
                place,
                "For a time after entering the state, add `counted_from: entry`. "
                "If it is right as it is, add `counted_from: issue`.",
            )


def _listed_dates(batch: Batch, flow: Flow) -> list[Array]:
    return [batch.value_at_issue(date) for date in flow.schedule.at] if flow.schedule else []


def _warn_of_high_exit_rate(batch: Batch) -> None:
    """Warn of a constant intensity of 1 or more out of the first state, as in `lapse: 5` for 5%."""
    system = batch.system
    if system.model.solve is None or (batch.term < _LONG_TERM).all():
        return
    transient = {edge.source for edge in system.edges}
    for edge in system.edges:
        for rate in edge.intensities if edge.source == 0 and edge.target not in transient else ():
            if (
                rate.expr.variables.isdisjoint(CLOCKS)
                and (highest := batch.value_at_issue(rate).max()) >= 1
            ):
                move = arrow(system.states[0], system.states[edge.target])
                cause = f"the intensity of {move} is {highest:.6g} a year, so nearly all soon leave"
                warn(cause, rate.place, "Is a % sign missing?")


def _negative_value_hint(system: System, flow: Flow) -> str:
    unknown = system.scope.unknown
    if unknown not in flow.size.expr.variables:
        return "Amounts are positive, and `type` gives the sign."
    if any(f.type == "premium" and unknown in f.size.expr.variables for f in system.flows):
        return (
            f"Do the costs that grow with '{unknown}' outweigh the premiums, or does other income "
            "outweigh the benefits? Look for a missing % sign in a rate of exit or an expense."
        )
    return f"Does the cash flow that should balance '{unknown}' lack `type: premium`?"


def _is_like_a_survival_period(batch: Batch, flow: Flow) -> bool:
    """Return whether a benefit is due only in year 1, in states that take time to reach."""
    if (
        not _listed_dates(batch, flow)
        or flow.from_entry
        or flow.type != "benefit"
        or 0 in flow.states
    ):
        return False
    keys = batch.system.model.cashflows.get(flow.name)
    if keys is None or "counted_from" in keys.model_fields_set:
        return False
    last = np.max(_listed_dates(batch, flow), axis=0)
    return bool(((last > 0) & (last < np.minimum(batch.term, 1) - INSTANT)).all())


def _is_excluded_by_timing(batch: Batch, flow: Flow) -> bool:
    """Return whether a flow pays nothing because of its timing, not its amount or the rates."""
    lengths = list(filter(None, (flow.window("duration").length, flow.window("t").end)))
    if not (flow.dated or flow.windows):
        return False
    if any(x.expr.variables and not batch.value_at_issue(x).any() for x in lengths):
        return False  # a field of zero switches it off on purpose
    if _starts_late(batch, flow):
        return True
    timed, untimed = flow.with_size(ONE), unit_flow(flow.name, states=flow.states, edges=flow.edges)
    try:  # one policy first, which is enough where only the amount is zero
        probes = batch.select(np.zeros(1, dtype=int)), *[batch] * (batch.size > 1)
        if any(present_values(probe, [timed]).totals.any() for probe in probes):
            return False
        return bool(present_values(batch, [untimed]).totals.any())
    except MsmError:  # a unit paid for ever may have no value
        return False


def _starts_late(batch: Batch, flow: Flow) -> bool:
    """Return whether a flow starts after the term, for every policy."""
    firsts = [np.min(dates, axis=0)] if (dates := _listed_dates(batch, flow)) else []
    firsts += [batch.value_at_issue(window.opens) for window in flow.windows if window.opens]
    return bool(firsts) and bool((np.max(firsts, axis=0) > batch.term + INSTANT).all())


def _explain_timing(batch: Batch, flow: Flow) -> tuple[str, str]:
    """Return the cause and the fix, for a flow that its timing excludes."""
    if _starts_late(batch, flow):
        fix = "Its times are in years, not ages. For days or weeks, write the unit: `90 days`."
        return "it starts after the term", fix
    listed = bool(_listed_dates(batch, flow))
    keys = ["at"] * listed
    for window in flow.windows:
        keys += [key for part, key in WINDOW_KEYS[window.clock].items() if getattr(window, part)]
    keys += ["every"] * (flow.dated and not listed)
    fix = f"Check its {', '.join(f'`{key}`' for key in keys)}. Times are in years."
    if listed and not flow.from_entry and 0 not in flow.states:
        fix += " For a time after entering the state, add `counted_from: entry`."
    return "no life is there on its dates, within its window and the term", fix
