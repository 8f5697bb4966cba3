"""From labelled cells to a grid: where each row starts and ends, and what a probability is for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place
from msm.rates.data import Axis, Grid, Holds, edges_from
from msm.tables.labels import UNITS, Label, unit_in
from msm.tables.page import MAX_CELLS

_NAMES = dict(zip(UNITS.values(), ("year", "quarter", "month", "week", "day"), strict=True))
_OLDEST, _LAST_YEAR = 200, 3000
_STEPS = "give `steps`: `level` or `interpolate` for yearly rates, `whole` for the probability"


@dataclass(frozen=True)
class Spans:
    """For each cell of a table, the years that its label covers on one axis, and its unit."""

    kind: Any
    starts: Array
    ends: Array
    units: Array
    open: Array
    lines: Array

    def __getitem__(self, chosen: Any) -> Spans:
        arrays = (self.starts, self.ends, self.units, self.open, self.lines)
        return Spans(self.kind, *(array[chosen] for array in arrays))

    def shifted(self, years: Any) -> Spans:
        return replace(self, starts=self.starts + years, ends=self.ends + years)


@dataclass(frozen=True)
class Reading:
    """How to read the values. `period` is the years that a probability is for, if a header says.

    `monthly` is the line of any title or note that speaks of counting in months or weeks.
    """

    file: str
    holds: Holds
    steps: str | None
    period: float | None
    notes: list[str]
    monthly: int | None

    def error(self, spans: Spans, k: Any, cause: str, fix: str) -> FileError:
        return FileError(cause, Place(self.file, int(spans.lines[k])), fix)


def spans_of(kind: str, labels: Sequence[Label], header: str, lines: Any, how: Reading) -> Spans:
    """Durations count from 0 if any is 0. Otherwise 1 is the first year, month or week."""
    unit = unit_in(header) if kind != "year" else None
    if (
        kind == "duration"
        and not (unit or labels[0].unit)
        and (how.monthly or (how.period or 1) < 1)
    ):
        fix = "Say which in the header, as in `Duration (months)` or `Duration (years)`."
        place = Place(how.file, how.monthly or int(np.min(lines)))
        raise FileError("it is not clear whether the durations are in years", place, fix)
    units = np.array([label.unit or unit or 1.0 for label in labels])
    first = np.array([label.start for label in labels])
    last = np.array([label.end or label.start for label in labels])
    # Ranges such as 0-1, 1-2 name the point where they stop, and 0-4, 5-9 the last year inside.
    ranged = last > first
    meets = ranged.any() and np.isin(last[ranged], first).any()
    spans = Spans(
        kind,
        first * units,
        (last + ~(ranged & meets)) * units,
        units,
        np.array([label.open for label in labels]),
        np.broadcast_to(lines, len(labels)),
    )
    if (odd := (first < 0) | (spans.starts > (_LAST_YEAR if kind == "year" else _OLDEST))).any():
        cause = f"{first[odd][0]:g} is not a possible {kind}"
        raise how.error(spans, odd.argmax(), cause, "Correct it, or name another column in `by`.")
    if kind != "duration" or not first.min() or (first % 1).any() or meets:
        return spans
    counted = any(label.nth for label in labels) or "policy" in header.lower()
    consecutive = not gaps(distinct(spans.shifted(-units))[0]).any()
    if how.holds == "l" or not (counted or (consecutive and (first.min() == 1 or units.min() < 1))):
        cause = "the durations do not start at 0, so it is not clear where each row begins"
        fix = "Start them at 0"
        fix += (
            "." if how.holds == "l" else ", or label them as `Year 1` or `Month 1` for the first."
        )
        raise how.error(spans, first.argmin(), cause, fix)
    name = _NAMES[units[spans.starts.argmin()]]
    how.notes.append(f"Durations count from 1: {name} 1 runs from duration 0.")
    return spans.shifted(-units)


def distinct(spans: Spans) -> tuple[Spans, Array]:
    """The different spans in order, and which of them each cell has."""
    _, first, index = np.unique(spans.starts.round(9), return_index=True, return_inverse=True)
    return spans[first], index


def gaps(spans: Spans) -> Array:
    """Which spans do not lead to the next. Where the unit changes, they may miss by days."""
    slack = np.where(np.diff(spans.units) != 0, UNITS["w"], 1e-9)
    return np.abs(spans.starts[1:] - spans.ends[:-1]) > slack


def tabulate(axes: Sequence[Spans], values: Array, how: Reading) -> tuple[list[Spans], Array]:
    """An array of the cells' `values`, without the blank rows and columns around it."""
    spans, indexes = zip(*map(distinct, axes), strict=True)
    shape = [len(axis.starts) for axis in spans]
    if np.prod(shape) > MAX_CELLS:
        raise how.error(axes[0], 0, f"the table spans over {MAX_CELLS:,} cells", "Check `by`.")
    flat = np.ravel_multi_index(indexes, shape)
    repeated = np.ones(len(flat), bool)
    repeated[np.unique(flat, return_index=True)[1]] = False
    if repeated.any():
        k = repeated.argmax()
        what = " at ".join(f"{axis.kind} {axis.starts[k]:.4g}" for axis in axes)
        cause = f"{what} is given twice: also on line {axes[0].lines[(flat == flat[k]).argmax()]}"
        raise how.error(axes[0], k, cause, "Keep one, or pick rows with `where`.")
    table = np.full(shape, np.nan)
    table.flat[flat] = values
    if np.isnan(table).all():
        raise how.error(axes[0], 0, "the table has no values", "Check `column`.")
    kept = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(~np.isnan(table)))
    return [axis[part] for axis, part in zip(spans, kept, strict=True)], table[kept]


