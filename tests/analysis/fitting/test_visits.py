"""Visits whose state is unknown, that share a day, or that lie outside the study."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm

import msm

DEATH = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
DATED = {
    "id": [1, 1, 2, 2, 2],
    "t": ["2020-01-01", "2021-01-01", "2020-01-01", "2021-01-01", "2025-01-01"],
    "state": ["alive", "dead", "alive", "alive", "alive"],
}


def illness(onset="a", **policy):
    moves = {"well -> sick": onset, "well -> dead": 0.05, "sick -> dead": 0.3, "sick -> well": 0.2}
    return msm.Model(transitions=moves, define={"a": 0.2}, fit=["a"], policy=policy)


@pytest.mark.parametrize("onset", ["a", "a + 1e-12 * t"])
def test_an_unknown_state_is_summed_over_the_living_ones(onset):
    lives = [["well", "99", "99", "dead"], ["well", "99", "sick"], ["99", "well", "well", "99"]]
    rows = [(k, t, state) for k, life in enumerate(lives) for t, state in enumerate(life)]
    data = pd.DataFrame(rows, columns=["id", "t", "state"])
    fitted = msm.fit(illness(onset), data, states={"99": "censored"}, exact="dead")
    a = fitted.estimates["a"]
    living = expm(np.array([[-a - 0.05, a], [0.2, -0.5]]))
    first = (living @ living @ living)[0] @ [0.05, 0.3]
    chances = [first, (living @ living)[0, 1], living[0, 0], living[0].sum()]
    assert fitted.log_likelihood == approx(np.log(chances).sum(), abs=1e-6)
    assert "chi-square" in fitted.tests.index


def test_no_life_is_alive_after_its_death():
    data = {"id": 1, "t": [0, 1, 2], "state": ["well", "dead", "censored"]}
    with pytest.raises(msm.ModelError, match=r"row 2: .* a living state from 'dead'"):
        msm.fit(illness(), data)


@pytest.mark.parametrize("onset", ["a", "a + 1e-12 * t"])
def test_a_death_on_the_day_of_a_visit_comes_after_it(onset):
    data = {"id": 1, "t": [2, 2, 2, 1, 0], "state": ["dead", "sick", "sick", "well", "well"]}
    fitted = msm.fit(illness(onset), data, exact="dead")
    a = fitted.estimates["a"]
    living = expm(np.array([[-a - 0.05, a], [0.2, -0.5]]))
    assert fitted.log_likelihood == approx(np.log(living[0].prod() * 0.3), abs=1e-6)


def test_only_the_last_visit_may_lack_a_field():
    model = msm.Model(transitions={"alive -> dead": "mu * bmi"}, define={"mu": 1}, fit=["mu"])
    data = {"id": 1, "t": [0, 2, 4], "state": ["alive", "alive", "dead"]}
    fitted = msm.fit(model, data | {"bmi": [20, 30, "NA"]}, exact="dead")
    assert fitted.estimates["mu"] == approx(1 / 100, rel=1e-5)
    with pytest.raises(msm.ModelError, match="row 1: column 'bmi': the cell is blank"):
        msm.fit(model, data | {"bmi": [20, None, 30]}, exact="dead")


def test_a_last_visit_needs_no_date_of_birth_or_code():
    model = illness('a * age / 60 * (2 if sex == "M" else 1)', sex="F", entry_age=40)
    whole = DATED | {
        "state": ["well", "sick", "well", "well", "sick"],
        "dob": "1960-01-01",
        "sex": "M",
    }
    gaps = {"dob": ["1960-01-01", "", "1960-01-01", "NA", ""], "sex": ["M", "NA", "M", "M", ""]}
    assert msm.fit(model, whole | gaps).estimates == approx(msm.fit(model, whole).estimates)
    with pytest.warns(msm.MsmWarning, match="a code that appears nowhere"):
        msm.fit(model, whole | {"sex": ["M", "M", "X", "M", "M"]})


def test_a_visit_after_the_end_of_the_study_is_left_out():
    fitted = msm.fit(DEATH, DATED, valuation_date="2022-01-01")
    assert fitted.estimates["mu"] == approx(np.log(2), rel=1e-4)  # one of two dies in a year


def test_with_exact_deaths_a_life_seen_later_was_alive_at_the_end():
    fitted = msm.fit(DEATH, DATED, exact="dead", study_end="2022-01-01")
    assert fitted.estimates["mu"] == approx(1 / 3, rel=1e-4)


def test_visits_may_be_timed_by_age():
    model = msm.Model(transitions={"alive -> dead": "mu * age"}, define={"mu": 0.001}, fit=["mu"])
    data = {"patient": 1, "age": [60, 62, 70], "state": ["alive", "alive", "dead"]}
    assert msm.fit(model, data, exact="dead").estimates["mu"] == approx(1 / 650, rel=1e-4)
