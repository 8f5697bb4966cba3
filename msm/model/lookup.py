"""Look up where a model's entries were written, and which states and edges they name."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from typing import Any

from msm.errors import NOWHERE, ModelError, MsmError, Place, suggest
from msm.formula.link import constant_value
from msm.model.data import ModelData
from msm.schema.arrows import Edge, arrow, matches_arrow, parse_arrow
from msm.schema.conditions import edges_where, states_where
from msm.schema.joint import SEPARATOR, JointGraph
from msm.schema.keys import CashFlow, Chance
from msm.schema.values import as_list

# The name of a cash flow; or that of an accumulator, with the position of one of its additions.
FlowName = str | tuple[str, int]
_KINDS = {"benefits": "benefit", "premiums": "premium", "expenses": "expense"}


def place_of(model: ModelData, section: str = "", key: Any = None) -> Place:
    """Return the file and line of an entry, or else the model's file."""
    if place := model._places.get((section, key)):
        return place
    if (model_place := model._places.get(("", None))) is not None:
        return model_place
    return Place(model._sources[0]) if model._sources else NOWHERE


def entry_places(model: ModelData) -> list[Place]:
    """Return the file and line of every entry."""
    return list(model._places.values())


def matched_fields(model: ModelData) -> set[str]:
    """Return the policy fields that have picked a table or a frequency."""
    return set(model._matched)


def picked_by(model: ModelData, table: str) -> str | None:
    """Return, in words, the values of the fields that picked a table, if any did."""
    return model._picked_by.get(table)


def require_state(model: ModelData, state: Any, place: Place = NOWHERE) -> str:
    """Return the state's name as text, or raise if the model has no such state."""
    if str(state) not in model.states:
        fix = suggest(str(state), model.states)
        raise ModelError(f"there is no state '{state}'", place or place_of(model), fix)
    return str(state)


def require_states_of(model: ModelData, edge: Edge) -> None:
    """Raise if a state of a transition has been deleted."""
    for state in (state for state in edge if state not in model.states):
        cause = f"the transition {arrow(*edge)} needs the state '{state}', which is not there"
        fix = "Add the state, or delete the transition."
        raise ModelError(cause, place_of(model, "transitions", edge), fix)


def joint_of(model: ModelData) -> JointGraph:
    """Return the model's graph in the form needed to evaluate conditions on its `lives`."""
    dated = frozenset(
        edge
        for edge, moves in model.transitions.items()
        if any(isinstance(move, Chance) for move in as_list(moves))
    )
    graph = tuple(model.states), tuple(model.transitions), dated
    return JointGraph(tuple(model.lives or ()), *graph, tuple(as_list(model.dead or ())))


def states_named(model: ModelData, text: Any, place: Place = NOWHERE) -> list[str]:
    """Return the states that `text` names: one state, or all that meet a condition on the lives."""
    if not model.lives or str(text) in model.states:
        return [require_state(model, text, place)]
    try:
        return list(states_where(joint_of(model), str(text)))
    except ModelError as error:
        raise error.located(place or place_of(model)) from None


def flow_names(model: ModelData) -> list[FlowName]:
    """Return the name of each cash flow, and then of each addition to an accumulator."""
    totals = model.accumulators.items()
    return [*model.cashflows, *((n, k) for n, each in totals for k in range(len(each.additions)))]


def flow_keys(model: ModelData, name: FlowName) -> tuple[CashFlow, Place, str]:
    """Return the keys of a cash flow or an addition, their place, and what messages call it."""
    if isinstance(name, str):
        return model.cashflows[name], place_of(model, "cashflows", name), f"the cash flow '{name}'"
    accumulator, k = name
    keys, place = model.accumulators[accumulator], place_of(model, "accumulators", accumulator)
    place = place.at("adds", k) if keys.adds else place
    return keys.additions[k], place, f"the accumulator '{accumulator}'"


def named_cashflows(model: ModelData, texts: Iterable[str] | None, place: Place) -> list[str]:
    """Return the cash flows that `texts` name, singly or by type, as in `expenses`."""
    names: list[str] = []
    for name in texts or ():
        if name in model.cashflows:
            names.append(name)
        elif name in _KINDS:
            names += [key for key, flow in model.cashflows.items() if flow.type == _KINDS[name]]
        elif name == "annuities":
            names += [
                key
                for key, flow in model.cashflows.items()
                if flow.type == "benefit" and (flow.per_year is not None or flow.every)
            ]
        else:
            fix = suggest(name, [*model.cashflows, *_KINDS, "annuities"])
            raise ModelError(f"there is no cash flow '{name}'", place, fix)
    return list(dict.fromkeys(names))


