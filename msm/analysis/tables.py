"""Builds the sheets that show how a table file was read."""

from __future__ import annotations

import numpy as np

from msm.model.table import Table, keys_of, life_table
from msm.rates.data import Grid
from msm.rates.lookup import describe_range
from msm.results.sheet import Sheet
from msm.tables.source import data_of

_QUANTITY_LABELS = {
    "q": "q, probabilities",
    "l": "l, numbers living",
    "force": "force, intensities per year",
    "plain": "plain values",
}
_USAGE_KEYS = ("between", "scale", "before", "after", "improvement", "base_year")


def about_sheet(table: Table) -> Sheet:
    """Return a summary of a table: what it holds, its range, its settings and its notes."""
    data, given = data_of(keys_of(table)), keys_of(table).given()
    about = {
        "name": table.name,
        "holds": _QUANTITY_LABELS[data.holds],
        "covers": _describe_ranges(data.grid),
    }
    if data.ultimate is not None:
        about["ultimate"] = _describe_ranges(data.ultimate)
    periods = np.unique(np.round(data.grid.period, 9))
    if data.holds == "q" and (periods != 1).any():
        about["each q is for"] = " or ".join(map(_describe_period, periods))
    about |= {key: str(given[key]) for key in _USAGE_KEYS if key in given}
    numbered = len(table.notes) > 1
    about |= {f"note {k}" if numbered else "note": n for k, n in enumerate(table.notes, 1)}
    return Sheet.of("about", "Table", {"item": [*about], "value": [*about.values()]}, lookup=True)


def _describe_ranges(grid: Grid) -> str:
    return ", ".join(map(describe_range, grid.axes))


def _describe_period(years: float) -> str:
    names: dict[float, str] = {1: "a year", 4: "a quarter", 12: "a month", 52: "a week"}
    return names.get(round(1 / years, 4), f"{years:.4g} years")


def value_sheets(table: Table) -> list[Sheet]:
    """Return a table's values as read, before any `scale`. A second axis gives the columns."""
    data, sheets = data_of(keys_of(table)), []
    for name, grid in (("values", data.grid), ("ultimate", data.ultimate)):
        if grid is None:
            continue
        if grid.axes[0].kind == "key":
            frame = table.to_frame()
            *keys, plain = ({str(c): frame[c].to_numpy()} for c in frame)
            return [Sheet.of(name, "Values as read", *keys, plain, keys=len(keys))]
        rows, *across = grid.axes
        starts = rows.edges[:-1]
        key = {str(rows.kind): starts.astype(int) if (starts == starts.round()).all() else starts}
        title, columns = f"{name.capitalize()} as read", {str(data.holds): grid.values}
        for axis in across:
            title += f": {data.holds} by {rows.kind}, with the {axis.title} across"
            columns = {f"{x:.6g}": v for x, v in zip(axis.edges, grid.values.T, strict=False)}
        sheets.append(Sheet.of(name, title, key, columns))
    return sheets


def life_sheet(
    table: Table,
    interest: str | None,
    radix: float | None,
    entry_age: float | None,
    entry_year: float | None,
) -> Sheet:
    """Return the life table as a sheet. The arguments are those of `Table.life_table`."""
    title = "Life table"
    if data_of(keys_of(table)).grid.axes[-1].kind == "duration":
        title += ", ultimate" if entry_age is None else f", selected at age {entry_age:g}"
    columns = life_table(table, interest, radix, entry_age, entry_year)
    if entry_year is not None:
        title += f", aged {columns['age'][0]:g} in {entry_year:g}"
    return Sheet.of("life_table", title + (f", at {interest}" if interest else ""), columns)
