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
