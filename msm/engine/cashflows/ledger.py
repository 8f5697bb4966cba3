"""Expected payments, gathered by the period in which they are made."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.due_dates import RegularDates, dates_by_index
from msm.engine.cashflows.flow import Flow
from msm.formula.expr import evaluate
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


class Ledger:
    """Sums payments into `amounts` (flows, periods, groups), with periods from each `origin`.

    A period holds what is paid in advance at its start and in arrears at its end. Each policy
    counts `weight` times, in its `group`.
    """

    def __init__(
        self, flows: int, frequency: int, origin: Array, group: Array, weight: Array
    ) -> None:
        self.periods = RegularDates(origin, frequency)
        self.group, self.weight = group, weight
        self.owners = list(range(flows))  # the row for each flow that the solver follows
        self.amounts = np.zeros((flows, 0, int(group.max()) + 1))

    def add_dated(self, number: int, dates: Array, paid: Array, in_arrears: bool) -> None:
        """Add the amounts `paid` on `dates`, both (count, policies), to the flow at `number`."""
        after = self.periods.index(dates if in_arrears else dates + SIDE_OFFSET)
        self.add(number, np.maximum(after - 1, 0), paid)

    def add_claims(self, number: int, flow: Flow, time: Array, paid: Array) -> None:
        """Add the lump sums on moves at `time`, each to the period in which it is settled."""
        dates = evaluate(flow.settlement.date.expr, {"t": time})
        self.add_dated(number, dates[None], paid[None], in_arrears=True)

    def add_step(
        self, number: int, flow: Flow, rule: RadauRule, time: Array, h: Array, running: Array
    ) -> None:
        """Add a solver's step, given the flow's `running` total within it at the step's points."""
        if not flow.settlement.is_immediate:
            self.add_claims(number, flow, time + h / 2, running[-1])
            return
        first = self.periods.index(time + SIDE_OFFSET)
        ends, inside = dates_by_index(
            self.periods, first, np.maximum(self.periods.index(time + h), first)
        )
        fraction = np.where(inside, (ends - time) / np.maximum(h, INSTANT), 1.0)
        so_far = np.where(inside, rule.interpolate(running, fraction), running[-1])
        paid = np.diff(np.vstack([running[:1], so_far, running[-1:]]), axis=0)
        self.add(number, first - 1 + np.arange(len(paid))[:, None], paid)

    def add(
        self, number: int, period: Array, paid: Array, policy_indices: Any = slice(None)
    ) -> None:
        """Add the amounts `paid` to the given periods, growing `amounts` as needed."""
        flows, periods, groups = self.amounts.shape
        cell = np.where(paid != 0, period, 0).astype(int) * groups + self.group[policy_indices]
        sums = np.bincount(cell.ravel(), (paid * self.weight[policy_indices]).ravel())
        needed = -(-len(sums) // groups)
        if needed > periods:
            more = np.zeros((flows, needed - periods, groups))
            self.amounts = np.concatenate([self.amounts, more], axis=1)
        self.amounts[self.owners[number]].reshape(-1)[: len(sums)] += sums
