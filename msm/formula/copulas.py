"""Compute the factor by which a copula multiplies a life's marginal force of mortality.

Let u and v be the survival probabilities of the life and of its partner, C(u, v) that of both, and
let subscripts mark partial derivatives. The factor is u C_1 / C while both live. After the
partner's death it is u C_12 / C_2, with v held at its value then. Each family returns both factors
from the cumulative hazards a = -log u and b = -log v.

For the families, see Nelsen, An Introduction to Copulas (2nd edition, 2006), chapter 4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FormulaError
from msm.formula.cumulative import CumulativeHazard
from msm.formula.expr import Expr, external, variable

_TINY = 1e-15


def _clayton(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """Return both factors for C = (u^-theta + v^-theta - 1)^(-1 / theta)."""
    both_alive = 1 / (np.exp(theta * (b - a)) - np.expm1(-theta * a))
    return both_alive, (1 + theta) * both_alive


def _gumbel(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """Return both factors for C = exp(-w), where w = (a^theta + b^theta)^(1 / theta)."""
    a, b = a + _TINY, b + _TINY
    larger = np.maximum(a, b)
    w = larger * (1 + (np.minimum(a, b) / larger) ** theta) ** (1 / theta)
    both_alive = (a / w) ** (theta - 1)
    return both_alive, both_alive * (1 + (theta - 1) / w)


def _frank(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """Return both factors for C = -log(1 - w) / theta.

    Here w = theta g(u) g(v) / g(1), and g(z) = (1 - exp(-theta z)) / theta.
    """

    def g_ratio(z: Any) -> Array:  # g(z) / z
        x = np.where(theta * z == 0, 1e-300, -theta * z)
        return np.asarray(np.expm1(x) / x)

    u, v, one_minus_v = np.exp(-a), np.exp(-b), -np.expm1(-b)
    g_ratio_u, g_v, g_one, decay = g_ratio(u), v * g_ratio(v), g_ratio(1.0), np.exp(-theta * u)
    w = theta * u * g_ratio_u * g_v / g_one
    # Computed directly, since subtracting w from 1 would lose digits.
    one_minus_w = (decay * g_v + np.exp(-theta * v) * one_minus_v * g_ratio(one_minus_v)) / g_one
    w = np.where(w == 0, 1e-300, w)
    after_death = decay / (one_minus_w * g_ratio_u)
    return after_death * -w / np.where(w < 0.5, np.log1p(-w), np.log(one_minus_w)), after_death


@dataclass(frozen=True)
class Family:
    """A family of copulas: the function for its two factors, and the range of its parameter."""

    factors: Callable[[Any, Array, Array], tuple[Array, Array]]
    min_theta: float
    max_theta: float = 100


FAMILIES = {
    "frank_factor": Family(_frank, -100),
    "clayton_factor": Family(_clayton, 0),
    "gumbel_factor": Family(_gumbel, 1),
}

_cached_hazard = lru_cache(maxsize=8)(CumulativeHazard)


def copula_factor(name: str, *args: Expr) -> Expr:
    """Return the expression for the call `name(theta, life's force, partner's force)`.

    A fourth argument is the time of the partner's death, and gives the factor after that death.
    """
    if len(args) not in (3, 4):
        fix = f"Write {name}(theta, own force, partner's force), then any time of their death."
        raise FormulaError(
            f"{name} was given {len(args)} argument{'s' * (len(args) != 1)}", fix=fix
        )
    theta, life_force, partner_force, *death = args
    if not theta.variables.isdisjoint(("t", "duration")):
        raise FormulaError("a copula's parameter cannot change with time")
    if "duration" in life_force.variables | partner_force.variables:
        fix = "A life has been alive since issue, so write `t`."
        raise FormulaError("a force under a copula cannot read `duration`", fix=fix)
    factor = _cached_factor(name, life_force, partner_force)
    return external(factor, theta, variable("t"), *map(variable, factor.names), *death)


class _CopulaFactor:
    """An `External` function of theta, t, the fields that the forces read, and any death time."""

    stepwise = False

    def __init__(self, name: str, life_force: Expr, partner_force: Expr) -> None:
        self.name, self.family = name, FAMILIES[name]
        self.life_hazard, self.partner_hazard = (
            _cached_hazard(life_force),
            _cached_hazard(partner_force),
        )
        self.names = sorted({*self.life_hazard.names, *self.partner_hazard.names})

    def __call__(self, theta: Any, t: Any, *args: Any) -> Array:
        fields, death = dict(zip(self.names, args, strict=False)), args[len(self.names) :]
        a, life_ended = self.life_hazard(t, fields)
        b, partner_ended = self.partner_hazard(death[0] if death else t, fields)
        both_alive, after_death = self.family.factors(theta, a, b)
        # At a table's last age all survivors die at once, so a death at that age says only that
        # the partner survived to it.
        factor = np.where(
            life_ended,
            1.0,
            np.where(partner_ended, both_alive, after_death) if death else both_alive,
        )
        return np.where(
            (theta >= self.family.min_theta) & (theta <= self.family.max_theta), factor, np.nan
        )

    def jumps(self, position: int) -> Array:
        """Return no jumps, since the solver already stops wherever either force jumps."""
        return np.empty(0)

    def explain(self, theta: Any, *args: Any) -> str:
        """Say whether the parameter or a missing force makes the factor undefined."""
        low, high = self.family.min_theta, self.family.max_theta
        if low <= theta <= high:
            return "a copula needs the force of each life at every time since issue"
        family = self.name.removesuffix("_factor").title()
        return f"the parameter of a {family} copula must be from {low} to {high}, not {theta:g}"


_cached_factor = lru_cache(maxsize=16)(_CopulaFactor)
