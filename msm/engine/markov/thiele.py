"""Solves Thiele's equations backward from the end of the term.

Between dates, with w for the expected net rate of payment, lump sums on moves included:

    -d/dt V_i = w_i - (delta_i + sum over j of mu_ij) V_i + sum over j of mu_ij V_j

The method is adaptive Radau IIA collocation, stopping at every payment date and jump. For the
equations see Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks, chapter 8.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import all_between, count_at
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.payments import Payments
from msm.engine.coefficients import Coefficients
from msm.engine.error_control import (
    MIN_ERROR,
    STEP_SHARE,
    SWEEP_SHARE,
    DeferredErrors,
    steps_with_valid_error,
)
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.system import relevant_states, require_interest
from msm.numerics.collocation import LinearSystem, solve_step
from msm.numerics.dense_output import AFTER_ARREARS, DenseOutput
from msm.numerics.step_control import INSTANT, Stepper

_SMALL = 1e-3  # a value below this share of the sums at stake is held to an absolute error


@dataclass
class ThieleSolution:
    """Policy values by state and time."""

    states: list[int]  # those that can lead to a payment; the others have value zero
    path: DenseOutput
    error: Array  # relative, for each policy

    def at(
        self, times: Array, state: int, side: int = AFTER_ARREARS, policy_indices: Any = 0
    ) -> Array:
        """Return the policy values in `state` at `times`, on one `side` of any payments then."""
        if state not in self.states:
            return np.zeros(len(times))
        return self.path.at(times, side, policy_indices, self.states.index(state))


def solve_thiele(batch: Batch, flows: Sequence[Flow], start: Array, end: Array) -> ThieleSolution:
    """Return the policy values of `flows` at every time from `start` to `end` (policies,).

    The value at `end`, after any payments in arrears, is zero.
    """
    system = batch.system
    require_interest(system)
    flows = split_flows(system, flows)[0]
    states = relevant_states(system, flows)
    solver = _ThieleSolver(batch, flows, states, end)
    if states:
        with np.errstate(over="ignore", invalid="ignore"):
            solver.run_to(start)
    return ThieleSolution(states, solver.path, np.maximum(np.sqrt(solver.squares), MIN_ERROR))


class _ThieleSolver:
    """The state of one solution of Thiele's equations as it runs backward."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], states: list[int], end: Array) -> None:
        self.batch, self.flows, self.states, self.end = batch, flows, states, end
        self.errors, self.path = DeferredErrors(), DenseOutput()
        self.row = {state: row for row, state in enumerate(states)}
        self.payments = [Payments(batch, flow, self.errors) for flow in flows if flow.dated]
        self.error_floor = _SMALL * max((flow.error_floor for flow in flows), default=0.0) + 1e-300
        self.value = np.zeros((len(states), batch.size))
        self.squares = np.zeros(batch.size)

    def run_to(self, start: Array) -> None:
        """Step every policy back from its end to `start`."""
        batch, end = self.batch, self.end
        coefficients = Coefficients(batch, self.states, self.flows, True, end)
        stops = [all_between(payments.dates, start, end) for payments in self.payments]
        self.moves = MoveEvaluator(batch, self.row, self.flows, True, self.errors)
        stops += [coefficients.batch.jumps(coefficients.exprs, start, end)]
        stops += self.moves.stops(start, end)
        stepper = Stepper(-end, -start, -np.concatenate(stops))
        self._cross(end, np.ones(batch.size, dtype=bool))
        while stepper.running.any():
            arrived = stepper.advance(self._step(stepper, coefficients))
            if arrived.any():
                self._cross(-stepper.time, arrived)
        self.errors.raise_any()

    def _step(self, stepper: Stepper, coefficients: Coefficients) -> Array:
        """Try a step, and take it for the policies where its error is small enough."""
        rule, tolerance = stepper.rule, self.batch.tolerance
        times = -stepper.propose()
        h, values = stepper.h, coefficients.at(times)
        net = np.zeros((len(self.states), *times.shape))
        gross = np.zeros(net.shape)
        for (number, row), weight in zip(coefficients.weights, values.weights, strict=True):
            net[row] += self.flows[number].sign * weight
            gross[row] += np.abs(weight)
        for row, decay in enumerate(values.decay):
            gross[row] /= 1 + h * np.abs(decay)
        equation = LinearSystem(values.decay, coefficients.links(values, backward=True), list(net))
        solved, error = solve_step(rule, equation, self.value, h, SWEEP_SHARE * tolerance)

        size = np.abs(solved).max(axis=1)
        scale = np.maximum(size.max(axis=0), h * gross.max(axis=(0, 1)))
        error = (error / np.maximum(size, _SMALL * scale + self.error_floor)).max(axis=0)
        excess = error / (STEP_SHARE * tolerance)
        accepted = self.errors.accept_steps(stepper, excess, coefficients, values, times)
        if accepted.any():
            counts = steps_with_valid_error(stepper, accepted, values)
            self.squares += np.where(counts, np.minimum(error, excess * h), 0.0) ** 2
            self.path.add_step(rule, -stepper.time, -h * accepted, solved)
            self.value = np.where(accepted, solved[:, -1], self.value)
        return accepted

    def _cross(self, time: Array, where: Array) -> None:
        """Carry the values back across the payments and moves at `time`, for the mask `where`."""
        after = self.value
        after_arrears, before = after.copy(), after.copy()
        for payments in self.payments:
            flow, due = payments.flow, count_at(payments.dates, time) * where
            if due.any():
                paid = flow.sign * payments.sizes(time[None], due[None])[0]
                rows = [self.row[state] for state in flow.states]
                before[rows] += paid
                after_arrears[rows] += paid * (time < INSTANT) if flow.in_arrears else paid
        self.value = self._before_moves(time, where, before)
        self.path.add_stop(time, where, self.value, before, after_arrears, after)

    def _before_moves(self, time: Array, where: Array, moved: Array) -> Array:
        """Return V_i(t-) = (probability of staying) V_i + sum over j of q_ij (S_ij + V_j)."""
        shares, staying = self.moves.at(time, where)
        before = moved.copy()
        for state, share in staying.items():
            before[self.row[state]] *= share
        for k, share in shares.items():
            edge = self.batch.system.edges[k]
            row = self.row[edge.source]
            if edge.target in self.row:
                before[row] += share * moved[self.row[edge.target]]
            for number, paid in self.moves.lump_sums(k, time, share):
                before[row] += self.flows[number].sign * paid
        return before
