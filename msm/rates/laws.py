"""Named laws of decrement. Each is a formula: it prints, saves and solves as its own text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from msm.errors import ModelError
from msm.formula.expr import evaluate, variable
from msm.formula.link import link
from msm.formula.parse import parse


class Law:
    """Base of the laws. `str(law)` is its formula, and `law(x)` its force at x."""

    clock: str

    def __call__(self, x: Any) -> Any:
        expr = link(parse(str(self)), variable)
        return evaluate(expr, {self.clock: np.asarray(x, dtype=float)}) + np.zeros(np.shape(x))


@dataclass(frozen=True)
class Gompertz(Law):
    """The force B * c^age."""

    B: float
    c: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"gompertz({self.B}, {self.c}, {self.clock})"


@dataclass(frozen=True)
class Makeham(Law):
    """The force A + B * c^age.

    >>> print(Makeham(0.00022, 2.7e-6, 1.124))
    makeham(0.00022, 2.7e-06, 1.124, age)
    """

    A: float
    B: float
    c: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"makeham({self.A}, {self.B}, {self.c}, {self.clock})"


@dataclass(frozen=True)
class Weibull(Law):
    """The force k * age^n."""

    k: float
    n: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"{self.k} * {self.clock}^{self.n}"


@dataclass(frozen=True)
class PiecewiseConstant(Law):
    """A force that is level between `breaks`. There is one more value than there are breaks.

    >>> print(PiecewiseConstant(breaks=[35, 45], values=[0.1, 0.05, 0.02]))
    0.1 if age < 35 else 0.05 if age < 45 else 0.02
    """

    breaks: Sequence[float]
    values: Sequence[float]
    clock: str = "age"

    def __post_init__(self) -> None:
        if len(self.values) != len(self.breaks) + 1:
            raise ModelError(
                f"{len(self.breaks)} breaks need {len(self.breaks) + 1} values, "
                f"but there are {len(self.values)}",
                fix="Give the value before the first break, then the value from each break on.",
            )
        if len(self.breaks) > 150:
            raise ModelError("a law may have at most 150 breaks", fix="Use a table of `rows`.")
        if any(later <= earlier for earlier, later in pairwise(self.breaks)):
            raise ModelError("the breaks of a piecewise constant law must increase")

    def __str__(self) -> str:
        pieces = [
            f"{value} if {self.clock} < {edge} else "
            for value, edge in zip(self.values, self.breaks, strict=False)
        ]
        return "".join(pieces) + str(self.values[-1])
