"""Warns where a couple in force is given too few durations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from msm.engine.batch import Batch
from msm.engine.cashflows.parts import split_flows
from msm.engine.grid.variables import Variables
from msm.engine.life_durations import Followed, given_durations, lives_followed
from msm.errors import warn


def warn_if_durations_differ(
    batch: Batch, state: Any, has_duration: Any, totals: Mapping[str, Any] | None = None
) -> None:
    """Warn of policies in a `state` where one duration stands for two, or where one is left out.

    `has_duration` marks those whose `duration` is above 0. The lives' own are among the `totals`,
    or else in the batch.
    """
    system, own = batch.system, given_durations(batch, totals)
    if not (system.model.lives and (own or np.any(has_duration))):
        return
    variables = Variables(system, split_flows(system, system.flows)[0])
    edges, axes = range(len(system.edges)), range(len(variables.totals), len(variables.names))
    columns = [state, has_duration, *(~np.isnan(x) for x in own.values())]
    kinds = np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), axis=1).astype(int)
    for kind in np.unique(kinds, axis=0):
        clocks = {
            lives_followed(system, {k for k in edges if variables.restarts(axis, k)}, kind[0])
            for axis in variables.in_state(kind[0])
            if axis in axes
        }
        given = {name for name, is_given in zip(own, kind[2:], strict=True) if is_given}
        if found := _shortfall(clocks, given, bool(kind[1])):
            where = (kinds == kind).all(axis=1)
            where = where if len(where) == batch.size else batch.full(True).astype(bool)
            warn(f"in '{system.states[kind[0]]}', {found[0]}", fix=found[1], where=where)


def _shortfall(
    clocks: set[Followed], given: set[str], has_duration: bool
) -> tuple[str, str] | None:
    """Return the cause and the fix if the durations that are given cannot set all the `clocks`."""
    how = "in `accumulated`, or as columns of a policy file"
    unset = [each for each in clocks if not (each.is_shortest and given >= set(each.lives))]
    missing = sorted({name for each in unset for name in each.lives} - given)
    names = " and ".join(f"`{name}`" for name in missing)
    if unset and given and not has_duration:
        if missing:
            return f"the value needs {names} too, or 0 is taken", f"Give them all, {how}."
        cause = "a condition may have held for longer than the durations of the lives show"
        return cause, "Give the time since it began to hold as `duration`."
    cause = "the model counts `duration` from different moves, but the one given is used for both"
    if has_duration and len(unset) > 1 and missing:
        return cause, f"If they differ, give {names} {how}."
    followed = [each.lives for each in clocks if each not in unset]
    if (has_duration and len(unset) > 1) or len(set(followed)) < len(followed):
        return cause, "If they differ, take each cash flow's value at the duration that it needs."
    return None
