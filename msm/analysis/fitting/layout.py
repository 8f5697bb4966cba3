"""Tell the kind of experience from a file's headers, and find the column for each role."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Mapping
from itertools import takewhile

from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.reading import (
    COMPARED,
    DATES,
    ENTRY,
    LEFT,
    OUTCOME,
    STATUS,
    ExperienceFile,
    Layout,
)
from msm.analysis.mistakes.columns import looks_like_id, looks_like_onset
from msm.analysis.portfolio.clocks import BIRTH, ISSUE, STATE, date_role, holds_date
from msm.analysis.portfolio.columns import find_header, normalize, require_header
from msm.errors import ModelError

CLOCKS_IN_BANDS = ("age", "t", "duration")
_WIDTHS = [f"{clock}_{part}" for clock in CLOCKS_IN_BANDS for part in ("width", "to")]
_KINDS = {  # the columns that tell each kind, and those that it may have too
    "stays": (("from", "to", "start", "stop"), ("id", "duration", "status")),
    "visits": (("id", "t", "state"), ()),
    "grouped": (("age", "exposure", "events"), ("from", "to", "t", "duration", *_WIDTHS)),
}
_WEIGHTS = ("weight", "count")
ROLES = (*(role for kind in _KINDS.values() for part in kind for role in part), *_WEIGHTS)
_OTHER_NAMES = {  # each is tried in turn, on a header with only its letters kept
    "start": (
        r"tstart|(start|from|begin)(date|dt|time)|(date|time)(from|start)|(exposure|period)start",
        r"entry(date|dt|time)?|date(of)?entry",
        r"age(in|start|atstart)|startage",
        r"entryage|age(at)?entry",
    ),
    "stop": (
        r"tstop|end|exit|(stop|to|end|exit|censor(ing)?)(date|dt|time)|(date|time)(to|end|(of)?exit)"
        r"|(exposure|period)end|lastseen",
        r"age(out|(at)?(stop|end|exit))|(stop|end|exit)age",
    ),
    "from": (r"fromstate|statefrom",),
    "to": (r"tostate|stateto",),
    "status": (r"event",),
    "t": (r"visit(date|time)|dateofvisit", r"date", r"age(at)?visit", r"age"),
    "events": (r"deaths",),
    "age": (r"age(band|group|from)",),
    "duration": (r"duration(band|group|from)",),
}
_DATE_WORDS = r"(?:date|dt|time|age)(?:_of|_at)?_(.+)|(.+?)_?(?:date|dt|time)|(.+)_(?:on|at|age)"
_STATUS_WORDS = r"(.+)_(?:s|stat|status|event|flag|ind|indicator)"
_AGES = r"(?:(?:attained|issue|start|exit)_?)?age|age_?(?:at_?)?(?:issue|entry|start|exit|death)"
_OUTCOMES = r"status|event|outcome|(?:exit|end|termination)_?(?:state|status|reason|cause|type)"
_DEATH = {"dead", "death", "died", "deceased", "dod"}
_LAPSE = ("lapse", "surrender", "withdraw", "withdrawn", "cancel")
_HEALTHY = ("healthy", "well", "active", "able", "working")
_FOLLOW_UP = r"t|(fu|surv(ival)?|follow_?up|obs(erved)?|event)?_?time(_?years)?|years|follow_?up"
_OTHER_TIMES = r"time|start|begin|trunc|delay|^t_?\d|^entry(?!_age|_year)"
_ENDINGS = r"|e|d|ed|s|ing|ness|ment|ement|al|y|ion|ation|lation|led|ility|lement"


def find_layout(file: ExperienceFile, graph: Graph, needed: Container[str]) -> Layout:
    """Return how to read a file. `needed` are the fields and clocks that the analysis reads."""
    try:
        layout = _kind_of(file, graph, needed)
        settable = graph.system.scope.settable_names()
        # Beside visits or counts, a column "weight" or "count" is as likely to describe the lives.
        weights = [x for x in _WEIGHTS if layout.kind == "stays" or x in file.columns]
        layout.roles += [role for role in weights if role not in settable]
        layout.roles = [x for x in layout.roles if x != "status" or x not in settable]
        if layout.kind == "grouped":
            layout.bands = CLOCKS_IN_BANDS
        else:
            layout.roles += [x for x in ("entry_age", "entry_year") if x not in graph.fields]
            _find_dates(file, layout, needed, graph.clocks.births)
            ages = [h for h in _free(file, layout) if re.fullmatch(_AGES, normalize(h))]
            layout.ages = [h for h in ages if "entry_age" in needed and h not in settable]
        if layout.times and not any(x.startswith((ENTRY, STATUS)) for x in layout.roles):
            _find_dates_to_compare(file, graph, layout)
        if layout.kind == "stays" and not file.gives("id"):
            ids = _possible_ids(file, layout)
            layout.ids = [h for h in ids if h not in settable and h not in needed]
    except ModelError as error:
        raise error.located(file.place) from None
    return layout


def _find_dates_to_compare(file: ExperienceFile, graph: Graph, layout: Layout) -> None:
    """Add the unused columns that date the entry to a state, such as `date_of_death`."""
    entered = [graph.states[k] for k in graph.moves.nonzero()[1]]
    found = {}
    for header in filter(None, [*_free(file, layout), layout.dates.get("onset")]):
        state = _state_named(_event_in(header)[0], graph)
        if (state in entered or _dates_a_lapse(header)) and file.holds_dates(header):
            found[COMPARED + (state or LEFT)] = header
    if found and not layout.dates.keys() & layout.times:
        issues = [h for h in file.book.headers if date_role(h) == ISSUE]
        found = {**found, COMPARED + ISSUE: issues[0]} if issues else {}
    layout.dates |= found


def _add_follow_up(file: ExperienceFile, layout: Layout) -> None:
    """Take a life's only time, as in `id, time, status`, for the end of a stay from 0."""
    free = {h: normalize(h) for h in _free(file, layout) if not date_role(h)}
    times = [h for h, name in free.items() if re.fullmatch(_FOLLOW_UP, name)]
    if len(times) != 1 or file.holds_dates(times[0]) or _header(file, layout, "start"):
        return
    stop = _header(file, layout, "stop") or times[0]
    others = (free[h] for h in free if h != times[0])
    if times[0] in stop and not any(re.search(_OTHER_TIMES, name) for name in others):
        layout.columns.update(start="0", stop=stop)


