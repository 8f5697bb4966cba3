"""How profit emerges, period by period, from the reserves that are held and the experience."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.questions import to_tolerance
from msm.analysis.valuation.periods import Periods, Timeline, closing, opening
from msm.analysis.valuation.pricing import accurate_values
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.cashflows.parts import solved_as
from msm.engine.cashflows.timing import IMMEDIATELY
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import on_each_clock, on_one_clock
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import kept_states
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable

_AT_ISSUE = apply("<", variable("t"), constant(1e-7))


def initial_expenses(batch: Batch) -> Array:
    """The one-off expenses at issue (flows, states)."""
    flows, count = batch.system.flows, len(batch.system.states)
    once = [
        n
        for n, flow in enumerate(flows)
        if flow.type == "expense" and flow.schedule and flow.schedule.at
    ]
    found = np.zeros((len(flows), count))
    if once:
        moment = Periods(batch, np.zeros(count), 1e-7).batch
        origin = Origin(0.0, np.arange(count))
        found[once] = accurate_values(moment, [flows[n] for n in once], origin).totals
    return found


def reserves_on(batch: Batch, dates: Array) -> PolicyValues:
    flows = batch.system.flows
    return to_tolerance(
        batch, lambda b: PolicyValues(b, flows, dates[-1], dates=dates), lambda x: x.error
    )


def reserve_terms(batch: Batch, values: PolicyValues, floor: bool) -> list[Expr]:
    """For each state of `batch`, the reserve that `values` give."""
    terms = []
    for state in range(len(batch.system.states)):
        own = values.system.counterpart(batch.system, state)
        term = ZERO if own is None else values.as_expr(own)
        terms.append(apply("max", term, ZERO) if floor and term is not ZERO else term)
    return terms


class Emergence:
    """The profit of `batch`, which is on the experience basis. It adds up over the clocks.

    Attributes:
        states: those in force.
        vectors: the profit (states, times) for a policy that opens each period in each state.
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
        self.batch, self.times, system = batch.ending(times[-1:]), times, batch.system
        states = {0, *kept_states(system, system.flows)}
        if reserving is not None:
            kept, every = (
                kept_states(reserving.system, reserving.system.flows),
                range(len(system.states)),
            )
            states.update(k for k in every if reserving.system.counterpart(system, k) in kept)
        self.states, question = sorted(states), "a profit test"
        if floor or zeroise:
            on_one_clock(batch, "zeroising" if zeroise else "a floor")
        own = on_each_clock(batch, question)
        held = on_each_clock(reserving, question, batch) if reserving else [None] * len(own)
        self._parts = [
            _OnOneClock(Timeline(part, times, frequency), self.states, reserves, floor)
            for part, reserves in zip(own, held, strict=True)
        ]
        if zeroise:
            self._parts[0].zeroise()
        self.vectors = np.sum([part.vectors for part in self._parts], axis=0)
        self.signature = np.sum([part.signature for part in self._parts], axis=0)

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        """For a policy in `state` at the start of each period; for None, for each policy issued."""
        found: list[dict[str, Array]] = [{}, {}, {}]
        for part in self._parts:
            for sums, columns in zip(found, part.account(state, duration), strict=True):
                sums |= {name: sums.get(name, 0.0) + x for name, x in columns.items()}
        found[1] = {flow.name: found[1][flow.name] for flow in self.batch.system.flows}
        return found


