"""Finds where a state group's formulas jump: at times, at durations, or along lines in both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.cashflows.due_dates import all_between, schedule_dates, window
from msm.engine.cashflows.flow import within_window
from msm.engine.exact_time_moves import exact_move_dates
from msm.engine.semi_markov.jumps import distinct, fixed_jumps, probability_at_move
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.formula.expr import Expr, apply, substitute, variable
from msm.formula.jump_search import Levels
from msm.formula.jumps import linear_crossings, linear_switches
from msm.formula.linear import split_linear
from msm.model.linking.scope import DATE_OFFSET


def time_breaks(group: GroupEquations, start: Array, end: Array) -> tuple[Array, Array]:
    """Return the times at which a span must end, and those at which anything jumps or falls due.

    Both include the times of entry at which a formula jumps.
    """
    batch = group.batch

    def jumps(exprs: list[Expr]) -> list[Array]:
        breaks = [batch.with_fields({"duration": 1e-12}).jumps(exprs, start, end)]
        if timed := [expr for expr in exprs if "duration" in expr.variables]:
            breaks.append(fixed_jumps(batch, timed, "t", start, end, lambda x: x * (end - start)))
        return breaks

    on_dates = [move for _, move in group.exact_moves if not move.schedule.from_entry]
    spans = jumps(group.coefficients.exprs)
    if not group.semi_markov:  # then `V` is quick to read, so a test on it can be searched
        tests = [expr for expr in group.coefficients.exprs if DATE_OFFSET in expr.variables]
        spans.append(batch.with_fields({DATE_OFFSET: 0.0}).jumps(tests, start, end))
    spans += [all_between(exact_move_dates(batch, move), start, end) for move in on_dates]
    rest = jumps([*group.dated_exprs, *(probability_at_move(x) for _, x in group.exact_moves)])
    rest += [all_between(dates, start, end) for dates in group.payment_dates.values() if dates]
    rest += [np.array(window(batch, flow)) for flow in group.flows if flow.from_entry]
    return distinct(spans, start, end), distinct([*spans, *rest], start, end)


@dataclass
class DurationBreaks:
    """The durations (count, policies) at which something jumps, by cause."""

    bands: Array  # an intensity
    moves: Array  # a move at an exact time
    payments: Array
    spans: Array  # any of these but a payment on a date, so that a span must end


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
    continuous = jumps([sizes[number] for number in group.undated])
    kinds = bands, moves, paid, [*bands, *moves, continuous]
    return DurationBreaks(*(distinct(kind, zero, longest) for kind in kinds))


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
