"""Compute the profit vectors and the profit signature from the reserves and the experience.

For a policy in state i at the start of period k, the profit at the end of the period is

    Pr_k(i) = (opening reserve + EPV of net income - EPV of closing reserves) * accumulation factor

and the signature is the sum over i of Pr_k(i) times the probability of starting the period in i.
See Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks, on emerging costs.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.valuation.periods import Periods, Timeline, closing_flow, opening_flow
from msm.analysis.valuation.pricing import present_values_to_tolerance
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.timing import IMMEDIATELY
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import on_each_clock, on_one_clock
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import relevant_states
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable

_AT_ISSUE = apply("<", variable("t"), constant(1e-7))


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


class Emergence:
    """The profit in each period of `batch`, which is on the experience basis.

    Cash flows that count `duration` from different transitions are solved apart, one group to a
    clock, and their profits are added.

    Attributes
    ----------
    states : list of int
        The states in which a policy is in force.
    vectors : array (states, times)
        The profit for a policy that starts each period in each of those states.
    signature : array (times,)
        The profit per policy issued.
    """

    def __init__(
        self,
        batch: Batch,
        reserving: Batch | None,
        times: Array,
        frequency: int,
        floor: bool,
        zeroise: bool,
    ) -> None:
        self.batch, self.times, system = batch.with_end(times[-1:]), times, batch.system
        states = {0, *relevant_states(system, system.flows)}
        if reserving is not None:
            kept = relevant_states(reserving.system, reserving.system.flows)
            all_states = range(len(system.states))
            states.update(k for k in all_states if reserving.system.counterpart(system, k) in kept)
        self.states, question = sorted(states), "a profit test"
        if floor or zeroise:
            on_one_clock(batch, "zeroising" if zeroise else "a floor")
        experience_parts = on_each_clock(batch, question)
        reserving_parts = (
            on_each_clock(reserving, question, batch)
            if reserving
            else [None] * len(experience_parts)
        )
        self._parts = [
            _SingleClockProfit(Timeline(part, times, frequency), self.states, reserves, floor)
            for part, reserves in zip(experience_parts, reserving_parts, strict=True)
        ]
        if zeroise:
            self._parts[0].zeroise()
        self.vectors = np.sum([part.vectors for part in self._parts], axis=0)
        self.signature = np.sum([part.signature for part in self._parts], axis=0)

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        """Return the revenue account as three groups of columns, each of shape (times,).

        The groups are the opening reserve; the cash flows; and the interest, closing reserve and
        profit. They are for a policy in `state` as each period starts; for None, per policy issued.
        """
        sections: list[dict[str, Array]] = [{}, {}, {}]
        for part in self._parts:
            for sums, columns in zip(sections, part.account(state, duration), strict=True):
                sums |= {name: sums.get(name, 0.0) + x for name, x in columns.items()}
        sections[1] = {flow.name: sections[1][flow.name] for flow in self.batch.system.flows}
        return sections


class _SingleClockProfit:
    """The profit from a group of cash flows that share one clock for `duration`."""

    def __init__(
        self, timeline: Timeline, states: list[int], reserving: Batch | None, floor: bool
    ) -> None:
        self.timeline, self.states, batch = timeline, states, timeline.policy_batch
        self.flows, self.initial = batch.system.flows, initial_expenses(batch)
        self.reserves = [ZERO] * len(batch.system.states)
        if reserving is not None:
            self._reserve_on(reserving, floor)
        self.growth = np.array([timeline.accumulation_factor(state) for state in self.states])
        self.vectors = self._vectors()

    def _reserve_on(self, reserving: Batch, floor: bool) -> None:
        """Set the reserves to the policy values of `reserving`, less initial expenses at issue."""
        batch, times = self.timeline.policy_batch, self.timeline.times
        values = reserves_on(reserving, times)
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

    @property
    def signature(self) -> Array:
        """Return the profit vectors weighted by the probability of each state, shape (times,)."""
        weights = np.hstack(
            [np.ones((len(self.states), 1)), self.timeline.opening_probabilities[self.states]]
        )
        return np.asarray((weights * self.vectors).sum(axis=0))

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        """Return this group's share of `Emergence.account`."""
        timeline = self.timeline
        if state is None:
            parts, owners = split_flows(timeline.policy_batch.system, self.flows)
            charged = timeline.expected([replace(part, settlement=IMMEDIATELY) for part in parts])
            paid = (np.arange(len(self.flows))[:, None] == owners) @ charged
            reserves = timeline.expected(
                [timeline.flow_at_each_start(k, self.reserves[k]) for k in self.states]
            ).sum(0)
            opening_reserve, closing_reserve = reserves, np.append(reserves[1:], 0.0)
            profit = self.signature[1:]
        else:
            flows, count = self._flows(), len(self.flows)
            undiscounted = timeline.values(
                [*flows, opening_flow(state, self.reserves[state])], state, duration, False
            )
            paid, opening_reserve = undiscounted[:count], undiscounted[-1]
            closing_reserve = undiscounted[count : count + len(self.states)].sum(axis=0)
            profit = (
                -signs(flows)
                @ timeline.values(flows, state, duration)
                * timeline.accumulation_factor(state)
            )
        paid[:, 0] -= self.initial[:, state or 0]
        is_initial_state = (state or 0) == 0
        paid = np.hstack([self.initial[:, :1] * is_initial_state, paid])
        closing_reserve = np.append(opening_reserve[0] * is_initial_state, closing_reserve)
        opening_reserve = np.append(0.0, opening_reserve)
        profit = np.append(self.vectors[0, 0] * is_initial_state, profit)
        interest = profit + closing_reserve + signs(self.flows) @ paid - opening_reserve
        interest[0] = 0.0
        cash = {flow.name: amounts for flow, amounts in zip(self.flows, paid, strict=True)}
        last_columns = {"interest": interest, "closing reserve": closing_reserve, "profit": profit}
        return [{"opening reserve": opening_reserve}, cash, last_columns]

    def _flows(self) -> list[Flow]:
        """Return the cash flows, then the closing reserves, then the opening reserves.

        The opening reserve at issue includes the initial expenses, which row 0 has already charged.
        """
        initial = [apply("*", _AT_ISSUE, constant(x)) for x in self.initial.sum(axis=0)]
        closing_reserves = [closing_flow([k], self.reserves[k]) for k in self.states]
        opening_reserves = [
            opening_flow(k, total([self.reserves[k], initial[k]])) for k in self.states
        ]
        return [*self.flows, *closing_reserves, *opening_reserves]

    def _vectors(self) -> Array:
        """Return the profit vectors, with shape (states, times)."""
        timeline = self.timeline
        vectors = np.zeros((len(self.states), len(timeline.times)))
        # With the opening reserves first, the closing ones are read along stays already solved.
        flows = self._flows()[::-1]
        vectors[:, 1:] = -timeline.averaged_over_duration(flows, self.states) * self.growth
        initial_reserve = Periods(timeline.policy_batch, np.zeros(1), 1e-7).values(
            [opening_flow(0, self.reserves[0])], 0
        )
        vectors[0, 0] = -self.initial[:, 0].sum() - initial_reserve[0, 0]
        return vectors + 0.0
