"""Check stays, cut them to the window of the study, and find when each began."""

from __future__ import annotations

import datetime
from collections.abc import Container

import numpy as np

from msm._typing import Array
from msm.analysis.fitting import clocks
from msm.analysis.fitting.data import CENSORED, Stays
from msm.analysis.fitting.event_dates import compare_with_stays
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.histories import gaps, is_joined, put_in_order
from msm.analysis.fitting.records import Records
from msm.analysis.fitting.reshape import to_stays
from msm.analysis.portfolio.clocks import BIRTH, ISSUE, STATE
from msm.errors import ModelError, warn
from msm.io.dates import day_number, years_between

_DURATIONS_AGREE = 0.09  # years: a month, to which they may be rounded
_A_DAY = 1 / 373, 1 / 335  # the least and the most that it is in years, by any count
_LIFETIME = 120  # years
_MANY = 10  # lives first seen on the first day, which are unlikely all to have begun a stay on it


def read_stays(
    records: Records,
    graph: Graph,
    window: clocks.Window,
    inclusive_ends: bool | None,
    always: Container[str],
) -> Stays:
    """Return the stays within the window. `always` are the names that every row must give."""
    _drop_length_of_stay(records)
    to_stays(records, graph)
    roles = records.roles
    roles["to"] = np.where(roles["to"] == roles["from"], CENSORED, roles["to"])
    roles["low"], roles["high"], roles["to extract"] = window.bounds(records, between_days=True)
    _open_ends(records, graph)
    records.flag(roles["stop"] < roles["start"], "the stay ends before it starts")
    graph.flag_moves(records)
    put_in_order(records, graph)
    if not len(records):
        records.drop_bad_rows()
    _use_onset(records, graph)
    clocks.find_origin(records, graph, ("start", "stop"))
    if records.headers.get("start") == () and not records.dated and "stop" not in records.mapped:
        records.warn_of_rows(
            np.isfinite(roles["stop"]) & (roles["stop"] > _LIFETIME),
            f"{records.column('stop')} is read as years, but is longer than a life",
            'If it is in days, map "stop=COLUMN / 365.25"; if in months, "stop=COLUMN / 12".',
        )
    if STATE in roles:
        cause = f"its {records.column(STATE)} is after the start of the row"
        records.flag(roles[STATE] > roles["start"], cause)
    compare_with_stays(records, graph)
    written = roles["stop"]
    _add_last_days(records, inclusive_ends)
    roles["on stop date"] = records.dated & (roles["stop"] == written)
    inside = _is_inside(records)
    records.require_fields(lambda x: inside & (graph.reads(x)[roles["from"]] | (x in always)))
    records.drop_bad_rows()
    roles["entered"] = _entered(records, graph, "duration" in always)
    records.take(np.flatnonzero(_is_inside(records)))
    if not len(records):
        cause = "no stay lies within the study, and has a weight above 0"
        raise ModelError(cause, records.place, "Check its start and its end.")
    start, stop = np.maximum(roles["start"], roles["low"]), np.minimum(roles["stop"], roles["high"])
    clocks.set_entry_values(records, graph, stop)
    clocks.warn_of_other_ages(
        records, graph, np.where(np.isinf(roles["stop"]), stop, roles["stop"])
    )
    return Stays(
        states=graph.states,
        period=clocks.period_of(records, start, stop),
        id=roles["id"],
        source=roles["from"],
        target=np.where(_ends_in_time(records), roles["to"], CENSORED),
        start=clocks.time_since_issue(records, start),
        stop=clocks.time_since_issue(records, stop),
        entered=roles["entered"],
        issue=roles[clocks.ORIGIN] if records.dated else None,
        from_dates=frozenset(records.from_dates if records.dated else ()),
        birth=roles.get(BIRTH),
        on_stop_date=roles["on stop date"],
        age_at_0=None if records.dated else roles.get(clocks.ORIGIN),
        **records.attributes(),
    )


