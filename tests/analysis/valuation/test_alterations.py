import math

import pytest
from pytest import approx

import msm

YEARLY = {"state": "alive", "every": "year"}


@pytest.fixture
def whole_life(endowment):
    law = {"alive -> dead": "makeham(0.0007, 0.00005, 10 ^ 0.04, age)"}
    keys = {"cashflows": {"maturity": None}, "policy": {"entry_age": 40}, "term": "life"}
    return endowment(transitions=law, define={"cash_value": "90% * V - 100"}, **keys)


def test_the_paid_up_sum_of_an_endowment_after_one_premium(endowment):
    q = "exp(23.4544649 + 0.0870547812 * age + 7.50884047e-5 * age^2 - 0.0167917935 * 2020)"
    chain = {"alive -> dead": {"probability": q, "every": "year"}}
    model = endowment(transitions=chain, policy={"entry_age": 80, "S": 1e5}, term=10, interest=0.02)
    assert msm.value(model).solved["P"] == approx(12302.98, abs=0.005)
    assert msm.alter(model, 1, solve="S").solved["S"] == approx(9228.77, abs=0.005)
    assert msm.alter(model, 1).solved["share of the benefits"] == approx(0.0922877, abs=1e-7)


def test_a_cash_value_buys_a_paid_up_sum_or_an_annuity(whole_life):
    paid_up = msm.alter(whole_life, 20, solve="S")
    assert [paid_up.cash_value, paid_up.solved["S"]] == approx([2130.0, 5770.4], abs=0.06)
    flows = {
        "premium": {"type": "premium", "amount": "P", "end": 25, **YEARLY},
        "death": {"transition": "alive -> dead", "amount": "S", "paid": "end of year", "end": 25},
        "pension": {"amount": "X", "start": 25, **YEARLY},
    }
    assert msm.alter(whole_life, 20, {"cashflows": flows}, "X").solved["X"] == approx(
        284.4, abs=0.05
    )


def test_no_change_at_the_full_value_gives_the_same_premium_at_any_time(disability):
    model = disability(define={"recovery": "exp(-duration)"})
    found = msm.alter(model, [2, 5.5], {}, state="sick", duration=1)
    assert found.solved["P"] == approx([msm.value(model).solved["P"]] * 2, rel=1e-5)


def test_new_terms_override_the_policy_and_the_term_may_be_the_unknown(life):
    flows = {"death": {"transition": "alive -> dead", "amount": "S"}}
    model = life(0.02, flows, policy={"S": 1})
    found = msm.alter(model, 4, {"policy": {"S": 200}}, "term", policy={"S": 100})
    assert found.solved["term"] == approx(4 - math.log1p(math.expm1(-0.42) / 2) / 0.07, rel=1e-7)


def test_an_alteration_that_cannot_be_made_says_so(whole_life):
    with pytest.warns(msm.MsmWarning, match="'S' is negative at t = 1"):
        msm.alter(whole_life, 1, solve="S")
    with pytest.raises(msm.MsmError, match="at t = 20 does not depend on the unknown 'P'"):
        msm.alter(whole_life, 20, solve="P")
    with pytest.raises(msm.MsmError, match="no policy field 'sum'"):
        msm.alter(whole_life, 20, solve="sum")
