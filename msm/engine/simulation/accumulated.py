"""Carries each life's accumulators through its stays and moves.

A stay is cut into steps. One ends at a reset, just after an addition on a date, or where `Growth`
ends it. So within a step each accumulator is a known smooth function of time, and exits and
payments are drawn and valued as in any other stay. Hazards have no memory, so that is exact.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import count_at, dates_by_index, evaluation_shift, payment_dates
from msm.engine.cashflows.flow import within_sojourn_windows, within_window
from msm.engine.origin import Origin
from msm.engine.simulation.growth import (
    ARREARS_DATE,
    STEP_START,
    Growth,
    arrears_field,
    earlier_rate_field,
    entry_field,
    on_clock,
)
from msm.engine.simulation.history import History, Stream
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.time_span import TimeSpan
from msm.engine.totals import totals_at
from msm.formula.expr import ZERO, Expr, Program, apply, total, variable
from msm.formula.linear import split_linear
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_ROUNDING = 2e-12  # a total this close to a limit, relative to its size, is on it


def at_origin(batch: Batch, origin: Origin) -> dict[str, Array]:
    """Return the value (policies,) of each accumulator at the origin."""
    totals = totals_at(batch, origin.state, origin.duration)
    return {each.name: totals[each.name] for each in batch.system.accumulators}


class Accumulated:
    """Updates `Lives.accumulated` within one `TimeSpan`.

    Additions in arrears that are due at `valuation_time` (policies,) count as already made.
    """

    def __init__(self, span: TimeSpan, history: History, valuation_time: Array) -> None:
        self._span, self._history, self._valuation_time = span, history, valuation_time
        self._accumulators = span.system.accumulators
        self._names = [each.name for each in self._accumulators]
        self._waits = {
            row: span.batch.value_at_issue(each.reset_after)
            for row, each in enumerate(self._accumulators)
            if each.reset_after
        }
        self._limits = list(self._find_limits())
        self.growth = [self._growth(state) for state in range(len(span.system.states))]

    def _find_limits(self) -> Iterator[tuple[int, Expr]]:
        """Yield the row of each accumulator with each formula that it is compared with."""
        exprs = [quantity.expr for quantity in self._span.system.scope.quantities.values()]
        known = {*self._span.batch.fields, "t"}
        for part in leaves_first(exprs):
            if part.operator in COMPARISONS and part.variables <= known:
                for row, name in enumerate(self._names):
                    if name in part.variables and (
                        line := split_linear(apply("-", *part.args), name)
                    ):
                        yield row, apply("/", apply("-", ZERO, line[0]), line[1])

    def _growth(self, state: int) -> Growth:
        terms: dict[str, list[Expr]] = {}
        for k, stream in enumerate(self._history.additions):
            if state in (flow := stream.flow).states and not flow.dated:
                rate = on_clock(within_window(flow, flow.size.expr), stream.clock)
                rate = (
                    apply("if", variable(f"addition {k} applies"), rate, ZERO)
                    if stream.flags
                    else rate
                )
                terms.setdefault(self._names[stream.flow_index], []).append(rate)
        edges = self._span.system.edges
        readers = [(rate, 0) for k, rate in self._span.rates.items() if edges[k].source == state]
        readers += [
            (within_window(stream.flow, stream.flow.size.expr), stream.clock)
            for stream in self._history.streams
            if state in stream.flow.states and not stream.flow.dated
        ]
        in_arrears = {
            self._names[stream.flow_index]
            for stream in self._history.additions
            if state in stream.flow.states and stream.flow.dated and stream.flow.in_arrears
        }
        rates = {name: total(rates) for name, rates in terms.items()}
        return Growth(rates, readers, sorted(in_arrears))

    def _batch(self, lives: Lives, clock: int = 0) -> Batch:
        entered = lives.entered[clock] if len(lives.entered) else 0.0
        return self._span.batch_for(lives.policy_index, entered, len(lives), lives.fields)

    def begin_step(self, state: int, lives: Lives) -> Array:
        """Set the `fields` of the lives for their next step in `state`, and return when it ends."""
        growth, span_end = self.growth[state], pick(self._span.end, lives.policy_index)
        end = np.zeros(len(lives)) + span_end
        self._set_fields(lives)
        for _, due in self._resets(state, lives):
            end = np.minimum(end, due)
        for _, due in self._next_additions(state, lives):
            end = np.minimum(end, due + 2 * SIDE_OFFSET)
        if growth.names:
            lives.fields |= {entry_field(k): time for k, time in enumerate(lives.entered)}
            lives.fields |= dict(
                zip(map(earlier_rate_field, self._names), lives.growth, strict=True)
            )
            for k, stream in enumerate(self._history.additions):
                if stream.flags:
                    lives.fields[f"addition {k} applies"] = 1.0 * stream.payees(lives)
            step, end = growth.step(self._batch(lives), lives.time, end)
            lives.fields |= step
        if growth.in_arrears:
            self._note_arrears(state, lives, end)
        return np.where(end > span_end - INSTANT, span_end, end)

    def _note_arrears(self, state: int, lives: Lives, end: Array) -> None:
        """Set the fields for what is added in arrears, and when, if the lives stay to `end`."""
        added, date = np.zeros_like(lives.accumulated), end + 1.0
        for stream, due in self._next_additions(state, lives):
            k = np.flatnonzero((due > INSTANT) & (due < end - INSTANT))
            if stream.flow.in_arrears and len(k):
                added[stream.flow_index, k] += self._amount(state, stream, lives.take(k, due[k]))
                date[k] = due[k]
        lives.fields[ARREARS_DATE] = date
        lives.fields |= dict(zip(map(arrears_field, self._names), added, strict=True))

    def _amount(self, state: int, stream: Stream, lives: Lives) -> Array:
        """Return what a stream adds on the date that is each life's `time`."""
        flow, batch = stream.flow, self._batch(lives, stream.clock)
        size = within_sojourn_windows(flow, flow.size.expr)
        read = batch.date_evaluator(self.growth[state].on_dates(size, not flow.in_arrears))
        count = count_at(payment_dates(batch, flow), lives.time)
        return np.asarray(
            read(lives.time, evaluation_shift(flow, lives.time)) * flow.instalment * count
        )

    def _resets(self, state: int, lives: Lives) -> Iterator[tuple[int, Array]]:
        """Yield the row of each accumulator that a stay resets, and when; infinity if it has."""
        for row, wait in self._waits.items():
            if state in self._accumulators[row].reset_states:
                due = lives.entered[self._history.stay_clock] + pick(wait, lives.policy_index)
                yield row, np.where(due > lives.time + INSTANT, due, np.inf)

    def _next_additions(self, state: int, lives: Lives) -> Iterator[tuple[Stream, Array]]:
        """Yield each addition on dates, with each life's next date; infinity if it has none."""
        for stream in self._history.additions:
            if state in stream.flow.states and stream.flow.dated:
                dates = payment_dates(self._batch(lives, stream.clock), stream.flow)
                start = lives.time
                if stream.flow.in_arrears:
                    made = pick(self._valuation_time, lives.policy_index)
                    start = np.maximum(start, made + SIDE_OFFSET * (made > INSTANT))
                index = dates.index(start)
                date = dates_by_index(dates, index, index + 1)[0][0]
                real = dates.index(date + SIDE_OFFSET) > index
                yield stream, np.where(real & stream.payees(lives), date, np.inf)

    def end_step(self, state: int, lives: Lives, stop: Array) -> None:
        """Bring the accumulators, in place, to the times at which the lives `stop` their step."""
        growth, values = self.growth[state], lives.accumulated.copy()
        lives.growth = np.zeros_like(values)
        if growth.names:
            before = growth.values(lives.fields, stop - 1e-6)
            for name, value in growth.values(lives.fields, stop).items():
                row = self._names.index(name)
                values[row], lives.growth[row] = value, (value - before[name]) * 1e6
            if not np.isfinite(values).all():
                row, k = np.argwhere(~np.isfinite(values))[0]
                streams = (s for s in self._history.additions if s.flow_index == row)
                stream = next(s for s in streams if state in s.flow.states and not s.flow.dated)
                time = lives.fields[STEP_START][k] + SIDE_OFFSET
                raise self._span.formula_error(
                    stream.flow.size, "is not finite", lives, k, time, stream.clock
                )
        for stream, due in self._next_additions(state, lives):
            if len(k := np.flatnonzero(due < stop - INSTANT)):
                paid = lives.take(k, due[k])
                amount = self._amount(state, stream, paid)
                values[stream.flow_index, k] += self._checked(amount, stream, paid)
        for row, due in self._resets(state, lives):
            reset = due < stop + INSTANT
            values[row, reset] = lives.growth[row, reset] = 0.0
        if not np.array_equal(values, lives.accumulated):
            self._store(lives, values, stop)
        self._set_fields(lives)

    def _set_fields(self, lives: Lives) -> None:
        totals = dict(zip(self._names, lives.accumulated, strict=True))
        lives.fields = totals | self._history.entry_fields(lives)

    def add_on_move(self, lives: Lives, edge: int, on_date: bool) -> None:
        """Make, in place, the additions of a move that has not yet restarted the lives' clocks."""
        streams = [stream for stream in self._history.additions if edge in stream.flow.edges]
        values = lives.accumulated.copy()
        for stream in streams:
            size = within_window(stream.flow, stream.flow.size.expr)
            read = self._batch(lives, stream.clock).date_evaluator(size)
            amount = np.where(stream.payees(lives), read(lives.time, -SIDE_OFFSET * on_date), 0.0)
            values[stream.flow_index] += self._checked(amount, stream, lives)
        if streams:
            self._store(lives, values, lives.time)

    def reset_on_move(self, lives: Lives, edge: int) -> None:
        """Make, in place, the resets of a move that has restarted the lives' clocks."""
        move = self._span.system.edges[edge]
        for row, each in enumerate(self._accumulators):
            same_stay = move.keeps_duration and move.source in each.reset_states
            if edge in each.reset_edges:
                lives.accumulated[row] = lives.growth[row] = 0.0
            elif move.target in each.reset_states and not same_stay:
                duration = lives.time - lives.entered[self._history.stay_clock]
                waited = duration >= pick(self._waits[row], lives.policy_index) - INSTANT
                lives.accumulated[row, waited] = lives.growth[row, waited] = 0.0

    def _checked(self, amount: Array, stream: Stream, lives: Lives) -> Array:
        if len(k := np.flatnonzero(~np.isfinite(amount))):
            raise self._span.formula_error(
                stream.flow.size, "is not finite", lives, k[0], lives.time[k[0]], stream.clock
            )
        return amount

    def _store(self, lives: Lives, values: Array, time: Array) -> None:
        """Keep new values, less rounding errors: thirty-six twelfths must reach a limit of 3."""
        fields = self._span.batch_for(lives.policy_index).fields | {"t": time}
        fields |= dict(zip(self._names, values, strict=True))
        limits = Program([limit for _, limit in self._limits], fields)()
        rows = [*range(len(values)), *(row for row, _ in self._limits)]
        for row, limit in zip(rows, [*values.round(), *limits], strict=True):
            close = np.abs(values[row] - limit) <= _ROUNDING * np.abs(values[row])
            values[row] = np.where(close, limit, values[row])
        lives.accumulated = values
