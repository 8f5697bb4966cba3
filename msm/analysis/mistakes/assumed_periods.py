"""Says which period a stress assumed for a rate, where the result depends on it."""

from __future__ import annotations

import numpy as np

from msm.engine.batch import Batch
from msm.errors import warn
from msm.formula.expr import Expr
from msm.formula.syntax import leaves_first
from msm.model.rate_periods import assumed_periods

_HIGH_FORCE = 0.5  # above it, a stress of 20% differs by a quarter between a day and a year
_TIMES = np.array([0.001, 0.1, 0.5, 0.99, 2.5, 5.5, 10.5, 20.5])[:, None]
_DURATIONS = np.array([0.001, 0.1, 0.3, 0.9])[:, None, None]


def warn_of_assumed_periods(batch: Batch) -> None:
    """Warn of each stress with `rate` on a force that starts high, and whose period is not stated.

    A force that is high only in old age, when few are left, gives no warning.
    """
    scope, named = batch.system.scope, set()
    for place, force, period in assumed_periods(scope):
        if not (force.variables | period.variables) <= {*scope.known, *batch.fields}:
            continue
        fields = dict.fromkeys(force.variables | period.variables, 0.0) | batch.fields
        read = batch.with_fields(fields).program([force, period])
        shape = len(_DURATIONS), len(_TIMES), batch.size
        forces, periods = (np.broadcast_to(x, shape) for x in read(t=_TIMES, duration=_DURATIONS))
        is_first = np.cumsum(forces > 0, axis=1) == 1
        by_day = (periods < 1 / 365) & (forces > _HIGH_FORCE)
        by_year = (periods == 1) & (forces > _HIGH_FORCE) & is_first & (not _is_a_rate(force))
        if (high := by_day | by_year).any() and place not in named:
            named.add(place)
            warn(
                f"the stress takes `rate` to be for a {'day' if by_day.any() else 'year'}, and "
                "for a force this high another period gives another result",
                place,
                "Give the stress a `period`, such as `period: month`. For a stress of the "
                "library, add one of your own with only `transition` and `period`.",
                where=high.any(axis=(0, 1)),
            )


def _is_a_rate(force: Expr) -> bool:
    """Return whether a force is made from a probability, by `force` or by a table of q."""
    return any(
        part.operator == "force" or getattr(part.value, "output", "value") != "value"
        for part in leaves_first([force])
    )
