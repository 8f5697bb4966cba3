"""All that a model says, as a tree of items that can be compared with another's."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from msm.errors import MsmError, Place
from msm.model.compare.items import Item, interest_item, keyed, plain, spelt, table_item
from msm.model.funds import fund_states
from msm.model.linking.scope import Scope, is_life
from msm.model.lookup import (
    edges_keeping_duration,
    named_edges,
    paid_from,
    paying_edges,
    paying_states,
    place_of,
)
from msm.model.model import Model
from msm.model.quantities import interest_of, moves_of
from msm.rates.funds import PARTS
from msm.schema.arrows import arrow
from msm.schema.values import listed

_ON_DURATION = ("waiting", "limit", "first", "counted_from", "entered_by", "after", "guaranteed")


def outline(model: Model) -> dict[Hashable, Item]:
    """The model's entries, all but its bases."""
    return _Outline(model).items


class _Outline:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.items: dict[Hashable, Item] = {}
        try:
            self.scope: Scope | None = Scope(model)
        except MsmError:  # a layer may use what only another one gives
            self.scope = None
        self.graph()
        self.names()
        if (interest := interest_of(model)) is not None:
            self.add("interest", None, interest_item, interest)
        for section, make in (("funds", self.fund), ("cashflows", self.flow)):
            for name in getattr(model, section):
                self.add(section, name, make, name)
        if model.solve:
            self.add("solve", None, plain, model.solve)
        for name, stress in model.stress.items():
            self.add("stress", name, self.stress, stress)

    def add(self, section: str, key: Any, make: Callable[..., Item], value: Any) -> None:
        name = arrow(*key) if section == "transitions" else key
        label = section if key is None else f"{section}: {name}"
        item = make(label, value, place_of(self.model, section, key))
        # Formulas cannot tell a definition from a policy field, nor one `term` from the other.
        slot = "define" if section == "policy" else section, key
        self.items[("term", None) if slot == ("define", "term") else slot] = replace(
            item, entry=(section, key)
        )

    def graph(self) -> None:
        model = self.model
        for key, kind in (("name", str), ("lives", tuple), ("dead", frozenset)):
            if value := getattr(model, key):
                self.items[key, None] = Item(key, spelt(value), kind(value), place_of(model, key))
        for first in list(model.states)[:1]:
            self.items["first"] = Item(
                "first state", first, first, place_of(model, "states", first)
            )
        for state, label in model.states.items():
            self.add("states", state, lambda name, x, place: Item(name, x, x, place), label)
        for edge, moves in model.transitions.items():
            self.add("transitions", edge, plain, moves_of(moves))
        if model.keep_duration:
            self.add("keep_duration", None, plain, listed(model.keep_duration))
            self.resolve(self.items, ("keep_duration", None), edges_keeping_duration, model)

    def names(self) -> None:
        model = self.model
        for name, value in model.define.items():
            self.add("define", name, plain, value)
        for name, keys in model.tables.items():
            self.add("tables", name, table_item, keys)
        if model.term is not None:
            self.add("term", None, self.term, model.term)
        for name, value in model.policy.items():
            is_text = self.scope and name in self.scope.texts
            make = self.term if name == "term" else self.text if is_text else plain
            self.add("policy", name, make, value)

    def term(self, label: str, value: Any, place: Place) -> Item:
        return plain(label, "life" if is_life(value) else value, place)

    def text(self, label: str, value: Any, place: Place) -> Item:
        return Item(label, spelt(value), repr(str(value).strip().casefold()), place)

    def resolve(self, items: Any, key: Hashable, find: Callable[..., Any], *args: Any) -> None:
        """States and moves mean the set that they name, where there is a graph to find it in."""
        if key in items and self.model.states:
            items[key] = replace(items[key], meaning=frozenset(find(*args)))

    def flow(self, label: str, name: str, place: Place) -> Item:
        model, keys = self.model, self.model.cashflows[name]
        item = keyed(label, keys, place)
        parts = dict(item.parts)
        if keys.state and (keys.every or keys.at):
            timing = "arrears" if keys.in_arrears else "advance"
            parts["timing"] = plain("timing", timing, place.at("timing"))
        parts.setdefault("start", plain("start", 0, place))
        self.resolve(parts, "state", paying_states, model, name)
        for key in ("transition", "after"):
            self.resolve(parts, key, paying_edges, model, name, key)
        if model.lives and model.states and self.reads_duration(name):
            # A condition and a list of the same states may count duration from different moves.
            paying = set(paid_from(model, name))
            kept = sorted(arrow(*e) for e in edges_keeping_duration(model, name) if e[1] in paying)
            where = place.at("state" if keys.state else "transition")
            if kept:
                parts["clock"] = Item("duration runs across", spelt(kept), tuple(kept), where)
        return replace(item, parts=parts)

    def reads_duration(self, name: str) -> bool:
        if self.scope is None or self.model.cashflows[name].given().keys() & _ON_DURATION:
            return True
        return "duration" in self.scope.quantities["cashflows", name, "size"].expr.variables

    def fund(self, label: str, name: str, place: Place) -> Item:
        item = keyed(label, self.model.funds[name], place)
        parts: dict[Hashable, Item] = {k: plain(k, x, place) for k, (x, *_) in PARTS.items()}
        parts |= {"state": Item("state", "every state with a way out", None, place), **item.parts}
        self.resolve(parts, "state", fund_states, self.model, name)
        return replace(item, parts=parts)

    def stress(self, label: str, keys: Any, place: Place) -> Item:
        item = keyed(label, keys, place)
        parts, what = dict(item.parts), "the stress is on"
        self.resolve(parts, "transition", named_edges, self.model, keys.transition, place, what)
        return replace(item, parts=parts)
