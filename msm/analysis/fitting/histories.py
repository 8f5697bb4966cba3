"""Put the stays of each life in order, and check that each follows from the one before."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.records import Records
from msm.analysis.mistakes.columns import looks_like_id
from msm.analysis.portfolio.clocks import BIRTH, ISSUE
from msm.errors import warn

SAME_TIME = 1e-9


def put_in_order(records: Records, graph: Graph) -> None:
    """Keep the good rows, in order of life and time, and mark those that do not follow on."""
    if "id" not in records.roles:
        records.roles["id"] = _find_lives(records, graph)
    rows = _in_order(records, records.roles["id"])
    for row, cause in _conflicts(records, graph, records.roles["id"], rows).items():
        records.add_fault(row, cause)
    records.take(rows)


def gaps(records: Records, life: Array, rows: Array) -> Array:
    """Return the time from each of `rows` to the next, which is infinite after a life's last."""
    start, stop = records.roles["start"][rows], records.roles["stop"][rows]
    gap = np.full(len(rows), np.inf)
    gap[:-1] = np.where(np.diff(life[rows]) == 0, start[1:] - stop[:-1], np.inf)
    return gap


def is_joined(records: Records, gap: Array) -> Array:
    """Return a mask of the gaps across which a life is still observed: none, or a night."""
    return gap < records.dated + SAME_TIME


def _find_lives(records: Records, graph: Graph) -> Array:
    """Return the lives by the column, if any, under which the rows make whole histories."""
    best, doubtful = np.arange(len(records)), []
    for header, life in sorted(records.ids.items(), key=lambda item: -item[1].max()):
        if life.max() >= best.max():
            continue
        rows = _in_order(records, life)
        runs_on = (np.abs(gaps(records, life, rows)) < records.dated + SAME_TIME).any()
        if conflicts := _conflicts(records, graph, life, rows):
            row = min(conflicts)
            doubtful += [(header, f"{records.name(row)}: {conflicts[row]}")] * looks_like_id(header)
        elif runs_on or looks_like_id(header):
            best = life
    for header, why in doubtful if best.max() == len(records) - 1 else ():
        cause = f"each row is read as a life, since the column '{header}' is not an id ({why})"
        warn(cause, records.place, f'If it is one, map "id={header}".')
    return best


def _in_order(records: Records, life: Array) -> Array:
    """Return the good rows in order of life and time, with the moves of one day in sequence."""
    start, stop, source, target = (records.roles[x] for x in ("start", "stop", "from", "to"))
    rows = np.lexsort((stop, start, life))
    rows = rows[records.is_good()[rows]]
    same_life = np.diff(life[rows]) == 0
    instant = (stop == start)[rows]
    tied = same_life & instant[1:] & instant[:-1] & (np.diff(start[rows]) == 0)
    ended = np.where(target == CENSORED, source, target)
    for first, last in np.flatnonzero(np.diff(tied, prepend=False, append=False)).reshape(-1, 2):
        part = rows[first : last + 1]
        if first and same_life[first - 1]:
            state = ended[rows[first - 1]]
        else:
            state = source[rows[last + 1] if same_life[last : last + 1].any() else part].min()
        rows[first : last + 1] = part[_path(source[part].tolist(), ended[part].tolist(), state)]
    return rows


def _path(sources: list[int], targets: list[int], state: int) -> list[int]:
    """Order moves so that each starts where the last ended, by Hierholzer's algorithm.

    If they form a circle, it starts at `state`. Any that do not fit come last.
    """
    start = next(iter(Counter(sources) - Counter(targets)), state)
    exits = defaultdict(list)
    for move in reversed(range(len(sources))):
        exits[sources[move]].append(move)
    path, trail = [], [(start, -1)]
    while trail:
        if left := exits[trail[-1][0]]:
            move = left.pop()
            trail.append((targets[move], move))
        else:
            path.append(trail.pop()[1])
    return path[-2::-1] + [move for left in exits.values() for move in left]


def _conflicts(records: Records, graph: Graph, life: Array, rows: Array) -> dict[int, str]:
    """Return the cause for each of `rows` that cannot follow the earlier ones of its life."""
    roles, names, causes = records.roles, graph.states, {}
    start, stop, source, target = (roles[x][rows] for x in ("start", "stop", "from", "to"))
    after = np.flatnonzero(np.diff(life[rows]) == 0) + 1
    # A long stay may cover several later ones, so compare with the last to end so far.
    reach = np.unique(stop, return_inverse=True)[1] + len(rows) * life[rows]
    is_last = reach >= np.maximum.accumulate(reach)
    last = np.maximum.accumulate(np.where(is_last, np.arange(len(rows)), 0))
    for k in after[start[after] < stop[last[after - 1]] - SAME_TIME]:
        other = last[k - 1]
        causes[k] = f"the stay overlaps that of {records.name(rows[other])}"
        if all(x[k] == x[other] for x in (start, stop, source)) and target[k] != target[other]:
            causes[k] += '. If each row is a move at risk, map "status=COLUMN"'
    was, now = np.where(target == CENSORED, source, target)[after - 1], source[after]
    joined = is_joined(records, gaps(records, life, rows)[after - 1])
    for j in np.flatnonzero(np.where(joined, was != now, ~graph.reaches[was, now])):
        cause = f"the stay is in '{names[now[j]]}', but {records.name(rows[after[j] - 1])} ends"
        causes.setdefault(after[j], f"{cause} in '{names[was[j]]}'")
    for role in (role for role in (ISSUE, BIRTH) if role in roles):
        for k in after[np.diff(roles[role][rows])[after - 1] != 0]:
            cause = f"its {records.column(role)} differs from that of {records.name(rows[k - 1])}"
            causes.setdefault(k, f"{cause}, which is the same life")
    return {int(rows[k]): cause for k, cause in causes.items()}
