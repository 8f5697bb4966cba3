"""Reserving methods and views. Printed figures are from Dickson, Hardy and Waters."""

import math

import numpy as np
import pytest
from pytest import approx
from random_models import for_seeds, random_model

import msm

EXPENSES = {
    "initial": {"type": "expense", "state": "alive", "amount": 100, "at": 0},
    "collection": {
        "type": "expense",
        "state": "alive",
        "amount": "1% * P",
        "every": "year",
        "end": 15,
    },
}


def whole_life(endowment, **keys):
    premium = {"type": "premium", "state": "alive", "amount": "P", "every": "year", "end": 15}
    flows = {"premium": premium, "maturity": None, **EXPENSES}
    return endowment(cashflows=flows, term="life", bases={"reserving": {"interest": "5%"}}, **keys)


def test_gross_and_net_values_on_a_reserving_basis(endowment):
    model = whole_life(endowment)
    gross, net = (msm.value(model, None, "reserving", method) for method in ("gross", "net"))
    assert gross.solved["P"] == approx(377.41, abs=0.005)
    assert gross.policy_value(10) == approx(3501.56, abs=0.03)
    assert net.solved["P"] == approx(400.26, abs=0.005)
    assert net.policy_value(10) == approx(3387.15, abs=0.005)


@pytest.mark.parametrize("given", [500, "0.05 * S"])
def test_the_net_method_finds_its_own_premium_whatever_the_policy_says(endowment, given):
    net = msm.value(whole_life(endowment), {"P": given}, "reserving", "net")
    assert net.solved["P"] == approx(400.26, abs=0.005)


def test_the_net_method_scales_a_premium_that_is_not_the_unknown(endowment):
    net = msm.value(endowment(policy={"P": 2000}, solve=None), method="net")
    assert 2000 * net.solved["premium factor"] == approx(1735.55, abs=0.005)
    assert net.policy_value(2) == approx(3578.16, abs=0.005)


def test_full_preliminary_term_is_the_net_value_of_a_contract_a_year_later(endowment):
    fpt = msm.value(endowment(cashflows=EXPENSES), method="fpt")
    later = msm.value(endowment(), {"entry_age": 51, "term": 4})
    assert fpt.policy_value([0, 1]) == approx([0, 0], abs=1e-6)
    assert fpt.policy_value([2, 3.5]) == approx(later.policy_value([1, 2.5]), rel=1e-8)
    assert fpt.solved["P"] == approx(later.solved["P"], rel=1e-8)
    q = 1 - msm.probabilities(endowment()).at(1)
    assert fpt.solved["P in year 1"] == approx(10000 * q / 1.06, rel=1e-7)


def test_a_floor_holds_values_at_zero(endowment):
    model = endowment(policy={"P": 3000})
    plain, floored = (msm.value(model, floor=x).policy_value([0, 4]) for x in (False, True))
    assert plain[0] < 0 and list(floored) == [0, plain[1]]


def test_an_unknown_method_or_too_short_a_term_is_refused(endowment):
    with pytest.raises(msm.ModelError, match=r"no method 'nett'\. Did you mean 'net'"):
        msm.value(endowment(), method="nett")
    with pytest.raises(msm.ModelError, match="a term of more than a year"):
        msm.value(endowment(term=1), method="fpt")


def test_the_sum_at_risk_and_the_split_of_the_second_premium(endowment):
    v = msm.value(endowment())
    assert v.sum_at_risk([2, 5], "alive", "dead") == approx([6421.84, 0], abs=0.005)
    year = v.premium_split().loc[2]
    assert [year.savings, year.risk, year.premium] == approx([1647.67, 87.88, 1735.55], abs=0.005)


def test_the_sum_at_risk_of_a_recovery_releases_the_reserve_at_its_duration(disability):
    v = msm.value(disability(define={"recovery": "exp(-duration)"}))
    released = v.policy_value(4, "healthy") - v.policy_value(4, "sick", 2)
    assert v.sum_at_risk(4, "sick", "healthy", 2) == approx(released, rel=1e-9)
    assert v.sum_at_risk(4, "sick", "dead", 2) == approx(50000 - v.policy_value(4, "sick", 2))


@for_seeds(15)
def test_retrospective_values_equal_prospective_ones(seed):
    model = random_model(seed, interest=0.04)
    v, p, times = msm.value(model), msm.probabilities(model), np.array([0, 1, 0.6 * model.term])
    held = v.to_frame().columns
    weighted = sum(p.at(times, state) * v.policy_value(times, state) for state in held)
    in_force = sum(p.at(times, state) for state in held)
    assert v.retrospective(times) * in_force == approx(weighted, abs=1e-7 * sum(v.epv.values()))


def test_retrospective_values_with_duration(life):
    flows = {"premium": {"type": "premium", "state": "alive", "per_year": "P"}}
    flows["death"] = {"transition": "alive -> dead", "amount": 1000, "waiting": 2}
    v = msm.value(life("0.01 * duration", flows, solve="P"))
    assert v.retrospective([0, 6]) == approx(v.policy_value([0, 6], duration=[0, 6]), abs=1e-5)


