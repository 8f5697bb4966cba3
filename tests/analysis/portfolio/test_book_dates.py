import datetime

import numpy as np
import pandas as pd
import pytest

import msm
from msm.errors import MsmError, MsmWarning

DATE = "2025-12-31"
BOOK = pd.DataFrame(
    {
        "D.O.B.": pd.to_datetime(["1980-03-31", "1966-11-04"]),
        "Start date": pd.to_datetime(["2020-03-31", "2021-05-04"]),
        "S": [12500.5, 3000.25],
    }
)
AGES, TIMES = np.array([40, 54.5]), np.array([5.75, (55 + 27 / 31) / 12])
# With no interest, the value is S times the chance of death in the rest of the term.
VALUES = (BOOK.S * (1 - np.exp(-AGES / 1000 * (10 - TIMES)))).tolist()


@pytest.fixture
def model():
    model = msm.Model(term=10, interest=0, policy={"S": 1, "entry_age": 30})
    model.add_transition("alive", "dead", "entry_age / 1000")
    model.add_cashflow("death", transition="alive -> dead", amount="S")
    return model


def value(model, book, **options):
    return msm.value_portfolio(model, book, **{"valuation_date": DATE, **options})


@pytest.mark.parametrize("form", ["frame", "xlsx", "parquet", "%m/%d/%Y", "%d/%m/%Y", "%d %b %Y"])
def test_a_book_has_one_value_however_it_is_saved(model, form, tmp_path):
    path = tmp_path / f"book.{'csv' if '%' in form else form}"
    if "%" in form:
        euros = BOOK.assign(S=["12.500,50 €", "3.000,25 €"])
        euros.to_csv(path, sep=";", date_format=form, index=False, encoding="cp1252")
    elif form != "frame":
        (BOOK.to_excel if form == "xlsx" else BOOK.to_parquet)(path, index=False)
    values = value(model, BOOK if form == "frame" else path).policy_value
    assert values.tolist() == pytest.approx(VALUES)


def test_a_later_block_settles_the_order(model, monkeypatch):
    monkeypatch.setattr("msm.analysis.portfolio.run._BLOCK", 1)
    book = {"issue_date": ["05/04/2021", "03/31/2020"], "entry_age": AGES[::-1], "S": BOOK.S[::-1]}
    assert value(model, book).policy_value.tolist() == pytest.approx(VALUES[::-1])


def test_an_order_in_doubt_is_asked_for(model):
    book = {"issue_date": ["04/05/2021"], "entry_age": [54.5], "S": [3000.25]}
    with pytest.raises(MsmError, match=r"'04/05/2021'(?s:.*)--date-order"):
        value(model, book)
    assert value(model, book, date_order="dmy").policy_value[0] == pytest.approx(VALUES[1])
    with pytest.raises(MsmError, match=r"has the day first, but '01/13/2020' \(row 1\)"):
        value(model, {"issue_date": ["13/01/2020", "01/13/2020"]})


def test_dates_out_of_order_or_unreadable_are_bad_rows(model):
    book = {
        "Born": ["2021-01-01", "1980-01-01", "", "1980-02-30"],
        "Issued": ["2020-01-01", "2026-01-01", "2020-01-01", "2020-01-01"],
    }
    assert value(model, book, bad_rows="mark").error.tolist() == [
        "Born, Issued: the date of birth 2021-01-01 is after the issue date 2020-01-01",
        "Issued: the issue date 2026-01-01 is after the valuation date 2025-12-31",
        "Born: the cell is blank",
        "Born: '1980-02-30' is not a date",
    ]


def test_a_column_that_a_spreadsheet_half_converted_gets_a_warning(model):
    with pytest.warns(MsmWarning, match="swapped"):
        value(model, {"issue_date": [datetime.datetime(2021, 4, 5), "31/03/2020"]})


def test_years_of_two_digits_are_read_with_a_warning(model):
    book = BOOK.assign(**{"D.O.B.": ["31-Mar-80", "04-Nov-66"]})
    with pytest.warns(MsmWarning, match="two digits"):
        assert value(model, book).policy_value.tolist() == pytest.approx(VALUES)


@pytest.mark.parametrize("end", ["valuation_date", "extracted", '"2025-12-31"'])
def test_years_between_works_in_a_column_map(model, end):
    book = BOOK.assign(Extracted="31.12.2025") if end == "extracted" else BOOK
    columns = {"t": f"years_between(start_date, {end})"}
    assert value(model, book, columns=columns).policy_value.tolist() == pytest.approx(VALUES)


def test_the_state_date_gives_the_duration():
    model = msm.Model(term=10, interest=0, transitions={"sick -> dead": 0})
    model.add_cashflow("income", state="sick", per_year=1, waiting=2)
    book = {"Issue date": ["2020-12-31"], "Status date": ["2025-03-31"]}
    assert value(model, book).policy_value[0] == pytest.approx(5 - (2 - 0.75))


def test_dates_are_not_ignored_in_silence(model):
    with pytest.warns(MsmWarning, match="--valuation-date"):
        msm.value_portfolio(model, BOOK)
    with pytest.raises(MsmError, match="both 't' and 'Start date' give 't'"):
        value(model, BOOK.assign(t=1))
    with pytest.raises(MsmError, match="no column 'issue_date'"):
        value(model, BOOK.drop(columns="Start date"))


def test_projected_periods_carry_dates(model):
    flows = msm.portfolio_cashflows(model, BOOK, every="month", valuation_date=DATE)
    assert flows.period_end[:2].tolist() == [datetime.date(2026, 1, 31), datetime.date(2026, 2, 28)]


def test_strain_and_simulation_read_dates(model):
    years = pd.DataFrame({"entry_age": AGES, "t": TIMES, "S": BOOK.S})
    dated, plain = (
        msm.strain(model, policies=book.assign(closing_state="dead"), **options).to_frame()
        for book, options in ((BOOK, {"valuation_date": DATE}), (years, {}))
    )
    pd.testing.assert_frame_equal(dated, plain)
    simulated = msm.simulate(model, portfolio=BOOK, valuation_date=DATE, trials=3000, seed=1)
    assert simulated.to_frame().equals(
        msm.simulate(model, portfolio=years, trials=3000, seed=1).to_frame()
    )
