"""Finds the lines along which lives who enter a state with the same totals all travel.

They meet a limit at the same duration. If a payment counted from entry falls on or near it, all
are paid or none is, and polynomials across the block would pay half. So each such line, or
characteristic, has nodes of its own, and a position that lies on it is read from those.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.engine.grid.actions import Position
from msm.engine.grid.axes import Axis
from msm.engine.grid.blocks import Blocks, Key
from msm.engine.grid.instants import instant
from msm.engine.grid.process import CALENDAR
from msm.engine.grid.variables import lookups_in
from msm.numerics.step_control import INSTANT

_MOST_SEGMENTS = 2000  # of all the lines together


@dataclass
class Track:
    """Straight segments in a `state`, from `starts` to `ends` (axes, segments), along a `clock`."""

    state: int
    clock: int
    starts: Array
    ends: Array

    def as_axis(self, clock: Axis) -> Axis:
        """Return the segments as the cells of an axis."""
        edges = np.append(self.starts[self.clock], self.ends[self.clock, -1])
        none = np.zeros(len(edges) - 1, dtype=bool)
        return replace(
            clock,
            edges=edges,
            years=np.diff(edges),
            swept=none,
            rough=none,
            last=edges[-1],
            period=0,
        )

    def at(self, segment: Array, duration: Array) -> Array:
        """Return the positions (axes, points) at some durations, each within its segment."""
        start, end = self.starts[:, segment], self.ends[:, segment]
        share = (duration - start[self.clock]) / (end - start)[self.clock]
        return np.asarray(np.where(share == 1, end, start + share * (end - start)))

    def segment_of(self, blocks: Blocks, position: Position, size: int) -> Array:
        """Return the segment that each flat position lies on, or -1."""
        duration = np.broadcast_to(position[self.clock], size)
        segment = (self.starts[self.clock].searchsorted(duration + INSTANT) - 1).clip(0)
        is_on, expected = duration < self.ends[self.clock, -1] - INSTANT, self.at(segment, duration)
        for k in blocks.process.variables.in_state(self.state):
            axis, x = blocks.axes[k], position[k]
            is_beyond = np.minimum(x, expected[k]) > axis.edges[-1] + axis.margin
            is_on &= (np.abs(x - expected[k]) < 1e-8 * axis.scale) | is_beyond
        return np.where(is_on, segment, -1)


def tracks_of(blocks: Blocks) -> list[Track]:
    """Return a track from each corner at which lives may begin a stay with dates of its own."""
    tracks: list[Track] = []
    for key, block in blocks.found.items() if blocks.process.from_entry else ():
        clocks = [k for k in block.rise if k >= len(blocks.process.variables.totals)]
        others = (k for k, axis in enumerate(blocks.axes) if axis.is_cell(key[k + 1]))
        if len(clocks) == 1 and key[clocks[0] + 1] == 1 and set(others) == block.rise:
            tracks += filter(None, [_track(blocks, key, clocks[0])])
        if sum(each.starts.shape[1] for each in tracks) > _MOST_SEGMENTS:
            return tracks[:-1]
    return tracks


def _track(blocks: Blocks, key: Key, clock: int) -> Track | None:
    process, state = blocks.process, key[0]
    kept = [k for k, x in enumerate(process.system.edges) if x.source == state]
    kept = [k for k in kept if not process.variables.restarts(clock, k)]
    states = {state, *(process.system.edges[k].target for k in kept)}.intersection(process.states)
    adds_on_dates = any(process.on_date(state, phase, CALENDAR).change for phase in range(3))
    read = (x for call in lookups_in(process.formulas) for x in call.value.from_entry)
    has_dates = any(process.variables.axis.get(dates.clock) == clock for dates in read)
    if adds_on_dates or not (has_dates or any(process.has_dates(x, clock) for x in states)):
        return None
    corner = np.array([axis.span(x)[0] for axis, x in zip(blocks.axes, key[1:], strict=True)])
    segments = [*_segments(blocks, state, clock, corner)]
    while segments and np.count_nonzero(segments[-1][1] - segments[-1][0]) == 1:
        segments.pop()  # only the duration runs, which the grid follows as well
    return Track(state, clock, *np.transpose(segments, (1, 2, 0))) if segments else None


def _segments(blocks: Blocks, state: int, clock: int, x: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the ends of each segment from a position, while it is the same at every time."""
    process, (first, last) = blocks.process, blocks.times
    dates = [each for each in process.from_entry if process.variables.axis[each.clock] == clock]
    years, own = float(last - first) + 1.0, blocks.axes[clock]
    marks = [own.edges[own.edges <= own.last], np.array([years])]
    marks += [each.edges(blocks.batch, years) for each in dates if each.schedule.frequency]
    durations = np.unique(np.concatenate(marks))
    while x[clock] < years - INSTANT:
        key = blocks.place(state, tuple(x), 1)[0][0]
        if key not in blocks.found or (speeds := blocks.steady_speeds(key)) is None:
            return
        speeds[clock] = 1.0
        spans = np.array([axis.span(e) for axis, e in zip(blocks.axes, key[1:], strict=True)])
        targets = np.where(speeds > 0, spans[:, 1], spans[:, 0])
        targets[clock] = durations[durations.searchsorted(x[clock] + INSTANT)]
        waits = np.divide(targets - x, speeds, out=np.full(len(x), np.inf), where=speeds != 0)
        if not waits.min() > INSTANT:
            return
        end = np.where(waits <= waits.min() + INSTANT, targets, x + speeds * waits.min())
        yield x, end
        points = replace(blocks.points_in(key), position=tuple(end))
        moved = instant(process, state, clock, points, moves_only=True)[2]
        if any(np.ptp(each) for each in moved):
            return
        x = np.array([np.max(each) for each in moved])
