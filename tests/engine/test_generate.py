import math

import pytest
from pytest import approx

import msm


def discount(life, interest, t, **keys):
    flows = {"x": {"state": "alive", "amount": 1, "at": t}}
    return msm.value(life(0, flows, term=40, interest=interest, **keys)).epv["x"]


SPOT = {"spot": {5: "3%", "6 months": "1%", 1: "2%"}}
FORWARD = (1.03**5 / 1.02) ** 0.25


@pytest.mark.parametrize(
    "interest, t, exact",
    [
        ({"nominal": "6%", "every": "month"}, 2, 1.005**-24),
        (SPOT, 0.25, 1.01**-0.25),
        (SPOT, 1, 1 / 1.02),
        (SPOT, 3, 1 / 1.02 / FORWARD**2),
        (SPOT, 30, 1.03**-5 / FORWARD**25),
        ({"forward": {1: "2%", 3: "4%"}}, 4, 1 / 1.02 / 1.04**3),
        ({"spot": {1: "2% + shift", 5: "3% + shift"}}, 5, 1.04**-5),
    ],
)
def test_each_form_discounts_as_quoted(life, interest, t, exact):
    assert discount(life, interest, t, policy={"shift": 0.01}) == approx(exact, rel=1e-9)


def test_a_state_earns_its_own_rate():
    model = msm.Model(
        transitions={"a -> r": 0.1},
        cashflows={"pension": {"state": "r", "per_year": 1}},
        interest={"force": 0.02, "states": {"r": "4%"}},
        term="life",
    )
    v = msm.value(model)
    assert v.epv["pension"] == approx(0.1 / 0.12 / math.log(1.04), rel=1e-8)
    assert v.policy_value(10, "r") == approx(1 / math.log(1.04), rel=1e-8)


@pytest.mark.parametrize(
    "interest, message",
    [
        ({"nominal": "6%"}, "go together"),
        ({"force": 0.1, "states": {"alve": 0}}, "Did you mean 'alive'"),
        ({"spot": {0: "1%"}}, "each term once"),
        ({"spot": {"fil": "x"}}, "Did you mean 'file'"),
        (-1, "not finite"),
    ],
)
def test_bad_interest_is_refused(life, interest, message):
    with pytest.raises(msm.ModelError, match=message):
        discount(life, interest, 1)
