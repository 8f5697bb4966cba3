"""Compute the strain on each move of one period, for a batch of policies.

Let X_ij be the expected net outgo plus closing reserve, accumulated to the end of the period, of a
policy that starts the period in state i and ends it in j. The strain at risk on that move is
X_ij - X_ii. This extends the death strain at risk to any pair of states.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.analysis.portfolio.columns import CLOSING_STATE
from msm.analysis.profit.thiele_profit import reserve_exprs
from msm.analysis.solvers import solvers
from msm.analysis.valuation.periods import Periods, closing_flow
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.due_dates import window
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.cashflows.parts import split_flows
from msm.engine.origin import Origin
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.engine.solve.plan import as_one_function, on_each_clock
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import ExactTimeMove, System
from msm.errors import ModelError
from msm.formula.expr import ZERO, apply
from msm.numerics.dense_output import AFTER_MOVES
from msm.numerics.step_control import INSTANT
from msm.schema.arrows import arrow

_MIN_PROBABILITY = 1e-12


def strain_totals(
    batch: Batch, origin: Origin, frequency: int, closed: Array, floor: bool
) -> Array:
    """Return the moves and strain summed over policies, shape (4, opening states, closing states).

    The first axis holds expected moves, actual moves, expected strain and actual strain.
    `closed` (closing states, policies) counts the lives that each policy stands for. If it has rows
    only for the model's original states, each row covers all the copies of its state.
    """
    system, count = batch.system, len(closed)
    row_of_state = np.arange(len(system.states))
    row_of_state[count:] = system.copied[: len(row_of_state) - count]
    closes = _period_ends(batch, origin.time, frequency)
    batch = solve_fixed_point(batch, closes, batch).with_fields(
        {POLICY_INDEX: np.arange(batch.size)}
    )
    batch = as_one_function(batch) if floor else batch
    parts = [_PeriodCosts(part, origin, closes, floor) for part in on_each_clock(batch)]
    groups = [np.flatnonzero(row_of_state == end).tolist() for end in range(count)]
    probabilities = parts[0].probabilities(groups)
    possible = probabilities > _MIN_PROBABILITY
    stays = np.arange(count)[:, None] == row_of_state[origin.state]
    costs = np.zeros(closed.shape)
    for end in np.flatnonzero(possible.any(axis=1)):
        cost = sum(part.cost(groups[end]) for part in parts)
        costs[end] = cost / np.where(possible[end], probabilities[end], 1.0)
    unexpected, none_stay = (closed > 0) & ~possible & ~stays, ~(possible & stays).any(axis=0)
    needed = unexpected.any() or none_stay.any()
    cost_of_staying = sum(part.cost_of_move_at_end(())[0] for part in parts if needed)
    at_risk = (costs - np.where(none_stay, cost_of_staying, (costs * stays).sum(axis=0))) * possible
    for end in np.flatnonzero(unexpected.any(axis=1)):
        forced, arrived = zip(
            *(part.cost_of_move_at_end(groups[end]) for part in parts), strict=True
        )
        if len(rows := np.flatnonzero(unexpected[end] & ~arrived[0])):
            reached = np.flatnonzero(possible[:, rows[0]])
            raise _impossible_move_error(system, origin.state[rows[0]], int(end), reached, rows)
        at_risk[end] = np.where(unexpected[end], sum(forced) - cost_of_staying, at_risk[end])
    moves = np.array([probabilities * possible * closed.sum(axis=0), closed]) * ~stays
    opened = np.arange(len(system.states))[:, None] == origin.state
    at_risk *= parts[0].periods.accumulation_factor(origin.state)
    return opened @ np.concatenate([moves, moves * at_risk]).swapaxes(1, 2)


def strain_solver(batch: Batch, floor: bool) -> str:
    """Return the numerical methods that `strain_totals` uses, in words."""
    return solvers(everywhere=on_each_clock(as_one_function(batch) if floor else batch))


def _period_ends(batch: Batch, opens: Array, frequency: int) -> Array:
    """Return the end of each policy's period, after checking that the period can be valued."""
    if len(rows := np.flatnonzero(opens > batch.term - INSTANT)):
        term = batch.term[rows[0]]
        cause = f"the period starts at t = {opens[rows[0]]:.6g}, but the term is {term:.6g}"
        fix = "It must start within the term: year 1 starts at t = 0."
        raise ModelError(cause, fix=fix, rows=rows.tolist(), names=["t"])
    for flow in (flow for flow in batch.system.flows if flow.approximation):
        since = opens - window(batch, flow)[0]
        if len(rows := np.flatnonzero((np.abs(since - since.round()) > INSTANT) | (frequency > 1))):
            cause = f"the `approximation` of '{flow.name}' holds only over its own whole years"
            fix = "Remove it, to value any period exactly."
            raise ModelError(cause, flow.size.place, fix, rows.tolist(), ["t"])
    return np.minimum(opens + 1 / frequency, batch.term)


