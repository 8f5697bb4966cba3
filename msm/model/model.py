"""The model: plain data that computes nothing."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from msm.errors import NOWHERE, ModelError, Place, nearest, suggest, warn
from msm.model.arrows import Edge, arrow, parse_arrow
from msm.model.conditions import edges_where, states_where
from msm.model.joint import SEPARATOR, Joint
from msm.model.keys import check_state, listed
from msm.model.layer import SECTIONS, SETTINGS, Entry, Layer, make_layer, sources_in
from msm.model.schema import CashFlow, Chance, Interest
from msm.model.sources import TableKeys

MAX_STATES = 500


class Model:
    """A directed graph, with intensities on its edges and cash flows on its nodes and edges.

    The arguments are the keys of a model file. A policy starts in the first state.

    >>> model = Model("Term insurance", term=10, interest=0.05, policy={"entry_age": 40})
    >>> model.add_transition("alive", "dead", "makeham(0.00022, 2.7e-6, 1.124, age)")
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100000)
    >>> model
    <Model 'Term insurance': 2 states, 1 transition, 1 cash flow>
    """

    def __init__(self, name: str | None = None, **keys: Any) -> None:
        self.name: str | None = None
        self.term: Any = None
        self.interest: Interest | None = None
        self.solve: str | None = None
        self.keep_duration: tuple[str, ...] | None = None
        self.lives: tuple[str, ...] | None = None  # whose states each state's name joins
        self.dead: tuple[str, ...] | None = None
        self.states: dict[str, str] = {}  # name to label
        self.transitions: dict[Edge, Any] = {}
        self.define: dict[str, Any] = {}
        self.tables: dict[str, TableKeys] = {}
        self.policy: dict[str, Any] = {}
        self.cashflows: dict[str, CashFlow] = {}
        self.bases: dict[str, Layer] = {}
        self._places: dict[tuple[str, Any], Place] = {}
        self._sources: tuple[str, ...] = ()  # the files that it was read from, its own first
        self._states_listed = False
        bases = keys.pop("bases", None) or {}
        given = {key: value for key, value in {"name": name, **keys}.items() if value is not None}
        apply_layer(self, make_layer(given))
        for basis, layer in bases.items():
            self.bases[basis] = layer if isinstance(layer, tuple) else make_layer(layer)

    def add_state(self, name: str, label: str | None = None) -> None:
        """Add a state, or give one the label that diagrams show."""
        _apply_entry(self, make_layer({"states": {name: label}})[0])

    def add_transition(self, source: str, target: str, intensity: Any) -> None:
        """Add an edge with its intensity: a number, a formula, a named law, a table or a callable.

        As in a file, it may also be a mapping with a `probability`, or a list of several.
        """
        edge = check_state(source), check_state(target)
        if edge in self.transitions:
            raise ModelError(
                f"the transition {arrow(*edge)} is given twice",
                fix="Keep one, or add the two intensities in one formula.",
            )
        if intensity is None:
            raise ModelError(f"the transition {arrow(*edge)} has no intensity")
        layer = {"transitions": {arrow(*edge): intensity}}
        if isinstance(getattr(intensity, "_keys", None), TableKeys):
            name = next(f"table_{k}" for k in count(1) if f"table_{k}" not in self.tables)
            layer = {"transitions": {arrow(*edge): f"{name}(age)"}, "tables": {name: intensity}}
        apply_layer(self, make_layer(layer))

    def add_cashflow(self, name: str, **keys: Any) -> None:
        """Add a cash flow, described by the keys that it would have in a model file."""
        if name in self.cashflows:
            raise ModelError(f"the cash flow '{name}' is given twice", fix="Rename one.")
        apply_layer(self, make_layer({"cashflows": {name: keys}}))

    def __copy__(self) -> Model:
        twin = object.__new__(Model)
        for key, value in vars(self).items():
            setattr(twin, key, dict(value) if isinstance(value, dict) else value)
        return twin

    def __repr__(self) -> str:
        counts: dict[str, Any] = {
            "state": self.states,
            "transition": self.transitions,
            "cash flow": self.cashflows,
        }
        parts = [f"{len(items)} {word}{'s' * (len(items) != 1)}" for word, items in counts.items()]
        return f"<Model{f' {self.name!r}' if self.name else ''}: {', '.join(parts)}>"


def place_of(model: Model, section: str = "", key: Any = None) -> Place:
    """Where an entry was written; failing that, the model's own file."""
    own = model._places.get(("", None), Place(*model._sources[:1]))  # type: ignore[arg-type]
    return model._places.get((section, key)) or own


