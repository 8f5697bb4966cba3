import math

import pytest
from pytest import approx

import msm

ULTIMATE = "makeham(0.00022, 2.7e-6, 1.124, age)"


def annuity(life, force=ULTIMATE, term="life", **keys):
    flows = {"a": {"state": "alive", "per_year": 1, **keys}}
    tables = {"q": {"rows": {x: 0.01 * (x - 59) for x in range(60, 80)}, "between": "udd"}}
    model = life(force, flows, term=term, interest="5%", policy={"entry_age": 60}, tables=tables)
    return msm.value(model)


def test_woolhouse_gives_the_textbook_formulas(life):
    """The Standard Ultimate Life Table prints 14.9041 for the yearly annuity-due at 60."""
    due, force = annuity(life, every="year").epv["a"], 0.00022 + 2.7e-6 * 1.124**60
    assert due == approx(14.9041, abs=5e-5)
    two = annuity(life, every="month", approximation="woolhouse")
    assert two.epv["a"] == approx(due - 11 / 24, rel=1e-9)
    assert two.policy_value(5) == approx(13.5498 - 11 / 24, abs=5e-5)
    three = annuity(life, every="month", approximation="woolhouse-3").epv["a"]
    assert three == approx(due - 11 / 24 - 143 / 1728 * (math.log(1.05) + force), rel=1e-9)
    late = annuity(life, every="month", timing="arrears", approximation="woolhouse").epv["a"]
    assert late == approx(due - 13 / 24, rel=1e-9)
    assert annuity(life, approximation="woolhouse").epv["a"] == approx(due - 0.5, rel=1e-9)


@pytest.mark.parametrize(
    "keys", [{}, {"every": "month"}, {"every": "quarter", "timing": "arrears"}]
)
def test_alpha_and_beta_are_exact_when_deaths_are_uniform(life, keys):
    exact = annuity(life, "q(age)", 15, start=2, **keys).epv["a"]
    near = annuity(life, "q(age)", 15, start=2, approximation="udd", **keys).epv["a"]
    assert near == approx(exact, rel=1e-8)


def test_three_terms_are_close_for_a_state_that_is_entered(disability):
    def income(**keys):
        flow = {"state": "sick", "per_year": 1, "every": "month", **keys}
        return msm.value(disability(cashflows={"income": flow})).epv["income"]

    assert income(approximation="woolhouse-3") == approx(income(), rel=2e-5)
    assert income(approximation="woolhouse") != approx(income(), rel=2e-4)


def test_a_broken_year_is_refused(life):
    with pytest.raises(msm.ModelError, match="needs whole years"):
        annuity(life, term=7.5, every="month", approximation="woolhouse")