class _PeriodCosts:
    """The cost of each policy over its period by closing state, discounted to the start."""

    def __init__(self, batch: Batch, origin: Origin, closes: Array, floor: bool) -> None:
        flows = split_flows(batch.system, batch.system.flows)[0]
        if not batch.system.clocks_together:  # the system's own clock is theirs
            flows = [replace(flow, duration_kept_on=None) for flow in flows]
        batch = batch.with_system(replace(batch.system, flows=tuple(flows)))
        self.system, self.opening = batch.system, (origin.state, origin.duration)
        self.periods, self.flows = Periods(batch, origin.time, closes), batch.system.flows
        values = solve_to_tolerance(
            batch,
            lambda b: PolicyValues(b, self.flows, closes, True, origin.time),
            lambda x: x.error,
        )
        exprs = enumerate(reserve_exprs(batch, values, floor))
        self.reserves = {
            state: closing_flow([state], expr) for state, expr in exprs if expr is not ZERO
        }

    def probabilities(self, groups: Sequence[Sequence[int]]) -> Array:
        """Return the probability of closing in each group of states, shape (groups, policies)."""
        return self.periods.values(list(map(closing_flow, groups)), *self.opening, discounted=False)

    def cost(self, states: Sequence[int]) -> Array:
        """Return the EPV of net outgo and closing reserve on the paths that close in `states`."""
        undiscounted, indicator = (
            self.periods.batch.at_interest(lambda _: ZERO),
            closing_flow(states),
        )
        probability = PolicyValues(undiscounted, [indicator], start=self.periods.opens)
        flows = [self.reserves[state] for state in states if state in self.reserves]
        flows += [part for flow in self.flows for part in _weighted(flow, probability)]
        # The indicator is solved too, so that the solver stops at kinks in the probabilities.
        return signs(flows) @ self.periods.values([*flows, indicator], *self.opening)[:-1]

    def cost_of_move_at_end(self, states: Sequence[int]) -> tuple[Array, Array]:
        """Return the cost of a life that stays put, then moves to `states` as the period ends.

        The second array says whether it can make that move. Both have shape (policies,).
        """
        indicator, periods = closing_flow(states), self.periods
        assert indicator.schedule is not None
        certain_move = (ExactTimeMove(indicator.size, indicator.schedule),)
        edges = [
            replace(
                e,
                intensities=(),
                exact_moves=certain_move * (e.target in states and e.source not in states),
            )
            for e in self.system.edges
        ]
        batch = periods.batch.with_system(replace(self.system, edges=tuple(edges)))
        flows = [*self.flows, *self.reserves.values()]
        *paid, arrived = Periods(batch, periods.opens, periods.closes).values(
            [*flows, indicator], *self.opening
        )
        return signs(flows) @ np.array(paid), arrived > 0


def _weighted(flow: Flow, probability: PolicyValues) -> Iterator[Flow]:
    """Yield the flow by state and by edge, times the `probability` of the closing states.

    That is conditional on the life's state at the payment: on a transition, the state entered.
    """
    pieces = [
        (probability.as_expr(k, AFTER_MOVES), replace(flow, states=(k,))) for k in flow.states
    ]
    pieces += [
        (probability.after_move_expr(k, AFTER_MOVES), replace(flow, edges=(k,))) for k in flow.edges
    ]
    for weight, part in pieces:
        if weight is not ZERO:
            yield part.with_size(apply("*", flow.size.expr, weight))


def _impossible_move_error(
    system: System, start: int, end: int, reached: Array, rows: Array
) -> ModelError:
    move, source = arrow(system.states[start], system.states[end]), system.states[start]
    cause = f"the basis gives the move {move} no chance in this period, and it is not a transition"
    names = ", ".join(f"'{system.states[state]}'" for state in reached)
    fix = f"A life that opens in '{source}' can close in: {names}."
    return ModelError(cause, fix=fix, rows=rows.tolist(), names=["state", CLOSING_STATE])
