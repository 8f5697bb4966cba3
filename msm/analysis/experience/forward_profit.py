"""The profit in each period, from expected reserves that are forward solutions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.experience.period_profit import PeriodProfit, initial_expenses
from msm.analysis.valuation.periods import Timeline
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.solve.expected_values import (
    ExpectedValues,
    payments_by_period,
)
from msm.engine.solve.projected_reserves import (
    charged_on_the_move,
    has_one_interest,
    projected_reserves,
    reserves_at,
)
from msm.io.progress import track


class ForwardProfit(PeriodProfit):
    """The profit from expected reserves, each of which is a forward solution."""

    def __init__(self, timeline: Timeline, states: list[int], reserving: Batch | None) -> None:
        super().__init__(timeline, states)
        self.reserving, batch = reserving, timeline.policy_batch
        self.reserves = np.zeros(len(timeline.times))  # per policy issued
        self.not_reserved = np.zeros(len(batch.system.states))  # the reserves' initial expenses
        if reserving is not None:
            initial = initial_expenses(reserving).sum(axis=0)
            kinds = [reserving.system.counterpart(batch.system, state) for state in states]
            self.not_reserved[states] = [0.0 if k is None else initial[k] for k in kinds]
            self.reserves = _to_tolerance(
                reserving,
                lambda b: projected_reserves(batch, b, timeline.frequency, timeline.times),
            )[:, 0]
            self.reserves[0] -= self.not_reserved[0]
        self.at_issue = -self.initial[:, 0].sum() - self.reserves[0] + 0.0

    @cached_property
    def signature(self) -> Array:
        """The profit per policy issued. With one rate of interest, it needs no vectors."""
        timeline, batch = self.timeline, self.timeline.policy_batch
        if not has_one_interest(batch.system):
            return super().signature
        flows, growth = charged_on_the_move(batch.system), timeline.accumulation_factor(0)
        paid = payments_by_period(batch, flows, timeline.frequency, discounted=True)
        outgo = signs(flows) @ paid[:, : len(growth), 0]
        outgo[0] -= self.initial[:, 0].sum()
        profit = self.reserves[:-1] * growth - outgo * growth.cumprod() - self.reserves[1:]
        return np.append(self.at_issue, profit)

    def _opening_reserves(self) -> Array:
        return self.reserves[:-1]

    def _vectors(self) -> Array:
        timeline = self.timeline
        vectors = np.zeros((len(self.states), len(timeline.times)))
        vectors[0, 0] = self.at_issue
        for row, state in enumerate(track("Profit vectors", self.states)):
            probability = timeline.opening_probabilities[state]
            averaged = (probability > 1e-12) & (timeline.opens > 0)
            if len(k := np.flatnonzero(averaged)):
                gain = self._gain(k, AT_ISSUE, (timeline.opens[k], state))
                vectors[row, k + 1] = gain / probability[k]
            k = np.flatnonzero(~averaged)
            vectors[row, k + 1] = self._gain(k, Origin(timeline.opens[k], state))
            vectors[row, 1] += self.initial[:, state].sum() - self.not_reserved[state]
        vectors[:, 1:] *= self.growth
        return vectors + 0.0

    def _gain(self, k: Array, origin: Origin, among: tuple[Array, int] | None = None) -> Array:
        """Return the profit in the periods `k`, discounted to their starts."""
        timeline, periods = self.timeline, self.timeline.batch.select(k)
        opens, closes = timeline.opens[k], timeline.closes[k]
        outgo = _to_tolerance(periods, lambda b: reserves_at(b, b, opens, origin, among))[0]
        opening, closing = (
            self._reserve(k, t, origin, among, t is closes) for t in (opens, closes)
        )
        return np.asarray(opening - outgo - closing)

    def _reserve(
        self, k: Array, time: Array, origin: Origin, among: Any = None, discounted: bool = False
    ) -> Array:
        """Return the expected reserve at one `time` for each of the periods `k`."""
        if self.reserving is None:
            return np.zeros(len(k))
        periods, reserving = self.timeline.batch.select(k), self.reserving.select(0 * k)
        return _to_tolerance(
            reserving, lambda b: reserves_at(periods, b, time, origin, among, discounted)
        )[0, :]

    def _starting_in(self, state: int, duration: Any) -> tuple[Array, Array, Array, Array]:
        timeline, k = self.timeline, np.arange(len(self.timeline.opens))
        origin = Origin(timeline.opens, state, duration)
        opening, closing = (self._reserve(k, t, origin) for t in (timeline.opens, timeline.closes))
        gain = self._gain(k, origin)
        opening[0] -= self.not_reserved[state]
        gain[0] += self.initial[:, state].sum() - self.not_reserved[state]
        paid = timeline.values(self.flows, state, duration, False)
        return paid, opening, closing, gain * timeline.accumulation_factor(state)


def _to_tolerance(batch: Batch, solve: Callable[[Batch], ExpectedValues]) -> Array:
    return solve_to_tolerance(batch, solve, lambda values: values.error).totals
