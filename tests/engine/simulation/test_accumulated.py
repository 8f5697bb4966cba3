"""The simulator carries accumulators: closed forms, and random models against the equations."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import msm
from tests.random_models import random_accumulator_model

YEARS = {"state": "a", "per_year": 1}
MONTHLY = {"every": "month", "counted_from": "issue"}
YEARLY_ROUND = {
    "a -> b": {"probability": 1, "at": 1, "counted_from": "entry"},
    "b -> a": {"probability": 1, "at": 1, "counted_from": "entry"},
}


def certain(accumulators, pays, transitions=None, **keys):
    """A model of ten years, without interest, in which nothing is left to chance."""
    keys = {"term": 10, "interest": 0, "cashflows": {"pays": {"state": "a"} | pays}} | keys
    return msm.Model(transitions=transitions or {"a -> b": 0}, accumulators=accumulators, **keys)


def drawing(formula):
    return {"x": {"state": "a", "per_year": formula}}, {"per_year": formula}


CERTAIN = {
    "a pool in money": (certain(*drawing("100 * 1.03 ^ t * (x < 450)")), 450),
    "a limit that steps": (certain(*drawing("x < 0.3 * policy_year")), 3),
    "a limit that is reached": (certain(*drawing("x <= 1 / 3")), 1 / 3),
    "growth on itself": (certain(*drawing("1 + 0.3 * x")), np.expm1(3) / 0.3),
    "a kink": (certain(*drawing("min(1, 4 - x)")), 4 - np.exp(-7)),
    "whole units": (certain({"x": YEARS}, {"per_year": "floor(x) + (x == 0)"}), 45),
    "two at once": (
        certain({"x": YEARS, "y": {"state": "a", "per_year": "x"}}, {"per_year": "y < x + 4"}),
        4,
    ),
    "a window": (certain({"x": YEARS | {"start": 2, "end": 5}}, {"per_year": "x"}), 19.5),
    "instalments": (
        certain({"x": YEARS | MONTHLY}, {"amount": "x < 3"} | MONTHLY),
        36,
    ),
    "the last payment in arrears": (
        certain(drawing("x < 3")[0], {"amount": "x < 3", "timing": "arrears"} | MONTHLY),
        36,
    ),
    "time and moves": (
        certain(
            {"x": {"adds": [YEARS, {"transition": "a -> b", "amount": 10}]}},
            {"per_year": "x"},
            YEARLY_ROUND,
        ),
        11 * 10 + 2.5,
    ),
    "the first stay": (
        certain({"x": YEARS | {"first": True}}, {"per_year": "x"}, YEARLY_ROUND),
        4.5,
    ),
    "a reset follows its move's addition": (
        certain(
            {"x": {"transition": "any -> any", "amount": 1, "reset": {"transition": "a -> b"}}},
            {"per_year": "x"},
            YEARLY_ROUND,
        ),
        4,
    ),
    "a reset where it grows": (
        certain({"x": YEARS | {"reset": {"state": "a", "waiting": 4}}}, {"per_year": "x"}),
        8 + 18,
    ),
    "a move on a date": (
        certain(
            {"x": YEARS}, {"per_year": 1}, {"a -> b": {"probability": "x > 2.5", "every": "year"}}
        ),
        3,
    ),
}


@pytest.mark.parametrize(("model", "expected"), CERTAIN.values(), ids=CERTAIN)
def test_a_certain_path_is_paid_exactly(model, expected):
    assert msm.simulate(model, lives=3).losses == pytest.approx(expected, rel=1e-7)


def test_a_total_follows_a_limit_that_rises_smoothly():
    model = certain(*drawing("x < 1 + 0.1 * t"), term=2)
    assert msm.simulate(model, lives=1).mean.value == pytest.approx(1.2, abs=0.002)


def test_an_intensity_reads_a_total_that_grows_unevenly():
    model = certain({"x": {"state": "a", "per_year": "t"}}, {"per_year": 1}, {"a -> b": "0.1 * x"})
    mean = msm.simulate(model, lives=10_000).mean
    assert (
        abs(mean.value - quad(lambda t: np.exp(-(t**3) / 60), 0, 10)[0]) < 4 * mean.standard_error
    )


def test_a_policy_in_force_starts_from_what_it_has_used():
    model = certain(*drawing("100 * 1.03 ^ t * (x < 450)"))
    assert msm.simulate(model, lives=2, t=1, accumulated={"x": 50}).losses == pytest.approx(400)
    with pytest.raises(msm.ModelError, match="below zero"):
        msm.simulate(model, accumulated={"x": -1})


def test_each_row_of_a_book_starts_from_its_column():
    model = certain(*drawing("100 * 1.03 ^ t * (x < 450)"))
    book = pd.DataFrame({"t": [1, 2], "x": [50, 420], "count": [1, 2]})
    assert msm.simulate(model, portfolio=book, trials=2).losses == pytest.approx(460)


@pytest.mark.parametrize(("duration", "expected"), [(0.25, 0.75), (1, 0), (2, 0)])
def test_a_stay_that_has_passed_its_wait_starts_from_zero(duration, expected):
    total = {"state": "b", "per_year": 1, "reset": {"state": "a", "waiting": 1}}
    model = certain({"x": total}, {"per_year": "x"}, {"a -> b": 0, "b -> a": 1})
    result = msm.simulate(model, lives=2, t=3, duration=duration, accumulated={"x": 1})
    assert result.losses == pytest.approx(expected)


def priced_pool(premium):
    total, pays = drawing("100 * 1.03 ^ t * (x < 450)")
    flows = {"pays": {"state": "a"} | pays, "premium": {"type": "premium"} | premium}
    return certain(total, {}, {"a -> b": 0.2}, cashflows=flows, solve="P")


def pool_premium():
    used_up = np.log1p(4.5 * np.log(1.03)) / np.log(1.03)
    benefit = quad(lambda t: 100 * 1.03**t * np.exp(-0.2 * t), 0, used_up)[0]
    return benefit * 0.2 / -np.expm1(-2)


@pytest.fixture
def too_large(monkeypatch):
    """Lower the limit of size, so that the equations refuse even one pool."""
    monkeypatch.setattr("msm.engine.grid.blocks.MAX_BLOCKS", 1)


def test_the_premium_is_solved_by_the_equations():
    result = msm.simulate(priced_pool({"state": "a", "per_year": "P"}), lives=10)
    assert result.solved["P"] == pytest.approx(pool_premium(), 1e-4)


def test_the_premium_is_solved_from_the_lives_past_the_limit_of_size(too_large):
    with pytest.warns(msm.MsmWarning, match="solved from 10,000 simulated lives") as caught:
        result = msm.simulate(priced_pool({"state": "a", "per_year": "P"}), lives=10_000)
    error = float(re.search(r"error of (\d+\.\d+)", str(caught[0].message))[1])
    assert abs(result.solved["P"] - pool_premium()) < 4 * error < 2


def test_an_unknown_that_is_not_linear_must_then_be_given(too_large):
    with pytest.raises(msm.SolverError, match="not linear"):
        msm.simulate(priced_pool({"state": "a", "per_year": "max(P, 1)"}))


@pytest.mark.filterwarnings("ignore:.*is taken as 0")
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7, 8, 9, 11, 12])  # those quick to solve
def test_the_equations_agree_with_simulation(seed):
    model, in_force = random_accumulator_model(seed)
    valuation, simulated = (
        msm.value(model, tolerance=5e-3),  # well within the error of 4,000 lives
        msm.simulate(model, lives=4000, seed=seed),
    )
    for name, mean in simulated.epv.items():
        assert mean.value == pytest.approx(valuation.epv[name], abs=4 * mean.standard_error + 1e-3)
    mean = msm.simulate(model, lives=4000, seed=seed, **in_force).mean
    expected = valuation.policy_value(**in_force)
    assert mean.value == pytest.approx(expected, abs=4 * mean.standard_error + 1e-3)


def test_they_agree_on_a_pool_that_is_used_up_within_a_year():
    speeds = [
        {"state": "b", "per_year": "0.5 * (x < 0.66)"},
        {"state": "c", "per_year": "x < 0.66"},
    ]
    pays = {"state": ["b", "c"], "per_year": "x < 0.66", "every": "quarter", "timing": "arrears"}
    moves = {"a -> b": 0.4, "b -> a": 1, "b -> c": 0.3, "c -> a": 0.3}
    model = certain({"x": {"adds": speeds}}, pays, moves, term=3)
    mean, expected = msm.simulate(model, lives=40_000).mean, msm.value(model, tolerance=1e-3)
    assert mean.value == pytest.approx(expected.epv["pays"], abs=3.5 * mean.standard_error)
