"""Turns each cash flow into integrals over the Lexis diagram, cut wherever its amount jumps.

A payment on a date is an integral over the times of entry, along a line. So is one at a set
duration, and a lump sum on an exact-time move. A continuous payment, or a lump sum on a move at any
time, is an integral over an area.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import (
    all_between,
    check_bounds,
    payment_dates,
    schedule_dates,
    window,
)
from msm.engine.cashflows.flow import Flow, within_sojourn_windows, within_window
from msm.engine.coefficients import lump_sum
from msm.engine.curve import CurveFactor
from msm.engine.semi_markov.renewal.densities import Density, MarkovDensity, SojournDensity
from msm.engine.semi_markov.renewal.entries import Cohorts, Renewal
from msm.engine.semi_markov.renewal.lexis import AXES, DURATION, ENTRY, TIME, Regions, SortedTimes
from msm.engine.semi_markov.renewal.quadrature import Integral, date_offset
from msm.engine.semi_markov.renewal.rates import jumps_of
from msm.engine.semi_markov.renewal.summation import mean_powers, product_rule, summation_rule
from msm.formula.expr import ONE, Expr
from msm.formula.jumps import varies_between_jumps
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_FEW_DATES = 40
_NEAR_END = 1e-6  # the share of a line from each end, at which its amount is read


class FlowIntegrals:
    """The integrals whose sum is the expected value of one flow, before its `instalment`.

    `span` holds the start, the end and the longest duration. Payments in arrears up to the time
    `settled` have already been made. `by_period` keeps each date of payment apart. Any `curve`
    discounts further than the batch's interest does.
    """

    def __init__(
        self,
        batch: Batch,
        renewal: Renewal,
        flow: Flow,
        span: tuple[Array, Array, Array],
        discounted: bool,
        curve: CurveFactor | None,
        settled: Array,
        by_period: bool,
    ) -> None:
        check_bounds(batch, flow)
        self.batch, self.renewal, self.flow, self.span = batch, renewal, flow, span
        self.discounted, self.settled, self.by_period = discounted, settled, by_period
        self.curve = curve
        self._jumps: dict[Expr, list[SortedTimes]] = {}

    def __iter__(self) -> Iterator[Integral]:
        if not self.flow.edges:
            return self._in_states()
        return (self._smooth(replace(each, curve=self.curve)) for each in self._on_moves())

    def _density(self, cohorts: Cohorts, values: Array) -> SojournDensity:
        """Return the density with these `values` in a table, for as long as a stay may be paid."""
        longest = window(self.batch, self.flow, "duration")[1]
        return self.renewal.density(cohorts, cohorts.table.surface(values, longest))

    def _on_moves(self) -> Iterator[Integral]:
        renewal = self.renewal
        for k in self.flow.edges:
            amount = lump_sum(self.batch.system, self.flow, k, self.discounted)
            for state in renewal.markov:
                if k in state.intensities:
                    leaving = MarkovDensity(state.rates, renewal.panels, state.intensities[k])
                    yield Integral(leaving, amount, leaving.regions)
                if k in state.moves:
                    leaving = MarkovDensity(state.rates, renewal.panels, state.moves[k])
                    panels = leaving.regions
                    starts = panels.along(np.arange(len(panels)), TIME, panels.low[TIME])
                    yield Integral(leaving, amount, starts, TIME, -1)
            for cohorts in renewal.cohorts:
                if k in cohorts.table.flux:
                    lives = self._density(cohorts, cohorts.table.flux[k])
                    yield Integral(lives, amount, lives.regions)
                if k in cohorts.table.moved:
                    lives = self._density(cohorts, cohorts.table.moved[k])
                    for axis, lines in cohorts.table.lower_edges(lives.surface.cells):
                        yield Integral(lives, amount, lines, axis, -1)

    def _in_states(self) -> Iterator[Integral]:
        renewal, flow = self.renewal, self.flow
        densities: list[Density] = [
            MarkovDensity(state.rates, renewal.panels)
            for state in renewal.markov
            if state.rates.states[0] in flow.states
        ]
        for cohorts in renewal.cohorts:
            table = cohorts.table
            if rows := [row for state, row in table.rates.row.items() if state in flow.states]:
                lives = reduce(np.add, (table.occupancy[:, row] for row in rows))
                densities.append(self._density(cohorts, lives))
        for density in densities:
            if flow.dated:
                yield from self._on_schedule(density)
            else:
                amount = within_window(flow, flow.size.expr)
                yield self._smooth(Integral(density, amount, density.regions, curve=self.curve))

    def _on_schedule(self, density: Density) -> Iterator[Integral]:
        """Yield the integral along a line for each date, or along fewer that stand for them."""
        batch, flow, (start, end, longest) = self.batch, self.flow, self.span
        if flow.schedule and flow.from_entry:
            opens, closes = window(batch, flow, "duration")
            axis, reach = DURATION, (opens, np.minimum(closes, longest))
            dates = all_between(schedule_dates(batch, flow.schedule), *reach)
        else:
            axis, dates = TIME, all_between(payment_dates(batch, flow), start, end)
        amount = within_sojourn_windows(flow, flow.size.expr)
        side = -1 if flow.in_arrears else 1
        integral = Integral(density, amount, density.regions, axis, side, curve=self.curve)
        along = "t" if axis == DURATION else "duration"
        is_level = along not in flow.size.expr.variables
        on_curve = self.curve is not None and axis == DURATION  # its factor varies along each line
        is_summed = density.is_spread and not self.by_period
        if is_summed and is_level and not on_curve and len(dates) > _FEW_DATES:
            integral, dates = self._fewer_dates(integral, axis, dates)
        # A payment goes by the state that is held once any move is made.
        due = SortedTimes(dates).values, SortedTimes(dates + SIDE_OFFSET)
        regions = density.regions
        if is_summed and (on_curve or not is_level) and not varies_between_jumps([amount], along):
            regions = density.smooth_parts(self._within_windows(regions, axis))
            regions = regions.split_at_corners(axis)
            regions = yield from self._by_product_rule(integral, axis, regions, due, is_level)
        yield self._smooth(replace(integral, regions=regions.lines(axis, *due)))

    def _by_product_rule(
        self,
        integral: Integral,
        axis: int,
        regions: Regions,
        due: tuple[Array, SortedTimes],
        is_level: bool,
    ) -> Generator[Integral, None, Regions]:
        """Yield a product rule for the regions that many dates cross, and return the others."""
        along = self.renewal.line_nodes(integral.density) * (1 if is_level else 2)
        count = self._date_nodes(integral.density) if is_level else along
        sizes = regions.crossings(axis, due[1])[1]
        if not len(k := np.flatnonzero(sizes > count + 2)):
            return regions
        lines = regions.take(k).lines(axis, *due)
        lines.line = np.arange(len(lines))
        pieces = self._smooth(replace(integral, regions=lines)).regions
        length = pieces.length(ENTRY)
        inset = np.minimum(np.maximum(_NEAR_END * length, 100 * INSTANT), length / 2)
        entry = np.array([pieces.low[ENTRY] + inset, pieces.high[ENTRY] - inset])
        duration = pieces.low[TIME] - entry if axis == TIME else pieces.low[DURATION][None]
        first, last = integral.amounts(self.batch, pieces.policy, entry, duration)[[0, -1]]
        amounts = np.where(first == last, first, np.nan)
        if self.curve and axis == DURATION:
            assert pieces.line is not None
            span, parts = ((x.low[TIME], x.high[TIME]) for x in (lines, pieces))
            means = self.curve.mean_powers(lines.policy, span, pieces.line, parts, amounts, along)
        else:
            means = mean_powers(lines, pieces, amounts, along)
            means *= self.curve.at(lines.policy, lines.low[TIME]) if self.curve else 1.0
        nodes, weights = product_rule(lines.low[axis], means, sizes[k], count)
        # Weights of both signs would magnify the density's error. Nor may a step have been missed.
        sound = np.isfinite(weights).all(axis=(0, 2))
        sound &= (weights >= 0).all(axis=(0, 2)) | (weights <= 0).all(axis=(0, 2))
        lines = regions.along(k[sound].repeat(count), axis, nodes[sound].ravel())
        lines.line, weights = np.arange(len(lines)), weights[:, sound].reshape(along, -1)
        yield replace(integral, amount=ONE, regions=lines, weights=weights, curve=None)
        return regions.take(np.setdiff1d(np.arange(len(regions)), k[sound]))

    def _fewer_dates(self, integral: Integral, axis: int, dates: Array) -> tuple[Integral, Array]:
        """Move amounts that are level along each line into the weights of a summation rule."""
        flow, density, due = self.flow, integral.density, SortedTimes(dates)
        # The other windows only shorten the lines.
        own = replace(flow, windows=(flow.window("duration"),) if axis == DURATION else ())
        date, zero = due.values[None], np.zeros((1, len(due.values)))
        point = (zero, date) if axis == DURATION else (date, zero)
        dated = replace(integral, amount=within_window(own, flow.size.expr))
        amounts = dated.amounts(self.batch, due.policy, *point)[0]
        if not np.isfinite(amounts).all():  # perhaps only on dates that no life reaches
            return integral, dates
        if self.curve:
            amounts = amounts * self.curve.at(due.policy, due.values)
        regions = self._smooth(Integral(density, ONE, density.regions)).regions
        count = self._date_nodes(density)
        nodes, weights = summation_rule(regions, axis, due, amounts, self.batch.size, count)
        return replace(integral, amount=ONE, weights=weights[None], curve=None), nodes

    def _date_nodes(self, density: Density) -> int:
        """Return the number of nodes that stand for a run of dates."""
        return max(density.degree, self.renewal.panels.stages) + 1

    def _within_windows(self, regions: Regions, *but: int | None) -> Regions:
        """Return what lies within the term and the flow's windows, on all `but` some axes."""
        batch, flow, (start, end, _) = self.batch, self.flow, self.span
        if TIME not in but:
            opens, closes = window(batch, flow)
            regions = regions.clip(TIME, np.maximum(opens, start), np.minimum(closes, end))
        for clock in (x.clock for x in flow.windows if AXES[x.clock] not in (TIME, *but)):
            low, high = window(batch, flow, clock)
            regions = regions.clip(AXES[clock], low if clock == "duration" else low - np.inf, high)
        return regions

    def _smooth(self, integral: Integral) -> Integral:
        """Return an integral within the flow's windows, cut wherever the integrand jumps."""
        batch, flow = self.batch, self.flow
        are_points = integral.axis is not None and not integral.density.is_spread
        unclipped = [TIME] * (integral.axis == TIME) + [ENTRY, DURATION] * are_points
        regions = self._within_windows(integral.regions, *unclipped)
        if integral.axis is None:
            regions = regions.take(np.flatnonzero(regions.length(TIME) > 1e-13))
        elif integral.density.is_spread:  # what is left of a line may be only rounding
            regions = regions.take(np.flatnonzero(regions.length(ENTRY) > 1e-13))
        if integral.axis is not None and flow.dated:
            time, policy = regions.middle(TIME), regions.policy
            due = (time > self.settled[policy] + INSTANT) | (not flow.in_arrears)
            if flow.from_entry:
                time, (opens, closes) = time + date_offset(integral.side, time), window(batch, flow)
                due &= (time > opens[policy]) & (time < np.minimum(closes, self.span[1])[policy])
            regions = regions.take(np.flatnonzero(due))
        if are_points or not len(regions):
            return replace(integral, regions=regions)
        regions = integral.density.smooth_parts(regions)
        if integral.amount not in self._jumps:
            exprs = [integral.amount, flow.settlement.date.expr]
            self._jumps[integral.amount] = [*map(SortedTimes, jumps_of(batch, exprs, *self.span))]
        for axis, cuts in enumerate(self._jumps[integral.amount]):
            if axis != integral.axis:
                regions = regions.split(axis, cuts)
        return replace(integral, regions=regions)
