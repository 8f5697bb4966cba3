"""The dates on which something falls due, for each policy of a batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm.engine.batch import Batch
from msm.engine.stepper import ASIDE, INSTANT
from msm.engine.system import Flow
from msm.formula.term import Array


class Regular:
    """The dates origin + k / frequency, for k from `first` up to but not including `stop`."""

    def __init__(self, origin: Any, frequency: float, first: Any = 0, stop: Any = np.inf) -> None:
        self.origin, self.frequency, self.first = origin, frequency, first
        self.stop = np.maximum(stop, first)

    def index(self, time: Array) -> Array:
        """The index of the first date that is not before `time`."""
        index = np.ceil((time - INSTANT - self.origin) * self.frequency)
        return np.minimum(np.maximum(index, self.first), self.stop)

    def date(self, index: Array) -> Array:
        return self.origin + index / self.frequency


class Listed:
    """Dates (count, policies). An infinite one never falls due."""

    def __init__(self, dates: Array) -> None:
        self.dates = np.sort(dates, axis=0)

    def index(self, time: Array) -> Array:
        return (self.dates < time[..., None, :] - INSTANT).sum(axis=-2)

    def date(self, index: Array) -> Array:
        index = np.minimum(index, len(self.dates) - 1).astype(int)
        dates = np.take_along_axis(self.dates, index, axis=0)
        return np.where(np.isfinite(dates), dates, 0.0)


Dates = Regular | Listed


def spread(dates: Dates, low: Array, high: Array) -> tuple[Array, Array]:
    """The dates with indices from `low` up to `high`, as (count, policies), and which are real."""
    index = low + np.arange(int((high - low).max()))[:, None]
    return dates.date(index), index < high


def all_between(dates: Dates, start: Array, end: Array) -> Array:
    """The dates from `start` to `end`, padded with infinity."""
    times, real = spread(dates, dates.index(start), dates.index(end + ASIDE))
    return np.where(real, times, np.inf)


def count_at(dates: Dates, time: Array) -> Array:
    """How many of the dates fall at `time`."""
    return dates.index(time + ASIDE) - dates.index(time)


def window(batch: Batch, flow: Flow) -> tuple[Array, Array]:
    """When a flow's window opens and closes."""
    start = batch.number(flow.start) if flow.start else batch.full(0.0)
    return start, batch.number(flow.end) if flow.end else batch.full(np.inf)


def payment_dates(batch: Batch, flow: Flow) -> Dates:
    """In advance: start <= date < end. In arrears: start < date <= end."""
    start, end = window(batch, flow)
    end = np.minimum(end, batch.term)
    length = np.where(np.isfinite(end), end - start, 0.0)
    if flow.whole_years and len(rows := np.flatnonzero(np.abs(length - length.round()) > INSTANT)):
        problem = f"runs for {length[rows[0]]:.6g} years, but an approximation needs whole years"
        raise batch.fault(
            flow.size, problem, rows, fix="Remove `approximation` to value it exactly."
        )
    if flow.frequency:
        late = flow.in_arrears
        stop = np.ceil((end - start + (INSTANT if late else -INSTANT)) * flow.frequency)
        return Regular(start, flow.frequency, int(late), stop)
    dates = np.array([batch.number(date) for date in flow.at])
    shifted = dates + np.where(flow.in_arrears & (dates > INSTANT), -INSTANT, INSTANT)
    return Listed(np.where((shifted > start) & (shifted < end), dates, np.inf))


def reading_shift(flow: Flow, dates: Array) -> Any:
    """The side of its date on which a payment's formula is read. At issue, all are in advance."""
    return np.where(dates > INSTANT, -ASIDE, ASIDE) if flow.in_arrears else ASIDE


def last_moment(batch: Batch, flow: Flow) -> Array:
    """A time after which the flow pays nothing."""
    end = window(batch, flow)[1]
    if flow.at:
        latest = np.max([batch.number(date) for date in flow.at], axis=0)
        return np.minimum(end, latest + 1)
    return end
