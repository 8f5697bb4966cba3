"""`first`, `after` and `guaranteed`, at constant forces."""

import math

import pytest
from pytest import approx

import msm

ONSET, RECOVERY, DEATH, FORCE = 0.2, 0.5, 0.1, 0.05
FIRST_ONSET = ONSET / (ONSET + DEATH + FORCE)


def sickness(**flow):
    moves = {"well -> ill": ONSET, "ill -> well": RECOVERY, "well, ill -> dead": DEATH}
    keys = {"term": "life", "interest": {"force": FORCE}}
    return msm.value(msm.Model(transitions=moves, cashflows={"paid": flow}, **keys))


def certain(years):
    return -math.expm1(-FORCE * years) / FORCE


def test_only_the_first_stay_is_paid():
    v, leaving = sickness(state="ill", per_year=1, first=True), RECOVERY + DEATH + FORCE
    assert v.epv["paid"] == approx(FIRST_ONSET / leaving, rel=1e-8)
    assert v.policy_value(3, "ill") == approx(1 / leaving, rel=1e-8)
    assert v.policy_value(3, "well") == approx(FIRST_ONSET / leaving, rel=1e-8)
    waited = sickness(state="ill", per_year=1, first=True, waiting=0.3)
    assert waited.epv["paid"] == approx(v.epv["paid"] * math.exp(-0.3 * leaving), rel=1e-6)


def test_only_the_first_move_is_paid():
    assert sickness(transition="well -> ill", amount=1, first=True).epv["paid"] == approx(
        FIRST_ONSET
    )


def test_the_first_stay_in_the_starting_state_is_the_unbroken_one():
    v = sickness(state="well", per_year=1, first=True)
    assert v.epv["paid"] == approx(1 / (ONSET + DEATH + FORCE), rel=1e-8)


def test_stays_after_a_move_and_the_first_stay_make_up_all():
    after = sickness(state="well", per_year=1, after="ill -> well")
    first, every = (sickness(state="well", per_year=1, first=only) for only in (True, False))
    assert after.epv["paid"] + first.epv["paid"] == approx(every.epv["paid"], rel=1e-8)


@pytest.mark.parametrize("window", [{}, {"start": 4.2}, {"waiting": 4.2}])
def test_a_guarantee_outlasts_the_life_once_payments_have_begun(life, window):
    flow = {"state": "alive", "per_year": 1, "guaranteed": 10, **window}
    v = msm.value(life(DEATH, {"paid": flow}, term="life"))
    begins = math.exp(-(DEATH + FORCE) * 4.2 * bool(window))
    exact = certain(10) + math.exp(-(DEATH + FORCE) * 10) / (DEATH + FORCE)
    assert v.epv["paid"] == approx(begins * exact, rel=1e-6)
    assert v.policy_value(6, "dead") == 0
    left = certain(4 + 4.2 * bool(window))
    assert v.policy_value(6, "dead (paid guaranteed)", duration=6) == approx(left, rel=1e-6)


def test_a_guarantee_on_yearly_payments_and_a_yearly_chain(life):
    flow = {"state": "alive", "amount": 1, "every": "year", "guaranteed": 3, "start": 2}
    v = msm.value(life({"probability": 0.1, "every": "year"}, {"paid": flow}, interest=0, term=7))
    assert list(v.cashflows()["paid"]) == approx([0, 0, 0.81, 0.81, 0.81, 0.9**5, 0.9**6], rel=1e-7)


def test_a_guarantee_counts_from_each_claim():
    moves = {"well -> ill": ONSET, "ill -> dead": DEATH}
    flow = {"state": "ill", "per_year": 1, "guaranteed": 5}
    keys = {"term": "life", "interest": {"force": FORCE}, "cashflows": {"paid": flow}}
    annuity_value = certain(5) + math.exp(-(DEATH + FORCE) * 5) / (DEATH + FORCE)
    found = msm.value(msm.Model(transitions=moves, **keys)).epv["paid"]
    assert found == approx(ONSET / (ONSET + FORCE) * annuity_value, rel=1e-6)


def test_a_guarantee_on_a_table_that_closes(life):
    flow = {"state": "alive", "amount": 1, "every": "year", "guaranteed": 2}
    keys = {
        "tables": {"q": {"rows": {0: 0.2, 1: 0.5, 2: 0.5, 3: 1}}},
        "interest": 0,
        "term": "life",
    }
    v = msm.value(life("q(t)", {"paid": flow}, **keys))
    assert v.epv["paid"] == approx(2 + 0.4 + 0.2, rel=1e-6)
    assert v.retrospective(1.5) == approx(-2, rel=1e-6)
    assert v.std() == approx(math.sqrt(0.2 + 0.2 * 4 - 0.6**2), rel=1e-6)
    assert v.std(2, duration=2) == approx(0.5, rel=1e-6)  # the last payment, with a chance of 1/2
