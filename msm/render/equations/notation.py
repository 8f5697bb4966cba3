"""Collect the symbols that a set of equations uses, and explain them in a glossary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import count

from msm.engine.cashflows.flow import unit_flow
from msm.engine.clocks import semi_markov_states
from msm.engine.system import System, source_states
from msm.formula.copulas import FAMILIES
from msm.formula.printing.text import as_text
from msm.formula.syntax import Call, Formula, Name, leaves_first
from msm.model.linking.scope import Scope
from msm.model.model import Model
from msm.model.quantities import Quantity
from msm.model.table import Table
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import (
    ONE,
    TERM,
    Phrase,
    Statement,
    T,
    operation,
    phrase_text,
    symbol,
)
from msm.render.tables import describe_table, tables_used


class Notation:
    """The symbols for one system's equations, with their definitions collected as they are used.

    `abbreviations` and `indicators` (of dates) define the symbols that the model does not name.
    The probability has a density in the duration `z` in the `density_states`, and the policy value
    depends on `z` in the `duration_states`. `part` holds extra subscripts for the policy value.
    The rates read `rates_z`, which is not `z` in a part whose cash flows have a clock of their own.
    """

    def __init__(self, system: System) -> None:
        self.system, self.scope, self.states = system, system.scope, _short_names(system)
        self.display = FormulaDisplay(system.scope)
        self.abbreviations: dict[str, Statement] = {}
        self.indicators: dict[str, Statement] = {}
        self.model_states = tuple(system.model.states)
        self.z = self.rates_z = Name(self.unused_name("z"))
        self.density_states = self.duration_states = _semi_markov_rate_states(system)
        self.part: tuple[str, ...] = ()
        self.totals = tuple(Name(each.name) for each in system.accumulators)
        rates = [rate for edge in system.edges for rate in edge.intensities]
        rates += [move.probability for edge in system.edges for move in edge.exact_moves]
        self.forward_totals = self.totals if self.totals_read(*rates) else ()
        if self.forward_totals:
            self.density_states = self.density_states | _timed_accumulator_states(system)

    def for_part(self, system: System, part: tuple[str, ...]) -> Notation:
        """Return a copy for the cash flows that share one clock. It adds to the same glossary."""
        notation = copy(self)
        notation.system, notation.part = system, part
        notation.duration_states = _semi_markov_rate_states(system) | semi_markov_states(
            system, system.flows
        )
        notation.duration_states |= _timed_accumulator_states(system)
        return notation

    def original(self, state: int) -> str:
        """Return the model's name for a state, or for the original if the state is a copy."""
        return self.states[self.system.originals[state]]

    def value(
        self,
        state: int,
        letter: str = "V",
        at: Formula = T,
        z: Formula | None = None,
        changed: Mapping[str, Formula] | None = None,
        side: str = "",
        derivative: str = "",
    ) -> Formula:
        """Return the symbol for a state's policy value: V(t), or V(t, z) if it reads duration.

        Any accumulators follow, each as its name unless it is `changed`.
        """
        duration = (z or self.z) if state in self.duration_states else None
        totals = [(changed or {}).get(each.name, each) for each in self.totals]
        names = letter, self.states[state], *self.part
        return symbol(*names, at=at, z=duration, side=side, derivative=derivative, totals=totals)

    def totals_read(self, *quantities: Quantity) -> list[Name]:
        """Return the accumulators that any of the quantities reads."""
        return [x for x in self.totals if any(x.name in q.expr.variables for q in quantities)]

    def define(
        self, abbreviation: Formula, meaning: Formula | None, *remark: str | Formula
    ) -> Formula:
        """Add an abbreviation to the glossary, once however often it is used, and return it."""
        key = phrase_text((abbreviation, " = ", meaning or "", " ", *remark))
        self.abbreviations.setdefault(key, Statement(abbreviation, meaning, remark))
        return abbreviation

    def unused_name(self, name: str) -> str:
        """Return `name`, with a suffix if the model already uses it."""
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
        """Return a factor for each summand of an equation, and a remark on the equation's dates.

        `items` has each summand's indicator and dates. If all have the same dates, the remark gives
        them and every factor is None. Otherwise some dates may still coincide, so the equation
        holds at every t and each summand has its indicator as a factor.
        """
        if len({phrase_text(dates) for _, dates in items}) == 1:
            return [None] * len(items), items[0][1]
        for indicator, dates in items:
            statement = Statement(indicator, ONE, (*dates, "; otherwise 0"))
            self.indicators.setdefault(as_text(indicator) + phrase_text(dates), statement)
        return [indicator for indicator, _ in items], ()


def _short_names(system: System) -> tuple[str, ...]:
    """Return the states' names, with copies numbered as in `sick #2` to keep equations short."""
    names = list(system.model.states)
    for state in system.copied:
        numbered = (f"{names[state]} #{k}" for k in count(2))
        names.append(next(name for name in numbered if name not in names))
    return tuple(names)


def _semi_markov_rate_states(system: System) -> set[int]:
    """Return the states in which the transition rates make it necessary to track the duration."""
    return semi_markov_states(system, [unit_flow("lives", states=tuple(range(len(system.states))))])


def _timed_accumulator_states(system: System) -> set[int]:
    """Return the states whose duration bears on what an accumulator adds, or on its reset."""
    timed = [flow for each in system.accumulators for flow in each.additions if flow.reads_duration]
    states = {state for flow in timed for state in source_states(system, flow)}
    states.update(state for each in system.accumulators for state in each.reset_states)
    while (
        more := {e.source for e in system.edges if e.keeps_duration and e.target in states} - states
    ):
        states |= more
    return states


_COPULA = (
    "takes the parameter of a {} copula C, the life's own force and its partner's. With u and v "
    "their own chances of survival from issue, it is u (dC/du) / C. Given the time of the "
    "partner's death too, v is held there and it is the same with dC/dv in place of C"
)


def glossary(display: FormulaDisplay) -> list[Statement]:
    """Explain the model's definitions, clocks, policy fields, callables and names with no value."""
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
    remarks |= display.value_meanings() | _copula_factors(scope)
    return statements + [Statement(Name(name), None, (text,)) for name, text in remarks.items()]


def _copula_factors(scope: Scope) -> dict[str, str]:
    """Return an explanation of each copula function that the model calls, by name."""
    formulas = [each.formula for each in (*scope.quantities.values(), *scope.definitions.values())]
    called = {node.function for node in leaves_first(formulas) if isinstance(node, Call)}
    return {
        name: _COPULA.format(name.removesuffix("_factor").title())
        for name in FAMILIES
        if name in called - scope.model.tables.keys()
    }


def table_glossary(display: FormulaDisplay) -> list[Statement]:
    """Return a paragraph for each table that is used, whether by its name or as a callable."""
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
