"""Moments of the loss, against distributions that can be written down."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import msm

DEATH = {"transition": "alive -> dead"}


def central(losses, chances, order):
    losses, chances = np.array(losses), np.array(chances)
    return chances @ (losses - chances @ losses) ** order


@pytest.mark.parametrize("force", [0.03, "0.03 * (duration >= 0)"])
def test_a_whole_life_assurance_at_a_constant_force(life, force):
    v = msm.value(life(force, {"death": {"amount": 1, **DEATH}}, term="life"))
    a = [0.03 / (0.03 + k * 0.05) for k in range(5)]
    for order in (2, 3, 4):
        exact = sum(math.comb(order, k) * a[k] * (-a[1]) ** (order - k) for k in range(order + 1))
        assert v.central_moment(order, [0, 40]) == approx([exact] * 2, rel=2e-6)
    assert [v.central_moment(0), v.central_moment(1), v.std(3, "dead")] == [1, 0, 0]


def test_a_yearly_endowment_has_one_loss_for_each_year_of_death(endowment):
    v, living = msm.value(endowment()), msm.probabilities(endowment()).at(np.arange(6))
    v_k = 1.06 ** -np.arange(1.0, 6)
    losses = 10000 * v_k - v.solved["P"] * (1 - v_k) / (0.06 / 1.06)
    chances = [*(-np.diff(living))[:4], living[4]]
    for order in (2, 3, 5):
        assert v.central_moment(order) == approx(central(losses, chances, order), rel=1e-7)
    assert v.std(4) == approx(0, abs=1e-3) and np.isnan(v.skewness(4))
    assert v.std(cashflows="maturity") == approx(
        1e4 * v_k[4] * np.sqrt(living[5] * (1 - living[5]))
    )


@pytest.mark.parametrize("idle", [{}, {"limit": 99}])
def test_moves_at_exact_times_with_a_choice_of_exits(idle):
    yearly = {"every": "year"}
    model = msm.Model(
        transitions={
            "in -> a": {"probability": 0.2, **yearly},
            "in -> b": [{"probability": 0.1, "at": 1}],
        },
        cashflows={
            "a": {"transition": "in -> a", "amount": 10},
            "b": {"state": "b", "per_year": 3, **idle},
            "kept": {"state": "in", "amount": 1, "timing": "arrears", **yearly, **idle},
        },
        term=2,
        interest=0,
    )
    for order in (2, 3, 4):
        exact = central([10, 3, 11, 2], [0.2, 0.1, 0.14, 0.56], order)
        assert msm.value(model).central_moment(order) == approx(exact, rel=1e-7)


def test_a_claim_with_a_wait_and_interest_of_its_own():
    """Onset at s, then a payment from the wait to death, discounted at 2% in the claim."""
    model = msm.Model(
        transitions={"well -> ill": 0.1, "ill -> dead": "0.4 * duration"},
        cashflows={"income": {"state": "ill", "per_year": 1, "waiting": "90 days", "limit": 2}},
        interest={"force": 0.05, "states": {"ill": {"force": 0.02}}},
        term="life",
    )
    wait, v = 90 / 365.25, msm.value(model)

    def raw(order):
        def paid(z):
            annuity_value = (math.exp(-0.02 * wait) - math.exp(-0.02 * min(z, wait + 2))) / 0.02
            return annuity_value**order * 0.4 * z * math.exp(-0.2 * z * z)

        return quad(paid, wait, 30, points=[wait + 2])[0]

    assert v.std(5, "ill") == approx(math.sqrt(raw(2) - raw(1) ** 2), rel=1e-6)
    m1, m2, m3 = (raw(k) * 0.1 / (0.1 + 0.05 * k) for k in (1, 2, 3))
    assert v.central_moment(2) == approx(m2 - m1**2, rel=1e-6)
    assert v.central_moment(3) == approx(m3 - 3 * m1 * m2 + 2 * m1**3, rel=1e-5)
    assert v.std(5, "ill", duration=3) == approx(0, abs=1e-4)


def test_an_erlang_stay_has_the_moments_of_two_markov_phases(disability):
    income = {"per_year": "benefit", "every": "quarter", "timing": "arrears"}
    fading = disability(
        define={"recovery": "4 * duration / (1 + 2 * duration)"},
        cashflows={"income": {"state": "sick", **income}},
    )
    phases = disability(
        transitions={"sick -> healthy": 0, "sick -> mending": 2, "mending -> healthy": 2}
        | {"mending -> dead": "mortality"},
        cashflows={"income": {"state": ["sick", "mending"], **income}},
    )
    ours, exact = msm.value(fading), msm.value(phases)
    for order in (2, 3):
        assert ours.central_moment(order, 3) == approx(exact.central_moment(order, 3), rel=1e-6)


def test_paying_out_the_reserve_leaves_no_risk(life):
    flows = {"maturity": {"state": "alive", "amount": 1000, "at": "term"}}
    v = msm.value(life(0.1, flows | {"death": {"amount": "V", **DEATH}}))
    assert v.std() == approx(0, abs=1e-3)


def test_a_bad_order_or_name_is_refused(life):
    v = msm.value(life(0.1, {"death": {"amount": 1, **DEATH}}))
    with pytest.raises(msm.ModelError, match="whole number up to 8"):
        v.central_moment(2.5)
    with pytest.raises(msm.ModelError, match="Did you mean 'death'"):
        v.std(cashflows=["deth"])


def test_a_table_that_closes_leaves_nothing_to_chance_at_its_end(life):
    flows = {"death": {"amount": 1000, "paid": "end of year", **DEATH}}
    table = {"q": {"rows": {0: 0.5, 1: 1}}}
    v = msm.value(life("q(t)", flows, tables=table, interest=0.04, term="life"))
    assert v.std([0, 1]) == approx([500 * (1 / 1.04 - 1 / 1.04**2), 0], abs=1e-4)


def monthly_claim(leaving, term):
    income = {"amount": 1, "every": "month", "timing": "arrears", "counted_from": "entry"}
    return msm.Model(
        transitions={"well -> ill": 0.3, "ill -> dead": leaving},
        cashflows={"income": {"state": "ill", "waiting": "4 weeks", **income}},
        interest={"force": 0.05},
        term=term,
    )


@pytest.mark.parametrize("leaving", [0.8, 1e-4], ids=["uncertain", "raw moments cancel"])
def test_a_monthly_claim_has_one_loss_for_each_number_of_payments(leaving):
    dates = 4 / 52 + np.arange(1, 24) / 12
    losses = np.append(0, np.exp(-0.05 * dates).cumsum())
    chances = -np.diff(np.exp(-leaving * dates), prepend=1, append=0)
    v = msm.value(monthly_claim(leaving, 2))
    for order in (2, 3):
        exact = central(losses, chances, order)
        assert v.central_moment(order, 0, "ill") == approx(exact, rel=2e-6)


def test_a_monthly_claim_yet_to_begin_is_a_mixture_over_its_time_of_onset():
    dates = 4 / 52 + np.arange(1, 24) / 12
    losses = np.exp(-0.05 * dates).cumsum()

    def raw(order):
        gains = np.diff(losses**order, prepend=0) * np.exp(-0.8 * dates)
        force = 0.3 + order * 0.05
        return gains @ (0.3 / force * -np.expm1(-force * (2 - dates)))

    assert msm.value(monthly_claim(0.8, 2)).std() ** 2 == approx(raw(2) - raw(1) ** 2, rel=1e-6)


def test_a_claim_that_begins_on_a_payment_date_is_not_paid_at_the_end_of_its_limit():
    model = msm.Model(
        transitions={"well -> ill": {"probability": 0.1, "at": 0.5}},
        cashflows={
            "lump": {"transition": "well -> ill", "amount": 3},
            "income": {"state": "ill", "amount": 1, "every": "quarter", "limit": 1},
        },
        interest=0,
        term=1.6,
    )
    for order in (2, 3, 4):
        exact = central([0, 7], [0.9, 0.1], order)
        assert msm.value(model).central_moment(order) == approx(exact, rel=1e-6)
