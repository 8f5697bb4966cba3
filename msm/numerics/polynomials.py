"""Polynomials on [0, 1] that are held by their values at nodes."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from msm._typing import Array
from msm.numerics.radau import radau


class Nodes:
    """Interpolation and quadrature at some `points` of [0, 1].

    Attributes
    ----------
    to_powers : (count, count)
        From values at the points to coefficients of the powers of 2x - 1.
    weights : (count,)
        From values to the integral over [0, 1].
    to_integral : (count + 1, count)
        From values to the coefficients of the integral from 0 to x.
    tail : (2, count)
        From values to the last two Legendre coefficients.
    """

    def __init__(self, points: Array) -> None:
        self.points, self.count = points, len(points)
        to_legendre = np.linalg.inv(legendre.legvander(2 * points - 1, self.count - 1))
        self.to_powers: Array = np.linalg.inv(np.vander(2 * points - 1, increasing=True))
        self.weights: Array = to_legendre[0]
        self.to_integral: Array = np.polynomial.polynomial.polyint(self.to_powers, lbnd=-1) / 2
        self.tail: Array = to_legendre[-2:] * (self.count > 2)

    def error(self, values: Array, axis: int = 0) -> Array:
        """Estimate the error of interpolating `values`, whose `axis` runs over the points.

        It is the last Legendre coefficient, with a share of the one before, since symmetry can
        make every other one vanish.
        """
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        tail = np.abs(self.tail @ values.reshape(math.prod(before), self.count, -1))
        return np.asarray(np.maximum(0.03 * tail[:, 0], tail[:, -1]).reshape(*before, *after))

    def largest_error(self, values: Array, axis: int) -> Array:
        """Return the largest `error` over all the axes ahead of `axis`."""
        tail = self.tail @ values.reshape(math.prod(values.shape[:axis]), self.count, -1)
        tail = np.abs(tail, out=tail).max(axis=0)
        return np.asarray(np.maximum(0.03 * tail[0], tail[-1]).reshape(values.shape[axis + 1 :]))


def powers(x: Array, count: int) -> Array:
    """Return the first `count` powers (count, ...) of 2x - 1."""
    table = np.empty((count, *x.shape))
    table[0], centred = 1.0, 2 * x - 1
    for k in range(1, count):
        np.multiply(table[k - 1], centred, out=table[k])
    return table


def horner(coefficients: Array, x: Array) -> Array:
    """Evaluate polynomials in 2x - 1, with coefficients (..., powers, n), at x (points, n)."""
    centred = 2 * x - 1
    total = np.zeros((*coefficients.shape[:-2], *x.shape))
    for k in reversed(range(coefficients.shape[-2])):
        total *= centred
        total += coefficients[..., k, None, :]
    return total


@cache
def gauss_nodes(count: int) -> Nodes:
    """Return the nodes of Gauss-Legendre quadrature."""
    return Nodes((legendre.leggauss(count)[0] + 1) / 2)


@cache
def lobatto_nodes(count: int, inset: float) -> Nodes:
    """Return the nodes of Gauss-Lobatto quadrature, with the two ends moved in by `inset`."""
    inner = (np.sort(legendre.legroots(legendre.legder([0] * (count - 1) + [1])).real) + 1) / 2
    return Nodes(np.array([inset, *inner, 1 - inset]))


@cache
def radau_nodes(stages: int, with_start: bool = False) -> Nodes:
    """Return the nodes of the Radau IIA rule, and perhaps 0 ahead of them."""
    return Nodes(radau(stages).points[int(not with_start) :, 0])
