"""Finds where a state group's formulas jump: at times, at durations, or along lines in both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.cashflows.dates import all_between, schedule_dates, window
from msm.engine.cashflows.flow import within_window
from msm.engine.exact_time_moves import exact_move_dates
from msm.engine.semi_markov.jumps import distinct, fixed_jumps, probability_at_move
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.formula.expr import Expr, apply, substitute, variable
from msm.formula.jump_search import Levels
from msm.formula.jumps import linear_crossings, linear_switches
from msm.formula.linear import split_linear


def time_breaks(group: GroupEquations, start: Array, end: Array) -> Array:
    """Return the times, or times of entry, at which something jumps or falls due."""
    batch, exprs = group.batch, _exprs(group)
    timed = [expr for expr in exprs if "duration" in expr.variables]
    breaks = [batch.with_fields({"duration": 1e-12}).jumps(exprs, start, end)]
    if timed:
        breaks.append(fixed_jumps(batch, timed, "t", start, end, lambda x: x * (end - start)))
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


def duration_breaks(
    group: GroupEquations, start: Array, end: Array, longest: Array
) -> DurationBreaks:
    """Return the durations up to `longest` at which something jumps or falls due."""
    batch, zero = group.batch.with_fields({ENTRY_TIME: 0.0}), np.zeros(len(end))
    longest = longest + 1e-6

    def jumps(exprs: list[Expr]) -> Array:
        exprs = [expr for expr in exprs if "duration" in expr.variables]
        return fixed_jumps(
            batch, exprs, "duration", zero, longest, lambda x: start + x * (end - start)
        )

    moves = [jumps([probability_at_move(move) for _, move in group.exact_moves])]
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


def _exprs(group: GroupEquations) -> list[Expr]:
    probabilities = [probability_at_move(move) for _, move in group.exact_moves]
    return [*group.coefficients.exprs, *group.dated_exprs, *probabilities]


class DiagonalJumps:
    """Jumps along lines in the plane of time and duration, such as `duration < 65 - age`."""

    def __init__(self, group: GroupEquations) -> None:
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
