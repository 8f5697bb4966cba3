"""Projects the expected policy values of a batch of in-force policies, summed by group."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import warn_if_inaccurate
from msm.engine.batch import Batch
from msm.engine.origin import Origin
from msm.engine.solve.projected_reserves import has_one_interest, projected_reserves

_CELLS = 500_000  # policies times periods that are held at once
_SOLUTIONS = 4_000  # the same, where each needs a solution of its own


def reserves_by_period(
    batch: Batch, frequency: int, periods: int, origin: Origin, group: Array, weight: Array
) -> Array:
    """Return the expected policy value (periods, groups) at the end of each period.

    It is the mean over every state that the policy may then be in, and is not discounted.
    """
    totals, error = np.zeros((int(group.max()) + 1, periods)), batch.full(0.0)
    offsets = np.arange(periods + 1) / frequency
    width = max((_CELLS if has_one_interest(batch.system) else _SOLUTIONS) // len(offsets), 1)
    for chosen in np.array_split(np.arange(batch.size), -(-batch.size // width)):
        part = batch.select(chosen)
        values = projected_reserves(part, part, frequency, offsets, origin.select(chosen))
        np.add.at(totals, group[chosen], (values.totals[1:] * weight[chosen]).T)
        error[chosen] = values.error
    warn_if_inaccurate(batch, error)
    return totals.T
