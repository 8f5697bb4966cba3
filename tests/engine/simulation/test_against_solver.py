"""The simulator and the solvers share no stepping, so each checks the other."""

import math

import numpy as np
import pytest
from random_models import random_model

import msm

# These models are odd on purpose, and some are warned of.
pytestmark = pytest.mark.filterwarnings("ignore::msm.MsmWarning")

SICKNESS = {"healthy -> sick": 0.3, "sick -> healthy": 0.8}
SICKNESS |= {"healthy -> dead": 0.04, "sick -> dead": 0.1}
INCOME = {"state": "sick", "per_year": 1}
MONTHLY = INCOME | {"every": "month", "timing": "arrears"}
DEATH = {"transition": "any -> dead", "amount": 1}
ANNUITY = {"state": "alive", "per_year": 1}
ON_A_LIFE = {
    "due": ANNUITY | {"every": "year"},
    "arrears": ANNUITY | {"every": "year", "timing": "arrears"},
    "continuous": ANNUITY,
    **{paid: DEATH | {"paid": paid} for paid in ("immediately", "end of year", "mid-year")},
}
CLOSING = {"rows": {60: 0.1, 61: 0.3, 62: 1}}


def life(force, cashflows=ON_A_LIFE, **keys):
    return {"transitions": {"alive -> dead": force}, "cashflows": cashflows, **keys}


def sickness(cashflows, transitions=None, **keys):
    return {"transitions": SICKNESS | (transitions or {}), "cashflows": cashflows, **keys}


KINDS = {
    "sudden": life("force(1) if t > 3 else 0.1"),
    "sudden from issue": life("force(1)"),
    "de Moivre, for life": life("1 / (70 - age)", term="life"),
    "a weak pole at the term": life("0.1 / (68 - age)"),
    "closing q": life("q(age)", tables={"q": CLOSING}, term="life"),
    "closing q, UDD": life("q(age)", tables={"q": CLOSING | {"between": "udd"}}, term="life"),
    "closing q, Balducci": life("q(age)", tables={"q": CLOSING | {"between": "balducci"}}, term=3),
    "centuries, no interest": life(0.01, {"annuity": ANNUITY}, term="life", interest=0),
    "for ever": life(0.1, {"heirs": {"state": "dead", "per_year": 1}}, term="life", interest=0.02),
    "a callable": life(lambda age: 0.05 if age < 62.5 else 0.02 * math.sqrt(age)),
    "a yearly chain": life({"probability": "min(1, 0.1 * policy_year)", "every": "year"}),
    "a chain for life": life({"probability": 0.02, "every": "year"}, term="life"),
    "an unbounded start": life("0.06 * duration ^ -0.8"),
    "a table that ends with the cover": life(
        "q(age)",
        {"cover": DEATH | {"end": 2}},
        tables={"q": {"rows": {60: 0.1, 61: 0.3}}},
        term="life",
    ),
    "two sudden forces": sickness(
        {"income": INCOME, "death": DEATH},
        {"healthy -> sick": "force(1) * (t > 1)", "healthy -> dead": "0.25 * force(1) * (t > 1)"},
    ),
    "a sudden window": sickness(
        {"income": MONTHLY}, {"sick -> healthy": "force(1) if 2 < t and t < 3 else 0.2"}
    ),
    "stiff": sickness({"income": MONTHLY}, {"sick -> healthy": 50, "healthy -> sick": 2}),
    "Weibull recovery": sickness(
        {"income": INCOME | {"waiting": "1 week"}},
        {"sick -> healthy": "0.5 * duration ^ -0.5"},
        term=3,
    ),
    "a callable of duration": sickness(
        {"income": INCOME},
        {"sick -> healthy": lambda duration: np.where(abs(duration - 0.3) < 0.01, 30.0, 0.2)},
        term=3,
    ),
    "a claim table": sickness(
        {"income": INCOME},
        {"sick -> healthy": "0.3 * floor(age - duration - 59) / ceil(4 * duration + 1e-9)"},
        term=3,
    ),
    "moves counted from entry": sickness(
        {"income": MONTHLY | {"counted_from": "entry"}, "death": DEATH | {"limit": 1}},
        {
            "sick -> dead": {"probability": 0.5, "at": 1, "counted_from": "entry"},
            "sick -> healthy": {
                "probability": "0.2 + duration / 20",
                "every": "half-year",
                "counted_from": "entry",
            },
        },
        term=3,
    ),
    "windows in duration": sickness(
        {
            "income": INCOME | {"waiting": 0.25, "limit": 1, "entered_by": 2},
            "survival": {"state": "sick", "amount": 1, "at": "28 days", "counted_from": "entry"},
            "death": {"transition": "sick -> dead", "amount": "1 + duration", "waiting": 0.5},
        },
        term=4,
    ),
    "a kept clock": sickness(
        {"income": {"state": ["sick", "worse"], "per_year": 1, "waiting": 0.5}},
        {"sick -> worse": 1, "worse -> dead": "0.5 * duration"},
        keep_duration=["sick -> worse"],
        term=4,
    ),
    "first and after": sickness(
        {
            "first stay": INCOME | {"first": True},
            "first move": {"transition": "healthy -> sick", "amount": 1, "first": True, "start": 1},
            "recovered": {"state": "healthy", "per_year": 1, "after": "sick -> healthy"},
            "relapse": {"transition": "healthy -> sick", "amount": 1, "after": "sick -> healthy"},
        }
    ),
    "guarantees": sickness(
        {
            "from entry": INCOME | {"guaranteed": 2, "waiting": 0.5},
            "from a date": INCOME | {"guaranteed": 2, "start": 1, "every": "year"},
            "once": INCOME | {"guaranteed": 2, "first": True},
        },
        {"sick -> dead": [0.5, {"probability": 0.3, "every": "year"}]},
        term=4,
    ),
    "a guarantee for life": life(0.2, {"pension": ANNUITY | {"guaranteed": 5}}, term="life"),
    "interest by state": sickness(
        {"income": MONTHLY, "death": DEATH | {"paid": "end of year"}},
        interest={"spot": {1: "2%", 4: "9%"}, "states": {"sick": "30%", "dead": "50%"}},
    ),
    "very unlike interest": sickness(
        {"income": INCOME}, interest={"force": 0, "states": {"sick": {"force": 5}}}, term=12
    ),
    "V": sickness(
        {
            "income": INCOME,
            "refund": DEATH | {"amount": "0.8 * V"},
            "fee": {"state": "healthy", "amount": "0.1 * V", "every": "year"},
            "charge": {"state": "sick", "per_year": "0.1 * V"},
        }
    ),
    "V with a past": sickness(
        {"income": INCOME | {"first": True}, "refund": DEATH | {"amount": "0.8 * V"}}
    ),
    "a stress with a past": sickness(
        {"income": INCOME | {"first": True}},
        stress={"up": {"transition": "sick -> healthy", "times": 2}},
    ),
}


