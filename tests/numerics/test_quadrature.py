"""Adaptive quadrature halves only where it must, and says when it cannot converge."""

import numpy as np
import pytest

from msm.numerics.quadrature import Panels, gauss_rule, subdivide, tanh_sinh_rule


def integrate(function, ends, **options):
    def estimate(panels):
        coarse, fine = (
            rule.weights @ function(panels.nodes(rule)) * panels.width
            for rule in (gauss_rule(5), gauss_rule(8))
        )
        return fine, np.abs(fine - coarse) > 1e-13

    whole = Panels(np.arange(len(ends)), np.zeros(len(ends)), np.array(ends))
    panels, integrals = subdivide(whole, estimate, **options)
    return panels, np.bincount(panels.owner, integrals)


def test_the_panels_cover_each_range_and_only_rough_ones_are_halved():
    ends = [0.01, 3.0, 50.0]
    panels, integrals = integrate(lambda x: 1 / (1 + x**2), ends, on_failure=pytest.fail)
    assert integrals == pytest.approx(np.arctan(ends), abs=1e-12)
    assert np.bincount(panels.owner, panels.width) == pytest.approx(ends)
    assert np.count_nonzero(panels.owner == 0) == 1


def test_a_divergent_integral_is_reported_at_its_pole():
    failed = []
    integrate(lambda x: 1 / x, [1.0], on_failure=failed.append)
    assert [panels.start.min() for panels in failed] == [0]


def test_noise_stops_at_the_limit_on_panels():
    failed, noise = [], np.random.default_rng(0).random
    integrate(lambda x: noise(x.shape), [1.0], on_failure=failed.append, max_panels=100)
    assert [len(panels.owner) for panels in failed] == [128]


def test_the_tanh_sinh_rule_integrates_a_singularity_at_zero():
    nodes, weights = tanh_sinh_rule()
    assert weights @ nodes**-0.5 == pytest.approx(2, rel=1e-10)