def _possible_ids(file: ExperienceFile, layout: Layout) -> list[str]:
    """Return the unused headers that may name a life, although they may as well name a branch."""
    pattern = r".*id|.+_(no|nr|num|number|ref|reference|key)|name"
    return [
        h
        for h in _free(file, layout)
        if looks_like_id(h) or re.fullmatch(pattern, normalize(h)) or h == file.book.headers[0]
    ]


def _kind_of(file: ExperienceFile, graph: Graph, needed: Container[str]) -> Layout:
    """Return the first layout whose columns the file has: by name, or else by a usual name."""
    layouts = [
        Layout(kind, [*needs, *others], dict(file.columns))
        for kind, (needs, others) in _KINDS.items()
    ]
    layouts.sort(key=lambda each: len(_missing(file, each)) / len(_KINDS[each.kind][0]))
    for layout in layouts:
        _add_other_names(file, layout)
        by_time = _header(file, layout, "duration") or _header(file, layout, "t")
        if _missing(file, layout) == ["age"] and by_time and "entry_age" not in needed:
            layout.columns["age"] = "0"
        if not _missing(file, layout):
            layout.times = {"stays": ("start", "stop"), "visits": ("t",)}.get(layout.kind, ())
            return layout
    stays = next(layout for layout in layouts if layout.kind == "stays")
    missing = _missing(file, stays)
    if "to" in missing and (wide := _row_for_each_life(file, graph, stays)):
        return wide
    if shorter := _with_implied_columns(file, graph, stays):
        return shorter
    nearest = min(layouts, key=lambda x: len(_missing(file, x)) / len(_KINDS[x.kind][0]))
    role = _missing(file, nearest)[0]
    needs = "; ".join(f"{', '.join(roles)} for {kind} data" for kind, (roles, _) in _KINDS.items())
    fix = (
        f'Map it, as in "{role}=COLUMN". The columns needed are {needs}. With one row for each '
        f'life, map each state to the column of its date, as in "{graph.states[-1]}=COLUMN". '
        f"Those found are {', '.join(file.book.headers[:20])}."
    )
    raise ModelError(f"there is no column '{role}'", fix=fix)


