"""What each name in a model's formulas means."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from msm.errors import ModelError, MsmError, Place, nearest, suggest
from msm.formula.callables import parameters
from msm.formula.link import functions_in, link, names_compared_with_text, names_in, require_number
from msm.formula.parse import as_formula, is_name
from msm.formula.term import ONE, Term, apply, variable
from msm.formula.tree import Name, Python
from msm.model.arrows import arrow
from msm.model.joint import prefixed
from msm.model.keys import check_field
from msm.model.model import Model, edges_keeping_duration, joint_of, place_of
from msm.model.quantities import Quantity, quantity, written
from msm.model.table_calls import table_calls, table_formulas
from msm.rates.tables import TableCall

CLOCKS = ("t", "duration")
BUILT_IN = (*CLOCKS, "policy_year", "term", "V")


def is_life(term: Any) -> bool:
    return isinstance(term, str) and term.strip().lower() == "life"


class Scope:
    """A model's formulas, linked for one set of policy fields.

    `policy` overrides the model's defaults. A value is a number, a text, a formula, or an array
    with an item for each policy of a batch. A name that nothing defines becomes a variable, so
    that a graph with no rates yet can still be printed; `require` refuses it when it is needed.

    Attributes:
        quantities: by key, such as ("transitions", edge) or ("cashflows", name, "size").
        definitions: the named formulas, each after those that it uses.
        functions: the calls of tables; `table_formulas` are the formulas among their keys.
        fields: the values of the policy fields that are not formulas.
        term: None if the model has none, or if it is `for_life`.
        unknown: the name to solve for, unless the policy gives it.
    """

    def __init__(self, model: Model, policy: Mapping[str, Any] | None = None) -> None:
        self.model = model
        given = dict(policy or {})
        self.ages = {"age", *(prefixed(life, "age") for life in model.lives or ())}
        self._refuse_clashes()
        values = {**model.policy, **given}
        term = values.pop("term", model.term)
        self.for_life = is_life(term)
        if term is not None and not self.for_life:
            values["term"] = term
        self.unknown = model.solve if model.solve not in values else None

        formulas = written(model)
        tables = {name: table_formulas(model, name) for name in model.tables}
        named = {
            name: quantity(f"'{name}'", place_of(model, "define", name), value)
            for name, value in model.define.items()
            if name not in given
        }
        clocks = [name.removeprefix("entry_") for name in values if name.startswith("entry_")]
        clocks += self.ages
        self.known = {*BUILT_IN, *values, *named, *clocks, *filter(None, [model.solve])}
        self.texts: set[str] = set()
        for each in (*formulas.values(), *named.values()):
            self.texts |= names_compared_with_text(each.formula)
        self.fields: dict[str, Any] = {}
        for name, value in values.items():
            self._admit_field(name, value, named, self._place_of_field(name, given))

        self._terms: dict[str, Term] = {}
        self.uses: dict[str, Quantity] = {}  # each name that is read, and the first to read it
        self.definitions: dict[str, Quantity] = {}
        self.functions: dict[str, TableCall] = {}
        self.table_formulas: dict[str, dict[str, Quantity]] = {}
        for name in self._in_order(named, tables):
            if name in named:
                self.definitions[name] = self._link(named[name], number=False)
                self._terms[name] = self.definitions[name].term
            else:
                table = name.removesuffix("()")
                linked = {key: self._link(each) for key, each in tables[table].items()}
                self.table_formulas[table] = linked
                self.functions |= table_calls(model, table, linked)
        self.quantities = {key: self._link(each) for key, each in formulas.items()}
        self.term = self._term(given)
        self._refuse_strangers(given)
        if model.lives:
            self._refuse_lost_clocks()

    def _term(self, given: Mapping[str, Any]) -> Quantity | None:
        if "term" in self.definitions:
            return self.definitions["term"]
        if "term" not in self.fields and self.unknown != "term":
            return None
        place = self._place_of_field("term", given)
        return self._link(Quantity("the term", place, Name("term")))

    def _place_of_field(self, name: str, given: Mapping[str, Any]) -> Place:
        if name in given:
            return place_of(self.model)
        if name in self.model.policy:
            return place_of(self.model, "policy", name)
        return place_of(self.model, "term")

    def _refuse_clashes(self) -> None:
        model = self.model
        names = [("define", name) for name in model.define]
        names += [("policy", name) for name in model.policy if name != "term"]
        for section, name in [*names, *([("solve", model.solve)] if model.solve else [])]:
            if not is_name(name):
                cause = "cannot be used in a formula"
                fix = "Use letters, digits and underscores, starting with a letter."
            elif name in BUILT_IN and (section, name) != ("solve", "term"):
                cause, fix = "is a built-in name", "Choose another."
            elif section != "define" and name in model.define:
                cause, fix = "is also under `define`", "Keep one; `null` removes an inherited one."
            elif f"entry_{name}" in model.policy:
                cause, fix = f"is the clock of the field 'entry_{name}'", "Choose another name."
            elif section == "policy" and name in self.ages:
                cause = "would never advance"
                fix = f"Write `entry_{name}`; `{name}` then grows from it."
            else:
                continue
            place = place_of(model, section, None if section == "solve" else name)
            raise ModelError(f"{section}: '{name}' {cause}", place, fix)

    def _admit_field(self, name: str, value: Any, named: dict[str, Quantity], place: Place) -> None:
        """File a field as a number, a text or a formula: text is what does not read as the rest."""
        subject = "the term" if name == "term" else f"the policy field '{name}'"
        if not isinstance(value, np.ndarray):
            try:
                value = check_field(value)
            except MsmError as error:
                raise error.located(place, subject) from None
        if name in self.texts:
            self.fields[name] = np.asarray(value, dtype=str)
        elif callable(value) or (isinstance(value, str) and self._is_formula(name, value)):
            named[name] = quantity(subject, place, value)
        elif np.asarray(value).dtype.kind in "fiub":
            self.fields[name] = np.asarray(value, dtype=float)
        elif isinstance(value, str) and re.fullmatch(r"[-+]?[\d. ]+,[\d,. ]+%?", value):
            fix = "Write a number with a decimal point and no thousands separator."
            raise ModelError(f"{subject} is '{value}', which has a comma", place, fix)
        else:
            self.texts.add(name)
            self.fields[name] = np.asarray(value, dtype=str)

    def _is_formula(self, name: str, text: str) -> bool:
        if name == "term" or name.startswith("entry_"):
            return True
        try:
            formula = as_formula(text)
        except MsmError:
            return False
        if isinstance(formula, Name):
            return formula.name in self.known and formula.name not in (*BUILT_IN, name)
        names = set(names_in(formula, self.known))
        return names <= self.known or any(sign in text for sign in "*^(")

    def _in_order(
        self, named: dict[str, Quantity], tables: dict[str, dict[str, Quantity]]
    ) -> list[str]:
        """The definitions and the tables, as `name()`, each after those that it needs."""
        parts = {f"{name}()": list(own.values()) for name, own in tables.items()}
        parts |= {name: [each] for name, each in named.items()}
        needs: dict[str, list[str]] = {name: [] for name in parts}
        for name, own in parts.items():
            for each in own:
                read = names_in(each.formula, self.known)
                called = [f"{function}()" for function in functions_in(each.formula)]
                clocks = [f"entry_{clock}" for clock in read]
                needs[name] += [other for other in (*read, *clocks, *called) if other in parts]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise ModelError(
                f"the definitions form a cycle: {' -> '.join(cycle)}",
                parts[cycle[0]][0].place,
                "A name cannot depend on itself, even on its value in an earlier layer.",
            ) from None

    def _link(self, quantity: Quantity, number: bool = True) -> Quantity:
        def resolve(name: str) -> Term:
            self.uses.setdefault(name, quantity)
            if self.is_clock(name) and name not in self._terms:
                self.uses.setdefault(f"entry_{name}", quantity)
            return self.term_of(name)

        try:
            term = link(quantity.formula, resolve, self.known, self.texts, self.functions)
            return quantity.with_term(require_number(term, self.texts) if number else term)
        except MsmError as error:
            raise error.located(quantity.place, quantity.subject) from None

    def is_clock(self, name: str) -> bool:
        """Whether a name grows with time from a field `entry_name`."""
        return name in self.ages or f"entry_{name}" in self.known

    def _refuse_lost_clocks(self) -> None:
        """A life's rate may come to read `duration` after the lives were composed."""
        timed = {n for n, each in self.definitions.items() if "duration" in each.term.variables}
        joint, kept = joint_of(self.model), set(edges_keeping_duration(self.model))
        for key, rate in self.quantities.items():
            if key[0] != "transitions" or key[1] not in joint.moves:
                continue
            for name in sorted(timed.intersection(names_in(rate.formula, self.known))):
                if edge := joint.restarting(name, key[1][0], kept):
                    raise ModelError(
                        f"'{name}' reads `duration`, which a partner's move would restart, "
                        f"as in {arrow(*edge)}",
                        self.definitions[name].place,
                        "Give this formula, or a basis with it, where the lives are composed.",
                    )

    def term_of(self, name: str) -> Term:
        """The term that a name stands for."""
        if name in self._terms:
            return self._terms[name]
        if name == "policy_year":
            return apply("+", apply("floor", variable("t")), ONE)
        if name not in self.fields and self.is_clock(name):
            return apply("+", self.term_of(f"entry_{name}"), variable("t"))
        return variable(name)

    def settable(self) -> set[str]:
        """The names to which a caller may give a value."""
        model = self.model
        names = {*model.policy, *self.uses, *_names_in_bases(model), model.solve or "term"}
        clocks = set(filter(self.is_clock, names))
        return {*(names - clocks - set(BUILT_IN)), *model.define, "term"}

    def _refuse_strangers(self, given: Mapping[str, Any]) -> None:
        """A misspelt field would otherwise leave the default in force, in silence."""
        settable = self.settable() if given else set()
        for name in (name for name in given if name not in settable):
            if self.is_clock(name):
                fix = f"It is a clock: set 'entry_{name}'."
            elif name == "interest":
                fix = "To vary it, write `interest: i` with a field `i`, or use a basis."
            else:
                fix = suggest(str(name), sorted(settable))
            raise ModelError(f"the model has no policy field '{name}'", place_of(self.model), fix)

    def undefined(self) -> list[str]:
        """The names that are read but have no value."""
        return [
            name
            for name in self.uses
            if name not in (*self.fields, *self._terms, *CLOCKS, self.unknown)
            if self.term_of(name).operator == "variable"
        ]

    def misspelling(self, name: str) -> str | None:
        """The known name that an undefined one was surely meant to be."""
        unused = [other for other in sorted(self.known) if other not in self.uses]
        if name in self.model.tables:
            return name
        return nearest(name, sorted(self.known), 0.84) or nearest(name, unused, 0.76)

    def require(self, term: Term, supplied: Mapping[str, Any]) -> None:
        """Refuse a term that needs a name which is neither `supplied` nor a clock."""
        if missing := term.variables.difference(CLOCKS, supplied):
            raise self.undefined_error(next(name for name in self.uses if name in missing))

    def undefined_error(self, name: str) -> ModelError:
        user = self.uses[name]
        fix = "Give it under `define` or `policy`."
        if name == "term":
            fix = "The term is `life`, which is not a number." if self.for_life else "Add `term`."
        elif name in self.model.tables:
            fix = f"It is a table, so call it: {name}(age)."
        elif name == self.unknown:
            fix = "It is solved for only when the model is valued; give it under `policy` here."
        elif name in BUILT_IN:
            fix = "This version does not support it."
        elif name == "entry_age" and self.model.lives:
            fix = f"Say whose age it is, as in `{self.model.lives[0]}_age`."
        elif name.startswith("entry_") and (clock := name.removeprefix("entry_")) in self.ages:
            fix = f"Give `{name}` under `policy`; `{clock}` grows from it."
        elif meant := self.misspelling(name):
            fix = f"Did you mean '{meant}'?"
        elif meant := nearest(name, sorted(self.known), 0.7):
            fix = f"Give it under `define` or `policy`, or did you mean '{meant}'?"
        return ModelError(f"{user.subject} needs '{name}', which has no value", user.place, fix)


def _names_in_bases(model: Model) -> set[str]:
    """The names that the model's bases read or set."""
    names: set[str] = set()
    for entry in (entry for layer in model.bases.values() for entry in layer):
        if entry.section in ("policy", "define"):
            names.add(entry.key)
        pending = [entry.value]
        while pending:
            value = pending.pop()
            if hasattr(value, "given"):
                pending += value.given().values()
            elif isinstance(value, list | tuple):
                pending += value
            elif isinstance(value, str) or callable(value):
                names.update(_names_if_formula(value))
    return names | {f"entry_{name}" for name in names}


def _names_if_formula(value: Any) -> list[str]:
    try:
        formula = as_formula(value)
    except MsmError:
        return []
    if isinstance(formula, Python):
        return [parameter.name for parameter in parameters(formula.function)]
    return names_in(formula, ())
