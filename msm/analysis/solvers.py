"""Names the numerical methods behind a result, for its `solver`."""

from __future__ import annotations

from collections.abc import Iterable

from msm.engine.batch import Batch
from msm.engine.solve.plan import methods_of, plan


def solvers(at_points: Iterable[Batch] = (), everywhere: Iterable[Batch] = ()) -> str:
    """Return the methods for batches that are valued `at_points`, or `everywhere`, in words."""
    at_points = list(at_points)
    read = [*everywhere, *(batch for batch in at_points if batch.system.policy_value_expr)]
    methods = [methods_of(batch) for batch in at_points]
    methods += [each.method for batch in read for each in plan(batch, batch.system.flows, True)]
    return merged(methods)


def merged(lists: Iterable[str]) -> str:
    """Join some lists of methods, naming each method once."""
    return "; ".join(dict.fromkeys(name for each in lists for name in each.split("; ") if name))
