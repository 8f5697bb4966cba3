"""Policy values on a fixed basis, read by name, against closed forms and Cantelli's theorem."""

from math import exp

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp

import msm

MU, DELTA, LAPSE, MARKET, TERM = 0.02, 0.02, 0.1, 0.05, 10
FORCE = MU + DELTA
PREMIUM = 1000 * FORCE / (exp(FORCE * TERM) - 1)
ENDOWMENT = f"""
transitions: {{alive -> dead: {MU}, alive -> surrendered: lapse}}
define: {{lapse: 0, share: 1}}
values:
  reserve: {{basis: own}}
  benefits: {{cashflows: maturity}}
term: {TERM}
interest: {{force: {DELTA}}}
cashflows:
  premium: {{type: premium, state: alive, per_year: P}}
  maturity: {{state: alive, amount: 1000, at: term}}
  surrender: {{transition: alive -> surrendered, amount: share * reserve}}
solve: P
bases:
  market: {{interest: {{force: {MARKET}}}, define: {{lapse: {LAPSE}}}}}
  low: {{interest: 0}}
"""
FREE_POLICY = {
    "define": {"stopping": 0},
    "events": {"stops": {"state": "alive", "intensity": "stopping * (free == 0)"}},
    "accumulators": {
        "free": {"event": "stops", "amount": 1},
        "factor": {"event": "stops", "amount": "reserve / benefits"},
    },
    "cashflows": {
        "premium": {"type": "premium", "state": "alive", "per_year": "P * (free == 0)"},
        "maturity": {"state": "alive", "amount": "1000 * (factor if free > 0 else 1)", "at": TERM},
    },
}


def endowment(**layer):
    model = msm.load("endowment.yaml", text=ENDOWMENT)
    for section, entries in layer.items():
        getattr(model, section).update(entries)
    return model


def benefits(t, force=FORCE):
    return 1000 * exp(-force * (TERM - t))


def reserve(t, force=FORCE, premium=PREMIUM):
    return benefits(t, force) - premium * (1 - exp(-force * (TERM - t))) / force


def surrenders(paid=reserve, t=0, force=MU + MARKET + LAPSE):
    return quad(lambda s: LAPSE * paid(s) * exp(-force * (s - t)), t, TERM)[0]


def test_a_value_keeps_its_basis_whichever_is_valued():
    value = msm.value(endowment(), basis="market")
    assert value.solved["P"] == pytest.approx(PREMIUM)
    assert value.epv["surrender"] == pytest.approx(surrenders(), rel=1e-7)
    assert value.policy_value(4) == pytest.approx(reserve(4, 0.17) + surrenders(t=4), rel=1e-7)


def test_a_value_may_be_narrowed_and_on_a_named_basis():
    model = endowment(values={"reserve": {"basis": "low", "cashflows": "benefits"}})
    paid = surrenders(lambda t: benefits(t, MU))
    assert msm.value(model, basis="market").epv["surrender"] == pytest.approx(paid, rel=1e-7)


def test_a_basis_changes_a_policy_field_for_itself_alone():
    model = endowment(policy={"size": 1000})
    model.cashflows["maturity"] |= {"amount": "size"}
    basis = {"interest": {"force": MARKET}, "define": {"lapse": LAPSE}, "policy": {"size": 5}}
    assert msm.value(model, basis=basis).epv["surrender"] == pytest.approx(surrenders())


@pytest.mark.parametrize("share", [1, 0.7])
def test_on_its_own_basis_the_reserve_is_solved_with_the_premium(share):
    force = FORCE + (1 - share) * LAPSE
    value = msm.value(endowment(define={"lapse": LAPSE, "share": share}))
    assert value.solved["P"] == pytest.approx(1000 * force / (exp(force * TERM) - 1), rel=1e-7)


