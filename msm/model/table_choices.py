"""List the tables among which a policy's fields pick, for keys that have `match`."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any, NamedTuple

from msm.errors import ModelError, MsmError, Place
from msm.formula.link import constant_value
from msm.schema.sources import Source, TableKeys
from msm.schema.validate import validate

MAX_CHOICES = 5000
_ORIGINS = {"soa", "file", "rows"}
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_NUMBER = re.compile(r"-?\d*\.?\d+(%| (day|week|month|year)s?)?")


class Choice(NamedTuple):
    """One table, with the values of the fields that pick it, as they were written."""

    values: tuple[str, ...]
    keys: TableKeys


def code_of(value: Any) -> str:
    """Return one spelling for values that match each other.

    >>> code_of(" F "), code_of(1.0), code_of("01"), code_of("6 months")
    ('f', '1', '1', '0.5')
    """
    text = " ".join(str(value).casefold().split())
    if _NUMBER.fullmatch(text):
        with suppress(MsmError):
            return f"{constant_value(text) if text[-1] > '9' or '%' in text else float(text):.12g}"
    return _TRUTH.get(text, text)


def choices_of(keys: TableKeys) -> dict[tuple[str, ...], Choice]:
    """Return the tables of `keys` by the codes of their fields. Each is read when first used."""
    if keys._choices is None:
        found: dict[tuple[str, ...], Choice] = {}
        try:
            for choice in _listed(keys) if keys.choose else _in_long_file(keys):
                other = found.setdefault(tuple(map(code_of, choice.values)), choice)
                if other is not choice:
                    both = " and ".join(f"'{', '.join(each.values)}'" for each in (other, choice))
                    raise ModelError(f"{both} match the same policies", fix="Keep one spelling.")
        except MsmError as error:
            raise error.located(keys._place) from None
        keys._choices = found
    return keys._choices


def alternatives(source: Source) -> list[Source]:
    """Return every table that a source may stand for: itself, unless it has `match`."""
    if isinstance(source, TableKeys) and source.match:
        return [choice.keys for choice in choices_of(source).values()]
    return [source]


def alternatives_read(source: Source) -> list[Source]:
    """Return those of a source's `alternatives` that have been read, and read no others."""
    if isinstance(source, TableKeys) and source.match and source._choices is None:
        return []
    return [each for each in alternatives(source) if each._data is not None]


def _laid_over(keys: TableKeys, entry: dict[str, Any], place: Place) -> TableKeys:
    dropped = {"match", "choose", *(_ORIGINS if _ORIGINS & entry.keys() else ())}
    merged = {key: x for key, x in keys.given().items() if key not in dropped} | entry
    if keys.where and isinstance(entry.get("where"), dict):
        merged["where"] = keys.where | entry["where"]
    if merged.keys() & {"match", "choose"}:
        raise ModelError("an entry of `choose` cannot have a `match` of its own", place)
    table = validate(TableKeys, merged, place)
    table.record_place(place)
    return table


def _listed(keys: TableKeys) -> list[Choice]:
    choices, names = [], keys.match or ()
    for text, entry in (keys.choose or {}).items():
        place, values = keys._place.at("choose", text), tuple(x.strip() for x in text.split(","))
        if len(values) != len(names) or not all(values):
            cause = f"'{text}' must give one value for each of {', '.join(names)}"
            raise ModelError(cause, place, "Put commas between the values.")
        choices.append(Choice(values, _laid_over(keys, entry, place)))
    return choices


def _in_long_file(keys: TableKeys) -> list[Choice]:
    from msm.tables.read import split_long_file  # slow to import, and most models need no reader

    groups = split_long_file(keys, keys._place)
    if len(groups) > MAX_CHOICES:
        raise ModelError(f"`match` finds more tables than the limit of {MAX_CHOICES:,}")
    choices = []
    for where, page in groups:
        table = _laid_over(keys, {"where": where}, keys._place)
        table._page = page
        choices.append(Choice(tuple(where.values()), table))
    return choices
