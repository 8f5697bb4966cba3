"""Premiums, present values, policy values and expected cash flows of one policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    accumulated_fields,
    describe_accumulated,
    warn_if_left_out,
    with_accumulated,
)
from msm.analysis.arguments import (
    MAX_YEARS_SHOWN,
    ByName,
    CallableGuard,
    as_durations,
    as_times,
    broadcast_times,
    edge_indices,
    frequency_of,
    index_of_state,
    policy_fields,
    resolve_duration,
    shaped_like,
    solve_to_tolerance,
    time_grid,
    warn_if_inaccurate,
)
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.curve_origin import require_not_in_force
from msm.analysis.valuation.loss_moments import CashflowNames, LossMoments
from msm.analysis.valuation.pricing import Priced, value_batch
from msm.analysis.valuation.reserves import premium_split
from msm.engine.accumulators.usage import accumulators_read
from msm.engine.batch import MAX_TERM, MIN_TOLERANCE, Batch
from msm.engine.cashflows.flow import signs
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import last_time, payments_by_period, present_values
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.engine.solve.forward_values import (
    forward_values,
    paying_states,
    refuse_accumulators,
    states_needing_duration,
)
from msm.engine.solve.policy_values import PolicyValues
from msm.errors import AccuracyWarning, ModelError, MsmError, suggest, warn
from msm.io.progress import task
from msm.model.model import Basis, Model, on_basis, place_of
from msm.model.stresses import valuation_time_fields
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

_SIDES = {"before": BEFORE, None: AFTER_ARREARS, "after": AFTER}
# Years to solve past the latest time requested, to spare a loop new solutions: Markov, semi-Markov.
_LOOK_AHEAD = (30.0, 5.0)
_BY_POLICY_VALUES = "Work it out from policy values, each with its own `accumulated`."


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
    time_fields = valuation_time_fields(on_basis(model, basis), fields)
    solved = contract.solved_scalars(priced.batch)
    return Valuation(priced, solved, floor, time_fields, contract.solved_on_curve)


class Valuation(Result):
    """The valuation of one policy, as returned by `msm.value`.

    Policy values are solved from Thiele's equations when first needed, and checked at issue against
    the expected present values. With accumulators, each is solved forward from its own time.

    Attributes
    ----------
    solved : mapping
        The value of the name under `solve`, whether solved or given.
    epv : mapping
        Each cash flow's expected present value at issue. Premiums are positive too.
    error : float
        The estimated relative error of these, and of the policy values computed so far.
    """

    def __init__(
        self,
        priced: Priced,
        solved: Mapping[str, float],
        floor: bool,
        time_fields: Sequence[str] = (),
        solved_on_curve: str | None = None,
    ) -> None:
        self._solved_on_curve = solved_on_curve
        self._floor, self._time_fields = floor, time_fields
        self._stressed: dict[float, Valuation] = {}
        self._priced, self._batch, self._system = priced, priced.batch, priced.batch.system
        names = [flow.name for flow in self._system.flows]
        self.solved: Mapping[str, float] = ByName("solved value", solved)
        self.epv: Mapping[str, float] = ByName(
            "cash flow", dict(zip(names, priced.epv[:, 0].tolist(), strict=True))
        )
        self.error = float(priced.error[0])
        self._term = float(self._batch.term[0])
        self._reserves: PolicyValues | None = None
        self._reserved_to, self._moments = -1.0, LossMoments(self._batch)
        self._guard = CallableGuard(self._batch)
        self._reads_accumulators = bool(accumulators_read(self._system, self._system.flows))

    def policy_value(
        self,
        t: ArrayLike,
        state: str | None = None,
        duration: ArrayLike = 0,
        side: str | None = None,
        *,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the expected present value at `t` of future benefits and expenses less premiums.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        state : str, optional
            The state at time `t`; by default the first.
        duration : float, str or array_like, default 0
            The time already spent in the state.
        side : {"before", "after"}, optional
            Take the value before or after all that happens at `t`. By default it is taken after any
            payment in arrears and before any in advance.
        accumulated : mapping, optional
            The value so far of each of the model's `accumulators`, by name; by default 0.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).policy_value(5), 2)  # 1000 (1 - exp(-0.1))
        95.16
        """
        if side not in _SIDES:
            raise ModelError(
                f"there is no side '{side}'", fix=suggest(str(side), ["before", "after"])
            )
        index, least = index_of_state(self._system, state), 0.0 if self._floor else -np.inf
        given = accumulated_fields(self._system, accumulated)

        def read(v: Valuation, times: Array, durations: Array) -> Array:
            if not self._reads_accumulators:
                return v._reserves_for(times).at(index, times, durations, _SIDES[side]).clip(least)
            warn_if_left_out(self._system, index, times, durations, given)
            batch = v._batch.select(np.zeros(len(times), dtype=int)).with_fields(given)
            return self._forward_values(batch, Origin(times, index, durations), _SIDES[side])

        return self._evaluate(index, t, duration, read)

    def retrospective(self, t: ArrayLike) -> Any:
        """Return past premiums less benefits and expenses, with interest, per policy in force.

        On an experience basis this is the asset share.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).retrospective(5), 2)  # no premiums: 1000 (1 - exp(0.1))
        -105.17
        """
        from msm.analysis.valuation.reserves import retrospective

        self._guard.require_unchanged()
        return shaped_like(t, retrospective(self._batch, self._in_term(t)))

    def sum_at_risk(self, t: ArrayLike, source: str, target: str, duration: ArrayLike = 0) -> Any:
        """Return the cost of a move at `t`: its lump sums plus the new policy value, less the old.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        source, target : str
            The state left and the state entered.
        duration : float, str or array_like, default 0
            The time already spent in `source`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).sum_at_risk(5, "alive", "dead"), 2)  # 1000 exp(-0.1)
        904.84
        """
        from msm.analysis.valuation.reserves import sum_at_risk

        refuse_accumulators(self._system, "a sum at risk", _BY_POLICY_VALUES)
        edges = edge_indices(self._system, source, target)
        state = self._system.edges[edges[0]].source
        return self._evaluate(
            state,
            t,
            duration,
            lambda v, x, z: sum_at_risk(v._reserves_for(x), v._batch, edges, x, z),
        )

    def premium_split(
        self, state: str | None = None, every: str = "year", duration: float | str = 0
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
        return self._split_sheet(state, every, duration).to_frame()

    def _split_sheet(self, state: str | None, every: str, duration: float | str) -> Sheet:
        refuse_accumulators(self._system, "the split of the premium", _BY_POLICY_VALUES)
        times, index = self._times(every), index_of_state(self._system, state)
        durations = self._resolve_duration(state, times[:-1], duration)
        parts = premium_split(self._reserves_to(times[-1]), self._batch, times, index, durations)
        title = f"What the premium buys in '{self._system.states[index]}', at each period's start"
        return Sheet.of("premium_split", title, {every: np.arange(1, len(times))}, parts)

    def central_moment(
        self,
        k: int,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
    ) -> Any:
        """Return a central moment of the present value of the future loss.

        Parameters
        ----------
        k : int
            The order, from 0 to 8.
        t, state, duration : optional
            As for `policy_value`; by default at issue.
        cashflows : str or sequence of str, optional
            The cash flows to include; by default all.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).central_moment(2))  # 1000**2 p q, with p = exp(-0.2)
        148411
        """
        self._guard.require_unchanged()
        index = index_of_state(self._system, state)
        return self._evaluate(
            index, t, duration, lambda v, x, z: v._moments.central(k, index, x, z, cashflows)
        )

    def std(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
    ) -> Any:
        """Return the standard deviation of the present value of the future loss.

        Parameters
        ----------
        t, state, duration, cashflows : optional
            As for `central_moment`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).std(), 2)  # 1000 sqrt(p q), with p = exp(-0.2)
        385.24
        """
        return self.central_moment(2, t, state, duration, cashflows=cashflows) ** 0.5

    def skewness(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
    ) -> Any:
        """Return the skewness of the future loss: its third central moment over `std` cubed.

        Parameters
        ----------
        t, state, duration, cashflows : optional
            As for `central_moment`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration; NaN where the loss is certain.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).skewness(), 3)  # (p - q) / sqrt(p q), with p = exp(-0.2)
        1.655
        """
        second, third = (
            self.central_moment(k, t, state, duration, cashflows=cashflows) for k in (2, 3)
        )
        least = (100 * self._batch.tolerance * np.abs(self._priced.epv).sum()) ** 2
        skewness = third / np.where(second > least, second, np.nan) ** 1.5
        return skewness if np.ndim(skewness) else float(skewness)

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

    def _in_term(self, t: Any) -> Array:
        """Convert `t` to a flat array of times within the term."""
        return as_times(t, latest=min(self._term, MAX_TERM), system=self._system)

    def _resolve_duration(self, state: str | None, t: Any, duration: Any) -> Any:
        return resolve_duration(self._system, index_of_state(self._system, state), t, duration)

    def _evaluate(
        self,
        state: int,
        t: Any,
        duration: Any,
        read_from: Callable[[Valuation, Array, Array], Array],
    ) -> Any:
        """Call `read_from` on flat times and durations; return its values in the shape given."""

        def read(times: Array, durations: Array) -> Array:
            if not self._time_fields:
                return read_from(self, times, durations)
            values = np.empty(len(times))
            for time in np.unique(times):
                at = times == time
                values[at] = read_from(self._stressed_from(time), times[at], durations[at])
            return values

        times, durations, shape = broadcast_times(
            t, self._in_term(t), duration, as_durations(duration, self._system)
        )
        values, system = read(times, durations), self._system
        if self._reserves is not None and (error := float(self._reserves.error[0])) > self.error:
            self.error = error  # values with duration are solved as they are asked for
            warn_if_inaccurate(self._batch, self._reserves.error)
        if system.reads_duration and system.held_from_issue(state) and not durations.any():
            noise = 10 * self._batch.tolerance * np.abs(values).max(initial=0.0)
            if times.any() and not np.allclose(read(times, times), values, rtol=0, atol=noise):
                cause = f"this is for duration 0, but a life in '{system.states[state]}' has been "
                warn(f"{cause}there since issue", fix="Give `duration` equal to the time.")
        return values.reshape(shape) if shape else float(values[0])

    def _stressed_from(self, time: float) -> Valuation:
        """Return this policy, at the same premium, with stresses and today's curve from `time`."""
        require_not_in_force(self._solved_on_curve, time)
        if time and time not in self._stressed:
            self._guard.require_unchanged()
            batch = self._batch.with_fields(dict.fromkeys(self._time_fields, np.float64(time)))
            self._stressed[time] = Valuation(value_batch(batch), self.solved, self._floor)
        return self._stressed.get(time, self)

    def _forward_values(self, batch: Batch, origin: Origin, side: int = AFTER_ARREARS) -> Array:
        """Return the policy values at many origins, for a `batch` that repeats this policy."""
        self._guard.require_unchanged()
        if not np.size(origin.time):
            return np.zeros(0)
        solved = solve_to_tolerance(
            batch, lambda b: forward_values(b, origin, side), lambda x: x.error
        )
        self.error = max(self.error, float(solved.error.max()))
        return solved.totals.clip(0.0 if self._floor else -np.inf)

    def _reserves_for(self, times: Array) -> PolicyValues:
        """Return policy values that can be read at `times`."""
        values = self._reserves_to(times.max(initial=0.0))
        if values.semi_markov_states:
            self._guard.require_unchanged()
        return values

    def _reserves_to(self, latest: float) -> PolicyValues:
        """Return policy values that are valid up to `latest`, solving again if need be."""
        if self._reserves is None or latest > self._reserved_to:
            if np.isfinite(self._term):
                self._solve_reserves(self._term)
            else:
                try:
                    self._solve_reserves(latest + _LOOK_AHEAD[self._system.reads_duration])
                except MsmError:  # the rates may end before that
                    self._solve_reserves(latest)
        assert self._reserves is not None
        return self._reserves

    def _solve_reserves(self, latest: float) -> None:
        """Solve Thiele's equations up to `latest`, and warn if they disagree with the EPVs."""
        self._guard.require_unchanged()
        if self._system.policy_value_expr and np.isinf(self._term):
            self._batch = solve_fixed_point(self._batch, latest, self._batch)
        batch, flows = self._batch, self._system.flows
        self._reserves = solve_to_tolerance(
            batch,
            lambda b: PolicyValues(b, flows, latest, check=True, everywhere=False),
            lambda values: values.error,
        )
        self._reserved_to = latest + 1e-9
        self.error = max(self.error, float(self._reserves.error[0]))
        if (gap := self._thiele_gap()) > max(3 * self.error, batch.tolerance):
            self.error = gap
            cause = (
                f"the check of forward against Thiele shows a gap of {gap:.1e} of the sums at stake"
            )
            warn(cause, place_of(self._system.model), kind=AccuracyWarning)

    def _thiele_gap(self) -> float:
        """Return the gap at issue between Thiele's value and the EPVs, relative to their size."""
        gap = abs(self._reserves_to(0).at(0, 0.0) - self._priced.policy_value[0])
        return float(gap / max(np.abs(self._priced.epv).sum(), 1e-300))

    def _finer_gap(self) -> float:
        """Return the relative gap between the EPVs and those at a tenth of the tolerance."""
        finer = self._batch.with_fields({}, max(self._batch.tolerance / 10, MIN_TOLERANCE))
        gaps = present_values(finer, self._system.flows).totals - self._priced.epv
        return float(np.abs(gaps).sum() / max(np.abs(self._priced.epv).sum(), 1e-300))

    def _times(self, every: str) -> np.ndarray:
        """Return the times for a table; for life, until about one life in a million is left."""
        end = self._term
        if np.isinf(end):
            end = min(np.floor(last_time(self._batch, 1e-2, True)), MAX_YEARS_SHOWN)
        return time_grid(0.0, end, every)

    def _summary_times(self, every: str = "year") -> Array:
        """Return the times for a table that was not asked for.

        With an accumulator that grows, each value costs as much as a quote, so there are only two.
        A premium that is solved on today's curve holds only for a new policy, so there is one.
        """
        if self._solved_on_curve:
            return np.zeros(1)
        times, read = self._times(every), accumulators_read(self._system, self._system.flows)
        if every == "year" and any(flow.states for each in read for flow in each.additions):
            return times[np.unique([0, len(times) // 2])]
        return times

    def _summary_value_sheet(self) -> Sheet:
        """Return the yearly policy values or, where those are costly, two in the first state."""
        times = self._summary_times()
        if len(times) == len(self._times("year")):
            return self._value_sheet(times)
        sheet = self._value_sheet(times, states=[0])
        if self._solved_on_curve:
            return replace(sheet, title=f"{sheet.title}; for more, give {self._solved_on_curve}")
        return replace(sheet, title=f"{sheet.title}; for more, use --show reserves or to_frame")

    def _values_by_state(
        self,
        times: Array,
        duration: float | str,
        given: Mapping[str, float],
        states: Sequence[int] = (),
    ) -> dict[str, Array]:
        """Return the policy values at `times` in `states`, or in all that lead to a payment."""
        indices, at = states or paying_states(self._batch), self._in_term(times)
        names = [self._system.states[index] for index in indices]
        spent = {x: self._resolve_duration(x, times, duration) for x in names}
        durations = [as_durations(z, self._system) + 0 * at for z in spent.values()]
        points = Origin(np.tile(at, len(names)), np.repeat(indices, len(at)), np.ravel(durations))
        require_not_in_force(self._solved_on_curve, at)
        with task("Policy values"):
            if self._reads_accumulators:
                batch = self._batch.select(0 * points.state)
                batch = batch.with_fields(dict.fromkeys(self._time_fields, points.time))
                values = self._forward_values(with_accumulated(batch, points, given), points)
                return dict(zip(names, values.reshape(len(names), -1), strict=True))
            reserves = self._reserves_to(times.max(initial=0.0))
            if reserves.semi_markov_states and not self._time_fields:
                self._guard.require_unchanged()
                reserves.solve_together(points.state, points.time, points.duration)
            return {x: self.policy_value(times, x, z) for x, z in spent.items()}

    def _value_sheet(
        self,
        times: Array,
        duration: float | str = 0,
        accumulated: Accumulated = None,
        states: Sequence[int] = (),
    ) -> Sheet:
        given = accumulated_fields(self._system, accumulated)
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

    def _summary_sheets(self) -> list[Sheet]:
        solved = {"name": list(self.solved), "value": list(self.solved.values())}
        kinds = [flow.type for flow in self._system.flows]
        epv = {"cash flow": list(self.epv), "type": kinds, "epv": list(self.epv.values())}
        sheets = [Sheet.of("solved", "Solved", solved, lookup=True)] if self.solved else []
        return [*sheets, Sheet.of("epv", "Expected present values at issue", epv, lookup=True)]

    def _accuracy_sheet(self) -> Sheet:
        if self._reads_accumulators:
            name, gap = "forward against a finer forward solution", self._finer_gap()
        else:
            name, gap = "forward against Thiele", self._thiele_gap()
        checks = {"check": ["error estimate", name], "relative": [self.error, gap]}
        return Sheet.of("accuracy", "Accuracy", checks, lookup=True)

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
