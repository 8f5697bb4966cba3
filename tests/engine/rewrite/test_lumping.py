"""States that a cash flow cannot tell apart are merged, and no others."""

from math import exp

import pytest
from pytest import approx

import msm
from msm.engine.generate import generate
from msm.engine.rewrite.lumping import lumps

# A life falls sick and dies at the same rates in either of two places, and moves between them.
RATES = {"well_a -> sick_a": 0.1, "well_b -> sick_b": 0.1, "sick_a, sick_b -> dead": 0.3}
MOVES = {"well_a -> well_b": 0.7, "well_b -> well_a": 0.2, "sick_a -> sick_b": 0.4}
SUM = {"state": ["sick_a", "sick_b"], "amount": 1, "at": 5, "waiting": 1}
SICK = (exp(-0.4) - exp(-1.2)) / 2 * exp(-0.3)


def two_places(rates=(), flows=(), **keys):
    return msm.Model(
        transitions={**RATES, **MOVES, **dict(rates)},
        cashflows={"sum": SUM, **dict(flows)},
        **{"keep_duration": "sick_a -> sick_b", "term": 6, "interest": 0, **keys},
    )


def count_lumps(model):
    system = generate(model, {})
    return len(set(lumps(system, system.flows).values()))


def test_a_move_that_changes_nothing_is_left_out():
    model = two_places()
    assert count_lumps(model) == 2
    valuation = msm.value(model)
    assert valuation.epv["sum"] == approx(SICK, rel=1e-8)
    for state in ("sick_a", "sick_b"):
        assert valuation.policy_value(2, state, 0.5) == approx(exp(-0.9), rel=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"rates": {"well_b -> sick_b": 0.2}},
        {"rates": {"sick_b -> well_a": 0.2}},
        {"keep_duration": None},
        {"keep_duration": None, "rates": {"sick_b -> sick_a": 0.4}},
        {"flows": {"rent": {"state": "sick_b", "per_year": 1, "waiting": 1}}},
        {"flows": {"removal": {"transition": "sick_a -> sick_b", "amount": 1, "waiting": 1}}},
    ],
)
def test_any_difference_that_matters_keeps_states_apart(changes, monkeypatch):
    """The values agree with those of the whole system."""
    model = two_places(**changes)
    assert count_lumps(model) > 2
    values = dict(msm.value(model).epv)
    monkeypatch.setattr("msm.engine.semi_markov.renewal.solve.lumps", lambda *_: {})
    assert values == approx(dict(msm.value(model).epv), rel=1e-7)


def test_a_lump_sum_is_paid_from_every_state_of_a_lump():
    """It is paid on death after a year of sickness."""
    death = {"transition": "sick_a, sick_b -> dead", "amount": 1, "waiting": 1}
    model = two_places(flows={"death": death})
    assert count_lumps(model) == 2
    exact = exp(-0.3) * (1 - 1.5 * exp(-0.5) + 0.5 * exp(-1.5))
    assert msm.value(model).epv["death"] == approx(exact, rel=1e-8)


def test_a_premium_that_reads_no_duration_is_summed_over_the_same_lives(monkeypatch):
    premium = {"type": "premium", "state": ["well_a", "well_b"], "amount": 1, "every": "year"}
    monkeypatch.setattr("msm.engine.solve.expected_values.solve_forward", None)
    epv = msm.value(two_places(flows={"premium": premium})).epv
    assert epv["premium"] == approx((1 - exp(-0.6)) / (1 - exp(-0.1)), rel=1e-8)
    assert epv["sum"] == approx(SICK, rel=1e-8)
