"""The dates on which payments and moves fall due, for each policy of a batch."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Clock, Schedule
from msm.engine.system import System
from msm.formula.expr import Expr, apply, constant, substitute, variable
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


class RegularDates:
    """The dates origin + k / frequency, for k from `first` up to but not including `stop`."""

    def __init__(self, origin: Any, frequency: float, first: Any = 0, stop: Any = np.inf) -> None:
        self.origin, self.frequency, self.first = origin, frequency, first
        self.stop = np.maximum(stop, first)

    def index(self, time: Array) -> Array:
        """Return the index of the first date that is not before `time`."""
        index = np.ceil((time - INSTANT - self.origin) * self.frequency)
        return np.minimum(np.maximum(index, self.first), self.stop)

    def date(self, index: Array) -> Array:
        """Return the date at each index."""
        return self.origin + index / self.frequency

    def select(self, policy_indices: Array) -> RegularDates:
        """Return the dates of the policies at these indices."""
        origin, first, stop = (
            x[policy_indices] if np.ndim(x) else x for x in (self.origin, self.first, self.stop)
        )
        return RegularDates(origin, self.frequency, first, stop)


class ListedDates:
    """Explicit dates (count, policies). An infinite one never falls due."""

    def __init__(self, dates: Array) -> None:
        self.dates = np.sort(dates, axis=0)

    def index(self, time: Array) -> Array:
        """Return the index of the first date that is not before `time`."""
        return (self.dates < time[..., None, :] - INSTANT).sum(axis=-2)

    def date(self, index: Array) -> Array:
        """Return the date at each index, with 0 in place of an infinite one."""
        index = np.minimum(index, len(self.dates) - 1).astype(int)
        dates = np.take_along_axis(self.dates, index, axis=0)
        return np.where(np.isfinite(dates), dates, 0.0)

    def select(self, policy_indices: Array) -> ListedDates:
        """Return the dates of the policies at these indices."""
        return self if self.dates.shape[1] == 1 else ListedDates(self.dates[:, policy_indices])


Dates = RegularDates | ListedDates


def dates_by_index(dates: Dates, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the dates (count, policies) with `low` <= index < `high`, and which are real."""
    index = low + np.arange(int((high - low).max()))[:, None]
    return dates.date(index), index < high


def all_between(dates: Dates, start: Array, end: Array) -> Array:
    """Return the dates (count, policies) from `start` to `end`, padded with infinity."""
    times, real = dates_by_index(dates, dates.index(start), dates.index(end + SIDE_OFFSET))
    return np.where(real, times, np.inf)


def count_at(dates: Dates, time: Array) -> Array:
    """Return how many of the dates fall at `time`."""
    return dates.index(time + SIDE_OFFSET) - dates.index(time)


def window(batch: Batch, flow: Flow, clock: Clock = "t") -> tuple[Array, Array]:
    """Return when a flow's window on one clock opens and closes, for each policy."""
    bounds = flow.window(clock)
    opens = batch.value_at_issue(bounds.opens) if bounds.opens else batch.full(0.0)
    return opens, batch.value_at_issue(bounds.closes) if bounds.closes else batch.full(np.inf)


def check_bounds(batch: Batch, flow: Flow) -> None:
    """Raise a ModelError for a bound unknown at issue, or for a negative duration or length."""
    for each in (*flow.windows, *flow.guarantee):
        for bound in filter(None, (each.opens, each.end, each.length)):
            rows = np.flatnonzero(batch.value_at_issue(bound) < 0)
            if len(rows) and (each.clock == "duration" or bound is each.length):
                raise batch.formula_error(bound, "is negative", rows)


def schedule_dates(batch: Batch, schedule: Schedule, entered: Any = 0.0) -> Dates:
    """Return the dates of a schedule whose clock starts at `entered`, whatever the windows."""
    if schedule.frequency:
        origin = batch.value_at_issue(schedule.origin) if schedule.origin else 0.0
        return RegularDates(
            batch.full(entered + origin), schedule.frequency, int(schedule.in_arrears)
        )
    return ListedDates(entered + np.array([batch.value_at_issue(date) for date in schedule.at]))


