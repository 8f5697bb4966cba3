"""Turn a row for each move at risk, or a row for each life, into a row for each stay."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.event_dates import compare_with_outcome
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.reading import ENTRY, LEFT, STATUS
from msm.analysis.fitting.records import Records
from msm.analysis.portfolio.clocks import ISSUE, STATE
from msm.errors import ModelError, warn
from msm.numerics.groups import group_numbers

_NOT_A_STATUS = "a status is 1 if the move was made, and 0 if not"


def to_stays(records: Records, graph: Graph) -> None:
    """Give each row one stay: its `from`, `to`, `start`, and a `stop` that is NaN if it is open."""
    roles = records.roles
    if any(role.startswith((ENTRY, STATUS)) for role in roles):
        _from_row_for_each_life(records, graph)
        return
    roles.setdefault("from", np.full(len(records), graph.moves.any(axis=1).argmax()))
    if "status" in roles and _status_tells_the_moves(records):
        roles.setdefault("to", np.full(len(records), graph.moves.any(axis=0).argmax()))
        _from_row_for_each_move(records)
    elif records.blank_targets:
        cause = "the column 'to' is blank in every row, so every stay is read as censored"
        fix = 'Map the moves, as in "to=COLUMN"; if there were none, write "censored".'
        warn(cause, records.place, fix)


def _status_tells_the_moves(records: Records) -> bool:
    """Return whether `status` says which moves were made. If it only seems to, warn."""
    roles, column = records.roles, records.column("status")
    status = roles["status"]
    if "to" not in roles or "status" in records.mapped:
        records.flag(~np.isin(status, (0, 1)), f"column {column}: {_NOT_A_STATUS}")
        return True
    censored = (roles["to"] == CENSORED) | (roles["to"] == roles["from"])
    censored, moved = censored & records.is_good(), ~censored & records.is_good()
    if (status[moved] == 0).any() and not (status[censored] == 1).any():
        records.flag(np.isnan(status) & moved, f"column {column}: {_NOT_A_STATUS}")
        records.warn_of_rows(
            (status == 0) & moved & censored.any(),
            f"`to` has a move, but {column} is 0, so the stay is read as censored",
            'If that is meant, map "status=COLUMN". If not, rename the column.',
        )
        return True
    if (status[moved] == 0).any() or not (censored.any() or (status[moved] == 1).all()):
        fix = 'If it says which were made, map it to 1 or 0, as in "status=COLUMN == 2".'
        warn(f"the column {column} is not used: each `to` is a move made", records.place, fix)
    return False


def _from_row_for_each_move(records: Records) -> None:
    """Merge the rows of a stay, which has one for each move at risk, as in R's mstate."""
    roles, count = records.roles, len(records)
    at_risk, made = roles["to"], roles["status"] == 1
    records.flag(made & (at_risk == CENSORED), "its status is 1, but it has no state under 'to'")
    times = [np.nan_to_num(roles[role], nan=np.inf) for role in ("start", "stop")]

    def stays_and_moves(*lives: Array) -> tuple[Array, Array]:
        stay = group_numbers([*lives, roles["from"], *times], count)
        return stay, group_numbers([stay, at_risk], count)

    likely = [x for x in records.ids.values() if np.ptp([y.max() for y in stays_and_moves(x)])]
    lives = [roles["id"]] if "id" in roles else likely
    stay, move = stays_and_moves(*lives)
    roles["to"] = np.where(made, at_risk, CENSORED)
    if not lives:
        several = np.bincount(stay[np.unique(move, return_index=True)[1]])[stay] > 1
        if any(several[roles["from"] == state].all() for state in np.unique(roles["from"])):
            cause = "each stay has a row for each move at risk, but there is no column 'id'"
            raise ModelError(cause, records.place, 'Map it, as in "id=COLUMN".')
        return
    # A move that is listed again is of another stay.
    order = np.lexsort((~made, move))
    again = np.empty(count, int)
    again[order] = np.arange(count) - move[order].searchsorted(move[order])
    stay = group_numbers([stay, again], count)
    order = np.lexsort((~made, stay))
    kept = order[np.unique(stay[order], return_index=True)[1]]
    head = kept[stay]
    is_other = np.asarray(head != np.arange(count))
    records.flag(
        made & is_other, lambda k: f"{records.name(head[k])} ends this stay by another move"
    )
    for name, values in (records.fields | records.labels).items():
        differs = (values != values[head]) & (values == values)
        for row in np.flatnonzero(differs).tolist():
            cause = f"{records.column(name)} differs from that of {records.name(head[row])}"
            records.add_fault(row, f"{cause}, which is the same stay")
    records.take(np.sort(kept))


