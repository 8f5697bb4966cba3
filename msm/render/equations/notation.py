"""The symbols that a set of equations uses, gathered as they are used."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from itertools import count

from msm.engine.cashflows.flow import unit_flow
from msm.engine.solve.clocks import semi_markov_states
from msm.engine.system import Edge, System
from msm.formula.copulas import FAMILIES
from msm.formula.printing.text import as_text
from msm.formula.syntax import Call, Formula, Name, leaves_first
from msm.model.linking.scope import Scope
from msm.model.model import Model
from msm.model.table import Table
from msm.render.equations.algebra import ONE, TERM, ZERO, T, operation, symbol
from msm.render.equations.statements import Phrase, Statement, phrase_text
from msm.render.tables import describe_table, tables_used
from msm.render.written import FormulaDisplay


class Notation:
    """A system, with the `abbreviations` and `indicators` of dates that are not its own names.

    The probability has a density in the duration `z` in the states `dense`, and the policy value
    depends on it in those that are `timed`.
    """

    def __init__(self, system: System) -> None:
        self.system, self.scope, self.states = system, system.scope, _short_names(system)
        self.display = FormulaDisplay(system.scope)
        self.abbreviations: dict[str, Statement] = {}
        self.indicators: dict[str, Statement] = {}
        self.model_states = tuple(system.model.states)
        self.z = Name(self.unused_name("z"))
        self.density_states = self.duration_states = _semi_markov_rate_states(system)
        self.part: tuple[str, ...] = ()

    def for_part(self, system: System, part: tuple[str, ...]) -> Notation:
        """For the cash flows that share one clock. Its abbreviations are gathered here."""
        notation = copy(self)
        notation.system, notation.part = system, part
        notation.duration_states = _semi_markov_rate_states(system) | semi_markov_states(
            system, system.flows
        )
        return notation

    def original(self, state: int) -> str:
        """The model's name for a state, or for the one that it copies."""
        return self.states[self.system.originals[state]]

    def value(
        self,
        state: int,
        letter: str = "V",
        at: Formula = T,
        z: Formula | None = None,
        **options: str,
    ) -> Formula:
        duration = (z or self.z) if state in self.duration_states else None
        return symbol(letter, self.states[state], *self.part, at=at, z=duration, **options)

    def value_after(self, edge: Edge, letter: str = "V", side: str = "") -> Formula:
        """The value in the state to which an edge leads."""
        return self.value(edge.target, letter, z=None if edge.keeps_duration else ZERO, side=side)

    def define(
        self, abbreviation: Formula, meaning: Formula | None, *remark: str | Formula
    ) -> Formula:
        """Returns `short`, which is explained once however often it is used."""
        key = phrase_text((abbreviation, " = ", meaning or "", " ", *remark))
        self.abbreviations.setdefault(key, Statement(abbreviation, meaning, remark))
        return abbreviation

    def unused_name(self, name: str) -> str:
        """A name like this one that the model does not use."""
        scope = self.scope
        taken = {
            *scope.known,
            *scope.uses,
            *scope.model.tables,
            *self.display.callable_names.values(),
        }
        while name in taken:
            name += "_i"
        return name

    def date_indicators(
        self, items: Sequence[tuple[Formula, Phrase]]
    ) -> tuple[list[Formula | None], Phrase]:
        """For things in one equation, each with an indicator and dates: factors, and a remark.

        If all have the same dates, the remark gives them. Otherwise some may still coincide, so
        the equation holds at every t and each has its indicator as a factor.
        """
        if len({phrase_text(dates) for _, dates in items}) == 1:
            return [None] * len(items), items[0][1]
        for indicator, dates in items:
            statement = Statement(indicator, ONE, (*dates, "; otherwise 0"))
            self.indicators.setdefault(as_text(indicator) + phrase_text(dates), statement)
        return [indicator for indicator, _ in items], ()


def _short_names(system: System) -> tuple[str, ...]:
    """Copies are numbered, as in `sick #2`. Their own names would crowd the equations."""
    names = list(system.model.states)
    for state in system.copied:
        numbered = (f"{names[state]} #{k}" for k in count(2))
        names.append(next(name for name in numbered if name not in names))
    return tuple(names)


def _semi_markov_rate_states(system: System) -> set[int]:
    return semi_markov_states(system, [unit_flow("lives", states=tuple(range(len(system.states))))])


_COPULA = (
    "takes the parameter of a {} copula C, the life's own force and its partner's. With u and v "
    "their own chances of survival from issue, it is u (dC/du) / C. Given the time of the "
    "partner's death too, v is held there and it is the same with dC/dv in place of C"
)


def glossary(display: FormulaDisplay) -> list[Statement]:
    """Definitions, then clocks, policy fields, callables and the names that have no value."""
    scope = display.scope
    definitions, fields = display.definitions(), display.fields()
    statements = [Statement(Name(name), formula) for name, formula in definitions.items()]
    for name in scope.uses:
        if name in definitions or name in fields:
            continue
        if name == "policy_year":
            statements.append(Statement(Name(name), operation("+", Call("floor", (T,)), ONE)))
        elif name == "age" or f"entry_{name}" in scope.known:
            statements.append(Statement(Name(name), operation("+", Name(f"entry_{name}"), T)))
    statements += [Statement(Name(name), formula) for name, formula in fields.items()]
    functions = [name for name, each in display.functions.items() if not isinstance(each, Table)]
    remarks = dict.fromkeys(functions, "is a Python function")
    remarks |= dict.fromkeys(scope.undefined(), "is not given yet")
    if not scope.for_life and TERM.name not in (*fields, scope.unknown):
        remarks[TERM.name] = "is not given yet"
    if "V" in scope.uses:
        remarks["V"] = "in an amount is the value of the state held or left, at the date of payment"
    remarks |= _copula_factors(scope)
    return statements + [Statement(Name(name), None, (text,)) for name, text in remarks.items()]


def _copula_factors(scope: Scope) -> dict[str, str]:
    formulas = [each.formula for each in (*scope.quantities.values(), *scope.definitions.values())]
    called = {node.function for node in leaves_first(formulas) if isinstance(node, Call)}
    return {
        name: _COPULA.format(name.removesuffix("_factor").title())
        for name in FAMILIES
        if name in called - scope.model.tables.keys()
    }


def table_glossary(display: FormulaDisplay) -> list[Statement]:
    """A paragraph for each table that is used, whether by its name or as a callable."""
    paragraphs = [(name, describe_table(display, name)) for name in tables_used(display)]
    for name, table in display.functions.items():
        if isinstance(table, Table):
            paragraphs.append(
                (name, describe_table(FormulaDisplay(Scope(Model(tables={name: table}))), name))
            )
    statements = []
    for name, (first, *others) in paragraphs:
        sentences = [part for other in others for part in (". ", *other)]
        statements.append(Statement(Name(name), None, (*first, *sentences, ".")))
    return statements
