"""Policy values by state, time and duration, by whichever solver each flow needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.due_dates import date_step_exprs, duration_step_exprs
from msm.engine.cashflows.flow import Flow
from msm.engine.clocks import semi_markov_states
from msm.engine.error_control import MIN_ERROR
from msm.engine.grid.value_function import GridValues
from msm.engine.life_durations import duration_on_clock, given_durations
from msm.engine.markov.thiele import ThieleSolution, solve_thiele
from msm.engine.semi_markov.value_function import SemiMarkovValues
from msm.engine.solve.counted_values import CountedValues
from msm.engine.solve.dependence import totals_after_move
from msm.engine.solve.horizon import end_of_values
from msm.engine.solve.plan import COUNTS, GRID, MARKOV, plan
from msm.engine.system import System, relevant_states, require_interest
from msm.engine.totals import totals_at
from msm.formula.expr import ONE, ZERO, Expr, apply, external, substitute, total, variable
from msm.model.linking.scope import DATE_OFFSET
from msm.numerics.dense_output import AFTER, AFTER_ARREARS
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_TIME, _DURATION, _SIDESTEP = variable("t"), variable("duration"), variable(DATE_OFFSET)


class PolicyValues:
    """The net policy values of `flows`, from `start` up to `latest` at least.

    With `check`, the semi-Markov solver uses one more stage, and so takes different steps. The
    expression from `as_expr` is most accurate at `dates`. Without `everywhere`, semi-Markov values
    are solved only as `at` asks for them, which is far quicker for up to some hundreds of points.

    Attributes
    ----------
    states : list of int
        The states that can lead to a payment. The value in any other is zero.
    semi_markov_states : set of int
        The states in which the value depends on the duration.
    end : (policies,)
        The time at which each policy's solution ends.
    """

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        latest: Any = 0.0,
        check: bool = False,
        start: Any = 0.0,
        dates: Any = (),
        everywhere: bool = True,
    ) -> None:
        require_interest(batch.system)
        # Drop the lookup of V, which would keep every earlier solution in memory.
        self.system = batch.system.without_lookup()
        self.flows, self.end = flows, batch.full(start)
        self.markov: list[tuple[ThieleSolution, Array]] = []
        self.semi_markov: list[SemiMarkovValues] = []
        self.semi_markov_states: set[int] = set()
        first, kept, self._functions = self.end, set(), dict[Any, _PolicyValueFunction]()
        self._batch = batch.with_system(self.system)
        self._counted: CountedValues | None = None
        self.grid: GridValues | None = None
        for problem in plan(batch, flows, everywhere):
            sub_batch, end = problem.batch, end_of_values(problem, batch.full(latest), everywhere)
            self.end = np.maximum(self.end, end)
            kept.update(relevant_states(sub_batch.system, problem.flows))
            if problem.method == MARKOV:
                self.markov.append((solve_thiele(sub_batch, problem.flows, first, end), end))
            elif problem.method == GRID:
                stops = np.vstack([np.reshape(dates, (-1, 1)) + 0 * end, np.minimum(latest, end)])
                self.grid = GridValues(
                    sub_batch, problem.flows, first, end, stops, check and everywhere
                )
            elif problem.method == COUNTS:
                keys = {"latest": latest, "check": check, "start": start, "dates": dates}
                self._counted = CountedValues(
                    sub_batch, problem.flows, partial(PolicyValues, **keys)
                )
            else:
                self.semi_markov_states |= semi_markov_states(sub_batch.system, problem.flows)
                self.semi_markov.append(
                    SemiMarkovValues(sub_batch, problem.flows, first, end, everywhere, check, dates)
                )
        self.states = sorted(kept)

    @property
    def error(self) -> Array:
        """The estimated relative error (policies,)."""
        parts = [*(part for part, _ in self.markov), *self.semi_markov, self._counted, self.grid]
        errors = [part.error for part in parts if part]
        return reduce(np.maximum, errors, 0 * self.end + MIN_ERROR)

    @property
    def is_solved_as_read(self) -> bool:
        """Whether `at` may call the model's formulas again."""
        return bool(self.semi_markov or self._counted or self.grid)

    def for_other_bases(self) -> PolicyValues:
        """Return these values, ready to be read at totals that their own basis never reaches."""
        if self.grid:
            self.grid.widen_as_read()
        return self

    def varies_in(self, state: int) -> bool:
        """Return whether the value in a state depends on more than the time, for `everywhere`."""
        on_grid = self.grid and state in self.grid.process.states
        return state in self.semi_markov_states or bool(on_grid and self.grid.axes_in(state))  # type: ignore[union-attr]

    def at(
        self,
        state: int,
        times: Any,
        durations: Any = 0.0,
        side: int | None = AFTER_ARREARS,
        policy_indices: Any = 0,
        in_bulk: bool = False,
        totals: Mapping[str, Any] | None = None,
        edge: int | None = None,
    ) -> Array:
        """Return the values in `state`, broadcasting `times`, `durations` and `policy_indices`.

        `totals` are the accumulators by name; by default, the batch's at its origin. With an
        `edge`, they and the durations are those before a move along it, which ends in `state`.

        `in_bulk` is far quicker for many points, but less exact at durations that few lives reach.
        A `side` of None is for times between dates.
        """
        zero = np.zeros(np.broadcast(policy_indices, times, durations).shape, dtype=int)
        policy, times, durations = ((x + zero).ravel() for x in (policy_indices, times, durations))
        on_side = AFTER if side is None else side
        move = None if edge is None else self.system.edges[edge]
        before, own = move.source if move else state, self._life_durations(policy, totals)
        if own and move and self._counted:  # copies for counts do not follow clocks over a move
            on_grid = PolicyValues(self._batch, self.flows, times.max(initial=0.0))
            values = on_grid.at(state, times, durations, side, policy, in_bulk, totals, edge)
            return values.reshape(zero.shape)
        values = self.without_totals(state, policy, times, durations, side, in_bulk, edge, own)
        if not (len(times) and (self._counted or self.grid)):
            return values.reshape(zero.shape)
        batch = self._batch.select(policy)
        totals = totals_at(batch, before, durations, totals)
        if edge is not None:
            totals = totals_after_move(batch, edge, times, durations, totals)
        held = durations * (move is None or move.keeps_duration)
        totals = totals_at(batch, state, held, totals)
        if self._counted:
            values += self._counted.at(state, policy, times, held, totals, on_side)
        if self.grid:
            position = self.grid.process.position(before, durations, totals, own, edge)
            values += (
                self.grid.roughly(state, policy, times, position, on_side)
                if in_bulk
                else self.grid.at(state + 0 * policy, policy, times, position, on_side)
            )
        return values.reshape(zero.shape)

    def _life_durations(self, policy: Array, totals: Mapping[str, Any] | None) -> dict[str, Array]:
        """Return the durations that the lives of a couple are given, at each point."""
        if not given_durations(self._batch, totals):
            return {}
        batch = self._batch.select(policy)
        return {name: batch.full(x) for name, x in given_durations(batch, totals).items()}

    def without_totals(
        self,
        state: int,
        policy: Array,
        times: Array,
        durations: Array,
        side: int | None,
        in_bulk: bool,
        edge: int | None = None,
        own: Mapping[str, Array] | None = None,
    ) -> Array:
        """Return the values of the flows that need only the state and one duration each.

        The lives of a couple may have their `own` durations.
        """
        values, on_side = np.zeros(len(times)), AFTER if side is None else side
        for solution, end in self.markov:
            values += solution.at(times, state, on_side, policy) * (times < end[policy] + INSTANT)
        for part in self.semi_markov:
            k = np.flatnonzero(times < part.end[policy] + INSTANT)
            system = part.batch.system
            keeps = edge is None or system.edges[edge].keeps_duration
            before = state if edge is None else system.edges[edge].source
            shown = duration_on_clock(system, before, durations, own or {})
            point = state, policy[k], times[k], shown[k] * keeps
            values[k] += part.in_bulk(*point, side) if in_bulk else part.at(*point, on_side)
        return values

    def solve_together(
        self, states: Array, times: Array, durations: Array, totals: Mapping[str, Any] | None = None
    ) -> None:
        """Prepare `at` for these points of the first policy, far quicker than state by state."""
        own = self._life_durations(0 * states, totals)
        for part in self.semi_markov:
            shown = duration_on_clock(part.batch.system, states, durations, own)
            part.solve_together(states, times, shown)
        if self._counted or self.grid:
            totals = totals_at(self._batch.select(0 * states), states, durations, totals)
            if self._counted:
                self._counted.solve_together(states, times, durations, totals)
            if self.grid:
                position = self.grid.process.position(states, durations, totals, own)
                self.grid.include(states, times, position)

    def after_move_expr(self, edge: int, side: int) -> Expr:
        """Return the value on having moved along `edge`, as `as_expr` does."""
        move = self.system.edges[edge]
        return self.as_expr(move.target, side, entered=not move.keeps_duration, edge=edge)

    def as_expr(
        self,
        state: int,
        side: int = AFTER_ARREARS,
        date: Expr = _TIME,
        entered: bool = False,
        edge: int | None = None,
    ) -> Expr:
        """Return the value in `state` as an expression, for a batch with the field POLICY_INDEX.

        When evaluated for a payment date, or given another `date`, it is the value on that `side`
        of the date. The duration is zero if the life has just `entered`, and else the current one.
        """
        if state not in self.states:
            return ZERO
        time = apply("-", _TIME, _SIDESTEP) if date is _TIME else date
        on_grid = self.grid.as_expr(state, side, time, edge) if self.grid else ZERO
        if not (self.semi_markov or any(state in part.states for part, _ in self.markov)):
            return on_grid
        if len(self.semi_markov) == 1 and not self.markov:  # so that its readers can lump them too
            state = self.semi_markov[0].lump_of(state)
        duration = ZERO
        if state in self.semi_markov_states and not entered:
            duration = apply("+", _DURATION, apply("-", time, _TIME))
        function = self._functions.setdefault(
            (state, side), _PolicyValueFunction(self, state, side)
        )
        dated = _SIDESTEP if date is _TIME else ONE
        # Passed as arguments so that a solver stops where the value jumps.
        dates = value_steps(self.system, self.flows, state in self.semi_markov_states, entered)
        if duration is not ZERO:
            dates += [part.breaks[state] for part in self.semi_markov if state in part.breaks]
        value = external(function, time, duration, dated, variable(POLICY_INDEX), _SIDESTEP, *dates)
        return total([on_grid, value])


