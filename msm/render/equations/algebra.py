"""Build the sums, products, symbols and statements that displayed equations are made of."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from msm.formula.parse import as_formula
from msm.formula.printing.text import Symbol, as_text
from msm.formula.syntax import Formula, Name, Number, Operation

T = Name("t")
TERM = Name("term")
ZERO, ONE = Number(0, "0"), Number(1, "1")

Summand = tuple[int, Formula]  # a sign, 1 or -1, and the formula that it applies to


def operation(operator: str, *args: Formula | float) -> Formula:
    """Apply an operator to formulas or plain numbers."""
    return Operation(
        operator, tuple(as_formula(arg) if isinstance(arg, int | float) else arg for arg in args)
    )


def total(summands: Iterable[Summand]) -> Formula:
    """Return the sum of signed formulas, or zero if there are none."""
    result: Formula | None = None
    for sign, summand in summands:
        if result is None:
            result = summand if sign > 0 else _negative(summand)
        else:
            result = operation("+" if sign > 0 else "-", result, summand)
    return result or ZERO


def _negative(summand: Formula) -> Formula:
    """Negate a formula. In a product the sign goes on the first factor, to avoid brackets."""
    if isinstance(summand, Operation) and summand.operator in ("*", "/"):
        return operation(summand.operator, _negative(summand.args[0]), summand.args[1])
    return operation("neg", summand)


def times(first: Formula, *others: Formula | None) -> Formula:
    """Return the product of the factors, skipping any that are None."""
    for factor in filter(None, others):
        first = operation("*", first, factor)
    return first


def window_test(
    start: Formula | None, end: Formula | None, closed_at_end: bool, clock: Formula = T
) -> Formula | None:
    """Return the test start < clock <= end if `closed_at_end`, or else start <= clock < end.

    A bound that is None is left out. With neither bound the result is None.
    """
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
    totals: Iterable[Formula] = (),
) -> Formula:
    """Return a subscripted function of time, such as V[alive](t).

    `side` is "-" or "+" for a one-sided limit. With a duration `z`, the derivative in t is
    d/dt + d/dz. `totals` are the values of any accumulators, which come last.
    """
    if derivative == "t" and isinstance(z, Name):
        derivative += f" {z.name}"
    return Symbol(letter, (at, *filter(None, [z]), *totals), subscripts, side, derivative)


def bare_symbol(letter: str, *subscripts: str) -> Formula:
    """Return a subscripted symbol with no time argument, such as delta[sick]."""
    return Symbol(letter, (), subscripts)


Phrase = tuple[str | Formula, ...]  # words and formulas, run together


def phrase_text(phrase: Phrase) -> str:
    """Return a phrase as plain text."""
    return "".join(part if isinstance(part, str) else as_text(part) for part in phrase)


@dataclass(frozen=True)
class Statement:
    """An equation `left = right`, with a `remark` such as the dates on which it holds.

    With no `right`, the remark says what `left` is.
    """

    left: Formula
    right: Formula | None
    remark: Phrase = ()
    relation: str = "="


@dataclass(frozen=True)
class Section:
    """A titled group of statements. The title and the note never hold any of the user's text."""

    title: str
    note: str
    statements: list[Statement]
