"""The forward solver where lives leave at once, very few are left, or an amount is very steep."""

import math

import pytest
from pytest import approx
from scipy.integrate import quad

import msm
from msm.engine.semi_markov import solve


@pytest.fixture(autouse=True)
def forward_only(monkeypatch):
    monkeypatch.setattr(solve, "solve_backward", lambda *_: pytest.fail("left to Thiele"))


def paid(ends, tolerance=None, **cashflow):
    moves = {"well -> ill": 0.1, "ill -> dead": ends}
    model = msm.Model(transitions=moves, cashflows={"paid": cashflow}, term=10, interest=0)
    return msm.value(model, tolerance=tolerance).epv["paid"]


def over_durations(rate, start=0.0, points=None):
    """The total of a rate of payment by duration, over the claims that can reach it."""

    def integrand(z):
        return rate(z) * -math.expm1(-0.1 * (10 - z))

    return quad(integrand, start, 10, points=points, epsabs=0, epsrel=1e-11, limit=500)[0]


def test_a_state_that_empties_at_once_pays_once_for_each_life():
    ends = "force(1) if t > 2 else 0.1 * duration"
    assert paid(ends, transition="ill -> dead", amount=1) == approx(1 - math.exp(-1), rel=1e-6)


def test_lives_may_all_enter_a_state_at_once_and_come_back():
    moves = {"well -> ill": "force(1) if 2 < t < 3 else 0", "ill -> well": "1 + 1e-30 * duration"}
    onsets = {"transition": "well -> ill", "amount": 1}
    model = msm.Model(transitions=moves, cashflows={"onsets": onsets}, term=10, interest=0)
    assert msm.value(model).epv["onsets"] == approx(2, rel=1e-6)


@pytest.mark.parametrize("force, wait", [(18, 1), (36, 0.5)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_few_who_outlast_a_long_wait_are_paid(force, wait, tolerance):
    exact = over_durations(lambda z: math.exp(-force * z), wait)
    found = paid(force, tolerance, state="ill", per_year=1, waiting=wait)
    assert found == approx(exact, rel=tolerance, abs=0)


def test_a_weibull_hazard_improves_with_a_finer_tolerance():
    exact = over_durations(lambda z: math.exp(-math.sqrt(z)), points=[1e-4, 0.01])
    assert paid("0.5 * duration^-0.5", 1e-9, state="ill", per_year=1) == approx(exact, rel=1e-8)


def test_an_amount_that_falls_within_days_of_entry_is_not_missed():
    exact = over_durations(
        lambda z: (1 + 100 * math.exp(-365 * z)) * math.exp(-0.3 * z), points=[0.01, 0.1]
    )
    found = paid(0.3, state="ill", per_year="1 + 100 * exp(-365 * duration)")
    assert found == approx(exact, rel=1e-6)
