"""Printed figures are from Dickson, Hardy and Waters."""

import numpy as np
import pytest
from pytest import approx
from random_models import for_seeds, random_model

import msm

NET = {"reserving": "reserving", "method": "net"}


@pytest.fixture
def term():
    yearly = {"state": "alive", "every": "year"}
    return msm.Model(
        transitions={"alive -> dead": {"probability": "q", "every": "year"}},
        define={"q": "0.01 + 0.001 * floor(t)"},
        term=10,
        interest="5.5%",
        policy={"P": 1500},
        cashflows={
            "premium": {"type": "premium", "amount": "P", **yearly},
            "death": {"transition": "alive -> dead", "amount": 100000},
            "initial": {"type": "expense", "state": "alive", "amount": "400 + 20% * P", "at": 0},
            "renewal": {"type": "expense", "amount": "3.5% * P", "start": 1, **yearly},
        },
        solve="P",
        bases={"reserving": {"interest": "4%", "define": {"q": "0.011 + 0.001 * floor(t)"}}},
    )


def stream(*profits):
    """A model whose signature is this."""
    flows = {"outlay": {"type": "expense", "state": "in", "amount": -profits[0], "at": 0}}
    for k, profit in enumerate(profits[1:], 1):
        keys = {"type": "premium" if profit > 0 else "benefit", "timing": "arrears"}
        flows[f"year {k}"] = {"state": "in", "amount": abs(profit), "at": k, **keys}
    return msm.Model(states=["in"], cashflows=flows, term=len(profits) - 1, interest=0.05)


def test_the_term_insurance_of_the_textbook(term):
    r = msm.profit_test(term, hurdle="10%", **NET)
    assert r.signature[:3] == approx([-700, 176.55, 125.72], abs=0.01)
    assert r.npv == approx(124.48, abs=0.005)
    assert r.irr == approx(0.1424, abs=5e-5)
    assert r.margin == approx(0.0129, abs=5e-5)
    assert r.payback == 8


def test_the_revenue_account_is_the_one_worked_by_hand(term):
    r, held = msm.profit_test(term, **NET), msm.value(term, None, "reserving", "net").policy_value
    year = r.account("alive").loc[2]
    assert year["interest"] == approx(0.055 * (held(1) + 1500 - 52.5), rel=1e-8)
    assert [year["opening reserve"], year["closing reserve"]] == approx([held(1), 0.989 * held(2)])
    assert [year["death"], year["profit"]] == approx([1100, r.vector["alive"][2]])
    assert r.account().loc[2].to_dict() == approx((0.99 * year).to_dict(), rel=1e-8)
    assert list(r.account()["initial"][:2]) == approx([700, 0])


@pytest.mark.parametrize("target", [{"margin": 0.05}, {"npv": 300}, {"irr": 0.2}])
def test_the_premium_is_solved_for_a_target(term, target):
    r = msm.profit_test(term, hurdle=0.1, target=target, **NET)
    [(measure, goal)] = target.items()
    again = msm.profit_test(term, dict(r.solved), hurdle=0.1, **NET)
    assert getattr(again, measure) == approx(goal, rel=1e-7)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"target": {"margin": "99%"}}, "no positive value of 'P' brings the margin to 99"),
        ({"target": {"margn": 1}}, "Did you mean 'margin'"),
        ({"experience": "reserve"}, "no basis 'reserve'. Did you mean 'reserving'"),
        ({"hurdle": -2}, "must be above -100%"),
    ],
)
def test_mistakes_are_named(term, keys, message):
    with pytest.raises(msm.MsmError, match=message):
        msm.profit_test(term, **keys)


def test_several_rates_of_return_or_none_are_reported():
    r = msm.profit_test(stream(-15000, 31213, -16062.885), method="none")
    assert r.irrs == approx(sorted(np.roots([-15000, 31213, -16062.885]) - 1))
    with pytest.warns(msm.MsmWarning, match="2 rates of return: -6.75%, 14.83%"):
        assert r.irr == approx(0.1483, abs=5e-5)
    never = msm.profit_test(stream(-100, -5), method="none")
    with pytest.warns(msm.MsmWarning, match="no rate of return"):
        assert np.isnan(never.irr) and never.payback is None


def test_zeroising_holds_back_just_enough():
    r = msm.profit_test(stream(-50, 100, 10, -42, 20), method="none", zeroise=True)
    assert r.signature == approx([-50, 100 - (40 - 10) / 1.05, 0, 0, 20], abs=1e-7)


def test_zeroising_leaves_no_loss_in_any_state(disability):
    r = msm.profit_test(disability(), method="none", zeroise=True, hurdle=0.05)
    assert min(vector[1:].min() for vector in r.vector.values()) > -1e-5
    assert r.npv == approx(0, abs=1e-3)


def check_identities(model, every):
    stake = sum(msm.value(model).epv.values())
    r = msm.profit_test(model, every=every)
    for vector in (r.signature, *r.vector.values()):
        assert vector == approx(0, abs=1e-6 * stake)
    earned = {"interest": 0.06, "policy": {"entry_age": 45}}
    exact = -msm.value(model, basis=earned).policy_value(0)
    for keys in ({"reserving": {"interest": 0.01}, "floor": True}, {"method": "net"}):
        r = msm.profit_test(model, None, earned, hurdle=0.06, every=every, **keys)
        assert r.npv == approx(exact, abs=1e-6 * stake)


@for_seeds(12)
def test_no_profit_on_one_basis_and_reserves_only_time_it(seed):
    every = ["year", "month"][seed % 2]
    check_identities(random_model(seed), every)


