"""The dates on which something falls due, for each policy of a batch."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTERED, Batch
from msm.engine.system import ExactTimeMove, Flow, System
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable
from msm.numerics.step_control import ASIDE, INSTANT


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

    def select(self, policy_indices: Array) -> Regular:
        origin, first, stop = (
            x[policy_indices] if np.ndim(x) else x for x in (self.origin, self.first, self.stop)
        )
        return Regular(origin, self.frequency, first, stop)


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

    def select(self, policy_indices: Array) -> Listed:
        return self if self.dates.shape[1] == 1 else Listed(self.dates[:, policy_indices])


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


def check_bounds(batch: Batch, flow: Flow) -> None:
    """Each must be known at issue, and a length of time cannot be negative."""
    for bound in filter(None, (flow.start, flow.end, flow.entered_by)):
        batch.number(bound)
    for length in filter(None, (flow.waiting, flow.limit, flow.guaranteed)):
        if len(rows := np.flatnonzero(batch.number(length) < 0)):
            raise batch.fault(length, "is negative", rows)


def stay_dates(batch: Batch, flow: Flow, entered: Any = 0.0) -> Dates:
    """The dates of a flow that counts them from entry to its state, whatever its window."""
    if flow.frequency:
        waiting = batch.number(flow.waiting) if flow.waiting else 0.0
        return Regular(batch.full(entered + waiting), flow.frequency, int(flow.in_arrears))
    return Listed(entered + np.array([batch.number(date) for date in flow.at]))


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
    late = flow.in_arrears
    own = stay_dates(batch, flow, batch.fields[ENTERED]) if flow.from_entry else None
    if isinstance(own, Regular):
        first, stop = (own.index(edge + ASIDE * late) for edge in (start, end))
        return Regular(own.origin, own.frequency, first, stop)
    if flow.frequency:
        stop = np.ceil((end - start + (INSTANT if late else -INSTANT)) * flow.frequency)
        return Regular(start, flow.frequency, int(late), stop)
    dates = own.dates if own else np.array([batch.number(date) for date in flow.at])
    shifted = dates + np.where(flow.in_arrears & (dates > INSTANT), -INSTANT, INSTANT)
    return Listed(np.where((shifted > start) & (shifted < end), dates, np.inf))


def reading_shift(flow: Flow, dates: Array) -> Any:
    """The side of its date on which a payment's formula is read. At issue, all are in advance."""
    return np.where(dates > INSTANT, -ASIDE, ASIDE) if flow.in_arrears else ASIDE


def last_moment(batch: Batch, flow: Flow) -> Array:
    """A time after which the flow pays nothing."""
    end = window(batch, flow)[1]
    if flow.at and not flow.from_entry:
        latest = np.max([batch.number(date) for date in flow.at], axis=0)
        return np.minimum(end, latest + 1)
    return end


def date_terms(system: System, flows: Iterable[Flow]) -> list[Expr]:
    """Formulas that step on each date since issue on which a payment or a move is due."""
    every: list[ExactTimeMove | Flow] = [
        chance for edge in system.edges for chance in edge.exact_moves
    ]
    every += flows
    time, terms = variable("t"), []
    for dated in every:
        if dated.frequency and not dated.from_entry:
            start = getattr(dated, "start", None)
            since = apply("-", time, start.expr) if start else time
            terms.append(apply("floor", apply("*", since, constant(dated.frequency))))
        terms += [apply(">", time, date.expr) for date in dated.at if not dated.from_entry]
    return list(dict.fromkeys(terms))


def stay_terms(flow: Flow) -> list[Expr]:
    """Formulas that step at each duration at which a flow starts, stops or falls due."""
    opens = [flow.waiting.expr] if flow.waiting else []
    since = apply("-", variable("duration"), total(opens))
    ends = [since] * len(opens) + [
        apply("-", since, x.expr) for x in (flow.limit, flow.guaranteed) if x
    ]
    if flow.from_entry:
        ends += [apply("-", variable("duration"), date.expr) for date in flow.at]
    terms = [apply(">", end, ZERO) for end in ends]
    if flow.from_entry and flow.frequency:
        terms.append(apply("floor", apply("*", since, constant(flow.frequency))))
    return terms
