"""Transitions at exact times, and chains."""

import math

import numpy as np
import pytest
from pytest import approx

import msm


def test_a_yearly_chain_gives_the_printed_values():
    chances = {"h -> s": 0.1, "h -> d": 0.02, "s -> h": 0.86, "s -> d": 0.05}
    model = msm.Model(
        transitions={edge: {"probability": q, "every": "year"} for edge, q in chances.items()},
        cashflows={
            "sickness": {"state": "s", "amount": 10030, "every": "year", "timing": "arrears"},
            "death": {"transition": "any -> d", "amount": 15030},
        },
        term=2,
        interest="3%",
    )
    v, p = msm.value(model), msm.probabilities(model)
    assert dict(v.epv) == approx({"sickness": 1890.85, "death": 612.02}, abs=0.005)
    assert v.policy_value(2, "s", side="before") == approx(0.09 * 10030 + 0.05 * 15030)
    assert p.unbroken([0.999, 1, 2]) == approx([1, 0.88, 0.7744])
    assert p.transitions(2, "h", "s") == approx(0.188)


@pytest.mark.parametrize("q", ["0.01 * (age - 39)", lambda age: {40: 0.01, 41: 0.02}[age]])
def test_a_chain_reads_its_formula_at_the_start_of_the_period(life, q):
    model = life({"probability": q, "every": "year"}, term=2, policy={"entry_age": 40})
    assert msm.probabilities(model).at(2) == approx(0.99 * 0.98, rel=1e-10)


def test_a_monthly_chain_for_life(life):
    flows = {"a": {"state": "alive", "amount": 1, "every": "month"}}
    v = msm.value(life({"probability": 0.1, "every": "month"}, flows, term="life", interest=0))
    assert (v.epv["a"], v.policy_value(3), v.policy_value(3.01)) == approx((10, 10, 9), rel=1e-9)


def test_moves_come_before_payments_and_mix_with_intensities():
    model = msm.Model(
        transitions={"a -> r": [0.1, {"probability": 0.3, "at": [-1, 0, 2]}], "a -> d": 0.02},
        cashflows={
            "lump": {"transition": "a -> r", "amount": "policy_year", "start": 1, "end": 2},
            "bonus": {"state": "r", "amount": 5, "at": 2},
        },
        term=3,
        interest=0,
    )
    v, there = msm.value(model), math.exp(-0.24)
    assert v.epv["lump"] == approx(2 * ((math.exp(-0.12) - there) / 1.2 + 0.3 * there), rel=1e-9)
    assert v.epv["bonus"] == approx(5 * ((1 - there) / 1.2 + 0.3 * there), rel=1e-9)
    assert v.policy_value(2, "a", side="before") == approx(0.3 * (2 + 5))
    assert v.cashflows()["lump"].to_numpy() == approx([0, v.epv["lump"], 0])


def shares(*probabilities):
    moves = {f"a -> {k}": {"probability": q, "at": 1.5} for k, q in enumerate(probabilities)}
    return msm.probabilities(msm.Model(transitions=moves, term=2, policy={"entry_age": 60}))


@pytest.mark.parametrize("probabilities", [(0.1, 0.2, 0.7), (0.333334, 0.333334, 0.333334)])
def test_rounding_past_one_is_no_error(probabilities):
    p = shares(*probabilities)
    assert p.at(2, "a") == 0
    assert p.matrix(2)[0, 1:] == approx(np.array(probabilities) / sum(probabilities))


@pytest.mark.parametrize(
    "probabilities, message",
    [
        ((0.7, 0.301), r"out of 'a' sum to 1.001 at t = 1.5 \(age 61.5\)"),
        ((0.5, "1 - t"), "probability of a -> 1 is negative at t = 1.5"),
    ],
)
def test_impossible_probabilities_name_the_state_and_time(probabilities, message):
    with pytest.raises(msm.ModelError, match=message):
        shares(*probabilities)


@pytest.mark.parametrize(
    "move, message",
    [
        ({"probability": 0.1}, "needs `at` or `every`"),
        ({"at": 1}, "needs `probability`"),
        ([0.1, {"probabilty": 0.1, "at": 1}], "Did you mean 'probability'"),
    ],
)
def test_a_malformed_move_is_refused(life, move, message):
    with pytest.raises(msm.ModelError, match=message):
        life(move)
