"""Adaptive quadrature of many integrals at once, by halving the panels that are not yet accurate.

The scheme is the locally adaptive one of Davis and Rabinowitz, Methods of Numerical Integration,
chapter 6. The caller estimates the error, since that depends on what it needs of a panel.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msm._typing import Array

_MAX_HALVINGS = 40


class Rule(NamedTuple):
    """The nodes of a quadrature rule on [0, 1], and their weights."""

    nodes: Array
    weights: Array


def gauss_rule(count: int) -> Rule:
    """Return the Gauss-Legendre rule with `count` nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return Rule((nodes + 1) / 2, weights / 2)


def tanh_sinh_rule(step: float = 0.25) -> Rule:
    """Return a rule for an integrand that is singular at 0 (Takahasi and Mori, 1974)."""
    s = np.arange(-5.5, 3.1, step)
    odds = np.exp(np.pi * np.sinh(s))
    return Rule(odds / (1 + odds), step * np.pi * np.cosh(s) * odds / (1 + odds) ** 2)


class Panels(NamedTuple):
    """Intervals, each a part of the integral that has the index `owner`."""

    owner: Array
    start: Array
    width: Array

    def select(self, rows: Array) -> Panels:
        """Return the panels at these indices, or under this mask."""
        return Panels(self.owner[rows], self.start[rows], self.width[rows])

    def halves(self) -> Panels:
        """Return the first half of every panel, and then the second halves."""
        half = self.width / 2
        starts = np.append(self.start, self.start + half)
        return Panels(np.tile(self.owner, 2), starts, np.tile(half, 2))

    def nodes(self, rule: Rule) -> Array:
        """Return the points (nodes, panels) of a rule."""
        points: Array = self.width * rule.nodes[:, None]
        points += self.start
        return points


def subdivide(
    panels: Panels,
    estimate: Callable[[Panels], tuple[Array, Array]],
    on_failure: Callable[[Panels], None] | None = None,
    max_panels: float = math.inf,
) -> tuple[Panels, Array]:
    """Halve panels until all are accurate. Return them, in no order, and their results.

    `estimate` gives the results (..., panels) of some panels, and a mask of those to halve. Halving
    stops after 40 rounds, or at a round of more than `max_panels`. `on_failure` is then called with
    the panels that are still inaccurate, and they are accepted unless it raises.
    """
    accepted = []
    for halvings in range(_MAX_HALVINGS + 1):
        results, rough = estimate(panels)
        if rough.any() and halvings < _MAX_HALVINGS and len(rough) <= max_panels:
            rows = np.flatnonzero(~rough)
            accepted.append([x.take(rows, axis=-1) for x in (*panels, results)])
            panels = panels.select(rough).halves()
            continue
        if rough.any() and on_failure:
            on_failure(panels.select(rough))
        accepted.append([*panels, results])
        break
    *columns, results = (np.concatenate(x, axis=-1) for x in zip(*accepted, strict=True))
    return Panels(*columns), results
