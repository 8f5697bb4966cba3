"""The values of a model as items, each with a spelling, a meaning and a place."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from msm.errors import MsmError, Place
from msm.formula.canonical import meaning, number_meaning
from msm.formula.parse import as_formula
from msm.rates.data import cells_of
from msm.schema.keys import Rate
from msm.schema.sources import CurveKeys, TableKeys
from msm.schema.values import Keys, in_short
from msm.tables.source import data_of

_TABLE_USE = ("between", "scale", "before", "after", "improvement", "base_year")


@dataclass(frozen=True)
class Item:
    """Items that mean the same are the same. One with `parts` means what they do.

    `entry` is its section and key, if it is a whole entry of a layer.
    """

    label: str
    text: str
    meaning: Hashable
    place: Place
    parts: Mapping[Hashable, Item] = field(default_factory=dict)
    is_data: bool = False
    entry: tuple[str, Any] | None = None


def spelt(value: Any) -> str:
    """A value much as a file would write it."""
    if isinstance(value, Keys):
        value = in_short(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {spelt(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return spelt(value[0]) if len(value) == 1 else f"[{', '.join(map(spelt, value))}]"
    if callable(value):
        return f"Python callable '{getattr(value, '__name__', type(value).__name__)}'"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _meant(value: Any) -> Hashable:
    if isinstance(value, Keys):
        return frozenset((key, _meant(getattr(value, key))) for key in value.given())
    if isinstance(value, list | tuple):
        return tuple(sorted(map(_meant, value), key=repr))
    try:
        return meaning(as_formula(float(value) if isinstance(value, bool) else value))
    except MsmError:
        return str(value)


def plain(label: str, value: Any, place: Place) -> Item:
    return Item(label, spelt(value), _meant(value), place)


def keyed(label: str, keys: Keys, place: Place, names: Iterable[str] | None = None) -> Item:
    """An item with a part for each key that has a value."""
    values = {key: getattr(keys, key) for key in names or type(keys).model_fields}
    parts: dict[Hashable, Item] = {
        key: plain(key, x, place.at(key)) for key, x in values.items() if x is not None
    }
    return Item(label, spelt(keys), None, place, parts)


def _with(item: Item, parts: Mapping[str, Item]) -> Item:
    return replace(item, parts={**item.parts, **parts})  # type: ignore[dict-item]


def _data(label: str, text: str, values: Mapping[str, float], place: Place) -> Item:
    texts = {cell: number_meaning(value) for cell, value in values.items()}
    parts: dict[Hashable, Item] = {
        cell: Item(cell, x, x, place.at(cell.removeprefix("age "))) for cell, x in texts.items()
    }
    return Item(label, text, None, place, parts, is_data=True)


def table_item(label: str, keys: TableKeys, place: Place) -> Item:
    data, source = data_of(keys), place.at("rows" if keys.rows else "file" if keys.file else "soa")
    cells = cells_of(data.grid) | (cells_of(data.ultimate, "ultimate ") if data.ultimate else {})
    holds = plain("holds", data.holds, place.at("holds"))
    rates = _data("values", f"{len(cells):,} values", cells, source)
    return _with(keyed(label, keys, place, _TABLE_USE), {"holds": holds, "values": rates})


def interest_item(label: str, rate: Rate, place: Place) -> Item:
    form, value = rate.form, getattr(rate, rate.form)
    where, parts = place.at(form), {}
    if isinstance(value, CurveKeys):
        points = zip(data_of(value).terms, data_of(value).rates, strict=True)
        terms = {f"term {number_meaning(term)}": x for term, x in points}
        parts[form] = _data(form, spelt(value), terms, where)
    elif isinstance(value, dict):
        rates = {(f"term {_meant(term)}", term): x for term, x in value.items()}
        own = {key: plain(key, x, where.at(term)) for (key, term), x in rates.items()}
        parts[form] = _with(Item(form, spelt(value), None, where, is_data=True), own)
    for state, other in getattr(rate, "states", {}).items():
        parts[f"in {state}"] = interest_item(f"in {state}", other, place.at("states", state))
    return _with(keyed(label, rate, place, [form, "every"]), parts)
