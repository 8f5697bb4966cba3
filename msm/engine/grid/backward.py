"""Solves Thiele's equation on finer and finer grids, as far as the values that are read need."""

from __future__ import annotations

from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import signs
from msm.engine.grid.actions import NONE, Points, Position
from msm.engine.grid.deposits import CohortValues
from msm.engine.grid.grid import (
    ATTEMPT,
    Grid,
    Level,
    least_error,
    remaining_error,
)
from msm.engine.grid.instants import instant
from msm.engine.grid.nodes import Weights
from msm.engine.grid.stay import ALONG_A_STAY, Deposit, along_a_stay
from msm.engine.totals import totals_at
from msm.numerics.dense_output import AFTER, AFTER_ARREARS
from msm.numerics.step_control import INSTANT

_SMALL = 0.1  # a value below this share of the largest is held to an absolute error
_PROBES = np.array([0.0, 0.2, 0.4, 0.6, 0.8])[:, None]  # shares of the term


class _Solved:
    """One backward solution, with all of its values stored."""

    def __init__(self, grid: Grid, attempt: int, start: Array) -> None:
        self.level = level = Level(grid, attempt, True, start)
        self.start, cohorts = start, level.cohorts
        between = level.stepping.between
        self._cohorts = CohortValues(between, level.steps, cohorts) if cohorts else None
        with np.errstate(over="ignore", invalid="ignore"):
            self._values, self._slots = level.stepping.backward(self._cohorts)
        self._signs = signs(grid.process.flows)
        sampled = self._values[:: len(self._values) // 64 + 1]
        zero = (0.0,) * len(grid.process.names)
        seeds = [level.nodes.locate(state, zero, 1)[0] for state in grid.process.states]
        sizes = [np.abs(x.weight @ sampled[:, x.node]).max() for x in seeds]
        self.largest = float(np.max(sizes, initial=0.0))

    def follow(
        self, states: Array, policy: Array, time: Array, position: Array, side: int
    ) -> Array:
        """Return the values at some points, by following each stay."""
        worths = map(self._worth, self.level.deposits(states, policy, time, position, side))
        if self._cohorts:
            return self._cohorts.of(worths, len(time))
        return sum((np.bincount(*each, len(time)) for each in worths), np.zeros(len(time)))

    def _worth(self, each: Deposit) -> tuple[Array, Array]:
        if each.flow == NONE:
            return each.lives, self.read(each.policy, each.time, each.side, each.weights)
        return each.lives, self._signs[each.flow] * each.weights

    def read(self, policy: Array, time: Array, side: int, weights: Weights) -> Array:
        """Return the weighted sum of nodes at each point, which has its own time."""
        places, shares = self.level.steps.place(policy, time, side)
        _, unknowns, size = self._values.shape
        firsts, flat = self._slots[places] * (unknowns * size) + policy, self._values.reshape(-1)
        point, node, weight = weights
        node = node * size
        values = sum(
            x[point] * flat[first[point] + node] for x, first in zip(shares, firsts, strict=True)
        )
        return np.bincount(point, values * weight, len(time))

    def table(self, policy: Array, time: Array, side: int, weights: Weights, points: int) -> Array:
        """Return the weighted sums (times, points) at every time, for some `points`."""
        from scipy import sparse

        places, shares = self.level.steps.place(policy, time, side)
        nodes, column = np.unique(weights.node, return_inverse=True)
        stored = (
            self._values[slot[:, None], nodes, policy[:, None]] for slot in self._slots[places]
        )
        at_nodes = sum(share[:, None] * x for share, x in zip(shares, stored, strict=True))
        matrix = sparse.csr_array((weights.weight, (weights.point, column)), (points, len(nodes)))
        return np.asarray(matrix @ np.transpose(at_nodes)).T

    def interpolate(
        self, state: int, policy: Any, time: Any, position: Position, side: int
    ) -> Array:
        """Return the polynomials' values, for arguments that broadcast."""
        when, where = np.broadcast(policy, time).shape, np.broadcast(0, *position).shape
        shape = np.broadcast_shapes(when, where)
        is_table = np.prod(when) * np.prod(where) == np.prod(shape)
        when, where = (when, where) if is_table else (shape, shape)
        policy, time = (np.broadcast_to(x, when).ravel() for x in (policy, time))
        flat = tuple(np.broadcast_to(x, where).ravel() for x in position)
        size = int(np.prod(where))
        weights = self.level.nodes.interpolate(state, flat, size)
        if not is_table:
            return self.read(policy, time, side, weights).reshape(shape)
        table = self.table(policy, time, side, weights, size)
        return np.asarray(table[np.arange(len(time)).reshape(when), np.arange(size).reshape(where)])


class Solutions:
    """The solutions on one grid, from the coarsest that is kept to the finest so far."""

    def __init__(self, grid: Grid, dates: Array, squared: bool) -> None:
        ties = grid.ties
        self._dates, self._may_tie = (
            dates,
            bool(ties.compared or ties.moves or (squared and ties.axes)),
        )
        self._grid, self.error = grid, least_error(grid.batch)
        self._solved: dict[int, _Solved] = {}
        self.widens = False
        (start, _), process = grid.span, grid.process
        for state in process.states:
            for totals in ({}, totals_at(grid.batch, state, 0 * start)):
                grid.include(state, start, process.position(state, 0 * start, totals, {}))

    @property
    def largest(self) -> float:
        """The largest value in any state with nothing accumulated."""
        return self._grid.covering(0, lambda: self._solution(0).largest, self._solved.clear)

    def _solution(self, attempt: int, start: Array | None = None) -> _Solved:
        """Return a solution that goes back to `start` at least, or else all the way."""
        start = self._grid.span[0] if start is None or attempt < 2 else start
        if attempt not in self._solved or (self._solved[attempt].start > start).any():
            self._solved[attempt] = _Solved(self._grid, attempt, start)
        return self._solved[attempt]

    def _refine(
        self, states: Array, policy: Array, time: Array, position: Array, side: int
    ) -> tuple[Array, int]:
        """Return the values at some points, and the last attempt that was needed.

        Each point is read from finer and finer solutions, until two agree on it.
        """
        grid, k, (first, end) = self._grid, np.arange(len(time)), self._grid.span
        floor = max((flow.error_floor for flow in grid.process.flows), default=0.0) + 1e-300
        values, changes = np.zeros(len(time)), list[Array]()
        for attempt in count():
            start = end.copy()
            np.minimum.at(start, policy[k], np.floor(time[k] - 1e-6))

            def solve(attempt: int = attempt, k: Array = k, start: Array = start) -> Any:
                solved = self._solution(attempt, np.maximum(start, first))
                found = solved.follow(states[k], policy[k], time[k], position[:, k], side)
                return found, solved.level

            found, level = grid.covering(attempt, solve, self._solved.clear)
            self.error = max(self.error, level.unseen_error(max(np.abs(found).max(), floor)))
            change = np.abs(found - values[k]) / np.maximum(
                np.abs(found), max(_SMALL * self.largest, floor)
            )
            values[k] = found
            if attempt:
                changes.append(np.nan_to_num(change, nan=np.inf))
                error = remaining_error(changes)
                done = level.will_do(error, (time[k] > 0) | (states[k] > 0), start)
                self.error = max(self.error, error[done].max(initial=0.0))
                k, changes = k[~done], [changes[-1][~done]]
            if not len(k):
                break
        return values, attempt

    def include(self, states: Array, time: Array, position: Array) -> None:
        """Make room on the grid for lives that start at some points."""
        for state in np.unique(states).tolist():
            if self._grid.include(state, time[states == state], position[:, states == state]):
                self._solved.clear()

    def at(self, states: Array, policy: Array, time: Array, position: Array, side: int) -> Array:
        """Return the values at some points, refining the grid until two solutions agree there."""
        self.include(states, time, position)
        return self._refine(states, policy, time, position, side)[0]

    @cached_property
    def _fine_enough(self) -> int:
        """The attempt at which a few values in each state, with nothing accumulated, are right."""
        (start, end), states = self._grid.span, np.array(self._grid.process.states)
        times = (start + _PROBES[: None if len(start) == 1 else 1] * (end - start)).ravel()
        policy = np.arange(len(states) * len(times)) % len(start)
        position = np.zeros((len(self._grid.process.names), len(policy)))
        point = states.repeat(len(times)), policy, np.tile(times, len(states)), position
        return self._refine(*point, AFTER_ARREARS)[1]

    def interpolate(
        self, state: int, policy: Any, time: Any, position: Position, side: int
    ) -> Array:
        """Return values straight from the grid, for arguments that broadcast.

        Where another solver reads one along a stay, on one of the dates or where there may be
        a tie, that stay is followed on.
        """
        if self.widens:
            self._widen(state, position)
        is_exact, current = ALONG_A_STAY.get(), ATTEMPT.get()

        def read() -> Array:
            solved = self._solution(attempt)
            values = self._on_dates(solved, state, policy, time, position, side)
            if is_exact:
                point = (
                    np.broadcast_to(x, values.shape).ravel() for x in (policy, time, *position)
                )
                own, at, *axes = point
                on_date = (np.abs(self._dates[:, own] - at) < INSTANT).any(0)
                if len(k := np.flatnonzero(on_date | self._may_tie)):
                    where = np.reshape(axes, (-1, len(at)))[:, k]
                    values.flat[k] = solved.follow(state + 0 * k, own[k], at[k], where, side)
            self.error = max(self.error, solved.level.unseen_error(solved.largest))
            return values

        with along_a_stay(False):
            attempt = self._fine_enough if current is None else current
            return self._grid.covering(attempt, read, self._solved.clear)

    def _widen(self, state: int, position: Position) -> None:
        """Make room, with as much again to spare, for totals past the ends of their axes."""
        ends, axes = np.zeros((len(position), 2)), self._grid.ready().axes
        for k in range(len(self._grid.process.variables.totals)):
            x, axis = np.nan_to_num(position[k], posinf=0, neginf=0), axes[k]
            low, high = np.min(x, initial=0.0), np.max(x, initial=0.0)
            ends[k, 0] = 2 * low * (low < axis.edges[0] - axis.margin)
            ends[k, 1] = 2 * high * (high > max(axis.edges[-1], axis.covers[1]) + axis.margin)
        if ends.any():
            self.include(np.full(2, state), np.full(2, self._grid.span[1].max()), ends)

    def _on_dates(
        self, solved: _Solved, state: int, policy: Any, time: Any, position: Position, side: int
    ) -> Array:
        """Add to the values whatever is due at these very durations, which the grid leaves out."""
        grid, blocks = self._grid, self._grid.ready()
        for k, axis in enumerate(blocks.axes):
            if side == AFTER or not grid.process.has_dates(state, k):
                continue
            if (is_due := axis.place(np.asarray(position[k]))[0] % 2 == 0).any():
                shape = np.broadcast(policy, time, *position).shape
                policy, time, is_due, *axes = (
                    np.broadcast_to(x, shape).ravel() for x in (policy, time, is_due, *position)
                )
                points = Points(grid.batch.select(policy), time, tuple(axes))
                outcomes, stays, moved = instant(grid.process, state, k, points, side)
                later = [np.where(is_due, x, y) for x, y in zip(moved, axes, strict=True)]
                values = solved.interpolate(state, policy, time, tuple(later), side) * np.where(
                    is_due, stays, 1
                )
                for each in (each for each in outcomes if np.any(each.weight * is_due)):
                    if each.flow != NONE:
                        values += is_due * each.weight * grid.process.flows[each.flow].sign
                    elif each.target != NONE:
                        entered = solved.interpolate(
                            each.target, policy, time, each.position, max(side, 1)
                        )
                        values += is_due * each.weight * entered
                return values.reshape(shape)
        return solved.interpolate(state, policy, time, position, side)
