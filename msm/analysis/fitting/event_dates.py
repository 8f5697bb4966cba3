"""Warn where a column such as `date_of_death` tells another story than the rest of the file."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.clocks import ORIGIN
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.reading import COMPARED, LEFT, OUTCOME
from msm.analysis.fitting.records import Records, first_of_life
from msm.analysis.portfolio.clocks import ISSUE
from msm.io.dates import years_between

_ROUNDING = 0.09  # years: a month, to which times may be rounded


def compare_with_stays(records: Records, graph: Graph) -> None:
    """Warn of each dated event that falls within a life's stays, but is not among their moves."""
    roles = records.roles
    start, stop, source, target = (roles[x] for x in ("start", "stop", "from", "to"))
    is_last = np.diff(roles["id"], append=-1) != 0
    near = 1 if records.dated else _ROUNDING  # a row may end on the eve of its move
    for k, state in enumerate(graph.states):
        if (time := _time_of(records, state)) is None:
            continue
        delay = near if graph.absorbing[k] else np.inf  # a claim may start after its onset
        shown = (target == k) & (stop >= time - near) & (stop <= time + delay)
        shown |= (source == k) & (np.abs(start - time) <= near)
        in_row = (time >= start) | graph.absorbing[k]
        in_row &= (time < stop) | ((time == stop) & is_last & (target == CENSORED))
        is_missed = in_row & (source != k) & (time <= roles["high"])
        is_moved = graph.absorbing[k] & (target == k) & ~np.isnan(time)
        records.warn_of_rows(
            (is_missed | is_moved) & ~_any_of_life(records, shown),
            f"{records.column(COMPARED + state)} disagrees with the life's stays, which have no "
            f"move to '{state}' on that date, and is not used",
            f"If it is right, end the stay then, with '{state}' under `to`. If not, remove it.",
        )
    if (time := _time_of(records, LEFT)) is not None:
        records.warn_of_rows(
            (time >= start) & (time + near < np.minimum(stop, roles["high"])),
            f"a stay runs on after {records.column(COMPARED + LEFT)}, which is not used",
            "If the life left then, end the stay on that date. If not, remove it.",
        )


def compare_with_visits(records: Records, graph: Graph, end: Array) -> None:
    """Warn of each death, or other exit, that is dated by the `end` but that no visit shows."""
    for k, state in enumerate(graph.states):
        if graph.absorbing[k] and (time := _time_of(records, state)) is not None:
            records.warn_of_rows(
                (time <= end) & ~_any_of_life(records, records.roles["state"] == k),
                f"{records.column(COMPARED + state)} is not used, and no visit shows '{state}'",
                f"Add a row for it, on that date, and give '{state}' as `exact`.",
            )


def compare_with_outcome(records: Records, has_left: Array, exits: int) -> None:
    """Warn unless, in a row for each life, the column of outcomes tells who has a date of exit.

    Its codes need not be known: lives with the same one should all have left, or none. `exits` is
    the number of states that end a history.
    """
    if (outcome := records.roles.pop(OUTCOME, None)) is None:
        return
    share = (np.bincount(outcome, has_left) / np.bincount(outcome).clip(1))[outcome]
    is_odd = (share > 0) & (share < 1) & (has_left == (share <= 0.5))
    if exits == 1 and outcome.max() == 1 and has_left.all():
        is_odd = outcome == np.bincount(outcome).argmin()
    records.warn_of_rows(
        is_odd,
        f"{records.column(OUTCOME)} disagrees with the dates of the events, and is not used",
        "Give each life that left its date, and no other. Or remove the column.",
    )


def _time_of(records: Records, event: str) -> Array | None:
    """Return the date of an event in the units of the rows' times, if there is such a column."""
    roles = records.roles
    if (days := roles.get(COMPARED + event)) is None or records.dated:
        return days
    issue, years = roles[COMPARED + ISSUE], np.full(len(days), np.nan)
    known = ~np.isnan(days + issue)
    years[known] = years_between(issue[known], days[known])
    return None if ORIGIN in roles else years


def _any_of_life(records: Records, mask: Array) -> Array:
    """Return, for each row, whether a mask holds any row of its life."""
    return np.asarray(first_of_life(records.roles["id"], 1.0 - mask) == 0)
