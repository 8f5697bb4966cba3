"""Arithmetic on a model's values, so that `model.define["onset"] *= 2` doubles the rate.

A formula is stored as text, which Python's own `*` would repeat and its `+` would join.
"""

from __future__ import annotations

import numbers
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from msm.errors import ModelError, MsmError
from msm.formula.callables import WrappedCallable, unwrapped
from msm.formula.link import constant_value
from msm.formula.parse import as_formula, parse
from msm.rates.laws import Law

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_UFUNCS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "**"}


def _methods(sign: str) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    """Return the methods for an operator, with the object on its left and on its right."""
    return (
        lambda self, other: self._calculate(lambda value: calculate(value, sign, other)),
        lambda self, other: self._calculate(lambda value: calculate(other, sign, value)),
    )


class Arithmetic:
    """Gives a class Python's arithmetic operators, through its one method `_calculate`."""

    __slots__ = ()

    def _calculate(self, operation: Callable[[Any], Any]) -> Any:
        """Return a value like this one, with `operation` applied to its number or formula."""
        return operation(self)

    __add__, __radd__ = _methods("+")
    __sub__, __rsub__ = _methods("-")
    __mul__, __rmul__ = _methods("*")
    __truediv__, __rtruediv__ = _methods("/")
    __pow__, __rpow__ = _methods("**")
    # These only raise, so that the message is msm's.
    __ifloordiv__, __imod__, __imatmul__ = (_methods(sign)[0] for sign in ("//", "%", "@"))
    __iand__, __ixor__, __ior__ = (_methods(sign)[0] for sign in "&^|")
    __ilshift__, __irshift__ = (_methods(sign)[0] for sign in ("<<", ">>"))

    def __neg__(self) -> Any:
        return -1 * self


class FormulaText(Arithmetic, str):
    """The text of a formula, on which arithmetic gives the formula of the result.

    A fragment of text, such as `" + 0.01"`, is still joined on.

    >>> FormulaText("a + 5%") * 2, FormulaText("a") + 0.01, FormulaText("a") + " / 2"
    ('(a + 5%) * 2', 'a + 0.01', 'a / 2')
    """

    __slots__ = ()

    def __add__(self, other: Any) -> Any:
        return f"{self}{other}" if _are_fragments(self, other) else calculate(self, "+", other)

    def __radd__(self, other: Any) -> Any:
        return f"{other}{self}" if _are_fragments(other, self) else calculate(other, "+", self)

    def __iadd__(self, other: Any) -> Any:
        is_whole = isinstance(other, str) and re.match(r"[^\W_]|[.(]", other) and is_formula(other)
        return calculate(self, "+", other) if is_whole else self + other

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """Treat a NumPy number on the left as any other number, and be plain text otherwise."""
        if ufunc in _UFUNCS and method == "__call__" and not any(map(np.ndim, inputs)):
            return calculate(inputs[0], _UFUNCS[ufunc], inputs[1])
        plain = [str(each) if isinstance(each, FormulaText) else each for each in inputs]
        return getattr(ufunc, method)(*plain, **options)


def is_formula(text: str) -> bool:
    """Return whether a text can be read as a formula."""
    try:
        parse(text)
    except MsmError:
        return False
    return True


def _are_fragments(left: Any, right: Any) -> bool:
    """Return whether `left + right` joins two texts, rather than adding two formulas."""
    if not (isinstance(left, str) and isinstance(right, str)):
        return False
    if isinstance(left, FormulaText) and isinstance(right, FormulaText):
        return False
    numbers_meet = re.search(r"(?<![\w.])[\d.]+$", left) and re.match(r"\.?\d", right)
    return not (numbers_meet and is_formula(left) and is_formula(right))


class CallableEntry(Arithmetic, WrappedCallable):
    """A model's callable as a section hands it out: the same function, with arithmetic."""


class _Calculated(Arithmetic, WrappedCallable):
    """A callable whose result is combined with a number, which is on its left if `reflected`."""

    transparent = False

    def __init__(self, function: Any, sign: str, number: float, reflected: bool) -> None:
        super().__init__(function)
        self.operation = sign, number, reflected

    def __call__(self, *args: Any, **named: Any) -> Any:
        sign, number, reflected = self.operation
        result = self.function(*args, **named)
        return _OPERATIONS[sign](*((number, result) if reflected else (result, number)))


def plain_value(value: Any) -> Any:
    """Return a number as an int or a float, a law as its formula, and a callable unwrapped."""
    if isinstance(value, Decimal):
        return (int if value.is_finite() and value.as_tuple().exponent == 0 else float)(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    return str(value) if isinstance(value, Law) else unwrapped(value)


def calculate(left: Any, sign: str, right: Any) -> Any:
    """Return the number, formula or callable for `left sign right`."""
    if sign not in _OPERATIONS:
        fix = f"Use one of {' '.join(_OPERATIONS)}, or assign the whole formula."
        raise ModelError(f"`{sign}` does not apply to a formula", fix=fix)
    left, right = plain_value(left), plain_value(right)
    as_formula(left), as_formula(right)
    if callable(left) or callable(right):
        function, other = (left, right) if callable(left) else (right, left)
        try:
            return _Calculated(function, sign, constant_value(other), function is right)
        except MsmError:
            fix = "Give the callable a name under `define`, and use that name in a formula."
            raise ModelError("a callable can be combined only with a number", fix=fix) from None
    if isinstance(left, numbers.Real) and isinstance(right, numbers.Real):
        try:
            return _OPERATIONS[sign](left, right)
        except ArithmeticError:
            raise ModelError(f"{left} {sign} {right} is not a finite number") from None
    return FormulaText(f"{_bracketed(left)} {sign.replace('**', '^')} {_bracketed(right)}")


def _bracketed(value: Any) -> str:
    return str(value) if re.fullmatch(r"[\w.]+%?", str(value)) else f"({value})"
