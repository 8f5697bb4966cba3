"""Cohorts that meet a threshold on a date, against the same products with nothing that runs."""

import numpy as np
import pytest
from pytest import approx

import msm
from msm.engine.grid import cohorts

TIME_SICK = {"state": "sick", "per_year": 1}
IN_EITHER = {"state": ["sick", "care"], "per_year": 1}
QUARTERLY = {"state": "sick", "amount": "a < 1", "every": "quarter"}


def dated(probability, every="year"):
    return {"probability": probability, "every": every}


def pool(moves, every="year", payments=1, **keys):
    """Two years of benefit in all, by the time sick and by the count of payments."""
    keys = {"transitions": moves, "term": 5, "interest": "3%", **keys}
    paid = {"state": "sick", "every": every}
    return [
        msm.Model(**keys, accumulators={"a": total}, cashflows={"x": paid | {"amount": amount}})
        for total, amount in ((TIME_SICK, "a < 2"), (paid | {"amount": 1}, f"a < {2 * payments}"))
    ]


def one_stay(moves, flow, total=TIME_SICK, **keys):
    """A total that is the duration, and the duration itself."""
    keys = {"transitions": moves, "term": 3, "interest": "3%", "cashflows": {"x": flow}, **keys}
    return msm.Model(**keys, accumulators={"a": total}), msm.Model(**keys, define={"a": "duration"})


