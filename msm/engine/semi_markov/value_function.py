"""The net policy value in a semi-Markov model, at some points or at every time and duration."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.due_dates import count_at
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.cashflows.payments import Payments
from msm.engine.curve import CurveFactor, at_level_interest
from msm.engine.error_control import MIN_ERROR, DeferredErrors
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.origin import Origins
from msm.engine.rewrite.lumping import lumped, lumps
from msm.engine.semi_markov.pointwise.entry_values import EntryValues
from msm.engine.semi_markov.pointwise.mesh import mesh_for
from msm.engine.semi_markov.pointwise.recent import RecentValues
from msm.engine.semi_markov.pointwise.sojourns import SojournIntegrator
from msm.engine.semi_markov.pointwise.sums import Columns
from msm.engine.semi_markov.pointwise.surface import ValueSurface
from msm.engine.semi_markov.pointwise.value_breaks import value_breaks
from msm.engine.semi_markov.renewal.lexis import UnresolvedError
from msm.engine.semi_markov.renewal.solve import values_at_origins
from msm.engine.semi_markov.solve import reads_values_by_duration, solve_in_parts
from msm.engine.system import relevant_states
from msm.errors import MsmError
from msm.formula.expr import Expr
from msm.numerics.dense_output import AFTER, AFTER_MOVES, BEFORE
from msm.numerics.step_control import INSTANT

_POINTS_TOGETHER = 10  # each adds panels, and the work grows with the square of those


class SemiMarkovValues:
    """The net value of `flows`, which share one clock, from `start` to `end`.

    The value of entering a state jumps at every payment date, less every duration at which
    something is paid. To know it `everywhere`, Thiele's equation must stop at each of those. A
    value at one point needs only its integrals, which the weak form gives on a far coarser mesh.
    `check` and `dates` are as for `PolicyValues`.
    """

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        start: Array,
        end: Array,
        everywhere: bool,
        check: bool,
        dates: Any,
    ) -> None:
        self.batch, self.flows, self.start, self.end = batch, flows, start, end
        self._check, self._dates, self._error = check, dates, batch.full(MIN_ERROR)
        self._states = relevant_states(batch.system, flows)
        self._known: dict[tuple[float, ...], float] = {}  # by state, policy, time and duration
        self._recent = RecentValues()
        self.entry_values: EntryValues | None = None
        self._curve: CurveFactor | None = None  # by which the entry values are too large
        if everywhere or reads_values_by_duration(flows):
            self._solve_everywhere()

    @property
    def error(self) -> Array:
        """The estimated relative error (policies,) of the values found so far."""
        return np.maximum(self._error, self.entry_values.error if self.entry_values else 0.0)

    @cached_property
    def surface(self) -> ValueSurface:
        """The values in a form that is quick to read at very many points."""
        return ValueSurface(self._solve_everywhere(), signs(self.flows), self._curve)

    def at(self, state: int, policy: Array, time: Array, duration: Array, side: int) -> Array:
        """Return the value in `state` at each point, on one `side` of its time."""
        if self.entry_values is None:
            try:
                return self._on_side(state, policy, time, duration, side)
            except (UnresolvedError, MsmError):
                pass  # as in `solve_semi_markov`
        state = self.lump_of(state)
        if (integrator := self._solve_everywhere().integrator_of.get(state)) is None:
            return np.zeros(len(time))
        values = self._recent.get(self._in_group, (integrator, side), policy, time, duration)
        return np.array(values[integrator.group.row[state]])

    def _in_group(
        self, subject: tuple[SojournIntegrator, int], policy: Array, time: Array, duration: Array
    ) -> Array:
        integrator, side = subject
        values = self._solve_everywhere().in_group(integrator, policy, time, duration, side)
        factor = self._curve.at(policy, time) if self._curve else 1.0
        return np.asarray(values @ signs(self.flows) / factor)

    def in_bulk(
        self, state: int, policy: Array, time: Array, duration: Array, side: int | None
    ) -> Array:
        """As `at`, from the `surface`. With no side, the times are between dates."""
        return self.surface.at(self.lump_of(state), policy, time, duration, side)

    def lump_of(self, state: int) -> int:
        """Return the first state whose value is bound to be the same as that in `state`."""
        return self._lumps.get(state, state)

    @cached_property
    def _lumps(self) -> dict[int, int]:
        return lumps(self.batch.system, self.flows)

    @cached_property
    def breaks(self) -> dict[int, Expr]:
        """For a lone policy, its `value_breaks`."""
        span = self.start, self.end, self._dates
        return value_breaks(self.batch, self.flows, *span) if self.batch.size == 1 else {}

    def solve_together(self, state: Array, time: Array, duration: Array) -> None:
        """Solve the first policy at points in several states, which share a mesh, for `at`."""
        k = np.isin(state, list(self._states)) & (time < self.end[0] + INSTANT)
        if self.entry_values is None:
            with suppress(UnresolvedError, MsmError):  # `at` then tries each state alone
                self._solve_points(state[k], 0 * state[k], time[k], duration[k])

    def _solve_everywhere(self) -> EntryValues:
        if self.entry_values is None:
            batch, span, columns = self.batch, (self.start, self.end), Columns(len(self.flows))
            flows = self.flows
            if len(set(self._lumps.values())) < len(self._lumps):
                system, flows = lumped(batch.system, flows, self._lumps)
                batch = batch.with_system(system)
            if batch.size == 1:  # since every policy would stop at the kinks of all
                batch, self._curve = at_level_interest(batch, flows, *span)
                flows = [*map(self._curve.applied_to, flows)] if self._curve else flows
            mesh = mesh_for(batch, flows, columns, *span, True)
            dates = np.reshape(self._dates, (-1, 1)) + 0 * self.end
            mesh.stops = np.concatenate([mesh.stops, dates])
            self.entry_values = EntryValues(batch, mesh, columns, *span, self._check, True)
        return self.entry_values

    def _on_side(self, state: int, policy: Array, time: Array, duration: Array, side: int) -> Array:
        """Adjust the values after any move for what happens at the instant itself."""
        values = self._after_moves(state, policy, time, duration)
        if side == AFTER_MOVES or state not in self._states or not len(time):
            return values
        batch = self.batch.select(policy).with_fields({ENTRY_TIME: time - duration})
        errors = DeferredErrors()
        if side == BEFORE:
            moves = MoveEvaluator(batch, {state: 0}, self.flows, True, errors)
            shares, staying = moves.at(time, np.ones(len(time), dtype=bool))
            values *= staying.get(state, 1.0)
            for k, share in shares.items():
                edge = batch.system.edges[k]
                later = edge.target, policy, time, duration * edge.keeps_duration
                values += share * self._after_moves(*later)
                values += sum(self.flows[n].sign * x for n, x in moves.lump_sums(k, time, share))
        else:
            gross = np.zeros(len(time))
            for flow in (flow for flow in self.flows if flow.dated and state in flow.states):
                payments = Payments(batch, flow, errors)
                made = (side == AFTER) | (flow.in_arrears & (time > INSTANT))
                paid = payments.sizes(time[None], (count_at(payments.dates, time) * made)[None])[0]
                values, gross = values - flow.sign * paid, gross + np.abs(paid)
            values[np.abs(values) < 1e-12 * gross] = 0.0  # only rounding is left
        errors.raise_any()
        return values

    def _after_moves(self, state: int, policy: Array, time: Array, duration: Array) -> Array:
        """Return the values after any move at each time, and ahead of any payment."""
        if state not in self._states:
            return np.zeros(len(time))
        return self._solve_points(np.full(len(time), state), policy, time, duration)

    def _solve_points(self, *points: Array) -> Array:
        """Return the values by state, policy, time and duration, for one state or one policy."""
        keys = list(zip(*(x.tolist() for x in points), strict=True))
        wanted = sorted({key for key in keys if key not in self._known})
        if wanted:
            states, policies, times, durations = map(np.array, zip(*wanted, strict=True))
            times = np.minimum(times, self.end[policies])
            # Points that are close in time share a mesh, as one policy of a batch.
            series = states * len(self.end) + policies
            run = (np.arange(len(wanted)) - series.searchsorted(series)) // _POINTS_TOGETHER
            _, first, mesh = np.unique(policies * len(wanted) + run, True, True)
            owners, order = policies[first], mesh.argsort(kind="stable")

            def solve(part: Array) -> int:
                k, own = order[np.isin(mesh[order], part)], owners[part]
                origins = Origins(mesh[k] - part[0], times[k], states[k], durations[k])
                batch, end = self.batch.select(own), self.end[own]
                values, error, size = values_at_origins(batch, self.flows, origins, end)
                np.maximum.at(self._error, own, error)
                self._known.update(zip((wanted[j] for j in k), values.tolist(), strict=True))
                return size

            solve_in_parts(np.arange(len(owners)), solve)
        return np.array([self._known[key] for key in keys])
