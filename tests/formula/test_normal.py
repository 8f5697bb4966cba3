"""The standard normal density and distribution function in formulas."""

import pytest
from pytest import approx
from scipy.stats import lognorm

import msm


@pytest.mark.parametrize("tail", ["(1 - normal_cdf(z))", "normal_cdf(-z)"])
@pytest.mark.parametrize("sigma", [1.2, 0.25])
def test_a_lognormal_hazard_gives_the_lognormal_expectation(tail, sigma):
    model = msm.Model(
        transitions={"sick -> out": f"normal_pdf(z) / ({sigma} * duration * {tail})"},
        define={"z": f"log(duration) / {sigma}"},
        cashflows={"income": {"state": "sick", "per_year": 1}},
        term=10,
        interest=0,
    )
    expected = lognorm(sigma).expect(ub=10) + 10 * lognorm(sigma).sf(10)
    assert msm.value(model).epv["income"] == approx(expected, rel=1e-5)


def test_a_model_keeps_its_own_meaning_of_the_names():
    life = msm.Model(
        transitions={"alive -> dead": "normal_pdf * normal_cdf(age)"},
        define={"normal_pdf": 2},
        tables={"normal_cdf": {"rows": {60: 0.1, 61: 0.1}}},
        policy={"entry_age": 60},
        term=1,
    )
    assert msm.probabilities(life).at(1, "alive") == approx(0.81)
