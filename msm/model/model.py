"""The `Model` class, which only holds data, and the functions that apply layers to it."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from msm.errors import ModelError, Place, nearest, suggest, warn
from msm.model.data import MatchedField, ModelData
from msm.model.editing.checks import (
    check_change,
    check_new_attribute,
    warn_of_given_unknown,
    warn_of_misspelt_names,
    warn_of_repeated_text,
)
from msm.model.editing.entries import layer_setting, read_tables
from msm.model.editing.section import Section, as_entries
from msm.model.editing.stored import SeveralMoves, StoredBasis
from msm.model.layer import SECTIONS, SETTINGS, Entry, Layer, make_layer, sources_in
from msm.model.lookup import (
    check_graph,
    edges_keeping_duration,
    joint_of,
    paying_edges,
    paying_states,
    place_of,
    require_state,
    starting_values,
    states_named,
)
from msm.model.table_choices import alternatives, alternatives_read
from msm.schema.arrows import Edge, arrow
from msm.schema.values import check_state, shortest_form
from msm.tables.source import data_of

__all__ = [
    "MAX_STATES",
    "Basis",
    "MatchedField",
    "Model",
    "apply_layer",
    "check_graph",
    "edges_keeping_duration",
    "from_layer",
    "joint_of",
    "on_basis",
    "paying_edges",
    "paying_states",
    "place_of",
    "require_state",
    "sources_of",
    "starting_values",
    "states_named",
]

Basis = str | Mapping[str, Any] | None  # the name of one of the `bases`, or the keys of a layer
MAX_STATES = 500
_SECTIONS = frozenset(SECTIONS)
_RECORDS = ("_places", "_states_listed", "_assigned", "_composition")  # that an edit may change


class Model(ModelData):
    """A multi-state model: a graph with intensities on edges, and cash flows on states and edges.

    A policy starts in the first state. A model only holds data; pass it to `msm.value`,
    `msm.probabilities` or `msm.equations`. A setting, or an entry of a section such as
    `transitions`, is checked as it is assigned or deleted. Arithmetic such as `*= 2` acts on the
    value of a formula, not on its text.

    Parameters
    ----------
    name : str, optional
        The model's title.
    **keys
        The keys of a model file, such as `transitions`, `cashflows`, `term` and `interest`.

    Attributes
    ----------
    states : dict
        The label of each state, by name.
    transitions : dict
        The intensities or exact-time probabilities, by "source -> target" or (source, target).
    events, cashflows, funds, accumulators, values, define, tables, policy, fields, stress, bases
        The entries of each section of a model file, by name.
    name, description, term, interest, solve, fit, keep_duration, lives, dead, diagram
        The settings of a model file, or None where not given.
    dependence
        Of the lives of a joint model, as given to `msm.compose`.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model("Term insurance", term=10, interest=0.05, policy={"entry_age": 40})
    >>> model.add_transition("alive", "dead", "makeham(0.00022, 2.7e-6, 1.124, age)")
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100000)
    >>> model
    <Model 'Term insurance': 2 states, 1 transition, 1 cash flow>
    """

    def __init__(self, name: str | None = None, **keys: Any) -> None:
        super().__init__(self._edit)
        bases = as_entries("bases", keys.pop("bases", None))
        given = {key: value for key, value in {"name": name, **keys}.items() if value is not None}
        apply_layer(self, make_layer(given))
        starting_values(self)
        for basis, layer in bases.items():
            apply_layer(self, layer_setting("bases", basis, layer, self.tables))

    def add_state(self, name: str, label: str | None = None) -> None:
        """Add a state, or set the label of an existing one.

        Parameters
        ----------
        name : str
            The state's name.
        label : str, optional
            The text that diagrams show. By default, the name.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model()
        >>> model.add_state("sick", "Unable to work")
        >>> model.states
        {'sick': 'Unable to work'}
        """
        _apply_entry(self, make_layer({"states": {check_state(name): label}})[0])

    def add_transition(self, source: str, target: str, intensity: Any) -> None:
        """Add a transition. Its states are added too, unless the model lists its `states`.

        Parameters
        ----------
        source, target : str
            The state that is left and the state that is entered.
        intensity : float, str, law, table, callable, mapping or list
            The intensity per year; a str is a formula. As in a file, a mapping gives a
            `probability` at exact times, and a list gives several of these.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(term=10)
        >>> model.add_transition("alive", "dead", 0.02)
        >>> round(msm.probabilities(model).at(10, "alive"), 4)  # exp(-0.2)
        0.8187
        """
        edge = check_state(source), check_state(target)
        if edge in self.transitions:
            raise ModelError(
                f"the transition {arrow(*edge)} is given twice",
                fix="Keep one, or add the two intensities in one formula.",
            )
        if intensity is None:
            raise ModelError(f"the transition {arrow(*edge)} has no intensity")
        apply_layer(self, layer_setting("transitions", edge, intensity, self.tables))

    def add_event(self, name: str, **keys: Any) -> None:
        """Add an event, which happens in a state and leaves the state and its duration as they are.

        Parameters
        ----------
        name : str
            The event's name, which must be new.
        **keys
            Its keys in a model file: `state`, and `intensity` or else `probability` with its times.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(states=["insured"], term=10, interest=0)
        >>> model.add_event("accident", state="insured", intensity=0.2)
        >>> model.add_cashflow("claims", event="accident", amount=500)
        >>> round(msm.value(model).epv["claims"], 2)  # 10 * 0.2 * 500
        1000.0
        """
        self._add("events", "event", name, keys)

    def add_cashflow(self, name: str, **keys: Any) -> None:
        """Add a benefit, premium or expense.

        Parameters
        ----------
        name : str
            The cash flow's name, which must be new.
        **keys
            Its keys in a model file, such as `state` or `transition`, and `amount` or `per_year`.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("annuity", state="alive", per_year=1)
        >>> round(msm.value(model).epv["annuity"], 4)  # (1 - exp(-0.2)) / 0.02
        9.0635
        """
        self._add("cashflows", "cash flow", name, keys)

    def add_fund(self, name: str, **keys: Any) -> None:
        """Add a fund, whose value formulas can read by its name.

        Parameters
        ----------
        name : str
            The fund's name, which must be new.
        **keys
            Its keys in a model file, such as `type`, `opening`, `paid_in` and `growth`.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0}, term=2, interest=0)
        >>> model.add_fund("units", type="unit-linked", opening=100, growth=0.1)
        >>> model.add_cashflow("death", transition="alive -> dead", amount="units")
        >>> model.add_cashflow("maturity", state="alive", at="term", amount="units")
        >>> round(msm.value(model).epv["maturity"], 2)  # 100 * 1.1 ** 2
        121.0
        """
        self._add("funds", "fund", name, keys)

    def add_accumulator(self, name: str, **keys: Any) -> None:
        """Add a total that builds up along a policy's path, which formulas can read by its name.

        Parameters
        ----------
        name : str
            The accumulator's name, which must be new.
        **keys
            Its keys in a model file: those of a cash flow, or several under `adds`, and `reset`.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"well -> ill": 0.1, "ill -> well": 2}, term=10)
        >>> model.interest = 0
        >>> model.add_accumulator("claims", transition="well -> ill", amount=1)
        >>> model.add_cashflow("first", transition="well -> ill", amount="claims == 0")
        >>> round(msm.value(model).epv["first"], 4)  # 1 - exp(-1)
        0.6321
        """
        self._add("accumulators", "accumulator", name, keys)

    def add_value(self, name: str, **keys: Any) -> None:
        """Add a name for the policy value on a fixed basis, which formulas can read.

        Parameters
        ----------
        name : str
            The value's name, which must be new.
        **keys
            Its keys in a model file: `basis`, by default the model's own, and `cashflows`.

        Examples
        --------
        A surrender pays the reserve at the model's own interest, on whichever basis it is valued.

        >>> import msm
        >>> model = msm.Model(term=2, interest=0.25)
        >>> model.add_transition("in force", "surrendered", {"probability": 0.5, "at": 1})
        >>> model.add_value("reserve", cashflows="maturity")
        >>> model.add_cashflow("maturity", state="in force", amount=100, at=2)
        >>> model.add_cashflow("surrender", transition="any -> surrendered", amount="reserve")
        >>> round(msm.value(model, basis={"interest": 0}).epv["surrender"], 2)  # half of 100 / 1.25
        40.0
        """
        self._add("values", "value", name, keys)

    def _add(self, section: str, kind: str, name: str, keys: Mapping[str, Any]) -> None:
        if check_state(name) in getattr(self, section):
            raise ModelError(f"the {kind} '{name}' is given twice", fix="Rename one.")
        apply_layer(self, make_layer({section: {name: keys}}))

    def copy(self) -> Model:
        """Return a copy that can be changed without changing this model.

        Returns
        -------
        Model

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02})
        >>> heavier = model.copy()
        >>> heavier.transitions["alive -> dead"] = 0.03
        >>> model.transitions["alive -> dead"]
        0.02
        """
        duplicate = object.__new__(Model)
        duplicate.__setstate__(vars(self))
        return duplicate

    __copy__ = copy

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        own = vars(self)
        for key, value in state.items():
            if key in _SECTIONS:
                own[key] = Section(key, self._edit, value)
            else:
                own[key] = dict(value) if isinstance(value, dict) else value

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or "_places" not in vars(self):  # internal, or in `__init__`
            super().__setattr__(name, value)
        elif name in SETTINGS:
            self._set(name, value)
        elif name in _SECTIONS:
            if value is not getattr(self, name):
                self._edit(name, as_entries(name, value), replace=True)
        else:
            if name != "dependence" and type(self) is Model:  # a subclass may have more
                check_new_attribute(self, name, value)
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if name in (*SETTINGS, *SECTIONS, "dependence"):
            setattr(self, name, None)
        else:
            super().__delattr__(name)

    @property
    def dependence(self) -> Any:
        """How the lives of a joint model depend on each other. Assigning it composes them again."""
        return self._composition and self._composition.dependence

    @dependence.setter
    def dependence(self, value: Any) -> None:
        if self._composition is None:
            cause = "`dependence` cannot be set, since the model does not hold its lives' models"
            raise ModelError(cause, fix="Give it to `msm.compose`, with the model of each life.")
        trial = self.copy()
        apply_layer(trial, self._composition.changes(self, value))
        check_change(self, trial, "dependence", ())
        self._adopt(trial)

    def _set(self, setting: str, value: Any) -> None:
        """Check a setting, and keep it only if it is valid. An empty one is None."""
        if value is None or (isinstance(value, str | list | tuple) and not value):
            vars(self)[setting] = None
            return
        trial, (entry,) = self.copy(), make_layer({setting: value})
        apply_layer(trial, (entry,))
        if setting == "interest" and not isinstance(value, Mapping | type(entry.value)):
            vars(trial)[setting] = shortest_form(entry.value)  # a number reads back as that number
        if setting == "term" and "term" in self.policy and entry.value != "term":
            apply_layer(trial, (Entry("policy", "term", entry.value),))  # which would hide it
        check_change(self, trial, setting, ())
        warn_of_repeated_text(setting, getattr(self, setting), value)
        if setting == "solve":
            warn_of_given_unknown(trial)
        self._adopt(trial)

    def _edit(self, section: str, changes: Mapping[Any, Any], replace: bool = False) -> None:
        """Try changes to a section on a copy, and keep them only if all of them are valid."""
        trial = self.copy()
        entries = getattr(trial, section)
        if replace:
            entries.clear()
        for key, value in changes.items():
            if value is None and not (replace and section == "states"):
                entries.discard(key)
                continue
            warn_of_repeated_text(key, getattr(self, section).get(key), value)
            layer = layer_setting(section, key, value, trial.tables)
            read_tables(layer)
            apply_layer(trial, layer)
        if section == "states":
            trial._states_listed = self._states_listed or (replace and bool(changes))
        if section == "transitions" and replace and not self._states_listed:
            _drop_states_of_old_edges(trial, self.transitions)
        check_change(self, trial, section, [*changes, *(getattr(self, section) if replace else ())])
        if section in ("define", "policy") and not replace:
            warn_of_misspelt_names(self, section, changes)
        if section in ("define", "policy", "tables") and not replace:
            trial._assigned |= dict.fromkeys(entries.keys() - getattr(self, section).keys())
        self._adopt(trial)

    def _adopt(self, trial: Model) -> None:
        """Take the contents of a changed copy. Sections change in place: callers may hold them."""
        for name, value in vars(trial).items():
            if name in _SECTIONS:
                getattr(self, name).clear()
                getattr(self, name).store(value)
            elif name in SETTINGS or name in _RECORDS:
                vars(self)[name] = value

    def __repr__(self) -> str:
        counts: dict[str, Any] = {
            "state": self.states,
            "transition": self.transitions,
            **({"event": self.events} if self.events else {}),
            "cash flow": self.cashflows,
        }
        parts = [f"{len(items)} {word}{'s' * (len(items) != 1)}" for word, items in counts.items()]
        return f"<Model{f' {self.name!r}' if self.name else ''}: {', '.join(parts)}>"


def _drop_states_of_old_edges(model: Model, old_edges: Iterable[Edge]) -> None:
    """Remove the states that only old edges named. If the first goes, the new edges order them."""
    gone = set(chain(*old_edges)).difference(*model.transitions)
    first = chain(*model.transitions) if next(iter(model.states), None) in gone else ()
    kept = {state: model.states[state] for state in (*first, *model.states) if state not in gone}
    model.states.clear()
    dict.update(model.states, kept)


def sources_of(model: Model, unread: bool = True) -> tuple[str, ...]:
    """Return the files that a model and its tables were read from, the main file first.

    Tables that nothing has needed yet are read now or, without `unread`, left out.
    """
    values = [model.interest, model.tables]
    values += [entry.value for layer in model.bases.values() for entry in layer]
    sources = [source for value in values for _, source in sources_in(value)]
    tables = alternatives if unread else alternatives_read
    files = [data_of(each).file for source in sources for each in tables(source)]
    return (*model._sources, *filter(None, files))


def from_layer(layer: Layer, sources: Iterable[str] = ()) -> Model:
    """Return the model that a stack of layers describes, with its states and edges checked."""
    model = Model()
    model._sources = tuple(sources)
    apply_layer(model, layer)
    check_graph(model)
    starting_values(model)
    sources_of(model)  # reads the tables, so that a bad one shows at once
    return model


def on_basis(model: Model, basis: str | Mapping[str, Any] | None) -> Model:
    """Return the model with a basis applied: one of its `bases`, or a mapping of model keys."""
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
    """Apply each entry to `model` in place. Once states are listed, edges may use only those."""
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
        vars(model)[section] = value
    elif section == "composition":
        model._composition = value
    elif section == "states":
        if key not in model.states and len(model.states) >= MAX_STATES:
            raise ModelError(f"there are more states than the limit of {MAX_STATES}", entry.place)
        getattr(model, section).store({key: value or model.states.get(key, key)})
    elif value is None:
        _remove(model, entry)
    else:
        assert section in SECTIONS
        if section == "transitions":
            _add_edge_states(model, key, entry.place)
        if isinstance(value, tuple):
            value = StoredBasis(value) if section == "bases" else SeveralMoves(value)
        getattr(model, section).store({key: value})
    model._places[section, key] = entry.place


def _add_edge_states(model: Model, edge: Edge, place: Place) -> None:
    """Check an edge, and add its states if the model does not list them."""
    if edge[0] == edge[1]:
        raise ModelError(
            f"the transition {arrow(*edge)} leads back to its own state",
            place,
            "Remove it: staying is whatever the other transitions leave. If those are yearly "
            "probabilities, write each as `{probability: 0.1, every: year}`. For something that "
            "happens within a state, use `events`.",
        )
    for state in edge:
        if state not in model.states and not model._states_listed:
            _apply_entry(model, Entry("states", state, None, place))
        if state not in model.states:
            how = "list it under `states`" if place.line else f"call `add_state({state!r})` first"
            fix = f"{suggest(state, model.states)} If it is a new one, {how}."
            raise ModelError(f"there is no state '{state}'", place or place_of(model), fix)


def _remove(model: Model, entry: Entry) -> None:
    """Remove an entry that a layer sets to `null`. Raise or warn if no earlier layer had it."""
    entries = getattr(model, entry.section)
    if entry.key in entries:
        entries.discard(entry.key)
        return
    if (entry.section, entry.key) in model._places:
        return
    is_edge = entry.section == "transitions"
    name, *others = (arrow(*key) if is_edge else key for key in (entry.key, *entries))
    cause = (
        f"{entry.section}: '{name}' has no value. That would remove it, but no earlier layer has it"
    )
    if is_edge:
        raise ModelError(cause, entry.place, "Give it an intensity, or the name of one.")
    if close := nearest(name, others, cutoff=0.75):
        raise ModelError(cause, entry.place, f"Did you mean '{close}'?")
    warn(cause, entry.place, "Give it a value, or delete the line.")
