"""Arrange labelled cells in a grid, working out the interval that each row and column covers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place, warn
from msm.rates.data import Axis, Grid, Holds, edges_from
from msm.tables.headings import is_count, is_fixed_term, is_ordinal
from msm.tables.labels import UNITS, Label, unit_in
from msm.tables.page import MAX_CELLS

_UNIT_NAMES = dict(zip(UNITS.values(), ("year", "quarter", "month", "week", "day"), strict=True))
_MAX_AGE, _MAX_YEAR = 200, 3000
_STEPS_FIX = "give `steps`: `level` or `interpolate` for yearly rates, `whole` for the probability"


@dataclass(frozen=True)
class Spans:
    """The interval that each cell's label covers on one axis.

    Every array has shape (cells,). `starts`, `ends` and `units` are in years, `open` marks a label
    such as `110+`, `below` one such as `<= 20`, and `lines` are line numbers in the file.
    """

    kind: Any
    starts: Array
    ends: Array
    units: Array
    open: Array
    below: Array
    lines: Array

    def __getitem__(self, chosen: Any) -> Spans:
        arrays = (self.starts, self.ends, self.units, self.open, self.below, self.lines)
        return Spans(self.kind, *(array[chosen] for array in arrays))

    def shifted(self, years: Any) -> Spans:
        """Return the spans moved later by `years`."""
        return replace(self, starts=self.starts + years, ends=self.ends + years)


@dataclass(frozen=True)
class ReadOptions:
    """How to interpret a table's values, and the notes made while reading them.

    `period` is the number of years that a probability covers, if a header states it. `monthly_line`
    is the line of a title or note that mentions counting in months or weeks.
    """

    file: str
    holds: Holds
    steps: str | None
    period: float | None
    notes: list[str]
    monthly_line: int | None
    after: str | None = None

    def error(self, spans: Spans, k: Any, cause: str, fix: str) -> FileError:
        """Return an error located at the line of span `k`."""
        return FileError(cause, Place(self.file, int(spans.lines[k])), fix)


def spans_of(
    kind: str, labels: Sequence[Label], header: str, lines: Any, options: ReadOptions
) -> Spans:
    """Convert the labels of one axis to intervals in years.

    Durations count from 0 if any label is 0. Otherwise 1 is the first year, month or week.
    """
    unit = unit_in(header) if kind not in ("year", "cohort") else None
    if (
        kind == "duration"
        and not (unit or labels[0].unit)
        and (options.monthly_line or (options.period or 1) < 1)
    ):
        fix = "Say which in the header, as in `Duration (months)` or `Duration (years)`."
        place = Place(options.file, options.monthly_line or int(np.min(lines)))
        raise FileError("it is not clear whether the durations are in years", place, fix)
    units = np.array([label.unit or unit or 1.0 for label in labels])
    covered = {label.end or label.start for label in labels if not label.over}
    first = np.array([x.start + (x.over and x.start in covered) for x in labels], float)
    last = np.maximum([label.end or label.start for label in labels], first)
    # Ranges such as 0-1, 1-2 exclude their end, whereas 0-4, 5-9 include it.
    is_range = last > first
    end_exclusive = is_range.any() and np.isin(last[is_range], first).any()
    # A key such as a rate of interest steps by less than 1.
    step = min(np.diff(np.unique(first)).min(initial=1), 1) if kind == "key" else 1
    spans = Spans(
        kind,
        first * units,
        (last + step * ~(is_range & end_exclusive)) * units,
        units,
        np.array([label.open for label in labels]),
        np.array([label.below for label in labels]),
        np.broadcast_to(lines, len(labels)),
    )
    limit = _MAX_YEAR if kind in ("year", "cohort") else _MAX_AGE
    if kind != "key" and (invalid := (first < 0) | (spans.starts > limit)).any():
        cause = f"{first[invalid][0]:g} is not a possible {kind}"
        raise options.error(
            spans, invalid.argmax(), cause, "Correct it, or name another column in `by`."
        )
    if kind != "duration" or not first.min() or (first % 1).any() or end_exclusive:
        return spans
    ordinal = any(label.ordinal for label in labels) or is_ordinal(header)
    if not ordinal and (is_count(header) or spans.below.any()):
        return spans
    consecutive = not gaps(unique_spans(spans.shifted(-units))[0]).any()
    from_one = first.min() == 1 or (consecutive and units.min() < 1)
    ordinal |= "policy" in header.lower() and not is_fixed_term(header)
    if options.holds == "plain" and not (ordinal or from_one):
        options.notes.append(f"Durations are as written: the first row starts at {first.min():g}.")
        return spans
    term_fix = "If it is not the time since entry, give `holds: plain` to read it as written."
    if options.holds == "l" or not (ordinal or from_one):
        cause = "the durations do not start at 0, so it is not clear where each row begins"
        fix = "Head them `Completed years` if 0 would be the first year"
        fix += "." if options.holds == "l" else f", or `Policy year` if 1 would. {term_fix}"
        fix = fix.replace("year", _UNIT_NAMES[units.min()])
        raise options.error(spans, first.argmin(), cause, fix)
    if is_fixed_term(header):
        cause = f"'{header.strip()}' is read as the time since entry, with 1 for the first year"
        warn(cause, Place(options.file, int(np.min(lines))), term_fix)
    name = _UNIT_NAMES[units[spans.starts.argmin()]]
    options.notes.append(f"Durations count from 1: {name} 1 runs from duration 0.")
    return spans.shifted(-units)


def unique_spans(spans: Spans) -> tuple[Spans, Array]:
    """Return the distinct spans in order, and each cell's index into them."""
    _, first, index = np.unique(spans.starts.round(9), return_index=True, return_inverse=True)
    return spans[first], index


