import math

import numpy as np
import pytest
from pytest import approx

import msm
from msm.rates.data import Axis, Grid, TableData
from msm.schema.sources import TableKeys

ROWS = {60: 0.1, 61: 0.2, 62: 1}


def survival(life, t, rate="q(age)", age=60, policy=None, more=None, **keys):
    tables = {"q": keys.pop("keys", None) or {"rows": ROWS, **keys}, **(more or {})}
    model = life(rate, term=t, tables=tables, policy={"entry_age": age, **(policy or {})})
    return msm.probabilities(model).at(t)


def built(holds, axes, values, period=1.0, ultimate=None, **keys):
    """Keys for a table of a shape that only a file can hold."""
    table = TableKeys(rows={0: 0}, **keys)
    grid = Grid(tuple(Axis(k, np.array(e, float)) for k, e in axes), np.array(values), period)
    table._data = TableData("built", holds, grid, ultimate)
    return table


@pytest.mark.parametrize(
    "between, exact",
    [
        ("constant force", 0.9**0.75 * 0.8**0.5),
        ("udd", 0.9 / 0.975 * 0.9),
        ("balducci", (1 - 0.075) * 0.8 / 0.9),
    ],
)
def test_assumptions_within_the_year_from_a_fractional_age(life, between, exact):
    assert survival(life, 1.25, age=60.25, between=between) == approx(exact, rel=1e-9)
    assert survival(life, 2, between=between) == approx(0.72, rel=1e-9)
    assert survival(life, 2.5, between=between) == approx(0.36 * (between == "udd"), abs=1e-9)
    assert survival(life, 9, between=between) == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "t, keys, exact",
    [
        (2, {"scale": "50%"}, 0.95 * 0.9),
        (2.1, {"scale": "50%"}, 0),
        (2, {"scale": 7}, 0),
        (2, {"scale": "k", "policy": {"k": 2}}, 0.8 * 0.6),
        (2, {"scale": "policy_year"}, 0.9 * 0.6),
        (2, {"rate": "2 * q(age)"}, 0.72**2),
        (1, {"rate": "q(age - 2)", "age": 63}, 0.8),
        (2, {"rate": "force(q.q(age) / 2)"}, 0.95 * 0.9),
        (2, {"rows": {60: 1000, 61: 900, 62: 450}, "holds": "l"}, 0.45),
        (2.5, {"rows": {60: 1000, 65: 500, 70: 0}, "holds": "l", "between": "udd"}, 0.75),
        (3, {"rows": {60: 0.1, 62: 0.3}, "holds": "force"}, math.exp(-0.5)),
        (2, {"rows": {60: 100, 61: 200}, "per": 1000}, 0.72),
        (2, {"rows": {60: 1, 61: 200}, "scale": 0.001}, 0.999 * 0.8),
        (3, {"rows": {60: 0.1, 62: 0.3}, "steps": "level", "between": "udd"}, 0.81 * 0.7),
        (3, {"rows": {60: 0.1, 62: 0.3}, "steps": "interpolate"}, 0.72 * 0.7),
        (4, {"rows": {60: 0.1, 62: 0.3}, "steps": "whole"}, 0.63),
        (3, {"rows": {60: 0.1}, "after": "level", "between": "udd"}, 0.729),
        (3, {"rows": {60: 0.1}, "after": "zero"}, 0.9),
        (1.1, {"rows": {60: 0.1}, "after": "close"}, 0),
        (3, {"age": 58, "before": "level"}, 0.729),
        (2, {"rate": "q(age, year)", "improvement": "50%", "base_year": 2020}, 0.975 * 0.975),
    ],
)
def test_the_keys_of_a_table(life, t, keys, exact):
    keys = {"policy": {"entry_year": 2022}} | keys
    assert survival(life, t, **keys) == approx(exact, rel=1e-9, abs=1e-12)


def test_select_rates_give_way_to_ultimate(life):
    ultimate = Grid((Axis("age", np.arange(60.0, 66)),), np.array([0.1, 0.2, 0.3, 0.4, 0.5]))
    axes = ("age", [60, 61, 62]), ("duration", [0, 1, 2])
    keys = built("q", axes, [[0.01, 0.02], [0.03, 0.04]], ultimate=ultimate)
    assert survival(life, 3, "q(entry_age, t)", 61, keys=keys) == approx(0.97 * 0.96 * 0.6)
    assert survival(life, 3, "q(entry_age, t)", 60.5, keys=keys) == approx(0.9702 * 0.42**0.5)
    assert survival(life, 2, keys=keys) == approx(0.72)
    with pytest.raises(msm.ModelError, match="age at selection"):
        survival(life, 2, "q(age, t)", keys=keys)


def test_a_probability_for_a_week_or_a_month(life):
    edges = [0, 1 / 52, 2 / 52, 2 / 52 + 1 / 12]
    keys = built("q", [("duration", edges)], [0.1, 0.2, 0.5], np.diff(edges))
    assert survival(life, edges[-1], "q(t)", keys=keys) == approx(0.36, rel=1e-8)


def test_an_improvement_scale_by_year_compounds_and_its_last_year_goes_on(life):
    axes = ("age", [60, 61, 62]), ("year", [2021, 2022, 2023])
    more = {"scale": built("plain", axes, [[0.1, 0.2], [0.3, 0.5]])}
    keys = {"rate": "q(age, year)", "more": more, "improvement": "scale"}
    exact = (1 - 0.1 * 0.9 * 0.8) * (1 - 0.2 * 0.7 * 0.5 * 0.5)
    assert survival(life, 2, policy={"entry_year": 2022}, base_year=2020, **keys) == approx(exact)
    earlier = survival(life, 1, policy={"entry_year": 2021}, base_year=2022, **keys)
    assert earlier == approx(1 - 0.1 / 0.8)


@pytest.mark.parametrize(
    "t, keys, message",
    [
        (2, {"age": 59}, "age 59 is outside the table 'q', which covers ages 60 to 62"),
        (2, {"rows": {60: 0.1}}, r"t = 1 \(age 61\): age 61 is outside the table 'q'.*`after"),
        (1, {"rows": {60: 5.2}}, "per: 1000"),
        (1, {"rows": {60: 0.1, 62: 0.1}}, "from age 60 to 62"),
        (1, {"rows": {60: 1, 61: 2}, "holds": "l"}, "must fall"),
        (1, {"rate": "q"}, r"call it: q\(age\)"),
        (1, {"rate": "qq(age)"}, "Did you mean 'q'"),
        (1, {"rate": "q(entry_age, year)", "policy": {"entry_year": 2020}}, "no calendar years"),
    ],
)
def test_a_table_that_cannot_answer_says_why(life, t, keys, message):
    with pytest.raises(msm.ModelError, match=message):
        survival(life, t, **keys)


def test_a_table_that_was_read_serves_as_an_intensity_and_saves(tmp_path):
    model = msm.Model(term=2, policy={"entry_age": 60})
    model.add_transition("alive", "dead", msm.read_table(rows=ROWS, scale=0.5))
    msm.save(model, tmp_path / "m.yaml")
    assert msm.probabilities(msm.load(tmp_path / "m.yaml")).at(2) == approx(0.95 * 0.9)


def test_the_lives_of_a_table_of_monthly_rates_fall_twelve_times_a_year(tmp_path):
    (tmp_path / "q.csv").write_text("age,Monthly rate\n40,0.01\n41,0.01\n42,0.01\n")
    assert msm.read_table(tmp_path / "q.csv").lives(41) == approx(100_000 * 0.99**12)