def _with_implied_columns(file: ExperienceFile, graph: Graph, stays: Layout) -> Layout | None:
    """Return the layout of stays if the model or another column stands for each that is missing."""
    layout = Layout("stays", list(stays.roles), dict(stays.columns), times=("start", "stop"))
    headers, life = file.book.headers, _header(file, layout, "id")
    lives = [life] if life else [h for h in _possible_ids(file, layout) if not date_role(h)]
    # Among several rows of a life, a status may be the state held, and the issue is not the start.
    is_single = not lives or not all(h in headers and file.repeats(h) for h in lives)
    outcomes = [h for h in headers if re.fullmatch(_OUTCOMES, normalize(h))]
    outcomes = [h for h in outcomes if h not in graph.fields and h not in file.columns.values()]
    if (
        "to" in _missing(file, layout)
        and "status" not in file.columns
        and (is_single or _header(file, layout, "from"))
        and len(outcomes) == 1
        and not file.holds_status(outcomes[0], or_blank=True)
    ):
        layout.columns["to"] = outcomes[0]
        layout.columns.pop("status", None)
        layout.roles.remove("status")
    if is_single:
        _add_follow_up(file, layout)
    issues = [h for h in _free(file, layout) if date_role(h) == ISSUE]
    issue = _header(file, layout, ISSUE) or (issues[0] if len(issues) == 1 else None)
    if "start" in _missing(file, layout) and is_single and issue and file.holds_dates(issue):
        layout.columns |= {"start": issue, ISSUE: issue}
    # A model that has one state to leave needs no `from`; with a status, one to enter no `to`.
    implied = {"from": graph.moves.any(axis=1).sum() == 1}
    if "status" in layout.roles and _header(file, layout, "status"):
        implied["to"] = graph.moves.any(axis=0).sum() == 1
    return layout if all(map(implied.get, _missing(file, layout))) else None


def _missing(file: ExperienceFile, layout: Layout) -> list[str]:
    return [role for role in _KINDS[layout.kind][0] if not _header(file, layout, role)]


def _header(file: ExperienceFile, layout: Layout, role: str) -> str | None:
    """Return the header that gives a role, or the formula that it is mapped to."""
    if role not in layout.columns:
        return find_header(role, file.book.headers)
    text = str(layout.columns[role]).strip()
    same = [header for header in file.book.headers if header.casefold() == text.casefold()]
    return same[0] if same and text not in same else text


def _free(file: ExperienceFile, layout: Layout) -> list[str]:
    """Return the headers that give no role so far."""
    taken = {_header(file, layout, role) for role in (*layout.roles, *DATES)}
    return [h for h in file.book.headers if h not in {*taken, *layout.dates.values()}]


def _add_other_names(file: ExperienceFile, layout: Layout) -> None:
    """Map each absent role to the column with a usual name for it, if there is just one."""
    for role in (role for role in layout.roles if not _header(file, layout, role)):
        free = _free(file, layout)
        patterns = _OTHER_NAMES.get(role, ()) if (layout.kind, role) != ("grouped", "t") else ()
        found = [
            [h for h in free if re.fullmatch(pattern, normalize(h).replace("_", ""))]
            for pattern in patterns
        ]
        if (layout.kind, role) == ("visits", "id"):
            found = [list(filter(looks_like_id, free))]
        elif role == "t" and re.search("(?i)date|time|year|month|week|day", " ".join(free)):
            found = found[:-1]  # beside such a column, `age` may be rounded, or be that at entry
        if len(first := next(filter(None, found), [])) == 1:
            layout.columns[role] = first[0]
    # An age is taken for the start or the end of a stay only if the other is an age too.
    ends = [_header(file, layout, role) or "" for role in ("start", "stop")]
    if layout.kind == "stays" and is_age(ends[0]) != is_age(ends[1]):
        role = "start" if is_age(ends[0]) else "stop"
        if not file.gives(role):
            del layout.columns[role]


