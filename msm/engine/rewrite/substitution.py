"""Puts values in place of variables, and simplifies what is then known at issue."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.formula.expr import ZERO, Expr, Program, constant, rebuild, variable
from msm.formula.syntax import leaves_first
from msm.model.linking.scope import CLOCKS


class Substituter:
    """Puts values in place of accumulators, and simplifies what is then known at issue.

    Attributes
    ----------
    fields : dict
        The policy fields that its expressions need, beyond those of the batch.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, self.fields = batch, dict[str, Array]()
        self._names: dict[bytes, str] = {}
        self._known: dict[Expr, Any] = {}

    def value(self, numbers: Array) -> Expr:
        """Return an expression for a number for each policy."""
        if (numbers == numbers[0]).all():
            return constant(numbers[0])
        name = self._names.setdefault(numbers.tobytes(), f"a value of {len(self._names)}")
        self.fields[name] = numbers
        return variable(name)

    def __call__(self, expr: Expr, values: Mapping[str, Expr]) -> Expr:
        """Return `expr` with these values."""
        if expr.variables.isdisjoint(values):
            return expr
        new: dict[Expr, Expr] = {}
        for part in leaves_first([expr]):
            if part.operator == "variable" and part.value in values:
                new[part] = values[part.value]
            elif any(arg in new for arg in part.args):
                new[part] = self._simplified(rebuild(part, [new.get(a, a) for a in part.args]))
        return new[expr]

    def number(self, expr: Expr) -> Array | None:
        """Return the value of an expression for each policy, if it is known at issue."""
        if expr not in self._known:
            fields, value = self._batch.fields | self.fields, None
            if expr.variables.isdisjoint(CLOCKS) and expr.variables <= fields.keys():
                value = Program([expr], fields)()[0]
            is_number = value is not None and np.asarray(value).dtype.kind != "U"
            self._known[expr] = self._batch.full(value) if is_number else None
        return self._known[expr]

    def _simplified(self, part: Expr) -> Expr:
        if (number := self.number(part)) is not None and np.isfinite(number).all():
            return self.value(number + 0.0)
        if part.operator == "if" and part.args[0].operator == "constant":
            return part.args[2 - bool(part.args[0].value)]
        if part.operator in ("*", "and") and ZERO in part.args:
            return ZERO
        return part
