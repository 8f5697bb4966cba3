"""Values the payments within one period, for a policy that starts it in a given state.

Profit tests, asset shares, strains and the split of premiums are all built on these values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.valuation.pricing import present_values_to_tolerance
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, unit_flow, within_window
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.timing import Schedule, on_dates
from msm.engine.origin import Origin
from msm.engine.semi_markov.pointwise.value_breaks import value_breaks
from msm.engine.solve.expected_values import payments_by_period
from msm.engine.solve.plan import RENEWAL, plan
from msm.engine.solve.policy_values import PolicyValues, value_steps
from msm.engine.system import relevant_states, with_edges
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, external, substitute, total, variable
from msm.model.linking.scope import DATE_OFFSET
from msm.numerics.dense_output import AFTER_ARREARS

_OPENS, _CLOSES = "start of the period", "end of the period"


def opening_flow(states: Sequence[int], size: Expr = ONE) -> Flow:
    """Return income of `size` at the start of the period, for a policy in one of `states`."""
    dates = on_dates(variable(_OPENS))
    return unit_flow(
        "the opening reserve", size, type="premium", states=tuple(states), schedule=dates
    )


def states_by_size(sizes: Sequence[Expr], among: Iterable[int]) -> list[tuple[list[int], Expr]]:
    """Return each of the `sizes` by state that is not zero, with the states that share it."""
    states: dict[Expr, list[int]] = {}
    for state in (state for state in among if sizes[state] is not ZERO):
        states.setdefault(sizes[state], []).append(state)
    return [(own, size) for size, own in states.items()]


def closing_flow(states: Sequence[int], size: Expr = ONE) -> Flow:
    """Return a flow of outgo `size` at the end of the period, for a policy in one of `states`."""
    dates = on_dates(variable(_CLOSES), in_arrears=True)
    return unit_flow("the closing reserve", size, states=tuple(states), schedule=dates)


class Periods:
    """A batch in which each policy runs over its own period, from `opens` to `closes`.

    A batch of one policy is repeated for each period.
    """

    def __init__(self, batch: Batch, opens: Any, closes: Any) -> None:
        self.opens, self.closes, _ = np.broadcast_arrays(opens, closes, batch.full(0))
        if batch.size == 1:
            batch = batch.select(np.zeros(len(self.opens), dtype=int))
        ends = {_OPENS: self.opens, _CLOSES: self.closes}
        self.batch = batch.with_fields(ends).with_end(self.closes)

    def values(
        self, flows: Sequence[Flow], state: Any, duration: Any = 0.0, discounted: bool = True
    ) -> Array:
        """Return the expected payments (flows, periods), discounted to the start of each period."""
        origin = Origin(self.opens, state, duration)
        return present_values_to_tolerance(self.batch, flows, origin, discounted).totals

    def values_if_staying(self, flows: Sequence[Flow], state: Any, duration: Any = 0.0) -> Array:
        """Return `values` for a life that is certain to stay in `state`."""
        without_moves = self.batch.with_system(with_edges(self.batch.system, []))
        flows = [replace(flow, edges=(), duration_kept_on=None) for flow in flows]
        return present_values_to_tolerance(
            without_moves, flows, Origin(self.opens, state, duration)
        ).totals

    def accumulation_factor(self, state: Any) -> Array:
        """Return the accumulation of 1 over each period, at the rate of interest in `state`."""
        return (
            1
            / self.values_if_staying([closing_flow(range(len(self.batch.system.states)))], state)[0]
        )

    def in_force(self) -> Flow:
        """Return a flow of 1 at the period's end, in each state from which more can be paid."""
        return closing_flow(relevant_states(self.batch.system, self.batch.system.flows))


