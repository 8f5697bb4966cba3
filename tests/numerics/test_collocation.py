import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from msm.numerics.collocation import LinearSystem, running_products, solve_step
from msm.numerics.radau import radau


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_the_order_of_convergence_is_twice_the_stages_less_one(stages):
    """dy/dt = -2ty, so y(1) = 1/e."""
    rule, errors = radau(stages), []
    for steps in (8, 16):
        y, h = np.ones((1, 1)), np.array([1 / steps])
        for k in range(steps):
            equation = LinearSystem([2 * (k + rule.points) * h], [[]])
            y = solve_step(rule, equation, y, h, 1e-15)[0][:, -1]
        errors.append(abs(y[0, 0] - np.exp(-1)))
    assert np.log2(errors[0] / errors[1]) == approx(2 * stages - 1, abs=0.3)


@pytest.mark.parametrize("states, policies", [(3, 1), (3, 400), (60, 2)])
def test_sweeps_and_elimination_both_match_the_matrix_exponential(states, policies):
    """A ring of states. The faster half of the policies are too stiff for sweeps."""
    rate = np.linspace(0.1, 3.0, policies)
    start = np.random.default_rng(1).random((states, policies))
    equation = LinearSystem(
        [rate] * states, [[((i - 1) % states, 0.3 * rate)] for i in range(states)]
    )
    values, error = solve_step(radau(8), equation, start, np.ones(policies), 1e-13)
    ring = 0.3 * np.roll(np.eye(states), 1, axis=0) - np.eye(states)
    for k in range(0, policies, 1 + policies // 20):
        assert values[:, -1, k] == approx(expm(ring * rate[k]) @ start[:, k], rel=1e-8)
        halfway = [radau(8).interpolate(row[:, k], np.array(0.5)) for row in values]
        exact = expm(ring * rate[k] / 2) @ start[:, k]
        assert np.abs(halfway - exact).max() <= 2 * error[:, k].max() + 1e-14


@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (1, 1, 4), (2, 2, 4)])
def test_running_products_start_afresh_in_each_chain(shape):
    chain = np.repeat([0, 2, 3, 4], [2, 5, 1, 3])
    matrices = np.random.default_rng(1).random((*shape, len(chain)))
    found = np.moveaxis(running_products(matrices, chain, 6), (0, 1, -1), (-2, -1, 0))
    for k, step in enumerate(np.moveaxis(matrices, (0, 1, -1), (-2, -1, 0))):
        if k == 0 or chain[k] != chain[k - 1]:
            product = np.eye(shape[0]) + 0 * step
        assert np.allclose(found[k], product, rtol=1e-14)
        product = product @ step