class _OnOneClock:
    def __init__(
        self, timeline: Timeline, states: list[int], reserving: Batch | None, floor: bool
    ) -> None:
        self.timeline, self.states, batch = timeline, states, timeline.whole
        self.flows, self.initial = batch.system.flows, initial_expenses(batch)
        self.reserves = [ZERO] * len(batch.system.states)
        if reserving is not None:
            self._reserve_on(reserving, floor)
        self.growth = np.array([timeline.growth(state) for state in self.states])
        self.vectors = self._vectors()

    def _reserve_on(self, reserving: Batch, floor: bool) -> None:
        batch, times = self.timeline.whole, self.timeline.times
        values = reserves_on(reserving, times)
        spent = initial_expenses(reserving).sum(axis=0)
        for state, term in enumerate(reserve_terms(batch, values, False)):
            own = values.system.counterpart(batch.system, state)
            if own is not None and term is not ZERO:
                term = apply("-", term, apply("*", _AT_ISSUE, constant(spent[own])))
                self.reserves[state] = apply("max", term, ZERO) if floor else term

    def zeroise(self) -> None:
        """Add the least reserves that leave no loss after row 0."""
        line, states = self.timeline, self.states
        reach = np.array([line.averaged([closing([state])], states) for state in states])
        more = np.zeros(self.vectors.shape)
        for k in reversed(range(len(line.opens))):
            short = more[:, k + 1] @ reach[..., k] - self.vectors[:, k + 1] / self.growth[:, k]
            more[:, k] = np.maximum(short, 0.0)
        for state, own in zip(states, more, strict=True):
            added = line.on_dates(lambda k, _, own=own: own[k])  # type: ignore[misc]
            self.reserves[state] = total([self.reserves[state], added])
        self.vectors = self._vectors()

    @property
    def signature(self) -> Array:
        weights = np.hstack([np.ones((len(self.states), 1)), self.timeline.chances[self.states]])
        return np.asarray((weights * self.vectors).sum(axis=0))

    def account(self, state: int | None, duration: Any) -> list[dict[str, Array]]:
        line = self.timeline
        if state is None:
            parts, owners = solved_as(line.whole.system, self.flows)
            charged = line.expected([replace(part, settlement=IMMEDIATELY) for part in parts])
            paid = (np.arange(len(self.flows))[:, None] == owners) @ charged
            held = line.expected([line.each_start(k, self.reserves[k]) for k in self.states]).sum(0)
            opens, closes, profit = held, np.append(held[1:], 0.0), self.signature[1:]
        else:
            flows, count = self._flows(), len(self.flows)
            plain = line.values(
                [*flows, opening(state, self.reserves[state])], state, duration, False
            )
            paid, opens = plain[:count], plain[-1]
            closes = plain[count : count + len(self.states)].sum(axis=0)
            profit = -signs(flows) @ line.values(flows, state, duration) * line.growth(state)
        paid[:, 0] -= self.initial[:, state or 0]
        first = (state or 0) == 0
        paid = np.hstack([self.initial[:, :1] * first, paid])
        opens, closes = np.append(0.0, opens), np.append(opens[0] * first, closes)
        profit = np.append(self.vectors[0, 0] * first, profit)
        interest = profit + closes + signs(self.flows) @ paid - opens
        interest[0] = 0.0
        cash = {flow.name: own for flow, own in zip(self.flows, paid, strict=True)}
        ends = {"interest": interest, "closing reserve": closes, "profit": profit}
        return [{"opening reserve": opens}, cash, ends]

    def _flows(self) -> list[Flow]:
        """The cash flows, the closing reserves, and what a policy opens with."""
        spent = [apply("*", _AT_ISSUE, constant(x)) for x in self.initial.sum(axis=0)]
        closes = [closing([k], self.reserves[k]) for k in self.states]
        opens = [opening(k, total([self.reserves[k], spent[k]])) for k in self.states]
        return [*self.flows, *closes, *opens]

    def _vectors(self) -> Array:
        line = self.timeline
        vectors = np.zeros((len(self.states), len(line.times)))
        vectors[:, 1:] = -line.averaged(self._flows(), self.states) * self.growth
        first = Periods(line.whole, np.zeros(1), 1e-7).values([opening(0, self.reserves[0])], 0)
        vectors[0, 0] = -self.initial[:, 0].sum() - first[0, 0]
        return vectors + 0.0
