"""Compute the profit vectors and the profit signature from the reserves and the experience.

For a policy in state i at the start of period k, the profit at the end of the period is

    Pr_k(i) = (opening reserve + EPV of net income - EPV of closing reserves) * accumulation factor

and the signature is the sum over i of Pr_k(i) times the probability of starting the period in i.
See Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks, on emerging costs.

Where policy values depend on duration, the signature needs only their expected values, which are
forward solutions. Thiele's equation gives each of them, for the vectors or under a floor. With an
accumulator, forward solutions give the vectors too.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.valuation.periods import Periods, Timeline, closing_flow, opening_flow
from msm.analysis.valuation.pricing import present_values_to_tolerance
from msm.engine.accumulators.usage import accumulators_read
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.timing import IMMEDIATELY
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.solve.expected_values import (
    ExpectedValues,
    on_each_clock,
    on_one_clock,
    payments_by_period,
    subproblems_of,
)
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.solve.projected_reserves import (
    charged_on_the_move,
    has_one_interest,
    projected_reserves,
    reserves_at,
)
from msm.engine.system import relevant_states
from msm.errors import ModelError
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable
from msm.io.progress import track
from msm.model.model import place_of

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

    Where reserves are read from Thiele's equation, cash flows that count `duration` from different
    transitions are solved apart, one group to a clock, and their profits are added.

    Attributes
    ----------
    states : list of int
        The states in which a policy is in force.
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
        self.states, batches = sorted(states), [batch, *filter(None, [reserving])]
        self._problem = batch, reserving, frequency, floor, zeroise
        self._parts: Sequence[_Profit]
        if _expected_reserves_suffice(batches, floor, zeroise):
            timeline = Timeline(batch, times, frequency)
            self._parts = [_ForwardProfit(timeline, self.states, reserving)]
            if any(each.system.accumulators for each in batches):
                self._by_state = self._parts
        else:
            self._parts = self._by_state
        self.signature = np.sum([part.signature for part in self._parts], axis=0)

    @cached_property
    def _by_state(self) -> Sequence[_Profit]:
        """The parts for results by state, each of which would need many forward solutions."""
        batch, reserving, frequency, floor, zeroise = self._problem
        if floor or zeroise:
            on_one_clock(batch, "zeroising" if zeroise else "a floor")
        experience = on_each_clock(batch, "a profit test")
        reserves = on_each_clock(reserving, "a profit test", batch) if reserving else []
        parts = [
            _ThieleProfit(Timeline(part, self.times, frequency), self.states, reserved, floor)
            for part, reserved in zip_longest(experience, reserves)
        ]
        if zeroise:
            parts[0].zeroise()
        return parts

    @property
    def vectors(self) -> Array:
        """The profit (states, times) for a policy that starts each period in each of `states`."""
        return np.asarray(np.sum([part.vectors for part in self._by_state], axis=0))

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        """Return the revenue account as three groups of columns, each of shape (times,).

        The groups are the opening reserve; the cash flows; and the interest, closing reserve and
        profit. They are for a policy in `state` as each period starts; for None, per policy issued.
        """
        sections: list[dict[str, Array]] = [{}, {}, {}]
        for part in self._parts if state is None else self._by_state:
            for sums, columns in zip(sections, part.account(state, duration), strict=True):
                sums |= {name: sums.get(name, 0.0) + x for name, x in columns.items()}
        sections[1] = {flow.name: sections[1][flow.name] for flow in self.batch.system.flows}
        return sections


def _expected_reserves_suffice(batches: list[Batch], floor: bool, zeroise: bool) -> bool:
    """Return whether to use `_ForwardProfit`. With accumulators, refuse what it cannot do."""
    flows = [flow for batch in batches for flow in batch.system.flows]
    obstacles = {
        "a floor on the reserves": floor,
        "zeroising": zeroise,
        "an amount that reads `V`": any("V" in flow.size.expr.variables for flow in flows),
        "an `approximation`": any(flow.approximation for flow in flows),
        "a fund": any(batch.system.model.funds for batch in batches),
    }
    obstacle = next((name for name, is_met in obstacles.items() if is_met), None)
    for system in (batch.system for batch in batches):
        if obstacle and (read := accumulators_read(system, system.flows)):
            raise ModelError(
                f"a profit test cannot have both {obstacle} and the accumulator '{read[0].name}'",
                place_of(system.model, "accumulators", read[0].name),
                "Leave one of them out.",
            )
    if not (has_one_interest(batches[0].system) or any(b.system.accumulators for b in batches)):
        return False  # the signature then needs the vectors
    return not obstacle and any(
        problem.semi_markov for b in batches for problem in subproblems_of(b, b.system.flows)
    )


class _Profit(ABC):
    """The signature and the revenue account, however the reserves are found."""

    def __init__(self, timeline: Timeline, states: list[int]) -> None:
        self.timeline, self.states, batch = timeline, states, timeline.policy_batch
        self.flows, self.initial = batch.system.flows, initial_expenses(batch)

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

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        """Return this group's share of `Emergence.account`."""
        timeline, signature = self.timeline, self.signature
        if state is None:
            parts, owners = split_flows(timeline.policy_batch.system, self.flows)
            charged = timeline.expected([replace(part, settlement=IMMEDIATELY) for part in parts])
            paid = (np.arange(len(self.flows))[:, None] == owners) @ charged
            reserves = self._opening_reserves()
            opening_reserve, closing_reserve = reserves, np.append(reserves[1:], 0.0)
            profit = signature[1:]
        else:
            paid, opening_reserve, closing_reserve, profit = self._starting_in(state, duration)
        paid[:, 0] -= self.initial[:, state or 0]
        is_initial_state = (state or 0) == 0
        paid = np.hstack([self.initial[:, :1] * is_initial_state, paid])
        closing_reserve = np.append(opening_reserve[0] * is_initial_state, closing_reserve)
        opening_reserve = np.append(0.0, opening_reserve)
        profit = np.append(signature[0] * is_initial_state, profit)
        interest = profit + closing_reserve + signs(self.flows) @ paid - opening_reserve
        interest[0] = 0.0
        cash = {flow.name: amounts for flow, amounts in zip(self.flows, paid, strict=True)}
        last_columns = {"interest": interest, "closing reserve": closing_reserve, "profit": profit}
        return [{"opening reserve": opening_reserve}, cash, last_columns]

    @abstractmethod
    def _vectors(self) -> Array:
        """Compute `vectors`."""

    @abstractmethod
    def _opening_reserves(self) -> Array:
        """Return the reserve (periods,) at each start, per policy issued."""

    @abstractmethod
    def _starting_in(self, state: int, duration: Any) -> tuple[Array, Array, Array, Array]:
        """Return the payments, opening and closing reserves and profit, from one state."""


class _ForwardProfit(_Profit):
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


class _ThieleProfit(_Profit):
    """The profit from a group of cash flows that share one clock, with each policy value known."""

    def __init__(
        self, timeline: Timeline, states: list[int], reserving: Batch | None, floor: bool
    ) -> None:
        super().__init__(timeline, states)
        self.reserves = [ZERO] * len(timeline.policy_batch.system.states)
        if reserving is not None:
            self._reserve_on(reserving, floor)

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

    def _opening_reserves(self) -> Array:
        flows = [self.timeline.flow_at_each_start(k, self.reserves[k]) for k in self.states]
        return np.asarray(self.timeline.expected(flows).sum(0))

    def _starting_in(self, state: int, duration: Any) -> tuple[Array, Array, Array, Array]:
        timeline, flows, count = self.timeline, self._flows(), len(self.flows)
        undiscounted = timeline.values(
            [*flows, opening_flow(state, self.reserves[state])], state, duration, False
        )
        closing = undiscounted[count : count + len(self.states)].sum(axis=0)
        gain = -signs(flows) @ timeline.values(flows, state, duration)
        profit = gain * timeline.accumulation_factor(state)
        return undiscounted[:count], undiscounted[-1], closing, profit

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
