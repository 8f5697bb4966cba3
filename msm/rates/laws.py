"""Named laws of decrement. Each is printed, saved and solved as the formula that `str` gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from msm.errors import ModelError
from msm.formula.expr import evaluate, variable
from msm.formula.link import link
from msm.formula.parse import parse

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from msm._typing import Array


class Law:
    """The base class of laws. `str(law)` is the formula, and `law(x)` is the force at x."""

    clock: str

    def __call__(self, x: ArrayLike) -> float | Array:
        """Return the force of decrement at `x`.

        Parameters
        ----------
        x : array_like
            Values of the law's clock, in years.

        Returns
        -------
        float or ndarray
            The force per year, with the shape of `x`.

        Examples
        --------
        >>> import msm
        >>> msm.Weibull(k=0.5, n=2)([1, 2]).tolist()
        [0.5, 2.0]
        """
        expr = link(parse(str(self)), variable)
        return evaluate(expr, {self.clock: np.asarray(x, dtype=float)}) + np.zeros(np.shape(x))


@dataclass(frozen=True)
class Gompertz(Law):
    """Gompertz's law, under which the force of decrement at x is B * c^x.

    Parameters
    ----------
    B : float
        The force at x = 0.
    c : float
        The factor by which the force grows each year.
    clock : str, default "age"
        The variable that x stands for, such as "age", "t" or "duration".

    Examples
    --------
    >>> import msm
    >>> law = msm.Gompertz(B=0.0003, c=1.07)
    >>> print(f"{law(50):.6f} {0.0003 * 1.07**50:.6f}")
    0.008837 0.008837
    """

    B: float
    c: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"gompertz({self.B}, {self.c}, {self.clock})"


@dataclass(frozen=True)
class Makeham(Law):
    """Makeham's law, under which the force of decrement at x is A + B * c^x.

    Parameters
    ----------
    A : float
        The constant part of the force.
    B : float
        The growing part of the force, at x = 0.
    c : float
        The factor by which that part grows each year.
    clock : str, default "age"
        The variable that x stands for, such as "age", "t" or "duration".

    Examples
    --------
    >>> import msm
    >>> law = msm.Makeham(0.00022, 2.7e-6, 1.124)
    >>> print(law)
    makeham(0.00022, 2.7e-06, 1.124, age)
    >>> print(f"{law(60):.5f} {0.00022 + 2.7e-6 * 1.124**60:.5f}")
    0.00322 0.00322
    """

    A: float
    B: float
    c: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"makeham({self.A}, {self.B}, {self.c}, {self.clock})"


@dataclass(frozen=True)
class Weibull(Law):
    """Weibull's law, under which the force of decrement at x is k * x^n.

    Parameters
    ----------
    k : float
        The force at x = 1.
    n : float
        The power of x.
    clock : str, default "age"
        The variable that x stands for, such as "age", "t" or "duration".

    Examples
    --------
    >>> import msm
    >>> law = msm.Weibull(k=0.01, n=2, clock="duration")
    >>> print(law)
    0.01 * duration^2
    >>> print(f"{law(3):.2f}")
    0.09
    """

    k: float
    n: float
    clock: str = "age"

    def __str__(self) -> str:
        return f"{self.k} * {self.clock}^{self.n}"


@dataclass(frozen=True)
class PiecewiseConstant(Law):
    """A force of decrement that is constant between given values of x.

    Parameters
    ----------
    breaks : sequence of float
        The increasing values of x at which the force changes; at most 150.
    values : sequence of float
        The force before the first break, and then from each break on.
    clock : str, default "age"
        The variable that x stands for, such as "age", "t" or "duration".

    Examples
    --------
    >>> import msm
    >>> law = msm.PiecewiseConstant(breaks=[35, 45], values=[0.1, 0.05, 0.02])
    >>> print(law)
    0.1 if age < 35 else 0.05 if age < 45 else 0.02
    >>> law([30, 35, 50]).tolist()
    [0.1, 0.05, 0.02]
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
