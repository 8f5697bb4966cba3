"""Turns each cash flow into integrals over the Lexis diagram, cut wherever its amount jumps.

A payment on a date is an integral over the times of entry, along a line. So is one at a set
duration, and a lump sum on an exact-time move. A continuous payment, or a lump sum on a move at any
time, is an integral over an area.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import (
    all_between,
    check_bounds,
    payment_dates,
    schedule_dates,
    window,
)
from msm.engine.cashflows.flow import Flow, within_sojourn_windows, within_window
from msm.engine.coefficients import lump_sum
from msm.engine.semi_markov.forward.densities import Density, MarkovDensity
from msm.engine.semi_markov.forward.lexis import AXES, DURATION, ENTRY, TIME, Regions, SortedTimes
from msm.engine.semi_markov.forward.quadrature import Integral, date_offset
from msm.engine.semi_markov.forward.rates import jumps_of
from msm.engine.semi_markov.forward.renewal import Renewal
from msm.engine.semi_markov.forward.summation import summation_rule
from msm.formula.expr import ONE, Expr
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_FEW_DATES = 40


class FlowIntegrals:
    """The integrals whose sum is the expected value of one flow, before its `instalment`.

    `span` holds the start, the end and the longest duration. Payments in arrears up to the time
    `settled` have already been made. `by_period` keeps each date of payment apart.
    """

    def __init__(
        self,
        batch: Batch,
        renewal: Renewal,
        flow: Flow,
        span: tuple[Array, Array, Array],
        discounted: bool,
        settled: Array,
        by_period: bool,
    ) -> None:
        check_bounds(batch, flow)
        self.batch, self.renewal, self.flow, self.span = batch, renewal, flow, span
        self.discounted, self.settled, self.by_period = discounted, settled, by_period
        self._jumps: dict[Expr, list[SortedTimes]] = {}

    def __iter__(self) -> Iterator[Integral]:
        for integral in self._on_moves() if self.flow.edges else self._in_states():
            yield replace(integral, regions=self._smooth_parts(integral))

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
                    lives = renewal.density(cohorts, cohorts.table.flux[k])
                    yield Integral(lives, amount, lives.regions)
                if k in cohorts.table.moved:
                    lives = renewal.density(cohorts, cohorts.table.moved[k])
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
                densities.append(renewal.density(cohorts, table.occupancy[:, rows].sum(axis=1)))
        for density in densities:
            if flow.dated:
                yield self._on_schedule(density)
            else:
                yield Integral(density, within_window(flow, flow.size.expr), density.regions)

    def _on_schedule(self, density: Density) -> Integral:
        """Return the integral along a line for each date, or along fewer that stand for them."""
        batch, flow, (start, end, longest) = self.batch, self.flow, self.span
        if flow.schedule and flow.from_entry:
            opens, closes = window(batch, flow, "duration")
            axis, reach = DURATION, (opens, np.minimum(closes, longest))
            dates = all_between(schedule_dates(batch, flow.schedule), *reach)
        else:
            axis, dates = TIME, all_between(payment_dates(batch, flow), start, end)
        amount = within_sojourn_windows(flow, flow.size.expr)
        integral = Integral(density, amount, density.regions, axis, -1 if flow.in_arrears else 1)
        level = ("t" if axis == DURATION else "duration") not in flow.size.expr.variables
        if level and density.is_spread and not self.by_period and len(dates) > _FEW_DATES:
            integral, dates = self._fewer_dates(integral, axis, dates)
        # A payment goes by the state that is held once any move is made.
        due, after = SortedTimes(dates), SortedTimes(dates + SIDE_OFFSET)
        return replace(integral, regions=density.regions.lines(axis, due.values, after))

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
        regions = self._smooth_parts(Integral(density, ONE, density.regions))
        count = max(density.degree, self.renewal.panels.stages) + 1
        nodes, weights = summation_rule(regions, axis, due, amounts, self.batch.size, count)
        return replace(integral, amount=ONE, weights=weights), nodes

    def _smooth_parts(self, integral: Integral) -> Regions:
        """Return the regions within the flow's windows, cut wherever the integrand jumps."""
        batch, flow, (start, end, _), regions = self.batch, self.flow, self.span, integral.regions
        are_points = integral.axis is not None and not integral.density.is_spread
        opens, closes = window(batch, flow)
        closes = np.minimum(closes, end)
        if integral.axis != TIME:
            regions = regions.clip(TIME, np.maximum(opens, start), closes)
        for clock in (each.clock for each in flow.windows if each.clock != "t" and not are_points):
            low, high = window(batch, flow, clock)
            regions = regions.clip(AXES[clock], low if clock == "duration" else low - np.inf, high)
        if integral.axis is None:
            regions = regions.take(np.flatnonzero(regions.length(TIME) > 1e-13))
        elif integral.density.is_spread:  # what is left of a line may be only rounding
            regions = regions.take(np.flatnonzero(regions.length(ENTRY) > 1e-13))
        if integral.axis is not None and flow.dated:
            time, policy = regions.middle(TIME), regions.policy
            due = (time > self.settled[policy] + INSTANT) | (not flow.in_arrears)
            if flow.from_entry:
                time = time + date_offset(integral.side, time)
                due &= (time > opens[policy]) & (time < closes[policy])
            regions = regions.take(np.flatnonzero(due))
        if are_points or not len(regions):
            return regions
        regions = integral.density.smooth_parts(regions)
        if integral.amount not in self._jumps:
            exprs = [integral.amount, flow.settlement.date.expr]
            self._jumps[integral.amount] = [*map(SortedTimes, jumps_of(batch, exprs, *self.span))]
        for axis, cuts in enumerate(self._jumps[integral.amount]):
            if axis != integral.axis:
                regions = regions.split(axis, cuts)
        return regions
