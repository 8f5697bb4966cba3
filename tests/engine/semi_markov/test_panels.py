"""Runs of panels stand for their panels exactly, in integrals against a polynomial."""

import numpy as np
from numpy.polynomial import Polynomial
from pytest import approx
from random_models import for_seeds

from msm.engine.semi_markov.pointwise.panels import Panels, node_of_panel

DEGREE = 3


def integral(panels, node, low, high, weight):
    start, width = panels.low[node, 0], panels.width[node, 0]
    value = Polynomial(panels.values[node, 0, 0, :-1, 0], domain=[start, start + width])
    antiderivative = (value * weight.convert(domain=value.domain)).integ()
    return antiderivative(high) - antiderivative(low)


@for_seeds(6)
def test_an_integral_over_the_fewest_runs_is_that_over_every_panel(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(20, 70)
    edges = 5 - np.append(0, rng.uniform(0.01, 0.1, count).cumsum())
    panels, nodes = Panels(edges[:1], [0], DEGREE, 1), node_of_panel(1 + np.arange(count))
    panels.propose(edges[1:, None], -np.diff(edges)[:, None])
    panels.values[nodes] = rng.normal(size=panels.values[nodes].shape)
    panels.accept(count)
    panels.project_runs()

    weight, (low, high) = (
        Polynomial(rng.normal(size=DEGREE + 1)),
        rng.uniform(edges[[-1, 3]], edges[[-4, 0]]),
    )
    within = edges.clip(low, high)
    exact = sum(
        integral(panels, n, a, b, weight)
        for n, a, b in zip(nodes, within[1:], within[:-1], strict=True)
    )
    _, starts, runs = panels.cover(np.zeros(1, dtype=int), np.array([low]), np.array([high]))
    pieces = zip(runs, starts, np.append(starts[1:], high), strict=True)
    assert sum(integral(panels, *piece, weight) for piece in pieces) == approx(exact, abs=1e-8)
    assert len(runs) <= 2 * np.log2(count) + 2