class Timeline(Periods):
    """Consecutive periods of one policy from issue, `frequency` to a year, bounded by `times`."""

    def __init__(self, batch: Batch, times: Array, frequency: int) -> None:
        super().__init__(batch, times[:-1], times[1:])
        self.times, self.frequency, self.policy_batch = times, frequency, batch.with_end(times[-1:])
        self._units = [
            self.flow_at_each_start(state, ONE) for state in range(len(batch.system.states))
        ]

    @cached_property
    def opening_probabilities(self) -> Array:
        """Return the probabilities (states, periods) at the start of each period."""
        return self.expected(self._units).clip(0.0)

    def flow_at_each_start(self, state: int, size: Expr) -> Flow:
        """Return a flow that pays `size` in `state` at the start of every period."""
        return unit_flow(
            "a reserve", size, states=(state,), schedule=Schedule(frequency=self.frequency)
        )

    def expected(self, flows: Sequence[Flow]) -> Array:
        """Return the undiscounted expected payments (flows, periods), per policy issued."""
        return payments_by_period(self.policy_batch, flows, self.frequency)[:, : len(self.opens), 0]

    def expr_on_dates(
        self, read: Callable[[Array, Array], Array], semi_markov: bool = False, smooth: bool = False
    ) -> Expr:
        """Return an expression that is `read(k, duration)` at `times[k]`, and zero elsewhere.

        It reads the duration only if `semi_markov`. It may jump with the values, unless `smooth`.
        """
        arguments = [variable("t"), variable(DATE_OFFSET), *[variable("duration")] * semi_markov]
        if semi_markov and not smooth:  # the further arguments show a solver where it jumps
            system = self.policy_batch.system
            flows = split_flows(system, system.flows)[0]
            sizes = [within_window(flow, flow.size.expr) for flow in flows]
            arguments += value_steps(system, flows, True)
            arguments += dict.fromkeys(self._value_breaks.values())
            arguments += [size for size in sizes if POLICY_INDEX not in size.variables]
        return external(_DatedFunction(self.times, read), *arguments)

    @cached_property
    def _value_breaks(self) -> dict[int, Expr]:
        problems = plan(self.policy_batch, self.policy_batch.system.flows, True)
        renewal = next((each for each in problems if each.method == RENEWAL), None)
        span = self.times[:1], self.times[-1:], self.times
        return value_breaks(renewal.batch, renewal.flows, *span) if renewal else {}

    def averaged_over_duration(self, flows: Sequence[Flow], states: Sequence[int]) -> Array:
        """Return the net value of `flows` (states, periods), averaged over duration in the state.

        The average is over the lives in the state at the period's start. Where there are none, the
        value is for duration 0.
        """
        values = solve_to_tolerance(
            self.batch,
            lambda batch: PolicyValues(batch, flows, start=self.opens),
            lambda x: x.error,
        )
        periods, last = np.arange(len(self.opens)), len(self.opens) - 1
        means, occupied = np.zeros((len(states), len(periods))), self.opening_probabilities > 1e-12
        for mean, state in zip(means, states, strict=True):
            k = periods[~(occupied[state] & values.varies_in(state))]
            mean[k] = values.at(state, self.opens[k], policy_indices=k)
        if not (rows := [row for row, state in enumerate(states) if values.varies_in(state)]):
            return means
        # Add an offset, since relative error control fails on a value that is only rounding noise.
        sizes = [float(part.surface.entry_values.largest.max()) for part in values.semi_markov]
        offset = max(
            *sizes, *(flow.error_floor for flow in flows), values.grid.largest if values.grid else 0
        )

        period = self.expr_on_dates(lambda k, _: np.minimum(k, last))
        # Per life in the state, so that a period which few lives reach is as exact as any other.
        per_life = occupied / np.maximum(self.opening_probabilities, 1e-12)

        def paying(state: int, weighted: bool) -> Flow:
            def rest(k: Array, duration: Array) -> Array:
                k = np.minimum(k, last)
                return values.without_totals(
                    state, k, self.opens[k], duration, AFTER_ARREARS, False
                )

            if values.grid:
                on_grid = values.grid.as_expr(
                    state, AFTER_ARREARS, apply("-", variable("t"), variable(DATE_OFFSET))
                )
                value = total([substitute(on_grid, POLICY_INDEX, period), self.expr_on_dates(rest)])
                share = self.expr_on_dates(lambda k, _: per_life[state, np.minimum(k, last)])
                size = apply("*", share, total([value, constant(offset)])) if weighted else share
                return replace(self.flow_at_each_start(state, size), error_floor=offset * weighted)

            def read(k: Array, duration: Array) -> Array:
                value = rest(k, duration) + offset if weighted else 1.0
                return np.asarray(per_life[state, np.minimum(k, last)] * value)

            return self.flow_at_each_start(state, self.expr_on_dates(read, True, not weighted))

        # The lives come first, since they show at little cost whether the mesh is fine enough.
        flows = [paying(states[row], weighted) for weighted in (False, True) for row in rows]
        for row, lives, sums in zip(rows, *np.split(self.expected(flows), 2), strict=True):
            k = occupied[states[row]]
            means[row, k] = sums[k] / lives[k] - offset
        return means


class _DatedFunction:
    """The function behind `Timeline.expr_on_dates`, in the form that `external` takes."""

    stepwise = False

    def __init__(self, times: Array, read: Callable[[Array, Array], Array]) -> None:
        self.times, self.read = times, read

    def __call__(self, time: Any, offset: Any, duration: Any = 0.0, *_: Any) -> Array:
        time, duration = np.broadcast_arrays(time - offset, np.maximum(duration - offset, 0.0))
        k = np.minimum(np.searchsorted(self.times, time - 1e-9), len(self.times) - 1)
        due, values = np.abs(self.times[k] - time) <= 1e-9, np.zeros(time.shape)
        if due.any():
            values[due] = self.read(k[due], duration[due])
        return values

    def jumps(self, position: int) -> Array:
        """Return no jump times, since the function is read only on payment dates."""
        return np.empty(0)

    def explain(self, *args: Any) -> str:
        """Return the cause to report when a value is not finite."""
        return "the reserve is not finite"
