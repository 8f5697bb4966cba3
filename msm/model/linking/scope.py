"""Link a model's formulas: replace each name by the expression that it stands for."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from msm.errors import NOWHERE, ModelError, MsmError, Place, nearest, suggest
from msm.formula.expr import ONE, Expr, apply, substitute, variable
from msm.formula.link import (
    link,
    names_compared_with_text,
    names_in,
    names_passed_as_text,
    require_number,
)
from msm.formula.syntax import Name
from msm.model.funds import accumulation, fund_formulas
from msm.model.linking.allowed import require_allowed, respelled
from msm.model.linking.durations import own_durations, owner_of, with_late_durations
from msm.model.linking.fields import read_field
from msm.model.linking.matching import for_policy, matched_names
from msm.model.linking.names import check_name_clashes, names_in_bases
from msm.model.linking.order import LinkOrder
from msm.model.linking.table_calls import table_calls, table_formulas
from msm.model.model import Model, place_of
from msm.model.quantities import (
    RATED,
    Key,
    Quantity,
    has_curve_from_valuation,
    quantities_of,
    quantity,
)
from msm.rates.accumulation import Accumulation
from msm.rates.interest import VALUATION_TIME
from msm.rates.tables import TableCall
from msm.schema.joint import prefixed
from msm.tables.source import data_of

# The offset of `t` from a date, when a formula is evaluated just before or after that date.
DATE_OFFSET = "side of the date"
CLOCKS = ("t", "duration", DATE_OFFSET)
BUILT_IN = (*CLOCKS, "policy_year", "term", "V")
_TIMES = ("term", "entry_age", "entry_year")  # numbers, even where no formula reads them
# Names that must change with time, so that a value under `policy` would be a mistake.
_FIXES_FOR_NAMES = {
    "year": "For the calendar year, give `entry_year` under `policy`; else use `policy_year`.",
    "policy_month": "Define it as `floor(12 * t) + 1`.",
    "x": "For the age, write `age` or, at issue, `entry_age`; else give it under `policy`.",
    "time": "The years since issue are `t`.",
}


def _may_differ_on_purpose(a: str, b: str) -> bool:
    """Return whether two similar names may be a pair: `male` and `female`, or `mu1` and `mu2`."""
    pairs = r"\d|fe(?=male)|non_?|wo(?=m[ae]n)"
    return re.sub(pairs, "", a) == re.sub(pairs, "", b)


def is_life(term: Any) -> bool:
    """Return whether a policy term is the word `life`."""
    return isinstance(term, str) and term.strip().lower() == "life"


def _text_arguments(model: Model) -> dict[str, list[int]]:
    """Return the positions of the arguments that are text, for each `plain` table."""
    positions = {}
    for name, keys in model.tables.items():
        try:
            axes = data_of(keys).grid.axes if keys.holds == "plain" else ()
        except MsmError as error:
            raise error.located(place_of(model, "tables", name), f"the table '{name}'") from None
        if texts := [k for k, axis in enumerate(axes) if axis.codes]:
            positions[name] = texts
    return positions


class Scope:
    """A model's formulas, linked for one set of policy fields.

    `policy` overrides the model's defaults. A value is a number, a text, a formula, or an array
    of shape (policies,). An undefined name becomes a variable, so that a graph with no rates yet
    can still be printed; `require` raises when its value is needed.

    Attributes:
        quantities: by key, such as ("transitions", edge, 0) or ("cashflows", name, "size").
        definitions: the named formulas, each after those that it uses.
        functions: the tables as functions; `table_formulas` are the formulas among their keys.
        funds: by name. Their formulas are among the quantities, as ("funds", name, "growth").
        fields: the values of the policy fields that are not formulas.
        known: every name that a formula may read; `texts` are those that hold text.
        durations: the accumulators that stand for `duration` in the rates of a life, by prefix.
        term: the policy term. None if the model has none, or if it is `for_life`.
        unknown: the name to solve for, unless the policy gives it.
    """

    def __init__(self, model: Model, policy: Mapping[str, Any] | None = None) -> None:
        self.model = model = for_policy(model, policy)
        given = dict(policy or {})
        self.ages = {"age", *(prefixed(life, "age") for life in model.lives or ())}
        check_name_clashes(model, BUILT_IN, self.ages)
        values = {**model.policy, **given}
        term = values.pop("term", model.term)
        self.for_life = is_life(term)
        if term is not None and not self.for_life:
            values["term"] = term
        self.unknown = model.solve if model.solve not in values else None

        formulas = quantities_of(model)
        tables = {name: table_formulas(model, name) for name in model.tables}
        funds = {name: fund_formulas(model, name) for name in model.funds}
        named = {
            name: quantity(f"'{name}'", place_of(model, "define", name), value)
            for name, value in model.define.items()
            if name not in given
        }
        clocks = [name.removeprefix("entry_") for name in values if name.startswith("entry_")]
        clocks += self.ages
        self.known = {*BUILT_IN, *values, *named, *funds, *clocks, *filter(None, [model.solve])}
        self.known |= {*model.accumulators, *model.values}
        self.texts: set[str] = set()
        of_funds = [each for parts in funds.values() for each in parts.values()]
        positions = _text_arguments(model)
        for each in (*formulas.values(), *named.values(), *of_funds):
            self.texts |= names_passed_as_text(each.formula, positions) - {*self.ages, *BUILT_IN}
            self.texts |= names_compared_with_text(each.formula)
        self.texts |= {name for name, keys in model.fields.items() if keys.holds_text}
        of_tables = [each for parts in tables.values() for each in parts.values()]
        self.texts |= self._only_matched(
            values, [*formulas.values(), *named.values(), *of_funds, *of_tables]
        )
        self.fields: dict[str, Any] = {}
        if has_curve_from_valuation(model):
            self.fields[VALUATION_TIME] = np.zeros(())
        for name, value in values.items():
            place = self._place_of_field(name, given)
            value = respelled(model.fields.get(name), value, name in self.texts)
            field = read_field(name, value, place, name in self.texts, self.known, BUILT_IN)
            if isinstance(field, Quantity):
                named[name] = field
            else:
                self.fields[name] = field
        shared = {name: x for name, x in self.fields.items() if not x.ndim}
        require_allowed(model, variable, shared)  # before a bad value can spoil a formula
        self.texts |= {name for name, field in self.fields.items() if field.dtype.kind == "U"}

        self.durations = own_durations(model)
        self._exprs: dict[str, Expr] = {}
        self.uses: dict[str, Quantity] = {}  # for each name, the first formula to read it
        self.definitions: dict[str, Quantity] = {}
        self.functions: dict[str, TableCall] = {}
        self.table_formulas: dict[str, dict[str, Quantity]] = {}
        self.funds: dict[str, Accumulation] = {}
        self.quantities: dict[Key, Quantity] = {}
        order = LinkOrder(named, tables, funds, self.known)
        for name in order.names:
            if name in named:
                self.definitions[name] = self._link(named[name], number=name in _TIMES)
                self._exprs[name] = self.definitions[name].expr
            elif name in funds:
                self._link_fund(
                    name, funds[name], {n: named[n] for n in order.definitions_read_by(name)}
                )
            else:
                table = name.removesuffix("()")
                linked = {key: self._link_rate(each) for key, each in tables[table].items()}
                self.table_formulas[table] = linked
                self.functions |= table_calls(model, table, linked)
        for key, each in formulas.items():
            event = key[1] if key[0] == "events" else None
            self.quantities[key] = (
                self._link_rate(each, event) if key[0] in RATED else self._link(each)
            )
        self.term = self._link_term(given)
        self._check_values_read()
        for name, (subject, place, _) in model._matched.items():
            self.uses.setdefault(name, Quantity(subject, place, Name(name)))
        if model.solve in self.fields and model.solve in self.texts:
            cause = f"'{model.solve}' is under `solve`, so it must be a number, but it holds text"
            raise ModelError(cause, self._place_of_field(str(model.solve), given))
        self._check_given_fields(given)
        require_allowed(model, self.expr_of, shared | ({"term": math.inf} if self.for_life else {}))
        if model.lives and (timed := with_late_durations(model, self._rates_reading_duration())):
            vars(self).update(vars(Scope(timed, policy)))

    def _rates_reading_duration(self) -> Iterator[tuple[Key, str]]:
        """Yield the key of each rate, with each definition through which it reads `duration`."""
        timed = {n for n, each in self.definitions.items() if "duration" in each.expr.variables}
        for key, rate in self.quantities.items() if timed else ():
            if key[0] in RATED:
                yield from ((key, n) for n in names_in(rate.formula, self.known) if n in timed)

    def _check_values_read(self) -> None:
        """Raise if one of the `values` is read anywhere but in a rate or an amount."""
        for key, each in (*self.quantities.items(), (("term",), self.term)):
            is_rate = key[0] in RATED and len(key) == 3
            if each and not is_rate and key[2:] != ("size",):
                for name in sorted(each.expr.variables & self.model.values.keys()):
                    self.uses[name] = each
                    raise self.undefined_error(name)

    def _only_matched(self, values: Mapping[str, Any], formulas: list[Quantity]) -> set[str]:
        """Return the fields that pick a table or a frequency, and that no formula reads.

        They are codes, so they are read as text even if they look like numbers.
        """
        names = {*self.model._matched, *matched_names(self.model)}
        if not names:
            return names
        names -= {name for name in names if name == "term" or name.startswith("entry_")}
        names -= {name for name, keys in self.model.fields.items() if keys.values is None}
        for name, value in values.items():
            with suppress(MsmError):  # it is text, or is refused when the field is read
                if name not in names and (isinstance(value, str) or callable(value)):
                    formulas = [*formulas, quantity(name, NOWHERE, value)]
        read = {name for each in formulas for name in names_in(each.formula, self.known | names)}
        return names - read - set(names_in_bases(self.model))

    def _link_term(self, given: Mapping[str, Any]) -> Quantity | None:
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

    def _link_rate(self, rate: Quantity, event: str | None = None) -> Quantity:
        """Link a rate, in which a life or an `event` may have a duration of its own."""
        rate = self._link(rate, owners=self.durations)
        if event is None or event not in self.durations:
            return rate
        return rate.with_expr(self._on_own_duration(rate.expr, event))

    def _on_own_duration(self, expr: Expr, owner: str) -> Expr:
        return substitute(expr, "duration", variable(self.durations[owner]))

    def _link(
        self, quantity: Quantity, number: bool = True, owners: Collection[str] = ()
    ) -> Quantity:
        """Return the quantity with its formula linked, and record the names that it reads."""

        def resolve(name: str) -> Expr:
            self.uses.setdefault(name, quantity)
            if self.is_clock(name) and name not in self._exprs:
                self.uses.setdefault(f"entry_{name}", quantity)
                require_number(self.expr_of(f"entry_{name}"), self.texts)
            if owner := owner_of(name, owners):
                return self._on_own_duration(self.expr_of(name), owner)
            return self.expr_of(name)

        try:
            expr = link(quantity.formula, resolve, self.known, self.texts, self.functions)
            return quantity.with_expr(require_number(expr, self.texts) if number else expr)
        except MsmError as error:
            raise error.located(quantity.place, quantity.subject) from None

    def _link_fund(
        self, name: str, parts: dict[str, Quantity], definitions: dict[str, Quantity]
    ) -> None:
        """Link a fund. In its formulas, and the definitions they read, its name is a variable."""
        outside, self._exprs = self._exprs, dict(self._exprs)
        for other, definition in definitions.items():
            self._exprs[other] = self._link(definition, number=False).expr
        linked = {key: self._link(each) for key, each in parts.items()}
        self.quantities |= {("funds", name, key): each for key, each in linked.items()}
        self.funds[name] = accumulation(self.model, name, linked)
        self._exprs = outside | {name: self.funds[name].value}

    def is_clock(self, name: str) -> bool:
        """Return whether a name grows with time from a field `entry_<name>`, as `age` does."""
        return name in self.ages or f"entry_{name}" in self.known

    def expr_of(self, name: str) -> Expr:
        """Return the expression that a name stands for."""
        if name in self._exprs:
            return self._exprs[name]
        if name == "policy_year":
            return apply("+", apply("floor", variable("t")), ONE)
        if name not in self.fields and self.is_clock(name):
            return apply("+", self.expr_of(f"entry_{name}"), variable("t"))
        return variable(name)

    def settable_names(self) -> set[str]:
        """Return the names to which a caller may give a value."""
        model = self.model
        names = {*model.policy, *self.uses, *names_in_bases(model), model.solve or "term"}
        names.update(matched_names(model))
        clocks = set(filter(self.is_clock, names))
        return {
            *(names - clocks - {*BUILT_IN, *model.funds, *model.accumulators, *model.values}),
            *model.define,
            "term",
        }

    def _check_given_fields(self, given: Mapping[str, Any]) -> None:
        """Raise for an unknown field, since a misspelt one would silently leave the default."""
        settable = self.settable_names() if given else set()
        for name in (name for name in given if name not in settable):
            if self.is_clock(name):
                fix = f"It grows with time, so set its value at issue, 'entry_{name}'."
            elif name in self.model.funds:
                fix = "It is a fund. To set its starting value, give its `opening` a field."
            elif name in self.model.accumulators:
                fix = "It is an accumulator. Give what a policy in force has used as `accumulated`."
            elif name in self.model.values:
                fix = "It is under `values`, so it is worked out for each policy."
            elif name == "interest":
                fix = "To vary it, write `interest: i` with a field `i`, or use a basis."
            else:
                fix = suggest(str(name), sorted(settable))
            raise ModelError(f"the model has no policy field '{name}'", place_of(self.model), fix)

    def undefined(self) -> list[str]:
        """Return the names that are read but have no value."""
        return [
            name
            for name in self.uses
            if name not in (*self.fields, *self._exprs, *CLOCKS, "V", self.unknown)
            if name not in self.model.accumulators and name not in self.model.values
            if self.expr_of(name).operator == "variable"
        ]

    def misspelling(self, name: str) -> str | None:
        """Return the known name that an undefined one was surely meant to be, if any."""
        unused = [other for other in sorted(self.known) if other not in self.uses]
        if name in self.model.tables:
            return name
        return nearest(name, sorted(self.known), 0.84) or nearest(name, unused, 0.76)

    def require(self, expr: Expr, supplied: Iterable[str]) -> None:
        """Raise if `expr` reads a name that is neither `supplied` nor a clock."""
        for name in (name for name, each in self.model._matched.items() if not each.has_value):
            raise self.undefined_error(name)
        if missing := expr.variables.difference(CLOCKS, supplied):
            raise self.undefined_error(next(name for name in self.uses if name in missing))

    def undefined_error(self, name: str) -> ModelError:
        """Return the error for a name with no value, located at the first formula to read it."""
        reader = self.uses[name]
        if name in self.model.accumulators or name in self.model.values:
            kind = "value" if name in self.model.values else "accumulator"
            cause = f"{reader.subject} reads the {kind} '{name}', which is not allowed"
            fix = "Only intensities, probabilities and amounts may read one."
            return ModelError(cause, reader.place, fix)
        fix = "Give it under `define` or `policy`."
        if name == "term":
            fix = "The term is `life`, which is not a number." if self.for_life else "Add `term`."
        elif name in self.model.tables:
            as_q = reader.subject.startswith("the probability")
            as_q = as_q and self.functions[name].rates.holds != "plain"
            forms = self.functions[name + ".q" * as_q].forms()
            fix = f"It is a table, so call it: {next(iter(forms.values()))}."
        elif name in _FIXES_FOR_NAMES:
            fix = _FIXES_FOR_NAMES[name]
        elif name == self.unknown:
            fix = "It is solved for only when the model is valued; give it under `policy` here."
        elif name in BUILT_IN:
            fix = "It can stand only in the amount of a cash flow."
        elif name == "entry_age" and self.model.lives:
            fix = f"Say whose age it is, as in `{self.model.lives[0]}_age`."
        elif name.startswith("entry_") and (clock := name.removeprefix("entry_")) in self.ages:
            fix = f"Give `{name}` under `policy`; `{clock}` grows from it."
        elif (meant := self.misspelling(name)) and not _may_differ_on_purpose(name, meant):
            fix = f"Did you mean '{meant}'?"
        elif meant := nearest(name, sorted(self.known), 0.7):
            fix = f"Give it under `define` or `policy`, or did you mean '{meant}'?"
        return ModelError(f"{reader.subject} needs '{name}', which has no value", reader.place, fix)
