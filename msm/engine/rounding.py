"""Reads a time that was saved with few decimals, such as 0.166666667, as the date that it means.

A payment is counted or not by which side of its date a time falls on, so a rounding error of a
second would otherwise gain or lose a whole payment.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.timing import Schedule
from msm.engine.system import Accumulator, System
from msm.errors import MsmError, warn
from msm.formula.expr import evaluate
from msm.formula.link import constant_value, names_in
from msm.model.quantities import Quantity

_MONTHS_AND_WEEKS = 156  # the dates in a year that are sums of months and weeks
_NOISE = 1e-12  # years; far less than the solvers can tell apart
_SINGLE_PRECISION = 2.0**-24
_ENOUGH = 3  # different times; each has about one chance in eight of passing for rounded months


class Dates(NamedTuple):
    """The dates that come `frequency` times a year from `origin`, or else the origin alone."""

    frequency: int | None
    origin: Any = 0.0  # one time, or one for each policy


def round_to_dates(
    years: Array, dates: Iterable[int | Dates] = (), computed: bool = False
) -> Array:
    """Replace each time that is a date, rounded to the decimals that it shows, by that date.

    Three decimals are enough for one of `dates`, where a number stands for so many a year, and six
    for any number of months and weeks. If the times were `computed` by another program, an error in
    the last place of single precision is removed too. Otherwise 5 + 1e-9 stays just after 5.

    >>> round_to_dates(np.array([0.166666667, 0.1667, 0.17]), [12]) * 12
    array([2.  , 2.  , 2.04])
    """
    years = np.array(years, dtype=float)
    rows = np.flatnonzero(has_decimals(years))
    if not len(rows):
        return years
    times, least = years[rows], np.full(len(rows), np.inf)
    grids = [(Dates(each) if isinstance(each, int) else each, 3) for each in dates]
    for (frequency, origin), decimals in [(Dates(_MONTHS_AND_WEEKS), 6), *grids]:
        nearest = np.broadcast_to(origin, years.shape)[rows]
        if frequency:
            nearest = nearest + np.rint((times - nearest) * frequency) / frequency
        gaps = np.abs(times - nearest)
        near = np.flatnonzero((gaps <= 5e-4) & (gaps < least) & (nearest != 0))
        near = near[_is_rounding(times[near], gaps[near], decimals, computed)]
        least[near] = gaps[near]
        years[rows[near]] = np.where(gaps[near] > _NOISE, nearest[near], times[near])
    return years


def round_to_months(system: System, years: Array, name: str) -> Array:
    """Return times with two decimals as whole months, if payments are monthly and all are such.

    One time, such as 0.17, may be two months or a day more. So unless there are enough to show how
    they were rounded, they stand, with a warning.
    """
    months, is_rounded, is_month = _nearest_months(years)
    if 12 not in system.frequencies or not is_rounded.any():
        return years
    if is_month.all() and len(np.unique(months[is_rounded])) >= _ENOUGH:
        return np.where(is_rounded, months / 12, years)
    first = np.argmax(is_rounded)
    warn(
        f"{name} is {years[first]:g} and is taken as it stands, though it may be whole months, "
        "rounded; a monthly payment may then be gained or lost",
        fix="For whole months give three decimals, as in 0.167, or a formula such as 2 / 12.",
        where=is_rounded,
    )
    return years


def may_be_months(years: Array) -> bool:
    """Return whether every time is whole months, to two decimals; a fine grid of times is not."""
    return bool(_nearest_months(years)[2].all())


def _nearest_months(years: Array) -> tuple[Array, Array, Array]:
    """Return the nearest months, a mask of the times rounded from them, and one with exact too."""
    finite = np.where(np.isfinite(years), years, 0)
    months = np.rint(finite * 12)
    is_exact = _is_same(finite, months / 12)
    is_rounded = ~is_exact & _is_same(finite, np.round(months / 12, 2))
    return months, is_rounded, is_exact | is_rounded


def _is_same(a: Array, b: Array) -> Array:
    """Return whether numbers are the same in single precision."""
    return np.asarray(np.abs(a - b) <= _SINGLE_PRECISION * (1 + np.abs(a)))


def has_decimals(years: Array) -> Array:
    """Return a mask of the times that are not whole, and so may have been rounded."""
    return np.asarray((years != np.rint(years)) & (np.abs(years) < 1e4))


def _is_rounding(times: Array, gaps: Array, decimals: int, computed: bool) -> Array:
    """Return whether each gap may come of writing its time to at least `decimals` places."""
    # The last decimal may be cut off, not rounded, so the gap is under one unit of it.
    shown = np.floor(-np.log10(np.maximum(gaps, _NOISE) / 0.99))
    is_short = np.abs(times - np.rint(times * 10**shown) / 10**shown) < _NOISE / 10
    noise = _SINGLE_PRECISION * (1 + np.abs(times)) if computed else _NOISE
    return np.asarray((is_short & (shown >= decimals)) | (gaps <= noise))


def payment_dates(system: System, fields: Mapping[str, Any] | None = None) -> Iterator[Dates]:
    """Yield the dates of the payments, moves and term, for policies with these `fields`."""
    single = [system.scope.term]
    for schedule in _schedules(system):
        single += schedule.at
        if schedule.frequency:
            yield Dates(schedule.frequency)
        if schedule.frequency and schedule.origin:
            yield Dates(schedule.frequency, _at_issue(system, schedule.origin, fields))
    for quantity in filter(None, single):
        yield Dates(None, _at_issue(system, quantity, fields))


def round_accumulated(
    system: System, accumulator: Accumulator, totals: Array, fields: Mapping[str, Any] | None = None
) -> Array:
    """Replace each total that is a rounded number of instalments by the exact one.

    A total that grows with time is rounded as a time is, since it sets the date of its limit. A
    sum of money may be rounded to cents, as a whole or in each instalment.
    """
    grows = any(flow.states for flow in accumulator.additions)
    dates = [Dates(frequency) for frequency in system.frequencies if grows]
    counts_time = any(flow.states and not flow.dated for flow in accumulator.additions)
    for flow in (flow for flow in accumulator.additions if flow.dated or flow.edges):
        step = np.abs(_at_issue(system, flow.size, fields) * flow.instalment)
        step = np.where(step > 0, step, np.nan)
        count = np.rint(totals / step)
        dates.append(Dates(None, count * step))
        in_cents = [np.round(count * step, 2), count * np.round(step, 2)]
        is_rounded = (step >= 1) & _is_same(totals, np.array(in_cents)).any(axis=0)
        totals = np.where(is_rounded, count * step, totals)
        counts_time |= bool(np.all(np.abs(12 * step - 1) < _NOISE))
    totals = round_to_dates(totals, dates, computed=True)
    return round_to_months(system, totals, f"'{accumulator.name}'") if counts_time else totals


def _schedules(system: System) -> list[Schedule]:
    """Return the schedules of the moves, the payments and the additions to accumulators."""
    added = [flow.schedule for each in system.accumulators for flow in each.additions]
    return [*system.schedules, *filter(None, added)]


def _at_issue(system: System, quantity: Quantity, fields: Mapping[str, Any] | None) -> Array:
    """Return the value of a formula of the fields, or NaN where they do not give it."""
    values = {**system.scope.fields, **(fields or {})}
    known = quantity.expr.variables <= values.keys()
    value = evaluate(quantity.expr, values) if known else np.nan
    return np.where(np.isfinite(value), value, np.nan)


def time_fields(system: System) -> dict[str, tuple[int, ...]]:
    """Return the names that may hold a time, each with the frequencies for `round_to_dates`.

    They are what the term and the dates of payments follow from, and the values at entry.
    """
    scope = system.scope
    pending = [scope.term]
    for flow in system.flows:
        for window in (*flow.windows, *flow.guarantee):
            pending += [window.opens, window.end, window.length]
    for schedule in _schedules(system):
        pending += [schedule.origin, *schedule.at]
    names = {"term"}
    while pending:
        if quantity := pending.pop():
            for name in set(names_in(quantity.formula, scope.known)) - names:
                names.add(name)
                pending.append(scope.definitions.get(name))
    at_entry = [name for name in (*scope.known, *scope.uses) if name.startswith("entry_")]
    return {**dict.fromkeys(at_entry, ()), **dict.fromkeys(names, system.frequencies)}


def rounded_fields(system: System, given: Mapping[str, Any]) -> dict[str, float]:
    """Return the exact date for each field of one policy that holds a rounded one."""
    fractions = {}
    for name, value in {"term": system.model.term, **system.model.policy, **given}.items():
        if isinstance(value, float | np.floating) or (isinstance(value, str) and "." in value):
            try:
                number = constant_value(value) if isinstance(value, str) else float(str(value))
            except MsmError:  # a text, or a formula of other fields
                continue
            if not number.is_integer() and name not in system.scope.texts:
                fractions[name] = number
    dates = {}
    for name, frequencies in (time_fields(system) if fractions else {}).items():
        if name in fractions:
            date = round_to_dates(np.array([fractions[name]]), frequencies)
            dates[name] = (
                round_to_months(system, date, f"'{name}'") if frequencies else date
            ).item()
    return {name: date for name, date in dates.items() if date != fractions[name]}
