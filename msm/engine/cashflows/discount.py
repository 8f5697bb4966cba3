"""Discounts a lump sum from its date of payment, earlier or later, to the time of the move."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.expr import Expr, Program, apply, external, variable
from msm.formula.jumps import find_jumps

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TIME = variable("t")


def discount_until(force: Expr, until: Expr) -> Expr:
    """Return the value at t of 1 paid at `until`, under a force of interest."""
    if "t" not in force.variables:
        return apply("exp", apply("*", force, apply("-", _TIME, until)))
    integral = _Integral(force)
    return apply("exp", external(integral, until, _TIME, *map(variable, integral.names)))


class _Integral:
    """The integral of a force over a year or less, by Gauss-Legendre between its jumps."""

    stepwise = False

    def __init__(self, expr: Expr) -> None:
        self.expr = expr
        self.names = sorted(expr.variables - {"t"})

    def __call__(self, lower: Any, upper: Any, *values: Any) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, (lower, upper, *values)))
        policies = shape[-1] if shape else 1
        lower, upper = (np.broadcast_to(x, shape).reshape(-1, policies) for x in (lower, upper))
        fields = dict(zip(self.names, values, strict=True))
        low, high = np.minimum(lower, upper), np.maximum(lower, upper)
        jumps = find_jumps([self.expr], fields, low.min(axis=0), high.max(axis=0))
        inner = np.clip(np.sort(jumps, axis=0)[:, None], low, high)
        edges = np.concatenate([low[None], inner, high[None]])
        half = np.diff(edges, axis=0) / 2
        times = edges[:-1] + half * (1 + _NODES[:, None, None, None])
        rates = Program([self.expr], fields, ["t"])(t=times)[0]
        pieces = np.where(half > 0, half * np.tensordot(_WEIGHTS, rates, 1), 0.0)
        return (np.sign(upper - lower) * pieces.sum(axis=0)).reshape(shape)

    def jumps(self, position: int) -> Array:
        """Return no jumps, since the solver already stops where the interest jumps."""
        return np.empty(0)

    def explain(self, *args: Any) -> str:
        """Return the reason to report when the integral is not finite."""
        return "the interest has no value at some time before the date of payment"
