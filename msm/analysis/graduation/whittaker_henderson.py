"""Whittaker-Henderson smoothing of the log of a force, with a Poisson likelihood.

With events d and central exposure E, theta = log(force) maximises

    sum(d theta - E exp(theta)) - smoothing / 2 * sum(second differences of theta squared).

In a band of ages, exp(theta) is the mean force of its years. That is the penalised composite link
model of Eilers, Statistical Modelling 7 (2007).

See Biessy, Whittaker-Henderson smoothing revisited, arXiv:2306.06932.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize_scalar

from msm._typing import Array
from msm.errors import SolverError

_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The log of the force and its standard error, each of shape (ages,).

    `band_error` is the standard error of the log of each band's mean force.
    `reml` is -2 log of the restricted likelihood by Laplace's approximation, less a constant.
    """

    smoothing: float
    log_force: Array
    standard_error: Array
    band_error: Array
    effective_parameters: float
    reml: float


def whittaker_henderson(
    events: Array, exposure: Array, width: Array, smoothing: float | None
) -> Smoothed:
    """Smooth the rates of consecutive bands of age. Without `smoothing`, choose it by REML."""
    maximum = partial(_maximise, events, exposure, width)
    if smoothing is not None:
        return maximum(smoothing)

    def reml(log_smoothing: float) -> float:
        return maximum(float(np.exp(log_smoothing))).reml

    # The criterion may have several minima. The grid ends where the result is a straight line.
    grid = np.arange(np.log(1e-2), np.log(1e3 * events.sum() * width.sum() ** 3), 1.0)
    best = int(np.argmin([reml(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(reml, bounds=bounds, method="bounded")
    return maximum(float(np.exp(found.x)))


def band_means(values: Array, width: Array) -> Array:
    """Return the mean over each band of `values`, whose last axis is the years of age."""
    return np.asarray(np.add.reduceat(values, np.cumsum(width) - width, axis=-1) / width)


def _maximise(events: Array, exposure: Array, width: Array, smoothing: float) -> Smoothed:
    """Maximise the penalised likelihood by Fisher scoring with step halving.

    For single ages it is concave, and this is Newton's method.
    """
    n, observed, starts = width.sum(), exposure > 0, np.cumsum(width) - width
    # In the penalty's eigenvectors, a very large smoothing does not swamp the straight line.
    _, singular, vectors = np.linalg.svd(np.diff(np.eye(n), 2, axis=0))
    penalty = smoothing * np.append(singular**2, [0, 0])
    d, e = events[observed], exposure[observed]

    def log_means(beta: Array) -> Array:
        return np.asarray(np.logaddexp.reduceat(beta @ vectors, starts) - np.log(width))

    def loss(beta: Array) -> float:
        theta = log_means(beta)[observed]
        with np.errstate(over="ignore"):
            return float(2 * (e @ np.exp(theta) - d @ theta) + penalty @ beta**2)

    beta = vectors @ np.full(n, np.log(d.sum() / e.sum()))
    for _ in range(_MAX_STEPS):
        theta = log_means(beta)
        slopes = band_means(vectors * np.exp(beta @ vectors - theta.repeat(width)), width).T
        basis, expected = slopes[observed], e * np.exp(theta[observed])
        information = basis.T @ (expected[:, None] * basis)
        try:
            factor = cho_factor(information + np.diag(penalty))
        except np.linalg.LinAlgError:
            break
        step = cho_solve(factor, basis.T @ (d - expected) - penalty * beta)
        if np.abs(step).max() < 1e-8:
            covariance = cho_solve(factor, np.eye(n))
            log_determinant = 2 * np.log(np.diag(factor[0])).sum()
            return Smoothed(
                smoothing,
                vectors.T @ (beta + step),
                np.sqrt(np.diag(vectors.T @ covariance @ vectors)),
                np.sqrt(np.diag(slopes @ covariance @ slopes.T)),
                float(np.trace(covariance @ information)),
                loss(beta) + log_determinant - (n - 2) * np.log(smoothing),
            )
        limit = loss(beta) + 1e-12 * abs(loss(beta)) + 1e-9  # allows for rounding
        while loss(beta + step) > limit:
            step /= 2
        beta = beta + step
    raise SolverError(
        f"the graduation did not converge with a smoothing of {smoothing:.4g}",
        fix="Give a larger smoothing, or leave out the ages at each end that have no events.",
    )
