"""The tables and charts of one priced policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    checked_totals,
    describe_accumulated,
    totals_in_table,
    totals_of_policy,
)
from msm.analysis.arguments import (
    MAX_YEARS_SHOWN,
    as_durations,
    edge_indices,
    frequency_of,
    index_of_state,
    time_grid,
)
from msm.analysis.valuation.queries import PolicyQueries
from msm.analysis.valuation.reserves import premium_split
from msm.engine.cashflows.flow import signs
from msm.engine.origin import Origin
from msm.engine.solve.dependence import (
    paying_states,
    states_needing_duration,
)
from msm.engine.solve.expected_values import last_time, payments_by_period
from msm.results.result import Charts
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow


class PolicySheets(PolicyQueries):
    """What stands behind a `Valuation`, for other analyses, the commands and the report."""

    def times(self, every: str) -> np.ndarray:
        """Return the times for a table; for life, until about one life in a million is left."""
        end = self.term
        if np.isinf(end):
            end = min(np.floor(last_time(self.batch, 1e-2, True)), MAX_YEARS_SHOWN)
        return time_grid(0.0, end, every)

    def summary_times(self, every: str = "year") -> Array:
        """Return the times for a table that was not asked for.

        A premium that is solved on today's curve holds only for a new policy, so there is one.
        """
        return np.zeros(1) if self.valuation_time.solved_on_curve else self.times(every)

    def summary_value_sheet(self) -> Sheet:
        """Return the yearly policy values or, where only one can be found, that at issue."""
        if premium := self.valuation_time.solved_on_curve:
            sheet = self.value_sheet(self.summary_times(), states=[0])
            return replace(sheet, title=f"{sheet.title}; for more, give {premium}")
        return self.value_sheet(self.summary_times())

    def value_sheet(
        self,
        times: Array,
        duration: float | str = 0,
        accumulated: Accumulated = None,
        states: Sequence[int] = (),
    ) -> Sheet:
        given = checked_totals(self.system, accumulated)
        values, timed = (
            self.values_by_state(times, duration, given, states),
            states_needing_duration(self.batch),
        )
        entered = [k for k in timed if not self.system.held_from_issue(k)]
        suffix = f", at duration {as_durations(duration)[0]:.6g}" * bool(entered)
        suffix += describe_accumulated(self.system, given)
        return Sheet.of("policy_values", f"Policy values{suffix}", {"t": times}, values)

    def cashflow_sheet(self, every: str) -> Sheet:
        self._guard.require_unchanged()
        amounts = payments_by_period(self.batch, self.system.flows, frequency_of(every))[..., 0]
        return Sheet.of(
            "cashflows",
            f"Expected cash flows by {every}",
            {every: np.arange(1, amounts.shape[1] + 1)},
            dict(zip(self.epv, amounts, strict=True)),
            {"net": -signs(self.system.flows) @ amounts},
        )

    def split_sheet(
        self, state: str | None, every: str, duration: float | str, accumulated: Accumulated = None
    ) -> Sheet:
        times, index = self.times(every), index_of_state(self.system, state)
        durations = self.resolve_duration(state, times[:-1], duration)
        totals = totals_of_policy(self.batch, Origin(times[:-1], index, durations), accumulated)
        reserves = self._reserves_to(times[-1])
        parts = premium_split(reserves, self.batch, times, index, durations, totals)
        title = f"What the premium buys in '{self.system.states[index]}', at each period's start"
        title += describe_accumulated(self.system, checked_totals(self.system, accumulated))
        return Sheet.of("premium_split", title, {every: np.arange(1, len(times))}, parts)

    def _table_points(
        self, state: str, times: Array, duration: float | str, given: Mapping[str, float]
    ) -> tuple[Array, Any, dict[str, Array]]:
        """Return the times, durations and totals of a table's column for one state."""
        spent, at = self.resolve_duration(state, times, duration), self.in_term(times)
        origin = Origin(at, index_of_state(self.system, state), as_durations(spent, self.system))
        batch = self.batch.select(np.zeros(len(times), dtype=int))
        return times, spent, totals_in_table(batch, origin, given)

    def risk_sheet(
        self, times: Array, duration: float | str, accumulated: Accumulated = None
    ) -> Sheet:
        """Return the sum at risk on each transition out of a state in force, by time."""
        system, given = self.system, checked_totals(self.system, accumulated)
        points = {x: self._table_points(x, times, duration, given) for x in self._in_force_states()}
        sums = {
            arrow(source, target): self.sums_at_risk(
                edge_indices(system, source, target), *points[source]
            )
            for source, target in system.model.transitions
            if source in points
        }
        title = f"Sums at risk{describe_accumulated(system, given)}"
        return Sheet.of("sums_at_risk", title, {"t": times}, sums)

    def moment_sheet(
        self,
        times: Array,
        duration: float | str,
        cashflows: Sequence[str] | None,
        accumulated: Accumulated = None,
    ) -> Sheet:
        """Return the standard deviation and skewness of the loss in each state in force."""
        columns, given = {}, checked_totals(self.system, accumulated)
        for index, state in zip(paying_states(self.batch), self._in_force_states(), strict=True):
            points = self._table_points(state, times, duration, given)
            second, third = (self.central_moments(k, index, *points, cashflows) for k in (2, 3))
            columns[f"{state}: std"] = second**0.5
            columns[f"{state}: skewness"] = self.skewness(second, third)
        title = f"Spread of {', '.join(cashflows) if cashflows else 'the future loss'}"
        title += describe_accumulated(self.system, given)
        return Sheet.of("moments", title, {"t": times}, columns)

    def retrospective_sheet(self, times: Array) -> Sheet:
        title = "Retrospective value, or asset share, for each policy in force"
        return Sheet.of("retrospective", title, {"t": times, "value": self.retrospective(times)})

    def _in_force_states(self) -> list[str]:
        return [self.system.states[state] for state in paying_states(self.batch)]

    def summary_sheets(self) -> list[Sheet]:
        solved = {"name": list(self.solved), "value": list(self.solved.values())}
        kinds = [flow.type for flow in self.system.flows]
        epv = {"cash flow": list(self.epv), "type": kinds, "epv": list(self.epv.values())}
        sheets = [Sheet.of("solved", "Solved", solved, lookup=True)] if self.solved else []
        return [*sheets, Sheet.of("epv", "Expected present values at issue", epv, lookup=True)]

    def accuracy_sheet(self) -> Sheet:
        gap = self._thiele_gap()
        checks = {
            "check": ["error estimate", "forward against Thiele"],
            "relative": [self.error, gap],
        }
        return Sheet.of("accuracy", f"Accuracy of {self.solver}", checks, lookup=True)

    def charts(self) -> Charts:
        """Return the function that builds each chart, by name."""

        def reserves(
            every: str = "year", duration: float | str = 0, accumulated: Accumulated = None
        ) -> Chart:
            times = self.times(every)
            if times[-1] == self.term > 0.01:  # so that a maturity shows as a drop, not a slope
                times = np.insert(times, -1, max(times[-2], self.term - 1e-4))
            noise = self.batch.tolerance * np.abs(self.priced.epv).sum()
            sheet = self.value_sheet(times, duration, accumulated)
            return Chart(sheet, "lines", "policy value", noise=noise)

        def cashflows(every: str = "year") -> Chart:
            sheet, sides = self.cashflow_sheet(every), list(-signs(self.system.flows))
            return Chart(sheet, "stack", "income less outgo", signs=sides)

        return {"reserves": reserves, "cashflows": cashflows}