def is_age(header: str) -> bool:
    """Return whether a header names an age, as "Age at exit" and "age0" do."""
    return bool(re.search(r"(?<![a-z])age(?!n)|(entry|exit|start|stop|end)age", normalize(header)))


def _row_for_each_life(file: ExperienceFile, graph: Graph, stays: Layout) -> Layout | None:
    """Return the layout with a column for the entry to each state, if the file has any."""
    columns = {name: x for name, x in stays.columns.items() if name not in graph.states}
    layout = Layout("stays", ["id", "from", "start", "stop", "duration"], columns)
    if not file.gives("status"):
        columns.pop("status", None)
    mapped = {name: x for name, x in file.columns.items() if name in graph.states}
    for state in graph.states:
        found = dict(_columns_of_state(file, layout, state, graph, mapped))
        for role, header in found.items():
            layout.roles.append(role + state)
            columns[role + state] = header
    first = ENTRY + graph.states[0]
    is_recovery = graph.moves[:, 0].any() and ISSUE in map(date_role, file.book.headers)
    is_recovery |= same_event(_event_in(str(columns.get(first, "")))[0], "recover")
    if not _header(file, layout, "start") and first in columns and not is_recovery:
        layout.roles.remove(first)
        columns["start"] = columns.pop(first)
    if not any(role.startswith((ENTRY, STATUS)) for role in layout.roles):
        return None
    if not any(role.startswith(ENTRY) for role in layout.roles):
        _add_follow_up(file, layout)
    free = [h for h in _free(file, layout) if h not in graph.fields]
    outcomes = [h for h in free if re.fullmatch(_OUTCOMES, normalize(h))]
    others = {OUTCOME: outcomes[0]} if outcomes else {}
    ends = [graph.states[k] for k in graph.moves.nonzero()[1] if graph.absorbing[k]]
    if all({ENTRY + state, STATUS + state} & columns.keys() for state in ends):
        others |= {LEFT + h: h for h in free if _dates_a_lapse(h)}  # no state can be meant
    layout.roles += others
    columns |= others
    ages = [x for role, x in columns.items() if role.startswith(ENTRY) and is_age(x)]
    if ages and not _header(file, layout, "start"):
        if not (start := _header(file, layout, "entry_age")):
            cause = f"'{ages[0]}' is an age, but no column has the age when first seen"
            raise ModelError(cause, fix='Map it, as in "start=COLUMN".')
        columns["start"] = start
    layout.times = ["start", "stop", *(x for x in layout.roles if x.startswith((ENTRY, LEFT)))]
    return layout


def _columns_of_state(
    file: ExperienceFile,
    layout: Layout,
    state: str,
    graph: Graph,
    mapped: dict[str, str],
) -> Iterator[tuple[str, str]]:
    """Yield the columns that say when a state was entered, and whether it was."""
    found: dict[str, list[str]] = {ENTRY: [], STATUS: []}
    free = [h for h in _free(file, layout) if h not in mapped.values()]
    if state in mapped:
        free = [h for h in free if re.fullmatch(_STATUS_WORDS, normalize(h))]
        found[STATUS if file.holds_status(mapped[state]) else ENTRY].append(mapped[state])
    for header in free:
        event, is_status = _event_in(header)
        if event == normalize(mapped.get(state, state)) or _state_named(event, graph) == state:
            is_status = file.holds_status(header) if is_status is None else is_status
            found[STATUS if is_status else ENTRY].append(header)
    for role, headers in found.items():
        if len(headers) > 1:
            cause = f"both '{headers[0]}' and '{headers[1]}' could be the {role}'{state}'"
            raise ModelError(cause, fix=f'Map one, as in "{state}={headers[0]}".')
        yield from ((role, header) for header in headers)


