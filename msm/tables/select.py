"""Build select tables, whose rows may be keyed by age at entry or by attained age."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.rates.data import Grid, Holds
from msm.schema.sources import TableKeys
from msm.tables.axes import ReadOptions, Spans, gaps, grid_of, tabulate
from msm.tables.body import TableBody


class Ultimate(NamedTuple):
    """The rates after the select period.

    Unless `ages_known`, `ages` are only the labels of the rows that the rates stand in.
    """

    ages: Spans
    values: Array
    ages_known: bool


def age_definition(body: TableBody, keys: TableKeys, stated: str, durations: Spans) -> str:
    """Return whether the rows are keyed by `entry age` or by `attained age`.

    `stated` is what the file says, or `age` if it does not say.
    """
    if keys.select_by or stated != "age":
        return keys.select_by or stated
    if durations.units.min() < 1:
        body.notes.append("The ages are taken to be those at the start of the claim.")
        return "entry age"
    raise FileError(
        "the table is by age and duration, but does not say which age its rows are keyed by",
        body.place,
        "Give `select_by: entry age` or `select_by: attained age`, or pick one `column`.",
    )


def select_grids(
    ages: Spans,
    durations: Spans,
    values: Array,
    ultimate: Ultimate | None,
    by: str,
    options: ReadOptions,
) -> tuple[Holds, Grid, Grid | None]:
    """Return what the table holds, its grid by entry age, and its ultimate grid by attained age.

    `ages`, `durations` and `values` have one entry for each cell.
    """
    options.notes.append(f"The rows are keyed by {by}.")
    yearly = (durations.units == 1).all() and not (durations.starts % 1).any()
    if by == "attained age":
        if not yearly:
            cause = "a table by attained age needs durations in whole years"
            raise options.error(durations, 0, cause, "Key its rows by the age at entry.")
        cells, later = _each_year(durations, options)
        ages, values, durations = ages[cells], values[cells], durations[cells].shifted(later)
        durations = replace(durations, ends=durations.starts + 1)
        last = durations.starts == durations.starts.max()
        goes_on = options.after in (None, "level") and not last.all()
        if ultimate is None and (durations.open.any() or goes_on):
            options.notes.append("The last duration has the ultimate rates.")
            ultimate = Ultimate(ages[last], values[last], True)
            ages, values, durations = ages[~last], values[~last], durations[~last]
        ages = ages.shifted(-durations.starts)
    elif durations.open.any() and yearly and options.holds != "plain":
        raise options.error(
            durations,
            durations.open.argmax(),
            "the last duration is open, so its rates could be ultimate or stay level",
            "Label it `Ultimate` if they follow attained age. If not, drop the + and give "
            "`after: level`.",
        )
    spans, table = tabulate([ages, durations], values, options)
    if ultimate is None:
        return options.holds, grid_of(spans, table, options), None
    period = spans[1].ends[-1]
    ages_assumed = by == "entry age" and not ultimate.ages_known
    ultimate_spans, rates = tabulate(
        [ultimate.ages.shifted(period * ages_assumed)], ultimate.values, options
    )
    following = _values_at(ultimate_spans[0], rates, spans[0].starts + period)
    if ages_assumed:
        _check_ultimate_follows(spans[0], table[:, -1], following, period, options)
    if options.holds != "l":
        return (
            options.holds,
            grid_of(spans, table, options),
            grid_of(ultimate_spans, rates, options),
        )
    if not yearly or gaps(spans[1]).any() or gaps(ultimate_spans[0]).any() or len(rates) < 2:
        cause = "select numbers living must be given a year at a time"
        raise options.error(spans[0], 0, cause, "Add the missing rows.")
    options.notes.append("The probabilities are worked out from the numbers living.")
    select = _q_from_lives(np.column_stack([table, following]), spans[0], options)
    final = _q_from_lives(rates, ultimate_spans[0], options)
    options = replace(options, holds="q", steps="level", period=None)
    return "q", grid_of(spans, select, options), grid_of([ultimate_spans[0][:-1]], final, options)


def _each_year(durations: Spans, options: ReadOptions) -> tuple[Array, Array]:
    """Repeat each cell for every year up to the next duration, since the age at entry differs.

    Return the index of each repeated cell, and the years by which it is later.
    """
    starts, index = np.unique(durations.starts, return_inverse=True)
    widths = np.append(np.diff(starts), 1).astype(int)[index]
    is_level = options.steps == "level" or (options.steps is None and options.holds != "q")
    if (widths > 1).any() and (not is_level or options.holds == "l"):
        cause = "a table by attained age skips some durations"
        fix = "Add them" + (", or give `steps: level`." if options.holds != "l" else ".")
        raise options.error(durations, widths.argmax(), cause, fix)
    cells = np.repeat(np.arange(len(widths)), widths)
    return cells, np.arange(len(cells)) - (widths.cumsum() - widths)[cells]


def _values_at(axis: Spans, values: Array, ages: Array) -> Array:
    """Return the values at `ages`, with NaN where no span starts at that age."""
    row = np.minimum(np.searchsorted(axis.starts, ages - 1e-9), len(values) - 1)
    return np.where(np.abs(axis.starts[row] - ages) < 1e-9, values[row], np.nan)


def _check_ultimate_follows(
    ages: Spans, last: Array, following: Array, period: float, options: ReadOptions
) -> None:
    """Refuse ultimate rates that are mostly lower than the last select rates.

    Such rates are probably for the age x of their row, and not for x + `period`.
    """
    both = ~np.isnan(last + following)
    lighter = following[both] > last[both] if options.holds == "l" else following[both] < last[both]
    if options.holds != "plain" and 2 * lighter.sum() > both.sum():
        letter = {"force": "mu"}.get(options.holds, options.holds)
        raise options.error(
            ages,
            0,
            "it is not clear which age the ultimate rate in a row is for",
            f"Head its column `{letter}x+{period:g}` if it follows on from the row's select "
            f"rates, or `{letter}x` if it is for the row's own age.",
        )
    options.notes.append(
        f"The ultimate rate in the row for age x is taken to be for x + {period:g}."
    )


def _q_from_lives(lives: Array, ages: Spans, options: ReadOptions) -> Array:
    """Return q = 1 - l(x + 1) / l(x) along the last axis."""
    opening, closing = lives[..., :-1], lives[..., 1:]
    if (closing > opening).any():
        row = np.nonzero(closing > opening)[0][0]
        raise options.error(ages, row, "numbers living must fall, but do not", "Check `holds`.")
    with np.errstate(all="ignore"):
        return np.where(opening == 0, 1.0, 1 - closing / opening)
