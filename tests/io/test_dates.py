import datetime

import numpy as np
import pytest

from msm.errors import ModelError
from msm.io.dates import (
    as_date,
    calendar_year,
    dates_after,
    day_number,
    entry_age,
    entry_year,
    read_date,
    years_between,
)


@pytest.mark.parametrize(
    "text",
    [
        *("2019-03-15", "2019/3/15", "20190315", "2019-03-15T23:30:00Z", "2019年3月15日"),
        *("15/03/2019", "15.3.2019", "15-03-2019 12:00 AM", "15/03/19", "43539", "43539,5"),
        *("15-Mar-19", "15MAR2019", "March 15th, 2019", "15. März 2019", "15 de marzo de 2019"),
    ],
)
def test_a_date_is_read_however_it_is_written(text):
    assert read_date(text, "dmy", 2025) == day_number(datetime.date(2019, 3, 15))


@pytest.mark.parametrize(
    "text", ["", "1966", "45", "201903", "30/02/2019", "Mar 2019", "1 jui 2019", "9999-12-31"]
)
def test_what_is_no_certain_date_is_not_read(text):
    assert np.isnan(read_date(text, "dmy", 2025))


@pytest.mark.parametrize(
    ("start", "end", "months"),
    [
        ("2019-01-31", "2019-03-15", 1 + 15 / 31),
        ("2019-01-31", "2019-02-28", 1),
        ("2020-02-29", "2021-02-28", 12),
        ("1960-05-17", "2025-05-17", 65 * 12),
        ("2019-03-15", "2019-01-31", -1 - 15 / 31),
    ],
)
def test_years_are_whole_months_and_a_share_of_the_next(start, end, months):
    assert years_between(read_date(start, ""), read_date(end, "")) == pytest.approx(months / 12)


def test_dates_after_inverts_years_between():
    generator = np.random.default_rng(0)
    for start in generator.integers(-9000, 20000, 30):
        ends = start + generator.integers(0, 30000, 50)
        first = datetime.date(1970, 1, 1) + datetime.timedelta(int(start))
        assert [*map(day_number, dates_after(first, years_between(start, ends)))] == ends.tolist()


def test_one_date_must_be_certain():
    assert as_date("31/12/2025", "it") == datetime.date(2025, 12, 31)
    assert as_date("01/04/2025", "it", "mdy") == datetime.date(2025, 1, 4)
    with pytest.raises(ModelError, match="the day or the month first"):
        as_date("01/04/2025", "it")


def day(text):
    return day_number(datetime.date.fromisoformat(text))


ISSUES = np.arange(day("1995-01-01"), day("1999-01-01"))


@pytest.mark.parametrize("birthday", ["06-15", "01-31", "03-01", "02-28", "04-30", "12-31"])
def test_a_birthday_is_a_whole_age_whatever_the_date_of_issue(birthday):
    birth, on = day(f"1960-{birthday}"), day(f"2025-{birthday}")
    eve, age = (entry_age(birth, ISSUES, x) + years_between(ISSUES, x) for x in (on - 1, on))
    assert age == pytest.approx(65, abs=1e-12)
    assert ((eve > 64.99) & (eve < 64.999)).all()


def test_29_february_is_a_whole_age_whatever_the_date_of_issue():
    birth, on = day("1960-02-29"), day("2024-02-29")
    assert entry_age(birth, ISSUES, on) + years_between(ISSUES, on) == pytest.approx(64, abs=1e-12)


def test_the_31st_of_december_is_in_its_own_year_whatever_the_date_of_issue():
    on = day("2019-01-01")
    eve, year = (entry_year(ISSUES, x) + years_between(ISSUES, x) for x in (on - 1, on))
    assert year == pytest.approx(2019, abs=1e-12)
    assert eve == pytest.approx(2019 - 1 / 372, abs=1e-12)
    assert calendar_year(day("2020-07-01")) == 2020.5


def test_the_clocks_at_issue_keep_their_whole_years_whatever_the_later_day():
    generator = np.random.default_rng(1)
    birth = generator.integers(day("1960-01-01"), day("1964-01-01"), 50_000)
    issue = birth + 10_957 + generator.integers(-3, 4, len(birth))  # near the 30th birthday
    on = issue + generator.integers(0, 4000, len(birth))
    born, issued = (x.astype("datetime64[D]").tolist() for x in (birth, issue))
    ages = [
        b.year - a.year - ((b.month, b.day) < (a.month, a.day - (f"{a:%m%d}" == "0229")))
        for a, b in zip(born, issued, strict=True)
    ]
    assert np.floor(entry_age(birth, issue, on)).tolist() == ages
    assert np.floor(entry_year(issue, on)).tolist() == [each.year for each in issued]
