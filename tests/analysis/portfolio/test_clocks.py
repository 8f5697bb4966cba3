"""Dates give every clock of a book, by one rule."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import msm
from msm.errors import MsmError, MsmWarning

ISSUES = pd.date_range("1995-01-01", "1996-12-31")
IMPROVING = "0.00005 * 1.09 ^ age * 0.98 ^ (year - 2025)"
PENSIONER = {"dob": ["1950-01-01"], "issue_date": ["2010-01-01"]}


def certain(policy, term=50, **flow):
    return msm.Model(
        transitions={"alive -> dead": 0},
        policy=policy,
        term=term,
        interest=0,
        cashflows={"pay": {"state": "alive", **flow}},
    )


def values(model, book, date, **options):
    return msm.value_portfolio(model, book, valuation_date=date, **options).policy_value.to_numpy()


def pension(**policy):
    return msm.Model(
        transitions={"alive -> dead": IMPROVING},
        policy={"entry_age": 60, **policy},
        term="100 - entry_age",
        interest="3%",
        cashflows={"pension": {"state": "alive", "per_year": 1000}},
    )


def pension_at_76(year):
    growth, now = math.log(1.09 * 0.98), 0.00005 * 1.09**76 * 0.98 ** (year - 2025)
    paid = quad(lambda s: 1.03**-s * math.exp(-now * math.expm1(growth * s) / growth), 0, 24)
    return 1000 * paid[0]


@pytest.mark.parametrize("columns", [{}, {"entry_age": "years_between(dob, issue_date)"}])
@pytest.mark.parametrize(("date", "left"), [("2025-06-14", 1 / 372), ("2025-06-15", 0)])
def test_cover_to_65_ends_on_that_birthday(date, left, columns):
    model = certain({"entry_age": 40}, "65 - entry_age", per_year=1)
    book = {"dob": "1960-06-15", "issue_date": ISSUES}
    assert values(model, book, date, columns=columns) == approx(left, abs=1e-10)


@pytest.mark.parametrize(("date", "payments"), [("2025-03-15", 60), ("2025-03-16", 59)])
def test_a_pension_from_65_is_due_on_the_day_of_the_birthday(date, payments):
    flow = {"amount": 1, "every": "month", "start": "65 - entry_age"}
    model = certain({"entry_age": 40}, "70 - entry_age", **flow)
    assert values(model, {"dob": "1960-03-15", "issue_date": ISSUES}, date) == approx(payments)


@pytest.mark.parametrize(("date", "left"), [("2025-12-31", 1 / 372), ("2026-01-01", 0)])
def test_a_calendar_year_ends_on_31_december(date, left):
    model = certain({"entry_year": 2025}, per_year="year < 2026")
    assert values(model, {"issue_date": ISSUES}, date, tolerance=1e-6) == approx(left, abs=1e-9)


@pytest.mark.parametrize("date", ["2025-02-28", "2025-03-01", "2025-06-30", "2025-12-31"])
@pytest.mark.parametrize("born", ["1960-01-01", "1960-12-31"])
def test_the_year_of_birth_follows_from_the_clocks(born, date):
    policy = {"entry_age": 40, "entry_year": 2025}
    model = certain(policy, amount="floor(entry_year - entry_age)", at="term")
    assert values(model, {"dob": born, "issue_date": ISSUES}, date) == approx(1960)


@pytest.mark.parametrize("date", ["2025-03-10", "2025-12-31"])
def test_a_claim_that_began_on_a_birthday_is_select_at_that_age(date):
    model = certain({"entry_age": 40}, amount="floor(age - duration + 1e-9)", at="term")
    book = {"dob": "1960-06-15", "issue_date": ISSUES[::9], "state_date": "2020-06-15"}
    assert values(model, book, date) == approx(60)


@pytest.mark.parametrize("book", [PENSIONER, {"dob": ["1950-01-01"], "t": [16]}])
@pytest.mark.parametrize("default", [{"entry_year": 2025}, {}])
def test_the_dates_give_the_calendar_year(book, default):
    assert values(pension(**default), book, "2026-01-01") == approx(pension_at_76(2026))


def test_cash_flows_strain_and_simulation_read_the_calendar_year():
    model = certain({"entry_year": 2025}, 20, amount="floor(year)", every="year")
    model.add_transition("alive", "lapsed", 0)
    book, options = {"issue_date": ["2010-07-01"]}, {"valuation_date": "2027-07-01"}
    assert msm.portfolio_cashflows(model, book, **options).pay.tolist()[:3] == approx(
        [2027, 2028, 2029]
    )
    assert msm.simulate(model, portfolio=book, trials=10, seed=1, **options).mean.value == approx(
        6084
    )
    dated, plain = (
        msm.strain(model, policies={**each, "closing_state": "lapsed"}, **keys).to_frame()
        for each, keys in ((book, options), ({"t": [17], "entry_year": [2010.5]}, {}))
    )
    pd.testing.assert_frame_equal(dated, plain)


def test_a_year_that_is_given_is_kept():
    model, date = pension(entry_year=2025), "2026-01-01"
    assert values(model, PENSIONER | {"entry_year": [2010]}, date) == approx(pension_at_76(2026))
    fixed = values(model, PENSIONER, date, policy={"entry_year": 2000})
    assert fixed == approx(pension_at_76(2016))
    book = PENSIONER | {"entry_year": [2000]}
    with pytest.warns(MsmWarning, match=r"entry_year=calendar_year\(issue_date\)"):
        assert values(model, book, date) == approx(pension_at_76(2016))
    with pytest.warns(MsmWarning, match="does not use the column 'entry_year'"):
        dated = values(model, book, date, columns={"entry_year": "calendar_year(issue_date)"})
    assert dated == approx(pension_at_76(2026))


def test_the_map_of_the_time_shows_the_year_of_issue():
    model = certain({"entry_year": 2025}, amount="entry_year", at="term")
    columns = {"t": 'years_between(begin, "2025-01-01")'}
    assert values(model, {"Begin": ["2010-07-01"]}, None, columns=columns) == approx(2010.5)


def test_a_year_under_another_name_is_not_left_at_its_default_in_silence():
    model = certain({"issue_year": 2025}, amount="issue_year", at="term")
    book, formula = {"issue_date": ["2010-07-01"]}, "floor(calendar_year(issue_date))"
    with pytest.warns(MsmWarning, match="'issue_year' keeps its default") as caught:
        values(model, book, "2025-01-01")
    assert formula in str(caught[0].message)
    assert values(model, book, "2025-01-01", columns={"issue_year": formula}) == approx(2010)


def test_a_table_by_calendar_year_is_read_in_the_year_of_the_valuation(tmp_path):
    rates = "".join(f"{age},0.1,0.2,0.3\n" for age in range(60, 70))
    (tmp_path / "q.csv").write_text("age,2024,2025,2026\n" + rates)
    model = msm.Model(
        tables={"q": {"file": str(tmp_path / "q.csv")}},
        transitions={"alive -> dead": "q(age, year)"},
        policy={"entry_age": 64, "entry_year": 2024},
        term="66 - entry_age",
        interest=0,
        cashflows={"maturity": {"state": "alive", "amount": 1, "at": "term"}},
    )
    book = {"dob": "1960-01-01", "issue_date": pd.date_range("2024-01-01", "2024-12-31")}
    assert values(model, book, "2025-01-01") == approx(0.8)


def test_a_year_that_is_a_label_is_whole():
    model = certain({"entry_year": 2011}, amount="entry_year", at="term")
    model.fields["entry_year"] = {"values": [2010, 2011]}
    assert values(model, {"issue_date": ["2010-07-01"]}, "2025-01-01") == approx(2010)


@pytest.mark.parametrize("test", ["entry_year <= 2010", "2010 >= entry_year"])
def test_a_test_that_misses_part_of_a_year_gets_a_warning(test):
    book = {"issue_date": ["2010-07-01"]}
    with pytest.warns(MsmWarning, match=r"floor\(entry_year\)"):
        values(certain({"entry_year": 2025}, amount=test, at="term"), book, "2025-01-01")
    for sound in (test.replace("entry_year", "floor(entry_year)"), "entry_year < 2011"):
        assert values(certain({"entry_year": 2025}, amount=sound, at="term"), book, "2025-01-01")


@pytest.mark.parametrize(
    ("headers", "columns"),
    [
        (("x_date_of_birth", "y_dob"), {}),
        (("DOB (x)", "Birth date Y"), {}),
        (("DOB", "Other"), {"x_date_of_birth": "DOB", "y_date_of_birth": "Other"}),
    ],
)
def test_each_life_of_a_couple_has_its_own_clocks(headers, columns):
    life = msm.Model(transitions={"alive -> dead": "0 * age * year"})
    life.policy.update(entry_age=1, entry_year=1900)
    amount = "entry_x_age + 100 * entry_y_age + 1e4 * (entry_x_year + entry_y_year)"
    flow = {"state": "both alive", "amount": amount, "at": "term"}
    couple = msm.compose({"x": life, "y": life}, term=30, interest=0, cashflows={"pay": flow})
    book = {headers[0]: ["1950-07-01"], headers[1]: ["1955-01-01"], "issue_date": ["2010-07-01"]}
    expected = 60 + 5550 + 2e4 * 2010.5
    assert values(couple, book, "2025-02-14", columns=columns) == approx(expected, rel=1e-12)
    with pytest.raises(MsmError, match="y date of birth 2015-01-01 is after the issue date"):
        values(couple, book | {headers[1]: ["2015-01-01"]}, "2025-02-14", columns=columns)


def test_an_age_from_a_rounded_time_is_exact():
    model = certain({"entry_age": 40}, "65 - entry_age", amount=1, every="month", timing="arrears")
    book = {"dob": "1970-03-01", "t": np.round(np.arange(1, 12) / 12, 3)}
    assert values(model, book, "2025-03-01") == approx(120)
    with pytest.raises(MsmError, match="issued before the date of birth"):
        values(model, book | {"t": [60]}, "2025-03-01")