def value_steps(
    system: System, flows: Sequence[Flow], semi_markov: bool, entered: bool = False
) -> list[Expr]:
    """Return expressions that jump wherever the policy value does, or that on having `entered`."""
    dates = date_step_exprs(system, flows)
    if not semi_markov:
        return dates
    if not entered:
        return list(dict.fromkeys([*dates, *(x for f in flows for x in duration_step_exprs(f))]))
    windows = [flow.window("duration") for flow in flows]
    bounds = [*(each.opens for each in windows), *(each.closes for each in windows)]
    later = {apply("+", _TIME, bound.expr): None for bound in bounds if bound}
    return [substitute(date, "t", time) for time in {_TIME: None, **later} for date in dates]


class _PolicyValueFunction:
    """The policy value in one state, as an external function that an expression can call."""

    stepwise = False

    def __init__(self, values: PolicyValues, state: int, side: int) -> None:
        self.values, self.state, self.side = values, state, side

    def __call__(self, time: Any, duration: Any, dated: Any, policy_index: Any, *_: Any) -> Array:
        side = self.side if np.any(dated) else None
        if np.any(dated):  # a life that enters on the date has no moment before it in the state
            duration = np.where(duration < 2 * SIDE_OFFSET, 0.0, duration)
        policy, time, duration = np.broadcast_arrays(policy_index, time, duration)
        point = policy.astype(int).ravel(), time.clip(0.0).ravel(), duration.clip(0.0).ravel()
        return self.values.without_totals(self.state, *point, side, True).reshape(time.shape)

    def jumps(self, position: int) -> Array:
        """Return no jumps, since `as_expr` passes them as further arguments."""
        return np.empty(0)

    def explain(self, *args: Any) -> str:
        """Return the reason to report when the value is not finite."""
        return "the policy value is not finite"
