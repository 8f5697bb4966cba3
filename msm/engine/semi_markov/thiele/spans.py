"""Integrates over one span of a sojourn: a short smooth interval, or a single instant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.cashflows.dates import count_at, payment_dates
from msm.engine.cashflows.payments import Payments
from msm.engine.coefficients import CoefficientValues
from msm.engine.error_control import SWEEP_SHARE, DeferredErrors
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.engine.semi_markov.thiele.panels import Panels
from msm.errors import MsmError
from msm.numerics.collocation import LinearSystem, solve_homogeneous
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


@dataclass
class Spans:
    """Intervals of sojourns, each from a `time` and `duration` for `h` years, within one panel."""

    policy_index: Array
    time: Array
    duration: Array
    h: Array
    panel: Array

    def select(self, k: Array) -> Spans:
        """Return the spans at the indices `k`."""
        return Spans(self.policy_index[k], self.time[k], self.duration[k], self.h[k], self.panel[k])

    def points(self, shares: Array) -> tuple[Array, Array]:
        """Return the times and durations at fractions of each span, with the ends just inside."""
        elapsed = shares * self.h
        times, durations = self.time + elapsed, self.duration + elapsed
        aside = np.minimum(SIDE_OFFSET, self.h / 2)
        # A rate may be unbounded at duration 0.
        duration_offset = np.minimum(aside, 1e-3 * durations[-1])
        for clock, shift in ((times, aside), (durations, duration_offset)):
            np.clip(clock, clock[0] + shift, clock[-1] - shift, out=clock)
        return times, durations


@dataclass
class SpanIntegrals:
    """The outcome of each span for one life in each row at its start, discounted to then."""

    transition: Array  # (rows, rows, spans): the probability of each row at the end
    paid: Array  # (rows, flows, spans)
    exit_weights: Array  # (rows, targets, basis, spans): the weights on the entry values

    @classmethod
    def identity(cls, group: GroupEquations, panels: Panels, count: int) -> SpanIntegrals:
        """Return the integrals of `count` spans in which nothing happens."""
        rows = len(group.states)
        return cls(
            np.eye(rows)[..., None] * np.ones(count),
            np.zeros((rows, len(group.flows), count)),
            np.zeros((rows, len(group.targets), panels.basis_size, count)),
        )


def over_spans(
    group: GroupEquations, rule: RadauRule, panels: Panels, spans: Spans
) -> tuple[SpanIntegrals, Array, Array]:
    """Return the integrals over spans, their error (rows, spans), and each span's fastest decay.

    The error is infinite where a formula has no value.
    """
    times, durations = spans.points(rule.points)
    coefficients, h = group.coefficients, spans.h
    values = coefficients.at(times, durations, spans.policy_index)
    links = coefficients.links(values)
    integrals, errors = (
        SpanIntegrals.identity(group, panels, len(h)),
        np.zeros((len(group.states), len(h))),
    )
    x = (
        panels.position(spans.panel, spans.policy_index, times[1:])
        if group.continuous_exits
        else 0.0
    )
    precision, fastest = SWEEP_SHARE * group.batch.tolerance, _fastest(values, len(h))
    for row, (start, error) in enumerate(zip(integrals.transition.copy(), errors, strict=True)):
        mass, mass_error = solve_homogeneous(
            rule, LinearSystem(values.decay, links), start, h, precision
        )
        integrals.transition[row] = np.maximum(mass[:, -1], 0.0)
        np.maximum(error, mass_error.max(axis=0), out=error)
        for (number, source), weight in zip(coefficients.weights, values.weights, strict=True):
            gain, defect = rule.quadrature @ (weight * mass[source])
            integrals.paid[row, number] += gain * h
            size = _largest(weight) + group.flows[number].error_floor + 1e-300
            roughness = np.abs(defect) / size * np.minimum(4 * h, 1.0)
            np.maximum(error, roughness, out=error)
        for edge, rate in zip(
            group.continuous_exits, values.moves[len(coefficients.moves) :], strict=True
        ):
            source, target = group.exit_position(edge)
            density = rate * mass[source]
            roughness = np.abs(rule.defect @ density) / (_largest(rate) + 1e-300)
            np.maximum(error, roughness * np.minimum(4 * h, 1.0), out=error)
            density = density[1:]
            for power in range(panels.basis_size - 1):
                integrals.exit_weights[row, target, power] += rule.integrate[-1] @ density * h
                density *= x
    if values.invalid is not None:
        errors[:, values.invalid] = np.inf
    return integrals, errors, fastest


def _largest(value: Array) -> Array:
    return np.abs(value).max(axis=0) if np.ndim(value) == 2 else np.abs(value)


def _fastest(values: CoefficientValues, count: int) -> Array:
    """Return the largest rate of decay at the start of each span."""
    fastest = np.zeros(count)
    for rate in values.decay:
        np.maximum(fastest, rate[0] if np.ndim(rate) == 2 else rate, out=fastest)
    return fastest


def at_instants(group: GroupEquations, panels: Panels, spans: Spans, side: Array) -> SpanIntegrals:
    """Return the outcome of the moves and payments still to come at each instant, from a `side`."""
    batch = group.batch.select(spans.policy_index).with_fields(
        {ENTRY_TIME: spans.time - spans.duration}
    )
    integrals, time, errors = (
        SpanIntegrals.identity(group, panels, len(side)),
        spans.time,
        DeferredErrors(),
    )
    k = np.arange(len(side))  # the spans to which the rows of an error refer
    try:
        if group.exact_moves:
            moves = MoveEvaluator(batch, group.row, group.flows, group.discounted, errors)
            _move(group, panels, spans, moves, side == BEFORE, integrals)
            errors.raise_any()
        for number, dates in group.payment_dates.items():
            flow = group.flows[number]
            own = dates.select(spans.policy_index) if dates else payment_dates(batch, flow)
            to_come = (side != AFTER) & ~(
                flow.in_arrears & (side == AFTER_ARREARS) & (time > INSTANT)
            )
            due = count_at(own, time) * to_come
            if len(k := np.flatnonzero(due)):  # an amount may be costly, as a policy value is
                payments = Payments(batch.select(k), flow, errors, own.select(k))
                rows = [group.row[state] for state in flow.states if state in group.row]
                present = integrals.transition[:, rows].sum(axis=1)[:, k]
                integrals.paid[:, number, k] = present * payments.sizes(time[None, k], due[None, k])
                errors.raise_any()
    except MsmError as error:
        error.rows = np.unique(spans.policy_index[k][list(error.rows)]).tolist()
        raise
    return integrals


def _move(
    group: GroupEquations,
    panels: Panels,
    spans: Spans,
    moves: MoveEvaluator,
    where: Array,
    integrals: SpanIntegrals,
) -> None:
    """Add to `integrals` the exact-time moves that are due, for the mask `where`."""
    shares, staying = moves.at(spans.time, where)
    if not shares:
        return
    exact = np.abs(spans.time - panels.low[spans.panel, spans.policy_index]) <= INSTANT
    x = panels.position(spans.panel, spans.policy_index, spans.time)
    basis = np.vstack([x ** np.arange(panels.basis_size - 1)[:, None] * ~exact, exact])
    for state, share in staying.items():
        integrals.transition[group.row[state], group.row[state]] = share
    for k, share in shares.items():
        edge = group.batch.system.edges[k]
        row = group.row[edge.source]
        if k in group.exits:
            integrals.exit_weights[group.exit_position(k)] += share * basis
        elif edge.target in group.row:
            integrals.transition[row, group.row[edge.target]] += share
        for number, paid in moves.lump_sums(k, spans.time, share):
            integrals.paid[row, number] += paid