def build(keys):
    return msm.Model(**{"term": 8, "interest": 0.05, "policy": {"entry_age": 60}} | keys)


def assert_agrees(model, lives, seed=1):
    """Within 4.5 standard errors; or a few lives' worth, for a payment that is rarely met."""
    exact, found = msm.value(model).epv, msm.simulate(model, lives=lives, seed=seed).epv
    for name, (mean, error) in found.items():
        unseen = 0 if mean else 500 / lives * (exact[name] < 0.01)
        assert mean == pytest.approx(
            exact[name], abs=4.5 * error + 2e-6 * abs(mean) + unseen + 1e-9
        ), name


@pytest.mark.parametrize("seed", range(30))
def test_mean_cash_flows_match_on_random_graphs(seed):
    assert_agrees(random_model(seed), 50_000, seed)


@pytest.mark.parametrize("seed", range(8))
def test_mean_cash_flows_match_on_random_graphs_with_duration(seed):
    assert_agrees(random_model(seed, clocked=True), 8000, seed)


@pytest.mark.parametrize("seed", range(10))
def test_the_spread_matches_the_moment_equations_on_random_graphs(seed):
    model = random_model(seed)
    std, error = msm.simulate(model, lives=50_000, seed=seed).std
    assert std == pytest.approx(msm.value(model).std(), abs=4.5 * error)


@pytest.mark.parametrize("kind", KINDS)
def test_mean_cash_flows_match_for_each_kind_of_model(kind):
    assert_agrees(build(KINDS[kind]), 10_000)


@pytest.mark.parametrize(
    "name", ["unit-linked", "reversionary-annuities", "joint-life-assurance", "pension-scheme"]
)
def test_mean_cash_flows_match_for_funds_and_couples(name, request):
    assert_agrees(msm.load(request.config.rootpath / f"models/products/{name}.yaml"), 20_000)


@pytest.mark.parametrize(
    "dependence",
    [
        {"common_shock": 0.05},
        {"copula": {"frank": 5}},
        {"copula": {"clayton": 2}},
        {"rates": [{"transition": "y dies", "when": "x dead", "factor": "1 + 2 * exp(-duration)"}]},
    ],
    ids=str,
)
def test_mean_cash_flows_match_for_dependent_lives(dependence):
    one = msm.Model(transitions={"alive -> dead": "0.002 * age"})
    flows = {
        "widow": {"state": "only y alive", "per_year": 1},
        "own clock": {"state": "x dead", "per_year": 1, "limit": 2},
        "last": {"transition": "last death", "amount": 1},
    }
    keys = {"policy": {"entry_x_age": 60, "entry_y_age": 50}, "term": 8, "interest": 0.05}
    if "rates" in dependence:  # which needs the only clock that the solver runs
        del flows["own clock"]
    couple = msm.compose({"x": one, "y": one}, cashflows=flows, dependence=dependence, **keys)
    assert_agrees(couple, 10_000)


@pytest.mark.parametrize("t", [1, 2.5, 4])
@pytest.mark.parametrize("kind", ["windows in duration", "guarantees", "V", "interest by state"])
def test_a_later_start_gives_the_policy_value(kind, t):
    model = build(KINDS[kind])
    mean, error = msm.simulate(model, lives=10_000, t=t, state="sick", duration=0.75).mean
    exact = msm.value(model).policy_value(t, "sick", duration=0.75)
    assert mean == pytest.approx(exact, abs=4.5 * error + 1e-9)
