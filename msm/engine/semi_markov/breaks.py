"""Where the formulas of a group are not smooth: at times, at durations, or along other lines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTERED, Batch
from msm.engine.cashflows.dates import all_between, stay_dates, window
from msm.engine.cashflows.flow import within_window
from msm.engine.exact_time_moves import chance_dates
from msm.engine.semi_markov.group import Group
from msm.engine.system import ExactTimeMove
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable
from msm.formula.jump_search import Levels
from msm.formula.jumps import linear_crossings, linear_switches
from msm.formula.linear import split_linear
from msm.numerics.step_control import INSTANT, tidy_stops

_SAMPLES = np.sqrt([0.003, 0.13, 0.47, 0.93])  # shares of a span, with no whole difference


def distinct(parts: Sequence[Array], start: Array, end: Array) -> Array:
    """The values between `start` and `end`, each once, padded with infinity."""
    found = tidy_stops(np.concatenate([np.empty((0, len(end))), *parts]), start, end)[:-1]
    return np.where(found < end, found, np.inf)


def time_breaks(group: Group, start: Array, end: Array) -> Array:
    """The times, or times of entry, at which something jumps or falls due."""
    batch, terms = group.batch, _terms(group)
    timed = [term for term in terms if "duration" in term.variables]
    found = [batch.with_fields({"duration": 1e-12}).jumps(terms, start, end)]
    if timed:
        found.append(_recurring(batch, timed, "t", start, end, lambda x: x * (end - start)))
    found += [all_between(dates, start, end) for dates in group.dated.values() if dates]
    found += [np.array(window(batch, flow)) for flow in group.flows if flow.from_entry]
    on_dates = [chance for _, chance in group.chances if not chance.schedule.from_entry]
    found += [all_between(chance_dates(batch, chance), start, end) for chance in on_dates]
    return distinct(found, start, end)


@dataclass
class Breaks:
    """The durations at which something jumps."""

    bands: Array  # an intensity
    moves: Array  # a move at an exact time
    payments: Array
    all: Array


def duration_breaks(group: Group, start: Array, end: Array, longest: Array) -> Breaks:
    batch, zero = group.batch.with_fields({ENTERED: 0.0}), np.zeros(len(end))
    longest = longest + 1e-6

    def jumps(terms: list[Expr]) -> Array:
        terms = [term for term in terms if "duration" in term.variables]
        return _recurring(
            batch, terms, "duration", zero, longest, lambda x: start + x * (end - start)
        )

    moves = [jumps([_as_read(chance) for _, chance in group.chances])]
    moves += [
        all_between(chance_dates(batch, chance), zero, longest)
        for _, chance in group.chances
        if chance.schedule.from_entry
    ]
    paid = [
        all_between(stay_dates(batch, f.schedule), zero, longest)
        for f in group.flows
        if f.schedule and f.from_entry
    ]
    sizes = [within_window(flow, flow.size.expr) for flow in group.flows]
    paid.append(jumps([*sizes, *group.dated_terms]))
    bands = [jumps(group.coefficients.rates)]
    kinds = bands, moves, paid, [*bands, *moves, *paid]
    return Breaks(*(distinct(kind, zero, longest) for kind in kinds))


def _recurring(
    batch: Batch,
    terms: list[Expr],
    clock: str,
    start: Array,
    end: Array,
    sample: Callable[[float], Array],
) -> Array:
    """The jumps in one clock that stay put as the other changes. That of `age - duration` moves."""
    other = "duration" if clock == "t" else "t"
    found = [batch.jumps(terms, start, end, clock)]
    if both := [term for term in terms if other in term.variables]:
        tries = [
            batch.with_fields({other: sample(x)}).jumps(both, start, end, clock) for x in _SAMPLES
        ]
        seen = np.sort(np.concatenate([distinct([x], start, end) for x in tries]), axis=0)
        found.append(np.where(seen[1:] < seen[:-1] + INSTANT, seen[1:], np.inf))
    return np.concatenate(found)


def _terms(group: Group) -> list[Expr]:
    chances = [_as_read(chance) for _, chance in group.chances]
    return [*group.coefficients.terms, *group.dated_terms, *chances]


def _as_read(chance: ExactTimeMove) -> Expr:
    """A chain's formula as a function of the time and duration of the move."""
    term = chance.probability.expr
    if chance.schedule.frequency and "duration" in term.variables:
        period = constant(1 / chance.schedule.frequency)
        term = substitute(term, "t", apply("-", variable("t"), period))
        since = apply("max", apply("-", variable("duration"), period), ZERO)
        return substitute(term, "duration", since)
    return term if "duration" in term.variables else ZERO


class Slants:
    """Switches that are linear in both clocks, such as `duration < 65 - age`."""

    def __init__(self, group: Group) -> None:
        self._batch = group.batch
        self._lines: list[tuple[Expr, Expr, Levels]] = []
        elapsed = variable("time elapsed")
        for switch, levels in linear_switches(group.coefficients.terms, "duration"):
            along = switch
            for clock in ("t", "duration") if "t" in switch.variables else ():
                along = substitute(along, clock, apply("+", variable(clock), elapsed))
            if along is not switch and (line := split_linear(along, elapsed.value)):
                self._lines.append((*line, levels))

    def crossings(
        self, policy_indices: Array, time: Array, duration: Array, length: Array
    ) -> list[Array]:
        """How long after `time` each stay crosses them."""
        found = []
        for *line, levels in self._lines:
            offset, slope = self._batch.select(policy_indices).program(line)(
                t=time, duration=duration
            )
            if np.any(slope):
                found.append(linear_crossings(offset, slope, levels, 0 * length, length))
        return found
