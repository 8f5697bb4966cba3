"""Build the expression for the force of interest from each way of quoting a rate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from msm.formula.expr import ONE, ZERO, Expr, apply, constant, evaluate, external, variable
from msm.rates.data import Axis, Grid
from msm.rates.lookup import Lookup, pad_values

VALUATION_TIME = "time of the valuation"  # the field from which today's curve counts its terms


def force_of_effective(rate: Expr) -> Expr:
    """Return the force log(1 + i) for an effective yearly rate i."""
    return apply("log", apply("+", ONE, rate))


def force_of_nominal(rate: Expr, frequency: int) -> Expr:
    """Return the force m log(1 + i / m) for a nominal rate i convertible m times a year."""
    return apply(
        "*", constant(frequency), force_of_effective(apply("/", rate, constant(frequency)))
    )


@lru_cache(maxsize=64)
def force_of_curve(
    terms: tuple[float, ...], rates: tuple[Expr, ...], spot: bool, from_valuation: bool = False
) -> Expr:
    """Return the force of interest of a yield curve, as a step function of `t`.

    `rates` are spot rates if `spot`, and otherwise forward rates. The forward rate is constant
    between terms, and the last one continues indefinitely. Terms count from issue or, if
    `from_valuation`, from the field `VALUATION_TIME`, before which the first rate holds.
    """
    forces = [force_of_effective(rate) for rate in rates]
    if spot:
        logs = [ZERO, *(apply("*", constant(n), f) for n, f in zip(terms, forces, strict=True))]
        forces = [
            apply("/", apply("-", logs[k + 1], logs[k]), constant(width))
            for k, width in enumerate(np.diff([0, *terms]))
        ]
    time = variable("t")
    if from_valuation:
        time = apply("-", time, variable(VALUATION_TIME))
    return _step_function(time, terms[:-1], forces)


def _step_function(time: Expr, breaks: Sequence[float], values: Sequence[Expr]) -> Expr:
    """Return the step function of `time` with these `breaks`, and one more value than breaks."""
    if any(value.variables for value in values):
        expr = values[-1]
        for edge, value in zip(breaks[::-1], values[-2::-1], strict=True):
            expr = apply("if", apply("<", time, constant(edge)), value, expr)
        return expr
    axis = Axis("duration", np.array([0.0, *breaks, np.inf]))
    grid = Grid((axis,), np.array([evaluate(value, {}) for value in values]))
    return external(Lookup("interest", grid, pad_values(grid, "level", "level", False)), time, ONE)
