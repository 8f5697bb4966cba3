"""Accumulators against closed forms, and against the same products written without them."""

from math import exp, log

import pytest
from pytest import approx
from scipy.integrate import quad

import msm

ONSET, RECOVERY, DEATH, DEATH_SICK, FORCE = 0.1, 0.5, 0.02, 0.2, 0.04
SICKNESS = {
    "healthy -> sick": ONSET,
    "sick -> healthy": RECOVERY,
    "healthy -> dead": DEATH,
    "sick -> dead": DEATH_SICK,
}
TIME_SICK = {"time_sick": {"state": "sick", "per_year": 1}}
FIRST_CLAIM = ONSET / (ONSET + DEATH + FORCE)
# With time in health taken out, the discounted lives leave sickness for good at this force.
LEAVING = DEATH_SICK + FORCE + RECOVERY * (1 - FIRST_CLAIM)


def sickness(cashflow, accumulators=None, **keys):
    keys = {"term": "life", "interest": {"force": FORCE}, "transitions": SICKNESS, **keys}
    return msm.Model(accumulators=accumulators or {}, cashflows={"x": cashflow}, **keys)


def epv(*args, **keys):
    return msm.value(sickness(*args, **keys)).epv["x"]


def test_a_wait_and_a_limit_for_the_whole_of_life():
    exact = FIRST_CLAIM * (exp(-LEAVING * 0.25) - exp(-LEAVING * 3.25)) / LEAVING
    income = {"state": "sick", "per_year": "3 months < time_sick <= 39 months"}
    assert epv(income, TIME_SICK) == approx(exact, rel=1e-5)


def test_two_accumulators_in_turn_are_one_clock():
    in_turn = TIME_SICK | {"used": {"state": "sick", "per_year": "500 * (time_sick >= 90 days)"}}
    income = {"state": "sick", "per_year": "time_sick >= 90 days and used < 1000"}
    exact = FIRST_CLAIM * exp(-LEAVING * 90 / 365.25) * (1 - exp(-LEAVING * 2)) / LEAVING
    assert epv(income, in_turn) == approx(exact, rel=1e-5)


def test_an_amount_may_vary_smoothly_with_the_total():
    income = {"state": "sick", "per_year": "exp(-0.3 * time_sick)"}
    assert epv(income, TIME_SICK) == approx(FIRST_CLAIM / (LEAVING + 0.3), rel=1e-5)


def test_an_intensity_may_read_the_total():
    worse = SICKNESS | {"sick -> dead": f"{DEATH_SICK} + 0.4 * min(time_sick, 2)"}

    def lives(u):
        return exp(-LEAVING * u - 0.2 * min(u, 2) ** 2 - 0.8 * max(u - 2, 0))

    exact = FIRST_CLAIM * (quad(lives, 0, 2)[0] + quad(lives, 2, 60)[0])
    found = epv({"state": "sick", "per_year": 1}, TIME_SICK, transitions=worse)
    assert found == approx(exact, rel=1e-5)


def test_a_reset_on_recovery_makes_the_total_the_duration():
    each_claim = {"n": {"state": "sick", "per_year": 1, "reset": {"transition": "sick -> healthy"}}}
    monthly = {"state": "sick", "every": "month", "timing": "arrears"}
    plain = epv({**monthly, "amount": 1, "waiting": "4 weeks", "limit": 2}, term=10.4)
    found = epv({**monthly, "amount": "4 weeks < n <= 2 + 4 weeks"}, each_claim, term=10.4)
    assert found == approx(plain, rel=1e-5)


@pytest.mark.parametrize(
    ("amount", "ratio", "most"), [("claims < 3", 1, 3), ("0.9^claims", 0.9, 99)]
)
def test_a_count_is_read_before_the_claim_is_added(amount, ratio, most):
    again = FIRST_CLAIM * RECOVERY / (RECOVERY + DEATH_SICK + FORCE)
    exact = FIRST_CLAIM * sum((ratio * again) ** k for k in range(most))
    claims = {"claims": {"transition": "healthy -> sick", "amount": 1}}
    assert epv({"transition": "healthy -> sick", "amount": amount}, claims) == approx(
        exact, rel=1e-6
    )


def sick_for_good(accumulators):
    """The value of an income while `a` is below 3, to a life that is sick until it dies."""
    income = {"state": "sick", "per_year": "a < 3"}
    return epv(income, accumulators, transitions={"sick -> dead": DEATH_SICK}, term=10)


@pytest.mark.parametrize(
    ("accumulators", "years"),
    [
        ({"a": {"state": "sick", "per_year": "1.03^t"}}, log(1 + 3 * log(1.03), 1.03)),
        ({"a": {"state": "sick", "amount": 1, "every": "month"}}, 2 / 12),
        (
            {
                "a": {"state": "sick", "per_year": "1 + (b < 1)"},
                "b": {"state": "sick", "per_year": 1},
            },
            2,
        ),
    ],
)
def test_an_income_stops_when_the_total_meets_its_limit(accumulators, years):
    exact = (1 - exp(-(DEATH_SICK + FORCE) * years)) / (DEATH_SICK + FORCE)
    assert sick_for_good(accumulators) == approx(exact, rel=1e-4)
