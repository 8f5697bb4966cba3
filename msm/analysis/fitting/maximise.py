"""Maximise a log-likelihood, and find which of its parameters the data identify.

The method is Fisher scoring in a trust region (SciPy's `trust-exact`; Nocedal and Wright,
Numerical Optimization, chapter 4). The covariance is the inverse of the observed information.
Each parameter is measured in its scale: the change that moves the log of an intensity by about 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from msm._typing import Array

_ROUNDS, _ITERATIONS = 8, 40
_LEAST_GAIN = 1e-9  # in the log-likelihood, below which a search stops
_CONVERGED = 1e-3  # the distance to the maximum, in standard errors
_FLAT = 1e-6  # the information, in events, below which a direction is not identified


class Likelihood(Protocol):
    """A log-likelihood as a function of the parameters, an array (parameters,)."""

    def __call__(self, values: Array) -> float:
        """Return the log-likelihood, or minus infinity where an intensity is invalid."""

    def score(self, values: Array, steps: Array) -> tuple[Array, Array]:
        """Return the gradient and an estimate of the Fisher information, by differences."""

    def scales(self, values: Array) -> Array:
        """Return each parameter's scale."""

    def refine(self, values: Array) -> None:
        """Make the likelihood accurate near these values."""


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. `identified` is False for a parameter that has no standard error."""

    values: Array
    log_likelihood: float
    covariance: Array
    identified: Array
    converged: bool


def maximise(likelihood: Likelihood, start: Array) -> Maximum:
    """Return the maximum of `likelihood`, searching from `start`."""
    values, reached = start, -np.inf
    for remaining in reversed(range(_ROUNDS)):
        scales = likelihood.scales(values)
        free = ~_on_boundary(likelihood, values, scales)
        values, finished = _search(likelihood, values, scales, free)
        before, previous = likelihood(values), reached
        likelihood.refine(values)
        reached = likelihood(values)
        if not np.isfinite(reached):
            break
        stuck = not remaining or abs(reached - previous) < _LEAST_GAIN
        if stuck or (finished and abs(reached - before) < 1e-6):
            found = _examine(likelihood, values)
            if stuck or found.converged:
                return found
    return _failure(values, reached)


def _failure(values: Array, reached: float) -> Maximum:
    count = len(values)
    return Maximum(values, reached, np.full((count, count), np.nan), np.zeros(count, bool), False)


def _on_boundary(likelihood: Likelihood, values: Array, scales: Array) -> Array:
    """Mask the parameters that cannot move uphill without making an intensity invalid."""
    level, held = likelihood(values), []
    for step in np.diag(1e-6 * scales):
        low, high = sorted([likelihood(values + step), likelihood(values - step)])
        held.append(low == -np.inf and high <= level)
    return np.array(held)


def _search(likelihood: Likelihood, start: Array, scales: Array, free: Array) -> tuple[Array, bool]:
    """Climb in the `free` parameters. Return the values reached, and whether gains had ceased."""
    from scipy.optimize import minimize  # slow to import

    if not free.any():
        return start, True
    axes, best = np.diag(scales)[:, free], -likelihood(start)

    @lru_cache(maxsize=4)
    def loss(x: tuple[float, ...]) -> float:
        return -likelihood(start + axes @ x)

    @lru_cache(maxsize=4)
    def slopes(x: tuple[float, ...]) -> tuple[Array, Array]:
        ridge = 1e-3 * _FLAT * np.eye(len(x))  # so that no step wanders along a flat direction
        if loss(x) > best:  # the step will be rejected
            return np.zeros(len(x)), ridge
        gradient, information = likelihood.score(start + axes @ x, 1e-5 * scales)
        return -gradient @ axes, axes.T @ information @ axes + ridge

    def stop_when_level(intermediate_result: Any) -> None:
        nonlocal best
        gain, best = best - intermediate_result.fun, intermediate_result.fun
        if 0 < gain < max(_LEAST_GAIN, 1e-14 * abs(best)):
            raise StopIteration

    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: loss(tuple(x)),
            np.zeros(free.sum()),
            method="trust-exact",
            jac=lambda x: slopes(tuple(x))[0],
            hess=lambda x: slopes(tuple(x))[1],
            callback=stop_when_level,
            options={"gtol": 1e-8, "maxiter": _ITERATIONS, "max_trust_radius": 8.0},
        )
    return start + axes @ result.x, result.nit < _ITERATIONS


def _examine(likelihood: Likelihood, values: Array) -> Maximum:
    """Test that `values` is a maximum, and invert the information where it is not flat."""
    scales, level = likelihood.scales(values), likelihood(values)
    free = ~_on_boundary(likelihood, values, scales)
    axes = np.diag(scales)[:, free]
    gradient, information = likelihood.score(values, 1e-5 * scales)
    sizes, directions = np.linalg.eigh(axes.T @ information @ axes)
    flat = sizes < max(_FLAT, 1e-14 * sizes.max(initial=0.0))
    identified = free.copy()
    identified[free] = np.linalg.norm(directions[:, flat], axis=1) < 0.01
    # Steps of a hundredth of a standard error, along directions that are nearly uncorrelated.
    steps = axes @ directions[:, ~flat] * np.minimum(0.01 / np.sqrt(sizes[~flat]), 0.05)
    observed = -_second_differences(lambda step: likelihood(values + step) - level, steps)
    if not np.isfinite(observed).all() or (np.linalg.eigvalsh(observed) <= 0).any():
        return _failure(values, level)
    covariance = steps @ np.linalg.solve(observed, steps.T)
    if gradient @ covariance @ gradient > max(_CONVERGED**2, 1e-12 * abs(level)):
        return _failure(values, level)
    covariance = np.where(np.outer(identified, identified), (covariance + covariance.T) / 2, np.nan)
    return Maximum(values, level, covariance, identified, True)


def _second_differences(change: Callable[[Array], float], steps: Array) -> Array:
    """Return a function's central second differences along the columns of `steps`."""
    along = [change(step) + change(-step) for step in steps.T]
    differences = np.diag(along)
    for i, j in combinations(range(len(along)), 2):
        both = steps[:, i] + steps[:, j]
        mixed = (change(both) + change(-both) - along[i] - along[j]) / 2
        differences[i, j] = differences[j, i] = mixed
    return differences
