"""Reduce a formula to a canonical text, so that two formulas can be compared."""

from __future__ import annotations

import math
import operator

from msm.formula.syntax import Call, Formula, Name, Number, Python, Text, leaves_first

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "neg": operator.neg,
}
_MIRRORED = {">": "<", ">=": "<="}
_ASSOCIATIVE = ("+", "*")
_COMMUTATIVE = (*_ASSOCIATIVE, "==", "!=", "min", "max")


def canonical_text(formula: Formula) -> str:
    """Return text that is the same for formulas differing only in units, brackets or operand order.

    >>> from msm.formula.parse import parse
    >>> a, b = parse("5% * (x ** 2) + 3 months"), parse("1/4 + x^2 * 0.05")
    >>> canonical_text(a) == canonical_text(b)
    True
    """
    numbers: dict[Formula, float] = {}
    texts: dict[Formula, str] = {}
    chains: dict[tuple[str, Formula], list[str]] = {}
    for node in leaves_first([formula]):
        if isinstance(node, Number):
            numbers[node] = node.value
        elif isinstance(node, Text):
            texts[node] = repr(node.value.strip().casefold())
        elif isinstance(node, Name):
            texts[node] = node.name
        elif isinstance(node, Python):
            texts[node] = f"<{id(node.function)}>"
        else:
            head, args = node.function if isinstance(node, Call) else node.operator, node.args
            if head in _MIRRORED:
                head, args = _MIRRORED[head], args[::-1]
            parts = [text for arg in args for text in chains.get((head, arg), [texts[arg]])]
            texts[node] = f"{head}({', '.join(sorted(parts) if head in _COMMUTATIVE else parts)})"
            if (value := _fold_constants(head, [numbers.get(arg) for arg in args])) is not None:
                numbers[node] = value
            elif head in _ASSOCIATIVE:
                chains[head, node] = parts
        if node in numbers:
            texts[node] = canonical_number(numbers[node])
    return texts[formula]


def canonical_number(value: float) -> str:
    """Format a number to 14 digits, since 0.7% and 0.007 differ in their last bit."""
    return f"{value:z.14g}"


def _fold_constants(head: str, values: list[float | None]) -> float | None:
    """Return the finite result of arithmetic on known numbers, or else None."""
    if head not in _ARITHMETIC or None in values:
        return None
    try:
        value = _ARITHMETIC[head](*values)  # type: ignore[operator]
    except (ArithmeticError, ValueError):
        return None
    return value if math.isfinite(value) else None
