"""Policy values at given points, where counts are replaced by copies of the states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.error_control import MIN_ERROR
from msm.engine.rewrite.counts import with_counts_as_states
from msm.engine.system import relevant_states
from msm.engine.totals import accumulators_read
from msm.numerics.groups import group_numbers


class CountedValues:
    """The net value of `flows`. For each set of counts so far, `solve` gives that of its copies."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], solve: Callable[..., Any]) -> None:
        self._batch, self._flows, self._solve = batch, flows, solve
        self._names = [each.name for each in accumulators_read(batch.system, flows)]
        self._states = relevant_states(batch.system, flows)
        self._solved: dict[tuple[float, ...], tuple[Array, Any]] = {}

    @property
    def error(self) -> Array:
        """The estimated relative error (policies,) of the values found so far."""
        errors = [values.error for _, values in self._solved.values()]
        return np.asarray(np.max([self._batch.full(MIN_ERROR), *errors], axis=0))

    def _for(self, counts: tuple[float, ...]) -> tuple[Array, Any]:
        """Return the state that stands for each of the system's, and the values of those."""
        if counts not in self._solved:
            so_far = dict(zip(self._names, counts, strict=True))
            if copies := with_counts_as_states(self._batch, self._flows, self._states, so_far):
                self._solved[counts] = (
                    copies.start,
                    self._solve(copies.batch, copies.flows, everywhere=False),
                )
            else:
                states = np.arange(len(self._batch.system.states))
                self._solved[counts] = (
                    states,
                    self._solve(self._batch, self._flows, everywhere=True),
                )
        return self._solved[counts]

    def _groups(self, totals: Mapping[str, Array], size: int) -> list[tuple[Array, Array, Any]]:
        columns = [totals[name] for name in self._names]
        number = group_numbers(columns, size)
        groups = [np.flatnonzero(number == k) for k in np.unique(number)]
        return [(k, *self._for(tuple(float(x[k[0]]) for x in columns))) for k in groups]

    def at(
        self, state: int, policy: Array, time: Array, duration: Array, totals: Mapping, side: int
    ) -> Array:
        """Return the value in `state` at each point, on one `side` of its time."""
        found = np.zeros(len(time))
        for k, start, values in self._groups(totals, len(time)) if state in self._states else ():
            own = {name: x[k] for name, x in totals.items()}
            found[k] = values.at(start[state], time[k], duration[k], side, policy[k], totals=own)
        return found

    def solve_together(self, state: Array, time: Array, duration: Array, totals: Mapping) -> None:
        """Prepare `at` for these points of the first policy."""
        for k, start, values in self._groups(totals, len(time)):
            k = k[np.isin(state[k], self._states)]
            values.solve_together(start[state[k]], time[k], duration[k])