def sources_of(model: Model) -> tuple[str, ...]:
    """The files that a model was read from, its own first, and those of its tables."""
    values = [model.interest, model.tables]
    values += [entry.value for layer in model.bases.values() for entry in layer]
    files = [source.data().file for value in values for _, source in sources_in(value)]
    return (*model._sources, *filter(None, files))


def from_layer(layer: Layer, sources: Iterable[str] = ()) -> Model:
    """The model that a stack of layers describes, with its states and edges checked."""
    model = Model()
    model._sources = tuple(sources)
    apply_layer(model, layer)
    check_graph(model)
    sources_of(model)  # reads the tables, so that a bad one shows at once
    return model


def on_basis(model: Model, basis: str | Mapping[str, Any] | None) -> Model:
    """The model under one of its named bases, or under a layer given as a mapping."""
    if basis is None:
        return model
    if isinstance(basis, str) and basis not in model.bases:
        fix = suggest(basis, model.bases) or "The model names none under `bases`."
        raise ModelError(f"there is no basis '{basis}'", place_of(model), fix)
    layered = copy.copy(model)
    layered._states_listed = True
    apply_layer(layered, model.bases[basis] if isinstance(basis, str) else make_layer(basis))
    return layered


def apply_layer(model: Model, layer: Layer) -> None:
    """Change `model` by each entry in turn. Once states are listed, edges must keep to them."""
    for entry in layer:
        if entry.section == "states":
            model._states_listed = True
            _apply_entry(model, entry)
    for entry in layer:
        if entry.section != "states":
            _apply_entry(model, entry)


def _apply_entry(model: Model, entry: Entry) -> None:
    section, key, value = entry.section, entry.key, entry.value
    if section in SETTINGS:
        setattr(model, section, value)
    elif section == "states":
        if key not in model.states and len(model.states) >= MAX_STATES:
            raise ModelError(f"there are more states than the limit of {MAX_STATES}", entry.place)
        model.states[key] = value or model.states.get(key, key)
    elif value is None:
        _remove(model, entry)
    else:
        assert section in SECTIONS
        if section == "transitions":
            _admit_edge(model, key, entry.place)
        getattr(model, section)[key] = value
    model._places[section, key] = entry.place


def _admit_edge(model: Model, edge: Edge, place: Place) -> None:
    if edge[0] == edge[1]:
        raise ModelError(
            f"the transition {arrow(*edge)} leads back to its own state",
            place,
            "Remove it: staying is whatever the other transitions leave.",
        )
    for state in edge:
        if state not in model.states and not model._states_listed:
            _apply_entry(model, Entry("states", state, None, place))
        require_state(model, state, place)


def _remove(model: Model, entry: Entry) -> None:
    entries = getattr(model, entry.section)
    if entries.pop(entry.key, None) is not None or (entry.section, entry.key) in model._places:
        return
    is_edge = entry.section == "transitions"
    name, *others = (arrow(*key) if is_edge else key for key in (entry.key, *entries))
    cause = f"{entry.section}: '{name}' is empty, which removes it, but no earlier layer has it"
    if is_edge:
        raise ModelError(cause, entry.place, "Give it an intensity, or the name of one.")
    if close := nearest(name, others, cutoff=0.75):
        raise ModelError(cause, entry.place, f"Did you mean '{close}'?")
    warn(cause, entry.place, "Give it a value, or delete the line.")


def require_state(model: Model, state: Any, place: Place = NOWHERE) -> str:
    """The name of a state, once it is known to be one."""
    if str(state) not in model.states:
        fix = suggest(str(state), model.states)
        raise ModelError(f"there is no state '{state}'", place or place_of(model), fix)
    return str(state)


