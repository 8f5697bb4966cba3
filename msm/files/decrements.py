"""A decrement table as a model, or as rates of another kind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.files.decrement_columns import DecrementColumns, is_one_row, read_decrement_columns
from msm.model.decrements import decrement_model
from msm.model.model import Model
from msm.rates.decrements import ASSUMPTIONS, KINDS, Decrements, from_counts, one_of
from msm.results.sheet import Sheet
from msm.schema.values import check_state, listed

_TITLES = {"dependent": "Dependent rates", "independent": "Independent rates", "force": "Forces"}


def read_decrements(
    source: Any,
    holds: str | None = None,
    *,
    state: str = "active",
    after: str | None = None,
    **keys: Any,
) -> Model:
    """The model of a decrement table in a file, a frame or a mapping of columns.

    `holds` is `counts` (the default beside a column of lives), `dependent`, `independent` or
    `force`. `after` is `level` or `zero`. `keys` are those of `convert_decrements`.

    >>> read_decrements({"age": [40, 41], "death": [0.01, 0.02], "lapse": [0.1, 0.1]}, "force")
    <Model: 3 states, 2 transitions, 0 cash flows>
    """
    return read_rates(source, holds, **keys).model(state, after)


def convert_decrements(source: Any, holds: str | None, to: str, **keys: Any) -> Any:
    """Dependent rates, independent rates or forces, from counts or from one another.

    A mapping of each cause to one number gives another; a file, frame or columns give a frame.

    Keys:
        between: `constant force` (the default), or `udd` in each single-decrement table.
        year_end: the causes that act at the end of the year, in order.
        lives, causes: the headers of those columns, if in doubt. A mapping renames the causes.
        by, per, sheet, decimal: as for any table.

    >>> convert_decrements({"death": 0.5, "lapse": 0.5}, "independent", "dependent")
    {'death': 0.375, 'lapse': 0.375}
    """
    table = read_rates(source, holds, **keys)
    frame = table.sheet(to).to_frame()
    if is_one_row(source):
        return frame.iloc[0].to_dict()
    return (
        frame
        if table.columns.ages is not None
        else frame.set_axis(table.columns.rows[: len(frame)])
    )


@dataclass(frozen=True, eq=False)
class DecrementRates:
    """A table's rates as [row, cause], with the assumption under which they act."""

    columns: DecrementColumns
    decrements: Decrements
    holds: str
    rates: Array

    def sheet(self, to: str) -> Sheet:
        to, ages, decrements = one_of("to", to, KINDS), self.columns.ages, self.decrements
        with self.columns.locating_errors():
            rates = decrements.convert(self.rates, self.holds, to)
        key: dict[str, Array] = {}
        if ages is not None:
            key["age"] = (ages.astype(int) if (ages == ages.round()).all() else ages)[: len(rates)]
        how = ["constant forces" if decrements.between != "udd" else "UDD in each single table"]
        how += (
            [f"{' then '.join(decrements.year_end)} at the year's end"]
            if decrements.year_end
            else []
        )
        title = _TITLES[to] + (f" ({'; '.join(how)})" if to != self.holds else "")
        return Sheet.of(
            to, title, key, dict(zip(decrements.causes, rates.T, strict=True)), keys=len(key)
        )

    def model(self, state: str, after: str | None) -> Model:
        ages = self.columns.ages
        with self.columns.locating_errors():
            if ages is None:
                raise ModelError("the table has no ages", fix="Head them `age`, or give `by`.")
            _require_yearly(ages)
            if after is not None:
                after = one_of("after", after, ("level", "zero"))
            if after == "level" and self.decrements.year_end:
                cause = "`after: level` cannot carry on the exits at the year's end"
                raise ModelError(cause, fix="Add rows for the later ages.")
            ages, state = ages[: len(self.rates)], check_state(state)
            model = decrement_model(self.decrements, ages, self.rates, self.holds, state, after)
        model._sources = tuple(filter(None, [self.columns.file]))
        return model


def read_rates(
    source: Any,
    holds: str | None,
    *,
    between: str = "constant force",
    year_end: str | Sequence[str] = (),
    lives: str | None = None,
    causes: Any = None,
    **keys: Any,
) -> DecrementRates:
    kind = one_of("holds", holds or "counts", ("counts", *KINDS))
    columns = read_decrement_columns(source, kind == "counts", lives, causes, keys)
    with columns.locating_errors():
        at_end = tuple(map(check_state, listed(year_end)))
        decrements = Decrements(columns.causes, one_of("between", between, ASSUMPTIONS), at_end)
        if holds is None and columns.lives is None:
            raise ModelError(
                "the table has no column of lives, so it is not clear what it holds",
                fix="Give `holds`: dependent, independent or force. Or name the `lives`.",
            )
        if kind != "counts":
            return DecrementRates(columns, decrements, kind, columns.values)
        return DecrementRates(
            columns, decrements, "dependent", _rates_from_counts(columns, keys.get("per"))
        )


def _rates_from_counts(columns: DecrementColumns, per: float | None) -> Array:
    if columns.lives is None:
        raise ModelError("counts need a column of lives", fix="Name it with `lives`.")
    if per is not None:
        raise ModelError("`per` is for rates, not counts", fix="Drop it, or give `holds`.")
    if columns.ages is not None:
        _require_yearly(columns.ages)
    rates = from_counts(columns.causes, columns.lives, columns.values)
    if not len(rates):
        raise ModelError("the table has no row with both lives and exits")
    return rates


def _require_yearly(ages: Array) -> None:
    for row in np.flatnonzero(~np.isfinite(ages))[:1]:
        raise ModelError(f"row {row + 1} has no age")
    for row in np.flatnonzero(np.abs(np.diff(ages) - 1) > 1e-9)[:1]:
        fix = "Give a row for each age, in order."
        if ages[row] == ages[row + 1]:
            fix = "Count exits at an exact age in the row before, as a cause under `year_end`."
        raise ModelError(f"the next row is for age {ages[row + 1]:g}", fix=fix, rows=[row])