def test_values_on_two_bases_may_read_each_other():
    model = endowment(define={"lapse": LAPSE}, values={"fair": {"basis": "low"}})
    model.cashflows["surrender"] |= {"amount": "(reserve + fair) / 2"}

    def thiele(_, v):
        return (np.array([DELTA, 0]) + MU + LAPSE) * v + 80 - LAPSE * v.mean()

    exact = solve_ivp(thiele, (TERM, 0), [1000, 1000], rtol=1e-11).y[0, -1]
    assert msm.value(model, {"P": 80}).policy_value(0) == pytest.approx(exact, rel=1e-6)


def test_an_intensity_may_read_a_value():
    basis = {"define": {"lapse": "benefits / 10000"}}
    hazard = quad(benefits, 0, 5)[0] / 10000
    probability = msm.probabilities(endowment(), basis=basis).at(5)
    assert probability == pytest.approx(exp(-5 * MU - hazard), rel=1e-7)
    assert msm.value(endowment(), basis=basis).policy_value(4) == pytest.approx(reserve(4))
    assert (
        f"{benefits(5) / 10000:.4g}"
        in msm.diagram(endowment(), basis=basis, at=5, labels="rates").dot()
    )


def test_an_intensity_may_read_the_value_that_it_changes():
    model = endowment(define={"lapse": "reserve / 10000", "share": 0})

    def thiele(_, v):
        return (FORCE + v / 10000) * v + 40

    exact = solve_ivp(thiele, (TERM, 0), [1000], rtol=1e-11).y[0, -1]
    assert msm.value(model, {"P": 40}).policy_value(0) == pytest.approx(exact, rel=1e-6)


def test_a_free_policy_keeps_its_reserve():
    model = endowment(**FREE_POLICY)
    basis = {"interest": {"force": MARKET}, "define": {"stopping": LAPSE}}
    stopped = surrenders(lambda t: reserve(t) / benefits(t) * benefits(t, MU + MARKET))
    exact = reserve(0, MU + MARKET + LAPSE) + stopped
    assert msm.value(model, basis=basis).policy_value(0) == pytest.approx(exact, rel=1e-4)
    sample = msm.simulate(model, lives=4000, basis=basis)
    assert abs(float(sample.mean) - exact) < 4 * float(sample.std) / np.sqrt(4000)


def test_an_addition_may_read_the_values_that_it_changes():
    model = endowment(**FREE_POLICY)
    model.define["stopping"] = 0.05

    def thiele(t, v):
        return (FORCE + 0.05) * v + [70, 0] - 0.05 * v[0] / v[1] * benefits(t)

    exact = solve_ivp(thiele, (TERM, 0), [1000, 1000], rtol=1e-10).y[0, -1]
    assert msm.value(model, {"P": 70}).policy_value(0) == pytest.approx(exact, rel=2e-4)


def test_a_value_is_read_at_the_duration_of_the_stay():
    model = msm.Model(
        transitions={"claiming -> settled": 0},
        values={"reserve": {}},
        cashflows={
            "income": {"state": "claiming", "per_year": 1, "limit": 3},
            "settlement": {"transition": "any -> settled", "amount": "reserve"},
        },
        term=10,
        interest=0,
    )
    value = msm.value(model, basis={"transitions": {"claiming -> settled": 0.5}})
    assert value.epv["settlement"] == pytest.approx(3 - 2 * (1 - exp(-1.5)), rel=1e-5)
    assert value.policy_value(4, duration=1) == pytest.approx(2, rel=1e-5)


def test_a_value_is_read_with_the_totals_and_the_duration_of_the_life():
    income = {"state": "claiming", "per_year": "used < 3", "waiting": 1}
    model = msm.Model(
        transitions={"claiming -> settled": 0},
        accumulators={"used": {"state": "claiming", "per_year": 1, "waiting": 1}},
        values={"reserve": {}},
        cashflows={"income": income, "lump": {"transition": "any -> settled", "amount": "reserve"}},
        term=6,
        interest=0,
    )
    basis = {"transitions": {"claiming -> settled": 0.5}}
    assert msm.value(model, basis=basis).policy_value(0) == pytest.approx(3, rel=2e-4)
    losses = msm.simulate(model, lives=300, basis=basis).losses
    assert losses == pytest.approx(3, rel=2e-3)


