"""Payments counted from entry, where all who enter with the same totals meet a limit together."""

from math import exp

import pytest
from pytest import approx

import msm

MONTHLY = {"state": "sick", "every": "month", "counted_from": "entry"}


def cover(flow, accumulators=None, **moves):
    return msm.Model(
        transitions={"healthy -> sick": 0.2, "sick -> dead": 0.3} | moves,
        accumulators=accumulators or {},
        cashflows={"income": MONTHLY | flow},
        term=8,
        interest={"force": 0.03},
    )


def by_hand(months):
    """The present value of 1 paid in each of these months of a claim, within the term."""
    return sum(0.2 / 0.23 * (1 - exp(-0.23 * (8 - k / 12))) * exp(-0.33 * k / 12) for k in months)


@pytest.mark.parametrize(
    "timing, limit, months",
    [
        ("arrears", 2, range(1, 25)),
        ("advance", 2, range(24)),
        ("arrears", 1.999, range(1, 24)),
        ("advance", 2.001, range(25)),
    ],
)
def test_the_last_payment_before_a_limit_is_paid_whole(timing, limit, months):
    paid = {"paid": {"state": "sick", "per_year": 1}}
    v = msm.value(cover({"amount": f"paid < {limit}", "timing": timing}, paid))
    assert v.epv["income"] == approx(by_hand(months), rel=1e-5)
    assert v.policy_value(0) == approx(by_hand(months), rel=1e-5)


def test_a_wait_of_ninety_days_ends_before_the_third_payment():
    totals = {
        "served": {"state": "sick", "per_year": 1},
        "used": {"state": "sick", "per_year": "0.5 * (served >= 90 days) * (used < 1)"},
    }
    flow = {"amount": "(served >= 90 days) * (used < 1)", "timing": "arrears"}
    assert msm.value(cover(flow, totals)).epv["income"] == approx(by_hand(range(3, 27)), rel=1e-5)


def test_a_total_that_each_claim_resets_is_a_limit_on_each_claim():
    recovery = {"sick -> healthy": "0.2 + exp(-duration)"}
    paid = {"paid": {"state": "sick", "per_year": 1, "reset": {"state": "healthy"}}}
    counted = msm.value(cover({"amount": "paid < 1", "timing": "arrears"}, paid, **recovery))
    limited = msm.value(cover({"amount": 1, "limit": 1, "timing": "arrears"}, **recovery))
    assert counted.epv["income"] == approx(limited.epv["income"], rel=1e-5)
    assert counted.std() == approx(limited.std(), rel=1e-4)
