"""The library's products with accumulators, against the simulator or quadrature."""

from math import exp, log

import pytest
from library_solutions import product
from pytest import approx
from scipy.integrate import quad

import msm


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("long-term-care-pool", {"entry_age": 70.4}),
        ("long-term-care-us", {"entry_age": 85.4, "pool": 1}),
        ("life-and-care", {"entry_age": 80.4}),
        ("shared-care", {"entry_x_age": 88.4, "entry_y_age": 85, "pool": 2}),
        ("critical-illness-groups", {"entry_age": 55.4}),
        ("income-protection-linked", {"entry_age": 55.4, "max_claims": 1}),
        ("critical-illness-multi-pay", {"entry_age": 55.4, "cover": 1.5}),
        ("disability-pension-paid-up", {"entry_age": 50.4}),
    ],
)
def test_a_product_agrees_with_simulation(name, policy):
    model = product(name)
    model.solve, policy = None, policy | {"P": 1000}
    exact = msm.value(model, policy)
    assert exact.error < 1e-4
    for flow, (mean, error) in msm.simulate(model, policy, lives=40_000, seed=1).epv.items():
        assert error < 0.2 * mean
        assert mean == approx(exact.epv[flow], abs=4 * error), flow


def test_a_free_policy_keeps_the_technical_reserve():
    def annuity(start, end, force):
        def paid(t):
            dying = 0.0005 * t + 10 ** (0.038 * 40 - 4.12) * (10 ** (0.038 * t) - 1) / 0.038 / log(
                10
            )
            return exp(-force * t - dying)

        return quad(paid, start, end)[0]

    technical, market, model = log(1.045), log(1.03), product("pension-free-policy")
    pension = 30_000 * annuity(25, 70, technical)
    premium = pension / annuity(0, 25, technical)
    assert msm.value(model).solved["P"] == approx(premium, rel=1e-5)

    def stopping(t):
        return 0.05 * exp(-0.05 * t) * (1 - premium * annuity(t, 25, technical) / pension)

    reduced = quad(stopping, 0, 25)[0] * 30_000 * annuity(25, 70, market)
    assert msm.value(model, basis="market").epv["reduced"] == approx(reduced, rel=1e-4)
