"""Radau IIA collocation: the nodes of a step and their matrices.

The method is L-stable, so a huge force empties a state as it should. Its last node is the end of
the step, and the error estimate uses the start, so a jump anywhere in a step is detected.

See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from msm._typing import Array


class RadauRule:
    """Collocation with `stages` nodes, of order 2 * stages - 1 at the end of a step.

    Values within a step have the shape (stages + 1, policies): the start, then the nodes. The
    matrices are for a step of length 1.

    Attributes
    ----------
    points : (stages + 1, 1)
        The start and the nodes, as fractions of the step.
    integrate, differentiate : (stages, stages)
        The Runge-Kutta matrix, from slopes at the nodes to increments, and its inverse.
    to_powers : (stages + 1, stages + 1)
        Maps values to the coefficients that `horner` takes.
    last_coefficient : (stages + 1,)
        Maps values to their highest Legendre coefficient, which measures roughness.
    defect : (stages + 1,)
        Maps slopes to an estimate of the error.
    quadrature : (2, stages + 1)
        Maps an integrand to its integral and that integral's error estimate.
    """

    def __init__(self, stages: int) -> None:
        self.stages = stages
        nodes = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)
        nodes[-1] = 1.0
        x = np.concatenate([[-1.0], nodes])
        self.points: Array = (x[:, None] + 1) / 2
        basis = np.linalg.inv(legendre.legvander(nodes, stages - 1))
        self.integrate: Array = legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T / 2
        self.differentiate: Array = np.linalg.inv(self.integrate)
        # As start + fraction * (a polynomial), so that the start is returned exactly.
        self.to_powers: Array = np.eye(stages + 1)
        self.to_powers[1:, 1:] = np.linalg.inv(np.vander(nodes, increasing=True) * self.points[1:])
        self.to_powers[1:, 0] = -self.to_powers[1:, 1:].sum(axis=1)
        self.last_coefficient: Array = np.linalg.inv(legendre.legvander(x, stages))[-1]
        # The defect: the slope at the start, less what the slopes at the nodes extrapolate to.
        # A jump leaves an error of up to about a quarter of it, and a smooth function far less.
        self.defect: Array = np.concatenate([[1.0], -legendre.legval(-1.0, basis)]) / 16
        self.quadrature: Array = np.array([[0.0, *self.integrate[-1]], self.defect])

    def interpolate(self, values: Array, fraction: Array) -> Array:
        """Evaluate the polynomial through `values` at the given fractions of the step."""
        return horner(self.to_powers @ values, fraction)


def horner(powers: Array, fraction: Array) -> Array:
    """Evaluate p[0] + f (p[1] + p[2] x + p[3] x^2 + ...) by Horner's method.

    Here p is `powers`, f is the `fraction` of the step, and x = 2 f - 1.
    """
    x = 2 * fraction - 1
    total: Array = powers[-1] * x
    for power in powers[-2:1:-1]:
        total += power
        total *= x
    total += powers[1]
    total *= fraction
    total += powers[0]
    return total


@cache
def radau(stages: int) -> RadauRule:
    """Return the cached Radau IIA rule with `stages` nodes."""
    return RadauRule(stages)
