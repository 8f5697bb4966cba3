"""Tables of a model's assumptions as they were written, with the file and line of each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import PurePath
from typing import Any

from msm.errors import NOWHERE, Place
from msm.formula.callables import label
from msm.model.layer import CAPTIONS, SECTIONS, SETTINGS, Entry, sources_in
from msm.model.model import Basis, Model, on_basis, place_of
from msm.model.table_choices import alternatives
from msm.rates.laws import Law
from msm.render.report.inputs import Inputs
from msm.results.sheet import FormattedNumber, Sheet
from msm.schema.arrows import arrow
from msm.schema.sources import Source
from msm.schema.values import Keys
from msm.tables.source import data_of

_TITLES = {
    "policy": "Policy",
    "fields": "Allowed values",
    "terms": "Terms and interest",
    "states": "States",
    "transitions": "Transitions",
    "events": "Events",
    "define": "Definitions",
    "tables": "Tables",
    "funds": "Funds",
    "accumulators": "Accumulators",
    "values": "Values on a fixed basis",
    "cashflows": "Cash flows",
    "stress": "Stresses",
}
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,2})?)(%?)")
_SET_FOR_REPORT = Place("set for this report")

Row = tuple[str, Any, Place]


def assumptions(inputs: Inputs, fields: Mapping[str, Any], basis: Basis) -> Iterator[Sheet]:
    """Yield the assumptions on `basis`, then how each other basis differs from the model's.

    `fields` are the policy fields set for this report. They come first, with what they override.
    """
    model = inputs.model
    entries = _entries(on_basis(model, basis))
    overridden = {name: _overridden_entry(entries, name) for name in fields}
    if fields:
        rows = [
            _row(entry or Entry("policy", name, ""), inputs) for name, entry in overridden.items()
        ]
        new = {"name": list(fields), "value": [_cell(value) for value in fields.values()]}
        old = {"in place of": [row[1] for row in rows]}
        places = _places([row[2] for row in rows], inputs, "")
        yield Sheet.of("set", "Set for this report", new, old, places)
    for name, entry in overridden.items():
        section, key = (entry.section, entry.key) if entry else ("policy", name)
        entries[section, key] = Entry(section, key, fields[name], _SET_FOR_REPORT)
    if ("policy", "term") in entries:  # which overrides the model's
        entries.pop(("term", None), None)
    for section, title in _TITLES.items():
        kinds = SETTINGS if section == "terms" else (section,)
        if rows := [_row(entry, inputs) for entry in entries.values() if entry.section in kinds]:
            yield _sheet(title.lower(), title, rows, inputs)
    if basis is not None:
        base_entries, basis_entries = _entries(model), _entries(on_basis(model, basis))
        changed = [
            entry for entry in _changes(basis_entries, base_entries) if entry.key not in fields
        ]
        if rows := [_row(entry, inputs, True) for entry in changed]:
            title = "The model's own basis, on which any unknown is solved"
            yield _sheet("own_basis", title, rows, inputs)
    for name, layer in model.bases.items():
        layer_entries = {
            (entry.section, entry.key): entry for entry in layer if entry.section not in CAPTIONS
        }
        rows = [
            _row(entry, inputs, True) for entry in layer_entries.values() if entry.key not in fields
        ]
        if name != basis and rows:
            title = f"The basis '{name}', where it differs from the model's own"
            yield _sheet(f"basis {name}", title, rows, inputs)


def _entries(model: Model) -> dict[tuple[str, Any], Entry]:
    """Return the model's entries by (section, key), without its name, description and bases."""
    values = {(name, None): getattr(model, name) for name in SETTINGS if name not in CAPTIONS}
    for section in SECTIONS:
        if section != "bases":
            values |= {(section, key): value for key, value in getattr(model, section).items()}
    given = {slot: value for slot, value in values.items() if value is not None}
    return {slot: Entry(*slot, value, place_of(model, *slot)) for slot, value in given.items()}


def _overridden_entry(entries: Mapping[tuple[str, Any], Entry], name: str) -> Entry | None:
    slots = [("policy", name), ("define", name), *[("term", None)] * (name == "term")]
    return next((entries[slot] for slot in slots if slot in entries), None)


def _changes(old: Mapping[Any, Entry], new: Mapping[Any, Entry]) -> list[Entry]:
    """Return the entries that `new` adds or changes, and those it removes with the value None."""
    changed = [entry for slot, entry in new.items() if old.get(slot) != entry]
    return changed + [replace(old[slot], value=None) for slot in old if slot not in new]


def _row(entry: Entry, inputs: Inputs, with_section: bool = False) -> Row:
    """Return an entry's name, its value as written and its place."""
    name = arrow(*entry.key) if entry.section == "transitions" else entry.key or entry.section
    value = _cell(entry.value)
    if entry.value is None:
        value = name if entry.section == "states" else "none"
    for _, source in sources_in(entry.value):
        found = [note for each in alternatives(source) for note in _source_notes(each, inputs)]
        if getattr(source, "match", None):  # its keys already say which rows each policy takes
            found = [note for note in found if not note.startswith("Only the rows where")]
        if notes := list(dict.fromkeys(found)):
            value = f"{value} ({'. '.join(text.rstrip('.') for text in notes)})"
    section = f"{entry.section}: " * (with_section and entry.key is not None)
    return section + name, value, entry.place


def _source_notes(source: Source, inputs: Inputs) -> list[str]:
    """Return notes on which file and table a source led to, and what its reader assumed."""
    data = data_of(source)
    path = inputs.name(data.file) if source.file else None
    name = getattr(data, "name", "rows")
    named = name not in ("rows", PurePath(path or "").stem)
    return [
        *[f"read from {path}"] * (path != source.file),
        *[name] * named,
        *getattr(data, "notes", ()),
    ]


def _sheet(name: str, title: str, rows: list[Row], inputs: Inputs) -> Sheet:
    columns = {"name": [row[0] for row in rows], "as written": [row[1] for row in rows]}
    return Sheet.of(name, title, columns, _places([row[2] for row in rows], inputs, "Python"))


def _places(places: Iterable[Place], inputs: Inputs, default_file: str) -> dict[str, list[Any]]:
    """Return the "file" and "line" columns for these places."""
    relative = [
        p if p is _SET_FOR_REPORT else inputs.relative_place(p if p.line else NOWHERE)
        for p in places
    ]
    return {"file": [p.file or default_file for p in relative], "line": [p.line for p in relative]}


def _cell(value: Any) -> str | FormattedNumber:
    """Return a value as written. If it is a number, a workbook stores it as one."""
    if number := _NUMBER.fullmatch(text := as_written(value)):
        return FormattedNumber(float(number[1]) / (100 if number[2] else 1), text)
    return text


def as_written(value: Any, nested: bool = False) -> str:
    """Format a value as in a model file. A `nested` mapping is put in braces."""
    if isinstance(value, Keys):
        given = value.given()
        if isinstance(given.get("rows"), str):
            given["rows"] = "; ".join(given["rows"].splitlines())
        value = given[value.shorthand] if list(given) == [value.shorthand] else given
    if isinstance(value, Mapping):
        text = ", ".join(f"{key}: {as_written(item, True)}" for key, item in value.items())
        return f"{{{text}}}" if nested else text
    if isinstance(value, list | tuple):
        text = ", ".join(as_written(item, len(value) > 1 or nested) for item in value)
        return f"[{text}]" if len(value) > 1 else text
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return f"{float(value):.15g}"
    if callable(value) and not isinstance(value, Law):
        return f"the Python function {label(value)}"
    return str(value)
