"""Tables by age and duration, whose rows may be keyed by age at entry or by attained age."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.rates.data import Grid, Holds
from msm.schema.sources import TableKeys
from msm.tables.axes import Reading, Spans, gaps, grid_of, tabulate
from msm.tables.body import Body


class Ultimate(NamedTuple):
    """Rates after the select period. Unless `placed`, the ages are only those of their rows."""

    ages: Spans
    values: Array
    placed: bool


def keyed_by(body: Body, keys: TableKeys, shown: str, durations: Spans) -> str:
    """`entry age` or `attained age`. `shown` is what the file says, or else `age`."""
    if keys.select_by or shown != "age":
        return keys.select_by or shown
    if durations.units.min() < 1:
        body.notes.append("The ages are taken to be those at the start of the claim.")
        return "entry age"
    raise FileError(
        "the table is by age and duration, but does not say which age its rows are keyed by",
        body.place,
        "Give `select_by: entry age` or `select_by: attained age`, or pick one `column`.",
    )


def select_grids(
    ages: Spans, durations: Spans, values: Array, ultimate: Ultimate | None, by: str, how: Reading
) -> tuple[Holds, Grid, Grid | None]:
    """What the table holds, its grid by age at entry, and its ultimate rates by attained age."""
    how.notes.append(f"The rows are keyed by {by}.")
    yearly = (durations.units == 1).all() and not (durations.starts % 1).any()
    if by == "attained age":
        if not yearly:
            cause = "a table by attained age needs durations in whole years"
            raise how.error(durations, 0, cause, "Key its rows by the age at entry.")
        if durations.open.any() and ultimate is None:
            ultimate = Ultimate(ages[durations.open], values[durations.open], True)
            ages, values = ages[~durations.open], values[~durations.open]
            durations = durations[~durations.open]
        ages = ages.shifted(-durations.starts)
    elif durations.open.any() and yearly and how.holds != "plain":
        raise how.error(
            durations,
            durations.open.argmax(),
            "the last duration is open, so its rates could be ultimate or stay level",
            "Label it `Ultimate` if they follow attained age. If not, drop the + and give "
            "`after: level`.",
        )
    spans, table = tabulate([ages, durations], values, how)
    if ultimate is None:
        return how.holds, grid_of(spans, table, how), None
    period = spans[1].ends[-1]
    unsure = by == "entry age" and not ultimate.placed
    later, rates = tabulate([ultimate.ages.shifted(period * unsure)], ultimate.values, how)
    following = _at(later[0], rates, spans[0].starts + period)
    if unsure:
        _check_follows(spans[0], table[:, -1], following, period, how)
    if how.holds != "l":
        return how.holds, grid_of(spans, table, how), grid_of(later, rates, how)
    if not yearly or gaps(spans[1]).any() or gaps(later[0]).any() or len(rates) < 2:
        cause = "select numbers living must be given a year at a time"
        raise how.error(spans[0], 0, cause, "Add the missing rows.")
    how.notes.append("The probabilities are worked out from the numbers living.")
    select = _decrements(np.column_stack([table, following]), spans[0], how)
    final = _decrements(rates, later[0], how)
    how = replace(how, holds="q", steps="level", period=None)
    return "q", grid_of(spans, select, how), grid_of([later[0][:-1]], final, how)


def _at(axis: Spans, values: Array, ages: Array) -> Array:
    row = np.minimum(np.searchsorted(axis.starts, ages - 1e-9), len(values) - 1)
    return np.where(np.abs(axis.starts[row] - ages) < 1e-9, values[row], np.nan)


def _check_follows(ages: Spans, last: Array, following: Array, period: float, how: Reading) -> None:
    """Ultimate rates that fall short of the last select ones are probably for the row's own age."""
    both = ~np.isnan(last + following)
    short = following[both] > last[both] if how.holds == "l" else following[both] < last[both]
    if how.holds != "plain" and 2 * short.sum() > both.sum():
        letter = {"force": "mu"}.get(how.holds, how.holds)
        raise how.error(
            ages,
            0,
            "it is not clear which age the ultimate rate in a row is for",
            f"Head its column `{letter}x+{period:g}` if it follows on from the row's select "
            f"rates, or `{letter}x` if it is for the row's own age.",
        )
    how.notes.append(f"The ultimate rate in the row for age x is taken to be for x + {period:g}.")


def _decrements(lives: Array, ages: Spans, how: Reading) -> Array:
    now, then = lives[..., :-1], lives[..., 1:]
    if (then > now).any():
        row = np.nonzero(then > now)[0][0]
        raise how.error(ages, row, "numbers living must fall, but do not", "Check `holds`.")
    with np.errstate(all="ignore"):
        return np.where(now == 0, 1.0, 1 - then / now)
