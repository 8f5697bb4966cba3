"""Prepare a model's formulas and policy fields for display in equations and diagrams."""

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


def single_policy_system(model: Model, policy: Mapping[str, Any] | None, basis: Basis) -> System:
    """Return the system that the solver would be given, and refuse more than one policy."""
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a model, but found {model!r:.60}",
            fix="Get one from msm.load, msm.Model or msm.from_networkx.",
        )
    system = generate(on_basis(model, basis), policy, model)
    for name, value in system.scope.fields.items():
        if np.size(value) != 1:
            raise ModelError(
                f"the policy field '{name}' has {np.size(value)} values",
                fix="Give one: equations and diagrams show one policy.",
            )
    return system


def title_of(model: Model, basis: Basis) -> str:
    """Return the model's name, followed by the basis if one is given."""
    basis_label = (
        "" if basis is None else f"basis: {basis}" if isinstance(basis, str) else "changed basis"
    )
    return (
        f"{model.name} ({basis_label})" if model.name and basis_label else model.name or basis_label
    )


class FormulaDisplay:
    """Give the formula to show for each quantity of a model, when called with the quantity.

    Python callables are shown as calls, and are numbered if they share a name. `callable_names`
    maps the `id` of each to its displayed name, and `functions` maps that name to the callable.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        by_name: dict[str, dict[int, Any]] = {}
        table_quantities = [
            each for formulas in scope.table_formulas.values() for each in formulas.values()
        ]
        for quantity in (
            *scope.quantities.values(),
            *scope.definitions.values(),
            *table_quantities,
        ):
            if isinstance(quantity.formula, Python):
                function = quantity.formula.function
                by_name.setdefault(label(function), {})[id(function)] = function
        self.callable_names: dict[int, str] = {}
        self.functions: dict[str, Any] = {}
        for name, functions in by_name.items():
            numbered = (f"{name}_{k}" for k in count(1) if f"{name}_{k}" not in by_name)
            names = numbered if len(functions) > 1 else iter([name])
            self.callable_names.update(zip(functions, names, strict=False))
            self.functions |= {self.callable_names[key]: each for key, each in functions.items()}

    def __call__(self, quantity: Quantity) -> Formula:
        return self._name_callables(quantity.formula)

    def _name_callables(self, formula: Formula) -> Formula:
        """Replace each Python callable in a formula by a call of its displayed name."""
        if isinstance(formula, Operation) and any(  # as in what is paid under a guarantee
            isinstance(node, Python) for node in leaves_first([formula])
        ):
            return Operation(formula.operator, tuple(map(self._name_callables, formula.args)))
        if not isinstance(formula, Python):
            return formula
        return Call(
            self.callable_names[id(formula.function)], as_call(formula, self.scope.known).args
        )

    def optional(self, quantity: Quantity | None) -> Formula | None:
        """Return the formula to show for a quantity, or None if there is no quantity."""
        return None if quantity is None else self(quantity)

    def bounds(self, window: Window) -> tuple[Formula | None, Formula | None]:
        """Return the formulas for where a window opens and closes."""
        return self.optional(window.opens), self.optional(window.closes)

    def is_level(self, expr: Expr) -> bool:
        """Return whether an expression reads only policy fields, and so is constant in time."""
        return expr.variables <= self.scope.fields.keys()

    def level_value(self, expr: Expr) -> float | None:
        """Return the value of an expression that is constant in time, or else None."""
        if not self.is_level(expr):
            return None
        return float(np.asarray(evaluate(expr, self.scope.fields)).item())

    def definitions(self) -> dict[str, Formula]:
        """Return the formulas under the model's `define` key, in the order they were written."""
        named = self.scope.definitions
        return {name: self(named[name]) for name in self.scope.model.define if name in named}

    def value_meanings(self) -> dict[str, str]:
        """Return what each name under the model's `values` is, in words that follow the name."""
        model, meanings = self.scope.model, {}
        for name, keys in model.values.items():
            what = "the policy value"
            if keys.cashflows:
                what = f"the value of {', '.join(keys.cashflows)}"
            basis = "the model's own basis"
            if keys.basis in model.bases:
                basis = f"the basis {keys.basis}"
            meanings[name] = f"is {what} in the state held or left, on {basis}"
        return meanings

    def fields(self) -> dict[str, Formula]:
        """Return the policy's fields as formulas, with the policy term if it is fixed."""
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
