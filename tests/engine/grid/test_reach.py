"""The axes go as far as a total can, and a formula is refused only where a life can meet it."""

from math import exp

import pytest
from pytest import approx

import msm

ONSET = {"healthy -> sick": 1, "sick -> dead": 0.1}
TIME_SICK = {"state": "sick", "per_year": 1}


def model(total, pays, transitions=ONSET, **keys):
    keys = {"term": 5, "interest": 0, "transitions": transitions} | keys
    return msm.Model(accumulators={"a": total}, cashflows={"x": {"state": "sick"} | pays}, **keys)


def test_a_week_of_growth_in_forty_years_is_seen():
    week = {"state": "sick", "per_year": 52, "start": 2.01, "end": 2.01 + 1 / 52}
    brief = model(week, {"amount": "a", "at": 30}, {"sick -> dead": 0.02}, term=40)
    assert msm.value(brief).epv["x"] == approx(exp(-0.6), rel=1e-5)


def test_every_stay_has_its_own_dates():
    on_entry = {"state": "sick", "amount": 1, "at": 0, "counted_from": "entry"}
    moves = {"healthy -> sick": 4, "sick -> healthy": 4}
    claims = model(on_entry, {"amount": "a >= 15", "at": 8}, moves, term=8)
    counted = model(
        {"transition": "healthy -> sick", "amount": 1},
        {"amount": "a >= 15", "at": 8},
        moves,
        term=8,
    )
    assert msm.value(claims).epv["x"] == approx(msm.value(counted).epv["x"], rel=1e-4)


@pytest.mark.parametrize(
    ("total", "per_year", "death", "message"),
    [
        (TIME_SICK, "sqrt(2 - a)", 0.1, "cash flow 'x' is not finite with a = 2"),
        (TIME_SICK, 1, "1 - a / 2", "sick -> dead turns negative with a = 2.*Floor it"),
        (TIME_SICK | {"per_year": "log(3 - t)"}, "a", 0.1, "'a' is not finite at t = 3"),
        (TIME_SICK, 1, {"probability": "a / 2", "every": "year"}, "out of 'sick' sum to"),
        ({"state": "sick", "amount": 1, "every": "year"}, "sqrt(3.5 - a)", 0.1, "with a = 4"),
    ],
)
def test_a_formula_with_no_value_is_named(total, per_year, death, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(model(total, {"per_year": per_year}, ONSET | {"sick -> dead": death}, term=6))


def test_a_formula_needs_no_value_where_no_life_can_be():
    found = msm.value(model(TIME_SICK, {"per_year": "sqrt(5 - a) ^ 2"})).epv["x"]
    assert found == approx(msm.value(model(TIME_SICK, {"per_year": "5 - a"})).epv["x"], rel=1e-4)


def test_too_many_totals_are_refused_by_name():
    names = "abcdefghi"
    many = msm.Model(
        transitions=ONSET,
        accumulators=dict.fromkeys(names, TIME_SICK),
        cashflows={"x": {"state": "sick", "per_year": " * ".join(names)}},
        term=40,
        interest=0,
    )
    with pytest.raises(msm.SolverError, match=r"more than 6 of 'a', 'b'.*simulate"):
        msm.value(many)
