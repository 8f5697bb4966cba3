"""The ends of stays, the window of a study, and ages and years from dates or as the time scale."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm

DEATH = msm.Model(transitions={"alive -> dead": 0.1})
BY_AGE = msm.Model(transitions={"alive -> dead": "age / 1000"}, policy={"entry_age": 40})


def study(model, columns=None, by=(), keys=None, **data):
    data = {"from": "alive", "to": "censored"} | data
    data = pd.DataFrame(data, index=None if any(map(np.ndim, data.values())) else [0])
    return msm.actual_to_expected(model, data, columns, by, **keys or {}).loc["alive -> dead"]


@pytest.mark.parametrize(
    "end",
    [
        *("", "NA", "NULL", "#N/A", ".", "9999-12-31", "31/12/9999", "99991231", "31DEC9999"),
        *("2999-12-31", "4712-12-31", "2958465", "9999-12-31 23:59:59", "0000-00-00", "1900-01-01"),
    ],
)
def test_an_open_stay_ends_with_the_study(tmp_path, end):
    rows = [f"alive,NA,2020-01-01,{end}\n"] * 2100 + ["alive,dead,2020-01-01,2021-01-01\n"]
    (path := tmp_path / "stays.csv").write_text("from,to,start,stop\n" + "".join(rows))
    found = msm.actual_to_expected(DEATH, path, valuation_date="2023-01-01")
    assert found[["exposure", "actual"]].iloc[0].tolist() == approx([6301, 1])
    with pytest.raises(msm.ModelError, match=r"line 2: the stay has no end.*valuation_date"):
        msm.actual_to_expected(DEATH, path)


def test_counts_of_days_are_dates_if_their_header_or_their_first_year_says_so():
    keys = {"date_order": 1900, "study_end": "2023-01-01"}
    found = study(DEATH, keys=keys, start=43831, stop=[44197, 2958465])  # from 1 January 2020
    assert found["exposure"] == approx(1 + 3)
    with pytest.warns(msm.MsmWarning, match="count of days"):
        assert study(DEATH, start_date=30317, end_date=30682)["exposure"] == approx(1)


def test_every_stay_may_be_open():
    found = study(DEATH, keys={"study_end": "2022-01-01"}, start="2020-01-01", stop=None)
    assert found["exposure"] == approx(2)


MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")


@pytest.mark.parametrize("lives", [{"id": 1}, {}])
def test_rows_that_end_on_their_last_day_cover_it(lives):
    ends = MONTHS + pd.offsets.MonthEnd()
    found = study(DEATH, by="year", start=MONTHS, stop=ends, **lives)
    assert found["exposure"].to_dict() == approx({2020: 1, 2021: 1})
    window = {"study_start": "2020-07-01", "study_end": "2020-12-31"}
    assert study(DEATH, keys=window, start=MONTHS, stop=ends, **lives)["exposure"] == approx(0.5)


def test_rows_in_years_that_run_on_the_next_day_lose_no_day():
    in_years = {"start": "a / 365", "stop": "b / 365"}
    assert study(DEATH, in_years, id=1, a=[0, 365], b=[364, 730])["exposure"] == approx(2)


def test_dates_give_the_calendar_year_to_a_model_with_no_default():
    model = msm.Model(transitions={"alive -> dead": "year - 2000"})
    assert study(model, start="2020-01-01", stop="2021-01-01")["expected"] == approx(20.5)


def test_the_user_may_say_whether_ends_are_inclusive():
    row = {"to": "dead", "start": "2020-01-01", "stop": "2020-12-31"}
    assert study(DEATH, **row)["exposure"] == approx(1 - 1 / 372)
    assert study(DEATH, keys={"inclusive_ends": True}, **row)["exposure"] == approx(1)


def test_windows_that_meet_add_up_to_the_whole_and_durations_run_through_them():
    rng, model = np.random.default_rng(1), msm.Model(transitions={"alive -> dead": "duration"})
    start = np.datetime64("2016-01-01") + rng.integers(2000, size=60)
    data = {"start": start, "stop": start + rng.integers(900, size=60), "to": ["dead", ""] * 30}

    edges = [None, "2018-01-01", "2020-06-15", None]
    windows = [{"study_start": a, "study_end": b} for a, b in pairwise(edges)]
    parts = sum(study(model, keys=window, **data).iloc[:3] for window in windows)
    assert parts.tolist() == approx(study(model, **data).iloc[:3].tolist())


def test_times_in_years_have_a_window_in_years_or_by_their_issue_dates():
    row = {"to": "dead", "start": 0, "stop": 9}
    assert study(DEATH, keys={"study_start": 2, "study_end": "5"}, **row)["exposure"] == 3
    dated = study(DEATH, keys={"study_start": "2017-01-01"}, issue_date="2010-01-01", **row)
    assert dated["exposure"] == approx(2)
    with pytest.raises(msm.ModelError, match="is a date, but the times are numbers"):
        study(DEATH, keys={"study_start": "2017-01-01"}, **row)
    with pytest.raises(msm.ModelError, match="no stay lies within the study"):
        study(DEATH, keys={"study_start": 10}, **row)


ISSUES = pd.date_range("2016-01-01", "2016-12-31")


@pytest.mark.parametrize(
    ("by", "last_day", "band"), [("year", "12-31", 2018), ("age", "06-14", 57)]
)
def test_the_last_day_of_a_year_is_in_that_year_whatever_the_issue_date(by, last_day, band):
    found = study(BY_AGE, by=by, to="dead", start=ISSUES, stop=f"2018-{last_day}", dob="1960-06-15")
    assert found["actual"].loc[band:].tolist() == [366]


def test_a_window_of_whole_years_has_no_exposure_outside_them():
    window = {"study_start": "2018-01-01", "study_end": "2020-01-01"}
    found = study(DEATH, by="year", keys=window, start=ISSUES, stop="2021-03-10")
    assert found["exposure"].to_dict() == approx({2018: 366, 2019: 366})


def test_a_date_of_birth_wins_over_a_column_of_ages_unless_that_is_mapped():
    row = {"start": "2020-01-01", "stop": "2021-01-01", "dob": "1949-07-01"}
    assert study(BY_AGE, entry_age=70, **row)["expected"] == approx(0.071)
    with pytest.warns(msm.MsmWarning, match="'entry_age' disagrees with 'dob'"):
        assert study(BY_AGE, entry_age=50, **row)["expected"] == approx(0.071)
    mapped = study(BY_AGE, {"entry_age": "rated"}, rated=75, **row)
    assert mapped["expected"] == approx(0.0755)


def test_dates_of_birth_and_issue_give_the_age_beside_times_in_years():
    found = study(BY_AGE, start=0, stop=1, dob="1950-01-01", issue_date="2020-01-01")
    assert found["expected"] == approx(0.0705)


def test_entry_ages_from_dates_are_grouped_by_age_last_birthday():
    found = study(BY_AGE, by="entry_age", start=ISSUES, stop="2018-01-01", dob="1960-07-01")
    assert found.index.tolist() == [55, 56]


def test_a_year_of_entry_that_picks_a_table_is_whole():
    choose = {
        year: {"rows": {0: x, 200: x}, "holds": "plain"} for year, x in [(2019, 1), (2020, 2)]
    }
    model = msm.Model(
        transitions={"alive -> dead": "base(0)"},
        tables={"base": {"match": ["entry_year"], "choose": choose}},
    )
    assert study(model, start="2020-07-01", stop="2021-07-01")["expected"] == approx(2)


def test_with_no_issue_date_an_entry_age_may_be_that_of_each_row():
    rows = {"start": ["2010-01-01", "2015-01-01"], "stop": ["2011-01-01", "2016-01-01"]}
    found = study(BY_AGE, policy_no=1, entry_age=[50, 55], **rows)
    assert found["expected"] == approx(0.0505 + 0.0555)


def test_an_entry_age_that_grows_with_the_rows_is_named():
    with pytest.warns(msm.MsmWarning, match="changes from row to row"):
        study(BY_AGE, id=1, start=[0, 5], stop=[5, 9], entry_age=[50, 55])


@pytest.mark.parametrize(
    ("first", "last", "columns"),
    [
        ("entry_age", "exit_age", None),
        ("entry_age", "exit_age", {"start": "entry_age", "stop": "exit_age"}),
        ("Age in", "Age out", None),
        ("start", "stop", {"entry_age": "start"}),
        ("start", "stop", {"entry_age": "0"}),
        ("a", "b", {"start": "a", "stop": "b", "entry_age": "a"}),
    ],
)
def test_age_may_be_the_time_scale(first, last, columns):
    data = {"id": [1, 1, 2], "to": ["", "dead", ""], first: [60, 64, 65], last: [64, 70, 72]}
    found = study(BY_AGE, columns, "age", {"bands": {"age": 10}}, **data)
    assert found["exposure"].to_dict() == {60: 15, 70: 2}
    assert found["expected"].sum() == approx((70**2 - 60**2 + 72**2 - 65**2) / 2000)
    estimates = msm.aalen_johansen(BY_AGE, {"from": "alive"} | data, columns, start_time=66)
    alive, model = estimates.to_frame().loc[70, ["alive", "alive, model"]]
    assert (alive, model) == approx((0.5, np.exp(-(70**2 - 66**2) / 2000)), abs=1e-3)


def test_ages_beside_an_age_at_issue_give_the_time_since_issue():
    found = study(BY_AGE, by="policy_year", entry_age=50, age_in=60, age_out=61)
    assert found["expected"].to_dict() == approx({11: 0.0605})


@pytest.mark.parametrize(("by", "day", "band"), [("year", "01-01", 2019), ("age", "06-15", 59)])
def test_a_death_on_the_first_day_of_a_year_is_in_that_year(by, day, band):
    data = {"to": "dead", "start": ISSUES, "stop": f"2019-{day}", "dob": "1960-06-15"}
    table = study(BY_AGE, by=by, **data)
    assert table["actual"][band] == table["actual"].sum() == 366
    assert table["exposure"][band] == 0


@pytest.mark.parametrize("inclusive", [False, True])
def test_each_death_is_in_the_study_of_its_calendar_year(inclusive):
    days = ["2018-12-31", "2019-01-01", "2019-12-31", "2020-01-01"]
    keys = {"study_start": "2019-01-01", "study_end": "2019-12-31", "inclusive_ends": inclusive}
    table = study(DEATH, by="year", keys=keys, to="dead", start="2015-03-07", stop=days)
    assert table["actual"].to_dict() == {2019: 2}


@pytest.mark.parametrize("times", [("2020-01-01", "2021-01-01"), (0, 1)])
def test_each_life_of_a_couple_has_its_own_date_of_birth(times):
    couple = msm.compose({"x": BY_AGE, "y": BY_AGE})
    data = {"from": "alive/alive", "to": "censored", "start": times[0], "stop": [times[1]]}
    data |= {"issue_date": "2020-01-01", "DOB (x)": "1950-01-01", "spouse": "1960-01-01"}
    table = msm.actual_to_expected(couple, data, {"y_date_of_birth": "spouse"})
    assert table["expected"].tolist() == approx([0.0705, 0.0605])


@pytest.mark.parametrize("source", [{"entry_age": 50}, {"dob": "1970-01-01"}])
@pytest.mark.parametrize("header", ["age", "Issue age", "attained_age"])
def test_a_column_of_ages_that_the_life_never_has_is_named(source, header):
    row = {"start": "2020-01-01", "stop": "2024-01-01", **source}
    for age in (49.5, 50, 54, None):
        assert study(BY_AGE, **row, **{header: age})["expected"] == approx(0.208)
    with pytest.warns(msm.MsmWarning, match=f"'{header}' disagrees with '{min(source)}'"):
        study(BY_AGE, **row, **{header: 70})


@pytest.mark.parametrize(
    ("start", "stop", "end"), [(0, "Inf", 5), ("2015-01-01", "infinity", "2020-01-01")]
)
def test_an_infinite_end_is_open(start, stop, end):
    assert study(DEATH, keys={"study_end": end}, start=start, stop=stop)["exposure"] == 5


@pytest.mark.parametrize("inclusive", [False, True])
@pytest.mark.parametrize(
    ("end", "start"),
    [
        *((day, day) for day in ("2018-12-31", "2019-01-01", "2019-01-15", "2019-02-28")),
        ("2018-12-31", "2019-01-01"),
    ],
)
def test_windows_that_meet_count_each_move_once(end, start, inclusive):
    data = {"to": "dead", "start": "2018-03-07", "stop": pd.date_range("2018-12-20", "2019-03-10")}
    before, after, whole = (
        study(DEATH, keys={"inclusive_ends": inclusive, **window}, **data).iloc[:3]
        for window in ({"study_end": end}, {"study_start": start}, {})
    )
    assert (before + after).tolist() == approx(whole.tolist())
    assert whole["actual"] == 81


@pytest.mark.parametrize("extract", [None, "2019-12-31"])
@pytest.mark.parametrize("end", ["2019-12-31", "2020-01-01"])
def test_a_study_to_the_end_of_a_year_has_all_its_exposure_and_its_deaths(end, extract):
    keys = {"study_start": "2019-01-01", "study_end": end}
    keys |= {"valuation_date": extract and end}
    data = {"to": ["dead", "dead", ""], "stop": ["2019-12-31", "2020-01-01", ""]}
    found = study(DEATH, keys=keys, start="2018-01-01", **data)
    assert found.iloc[:2].tolist() == approx([3 - 1 / 372, 1])


def test_a_move_on_the_valuation_date_is_in_the_data():
    row = {"to": "dead", "start": "2019-01-01", "stop": "2020-01-01"}
    assert study(DEATH, keys={"valuation_date": "2020-01-01"}, **row).iloc[:2].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("to", "death"),
    [("", "2020-06-01"), ("", "2021-01-01"), ("", "2019-06-01"), ("dead", "2021-06-01")],
)
def test_a_date_of_death_that_contradicts_the_stay_is_named(to, death):
    row = {"to": [to, "dead"], "start": "2020-01-01", "stop": "2021-01-01"}
    with pytest.warns(msm.MsmWarning, match=r"'Date of death' disagrees.*\(row 0\)"):
        study(DEATH, **row, **{"Date of death": [death, "2021-01-01"]})


@pytest.mark.parametrize("later", ["2023-05-01", "", "9999-12-31", "unknown"])
def test_a_date_of_death_that_the_stays_bear_out_is_not_named(later):
    data = {"id": [1, 1, 2], "to": ["", "dead", ""], "dod": ["2022-01-01", "2022-01-01", later]}
    data |= {"start": ["2020-01-01", "2021-01-01", "2020-01-01"]}
    assert study(DEATH, **data, stop=["2021-01-01", "2022-01-01", "2021-01-01"])["exposure"] == 3
