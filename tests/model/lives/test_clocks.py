"""Each life of a couple has its own duration, in its rates and for a policy in force."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import msm

FADING = "2 * exp(-1.5 * duration) + 0.05"
KEYS = {"term": 5, "interest": "4%"}
INCOME = {"per_year": 1, "waiting": "3 months", "limit": 2}
OWN = {"x_duration": 1.5, "y_duration": 0.1}


def life(recovery=FADING, **keys):
    moves = {"healthy -> sick": 0.3, "sick -> healthy": "recovery", "healthy, sick -> dead": 0.02}
    moves |= keys.pop("transitions", {})
    return msm.Model(transitions=moves, define={"recovery": recovery}, **keys)


def couple(x, y, flow=INCOME, **keys):
    flows = {name: {"state": f"{name} sick", **flow} for name in "xy"}
    return msm.compose({"x": x, "y": y}, cashflows=flows, **KEYS, **keys)


def alone(model, flow=INCOME):
    model = model.copy()
    model.term, model.interest = KEYS["term"], KEYS["interest"]
    model.add_cashflow("income", state="sick", **flow)
    return msm.value(model)


def apart(x, y, flow=INCOME):
    each = {"x": alone(x, flow).epv["income"], "y": alone(y, flow).epv["income"]}
    return approx(each, rel=1e-4)


SLOWER = "1 / (1 + duration)"
YEARLY = {"probability": "0.6 if duration < 1 else 0.2", "every": "year"}
REVIEW = {"sick -> healthy": {"probability": 0.5, "at": 1, "counted_from": "entry"}}
PAIRS = {
    "both fade": (life(), life(SLOWER)),
    "one fades": (life(), life(0.5)),
    "neither fades": (life(1), life(0.5)),
    "a callable": (life(lambda duration: 2 * np.exp(-duration)), life(SLOWER)),
    "yearly": (life(transitions={"sick -> healthy": YEARLY}),) * 2,
    "dates from entry": (life(transitions=REVIEW), life()),
}


@pytest.mark.parametrize("name", PAIRS)
def test_independent_lives_are_worth_what_they_are_apart(name):
    x, y = PAIRS[name]
    valued = msm.value(couple(x, y))
    assert valued.epv == apart(x, y)
    claims = alone(x).policy_value(2, "sick", 1.5), alone(y).policy_value(2, "sick", 0.1)
    assert valued.policy_value(2, "sick/sick", accumulated=OWN) == approx(sum(claims), rel=2e-4)


def test_a_life_keeps_its_duration_across_its_own_listed_moves():
    moves = {"sick -> worse": 0.5, "worse -> healthy": "recovery", "worse -> dead": 0.1}
    plain, fading = (life(r, transitions=moves, keep_duration="sick -> worse") for r in (1, FADING))
    expected = apart(fading, fading, {"per_year": 1})
    assert msm.value(couple(fading, fading, {"per_year": 1})).epv == expected
    later = {"x_recovery": FADING, "y_recovery": FADING}
    assert msm.value(couple(plain, plain, {"per_year": 1}), later).epv == expected


def test_a_rate_may_come_to_read_duration_through_a_field_or_a_basis():
    model, expected = couple(life(1), life(SLOWER)), apart(life(), life(SLOWER))
    assert msm.value(model, {"x_recovery": FADING}).epv == expected
    basis = {"define": {"fading": FADING, "x_recovery": "fading"}}
    assert msm.value(model, basis=basis).epv == expected
    assert not model.accumulators


def test_two_lives_may_read_duration_through_one_definition():
    names = {"fading": FADING, "x_recovery": "fading", "y_recovery": "fading"}
    model = couple(life(1), life(1), define=names)
    assert msm.value(model).epv == apart(life(), life())
    assert msm.check(model) == []


def test_a_saved_couple_keeps_each_duration_on_every_basis(tmp_path):
    x = life(1, bases={"select": {"define": {"recovery": FADING}}})
    for k, model in enumerate([couple(x, life()), couple(life(), life())]):
        msm.save(model, path := tmp_path / f"{k}.yaml")
        assert msm.value(msm.load(path), basis=None if k else "select").epv == apart(life(), life())


def test_a_factor_counts_from_its_condition_beside_a_life_that_reads_its_own_duration():
    x = msm.Model(transitions={"alive -> dead": "0.05 + 0.04 * duration"})
    y = msm.Model(transitions={"alive -> dead": 0.3})
    grief = {"transition": "x dies", "when": "y dead", "factor": "1 + 2 * exp(-duration)"}
    model = msm.compose({"x": x, "y": y}, term=4, dependence={"rates": grief})

    def widowed_at(s):
        extra = quad(lambda t: (0.05 + 0.04 * t) * 2 * math.exp(s - t), s, 4)[0]
        return 0.3 * math.exp(-0.3 * s - 0.52 - extra)

    assert msm.probabilities(model).at(4, "alive/dead") == approx(quad(widowed_at, 0, 4)[0], 1e-4)


def test_two_factors_each_count_from_their_own_condition():
    ill = msm.Model(transitions={"well -> ill": 0.4, "well, ill -> dead": 0.1})
    rates = [{"transition": f"{x} dies", "when": f"{x} ill", "factor": "shock"} for x in ("x", "y")]
    keys = {"term": 3, "define": {"shock": "1 + 9 * exp(-2 * duration)"}}
    model = msm.compose({"x": ill, "y": ill}, dependence={"rates": rates}, **keys)

    def ill_since(s):
        return 0.4 * math.exp(-0.4 * s - 0.3 + 0.45 * math.expm1(-2 * (3 - s)))

    assert msm.probabilities(model).at(3, "ill/ill") == approx(quad(ill_since, 0, 3)[0] ** 2, 1e-4)


def test_an_event_on_each_life_counts_from_its_own_condition():
    events = {f"{x}_visit": {"state": f"{x} sick", "intensity": "exp(-duration)"} for x in "xy"}
    flows = {x: {"event": f"{x}_visit", "amount": 1} for x in "xy"}
    model = msm.compose({"x": life(1), "y": life(2)}, events=events, cashflows=flows, **KEYS)
    assert msm.value(model).epv == apart(life(1), life(2), {"per_year": "exp(-duration)"})


@pytest.mark.parametrize("name", ["both fade", "neither fades"])
def test_every_analysis_starts_each_life_from_its_own_duration(name):
    x, y = PAIRS[name]
    model, lives = couple(x, y), [(alone(x), 1.5), (alone(y), 0.1)]
    values = [each.policy_value(2, "sick", z) for each, z in lives]
    std = math.hypot(*(each.std(2, "sick", z) for each, z in lives))
    book = {"t": [2, 2], "state": ["sick/sick", "sick/dead"], "x_duration": [1.5, 1.5]}
    rows = msm.value_portfolio(model, book | {"y_duration": [0.1, None]})
    assert list(rows.future_x) == approx([values[0]] * 2, rel=2e-4)
    assert list(rows.future_y) == approx([values[1], 0], rel=2e-4)
    assert msm.value(model).std(2, "sick/sick", accumulated=OWN) == approx(std, rel=2e-4)
    drawn = msm.simulate(model, t=2, state="sick/sick", accumulated=OWN, lives=10_000, seed=1)
    assert drawn.mean.value == approx(sum(values), abs=4 * std / 100)


def test_a_condition_on_both_lives_counts_from_the_shorter_duration():
    care = msm.Model(transitions={"well -> care": 0.05, "care -> dead": 0.25})
    flows = {"pay": {"state": "both care", "per_year": 1, "limit": 2}}
    valued = msm.value(msm.compose({"x": care, "y": care}, term=9, interest=0, cashflows=flows))
    exact = -2 * math.expm1(-0.5 * 1.9)
    assert valued.policy_value(2, "care/care", accumulated=OWN) == approx(exact)


def test_a_duration_that_is_needed_and_left_out_gets_a_warning():
    valued = msm.value(couple(life(1), life(1)))
    with pytest.warns(msm.MsmWarning, match="needs `y_duration` too"):
        valued.policy_value(2, "sick/sick", accumulated={"x_duration": 1})
    both = valued.policy_value(2, "sick/sick", accumulated=OWN)
    assert valued.policy_value(2, "sick/sick", 0.1, accumulated={"x_duration": 1.5}) == both
    flows = {"pay": {"state": "any sick", **INCOME}}
    either = msm.value(msm.compose({"x": life(1), "y": life(1)}, cashflows=flows, **KEYS))
    with pytest.warns(msm.MsmWarning, match="may have held for longer"):
        either.policy_value(2, "sick/sick", accumulated=OWN)
    longer = either.policy_value(2, "sick/sick", 1.75)
    assert either.policy_value(2, "sick/sick", 1.75, accumulated=OWN) == longer


def test_a_cash_flow_on_another_clock_than_the_rates_is_printed_with_both():
    text = " ".join(str(msm.equations(couple(life(), life(0.5)))).split())
    assert "u is the duration that the rates read, where z is the clock of y" in text
    assert "mu[sick/sick, healthy/sick](t, u)" in text
