"""Follows the stay that a life is in now, along which its totals and durations are known.

A polynomial is good at an average of the policy values, and poor at one value that lies near a
jump. So the value at a point is found as the integral, along the stay, of what is paid and of the
values of the states entered. The result is a sum of weighted unknowns, at various times. It is
read from a backward solution, or added to a forward one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.grid.actions import NONE, Outcome, Points
from msm.engine.grid.nodes import Nodes, Weights
from msm.engine.grid.path import Lives, Path, stacked
from msm.engine.grid.process import ADVANCE, CALENDAR, EVERY_CLOCK, MOVES, SHIFTS
from msm.engine.grid.steps import Steps
from msm.engine.grid.ties import Ties
from msm.numerics.dense_output import AFTER, AFTER_MOVES
from msm.numerics.polynomials import gauss_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_GAUSS = gauss_nodes(2).points[:, None]
_TO_NODE = np.array([[1 / 4, 1 / 4 - 3**0.5 / 6], [1 / 4 + 3**0.5 / 6, 1 / 4]])  # integrals from 0
_GONE = 60.0  # a hazard that leaves nobody
_PIECES_AT_ONCE = 20_000
_PARTS = 15_600  # of a year, into which months, weeks and hundredths all divide
ALONG_A_STAY = ContextVar("along a stay", default=False)


@contextmanager
def along_a_stay(is_one: bool) -> Iterator[None]:
    """Say whether values are now read at the points of one stay, and not to be averaged."""
    token = ALONG_A_STAY.set(is_one)
    try:
        yield
    finally:
        ALONG_A_STAY.reset(token)


class Deposit(NamedTuple):
    """For each of some `lives`, at a `time` and on one `side` of it, a sum of weighted unknowns.

    If it is a payment to a `flow`, the `weights` are only the amounts.
    """

    lives: Array
    policy: Array
    time: Array
    side: int
    weights: Any
    flow: int = NONE


class Arrival(NamedTuple):
    """Some `lives` who enter a `state` on one `side` of their time, and their former `speeds`."""

    state: int
    lives: Lives
    side: int
    speeds: Any = ()


class Stay:
    """The stays in one `state`, for the grid of `nodes` and `steps` at a `level` of refinement.

    If it `follows` them, lives who make a move of the `ties` are yielded as an `Arrival`.

    Attributes
    ----------
    doubt : float
        The most that the polynomials may pay wrongly, for one life, after a move in a cycle.
    """

    def __init__(
        self,
        nodes: Nodes,
        steps: Steps,
        level: int,
        stops: Array,
        ties: Ties,
        follows: bool,
        state: int,
    ) -> None:
        self._nodes, self._steps, self._state, self._ties = nodes, steps, state, ties
        self._moves, self.doubt = ties.moves if follows else set(), 0.0
        self._blocks = blocks = nodes.blocks
        self._process, self._end = blocks.process, steps.times[-1]
        self._rates = self._process.between_dates[state]
        self._path = Path(blocks, steps, state, level, stops)
        self._faint = 30 * blocks.batch.tolerance  # so few are left that the grid will do for them

    def follow(self, lives: Lives, side: int) -> Iterator[Any]:
        """Yield the deposits that make up the value to `lives`, from one `side` of their time."""
        years = 1.0
        while len(lives.number):
            done = self._blocks.is_still(self._state, lives.position)
            done = (done & (not self.may_be_due(side))) | (lives.weight < self._faint)
            yield from self.hand_over(lives.take(np.flatnonzero(done)), side)
            lives = lives.take(np.flatnonzero(~done))
            until = np.minimum(lives.time + years, self._end[lives.policy])
            yield from self.until(lives, side, until)
            lives = lives.take(np.flatnonzero(lives.time < self._end[lives.policy] - INSTANT))
            side, years = AFTER, 2 * years

    def may_be_due(self, side: int) -> bool:
        """Return whether lives may be on a date counted from entry, which the grid leaves out."""
        axes = range(len(self._process.names))
        return side < AFTER and any(self._process.has_dates(self._state, k) for k in axes)

    def until(self, lives: Lives, side: int, until: Array) -> Iterator[Deposit | Arrival]:
        """Yield what happens up to and on the times `until`, and move the `lives` on past them."""
        first, last = (self._steps.index(lives.policy, x) for x in (lives.time, until))
        parts = 1 + (last - first + 1).sum() // _PIECES_AT_ONCE
        for k in np.array_split(np.arange(len(until)), parts):
            if len(k):
                part = lives.take(k)
                yield from self._until(part, side, until[k])
                lives.time[k], lives.position[:, k] = part.time, part.position
                lives.weight[k] = part.weight

    def hand_over(self, lives: Lives, side: int) -> Iterator[Deposit]:
        """Yield the deposit that leaves the `lives` to the grid."""
        staying = Outcome(1.0, self._state, position=tuple(lives.position))
        return self._deposits(lives, [staying], side)

    def rest_of_date(self, lives: Lives, side: int, speeds: Any = None) -> Iterator[Any]:
        """Yield what happens on the lives' date from one `side`, and move them on past it.

        Lives who have just moved give their `speeds`, and have had all that is due from entry.
        """
        if side == AFTER:
            return
        onward = self._path.direction(lives)[0]
        before = 0 * onward if speeds is None else speeds
        for phase in range(side, AFTER):
            if phase == ADVANCE:
                self._round_off(lives)
            whose = EVERY_CLOCK if speeds is None else CALENDAR
            for outcomes, after, left in self._date(lives, [phase], (before, onward), whose):
                yield from self._onward(lives, outcomes, after, before)
                lives.weight = lives.weight * left

    def corrections(self, lives: Lives) -> Iterator[Deposit | Arrival]:
        """Yield the moves of a calendar date, less what the equations at the nodes make of them."""
        actions = self._process.on_date(self._state, MOVES, CALENDAR)
        with along_a_stay(True):
            exact = self._path.evaluate(actions, lives, shift=SHIFTS[MOVES]).outcomes
        yield from self._onward(lives, exact, AFTER_MOVES, 0 * lives.position)
        rough = self._path.evaluate(actions, lives, shift=SHIFTS[MOVES]).outcomes
        yield from self._deposits(lives, [x._replace(weight=-x.weight) for x in rough], AFTER_MOVES)

    def _note_doubt(self, lives: Lives, speeds: Array, rate: Array) -> None:
        """Note half of any jump in payments at an edge that lives reach, for those who have moved.

        They leave at the `rate` for other states of the cycle, and reach it at the same time.
        To be paid in this state they must also have come back.
        """
        years = np.zeros(len(rate))
        for axis in self._ties.axes:
            x, speed = lives.position[axis], speeds[axis]
            arrives = (self._blocks.axes[axis].place(x)[0] % 2 == 0) & (speed != 0)
            years[arrives] = np.abs(x[arrives] / speed[arrives])
        if not len(k := np.flatnonzero(moved := np.minimum(rate * years, 1.0))):
            return
        batch, step = self._blocks.batch.select(lives.policy[k]), 1e-7 * speeds[:, k]
        sides = tuple(lives.position[:, k] - step), tuple(lives.position[:, k] + step)
        back, before_edge = (
            np.zeros(len(k)),
            Points(batch, lives.time[k], sides[0], None, SHIFTS[MOVES]),
        )
        for state in self._ties.cycle - {self._state}:
            moves = self._process.moves_only(state).at(before_edge).outcomes
            back += sum(x.weight for x in moves if x.target == self._state)
        returned = moved[k] * np.minimum(back * years[k], 1.0)
        for state, (phase, shift) in product(self._ties.cycle, enumerate(SHIFTS)):
            if actions := self._process.on_date(state, phase, CALENDAR):
                found = (actions.at(Points(batch, lives.time[k], x, None, shift)) for x in sides)
                for before, after in zip(*(each.outcomes for each in found), strict=True):
                    jump = np.abs(after.weight - before.weight)
                    jump = jump if before.flow != NONE else np.where(jump > 1e-5, 1e200, 0.0)
                    present = returned if state == self._state else moved[k]
                    self.doubt = max(self.doubt, np.max(jump * present) / 2)

    def _round_off(self, lives: Lives) -> None:
        """Undo the offset of totals that a formula has read just to one side of a date."""
        if self._ties.axes:
            scale = np.reshape([axis.scale for axis in self._blocks.axes], (-1, 1))
            nearest = np.rint(lives.position / scale * _PARTS) / _PARTS * scale
            gap = np.abs(nearest - lives.position) / (scale * SIDE_OFFSET)
            lives.position = np.where((gap > 0.01) & (gap < 1.5), nearest, lives.position)

    def _onward(
        self, lives: Lives, outcomes: list[Outcome], side: int, speeds: Any = None
    ) -> Iterator[Deposit | Arrival]:
        """Yield an arrival for each of the `outcomes` that is followed, or else a deposit."""
        for each in outcomes:
            if each.target == NONE or (each.edge, side) not in self._moves:
                yield from self._deposits(lives, [each], side)
            elif len(k := np.flatnonzero(weight := each.weight * lives.weight)):
                moved = lives.take(k)
                moved.weight, moved.position = weight[k], stacked(each.position, len(weight))[:, k]
                before = () if speeds is None else speeds[:, k] * (moved.position != 0)
                yield Arrival(each.target, moved, side, before)

    def _deposits(self, lives: Lives, outcomes: list[Outcome], side: int) -> Iterator[Deposit]:
        for each in outcomes:
            weight = each.weight * lives.weight
            if (each.target, each.flow) == (NONE, NONE) or not len(k := np.flatnonzero(weight)):
                continue
            weights: Any = weight[k]
            if each.flow == NONE:
                position = tuple(np.broadcast_to(x, weight.shape)[k] for x in each.position)
                point, node, share = self._nodes.interpolate(each.target, position, len(k))
                weights = Weights(point, node, share * weight[k][point])
            yield Deposit(lives.number[k], lives.policy[k], lives.time[k], side, weights, each.flow)

    def _date(
        self, lives: Lives, phases: Iterable[int], speeds: tuple[Array, Array], whose: int
    ) -> Iterator[tuple[list[Outcome], int, Array]]:
        """Yield each phase's outcomes, the side after it and the share left; move the `lives`."""
        stays = np.ones(len(lives.time))
        for phase in phases:
            if actions := self._process.on_date(self._state, phase, whose):
                keys = {"shift": SHIFTS[phase], "speeds": speeds[SHIFTS[phase] > 0]}
                with along_a_stay(True):
                    happening = self._path.evaluate(actions, lives, **keys)
                outcomes = [x._replace(weight=x.weight * stays) for x in happening.outcomes]
                stays = stays * (1 - happening.leaving)
                lives.position = stacked(happening.position, len(stays))
                yield outcomes, phase + 1, stays

    def _until(self, lives: Lives, side: int, until: Array) -> Iterator[Deposit | Arrival]:
        yield from self.rest_of_date(lives, side)
        self._round_off(lives)
        if not (lives.time < until - INSTANT).any():
            return
        life, start, end, position, speeds, arrival = self._path.follow(lives, until)
        own, length = lives.take(life), end - start
        both = own.take(np.tile(np.arange(len(life)), 2))
        both.time = (start + _GAUSS * length).ravel()
        both.position = np.hstack([position + speeds * (x * length) for x in _GAUSS[:, 0]])
        with along_a_stay(True):
            happening = self._path.evaluate(self._rates, both)
        decay = (happening.leaving + 0 * both.time).reshape(2, -1) * length
        hazard, within = decay.mean(axis=0), _TO_NODE @ decay
        weights = np.exp(-(within - within[0] * (is_quick := hazard > 0.5)).clip(-_GONE)) / 2
        # Where lives leave quickly, quadrature shares them out, but how many leave is known.
        left = np.where(is_quick, (weights * decay).sum(axis=0), 1.0)
        weights *= length * np.where(is_quick, -np.expm1(-hazard) / left, 1.0)

        own.time, own.position = end, arrival
        if self._state in self._ties.cycle:
            rate = sum(x.weight for x in happening.outcomes if x.edge in self._ties.cyclic)
            self._note_doubt(own, speeds, (rate + 0 * both.time)[len(life) :])
        is_last = np.append(life[1:] != life[:-1], True)
        later = np.where(is_last, speeds, np.roll(speeds, -1, axis=1))
        phases = [*self._date(own, range(AFTER), (speeds, later), EVERY_CLOCK)]
        stays = phases[-1][2] if phases else 1.0
        hazard = np.minimum(hazard, _GONE)
        lost = hazard - np.log(np.maximum(stays, np.exp(-_GONE)))
        before = lost.cumsum() - lost
        before -= before[life.searchsorted(life)]
        both.weight = both.weight * (weights * np.exp(-before)).ravel()
        yield from self._onward(both, happening.outcomes, AFTER)
        lives.weight[life[is_last]] *= np.exp(-(before + lost))[is_last]
        own.weight = own.weight * np.exp(-before - hazard)
        for outcomes, after, _ in phases:
            yield from self._onward(own, outcomes, after, speeds)
