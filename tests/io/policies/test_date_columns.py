"""A column of dates is read as it was meant, or its doubt is named."""

import datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

import msm
from msm.errors import MsmError, MsmWarning

MODEL = msm.Model(
    transitions={"alive -> dead": 0},
    policy={"entry_age": 40},
    term="120 - entry_age",
    interest=0,
    cashflows={"pay": {"state": "alive", "per_year": 1}},
)
ZEROS = {1900: "1899-12-30", 1904: "1904-01-01", 1960: "1960-01-01", 1970: "1970-01-01"}


def ages(book, **options):
    options = {"valuation_date": "2025-01-01", **options}
    return (120 - msm.value_portfolio(MODEL, book, **options).policy_value).tolist()


def counts(epoch, born="1980-01-01", issued="2020-01-01"):
    days = [(pd.Timestamp(day) - pd.Timestamp(ZEROS[epoch])).days for day in (born, issued)]
    return {"dob": days[:1], "issue_date": days[1:]}


def workbook(path, book, epoch):
    saved = openpyxl.Workbook()
    if epoch == 1904:
        saved.epoch = CALENDAR_MAC_1904
    for row in [list(book), *zip(*book.values(), strict=True)]:
        saved.active.append(row)
    saved.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize("epoch", [1900, 1904])
def test_a_workbook_counts_days_in_its_own_system(epoch, tmp_path):
    assert ages(workbook(tmp_path, counts(epoch), epoch)) == approx([45])
    formatted = counts(epoch) | {"issue_date": [datetime.date(2020, 1, 1)]}
    assert ages(workbook(tmp_path, formatted, epoch)) == approx([45])


@pytest.mark.parametrize("epoch", [1904, 1960, 1970])
def test_a_count_of_days_that_may_have_another_start_is_named(epoch, tmp_path):
    pd.DataFrame(counts(epoch)).to_csv(tmp_path / "book.csv", index=False)
    with pytest.warns(MsmWarning, match=rf"count of days.*-01-01 in [\w ]+\({epoch}\)"):
        ages(tmp_path / "book.csv")
    assert ages(tmp_path / "book.csv", date_order=epoch) == approx([45])


def test_counts_from_1960_are_named_in_a_workbook_too(tmp_path):
    with pytest.warns(MsmWarning, match="SAS"):
        ages(workbook(tmp_path, counts(1960), 1900))


def test_counts_that_only_a_spreadsheet_can_have_written_get_no_warning():
    assert ages(counts(1900, issued="2024-01-01")) == approx([45])


def test_a_birth_before_the_count_starts_needs_the_epoch():
    book = counts(1960, born="1955-01-01")
    with pytest.warns(MsmWarning, match="SAS"), pytest.raises(MsmError, match="count of days"):
        ages(book)
    assert ages(book, date_order="dmy,1960") == approx([70])


@pytest.mark.parametrize(
    ("order", "born"),
    [("dmy", [101080, 11080]), ("mdy", [101080, 100180]), ("ymd", [801010, 801001])],
)
def test_six_digits_are_read_only_in_a_stated_order(order, born):
    book = {"dob": born, "issue_date": "2020-01-01"}
    marked = msm.value_portfolio(MODEL, book, valuation_date="2025-01-01", bad_rows="mark")
    assert marked.error.str.contains("six digits").all()
    with pytest.warns(MsmWarning, match="two digits"):
        assert ages(book, date_order=order) == approx([44 + (2 + 22 / 31) / 12, 44.25])


def test_eight_digits_may_end_with_the_year():
    assert ages({"dob": [1071980, 31121979], "issue_date": 20200101}) == approx(
        [44.5, 45 + 1 / 372]
    )


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "America/New_York"])
def test_local_midnight_is_its_date_and_is_named_if_utc_moves_it(zone, form, tmp_path):
    def saved(born):
        book = pd.DataFrame({"dob": [born], "issue_date": "2020-01-01"})
        if form != "frame":
            getattr(book, f"to_{form}")(tmp_path / f"book.{form}", index=False)
        return book if form == "frame" else tmp_path / f"book.{form}"

    midnight = pd.Timestamp("1980-01-01", tz=zone)
    assert ages(saved(midnight)) == approx([45])
    if zone.startswith("America"):
        assert ages(saved(midnight.tz_convert("UTC"))) == approx([45])
        moved = pd.Timestamp("1980-01-01", tz="UTC").tz_convert(zone)
    else:
        moved = midnight.tz_convert("UTC")
    with pytest.warns(MsmWarning, match="time zone"):
        ages(saved(moved))


def test_a_count_of_days_may_have_a_time_too():
    with pytest.warns(MsmWarning, match="time zone"):
        ages({"dob": [29220.958333], "issue_date": [43831.5]}, date_order=1900)


def test_a_valuation_date_in_utc_is_named():
    book = {"dob": ["1980-01-01 14:30"], "issue_date": ["2020-01-01 23:59:59"]}
    assert ages(book) == approx([45])
    with pytest.warns(MsmWarning, match="the valuation date .* time zone"):
        ages(book, valuation_date="2024-12-31T23:00:00Z")
