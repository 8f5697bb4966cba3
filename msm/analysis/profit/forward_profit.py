"""The profit in each period, from expected reserves that are forward solutions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.profit.period_profit import PeriodProfit, initial_expenses
from msm.analysis.valuation.periods import Timeline
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.solve.expected_values import (
    ExpectedValues,
    payments_by_period,
)
from msm.engine.solve.projected_reserves import (
    charged_on_the_move,
    projected_reserves,
)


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
        """The profit per policy issued, where there is one rate of interest."""
        timeline, batch = self.timeline, self.timeline.policy_batch
        flows, growth = charged_on_the_move(batch.system), timeline.accumulation_factor(0)
        paid = payments_by_period(batch, flows, timeline.frequency, discounted=True)
        outgo = signs(flows) @ paid[:, : len(growth), 0]
        outgo[0] -= self.initial[:, 0].sum()
        profit = self.reserves[:-1] * growth - outgo * growth.cumprod() - self.reserves[1:]
        return np.append(self.at_issue, profit)

    def _opening_reserves(self) -> Array:
        return self.reserves[:-1]


def _to_tolerance(batch: Batch, solve: Callable[[Batch], ExpectedValues]) -> Array:
    return solve_to_tolerance(batch, solve, lambda values: values.error).totals
