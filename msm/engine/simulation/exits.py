"""Draws when each life leaves its state, and by which edge.

This is inverse transform sampling of a cumulative hazard (Devroye, Non-Uniform Random Variate
Generation, 1986, chapter VI). With independent unit exponentials E1 and E2, a life leaves at the
earlier of the times at which

    the integral of the total intensity reaches E1, and
    the sum of -log(1 - q) over the dates of exact-time moves reaches E2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import all_between, count_at
from msm.engine.exact_time_moves import (
    ROUNDING,
    evaluation_time,
    exact_move_dates,
    probability_sum_error,
)
from msm.engine.simulation.growth import STEP_START, Growth
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.running_totals import RunningTotal
from msm.engine.simulation.tabulate import sums_on_dates, unique_between
from msm.engine.simulation.time_span import LifeLines, TimeSpan
from msm.errors import MsmError
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_CERTAIN_HAZARD = 50.0  # larger than any exponential draw
_MIN_RATE = -1e-14  # a rate that is zero but for rounding is not negative
_FIRST_REACH = 0.7391  # years of a stay to integrate first; later reaches grow, and avoid dates
_NO_EDGE = -1


@dataclass
class Departures:
    """The lives at `positions` leave `state` at `time` by `edge`; all three are (leavers,).

    `on_date` means an exact-time move. An edge of -1 drops the life from the simulation.
    """

    state: int
    positions: Array
    time: Array
    edge: Array
    on_date: bool


class Exits:
    """Draws the exits from one state within one `TimeSpan`.

    After `needed_until` (policies,) no payment can follow from the state, so an invalid rate
    there drops the life and is not an error.
    """

    def __init__(self, span: TimeSpan, state: int, needed_until: Array, growth: Growth) -> None:
        self.span, self.state, self.needed_until = span, state, needed_until
        edges = {k: edge for k, edge in enumerate(span.system.edges) if edge.source == state}
        self._rate_edges = [k for k in edges if k in span.rates]
        self._growth = growth
        self._rates = [growth.along_step(span.rates[k]) for k in self._rate_edges]
        self._exact_moves = [(k, move) for k, edge in edges.items() for move in edge.exact_moves]
        self._rates_read_duration = any("duration" in rate.variables for rate in self._rates)
        self._moves_read_duration = any(edges[k].reads_duration for k, _ in self._exact_moves)

    def draw(self, lives: Lives, end: Any, rng: np.random.Generator) -> list[Departures]:
        """Return the departures up to `end`: by exact-time moves, then by intensities."""
        departures = []
        if self._rate_edges:
            shared = self.span.shares_line(lives, self._rates, self._rates_read_duration)
            positions, time = self._event_times(lives, end, rng, self._hazard, shared, False)
        if self._exact_moves:
            exprs = [self._growth.on_dates(move.probability.expr) for _, move in self._exact_moves]
            shared = self.span.shares_line(lives, exprs, self._moves_read_duration)
            dated_positions, date = self._event_times(
                lives, end, rng, self._dated_hazard, shared, True
            )
            if self._rate_edges:
                times = np.full((2, len(lives)), np.inf)
                times[0, positions], times[1, dated_positions] = time, date
                earlier, later = time < times[1, positions], date > times[0, dated_positions]
                positions, time = positions[earlier], time[earlier]
                dated_positions, date = dated_positions[~later], date[~later]
            departures.append(self._choose_edges(lives, dated_positions, date, True, rng))
        if self._rate_edges:
            departures.append(self._choose_edges(lives, positions, time, False, rng))
        return [each for each in departures if len(each.positions)]

    def _event_times(
        self,
        lives: Lives,
        end: Any,
        rng: np.random.Generator,
        make: Callable[[LifeLines], RunningTotal],
        shared: bool,
        dated: bool,
    ) -> tuple[Array, Array]:
        """Return the positions of the lives whose cumulative hazard reaches its draw, and when."""
        span = self.span
        if shared:
            table = span.policy_totals(make, (self.state, dated))
            start = pick(span.start, lives.policy_index)
            elapsed = (
                None
                if lives.at_origin
                else np.maximum(lives.time - start, 0.0) + SIDE_OFFSET * dated
            )
            positions, time = _first_event(
                table, lives.policy_index, elapsed, rng.standard_exponential(len(lives))
            )
            time += pick(start, positions)
        else:  # most stays are short, so it does not pay to integrate each to the end at once
            times, end = np.full(len(lives), np.inf), np.broadcast_to(end, len(lives))
            pending, rest, reach = np.arange(len(lives)), lives, _FIRST_REACH
            while len(pending):
                stop = np.minimum(rest.time + reach, end[pending])
                for k, lines in span.stay_lines(rest, 0, stop):
                    draws = rng.standard_exponential(len(k))
                    leavers, x = _first_event(make(lines), np.arange(len(k)), None, draws)
                    times[pending[k[leavers]]] = lines.start[leavers] + x
                more = np.flatnonzero(np.isinf(times[pending]) & (stop < end[pending]))
                pending, rest, reach = pending[more], rest.take(more, stop[more]), 4 * reach
            positions = np.flatnonzero(np.isfinite(times))
            time = times[positions]
        if dated:
            inside = time < pick(end, positions) + 2 * INSTANT
            return positions[inside], time[inside] - INSTANT
        # A life that leaves at once does so just after all else that happens at that instant.
        np.maximum(time, lives.time[positions] + SIDE_OFFSET, out=time)
        inside = time < pick(end, positions) - INSTANT
        return (positions, time) if inside.all() else (positions[inside], time[inside])

    def _hazard(self, lines: LifeLines) -> RunningTotal:
        """Return the integral of the total intensity along each line."""

        def rate(line: Array, x: Array) -> Array:
            values = lines.values(self._rates, line, x)
            total = sum(
                np.where(value >= _MIN_RATE, np.maximum(value, 0.0), np.nan) for value in values
            )
            # A huge force counts as invalid: in the total it would swamp the digits of later ones.
            return np.where((total > 1e9) & (total * x > 1e3), np.nan, total)

        return self.span.integral(lines, rate, self._rates)

    def _dated_hazard(self, lines: LifeLines) -> RunningTotal:
        """Return the sum of -log(1 - q) over the dates of exact-time moves along each line."""
        batch, start, end = lines.batch, lines.start, lines.end
        move_dates = [
            all_between(exact_move_dates(batch, each), start, end) for _, each in self._exact_moves
        ]
        dates = unique_between(np.vstack(move_dates), start + INSTANT, end + INSTANT)
        probabilities = self._move_probabilities(batch, np.where(np.isfinite(dates), dates, start))
        total = sum(np.where(p >= _MIN_RATE, np.maximum(p, 0.0), 1.0) for p in probabilities)
        with np.errstate(all="ignore"):  # an invalid probability is made certain, so it is noticed
            hazard = np.where(total < 1 - 1e-14, -np.log1p(-total), _CERTAIN_HAZARD)
        return sums_on_dates(dates - start, hazard)

    def _move_probabilities(self, batch: Batch, dates: Array) -> list[Array]:
        """Return the probability of each exact-time move on these dates."""
        probabilities, reader = [], batch
        if STEP_START in batch.fields:  # read on the date, though `t` may be the period's start
            reader = batch.with_fields(self._growth.values(batch.fields, dates - SIDE_OFFSET))
        for k, move in self._exact_moves:
            due = count_at(exact_move_dates(batch, move), dates)
            probability = reader.date_evaluator(move.probability.expr)(
                *evaluation_time(move, dates)
            )
            if test := self.span.system.edges[k].only_if:
                probability = probability * batch.date_evaluator(test.expr)(dates, -SIDE_OFFSET)
            probabilities.append(np.where(due > 0, probability, 0.0) * due)
        return probabilities

    def _choose_edges(
        self, lives: Lives, positions: Array, time: Array, on_date: bool, rng: np.random.Generator
    ) -> Departures:
        """Draw each leaver's edge, in proportion to its intensity or probability at `time`."""
        if not len(positions):
            return Departures(self.state, positions, time, positions, on_date)
        entered = lives.entered[0].take(positions) if len(lives.entered) else 0.0
        fields = {name: x.take(positions) for name, x in lives.fields.items()}
        policy_index = pick(lives.policy_index, positions)
        batch = self.span.batch_for(policy_index, entered, len(positions), fields)
        if on_date:
            edges = [k for k, _ in self._exact_moves]
            weights = self._move_probabilities(batch, time)
        else:
            duration = time - entered if self._rates_read_duration else 0.0
            edges, weights = self._rate_edges, batch.program(self._rates)(t=time, duration=duration)
        total = sum(weights[1:], weights[0])
        choice = np.zeros(len(positions), dtype=np.int16)
        if len(edges) > 1:
            draw = rng.random(len(positions)) * total
            for weight in weights[:-1]:
                draw -= weight
                choice += draw >= 0
        edge, max_total = np.array(edges).take(choice), 1 + ROUNDING if on_date else 1e290
        if not (
            np.max(total) <= max_total and all(np.min(weight) >= _MIN_RATE for weight in weights)
        ):
            table = np.array([np.broadcast_to(weight, len(positions)) for weight in weights])
            invalid = ~((table >= _MIN_RATE).all(axis=0) & (total <= max_total))
            edge[invalid] = _NO_EDGE
            needed = time <= pick(self.needed_until, pick(lives.policy_index, positions)) + INSTANT
            if len(k := np.flatnonzero(invalid & needed)):
                raise self._formula_error(
                    lives, positions[k[0]], time[k[0]], table[:, k[0]], on_date
                )
        return Departures(self.state, positions, time, edge, on_date)

    def _formula_error(
        self, lives: Lives, k: int, time: Any, weights: Array, on_date: bool
    ) -> MsmError:
        """Return the error for a negative or non-finite weight, or probabilities that exceed 1."""
        span, invalid = self.span, ~((weights >= _MIN_RATE) & (weights < 1e290))
        worst = int(np.argmax(invalid if invalid.any() else weights))
        problem = "is negative" if weights[worst] < 0 else "is not finite"
        if not on_date:
            edge = span.system.edges[self._rate_edges[worst]]
            return span.formula_error(
                edge.intensities[0].with_expr(edge.rate), problem, lives, k, time
            )
        move = self._exact_moves[worst][1]
        if invalid.any():
            return span.formula_error(
                move.probability, problem, lives, k, float(np.add(*evaluation_time(move, time)))
            )
        policy_index = int(pick(lives.policy_index, k))
        return probability_sum_error(
            span.batch, self.state, move, weights.sum(), time, [policy_index]
        )


def _first_event(
    hazard: RunningTotal, line: Any, elapsed: Array | None, draws: Array
) -> tuple[Array, Array]:
    """Return the lives that reach their draw or an invalid panel, and the x at which they do.

    Each starts `elapsed` years along its line, or at 0 if that is None.
    """
    if elapsed is not None:
        draws += np.maximum(hazard.at(line, elapsed), 0.0)
    positions = np.flatnonzero(draws < pick(hazard.total, line))
    x = hazard.inverse(pick(line, positions), draws.take(positions))
    start = np.zeros(np.size(line)) if elapsed is None else elapsed
    if (invalid_at := hazard.next_invalid(line, start)) is None:
        return positions, x
    ends = invalid_at + np.full(len(draws), SIDE_OFFSET)
    ends[positions] = np.minimum(ends[positions], x)
    positions = np.flatnonzero(np.isfinite(ends))
    return positions, ends[positions]