def paying_states(model: ModelData, name: FlowName) -> list[str]:
    """Return the states in which a cash flow is paid."""
    keys, place, _ = flow_keys(model, name)
    return _all_states_named(model, keys.state, place.at("state"))


def _all_states_named(model: ModelData, texts: Iterable[str] | None, place: Place) -> list[str]:
    return list(dict.fromkeys(s for text in texts or () for s in states_named(model, text, place)))


def paying_edges(model: ModelData, name: FlowName, key: str = "transition") -> list[Edge]:
    """Return the edges that a cash flow names under `key`, which is `transition` or `after`."""
    keys, place, subject = flow_keys(model, name)
    if getattr(keys, key) is None:
        return []
    verb = "is paid" if isinstance(name, str) else "adds"
    subject = f"{subject} {verb} {'after' if key == 'after' else 'on'}"
    return named_edges(model, getattr(keys, key), place.at(key), subject)


def event_states(model: ModelData, name: str) -> list[str]:
    """Return the states in which an event happens."""
    place = place_of(model, "events", name).at("state")
    return _all_states_named(model, model.events[name].state, place)


def event_loops(model: ModelData) -> list[tuple[str, str]]:
    """Return (event, state) for each state of each event. These edges follow the transitions."""
    return [(name, state) for name in model.events for state in event_states(model, name)]


def edge_positions(
    model: ModelData, edges: Container[Edge], events: Container[str] = ()
) -> tuple[int, ...]:
    """Return where some transitions and events stand among all of a model's edges."""
    chosen = [edge in edges for edge in model.transitions]
    chosen += [name in events for name, _ in event_loops(model)]
    return tuple(k for k, is_chosen in enumerate(chosen) if is_chosen)


def named_events(
    model: ModelData, names: Iterable[str] | None, place: Place, what: str
) -> list[str]:
    """Return the events with these names. `what` begins the message of an error."""
    for name in (name for name in names or () if name not in model.events):
        fix = suggest(name, model.events) or "Add it under `events`."
        if "->" in name:
            fix = "A move between states goes under `transition`."
        elif "," in name:
            fix = f"A list goes in square brackets: [{name:.200}]."
        raise ModelError(f"{what} '{name}', but there is no such event", place.at("event"), fix)
    return list(dict.fromkeys(names or ()))


def paying_events(model: ModelData, name: FlowName) -> list[str]:
    """Return the events on which a cash flow is paid."""
    keys, place, subject = flow_keys(model, name)
    verb = "is paid" if isinstance(name, str) else "adds"
    return named_events(model, keys.event, place, f"{subject} {verb} on")


def resetting_events(model: ModelData, name: str) -> list[str]:
    """Return the events on which an accumulator returns to 0."""
    reset, place = model.accumulators[name].reset, place_of(model, "accumulators", name)
    names = reset.event if reset else None
    return named_events(model, names, place.at("reset"), f"'{name}' is reset on")


def resets_of(model: ModelData, name: str) -> tuple[list[str], list[Edge]]:
    """Return the states in which, and the edges on which, an accumulator returns to 0."""
    if (reset := model.accumulators[name].reset) is None:
        return [], []
    place, subject = place_of(model, "accumulators", name).at("reset"), f"'{name}' is reset on"
    states = _all_states_named(model, reset.state, place.at("state"))
    if model.lives and reset.waiting is not None:
        inner = [edge for edge in model.transitions if set(edge) <= set(states)]
        if restarts := sorted(set(inner) - set(edges_keeping_duration(model))):
            raise ModelError(
                f"the wait before '{name}' is reset would start again on {arrow(*restarts[0])}",
                place.at("waiting"),
                "List the moves between those states under `keep_duration`.",
            )
    return states, named_edges(model, reset.transition, place.at("transition"), subject)


def paid_from(model: ModelData, name: FlowName) -> list[str]:
    """Return the states in which, or on leaving which, a cash flow is paid."""
    on_events = [s for event in paying_events(model, name) for s in event_states(model, event)]
    return [*paying_states(model, name), *dict(paying_edges(model, name)), *on_events]


