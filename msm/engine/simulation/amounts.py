"""The present value of what lives are paid: during a stay, and on a move."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.dates import all_between, payment_dates, reading_shift
from msm.engine.cashflows.flow import within_stay, within_window
from msm.engine.coefficients import lump_sum
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.memory import Stream
from msm.engine.simulation.running_totals import Running
from msm.engine.simulation.tabulate import sums_on_dates
from msm.engine.simulation.time_span import Era, Lines
from msm.errors import MsmError
from msm.numerics.step_control import ASIDE, INSTANT

_MARGIN = 1e-8  # years
_MAX_SCALE = 1e5  # past this, a difference of two running totals has lost too many digits


class Amounts:
    """`struck` is when each policy starts: after any payment in arrears, unless that is issue."""

    def __init__(self, era: Era, struck: Array) -> None:
        self.era, self.struck = era, struck

    def in_stay(self, stream: Stream, state: int, lives: Lives, who: Array, left: Array) -> Array:
        """The lives at positions `who` leave at the times `left`; the rest see the era out."""
        era, make = self.era, partial(self._running, stream, state)
        own_line = stream.flow.reads_duration or np.max(lives.scale) > _MAX_SCALE
        if lives.fresh or not own_line:
            table = era.table(make, (stream, era.system.interest[state].expr))
            start = pick(era.start, lives.policy_index)
            x = left - pick(start, who)
            held = None if lives.fresh else np.maximum(lives.time - start, 0.0)
            value, walls = _between(table, lives.policy_index, len(lives), held, who, x)
            faults = None if walls is None else walls + start
        else:
            value, faults = np.zeros(len(lives)), np.full(len(lives), np.inf)
            end, leaves = (
                value + pick(era.end, lives.policy_index),
                np.zeros(len(lives), dtype=bool),
            )
            end[who], leaves[who] = left, True
            paid, stop = self._payable(stream, lives, end)
            for part, lines in era.stays(lives.take(paid), stream.clock, stop):
                k = paid[part]
                own = np.flatnonzero(leaves[k])
                x = (end[k] - lines.start)[own]
                value[k], walls = _between(make(lines), np.arange(len(k)), len(k), None, own, x)
                faults[k] = np.inf if walls is None else walls + lines.start
        if stream.marks:
            value *= stream.payees(lives)
        if faults is not None and len(
            k := np.flatnonzero(np.isfinite(faults) & stream.payees(lives))
        ):
            time = faults[k[0]] + (
                -2 * ASIDE if stream.flow.in_arrears and stream.flow.dated else ASIDE
            )
            raise self._fault(stream, state, lives, k[0], time)
        return _scaled(value, lives.scale)

    def _payable(self, stream: Stream, lives: Lives, end: Array) -> tuple[Array, Array]:
        """The lives that may be paid before `end`, and how far each need be followed."""
        if stream.flow.reads_duration:
            closes = lives.entered[stream.clock] + pick(stream.lasts, lives.policy_index)
            end = np.minimum(
                end, np.maximum(closes, pick(stream.until, lives.policy_index)) + _MARGIN
            )
        paid = np.flatnonzero(stream.payees(lives) & (end >= lives.time - INSTANT))
        return paid, np.maximum(end, lives.time)[paid]

    def _running(self, stream: Stream, state: int, lines: Lines) -> Running:
        era, flow = self.era, stream.flow
        if not flow.dated:
            size = within_window(flow, flow.size.expr)

            def rate(line: Array, x: Array) -> Array:
                factor = era.discount(state, lines.policy_index[line], lines.start[line] + x)
                return _times(lines.values([size], line, x)[0], factor)

            return era.integral(lines, rate, [size, era.system.interest[state].expr])
        due = all_between(payment_dates(lines.batch, flow), lines.start, lines.end)
        dates = np.where(np.isfinite(due), due, lines.start)
        read = lines.batch.reader(within_stay(flow, flow.size.expr))
        sizes = read(dates, reading_shift(flow, dates)) if len(dates) else dates
        sizes = _times(sizes, era.discount(state, lines.policy_index, dates))
        if flow.in_arrears:
            struck = self.struck[lines.policy_index]
            sizes[(dates < struck + INSTANT) & (struck > INSTANT)] = 0.0
        return sums_on_dates(due - lines.start, sizes * flow.instalment)

    def on_move(self, stream: Stream, edge: int, lives: Lives, on_date: bool) -> Array:
        """For lives that take an edge at their `time`, and have yet to reset their clocks."""
        era, time = self.era, lives.time
        size, state = lump_sum(era.system, stream.flow, edge, True), era.system.edges[edge].source
        entered = lives.entered[stream.clock] if len(lives.entered) else 0.0
        batch = era.of(lives.policy_index, entered, len(lives))
        if on_date:
            value = batch.reader(size)(time, -ASIDE)
        else:
            held = time - entered if "duration" in size.variables else 0.0
            value = batch.program([size])(t=time, duration=held)[0]
        if stream.marks:
            value = np.where(stream.payees(lives), value, 0.0)
        value = _times(value, era.discount(state, lives.policy_index, time))
        if not np.isfinite(value.sum()):
            k = int(np.argmin(np.isfinite(value)))
            raise self._fault(stream, state, lives, k, time[k] - ASIDE * on_date)
        return _scaled(value, lives.scale)

    def _fault(self, stream: Stream, state: int, lives: Lives, k: int, time: float) -> MsmError:
        era, interest = self.era, self.era.system.interest[state]
        fit = np.isfinite(era.batch.value_at(interest.expr, int(pick(lives.policy_index, k)), time))
        what = stream.flow.size if fit else interest
        return era.fault(what, "is not finite", lives, k, time, stream.clock)


def _between(
    table: Running, line: Any, count: int, held: Array | None, who: Array, x: Array
) -> tuple[Array, Array | None]:
    """The totals from `held` to the end, or to x for the lives `who`; and any wall that is met."""
    value = np.full(count, pick(table.total, line))
    value[who] = table.at(pick(line, who), x)
    if held is not None:
        value -= table.at(line, held)
    if (walls := table.wall(line, np.zeros(np.size(line)) if held is None else held)) is not None:
        walls = walls + np.zeros(count)
        walls[who] = np.where(
            walls[who] < x - _MARGIN * bool(len(table.powers)), walls[who], np.inf
        )
    return value, walls


def _times(size: Any, factor: Array) -> Array:
    """Nothing is worth nothing, even where the interest has no value."""
    with np.errstate(all="ignore"):
        value = size * factor
        return value if np.isfinite(value.sum()) else np.where(size == 0, 0.0, value)


def _scaled(value: Array, scale: Any) -> Array:
    return value * scale if np.ndim(scale) else value
