"""Warnings for a valuation that is right for the model, but unlikely to be what was meant."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.mistakes.pro_rata import warn_of_amounts_paid_pro_rata
from msm.analysis.valuation.pricing import Priced
from msm.engine.batch import Batch
from msm.engine.cashflows.compile import WINDOW_KEYS
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.solve.expected_values import present_values
from msm.engine.system import System
from msm.errors import MsmError, Place, warn
from msm.formula.expr import ONE
from msm.model.linking.scope import CLOCKS
from msm.model.model import place_of
from msm.numerics.step_control import INSTANT, SIDE_OFFSET
from msm.schema.arrows import arrow

_DOUBLING = np.log(2)
_LONG_TERM = 5  # years, by which an intensity of 1 leaves under 1% of the lives


def warn_of_unlikely_results(priced: Priced) -> None:
    """Warn of huge rates, negative EPVs, and cash flows whose timing looks mistaken.

    Each policy is judged as if it were alone, and each warning holds a mask of its policies.
    """
    batch = priced.batch
    system = batch.system
    for rate in dict.fromkeys(system.interest):
        force = batch.full(batch.program([rate.expr])(t=batch.full(SIDE_OFFSET))[0])
        cause = f"{rate.subject} is 100% a year or more"
        _warn_if(force >= _DOUBLING, cause, rate.place, "Is a % sign missing?")
    _warn_of_high_exit_rate(batch)
    warn_of_amounts_paid_pro_rata(batch)
    below = priced.epv < -1e-12 * np.abs(priced.epv).sum(axis=0)
    for flow, negative, epv in zip(system.flows, below, priced.epv, strict=True):
        if (epv > 0).all() and not (flow.schedule and flow.schedule.at):
            continue
        subject, place = (
            f"the cash flow '{flow.name}'",
            place_of(system.model, "cashflows", flow.name),
        )
        if negative.any():
            fix = _negative_value_hint(system, flow)
            warn(f"{subject} has a negative present value", place, fix, where=negative)
        at_term = np.zeros(batch.size, dtype=bool)
        for date in [] if flow.in_arrears else _listed_dates(batch, flow):
            at_term |= np.abs(date - batch.term) < INSTANT
        cause = f"{subject} is due in advance at the term, so is not paid then"
        _warn_if(at_term, cause, place, "Add `timing: arrears` to pay it at maturity.")
        late, excluded = _excluded_by_timing(batch, flow, (epv == 0) & ~at_term)
        fix = (
            "Its times are in years, not ages. For days or weeks, write the unit: `90 days`. "
            "For an age, write `65 - entry_age`."
        )
        _warn_if(late, f"{subject} can never be paid: it starts after the term", place, fix)
        if excluded.any():
            why = "no life qualifies for it at a time when it is payable"
            fix = _timing_hint(batch, flow)
            warn(f"{subject} can never be paid: {why}", place, fix, where=excluded)
        _warn_if(
            _is_like_a_survival_period(batch, flow) & ~(at_term | late | excluded),
            f"{subject} is dated just after issue, when almost no life is in its state",
            place,
            "For a time after entering the state, add `counted_from: entry`. "
            "If it is right as it is, add `counted_from: issue`.",
        )


def _warn_if(where: Array, cause: str, place: Place, fix: str) -> None:
    if where.any():
        warn(cause, place, fix, where=where)


def _listed_dates(batch: Batch, flow: Flow) -> list[Array]:
    return [batch.value_at_issue(date) for date in flow.schedule.at] if flow.schedule else []


def _warn_of_high_exit_rate(batch: Batch) -> None:
    """Warn of a constant intensity of 1 or more out of the first state, as in `lapse: 5` for 5%."""
    system = batch.system
    if system.model.solve is None or (batch.term < _LONG_TERM).all():
        return
    transient = {edge.source for edge in system.transitions}
    for edge in system.transitions:
        for rate in edge.intensities if edge.source == 0 and edge.target not in transient else ():
            if not rate.expr.variables.isdisjoint(CLOCKS):
                continue
            rates = batch.value_at_issue(rate)
            if (high := (rates >= 1) & (batch.term >= _LONG_TERM)).any():
                move = arrow(system.states[0], system.states[edge.target])
                cause = f"the intensity of {move} is {rates[high][0]:.6g} a year"
                fix = "Is a % sign missing?"
                warn(
                    f"{cause}, so nearly every life soon leaves the state",
                    rate.place,
                    fix,
                    where=high,
                )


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


def _is_like_a_survival_period(batch: Batch, flow: Flow) -> Array:
    """Return where a benefit is due only in year 1, in states that take time to reach."""
    nowhere = np.zeros(batch.size, dtype=bool)
    if (
        not _listed_dates(batch, flow)
        or flow.from_entry
        or flow.type != "benefit"
        or 0 in flow.states
    ):
        return nowhere
    keys = batch.system.model.cashflows.get(flow.name)
    if keys is None or "counted_from" in keys.model_fields_set:
        return nowhere
    last = np.max(_listed_dates(batch, flow), axis=0)
    return (last > 0) & (last < np.minimum(batch.term, 1) - INSTANT)


def _excluded_by_timing(batch: Batch, flow: Flow, unpaid: Array) -> tuple[Array, Array]:
    """Return the `unpaid` policies whose flow starts after the term, and those it otherwise misses.

    A flow that pays nothing because of its amount or the rates is in neither mask.
    """
    excluded = np.zeros(batch.size, dtype=bool)
    if not (unpaid.any() and (flow.dated or flow.windows)):
        return excluded, excluded
    for length in filter(None, (flow.window("duration").length, flow.window("t").end)):
        if length.expr.variables:  # a field of zero switches it off on purpose
            unpaid = unpaid & (batch.value_at_issue(length) != 0)
    late = unpaid & _starts_late(batch, flow)
    rows = np.flatnonzero(unpaid & ~late & ~_has_no_amount(batch, flow))
    timed, untimed = flow.with_size(ONE), unit_flow(flow.name, states=flow.states, edges=flow.edges)
    try:
        for probe, is_paid in ((timed, False), (untimed, True)):
            if len(rows):
                rows = rows[(present_values(batch.select(rows), [probe]).totals[0] != 0) == is_paid]
        excluded[rows] = True
    except MsmError:  # a unit paid for ever may have no value
        pass
    return late, excluded


def _has_no_amount(batch: Batch, flow: Flow) -> Array:
    """Return where a field of zero seems to switch a flow off, as for a rider not bought."""
    names = flow.size.expr.variables
    if names <= {*CLOCKS} or not names <= {*CLOCKS, *batch.fields}:
        return np.zeros(batch.size, dtype=bool)
    times = np.array([[0.01], [0.5], [0.99]]) * np.minimum(batch.term, _LONG_TERM)
    amounts = batch.program([flow.size.expr])(t=times, duration=times)[0]
    return (np.broadcast_to(amounts, times.shape) == 0).all(axis=0)


def _starts_late(batch: Batch, flow: Flow) -> Array:
    """Return where a flow starts after the term."""
    firsts = [np.min(dates, axis=0)] if (dates := _listed_dates(batch, flow)) else []
    firsts += [batch.value_at_issue(window.opens) for window in flow.windows if window.opens]
    return np.max([batch.full(0.0), *firsts], axis=0) > batch.term + INSTANT


def _timing_hint(batch: Batch, flow: Flow) -> str:
    """Return the fix for a flow that its timing excludes."""
    listed = bool(_listed_dates(batch, flow))
    keys = ["at"] * listed
    for window in flow.windows:
        keys += [key for part, key in WINDOW_KEYS[window.clock].items() if getattr(window, part)]
    keys += ["every"] * (flow.dated and not listed)
    fix = f"Check its {', '.join(f'`{key}`' for key in keys)}. Times are in years."
    if listed and not flow.from_entry and 0 not in flow.states:
        fix += " For a time after entering the state, add `counted_from: entry`."
    return fix