def gaps(spans: Spans) -> Array:
    """Mark the spans that do not end where the next starts; shape (spans - 1,).

    Where the unit changes, a mismatch of up to a week is allowed.
    """
    tolerance = np.where(np.diff(spans.units) != 0, UNITS["w"], 1e-9)
    return np.abs(spans.starts[1:] - spans.ends[:-1]) > tolerance


def tabulate(
    axes: Sequence[Spans], values: Array, options: ReadOptions
) -> tuple[list[Spans], Array]:
    """Arrange `values`, shape (cells,), in an array with one dimension for each axis.

    Blank rows and columns at the edges are dropped. Return the axes' spans and the array.
    """
    spans, indexes = zip(*map(unique_spans, axes), strict=True)
    shape = [len(axis.starts) for axis in spans]
    if np.prod(shape) > MAX_CELLS:
        raise options.error(axes[0], 0, f"the table spans over {MAX_CELLS:,} cells", "Check `by`.")
    flat = np.ravel_multi_index(indexes, shape)
    repeated = np.ones(len(flat), bool)
    repeated[np.unique(flat, return_index=True)[1]] = False
    if repeated.any():
        k = repeated.argmax()
        what = " at ".join(f"{axis.kind} {axis.starts[k]:.4g}" for axis in axes)
        cause = f"{what} is given twice: also on line {axes[0].lines[(flat == flat[k]).argmax()]}"
        raise options.error(axes[0], k, cause, "Keep one, or pick rows with `where`.")
    table = np.full(shape, np.nan)
    table.flat[flat] = values
    if np.isnan(table).all():
        raise options.error(axes[0], 0, "the table has no values", "Check `column`.")
    kept = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(~np.isnan(table)))
    return [axis[part] for axis, part in zip(spans, kept, strict=True)], table[kept]


