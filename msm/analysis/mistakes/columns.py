"""Warns of columns that do nothing, or that do something other than what was likely meant."""

from __future__ import annotations

import re
from collections.abc import Collection, Container, Mapping, Sequence
from typing import Any

from msm.analysis.portfolio.clocks import GIVE_DATE, SPANS, date_role
from msm.analysis.portfolio.columns import CLOSING_STATE, normalize
from msm.analysis.portfolio.rows import RowReader
from msm.analysis.valuation.contract import Contract
from msm.errors import Place, nearest, warn
from msm.model.mistakes.hidden_basis import hidden_basis
from msm.model.mistakes.unused import used_names
from msm.model.model import Basis, Model

_MONTHS = r"_?(?<![a-z])(?:in_)?(?:months?|mths?|m)(?![a-z])"
_OTHER_NAMES = {  # what administration systems call each column
    "t": r"t|dur|(policy_)?duration|(years?_|time_|duration_)?(in_?force|if|elapsed)|elapsed.*",
    "id": r"(policy|pol|contract|point|life|claim(ant)?|member|insured|person|patient|pt|subject"
    r"|employee|client|customer|case)_?(id|no|nr|num|number|ref)|life|patient|subject|person",
    "state": r"(policy_)?status",
    "sex": "gender",
    "entry_age": r"issue_age|age_at_(issue|entry)|(attained|current)_age|age_now",
}
_REMAINING = r"remaining|outstanding|unexpired"


def warn_of_columns(
    reader: RowReader,
    contract: Contract,
    basis: Basis,
    headers: Sequence[str],
    fixed: Mapping[str, Any],
    mapped: Collection[str],
    has_time: bool,
) -> None:
    """Warn of `headers` that are unused, and of columns that override a formula or the basis.

    `fixed` are the fields that all policies share, and `mapped` are those mapped on purpose.
    `has_time` is whether the policies are given a time since issue.
    """
    sources, model, place = reader.sources, contract.model, reader.place
    scopes = contract.pricing_system.scope, contract.system.scope
    used = used_names(scopes[0]) | used_names(scopes[1])
    idle = {name for name in reader.fields if name not in used and name != model.solve}
    fields = {name: sources[name].headers for name in reader.fields}
    warn_of_overrides(model, basis, fields, {*mapped, *idle}, place)
    if reader.gives("duration") and "duration" not in mapped and not has_time:
        _warn_of_duration(sources["duration"].headers[0], contract.system.reads_duration, place)
    read = {header for name in sources.keys() - idle for header in sources[name].headers}
    defaulted = [name for name in model.policy if name in used - {*sources, *fixed}]
    defaulted += [name for name in scopes[0].undefined() if name in used - {*sources, "age"}]
    optional = [
        "term",
        "count",
        "state",
        "id",
        *["t"] * (not has_time),
        *filter(None, [model.solve]),
    ]
    absent = [*defaulted, *(name for name in optional if name not in {*sources, *fixed})]
    if unused := [header for header in headers if header not in read]:
        time = sources["t"] if reader.gives("t") else None
        elapsed = normalize(time.headers[0]) if time and not time.formula else "(years in force)"
        hints = [_hint(header, absent, elapsed if has_time else None) for header in unused]
        hints += [f"No column gives: {', '.join(defaulted)}."] * bool(defaulted)
        listed = ", ".join(f"'{header}'" for header in unused)
        cause = f"the model does not use the column{'s' * (len(unused) > 1)} {listed}"
        warn(cause, place, " ".join(filter(None, hints)))


def warn_of_overrides(
    model: Model,
    basis: Basis,
    fields: Mapping[str, Sequence[str]],
    meant: Container[str],
    place: Place,
) -> None:
    """Warn of columns that hide a value of the basis, or a definition that is not `meant`.

    `fields` has the headers of the columns that give each field.
    """
    for finding in hidden_basis(model, basis, dict.fromkeys(fields)):
        warn(finding.cause, finding.place or place, finding.fix)
    for name, headers in fields.items():
        if name in model.define and name not in meant:
            cause = f"the column '{headers[0]}' overrides '{name}', which the model defines"
            fix = f'If that is meant, map "{name}={headers[0]}". If not, rename the column.'
            warn(cause, place, fix)


def _warn_of_duration(header: str, is_read: bool, place: Place) -> None:
    """Warn of a column `duration` in a book with no `t`, where it likely means years in force."""
    use = "is read as the time in the current state" if is_read else "is not used"
    warn(
        f"the column '{header}' {use}, and with no column 't' each policy is valued at issue",
        place,
        f'If it is the years in force, map "t={header}"; if the months, '
        f'"t={normalize(header)} / 12"; if the term in years, "term={header}".',
    )


def _hint(header: str, absent: Sequence[str], elapsed: str | None) -> str:
    """Propose the mapping for an unused column that resembles one of the `absent` fields.

    `elapsed` stands for the years in force in a mapping, and is None for new business.
    """
    name = normalize(header)
    for span, (start, _) in SPANS.items():
        if date_role(header) == start:
            return f"To read '{header}' as a date: {GIVE_DATE}" * (span in absent)
    if "date" in name and looks_like_onset(header):
        return f"If the current state began on '{header}', map \"state_date={header}\"."
    stem = re.sub(_MONTHS, "", name).strip("_")
    if name == CLOSING_STATE or not (field := likely_field(stem, absent)):
        return ""
    is_time = field in ("t", "term") or field.startswith("entry_")
    years = f"{name} / 12" if stem != name and is_time else name
    question = f"Is '{header}' the field '{field}'?"
    if field == "term" and re.search(_REMAINING, name) and elapsed:
        return f'{question} If it is the term still to run, map "term={elapsed} + {years}".'
    if field == "entry_age" and elapsed and not re.search("entry|issue|start", name):
        return (
            f'{question} If it is the age at issue, map "entry_age={years}"; '
            f'if the age now, "entry_age={years} - {elapsed}".'
        )
    if not is_time and re.search("month|week|quarter|000|thousand|pct|percent", name):
        return f"{question} If so, map it with a formula that gives the model's units."
    return f'{question} If so, map "{field}={header if years == name else years}".'


def likely_field(header: str, fields: Sequence[str]) -> str | None:
    """Return the field that a normalized header most likely stands for, if any."""
    for name, pattern in _OTHER_NAMES.items():
        if name in fields and re.fullmatch(pattern, header):
            return name
    words = set(header.split("_"))
    long = [name for name in fields if name not in ("t", "id")]
    within = [name for name in long if name == f"entry_{header}" or {*name.split("_")} <= words]
    return within[0] if within else nearest(header, long, 0.7)


def looks_like_onset(header: str) -> bool:
    """Return whether a header, such as "Date of disability", may date the start of a claim."""
    name = normalize(header)
    began = "disab|claim|sick|incap|illness|diagnos|incurr|loss"
    is_dated = re.search(r"date|(^|_)(dt|on|since|from|start)($|_)", name)
    is_other = re.search(r"(^|_)end|clos|ceas|termin|recover|notif|report|paid|pay", name)
    return bool(("onset" in name or (is_dated and re.search(began, name))) and not is_other)


def looks_like_id(header: str) -> bool:
    """Return whether a header, such as "Policy No", is a usual name for the id."""
    return bool(re.fullmatch(_OTHER_NAMES["id"], normalize(header)))
