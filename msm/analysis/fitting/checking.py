"""Read experience of any kind, and warn of columns that are likely misread."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msm.analysis.fitting.clocks import Window, spread_dates, warn_of_idle_date
from msm.analysis.fitting.data import Experience, Grouped, Stays, Visits
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.grouped import read_grouped
from msm.analysis.fitting.layout import ROLES, find_layout, same_event
from msm.analysis.fitting.reading import ENTRY, ExperienceFile, Layout
from msm.analysis.fitting.records import Records
from msm.analysis.fitting.stays import read_stays
from msm.analysis.fitting.visits import read_visits
from msm.analysis.mistakes.columns import (
    likely_field,
    looks_like_onset,
    warn_of_overrides,
)
from msm.analysis.portfolio.clocks import BIRTH, ISSUE, STATE, VALUATION, date_role
from msm.analysis.portfolio.columns import normalize
from msm.engine.generate import generate
from msm.errors import ModelError, warn
from msm.model.lookup import matched_fields
from msm.model.mistakes.codes import CodeChecker
from msm.model.model import Basis, Model, on_basis

_ENTRY_VALUES = {"age": "entry_age", "year": "entry_year"}
_CLOCKS = ("age", "duration", "t")
_WEIGHT = r"((case|sampl(e|ing)|freq|amount|exposure|survey|policy)_?)?(weight(s|ing)?|wt|wgt)|w"
_COUNT = r"n|freq(uency)?|counts?|((n|no|num|number)_(of_)?)?(lives|policies)|(policy|life)_count"
_STATUS = r"cens(or(ed|ing)?)?|delta|observed|died|occurred|event"
_BINARY_STATUS = r"|d|events|status|outcome|fail(ed|ure)?"
_AROUND_STATUS = r"^(is|has|was)_|_?(flag|ind|indicator|status|code|yn)$"


def read_experience(
    model: Model,
    data: Any,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str | None] | None = None,
    *,
    basis: Basis = None,
    by: Sequence[str] = (),
    exact: Sequence[str] = (),
    whole_lives: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    study_start: Any = None,
    study_end: Any = None,
    valuation_date: Any = None,
    inclusive_ends: bool | None = None,
    date_order: str | None = None,
    skip_bad_rows: bool = False,
) -> Stays | Visits | Grouped:
    """Read and check a file or a frame of experience, whose columns tell its kind.

    A row must give the names in `by`, and the fields that the intensities of its state read; or
    with `whole_lives`, those of every state. `exact` are the states whose entry visits date.
    Bad rows are an error, or with `skip_bad_rows` are left out with a warning.
    """
    graph = Graph(generate(on_basis(model, basis)))
    always = {_ENTRY_VALUES.get(name, name) for name in by}
    always |= graph.names - {"duration"} if whole_lives else set()
    needed = graph.names | always | ({"duration"} if graph.reads_duration.any() else set())
    file = ExperienceFile(
        graph.system, data, [*ROLES, ISSUE], columns or {}, sheet, decimal, date_order
    )
    window = Window(study_start, study_end, valuation_date, date_order)
    has_window = any(x is not None for x in (study_start, study_end, valuation_date))
    maps_date = any(VALUATION in str(text) for text in file.columns.values())
    layout = find_layout(file, graph, needed | ({"entry_year"} if has_window else set()))
    computed = [*_CLOCKS, "entry_age", "entry_year", "year", "policy_year"]
    keep = [x for x in by if x not in (_CLOCKS if layout.kind == "grouped" else computed)]
    records = file.read(layout, states, {*needed, *file.columns}, keep, valuation_date)
    records.skip_bad_rows = skip_bad_rows
    spread_dates(records)
    fields = {name: records.headers[name] for name in records.fields}
    warn_of_overrides(model, basis, fields, records.mapped, records.place)
    result: Stays | Visits | Grouped
    if layout.kind == "stays":
        result = read_stays(records, graph, window, inclusive_ends, always)
    elif layout.kind == "visits":
        result = read_visits(records, graph, window, exact)
    elif study_start is None and study_end is None:
        result = read_grouped(records, graph)
    else:
        cause = "grouped counts have no dates, so they cannot be cut to a start or an end"
        raise ModelError(cause, file.place, "Leave out the rows that are not wanted.")
    read = np.diff(result.id, append=-1) == 0 if isinstance(result, Visits) else slice(None)
    used = {name: values[read] for name, values in result.fields.items()}
    CodeChecker([graph.system.scope], file.place).check(used)
    _warn_of_defaults(graph, result, records)
    for header in records.unread:
        if fix := _likely_use(header, file, layout, records, "duration" in needed):
            warn(f"the column '{header}' is not used", file.place, fix)
    if not maps_date:
        warn_of_idle_date(records, window)
    return result


def _warn_of_defaults(graph: Graph, experience: Experience, records: Records) -> None:
    """Warn of each policy field that an intensity reads, but that the data does not give."""
    model = graph.system.model
    read = {name for edge in graph.system.transitions for name in edge.intensity.variables}
    given = {*experience.fields, *(model.fit or ())}
    given |= {"entry_age"} if isinstance(experience, Grouped) else set()
    for name in sorted({*read, *matched_fields(model)} & model.policy.keys() - given):
        value = model.policy[name]
        cause = f"there is no column '{name}', so every life has the model's {name}, {value}"
        fix = f'Map it, as in "{name}=COLUMN" or "{name}={value}".'
        for header in records.unread:
            if likely_field(normalize(header), [name]):
                fix += f" Is it '{header}'?"
            elif name == "entry_age" and date_role(header) == BIRTH:
                fix += f" To use '{header}', give the times as dates, or a column '{ISSUE}'."
        if name == "entry_age" and not records.dated:
            fix += ' If the times are ages, map "entry_age=0".'
        warn(cause, experience.place, fix)


def _likely_use(
    header: str,
    file: ExperienceFile,
    layout: Layout,
    records: Records,
    reads_duration: bool,
) -> str:
    """Return how to use a column that gives nothing, if it looks meant, or else ""."""
    name, roles = normalize(header), records.roles
    if name in file.system.scope.settable_names():
        return ""
    if re.fullmatch(_WEIGHT, name) and "weight" not in roles:
        return f'If it weights the rows, map "weight={header}".'
    if layout.kind != "grouped" and re.fullmatch(_COUNT, name) and "count" not in roles:
        return f'Each row counts as one life. If it stands for several, map "count={header}".'
    if layout.kind != "stays":
        return ""
    if any(role.startswith(ENTRY) for role in layout.roles):
        if records.dated and not date_role(header) and file.holds_dates(header):
            return f'If it dates an event, map "STATE={header}"; if the last day, "stop={header}".'
        return ""
    stem = re.sub(_AROUND_STATUS, "", name)
    is_status = re.fullmatch(_STATUS, stem) or any(same_event(stem, x) for x in file.system.states)
    may_be_status = is_status or (re.fullmatch(_BINARY_STATUS, stem) and file.holds_status(header))
    if may_be_status and "status" not in roles and (roles["to"] >= 0).all():
        return (
            f'Each `to` is read as a move made. If 1 means that it was, map "status={header}"; '
            f'if 0 does, "status=1 - {name}".'
        )
    if not reads_duration or roles.keys() & {STATE, "duration"}:
        return ""
    is_onset = looks_like_onset(header) or date_role(header) == STATE
    if not is_onset and "start" in layout.dates and not date_role(header):
        start = layout.dates["start"]
        is_onset = bool(file.holds_dates(header)) and file.precedes(header, start)
    target = f'"{STATE}={header}"' if records.dated else "`duration` to the years since then"
    return f"If the first stay began on that date, map {target}." * is_onset
