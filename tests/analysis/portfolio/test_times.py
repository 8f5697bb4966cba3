"""Rounded times are read as each row's own payment dates."""

import numpy as np
import pytest
from pytest import approx

import msm


def certain(policy=None, term=10, accumulators=None, **flow):
    return msm.Model(
        transitions={"alive -> dead": 0},
        policy=policy or {},
        term=term,
        interest=0,
        accumulators=accumulators or {},
        cashflows={"pay": {"state": "alive", **flow}},
    )


def values(model, book):
    return msm.value_portfolio(model, book).policy_value.tolist()


@pytest.mark.parametrize("default", ["year", "month"])
def test_each_row_has_the_dates_of_its_own_frequency(default):
    model = certain({"frequency": default}, amount=1, every="frequency")
    book = {"frequency": ["month", "week", "year"], "t": [2.1667, 2.0385, 2.167]}
    assert values(model, book) == approx([94, 414, 7])
    assert values(model, {"frequency": [12], "term": [2.1667]}) == approx([26])
    monthly = {"frequency": ["month"], "t": [2.1667]}
    assert msm.simulate(model, portfolio=monthly, trials=10, seed=1).mean.value == approx(94)
    assert msm.portfolio_cashflows(model, monthly).pay.sum() == approx(94)


def test_a_row_is_not_moved_to_the_dates_of_another_frequency():
    model = certain({"frequency": "month"}, amount=0, every="frequency")
    model.add_cashflow("income", state="alive", per_year=1)
    assert values(model, {"frequency": ["year"], "t": [2.167]}) == approx([7.833], rel=1e-9)


@pytest.mark.parametrize(
    ("flow", "paid"),
    [
        ({"every": "year", "start": "65 - entry_age"}, 5),
        ({"at": "65 - entry_age", "type": "premium"}, -1),
    ],
)
def test_dates_that_follow_from_a_field_are_the_rows_own(flow, paid):
    model = certain({"entry_age": 40}, "70 - entry_age", amount=1, **flow)
    ages = 40 + np.arange(1, 12) / 12
    assert values(model, {"entry_age": ages, "t": (65 - ages).round(4)}) == approx([paid] * 11)
    assert msm.value(model, {"entry_age": 40 + 1 / 3}).policy_value(24.6667) == approx(paid)


def test_a_time_that_is_the_term_rounded_up_is_in_force():
    model = certain({"entry_age": 40}, "65 - entry_age", amount=1, at="term")
    exact = values(model, {"entry_age": [40 + 1 / 3], "t": [25 - 1 / 3]})
    assert values(model, {"entry_age": [40 + 1 / 3], "t": [24.667]}) == exact


@pytest.mark.parametrize("used", [0.4166, 0.4167, 0.417, 0.41666666])
def test_a_rounded_accumulator_leaves_the_same_payments(used):
    total = {"used": {"state": "alive", "per_year": 1}}
    model = certain(term=2, accumulators=total, amount="used < 1", every="month")
    assert values(model, {"t": [1], "used": [used]}) == approx([7], rel=1e-4)
    single = msm.value(model).policy_value(1, accumulated={"used": used})
    assert single == approx(7, rel=1e-4)


def test_a_total_of_instalments_is_rounded_to_the_rows_own():
    total = {"paid": {"state": "alive", "per_year": "S", "every": "month"}}
    model = certain({"S": 1}, 2, total, amount="paid < S", every="month")
    book = {"t": [1], "S": [1000], "paid": [333.333]}
    assert msm.simulate(model, portfolio=book, trials=10, seed=1).mean.value == approx(8)
