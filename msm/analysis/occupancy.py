"""Follows a life from its start, as far and as often as its probabilities are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.questions import Unchanged, to_tolerance
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.timing import on_dates
from msm.engine.markov.forward import Projection, project
from msm.engine.origin import Origin
from msm.engine.semi_markov.expect import expect
from msm.engine.solve.expected_values import present_values
from msm.errors import MsmError
from msm.formula.expr import constant
from msm.numerics.dense_output import Path
from msm.numerics.step_control import INSTANT

_TIMES_AT_ONCE = 64


class Track:
    """A Markov model is solved once, and read at any time."""

    def __init__(self, batch: Batch, origin: Origin, term: float, tallies: Sequence[Flow]) -> None:
        self.batch, self.origin, self.term, self.tallies = batch, origin, term, tallies
        self.count, self.error = len(batch.system.states), 0.0
        self.unchanged = Unchanged(batch)
        self._paths: dict[str, tuple[float, Path]] = {}

    def states(self, times: Array) -> Array:
        """The probabilities (states, times)."""
        return self._path("states", times).at(times)

    def matrix(self, times: Array) -> Array:
        """The probabilities (from, to, times)."""
        path = self._path("matrix", times, starts=np.arange(self.count))
        return np.array([path.at(times, policy_indices=k) for k in range(self.count)])

    def unbroken(self, times: Array) -> Array:
        return self._path("unbroken", times, states=[self.origin.state]).at(times)[0]

    def tallied(self, times: Array) -> Array:
        """The running totals (tallies, times)."""
        return self._path("tallies", times, flows=self.tallies).at(times)[self.count :]

    def in_the_end(self, tally: Flow) -> float:
        self.unchanged.require()
        endless = self.batch.ending(self.batch.full(np.inf))
        found = to_tolerance(
            endless, lambda b: present_values(b, [tally], self.origin, False), lambda x: x.error
        )
        self.error = max(self.error, float(found.error[0]))
        return float(found.totals[0, 0])

    def _path(self, kind: str, times: Array, **keys: Any) -> Path:
        """A solution that reaches `times`, and further if it can, for the next question."""
        latest = times.max(initial=self.origin.time)
        if kind not in self._paths or latest > self._paths[kind][0]:
            keys.setdefault("states", range(self.count))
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
    ) -> Path:
        batch, origin = self._policy_indices(starts)

        def solve(batch: Batch) -> tuple[Projection, Path]:
            path, span = Path(), (batch.full(origin.time), batch.full(end))
            mass = origin.mass(batch)
            found = project(batch, flows, mass, *span, discounted=False, states=states, path=path)
            return found, path

        found, path = to_tolerance(batch, solve, lambda result: result[0].error)
        self.error = max(self.error, float(found.error.max()))
        return path

    def _policy_indices(self, starts: Array | None) -> tuple[Batch, Origin]:
        """A policy for each starting state."""
        self.unchanged.require()
        origin = self.origin if starts is None else replace(self.origin, state=starts)
        return self.batch.select(np.zeros(np.size(origin.state), dtype=int)), origin


class ClockedTrack(Track):
    """With a second clock, the equations are solved back from the times that are asked for."""

    def __init__(self, batch: Batch, origin: Origin, term: float, tallies: Sequence[Flow]) -> None:
        super().__init__(batch, origin, term, tallies)
        self._known: dict[tuple[str, float], Array] = {}

    def states(self, times: Array) -> Array:
        return self._at("states", times)[0]

    def matrix(self, times: Array) -> Array:
        return self._at("matrix", times)

    def unbroken(self, times: Array) -> Array:
        return self._at("unbroken", times)[0, self.origin.state]

    def tallied(self, times: Array) -> Array:
        return self._at("tallies", times)[0]

    def _at(self, kind: str, times: Array) -> Array:
        """The answers (starts, states or tallies, times)."""
        starts = np.arange(self.count) if kind == "matrix" else np.array([self.origin.state])
        first = (
            np.eye(self.count)[starts] if kind != "tallies" else np.zeros((1, len(self.tallies)))
        )
        keys = [(kind, round(time, 11)) for time in times.tolist()]
        wanted = np.unique([key[1] for key in keys if key not in self._known])
        wanted = wanted[wanted > self.origin.time + INSTANT]
        for k in range(0, len(wanted), _TIMES_AT_ONCE):
            part = wanted[k : k + _TIMES_AT_ONCE]
            for time, found in zip(part, self._solve_for(kind, starts, part), strict=True):
                self._known[kind, time] = found
        answers = np.array([self._known.get(key, first) for key in keys]).reshape(-1, *first.shape)
        return answers.transpose(1, 2, 0)

    def _solve_for(self, kind: str, starts: Array, times: Array) -> Array:
        batch, origin = self._policy_indices(starts)
        system, end = batch.system, batch.full(times[-1])
        if kind == "unbroken":
            exits = [replace(e, keeps_duration=False) for e in system.edges if e.source in starts]
            batch = batch.on(replace(system, edges=tuple(exits)))
        apart = np.diff(times, prepend=-1.0) > 3 * INSTANT
        dates, offsets = (
            on_dates(*map(constant, times[apart]), in_arrears=True),
            times[apart] - origin.time,
        )
        held = [unit_flow("a life", states=(k,), schedule=dates) for k in range(self.count)]
        flows = self.tallies if kind == "tallies" else held
        found, error = to_tolerance(
            batch.ending(end),
            lambda b: expect(b, flows, origin, end, False, offsets),
            lambda x: x[1],
        )
        self.error = max(self.error, float(error.max()))
        found = found.cumsum(axis=1) if kind == "tallies" else found
        return found.transpose(1, 2, 0)[apart.cumsum() - 1]
