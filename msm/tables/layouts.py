"""A table from a user's file: works out its layout, and reads it."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError, suggest
from msm.io.cells import Row, text_of
from msm.io.header import Column
from msm.rates.data import Grid, Holds, TableData
from msm.schema.sources import TableKeys
from msm.tables.axes import Reading, Spans, grid_of, spans_of, tabulate
from msm.tables.body import Body
from msm.tables.headings import is_ultimate, period_in, symbol_of
from msm.tables.page import Page
from msm.tables.roles import axis_columns, key_column, kind_of_key
from msm.tables.select import Ultimate, keyed_by, select_grids
from msm.tables.values import (
    check_mortality,
    checked_values,
    holds_of,
    value_column,
    without_catch_all,
)
from msm.tables.wide import Across, across

Grids = tuple[Holds, Grid, Grid | None]

_MONTHLY = re.compile(r"\b(in|by|per) (month|week)s?\b|\b(month|week)ly\b", re.IGNORECASE)


def read_layout(page: Page, keys: TableKeys) -> TableData:
    body = Body(page, keys)
    if keys.part not in (None, 1):
        fix = "Use `sheet`, `column`, `year` or `where` to pick a table in this file."
        raise FileError("`part` is for the SOA's files", body.place, fix)
    body.keep_where(keys.where)
    holds, grid, ultimate = _Layout(body, keys).read()
    name = os.path.splitext(os.path.basename(page.file))[0]
    return TableData(name, holds, grid, ultimate, tuple(dict.fromkeys(body.notes)), page.file)


class _Layout:
    def __init__(self, body: Body, keys: TableKeys) -> None:
        self.body, self.keys = body, keys
        in_year = None if keys.year is None else pick_year(body, keys.year)
        self.key = key_column(body)
        self.down = kind_of_key(body, self.key)
        self.axes = {c: role for c, role in axis_columns(body).items() if c != self.key}
        numeric = [c for c in body.live() if c != self.key and body.is_numeric(c)]
        self.numeric = [column for column in numeric if column not in self.axes]
        if not self.numeric and len(numeric) == 1:  # as with years of service, by age
            self.numeric, self.axes = numeric, {}
        self.named = body.matching(keys.column) if keys.column else None
        if in_year is not None:
            self.named = [c for c in self.named or in_year if c in in_year]

    def read(self) -> Grids:
        body, keys = self.body, self.keys
        if self.down == "cohort":
            raise FileError("a table by year of birth cannot be read", body.place, "Check `by`.")
        found = across(body, self.numeric, self.down, keys.holds)
        if found and self.named is None:
            return self._wide(found)
        if found and self.named == [found.ultimate]:
            holds, _, ultimate = self._wide(found)
            assert ultimate is not None
            return holds, ultimate, None
        columns = self.numeric if self.named is None else self.named
        if len(columns) > 1:
            columns = [column for column in columns if column in self.numeric]
        column = value_column(body, [c for c in columns if c != self.key], keys.holds)
        # Tables that stand side by side each have their own ages.
        twins = [c for c in self.axes if c.header == self.key.header and c.index < column.index]
        self.key = twins[-1] if twins and keys.by is None else self.key
        return self._long(column)

    def _long(self, column: Column) -> Grids:
        body, keys = self.body, self.keys
        second = self._second_axis()
        how = self._reading(holds_of(body, column, keys), column)
        body.notes.append(
            f"The column '{column.name}' is read as {how.holds}, by '{self.key.name}'."
        )
        values = checked_values(body, column, how.holds, keys)
        first = self._spans(self.key, self.down, how)
        if first.kind == "age":
            check_mortality(body, column, first.starts, values, how.holds)
        if second is None:
            values = without_catch_all(first, values, how)
            symbol = symbol_of(column.header)
            axes = [first.shifted(symbol.since if symbol and symbol.ultimate else 0)]
        elif first.kind != "age":
            self.key, self.down, second = second, self.axes[second], self.key
            return self._by_age(self._spans(self.key, self.down, how), first, values, how)
        elif self.axes[second] == "year":
            axes = [first, self._spans(second, "year", how)]
        else:
            late = np.array([is_ultimate(text_of(cell)) for cell in body.cells(second)])
            durations = self._spans(second, "duration", how, ~late)
            ultimate = self._ultimate(first, values, late, how) if late.any() else None
            by = keyed_by(body, keys, self.down, durations)
            return select_grids(first[~late], durations, values[~late], ultimate, by, how)
        return how.holds, grid_of(*tabulate(axes, values, how), how), None

    def _wide(self, found: Across) -> Grids:
        body, keys, columns = self.body, self.keys, list(found.labels)
        self._require_unique([self.key])
        over = replace(columns[0], name=columns[0].group, header=columns[0].group)
        how = self._reading(keys.holds or found.holds or holds_of(body, over, keys), columns[0])
        body.notes.append(f"The columns are read as {how.holds} by {found.kind}.")
        values = np.column_stack([checked_values(body, c, how.holds, keys) for c in columns])
        rows, places = (index.ravel() for index in np.indices(values.shape))
        first = self._spans(self.key, self.down, how)
        corner = self.key.header.replace("\\", "/").partition("/")[2]
        header = f"{corner} {columns[0].group}" if found.kind == "duration" else ""
        labels = list(found.labels.values())
        second = spans_of(found.kind, labels, header, body.place.line, how)[places]
        if found.kind == "age":
            return self._by_age(second, first[rows], values.ravel(), how)
        check_mortality(body, columns[-1], first.starts, values[:, -1], how.holds)
        if found.ultimate is None:
            self.down = found.keyed_by or self.down
            return self._by_age(first[rows], second, values.ravel(), how)
        rates = checked_values(body, found.ultimate, how.holds, keys)
        ultimate = self._ultimate(first, rates, ~np.isnan(rates), how)
        if found.ahead is not None:
            ultimate = Ultimate(first.shifted(found.ahead), rates, True)
        by = keyed_by(body, keys, found.keyed_by or self.down, second)
        return select_grids(first[rows], second, values.ravel(), ultimate, by, how)

    def _by_age(self, ages: Spans, other: Spans, values: Array, how: Reading) -> Grids:
        if other.kind == "year":
            return how.holds, grid_of(*tabulate([ages, other], values, how), how), None
        by = keyed_by(self.body, self.keys, self.down if "age" in self.down else "age", other)
        return select_grids(ages, other, values, None, by, how)

    def _ultimate(self, ages: Spans, values: Array, rows: Array, how: Reading) -> Ultimate:
        own = [column for column, role in self.axes.items() if role == "attained age"]
        placed = self._spans(own[0], "age", how, rows) if own else ages[rows]
        return Ultimate(placed, values[rows], bool(own))

    def _second_axis(self) -> Column | None:
        """The column that tells apart the rows that share a key."""
        body, aged = self.body, self.down.endswith("age")
        varying = [c for c in self.axes if len(set(body.cells(c))) > 1]
        fitting = [
            c for c in varying if self.axes[c].endswith("age") != aged and self.axes[c] != "cohort"
        ]
        if len(set(body.cells(self.key))) == len(body.rows):
            if fitting and self.keys.by is None:
                fix = f"Give `by`. {suggest('', [c.name for c in (self.key, *fitting)])}"
                raise FileError("more than one column could key the rows", body.place, fix)
            return None
        if len(fitting) > 1:
            cause = f"the rows differ by '{fitting[0].name}' and by '{fitting[1].name}'"
            raise FileError(cause, body.place, "Give `year` or `where` to fix one of them.")
        self._require_unique([self.key, *fitting])
        return fitting[0]

    def _require_unique(self, columns: list[Column]) -> None:
        body = self.body
        seen: dict[tuple[str, ...], Row] = {}
        for row in body.rows:
            point = tuple(text_of(row.at(column.index)) for column in columns)
            if (earlier := seen.setdefault(point, row)) is row:
                continue
            what = " with ".join(f"{c.name} {text}" for c, text in zip(columns, point, strict=True))
            fix = "Keep one. Keep each table in a file or a sheet of its own."
            differing = [c for c in body.live() if row.at(c.index) != earlier.at(c.index)]
            counts = {c: len(set(body.cells(c))) for c in differing}
            if counts and 2 * counts[other := min(counts, key=counts.__getitem__)] <= len(
                body.rows
            ):
                value = text_of(earlier.at(other.index))
                fix = f"Pick the rows that you mean, as with `where: {{{other.name}: {value}}}`."
            raise FileError(
                f"{what} is given twice: also on line {earlier.line}", body.at(row), fix
            )

    def _reading(self, holds: Holds, column: Column) -> Reading:
        period = period_in(f"{column.header} {column.under} {column.group}")
        body = self.body
        if holds == "force" and period not in (None, 1) and self.keys.scale is None:
            cause = f"a force is per year, but the header '{column.name}' says otherwise"
            raise FileError(cause, body.place, "Give a `scale`, such as 12 for a force per month.")
        monthly = next((row.line for row in body.prose if _MONTHLY.search(str(row.cells))), None)
        return Reading(body.file, holds, self.keys.steps, period, body.notes, monthly)

    def _spans(self, column: Column, role: str, how: Reading, chosen: Array | None = None) -> Spans:
        rows = [row for k, row in enumerate(self.body.rows) if chosen is None or chosen[k]]
        header = f"{column.header} {column.under}".replace("\\", "/").partition("/")[0]
        labels = self.body.labels(column, rows)
        return spans_of(role.split()[-1], labels, header, [row.line for row in rows], how)


def pick_year(body: Body, year: int) -> list[Column] | None:
    """Keep the rows for `year`. If the years head columns instead, give the columns for it."""
    for column, role in axis_columns(body).items():
        if role == "year":
            labels = body.labels(column)
            wanted = [label.start <= year <= (label.end or label.start) for label in labels]
            body.keep(column, wanted, str(year))
            return None
    dated = {
        column: int(found[1])
        for column in body.live()
        if (found := re.fullmatch(r"\D*([12]\d{3})(?:\.0)?\D*", column.name))
    }
    if year in dated.values():
        return [column for column in dated if dated[column] == year]
    if dated:
        fix = f"The years run from {min(dated.values())} to {max(dated.values())}."
        raise FileError(f"there is no column for {year}", body.place, fix)
    fix = "Remove `year`, or head the column of years `Year`."
    raise FileError("the file has no calendar years", body.place, fix)