def _ends_in_time(records: Records) -> Array:
    """Return a mask of the stays that end before the study does, or by the valuation date."""
    roles = records.roles
    next_day = roles["on stop date"] & ~roles["to extract"]
    return np.where(next_day, roles["stop"] < roles["high"], roles["stop"] <= roles["high"])


def _is_inside(records: Records) -> Array:
    """Return a mask of the stays that count.

    A dated move is in the window if its day is. Any other at an edge ends the time before.
    """
    roles = records.roles
    reached = (roles["start"] < roles["high"]) | _ends_in_time(records)
    counts = roles.get("weight", 1) * roles.get("count", 1) > 0
    first_day = roles["on stop date"] & (roles["stop"] == roles["low"]) & (roles["to"] != CENSORED)
    return np.asarray(reached & ((roles["stop"] > roles["low"]) | first_day) & counts)


def _open_ends(records: Records, graph: Graph) -> None:
    """Give each stay that has no end an infinite one, which the end of the study must cut."""
    roles, column = records.roles, records.column("stop")
    is_open, has_no_end = np.isnan(roles["stop"]), np.isinf(roles["high"])
    records.flag(is_open & (roles["to"] != CENSORED), f"column {column}: the move has no date")
    fix = "`valuation_date` (--valuation-date)" if records.dated else "`study_end` (--study-end)"
    over = is_open & has_no_end & graph.absorbing[roles["from"]]
    records.flag(is_open & has_no_end & ~over, f"the stay has no end. If it is open, give {fix}")
    roles["stop"] = np.where(over, roles["start"], np.where(is_open, np.inf, roles["stop"]))
    if records.dated:
        known = np.fmax.reduce(np.where(roles["to"] == CENSORED, roles["start"], roles["stop"]))
        records.warn_of_rows(
            has_no_end & (roles["stop"] > max(known + 3653, day_number(datetime.date.today()))),
            f"{column} is in the future, years after the last start or move",
            f"If it stands for a stay that is open, give {fix}.",
        )


def _drop_length_of_stay(records: Records) -> None:
    """Leave out a column `duration` that holds the length of each row, in any usual unit."""
    roles = records.roles
    if not roles.keys() >= {"duration", "start", "stop"} or "duration" in records.mapped:
        return
    rows = np.isfinite(roles["stop"] + roles["start"] + roles["duration"])
    start, given = roles["start"][rows], roles["duration"][rows]
    years = (roles["stop"][rows] - start) / (365.25 if records.dated else 1)
    units = (1, 0.01), (12, 1), (365.25 / 7, 1), (365.25, 1.5)
    is_length = any(np.allclose(given, years * n, rtol=0.005, atol=error) for n, error in units)
    if is_length and given.any() and not np.allclose(given, start):
        del roles["duration"]
        cause = f"the column {records.column('duration')} is not used: it is the length of each row"
        fix = 'If it is the time in the state at the start of the row, map "duration=COLUMN".'
        warn(cause, records.place, fix)


def _add_last_days(records: Records, inclusive: bool | None) -> None:
    """If rows end on their last day, move each end, and the data's, to the close of that day."""
    roles = records.roles
    gap, stop = gaps(records, roles["id"], np.arange(len(records))), roles["stop"]
    if inclusive is False:
        return
    if not records.dated:
        if inclusive:
            cause = "`inclusive_ends` is for dates, but the times are numbers"
            raise ModelError(cause, records.place, "Add the last day in the mapping of `stop`.")
        roles["stop"] = stop + np.where((gap > _A_DAY[0]) & (gap < _A_DAY[1]), gap, 0)
        return
    if inclusive is None:
        inclusive = _ends_seem_inclusive(records, gap)
    roles["stop"] = stop + ((gap == 1) | ((gap > 1) & inclusive))
    roles["high"] = roles["high"] + (inclusive & roles["to extract"])


