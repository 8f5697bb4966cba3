"""Reading experience, actual to expected, and Aalen-Johansen estimates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import msm
from msm.analysis.fitting.checking import read_experience
from msm.cli.app import main

MOVES = {"well -> sick": 0.1, "sick -> well": "0.5 * duration ^ -0.5", "sick -> dead": 0.2}
SICKNESS = msm.Model(transitions=MOVES)


def stays(*rows):
    return pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((2, "well", "", 3, 2), "ends before it starts"),
        ((1, "sick", "", 1, 3), "overlaps that of line 2"),
        ((2, "ill", "", 0, 1), "no state 'ill'"),
        ((2, "well", "gone", 0, 1), "no state 'gone'"),
        ((2, "well", "dead", 0, 1), "no transition well -> dead"),
        ((1, "well", "", 2, 3), "line 2 ends in 'sick'"),
        ((2, "well", "", 0, "soon"), "'soon' is not a number"),
    ],
)
def test_a_bad_row_has_its_line_and_cause(tmp_path, row, cause):
    stays((1, "well", "sick", 0, 2), row).to_csv(path := tmp_path / "stays.csv", index=False)
    with pytest.raises(msm.ModelError, match=f"line 3: .*{cause}"):
        read_experience(SICKNESS, path)
    with pytest.warns(msm.MsmWarning, match="1 bad row left out"):
        assert len(read_experience(SICKNESS, path, skip_bad_rows=True)) == 1


def test_a_visit_after_death_is_a_bad_row():
    with pytest.raises(msm.ModelError, match="row 1: the model cannot reach 'well' from 'dead'"):
        read_experience(SICKNESS, {"id": 1, "t": [0, 1], "state": ["dead", "well"]})


def test_duration_runs_on_through_split_rows_in_any_order():
    data = stays((1, "sick", "well", 3, 6), (1, "well", "sick", 0, 2), (1, "sick", "", 2, 3))
    study = msm.actual_to_expected(SICKNESS, data, by="duration").loc["sick -> well"]
    assert study["expected"].tolist() == approx(np.diff(np.sqrt(np.arange(5))), rel=1e-8)
    assert study["actual"].tolist() == [0, 0, 0, 1]


def test_dates_in_a_saved_file_give_ages_and_calendar_years(tmp_path, capsys):
    text = "Claims\n\nDOB;From;To;Onset;Ended\n01.07.1970;A;D;01.01.2020;01.04.2021\n"
    (path := tmp_path / "claims.csv").write_text(text, "utf-16")
    model = msm.Model(transitions={"alive -> dead": "age / 1000"})
    keys = {"columns": {"start": "Onset", "stop": "Ended"}, "states": {"A": "alive", "D": "dead"}}
    study = msm.actual_to_expected(model, path, by=["age", "year"], **keys).loc["alive -> dead"]
    assert study["exposure"].to_dict() == approx(
        {(49, 2020): 0.5, (50, 2020): 0.5, (50, 2021): 0.25}
    )
    assert study["expected"].sum() == approx((50.75**2 - 49.5**2) / 2000)
    msm.save(model, file := tmp_path / "model.yaml")
    options = "--map start=Onset --map stop=Ended --state-code A=alive --state-code D=dead"
    with pytest.raises(SystemExit, match="0"):
        main(["study", str(file), str(path), *options.split(), "--by", "age", "--band", "age=5"])
    assert "alive -> dead   45  0.500000" in capsys.readouterr().out


@pytest.mark.parametrize("bands", [1, 0.25, [41, 47.3]])
def test_totals_do_not_depend_on_the_bands(bands):
    ages, years = np.random.default_rng(1).uniform([[40], [0]], [[50], [9]], (2, 50))
    data = {"from": "alive", "to": "censored", "start": 0, "stop": years, "entry_age": ages}
    model = msm.Model(transitions={"alive -> dead": "0.01 + 0.02 * (age > 45.5)"})
    study = msm.actual_to_expected(model, data, by="age", bands={"age": bands})
    older = (ages + years - np.maximum(ages, 45.5)).clip(0)
    assert study["exposure"].sum() == approx(years.sum())
    assert study["expected"].sum() == approx(0.01 * years.sum() + 0.02 * older.sum())


def test_grouped_counts_have_the_printed_poisson_limits():
    model = msm.Model(transitions={"alive -> dead": "age / 1000"})
    study = msm.actual_to_expected(model, {"age": [49.5], "exposure": 20, "events": 10})
    assert study.iloc[0, :6].tolist() == approx([20, 10, 1, 10, 4.7954, 18.3904], abs=1e-4)


def test_a_missing_age_is_not_taken_in_silence():
    model = msm.Model(transitions={"alive -> dead": "age / 1000"}, policy={"entry_age": 40})
    with pytest.warns(msm.MsmWarning, match="every life has the model's entry_age"):
        msm.actual_to_expected(model, stays((1, "alive", "censored", 0, 1)))


def test_without_censoring_the_estimates_are_the_shares_of_lives():
    data = stays(
        (1, "well", "sick", 0, 1),
        (1, "sick", "dead", 1, 1),
        (2, "well", "sick", 0, 1),
        (2, "sick", "well", 1, 2),
        (2, "well", "", 2, 3),
        (3, "well", "", 0, 3),
    )
    estimates = msm.aalen_johansen(SICKNESS, data)
    frame = estimates.to_frame()
    shares = np.array([[3, 0, 0], [1, 1, 1], [2, 0, 1], [2, 0, 1]]) / 3
    assert frame[["well", "sick", "dead"]].to_numpy() == approx(shares)
    solved = msm.probabilities(SICKNESS, {"term": 3}).at([0, 1, 2, 3], "sick")
    assert frame["sick, model"].tolist() == approx(solved, abs=1e-3)
    assert len(estimates.plot(ax=Figure().gca(), every="year").lines) == 6


def test_the_model_is_averaged_over_the_lives():
    ages = np.random.default_rng(2).uniform(30, 80, 3000)
    data = {"from": "alive", "to": "censored", "start": 0, "stop": 5, "entry_age": ages}
    model = msm.Model(transitions={"alive -> dead": "entry_age / 500"})
    frame = msm.aalen_johansen(model, data).to_frame()
    assert frame.loc[5, "alive, model"] == approx(np.exp(-ages / 100).mean(), abs=1e-3)


@pytest.mark.parametrize("formula", ["0.005 if t < 2 else 0.01", "0.01 * (1 + (policy_year == 5))"])
def test_grouped_counts_need_a_time_if_any_policy_year_has_its_own_rate(formula):
    model = msm.Model(transitions={"alive -> dead": f"a * ({formula})"}, define={"a": 1}, fit=["a"])
    counts = {"age": [50], "exposure": 1000, "events": 10}
    for call in (msm.actual_to_expected, msm.fit):
        with pytest.raises(msm.ModelError, match="`t`, which the data do not give"):
            call(model, counts)
    assert msm.actual_to_expected(model, counts | {"t": 7.5})["expected"].item() == approx(10)


@pytest.mark.parametrize(
    ("changes", "reading", "message"),
    [
        ({"to": None}, {}, "'to' is blank in every row"),
        ({}, {"valuation_date": "2020-01-01"}, "not ended at the valuation date"),
    ],
)
def test_stays_that_likely_mean_something_else_get_a_warning(changes, reading, message):
    data = stays((1, "well", "sick", 0, 1), (2, "well", "", 0, 2)).assign(**changes)
    with pytest.warns(msm.MsmWarning, match=message):
        read_experience(SICKNESS, data, **reading)


def test_grouped_counts_are_not_read_before_issue():
    model = msm.Model(transitions={"alive -> dead": "policy_year * age / 1000"})
    counts = {"age": [50], "exposure": 1000, "events": 10}
    study = msm.actual_to_expected(model, counts | {"entry_age": 50.7})
    assert study["expected"].item() == approx(50.5)
    with pytest.raises(msm.ModelError, match="its age is below its entry age"):
        msm.actual_to_expected(model, counts | {"entry_age": 51})
