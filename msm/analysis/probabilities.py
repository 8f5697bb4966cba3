"""Where a life will be, how long it will spend there, and how often it will move."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.pricing import in_state, price
from msm.analysis.questions import (
    Unchanged,
    as_times,
    grid,
    one_policy,
    shaped_like,
    state_number,
    to_tolerance,
)
from msm.analysis.sheet import Result, Sheet
from msm.engine.batch import Batch
from msm.engine.forward import Projection, project
from msm.engine.path import Path
from msm.engine.system import Flow, generate
from msm.errors import NOWHERE, ModelError, MsmError, suggest
from msm.formula.term import ONE, Array
from msm.formula.tree import Number
from msm.model.arrows import arrow
from msm.model.model import Model, on_basis, place_of
from msm.model.quantities import Quantity
from msm.model.slips import warn_of_slips

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_FOR_LIFE = 120.0  # years, at most, in a table


def probabilities(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: str | Mapping[str, Any] | None = None,
    start: str | None = None,
    *,
    start_time: float | str = 0.0,
    tolerance: float | None = None,
) -> Probabilities:
    """Follow a life that is in the state `start`, by default the first, at `start_time`.

    Every time, here and in the result, is in years since issue.
    """
    fields = one_policy(model, policy)
    system = generate(on_basis(model, basis), fields)
    batch, unknown = Batch(system, tolerance=tolerance), system.scope.unknown
    needed = [q for key, q in system.scope.quantities.items() if key[0] == "transitions"]
    needed += filter(None, [system.scope.term])
    if unknown is not None and any(unknown in quantity.term.variables for quantity in needed):
        own = price(Batch(generate(model, fields), tolerance=tolerance))
        batch = batch.with_fields({unknown: own.batch.fields[unknown]})
    warn_of_slips(system.scope, model)
    return Probabilities(batch, state_number(system, start), float(as_times(start_time)[0]))


def _tally(subject: str, **where: Any) -> Flow:
    return Flow(subject, Quantity(subject, NOWHERE, Number(1.0, "1"), ONE), **where)


class Probabilities(Result):
    """The result of `probabilities`. Each `t` may be one time or an array of them.

    Attributes:
        states: the names of the states, in the order that `matrix` uses.
        error: the estimated relative error of what has been found so far.
    """

    def __init__(self, batch: Batch, start: int, start_time: float) -> None:
        self._batch, self._start, self._start_time = batch, start, start_time
        system = self._system = batch.system
        self.states, self.error = system.states, 0.0
        self._stays = [
            _tally(f"the time spent in '{name}'", states=(k,)) for k, name in enumerate(self.states)
        ]
        self._arrows = [arrow(self.states[e.source], self.states[e.target]) for e in system.edges]
        self._moves = [
            _tally(f"the number of moves {name}", edges=(k,)) for k, name in enumerate(self._arrows)
        ]
        self._unchanged = Unchanged(batch)
        self._paths: dict[str, tuple[float, Path]] = {}
        self._term = float(batch.term[0]) if system.scope.term else np.inf
        first = self._term if start_time < self._term < np.inf else start_time + 1e-6
        self._states_at(np.array([first]))  # so that a mistake shows at once

    def at(self, t: Any, state: str | None = None) -> Any:
        """The probability of being in `state`, by default the starting one, at time `t`."""
        number = self._start if state is None else state_number(self._system, state)
        return shaped_like(t, self._states_at(self._times(t))[number])

    def unbroken(self, t: Any) -> Any:
        """The probability of never leaving the starting state up to time `t`."""
        times = self._times(t)
        path = self._path("unbroken", times, states=[self._start])
        return shaped_like(t, path.at(times)[0].clip(0.0, 1.0))

    def matrix(self, t: Any) -> Array:
        """The probabilities [from, to] between the starting time and `t`."""
        times, count = self._times(t), len(self.states)
        path = self._path("matrix", times, starts=np.arange(count))
        rows = np.array([path.at(times, policy=k) for k in range(count)]).clip(0.0, 1.0)
        return rows.transpose(2, 0, 1).reshape(*np.shape(t), count, count)

    def time_in(self, t: Any, state: str) -> Any:
        """The expected years spent in `state` by time `t`, which may be infinite."""
        return self._tallied(t, state_number(self._system, state))

    def transitions(self, t: Any, source: str, target: str) -> Any:
        """The expected number of moves from `source` to `target` by time `t`, maybe infinite."""
        name = arrow(*(self.states[state_number(self._system, end)] for end in (source, target)))
        if name not in self._arrows:
            raise ModelError(f"there is no transition {name}", fix=suggest(name, self._arrows))
        return self._tallied(t, len(self.states) + self._arrows.index(name))

    def to_frame(self, every: str = "year") -> pd.DataFrame:
        """The probability of each state, by time."""
        return self._state_sheet(self._grid(every)).to_frame()

    def _times(self, t: Any) -> Array:
        return as_times(t, earliest=self._start_time)

    def _states_at(self, times: Array) -> Array:
        return self._path("states", times).at(times).clip(0.0, 1.0)

    def _tallied(self, t: Any, number: int) -> Any:
        tallies = [*self._stays, *self._moves]
        if isinstance(t, float) and t == np.inf:
            return float(self._solve(np.inf, [tallies[number]])[0].totals[0, 0])
        times = self._times(t)
        path = self._path("tallies", times, flows=tallies)
        return shaped_like(t, path.at(times)[len(self.states) + number].clip(0.0))

    def _path(self, kind: str, times: Array, **keys: Any) -> Path:
        """A solution that reaches `times`, and further if it can, for the next question."""
        latest = times.max(initial=self._start_time)
        if kind not in self._paths or latest > self._paths[kind][0]:
            keys.setdefault("states", range(len(self.states)))
            ahead = self._term if latest <= self._term < np.inf else 2 * latest - self._start_time
            try:
                self._paths[kind] = ahead, self._solve(ahead, **keys)[1]
            except MsmError:
                if ahead == latest:
                    raise
                self._paths[kind] = latest, self._solve(latest, **keys)[1]
        return self._paths[kind][1]

    def _solve(
        self,
        end: float,
        flows: Sequence[Flow] = (),
        states: Sequence[int] | None = None,
        starts: Array | None = None,
    ) -> tuple[Projection, Path]:
        self._unchanged.require()
        first = np.array([self._start]) if starts is None else starts

        def solve(batch: Batch) -> tuple[Projection, Path]:
            path, span = Path(), (batch.full(self._start_time), batch.full(end))
            mass = in_state(batch, first)
            found = project(batch, flows, mass, *span, discounted=False, states=states, path=path)
            return found, path

        batch = self._batch.select(np.zeros(len(first), dtype=int))
        found, path = to_tolerance(batch, solve, lambda result: result[0].error)
        self.error = max(self.error, float(found.error.max()))
        return found, path

    def _grid(self, every: str) -> Array:
        """The times that a table shows: for life, until the probabilities have settled."""
        start = self._start_time
        if np.isfinite(self._term):
            return grid(start, max(start, self._term), every)
        if not self._system.scope.for_life:
            fix = "Add `term`, or name the times."
            raise ModelError("the model has no term", place_of(self._system.model), fix)
        leaving = sorted({edge.source for edge in self._system.edges})
        end = start + 1
        while end < start + _SHOWN_FOR_LIFE:
            if self._states_at(np.array([end]))[leaving].sum() < 1e-6:
                break
            end += 1
        return grid(start, end, every)

    def _state_sheet(self, times: Array) -> Sheet:
        title = f"Probabilities, from {self.states[self._start]} at t = {self._start_time:g}"
        columns = dict(zip(self.states, self._states_at(self._times(times)), strict=True))
        return Sheet.of("probabilities", title, {"t": times}, columns)

    def _stay_sheet(self, times: Array) -> Sheet:
        stays = {state: self.time_in(times, state) for state in self.states}
        unbroken = {"probability of an unbroken stay": self.unbroken(times)}
        return Sheet.of("stays", "Expected years in each state", {"t": times}, stays, unbroken)

    def _move_sheet(self, times: Array) -> Sheet:
        moves = {
            name: self._tallied(times, len(self.states) + k) for k, name in enumerate(self._arrows)
        }
        return Sheet.of("moves", "Expected numbers of moves", {"t": times}, moves)

    def _matrix_sheet(self, times: Array) -> Sheet:
        keys = {"t": np.repeat(times, len(self.states)), "from": self.states * len(times)}
        columns = dict(zip(self.states, np.concatenate(self.matrix(times)).T, strict=True))
        title = f"Transition probabilities from t = {self._start_time:g}"
        return Sheet.of("matrix", title, keys, columns, keys=2)

    def _sheets(self) -> list[Sheet]:
        scope = self._system.scope
        bounded = scope.term is not None or scope.for_life
        return [
            self._state_sheet(self._grid("year") if bounded else self._start_time + np.arange(11))
        ]

    def __repr__(self) -> str:
        return f"<Probabilities from '{self.states[self._start]}' at t = {self._start_time:g}>"