def _ends_seem_inclusive(records: Records, gap: Array) -> bool:
    """Return whether most rows that run on do so the next day; or if none, fill whole months."""
    start, stop, censored = records.roles["start"], records.roles["stop"], records.roles["to"] < 0
    for rows in (censored, stop > start):
        if len(joins := gap[rows & (gap >= 0) & (gap <= 1)]):
            return bool(joins.mean() > 0.5)
    rows = censored & np.isfinite(stop)
    months = 12 * years_between(start[rows], stop[rows] + 1)
    return bool(2 * (np.abs(months - np.rint(months)) < 1e-9).sum() > rows.sum())


def _follows(records: Records) -> Array:
    """Return a mask of the rows that start where the row before ends."""
    gap = gaps(records, records.roles["id"], np.arange(len(records)))
    return np.roll(is_joined(records, gap), 1)


def _use_onset(records: Records, graph: Graph) -> None:
    """Take a date such as that of disability as the start of a stay that was under way."""
    roles = records.roles
    if "onset" in roles:
        # Where the first state can be left for a spell in another, the onset is of that spell.
        spell = (roles["from"] > 0) | (roles["from"] == 0).all()
        first = ~_follows(records) & spell & graph.reads_duration[roles["from"]]
        records.warn_of_rows(
            first & (roles["onset"] > roles["start"]) & (roles["onset"] < roles["stop"]),
            f"{records.column('onset')} is after the start of a stay, so is not read as its onset",
            "If the stay began then, start the row on that date.",
        )
        applies = ~_follows(records) & spell & (roles["onset"] <= roles["start"])
        roles[STATE] = np.where(applies, roles["onset"], np.nan)


def _entered(records: Records, graph: Graph, is_grouped_by: bool) -> Array:
    """Return when the duration of each stay was 0: as given, or as the life's rows show."""
    roles, follows = records.roles, _follows(records)
    source, start = roles["from"], clocks.time_since_issue(records, roles["start"])
    given = start - roles.get("duration", np.nan)
    name = "duration" if "duration" in roles else STATE
    if STATE in roles and records.dated:
        by_date = years_between(roles[clocks.ORIGIN], roles[STATE])
        records.warn_of_rows(
            np.abs(given - by_date) > _DURATIONS_AGREE,
            f"{records.column('duration')} disagrees with {records.column(STATE)}, and is used",
            "It is the years in the state at the start of the row. Remove the wrong one.",
        )
        given = np.where(np.isnan(given), by_date, given)
    if records.headers.get(name) == ():  # one number for all rows is for those that follow none
        given[follows] = np.nan
    unknown = np.isnan(given)
    from_issue = (source == 0) & graph.system.held_from_issue(0)
    carries = follows & np.roll((roles["to"] < 0) | graph.keeps_duration[source, roles["to"]], 1)
    entered = np.where(unknown, np.where(from_issue, 0, start), given)
    entered = entered[np.maximum.accumulate(np.where(carries & unknown, 0, np.arange(len(start))))]
    matters = (graph.reads_duration[source] | is_grouped_by) & ~graph.absorbing[source]
    matters &= _is_inside(records)
    shown = np.where(carries, np.roll(entered, 1), start)
    records.warn_of_rows(
        matters & follows & (np.abs(entered - shown) > _DURATIONS_AGREE),
        f"{records.column(name)} disagrees with the life's row before, and is used",
        "It is of the state that the row is in. Leave it blank after a life's first row.",
    )
    assumed = matters & unknown & ~follows
    on_first_day = assumed & (start == 0) & (roles["start"] == roles["start"].min())
    many = on_first_day.sum() >= max(_MANY, assumed.sum() / _MANY)
    many &= records.dated and ISSUE not in roles
    records.warn_of_rows(
        (assumed & ~from_issue & (start > 0)) | (on_first_day & many),
        "a stay follows no move in the data, so its duration is taken as 0 at its start",
        'Give a column `duration` or `state_date`, or map "duration=0".',
    )
    return np.asarray(entered)
