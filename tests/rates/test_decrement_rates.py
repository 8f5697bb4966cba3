"""Conversions against printed figures, closed forms and one another."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm
from msm import convert_decrements as convert


@pytest.mark.parametrize(
    ("keys", "death", "lapse"),
    [
        ({}, 0.009492, 0.099508),
        ({"between": "UDD"}, 0.0095, 0.0995),
        ({"year_end": "lapse"}, 0.01, 0.099),
    ],
)
def test_dependent_rates_under_each_assumption(keys, death, lapse):
    found = convert({"death": 0.01, "lapse": "10%"}, "independent", "dependent", **keys)
    assert found == approx({"death": death, "lapse": lapse}, abs=5e-7)


def test_forces_from_counts():
    found = convert({"lives": 10_000, "death": 25, "withdrawal": 120}, "counts", "force")
    assert found == approx({"death": 0.002518, "withdrawal": 0.012088}, abs=5e-7)


def test_an_independent_rate_from_counts():
    found = convert({"lives": 5000, "a": 86, "b": 52, "c": 14}, "counts", "independent")
    assert found["a"] == approx(0.017315, abs=5e-7)


def test_three_causes_under_udd():
    a, b, c = 0.1, 0.2, 0.3
    found = convert({"a": a, "b": b, "c": c}, "independent", "dependent", between="udd")
    assert found["a"] == approx(a * (1 - (b + c) / 2 + b * c / 3), rel=1e-14)


def test_causes_at_the_years_end_act_in_the_order_named():
    found = convert({"a": 0.1, "b": 0.2, "c": 0.5}, "independent", "dependent", year_end=["c", "b"])
    assert found == approx({"a": 0.1, "c": 0.45, "b": 0.09})


@pytest.mark.parametrize("between", ["constant force", "udd"])
@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_every_conversion_agrees_with_the_others(between, count):
    random = np.random.default_rng(count)
    q = random.uniform(0, 0.8, (12, count)) ** random.choice([1, 12], (12, count))
    q = pd.DataFrame(q * (random.random(q.shape) > 0.2), columns=list("abcdefgh")[:count])
    for at_end in {0, 1, count // 2, count}:
        keys = {"between": between, "year_end": list(random.permutation(q.columns)[:at_end])}
        rates = {to: convert(q, "independent", to, **keys) for to in ("dependent", "force")}
        assert (1 - rates["dependent"].sum(axis=1)).values == approx((1 - q).prod(axis=1).values)
        rates["independent"] = q
        for holds, to in permutations(rates, 2):
            found = convert(rates[holds], holds, to, **keys)
            assert found.values == approx(rates[to].values, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "q", [(1, 0.3, 0), (1, 1, 0.5), (1, 1, 1), (0.999, 0.99, 0.9), (1, 0.999, 0.5), (0, 0, 0)]
)
def test_udd_is_undone_when_hardly_anyone_stays(q):
    given = dict(zip("abc", q, strict=True))
    dependent = convert(given, "independent", "dependent", between="udd")
    assert convert(dependent, "dependent", "independent", between="udd") == approx(given, abs=1e-8)


def test_a_cause_that_nobody_is_left_to_meet_has_no_independent_rate():
    found = convert({"a": 1, "b": 0}, "dependent", "independent", year_end="b")
    assert found["a"] == 1 and np.isnan(found["b"])


@pytest.mark.parametrize(
    ("rates", "holds", "keys", "message"),
    [
        ({"a": 0.6, "b": 0.5}, "dependent", {}, "sum to 1.1"),
        ({"age": [40, 41], "a": [0.1, 1.2]}, "independent", {}, "at age 41: .* 'a' is above 1"),
        ({"a": [0.1, -0.1]}, "force", {}, "in row 2: .* negative"),
        ({"a": 0.1, "b": None}, "force", {}, "'b' is blank"),
        ({"a": 1, "b": 1}, "independent", {}, "shares are unknown"),
        ({"lapse": 0.1}, "force", {"year_end": "laps"}, "Did you mean 'lapse'"),
        ({"a": 0.1}, "force", {"between": "balducci"}, "constant force, udd"),
        ({"a": 0.1}, "force", {"betwen": "udd"}, "betwen"),
        ({"a": 0.1}, None, {}, "Give `holds`"),
        ({"D": 0.01, "L": 0.1}, "force", {}, "may be the lives or a cause"),
        ({"a": "high"}, "force", {}, "does not hold numbers"),
        ({"a": [0.1], "b": [0.1, 0.2]}, "force", {}, "differ in length"),
        ({"lives": 10, "a": 8, "b": 7}, "counts", {}, "leave -5"),
    ],
)
def test_impossible_rates_are_refused(rates, holds, keys, message):
    with pytest.raises(msm.MsmError, match=message):
        convert(rates, holds, "dependent", **keys)


def test_a_cause_is_not_mistaken_for_the_lives_or_a_total():
    rates = {"AD": 0.01, "total disability": 0.02}
    assert convert({**rates, "Total": 0.03, "lives": 50}, "dependent", "dependent") == rates
