"""Read a yield curve from a text file or a worksheet."""

from __future__ import annotations

import numpy as np

from msm.errors import FileError
from msm.rates.data import CurveData
from msm.schema.sources import Source
from msm.tables.body import TableBody
from msm.tables.labels import unit_in
from msm.tables.page import Page
from msm.tables.roles import axis_columns, key_column
from msm.tables.values import cell_error, read_rates, states_unit, value_column

_MAX_TERM = 200  # years
_PLAUSIBLE_RATES = -0.05, 0.25  # a rate outside these is more likely per cent, or a discount factor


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
            fix = "Give `per: 100` if the rates are per cent, or `per: 1` if they stand as written."
            raise cell_error(body, column, invalid, "is an unlikely rate of interest", fix)
        if (invalid := given & (rates <= -1)).any():
            raise cell_error(
                body, column, invalid, "is not above -100%", "Correct it, or check `per`."
            )
    order = np.argsort(terms[given])
    return CurveData(terms[given][order], rates[given][order], page.file)
