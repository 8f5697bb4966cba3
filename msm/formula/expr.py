"""A formula with its names resolved, ready to evaluate on arrays.

Terms form a graph with no repeats: a rate that five edges use is one term, evaluated once.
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

    stepwise: bool  # whether it is level between the jumps of the arguments that have any

    def __call__(self, *args: Any) -> Any: ...

    def jumps(self, position: int) -> Array | None:
        """The sorted values of one argument at which it is not smooth; None if unknown."""

    def explain(self, *args: Any) -> str:
        """Why it has no value at these scalar arguments."""


class Expr:
    """A `constant`, a `variable`, an `external` function or one of the OPERATORS.

    `value` is the constant, the variable's name or the function. `variables` are those it needs.
    """

    __slots__ = ("__weakref__", "args", "operator", "value", "variables")

    def __init__(self, operator: str, args: tuple[Expr, ...], value: Any) -> None:
        self.operator, self.args, self.value = operator, args, value
        self.variables: frozenset[str] = frozenset([value] if operator == "variable" else []).union(
            *[arg.variables for arg in args]
        )


_INTERNED: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _interned(operator: str, args: tuple[Expr, ...], value: Any) -> Expr:
    key = (operator, args, value)
    expr = _INTERNED.get(key)
    if expr is None:
        expr = _INTERNED[key] = Expr(operator, args, value)
    return expr


def constant(value: float | str) -> Expr:
    return _interned("constant", (), value if isinstance(value, str) else np.float64(value))


@lru_cache(maxsize=1024)
def variable(name: str) -> Expr:
    return _interned("variable", (), name)


@lru_cache(maxsize=4096)  # far quicker than the weak dictionary
def apply(operator: str, *args: Expr) -> Expr:
    return _interned(operator, args, OPERATORS[operator])


def external(function: External, *args: Expr) -> Expr:
    return _interned("external", args, function)


ZERO, ONE = constant(0), constant(1)


def total(exprs: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: b if a is ZERO else apply("+", a, b), exprs, ZERO)


def substitute(expr: Expr, name: str, replacement: Expr) -> Expr:
    """`term` with another in place of a variable."""
    return swap(expr, variable(name), replacement) if name in expr.variables else expr


def swap(expr: Expr, old: Expr, replacement: Expr) -> Expr:
    """`term` with another in place of one of its parts."""
    new: dict[Expr, Expr] = {old: replacement}
    for part in leaves_first([expr]):
        if part not in new and any(arg in new for arg in part.args):
            new[part] = _interned(
                part.operator, tuple(new.get(a, a) for a in part.args), part.value
            )
    return new.get(expr, expr)


class Program:
    """Evaluates terms again and again as the `moving` variables change.

    Whatever depends only on the `fixed` variables is worked out once.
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
        """The value of each term. Each broadcasts against its variables, which default to 0."""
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
    """The constants by slot; the fixed variables and steps; the moving ones; the outputs."""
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
    return Program([expr], variables)()[0]


def why_undefined(expr: Expr, variables: Mapping[str, Any]) -> str:
    """What the external function that spoils `term` has to say, at scalar `variables`."""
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
