"""Check visits, and keep those within the window of the study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.analysis.fitting import clocks
from msm.analysis.fitting.data import CENSORED, Visits
from msm.analysis.fitting.event_dates import compare_with_visits
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.histories import SAME_TIME
from msm.analysis.fitting.records import Records
from msm.errors import ModelError


def read_visits(
    records: Records, graph: Graph, window: clocks.Window, exact: Sequence[str]
) -> Visits:
    """Return the visits that add something. `exact` are the states whose entry is dated."""
    roles, is_exact = records.roles, np.isin(graph.states, exact)
    clocks.find_origin(records, graph, ("t",))
    # Of the visits of one day, an unknown state is first, and then those that lead to most others.
    leads_to = np.append(graph.reaches.sum(axis=1), np.inf)[roles["state"]]
    rows = np.lexsort(
        (np.append(is_exact, False)[roles["state"]], -leads_to, roles["t"], roles["id"])
    )
    records.take(rows[records.is_good()[rows]])
    if len(records):
        _drop_repeats(records, graph)
        _check_sequence(records, graph, is_exact)
        _cut_to_window(records, graph, window, is_exact)
    # The fields of a visit hold until the next, so those of a life's last are never read.
    records.require_fields(lambda _: _has_next(records))
    records.drop_bad_rows()
    records.take(np.flatnonzero(_last_known(records) >= 0))
    if not len(records):
        raise ModelError("no visit within the study shows a state", records.place)
    clocks.set_entry_values(records, graph, roles["t"])
    clocks.warn_of_other_ages(records, graph, roles["t"])
    return Visits(
        states=graph.states,
        period=clocks.period_of(records, roles["t"], roles["t"]),
        id=roles["id"],
        t=clocks.time_since_issue(records, roles["t"]),
        state=roles["state"],
        **records.attributes(),
    )


def _has_next(records: Records) -> Array:
    """Return a mask of the visits that are not their life's last."""
    return np.diff(records.roles["id"], append=-1) == 0


def _last_known(records: Records) -> Array:
    """Return each life's latest row so far at which the state was known, or -1."""
    life, state = records.roles["id"], records.roles["state"]
    last = np.maximum.accumulate(np.where(state != CENSORED, np.arange(len(life)), -1))
    return np.where((last >= 0) & (life[last] == life), last, -1)


def _drop_repeats(records: Records, graph: Graph) -> None:
    """Drop the visits that repeat an absorbing state, or say less than another of the same time."""
    state, t, has_next = records.roles["state"], records.roles["t"], _has_next(records)
    following = np.roll(state, -1)
    is_final = np.append(graph.absorbing, False)
    at_once = has_next & (np.roll(t, -1) - t < SAME_TIME)
    repeated = has_next & (state == following) & (at_once | is_final[state])
    outdone = at_once & (state == CENSORED) & (following != CENSORED)
    records.take(np.flatnonzero(~np.roll(repeated, 1) & ~outdone))
    if (~graph.absorbing).sum() == 1:
        records.roles["state"][records.roles["state"] == CENSORED] = graph.absorbing.argmin()


def _check_sequence(records: Records, graph: Graph, is_exact: Array) -> None:
    """Mark each visit that cannot follow the one before."""
    state, t, names = records.roles["state"], records.roles["t"], graph.states
    follows, known = np.roll(_has_next(records), 1), np.roll(_last_known(records), 1)
    was, is_known = state[known], state != CENSORED
    is_move = is_known & is_exact[state] & graph.moves[np.roll(state, 1), state]
    records.flag(
        follows & (t - np.roll(t, 1) < SAME_TIME) & ~is_move,
        lambda k: f"the visit is at the same time as {records.name(k - 1)}",
    )
    possible = np.where(is_known, graph.reaches[was, state], ~graph.absorbing[was])
    seen = [*(f"'{name}'" for name in names), "a living state"]
    records.flag(
        follows & (known >= 0) & ~possible,
        lambda k: (
            f"the model cannot reach {seen[state[k]]} from {seen[was[k]]}, "
            f"the state of {records.name(known[k])}"
        ),
    )


def _cut_to_window(records: Records, graph: Graph, window: clocks.Window, is_exact: Array) -> None:
    """Drop the visits outside the study.

    If deaths are dated exactly, a life that is seen after the end was alive at the end. To leave
    that out would count the deaths since the last visits, but not the survivors.
    """
    roles, (low, high, _) = records.roles, window.bounds(records, between_days=False)
    t = roles["t"]
    compare_with_visits(records, graph, high)
    inside = (t >= low) & (t <= high)
    if graph.absorbing.any() and is_exact[graph.absorbing].all():
        at_end = np.roll(inside & (t < high) & _has_next(records), 1) & ~inside
        roles["t"], roles["state"] = np.minimum(t, high), np.where(at_end, CENSORED, roles["state"])
        inside |= at_end
    records.take(np.flatnonzero(inside))
