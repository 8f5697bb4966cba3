"""The profit in each period and its revenue account, however the reserves are found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.valuation.periods import Periods, Timeline
from msm.analysis.valuation.pricing import present_values_to_tolerance
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.timing import IMMEDIATELY
from msm.engine.origin import Origin


def initial_expenses(batch: Batch) -> Array:
    """Return the one-off expenses paid at issue, with shape (flows, states)."""
    flows, count = batch.system.flows, len(batch.system.states)
    one_off = [
        n
        for n, flow in enumerate(flows)
        if flow.type == "expense" and flow.schedule and flow.schedule.at
    ]
    expenses = np.zeros((len(flows), count))
    if one_off:
        first_instant = Periods(batch, np.zeros(count), 1e-7).batch
        origin = Origin(0.0, np.arange(count))
        expenses[one_off] = present_values_to_tolerance(
            first_instant, [flows[n] for n in one_off], origin
        ).totals
    return expenses


class PeriodProfit(ABC):
    """The signature and the revenue account, however the reserves are found."""

    def __init__(self, timeline: Timeline, states: list[int]) -> None:
        self.timeline, self.states, batch = timeline, states, timeline.policy_batch
        self.flows, self.initial = batch.system.flows, initial_expenses(batch)

    @property
    @abstractmethod
    def signature(self) -> Array:
        """The profit (times,) per policy issued."""

    def account(
        self, state: int | None, duration: Any, totals: Mapping[str, Array]
    ) -> list[dict[str, Array]]:
        """Return this group's share of `Emergence.account`."""
        timeline = self.timeline
        if state is None:
            parts, owners = split_flows(timeline.policy_batch.system, self.flows)
            charged = timeline.expected([replace(part, settlement=IMMEDIATELY) for part in parts])
            paid = (np.arange(len(self.flows))[:, None] == owners) @ charged
            reserves = self._opening_reserves()
            opening_reserve, closing_reserve = reserves, np.append(reserves[1:], 0.0)
            profit = self.signature[1:]
        else:
            paid, opening_reserve, closing_reserve, profit = self._starting_in(
                state, duration, totals
            )
        paid[:, 0] -= self.initial[:, state or 0]
        is_initial_state = (state or 0) == 0
        paid = np.hstack([self.initial[:, :1] * is_initial_state, paid])
        closing_reserve = np.append(opening_reserve[0] * is_initial_state, closing_reserve)
        opening_reserve = np.append(0.0, opening_reserve)
        profit = np.append(0.0 - paid[:, 0].sum() - closing_reserve[0], profit)
        interest = profit + closing_reserve + signs(self.flows) @ paid - opening_reserve
        interest[0] = 0.0
        cash = {flow.name: amounts for flow, amounts in zip(self.flows, paid, strict=True)}
        last_columns = {"interest": interest, "closing reserve": closing_reserve, "profit": profit}
        return [{"opening reserve": opening_reserve}, cash, last_columns]

    @abstractmethod
    def _opening_reserves(self) -> Array:
        """Return the reserve (periods,) at each start, per policy issued."""

    def _starting_in(
        self, state: int, duration: Any, totals: Mapping[str, Array]
    ) -> tuple[Array, Array, Array, Array]:
        """Return the payments, opening and closing reserves and profit, from one state."""
        raise NotImplementedError
