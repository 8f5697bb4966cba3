"""Choose the reader for a table or a yield curve from its keys and its file's format."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile

import numpy as np

from msm.errors import FileError, MsmError, Place
from msm.formula.link import constant_value
from msm.io.cells import Row, text_of
from msm.io.file_type import detect_file_type
from msm.io.numbers import is_number
from msm.rates.data import CurveData, TableData, grid_from
from msm.schema.sources import Source, TableKeys
from msm.tables.body import TableBody
from msm.tables.curves import read_curve
from msm.tables.headings import axis_of
from msm.tables.layouts import read_layout
from msm.tables.page import Page, read_contents, read_page, split_text
from msm.tables.soa.catalogue import read_soa
from msm.tables.soa.export import is_soa_export, read_soa_export
from msm.tables.soa.xtbml import read_xtbml

_ROWS = "rows"  # stands for the name of the file, where a table is written in place


def read_source(keys: Source, place: Place) -> TableData | CurveData:
    """Read the table or curve that `keys` name. `place` is where they are written."""
    if not isinstance(keys, TableKeys):
        return read_curve(read_page(*read_contents(keys, place), keys.sheet), keys)
    if keys.match:
        cause = f"this is a table for each value of {' and '.join(keys.match)}, not one table"
        raise MsmError(cause, place, "Put it under a model's `tables`, or pick one with `where`.")
    if isinstance(keys.rows, str):
        with _quoting_lines(keys, place):
            return replace(read_layout(keys._page or _page_of(keys, place), keys), file=None)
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
    with _quoting_lines(keys, place):
        return _split(_page_of(keys, place), keys)


def _page_of(keys: TableKeys, place: Place) -> Page:
    if not isinstance(keys.rows, str):
        return read_page(*read_contents(keys, place), keys.sheet)
    if keys.sheet is not None:
        raise MsmError("the table is not in a workbook", place, "Remove `sheet`.")
    page = split_text(keys.rows.rstrip("\n"), _ROWS)
    # Ages may have been left in a frame's index, so a column of numbers is not guessed to be them.
    top = takewhile(lambda row: not is_number(row.at(0)), page.rows[:100])
    headers = [text_of(cell).partition("/")[0] for row in top for cell in row.cells]
    if keys.by is None and not any(map(axis_of, headers)) and is_number(page.rows[-1].at(0)):
        fix = "Head it `age`, or name it in `by`. A DataFrame's index must have a name."
        raise MsmError("no header says which column holds the ages or other keys", place, fix)
    return page


@contextmanager
def _quoting_lines(keys: TableKeys, place: Place) -> Iterator[None]:
    """Quote the line at fault in a table that is written in place, as it has no file to open."""
    try:
        yield
    except MsmError as error:
        if not isinstance(keys.rows, str) or error.place.file != _ROWS:
            raise
        cause = error.cause.removesuffix(" in the file").replace("the file", "the table")
        line = error.place.line
        if line and line <= len(lines := keys.rows.split("\n")):
            cause = f"line {line} of the table ({lines[line - 1]:.60}): {cause}"
        raise type(error)(cause, place.at("rows"), error.fix) from None


def _split(page: Page, keys: TableKeys) -> list[tuple[dict[str, str], Page]]:
    names = keys.match or ()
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
    return TableData(_ROWS, holds, grid_from("age", points, values, holds, keys.steps))
