"""Profit tests on models whose formulas read an accumulator. The rates are illustrative."""

import numpy as np
import pytest
from pytest import approx

import msm

PREMIUM = {"type": "premium", "state": "well", "per_year": "P", "every": "quarter"}
INITIAL = {"type": "expense", "state": "well", "amount": 30, "at": 0}
EXPERIENCE = {"interest": 0.06, "define": {"onset": 0.2}}


def product(accumulators, benefit):
    return msm.Model(
        transitions={"well -> ill": "onset", "ill -> well": 1, "well, ill -> dead": 0.05},
        define={"onset": 0.3, "speed": 1},
        accumulators=accumulators,
        cashflows={"premium": PREMIUM, "initial": INITIAL, "benefit": benefit},
        term=2.5,
        interest=0.04,
        solve="P",
    )


def lifetime_limit():
    used = {"used": {"state": "ill", "per_year": "speed"}}
    return product(used, {"state": "ill", "per_year": "1000 * (used < 1)"})


def one_claim():
    claim = {"transition": "well -> ill"}
    return product({"claims": claim | {"amount": 1}}, claim | {"amount": "1000 * (claims < 1)"})


def test_there_is_no_profit_on_the_pricing_basis():
    limited = msm.profit_test(lifetime_limit(), tolerance=1e-4)
    counted = msm.profit_test(one_claim())
    for profits in (limited.to_frame()["signature"].to_numpy(), *counted.vector.values()):
        assert profits == approx(0, abs=5e-3)


@pytest.mark.parametrize("reserving", [{"interest": 0}, EXPERIENCE | {"interest": 0.01}])
def test_reserves_do_not_change_the_npv_at_the_earned_rate(reserving):
    model = lifetime_limit()
    r = msm.profit_test(model, None, EXPERIENCE, reserving, hurdle=0.06)
    assert r.npv == approx(-msm.value(model, basis=EXPERIENCE).policy_value(0), abs=5e-3)


def test_a_count_gives_the_profits_of_the_graph_that_has_a_state_for_it():
    moves = {"well -> ill": "onset", "ill -> cured": 1, "cured -> ill": "onset"}
    graph = msm.Model(
        transitions=moves | {"well, ill, cured -> dead": 0.05},
        define={"onset": 0.3},
        cashflows={
            "premium": PREMIUM | {"state": ["well", "cured"]},
            "initial": INITIAL,
            "benefit": {"transition": "well -> ill", "amount": 1000},
        },
        term=2.5,
        interest=0.04,
        solve="P",
    )
    ours, exact = (
        msm.profit_test(m, None, EXPERIENCE, {"interest": 0.01}) for m in (one_claim(), graph)
    )
    assert ours.signature == approx(exact.signature, abs=1e-3)
    assert ours.account().to_numpy() == approx(exact.account().to_numpy(), abs=1e-3)
    assert ours.account("well").to_numpy() == approx(exact.account("well").to_numpy(), abs=1e-3)
    assert ours.vector["ill"][2:] == approx(exact.vector["ill"][2:], abs=1e-3)
    chances = msm.probabilities(graph, basis=EXPERIENCE)
    weights = [chances.at(2, state) for state in ("well", "cured")]
    mean = np.average([exact.vector[state][3] for state in ("well", "cured")], weights=weights)
    assert ours.vector["well"][3] == approx(mean, abs=1e-3)


@pytest.mark.parametrize("keys", [{"floor": True}, {"zeroise": True}])
def test_further_reserves_leave_the_npv_at_the_earned_rate(keys):
    model = lifetime_limit()
    r = msm.profit_test(model, None, EXPERIENCE, hurdle=0.06, **keys)
    assert r.npv == approx(-msm.value(model, basis=EXPERIENCE).policy_value(0), abs=0.02)


def test_vectors_weigh_to_the_signature_where_moves_fall_within_a_period():
    model = one_claim()
    model.transitions["well -> ill"] = {"probability": "onset", "every": "year"}
    model.transitions["ill -> well"] = {"probability": 0.4, "every": "year"}
    r = msm.profit_test(model, None, EXPERIENCE, {"interest": 0.01}, every="half-year")
    chances = msm.probabilities(model, basis=EXPERIENCE)
    weighted = sum(x[1:] * chances.at(np.arange(5) / 2, state) for state, x in r.vector.items())
    assert weighted == approx(r.signature[1:], abs=1e-3)
