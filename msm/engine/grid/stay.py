"""Follows the stay that a life is in now, along which its totals and durations are known.

A polynomial is good at an average of the policy values, and poor at one value that lies near a
jump. So the value at a point is found as the integral, along the stay, of what is paid and of the
values of the states entered. The result is a sum of weighted unknowns, at various times. It is
read from a backward solution, or added to a forward one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.grid.actions import NONE, Actions, Outcome, Points
from msm.engine.grid.dates import happenings, instant
from msm.engine.grid.nodes import Nodes, Weights
from msm.engine.grid.process import CALENDAR, EVERY_CLOCK, SHIFTS
from msm.engine.grid.steps import Steps
from msm.errors import MsmError
from msm.formula.jumps import varies_between_jumps
from msm.numerics.dense_output import AFTER
from msm.numerics.polynomials import gauss_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_GAUSS = gauss_nodes(2).points[:, None]
_TO_NODE = np.array([[1 / 4, 1 / 4 - 3**0.5 / 6], [1 / 4 + 3**0.5 / 6, 1 / 4]])  # integrals from 0
_GONE = 60.0  # a hazard that leaves nobody
_PIECES_AT_ONCE = 20_000


class Deposit(NamedTuple):
    """For each of some `lives`, at a `time` and on one `side` of it, a sum of weighted unknowns.

    If it is a payment to a `flow`, the `weights` are only the amounts.
    """

    lives: Array
    time: Array
    side: int
    weights: Any
    flow: int = NONE


@dataclass
class Lives:
    """Lives in one state, by `number`. Each field is (lives,), or (axes, lives) for `position`."""

    number: Array
    policy: Array
    time: Array
    position: Array
    weight: Array

    def take(self, k: Array) -> Lives:
        """Return some of the lives."""
        return Lives(
            self.number[k], self.policy[k], self.time[k], self.position[:, k], self.weight[k]
        )


class Stay:
    """The stays in one `state`, for the grid of `nodes` and `steps` at a `level` of refinement."""

    def __init__(self, nodes: Nodes, steps: Steps, state: int, level: int, stops: Array) -> None:
        self._nodes, self._steps, self._state = nodes, steps, state
        self._blocks = blocks = nodes.blocks
        self._process, self._end = blocks.process, steps.times[-1]
        self._rates = self._process.between_dates[state]
        self._speeds = Actions(self._process.names, state, speeds=self._rates.speeds)
        exprs, names = self._speeds.exprs, ("t", *self._process.names)
        bends = any(varies_between_jumps(exprs, name) for name in names)
        bends |= any(blocks.axes[axis].rough.any() for axis in self._rates.speeds)
        self._longest = 1 / (16 * 1.6**level) if bends else np.inf
        adds = any(self._process.on_date(state, phase, CALENDAR).change for phase in range(3))
        self._stops = stops if adds else blocks.batch.jumps(exprs, steps.times[0], self._end)
        self._faint = 10 * blocks.batch.tolerance  # so few are left that the grid will do for them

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

    def _evaluate(self, actions: Actions, lives: Lives, **keys: Any) -> Any:
        batch: Batch = self._blocks.batch.select(lives.policy)
        points = Points(batch, lives.time, tuple(lives.position), lambda _: 0.0, **keys)
        try:
            return happenings(self._process, actions, points)
        except MsmError as error:
            error.rows = np.unique(lives.policy[list(error.rows)]).tolist()
            raise

    def _date(
        self, lives: Lives, first: int, speeds: tuple[Array, Array]
    ) -> Iterator[tuple[list[Outcome], int, Array]]:
        """Yield each phase's outcomes, the side after it and the share left; move the `lives`."""
        stays = np.ones(len(lives.time))
        for phase in range(first, AFTER):
            if actions := self._process.on_date(self._state, phase, EVERY_CLOCK):
                keys = {"shift": SHIFTS[phase], "speeds": speeds[SHIFTS[phase] > 0]}
                happening = self._evaluate(actions, lives, **keys)
                outcomes = [x._replace(weight=x.weight * stays) for x in happening.outcomes]
                stays = stays * (1 - happening.leaving)
                lives.position = _stacked(happening.position, len(stays))
                yield outcomes, phase + 1, stays

    def _for_years(self, lives: Lives, side: int, years: float) -> Iterator[Deposit]:
        """Yield the deposits of the next `years` of the stay, and move the `lives` on past them."""
        stays: Any = 1.0
        if side < AFTER:
            onward = self._direction(lives)[0]
            for outcomes, after, stays in self._date(lives, side, (0 * onward, onward)):  # noqa: B007
                yield from self._deposits(lives, outcomes, after)
        lives.weight = lives.weight * stays
        until = np.minimum(lives.time + years, self._end[lives.policy])
        if not (lives.time < until - INSTANT).any():
            return
        life, start, end, position, speeds, arrival = self._pieces(*self._path(lives, until), lives)
        own, length = lives.take(life), end - start
        both = own.take(np.tile(np.arange(len(life)), 2))
        both.time = (start + _GAUSS * length).ravel()
        both.position = np.hstack([position + speeds * (x * length) for x in _GAUSS[:, 0]])
        happening = self._evaluate(self._rates, both)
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

    def _direction(self, lives: Lives) -> tuple[Array, Array]:
        """Return the speeds just after the lives' times, and their positions, past any edge.

        A total may start to grow once another has moved off an edge, and may stop once it has.
        """
        ahead = Lives(
            lives.number, lives.policy, lives.time + SIDE_OFFSET, lives.position, lives.weight
        )
        tries = []
        for _ in range(3):
            tries.append(_stacked(self._evaluate(self._speeds, ahead).speeds, len(lives.time)))
            ahead.position = ahead.position + tries[-1] * SIDE_OFFSET
        turns_back = tries[0] * tries[1] < 0
        stops = (tries[0] != 0) & (tries[2] == 0) & ~turns_back
        return tries[2] * ~turns_back, np.where(stops, ahead.position, lives.position)

    def _path(self, lives: Lives, until: Array) -> tuple[Array, ...]:
        """Move the `lives` on to `until`, and return the straight segments of their paths.

        They are the life, the start, the end, the first position, the speeds and the last position.
        """
        segments, marks = [], self._marks(lives, until)
        stops = np.vstack([self._stops[:, lives.policy], until])
        while len(k := np.flatnonzero(lives.time < until - INSTANT)):
            own = lives.take(k)
            speeds, position = self._direction(own)
            stop = np.where(stops[:, k] > own.time + INSTANT, stops[:, k], np.inf).min(axis=0)
            stop = np.minimum(stop, own.time + self._longest)
            end, arrival = self._until_a_mark(own.time, stop, position, speeds, marks)
            for _ in range(2 * np.isfinite(self._longest)):  # the midpoint rule
                middle = Lives(
                    k, own.policy, (own.time + end) / 2, (position + arrival) / 2, own.weight
                )
                speeds = _stacked(self._evaluate(self._speeds, middle).speeds, len(k)) * (
                    speeds != 0
                )
                end, arrival = self._until_a_mark(own.time, stop, position, speeds, marks)
            segments.append((k, own.time, end, position, speeds, arrival))
            if any(self._process.on_date(self._state, x, EVERY_CLOCK).change for x in range(3)):
                batch = self._blocks.batch.select(own.policy)
                points = Points(batch, end, tuple(arrival), speeds=speeds)
                moved = instant(self._process, self._state, EVERY_CLOCK, points, 0, True)[2]
                arrival = _stacked(moved, len(k))
            lives.time[k], lives.position[:, k] = end, arrival
        columns = [np.concatenate(each, axis=-1) for each in zip(*segments, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return tuple(each[..., order] for each in columns)

    def _marks(self, lives: Lives, until: Array) -> dict[int, Array]:
        """Return, for each axis that moves, its edges and the values at which something is due."""
        marks = {axis: [self._blocks.axes[axis].edges] for axis in self._rates.speeds}
        for dates in self._process.from_entry:
            axis = self._process.variables.axis[dates.clock]
            if axis in marks and dates.schedule.frequency:
                top = (lives.position[axis] + until - lives.time).max()
                marks[axis].append(dates.until(self._blocks.batch, top + 1))
        return {k: np.unique(np.concatenate([*x, [-np.inf, np.inf]])) for k, x in marks.items()}

    def _until_a_mark(
        self, time: Array, stop: Array, position: Array, speeds: Array, marks: dict[int, Array]
    ) -> tuple[Array, Array]:
        """Return when and where lives at steady speeds first reach a mark, or the time `stop`."""
        targets, reached = position.copy(), np.full(position.shape, np.inf)
        for axis, values in marks.items():
            speed, x = speeds[axis], position[axis]
            index = values.searchsorted(x + speed * INSTANT, "right") - (speed < 0)
            targets[axis] = values[index]
            np.divide(targets[axis] - x, speed, out=reached[axis], where=speed != 0)
        first = time + reached.min(axis=0, initial=np.inf)
        end = np.where(first < stop - INSTANT, first, stop)
        return end, np.where(
            time + reached <= end + INSTANT, targets, position + speeds * (end - time)
        )

    def _pieces(self, life: Array, start: Array, end: Array, *rest: Any) -> tuple[Array, ...]:
        """Cut the segments of a path at the times of the steps, where rates and values may jump."""
        position, speeds, arrival, lives = rest
        policy, steps = lives.policy[life], self._steps
        first = steps.index(policy, start + 2 * INSTANT)
        counts = (steps.index(policy, end) - first).clip(0) + 1
        segment = np.repeat(np.arange(len(life)), counts)
        rank = np.arange(len(segment)) - segment.searchsorted(segment)
        k, is_last = first[segment] + rank, rank == counts[segment] - 1
        opens = np.where(rank == 0, start[segment], steps.times[k - 1, policy[segment]])
        closes = np.where(is_last, end[segment], steps.times[k, policy[segment]])
        position, speeds = position[:, segment], speeds[:, segment]
        reached = np.where(
            is_last, arrival[:, segment], position + speeds * (closes - start[segment])
        )
        position = position + speeds * (opens - start[segment])
        return life[segment], opens, closes, position, speeds, reached


def _stacked(values: Any, count: int) -> Array:
    table = np.empty((len(values), count))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table
