"""Layers. A layer is the list of entries that one file, or one basis, sets in a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from msm.errors import NOWHERE, ModelError, Place
from msm.schema.arrows import Edge, arrow, parse_arrow
from msm.schema.keys import LayerKeys, Rate
from msm.schema.sources import Source
from msm.schema.validate import validate

CAPTIONS = ("name", "description", "diagram")  # the settings that no calculation reads
SETTINGS = (*CAPTIONS, "term", "interest", "solve", "fit", "keep_duration", "lives", "dead")
SECTIONS = (
    "states",
    "transitions",
    "events",
    "define",
    "tables",
    "policy",
    "fields",
    "funds",
    "accumulators",
    "values",
    "cashflows",
    "stress",
    "bases",
)
MAX_TRANSITIONS = 250_000  # `a, b -> c, d` multiplies, so a short file can name very many


@dataclass(frozen=True)
class Entry:
    """One setting, or one named item of a section, with the place where it was written.

    A setting's `key` is None. A transition's key is its edge, and a basis's value is a layer.
    A value of None removes the entry, except that a state's value is its optional label.
    """

    section: str
    key: Any
    value: Any
    place: Place = NOWHERE


Layer = tuple[Entry, ...]  # applied in order, so layers stack by concatenation


def make_layer(data: LayerKeys | Mapping[str, Any], place: Place = NOWHERE) -> Layer:
    """Validate the keys of a model file, written at `place`, and return their layer."""
    keys = data if isinstance(data, LayerKeys) else validate(LayerKeys, data, place)
    entries = [
        Entry(setting, None, getattr(keys, setting), place.at(setting))
        for setting in SETTINGS
        if setting in keys.model_fields_set
    ]
    for section in SECTIONS:
        if section == "transitions":
            entries += _transitions(keys.transitions, place.at(section))
        elif section in LayerKeys.model_fields:
            entries += [
                Entry(section, name, value, place.at(section, name))
                for name, value in getattr(keys, section).items()
            ]
    for entry in entries:
        for path, source in sources_in(entry.value):
            source.record_place(entry.place.at(*path))
    return tuple(entries)


def sources_in(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Source]]:
    """Yield (path of keys, source) for each table or yield curve in an entry's value."""
    if isinstance(value, Source):
        yield path, value
    elif isinstance(value, Rate | dict):
        for key, item in dict(value).items():
            yield from sources_in(item, (*path, key))


def _transitions(rates: Mapping[str, Any], place: Place) -> Iterator[Entry]:
    """Yield an entry for each edge, expanding arrows such as `a, b -> c`."""
    seen: dict[Edge, Place] = {}
    for text, rate in rates.items():
        where = place.at(text)
        try:
            sources, targets = parse_arrow(text)
        except ModelError as error:
            raise error.located(where) from None
        if sources is None or targets is None:
            raise ModelError(
                "`any` stands for edges that already exist, so it cannot give them a rate",
                where,
                "List the states, as in `healthy, sick -> dead`.",
            )
        if len(seen) + len(sources) * len(targets) > MAX_TRANSITIONS:
            cause = f"there are more transitions than the limit of {MAX_TRANSITIONS:,}"
            raise ModelError(cause, where)
        for edge in ((source, target) for source in sources for target in targets):
            if edge in seen:
                first = f", first on line {seen[edge].line}" if seen[edge].line else ""
                raise ModelError(
                    f"the transition {arrow(*edge)} is given twice{first}",
                    where,
                    "Keep one, or add the two intensities in one formula.",
                )
            seen[edge] = where
            yield Entry("transitions", edge, rate, where)
