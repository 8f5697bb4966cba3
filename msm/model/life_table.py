"""One life's path through a table, as a printed life table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from msm.errors import ModelError, MsmError, Place, warn
from msm.formula.link import constant_value
from msm.formula.term import Array
from msm.rates.commutation import TO_THE_END, check_interest, check_radix, life_columns
from msm.rates.data import Grid

if TYPE_CHECKING:
    from msm.model.table import Table

RADIX = 100_000.0
_LEVEL_YEARS = 1000  # for which `after: level` is followed
_NEGLIGIBLE = 1e-16


def life_table(
    table: Table,
    interest: float | str | None,
    radix: float | None,
    entry_age: float | None,
    entry_year: float | None,
) -> dict[str, Array]:
    """The columns, the first of which is the age."""
    place, after = Place(table._data.file), table._keys.after
    rate = None if interest is None else check_interest(interest)
    lives = None if radix is None else check_radix(radix)
    try:
        ages, q = _path(table, entry_age, entry_year)
    except MsmError as error:
        raise error.located(place) from None
    shown = len(ages)
    if after == "level" and q[-1] < 1:
        ages, q = _path(table, entry_age, entry_year, _LEVEL_YEARS)
        tail = np.log1p(-q[shown:].clip(max=1 - 1e-16)) - np.log1p(min(rate or 0.0, 0.0))
        if tail.sum() < np.log(_NEGLIGIBLE):
            q[-1] = 1.0
    if lives is None:
        is_own = table._data.holds == "l" and len(table._data.grid.axes) == 1
        lives = table.lives(ages[0]) if is_own else RADIX
    columns = {"age": ages, **life_columns(ages, q, lives, rate)}
    if q[-1] < 1:
        lacking = [name for name in TO_THE_END if columns.pop(name, None) is not None]
        warn(
            f"the table '{table.name}' ends at age {ages[shown - 1]:g} with lives remaining, "
            f"so what needs the later ages is left out: {', '.join(lacking)}",
            place,
            "To end it there, give `after: close`.",
        )
    if (ages == ages.round()).all():
        columns["age"] = ages.astype(int)
    return {name: column[:shown] for name, column in columns.items()}


def _path(
    table: Table, entry_age: float | None, entry_year: float | None, more: int = 0
) -> tuple[Array, Array]:
    """The ages and their q, up to the first q of 1, or else to `more` years past the table."""
    rates, name = table._calls[True].rates, f"the table '{table.name}'"
    if rates.holds == "plain" or rates.kinds[0] != "age":
        what = "is `plain`" if rates.holds == "plain" else f"is by {rates.kinds[0]}, not age"
        raise ModelError(f"{name} {what}, so it gives no life table", fix="Check its keys.")
    is_select, ultimate = rates.kinds[-1] == "duration", rates.data.ultimate
    if is_select and entry_age is None and ultimate is None:
        raise ModelError(f"{name} has no ultimate rates", fix="Give `entry_age`.")
    needs_year = rates.kinds[-1] == "year" or table._keys.improvement is not None
    if needs_year and entry_year is None:
        fix = "Give `entry_year`, the year at the first age, to follow one generation"
        fix += ", or `year` for one year's rates." if rates.kinds[-1] == "year" else "."
        raise ModelError(f"{name} changes with the calendar year", fix=fix)
    if entry_year is not None and not needs_year:
        raise ModelError(f"{name} has no calendar years", fix="Drop `entry_year`.")
    if not all(np.allclose(grid.period, 1) for grid in filter(None, [rates.grid, ultimate])):
        raise ModelError(
            f"{name} holds probabilities for steps other than a year",
            fix="Use it in a model, and ask for that model's decrement table.",
        )

    first, end = _filled(ultimate or rates.grid)
    start = first if entry_age is None else constant_value(entry_age)
    if abs(start - first - round(start - first)) > 1e-9:
        raise ModelError(f"no row of {name} starts at age {start:g}", fix="Give a whole age.")
    if is_select and ultimate is None:
        end = start + _filled(rates.grid, axis=1)[1]
    count = max(int(np.ceil(end - start - 1e-9)), 1) + (table._keys.after == "close") + more
    q: list[float] = []
    while len(q) < count and 1 not in q[-1:]:  # a rate past the closing one need not exist
        t = len(q)
        where = (start, t) if is_select and entry_age is not None else (start + t,)
        year = () if entry_year is None else (constant_value(entry_year) + t,)
        q.append(table.q(*where, *year))
    return start + np.arange(len(q)), np.array(q)


def _filled(grid: Grid, axis: int = 0) -> tuple[float, float]:
    """Where the values start and end along an axis. An open last cell counts for one year."""
    cells = np.nonzero(~np.isnan(grid.values))[axis]
    edges = grid.axes[axis].edges
    end = edges[cells.max() + 1]
    return float(edges[cells.min()]), float(end if np.isfinite(end) else edges[-2] + 1)
