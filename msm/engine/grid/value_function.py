"""Policy values at any time, duration and totals, by Thiele's equation on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.grid.actions import Position
from msm.engine.grid.axes import without_lookups
from msm.engine.grid.backward import Solutions
from msm.engine.grid.grid import (
    Grid,
    at_attempt,
    groups,
    rows_of,
)
from msm.engine.grid.process import Process
from msm.engine.grid.ties import Ties
from msm.engine.grid.variables import Lookup
from msm.formula.expr import ZERO, Expr, apply, constant, external, substitute, variable
from msm.model.linking.scope import DATE_OFFSET

_EXACT_DATES = 24  # after these, lives leave so slowly that the steps between payments hardly count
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
            self._solutions.append(Solutions(grid, stops, squared))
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