def grid_of(spans: Sequence[Spans], table: Array, how: Reading) -> Grid:
    running = int(spans[-1].kind == "duration" and len(spans) == 2)
    axes = []
    if how.holds == "q" and how.steps is None:
        _require_even(spans[running], True, how)
        for axis in spans:
            _require_even(axis, False, how)
    for k, axis in enumerate(spans):
        edges = np.append(axis.starts, axis.ends[-1])
        if gaps(axis).any() and how.steps == "interpolate":
            edges, table = _interpolated(axis, table, k)
        elif gaps(axis).any() and np.isclose(axis.ends[-1] - axis.starts[-1], axis.units[-1]):
            edges = edges_from(axis.starts)
        axes.append(Axis(axis.kind, edges))
    along = spans[running]
    if running and np.ptp(along.units) and gaps(spans[0]).any() and not gaps(along).any():
        how = replace(how, steps=None)  # it was asked for to bridge the ages, not the durations
    period = _period(along, axes[running].edges, how) if how.holds == "q" else 1.0
    for k, axis in enumerate(spans):
        closed = how.holds == "q" and k == running and (table.take(-1, k) == 1).all()
        if axis.open[-1] and not closed and (how.holds != "l" or k != running):
            axes[k].edges[-1] = np.inf
    return Grid(tuple(axes), table, period)


def _require_even(axis: Spans, running: bool, how: Reading) -> None:
    if (gap := gaps(axis)).any():
        k = int(gap.argmax())
        cause = (
            f"the table goes from {axis.kind} {axis.starts[k]:.4g} to {axis.starts[k + 1]:.4g}, "
            f"not a {_NAMES[axis.units[k]]} at a time"
        )
        fix = f"{_STEPS} over each step" if running else "give `steps`: `level` or `interpolate`"
        raise how.error(axis, k + 1, cause, f"Add what is missing, or {fix}.")
    if not running or how.period is not None:
        return
    odd = ~np.isclose(axis.ends - axis.starts, axis.units if np.ptp(axis.units) else 1.0)
    if odd.any():
        cause = "it is not clear whether a rate is for a year, or for the time that its row covers"
        raise how.error(axis, odd.argmax(), cause, f"To say which, {_STEPS} over each step.")


def _period(axis: Spans, edges: Array, how: Reading) -> Any:
    if how.period is not None and (how.steps != "whole" or not np.ptp(axis.units)):
        whole = how.steps == "whole" and not np.allclose(np.diff(edges), how.period)
        if whole:
            cause = f"the header says that the rates are for a {_NAMES[how.period]}"
            raise how.error(axis, 0, cause, "Give `steps: level`, or change the header.")
        how.notes.append(f"Each probability is for a {_NAMES[how.period]}, as the header says.")
        return how.period
    if how.steps == "whole" or (how.steps is None and np.ptp(axis.units)):
        how.notes.append("Each probability is for the time that its row covers.")
        return np.diff(edges)
    return 1.0


def _interpolated(axis: Spans, table: Array, along: int) -> tuple[Array, Array]:
    steps = zip(axis.starts[:-1], axis.starts[1:], axis.units, strict=False)
    points = np.concatenate(
        [*(np.arange(a, b - 1e-9, unit) for a, b, unit in steps), axis.starts[-1:]]
    )
    filled = np.apply_along_axis(lambda line: np.interp(points, axis.starts, line), along, table)
    return np.append(points, axis.ends[-1]), filled
