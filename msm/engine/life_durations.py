"""Starts each clock of a couple in force from the duration of the life whose moves restart it."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.system import System, origin_field
from msm.model.linking.durations import duration_of
from msm.schema.joint import SEPARATOR


class Followed(NamedTuple):
    """The durations of the `lives` whose moves restart a clock, and their moves that do not.

    If it `is_shortest`, the clock shows the shortest of them. If not, they are only a lower bound,
    as for the time since `any sick` began to hold.
    """

    lives: tuple[str, ...]
    is_shortest: bool
    kept: frozenset[tuple[int, str, str]] = frozenset()


def life_durations(system: System) -> list[str]:
    """Return the names under which each life's own duration may be given."""
    taken = {each.name for each in system.accumulators if not each.is_duration}
    names = [duration_of(life) for life in system.model.lives or ()]
    return [name for name in names if name not in taken and name not in system.model.policy]


def given_durations(batch: Batch, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the lives' durations that are `given`, or else are in the batch. NaN is not given."""
    found = {
        name: (given or {}).get(name, batch.fields.get(origin_field(name)))
        for name in life_durations(batch.system)
    }
    return {name: value for name, value in found.items() if value is not None}


def lives_followed(system: System, restarts: Container[int], state: int) -> Followed:
    """Return which lives a clock follows in a state, given the edges that restart it."""
    lives = system.model.lives or ()
    parts = [system.states[k].split(SEPARATOR) for k in system.originals]
    states, moves = [state], dict[tuple[int, str, str], set[bool]]()
    for target in states:
        for k, edge in ((k, e) for k, e in enumerate(system.edges) if e.target == target):
            states += [edge.source] * (k not in restarts and edge.source not in states)
            before, after = parts[edge.source], parts[target]
            if not len(before) == len(after) == len(lives):  # a state of the whole policy
                return Followed((), False)
            made = [(n, a, b) for n, (a, b) in enumerate(zip(before, after, strict=True)) if a != b]
            if len(made) == 1:
                moves.setdefault(made[0], set()).add(k in restarts)
    followed = {n for (n, *_), restarted in moves.items() if True in restarted}
    followed = followed or set(range(len(lives))) - {n for n, *_ in moves}  # held from issue
    is_shortest = bool(followed) and all(len(restarted) == 1 for restarted in moves.values())
    kept = frozenset(move for move, x in moves.items() if move[0] in followed and False in x)
    return Followed(tuple(duration_of(lives[n]) for n in sorted(followed)), is_shortest, kept)


def duration_on_clock(
    system: System,
    state: Any,
    duration: Any,
    own: Mapping[str, Any],
    restarts: Container[int] | None = None,
) -> Any:
    """Return what a clock shows, given the policy's `duration` and any of the lives' `own`.

    The clock is by default that of the rates. A life with no duration has the policy's.
    """
    if not own:
        return duration
    if restarts is None:
        restarts = {k for k, edge in enumerate(system.edges) if not edge.keeps_duration}
    shown: Array = np.zeros(np.broadcast(state, duration, *own.values()).shape) + duration
    for each in np.unique(state).tolist():
        followed = lives_followed(system, restarts, each)
        if followed.lives:
            values = [own.get(name, np.nan) + 0 * shown for name in followed.lives]
            least = np.where(np.isnan(values), duration, values).min(axis=0)
            least = least if followed.is_shortest else np.maximum(least, duration)
            shown = np.where(state == each, least, shown)
    return shown