@pytest.mark.parametrize("seed", [6, 11])
def test_the_same_holds_with_duration(seed):
    check_identities(random_model(seed, clocked=True), "year")


def test_the_vector_of_a_claim_is_averaged_over_its_durations(disability):
    """An Erlang stay is two Markov phases, whose vectors can be weighed."""
    fading = disability(define={"recovery": "4 * duration / (1 + 2 * duration)"})
    phases = disability(
        transitions={"sick -> healthy": 0, "sick -> mending": 2, "mending -> healthy": 2}
        | {"mending -> dead": "mortality"},
        cashflows={"income": {"state": ["sick", "mending"], "per_year": "benefit"}},
    )
    ours, exact = (msm.profit_test(m, reserving={"interest": 0.01}) for m in (fading, phases))
    weights = {state: msm.probabilities(phases).at(3, state) for state in ("sick", "mending")}
    mean = sum(exact.vector[state][4] * p for state, p in weights.items()) / sum(weights.values())
    assert ours.vector["sick"][4] == approx(mean, rel=1e-5)
    assert ours.signature == approx(exact.signature, rel=1e-5)
    assert ours.account().to_numpy() == approx(exact.account().to_numpy(), rel=1e-5, abs=1e-4)
    assert ours.account("sick")["profit"][4] == approx(exact.vector["sick"][4], rel=1e-5)


def test_a_whole_life_contract_is_followed_to_its_end(endowment):
    model = endowment(cashflows={"maturity": None}, term="life")
    r = msm.profit_test(model, experience={"interest": 0.07}, hurdle=0.07)
    assert r.npv == approx(-msm.value(model, basis={"interest": 0.07}).policy_value(0), rel=1e-7)


def test_a_surrender_value_stays_that_of_the_contract(endowment):
    surrender = {"transition": "alive -> gone", "amount": "80% * V"}
    moves = {"alive -> dead": 0.01, "alive -> gone": 0.1}
    model = endowment(transitions=moves, cashflows={"surrender": surrender})
    assert msm.profit_test(model).signature == approx(0, abs=1e-3)
    strong = msm.profit_test(model, reserving={"interest": 0}, hurdle=0.06)
    assert strong.npv == approx(0, abs=1e-3)


def test_a_couple_with_a_wait_for_each_life():
    one = msm.Model(transitions={"well -> ill": 0.1, "ill -> dead": 0.3})
    flows = {x: {"state": f"{x} ill", "per_year": 100, "waiting": 0.4} for x in "xy"}
    flows["premium"] = {"type": "premium", "state": "both well", "per_year": "P"}
    model = msm.compose({"x": one, "y": one}, cashflows=flows, term=3, interest=0.04, solve="P")
    assert msm.profit_test(model).signature == approx(0, abs=1e-5)
    r = msm.profit_test(model, reserving={"interest": 0}, hurdle=0.04)
    assert r.npv == approx(0, abs=1e-5) and r.signature[0] < -0.1
    assert list(r.account()["x"][1:]) == approx(list(msm.value(model).cashflows()["y"]), rel=1e-6)
    assert msm.surplus(model, 2, None).total == approx(0, abs=1e-5)
    assert msm.profit_test(model, hurdle=0.04, floor=True).npv == approx(0, abs=1e-3)


def test_an_approximation_cannot_be_split_into_months(endowment):
    premium = {"type": "premium", "state": "alive", "per_year": "P", "every": "month"}
    model = endowment(cashflows={"premium": premium | {"approximation": "woolhouse"}})
    assert msm.profit_test(model).signature == approx(0, abs=1e-4)
    with pytest.raises(msm.ModelError, match="an approximation needs whole years"):
        msm.profit_test(model, every="month")


CHAIN = {"well -> ill": {"probability": 0.1, "every": "year"}}


@pytest.mark.parametrize(
    "moves, flow",
    [
        (CHAIN, {"state": "ill", "timing": "arrears", "limit": 1}),
        (CHAIN, {"state": "ill", "timing": "arrears", "amount": "100 * 1.1 ^ floor(duration)"}),
        (CHAIN, {"state": "ill", "entered_by": 2}),
        ({"well -> dead": 0.1}, {"state": "well", "guaranteed": 3}),
    ],
)
def test_no_profit_where_stays_begin_on_a_date_or_payments_outlast_them(moves, flow):
    flows = {"paid": {"amount": 100, "every": "year", **flow}}
    model = msm.Model(transitions=moves, cashflows=flows, term=4, interest=0)
    assert msm.profit_test(model).signature[1:] == approx(0, abs=1e-4)
    assert msm.surplus(model, 2, None).total == approx(0, abs=1e-4)
    paid = msm.value(model).cashflows()["paid"]
    assert msm.profit_test(model, method="none").signature[1:] == approx(list(-paid), abs=1e-4)


def test_a_surrender_that_only_the_experience_has_pays_the_contracts_own_value():
    maturity = {"maturity": {"state": "in", "amount": 1000, "at": "term"}}
    model = msm.Model(states=["in", "out"], cashflows=maturity, term=3, interest=0)
    lapses = {"transitions": {"in -> out": {"probability": 0.1, "at": [1, 2]}}}
    lapses["cashflows"] = {"surrender": {"transition": "in -> out", "amount": "0.5 * V"}}
    assert msm.profit_test(model, experience=lapses).signature == approx(
        [-1000, 50, 45, 0], abs=1e-6
    )
