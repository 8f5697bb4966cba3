"""Work out the layout of a table in a text file or a worksheet, and read it."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError, suggest
from msm.io.cells import text_of
from msm.io.header import Column
from msm.rates.data import Grid, Holds, TableData
from msm.schema.sources import TableKeys
from msm.tables.axes import ReadOptions, Spans, grid_of, spans_of, tabulate
from msm.tables.body import TableBody
from msm.tables.headings import axis_of, is_ultimate, period_in, symbol_of
from msm.tables.labels import is_label
from msm.tables.page import Page
from msm.tables.plain.grid import plain_grid
from msm.tables.plain.keys import find_keys
from msm.tables.roles import axis_columns, key_column, kind_of_key
from msm.tables.select import Ultimate, age_definition, select_grids
from msm.tables.value_column import (
    check_mortality,
    checked_values,
    drop_open_age_group,
    holds_of,
    value_column,
)
from msm.tables.wide import ColumnAxis, find_column_axis

Grids = tuple[Holds, Grid, Grid | None]

_MONTHLY = re.compile(r"\b(in|by|per) (month|week)s?\b|\b(month|week)ly\b", re.IGNORECASE)


def read_layout(page: Page, keys: TableKeys) -> TableData:
    """Read the table on a page, whether in long or wide format."""
    body = TableBody(page, keys)
    if keys.part not in (None, 1):
        fix = "Use `sheet`, `column`, `year` or `where` to pick a table in this file."
        raise FileError("`part` is for the SOA's files", body.place, fix)
    body.filter_where(keys.where)
    keys = keys.model_copy(update={"by": body.keys.by})
    in_year = None if keys.year is None else pick_year(body, keys.year)
    if keys.holds == "plain" and (found := find_keys(body, keys, in_year)):
        grids: Grids = "plain", plain_grid(body, keys, *found), None
    else:
        grids = _Layout(body, keys, in_year).read()
    holds, grid, ultimate = grids
    name = os.path.splitext(os.path.basename(page.file))[0]
    return TableData(name, holds, grid, ultimate, tuple(dict.fromkeys(body.notes)), page.file)


class _Layout:
    """The role of each column: the key of the rows, another axis, or values."""

    def __init__(self, body: TableBody, keys: TableKeys, in_year: list[Column] | None) -> None:
        self.body, self.keys = body, keys
        self.key = key_column(body)
        self.row_axis = kind_of_key(body, self.key)
        self.axes = {c: role for c, role in axis_columns(body).items() if c != self.key}
        self.across = self._apply_by()
        numeric = [c for c in body.active_columns() if c != self.key and body.is_numeric(c)]
        self.numeric = [column for column in numeric if column not in self.axes]
        if not self.numeric and len(numeric) == 1:  # as with years of service, by age
            self.numeric, self.axes = numeric, {}
        self.named_columns = body.find_columns(keys.column) if keys.column else None
        if in_year is not None:
            self.named_columns = [c for c in self.named_columns or in_year if c in in_year]

    def _apply_by(self) -> str:
        """Keep only the second axis that `by` names. Return its name if it runs across the top."""
        body, names = self.body, self.keys.by_names
        if len(names) < 2:
            return ""
        axis, columns = axis_of(names[1]), body.key_columns(names[1])
        if len(names) > 2 or not self.row_axis.endswith("age") or axis is None or "age" in axis:
            fix = (
                "List the age first. For other keys, pick rows with `where`, or give "
                "`holds: plain` and write force(name(...)) to use a yearly q as an intensity."
            )
            raise FileError(
                "a table of rates must be by age, and at most one duration or year", body.place, fix
            )
        if columns:
            self.axes = {columns[0]: kind_of_key(body, columns[0])}
        elif not any(is_label(column.header) for column in body.columns):
            body.find_columns(names[1])
        return "" if columns else names[1]

    def read(self) -> Grids:
        """Return what the table holds, its grid, and its ultimate rates if it has any."""
        body, keys = self.body, self.keys
        column_axis = find_column_axis(body, self.numeric, self.row_axis, keys.holds)
        if column_axis and self.named_columns is None:
            return self._read_wide(column_axis)
        if column_axis and self.named_columns == [column_axis.ultimate]:
            holds, _, ultimate = self._read_wide(column_axis)
            assert ultimate is not None
            return holds, ultimate, None
        columns = self.numeric if self.named_columns is None else self.named_columns
        if len(columns) > 1:
            columns = [column for column in columns if column in self.numeric]
        column = value_column(body, [c for c in columns if c != self.key], keys.holds)
        # Tables that stand side by side each have a column of ages.
        same_header = [
            c for c in self.axes if c.header == self.key.header and c.index < column.index
        ]
        self.key = same_header[-1] if same_header and keys.by is None else self.key
        return self._read_long(column)

    def _read_long(self, column: Column) -> Grids:
        """Read a table that has all its values in one column."""
        body, keys = self.body, self.keys
        second = self._second_axis()
        options = self._read_options(holds_of(body, column, keys), column)
        body.notes.append(
            f"The column '{column.name}' is read as {options.holds}, by '{self.key.name}'."
        )
        values = checked_values(body, column, options.holds, keys)
        first = self._spans(self.key, self.row_axis, options)
        if first.kind == "age":
            check_mortality(body, column, first.starts, values, options.holds)
        if second is None and first.kind == "cohort":
            raise FileError("the table has years of birth, but no ages", body.place, "Check `by`.")
        if second is None:
            values = drop_open_age_group(first, values, options)
            symbol = symbol_of(column.header)
            axes = [first.shifted(symbol.duration if symbol and symbol.ultimate else 0)]
        elif first.kind != "age":
            self.key, self.row_axis, second = second, self.axes[second], self.key
            return self._by_age(
                self._spans(self.key, self.row_axis, options), first, values, options
            )
        elif self.axes[second] in ("year", "cohort"):
            axes = [first, self._spans(second, self.axes[second], options)]
        else:
            ultimate_rows = np.array([is_ultimate(text_of(cell)) for cell in body.cells(second)])
            durations = self._spans(second, "duration", options, ~ultimate_rows)
            ultimate = (
                self._ultimate(first, values, ultimate_rows, options)
                if ultimate_rows.any()
                else None
            )
            by = age_definition(body, keys, self.row_axis, durations)
            return select_grids(
                first[~ultimate_rows], durations, values[~ultimate_rows], ultimate, by, options
            )
        return options.holds, grid_of(*tabulate(axes, values, options), options), None

    def _read_wide(self, column_axis: ColumnAxis) -> Grids:
        """Read a table that has a column for each duration, calendar year or age."""
        body, keys, columns = self.body, self.keys, list(column_axis.labels)
        body.require_unique([self.key])
        group_column = replace(columns[0], name=columns[0].group, header=columns[0].group)
        options = self._read_options(
            keys.holds or column_axis.holds or holds_of(body, group_column, keys), columns[0]
        )
        body.notes.append(f"The columns are read as {options.holds} by {column_axis.kind}.")
        values = np.column_stack([checked_values(body, c, options.holds, keys) for c in columns])
        rows, positions = (index.ravel() for index in np.indices(values.shape))
        first = self._spans(self.key, self.row_axis, options)
        corner = self.key.header.replace("\\", "/").partition("/")[2]
        header = (
            self.across or f"{corner} {columns[0].group}" if column_axis.kind == "duration" else ""
        )
        labels = list(column_axis.labels.values())
        second = spans_of(column_axis.kind, labels, header, body.place.line, options)[positions]
        if column_axis.kind == "age":
            return self._by_age(second, first[rows], values.ravel(), options)
        check_mortality(body, columns[-1], first.starts, values[:, -1], options.holds)
        if column_axis.ultimate is None:
            self.row_axis = column_axis.age_definition or self.row_axis
            return self._by_age(first[rows], second, values.ravel(), options)
        rates = checked_values(body, column_axis.ultimate, options.holds, keys)
        ultimate = self._ultimate(first, rates, ~np.isnan(rates), options)
        if column_axis.ultimate_offset is not None:
            ultimate = Ultimate(first.shifted(column_axis.ultimate_offset), rates, True)
        by = age_definition(body, keys, column_axis.age_definition or self.row_axis, second)
        return select_grids(first[rows], second, values.ravel(), ultimate, by, options)

    def _by_age(self, ages: Spans, other: Spans, values: Array, options: ReadOptions) -> Grids:
        """Build the grids of a table by age and either calendar year or duration."""
        if other.kind in ("year", "cohort"):
            return options.holds, grid_of(*tabulate([ages, other], values, options), options), None
        by = age_definition(
            self.body, self.keys, self.row_axis if "age" in self.row_axis else "age", other
        )
        return select_grids(ages, other, values, None, by, options)

    def _ultimate(self, ages: Spans, values: Array, rows: Array, options: ReadOptions) -> Ultimate:
        """Return the ultimate rates in `rows`, by the column of attained ages if there is one."""
        attained = [column for column, role in self.axes.items() if role == "attained age"]
        ultimate_ages = self._spans(attained[0], "age", options, rows) if attained else ages[rows]
        return Ultimate(ultimate_ages, values[rows], bool(attained))

    def _second_axis(self) -> Column | None:
        """Return the column that distinguishes rows with the same key, if any share one."""
        body, rows_are_ages = self.body, self.row_axis.endswith("age")
        varying = [c for c in self.axes if len(set(body.cells(c))) > 1]
        candidates = [c for c in varying if self.axes[c].endswith("age") != rows_are_ages]
        dated = [c for c in candidates if self.axes[c] != "cohort"]
        is_unique = len(set(body.cells(self.key))) == len(body.rows)
        if len(self.keys.by_names) > 1:
            candidates, is_unique = list(self.axes), False
        elif dated or is_unique:  # beside an age and a year, the year of birth adds nothing
            candidates = dated
        if is_unique:
            if candidates and self.keys.by is None:
                fix = f"Give `by`. {suggest('', [c.name for c in (self.key, *candidates)])}"
                raise FileError(
                    "more than one column could hold the ages or durations", body.place, fix
                )
            return None
        if len(candidates) > 1:
            cause = f"the rows differ by '{candidates[0].name}' and by '{candidates[1].name}'"
            raise FileError(cause, body.place, "Give `year` or `where` to fix one of them.")
        body.require_unique([self.key, *candidates])
        return candidates[0]

    def _read_options(self, holds: Holds, column: Column) -> ReadOptions:
        period = period_in(f"{column.header} {column.under} {column.group}")
        body = self.body
        if holds == "force" and period not in (None, 1) and self.keys.scale is None:
            cause = f"a force is per year, but the header '{column.name}' says otherwise"
            raise FileError(cause, body.place, "Give a `scale`, such as 12 for a force per month.")
        monthly_line = next(
            (row.line for row in body.other_text if _MONTHLY.search(str(row.cells))), None
        )
        return ReadOptions(
            body.file, holds, self.keys.steps, period, body.notes, monthly_line, self.keys.after
        )

    def _spans(
        self, column: Column, role: str, options: ReadOptions, chosen: Array | None = None
    ) -> Spans:
        """Return the intervals that a column's labels cover, in the `chosen` rows or in all."""
        rows = [row for k, row in enumerate(self.body.rows) if chosen is None or chosen[k]]
        header = f"{column.header} {column.under}".replace("\\", "/").partition("/")[0]
        labels = self.body.labels(column, rows)
        return spans_of(role.split()[-1], labels, header, [row.line for row in rows], options)


def pick_year(body: TableBody, year: int) -> list[Column] | None:
    """Keep only the rows for `year`. If years head the columns instead, return that year's."""
    for column, role in axis_columns(body).items():
        if role == "year" or (role == "cohort" and axis_of(column.header) == "year"):
            labels = body.labels(column)
            wanted = [label.start <= year <= (label.end or label.start) for label in labels]
            body.filter_rows(column, wanted, str(year))
            return None
    dated = {
        column: int(match[1])
        for column in body.active_columns()
        if (match := re.fullmatch(r"\D*([12]\d{3})(?:\.0)?\D*", column.name))
    }
    if year in dated.values():
        return [column for column in dated if dated[column] == year]
    if dated:
        fix = f"The years run from {min(dated.values())} to {max(dated.values())}."
        raise FileError(f"there is no column for {year}", body.place, fix)
    fix = "Remove `year`, or head the column of years `Year`."
    raise FileError("the file has no calendar years", body.place, fix)
