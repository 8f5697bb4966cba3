"""One life of a multiple-life model: a single-life model with its names prefixed."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from msm.errors import ModelError, Place
from msm.formula.rename import renamed
from msm.model.layer import Entry
from msm.model.linking.matching import for_policy
from msm.model.linking.names import free_name
from msm.model.linking.scope import BUILT_IN, Scope, is_life
from msm.model.mistakes.unused import unread_accumulators
from msm.model.model import Model, edges_keeping_duration, place_of
from msm.model.quantities import interest_of, moves_of
from msm.model.stresses import apply_stresses
from msm.model.table_choices import Choice, choices_of
from msm.schema.arrows import Edge
from msm.schema.joint import SEPARATOR, dead_states, prefixed
from msm.schema.keys import Chance
from msm.schema.sources import TableKeys
from msm.schema.values import as_list


@dataclass(frozen=True)
class Move:
    """An intensity, or a probability at exact times, on one edge."""

    edge: Edge
    value: Any
    place: Place

    @property
    def rate(self) -> Any:
        """Return the formula of the intensity or the probability."""
        return self.value.probability if isinstance(self.value, Chance) else self.value

    def with_rate(self, rate: Any) -> Move:
        """Return a copy with another intensity or probability, on the same dates."""
        is_chance = isinstance(self.value, Chance)
        value = self.value.model_copy(update={"probability": rate}) if is_chance else rate
        return replace(self, value=value)


class Life:
    """One life's states, moves and definitions, with the life's name prefixed to each name.

    `taken` holds the policy fields of the joint model, which may give values to this life's fields.
    With `own_duration`, its `duration` is prefixed too.
    """

    def __init__(
        self, name: str, model: Model, place: Place, taken: set[str], own_duration: bool = False
    ) -> None:
        self._shared = set(BUILT_IN) - ({"duration"} if own_duration else set())
        model = copy.copy(model)
        if model.stress:  # a stress cannot be written into a frequency that is not yet known
            model.cashflows.store(for_policy(model, None).cashflows)
        model = apply_stresses(model)
        self.name, self.model, self.place, self._taken = name, model, place, taken
        self._check_graph()
        rates_only = copy.copy(model)
        rates_only.cashflows.clear()
        rates_only.funds.clear()
        rates_only.solve = None
        self._scope = Scope(rates_only)
        self._check_accumulators()
        unprefixed = [other.replace(f"{name}_", "", 1) for other in taken]
        given = [field for field in unprefixed if prefixed(name, field) in taken]
        self._known = {
            *self._scope.known,
            *given,
            *(field.removeprefix("entry_") for field in given),
        }
        self.states = list(model.states)
        self.kept_edges = set(edges_keeping_duration(model))
        self.entries = list(self._prefixed_entries())
        self.events = [self._prefixed_event(name) for name in model.events]
        self.moves = [
            Move(edge, self._prefixed_move(move, place), place)
            for edge, moves in model.transitions.items()
            for place in [place_of(model, "transitions", edge)]
            for move in moves_of(moves)
        ]

    def _check_graph(self) -> None:
        fix = "Give it a graph for one life."
        if not self.model.states or self.model.lives:
            cause = "has lives of its own" if self.model.lives else "has no states"
            raise ModelError(f"the life '{self.name}' {cause}", self.place, fix)
        for state in (state for state in self.model.states if SEPARATOR in state):
            raise ModelError(
                f"the state '{state}' has a '{SEPARATOR}', which is what joins the states of lives",
                place_of(self.model, "states", state),
                "Rename it.",
            )

    def _check_accumulators(self) -> None:
        """Raise if this life's rates read an accumulator, since the joint model leaves it out."""
        unread = unread_accumulators(self._scope)
        for name in self.model.accumulators:
            if name not in unread:
                raise ModelError(
                    f"the life '{self.name}' cannot have the accumulator '{name}' to itself",
                    place_of(self.model, "accumulators", name),
                    f"Move it beside `lives`, as '{self.rename(name)}', and name the life in its "
                    f"states and moves, as in `{self.name} {next(iter(self.model.states))}`.",
                )

    def rename(self, name: str) -> str:
        """Return a name with this life's prefix, unless the name is built in."""
        return name if name in self._shared else prefixed(self.name, name)

    def formula(self, value: Any) -> Any:
        """Return a formula with this life's prefix on each of its names."""
        return renamed(value, self.rename, self._known, self.model.tables)

    def define(self, value: Any, place: Place) -> str:
        """Add a definition under a new name, so that other formulas can use it; return the name."""
        taken = {*self._taken, *map(self.rename, [*self._known, *self._scope.uses])}
        taken |= {entry.key for entry in self.entries}
        name = free_name(f"{self.name}_rate", taken)
        self.entries.append(Entry("define", name, value, place))
        return name

    def dead(self, also: Iterable[str] = ()) -> frozenset[str]:
        """Return the states in which this life is dead. `also` adds to those listed as `dead`."""
        named = [*as_list(self.model.dead or ()), *also]
        return dead_states(self.name, self.states, self.model.transitions, named)

    def setting(self, key: str) -> Any:
        """Return this life's `term` or `interest`, with its names prefixed."""
        if key == "term":
            term = self.model.policy.get("term", self.model.term)
            return "life" if is_life(term) else self.formula(term)
        if (interest := interest_of(self.model)) is None:
            return None
        rate = getattr(interest, interest.form)
        if isinstance(rate, dict):
            rate = {term: self.formula(point) for term, point in rate.items()}
        return interest.model_copy(update={interest.form: self.formula(rate)})

    def _prefixed_entries(self) -> Iterator[Entry]:
        """Yield this life's definitions, tables and policy fields under their prefixed names."""
        for section in ("define", "tables", "policy", "fields"):
            for name, value in getattr(self.model, section).items():
                if section in ("policy", "fields") and name == "term":
                    continue
                if section == "tables":
                    value = self._prefixed_table(value)
                elif section != "fields" and name in self._scope.definitions:  # a formula
                    value = self.formula(value)
                yield Entry(section, self.rename(name), value, place_of(self.model, section, name))

    def _prefixed_event(self, name: str) -> Entry:
        """Return an event under its prefixed name. Its states are still those of this life."""
        event, place = self.model.events[name], place_of(self.model, "events", name)
        moves = [self._prefixed_move(move, place) for move in moves_of(event.moves)]
        if event.probability is None:
            keys = {"intensity": moves[0] if len(moves) == 1 else tuple(moves)}
        else:
            keys = {"probability": moves[0].probability, "at": moves[0].at}
        return Entry("events", prefixed(self.name, name), event.model_copy(update=keys), place)

    def _prefixed_table(self, table: TableKeys) -> TableKeys:
        """Return a table's keys with this life's prefix on the names that they read."""
        keys = ("scale", "improvement", "base_year")
        update = {key: self.formula(getattr(table, key)) for key in keys}
        if not table.match:
            return table.model_copy(update=update)
        choices = {
            codes: Choice(values, self._prefixed_table(each))
            for codes, (values, each) in choices_of(table).items()
        }
        # Each is listed in full, since a long file's columns do not have the prefix.
        listed = {", ".join(values): each.given() for values, each in choices.values()}
        names = [self.rename(name) for name in table.match]
        prefixed_table = TableKeys.model_validate({"match": names, "choose": listed})
        prefixed_table._place, prefixed_table._choices = table._place, choices
        return prefixed_table

    def _prefixed_move(self, move: Any, place: Place) -> Any:
        """Return a move with its names prefixed. Rates combine as text, so a callable is named."""

        def text(value: Any) -> Any:
            value = self.formula(value)
            return self.define(value, place) if callable(value) else value

        if not isinstance(move, Chance):
            return text(move)
        at = move.at and tuple(map(text, move.at))
        return move.model_copy(update={"probability": text(move.probability), "at": at})
