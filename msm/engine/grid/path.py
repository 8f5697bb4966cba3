"""Follows the totals and durations of lives who stay in one state, as straight segments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.grid.actions import Actions, Happening, Points
from msm.engine.grid.blocks import Blocks
from msm.engine.grid.instants import happenings, instant
from msm.engine.grid.process import CALENDAR, EVERY_CLOCK, FromEntry
from msm.engine.grid.steps import Steps
from msm.errors import MsmError
from msm.formula.jumps import varies_between_jumps
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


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
        own = self.number[k], self.policy[k], self.time[k], self.position[:, k], self.weight[k]
        return Lives(*own)

    @staticmethod
    def joined(parts: Sequence[Lives]) -> Lives:
        """Return several sets of lives as one."""
        fields = zip(*(vars(each).values() for each in parts), strict=True)
        return Lives(*(np.concatenate(each, axis=-1) for each in fields))


class Segments(NamedTuple):
    """Parts of paths, in order of `life` and time, from `position` to `arrival` at `speeds`."""

    life: Array
    start: Array
    end: Array
    position: Array
    speeds: Array
    arrival: Array

    def cut(self, first: Array, last: Array, time_of: Callable[[Array, Array], Array]) -> Segments:
        """Cut each at the times numbered from `first` up to `last`: `time_of(segment, number)`."""
        counts = (last - first).clip(0) + 1
        own = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(own)) - own.searchsorted(own)
        life, start, end, position, speeds, arrival = (x[..., own] for x in self)
        is_last = rank == counts[own] - 1
        closes = np.where(is_last, end, time_of(own, first[own] + rank - is_last))
        opens = np.where(rank == 0, start, np.roll(closes, 1))
        reached = np.where(is_last, arrival, position + speeds * (closes - start))
        return Segments(life, opens, closes, position + speeds * (opens - start), speeds, reached)


class Path:
    """The paths in one `state`, at a `level` of refinement. Additions fall on the `stops`."""

    def __init__(self, blocks: Blocks, steps: Steps, state: int, level: int, stops: Array) -> None:
        self._blocks, self._steps, self._state = blocks, steps, state
        self._process = process = blocks.process
        self._speeds = Actions(process.names, state, speeds=process.between_dates[state].speeds)
        exprs, moving = self._speeds.exprs, self._speeds.speeds
        bends = any(varies_between_jumps(exprs, name) for name in ("t", *process.names))
        bends |= any(blocks.axes[axis].rough.any() for axis in moving)
        self._longest = 1 / (16 * 1.6**level) if bends else np.inf
        self._changes = any(process.on_date(state, x, EVERY_CLOCK).change for x in range(3))
        adds = any(process.on_date(state, x, CALENDAR).change for x in range(3))
        self._stops = stops if adds else blocks.batch.jumps(exprs, steps.times[0], steps.times[-1])
        regular = (x for x in process.from_entry if x.schedule.frequency)
        dates = ((process.variables.axis[each.clock], each) for each in regular)
        self._dates = [(axis, each) for axis, each in dates if axis in moving]

    def evaluate(self, actions: Actions, lives: Lives, **keys: Any) -> Happening:
        """Return what `actions` come to for some lives."""
        batch = self._blocks.batch.select(lives.policy)
        points = Points(batch, lives.time, tuple(lives.position), lambda _: 0.0, **keys)
        try:
            return happenings(self._process, actions, points)
        except MsmError as error:
            error.rows = np.unique(lives.policy[list(error.rows)]).tolist()
            raise

    def _speeds_of(self, lives: Lives) -> Array:
        return stacked(self.evaluate(self._speeds, lives).speeds, len(lives.time))

    def direction(self, lives: Lives) -> tuple[Array, Array]:
        """Return the speeds just after the lives' times, and their positions, past any edge.

        A total may start to grow once another has moved off an edge, and may stop once it has.
        """
        ahead, tries = replace(lives, time=lives.time + SIDE_OFFSET), []
        for _ in range(3):
            tries.append(self._speeds_of(ahead))
            ahead.position = ahead.position + tries[-1] * SIDE_OFFSET
        turns_back = tries[0] * tries[1] < 0
        stops = (tries[0] != 0) & (tries[2] == 0) & ~turns_back
        return tries[2] * ~turns_back, np.where(stops, ahead.position, lives.position)

    def follow(self, lives: Lives, until: Array) -> Segments:
        """Move the `lives` on to `until`, and return their paths, cut where anything may jump."""
        segments, policy = self._straight(lives, until), lives.policy
        for axis, dates in self._dates:
            segments = self._cut_at_dates(segments, axis, dates)
        own, steps = policy[segments.life], self._steps
        first, last = steps.index(own, segments.start + 2 * INSTANT), steps.index(own, segments.end)
        return segments.cut(first, last, lambda segment, k: steps.times[k, own[segment]])

    def _cut_at_dates(self, segments: Segments, axis: int, dates: FromEntry) -> Segments:
        low, high = segments.position[axis], segments.arrival[axis]
        due = np.append(dates.until(self._blocks.batch, high.max()), np.inf)
        first, last = due.searchsorted(low + INSTANT), due.searchsorted(high - INSTANT)
        return segments.cut(first, last, lambda own, k: segments.start[own] + due[k] - low[own])

    def _straight(self, lives: Lives, until: Array) -> Segments:
        """Move the `lives` on, and return the segments between changes of speed or of position."""
        parts, marks = [], self._marks(lives, until)
        stops = np.vstack([self._stops[:, lives.policy], until])
        while len(k := np.flatnonzero(lives.time < until - INSTANT)):
            own = lives.take(k)
            speeds, position = self.direction(own)
            stop = np.where(stops[:, k] > own.time + INSTANT, stops[:, k], np.inf).min(axis=0)
            stop = np.minimum(stop, own.time + self._longest)
            end, arrival = _until_a_mark(own.time, stop, position, speeds, marks)
            for _ in range(2 * np.isfinite(self._longest)):  # the midpoint rule
                middle = replace(own, time=(own.time + end) / 2, position=(position + arrival) / 2)
                speeds = self._speeds_of(middle) * (speeds != 0)
                end, arrival = _until_a_mark(own.time, stop, position, speeds, marks)
            parts.append((k, own.time, end, position, speeds, arrival))
            if self._changes:
                batch = self._blocks.batch.select(own.policy)
                points = Points(batch, end, tuple(arrival), speeds=speeds)
                moved = instant(self._process, self._state, EVERY_CLOCK, points, 0, True)[2]
                arrival = stacked(moved, len(k))
            lives.time[k], lives.position[:, k] = end, arrival
        columns = [np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Segments(*(each[..., order] for each in columns))

    def _marks(self, lives: Lives, until: Array) -> dict[int, Array]:
        """Return, for each axis that moves, its edges and the values at which a total changes."""
        marks = {axis: [self._blocks.axes[axis].edges] for axis in self._speeds.speeds}
        for axis, dates in self._dates if self._changes else ():
            top = (lives.position[axis] + until - lives.time).max()
            marks[axis].append(dates.until(self._blocks.batch, top + 1))
        return {k: np.unique(np.concatenate([*x, [-np.inf, np.inf]])) for k, x in marks.items()}


def _until_a_mark(
    time: Array, stop: Array, position: Array, speeds: Array, marks: dict[int, Array]
) -> tuple[Array, Array]:
    """Return when and where lives at steady speeds first reach a mark, or the time `stop`."""
    targets, reached = position.copy(), np.full(position.shape, np.inf)
    for axis, values in marks.items():
        speed, x = speeds[axis], position[axis]
        targets[axis] = values[values.searchsorted(x + speed * INSTANT, "right") - (speed < 0)]
        np.divide(targets[axis] - x, speed, out=reached[axis], where=speed != 0)
    first = time + reached.min(axis=0, initial=np.inf)
    end = np.where(first < stop - INSTANT, first, stop)
    return end, np.where(time + reached <= end + INSTANT, targets, position + speeds * (end - time))


def stacked(values: Any, count: int) -> Array:
    """Return a value or an array for each axis as one array (axes, count)."""
    table = np.empty((len(values), count))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table
