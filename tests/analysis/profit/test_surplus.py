import pytest
from pytest import approx

import msm

YEARLY = {"state": "alive", "every": "year", "end": 15}
DEATH = {"transition": "alive -> dead", "paid": "end of year"}
ACTUAL = {
    "interest": {"forward": {1: "6%", 2: "5.5%", 3: "6.5%", 4: "6%", 5: "7%"}},
    "transitions": {"alive -> dead": "force(0.014)"},
    "policy": {"initial": "8%", "renewal": "1%", "claim": 50},
    "define": {"first": "initial + 1%"},
}


@pytest.fixture
def deferred(endowment):
    """The deferred whole life of Dickson, Hardy and Waters, with its premiums returned."""
    flows = {
        "premium": {"type": "premium", "amount": "P", **YEARLY},
        "refund": {"amount": "P * policy_year", "end": 15, **DEATH},
        "death": {"amount": 100000, "start": 15, **DEATH},
        "initial": {"type": "expense", "state": "alive", "amount": "first * P", "at": 0},
        "renewal": {"type": "expense", "amount": "renewal * P", **YEARLY},
        "claim": {"type": "expense", "amount": "claim", **DEATH},
        "maturity": None,
    }
    policy = {"initial": 0.13, "renewal": 0.02, "claim": 100}
    keys = {"define": {"first": "initial"}, "term": "life", "bases": {"actual": ACTUAL}}
    return endowment(cashflows=flows, policy=policy, **keys)


def test_the_printed_asset_share_and_its_sources(deferred):
    found = msm.surplus(deferred, 5, "actual", order=["expenses", "any -> dead"])
    assert [found.asset_share, found.total] == approx([11977.98, 365.28], abs=0.01)
    assert list(found.parts) == ["expenses", "alive -> dead", "interest"]
    assert list(found.parts.values()) == approx([250.89, -10.27, 124.67], abs=0.01)
    assert msm.value(deferred, basis="actual").retrospective(5) == approx(11977.98, abs=0.01)


def test_another_order_moves_the_parts_but_not_their_sum(deferred):
    found = msm.surplus(deferred, 5, "actual")
    assert sum(found.parts.values()) == approx(365.28, abs=0.01)
    assert found.parts["interest"] != approx(124.67, abs=0.1)


@pytest.mark.parametrize("recovery", ["0.3", "exp(-duration)"])
def test_one_year_for_a_claim_is_its_row_of_the_profit_test(disability, recovery):
    model = disability(define={"recovery": recovery})
    actual = {"interest": 0.07, "states": ["lapsed"], "transitions": {"healthy -> lapsed": 0.1}}
    keys = {"experience": actual, "reserving": {"interest": 0.03}, "method": "net"}
    found = msm.surplus(model, 4, start=3, per="start", state="sick", duration=2, **keys)
    row = msm.profit_test(model, **keys).account("sick", 2).loc[4]
    assert sum(found.parts.values()) == approx(row["profit"], rel=1e-5)
    assert found.parts["healthy -> sick"] == approx(0, abs=1e-3)
    assert {"expected", "healthy -> lapsed"} <= set(found.parts)


def test_an_unknown_part_or_an_empty_time_is_refused(deferred):
    with pytest.raises(msm.ModelError, match=r"no part 'intrest'\. Did you mean 'interest'"):
        msm.surplus(deferred, 5, "actual", order=["intrest"])
    with pytest.raises(msm.ModelError, match="not after the start"):
        msm.surplus(deferred, 5, "actual", start=5)
