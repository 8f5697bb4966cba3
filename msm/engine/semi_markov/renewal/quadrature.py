"""Integrates an amount times a density of lives, by adaptive Gauss-Legendre quadrature.

An area is integrated along lines of constant time, and then in time. The density is already known
to be a polynomial on each region, so a region is bisected only where the amount is not one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.curve import CurveFactor
from msm.engine.semi_markov.renewal.densities import Density
from msm.engine.semi_markov.renewal.entries import LINES_AT_ONCE, Renewal
from msm.engine.semi_markov.renewal.lexis import (
    DURATION,
    ENTRY,
    TIME,
    InvalidValueError,
    Regions,
    SortedTimes,
    UnresolvedError,
    by_policy,
    in_blocks,
)
from msm.engine.semi_markov.renewal.periods import PeriodTotals
from msm.formula.expr import Expr, evaluate
from msm.numerics.polynomials import Nodes, gauss_nodes, lobatto_nodes, powers
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_MAX_BISECTIONS = 45
_MAX_EXTRA_REGIONS = 4000  # for each policy, beyond those that the known jumps make
_REGION_SHARE = 0.2  # of the tolerance, that a region may use
_SHORT = 2e-4, 0.1  # years: a line between these lengths needs only `_FEW_NODES`
_FEW_NODES = 5
_ENDS = np.array([1e-4, 1 - 1e-4])  # shares of an interval, beyond its outer nodes


def date_offset(side: int, time: Array) -> Any:
    """Return the offset from its date at which a payment is read. At issue, all are in advance."""
    return np.where(time > INSTANT, -SIDE_OFFSET, SIDE_OFFSET) if side < 0 else side * SIDE_OFFSET


def _missed_at_ends(nodes: Nodes, amounts: Array, at_ends: Array, length: Array) -> Array:
    """Return the mean error from a change in the `amounts` that lies beyond the outer nodes."""
    gap = np.abs(powers(_ENDS, nodes.count).T @ nodes.to_powers @ amounts - at_ends).max(axis=0)
    clear_of_jumps = length * _ENDS[0] > 100 * INSTANT
    return np.where(clear_of_jumps & np.isfinite(gap), gap * nodes.points[0], 0.0)


@dataclass
class Integral:
    """The integral of `amount` times a density, over lines that hold `axis` fixed or over areas.

    `side` is that of its date on which a payment is read: -1 before, 1 after, or 0 with no date.
    Each line may have `weights` (nodes, lines) by its number: one, or one at each Gauss node.
    The amount is still to be discounted by any `curve`.
    """

    density: Density
    amount: Expr
    regions: Regions
    axis: int | None = None
    side: int = 0
    weights: Array | None = None
    curve: CurveFactor | None = None

    def amounts(self, batch: Batch, policy: Array, entry: Array, duration: Array) -> Array:
        """Return the amounts (points, lines), with one row if they do not vary along a line."""
        if batch.size > 1:
            batch = batch.select(policy)
        if ("t" if self.axis == DURATION else "duration") not in self.amount.variables:
            entry, duration = entry[:1], duration[:1]
        time = entry + duration
        if self.side:
            amounts = batch.date_evaluator(self.amount, entry)(time, date_offset(self.side, time))
        else:
            amounts = batch.program([self.amount])(t=time, duration=duration)[0]
        return np.broadcast_to(amounts, time.shape)


@dataclass
class _Sample:
    """What the nodes show of some regions. The last axis of each array is the region or line."""

    values: Array  # at the nodes in time, or along a line, per unit of the whole region
    gross: Array  # the integral without signs
    roughness: Array  # the error from the amount not being a polynomial
    density_error: Array
    unknowns: Array  # their flat positions
    per_unknown: Array | None


class Quadrature:
    """Adds one flow's integrals to its `totals`, and its payments to any `per_unknown`.

    Attributes
    ----------
    gross, error : (policies,)
        The sum of the integrals without signs, and its estimated absolute error.
    """

    def __init__(
        self,
        batch: Batch,
        renewal: Renewal,
        unknown_error: Array,
        flow: Flow,
        totals: PeriodTotals,
        per_unknown: Array | None,
    ) -> None:
        self.batch, self.renewal, self.unknown_error = batch, renewal, unknown_error
        self.flow, self.totals, self.per_unknown = flow, totals, per_unknown
        self.gross, self.error = np.zeros((2, batch.size))

    def add(self, integral: Integral) -> None:
        """Add an integral, bisecting its regions until each meets the tolerance."""
        regions, spread = integral.regions, integral.density.is_spread
        if spread and integral.axis == TIME and "duration" in integral.amount.variables:
            # Such an amount may be a policy value, which costs a stay for each time of entry. So
            # short lines take few nodes, and go in blocks that share their times of entry.
            is_short = (regions.length(ENTRY) > _SHORT[0]) & (regions.length(ENTRY) < _SHORT[1])
            k = np.flatnonzero(is_short)
            k = k[regions.low[ENTRY, k].argsort()]
            k = k[np.lexsort((regions.cell[k], np.arange(len(k)) // LINES_AT_ONCE))]
            self._bisect(integral, regions.take(k), True)
            regions = regions.take(np.flatnonzero(~is_short))
        self._bisect(integral, regions, False)

    def _bisect(self, integral: Integral, regions: Regions, are_short: bool) -> None:
        spread = integral.density.is_spread
        # What is paid across several periods must itself be a polynomial, to be shared among them.
        shared = self.totals.is_divided and self.flow.settlement.is_immediate
        shared &= integral.axis is None or (spread and integral.axis == DURATION)
        if shared and integral.curve:
            cuts = by_policy(integral.curve.policy, integral.curve.low, self.batch.size)
            regions = regions.split(TIME, SortedTimes(cuts))
        limit = len(regions) + _MAX_EXTRA_REGIONS * self.batch.size
        axes = {TIME} if shared or integral.curve or "t" in integral.amount.variables else set()
        axes |= {DURATION} if spread and "duration" in integral.amount.variables else set()
        for _ in range(_MAX_BISECTIONS):
            if not len(regions):
                return
            if len(regions) > limit:
                break
            if spread and integral.axis is None:
                regions = regions.split_at_corners()
            regions = self._add_converged(integral, regions, shared, are_short)
            for axis in axes - {integral.axis} or {DURATION if integral.axis == TIME else TIME}:
                regions = regions.split_at(axis, regions.middle(axis)) if len(regions) else regions
        raise UnresolvedError("a payment does not converge")

    def _add_converged(
        self, integral: Integral, regions: Regions, shared: bool, are_short: bool
    ) -> Regions:
        """Add up the regions on which the quadrature converges, and return the others."""
        density, is_area = integral.density, integral.axis is None
        along = self.renewal.line_nodes(density)
        if integral.weights is not None and len(integral.weights) > 1:
            along = len(integral.weights)
        in_time = (along if density.is_spread else density.degree + 1) + 4 * shared
        inner = gauss_nodes(along if is_area or not shared else in_time)
        if are_short:
            inner = lobatto_nodes(_FEW_NODES, _ENDS[0])
        outer = gauss_nodes(in_time if is_area else 1)
        step = max(LINES_AT_ONCE * (1 if density.is_spread else 8) // outer.count, 1)
        blocks = in_blocks(len(regions), step)
        samples = [self._sample(integral, regions.take(k), inner, outer) for k in blocks]
        values, gross, roughness, density_error = (
            np.concatenate([getattr(sample, name) for sample in samples], axis=-1)
            for name in ("values", "gross", "roughness", "density_error")
        )
        nodes = outer if is_area else inner
        if shared:
            roughness = np.maximum(roughness, nodes.error(values))

        def total(x: Array) -> Array:
            return np.bincount(regions.policy, x, self.batch.size)

        mean = (self.gross + total(gross)) / (30 + total(np.ones(len(regions))))
        least = mean[regions.policy] * (1e-3 if shared else 1.0)
        done = roughness <= _REGION_SHARE * self.batch.tolerance * np.maximum(gross, least)
        done |= np.maximum(regions.length(TIME), regions.length(DURATION)) < 10 * INSTANT
        self.gross += total(gross * done)
        self.error += total((roughness + density_error) * done)
        policy, values = regions.policy[done], values[:, done]
        if shared:
            span = regions.low[TIME, done], regions.high[TIME, done]
            self.totals.spread(policy, *span, nodes, values)
        else:
            time = regions.middle(TIME)[done]
            time = time + date_offset(integral.side, time)
            self.totals.add(policy, time, self.flow, nodes.weights @ values)
        for block, sample in zip(blocks, samples, strict=True):
            if self.per_unknown is not None and sample.per_unknown is not None:
                share = np.tile(done[block], outer.count) * self.flow.instalment
                paid = (sample.per_unknown * share).ravel()
                np.add.at(self.per_unknown.reshape(-1), sample.unknowns.ravel(), paid)
        return regions.take(np.flatnonzero(~done))

    def _discount(
        self, integral: Integral, regions: Regions, values: Array, inner: Nodes, outer: Nodes
    ) -> tuple[Array, Array]:
        """Return the curve's factor on `values` (inner nodes, lines), and each region's error."""
        curve, is_area, policy = integral.curve, integral.axis is None, regions.policy
        assert curve is not None
        lasts = is_area or (integral.axis == DURATION and integral.density.is_spread)
        if not (lasts and self.flow.settlement.is_immediate):
            time = regions.middle(TIME)
            if not self.flow.settlement.is_immediate:
                time = time + date_offset(integral.side, time)
                time = evaluate(self.flow.settlement.date.expr, {"t": time})
            return np.tile(curve.at(policy, time), outer.count), np.zeros(len(regions))
        nodes = outer if is_area else inner
        factor = curve.projected(policy, regions.low[TIME], regions.high[TIME], nodes)
        in_time = (inner.weights @ values).reshape(factor.shape) if is_area else values
        # What one polynomial leaves of the integrand meets only what another leaves of the factor.
        missed = nodes.error(in_time) * nodes.error(factor)
        return factor.ravel() if is_area else factor, missed

    def _sample(self, integral: Integral, regions: Regions, inner: Nodes, outer: Nodes) -> _Sample:
        """Evaluate the integrand at the `inner` nodes of a line through each `outer` node."""
        density, count, axis, lines = integral.density, len(regions), integral.axis, regions
        scale: Any = 1.0
        if axis is None:
            axis, k = TIME, np.tile(np.arange(count), outer.count)
            lines = regions.along(k, TIME, regions.points(TIME, outer.points).ravel())
            scale = regions.length(TIME)[k]
        scale = scale * (lines.length(ENTRY) if density.is_spread else 1.0)
        entry, duration = lines.line_points(axis, inner.points)
        terms = density.terms(lines, entry, duration)
        unknowns = self.renewal.flat_positions(lines.policy, terms.columns(), density.states)
        entered = terms.polynomial(self.renewal.unknowns.take(unknowns))
        lives = (entered * terms.kernel).sum(axis=0) * scale

        amounts = integral.amounts(self.batch, lines.policy, entry, duration)
        varies = len(amounts) > 1
        if integral.weights is not None:
            amounts = amounts * integral.weights[:, lines.line]
        if not np.isfinite(amounts).all():
            if (lives * ~np.isfinite(amounts)).any():
                raise InvalidValueError("a payment has no value")
            amounts = np.where(np.isfinite(amounts), amounts, 0.0)
        values = amounts * lives

        def by_region(by_line: Array) -> Array:
            return np.asarray(outer.weights @ by_line.reshape(outer.count, count))

        mean_lives, roughness = inner.weights @ np.abs(lives), np.zeros(count)
        if inner.points[0] == _ENDS[0]:  # the density is smooth, so its error falls as a square
            of_lives = inner.error(lives) ** 2 / (mean_lives + 1e-300) * np.abs(amounts).max(axis=0)
            roughness += inner.error(amounts) * mean_lives + of_lives
        elif varies:
            at_ends = integral.amounts(self.batch, lines.policy, *lines.line_points(axis, _ENDS))
            missed = _missed_at_ends(inner, amounts, at_ends, lines.length(ENTRY))
            roughness += by_region(np.maximum(inner.error(amounts), missed) * mean_lives)
        if outer.count > 1:
            in_time = outer.error(amounts.reshape(-1, outer.count, count), 1)
            if not density.is_spread and not {"t", "duration"}.isdisjoint(
                integral.amount.variables
            ):
                ends = regions.along(
                    np.tile(np.arange(count), 2), TIME, regions.points(TIME, _ENDS).ravel()
                )
                at_ends = integral.amounts(
                    self.batch, ends.policy, *ends.line_points(TIME, inner.points)
                )
                by_time = amounts.reshape(-1, count), at_ends.reshape(2, count)
                in_time = np.maximum(
                    in_time, _missed_at_ends(outer, *by_time, regions.length(TIME))
                )
            roughness += in_time.max(axis=0) * by_region(mean_lives)
        if integral.curve:
            factor, missed = self._discount(integral, regions, values, inner, outer)
            values, amounts, roughness = values * factor, amounts * factor, roughness + missed
        # Each factor's error is weighed by the other factor at the middle of the line.
        middle = inner.count // 2
        of_unknowns = self.unknown_error.take(unknowns[:, 0]) * np.atleast_2d(terms.factor).max(0)
        error = terms.kernel_error * np.abs(entered[:, middle]).sum(axis=0)
        error += (of_unknowns * np.abs(terms.kernel[:, middle])).sum(axis=0)
        error *= lines.high[TIME] > self.renewal.panels.low[lines.policy, 0] + INSTANT  # or exact
        weights = inner.weights[:, None] * (outer.weights.repeat(count) * scale) * amounts
        return _Sample(
            values if outer.count == 1 else (inner.weights @ values).reshape(outer.count, count),
            by_region(inner.weights @ np.abs(values)),
            roughness,
            by_region(error * scale * np.abs(amounts).max(axis=0)),
            unknowns,
            None if self.per_unknown is None else terms.per_unknown(weights),
        )
