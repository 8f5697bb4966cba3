"""Compute life table and commutation columns from one-year probabilities of death."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.formula.link import constant_value

WHOLE_LIFE_COLUMNS = (
    "e",
    "N",
    "S",
    "M",
    "R",
    "annuity-due",
    "assurance",
)  # sums over all later ages


def check_radix(radix: float | str) -> float:
    """Return the radix as a number, which must be finite and above 0."""
    if not 0 < (number := constant_value(radix)) < np.inf:
        raise ModelError(f"the radix is {number:g}", fix="Give a number of lives above 0.")
    return number


def check_interest(interest: float | str) -> float:
    """Return the rate of interest as a number, which must lie between -100% and 100%."""
    if not -1 < (rate := constant_value(interest)) < 1:
        cause = f"the interest is {rate:.0%} a year"
        raise ModelError(cause, fix=f"Write {rate:g}% or {rate / 100:g} if that is what you mean.")
    return rate


def life_columns(ages: Array, q: Array, radix: float, interest: float | None) -> dict[str, Array]:
    """Return the columns by name, each of shape (ages,), with `radix` lives at the first age.

    D = v^x l and C = v^(x + 1) d. N sums D from x on, S sums N, M sums C and R sums M. The
    `WHOLE_LIFE_COLUMNS` are valid only if the last q is 1.
    """
    lives = radix * np.append(1.0, np.cumprod(1 - q[:-1]))
    columns = {"l": lives, "d": lives * q, "q": q, "e": _backward_recursion(1 - q, 1 - q)}
    if interest is None:
        return columns
    v = 1 / (1 + interest)
    d = v**ages * lives
    c = v * d * q
    return columns | {
        "D": d,
        "N": _tail_sums(d),
        "S": _tail_sums(_tail_sums(d)),
        "C": c,
        "M": _tail_sums(c),
        "R": _tail_sums(_tail_sums(c)),
        "annuity-due": _backward_recursion(np.ones(len(q)), v * (1 - q)),
        "assurance": _backward_recursion(v * q, v * (1 - q)),
    }


def _tail_sums(column: Array) -> Array:
    """Return the sum from each element to the end."""
    return column[::-1].cumsum()[::-1]


def _backward_recursion(payment: Array, factor: Array) -> Array:
    """Solve y_x = payment_x + factor_x y_(x + 1) backward from y = 0 after the last age.

    Unlike N / D, the recursion stays accurate where D underflows.
    """
    values = np.zeros(len(payment) + 1)
    for k in reversed(range(len(payment))):
        values[k] = payment[k] + factor[k] * values[k + 1]
    return values[:-1]
