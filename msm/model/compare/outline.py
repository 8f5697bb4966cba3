"""Describe a model as a tree of items that can be compared with those of another model."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from msm.errors import MsmError, Place
from msm.formula.canonical import canonical_number, canonical_text
from msm.formula.parse import as_formula
from msm.model.funds import fund_states
from msm.model.linking.duration import flows_reading_duration
from msm.model.linking.scope import Scope, is_life
from msm.model.lookup import (
    FlowName,
    edges_keeping_duration,
    event_states,
    flow_keys,
    named_edges,
    paid_from,
    paying_edges,
    paying_states,
    place_of,
    resets_of,
)
from msm.model.model import Model
from msm.model.quantities import interest_of, moves_of
from msm.model.table_choices import choices_of
from msm.rates.accumulation import FUND_FORMULAS
from msm.rates.data import named_cells
from msm.schema.arrows import arrow
from msm.schema.fields import FieldKeys, meaning_of
from msm.schema.keys import CashFlow, Rate
from msm.schema.sources import CurveKeys, TableKeys
from msm.schema.values import Keys, as_list, shortest_form
from msm.tables.source import data_of

_TABLE_USE = ("between", "scale", "before", "after", "improvement", "base_year")


@dataclass(frozen=True)
class Item:
    """One value of a model: its `text` for display, and a canonical `meaning` for comparison.

    An item with `parts` is compared part by part. `entry` is the section and key, if the item is a
    whole entry of a layer. `is_data` marks the cells of a table or curve.
    """

    label: str
    text: str
    meaning: Hashable
    place: Place
    parts: Mapping[Hashable, Item] = field(default_factory=dict)
    is_data: bool = False
    entry: tuple[str, Any] | None = None


def value_text(value: Any) -> str:
    """Return a value as text, much as a model file would write it."""
    if isinstance(value, Keys):
        value = shortest_form(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {value_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return value_text(value[0]) if len(value) == 1 else f"[{', '.join(map(value_text, value))}]"
    if callable(value):
        return f"Python callable '{getattr(value, '__name__', type(value).__name__)}'"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _value_meaning(value: Any) -> Hashable:
    """Return a canonical form of a value, which ignores its spelling and the order of a list."""
    if isinstance(value, Keys):
        return frozenset((key, _value_meaning(getattr(value, key))) for key in value.given())
    if isinstance(value, list | tuple):
        return tuple(sorted(map(_value_meaning, value), key=repr))
    try:
        return canonical_text(as_formula(float(value) if isinstance(value, bool) else value))
    except MsmError:
        return str(value)


def value_item(label: str, value: Any, place: Place) -> Item:
    """Return the item for a value that has no parts."""
    return Item(label, value_text(value), _value_meaning(value), place)


def keys_item(label: str, keys: Keys, place: Place, names: Iterable[str] | None = None) -> Item:
    """Return an item with a part for each key that has a value."""
    values = {key: getattr(keys, key) for key in names or type(keys).model_fields}
    parts: dict[Hashable, Item] = {
        key: value_item(key, x, place.at(key)) for key, x in values.items() if x is not None
    }
    return Item(label, value_text(keys), None, place, parts)


def _with_parts(item: Item, parts: Mapping[str, Item]) -> Item:
    return replace(item, parts={**item.parts, **parts})  # type: ignore[dict-item]


def _data_item(label: str, text: str, values: Mapping[str, float], place: Place) -> Item:
    """Return an item with a part for each cell of a table or curve."""
    texts = {cell: canonical_number(value) for cell, value in values.items()}
    parts: dict[Hashable, Item] = {
        cell: Item(cell, x, x, place.at(cell.removeprefix("age "))) for cell, x in texts.items()
    }
    return Item(label, text, None, place, parts, is_data=True)


def table_item(label: str, keys: TableKeys, place: Place) -> Item:
    """Return the item for a table: its values, and the keys that say how they are used."""
    if keys.match:
        names = sorted(keys.match)
        parts: dict[Hashable, Item] = {
            "match": Item("match", value_text(keys.match), tuple(names), place.at("match"))
        }
        for codes, (values, table) in choices_of(keys).items():
            slot = tuple(codes[keys.match.index(name)] for name in names)
            parts[slot] = table_item(", ".join(values), table, table._place)
        return Item(label, value_text(keys), None, place, parts)
    data, source = data_of(keys), place.at("rows" if keys.rows else "file" if keys.file else "soa")
    cells = named_cells(data.grid) | (
        named_cells(data.ultimate, "ultimate ") if data.ultimate else {}
    )
    holds = value_item("holds", data.holds, place.at("holds"))
    rates = _data_item("values", f"{len(cells):,} values", cells, source)
    return _with_parts(keys_item(label, keys, place, _TABLE_USE), {"holds": holds, "values": rates})


def field_item(label: str, keys: FieldKeys, place: Place) -> Item:
    """Return the item for what a policy field may hold, with a part for each allowed value."""
    parts = {
        f"value {meaning_of(value)}": Item(
            f"value {value}",
            value_text((value, *others)),
            frozenset(map(meaning_of, (value, *others))),
            place.at("values", value),
        )
        for value, others in (keys.values or {}).items()
    }
    return _with_parts(keys_item(label, keys, place, ["min", "max"]), parts)


def interest_item(label: str, rate: Rate, place: Place) -> Item:
    """Return the item for a rate of interest or yield curve, with any state-specific rates."""
    form, value = rate.form, getattr(rate, rate.form)
    where, parts = place.at(form), {}
    if isinstance(value, CurveKeys):
        points = zip(data_of(value).terms, data_of(value).rates, strict=True)
        terms = {f"term {canonical_number(term)}": x for term, x in points}
        parts[form] = _data_item(form, value_text(value), terms, where)
    elif isinstance(value, dict):
        rates = {(f"term {_value_meaning(term)}", term): x for term, x in value.items()}
        point_items = {key: value_item(key, x, where.at(term)) for (key, term), x in rates.items()}
        parts[form] = _with_parts(
            Item(form, value_text(value), None, where, is_data=True), point_items
        )
    if rate.origin == "valuation":
        parts["from"] = value_item("from", rate.origin, place.at("from"))
    for state, other in getattr(rate, "states", {}).items():
        parts[f"in {state}"] = interest_item(f"in {state}", other, place.at("states", state))
    return _with_parts(keys_item(label, rate, place, [form, "every"]), parts)


def outline(model: Model) -> dict[Hashable, Item]:
    """Return an item for each entry of the model, except its bases."""
    return _OutlineBuilder(model).items


class _OutlineBuilder:
    """Collects the `items` of one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.items: dict[Hashable, Item] = {}
        try:
            self.scope: Scope | None = Scope(model)
        except MsmError:  # a layer may use what only another one gives
            self.scope = None
        self.timed_flows = flows_reading_duration(model) if model.lives else set()
        self.add_graph()
        self.add_names()
        if (interest := interest_of(model)) is not None:
            self.add("interest", None, interest_item, interest)
        for section, make in (
            ("funds", self.fund_item),
            ("accumulators", self.accumulator_item),
            ("values", self.named_value_item),
            ("cashflows", self.cashflow_item),
        ):
            for name in getattr(model, section):
                self.add(section, name, make, name)
        if model.solve:
            self.add("solve", None, value_item, model.solve)
        for name, stress in model.stress.items():
            self.add("stress", name, self.stress_item, stress)

    def add(self, section: str, key: Any, make: Callable[..., Item], value: Any) -> None:
        """Add an entry's item, which is `make(label, value, place)`."""
        name = arrow(*key) if section == "transitions" else key
        label = section if key is None else f"{section}: {name}"
        item = make(label, value, place_of(self.model, section, key))
        # Formulas cannot tell a definition from a policy field, nor one `term` from the other.
        slot = "define" if section == "policy" else section, key
        self.items[("term", None) if slot == ("define", "term") else slot] = replace(
            item, entry=(section, key)
        )

    def add_graph(self) -> None:
        """Add the name and description, the lives, the states, the transitions and the events."""
        model = self.model
        for key, kind in (
            ("name", str),
            ("description", str),
            ("lives", tuple),
            ("dead", frozenset),
        ):
            if value := getattr(model, key):
                self.items[key, None] = Item(
                    key, value_text(value), kind(value), place_of(model, key)
                )
        for first in list(model.states)[:1]:
            self.items["first"] = Item(
                "first state", first, first, place_of(model, "states", first)
            )
        for state, label in model.states.items():
            self.add("states", state, lambda name, x, place: Item(name, x, x, place), label)
        for edge, moves in model.transitions.items():
            self.add("transitions", edge, value_item, moves_of(moves))
        for name in model.events:
            self.add("events", name, self.event_item, name)
        if model.keep_duration:
            self.add("keep_duration", None, value_item, as_list(model.keep_duration))
            self.resolve(self.items, ("keep_duration", None), edges_keeping_duration, model)

    def add_names(self) -> None:
        """Add the definitions, the tables, the term and the policy fields."""
        model = self.model
        for name, value in model.define.items():
            self.add("define", name, value_item, value)
        if model.fit:
            self.add("fit", None, value_item, list(model.fit))
        for name, keys in model.tables.items():
            self.add("tables", name, table_item, keys)
        if model.term is not None:
            self.add("term", None, self.term_item, model.term)
        for name, value in model.policy.items():
            is_text = self.scope and name in self.scope.texts
            make = self.term_item if name == "term" else self.text_item if is_text else value_item
            self.add("policy", name, make, value)
        for name, allowed in model.fields.items():
            self.add("fields", name, field_item, allowed)

    def term_item(self, label: str, value: Any, place: Place) -> Item:
        """Return the item for the policy term, with one spelling of `life`."""
        return value_item(label, "life" if is_life(value) else value, place)

    def text_item(self, label: str, value: Any, place: Place) -> Item:
        """Return the item for a text field, ignoring case and surrounding spaces."""
        return Item(label, value_text(value), repr(str(value).strip().casefold()), place)

    def resolve(self, items: Any, key: Hashable, find: Callable[..., Any], *args: Any) -> None:
        """Make `items[key]` mean the set of states or edges that it names, if there is a graph."""
        if key in items and self.model.states:
            items[key] = replace(items[key], meaning=frozenset(find(*args)))

    def event_item(self, label: str, name: str, place: Place) -> Item:
        """Return the item for an event."""
        item = keys_item(label, self.model.events[name], place)
        parts = dict(item.parts)
        self.resolve(parts, "state", event_states, self.model, name)
        return replace(item, parts=parts)

    def cashflow_item(self, label: str, name: FlowName, place: Place) -> Item:
        """Return the item for a cash flow, with its default timing and start made explicit."""
        model, keys = self.model, flow_keys(self.model, name)[0]
        item = keys_item(label, keys, place, CashFlow.model_fields)
        parts = dict(item.parts)
        if keys.state and (keys.every or keys.at):
            timing = "arrears" if keys.in_arrears else "advance"
            parts["timing"] = value_item("timing", timing, place.at("timing"))
        parts.setdefault("start", value_item("start", 0, place))
        self.resolve(parts, "state", paying_states, model, name)
        for key in ("transition", "after"):
            self.resolve(parts, key, paying_edges, model, name, key)
        if model.states and name in self.timed_flows:
            # A condition and a list of the same states may count duration from different moves.
            paying = set(paid_from(model, name))
            kept = sorted(arrow(*e) for e in edges_keeping_duration(model, name) if e[1] in paying)
            where = place.at("state" if keys.state else "transition")
            if kept:
                parts["clock"] = Item("duration runs across", value_text(kept), tuple(kept), where)
        return replace(item, parts=parts)

    def accumulator_item(self, label: str, name: str, place: Place) -> Item:
        """Return the item for an accumulator: the keys of each addition, and its reset."""
        model, keys = self.model, self.model.accumulators[name]
        additions = [
            self.cashflow_item(f"adds {k + 1}", (name, k), flow_keys(model, (name, k))[1])
            for k in range(len(keys.additions))
        ]
        parts: dict[Hashable, Item] = {each.label: each for each in additions}
        if len(additions) == 1:
            parts = dict(additions[0].parts)
        if keys.reset:
            reset = keys_item("reset", keys.reset, place.at("reset"))
            own = dict(reset.parts)
            self.resolve(own, "state", lambda: resets_of(model, name)[0])
            self.resolve(own, "transition", lambda: resets_of(model, name)[1])
            parts["reset"] = replace(reset, parts=own)
        return Item(label, value_text(keys), None, place, parts)

    def named_value_item(self, label: str, name: str, place: Place) -> Item:
        """Return the item for one of the `values`."""
        return keys_item(label, self.model.values[name], place)

    def fund_item(self, label: str, name: str, place: Place) -> Item:
        """Return the item for a fund, with its defaults made explicit."""
        item = keys_item(label, self.model.funds[name], place)
        parts: dict[Hashable, Item] = {
            k: value_item(k, x, place) for k, (x, *_) in FUND_FORMULAS.items()
        }
        parts |= {"state": Item("state", "every state with a way out", None, place), **item.parts}
        self.resolve(parts, "state", fund_states, self.model, name)
        return replace(item, parts=parts)

    def stress_item(self, label: str, keys: Any, place: Place) -> Item:
        """Return the item for a stress."""
        item = keys_item(label, keys, place)
        parts, what = dict(item.parts), "the stress is on"
        self.resolve(parts, "transition", named_edges, self.model, keys.transition, place, what)
        return replace(item, parts=parts)