CHAIN = {"healthy -> sick": dated(0.5), "sick -> healthy": dated(0.3)}
MONTHLY = {"healthy -> sick": dated(0.02, "month"), "sick -> healthy": dated(0.05, "month")}
ONSET = {"healthy -> sick": {"probability": 0.3, "at": [0.5, 1, 2]}}
TWINS = {
    "yearly chain": lambda: pool(CHAIN | {"sick -> dead": 0.1}),
    "monthly chain": lambda: pool(MONTHLY, "month", 12, term=2.25),
    "entry by a force": lambda: pool({"new -> healthy": 0.7} | CHAIN),
    "return by a force": lambda: pool(
        {"healthy -> sick": dated(0.5), "sick -> resting": dated(0.3), "resting -> healthy": 1.2}
    ),
    "reset on recovery": lambda: one_stay(
        ONSET | {"sick -> healthy": 0.8},
        QUARTERLY,
        TIME_SICK | {"reset": {"transition": "sick -> healthy"}},
    ),
    "in arrears": lambda: one_stay(ONSET, QUARTERLY | {"timing": "arrears"}),
    "from entry to the end of the term": lambda: one_stay(
        {"healthy -> sick": {"probability": 1, "at": 1}, "sick -> dead": 0.1},
        {"state": "sick", "amount": "1 + a * (a < 1)", "every": "year", "counted_from": "entry"},
    ),
    "total runs on across a force": lambda: one_stay(
        ONSET | {"sick -> care": 0.5},
        QUARTERLY | {"state": "care"},
        IN_EITHER,
        keep_duration=["sick -> care"],
    ),
    "move counted from entry": lambda: one_stay(
        ONSET | {"sick -> care": {"probability": 0.5, "at": 0.5, "counted_from": "entry"}},
        QUARTERLY | {"state": "care"},
        {"state": "care", "per_year": 1},
    ),
    "move and limit on one date": lambda: one_stay(
        ONSET | {"sick -> care": dated(0.4)},
        {"state": "care", "amount": "a < 2", "every": "year", "timing": "arrears"},
        IN_EITHER,
        keep_duration=["sick -> care"],
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_cohort_is_paid_in_full_or_not_at_all(name):
    found, right = map(msm.value, TWINS[name]())
    times = [0, 0.5, 1, 1.3]
    assert found.epv["x"] == approx(right.epv["x"], rel=1e-5)
    assert found.policy_value(times) == approx(right.policy_value(times), rel=2e-5)
    by_period = [each.cashflows("quarter")["x"].to_numpy() for each in (found, right)]
    assert by_period[0] == approx(by_period[1], abs=1e-5)
    assert found.std() == approx(right.std(), rel=2e-5)


def test_a_chain_agrees_with_the_sum_over_its_histories():
    histories = (np.arange(16)[:, None] >> np.arange(4)) % 2
    before = np.hstack([np.zeros((16, 1)), histories[:, :-1]])
    falls_or_stays = np.where(before, 0.7, 0.5)
    chance = np.where(histories, falls_or_stays, 1 - falls_or_stays).prod(axis=1)
    paid = histories.sum(axis=1).clip(max=2)
    found = msm.value(pool(CHAIN, interest=0)[0])
    assert found.epv["x"] == approx(chance @ paid)
    assert found.std() ** 2 == approx(chance @ paid**2 - (chance @ paid) ** 2)


@pytest.mark.parametrize("state", ["healthy", "sick"])
def test_a_life_may_have_used_part_of_its_pool(state):
    found, right = map(msm.value, pool(CHAIN))
    value = found.policy_value(1, state, accumulated={"a": 1})
    assert value == approx(right.policy_value(1, state, accumulated={"a": 1}), rel=1e-6)


def test_the_variance_of_a_claim_that_ends_on_a_date():
    found, right = map(msm.value, one_stay({"sick -> dead": 0.3}, QUARTERLY))
    assert found.std() == approx(right.std(), rel=1e-5)


IN_A_CYCLE = {"sick -> care": 0.5, "care -> sick": 0.3}


def test_a_tie_after_moves_in_a_cycle_is_owned_up_to():
    flow, kept = QUARTERLY | {"state": "care"}, [*IN_A_CYCLE]
    by_total, by_duration = one_stay(IN_A_CYCLE, flow, IN_EITHER, keep_duration=kept)
    with pytest.warns(msm.AccuracyWarning):
        found = msm.value(by_total, tolerance=1e-2)
    assert abs(msm.value(by_duration).epv["x"] / found.epv["x"] - 1) < found.error


def test_a_tie_on_dates_counted_from_entry_is_paid_whole():
    flow = QUARTERLY | {"counted_from": "entry"}
    by_total, by_duration = one_stay({"healthy -> sick": 0.3}, flow)
    assert abs(msm.value(by_total).epv["x"] / msm.value(by_duration).epv["x"] - 1) < 1e-5


def test_too_many_cohorts_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(cohorts, "MOST_COHORTS", 3)
    by_time, by_count = pool(CHAIN)
    with pytest.warns(msm.AccuracyWarning):
        found = msm.value(by_time, tolerance=1e-3)
    assert abs(found.epv["x"] / msm.value(by_count).epv["x"] - 1) < found.error < 0.6


@pytest.mark.parametrize(("entered_by", "paid"), [(1, 1.0), (0.999, 2.0)])
def test_a_move_on_the_last_date_of_entry_has_entered_by_then(entered_by, paid):
    model = msm.Model(
        transitions={"healthy -> sick": {"probability": 1, "at": 1}},
        accumulators={"a": TIME_SICK | {"entered_by": entered_by}},
        cashflows={"x": {"state": "sick", "per_year": "a < 1"}},
        term=3,
        interest=0,
    )
    found = msm.value(model)
    assert (found.epv["x"], found.policy_value(0)) == approx((paid, paid), rel=1e-4)


def test_a_dated_event_where_nothing_runs_raises_no_doubt():
    moves = {"healthy -> sick": 0.3, "sick -> care": 1, "care -> sick": 1}
    paid = {"state": "healthy", "amount": "a < 1.1", "every": "year"}
    keys = {"transitions": moves | {"sick -> healthy": 1}, "term": 3, "interest": 0}
    keys |= {"accumulators": {"a": IN_EITHER}, "cashflows": {"x": paid}}
    offer = {"offer": {"state": "healthy", "probability": 0.2, "at": 1.5}}
    plain, offered = (msm.value(msm.Model(**keys, **more)) for more in ({}, {"events": offer}))
    assert offered.policy_value(1, "sick") == approx(plain.policy_value(1, "sick"), rel=2e-4)
