"""Follows the stay that a life is in now, along which its totals and durations are known.

A polynomial is good at an average of the policy values, and poor at one value that lies near a
jump. So the value at a point is found as the integral, along the stay, of what is paid and of the
values of the states entered. The result is a sum of weighted unknowns, at various times. It is
read from a backward solution, or added to a forward one.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.grid.actions import NONE, Outcome
from msm.engine.grid.nodes import Nodes, Weights
from msm.engine.grid.path import Lives, Path, stacked
from msm.engine.grid.process import EVERY_CLOCK, SHIFTS
from msm.engine.grid.steps import Steps
from msm.numerics.dense_output import AFTER
from msm.numerics.polynomials import gauss_nodes
from msm.numerics.step_control import INSTANT

_GAUSS = gauss_nodes(2).points[:, None]
_TO_NODE = np.array([[1 / 4, 1 / 4 - 3**0.5 / 6], [1 / 4 + 3**0.5 / 6, 1 / 4]])  # integrals from 0
_GONE = 60.0  # a hazard that leaves nobody
_PIECES_AT_ONCE = 20_000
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
    time: Array
    side: int
    weights: Any
    flow: int = NONE


class Stay:
    """The stays in one `state`, for the grid of `nodes` and `steps` at a `level` of refinement."""

    def __init__(self, nodes: Nodes, steps: Steps, state: int, level: int, stops: Array) -> None:
        self._nodes, self._steps, self._state = nodes, steps, state
        self._blocks = blocks = nodes.blocks
        self._process, self._end = blocks.process, steps.times[-1]
        self._rates = self._process.between_dates[state]
        self._path = Path(blocks, steps, state, level, stops)
        self._faint = 30 * blocks.batch.tolerance  # so few are left that the grid will do for them

    def follow(self, lives: Lives, side: int) -> Iterator[Deposit]:
        """Yield the deposits that make up the value to `lives`, from one `side` of their time."""
        years = 1.0
        while len(lives.number):
            done = self._blocks.is_still(self._state, lives.position)
            done |= lives.weight < self._faint
            held = lives.take(np.flatnonzero(done))
            yield from self._deposits(held, [self._staying(held)], side)
            lives = lives.take(np.flatnonzero(~done))
            pieces = len(self._steps.times) * years / np.maximum(np.ptp(self._steps.times), years)
            for k in np.array_split(
                np.arange(len(lives.number)), 1 + len(lives.number) * pieces // _PIECES_AT_ONCE
            ):
                if len(k):
                    part = lives.take(k)
                    yield from self._for_years(part, side, years)
                    lives.time[k], lives.position[:, k] = part.time, part.position
                    lives.weight[k] = part.weight
            lives = lives.take(np.flatnonzero(lives.time < self._end[lives.policy] - INSTANT))
            side, years = AFTER, 2 * years

    def _staying(self, lives: Lives) -> Outcome:
        return Outcome(1.0, self._state, position=tuple(lives.position))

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
            yield Deposit(lives.number[k], lives.time[k], side, weights, each.flow)

    def _date(
        self, lives: Lives, first: int, speeds: tuple[Array, Array]
    ) -> Iterator[tuple[list[Outcome], int, Array]]:
        """Yield each phase's outcomes, the side after it and the share left; move the `lives`."""
        stays = np.ones(len(lives.time))
        for phase in range(first, AFTER):
            if actions := self._process.on_date(self._state, phase, EVERY_CLOCK):
                keys = {"shift": SHIFTS[phase], "speeds": speeds[SHIFTS[phase] > 0]}
                with along_a_stay(True):
                    happening = self._path.evaluate(actions, lives, **keys)
                outcomes = [x._replace(weight=x.weight * stays) for x in happening.outcomes]
                stays = stays * (1 - happening.leaving)
                lives.position = stacked(happening.position, len(stays))
                yield outcomes, phase + 1, stays

    def _for_years(self, lives: Lives, side: int, years: float) -> Iterator[Deposit]:
        """Yield the deposits of the next `years` of the stay, and move the `lives` on past them."""
        stays: Any = 1.0
        if side < AFTER:
            onward = self._path.direction(lives)[0]
            for outcomes, after, stays in self._date(lives, side, (0 * onward, onward)):  # noqa: B007
                yield from self._deposits(lives, outcomes, after)
        lives.weight = lives.weight * stays
        until = np.minimum(lives.time + years, self._end[lives.policy])
        if not (lives.time < until - INSTANT).any():
            return
        life, start, end, position, speeds, arrival = self._path.follow(lives, until)
        own, length = lives.take(life), end - start
        both = own.take(np.tile(np.arange(len(life)), 2))
        both.time = (start + _GAUSS * length).ravel()
        both.position = np.hstack([position + speeds * (x * length) for x in _GAUSS[:, 0]])
        happening = self._path.evaluate(self._rates, both)
        decay = (happening.leaving + 0 * both.time).reshape(2, -1) * length
        hazard, within = decay.mean(axis=0), _TO_NODE @ decay
        weights = np.exp(-(within - within[0] * (is_quick := hazard > 0.5)).clip(-_GONE)) / 2
        # Where lives leave quickly, quadrature shares them out, but how many leave is known.
        left = np.where(is_quick, (weights * decay).sum(axis=0), 1.0)
        weights *= length * np.where(is_quick, -np.expm1(-hazard) / left, 1.0)

        own.time, own.position, stays = end, arrival, 1.0
        is_last = np.append(life[1:] != life[:-1], True)
        later = np.where(is_last, speeds, np.roll(speeds, -1, axis=1))
        phases = [*self._date(own, 0, (speeds, later))]
        stays = phases[-1][2] if phases else 1.0
        hazard = np.minimum(hazard, _GONE)
        lost = hazard - np.log(np.maximum(stays, np.exp(-_GONE)))
        before = lost.cumsum() - lost
        before -= before[life.searchsorted(life)]
        both.weight = both.weight * (weights * np.exp(-before)).ravel()
        yield from self._deposits(both, happening.outcomes, AFTER)
        lives.weight[life[is_last]] *= np.exp(-(before + lost))[is_last]
        own.weight = own.weight * np.exp(-before - hazard)
        for outcomes, after, _ in phases:
            yield from self._deposits(own, outcomes, after)
