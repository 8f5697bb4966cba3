"""Whittaker-Henderson smoothing of the log of a force, with a Poisson likelihood.

With events d and central exposure E, theta = log(force) maximises

    sum(d theta - E exp(theta)) - smoothing / 2 * sum(second differences of theta squared).

See Biessy, Whittaker-Henderson smoothing revisited, arXiv:2306.06932.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize_scalar

from msm._typing import Array
from msm.errors import SolverError

_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The log of the force and its standard error, each of shape (ages,).

    `reml` is -2 log of the restricted likelihood by Laplace's approximation, less a constant.
    """

    smoothing: float
    log_force: Array
    standard_error: Array
    effective_parameters: float
    reml: float


def whittaker_henderson(events: Array, exposure: Array, smoothing: float | None) -> Smoothed:
    """Smooth the rates of consecutive ages. Without `smoothing`, choose it by REML."""
    if smoothing is not None:
        return _maximise(events, exposure, smoothing)

    def reml(log_smoothing: float) -> float:
        return _maximise(events, exposure, float(np.exp(log_smoothing))).reml

    # The criterion may have several minima. The grid ends where the result is a straight line.
    grid = np.arange(np.log(1e-2), np.log(1e3 * events.sum() * len(events) ** 3), 1.0)
    best = int(np.argmin([reml(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(reml, bounds=bounds, method="bounded")
    return _maximise(events, exposure, float(np.exp(found.x)))


def _maximise(events: Array, exposure: Array, smoothing: float) -> Smoothed:
    """Maximise the penalised likelihood, which is concave, by Newton's method with step halving."""
    n, observed = len(events), exposure > 0
    # In the penalty's eigenvectors, a very large smoothing does not swamp the straight line.
    _, singular, vectors = np.linalg.svd(np.diff(np.eye(n), 2, axis=0))
    penalty = smoothing * np.append(singular**2, [0, 0])
    basis, d, e = vectors.T[observed], events[observed], exposure[observed]

    def loss(beta: Array) -> float:
        with np.errstate(over="ignore"):
            return float(2 * (e @ np.exp(basis @ beta) - d @ (basis @ beta)) + penalty @ beta**2)

    beta = vectors @ np.full(n, np.log(d.sum() / e.sum()))
    for _ in range(_MAX_STEPS):
        expected = e * np.exp(basis @ beta)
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