def payment_dates(batch: Batch, flow: Flow) -> Dates:
    """Return a flow's dates: start <= date < end in advance, and start < date <= end in arrears."""
    schedule, (start, end) = flow.schedule, window(batch, flow)
    assert schedule is not None
    end = np.minimum(end, batch.term)
    length = np.where(np.isfinite(end), end - start, 0.0)
    if flow.whole_years and len(rows := np.flatnonzero(np.abs(length - length.round()) > INSTANT)):
        problem = f"runs for {length[rows[0]]:.6g} years, but an approximation needs whole years"
        raise batch.formula_error(
            flow.size, problem, rows, fix="Remove `approximation` to value it exactly."
        )
    in_arrears = flow.in_arrears
    from_entry = (
        schedule_dates(batch, schedule, batch.fields[ENTRY_TIME]) if flow.from_entry else None
    )
    if isinstance(from_entry, RegularDates):
        first, stop = (from_entry.index(edge + SIDE_OFFSET * in_arrears) for edge in (start, end))
        return RegularDates(from_entry.origin, from_entry.frequency, first, stop)
    if schedule.frequency:
        stop = np.ceil((end - start + (INSTANT if in_arrears else -INSTANT)) * schedule.frequency)
        return RegularDates(start, schedule.frequency, int(in_arrears), stop)
    dates = (
        from_entry.dates
        if from_entry
        else np.array([batch.value_at_issue(date) for date in schedule.at])
    )
    shifted = dates + np.where(flow.in_arrears & (dates > INSTANT), -INSTANT, INSTANT)
    return ListedDates(np.where((shifted > start) & (shifted < end), dates, np.inf))


def evaluation_shift(flow: Flow, dates: Array) -> Any:
    """Return the shift from each date at which a payment's formula is evaluated.

    It is negative in arrears, except at issue, where every payment is in advance.
    """
    return np.where(dates > INSTANT, -SIDE_OFFSET, SIDE_OFFSET) if flow.in_arrears else SIDE_OFFSET


def payment_horizon(batch: Batch, flow: Flow) -> Array:
    """Return a time (policies,) after which the flow pays nothing."""
    end = window(batch, flow)[1]
    if flow.schedule and flow.schedule.at and not flow.from_entry:
        latest = np.max([batch.value_at_issue(date) for date in flow.schedule.at], axis=0)
        return np.minimum(end, latest + 1)
    return end


def date_step_exprs(system: System, flows: Iterable[Flow]) -> list[Expr]:
    """Return formulas that step on each date since issue on which a payment or a move is due."""
    schedules = [move.schedule for edge in system.edges for move in edge.exact_moves]
    schedules += [flow.schedule for flow in flows if flow.schedule]
    steps = [step for each in schedules if not each.from_entry for step in _steps_on(each)]
    return list(dict.fromkeys(steps))


def duration_step_exprs(flow: Flow) -> list[Expr]:
    """Return formulas that step at each duration at which a flow starts, stops or falls due."""
    windows = [each for each in (*flow.windows, *flow.guarantee) if each.clock == "duration"]
    bounds = [bound for each in windows for bound in (each.opens, each.closes) if bound]
    steps = [apply(">", variable("duration"), bound.expr) for bound in bounds]
    dates = _steps_on(flow.schedule) if flow.schedule and flow.from_entry else []
    if (closes := flow.window("duration").closes) and not flow.guarantee:
        paying = apply("min", variable("duration"), closes.expr)
        dates = [substitute(step, "duration", paying) for step in dates]
    return steps + dates


def _steps_on(schedule: Schedule) -> list[Expr]:
    clock = variable(schedule.clock)
    if not schedule.frequency:
        return [apply(">", clock, date.expr) for date in schedule.at]
    since = apply("-", clock, schedule.origin.expr) if schedule.origin else clock
    return [apply("floor", apply("*", since, constant(schedule.frequency)))]
