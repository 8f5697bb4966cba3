"""Find, filter and parse the columns of a table in a file."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place, suggest
from msm.io.cells import Cell, Percent, Row, folded, text_of
from msm.io.header import Column
from msm.io.numbers import (
    ambiguous_number_error,
    infer_decimal_mark,
    is_ambiguous,
    is_number,
    read_number,
)
from msm.schema.sources import Source
from msm.tables.headings import axis_of, function_of, per_in, symbol_of
from msm.tables.labels import Label, is_label, is_unit, label_of
from msm.tables.outline import find_outline
from msm.tables.page import Page

_BLANKS = {"", "-", "–", "—", ".", "..", "...", "…", ":", "na", "n/a", "n.a.", "null", "none"}
_BLANKS |= {"#n/a", "#na", "#nv", "#n/d", "#n/b"}  # a spreadsheet's "not available", by language
_TRUTH = {"true": ("yes", "y", "1"), "false": ("no", "n", "0")}
ROW_COUNTERS = ("", "unnamed: 0", "index", "#", "no.", "id", "row")
_DECIMAL_FIX = 'Give `decimal: "."` or `decimal: ","`.'


def is_blank(cell: Cell) -> bool:
    """Return whether a cell is empty or marks a missing value, as `n/a` does."""
    return isinstance(cell, str) and cell.lower() in _BLANKS


class TableBody:
    """The columns and data rows of a table in a file.

    `rows` are those left by `filter_rows`. `notes` record what has been inferred so far.
    """

    def __init__(self, page: Page, keys: Source) -> None:
        self.page, self.keys, self.file = page, keys, page.file
        self.columns, self.rows, line, self.other_text = find_outline(
            page, getattr(keys, "holds", None) == "plain"
        )
        self.place = Place(page.file, line)
        self.notes = [f"Read from the sheet '{page.sheet}'."] if page.sheet else []
        self._filtered_on: set[Column] = set()
        self._all_rows = self.rows
        self._join_units()
        if isinstance(keys.by, str) and "," in keys.by and not self.key_columns(keys.by):
            names = tuple(name.strip() for name in keys.by.split(","))
            self.keys = keys.model_copy(update={"by": names})

    def _join_units(self) -> None:
        """Append the unit to each duration, if a separate column says `weeks` or `months`."""
        durations = [c for c in self.columns if axis_of(c.header) in ("duration", "year")]
        durations = [c for c in durations if self.is_numeric(c)]
        for units in self.columns if durations else ():
            cells = self.cells(units)
            named = len(str(cells[0])) > 1 or "unit" in units.header.lower()
            if named and all(map(is_unit, cells)):
                k = min(durations, key=lambda column: abs(column.index - units.index)).index
                for row, unit in zip(self.rows, cells, strict=True):
                    row.cells[k : k + 1] = [f"{text_of(row.at(k))} {unit}"]
                break

    def place_of(self, row: Row) -> Place:
        """Return the file and line of a row."""
        return Place(self.file, row.line)

    def find_columns(self, name: str) -> list[Column]:
        """Return the columns that match `name` under the strictest comparison that finds any."""
        for normalise in (
            str,
            lambda text: re.sub(r"[\s_()]", "", text),
            folded,
            _folded_without_brackets,
        ):
            for part in ("name", "header", "group"):
                matches = [
                    c for c in self.columns if normalise(getattr(c, part)) == normalise(name) != ""
                ]
                if matches:
                    return matches
        matches = [c for c in self.columns if c.name == f"column {name}" or c.under == name]
        if not matches:
            fix = suggest(name, [column.name for column in self.columns])
            raise FileError(f"there is no column '{name}'", self.place, fix)
        return matches

    def key_columns(self, name: str) -> list[Column]:
        """Return the columns that a name in `by` matches, if any, counting a grid's corner."""
        try:
            return self.find_columns(name)
        except FileError:
            return [
                c for c in self.columns if folded(re.split(r"[\\/]", c.name)[0]) == folded(name)
            ]

    def require_unique(self, columns: list[Column]) -> None:
        """Refuse two rows that agree in all of `columns`."""
        seen: dict[tuple[str, ...], Row] = {}
        for row in self.rows:
            point = tuple(text_of(row.at(column.index)) for column in columns)
            if (earlier := seen.setdefault(point, row)) is row:
                continue
            what = " with ".join(f"{c.name} {text}" for c, text in zip(columns, point, strict=True))
            fix = "Keep one. Keep each table in a file or a sheet of its own."
            differing = [c for c in self.active_columns() if row.at(c.index) != earlier.at(c.index)]
            counts = {c: len(set(self.cells(c))) for c in differing}
            if counts and 2 * counts[other := min(counts, key=counts.__getitem__)] <= len(
                self.rows
            ):
                where = getattr(self.keys, "where", None) or {}
                where = {**where, other.name: text_of(earlier.at(other.index))}
                pairs = ", ".join(f"{_quoted(name)}: {_quoted(x)}" for name, x in where.items())
                fix = f"Pick the rows that you mean, as with `where: {{{pairs}}}`."
            raise FileError(
                f"{what} is given twice: also on line {earlier.line}", self.place_of(row), fix
            )

    def filter_rows(self, column: Column, wanted: list[bool], what: str) -> None:
        """Keep only the `wanted` rows. `what` describes their value in `column`, for messages."""
        for row in self.rows:
            if row.at(column.index) == "":
                fix = "Fill it in on every row."
                raise FileError(f"'{column.name}' is blank", self.place_of(row), fix)
        if not any(wanted):
            seen = list(dict.fromkeys(text_of(row.at(column.index)) for row in self.rows))
            fix = suggest("", seen) if len(seen) < 16 else f"It runs from {seen[0]} to {seen[-1]}."
            raise FileError(f"no row has {what} under '{column.name}'", self.place, fix)
        self.rows = [row for row, is_wanted in zip(self.rows, wanted, strict=True) if is_wanted]
        self._filtered_on.add(column)
        self.notes.append(f"Only the rows where '{column.name}' is {what}.")

    def filter_where(self, where: dict[str, str] | None) -> None:
        """Keep only the rows that have the given value in each named column."""
        for name, value in (where or {}).items():
            column, *others = self.find_columns(name)
            if others:
                fix = suggest("", [c.name for c in (column, *others)])
                raise FileError(f"several columns are headed '{name}'", self.place, fix)
            cells = [row.at(column.index) for row in self.rows]
            number, mark = read_number(value, "."), self._file_decimal_mark or "."
            wanted = [
                text_of(cell).casefold() == value.strip().casefold()
                or (number is not None and read_number(cell, mark) == number)
                for cell in cells
            ]
            if not any(wanted):
                wanted = [text_of(cell).lower() in _TRUTH.get(value.lower(), ()) for cell in cells]
            self.filter_rows(column, wanted, f"'{value}'")

    def active_columns(self) -> list[Column]:
        """Return the columns, leaving out a row counter and any that were filtered on."""
        first, *rest = self.columns
        unnamed = first.header.lower() in ROW_COUNTERS
        counter = unnamed and any(axis_of(column.header) for column in rest[:3])
        return [c for c in self.columns[counter:] if c not in self._filtered_on]

    def cells(self, column: Column) -> list[Cell]:
        """Return a column's cell in each row."""
        return [row.at(column.index) for row in self.rows]

    def is_numeric(self, column: Column) -> bool:
        """Return whether at least half of a column's filled cells look like numbers."""
        cells = [cell for cell in self.cells(column)[:500] if not is_blank(cell)]
        number_like = sum(bool(re.match(r"\W{0,2}\d[\d.,]*\W*$|#", str(cell))) for cell in cells)
        return bool(cells) and 2 * max(sum(map(is_number, cells)), number_like) >= len(cells)

    def is_labelled(self, column: Column) -> bool:
        """Return whether at least half of a column's cells are ages, durations or years."""
        return 2 * sum(map(is_label, cells := self.cells(column)[:500])) >= len(cells)

    def labels(self, column: Column, rows: Sequence[Row] | None = None) -> list[Label]:
        """Parse a column's cells as ages, durations or years."""
        mark, labels = self.decimal_mark(column), []
        for row in self.rows if rows is None else rows:
            cell = row.at(column.index)
            if cell == "" or (label := label_of(cell, mark)) is None:
                cause = (
                    f"'{text_of(cell):.40}' under '{column.name}' is not an age, duration or year"
                )
                raise FileError(
                    cause, self.place_of(row), "Correct it, or name another column in `by`."
                )
            labels.append(label)
        return labels

    def numbers(self, column: Column, per: float | None = None) -> Array:
        """Return a column's values, shape (rows,), with NaN for a blank.

        A value is divided by `per` unless it has a % sign.
        """
        mark, values = self.decimal_mark(column), np.full(len(self.rows), np.nan)
        has_percent = np.zeros(len(self.rows), bool)
        for k, cell in enumerate(self.cells(column)):
            if is_blank(cell):
                continue
            if (value := read_number(cell, mark)) is None:
                cause = f"'{text_of(cell):.40}' under '{column.name}' is not a number"
                fix = f"The decimal mark is taken to be '{mark}'. " if is_number(cell) else ""
                raise FileError(cause, self.place_of(self.rows[k]), fix + "Correct it.")
            has_percent[k] = isinstance(value, Percent)
            values[k] = value if has_percent[k] else value / (per or 1)
        lacks_percent = ~has_percent & (np.abs(values) > 0) & (values != 1)
        if has_percent.any() and lacks_percent.any() and per is None and self.page.sheet is None:
            cause = f"this value of '{column.name}' has no % sign, though others have"
            row = self.rows[int(np.argmax(lacks_percent))]
            raise FileError(cause, self.place_of(row), "Add the sign, or give `per`: 1 or 100.")
        return values

    def per(self, column: Column) -> float | None:
        """Return the divisor of a column's rates, if the keys or its header state one."""
        if self.keys.per is not None:
            return self.keys.per
        per = per_in(column.header) or per_in(column.under) or per_in(column.group)
        if per and (note := f"The header says that the rates are per {per:,}.") not in self.notes:
            self.notes.append(note)
        return per

    def decimal_mark(self, column: Column) -> str:
        """Return the decimal mark given by the keys, or else shown by the column or the file."""
        if self.keys.decimal:
            return self.keys.decimal
        cells = [row.at(column.index) for row in self._all_rows]
        if mark := infer_decimal_mark(cells, "") or self._file_decimal_mark:
            return mark
        if self._counts_lives(column) and any(is_ambiguous(c) and "," in str(c) for c in cells):
            self.notes.append("A comma in the numbers living separates thousands.")
            return "."
        for row in self.rows:
            if is_ambiguous(cell := row.at(column.index)):
                raise ambiguous_number_error(str(cell), self.place_of(row), _DECIMAL_FIX)
        return next(filter(None, (infer_decimal_mark([cell], "") for cell in cells)), ".")

    def _counts_lives(self, column: Column) -> bool:
        symbol, holds = symbol_of(column.header), getattr(self.keys, "holds", None)
        is_l = function_of(column.header) == "l" or (symbol and symbol.letter == "l")
        return bool(is_l or holds == "l") and self.page.separator != ";"

    @cached_property
    def _file_decimal_mark(self) -> str | None:
        cells = {cell for row in self._all_rows for cell in row.cells}
        return self.keys.decimal or infer_decimal_mark(cells, self.page.separator)


def _quoted(text: str) -> str:
    """Return a text as it must be written inside braces in a model file."""
    is_safe = re.fullmatch(r"\w[\w .+()/-]*", text) and text.lower() != "null"
    return text if is_safe and not re.match(r"0\d", text) else json.dumps(text, ensure_ascii=False)


def _folded_without_brackets(name: str) -> str:
    return re.sub(r"[()]", "", folded(name))
