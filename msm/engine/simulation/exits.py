"""When each life leaves its state, and by which edge.

Two clocks race. One rings when the integral of the intensities reaches an exponential draw. The
other does the same with the sum of -log(1 - q) over the dates of the exact-time moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import all_between, count_at
from msm.engine.exact_time_moves import ROUNDING, chance_dates, chance_reading, sum_fault
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.running_totals import Running
from msm.engine.simulation.tabulate import distinct, sums_on_dates
from msm.engine.simulation.time_span import Era, Lines
from msm.errors import MsmError
from msm.numerics.step_control import ASIDE, INSTANT

_CERTAIN = 50.0  # a hazard that no draw outlasts
_NEGATIVE = -1e-14  # a rate that is zero but for rounding is not negative
_FIRST_LOOK = 0.7391  # years along a stay. Each further look is longer, and ends on no date
_LOST = -1


@dataclass
class Leaving:
    """The lives at positions `who` leave at `time` by `edge`, or are lost to view if that is -1."""

    state: int
    who: Array
    time: Array
    edge: Array
    on_date: bool


class Exits:
    """The ways out of one state. A formula need have no value after a policy's `matters_until`."""

    def __init__(self, era: Era, state: int, matters_until: Array) -> None:
        self.era, self.state, self.matters_until = era, state, matters_until
        own = {k: edge for k, edge in enumerate(era.system.edges) if edge.source == state}
        self._flowing = [k for k in own if k in era.rates]
        self._rates = [era.rates[k] for k in self._flowing]
        self._chances = [(k, chance) for k, edge in own.items() for chance in edge.exact_moves]
        self._rates_vary = any("duration" in rate.variables for rate in self._rates)
        self._chances_vary = any(own[k].reads_duration for k, _ in self._chances)

    def draw(self, lives: Lives, rng: np.random.Generator) -> list[Leaving]:
        """Those that leave within the era."""
        found = []
        if self._flowing:
            who, time = self._ring(lives, rng, self._hazard, self._rates_vary, False)
        if self._chances:
            due, date = self._ring(lives, rng, self._dated_hazard, self._chances_vary, True)
            if self._flowing:
                times = np.full((2, len(lives)), np.inf)
                times[0, who], times[1, due] = time, date
                earlier, later = time < times[1, who], date > times[0, due]
                who, time, due, date = who[earlier], time[earlier], due[~later], date[~later]
            found.append(self._choose(lives, due, date, True, rng))
        if self._flowing:
            found.append(self._choose(lives, who, time, False, rng))
        return [each for each in found if len(each.who)]

    def _ring(
        self,
        lives: Lives,
        rng: np.random.Generator,
        make: Callable[[Lines], Running],
        varies: bool,
        dated: bool,
    ) -> tuple[Array, Array]:
        """The lives for which a clock rings, and when."""
        era, end = self.era, pick(self.era.end, lives.policy_index)
        if lives.fresh or not varies:
            table, start = era.table(make, (self.state, dated)), pick(era.start, lives.policy_index)
            held = None if lives.fresh else np.maximum(lives.time - start, 0.0) + ASIDE * dated
            who, time = _first_event(
                table, lives.policy_index, held, rng.standard_exponential(len(lives))
            )
            time += pick(start, who)
        else:  # most stays are short, so it does not pay to integrate each to the end at once
            times, end = np.full(len(lives), np.inf), np.broadcast_to(end, len(lives))
            left, rest, look = np.arange(len(lives)), lives, _FIRST_LOOK
            while len(left):
                stop = np.minimum(rest.time + look, end[left])
                for k, lines in era.stays(rest, 0, stop):
                    draws = rng.standard_exponential(len(k))
                    own, x = _first_event(make(lines), np.arange(len(k)), None, draws)
                    times[left[k[own]]] = lines.start[own] + x
                more = np.flatnonzero(np.isinf(times[left]) & (stop < end[left]))
                left, rest, look = left[more], rest.take(more, stop[more]), 4 * look
            who = np.flatnonzero(np.isfinite(times))
            time = times[who]
        if dated:
            return who, time - INSTANT
        # A life that leaves at once does so just after all else that happens at that instant.
        np.maximum(time, lives.time[who] + ASIDE, out=time)
        inside = time < pick(end, who) - INSTANT
        return (who, time) if inside.all() else (who[inside], time[inside])

    def _hazard(self, lines: Lines) -> Running:
        def rate(line: Array, x: Array) -> Array:
            each = lines.values(self._rates, line, x)
            whole = sum(np.where(own >= _NEGATIVE, np.maximum(own, 0.0), np.nan) for own in each)
            # A sudden force is a wall too: in the total it would drown the digits of later ones.
            return np.where((whole > 1e9) & (whole * x > 1e3), np.nan, whole)

        return self.era.integral(lines, rate, self._rates)

    def _dated_hazard(self, lines: Lines) -> Running:
        batch, start, end = lines.batch, lines.start, lines.end
        every = [all_between(chance_dates(batch, each), start, end) for _, each in self._chances]
        dates = distinct(np.vstack(every), start + INSTANT, end + INSTANT)
        shares = self._shares(batch, np.where(np.isfinite(dates), dates, start))
        whole = sum(np.where(own >= _NEGATIVE, np.maximum(own, 0.0), 1.0) for own in shares)
        with np.errstate(all="ignore"):  # one that is unfit is taken as certain, and so is met
            hazard = np.where(whole < 1 - 1e-14, -np.log1p(-whole), _CERTAIN)
        return sums_on_dates(dates - start, hazard)

    def _shares(self, batch: Batch, dates: Array) -> list[Array]:
        """The probability of each exact-time move, on these dates."""
        shares = []
        for k, chance in self._chances:
            due = count_at(chance_dates(batch, chance), dates)
            share = batch.reader(chance.probability.expr)(*chance_reading(chance, dates))
            if test := self.era.system.edges[k].only_if:
                share = share * batch.reader(test.expr)(dates, -ASIDE)
            shares.append(np.where(due > 0, share, 0.0) * due)
        return shares

    def _choose(
        self, lives: Lives, who: Array, time: Array, on_date: bool, rng: np.random.Generator
    ) -> Leaving:
        """Each takes an edge in proportion to its intensity, or its probability, at that time."""
        if not len(who):
            return Leaving(self.state, who, time, who, on_date)
        entered = lives.entered[0].take(who) if len(lives.entered) else 0.0
        batch = self.era.of(pick(lives.policy_index, who), entered, len(who))
        if on_date:
            edges, weights = [k for k, _ in self._chances], self._shares(batch, time)
        else:
            held = time - entered if self._rates_vary else 0.0
            edges, weights = self._flowing, batch.program(self._rates)(t=time, duration=held)
        whole = sum(weights[1:], weights[0])
        choice = np.zeros(len(who), dtype=np.int16)
        if len(edges) > 1:
            draw = rng.random(len(who)) * whole
            for weight in weights[:-1]:
                draw -= weight
                choice += draw >= 0
        edge, most = np.array(edges).take(choice), 1 + ROUNDING if on_date else 1e290
        if not (np.max(whole) <= most and all(np.min(own) >= _NEGATIVE for own in weights)):
            table = np.array([np.broadcast_to(own, len(who)) for own in weights])
            unfit = ~((table >= _NEGATIVE).all(axis=0) & (whole <= most))
            edge[unfit] = _LOST
            matters = time <= pick(self.matters_until, pick(lives.policy_index, who)) + INSTANT
            if len(k := np.flatnonzero(unfit & matters)):
                raise self._fault(lives, who[k[0]], time[k[0]], table[:, k[0]], on_date)
        return Leaving(self.state, who, time, edge, on_date)

    def _fault(self, lives: Lives, k: int, time: Any, weights: Array, on_date: bool) -> MsmError:
        era, unfit = self.era, ~((weights >= _NEGATIVE) & (weights < 1e290))
        worst = int(np.argmax(unfit if unfit.any() else weights))
        problem = "is negative" if weights[worst] < 0 else "is not finite"
        if not on_date:
            edge = era.system.edges[self._flowing[worst]]
            return era.fault(edge.intensities[0].with_expr(edge.rate), problem, lives, k, time)
        chance = self._chances[worst][1]
        if unfit.any():
            return era.fault(
                chance.probability, problem, lives, k, float(np.add(*chance_reading(chance, time)))
            )
        policy_index = int(pick(lives.policy_index, k))
        return sum_fault(era.batch, self.state, chance, weights.sum(), time, [policy_index])


def _first_event(
    hazard: Running, line: Any, held: Array | None, draws: Array
) -> tuple[Array, Array]:
    """The lives whose draw runs out, or that meet a wall, and where. They start `held` along."""
    if held is not None:
        draws += np.maximum(hazard.at(line, held), 0.0)
    who = np.flatnonzero(draws < pick(hazard.total, line))
    x = hazard.reaching(pick(line, who), draws.take(who))
    if (walls := hazard.wall(line, np.zeros(np.size(line)) if held is None else held)) is None:
        return who, x
    ends = walls + np.full(len(draws), ASIDE)
    ends[who] = np.minimum(ends[who], x)
    who = np.flatnonzero(np.isfinite(ends))
    return who, ends[who]
