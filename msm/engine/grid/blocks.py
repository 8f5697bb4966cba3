"""Finds the blocks that lives can reach. A block is a state with one element of each axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.grid.actions import NONE, Actions, Outcome, Points, Position
from msm.engine.grid.axes import Axis
from msm.engine.grid.instants import crossing, happenings
from msm.engine.grid.process import CALENDAR, SHIFTS, Process
from msm.errors import SolverError
from msm.model.model import place_of

MAX_BLOCKS, MAX_NODES, MAX_GROWING = 5000, 200_000, 6
_MOST_PROBES = 81
Key = tuple[int, ...]  # the state, then the elements
_PROBES = np.array([1e-4, 0.5, 1 - 1e-4])


@dataclass
class Block:
    """The axes along which lives `rise` or `fall`, and those on which they `wait` at 0 at times."""

    key: Key
    rise: set[int] = field(default_factory=set)
    fall: set[int] = field(default_factory=set)
    wait: set[int] = field(default_factory=set)
    changes: bool = False  # whether a total is added to on dates


class Blocks:
    """The blocks found so far, for a batch whose speeds are sampled at `times` (count, policies).

    An edge is a block of its own only where lives rest on it. Otherwise a life that is there is
    in the cell that it moves into.
    """

    def __init__(
        self, process: Process, batch: Batch, axes: Sequence[Axis], times: Array, dates: Array
    ) -> None:
        self.process, self.batch, self.axes = process, batch, axes
        self._times, self._dates = times[:, None], dates[:, None]
        self.found: dict[Key, Block] = {}
        self._least_nodes = 0
        self._settled: dict[Key, Key] = {}
        self._signs: dict[Key, Array] = {}
        self._held = {state: process.variables.in_state(state) for state in process.states}
        self._speeds = {
            state: Actions(process.names, state, speeds=each.speeds)
            for state, each in process.between_dates.items()
        }

    def place(
        self, state: int, position: Position, size: int
    ) -> tuple[list[Key], Array, list[Array]]:
        """Return the distinct blocks of some positions, the one for each, and the positions."""
        code, values, columns = np.zeros(size, dtype=np.int64), [], []
        for k, axis in enumerate(self.axes):
            x = position[k] if k in self._held[state] else 0.0
            element, x = axis.place(np.asarray(x, dtype=float).reshape(-1))
            columns.append(element)
            values.append(np.broadcast_to(x, size))
            code = code * (2 * len(axis.edges)) + element
            if k % 4 == 3:
                code = np.unique(code, return_inverse=True)[1]
        _, first, index = np.unique(code, return_index=True, return_inverse=True)
        rows = [x[first % len(x)].tolist() for x in columns]
        keys = zip([state] * len(first), *rows, strict=True)
        return [self.settle(key) for key in keys], index, values

    def below(self, state: int, axis: int, position: Position) -> Array:
        """Return the values on an axis for lives that fall to some flat positions on its edges.

        `place` takes a life on an edge upward if it can ever rise there, so these are moved past.
        """
        placed = [each.place(x)[0] for each, x in zip(self.axes, position, strict=True)]
        keys = ((state, *elements) for elements in np.transpose(placed).tolist())
        falls = [key[axis + 1] > 0 and self._speed_signs(key)[axis, 1] for key in keys]
        step = 4 * (self.axes[axis].margin + 1e-13 * np.abs(position[axis]))
        return np.asarray(position[axis] - step * np.array(falls))

    def settle(self, key: Key) -> Key:
        """Return the block that lives on some edges move into at once."""
        if key not in self._settled:
            settled, before = key, None
            while settled != before:  # clocks come last, and may set totals moving
                before = settled
                for k in sorted(self._speeds[key[0]].speeds, reverse=True):
                    settled = self._off_edge(settled, k)
            self._settled[key] = settled
        return self._settled[key]

    def _off_edge(self, key: Key, k: int) -> Key:
        element = key[k + 1]
        if element % 2 or self._waits(key, k):
            return key
        rises, falls, _ = self._speed_signs(key)[k]
        step = 1 if rises else -1 if falls and element else 0
        onward = _with(key, k, element + step)
        goes_back = self._speed_signs(onward)[k, :2].tolist() == [step < 0, step > 0]
        return key if goes_back and not (rises and falls) else onward

    def _waits(self, key: Key, k: int) -> bool:
        """Return whether lives at 0 are sometimes at rest there, in a way that formulas notice."""
        if not (self.axes[k].tells_zero and key[k + 1] == self.axes[k].zero):
            return False
        rises, _, rests = self._speed_signs(key)[k]
        return bool(rises and rests)

    def _speed_signs(self, key: Key) -> Array:
        """Return whether the speed on each axis is ever above 0, below 0, and 0 (axes, 3)."""
        if key not in self._signs:
            speeds = self._speeds[key[0]].at(self._points(key, self._times)).speeds
            signs = [
                (x.max() > 0, x.min() < 0, not x.all()) if np.ndim(x) else (x > 0, x < 0, x == 0)
                for x in speeds
            ]
            self._signs[key] = np.array(signs, dtype=bool).reshape(-1, 3)
        return self._signs[key]

    @property
    def times(self) -> tuple[float, float]:
        """The first and the last time at which speeds are sampled."""
        return self._times.min(), self._times.max()

    def points_in(self, key: Key) -> Points:
        """Return some points of a block, at times throughout the term."""
        return self._points(key, self._times)

    def steady_speeds(self, key: Key) -> Array | None:
        """Return the speeds (axes,) along a block's cells, unless any of them differs within it."""
        speeds, block = self._speeds[key[0]].at(self.points_in(key)).speeds, self.found[key]
        if block.wait or any(np.ptp(speeds[k]) for k in block.rise | block.fall):
            return None
        return np.array([np.max(x) * (k in block.rise | block.fall) for k, x in enumerate(speeds)])

    def _points(self, key: Key, times: Array, face: int = NONE) -> Points:
        """Return some points of a block, or of its upper `face` on one axis."""
        probes = []
        for k, (axis, element) in enumerate(zip(self.axes, key[1:], strict=True)):
            low, high = axis.span(element)
            probes.append([high] if k == face or low == high else low + _PROBES * (high - low))
        picks = _picks(tuple(map(len, probes)))
        grid = (np.asarray(x, dtype=float)[k] for x, k in zip(probes, picks, strict=True))
        return Points(self.batch, times, tuple(x[None, :, None] for x in grid))

    def explore(self, seeds: Iterable[tuple[int, Array]]) -> bool:
        """Add the blocks that can be reached from these states and positions; say if any is new."""
        pending = [key for state, x in seeds for key in self.place(state, tuple(x), x.shape[1])[0]]
        count, seen = len(self.found), {*self.found, *pending}
        while pending:  # depth first, which meets a limit soonest
            if (key := pending.pop()) not in self.found:
                block = self.found[key] = self._block(key)
                for new in map(self.settle, self._next_to(block)):
                    if new not in seen:
                        seen.add(new)
                        pending.append(new)
                        self._require_room(new, len(seen))
        return len(self.found) > count

    def _require_room(self, key: Key, blocks: int) -> None:
        """Count a further block, which has three nodes at least along each long cell."""
        cells = (x.years[e // 2] for x, e in zip(self.axes, key[1:], strict=True) if x.is_cell(e))
        self._least_nodes += 3 ** sum(int(years > 0.6) for years in cells)
        if blocks > MAX_BLOCKS:
            raise too_large(self.process, f"more than {MAX_BLOCKS:,} combinations of values")
        if self._least_nodes > MAX_NODES:
            raise too_large(self.process, f"more than {MAX_NODES:,} values")

    def _block(self, key: Key) -> Block:
        block, signs = Block(key), self._speed_signs(key)
        for k, axis in enumerate(self.axes):
            if axis.is_cell(key[k + 1]):
                block.rise |= {k} if signs[k, 0] else set()
                block.fall |= {k} if signs[k, 1] else set()
            elif k in self._speeds[key[0]].speeds and self._waits(key, k):
                block.wait.add(k)
        if len(block.rise | block.fall) > MAX_GROWING:
            raise too_large(self.process, f"to follow at once more than {MAX_GROWING}")
        return block

    def _next_to(self, block: Block) -> Iterator[Key]:
        key, state, process = block.key, block.key[0], self.process
        for k in block.rise | block.wait:
            axis, element = self.axes[k], key[k + 1] + 1
            if axis.period:
                element = int(axis.place(np.array(axis.span(element)[0]))[0])
            yield _with(key, k, element)
        yield from (_with(key, k, key[k + 1] - 1) for k in block.fall)
        points = self._points(key, self._times)
        outcomes = happenings(process, process.moves_only(state), points).outcomes
        unmoved = points.position
        for phase, shift in enumerate(SHIFTS):
            if (actions := process.moves_only(state, phase, CALENDAR)) and len(self._dates):
                points = self._points(key, self._dates)
                points.shift = shift
                happening = happenings(process, actions, points)
                outcomes += happening.outcomes
                moved = zip(happening.position, points.position, strict=True)
                if actions.change and any(np.any(new != old) for new, old in moved):
                    outcomes.append(Outcome(1.0, state, position=happening.position))
                    block.changes = True
        for k in block.rise:
            points = self._points(key, self._times, face=k)
            outcomes += crossing(process, state, k, points, moves_only=True)
        for each in outcomes:
            yield from self._targets(each, key, unmoved) if each.target != NONE else ()

    def _targets(self, outcome: Outcome, key: Key, unmoved: Position) -> Iterator[Key]:
        """Yield the blocks that a move leads to, with any cells between those that probes found.

        An axis that still has its `unmoved` probes is in the same element as in `key`.
        """
        weight = outcome.weight != 0
        if not np.any(weight):
            return
        elements: list[Any] = []
        for k, (axis, x) in enumerate(zip(self.axes, outcome.position, strict=True)):
            is_held = k in self._held[outcome.target]
            if x is unmoved[k] or not is_held:
                elements.append([key[k + 1] if is_held else axis.zero])
                continue
            found = axis.place(np.asarray(x))[0]
            made = np.where(weight, found, NONE) if found.size > 1 else found
            own = set(np.unique(made).tolist()) - {NONE}
            cells = [element for element in own if element % 2]
            elements.append(own.union(range(min(cells), max(cells), 2)) if cells else own)
        yield from product([outcome.target], *elements)

    def is_still(self, state: int, position: Array) -> Array:
        """Return whether a life that stays in its state stays at each position too."""
        keys, index, _ = self.place(state, tuple(position), position.shape[1])
        blocks = [self.found.get(key) or Block(key, changes=True) for key in keys]
        return np.array([not (x.rise or x.fall or x.wait or x.changes) for x in blocks])[index]


def too_large(process: Process, need: str) -> SolverError:
    """Return the error for a model whose grid would pass a limit of size."""
    names = [f"'{each.name}'" for each in process.variables.totals]
    names += ["the durations"] * (len(names) < len(process.names))
    return SolverError(
        f"the equations would need {need} of {', '.join(names)}",
        place_of(process.system.model, "accumulators"),
        "Use fewer accumulators, or `msm simulate`, which has no such limit.",
    )


@cache
def _picks(counts: tuple[int, ...]) -> Array:
    """Return every choice (axes, points) among so many values on each axis, or else a sample."""
    if math.prod(counts) <= _MOST_PROBES:
        return np.array(list(product(*map(range, counts))), dtype=int).T
    picks = np.random.default_rng(0).integers(3, size=(len(counts), _MOST_PROBES))
    picks[:, :3] = range(3)
    return picks % np.array(counts)[:, None]


def _with(key: Key, axis: int, element: int) -> Key:
    return (*key[: axis + 1], element, *key[axis + 2 :])
