"""Reads a time that was saved with few decimals, such as 0.166666667, as the date that it means.

A payment is counted or not by which side of its date a time falls on, so a rounding error of a
second would otherwise gain or lose a whole payment.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.system import System
from msm.errors import MsmError
from msm.formula.link import constant_value, names_in

_MONTHS_AND_WEEKS = 156  # the dates in a year that are sums of months and weeks
_NOISE = 1e-12  # years; far less than the solvers can tell apart
_SINGLE_PRECISION = 2.0**-24


def round_to_dates(years: Array, frequencies: Iterable[int] = (), computed: bool = False) -> Array:
    """Replace each time that is a date, rounded to the decimals that it shows, by that date.

    Three decimals are enough for a date that comes `frequencies` times a year, and six for any
    number of months and weeks. If the times were `computed` by another program, an error in the
    last place of single precision is removed too. Otherwise 5 + 1e-9 stays just after 5.

    >>> round_to_dates(np.array([0.166666667, 0.1667, 0.17]), [12]) * 12
    array([2.  , 2.  , 2.04])
    """
    years = np.array(years, dtype=float)
    finite = np.flatnonzero(np.isfinite(years) & (years != np.rint(years)) & (np.abs(years) < 1e4))
    grids = [(_MONTHS_AND_WEEKS, 6), *((each, 3) for each in frequencies)]
    for frequency, decimals in grids if len(finite) else ():
        times = years[finite]
        dates = np.rint(times * frequency) / frequency
        gaps = np.abs(times - dates)
        near = (gaps > _NOISE) & (gaps < max(10.0**-decimals, 1e-5)) & (dates != 0)
        if not near.any():
            continue
        rows, times, dates, gaps = finite[near], times[near], dates[near], gaps[near]
        # The last decimal may be cut off, not rounded, so the gap is under one unit of it.
        shown = np.floor(-np.log10(gaps / 0.99))
        is_short = np.abs(times - np.rint(times * 10**shown) / 10**shown) < _NOISE / 10
        same = is_short & (shown >= decimals) & (gaps <= 5e-4)
        if computed:
            same |= gaps < _SINGLE_PRECISION * (1 + np.abs(dates))
        years[rows[same]] = dates[same]
    return years


def time_fields(system: System) -> dict[str, tuple[int, ...]]:
    """Return the names that may hold a time, each with the frequencies for `round_to_dates`.

    They are what the term and the dates of payments follow from, and the values at entry.
    """
    scope = system.scope
    pending = [scope.term]
    for flow in system.flows:
        for window in (*flow.windows, *flow.guarantee):
            pending += [window.opens, window.end, window.length]
    for schedule in system.schedules:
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
    dates = {
        name: float(round_to_dates(np.array([fractions[name]]), frequencies)[0])
        for name, frequencies in (time_fields(system) if fractions else {}).items()
        if name in fractions
    }
    return {name: date for name, date in dates.items() if date != fractions[name]}
