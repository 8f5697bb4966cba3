"""A system's formulas and policy fields, as equations and diagrams show them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from msm.engine.cashflows.timing import Window
from msm.engine.generate import generate
from msm.engine.system import System
from msm.errors import ModelError
from msm.formula.callables import label
from msm.formula.expr import Expr, evaluate
from msm.formula.printing.text import as_call
from msm.formula.syntax import Call, Formula, Number, Operation, Python, Text, leaves_first
from msm.model.linking.scope import Scope
from msm.model.model import Basis, Model, on_basis
from msm.model.quantities import Quantity


def system_of(model: Model, policy: Mapping[str, Any] | None, basis: Basis) -> System:
    """The system that the solver would be given, for one policy."""
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a model, but found {model!r:.60}",
            fix="Get one from msm.load, msm.Model or msm.from_networkx.",
        )
    system = generate(on_basis(model, basis), policy)
    for name, value in system.scope.fields.items():
        if np.size(value) != 1:
            raise ModelError(
                f"the policy field '{name}' has {np.size(value)} values",
                fix="Give one: equations and diagrams show one policy.",
            )
    return system


def title_of(model: Model, basis: Basis) -> str:
    on = "" if basis is None else f"basis: {basis}" if isinstance(basis, str) else "changed basis"
    return f"{model.name} ({on})" if model.name and on else model.name or on


class Written:
    """Gives the formula to show for a quantity. Different callables get different names."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        namesakes: dict[str, dict[int, Any]] = {}
        of_tables = [each for own in scope.table_formulas.values() for each in own.values()]
        for quantity in (*scope.quantities.values(), *scope.definitions.values(), *of_tables):
            if isinstance(quantity.formula, Python):
                function = quantity.formula.function
                namesakes.setdefault(label(function), {})[id(function)] = function
        self.callables: dict[int, str] = {}
        self.functions: dict[str, Any] = {}
        for name, functions in namesakes.items():
            numbered = (f"{name}_{k}" for k in count(1) if f"{name}_{k}" not in namesakes)
            names = numbered if len(functions) > 1 else iter([name])
            self.callables.update(zip(functions, names, strict=False))
            self.functions |= {self.callables[key]: each for key, each in functions.items()}

    def __call__(self, quantity: Quantity) -> Formula:
        return self._named(quantity.formula)

    def _named(self, formula: Formula) -> Formula:
        if isinstance(formula, Operation) and any(  # as in what is paid under a guarantee
            isinstance(node, Python) for node in leaves_first([formula])
        ):
            return Operation(formula.operator, tuple(map(self._named, formula.args)))
        if not isinstance(formula, Python):
            return formula
        return Call(self.callables[id(formula.function)], as_call(formula, self.scope.known).args)

    def optional(self, quantity: Quantity | None) -> Formula | None:
        return None if quantity is None else self(quantity)

    def bounds(self, window: Window) -> tuple[Formula | None, Formula | None]:
        """Return the formulas for where a window opens and closes."""
        return self.optional(window.opens), self.optional(window.closes)

    def is_level(self, term: Expr) -> bool:
        """Whether a term is known at issue, and so the same at all times."""
        return term.variables <= self.scope.fields.keys()

    def value(self, term: Expr) -> float | None:
        """The value of a term, if it is known at issue."""
        if not self.is_level(term):
            return None
        return float(np.asarray(evaluate(term, self.scope.fields)).item())

    def definitions(self) -> dict[str, Formula]:
        """The entries of `define`, in the order of writing."""
        named = self.scope.definitions
        return {name: self(named[name]) for name in self.scope.model.define if name in named}

    def fields(self) -> dict[str, Formula]:
        """The policy's fields, with the term if it is fixed."""
        scope = self.scope
        fields = {name: _constant(np.asarray(value).item()) for name, value in scope.fields.items()}
        for name, quantity in scope.definitions.items():
            if name not in scope.model.define:
                fields[name] = self(quantity)
        return fields


def _constant(value: float | str) -> Formula:
    if isinstance(value, str):
        return Text(value)
    return Number(value, repr(value).removesuffix(".0"))