def test_a_value_for_life_is_solved_as_far_as_it_is_read():
    model = endowment(cashflows={"maturity": {"transition": "alive -> dead", "amount": 1000}})
    model.term = "life"
    value = msm.value(model, {"P": 10}, basis="market")
    assert value.epv["surrender"] == pytest.approx(250 * LAPSE / 0.17, rel=1e-6)
    assert value.policy_value(80) == pytest.approx((10 + 250 * LAPSE) / 0.17, rel=1e-6)


def test_the_variance_and_the_simulation_allow_for_a_value():
    def loss(t, paid):
        return paid * exp(-MARKET * t) - PREMIUM * (1 - exp(-MARKET * t)) / MARKET

    def moment(k):
        def density(t):
            return exp(-0.12 * t) * (MU * loss(t, 0) ** k + LAPSE * loss(t, reserve(t)) ** k)

        return quad(density, 0, TERM)[0] + exp(-0.12 * TERM) * loss(TERM, 1000) ** k

    std = (moment(2) - moment(1) ** 2) ** 0.5
    assert msm.value(endowment(), basis="market").std() == pytest.approx(std, rel=1e-6)
    sample = msm.simulate(endowment(), lives=10_000, basis="market")
    assert abs(float(sample.mean) - moment(1)) < 4 * std / 100


def test_each_policy_of_a_book_reads_its_own_value():
    policies = {"P": [PREMIUM, 50], "t": [4, 2]}
    values = msm.value_portfolio(endowment(), pd.DataFrame(policies), basis="market")
    exact = [
        reserve(t, 0.17, premium) + surrenders(lambda s, p=premium: reserve(s, FORCE, p), t)
        for premium, t in zip(*policies.values(), strict=True)
    ]
    assert values["policy_value"].tolist() == pytest.approx(exact, rel=1e-6)


def test_a_profit_test_pays_the_value_on_its_fixed_basis():
    test = msm.profit_test(endowment(), experience="market", hurdle=exp(MARKET) - 1)
    assert test.npv == pytest.approx(-reserve(0, 0.17) - surrenders(), rel=1e-6)


def test_surrender_for_the_reserve_makes_no_surplus_and_has_no_sum_at_risk():
    surplus = msm.surplus(endowment(), 5, {"define": {"lapse": LAPSE}})
    assert surplus.total == pytest.approx(0, abs=1e-4)
    at_risk = msm.value(endowment()).sum_at_risk(5, "alive", "surrendered")
    assert at_risk == pytest.approx(0, abs=1e-4)


def test_under_a_net_method_a_value_still_reads_the_premium_charged():
    value = msm.value(endowment(), basis="market", method="net")
    assert value.solved["P"] != pytest.approx(PREMIUM, rel=1e-3)
    assert value.epv["surrender"] == pytest.approx(surrenders(), rel=1e-7)


def test_a_sensitivity_holds_a_value_fixed_at_the_old_premium():
    row = msm.sensitivities(endowment(), basis="market", t=4).to_frame().loc["interest +1 point"]
    force = MU + LAPSE + np.log(exp(MARKET) + 0.01)
    change = reserve(4, force) + surrenders(t=4, force=force) - reserve(4, 0.17) - surrenders(t=4)
    assert row["V(4) alive"] == pytest.approx(change, rel=1e-6)


def test_an_alteration_may_take_a_value_as_its_cash():
    altered = msm.alter(endowment(), 4, cash_value="90% * reserve")
    assert altered.cash_value == pytest.approx(0.9 * reserve(4))
    assert altered.solved["share of the benefits"] == pytest.approx(0.9 * reserve(4) / benefits(4))


def test_a_mass_surrender_is_paid_the_value_before_that_days_premium():
    premium = {"type": "premium", "state": "alive", "amount": "P", "every": "year"}
    model = endowment(cashflows={"premium": premium})
    basis = {"stress": {"mass": {"transition": "alive -> surrendered", "at_once": "40%"}}}
    before = msm.value(model).policy_value(4)
    assert msm.value(model, basis=basis).policy_value(4) == pytest.approx(before, rel=1e-6)
