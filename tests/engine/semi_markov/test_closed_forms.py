"""Stays with a second clock, against integrals that can be done by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import msm

ONSET, EXIT, FORCE = 0.1, 0.3, 0.05


def claim(cashflow, ends=EXIT, **keys):
    """One claim, with no recovery."""
    keys = {"term": 10, "interest": {"force": FORCE}, **keys}
    moves = {"well -> ill": ONSET, "ill -> dead": ends} | keys.pop("transitions", {})
    return msm.Model(transitions=moves, cashflows={"paid": cashflow}, **keys)


def annuity(force, start, end):
    return max(math.exp(-force * start) - math.exp(-force * end), 0) / force


def over_onsets(claim_value, end=10, points=()):
    """The EPV, from the value of a claim at its onset."""
    inside = [point for point in points if 0 < point < end] or None

    def integrand(s):
        return ONSET * math.exp(-(ONSET + FORCE) * s) * claim_value(s)

    return quad(integrand, 0, end, points=inside, epsrel=1e-10, limit=2000)[0]


def epv(model, **keys):
    return msm.value(model, **keys).epv["paid"]


@pytest.mark.parametrize("text, wait", [("13 weeks", 0.25), ("90 days", 90 / 365.25), (1.7, 1.7)])
def test_a_wait_and_a_limit_between_grid_points(text, wait):
    model = claim({"state": "ill", "per_year": 1, "waiting": text, "limit": 3})

    def claim_value(s):
        return annuity(EXIT + FORCE, wait, min(wait + 3, 10 - s))

    assert epv(model) == approx(over_onsets(claim_value, points=[10 - wait, 7 - wait]), rel=1e-7)
    v = msm.value(model)
    in_payment = annuity(EXIT + FORCE, 0, wait + 1)
    assert v.policy_value(4, "ill", 2) == approx(in_payment, rel=1e-7)
    assert v.policy_value([4, 4], "ill", [2, 9]) == approx([in_payment, 0], rel=1e-7)


def test_payments_counted_from_the_start_of_a_claim_with_escalation():
    keys = {"every": "quarter", "timing": "arrears", "counted_from": "entry", "waiting": "90 days"}
    model = claim({"state": "ill", "amount": "1.03 ^ floor(duration)", **keys})
    dates = 90 / 365.25 + np.arange(1, 41) / 4

    def claim_value(s):
        due = dates[dates <= 10 - s]
        return (1.03 ** np.floor(due) * np.exp(-(EXIT + FORCE) * due)).sum()

    assert epv(model) == approx(over_onsets(claim_value, points=10 - dates), rel=1e-7)


def test_a_claim_runs_on_past_the_end_of_cover():
    model = claim({"state": "ill", "per_year": 1, "entered_by": 6.3}, term="life")
    assert epv(model) == approx(over_onsets(lambda s: 1 / (EXIT + FORCE), 6.3), rel=1e-6)
    v = msm.value(model)
    assert v.policy_value(8, "ill", [1, 2]) == approx([0, 1 / (EXIT + FORCE)], rel=1e-6)


def test_a_sum_after_a_survival_period():
    model = claim({"state": "ill", "amount": 1, "at": "28 days", "counted_from": "entry"})
    days = 28 / 365.25
    exact = over_onsets(lambda s: math.exp(-(EXIT + FORCE) * days), 10 - days)
    assert epv(model) == approx(exact, rel=1e-7)
    move = {"probability": 1, "at": "28 days", "counted_from": "entry"}
    moved = claim({"transition": "ill -> paid", "amount": 1}, transitions={"ill -> paid": move})
    assert epv(moved) == approx(exact, rel=1e-7)


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_a_weibull_stay_even_if_its_force_starts_unbounded(shape):
    model = claim({"state": "ill", "per_year": 1}, f"{shape} * duration ^ {shape - 1}")

    def claim_value(s):
        return quad(lambda z: math.exp(-(z**shape) - FORCE * z), 0, 10 - s, epsrel=1e-11)[0]

    assert epv(model) == approx(over_onsets(claim_value), rel=1e-6)


def test_a_callable_with_a_jump_in_duration():
    model = claim({"state": "ill", "per_year": lambda duration: 1.0 if duration > 0.77 else 0.0})
    exact = over_onsets(lambda s: annuity(EXIT + FORCE, 0.77, 10 - s), points=[9.23])
    assert epv(model) == approx(exact, rel=1e-6)


def test_a_condition_that_is_not_linear_in_the_two_clocks():
    model = claim({"state": "ill", "per_year": "duration * t < 6"})

    def claim_value(s):
        return annuity(EXIT + FORCE, 0, min((math.sqrt(s * s + 24) - s) / 2, 10 - s))

    assert epv(model) == approx(over_onsets(claim_value, points=[9.4]), rel=1e-6)


def test_a_chain_reads_the_duration_at_the_start_of_each_period():
    moves = {"ill -> dead": {"probability": "0.5 if duration < 2 else 0.1", "every": "year"}}
    moves["well -> ill"] = {"probability": 0.2, "every": "year"}
    p = msm.probabilities(msm.Model(states=["well", "ill", "dead"], transitions=moves, term=4))
    staying = [0.25 * 0.9, 0.25, 0.5, 1]
    assert p.at(4, "ill") == approx(sum(0.2 * 0.8**k * staying[k] for k in range(4)), rel=1e-9)


def test_an_elimination_period_runs_on_across_levels_of_care():
    moves = {"ill -> worse": 0.4, "worse -> dead": EXIT}
    flow = {"state": ["ill", "worse"], "per_year": 1, "waiting": 1.1}
    model = claim(flow, transitions=moves, keep_duration="ill -> worse")
    exact = over_onsets(lambda s: annuity(EXIT + FORCE, 1.1, 10 - s), points=[8.9])
    assert epv(model) == approx(exact, rel=1e-7)


def test_a_payment_for_a_time_after_death_with_no_term():
    model = claim({"state": "dead", "per_year": 1, "limit": 5}, term="life")
    death = ONSET / (ONSET + FORCE) * EXIT / (EXIT + FORCE)
    assert epv(model) == approx(death * annuity(FORCE, 0, 5), rel=1e-6)
    assert msm.value(model).cashflows()["paid"].sum() == approx(5, rel=1e-6)


def test_life_runs_on_where_lives_linger_at_some_durations():
    model = claim({"state": "ill", "per_year": 1}, "0.02 if duration > 0.6 * t else 2", term="life")

    def claim_value(s):
        quick = 1.5 * s
        return annuity(2 + FORCE, 0, quick) + math.exp(-(2 + FORCE) * quick) / (0.02 + FORCE)

    assert epv(model) == approx(over_onsets(claim_value, 300, [1, 5, 30]), rel=1e-6)


def test_a_claim_termination_table_with_a_fractional_age():
    table = {"cida": {"soa": 1159}}
    ends = "cida(age - duration, duration) if duration > 1 week else 0"
    model = claim({"state": "ill", "per_year": 1}, ends, tables=table, policy={"entry_age": 40.3})
    rates = msm.read_table(soa=1159)
    edges = np.concatenate([np.arange(1, 13) / 52, np.arange(3, 24) / 12, np.arange(2, 12)])
    widths = np.diff(edges)
    forces = {
        age: [
            -math.log1p(-rates.q(age, z)) / width for z, width in zip(edges, widths, strict=False)
        ]
        for age in range(40, 51)
    }

    def claim_value(s):
        total, left = annuity(FORCE, 0, min(edges[0], 10 - s)), math.exp(-FORCE * edges[0])
        for z, width, force in zip(edges, widths, forces[int(40.3 + s)], strict=False):
            total += left * annuity(force + FORCE, 0, min(width, 10 - s - z))
            left *= math.exp(-(force + FORCE) * width)
        return total

    points = [*(10 - edges), *(np.arange(10) + 0.7)]
    assert epv(model) == approx(over_onsets(claim_value, points=points), rel=1e-7)


@pytest.mark.parametrize(
    "flow, ends, message",
    [
        ({"waiting": -1}, EXIT, "`waiting` of the cash flow 'paid' is negative"),
        ({"limit": "1 + t"}, EXIT, "must be known at issue"),
        ({}, "1 - duration", r"ill -> dead turns negative at t = .* and duration 1"),
    ],
)
def test_mistakes_are_named(flow, ends, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(claim({"state": "ill", "per_year": 1, **flow}, ends))


def test_a_wait_that_very_few_outlast_keeps_its_relative_accuracy():
    v = msm.value(claim({"state": "ill", "per_year": 1, "waiting": 0.5}, ends=50))
    exact = over_onsets(lambda s: 1e12 * annuity(50 + FORCE, 0.5, 10 - s), points=[9.3, 9.5])
    assert 1e12 * v.epv["paid"] == approx(exact, rel=1e-6)
    assert 1e12 * v.policy_value(1, "ill") == approx(1e12 * annuity(50 + FORCE, 0.5, 9), rel=1e-6)
