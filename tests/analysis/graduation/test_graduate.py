import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import msm

AGES = np.arange(50, 90)
TRUE = np.exp(-9 + 0.08 * AGES + 0.2 * np.sin(AGES / 6))


def experience(seed=0):
    events = np.random.default_rng(seed).poisson(5000 * TRUE)
    return pd.DataFrame({"age": AGES, "exposure": 5000.0, "events": events})


def test_the_penalised_score_is_zero():
    rates = msm.graduate(experience(), smoothing=300).to_frame()
    second = np.diff(np.eye(len(AGES)), 2, axis=0)
    penalty = 300 * second.T @ second @ np.log(rates["graduated"])
    assert (rates["events"] - rates["expected"]).to_numpy() == pytest.approx(penalty, abs=1e-7)


def test_smoothing_runs_from_the_crude_rates_to_gompertz():
    rough, straight = (msm.graduate(experience(), smoothing=x) for x in (1e-7, 1e18))
    assert rough.table(AGES + 0.5) == pytest.approx(experience()["events"].to_numpy() / 5000)
    assert np.diff(np.log(straight.table(AGES)), 2) == pytest.approx(0, abs=1e-9)
    assert [rough.effective_parameters, straight.effective_parameters] == pytest.approx([40, 2])


def test_the_margin_covers_the_true_rates_about_as_often_as_it_says():
    tables = [
        msm.graduate(experience(k), confidence="90%", direction="up").table for k in range(25)
    ]
    assert 0.85 < np.mean([table(AGES) > TRUE for table in tables]) < 0.97


def test_without_smoothing_the_margin_is_that_of_a_poisson_count():
    events = experience()["events"].to_numpy()
    table = msm.graduate(experience(), None, 1e-7, confidence=0.95, direction="down").table
    assert table(AGES) == pytest.approx(events / 5000 * np.exp(-norm.ppf(0.95) / np.sqrt(events)))


@pytest.mark.parametrize(
    "counts",
    [
        {"lives": [1000, 900, 720, 360]},
        {"lives": [100, 50, 10], "events": [10, 10, 5]},
        {
            "lives": [90, 60, 10],
            "events": [10, 10, 5],
            "entrants": [30, 0, 2],
            "withdrawals": [10, 20, 2],
        },
    ],
)
def test_counts_of_lives_give_their_crude_q(counts):
    data = pd.DataFrame(counts).assign(age=lambda frame: 60 + frame.index)
    assert msm.graduate(data, smoothing=1e-8).table.q([60, 61, 62]) == pytest.approx(
        [0.1, 0.2, 0.5]
    )


def test_an_unread_column_beside_lives_is_named():
    data = experience().rename(columns={"exposure": "lives"}).assign(lapses=100)
    with pytest.warns(msm.MsmWarning, match="'lapses' is not used"):
        msm.graduate(data)
    msm.graduate(data, {"withdrawals": "lapses"})


def test_rows_are_sorted_and_pooled_and_a_gap_is_filled():
    data = pd.DataFrame({"age": [64, 60, 61, 63, 63], "events": [16, 1, 2, 5, 3]})
    with pytest.warns(msm.MsmWarning, match="added up"):
        graduation = msm.graduate(data.assign(exposure=[100, 100, 100, 50, 50]))
    assert graduation.table(62) == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"age_width": 2}, {}, "overlap"),
        ({"age": AGES + 0.5}, {}, "whole"),
        ({"events": 0}, {}, "two ages"),
        ({"events": -1}, {}, "below zero"),
        ({"exposure": 0}, {}, "exposure"),
        ({}, {"smoothing": 0}, "above 0"),
        ({}, {"confidence": 0.9}, "direction"),
        ({}, {"confidence": 95, "direction": "up"}, "95%"),
    ],
)
def test_bad_input_is_refused(change, keys, message):
    with pytest.raises(msm.MsmError, match=message):
        msm.graduate(experience().assign(**change), **keys)


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_the_command_saves_a_table_that_reads_back(command, name):
    experience().to_csv("data.csv", sep=";", decimal=",", index=False)
    assert command("graduate", "data.csv", "--save", name)[0] == 0
    assert msm.read_table(name)(AGES) == pytest.approx(msm.graduate(experience()).table(AGES))
    with pytest.raises(msm.MsmError):
        msm.graduate("data.csv").save("data.csv")


def test_the_chart_has_the_crude_and_graduated_forces():
    ax = msm.graduate(experience()).plot(ax=Figure().gca())
    assert [line.get_label() for line in ax.lines] == ["crude", "graduated"]
    assert (ax.get_xlabel(), ax.get_yscale()) == ("age", "log")


@pytest.mark.parametrize(
    "ages",
    [
        {"age": [50, 55, 60, 65]},
        {"age": ["50-54", "55-59", "60-64", "65-69"]},
        {"age": [50, 55, 60, 65], "age_to": [54, 59, 64, 69]},
    ],
)
def test_bands_of_age_give_back_the_gompertz_law_of_each_year(ages, tmp_path):
    force = 1e-4 * 1.1 ** np.arange(50, 70)
    means = force.reshape(4, 5).mean(axis=1)
    graduation = msm.graduate(ages | {"exposure": 1e4, "deaths": 1e4 * means})
    assert graduation.to_frame()["graduated"].tolist() == pytest.approx(means)
    graduation.save(tmp_path / "rates.csv")
    saved = pd.read_csv(tmp_path / "rates.csv", index_col="age")["force"]
    assert saved.to_dict() == pytest.approx(dict(enumerate(force, 50)))


@pytest.mark.parametrize("seed", range(5))
def test_uneven_bands_with_a_gap_keep_the_total_and_with_little_smoothing_each_rate(seed):
    bands = ["20-39", "40-49", "50-54", "60", "61", "62-64", "65-79"]
    events = np.random.default_rng(seed).poisson([20, 40, 80, 100, 120, 150, 400])
    data = {"age": bands, "exposure": 1e4, "events": events}
    assert msm.graduate(data).to_frame()["expected"].sum() == pytest.approx(events.sum())
    rough = msm.graduate(data, smoothing=1e-2).to_frame().dropna(subset="crude")
    assert rough["graduated"].tolist() == pytest.approx(events / 1e4, rel=1e-3)
    assert rough["standard_error"].tolist() == pytest.approx(np.sqrt(events) / 1e4, rel=1e-2)


def test_lives_in_bands_are_refused():
    with pytest.raises(msm.ModelError, match="bands"):
        msm.graduate({"age": [50, 55, 60], "lives": 100, "events": 3})
