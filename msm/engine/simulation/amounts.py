"""Present values of the payments to simulated lives, during a stay in a state and on a move.

A stream is the part of a cash flow that is paid to lives with a given past. Its discounted payments
are accumulated along a line of a Lexis diagram, and a stay is worth the rise in that running total.
A policy's lives share one line where they can; otherwise each life has its own.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.due_dates import all_between, evaluation_shift, payment_dates
from msm.engine.cashflows.flow import within_sojourn_windows, within_window
from msm.engine.coefficients import lump_sum
from msm.engine.simulation.growth import Growth
from msm.engine.simulation.history import Stream
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.running_totals import RunningTotal
from msm.engine.simulation.tabulate import sums_on_dates
from msm.engine.simulation.time_span import LifeLines, TimeSpan
from msm.errors import MsmError
from msm.formula.expr import Expr
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_MARGIN = 1e-8  # years
_MAX_DISCOUNT_RATIO = 1e5  # past this, a difference of two running totals has lost too many digits


class PresentValues:
    """Values the payments made within one `TimeSpan`.

    `valuation_time` (policies,) is when each policy's simulation starts. Payments in arrears due
    at that time count as already made, unless it is the time of issue.
    """

    def __init__(self, span: TimeSpan, valuation_time: Array) -> None:
        self.span, self.valuation_time = span, valuation_time

    def during_stay(
        self,
        stream: Stream,
        state: int,
        lives: Lives,
        positions: Array,
        exit_times: Array,
        growth: Growth,
    ) -> Array:
        """Return the present value (lives,) of a stream over each life's stay in `state`.

        The lives at `positions` leave at `exit_times`; the rest stay to the end of the span.
        """
        span, flow = self.span, stream.flow
        if flow.dated:
            size = growth.on_dates(
                within_sojourn_windows(flow, flow.size.expr), not flow.in_arrears
            )
        else:
            size = growth.along_step(within_window(flow, flow.size.expr), stream.clock)
        make = partial(self._running_total, stream, state, size)
        shared = span.shares_line(lives, [size], flow.reads_duration)
        if shared and np.max(lives.discount_ratio) <= _MAX_DISCOUNT_RATIO:
            table = span.policy_totals(make, (stream, size, span.system.interest[state].expr))
            start = pick(span.start, lives.policy_index)
            x = exit_times - pick(start, positions)
            elapsed = None if lives.at_origin else np.maximum(lives.time - start, 0.0)
            value, invalid_at = _totals_between(
                table, lives.policy_index, len(lives), elapsed, positions, x
            )
            fault_times = None if invalid_at is None else invalid_at + start
        else:
            value, fault_times = np.zeros(len(lives)), np.full(len(lives), np.inf)
            end = value + pick(span.end, lives.policy_index)
            leaves = np.zeros(len(lives), dtype=bool)
            end[positions], leaves[positions] = exit_times, True
            payable, stop = self._payable(stream, lives, end)
            for part, lines in span.stay_lines(lives.take(payable), stream.clock, stop):
                k = payable[part]
                leavers = np.flatnonzero(leaves[k])
                x = (end[k] - lines.start)[leavers]
                value[k], invalid_at = _totals_between(
                    make(lines), np.arange(len(k)), len(k), None, leavers, x
                )
                fault_times[k] = np.inf if invalid_at is None else invalid_at + lines.start
        if stream.flags:
            value *= stream.payees(lives)
        if fault_times is not None and len(
            k := np.flatnonzero(np.isfinite(fault_times) & stream.payees(lives))
        ):
            time = fault_times[k[0]] + (
                -2 * SIDE_OFFSET if stream.flow.in_arrears and stream.flow.dated else SIDE_OFFSET
            )
            raise self._formula_error(stream, state, lives, k[0], time)
        return _scaled(value, lives.discount_ratio)

    def _payable(self, stream: Stream, lives: Lives, end: Array) -> tuple[Array, Array]:
        """Return the positions of the lives that may be paid before `end`, and until when."""
        if stream.flow.reads_duration:
            closes = lives.entered[stream.clock] + pick(stream.end_duration, lives.policy_index)
            end = np.minimum(
                end, np.maximum(closes, pick(stream.end_time, lives.policy_index)) + _MARGIN
            )
        payable = np.flatnonzero(stream.payees(lives) & (end >= lives.time - INSTANT))
        return payable, np.maximum(end, lives.time)[payable]

    def _running_total(
        self, stream: Stream, state: int, size: Expr, lines: LifeLines
    ) -> RunningTotal:
        """Return the cumulative discounted payments of a stream along each line."""
        span, flow = self.span, stream.flow
        if not flow.dated:

            def rate(line: Array, x: Array) -> Array:
                factor = span.discount(state, lines.policy_index[line], lines.start[line] + x)
                return _discounted(lines.values([size], line, x)[0], factor)

            return span.integral(lines, rate, [size, span.system.interest[state].expr])
        due = all_between(payment_dates(lines.batch, flow), lines.start, lines.end)
        dates = np.where(np.isfinite(due), due, lines.start)
        read = lines.batch.date_evaluator(size)
        sizes = read(dates, evaluation_shift(flow, dates)) if len(dates) else dates
        sizes = _discounted(sizes, span.discount(state, lines.policy_index, dates))
        if flow.in_arrears:
            valuation_time = self.valuation_time[lines.policy_index]
            sizes[(dates < valuation_time + INSTANT) & (valuation_time > INSTANT)] = 0.0
        return sums_on_dates(due - lines.start, sizes * flow.instalment)

    def on_move(self, stream: Stream, edge: int, lives: Lives, on_date: bool) -> Array:
        """Return the present value (lives,) of a lump sum to lives that take `edge` at `time`.

        The move must not have reset their clocks yet. `on_date` means an exact-time move.
        """
        span, time = self.span, lives.time
        size, state = lump_sum(span.system, stream.flow, edge, True), span.system.edges[edge].source
        entered = lives.entered[stream.clock] if len(lives.entered) else 0.0
        batch = span.batch_for(lives.policy_index, entered, len(lives), lives.fields)
        if on_date:
            value = batch.date_evaluator(size)(time, -SIDE_OFFSET)
        else:
            duration = time - entered if "duration" in size.variables else 0.0
            value = batch.program([size])(t=time, duration=duration)[0]
        if stream.flags:
            value = np.where(stream.payees(lives), value, 0.0)
        value = _discounted(value, span.discount(state, lives.policy_index, time))
        if not np.isfinite(value.sum()):
            k = int(np.argmin(np.isfinite(value)))
            raise self._formula_error(stream, state, lives, k, time[k] - SIDE_OFFSET * on_date)
        return _scaled(value, lives.discount_ratio)

    def _formula_error(
        self, stream: Stream, state: int, lives: Lives, k: int, time: float
    ) -> MsmError:
        """Return the error for life k: in the interest if that is not finite, else the amount."""
        span, interest = self.span, self.span.system.interest[state]
        interest_is_finite = np.isfinite(
            span.batch.value_at(interest.expr, int(pick(lives.policy_index, k)), time)
        )
        quantity = stream.flow.size if interest_is_finite else interest
        return span.formula_error(quantity, "is not finite", lives, k, time, stream.clock)


def _totals_between(
    table: RunningTotal, line: Any, count: int, elapsed: Array | None, positions: Array, x: Array
) -> tuple[Array, Array | None]:
    """Return the rise in a total from `elapsed` to the line's end, or to x for `positions`.

    The second result is where each life meets an invalid panel: infinity if it meets none, and
    None if the table has none.
    """
    value = np.full(count, pick(table.total, line))
    value[positions] = table.at(pick(line, positions), x)
    if elapsed is not None:
        value -= table.at(line, elapsed)
    start = np.zeros(np.size(line)) if elapsed is None else elapsed
    if (invalid_at := table.next_invalid(line, start)) is not None:
        invalid_at = invalid_at + np.zeros(count)
        met = invalid_at[positions] < x - _MARGIN * bool(len(table.coefficients))
        invalid_at[positions] = np.where(met, invalid_at[positions], np.inf)
    return value, invalid_at


def _discounted(size: Any, factor: Array) -> Array:
    """Multiply by a discount factor. A zero payment stays zero where the factor is not finite."""
    with np.errstate(all="ignore"):
        value = size * factor
        return value if np.isfinite(value.sum()) else np.where(size == 0, 0.0, value)


def _scaled(value: Array, discount_ratio: Any) -> Array:
    return value * discount_ratio if np.ndim(discount_ratio) else value
