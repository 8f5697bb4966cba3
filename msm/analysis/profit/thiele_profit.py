"""The profit in each period, from reserves that are read from Thiele's equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import with_totals
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.profit.period_profit import PeriodProfit, initial_expenses
from msm.analysis.valuation.periods import (
    Periods,
    Timeline,
    closing_flow,
    opening_flow,
    states_by_size,
)
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.solve.policy_values import PolicyValues
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable

_AT_ISSUE = apply("<", variable("t"), constant(1e-7))


def reserves_on(batch: Batch, dates: Array) -> PolicyValues:
    """Solve Thiele's equations to the batch's tolerance, for the reserves on `dates`."""
    flows = batch.system.flows
    return solve_to_tolerance(
        batch, lambda b: PolicyValues(b, flows, dates[-1], dates=dates), lambda x: x.error
    )


def reserve_exprs(batch: Batch, values: PolicyValues, floor: bool) -> list[Expr]:
    """Return the reserve in each state of `batch` as an expression that reads `values`.

    With `floor`, a negative reserve is replaced by zero.
    """
    exprs = []
    for state in range(len(batch.system.states)):
        counterpart = values.system.counterpart(batch.system, state)
        expr = ZERO if counterpart is None else values.as_expr(counterpart)
        exprs.append(apply("max", expr, ZERO) if floor and expr is not ZERO else expr)
    return exprs


class ThieleProfit(PeriodProfit):
    """The profit from a group of cash flows that share one clock, with each policy value known."""

    def __init__(
        self, timeline: Timeline, states: list[int], reserving: Batch | None, floor: bool
    ) -> None:
        super().__init__(timeline, states)
        self.reserves = [ZERO] * len(timeline.policy_batch.system.states)
        self._error_floor = 0.0
        if reserving is not None:
            self._reserve_on(reserving, floor)

    @cached_property
    def growth(self) -> Array:
        """The accumulation factors (states, periods)."""
        return np.array([self.timeline.accumulation_factor(state) for state in self.states])

    @cached_property
    def vectors(self) -> Array:
        """The profit vectors, with shape (states, times)."""
        return self._vectors()

    @property
    def signature(self) -> Array:
        """The profit vectors weighted by the probability of each state, shape (times,)."""
        weights = np.hstack(
            [np.ones((len(self.states), 1)), self.timeline.opening_probabilities[self.states]]
        )
        return np.asarray((weights * self.vectors).sum(axis=0))

    def _reserve_on(self, reserving: Batch, floor: bool) -> None:
        """Set the reserves to the policy values of `reserving`, less initial expenses at issue."""
        batch, times = self.timeline.policy_batch, self.timeline.times
        values = reserves_on(reserving, times)
        if values.grid:  # a profit is the difference of reserves, and as exact as they are
            self._error_floor = 0.3 * values.grid.largest
        initial = initial_expenses(reserving).sum(axis=0)
        for state, expr in enumerate(reserve_exprs(batch, values, False)):
            counterpart = values.system.counterpart(batch.system, state)
            if counterpart is not None and expr is not ZERO:
                expr = apply("-", expr, apply("*", _AT_ISSUE, constant(initial[counterpart])))
                self.reserves[state] = apply("max", expr, ZERO) if floor else expr

    def zeroise(self) -> None:
        """Add the least reserves that leave no loss after row 0, working back from the end."""
        timeline, states = self.timeline, self.states
        discounted_probabilities = np.array(
            [timeline.averaged_over_duration([closing_flow([state])], states) for state in states]
        )
        extra = np.zeros(self.vectors.shape)
        for k in reversed(range(len(timeline.opens))):
            shortfall = (
                extra[:, k + 1] @ discounted_probabilities[..., k]
                - self.vectors[:, k + 1] / self.growth[:, k]
            )
            extra[:, k] = np.maximum(shortfall, 0.0)
        for state, by_date in zip(states, extra, strict=True):
            added = timeline.expr_on_dates(lambda k, _, by_date=by_date: by_date[k])  # type: ignore[misc]
            self.reserves[state] = total([self.reserves[state], added])
        self.vectors = self._vectors()

    def _opening_reserves(self) -> Array:
        flows = [self.timeline.flow_at_each_start(k, self.reserves[k]) for k in self.states]
        return np.asarray(self.timeline.expected(flows).sum(0))

    def _starting_in(
        self, state: int, duration: Any, totals: Mapping[str, Array]
    ) -> tuple[Array, Array, Array, Array]:
        timeline, flows, count = self.timeline, self._flows(), len(self.flows)
        periods = Periods(with_totals(timeline.batch, totals), timeline.opens, timeline.closes)
        undiscounted = periods.values(
            [*flows, opening_flow([state], self.reserves[state])], state, duration, False
        )
        closing = undiscounted[count:-1][signs(flows[count:]) > 0].sum(axis=0)
        gain = -signs(flows) @ periods.values(flows, state, duration)
        profit = gain * timeline.accumulation_factor(state)
        return undiscounted[:count], undiscounted[-1], closing, profit

    def _flows(self) -> list[Flow]:
        """Return the cash flows, then the closing reserves, then the opening reserves.

        The opening reserve at issue includes the initial expenses, which row 0 has already charged.
        """
        opening = [
            total([reserve, apply("*", _AT_ISSUE, constant(initial))]) if initial else reserve
            for reserve, initial in zip(self.reserves, self.initial.sum(axis=0), strict=True)
        ]
        closing_reserves = [closing_flow(*x) for x in states_by_size(self.reserves, self.states)]
        opening_reserves = [opening_flow(*x) for x in states_by_size(opening, self.states)]
        return [*self.flows, *closing_reserves, *opening_reserves]

    def _vectors(self) -> Array:
        """Return the profit vectors, with shape (states, times)."""
        timeline = self.timeline
        vectors = np.zeros((len(self.states), len(timeline.times)))
        # With the opening reserves first, the closing ones are read along stays already solved.
        flows = [replace(flow, error_floor=self._error_floor) for flow in self._flows()[::-1]]
        vectors[:, 1:] = -timeline.averaged_over_duration(flows, self.states) * self.growth
        initial_reserve = Periods(timeline.policy_batch, np.zeros(1), 1e-7).values(
            [opening_flow([0], self.reserves[0])], 0
        )
        vectors[0, 0] = -self.initial[:, 0].sum() - initial_reserve[0, 0]
        return vectors + 0.0
