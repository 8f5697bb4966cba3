"""Read every numeric column of a file, as for a multiple-decrement table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place
from msm.io.header import Column
from msm.schema.sources import Source
from msm.tables.body import TableBody
from msm.tables.headings import function_of
from msm.tables.page import read_contents, read_page
from msm.tables.roles import key_column


@dataclass(frozen=True, eq=False)
class Columns:
    """The numeric columns of a file. Every array has shape (rows,).

    `points` are the ages or durations under the header `key`, as written and in file order.
    `columns` are the other numeric columns by header, with NaN for a blank, already divided by
    `per` or by the unit that their header states. `lines` has the line number of each row.
    """

    file: str
    key: str
    points: Array
    columns: dict[str, Array]
    lines: Array


def read_columns(keys: Source, place: Place) -> Columns:
    """Read the numeric columns of the file that `keys` name.

    The keys used are `file`, `sheet`, `by`, `per`, `decimal` and, if present, `where`.
    """
    body = TableBody(read_page(*read_contents(keys, place), keys.sheet), keys)
    body.filter_where(getattr(keys, "where", None))
    key = key_column(body)
    points = np.array([label.start for label in body.labels(key)])
    columns = {
        column.name: body.numbers(column, _per(body, column))
        for column in body.active_columns()
        if column != key and body.is_numeric(column)
    }
    if not columns:
        raise FileError(f"there is no column of numbers beside '{key.name}'", body.place)
    return Columns(body.file, key.name, points, columns, np.array([row.line for row in body.rows]))


def _per(body: TableBody, column: Column) -> float | None:
    """Return a column's divisor. Over counts of lives or exits, `per 100,000` is only the radix."""
    return body.keys.per if function_of(column.header) in ("l", "other") else body.per(column)