def grid_of(spans: Sequence[Spans], table: Array, options: ReadOptions) -> Grid:
    """Build the grid for a tabulated array, bridging any gaps as `options.steps` says."""
    running = int(spans[-1].kind == "duration" and len(spans) == 2)
    axes = []
    if options.holds == "q" and options.steps is None:
        _require_even(spans[running], True, options)
        for axis in spans:
            _require_even(axis, False, options)
    for k, axis in enumerate(spans):
        edges = np.append(axis.starts, axis.ends[-1])
        if gaps(axis).any() and options.steps == "interpolate":
            edges, table = _interpolated(axis, table, k)
        elif gaps(axis).any() and np.isclose(axis.ends[-1] - axis.starts[-1], axis.units[-1]):
            edges = edges_from(axis.starts)
        if axis.below[0] and options.holds != "l":
            edges[0] = min(edges[0], 0)
        axes.append(Axis(axis.kind, edges))
    along = spans[running]
    if running and np.ptp(along.units) and gaps(spans[0]).any() and not gaps(along).any():
        options = replace(options, steps=None)  # `steps` was given for the ages only
    period = _period(along, axes[running].edges, options) if options.holds == "q" else 1.0
    for k, axis in enumerate(spans):
        closed = options.holds == "q" and k == running and (table.take(-1, k) == 1).all()
        if axis.open[-1] and not closed and (options.holds != "l" or k != running):
            axes[k].edges[-1] = np.inf
    return Grid(tuple(axes), table, period)


def _require_even(axis: Spans, is_running: bool, options: ReadOptions) -> None:
    """Refuse an axis that has gaps, or along which the period of a probability is unclear."""
    if (gap := gaps(axis)).any():
        k = int(gap.argmax())
        cause = (
            f"the table goes from {axis.kind} {axis.starts[k]:.4g} to {axis.starts[k + 1]:.4g}, "
            f"not a {_UNIT_NAMES[axis.units[k]]} at a time"
        )
        fix = (
            f"{_STEPS_FIX} over each step"
            if is_running
            else "give `steps`: `level` or `interpolate`"
        )
        raise options.error(axis, k + 1, cause, f"Add what is missing, or {fix}.")
    if not is_running or options.period is not None:
        return
    ambiguous = ~np.isclose(axis.ends - axis.starts, axis.units if np.ptp(axis.units) else 1.0)
    if ambiguous.any():
        cause = "it is not clear whether a rate is for a year, or for the time that its row covers"
        raise options.error(
            axis, ambiguous.argmax(), cause, f"To say which, {_STEPS_FIX} over each step."
        )


def _period(axis: Spans, edges: Array, options: ReadOptions) -> Any:
    """Return the years that a probability covers: one number, or one for each span."""
    if options.period is not None and (options.steps != "whole" or not np.ptp(axis.units)):
        whole = options.steps == "whole" and not np.allclose(np.diff(edges), options.period)
        if whole:
            cause = f"the header says that the rates are for a {_UNIT_NAMES[options.period]}"
            raise options.error(axis, 0, cause, "Give `steps: level`, or change the header.")
        options.notes.append(
            f"Each probability is for a {_UNIT_NAMES[options.period]}, as the header says."
        )
        return options.period
    if options.steps == "whole" or (options.steps is None and np.ptp(axis.units)):
        options.notes.append("Each probability is for the time that its row covers.")
        return np.diff(edges)
    return 1.0


def _interpolated(axis: Spans, table: Array, along: int) -> tuple[Array, Array]:
    """Fill the gaps in an axis linearly, and return its new edges and the filled table."""
    steps = zip(axis.starts[:-1], axis.starts[1:], axis.units, strict=False)
    if np.ptp(axis.starts) / axis.units.min() * table.size / len(axis.starts) > MAX_CELLS:
        cause = f"interpolating {axis.kind} would give over {MAX_CELLS:,} cells"
        raise FileError(cause, fix="Give the key in larger units, such as thousands.")
    points = np.concatenate(
        [*(np.arange(a, b - 1e-9, unit) for a, b, unit in steps), axis.starts[-1:]]
    )
    filled = np.apply_along_axis(lambda line: np.interp(points, axis.starts, line), along, table)
    return np.append(points, axis.ends[-1]), filled
