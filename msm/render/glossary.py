"""What each of a model's own names stands for."""

from __future__ import annotations

from msm.formula.tree import Call, Name
from msm.render.algebra import ONE, TERM, T, operation
from msm.render.statements import Statement
from msm.render.written import Written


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
    remarks = dict.fromkeys(written.callables.values(), "is a Python function")
    remarks |= dict.fromkeys(scope.undefined(), "is not given yet")
    if not scope.for_life and TERM.name not in (*fields, scope.unknown):
        remarks[TERM.name] = "is not given yet"
    return statements + [Statement(Name(name), None, (text,)) for name, text in remarks.items()]