def edges_keeping_duration(model: ModelData, name: FlowName | None = None) -> list[Edge]:
    """Return the edges that do not restart `duration` for the rates, or for the cash flow `name`.

    A cash flow with a condition on the lives counts duration from when the policy entered the set
    of states from which that cash flow is paid.
    """
    if name is not None and model.lives:
        flow = flow_keys(model, name)[0]
        texts = [text for event in paying_events(model, name) for text in model.events[event].state]
        on_states = any(text not in model.states for text in (*(flow.state or ()), *texts))
        if on_states or any(_is_condition(model, text) for text in flow.transition or ()):
            inside = set(paid_from(model, name))
            return [edge for edge in model.transitions if inside.issuperset(edge)]
    if not model.keep_duration:
        return []
    place, texts = place_of(model, "keep_duration"), as_list(model.keep_duration)
    return named_edges(model, texts, place, "`keep_duration` names")


def _is_condition(model: ModelData, text: str) -> bool:
    """Return whether `text` describes moves of the lives, rather than an arrow between states."""
    if not model.lives:
        return False
    try:
        first = next(name for side in parse_arrow(text) for name in side or ())
    except StopIteration:
        return False
    except ModelError:
        return True
    return first not in model.states and SEPARATOR not in first


def named_edges(
    model: ModelData, texts: Iterable[str] | None, place: Place, what: str
) -> list[Edge]:
    """Return the edges that arrows or conditions name. `what` begins the message of an error."""
    edges: list[Edge] = []
    for text in texts or ():
        try:
            is_condition = _is_condition(model, text)
            edges += (
                edges_where(joint_of(model), text)
                if is_condition
                else _edges_of_arrow(model, text, place, what)
            )
        except ModelError as error:
            raise error.located(place) from None
    return list(dict.fromkeys(edges))


def _edges_of_arrow(model: ModelData, text: str, place: Place, what: str) -> list[Edge]:
    """Return the edges that match an arrow. Raise if a state that it names is on none of them."""
    sides = parse_arrow(text)
    edges = [edge for edge in model.transitions if matches_arrow(edge, text)]
    named = [(k, require_state(model, s, place)) for k in (0, 1) for s in sides[k] or ()]
    unmatched = [state for k, state in named if all(edge[k] != state for edge in edges)]
    if unmatched or not edges:
        part = f" for the state '{unmatched[0]}'" if edges else ""
        raise ModelError(
            f"{what} {text}, but there is no such transition{part}",
            place,
            "Add it under `transitions`, or name one that is there.",
        )
    return edges


def check_places_paid(model: ModelData, name: FlowName) -> None:
    """Raise if a cash flow names a missing state, transition or event."""
    paid_from(model, name)
    paying_edges(model, name, "after")


def check_graph(model: ModelData) -> None:
    """Raise if a cash flow, `keep_duration`, `dead` or `diagram` names a missing state or edge."""
    for edge in model.transitions:
        require_states_of(model, edge)
    if model.states:  # a layer with no graph is checked where it is used
        event_loops(model)
        for accumulator in model.accumulators:
            resets_of(model, accumulator)
            resetting_events(model, accumulator)
        for name in flow_names(model):
            check_places_paid(model, name)
        edges_keeping_duration(model)
        life_states = {part for state in model.states for part in state.split(SEPARATOR)}
        for state in set(as_list(model.dead or ())) - life_states:
            cause = f"`dead` names '{state}', but no life has that state"
            raise ModelError(cause, place_of(model, "dead"), suggest(state, sorted(life_states)))
        for state in model.diagram.states() if model.diagram else ():
            if state not in model.states:
                cause = f"`diagram` names '{state}', but the model has no such state"
                raise ModelError(cause, place_of(model, "diagram"), suggest(state, model.states))


def starting_values(model: ModelData) -> dict[str, float]:
    """Return the number under `define` for each name under `fit`. Raise if it has none."""
    values: dict[str, float] = {}
    place = place_of(model, "fit")
    for name in model.fit or ():
        if name in values:
            raise ModelError(f"fit: '{name}' is listed twice", place)
        if "," in name:
            raise ModelError("fit: a list goes in square brackets", place, f"Write [{name:.200}].")
        if name not in model.define:
            fix = f"Give its starting value under `define`. {suggest(name, model.define)}"
            raise ModelError(f"fit: '{name}' is not under `define`", place, fix.strip())
        written = model.define[name]
        try:
            values[name] = math.nan if callable(written) else constant_value(written)
        except MsmError:
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise ModelError(
                f"fit: '{name}' is defined by a formula, so it has no starting value",
                place_of(model, "define", name),
                "Define it as a number, or list only the numbers in it under `fit`. "
                "`fit: null` removes an inherited list.",
            )
    return values
