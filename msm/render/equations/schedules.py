"""Describe sets of dates in words, such as `at t = 0, 1, 2, ... with t < term`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from msm.formula.parse import as_formula
from msm.formula.syntax import Formula
from msm.model.quantities import Quantity
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import ZERO, Phrase, T, operation


def regular_dates(
    start: Formula | None,
    first: int,
    frequency: int,
    bounds: Iterable[Formula | None] = (),
    clock: Formula = T,
) -> Phrase:
    """Describe the dates start + k / frequency, from k = `first`, at which the `bounds` hold."""
    return _dates_phrase(
        [*(offset_date(start, first + k, frequency) for k in range(3)), "..."], bounds, clock
    )


def listed_dates(
    dates: Sequence[Quantity],
    bounds: Iterable[Formula | None],
    display: FormulaDisplay,
    clock: Formula = T,
) -> Phrase:
    """Describe those of the given dates at which the `bounds` hold, and note any repeats."""
    phrase = _dates_phrase([*map(display, dates)], bounds, clock)
    times = [
        round(when, 9) for date in dates if (when := display.level_value(date.expr)) is not None
    ]
    repeats = len(set(times)) < len(times)
    return (*phrase, " (a repeated date counts each time)") if repeats else phrase


def offset_date(start: Formula | None, k: int, frequency: int) -> Formula:
    """Return the formula start + k / frequency. With no `start`, k must not be negative."""
    if k == 0:
        return start or ZERO
    years, rest = divmod(abs(k), frequency)
    offset = operation("/", abs(k), frequency) if rest else as_formula(years)
    return operation("+" if k > 0 else "-", start, offset) if start else offset


def _dates_phrase(
    dates: list[Formula | str], bounds: Iterable[Formula | None], clock: Formula
) -> Phrase:
    phrase: list[Formula | str] = ["at ", clock, " = ", dates[0]]
    for date in dates[1:]:
        phrase += [", ", date]
    for k, bound in enumerate(filter(None, bounds)):
        phrase += [" and " if k else " with ", bound]
    return tuple(phrase)
