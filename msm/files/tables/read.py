"""A table or a curve from its keys: picks the reader."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm.errors import MsmError, Place
from msm.files.paths import PathLike
from msm.formula.link import constant_value
from msm.model.sources import Source, TableKeys
from msm.model.table import Table
from msm.model.validate import validate
from msm.rates.data import CurveData, TableData
from msm.rates.points import grid_from


def read_table(path: PathLike | None = None, **keys: Any) -> Table:
    """Read a table from a file, or by `soa=ID`, or from `rows`. `keys` are those of a model file.

    >>> read_table(rows={60: 0.01, 61: 0.02}).q(61)
    0.02
    """
    return Table(validate(TableKeys, keys if path is None else {"file": path, **keys}))


def read_source(keys: Source, place: Place) -> TableData | CurveData:
    """The data for `keys`, which were written at `place`."""
    if isinstance(keys, TableKeys) and keys.rows is not None:
        return _from_rows(keys, place)
    raise NotImplementedError


def _from_rows(keys: TableKeys, place: Place) -> TableData:
    pairs = []
    for point, value in (keys.rows or {}).items():
        try:
            pairs.append((constant_value(point), constant_value(value) / (keys.per or 1)))
        except MsmError as error:
            raise error.located(place.at("rows", point), "rows") from None
    if not pairs:
        raise MsmError("the table has no rows", place)
    points, values = np.array(pairs).T
    holds = keys.holds or "q"
    return TableData("rows", holds, grid_from("age", points, values, holds, keys.steps))
