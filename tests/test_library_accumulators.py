"""The library's products with accumulators, against the simulator."""

import pytest
from library_solutions import product
from pytest import approx

import msm


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("long-term-care-pool", {"entry_age": 70.4}),
        ("income-protection-linked", {"entry_age": 55.4, "max_claims": 1}),
        ("critical-illness-multi-pay", {"entry_age": 55.4, "cover": 1.5}),
        ("disability-pension-paid-up", {"entry_age": 50.4}),
    ],
)
def test_a_product_agrees_with_simulation(name, policy):
    model = product(name)
    model.solve, policy = None, policy | {"P": 1000}
    exact = msm.value(model, policy)
    assert exact.error < 1e-5
    for flow, (mean, error) in msm.simulate(model, policy, lives=40_000, seed=1).epv.items():
        assert error < 0.2 * mean
        assert mean == approx(exact.epv[flow], abs=4 * error), flow
