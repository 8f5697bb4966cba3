"""Read a decrement table's columns from a file, frame or mapping: its ages, lives and causes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import NOWHERE, ModelError, MsmError, Place, suggest
from msm.formula.link import constant_value
from msm.schema.sources import Source
from msm.schema.validate import validate
from msm.schema.values import as_list, check_state
from msm.tables.columns import read_columns
from msm.tables.headings import axis_of

_AGE = re.compile(r"x|(.*[\W_])?age([\W_].*)?", re.IGNORECASE)
_LIVES = re.compile(r"a?lx?(tau|τ)?|(numberof)?lives|(number)?living|survivors|actives?|inforce")
_TOTAL = re.compile(r"total(exits|decrements)?|all(causes|exits)|[dq]x?(tau|τ)|a[dq]x")


@dataclass(frozen=True, eq=False)
class DecrementColumns:
    """The columns of a decrement table.

    `values` holds counts or rates as (rows, causes); `lives` and `ages` are (rows,) where given.
    `rows` is the index of the source frame, and `lines` holds each row's line in `file`.
    """

    causes: tuple[str, ...]
    values: Array
    lives: Array | None
    ages: Array | None
    rows: Any = None
    file: str | None = None
    lines: Sequence[int] = ()

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the file, and the line and age of its row, to an error raised in this context."""
        try:
            yield
        except MsmError as error:
            row = error.rows[0] if len(error.rows) else None
            line = int(self.lines[row]) if row is not None and len(self.lines) else None
            subject = ""
            if row is not None and self.ages is not None:
                subject = f"at age {self.ages[row]:g}"
            elif row is not None and len(self.values) > 1:
                subject = f"in row {row + 1}"
            raise error.located(Place(self.file, line), subject) from None


def is_path(source: Any) -> bool:
    """Return whether `source` names a file."""
    return isinstance(source, str | os.PathLike)


def read_decrement_columns(
    source: Any, counts: bool, lives: str | None, causes: Any, keys: Mapping[str, Any]
) -> DecrementColumns:
    """Read a decrement table, and identify its lives and its causes.

    `causes` lists the headers of the causes, or maps them to new names. By default it is every
    column but the ages, the lives and a total. `keys` say how to read a file.
    """
    if "column" in keys or "file" in keys:
        raise ModelError(
            "a decrement table takes neither `column` nor `file`",
            fix="Name its columns in `causes`.",
        )
    given = validate(Source, {"file": source, **keys} if is_path(source) else dict(keys))
    columns, table = _from_file(given) if is_path(source) else _from_data(source, given)
    with table.locating_errors():
        named = lives is not None or causes is not None
        lives = (
            _only_match(columns, _LIVES, "lives")
            if lives is None
            else _require_header(lives, columns)
        )
        if not (counts or named) and lives is not None and lives.lower() in ("l", "al"):
            raise ModelError(
                f"the column '{lives}' may be the lives or a cause",
                fix="List the causes in `causes`.",
            )
        if causes is None:
            total = _only_match(columns, _TOTAL, "causes")
            causes = [header for header in columns if header not in (lives, total)]
        if not isinstance(causes, Mapping):
            causes = {header: header for header in as_list(causes)}
        names = tuple(map(check_state, causes.values()))
        if not names or len(set(names)) < len(names):
            raise ModelError("the table needs a column for each cause, each with its own name")
        values = np.column_stack([columns[_require_header(header, columns)] for header in causes])
    return replace(
        table,
        causes=names,
        values=values,
        lives=None if lives is None else columns[lives],
    )


def _require_header(name: Any, columns: Mapping[str, Array]) -> str:
    if str(name) not in columns:
        raise ModelError(f"there is no column '{name}'", fix=suggest(str(name), columns))
    return str(name)


def _only_match(columns: Mapping[str, Array], pattern: re.Pattern[str], key: str) -> str | None:
    """Return the header that matches `pattern`, if any. If several do, ask the user for `key`."""
    matches = [
        name
        for name in columns
        if pattern.fullmatch(name) or pattern.fullmatch(re.sub(r"[\W_]", "", name.lower()))
    ]
    if len(matches) > 1:
        raise ModelError(
            f"the columns '{matches[0]}' and '{matches[1]}' seem to hold the same thing",
            fix=f"Give `{key}`.",
        )
    return matches[0] if matches else None


def _from_file(keys: Source) -> tuple[dict[str, Array], DecrementColumns]:
    """Return a file's columns by header, and a table that so far has only its ages and lines."""
    read = read_columns(keys, NOWHERE)
    if keys.by is None and "age" not in (axis_of(read.key) or ""):
        fix = "Head the ages `age`, or name their column in `by`."
        raise ModelError(f"the rows are by '{read.key}', not by age", Place(read.file), fix)
    ages = np.asarray(read.points, dtype=float)
    table = DecrementColumns(
        (), np.empty((len(ages), 0)), None, ages, None, read.file, [*read.lines]
    )
    return dict(read.columns), table


def _from_data(source: Any, keys: Source) -> tuple[dict[str, Array], DecrementColumns]:
    """Return a frame's or mapping's columns by header, and a table with only its ages and index."""
    import pandas as pd

    if extra := set(keys.given()) - {"by", "per"}:
        raise ModelError(f"`{min(extra)}` is for a table in a file", fix="Drop it.")
    if not isinstance(source, Mapping | pd.DataFrame | pd.Series):
        raise ModelError(f"expected a file, a frame or a mapping, but found {source!r:.60}")
    try:
        frame = pd.DataFrame([dict(source)] if is_one_row(source) else source)
    except ValueError:
        raise ModelError(
            "the columns differ in length", fix="Give every column one value for each age."
        ) from None
    if frame.empty or not frame.columns.is_unique:
        raise ModelError("the table needs rows, and a header of its own for each column")
    cells = {str(header): frame[header] for header in frame}
    by_age = isinstance(source, Mapping) and any(isinstance(c, Mapping) for c in source.values())
    if (name := "age" if by_age else frame.index.name) is not None and (
        str(name) not in cells and (name == keys.by or _AGE.fullmatch(str(name)))
    ):
        cells[str(name)] = frame.index.to_series()
    key = _only_match(cells, _AGE, "by") if keys.by is None else _require_header(keys.by, cells)
    ages = None if key is None else _numbers(key, cells.pop(key))
    columns = {header: _numbers(header, column, keys.per or 1) for header, column in cells.items()}
    return columns, DecrementColumns((), np.empty((len(frame), 0)), None, ages, frame.index)


def is_one_row(source: Any) -> bool:
    """Return whether `source` maps each header to a single number."""
    return not is_path(source) and all(
        np.ndim(cell) == 0 and not isinstance(cell, Mapping) for _, cell in source.items()
    )


def _numbers(header: str, column: Any, per: float = 1) -> Array:
    """Convert a column to floats, divided by `per` unless a percentage. A blank becomes NaN."""

    def number(cell: Any) -> float:
        if not isinstance(cell, str):
            return float(cell) / per
        return constant_value(cell) / (1 if "%" in cell else per)

    try:
        blanks = column.isna().tolist()
        return np.array([np.nan if b else number(c) for c, b in zip(column, blanks, strict=True)])
    except (TypeError, ValueError):
        fix = "Drop it, or give numbers."
        raise ModelError(f"the column '{header}' does not hold numbers", fix=fix) from None
