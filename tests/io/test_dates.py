import datetime

import numpy as np
import pytest

from msm.errors import ModelError
from msm.io.dates import as_date, dates_after, day_number, read_date, years_between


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
