"""What a copula multiplies a life's own force by.

With u and v for the survival of the life and of its partner, and C(u, v) for that of both, the
factor is u C_1 / C while both live. After the partner's death it is u C_12 / C_2, with v held at
its value then. Each family gives both, from a = -log u and b = -log v.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FormulaError
from msm.formula.cumulative import Cumulative
from msm.formula.expr import Expr, external, variable

_TINY = 1e-15


def _clayton(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """C = (u^-theta + v^-theta - 1)^(-1 / theta)."""
    both = 1 / (np.exp(theta * (b - a)) - np.expm1(-theta * a))
    return both, (1 + theta) * both


def _gumbel(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """C = exp(-w), where w = (a^theta + b^theta)^(1 / theta)."""
    a, b = a + _TINY, b + _TINY
    larger = np.maximum(a, b)
    w = larger * (1 + (np.minimum(a, b) / larger) ** theta) ** (1 / theta)
    both = (a / w) ** (theta - 1)
    return both, both * (1 + (theta - 1) / w)


def _frank(theta: Any, a: Array, b: Array) -> tuple[Array, Array]:
    """C = -log(1 - theta g(u) g(v) / g(1)) / theta, where g(z) = (1 - exp(-theta z)) / theta."""

    def slope(z: Any) -> Array:  # g(z) / z
        x = np.where(theta * z == 0, 1e-300, -theta * z)
        return np.asarray(np.expm1(x) / x)

    u, v, gone = np.exp(-a), np.exp(-b), -np.expm1(-b)
    own, other, whole, decay = slope(u), v * slope(v), slope(1.0), np.exp(-theta * u)
    w = theta * u * own * other / whole
    rest = (decay * other + np.exp(-theta * v) * gone * slope(gone)) / whole  # 1 - w, in full
    w = np.where(w == 0, 1e-300, w)
    alone = decay / (rest * own)
    return alone * -w / np.where(w < 0.5, np.log1p(-w), np.log(rest)), alone


@dataclass(frozen=True)
class Family:
    factors: Callable[[Any, Array, Array], tuple[Array, Array]]
    least: float
    most: float = 100


FAMILIES = {
    "frank_factor": Family(_frank, -100),
    "clayton_factor": Family(_clayton, 0),
    "gumbel_factor": Family(_gumbel, 1),
}

_cumulative = lru_cache(maxsize=8)(Cumulative)


def copula_factor(name: str, *args: Expr) -> Expr:
    """The term for `name(theta, own, partner)`, or with the time of the partner's death as well."""
    if len(args) not in (3, 4):
        fix = f"Write {name}(theta, own force, partner's force), then any time of their death."
        raise FormulaError(
            f"{name} was given {len(args)} argument{'s' * (len(args) != 1)}", fix=fix
        )
    theta, own, partner, *death = args
    if not theta.variables.isdisjoint(("t", "duration")):
        raise FormulaError("a copula's parameter cannot change with time")
    if "duration" in own.variables | partner.variables:
        fix = "Until it dies a life has never moved, so write `t`."
        raise FormulaError("a force under a copula cannot read `duration`", fix=fix)
    factor = _factor(name, own, partner)
    return external(factor, theta, variable("t"), *map(variable, factor.names), *death)


class _Factor:
    """Called with theta, t, the fields that the forces read, and any time of death."""

    stepwise = False

    def __init__(self, name: str, own: Expr, partner: Expr) -> None:
        self.name, self.family = name, FAMILIES[name]
        self.own, self.partner = _cumulative(own), _cumulative(partner)
        self.names = sorted({*self.own.names, *self.partner.names})

    def __call__(self, theta: Any, t: Any, *rest: Any) -> Array:
        fields, death = dict(zip(self.names, rest, strict=False)), rest[len(self.names) :]
        a, own_over = self.own(t, fields)
        b, partner_over = self.partner(death[0] if death else t, fields)
        both, alone = self.family.factors(theta, a, b)
        # A table that closes takes all who are left at once, so a death then says only that the
        # partner had lived until then.
        factor = np.where(own_over, 1.0, np.where(partner_over, both, alone) if death else both)
        return np.where((theta >= self.family.least) & (theta <= self.family.most), factor, np.nan)

    def jumps(self, position: int) -> Array:
        return np.empty(0)  # the solver already stops where either force jumps

    def explain(self, theta: Any, *args: Any) -> str:
        least, most = self.family.least, self.family.most
        if least <= theta <= most:
            return "a copula needs the force of each life at every time since issue"
        family = self.name.removesuffix("_factor").title()
        return f"the parameter of a {family} copula must be from {least} to {most}, not {theta:g}"


_factor = lru_cache(maxsize=16)(_Factor)
