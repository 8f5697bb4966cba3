"""Policy values at any time, duration and totals, by Thiele's equation on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.grid.actions import NONE, Points, Position
from msm.engine.grid.axes import without_lookups
from msm.engine.grid.deposits import CohortValues
from msm.engine.grid.grid import (
    ATTEMPT,
    Grid,
    Level,
    at_attempt,
    groups,
    least_error,
    remaining_error,
    rows_of,
)
from msm.engine.grid.instants import instant
from msm.engine.grid.nodes import Weights
from msm.engine.grid.process import Process
from msm.engine.grid.stay import ALONG_A_STAY, Deposit, along_a_stay
from msm.engine.grid.ties import Ties
from msm.engine.grid.variables import Lookup
from msm.engine.totals import totals_at
from msm.formula.expr import ZERO, Expr, apply, constant, external, substitute, variable
from msm.model.linking.scope import DATE_OFFSET
from msm.numerics.dense_output import AFTER, AFTER_ARREARS
from msm.numerics.step_control import INSTANT

_EXACT_DATES = 24  # after these, lives leave so slowly that the steps between payments hardly count
_SMALL = 0.1  # a value below this share of the largest is held to an absolute error
_PROBES = np.array([0.0, 0.2, 0.4, 0.6, 0.8])[:, None]  # shares of the term
_OFFSET = variable(DATE_OFFSET)


class GridValues:
    """The net value of `flows` from `start` to `end`. It is solved, and refined, as it is read.

    Steps end at the `dates` (count, policies), where the values are then most accurate. Values that
    are to be `squared`, as for a variance, must also show each of the first payments from entry.
    """

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        start: Array,
        end: Array,
        dates: Array,
        squared: bool,
    ) -> None:
        self.end = np.maximum(end, start)
        self.process = process = Process(batch, flows, self.end, True)
        process.from_entry = [
            x._replace(exact=max(x.exact, _EXACT_DATES * squared)) for x in process.from_entry
        ]
        self.batch, self._policies = process.batch, groups(process, np.argsort(start - end))
        self._group, self._rank = np.zeros((2, batch.size), dtype=int)
        self._solutions = []
        for number, own in enumerate(self._policies):
            self._group[own], self._rank[own] = number, np.arange(len(own))
            stops = dates[:, own]
            grid = Grid(process, self.batch.select(own), start[own], self.end[own], stops)
            self._solutions.append(_Solution(grid, stops))
        self._lookups: dict[tuple[int, int], _Lookup] = {}

    def widen_as_read(self) -> None:
        """Let `interpolate` widen the grid, for lives who go further on another basis."""
        for solution in self._solutions:
            solution.widens = True

    @property
    def error(self) -> Array:
        """The estimated relative error (policies,) of the values found so far."""
        return np.array([each.error for each in self._solutions])[self._group]

    def at(self, state: Array, policy: Array, time: Array, position: Array, side: int) -> Array:
        """Return the value at each point, on one `side` of its time."""
        values, pays = np.zeros(len(time)), np.isin(state, self.process.states)
        for number in np.unique(self._group[policy[pays]]):
            k = np.flatnonzero(pays & (self._group[policy] == number))
            with rows_of(self._policies[number]):
                point = state[k], self._rank[policy[k]], time[k], position[:, k]
                values[k] = self._solutions[number].at(*point, side)
        return values

    def axes_in(self, state: int) -> dict[int, str]:
        """Return the axes that the value in a state depends on."""
        return self.process.variables.in_state(state)

    def include(self, state: Array, time: Array, position: Array) -> None:
        """Make room for these points of the first policy, so that they share one solution."""
        pays = np.isin(state, self.process.states)
        self._solutions[self._group[0]].include(state[pays], time[pays], position[:, pays])

    @property
    def largest(self) -> float:
        """The largest value in any state with nothing accumulated."""
        return max(each.largest for each in self._solutions)

    def interpolate(
        self, state: int, policy: Any, time: Any, position: Position, side: int
    ) -> Array:
        """Return values straight from the grid, which is far quicker and good on average."""
        if state not in self.process.states:
            return np.zeros(np.broadcast(policy, time, *position).shape)
        if len(self._solutions) == 1:
            return self._solutions[0].interpolate(state, self._rank[policy], time, position, side)
        policy, time, *axes = np.broadcast_arrays(policy, time, *position)
        values = np.zeros(time.shape)
        for number in np.unique(self._group[policy]):
            k = self._group[policy] == number
            point = self._rank[policy[k]], time[k], tuple(x[k] for x in axes)
            values[k] = self._solutions[number].interpolate(state, *point, side)
        return values

    def roughly(self, state: int, policy: Array, time: Array, position: Array, side: int) -> Array:
        """Return values from a coarse grid, as for a scale or to compare two guesses."""
        with at_attempt(1):
            return self.interpolate(state, policy, time, tuple(position), side)

    def as_expr(self, state: int, side: int, time: Expr, edge: int | None = None) -> Expr:
        """Return the value in `state` at `time`, or that on having moved there along `edge`."""
        if state not in self.process.states:
            return ZERO
        variables, axes = self.process.variables, []
        held = variables.in_state(state)
        for axis in range(len(variables.names)):
            x = variable(held[axis]) if axis in held else ZERO
            if axis in held and axis >= len(variables.totals):
                x = apply("-", x, _OFFSET)
            axes.append(x if edge is None else self.process.moved(edge, axis, x))
        lookup = self._lookups.setdefault((state, side), _Lookup(self, state, side))
        return external(lookup, time, variable(POLICY_INDEX), *axes)

    @cached_property
    def formulas(self) -> list[Expr]:
        """The formulas that the values depend on, for a batch that may lack their fields."""
        exprs = without_lookups([*self.process.formulas, *self.process.date_steps])
        fields = self.batch.fields
        for name in {name for expr in exprs for name in expr.variables} & fields.keys():
            if not np.ndim(value := fields[name]) or (value == value[0]).all():
                number = constant(np.ravel(value)[0].item())
                exprs = [substitute(expr, name, number) for expr in exprs]
        return exprs


class _Lookup(Lookup):
    """The values in one state, as a function of the time, the policy and the position."""

    def __init__(self, values: GridValues, state: int, side: int) -> None:
        self._values, self._state, self._side = values, state, side
        self.axes = set(values.process.variables.axis)
        self.clocks, self.from_entry = values.process.variables.clocks, values.process.from_entry
        self.tied = Ties(values.process).names

    @property
    def formulas(self) -> Sequence[Expr]:  # type: ignore[override]
        return self._values.formulas

    @property
    def largest(self) -> float:  # type: ignore[override]
        return self._values.largest

    def __call__(self, time: Any, policy: Any, *position: Any) -> Array:
        policy = np.asarray(policy, dtype=int)
        # An addition need have no value where its move cannot be made.
        position = tuple(np.where(np.isfinite(x), x, 0.0) for x in position)
        return self._values.interpolate(self._state, policy, time, position, self._side)

    def jumps(self, position: int) -> Array:
        """Return no jumps, since a solver finds them from `formulas`."""
        return np.empty(0)

    def explain(self, *args: Any) -> str:
        """Return the reason to report when the value is not finite."""
        return "the policy value is not finite"


class _Solved:
    """One backward solution, with all of its values stored."""

    def __init__(self, grid: Grid, attempt: int, start: Array) -> None:
        self.level = level = Level(grid, attempt, True, start)
        self.start, cohorts = start, level.cohorts
        self._cohorts = cohorts and CohortValues(level.stepping.between, level.steps, cohorts)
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


class _Solution:
    """The solutions on one grid, from the coarsest that is kept to the finest so far."""

    def __init__(self, grid: Grid, dates: Array) -> None:
        self._dates = dates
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
                if len(k := np.flatnonzero(on_date | bool(self._grid.ties.axes))):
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
