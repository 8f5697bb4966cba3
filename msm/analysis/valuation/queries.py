"""Solve for the policy values, sums at risk and moments of one priced policy, when asked."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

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
from msm.errors import AccuracyWarning, MsmError, warn
from msm.io.progress import task
from msm.model.model import place_of
from msm.numerics.dense_output import AFTER_ARREARS
from msm.results.by_name import ByName

# Years to solve past the latest time requested, to spare a loop new solutions: Markov, semi-Markov.
_LOOK_AHEAD = (30.0, 5.0)


class PolicyQueries:
    """The figures of one priced policy, as arrays. `PolicySheets` adds their tables."""

    def __init__(
        self,
        priced: Priced,
        solved: Mapping[str, float],
        floor: bool,
        valuation_time: ValuationTime,
    ) -> None:
        self._floor, self.valuation_time = floor, valuation_time
        self._stressed: dict[float, PolicyQueries] = {}
        self.priced, self.batch, self.system = priced, priced.batch, priced.batch.system
        names = [flow.name for flow in self.system.flows]
        self.solved: Mapping[str, float] = ByName("solved value", solved)
        self.epv: Mapping[str, float] = ByName(
            "cash flow", dict(zip(names, priced.epv[:, 0].tolist(), strict=True))
        )
        self.error = float(priced.error[0])
        self.term = float(self.batch.term[0])
        self._reserves: PolicyValues | None = None
        self._reserved_to, self._moments = -1.0, LossMoments(self.batch)
        self._guard = CallableGuard(self.batch)

    @property
    def solver(self) -> str:
        """The numerical methods behind the figures computed so far, in words."""
        return solvers([self.batch], self._moments.batches)

    def retrospective(self, t: Any) -> Any:
        """Return the retrospective value at `t`, in the shape of `t`."""
        self._guard.require_unchanged()
        return shaped_like(t, retrospective(self.batch, self.in_term(t)))

    def skewness(self, second: Any, third: Any) -> Any:
        least = (100 * self.batch.tolerance * np.abs(self.priced.epv).sum()) ** 2
        skewness = third / np.where(second > least, second, np.nan) ** 1.5
        return skewness if np.ndim(skewness) else float(skewness)

    def in_term(self, t: Any) -> Array:
        """Convert `t` to a flat array of times within the term."""
        return as_times(t, latest=min(self.term, MAX_TERM), system=self.system)

    def resolve_duration(self, state: str | None, t: Any, duration: Any) -> Any:
        return resolve_duration(self.system, index_of_state(self.system, state), t, duration)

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
            if not self.valuation_time.names:
                return read_from(self, times, durations, totals)
            values = np.empty(len(times))
            for time in np.unique(times):
                at = times == time
                own = {name: x[at] if np.ndim(x) else x for name, x in totals.items()}
                values[at] = read_from(self._stressed_from(time), times[at], durations[at], own)
            return values

        times, durations, shape = broadcast_times(
            t, self.in_term(t), duration, as_durations(duration, self.system)
        )
        values, system = read(times, durations), self.system
        warn_if_durations_differ(self.batch, state, durations.any(), totals)
        if self._reserves is not None and (error := float(self._reserves.error[0])) > self.error:
            self.error = error  # values with duration are solved as they are asked for
            warn_if_inaccurate(self.batch, self._reserves.error)
        if system.reads_duration and system.held_from_issue(state) and not durations.any():
            noise = 10 * self.batch.tolerance * np.abs(values).max(initial=0.0)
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
            batch = self.valuation_time.at(self.batch, time)
            priced = value_batch(batch)
            self._stressed[time] = PolicyQueries(
                priced, self.solved, self._floor, self.valuation_time
            )
        return self._stressed.get(time, self)

    def totals(self, state: int, t: Any, duration: Any, accumulated: Accumulated) -> dict[str, Any]:
        """Return the checked `accumulated`, and warn if it leaves out a total that cannot be 0."""
        given = checked_totals(self.system, accumulated)
        if self.system.accumulators:
            spent = as_durations(duration, self.system)
            warn_if_left_out(self.system, state, self.in_term(t), spent, given)
        return given

    def policy_values(
        self, state: int, t: Any, duration: Any, side: int, totals: Mapping[str, Any]
    ) -> Any:
        def read(v: PolicyQueries, times: Array, durations: Array, own: Mapping) -> Array:
            values = v._reserves_for(times).at(state, times, durations, side, totals=own)
            return values.clip(0.0 if self._floor else -np.inf)

        return self._evaluate(state, t, duration, totals, read)

    def sums_at_risk(
        self, edges: list[int], t: Any, duration: Any, totals: Mapping[str, Any]
    ) -> Any:
        def read(v: PolicyQueries, times: Array, durations: Array, own: Mapping) -> Array:
            return sum_at_risk(v._reserves_for(times), v.batch, edges, times, durations, own)

        return self._evaluate(self.system.edges[edges[0]].source, t, duration, totals, read)

    def central_moments(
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
            if np.isfinite(self.term):
                self._solve_reserves(self.term)
            else:
                try:
                    self._solve_reserves(latest + _LOOK_AHEAD[self.system.reads_duration])
                except MsmError:  # the rates may end before that
                    self._solve_reserves(latest)
        assert self._reserves is not None
        return self._reserves

    def _solve_reserves(self, latest: float) -> None:
        """Solve Thiele's equations up to `latest`, and warn if they disagree with the EPVs."""
        self._guard.require_unchanged()
        if self.system.policy_value_expr and np.isinf(self.term):
            self.batch = solve_fixed_point(self.batch, latest, self.batch)
        batch, flows = self.batch, self.system.flows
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
            warn(cause, place_of(self.system.model), kind=AccuracyWarning)

    def _thiele_gap(self) -> float:
        """Return the gap at issue between Thiele's value and the EPVs, relative to their size."""
        gap = abs(self._reserves_to(0).at(0, 0.0) - self.priced.policy_value[0])
        return float(gap / max(np.abs(self.priced.epv).sum(), 1e-300))

    def values_by_state(
        self,
        times: Array,
        duration: float | str,
        given: Mapping[str, float],
        states: Sequence[int] = (),
    ) -> dict[str, Array]:
        """Return the policy values at `times` in `states`, or in all that lead to a payment."""
        indices, at = states or paying_states(self.batch), self.in_term(times)
        names = [self.system.states[index] for index in indices]
        spent = {x: self.resolve_duration(x, times, duration) for x in names}
        durations = [as_durations(z, self.system) + 0 * at for z in spent.values()]
        points = Origin(np.tile(at, len(names)), np.repeat(indices, len(at)), np.ravel(durations))
        self.valuation_time.check(at)
        totals = totals_in_table(self.batch.select(0 * points.state), points, given)
        with task("Policy values"):
            reserves = self._reserves_to(times.max(initial=0.0))
            if reserves.is_solved_as_read and not self.valuation_time.names:
                self._guard.require_unchanged()
                reserves.solve_together(points.state, points.time, points.duration, totals)
            return {
                name: self.policy_values(
                    k,
                    times,
                    spent[name],
                    AFTER_ARREARS,
                    {x: y[points.state == k] for x, y in totals.items()},
                )
                for k, name in zip(indices, names, strict=True)
            }