def _event_in(header: str) -> tuple[str, bool | None]:
    """Return the event that a header names, and whether as a status or a time, if it says."""
    name = normalize(header)
    words = re.fullmatch(f"{_DATE_WORDS}|{_STATUS_WORDS}", name)
    return (next(filter(None, words.groups())), bool(words[4])) if words else (name, None)


def _state_named(event: str, graph: Graph) -> str | None:
    """Return the state that an event leads to: by its name, or else by a usual word for it."""
    names = {normalize(state): state for state in graph.states}
    found = [event] if event in names else [name for name in names if same_event(event, name)]
    if not found and _is_lapse(event):
        found = list(filter(_is_lapse, names))
    if not found and same_event(event, "recover"):
        entered = [normalize(graph.states[k]) for k in graph.moves.nonzero()[1]]
        found = [name for name in _HEALTHY if name in entered]
    return names[found[0]] if len(found) == 1 else None


def _dates_a_lapse(header: str) -> bool:
    event, is_status = _event_in(header)
    return is_status is False and _is_lapse(event)


def _is_lapse(word: str) -> bool:
    return any(same_event(word, each) for each in _LAPSE)


def same_event(word: str, state: str) -> bool:
    """Return whether two words differ only in their endings, as disability and disabled do."""
    stem = list(takewhile(lambda pair: pair[0] == pair[1], zip(word, state, strict=False)))
    endings = (re.fullmatch(_ENDINGS, each[len(stem) :]) for each in (word, state))
    return {word, state} <= _DEATH or word == state or (len(stem) >= 3 and all(endings))


def _find_dates(
    file: ExperienceFile, layout: Layout, needed: Container[str], births: Mapping[str, str]
) -> None:
    """Find which times are dates, and the dates of birth, issue and entry to the state.

    `births` has the role of each life's date of birth, by the name of its age at entry.
    """
    headers = file.book.headers
    given = {role: text for role in layout.times if (text := _header(file, layout, role))}
    kinds = {role: text in headers and file.holds_dates(text) for role, text in given.items()}
    if dated := any(kinds.values()):
        for role in (role for role in kinds if kinds[role] is False):
            cause = f"'{given[role]}' holds numbers, but other times are dates"
            raise ModelError(cause, fix="Give all as dates, or all in years.")
        layout.dates |= given
    births = {**births, "entry_age": BIRTH}  # "Member DOB" may be one life's, so those are first
    wanted = {role: x in needed and (dated or not file.gives(x)) for x, role in births.items()}
    wanted[ISSUE] = dated or "entry_year" in needed or any(wanted.values())
    wanted[STATE] = dated and layout.kind == "stays"
    for role in wanted:
        found = [h for h in headers if holds_date(h, role) and h not in layout.dates.values()]
        found = [header for header in found if normalize(header) == role] or found
        if role in layout.columns:
            layout.dates[role] = require_header(str(layout.columns[role]), headers)
        elif wanted[role] and len(found) > 1:
            cause = f"both '{found[0]}' and '{found[1]}' could be the column '{role}'"
            raise ModelError(cause, fix=f'Map one, as in "{role}={found[0]}".')
        elif wanted[role] and found and (dated or file.holds_dates(found[0])):
            layout.dates[role] = found[0]
    for role in births.values() if not dated and ISSUE not in layout.dates else ():
        layout.dates.pop(role, None)
    for role in (role for role in wanted if role in layout.columns and not dated):
        if role == STATE or ISSUE not in layout.dates:
            fix = "Give the times as dates too, or map each to a formula with years_between."
            raise ModelError(f"'{role}' is a date, but the times are numbers", fix=fix)
    # An onset before the first row would move the time at which a column of ages is taken to hold.
    moves_origin = ISSUE not in layout.dates and file.gives("entry_age")
    has_duration = STATE in layout.dates or "duration" in layout.columns
    if wanted[STATE] and "duration" in needed and not has_duration and not moves_origin:
        onsets = [h for h in _free(file, layout) if looks_like_onset(h) and file.holds_dates(h)]
        if len(onsets) == 1 and "claim" not in onsets[0].casefold():
            layout.dates["onset"] = onsets[0]
