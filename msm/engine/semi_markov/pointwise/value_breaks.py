"""Shows a solver that reads a policy value the durations at which that value is not smooth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.semi_markov.group import state_groups
from msm.engine.semi_markov.jumps import distinct
from msm.engine.semi_markov.pointwise.breaks import duration_breaks, time_breaks
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.mesh import MAX_STOPS, with_differences
from msm.formula.expr import Expr, external, variable


def value_breaks(
    batch: Batch, flows: Sequence[Flow], start: Array, end: Array, dates: Any
) -> dict[int, Expr]:
    """Return, by state, an expression in `duration` that breaks where a lone policy's value does.

    That is at each duration at which anything changes and, on the `dates`, at each from which a
    life reaches one of those just as anything changes in time. The second kind is left out if
    there are too many.
    """
    zero, longest, dates = 0 * end, end + 1e-6, np.reshape(dates, (-1, 1))
    breaks: dict[int, Expr] = {}
    for states in (each for each in state_groups(batch.system, flows) if each.semi_markov):
        group = GroupEquations(batch, states, flows, True, end)
        found = duration_breaks(group, start, end, end)
        levels = distinct([found.bands, found.moves, found.payments], zero, longest)
        if len(levels) and len(dates):
            times = np.vstack([time_breaks(group, start, end)[1], end])
            if (
                len(gaps := with_differences(levels[:0], times, dates, zero, levels[-1]))
                < MAX_STOPS
            ):
                every = with_differences(levels, levels, gaps, zero, longest)
                levels = every if len(every) < MAX_STOPS else levels
        breaks |= dict.fromkeys(group.states, external(_Breaks(levels[:, 0]), variable("duration")))
    return breaks


class _Breaks:
    """A function for a formula to call, only to show a solver where that formula is not smooth."""

    stepwise = False

    def __init__(self, levels: Array) -> None:
        self.levels = levels

    def __call__(self, clock: Any) -> float:
        return 0.0

    def jumps(self, position: int) -> Array:
        """Return the values of the clock at which the formula is not smooth."""
        return self.levels

    def explain(self, *args: Any) -> str:
        """Return no reason, since the function always has a value."""
        return ""
