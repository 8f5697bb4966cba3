"""Choose the reader for a table or a yield curve from its keys and its file's format."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msm.errors import FileError, MsmError, Place
from msm.formula.link import constant_value
from msm.io.cells import Row, text_of
from msm.io.file_type import detect_file_type
from msm.rates.data import CurveData, TableData, grid_from
from msm.schema.sources import Source, TableKeys
from msm.tables.body import TableBody
from msm.tables.curves import read_curve
from msm.tables.layouts import read_layout
from msm.tables.page import Page, read_contents, read_page
from msm.tables.soa.catalogue import read_soa
from msm.tables.soa.export import is_soa_export, read_soa_export
from msm.tables.soa.xtbml import read_xtbml


def read_source(keys: Source, place: Place) -> TableData | CurveData:
    """Read the table or curve that `keys` name. `place` is where they are written."""
    if not isinstance(keys, TableKeys):
        return read_curve(read_page(*read_contents(keys, place), keys.sheet), keys)
    if keys.match:
        cause = f"this is a table for each value of {' and '.join(keys.match)}, not one table"
        raise MsmError(cause, place, "Put it under a model's `tables`, or pick one with `where`.")
    if keys._page is not None:
        return read_layout(keys._page, keys)
    if keys.rows is not None:
        return _from_rows(keys, place)
    if keys.soa is not None:
        return read_soa(keys, place)
    data, file = read_contents(keys, place)
    if detect_file_type(data, file) == "xml":
        return read_xtbml(data, file, keys)
    page = read_page(data, file, keys.sheet)
    if is_soa_export(_texts(page.rows[:100])):
        return read_soa_export(_texts(page.rows), file, keys)
    return read_layout(page, keys)


def split_long_file(keys: TableKeys, place: Place) -> list[tuple[dict[str, str], Page]]:
    """Return each set of values in the `match` columns, with a page of only its rows."""
    page, names = read_page(*read_contents(keys, place), keys.sheet), keys.match or ()
    as_read = {row.line: Row(row.line, list(row.cells)) for row in page.rows}  # a body edits cells
    body = TableBody(page, keys)
    around = as_read.keys() - {row.line for row in body.rows}
    body.filter_where(keys.where)
    columns = [body.find_columns(name)[0] for name in names]
    groups: dict[tuple[str, ...], tuple[dict[str, str], set[int]]] = {}
    for row in body.rows:
        where = {n: text_of(row.at(c.index)) for n, c in zip(names, columns, strict=True)}
        for name in (name for name in names if not where[name]):
            raise FileError(f"'{name}' is blank", body.place_of(row), "Fill it in on every row.")
        folded = tuple(text.casefold() for text in where.values())
        groups.setdefault(folded, (where, set(around)))[1].add(row.line)
    return [
        (where, replace(page, rows=[Row(k, list(as_read[k].cells)) for k in sorted(lines)]))
        for where, lines in groups.values()
    ]


def _texts(rows: list[Row]) -> list[list[str]]:
    return [[text_of(cell) for cell in row.cells] for row in rows]


def _from_rows(keys: TableKeys, place: Place) -> TableData:
    """Build a table from the `rows` written in the model itself."""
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
