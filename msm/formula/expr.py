"""Build and evaluate expressions: formulas with their names resolved, ready to run on arrays.

Equal expressions are one object, so a rate that five transitions use is evaluated once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np

from msm._typing import Array
from msm.formula.operators import OPERATORS
from msm.formula.syntax import leaves_first


class External(Protocol):
    """A function from outside the formula language. It returns NaN where it has no value."""

    stepwise: bool  # whether it is constant between jumps, in each argument that has any

    def __call__(self, *args: Any) -> Any: ...

    def jumps(self, position: int) -> Array | None:
        """Return the sorted values of one argument where it is not smooth, or None if unknown."""

    def explain(self, *args: Any) -> str:
        """Say why the function has no value at these scalar arguments."""


class Expr:
    """A node of an expression: a `constant`, `variable`, `external` function or one of OPERATORS.

    `value` is the constant, the variable's name or the function. `variables` names every variable
    that the expression reads.
    """

    __slots__ = ("__weakref__", "args", "operator", "value", "variables")

    def __init__(self, operator: str, args: tuple[Expr, ...], value: Any) -> None:
        self.operator, self.args, self.value = operator, args, value
        self.variables: frozenset[str] = frozenset([value] if operator == "variable" else []).union(
            *[arg.variables for arg in args]
        )


_INTERNED: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _interned(operator: str, args: tuple[Expr, ...], value: Any) -> Expr:
    """Return the one `Expr` with these parts, and create it if there is none."""
    key = (operator, args, value)
    expr = _INTERNED.get(key)
    if expr is None:
        expr = _INTERNED[key] = Expr(operator, args, value)
    return expr


def constant(value: float | str) -> Expr:
    """Return the expression for a number or a text."""
    return _interned("constant", (), value if isinstance(value, str) else np.float64(value))


@lru_cache(maxsize=1024)
def variable(name: str) -> Expr:
    """Return the expression that reads the variable `name`."""
    return _interned("variable", (), name)


@lru_cache(maxsize=4096)  # far quicker than the weak dictionary
def apply(operator: str, *args: Expr) -> Expr:
    """Return the expression that applies one of OPERATORS to `args`."""
    return _interned(operator, args, OPERATORS[operator])


def external(function: External, *args: Expr) -> Expr:
    """Return the expression that calls an `External` function on `args`."""
    return _interned("external", args, function)


ZERO, ONE = constant(0), constant(1)


def total(exprs: Iterable[Expr]) -> Expr:
    """Return the sum of the expressions, or ZERO if there are none."""
    return reduce(lambda a, b: b if a is ZERO else apply("+", a, b), exprs, ZERO)


def is_zero(expr: Expr) -> bool:
    """Return whether an expression is 0 by its form, as `0 * x` is, whatever its variables are."""
    zeros: set[Expr] = set()
    for part in leaves_first([expr]):
        args = [arg in zeros for arg in part.args]
        by_form = {
            "*": any(args),
            "/": args[:1] == [True],
            "+": all(args),
            "if": all(args[1:]),
        }
        if by_form.get(part.operator) or (not part.variables and evaluate(part, {}) == 0):
            zeros.add(part)
    return expr in zeros


def rebuild(expr: Expr, args: Iterable[Expr]) -> Expr:
    """Return the same operation as `expr`, on other arguments."""
    return _interned(expr.operator, tuple(args), expr.value)


def substitute(expr: Expr, name: str, replacement: Expr) -> Expr:
    """Return `expr` with `replacement` in place of the variable `name`."""
    return replace_subexpr(expr, variable(name), replacement) if name in expr.variables else expr


def replace_subexpr(expr: Expr, old: Expr, replacement: Expr) -> Expr:
    """Return `expr` with `replacement` in place of the subexpression `old`."""
    new: dict[Expr, Expr] = {old: replacement}
    for part in leaves_first([expr]):
        if part not in new and any(arg in new for arg in part.args):
            new[part] = rebuild(part, (new.get(a, a) for a in part.args))
    return new.get(expr, expr)


class Program:
    """Evaluates expressions repeatedly as the `varying` variables change.

    Subexpressions that read only the `fixed` variables are evaluated once.
    """

    def __init__(
        self, exprs: Sequence[Expr], fixed: Mapping[str, Any], varying: Iterable[str] = ()
    ) -> None:
        plan = _plan(tuple(exprs), frozenset(varying))
        constants, fixed_inputs, fixed_steps, self._inputs, self._steps, self._outputs = plan
        values = self._values = constants.copy()
        for slot, name in fixed_inputs:
            values[slot] = fixed[name]
        _run(fixed_steps, values)

    def __call__(self, **varying: Any) -> list[Any]:
        """Return each expression's value, broadcast over its variables, which default to 0."""
        values = self._values.copy()
        for slot, name in self._inputs:
            values[slot] = varying.get(name, 0.0)
        _run(self._steps, values)
        return [values[slot] for slot in self._outputs]


_Step = tuple[int, Any, list[int]]  # the slot to fill, a function, and the slots of its arguments


def _run(steps: list[_Step], values: list[Any]) -> None:
    if steps:
        with np.errstate(all="ignore"):
            for slot, function, args in steps:
                values[slot] = function(*[values[arg] for arg in args])


@lru_cache(maxsize=256)
def _plan(exprs: tuple[Expr, ...], varying: frozenset[str]) -> tuple[list[Any], ...]:
    """Give each subexpression a slot, and order the steps that fill the slots.

    Return the constants by slot, the fixed variables and steps, the varying variables and steps,
    and the slots of the outputs.
    """
    slots = {expr: slot for slot, expr in enumerate(leaves_first(exprs))}
    constants = [expr.value if expr.operator == "constant" else None for expr in slots]
    variables: tuple[list[tuple[int, str]], ...] = [], []
    steps: tuple[list[_Step], ...] = [], []
    for expr, slot in slots.items():
        varies = bool(expr.variables & varying)
        if expr.operator == "variable":
            variables[varies].append((slot, expr.value))
        elif expr.operator != "constant":
            steps[varies].append((slot, expr.value, [slots[arg] for arg in expr.args]))
    return constants, variables[0], steps[0], variables[1], steps[1], [slots[t] for t in exprs]


def evaluate(expr: Expr, variables: Mapping[str, Any]) -> Any:
    """Return the value of an expression for the given variables."""
    return Program([expr], variables)()[0]


def why_undefined(expr: Expr, variables: Mapping[str, Any]) -> str:
    """Return the explanation from the external function that makes `expr` NaN or infinite.

    The `variables` are scalars. The text is empty if no external function is the cause.
    """
    parts = list(leaves_first([expr]))
    values = dict(zip(parts, Program(parts, variables)(), strict=True))

    def is_undefined(part: Expr) -> bool:
        value = np.asarray(values[part])
        return value.dtype.kind == "f" and not np.isfinite(value).all()

    while is_undefined(expr):
        args = expr.args
        if expr.operator == "if" and not is_undefined(args[0]):
            args = (args[1] if values[args[0]] else args[2],)
        culprit = next(filter(is_undefined, args), None)
        if culprit is None:
            break
        expr = culprit
    if expr.operator == "external" and is_undefined(expr):
        return str(expr.value.explain(*[np.asarray(values[arg]).item() for arg in expr.args]))
    return ""
