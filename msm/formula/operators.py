"""Define each operator and built-in function of formulas, on arrays.

An undefined value is NaN, and it survives comparisons, so it cannot silently become 0 or 1.
Only a branch that is not taken may hold one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

# The force that stands for "all leave at once". It is finite so that 0 times it is 0.
INSTANT_EXIT_FORCE = 1e20

# A formula for an exact date is evaluated just beside it, and `t == 5` must still hold there.
_EQUAL_WITHIN = 1e-9


def force(q: Any) -> Any:
    """Return the constant force -log(1 - q) that gives the one-year probability q."""
    return np.minimum(-np.log1p(-q), INSTANT_EXIT_FORCE)


def _normal_cdf(x: Any) -> Any:
    from scipy.special import ndtr  # slow to import

    return ndtr(x)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Wrap a comparison so that it gives 1 or 0, or NaN if either argument is NaN."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _less_than(a: Any, b: Any) -> Any:
    """Return a < b, ignoring rounding error: (10 + u) - u is not less than 10."""
    return a < b * np.where(b > 0, 1 - 1e-13, 1 + 1e-13)


def _equal(a: Any, b: Any) -> Any:
    return np.abs(a - b) <= _EQUAL_WITHIN


def _same_text(a: Any, b: Any) -> Any:
    a, b = (np.strings.lower(np.strings.strip(np.asarray(text, dtype=str))) for text in (a, b))
    return (a == b) * 1.0


def _if_else(test: Any, then: Any, otherwise: Any) -> Any:
    chosen = np.where(test != 0, then, otherwise)
    return np.where(np.isnan(test), np.nan, chosen) if chosen.dtype.kind == "f" else chosen


def _truth(a: Any) -> Any:
    """Return 0 for zero, NaN for NaN, and 1 otherwise."""
    return np.abs(np.sign(a))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "<": _comparison(_less_than),
    "<=": _comparison(lambda a, b: ~_less_than(b, a)),
    ">": _comparison(lambda a, b: _less_than(b, a)),
    ">=": _comparison(lambda a, b: ~_less_than(a, b)),
    "==": _comparison(_equal),
    "!=": _comparison(lambda a, b: ~_equal(a, b)),
    "same text": _same_text,
    "and": lambda a, b: _if_else(a, _truth(b), 0.0),
    "or": lambda a, b: _if_else(a, 1.0, _truth(b)),
    "not": lambda a: 1 - _truth(a),
    "if": _if_else,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    # 0.1 * 30 must round as 3 does, from whichever side floating point lands on.
    "floor": lambda a: np.floor(a + 1e-12),
    "ceil": lambda a: np.ceil(a - 1e-12),
    "normal_pdf": lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi),
    "normal_cdf": _normal_cdf,
    "force": force,
    "gompertz": lambda b, c, age: b * np.exp(np.log(c) * age),
    "makeham": lambda a, b, c, age: a + b * np.exp(np.log(c) * age),
}

# A table may take one of these names, and then hides the function: format 1 began without them.
UNRESERVED = ("normal_pdf", "normal_cdf")

# The functions that a formula may call, with their arguments. "..." means any number more.
FUNCTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "floor", "ceil"), ("x",)),
    **dict.fromkeys(("min", "max"), ("a", "b", "...")),
    **dict.fromkeys(UNRESERVED, ("x",)),
    "force": ("q",),
    "gompertz": ("B", "c", "age"),
    "makeham": ("A", "B", "c", "age"),
}
