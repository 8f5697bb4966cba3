"""Solves for the occupancy probabilities of one life on demand, and caches the solutions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import CallableGuard, solve_to_tolerance
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.timing import on_dates
from msm.engine.markov.forward import ForwardSolution, solve_forward
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import present_values
from msm.engine.solve.payments import payments_until
from msm.engine.system import System
from msm.engine.totals import totals_at
from msm.errors import MsmError
from msm.formula.expr import ONE, Expr, constant
from msm.numerics.dense_output import DenseOutput
from msm.numerics.step_control import INSTANT

_TIMES_AT_ONCE = 400
_JUST_AFTER = 1e-7  # years


class MarkovOccupancy:
    """The occupancy probabilities of a Markov model, for a life that starts at `origin`.

    Kolmogorov's forward equations, d/dt p_j = sum over i != j of (p_i mu_ij - p_j mu_ji), are
    solved once with dense output, which can then be read at any time. `counters` are unit cash
    flows, whose undiscounted totals are the time spent in a state or the number of moves.
    """

    def __init__(self, batch: Batch, origin: Origin, term: float, counters: Sequence[Flow]) -> None:
        self.batch, self.origin, self.term, self.counters = batch, origin, term, counters
        self.state_count, self.error = len(batch.system.states), 0.0
        self.guard = CallableGuard(batch)
        self._paths: dict[str, tuple[float, DenseOutput]] = {}

    def states(self, times: Array) -> Array:
        """Return the probability of each state, with shape (states, times)."""
        return self._path("states", times).at(times)

    def matrix(self, times: Array) -> Array:
        """Return the transition probabilities, with shape (from, to, times)."""
        path = self._path("matrix", times, starts=np.arange(self.state_count))
        return np.array([path.at(times, policy_indices=k) for k in range(self.state_count)])

    def unbroken(self, times: Array) -> Array:
        """Return the probability of never leaving the starting state, with shape (times,)."""
        return self._path("unbroken", times, states=[self.origin.state]).at(times)[0]

    def cumulative(self, times: Array) -> Array:
        """Return the expected total of each counter so far, with shape (counters, times)."""
        return self._path("counters", times, flows=self.counters).at(times)[self.state_count :]

    def lifetime_total(self, counter: Flow) -> float:
        """Return the expected total of one counter over an infinite horizon."""
        self.guard.require_unchanged()
        endless = self.batch.with_end(self.batch.full(np.inf))
        expected = solve_to_tolerance(
            endless, lambda b: present_values(b, [counter], self.origin, False), lambda x: x.error
        )
        self.error = max(self.error, float(expected.error[0]))
        return float(expected.totals[0, 0])

    def _path(self, kind: str, times: Array, **keys: Any) -> DenseOutput:
        """Return a solution that covers `times`, and later times if possible, for later calls."""
        latest = times.max(initial=self.origin.time)
        if kind not in self._paths or latest > self._paths[kind][0]:
            keys.setdefault("states", range(self.state_count))
            ahead = self.term if latest <= self.term < np.inf else 2 * latest - self.origin.time
            try:
                self._paths[kind] = ahead, self._solve(ahead, **keys)
            except MsmError:
                if ahead == latest:
                    raise
                self._paths[kind] = latest, self._solve(latest, **keys)
        return self._paths[kind][1]

    def _solve(
        self,
        end: float,
        states: Sequence[int],
        flows: Sequence[Flow] = (),
        starts: Array | None = None,
    ) -> DenseOutput:
        batch, origin = self._batch_for(starts)

        def solve(batch: Batch) -> tuple[ForwardSolution, DenseOutput]:
            path, span = DenseOutput(), (batch.full(origin.time), batch.full(end))
            mass = origin.mass(batch)
            projection = solve_forward(
                batch, flows, mass, *span, discounted=False, states=states, path=path
            )
            return projection, path

        projection, path = solve_to_tolerance(batch, solve, lambda result: result[0].error)
        self.error = max(self.error, float(projection.error.max()))
        return path

    def _batch_for(self, starts: Array | None) -> tuple[Batch, Origin]:
        """Return a batch with one copy of the policy for each starting state, and its origin."""
        self.guard.require_unchanged()
        origin = self.origin if starts is None else replace(self.origin, state=starts)
        return self.batch.select(np.zeros(np.size(origin.state), dtype=int)), origin


class SemiMarkovOccupancy(MarkovOccupancy):
    """The occupancy probabilities of a model whose intensities read duration or accumulators.

    There is no dense output. Each probability is the expected value of 1 paid in a state at the
    time requested, which is solved for many times at once and then cached. With a `condition`,
    which is 0 or 1, only the lives that meet it at that time are counted.
    """

    def __init__(
        self,
        batch: Batch,
        origin: Origin,
        term: float,
        counters: Sequence[Flow],
        condition: Expr = ONE,
    ) -> None:
        super().__init__(batch, origin, term, counters)
        self.condition = condition
        self._cache: dict[tuple[str, float], Array] = {}

    def states(self, times: Array) -> Array:
        return self._at("states", times)[0]

    def matrix(self, times: Array) -> Array:
        return self._at("matrix", times)

    def unbroken(self, times: Array) -> Array:
        return self._at("unbroken", times)[0, self.origin.state]

    def cumulative(self, times: Array) -> Array:
        return self._at("counters", times)[0]

    def _at(self, kind: str, times: Array) -> Array:
        """Return the values, with shape (starting states, states or counters, times)."""
        starts = np.arange(self.state_count) if kind == "matrix" else np.array([self.origin.state])
        initial = (
            np.eye(self.state_count)[starts] * self._condition_at_origin()
            if kind != "counters"
            else np.zeros((1, len(self.counters)))
        )
        keys = [(kind, round(time, 11)) for time in times.tolist()]
        wanted = np.unique([key[1] for key in keys if key not in self._cache])
        wanted = wanted[wanted > self.origin.time + INSTANT]
        for k in range(0, len(wanted), _TIMES_AT_ONCE):
            part = wanted[k : k + _TIMES_AT_ONCE]
            for time, answer in zip(part, self._solve_for(kind, starts, part), strict=True):
                self._cache[kind, time] = answer
        answers = np.array([self._cache.get(key, initial) for key in keys]).reshape(
            -1, *initial.shape
        )
        return answers.transpose(1, 2, 0)

    def _condition_at_origin(self) -> float:
        so_far = totals_at(self.batch, self.origin.state, self.origin.duration)
        batch = self.batch.with_fields({**so_far, "duration": self.origin.duration})
        return batch.value_at(self.condition, 0, self.origin.time)

    def _solve_for(self, kind: str, starts: Array, times: Array) -> Array:
        """Solve for sorted `times`, with shape (times, starting states, states or counters)."""
        batch, origin = self._batch_for(starts)
        if not self.condition.variables.isdisjoint(batch.system.model.accumulators):
            # A total that reaches its limit on the date itself has reached it by then.
            times = np.minimum(times + _JUST_AFTER, np.maximum(times, self.term))
        system, end = batch.system, batch.full(times[-1])
        if kind == "unbroken":
            batch = batch.with_system(_with_exits_only(system, origin.state[0]))
        distinct = np.diff(times, prepend=-1.0) > 3 * INSTANT
        dates, offsets = (
            on_dates(*map(constant, times[distinct]), in_arrears=True),
            times[distinct] - origin.time,
        )
        indicators = [
            unit_flow("a life", self.condition, states=(k,), schedule=dates)
            for k in range(self.state_count)
        ]
        flows = self.counters if kind == "counters" else indicators
        values, error = solve_to_tolerance(
            batch.with_end(end),
            lambda b: payments_until(b, flows, origin, end, False, offsets),
            lambda x: x[1],
        )
        self.error = max(self.error, float(error.max()))
        values = values.cumsum(axis=1) if kind == "counters" else values
        return values.transpose(1, 2, 0)[distinct.cumsum() - 1]


def _with_exits_only(system: System, state: int) -> System:
    """Return the system with no edges but those from `state`. Only its events change a total."""
    own = [k for k, edge in enumerate(system.edges) if edge.source == state]
    exits = [replace(e, keeps_duration=bool(e.event)) for e in (system.edges[k] for k in own)]

    def events(edges: Sequence[int]) -> tuple[int, ...]:
        return tuple(n for n, k in enumerate(own) if k in edges and system.edges[k].event)

    def kept(flows: Sequence[Flow]) -> tuple[Flow, ...]:
        flows = [flow for flow in flows if flow.states or events(flow.edges)]
        return tuple(replace(f, edges=events(f.edges), duration_kept_on=None) for f in flows)

    totals = [
        replace(each, additions=kept(each.additions), reset_edges=events(each.reset_edges))
        for each in system.accumulators
    ]
    return replace(system, edges=tuple(exits), accumulators=tuple(totals))
