"""Read a yield curve from a text file or a worksheet."""

from __future__ import annotations

import re

import numpy as np

from msm._typing import Array
from msm.errors import FileError, warn
from msm.io.header import Column
from msm.rates.data import CurveData
from msm.schema.sources import Source
from msm.tables.body import ROW_COUNTERS, TableBody
from msm.tables.labels import unit_in
from msm.tables.page import Page
from msm.tables.roles import axis_columns, key_column
from msm.tables.value_column import cell_error, read_rates, states_unit, value_column

_MAX_TERM = 200  # years
_PLAUSIBLE_RATES = -0.05, 0.25  # a rate outside these is more likely per cent, or a discount factor
_FIRST_DISCOUNT = 0.7, 1.05  # the range of a likely discount factor at a curve's first term


def read_curve(page: Page, keys: Source) -> CurveData:
    """Return the curve's rates in order of term, refusing implausible terms and rates."""
    body = TableBody(page, keys)
    key, axes = key_column(body, ("duration", "year")), axis_columns(body)
    if keys.column:
        columns = body.find_columns(keys.column)
    else:
        columns = [c for c in body.active_columns() if c not in axes and body.is_numeric(c)]
    column = value_column(body, [c for c in columns if c != key], "plain")
    unit = unit_in(f"{key.header} {key.under}") or 1.0
    labels = body.labels(key)
    terms = np.array([label.start * (label.unit or unit) for label in labels])
    rates = read_rates(body, column)

    terms = _counted_from_one(body, key, terms, rates)

    invalid = (terms < 0) | (terms > _MAX_TERM) | [label.end is not None for label in labels]
    if invalid.any():
        fix = "For terms in months, say so in the header. To use another column, give `by`."
        raise cell_error(body, key, invalid, "is not a term in years", fix)
    repeated = np.ones(len(terms), bool)
    repeated[np.unique(terms.round(9), return_index=True)[1]] = False
    if repeated.any():
        raise cell_error(body, key, repeated, "is given twice", "Keep one curve in a column.")
    given = ~np.isnan(rates) & (terms > 0)
    if not given.any():
        raise FileError(f"'{column.name}' has no rate at a term above 0", body.place)
    if (missing := ~given & (terms > 0) & (terms < terms[given].max())).any():
        raise cell_error(
            body, key, missing, f"has no rate in '{column.name}'", "Fill or remove the row."
        )
    if (invalid := given & ((rates < _PLAUSIBLE_RATES[0]) | (rates > _PLAUSIBLE_RATES[1]))).any():
        if not states_unit(body, column):
            fix = _unit_fix(terms[given], rates[given])
            raise cell_error(body, column, invalid, "is an unlikely rate of interest", fix)
        if (invalid := given & (rates <= -1)).any():
            raise cell_error(
                body, column, invalid, "is not above -100%", "Correct it, or check `per`."
            )
    order = np.argsort(terms[given])
    return CurveData(terms[given][order], rates[given][order], page.file)


def _unit_fix(terms: Array, rates: Array) -> str:
    """Return the advice for values that are too large to be rates as they stand."""
    if np.median(np.abs(rates)) > 100 * _PLAUSIBLE_RATES[1]:
        fix = "Give `per: 10000` if the rates are basis points, or `per: 100` if per cent."
    else:
        fix = "Give `per: 100` if the rates are per cent, or `per: 1` if they stand as written."
    in_order = rates[np.argsort(terms)]
    if _FIRST_DISCOUNT[0] < in_order[0] < _FIRST_DISCOUNT[1] and 0 < in_order[-1] <= in_order[0]:
        return f"For discount factors v, give `v ^ (-1 / term) - 1` under `spot` instead. {fix}"
    return fix


def _counted_from_one(body: TableBody, key: Column, terms: Array, rates: Array) -> Array:
    """Return the terms, moved on a year if they only number the rows from 0, and warn of any doubt.

    A curve has no use for a rate at term 0, so one that stands there may be the first period's.
    """
    if not (np.abs(rates[terms == 0]) > 0).any() or re.search(
        "term|matur|tenor", key.header.lower()
    ):
        return terms
    place = body.place_of(body.rows[int(np.argmax(terms == 0))])
    is_counter = key.name.lower() in ROW_COUNTERS or (not key.header and body.columns[-1].header)
    if is_counter and (terms == np.arange(len(terms))).all():
        cause = "the rows are numbered from 0, so row 0 is read as the rate for 1 year"
        warn(cause, place, "If so, number them from 1. If they are terms, head them `term`.")
        return terms + 1
    fix = "If it is the first period's, number the rows from 1. If not, head them `term`."
    warn("the rate in row 0 is dropped, since its term is 0", place, fix)
    return terms
