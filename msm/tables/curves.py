"""A yield curve from a user's file."""

from __future__ import annotations

import numpy as np

from msm.errors import FileError
from msm.rates.data import CurveData
from msm.schema.sources import Source
from msm.tables.body import Body
from msm.tables.labels import unit_in
from msm.tables.page import Page
from msm.tables.roles import axis_columns, key_column
from msm.tables.values import rates_in, states_unit, value_column, wrong

LONGEST = 200  # years
CREDIBLE = -0.05, 0.25  # a rate outside these is more likely per cent, or a discount factor


def read_curve(page: Page, keys: Source) -> CurveData:
    body = Body(page, keys)
    key, axes = key_column(body, ("duration", "year")), axis_columns(body)
    if keys.column:
        columns = body.matching(keys.column)
    else:
        columns = [c for c in body.live() if c not in axes and body.is_numeric(c)]
    column = value_column(body, [c for c in columns if c != key], "plain")
    unit = unit_in(f"{key.header} {key.under}") or 1.0
    labels = body.labels(key)
    terms = np.array([label.start * (label.unit or unit) for label in labels])
    rates = rates_in(body, column)

    odd = (terms < 0) | (terms > LONGEST) | [label.end is not None for label in labels]
    if odd.any():
        fix = "For terms in months, say so in the header. To use another column, give `by`."
        raise wrong(body, key, odd, "is not a term in years", fix)
    repeated = np.ones(len(terms), bool)
    repeated[np.unique(terms.round(9), return_index=True)[1]] = False
    if repeated.any():
        raise wrong(body, key, repeated, "is given twice", "Keep one curve in a column.")
    given = ~np.isnan(rates) & (terms > 0)
    if not given.any():
        raise FileError(f"'{column.name}' has no rate at a term above 0", body.place)
    if (hole := ~given & (terms > 0) & (terms < terms[given].max())).any():
        raise wrong(body, key, hole, f"has no rate in '{column.name}'", "Fill or remove the row.")
    if (odd := given & ((rates < CREDIBLE[0]) | (rates > CREDIBLE[1]))).any():
        if not states_unit(body, column):
            fix = "Give `per: 100` if the rates are per cent, or `per: 1` if they stand as written."
            raise wrong(body, column, odd, "is an unlikely rate of interest", fix)
        if (odd := given & (rates <= -1)).any():
            raise wrong(body, column, odd, "is not above -100%", "Correct it, or check `per`.")
    order = np.argsort(terms[given])
    return CurveData(terms[given][order], rates[given][order], page.file)
