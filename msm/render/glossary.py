"""What each of a model's own names stands for."""

from __future__ import annotations

from msm.formula.copulas import FAMILIES
from msm.formula.tree import Call, Name, leaves_first
from msm.model.model import Model
from msm.model.scope import Scope
from msm.model.table import Table
from msm.render.algebra import ONE, TERM, T, operation
from msm.render.statements import Statement
from msm.render.tables import in_full, tables_used
from msm.render.written import Written

_COPULA = (
    "takes the parameter of a {} copula C, the life's own force and its partner's. With u and v "
    "their own chances of survival from issue, it is u (dC/du) / C. Given the time of the "
    "partner's death too, v is held there and it is the same with dC/dv in place of C"
)


def glossary(written: Written) -> list[Statement]:
    """Definitions, then clocks, policy fields, callables and the names that have no value."""
    scope = written.scope
    definitions, fields = written.definitions(), written.fields()
    statements = [Statement(Name(name), formula) for name, formula in definitions.items()]
    for name in scope.uses:
        if name in definitions or name in fields:
            continue
        if name == "policy_year":
            statements.append(Statement(Name(name), operation("+", Call("floor", (T,)), ONE)))
        elif name == "age" or f"entry_{name}" in scope.known:
            statements.append(Statement(Name(name), operation("+", Name(f"entry_{name}"), T)))
    statements += [Statement(Name(name), formula) for name, formula in fields.items()]
    functions = [name for name, each in written.functions.items() if not isinstance(each, Table)]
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


def table_glossary(written: Written) -> list[Statement]:
    """A paragraph for each table that is used, whether by its name or as a callable."""
    paragraphs = [(name, in_full(written, name)) for name in tables_used(written)]
    for name, table in written.functions.items():
        if isinstance(table, Table):
            paragraphs.append((name, in_full(Written(Scope(Model(tables={name: table}))), name)))
    statements = []
    for name, (first, *others) in paragraphs:
        sentences = [part for other in others for part in (". ", *other)]
        statements.append(Statement(Name(name), None, (*first, *sentences, ".")))
    return statements
