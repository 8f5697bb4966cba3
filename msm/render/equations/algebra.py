"""Builds the formulas that equations are made of."""

from __future__ import annotations

from collections.abc import Iterable

from msm.formula.parse import as_formula
from msm.formula.printing.text import Symbol
from msm.formula.syntax import Formula, Name, Number, Operation

T = Name("t")
TERM = Name("term")
ZERO, ONE = Number(0, "0"), Number(1, "1")

Summand = tuple[int, Formula]  # a term of a sum: 1 or -1, and its size


def operation(operator: str, *args: Formula | float) -> Formula:
    return Operation(
        operator, tuple(as_formula(arg) if isinstance(arg, int | float) else arg for arg in args)
    )


def total(summands: Iterable[Summand]) -> Formula:
    result: Formula | None = None
    for sign, summand in summands:
        if result is None:
            result = summand if sign > 0 else _negative(summand)
        else:
            result = operation("+" if sign > 0 else "-", result, summand)
    return result or ZERO


def _negative(summand: Formula) -> Formula:
    """The sign goes on the first factor, where it needs no brackets."""
    if isinstance(summand, Operation) and summand.operator in ("*", "/"):
        return operation(summand.operator, _negative(summand.args[0]), summand.args[1])
    return operation("neg", summand)


def times(first: Formula, *others: Formula | None) -> Formula:
    for factor in filter(None, others):
        first = operation("*", first, factor)
    return first


def window_test(
    start: Formula | None, end: Formula | None, closed_at_end: bool, clock: Formula = T
) -> Formula | None:
    """start < t <= end, or else start <= t < end. None if it has neither bound."""
    after, before = ("<", "<=") if closed_at_end else ("<=", "<")
    if start and end:
        return operation("and", operation(after, start, clock), operation(before, clock, end))
    if start:
        return operation(after.replace("<", ">"), clock, start)
    return operation(before, clock, end) if end else None


def symbol(
    letter: str,
    *subscripts: str,
    at: Formula = T,
    z: Formula | None = None,
    side: str = "",
    derivative: str = "",
) -> Formula:
    """With a duration `z`, a derivative runs along both clocks."""
    return Symbol(letter, (at,) if z is None else (at, z), subscripts, side, derivative)


def bare_symbol(letter: str, *subscripts: str) -> Formula:
    """A symbol that is written with no time."""
    return Symbol(letter, (), subscripts)
