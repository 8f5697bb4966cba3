"""Solves the Kolmogorov forward equations, and accumulates the cash flows along the way.

With interest, the unknowns are the discounted probabilities, so each state may have its own rate:

    d/dt p_j = sum over k of p_k mu_kj - p_j (delta_j + sum over k of mu_jk)

The method is adaptive Radau IIA collocation (Hairer and Wanner, Solving Ordinary Differential
Equations II, section IV.5). A payment does not change the probabilities, so payments on dates are
interpolated from each step's polynomial. Nor does a yield curve, so no step ends at its jumps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import dates_by_index
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.ledger import Ledger
from msm.engine.cashflows.parts import split_flows
from msm.engine.cashflows.payments import Payments
from msm.engine.coefficients import Coefficients, CoefficientValues
from msm.engine.curve import CurveFactor, at_level_interest
from msm.engine.error_control import (
    MIN_ERROR,
    STEP_SHARE,
    SWEEP_SHARE,
    DeferredErrors,
    steps_with_valid_error,
)
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.markov.tail import TailCutoff
from msm.engine.system import relevant_states, require_interest
from msm.formula.expr import evaluate
from msm.numerics.collocation import LinearSystem, solve_step
from msm.numerics.dense_output import DenseOutput
from msm.numerics.polynomials import radau_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET, Stepper

_FIRST_SPAN = 128.0  # years of a life term that are prepared at once; later spans double
_SMALL = 1e-6  # a state with less than this share of the lives is held to an absolute error


@dataclass
class ForwardSolution:
    """The forward solution at its final time. The last axis of each array is the policy."""

    time: Array
    mass: Array  # by state; zero for a state that was not kept
    totals: Array  # by flow
    total_errors: Array  # by flow, absolute
    mass_error: Array  # relative

    @property
    def error(self) -> Array:
        """The estimated relative error of the worst total."""
        relative = self.total_errors / np.maximum(np.abs(self.totals), 1e-300)
        return np.maximum(np.hypot(self.mass_error, relative.max(axis=0, initial=0.0)), MIN_ERROR)


def solve_forward(
    batch: Batch,
    flows: Sequence[Flow],
    mass: Array,
    start: Array,
    end: Array,
    *,
    discounted: bool,
    states: Sequence[int] | None = None,
    path: DenseOutput | None = None,
    ledger: Ledger | None = None,
    longest_step: float = np.inf,
) -> ForwardSolution:
    """Solve the forward equations from the probabilities `mass` (states, policies) at `start`.

    At `start` and `end`, the cut falls after payments in arrears and before those in advance. An
    infinite `end` means until what remains is negligible. Only `states` are solved for, by default
    those that lead to a payment. A `path` receives their probabilities, then the running total of
    each flow. A `ledger` receives the payments by period.
    """
    system = batch.system
    if discounted:
        require_interest(system)
    flows, owners = split_flows(system, flows)
    if ledger is not None:
        ledger.owners = [ledger.owners[owner] for owner in owners]
    if states is None:
        states = relevant_states(system, flows)
    kept = list(states)
    solver = _ForwardSolver(batch, flows, kept, mass[kept], start, discounted, path, ledger)
    if kept:
        with np.errstate(over="ignore", invalid="ignore"):
            solver.run_to(end, longest_step)
    final = np.zeros(mass.shape)
    final[kept] = solver.mass
    totals, squares = np.zeros((2, max(owners, default=-1) + 1, batch.size))
    for part, owner in enumerate(owners):
        totals[owner] += solver.totals[part]
        squares[owner] += solver.squares[part]
    return ForwardSolution(
        solver.time, final, totals, np.sqrt(squares), np.sqrt(solver.mass_squares)
    )


class _ForwardSolver:
    """The state of one forward solution as it advances."""

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        states: list[int],
        mass: Array,
        start: Array,
        discounted: bool,
        path: DenseOutput | None,
        ledger: Ledger | None,
    ) -> None:
        self.batch, self.flows, self.states, self.discounted = batch, flows, states, discounted
        self.mass, self.time, self.path, self.ledger = mass.astype(float), start, path, ledger
        self.errors = DeferredErrors()
        self.row = {state: row for row, state in enumerate(states)}
        self.totals = np.zeros((len(flows), batch.size))
        self.gross = np.zeros_like(self.totals)  # the totals of absolute amounts
        self.squares = np.zeros_like(self.totals)
        self.mass_squares = np.zeros(batch.size)
        self.tail: TailCutoff | None = None
        self.curve: CurveFactor | None = None  # by which `mass` is still to be discounted
        self._policies = np.arange(batch.size)
        self.moves = MoveEvaluator(batch, self.row, flows, discounted, self.errors)
        self.payments = {n: Payments(batch, f, self.errors) for n, f in enumerate(flows) if f.dated}
        # The index of the next payment. One in arrears at the start has already been made.
        self.cursor = {
            n: p.dates.index(start + SIDE_OFFSET * (p.flow.in_arrears & (start > INSTANT)))
            for n, p in self.payments.items()
        }

    def run_to(self, end: Array, longest_step: float) -> None:
        """Advance every policy to `end`, in spans of doubling length if `end` is infinite."""
        origin, span = self.time, _FIRST_SPAN
        if np.isinf(end).any():
            self.tail = TailCutoff(self.batch, self.flows, self.row)
        self._record_stop(np.ones(self.batch.size, dtype=bool))
        running = self.time < end - INSTANT
        while running.any():
            until = np.where(running, np.where(np.isinf(end), origin + span, end), self.time)
            running &= self._march(until, np.isinf(end), longest_step) & (until < end)
            self.errors.raise_any()
            if self.tail is not None:
                self.tail.check_progress(self.time - origin, running)
            span *= 2

    def _march(self, end: Array, open_ended: Array, longest_step: float) -> Array:
        """Step to `end`, and return the mask of policies that have not yet run off."""
        batch = self.batch
        if self.discounted and self.path is None and self.ledger is None:
            batch, self.curve = at_level_interest(batch, self.flows, self.time, end)
            self.mass = self.mass / self._factor(self.time)
        coefficients = Coefficients(batch, self.states, self.flows, self.discounted, end)
        stops = [coefficients.batch.jumps(coefficients.exprs, self.time, end)]
        stops += self.moves.stops(self.time, end)
        stepper = Stepper(self.time, end, np.concatenate(stops))
        self.rule = stepper.rule
        unfinished = stepper.running
        while stepper.running.any():
            stepper.desired_h = np.minimum(stepper.desired_h, longest_step)
            accepted = self._step(stepper, coefficients)
            if not accepted.any():
                continue
            arrived = stepper.advance(accepted)
            self.time = stepper.time
            if arrived.any():
                self._move(arrived)
                self._pay_arrears(arrived & ~stepper.running)
                self._record_stop(arrived)
            if self.tail is not None:
                mass = self.mass * self._factor(self.time)
                done = self.tail.is_negligible(self.time, mass, self.totals) & open_ended
                self._record_stop(done & stepper.running)
                stepper.running, unfinished = stepper.running & ~done, unfinished & ~done
        self.mass = self.mass * self._factor(self.time)
        return unfinished

    def _factor(self, time: Array) -> Array | float:
        """Return the factor of any yield curve at times (..., policies)."""
        return self.curve.at(self._policies, time) if self.curve else 1.0

    def _on_curve(self, curve: CurveFactor, time: Array, h: Array, rates: Array) -> Array:
        """Return each flow's payments in a step, given its `rates` at the step's points."""
        nodes, gain = radau_nodes(self.rule.stages), np.zeros(self.totals.shape)
        projected = curve.projected(self._policies, time, time + h, nodes)
        for number, flow in enumerate(self.flows):
            date = evaluate(flow.settlement.date.expr, {"t": time + h / 2})
            factor = projected if flow.settlement.is_immediate else self._factor(date)
            gain[number] = nodes.weights @ (rates[number, 1:] * factor) * h
        return gain

    def _step(self, stepper: Stepper, coefficients: Coefficients) -> Array:
        """Try a step, and take it for the policies where its error is small enough."""
        rule, tolerance = self.rule, self.batch.tolerance
        times = stepper.propose()
        h, values = stepper.h, coefficients.at(times)
        equation = LinearSystem(values.decay, coefficients.links(values))
        masses, mass_error = solve_step(rule, equation, self.mass, h, SWEEP_SHARE * tolerance)

        size = np.maximum(np.abs(self.mass), np.abs(masses[:, -1]))
        lives = size.sum(axis=0)
        floor = _SMALL * lives + (1e-20 if self.tail is None else 1e-200)
        mass_error = (mass_error / np.maximum(size, floor)).max(axis=0)
        rates, full_rates = self._rates(coefficients, values, masses)
        gain, error = (rule.quadrature @ rates * h).transpose(1, 0, 2)
        scale = self.gross + np.abs(gain) + full_rates * (floor * h) + 1e-300
        excess = np.maximum(mass_error, (np.abs(error) / scale).max(axis=0, initial=0.0))
        excess /= STEP_SHARE * tolerance
        accepted = self.errors.accept_steps(stepper, excess, coefficients, values, times)
        if not accepted.any():
            return accepted

        if not accepted.all():
            h, masses = h * accepted, np.where(accepted, masses, self.mass[:, None])
            gain, rates = np.where(accepted, gain, 0.0), np.where(accepted, rates, 0.0)
        counts = steps_with_valid_error(stepper, accepted, values)
        self.squares += np.where(counts, error, 0.0) ** 2
        # A short step's error soon decays or is outweighed, so it counts in proportion to h.
        self.mass_squares += np.where(counts, np.minimum(mass_error, excess * h), 0.0) ** 2
        self._record_step(stepper.time, h, masses, rates)
        if self.curve and coefficients.weights:
            gain = self._on_curve(self.curve, stepper.time, h, rates)
        self.totals += gain
        self.gross += np.abs(gain)
        self._pay_within(stepper.time, h, masses)
        self.mass = np.maximum(masses[:, -1], 0.0)  # an emptied state may land just below 0
        return accepted

    def _rates(
        self, coefficients: Coefficients, values: CoefficientValues, masses: Array
    ) -> tuple[Array, Array]:
        """Return each flow's expected rate of payment, and its rate if every life were paid."""
        rates = np.zeros((len(self.flows), *masses.shape[1:]))
        full_rates = np.zeros_like(self.totals)
        for (number, row), weight in zip(coefficients.weights, values.weights, strict=True):
            rates[number] += weight * masses[row]
            full_rates[number] += np.abs(weight[0] if np.ndim(weight) == 2 else weight)
        return rates, full_rates

    def _record_step(self, time: Array, h: Array, masses: Array, rates: Array) -> None:
        if self.path is None and self.ledger is None:
            return
        running = np.zeros_like(rates)
        running[:, 1:] = self.rule.integrate @ rates[:, 1:] * h
        if self.path is not None:
            rows = np.concatenate([masses, running + self.totals[:, None]])
            self.path.add_step(self.rule, time, h, rows)
        if self.ledger is not None:
            for number, flow in enumerate(self.flows):
                if not flow.dated:
                    self.ledger.add_step(number, flow, self.rule, time, h, running[number])

    def _move(self, where: Array) -> None:
        """Apply the exact-time moves that are due now, for the mask `where`."""
        shares, staying = self.moves.at(self.time, where)
        if not shares:
            return
        before, self.mass = self.mass, self.mass.copy()
        for state, share in staying.items():
            self.mass[self.row[state]] *= share
        for k, share in shares.items():
            edge = self.batch.system.edges[k]
            lives = before[self.row[edge.source]]
            if edge.target in self.row:
                self.mass[self.row[edge.target]] += share * lives
            for number, paid in self.moves.lump_sums(k, self.time, share):
                self.totals[number] += paid * lives * self._factor(self.time)
                if self.ledger is not None:
                    self.ledger.add_claims(
                        number, self.flows[number], self.time - SIDE_OFFSET, paid * lives
                    )

    def _pay_within(self, time: Array, h: Array, masses: Array) -> None:
        """Add the payments due from the start of a step up to, but not at, its end."""
        for number in self.payments:
            if (taken := self._take_due_dates(number, time + h)) is not None:
                rows = [self.row[state] for state in self.flows[number].states]
                fraction = np.clip((taken[0] - time) / np.maximum(h, INSTANT), 0.0, 1.0)
                self._pay(number, *taken, self.rule.interpolate(masses[rows].sum(axis=0), fraction))

    def _pay_arrears(self, ended: Array) -> None:
        for number, payments in self.payments.items():
            if payments.flow.in_arrears and (
                taken := self._take_due_dates(number, self.time + SIDE_OFFSET * ended)
            ):
                rows = [self.row[state] for state in payments.flow.states]
                self._pay(number, *taken, self.mass[rows].sum(axis=0))

    def _take_due_dates(self, number: int, before: Array) -> tuple[Array, Array] | None:
        """Return a flow's unpaid dates before a time, with their mask, and move past them."""
        dates, low = self.payments[number].dates, self.cursor[number]
        high = self.cursor[number] = np.maximum(dates.index(before), low)
        return dates_by_index(dates, low, high) if (high > low).any() else None

    def _pay(self, number: int, dates: Array, due: Array, mass: Array) -> None:
        paid = self.payments[number].sizes(dates, due) * mass * self._factor(dates)
        self.totals[number] += paid.sum(axis=0)
        if self.ledger is not None:
            self.ledger.add_dated(number, dates, paid, self.flows[number].in_arrears)

    def _record_stop(self, where: Array) -> None:
        if self.path is not None and where.any():
            rows = np.concatenate([self.mass, self.totals])
            self.path.add_stop(self.time, where, *[rows] * 4)