def joint_of(model: Model) -> Joint:
    """The graph as conditions on its `lives` see it."""
    dated = frozenset(
        edge
        for edge, moves in model.transitions.items()
        if any(isinstance(move, Chance) for move in listed(moves))
    )
    graph = tuple(model.states), tuple(model.transitions), dated
    return Joint(tuple(model.lives or ()), *graph, tuple(listed(model.dead or ())))


def states_named(model: Model, text: Any, place: Place = NOWHERE) -> list[str]:
    """The states in which a condition on several lives holds. A state's name gives itself."""
    if not model.lives or str(text) in model.states:
        return [require_state(model, text, place)]
    try:
        return list(states_where(joint_of(model), str(text)))
    except ModelError as error:
        raise error.located(place or place_of(model)) from None


def paying_states(model: Model, name: str) -> list[str]:
    """The states in which a cash flow is paid."""
    place = place_of(model, "cashflows", name).at("state")
    texts = model.cashflows[name].state or ()
    return list(dict.fromkeys(s for text in texts for s in states_named(model, text, place)))


def paying_edges(model: Model, name: str, key: str = "transition") -> list[Edge]:
    """The edges on which a cash flow is paid, or `after` which it is."""
    place = place_of(model, "cashflows", name).at(key)
    subject = f"the cash flow '{name}' is paid {'after' if key == 'after' else 'on'}"
    return _named_edges(model, getattr(model.cashflows[name], key), place, subject)


def edges_keeping_duration(model: Model, name: str | None = None) -> list[Edge]:
    """The edges that do not restart the `duration` of the rates, or of the cash flow `name`.

    A cash flow on a condition counts from when it came into the states that it is paid from.
    """
    if name is not None and model.lives:
        flow = model.cashflows[name]
        on_states = any(text not in model.states for text in flow.state or ())
        if on_states or any(_is_condition(model, text) for text in flow.transition or ()):
            inside = {*paying_states(model, name), *dict(paying_edges(model, name))}
            return [edge for edge in model.transitions if inside.issuperset(edge)]
    place = place_of(model, "keep_duration")
    texts = listed(model.keep_duration or ())
    return _named_edges(model, texts, place, "`keep_duration` names")


def _is_condition(model: Model, text: str) -> bool:
    """Whether a text describes moves of the lives, and is not an arrow between states."""
    if not model.lives:
        return False
    try:
        first = next(name for side in parse_arrow(text) for name in side or ())
    except StopIteration:
        return False
    except ModelError:
        return True
    return first not in model.states and SEPARATOR not in first


def _named_edges(model: Model, texts: Iterable[str] | None, place: Place, what: str) -> list[Edge]:
    edges: list[Edge] = []
    for text in texts or ():
        try:
            is_condition = _is_condition(model, text)
            edges += (
                edges_where(joint_of(model), text)
                if is_condition
                else _on_arrow(model, text, place, what)
            )
        except ModelError as error:
            raise error.located(place) from None
    return list(dict.fromkeys(edges))


def _on_arrow(model: Model, text: str, place: Place, what: str) -> list[Edge]:
    """Every state that an arrow names must be on one of its edges."""
    sides = parse_arrow(text)
    found = [
        edge
        for edge in model.transitions
        if all(side is None or end in side for side, end in zip(sides, edge, strict=True))
    ]
    named = [(k, require_state(model, s, place)) for k in (0, 1) for s in sides[k] or ()]
    idle = [state for k, state in named if all(edge[k] != state for edge in found)]
    if idle or not found:
        part = f" for the state '{idle[0]}'" if found else ""
        raise ModelError(
            f"{what} {text}, but there is no such transition{part}",
            place,
            "Add it under `transitions`, or name one that is there.",
        )
    return found


def check_graph(model: Model) -> None:
    """Refuse a cash flow on a state or an edge that the graph lacks."""
    if model.states:  # a layer with no graph of its own is checked where it is used
        for name in model.cashflows:
            paying_states(model, name)
            paying_edges(model, name)
            paying_edges(model, name, "after")
        edges_keeping_duration(model)
        own = {part for state in model.states for part in state.split(SEPARATOR)}
        for state in set(listed(model.dead or ())) - own:
            cause = f"`dead` names '{state}', but no life has that state"
            raise ModelError(cause, place_of(model, "dead"), suggest(state, sorted(own)))
