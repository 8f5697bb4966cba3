"""Value one policy, and show the result as tables and charts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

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
    policy_fields,
    time_grid,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.queries import PolicyQueries
from msm.analysis.valuation.reserves import premium_split
from msm.engine.cashflows.flow import signs
from msm.engine.origin import Origin
from msm.engine.solve.dependence import (
    paying_states,
    states_needing_duration,
)
from msm.engine.solve.expected_values import last_time, payments_by_period
from msm.model.model import Basis, Model
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow

if TYPE_CHECKING:
    import pandas as pd


def value(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    method: str = "gross",
    *,
    floor: bool = False,
    tolerance: float | None = None,
) -> Valuation:
    """Value a policy: solve for its unknown, and find the expected present value of each cash flow.

    The unknown, usually the premium, is set by the equivalence principle.

    Parameters
    ----------
    model : Model
        The model to value.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The valuation basis: the name of one of the model's `bases`, or the keys of a layer. The
        unknown is still solved on the model's own basis.
    method : {"gross", "net", "fpt"}, default "gross"
        "net" drops the expenses and solves for its own premium on `basis`. "fpt" is the full
        preliminary term method.
    floor : bool, default False
        Whether to report negative policy values as zero.
    tolerance : float, optional
        The relative error allowed.

    Returns
    -------
    Valuation
        The premium and present values, with methods for policy values and moments.

    Examples
    --------
    Under a constant force of mortality, the premium rate is that force times the sum insured.

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0.05, solve="P")
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
    >>> round(msm.value(model).solved["P"], 4)
    20.0
    """
    fields = policy_fields(model, policy)
    contract = Contract(model, fields, basis, tolerance, method)
    priced = contract.priced()
    solved = contract.solved_scalars(priced.batch)
    result = Valuation(priced, solved, floor, contract.valuation_time)
    return with_inputs(result, model, basis)


class Valuation(PolicyQueries, Result):
    """The valuation of one policy, as returned by `msm.value`.

    Policy values are solved from Thiele's equations when first needed, and checked at issue against
    the expected present values.

    Attributes
    ----------
    solved : mapping
        The value of the name under `solve`, whether solved or given.
    epv : mapping
        Each cash flow's expected present value at issue. Premiums are positive too.
    error : float
        The estimated relative error of these, and of the policy values computed so far.
    solver : str
        The numerical methods that found them, in words.
    """

    def to_frame(
        self, every: str = "year", duration: float | str = 0, *, accumulated: Accumulated = None
    ) -> pd.DataFrame:
        """Return a table of the policy value in each state over the term.

        Parameters
        ----------
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        duration : float or str, default 0
            The time already spent in the state.
        accumulated : mapping, optional
            The value so far of each accumulator. By default it is 0 or, in a state that is held
            from issue, what it has reached there.

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each state from which something can be paid.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> print(round(msm.value(model).to_frame()["alive"].iloc[5], 2))
        95.16
        """
        return self._value_sheet(self._times(every), duration, accumulated).to_frame()

    def cashflows(self, every: str = "year") -> pd.DataFrame:
        """Return the expected payments in each period, undiscounted.

        Parameters
        ----------
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".

        Returns
        -------
        pandas.DataFrame
            A row for each period and a column for each cash flow; `net` is premiums less the rest.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> print(round(msm.value(model).cashflows()["death"].iloc[0], 2))  # 1000 (1 - exp(-0.02))
        19.8
        """
        return self._cashflow_sheet(every).to_frame()

    def premium_split(
        self,
        state: str | None = None,
        every: str = "year",
        duration: float | str = 0,
        *,
        accumulated: Accumulated = None,
    ) -> pd.DataFrame:
        """Split each period's premium into expenses, benefits paid in a state, savings and risk.

        Parameters
        ----------
        state : str, optional
            The state in which the life stays through each period; by default the first.
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        duration : float or str, default 0
            The time already spent in the state.
        accumulated : mapping, optional
            As for `to_frame`, at the start of each period.

        Returns
        -------
        pandas.DataFrame
            A row for each period, with amounts discounted to its start.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> model.add_cashflow("premium", type="premium", state="alive", per_year=20)
        >>> print(round(msm.value(model).premium_split()["risk"].iloc[0], 2))
        20.0
        """
        return self._split_sheet(state, every, duration, accumulated).to_frame()

    def _times(self, every: str) -> np.ndarray:
        """Return the times for a table; for life, until about one life in a million is left."""
        end = self._term
        if np.isinf(end):
            end = min(np.floor(last_time(self._batch, 1e-2, True)), MAX_YEARS_SHOWN)
        return time_grid(0.0, end, every)

    def _summary_times(self, every: str = "year") -> Array:
        """Return the times for a table that was not asked for.

        A premium that is solved on today's curve holds only for a new policy, so there is one.
        """
        return np.zeros(1) if self._valuation_time.solved_on_curve else self._times(every)

    def _summary_value_sheet(self) -> Sheet:
        """Return the yearly policy values or, where only one can be found, that at issue."""
        if premium := self._valuation_time.solved_on_curve:
            sheet = self._value_sheet(self._summary_times(), states=[0])
            return replace(sheet, title=f"{sheet.title}; for more, give {premium}")
        return self._value_sheet(self._summary_times())

    def _value_sheet(
        self,
        times: Array,
        duration: float | str = 0,
        accumulated: Accumulated = None,
        states: Sequence[int] = (),
    ) -> Sheet:
        given = checked_totals(self._system, accumulated)
        values, timed = (
            self._values_by_state(times, duration, given, states),
            states_needing_duration(self._batch),
        )
        entered = [k for k in timed if not self._system.held_from_issue(k)]
        suffix = f", at duration {as_durations(duration)[0]:.6g}" * bool(entered)
        suffix += describe_accumulated(self._system, given)
        return Sheet.of("policy_values", f"Policy values{suffix}", {"t": times}, values)

    def _cashflow_sheet(self, every: str) -> Sheet:
        self._guard.require_unchanged()
        amounts = payments_by_period(self._batch, self._system.flows, frequency_of(every))[..., 0]
        return Sheet.of(
            "cashflows",
            f"Expected cash flows by {every}",
            {every: np.arange(1, amounts.shape[1] + 1)},
            dict(zip(self.epv, amounts, strict=True)),
            {"net": -signs(self._system.flows) @ amounts},
        )

    def _split_sheet(
        self, state: str | None, every: str, duration: float | str, accumulated: Accumulated = None
    ) -> Sheet:
        times, index = self._times(every), index_of_state(self._system, state)
        durations = self._resolve_duration(state, times[:-1], duration)
        totals = totals_of_policy(self._batch, Origin(times[:-1], index, durations), accumulated)
        reserves = self._reserves_to(times[-1])
        parts = premium_split(reserves, self._batch, times, index, durations, totals)
        title = f"What the premium buys in '{self._system.states[index]}', at each period's start"
        title += describe_accumulated(self._system, checked_totals(self._system, accumulated))
        return Sheet.of("premium_split", title, {every: np.arange(1, len(times))}, parts)

    def _table_points(
        self, state: str, times: Array, duration: float | str, given: Mapping[str, float]
    ) -> tuple[Array, Any, dict[str, Array]]:
        """Return the times, durations and totals of a table's column for one state."""
        spent, at = self._resolve_duration(state, times, duration), self._in_term(times)
        origin = Origin(at, index_of_state(self._system, state), as_durations(spent, self._system))
        batch = self._batch.select(np.zeros(len(times), dtype=int))
        return times, spent, totals_in_table(batch, origin, given)

    def _risk_sheet(
        self, times: Array, duration: float | str, accumulated: Accumulated = None
    ) -> Sheet:
        """Return the sum at risk on each transition out of a state in force, by time."""
        system, given = self._system, checked_totals(self._system, accumulated)
        points = {x: self._table_points(x, times, duration, given) for x in self._in_force_states()}
        sums = {
            arrow(source, target): self._sums_at_risk(
                edge_indices(system, source, target), *points[source]
            )
            for source, target in system.model.transitions
            if source in points
        }
        title = f"Sums at risk{describe_accumulated(system, given)}"
        return Sheet.of("sums_at_risk", title, {"t": times}, sums)

    def _moment_sheet(
        self,
        times: Array,
        duration: float | str,
        cashflows: Sequence[str] | None,
        accumulated: Accumulated = None,
    ) -> Sheet:
        """Return the standard deviation and skewness of the loss in each state in force."""
        columns, given = {}, checked_totals(self._system, accumulated)
        for index, state in zip(paying_states(self._batch), self._in_force_states(), strict=True):
            points = self._table_points(state, times, duration, given)
            second, third = (self._central_moments(k, index, *points, cashflows) for k in (2, 3))
            columns[f"{state}: std"] = second**0.5
            columns[f"{state}: skewness"] = self._skewness(second, third)
        title = f"Spread of {', '.join(cashflows) if cashflows else 'the future loss'}"
        title += describe_accumulated(self._system, given)
        return Sheet.of("moments", title, {"t": times}, columns)

    def _retrospective_sheet(self, times: Array) -> Sheet:
        title = "Retrospective value, or asset share, for each policy in force"
        return Sheet.of("retrospective", title, {"t": times, "value": self.retrospective(times)})

    def _in_force_states(self) -> list[str]:
        return [self._system.states[state] for state in paying_states(self._batch)]

    def _summary_sheets(self) -> list[Sheet]:
        solved = {"name": list(self.solved), "value": list(self.solved.values())}
        kinds = [flow.type for flow in self._system.flows]
        epv = {"cash flow": list(self.epv), "type": kinds, "epv": list(self.epv.values())}
        sheets = [Sheet.of("solved", "Solved", solved, lookup=True)] if self.solved else []
        return [*sheets, Sheet.of("epv", "Expected present values at issue", epv, lookup=True)]

    def _accuracy_sheet(self) -> Sheet:
        gap = self._thiele_gap()
        checks = {
            "check": ["error estimate", "forward against Thiele"],
            "relative": [self.error, gap],
        }
        return Sheet.of("accuracy", f"Accuracy of {self.solver}", checks, lookup=True)

    def _sheets(self) -> list[Sheet]:
        return [
            *self._summary_sheets(),
            self._summary_value_sheet(),
            self._accuracy_sheet(),
        ]

    def _charts(self) -> Charts:
        def reserves(
            every: str = "year", duration: float | str = 0, accumulated: Accumulated = None
        ) -> Chart:
            times = self._times(every)
            if times[-1] == self._term > 0.01:  # so that a maturity shows as a drop, not a slope
                times = np.insert(times, -1, max(times[-2], self._term - 1e-4))
            noise = self._batch.tolerance * np.abs(self._priced.epv).sum()
            sheet = self._value_sheet(times, duration, accumulated)
            return Chart(sheet, "lines", "policy value", noise=noise)

        def cashflows(every: str = "year") -> Chart:
            sheet, sides = self._cashflow_sheet(every), list(-signs(self._system.flows))
            return Chart(sheet, "stack", "income less outgo", signs=sides)

        return {"reserves": reserves, "cashflows": cashflows}

    def __repr__(self) -> str:
        return f"<Valuation: solved={self.solved}, epv={self.epv}, error={self.error:.0e}>"