SAVINGS = {
    "premium": {"type": "premium", "state": "alive", "per_year": "P"},
    "maturity": {"state": "alive", "amount": 1000, "at": "term"},
}


@pytest.mark.parametrize("force", [0.1, "0.1 * (duration >= 0)"])
def test_paying_out_the_reserve_undoes_the_decrement_and_a_fee_lowers_the_interest(life, force):
    flows = SAVINGS | {"death": {"transition": "alive -> dead", "amount": "90% * V"}}
    flows["fee"] = {"type": "expense", "state": "alive", "per_year": "0.5% * V"}
    v = msm.value(life(force, flows, policy={"P": 70}))
    rate = 0.05 + 0.01 - 0.005
    exact = 1000 * math.exp(-6 * rate) + 70 * math.expm1(-6 * rate) / rate
    assert v.policy_value(4, duration=1) == approx(exact, rel=1e-6)


def test_a_benefit_of_the_year_end_value_on_top_of_the_sum(endowment):
    """Each year's cover then costs v q S, whatever the reserve."""
    death = {"transition": "alive -> dead", "amount": "S + V", "paid": "end of year", "end": 4}
    last = death | {"amount": "2 * S", "start": 4, "end": 5}
    v = msm.value(endowment(cashflows={"death": death, "last": last}))
    living = msm.probabilities(endowment()).at(np.arange(6))
    q, v_k = 1 - living[1:] / living[:-1], 1.06 ** -np.arange(1.0, 6)
    assert v.solved["P"] == approx(10000 * (v_k[-1] + q @ v_k) / (1.06 * v_k.sum()), rel=1e-7)


def test_the_larger_of_a_sum_and_the_reserve(life):
    """A single premium. The reserve is the larger for the last log(2) / 0.05 years."""
    flows = {"maturity": SAVINGS["maturity"]}
    flows["death"] = {"transition": "alive -> dead", "amount": "max(500, V)"}
    v, early = msm.value(life(0.02, flows, term=20)), 20 - math.log(2) / 0.05
    exact = 500 * (math.exp(-0.07 * early) - 0.02 * math.expm1(-0.07 * early) / 0.07)
    assert v.policy_value(0) == approx(exact, rel=1e-7)
    assert sum(v.epv.values()) == approx(exact, rel=1e-7)


def test_a_fee_on_dates_is_a_share_of_the_value_that_is_struck_then(life):
    fee = {"type": "expense", "state": "alive", "amount": "1% * V", "every": "year"}
    v = msm.value(life(0, {"maturity": SAVINGS["maturity"], "fee": fee}))
    assert v.policy_value(0) == approx(1000 * math.exp(-0.5) / 0.99**10, rel=1e-8)


def test_surrender_values_with_no_term():
    moves = {"alive -> dead": 0.02, "alive -> gone": 0.1}
    flows = {"annuity": {"state": "alive", "per_year": 1}}
    flows["surrender"] = {"transition": "alive -> gone", "amount": "80% * V"}
    v = msm.value(
        msm.Model(transitions=moves, cashflows=flows, term="life", interest={"force": 0.04})
    )
    assert v.policy_value([0, 200]) == approx([1 / 0.08] * 2, rel=1e-7)


def test_v_is_refused_outside_an_amount(life):
    with pytest.raises(msm.ModelError, match="only in the amount of a cash flow"):
        msm.value(life("0.01 * V", SAVINGS, solve="P"))


def test_a_share_of_the_reserve_on_death_is_followed_past_the_last_lives(life):
    death = {"transition": "alive -> dead", "amount": "1000 + 0.1 * V", "paid": "end of year"}
    v = msm.value(life("2.7e-6 * 1.124 ^ (90 + t)", {"death": death}, term="life", interest=0.05))
    exact = 0.0
    for age in range(200, 89, -1):
        p = math.exp(-2.7e-6 * 1.124**age * 0.124 / math.log(1.124))
        exact = (p * exact + (1 - p) * (1000 + 0.1 * exact)) / 1.05
    assert v.epv["death"] == approx(exact, rel=1e-8)


def test_a_wait_from_issue_is_a_later_start_even_on_a_surrender_value(endowment):
    def model(window):
        surrender = {"transition": "alive -> gone", "amount": "0.9 * V", window: 2}
        moves = {"alive -> dead": 0.01, "alive -> gone": 0.05}
        return endowment(transitions=moves, cashflows={"surrender": surrender}, policy={"P": 1700})

    waits, starts = msm.value(model("waiting")), msm.value(model("start"))
    assert waits.to_frame().to_numpy() == approx(starts.to_frame().to_numpy(), rel=1e-6, abs=1e-3)
    with pytest.warns(msm.MsmWarning, match="has been there since issue"):
        waits.policy_value(3)


def test_a_select_table_by_duration_from_issue(life):
    flows = {"annuity": {"state": "alive", "per_year": 1}}
    keys = {"tables": {"am92": {"soa": 2360}}, "policy": {"entry_age": 80}, "term": "life"}
    by_duration = msm.value(life("am92(age - duration, duration)", flows, **keys))
    by_time = msm.value(life("am92(entry_age, t)", flows, **keys))
    assert by_duration.policy_value(1, duration=1) == approx(by_time.policy_value(1), rel=1e-6)
