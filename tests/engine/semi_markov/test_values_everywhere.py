"""Policy values at every time and duration: where they end and break, and what they share."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import msm
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.semi_markov.pointwise.recent import RecentValues
from msm.engine.solve.horizon import end_of_values
from msm.engine.solve.plan import plan
from msm.engine.solve.policy_values import PolicyValues

MONTHLY = {"every": "month", "timing": "arrears"}
ONSET, ENDING, FORCE = 0.9, 1.5, 0.05


def claims(keys, ending=ENDING, **more):
    moves = {"well -> sick": ONSET, "sick -> dead": ending}
    more = {"term": "life", "interest": {"force": FORCE}, **more}
    income = {"state": "sick", "amount": 1, **MONTHLY, **keys}
    return msm.Model(transitions=moves, cashflows={"income": income}, **more)


def values_of(model, **keys):
    batch = Batch(generate(model))
    return PolicyValues(batch, batch.system.flows, **keys)


def test_a_life_term_has_one_panel_for_each_month():
    values = values_of(claims({"counted_from": "entry"}))
    assert values.end[0] == round(values.end[0])
    assert len(values.semi_markov[0].entry_values.mesh.stops) < 12 * values.end[0]


def test_a_life_term_does_not_run_past_the_end_of_life():
    model = claims({"counted_from": "entry"}, "1 / (2.3 - t)")
    model.transitions["well -> dead"] = "1 / (2.3 - t)"
    batch = Batch(generate(model))
    (problem,) = plan(batch, batch.system.flows, True)
    assert end_of_values(problem, np.zeros(1), True)[0] == approx(2.3, abs=2e-3)


def test_the_variance_of_a_monthly_claim_for_life_has_its_closed_form():
    def moment(q):  # of the annuity to a life who is paid n times, discounted from the onset
        n, v, p = np.arange(2000), np.exp(-FORCE / 12), np.exp(-ENDING / 12)
        return ONSET / (ONSET + q * FORCE) * (p**n * (1 - p)) @ (v * (1 - v**n) / (1 - v)) ** q

    variance = msm.value(claims({"counted_from": "entry"})).std() ** 2
    assert variance == approx(moment(2) - moment(1) ** 2, rel=1e-6)


def test_a_value_breaks_where_the_wait_ends_on_a_date_of_payment():
    values = values_of(claims({"waiting": 0.3}, term=2), dates=[1.0])
    levels = values.semi_markov[0].breaks[1].value.jumps(0)
    assert levels == approx(0.3 - np.arange(4)[::-1] / 12)


def test_a_profit_vector_is_the_mean_over_the_durations():
    model = claims({"counted_from": "entry", "waiting": "4 weeks"}, term=2.37)
    due = 4 / 52 + np.arange(1, 30) / 12

    def value(time, duration, force):
        later = due[(due > duration) & (due - duration < 2.37 - time)] - duration
        return np.exp(-(ENDING + force) * later).sum()

    def profit(z):  # in the second year, with reserves at no interest
        closing = np.exp(-ENDING - FORCE) * (value(2, z + 1, 0) - value(2, z + 1, FORCE))
        return np.exp(FORCE) * (value(1, z, 0) - value(1, z, FORCE) - closing)

    def mean(f):
        jumps = np.concatenate([due, due - 1.37, due - 1])
        inside = np.unique(jumps[(jumps > 0) & (jumps < 1)].round(12))
        return quad(lambda z: f(z) * np.exp((ONSET - ENDING) * z), 0, 1, points=inside, limit=99)[0]

    found = msm.profit_test(model, reserving={"interest": 0}).vector["sick"][2]
    assert found == approx(
        mean(profit) / mean(lambda _: 1), abs=1e-6 * mean(lambda z: value(1, z, 0))
    )


@pytest.mark.parametrize("in_bulk", [False, True])
def test_a_benefit_to_one_of_a_couple_is_solved_on_that_life_alone(in_bulk):
    moves = {"well -> sick": 0.2, "sick -> well": 0.6, "sick -> dead": "0.1 + 0.02 * t"}
    paid = {"amount": 1, "waiting": 0.4, **MONTHLY, "counted_from": "entry"}
    keys = {"term": 3, "interest": 0.04}
    one = msm.Model(transitions=moves, cashflows={"paid": {"state": "sick", **paid}}, **keys)
    life = msm.Model(transitions=moves)
    flows = {"paid": {"state": "x sick", **paid}}
    couple = values_of(msm.compose({"x": life, "y": life}, cashflows=flows, **keys))
    assert sum(len(g.states) for g in couple.semi_markov[0].entry_values.mesh.groups) == 2
    times, durations = np.array([0.5, 1.3]), np.array([0.2, 0.9])
    exact = msm.value(one).policy_value(times, "sick", duration=durations)
    assert len(couple.semi_markov_states) == 3
    for state in couple.semi_markov_states:
        assert couple.at(state, times, durations, in_bulk=in_bulk) == approx(exact, rel=1e-6)


def test_recent_values_tell_apart_points_that_differ_only_in_one():
    recent, asked = RecentValues(), []
    first = np.arange(1000.0)
    second = np.where(first == 1, -1, first)
    for points in (first, first, second, first):
        found = recent.get(lambda _, x: asked.append(x) or 2 * x, "subject", points)
        assert (found == 2 * points).all()
    assert len(asked) == 3
