"""Grouped counts in bands of age and of duration."""

import numpy as np
import pytest
from pytest import approx

import msm


def law(formula):
    return msm.Model(transitions={"a -> b": f"k * ({formula})"}, define={"k": 1}, fit=["k"])


def rates(formula, columns=None, **data):
    """The mean intensity in each row's band, by a study, with which a fit must agree."""
    size = max(np.size(x) for x in data.values())
    data = {"age": 50, "exposure": 1, "events": 1, "row": range(size)} | data
    expected = msm.actual_to_expected(law(formula), data, columns, "row")["expected"]
    assert msm.fit(law(formula), data, columns).estimates["k"] == approx(
        size / expected.sum(), 1e-5
    )
    return expected.tolist()


@pytest.mark.parametrize(
    "bands",
    [
        {"age": [50, 55, 60]},
        {"age": ["50-54", "55 – 59", "60 to 64"]},
        {"Age band": ["50-55", "55-60", "60-65"]},
        {"age": ["[50,55)", "[55,60)", "[60,65)"]},
        {"age": [50, 55, 60], "age_to": [54, 59, 64]},
        {"age": [50, 55, 60], "age_width": 5},
    ],
)
def test_exposure_is_spread_over_a_band_of_age(bands):
    columns = {"age": "Age band"} if "Age band" in bands else None
    means = [np.mean((np.arange(x, x + 5) + 0.5) ** 2) for x in (50, 55, 60)]
    assert rates("age ^ 2", columns, **bands) == approx(means)


@pytest.mark.parametrize(
    ("ages", "doubt", "middles"),
    [
        ([40, 50, 60], "first ages of bands", [45, 55, 65]),
        ([50, 55, 60, 61, 62, 63], "bands of 5", [52.5, 57.5, 60.5, 61.5, 62.5, 63.5]),
        ([52.5, 57.5, 62.5], "middles of bands of 5", [52.5, 57.5, 62.5]),
        ([52, 57, 62], "middles of bands of 5", [52.5, 57.5, 62.5]),
        (["<20", "20-29", "30+"], "no end, so its width is taken as 10", [10, 25, 35]),
    ],
)
def test_bands_that_are_guessed_are_named(ages, doubt, middles):
    with pytest.warns(msm.MsmWarning, match=doubt):
        assert rates("age", age=ages) == approx(middles)


def test_single_ages_may_be_far_apart():
    assert rates("age", age=[41, 47, 48, 63]) == approx([41.5, 47.5, 48.5, 63.5])
    assert rates("age", {"age_width": "1"}, age=[50, 55, 60]) == approx([50.5, 55.5, 60.5])


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ([0, 1, 2], [0, 1, 2, 3]),
        (["0-1", "1-2", "2-5"], [0, 1, 2, 5]),
        (["0-3 months", "3-6 months", "6 months - 2 years"], [0, 0.25, 0.5, 2]),
        (["0", "1", "2-4"], [0, 1, 2, 5]),
    ],
)
@pytest.mark.parametrize(
    ("formula", "integral"),
    [("exp(-duration)", lambda x: -np.exp(-x)), ("duration ^ -0.5", lambda x: 2 * np.sqrt(x))],
)
def test_exposure_is_spread_over_a_band_of_duration(labels, edges, formula, integral):
    means = np.diff(integral(np.array(edges, float))) / np.diff(edges)
    assert rates(formula, duration=labels) == approx(means, rel=1e-6)


def test_durations_that_do_not_start_at_0_are_exact():
    assert rates("duration", duration=[0.5, 1.5]) == approx([0.5, 1.5])
    with pytest.warns(msm.MsmWarning, match="exact times"):
        assert rates("duration", duration=[1, 2]) == approx([1, 2])


def test_a_duration_may_be_blank_where_it_is_not_read_and_a_year_may_be_a_group():
    model = msm.Model(transitions={"a -> b": 0.1, "b -> a": "duration"})
    data = {"from": ["a", "b"], "to": ["b", "a"], "duration": ["NA", "1-2"], "year": 2020}
    data |= {"age": 50, "exposure": 1, "events": 1}
    expected = msm.actual_to_expected(model, data, by="year")["expected"].to_dict()
    assert expected == approx({("a -> b", 2020): 0.1, ("b -> a", 2020): 1.5})


@pytest.mark.parametrize("ages", [["Age 50-54", "Age 55-59"], ["Y50-54", "Y55-59"]])
def test_a_band_may_have_a_prefix_and_events_may_be_deaths(ages):
    model = msm.Model(transitions={"alive -> dead": "age / 1000"}, policy={"entry_age": 40})
    table = msm.actual_to_expected(model, {"Age": ages, "Exposure": 100, "Deaths": 4})
    assert table[["actual", "expected"]].iloc[0].tolist() == approx([8, 5.25 + 5.75])


def test_counts_by_duration_need_no_age_unless_it_is_read():
    data = {"duration": [0, 1], "exposure": 10, "events": 3}
    model = msm.Model(transitions={"sick -> well": "duration"}, policy={"entry_age": 40})
    assert msm.actual_to_expected(model, data)["expected"].tolist() == approx([5 + 15])
    model.transitions["sick -> well"] = "duration / age"
    with pytest.raises(msm.ModelError, match="no column 'age'"):
        msm.actual_to_expected(model, data)


def test_ages_that_are_years_apart_at_uneven_steps_are_named():
    model = msm.Model(transitions={"alive -> dead": "age / 1000"}, policy={"entry_age": 0})
    with pytest.warns(msm.MsmWarning, match="each is read as one year"):
        msm.actual_to_expected(model, {"age": [18, 26, 36, 46], "exposure": 1, "events": 0})
