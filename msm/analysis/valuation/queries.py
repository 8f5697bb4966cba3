"""Solve for the policy values, sums at risk and moments of one priced policy, when asked."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    checked_totals,
    totals_in_table,
    warn_if_left_out,
)
from msm.analysis.arguments import (
    CallableGuard,
    as_durations,
    as_times,
    broadcast_times,
    edge_indices,
    index_of_state,
    resolve_duration,
    shaped_like,
    solve_to_tolerance,
    warn_if_inaccurate,
)
from msm.analysis.life_durations import warn_if_durations_differ
from msm.analysis.solvers import solvers
from msm.analysis.valuation.loss_moments import CashflowNames, LossMoments
from msm.analysis.valuation.pricing import Priced, value_batch
from msm.analysis.valuation.reserves import retrospective, sum_at_risk
from msm.analysis.valuation.valuation_time import ValuationTime
from msm.engine.batch import MAX_TERM
from msm.engine.origin import Origin
from msm.engine.solve.dependence import paying_states
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.engine.solve.policy_values import PolicyValues
from msm.errors import AccuracyWarning, ModelError, MsmError, suggest, warn
from msm.io.progress import task
from msm.model.model import place_of
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE
from msm.results.by_name import ByName

_SIDES = {"before": BEFORE, None: AFTER_ARREARS, "after": AFTER}
# Years to solve past the latest time requested, to spare a loop new solutions: Markov, semi-Markov.
_LOOK_AHEAD = (30.0, 5.0)


class PolicyQueries:
    """The figures of one priced policy, as numbers and arrays. `Valuation` adds their tables."""

    def __init__(
        self,
        priced: Priced,
        solved: Mapping[str, float],
        floor: bool,
        valuation_time: ValuationTime,
    ) -> None:
        self._floor, self._valuation_time = floor, valuation_time
        self._stressed: dict[float, PolicyQueries] = {}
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

    @property
    def solver(self) -> str:
        """The numerical methods behind the figures computed so far, in words."""
        return solvers([self._batch], self._moments.batches)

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
                f"`side` cannot be '{side}'", fix=suggest(str(side), ["before", "after"])
            )
        index = index_of_state(self._system, state)
        totals = self._totals(index, t, duration, accumulated)
        return self._policy_values(index, t, duration, _SIDES[side], totals)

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
        self._guard.require_unchanged()
        return shaped_like(t, retrospective(self._batch, self._in_term(t)))

    def sum_at_risk(
        self,
        t: ArrayLike,
        source: str,
        target: str,
        duration: ArrayLike = 0,
        *,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the cost of a move at `t`: its lump sums plus the new policy value, less the old.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        source, target : str
            The state left and the state entered.
        duration : float, str or array_like, default 0
            The time already spent in `source`.
        accumulated : mapping, optional
            The value of each accumulator before the move; by default 0.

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
        edges = edge_indices(self._system, source, target)
        totals = self._totals(self._system.edges[edges[0]].source, t, duration, accumulated)
        return self._sums_at_risk(edges, t, duration, totals)

    def central_moment(
        self,
        k: int,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return a central moment of the present value of the future loss.

        Parameters
        ----------
        k : int
            The order, from 0 to 8.
        t, state, duration, accumulated : optional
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
        index = index_of_state(self._system, state)
        totals = self._totals(index, t, duration, accumulated)
        return self._central_moments(k, index, t, duration, totals, cashflows)

    def std(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the standard deviation of the present value of the future loss.

        Parameters
        ----------
        t, state, duration, cashflows, accumulated : optional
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
        return (
            self.central_moment(2, t, state, duration, cashflows=cashflows, accumulated=accumulated)
            ** 0.5
        )

    def skewness(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the skewness of the future loss: its third central moment over `std` cubed.

        Parameters
        ----------
        t, state, duration, cashflows, accumulated : optional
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
            self.central_moment(k, t, state, duration, cashflows=cashflows, accumulated=accumulated)
            for k in (2, 3)
        )
        return self._skewness(second, third)

    def _skewness(self, second: Any, third: Any) -> Any:
        least = (100 * self._batch.tolerance * np.abs(self._priced.epv).sum()) ** 2
        skewness = third / np.where(second > least, second, np.nan) ** 1.5
        return skewness if np.ndim(skewness) else float(skewness)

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
        totals: Mapping[str, Any],
        read_from: Callable[[PolicyQueries, Array, Array, Mapping[str, Any]], Array],
    ) -> Any:
        """Return `read_from` of the flat times, durations and totals, in the shape given."""

        def read(times: Array, durations: Array) -> Array:
            if not self._valuation_time.names:
                return read_from(self, times, durations, totals)
            values = np.empty(len(times))
            for time in np.unique(times):
                at = times == time
                own = {name: x[at] if np.ndim(x) else x for name, x in totals.items()}
                values[at] = read_from(self._stressed_from(time), times[at], durations[at], own)
            return values

        times, durations, shape = broadcast_times(
            t, self._in_term(t), duration, as_durations(duration, self._system)
        )
        values, system = read(times, durations), self._system
        warn_if_durations_differ(self._batch, state, durations.any(), totals)
        if self._reserves is not None and (error := float(self._reserves.error[0])) > self.error:
            self.error = error  # values with duration are solved as they are asked for
            warn_if_inaccurate(self._batch, self._reserves.error)
        if system.reads_duration and system.held_from_issue(state) and not durations.any():
            noise = 10 * self._batch.tolerance * np.abs(values).max(initial=0.0)
            if times.any() and not np.allclose(read(times, times), values, rtol=0, atol=noise):
                cause = (
                    f"the value is for duration 0, but a life in '{system.states[state]}' has been "
                )
                warn(f"{cause}there since issue", fix="Give `duration` equal to the time.")
        return values.reshape(shape) if shape else float(values[0])

    def _stressed_from(self, time: float) -> PolicyQueries:
        """Return this policy, at the same premium, with stresses and today's curve from `time`."""
        if time and time not in self._stressed:
            self._guard.require_unchanged()
            batch = self._valuation_time.at(self._batch, time)
            priced = value_batch(batch)
            self._stressed[time] = PolicyQueries(
                priced, self.solved, self._floor, self._valuation_time
            )
        return self._stressed.get(time, self)

    def _totals(
        self, state: int, t: Any, duration: Any, accumulated: Accumulated
    ) -> dict[str, Any]:
        """Return the checked `accumulated`, and warn if it leaves out a total that cannot be 0."""
        given = checked_totals(self._system, accumulated)
        if self._system.accumulators:
            spent = as_durations(duration, self._system)
            warn_if_left_out(self._system, state, self._in_term(t), spent, given)
        return given

    def _policy_values(
        self, state: int, t: Any, duration: Any, side: int, totals: Mapping[str, Any]
    ) -> Any:
        def read(v: PolicyQueries, times: Array, durations: Array, own: Mapping) -> Array:
            values = v._reserves_for(times).at(state, times, durations, side, totals=own)
            return values.clip(0.0 if self._floor else -np.inf)

        return self._evaluate(state, t, duration, totals, read)

    def _sums_at_risk(
        self, edges: list[int], t: Any, duration: Any, totals: Mapping[str, Any]
    ) -> Any:
        def read(v: PolicyQueries, times: Array, durations: Array, own: Mapping) -> Array:
            return sum_at_risk(v._reserves_for(times), v._batch, edges, times, durations, own)

        return self._evaluate(self._system.edges[edges[0]].source, t, duration, totals, read)

    def _central_moments(
        self,
        order: int,
        state: int,
        t: Any,
        duration: Any,
        totals: Mapping[str, Any],
        cashflows: CashflowNames,
    ) -> Any:
        def read(v: PolicyQueries, times: Array, durations: Array, own: Mapping) -> Array:
            return v._moments.central(order, state, times, durations, cashflows, own)

        self._guard.require_unchanged()
        return self._evaluate(state, t, duration, totals, read)

    def _reserves_for(self, times: Array) -> PolicyValues:
        """Return policy values that can be read at `times`."""
        values = self._reserves_to(times.max(initial=0.0))
        if values.is_solved_as_read:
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
        if (gap := self._thiele_gap()) > max(3 * self.error, batch.allowed_error):
            self.error = gap
            cause = f"the forward equations and Thiele's equation differ by a relative {gap:.1e}"
            warn(cause, place_of(self._system.model), kind=AccuracyWarning)

    def _thiele_gap(self) -> float:
        """Return the gap at issue between Thiele's value and the EPVs, relative to their size."""
        gap = abs(self._reserves_to(0).at(0, 0.0) - self._priced.policy_value[0])
        return float(gap / max(np.abs(self._priced.epv).sum(), 1e-300))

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
        self._valuation_time.check(at)
        totals = totals_in_table(self._batch.select(0 * points.state), points, given)
        with task("Policy values"):
            reserves = self._reserves_to(times.max(initial=0.0))
            if reserves.is_solved_as_read and not self._valuation_time.names:
                self._guard.require_unchanged()
                reserves.solve_together(points.state, points.time, points.duration, totals)
            return {
                name: self._policy_values(
                    k,
                    times,
                    spent[name],
                    AFTER_ARREARS,
                    {x: y[points.state == k] for x, y in totals.items()},
                )
                for k, name in zip(indices, names, strict=True)
            }
