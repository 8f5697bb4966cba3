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


def test_a_graduation_names_bands_however_they_are_written():
    data = {"age": ["50-54", "55-59", "60-64"], "exposure": 100, "events": 3}
    with pytest.raises(msm.ModelError, match="bands"):
        msm.graduate(data)
    with pytest.warns(msm.MsmWarning, match="may be bands"):
        msm.graduate(data | {"age": [50, 55, 60, 61, 62, 63]})
