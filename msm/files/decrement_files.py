"""Turn a multiple-decrement table into a model, or convert its rates to another kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.files.decrement_columns import DecrementColumns, is_one_row, read_decrement_columns
from msm.io.paths import PathLike
from msm.model.convert.from_decrements import decrement_model
from msm.model.model import Model
from msm.rates.decrements import (
    ASSUMPTIONS,
    KINDS,
    Decrements,
    dependent_rates_from_counts,
    parse_choice,
)
from msm.results.sheet import Sheet
from msm.schema.values import as_list, check_state

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"dependent": "Dependent rates", "independent": "Independent rates", "force": "Forces"}


def read_decrements(
    source: PathLike | pd.DataFrame | Mapping[str, Any],
    holds: str | None = None,
    *,
    state: str = "active",
    after: str | None = None,
    **keys: Any,
) -> Model:
    """Return the model of a multiple-decrement table, with a transition for each cause of exit.

    Parameters
    ----------
    source : path, DataFrame or mapping of columns
        The table, with a row for each age and a column for each cause.
    holds : {"counts", "dependent", "independent", "force"}, optional
        What the causes' columns hold. The default is counts, if there is a column of lives.
    state : str
        The name of the state that the lives leave.
    after : {"level", "zero"}, optional
        The rates past the last age. By default, reading past it is an error.
    **keys
        As for `convert_decrements`.

    Returns
    -------
    Model
        A model with `state`, a state for each cause, and no cash flows.

    Examples
    --------
    >>> import msm
    >>> table = {"age": [40, 41], "death": [0.01, 0.02], "lapse": [0.1, 0.1]}
    >>> msm.read_decrements(table, "force")
    <Model: 3 states, 2 transitions, 0 cash flows>
    """
    return read_rates(source, holds, **keys).model(state, after)


def convert_decrements(
    source: PathLike | pd.DataFrame | pd.Series | Mapping[str, Any],
    holds: str | None,
    to: str,
    **keys: Any,
) -> pd.DataFrame | dict[str, float]:
    """Convert a decrement table to dependent rates, independent rates or forces.

    Parameters
    ----------
    source : path, DataFrame, Series or mapping
        The table, with a column or a single number for each cause.
    holds : {"counts", "dependent", "independent", "force"} or None
        What the table holds. None means counts, and needs a column of lives.
    to : {"dependent", "independent", "force"}
        The kind of rate to return.
    **keys
        between : `constant force` (the default), or `udd` in each single-decrement table.
        year_end : the causes that act at the end of the year, in order.
        lives, causes : the headers of those columns, if in doubt. A mapping renames the causes.
        by, per, sheet, decimal : as for `read_table`.

    Returns
    -------
    DataFrame or dict
        A dict by cause if `source` maps each cause to one number, and otherwise a frame.

    Examples
    --------
    Two equal causes share the total probability of exit, 1 - 0.5 * 0.5 = 0.75.

    >>> import msm
    >>> msm.convert_decrements({"death": 0.5, "lapse": 0.5}, "independent", "dependent")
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
    """A table's rates as (rows, causes), with their kind and the assumption within each year."""

    columns: DecrementColumns
    decrements: Decrements
    holds: str
    rates: Array

    def sheet(self, to: str) -> Sheet:
        """Return the rates, converted to the kind `to`, as a sheet of results."""
        to, ages, decrements = parse_choice("to", to, KINDS), self.columns.ages, self.decrements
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
        """Return the model in which lives leave `state` at these rates."""
        ages = self.columns.ages
        with self.columns.locating_errors():
            if ages is None:
                raise ModelError("the table has no ages", fix="Head them `age`, or give `by`.")
            _require_yearly(ages)
            if after is not None:
                after = parse_choice("after", after, ("level", "zero"))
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
    """Read a decrement table as rates. Counts become dependent rates."""
    kind = parse_choice("holds", holds or "counts", ("counts", *KINDS))
    columns = read_decrement_columns(source, kind == "counts", lives, causes, keys)
    with columns.locating_errors():
        at_end = tuple(map(check_state, as_list(year_end)))
        decrements = Decrements(
            columns.causes, parse_choice("between", between, ASSUMPTIONS), at_end
        )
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
    rates = dependent_rates_from_counts(columns.causes, columns.lives, columns.values)
    if not len(rates):
        raise ModelError("the table has no row with both lives and exits")
    return rates


def _require_yearly(ages: Array) -> None:
    """Raise ModelError unless each row's age is one more than the last."""
    for row in np.flatnonzero(~np.isfinite(ages))[:1]:
        raise ModelError(f"row {row + 1} has no age")
    for row in np.flatnonzero(np.abs(np.diff(ages) - 1) > 1e-9)[:1]:
        fix = "Give a row for each age, in order."
        if ages[row] == ages[row + 1]:
            fix = "Count exits at an exact age in the row before, as a cause under `year_end`."
        raise ModelError(f"the next row is for age {ages[row + 1]:g}", fix=fix, rows=[row])
