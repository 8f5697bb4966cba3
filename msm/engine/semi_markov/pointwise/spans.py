"""Solves for one span of a sojourn: a smooth interval, or a single instant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.coefficients import CoefficientValues
from msm.engine.error_control import SWEEP_SHARE, DeferredErrors
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.errors import MsmError
from msm.numerics.collocation import LinearSystem, solve_homogeneous
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import SIDE_OFFSET


@dataclass
class Sojourns:
    """Sojourns, each from a `side` of a `time`, at a `duration`, to just after `end`."""

    policy_index: Array
    time: Array
    duration: Array
    side: Array
    end: Array


@dataclass
class Spans:
    """Intervals of sojourns, each from a `time` and `duration` for `h` years.

    Each is within one panel of the entry values, or is a whole run of them. That is its `node`.
    """

    policy_index: Array
    time: Array
    duration: Array
    h: Array
    node: Array

    def take(self, k: Array) -> Spans:
        """Return the spans at positions `k`."""
        return Spans(self.policy_index[k], self.time[k], self.duration[k], self.h[k], self.node[k])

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
class SpanValues:
    """What happens in each span to one life in each row at its start, discounted to then.

    Rates are per whole span, so that they integrate over [0, 1]. In an instant all are level.
    """

    occupancy: Array  # (rows, rows, start and nodes, spans): the probability of each row
    paid: Array  # (rows, undated flows, nodes, spans): the rate of payment
    exits: Array  # (rows, targets, nodes, spans): the rate of leaving for each target

    @classmethod
    def empty(cls, group: GroupEquations, rule: RadauRule, count: int) -> SpanValues:
        """Return zeros for `count` spans."""
        rows = len(group.states)
        return cls(
            np.zeros((rows, rows, rule.stages + 1, count)),
            np.zeros((rows, len(group.undated), rule.stages, count)),
            np.zeros((rows, len(group.targets), rule.stages, count)),
        )

    @property
    def transition(self) -> Array:
        """The probability (rows, rows, spans) of each row at the end."""
        return np.maximum(self.occupancy[:, :, -1], 0.0)


def over_spans(
    group: GroupEquations, rule: RadauRule, spans: Spans
) -> tuple[SpanValues, Array, Array]:
    """Return the values in spans, their error (rows, spans), and each span's fastest decay.

    The error is infinite where a formula has no value.
    """
    coefficients, h = group.coefficients, spans.h
    rates = coefficients.at(*spans.points(rule.points), spans.policy_index)
    equation = LinearSystem(rates.decay, coefficients.links(rates))
    values, errors = SpanValues.empty(group, rule, len(h)), np.zeros((len(group.states), len(h)))
    precision, brief = SWEEP_SHARE * group.batch.tolerance, np.minimum(4 * h, 1.0)
    for row, error in enumerate(errors):
        start = np.zeros(errors.shape)
        start[row] = 1.0
        mass, mass_error = solve_homogeneous(rule, equation, start, h, precision)
        values.occupancy[row] = mass
        np.maximum(error, mass_error.max(axis=0), out=error)
        for (number, source), weight in zip(coefficients.weights, rates.weights, strict=True):
            density = weight * mass[source]
            values.paid[row, group.undated.index(number)] += density[1:] * h
            size = _largest(weight) + group.flows[number].error_floor + 1e-300
            np.maximum(error, np.abs(rule.defect @ density) / size * brief, out=error)
        for edge, rate in zip(
            group.continuous_exits, rates.moves[len(coefficients.moves) :], strict=True
        ):
            source, target = group.exit_position(edge)
            density = rate * mass[source]
            values.exits[row, target] += density[1:] * h
            roughness = np.abs(rule.defect @ density) / (_largest(rate) + 1e-300)
            np.maximum(error, roughness * brief, out=error)
    if rates.invalid is not None:
        errors[:, rates.invalid] = np.inf
    return values, errors, _fastest(rates, len(h))


def _largest(value: Array) -> Array:
    return np.abs(value).max(axis=0) if np.ndim(value) == 2 else np.abs(value)


def _fastest(values: CoefficientValues, count: int) -> Array:
    """Return the largest rate of decay at the start of each span."""
    fastest = np.zeros(count)
    for rate in values.decay:
        np.maximum(fastest, rate[0] if np.ndim(rate) == 2 else rate, out=fastest)
    return fastest


def at_instants(group: GroupEquations, rule: RadauRule, spans: Spans, where: Array) -> SpanValues:
    """Return the outcome of the exact-time moves due at each instant in the mask `where`."""
    values = SpanValues.empty(group, rule, len(where))
    values.occupancy += np.eye(len(group.states))[..., None, None]
    if not (group.exact_moves and where.any()):
        return values
    batch, errors = group.batch.select(spans.policy_index), DeferredErrors()
    batch = batch.with_fields({ENTRY_TIME: spans.time - spans.duration})
    try:
        moves = MoveEvaluator(batch, group.row, group.flows, group.discounted, errors)
        shares, staying = moves.at(spans.time, where)
        for state, share in staying.items():
            values.occupancy[group.row[state], group.row[state]] = share
        for k, share in shares.items():
            edge = batch.system.edges[k]
            row = group.row[edge.source]
            if k in group.exits:
                values.exits[group.exit_position(k)] += share
            elif edge.target in group.row:
                values.occupancy[row, group.row[edge.target]] += share
            for number, paid in moves.lump_sums(k, spans.time, share):
                values.paid[row, group.undated.index(number)] += paid
        errors.raise_any()
    except MsmError as error:
        error.rows = np.unique(spans.policy_index[list(error.rows)]).tolist()
        raise
    return values