def _from_row_for_each_life(records: Records, graph: Graph) -> None:
    """Make a stay from each event to the next. An event before `start` gives the state then."""
    roles, count = records.roles, len(records)
    if "start" not in roles and records.dated and ISSUE not in roles:
        cause = "there is no column 'start' or 'issue_date', to say when each life was first seen"
        raise ModelError(cause, records.place, 'Map it, as in "start=COLUMN".')
    if "start" not in roles:
        roles["start"] = roles[ISSUE].copy() if records.dated else np.zeros(count)
    headers = [header for role, header in records.headers.items() if role.startswith(ENTRY)]
    records.headers.setdefault("stop", next(iter(headers), ()))
    start, (entries, stop) = roles["start"], _entries(records, graph)
    # Moves on one day go from the states that lead to most others to those that lead to fewest.
    rank = np.lexsort((np.arange(len(entries)) == 0, -graph.reaches.sum(axis=1)))
    order = rank[np.argsort(entries[rank], axis=0, kind="stable")]
    times = np.take_along_axis(entries, order, axis=0)
    last = np.fmax.reduce(times, axis=0)
    records.flag(last > stop, f"an event is dated after {records.column('stop')}")
    has_left = (graph.absorbing[order] & ~np.isnan(times)).any(axis=0)
    compare_with_outcome(records, has_left, graph.absorbing.sum())
    for role in [role for role in roles if role.startswith(LEFT)]:
        left = roles.pop(role)  # what happens after it is not observed
        times, stop = np.where(times > left, np.nan, times), np.fmin(stop, left)
    begin = np.vstack([np.full(count, -np.inf), times])
    end = np.vstack([times, np.full(count, np.nan)])
    source = np.vstack([roles.get("from", np.zeros(count, int)), order])
    target = np.where(np.isnan(end), CENSORED, np.vstack([order, order[:1]]))
    is_stay = ~np.isnan(begin) & ~(end < start) & ~(graph.absorbing[source] & np.isnan(end))
    records.flag(~is_stay.any(axis=0), "the life has left the study before its start")
    again = (source == target) & (end > start)
    records.flag(
        again.any(axis=0),
        lambda k: f"it enters '{graph.states[source[again[:, k], k][0]]}', but is in it already",
    )
    life, k = np.nonzero(is_stay.T)
    if "id" not in roles:
        roles["id"] = np.arange(count)
    records.take(life)
    began, at_start = begin[k, life], start[life]
    roles["from"], roles["to"] = source[k, life], target[k, life]
    roles["start"] = np.maximum(began, at_start)
    roles["stop"] = np.where(np.isnan(end[k, life]), stop[life], end[k, life])
    # What the row says of the time in a state is of the state that the life starts in.
    for role in {"duration", STATE} & roles.keys():
        roles[role] = np.where(k == 0, roles[role], np.nan)
    role, since = (STATE, began) if records.dated else ("duration", at_start - began)
    roles[role] = np.where((k > 0) & (began < at_start), since, roles.get(role, np.nan))


def _entries(records: Records, graph: Graph) -> tuple[Array, Array]:
    """Return when each state was entered (states, lives), and when each life was last seen."""
    roles, never = records.roles, np.full(len(records), np.nan)
    entries, last_seen, absent = [], never, []
    for k, state in enumerate(graph.states):
        time = roles.pop(ENTRY + state, None)
        if (status := roles.pop(STATUS + state, None)) is not None:
            column = records.column(STATUS + state)
            if time is None and ("stop" not in roles or not graph.absorbing[k]):
                cause = f"the column {column} says whether '{state}' was entered, but not when"
                raise ModelError(cause, records.place, f'Map the time, as in "{state}=COLUMN".')
            time = roles["stop"] if time is None else time
            records.flag(np.isnan(status), f"column {column}: {_NOT_A_STATUS}")
            records.flag((status == 1) & np.isnan(time), "the move has no date")
            records.warn_of_rows(
                (status == 0)
                & (time < roles.get("stop", never))
                & graph.absorbing[k]
                & records.dated,
                f"{records.column(ENTRY + state)} is before {records.column('stop')}, but {column} "
                "is 0, so the life is read as staying",
                f"If it entered '{state}' then, correct {column}.",
            )
            last_seen = np.fmax(last_seen, time)
            time = np.where(status == 1, time, np.nan)
        absent += [state] * bool(time is None and graph.moves[:, k].any())
        entries.append(never if time is None else time)
    for state in absent:
        cause = f"no column gives the entry to '{state}', so no life is taken to enter it"
        warn(cause, records.place, f'Map its date, as in "{state}=COLUMN".')
    return np.array(entries), roles.get("stop", last_seen)
