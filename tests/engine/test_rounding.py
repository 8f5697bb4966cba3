import numpy as np
import pytest
from pytest import approx

import msm
from msm.engine.rounding import round_to_dates


def monthly(term=10, **keys):
    premium = {"type": "premium", "state": "alive", "amount": 100, "every": "month", **keys}
    return msm.Model(
        states=["alive"], term=term, interest=0, policy={"entry_age": 40}, cashflows={"p": premium}
    )


@pytest.mark.parametrize("decimals", [3, 4, 6, 9])
@pytest.mark.parametrize("frequency", [12, 52])
def test_every_rounded_date_is_that_date(frequency, decimals):
    dates = np.arange(100 * frequency) / frequency
    assert round_to_dates(dates.round(decimals), [frequency]) == approx(dates, abs=1e-12)


def test_other_times_are_left_alone():
    times = [0.17, 0.27, 5 + 1e-9, 5 - 1e-6, 1 / 12 + 1e-9, 0.1677, np.inf, 1e-7]
    assert round_to_dates(np.array(times), [12, 52]).tolist() == times
    assert round_to_dates(np.array([0.1667]), [1])[0] == 0.1667


@pytest.mark.parametrize("t", [0.166666667, 0.1667, 0.167, 0.1666])
def test_a_rounded_time_keeps_its_premium(t):
    assert msm.value(monthly()).policy_value(t) == approx(-11800)
    assert msm.value_portfolio(monthly(), {"t": [t]}).policy_value[0] == approx(-11800)


def test_a_time_computed_by_another_program_keeps_its_premium():
    book = {"t": [np.float32(1 / 6), 6 * 0.166666667]}
    assert msm.value_portfolio(monthly(), book).policy_value.tolist() == approx([-11800, -10800])


@pytest.mark.parametrize(
    ("model", "name", "value", "paid"),
    [
        (monthly(), "term", 0.166666667, 200),
        (monthly(timing="arrears"), "term", 0.3333, 400),
        (monthly("65 - entry_age"), "entry_age", 64.333333333, 800),
        (monthly(end="65 - entry_age"), "entry_age", 64.3333, 800),
        (monthly(amount="100 * (age < 65)"), "entry_age", 64.33333333, 800),
    ],
)
def test_a_rounded_field_gives_the_whole_number_of_payments(model, name, value, paid):
    assert msm.value(model, {name: value}).epv["p"] == approx(paid)
    assert msm.value(model, {name: str(value)}).epv["p"] == approx(paid)
    assert msm.value_portfolio(model, {name: [value]}).epv_p[0] == approx(paid)


def test_a_rounded_duration_keeps_its_payment():
    income = {"state": "sick", "amount": 100, "every": "month", "counted_from": "entry", "limit": 1}
    model = msm.Model(
        transitions={"well -> sick": 0.1}, term=10, interest=0, cashflows={"income": income}
    )
    book = {"t": [3], "state": ["sick"], "duration": [0.1667]}
    assert msm.value_portfolio(model, book).policy_value[0] == approx(1000)
    assert msm.value(model).policy_value(3, "sick", 0.1667) == approx(1000)


MONTHS = np.arange(1, 12)


def test_a_column_of_months_to_two_decimals_keeps_its_premiums():
    times, exact = (MONTHS / 12).round(2), approx(100 * MONTHS - 12000)
    assert msm.value_portfolio(monthly(), {"t": times}).policy_value.tolist() == exact
    assert msm.value(monthly()).policy_value(times) == exact
    assert msm.value_portfolio(monthly(), {"term": times}).epv_p.tolist() == approx(100 * MONTHS)


def test_two_decimals_that_may_not_be_months_stand_with_a_warning():
    with pytest.warns(msm.MsmWarning, match=r"'t' is 0.17 .*3 policies: rows 1, 2, 3"):
        book = msm.value_portfolio(monthly(), {"t": [0.2, 0.17, 0.33, 0.42]})
    assert book.policy_value[1] == approx(-11700)
    with pytest.warns(msm.MsmWarning, match="0.17 and is taken as it stands"):
        assert msm.value(monthly()).policy_value(0.17) == approx(-11700)
    with pytest.warns(msm.MsmWarning, match="'term' is 0.17"):
        assert msm.value(monthly(0.17)).epv["p"] == approx(300)


def test_two_decimals_get_no_warning_on_a_fine_grid_or_with_yearly_payments():
    assert msm.value(monthly()).policy_value(np.arange(100) / 100)[17] == approx(-11700)
    assert msm.value(monthly(every="year")).policy_value(0.17) == approx(-900)


@pytest.mark.parametrize(
    ("yearly", "paid", "left"),
    [(1000, 83.33, 11), (1000, 333.32, 8), (1000, 166.67, 10), (100_000, 33333.33, 8)],
)
def test_instalments_rounded_to_cents_reach_their_limit_on_time(yearly, paid, left):
    keys = {"state": "alive", "every": "month"}
    model = msm.Model(
        states=["alive"],
        term=5,
        interest=0,
        accumulators={"paid": {**keys, "per_year": yearly}},
        cashflows={"x": {**keys, "amount": f"paid < {yearly}"}},
    )
    assert msm.value(model).policy_value(1, accumulated={"paid": paid}) == approx(left)
    book = msm.value_portfolio(model, {"t": [1], "paid": [paid]})
    assert book.policy_value[0] == approx(left)
