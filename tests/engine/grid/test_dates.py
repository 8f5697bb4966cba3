"""The order of events on a date, in the equations and in the simulator."""

from math import exp

import pytest
from pytest import approx

import msm

YEARLY = {"state": "well", "every": "year"}
IN_ARREARS = {"timing": "arrears"}


def certain(accumulators, cashflows, transitions=None, **keys):
    keys = {"term": 3, "interest": 0, "transitions": transitions or {"well -> sick": 0}} | keys
    return msm.Model(accumulators=accumulators, cashflows=cashflows, **keys)


def assert_paid(model, expected):
    assert dict(msm.value(model).epv) == approx(expected, abs=1e-7)
    simulated = msm.simulate(model, lives=2).epv
    assert {name: x.value for name, x in simulated.items()} == approx(expected, abs=1e-7)


@pytest.mark.parametrize("counted_from", ["issue", "entry"])
def test_what_is_due_in_advance_sees_the_additions_in_arrears(counted_from):
    advance = YEARLY | {"counted_from": counted_from}
    arrears = advance | IN_ARREARS
    # After the dates 0, 1 and 2, a is 0, 1 and 2, and b is 0, 1 and 3.
    model = certain(
        {"a": arrears | {"amount": 1}, "b": advance | {"amount": "a"}},
        {"first": advance | {"amount": "a + 10 * b"}, "last": arrears | {"amount": "a + 10 * b"}},
    )
    assert_paid(model, {"first": 3 + 10, "last": 3 + 40})


def test_payments_in_arrears_see_the_additions_of_a_move_on_that_date():
    model = certain(
        {"a": {"transition": "well -> sick", "amount": "t"}},
        {
            "lump": {"transition": "well -> sick", "amount": "10 + a"},
            "income": YEARLY | IN_ARREARS | {"state": "sick", "amount": "a"},
        },
        {"well -> sick": {"probability": 1, "at": 2}},
    )
    assert_paid(model, {"lump": 10, "income": 4})


def test_a_wait_that_ends_as_a_life_leaves_has_reset_the_total():
    leaves = {"transition": "well -> sick"}
    adds = [{"state": "well", "per_year": 1}, leaves | {"amount": "5 + a"}]
    model = certain(
        {"a": {"adds": adds, "reset": {"state": "well", "waiting": 1}}},
        {"lump": leaves | {"amount": "10 + a"}, "income": {"state": "sick", "per_year": "a"}},
        {"well -> sick": {"probability": 1, "at": 1, "counted_from": "entry"}},
    )
    assert_paid(model, {"lump": 10, "income": 2 * 5})


@pytest.mark.parametrize(("side", "paid"), [("before", 2 + 3 + 3), (None, 2 + 2), ("after", 2)])
def test_a_total_that_is_given_is_the_one_on_that_side_of_the_date(side, paid):
    arrears = YEARLY | IN_ARREARS
    flows = {"first": YEARLY | {"amount": "a"}, "last": arrears | {"amount": "a"}}
    valuation = msm.value(certain({"a": arrears | {"amount": 1}}, flows))
    assert valuation.policy_value(2, side=side, accumulated={"a": 2}) == approx(paid)


def test_a_pool_that_is_drawn_pro_rata_is_paid_to_the_last_penny():
    draw = YEARLY | IN_ARREARS | {"state": "sick", "pro_rata": True}
    draw |= {"amount": "max(0, min(100, 180 - drawn))"}
    model = certain(
        {"drawn": draw}, {"x": draw}, {"well -> sick": {"probability": 1, "at": 0.5}}, term=4
    )
    assert msm.simulate(model, lives=2).losses == approx(180)


def test_an_addition_pro_rata_is_made_up_on_leaving():
    added = {"state": "well", "per_year": 1, "every": "quarter", "pro_rata": True} | IN_ARREARS
    model = certain(
        {"a": added},
        {"x": {"state": "sick", "amount": "a", "at": 3}},
        {"well -> sick": 0.5},
    )
    assert msm.value(model).epv["x"] == approx(2 - 5 * exp(-1.5), rel=1e-4)
    assert "on the move from well to sick" in str(msm.equations(model))


def test_a_limit_that_is_met_exactly_on_a_date_stops_that_payment():
    def pool(total):
        chain = {"well -> sick": {"probability": 0.5, "every": "year"}}
        pays = YEARLY | {"state": "sick", "amount": "a < 1"}
        return certain({"a": {"state": "sick"} | total}, {"x": pays}, chain)

    assert msm.value(pool({"per_year": 1})).epv["x"] == approx(0.75, rel=1e-5)
    assert msm.value(pool({"per_year": 1, "every": "year"})).epv["x"] == approx(0.75)


def test_a_chain_reads_a_total_just_before_its_date():
    model = certain(
        {"a": {"state": "well", "per_year": 1}},
        {"x": {"state": "well", "per_year": 1}},
        {"well -> sick": {"probability": "a > 1.5", "every": "year"}},
    )
    assert_paid(model, {"x": 2})
