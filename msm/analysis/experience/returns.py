"""What a stream of profits returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm.formula.term import Array

LOWEST, HIGHEST = -0.99, 1000.0  # the rates of return that are looked for


def rates_of_return(times: Array, profits: Array) -> tuple[float, ...]:
    """Each yearly rate at which the net present value changes sign, lowest first.

    >>> [round(rate, 4) for rate in rates_of_return(np.arange(3), np.array([-100, 230, -132]))]
    [0.1, 0.2]
    """
    from scipy.optimize import brentq

    times, profits = times[profits != 0], profits[profits != 0]
    if not len(times):
        return ()

    def worth(force: Any) -> Any:
        """Scaled to the first or last date, so that it cannot overflow."""
        exponents = -np.multiply.outer(force, times)
        return np.exp(exponents - exponents.max(axis=-1, keepdims=True)) @ profits

    low, high = np.arcsinh(10 * np.log1p([LOWEST, HIGHEST]))
    forces = np.sinh(np.linspace(low, high, 8000)) / 10  # closest together near zero
    positive = np.concatenate([worth(part) > 0 for part in np.split(forces, 16)])
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    return tuple(float(np.expm1(brentq(worth, *forces[k : k + 2], xtol=1e-14))) for k in changes)
