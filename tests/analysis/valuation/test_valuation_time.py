"""Every analysis that starts after issue starts a temporary shock there."""

from math import exp

import pytest
from pytest import approx

import msm

SHOCK = "0.02 + 0.1 * (t < stress_time + 1)"
MASS = {"stress": {"mass": {"transition": "alive -> dead", "at_once": "40%"}}}


def pension(mortality=SHOCK, **keys):
    flows = {"pension": {"state": "alive", "per_year": 1000}} | keys.pop("cashflows", {})
    keys = {"policy": {"stress_time": 0}, "term": 30, "interest": {"force": 0.03}} | keys
    return msm.Model(transitions={"alive -> dead": mortality}, cashflows=flows, **keys)


@pytest.mark.parametrize("section", ["policy", "define"])
@pytest.mark.parametrize("zero", [0, "0", "0 years"])
def test_a_shock_outside_a_stress_starts_at_each_valuation(section, zero):
    exact = 1000 * ((1 - exp(-0.15)) / 0.15 + exp(-0.15) * (1 - exp(-0.05 * 19)) / 0.05)
    model = pension(**{"policy": {}, section: {"stress_time": zero}})
    assert msm.value(model).policy_value(10) == approx(exact)
    assert list(msm.value_portfolio(model, {"t": [10]})["policy_value"]) == approx([exact])
    assert msm.probabilities(model, start_time=10).at(12) == approx(exp(-0.14))


def test_a_simulation_makes_a_mass_lapse_at_its_own_start():
    model = pension(0.05, term=10, interest=0)
    mean = msm.simulate(model, basis=MASS, t=5, lives=20_000, seed=1).mean
    assert abs(mean.value - 600 * (1 - exp(-0.25)) / 0.05) < 4 * mean.standard_error
    assert msm.probabilities(model, basis=MASS, start_time=5).at(6) == approx(0.6 * exp(-0.05))


ANALYSES = {
    "simulation": lambda m, **k: msm.simulate(m, t=10, lives=300, seed=1, **k).mean.value,
    "simulated book": lambda m, **k: (
        msm.simulate(m, portfolio={"t": [10]}, trials=300, seed=1, **k).mean.value
    ),
    "strain": lambda m, **k: (
        msm.strain(m, t=10, lives={"alive": 100}, moves={"alive -> dead": 5}, **k).expected
    ),
    "strain of a book": lambda m, **k: (
        msm.strain(m, policies={"t": [10], "closing_state": ["dead"]}, **k).profit
    ),
    "surplus": lambda m, **k: msm.surplus(m, 11, {"interest": "5%"}, start=10, **k).total,
    "alteration": lambda m, **k: msm.alter(m, 10, {"term": 15}, solve="bonus", **k).solved["bonus"],
}


@pytest.mark.parametrize("refund", [0, "50% * V"])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_it_is_as_if_the_start_were_given(analysis, refund):
    flows = {
        "refund": {"transition": "alive -> dead", "amount": refund},
        "bonus": {"state": "alive", "per_year": "bonus"},
    }
    model = pension(cashflows=flows, policy={"stress_time": 0, "bonus": 1}, term=20)
    run = ANALYSES[analysis]
    found = run(model)
    assert found == approx(run(model, policy={"stress_time": 10}), rel=1e-6)
    assert found != approx(run(model, policy={"stress_time": 0}), rel=1e-4)


def test_surplus_starts_a_shock_to_the_experience_with_its_period():
    model = pension(0.02, policy={}, interest=0)
    result = msm.surplus(model, 11, MASS, start=10, per="start")
    assert result.total == approx(0.4 * 1000 * (1 - exp(-0.4)) / 0.02, rel=1e-6)


def test_surplus_counts_todays_curve_from_its_start():
    def surplus(forward, origin):
        curve = {"interest": {"forward": forward, "from": origin}}
        return msm.surplus(pension(0.02, policy={}), 12, curve, start=10).total

    assert surplus({1: "1%", 2: "6%"}, "valuation") == approx(
        surplus({11: "1%", 12: "6%"}, "issue")
    )
