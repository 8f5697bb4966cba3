"""Finds where a state group's formulas jump: at times, at durations, or along lines in both."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.dates import all_between, schedule_dates, window
from msm.engine.cashflows.flow import within_window
from msm.engine.exact_time_moves import exact_move_dates
from msm.engine.semi_markov.group import StateGroup
from msm.engine.system import ExactTimeMove
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable
from msm.formula.jump_search import Levels
from msm.formula.jumps import linear_crossings, linear_switches
from msm.formula.linear import split_linear
from msm.numerics.step_control import INSTANT, unique_stops

_SAMPLES = np.sqrt([0.003, 0.13, 0.47, 0.93])  # irrational, so no two are whole years apart


def distinct(parts: Sequence[Array], start: Array, end: Array) -> Array:
    """Return the distinct values (count, policies) from `start` to `end`, padded with infinity."""
    values = unique_stops(np.concatenate([np.empty((0, len(end))), *parts]), start, end)[:-1]
    return np.where(values < end, values, np.inf)


def time_breaks(group: StateGroup, start: Array, end: Array) -> Array:
    """Return the times, or times of entry, at which something jumps or falls due."""
    batch, exprs = group.batch, _exprs(group)
    timed = [expr for expr in exprs if "duration" in expr.variables]
    breaks = [batch.with_fields({"duration": 1e-12}).jumps(exprs, start, end)]
    if timed:
        breaks.append(_fixed_jumps(batch, timed, "t", start, end, lambda x: x * (end - start)))
    breaks += [all_between(dates, start, end) for dates in group.payment_dates.values() if dates]
    breaks += [np.array(window(batch, flow)) for flow in group.flows if flow.from_entry]
    on_dates = [move for _, move in group.exact_moves if not move.schedule.from_entry]
    breaks += [all_between(exact_move_dates(batch, move), start, end) for move in on_dates]
    return distinct(breaks, start, end)


@dataclass
class DurationBreaks:
    """The durations (count, policies) at which something jumps, by cause."""

    bands: Array  # an intensity
    moves: Array  # a move at an exact time
    payments: Array
    all: Array


def duration_breaks(group: StateGroup, start: Array, end: Array, longest: Array) -> DurationBreaks:
    """Return the durations up to `longest` at which something jumps or falls due."""
    batch, zero = group.batch.with_fields({ENTRY_TIME: 0.0}), np.zeros(len(end))
    longest = longest + 1e-6

    def jumps(exprs: list[Expr]) -> Array:
        exprs = [expr for expr in exprs if "duration" in expr.variables]
        return _fixed_jumps(
            batch, exprs, "duration", zero, longest, lambda x: start + x * (end - start)
        )

    moves = [jumps([_probability_at_move(move) for _, move in group.exact_moves])]
    moves += [
        all_between(exact_move_dates(batch, move), zero, longest)
        for _, move in group.exact_moves
        if move.schedule.from_entry
    ]
    paid = [
        all_between(schedule_dates(batch, f.schedule), zero, longest)
        for f in group.flows
        if f.schedule and f.from_entry
    ]
    sizes = [within_window(flow, flow.size.expr) for flow in group.flows]
    paid.append(jumps([*sizes, *group.dated_exprs]))
    bands = [jumps(group.coefficients.rates)]
    kinds = bands, moves, paid, [*bands, *moves, *paid]
    return DurationBreaks(*(distinct(kind, zero, longest) for kind in kinds))


def _fixed_jumps(
    batch: Batch,
    exprs: list[Expr],
    clock: str,
    start: Array,
    end: Array,
    sample: Callable[[float], Array],
) -> Array:
    """Return the jumps in one clock that do not move as the other clock changes.

    A jump in `age - duration`, for example, does move.
    """
    other = "duration" if clock == "t" else "t"
    breaks = [batch.jumps(exprs, start, end, clock)]
    if both := [expr for expr in exprs if other in expr.variables]:
        tries = [
            batch.with_fields({other: sample(x)}).jumps(both, start, end, clock) for x in _SAMPLES
        ]
        seen = np.sort(np.concatenate([distinct([x], start, end) for x in tries]), axis=0)
        breaks.append(np.where(seen[1:] < seen[:-1] + INSTANT, seen[1:], np.inf))
    return np.concatenate(breaks)


def _exprs(group: StateGroup) -> list[Expr]:
    probabilities = [_probability_at_move(move) for _, move in group.exact_moves]
    return [*group.coefficients.exprs, *group.dated_exprs, *probabilities]


def _probability_at_move(move: ExactTimeMove) -> Expr:
    """Return a move's probability as a function of the time and duration of the move.

    It is zero if the probability does not depend on duration.
    """
    expr = move.probability.expr
    if move.schedule.frequency and "duration" in expr.variables:
        period = constant(1 / move.schedule.frequency)
        expr = substitute(expr, "t", apply("-", variable("t"), period))
        since = apply("max", apply("-", variable("duration"), period), ZERO)
        return substitute(expr, "duration", since)
    return expr if "duration" in expr.variables else ZERO


class DiagonalJumps:
    """Jumps along lines in the plane of time and duration, such as `duration < 65 - age`."""

    def __init__(self, group: StateGroup) -> None:
        self._batch = group.batch
        self._lines: list[tuple[Expr, Expr, Levels]] = []
        elapsed = variable("time elapsed")
        for switch, levels in linear_switches(group.coefficients.exprs, "duration"):
            along = switch
            for clock in ("t", "duration") if "t" in switch.variables else ():
                along = substitute(along, clock, apply("+", variable(clock), elapsed))
            if along is not switch and (line := split_linear(along, elapsed.value)):
                self._lines.append((*line, levels))

    def crossings(
        self, policy_indices: Array, time: Array, duration: Array, length: Array
    ) -> list[Array]:
        """Return how long after `time` each sojourn crosses each line, within its `length`."""
        breaks = []
        for *line, levels in self._lines:
            offset, slope = self._batch.select(policy_indices).program(line)(
                t=time, duration=duration
            )
            if np.any(slope):
                breaks.append(linear_crossings(offset, slope, levels, 0 * length, length))
        return breaks
