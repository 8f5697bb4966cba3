"""What an error proposes to write leads to the value that was meant."""

import re
from math import exp

import pytest
from ruamel.yaml import YAML

import msm


def value(flow=None, rate=0, fields=None, **keys):
    flow = {"state": "alive", **(flow or {"amount": 1, "at": "term"})}
    defaults = {"policy": {"entry_age": 40}, "term": 2, "interest": 0}
    model = msm.Model(transitions={"alive -> dead": rate}, cashflows={"x": flow}, **defaults | keys)
    return msm.value(model, fields).epv["x"]


def fix_of(*args, **keys):
    with pytest.raises(msm.MsmError) as caught:
        value(*args, **keys)
    return caught.value.fix


def quoted(fix):
    return re.findall(r"`([^`]+)`", fix)


@pytest.mark.parametrize(
    ("slip", "right"),
    [
        ({"per_week": 100}, 100 * 104),
        ({"per_month": 100}, 100 * 24),
        ({"per_day": 100}, 100 * 730.5),
        ({"end_age": 41.5}, 1.5),
        ({"to_age": 41.5}, 1.5),
        ({"start_age": 41.5}, 0.5),
        ({"waiting_weeks": 13}, 1.75),
        ({"deferred_period_months": 6}, 1.5),
        ({"limit_months": "3 + 3"}, 0.5),
    ],
)
def test_a_unit_in_a_key_moves_into_its_value(slip, right):
    rest = {} if next(iter(slip)).startswith("per_") else {"per_year": 1}
    mended = YAML(typ="safe").load("\n".join(quoted(fix_of(rest | slip))))
    assert value(rest | mended) == pytest.approx(right)


@pytest.mark.parametrize(
    ("every", "payments"), [("3 months", 8), ("6 months", 4), ("Semi-annual", 4), ("monthly", 24)]
)
def test_a_period_keeps_its_length(every, payments):
    period = re.search("'(.+)'", fix_of({"amount": 1, "every": every}))[1]
    assert value({"amount": 1, "every": period}) == pytest.approx(payments)


@pytest.mark.parametrize("every", ["2 years", "bimonthly", "4 weeks"])
def test_another_period_is_not_proposed(every):
    assert "Did you mean" not in fix_of({"amount": 1, "every": every})


@pytest.mark.parametrize(
    ("slip", "which", "right"),
    [
        ("age 41.5", 0, 1.5),
        ("1/12 year", 0, 1 / 12),
        ("1/12 year", 1, 1 / 12),
        ("3/2 months", 0, 0.125),
    ],
)
def test_a_time(slip, which, right):
    mended = quoted(fix_of({"per_year": 1, "end": slip}))[which]
    assert value({"per_year": 1, "end": mended}) == pytest.approx(right)


@pytest.mark.parametrize(("slip", "force"), [("0.1 per month", 1.2), ("1/6 months", 2)])
def test_a_rate(slip, force):
    assert value(rate=quoted(fix_of(rate=slip))[-1]) == pytest.approx(exp(-2 * force))


def test_thousands_are_not_a_product():
    assert "no thousands separator" in fix_of({"per_year": "100 000"})
    assert value({"per_year": quoted(fix_of({"per_year": "50k"}))[0]}) == pytest.approx(1e5)


def test_an_age_that_does_not_advance():
    mended = quoted(fix_of({"per_year": 1, "end": "65 - age"}, term=30))[-1]
    assert value({"per_year": 1, "end": mended}, term=30) == pytest.approx(25)
    assert "'entry_age'" in fix_of({"amount": "age", "at": 1}, fields={"age": 50})
    assert value({"amount": "age", "at": 1}, fields={"entry_age": 50}) == pytest.approx(51)


def test_the_row_of_a_transition_matrix():
    with pytest.raises(msm.MsmError) as caught:
        msm.Model(transitions={"alive -> alive": 0.9, "alive -> dead": 0.1})
    assert value(
        rate=YAML(typ="safe").load(quoted(caught.value.fix)[0]), term=2.5
    ) == pytest.approx(0.81)


def test_a_negative_rate_is_floored():
    assert "max(0, ...)" in fix_of(rate="1 - t")
    assert value(rate="max(0, 1 - t)") == pytest.approx(exp(-0.5))


@pytest.mark.parametrize(
    ("slip", "right"),
    [("log10(x)", 1), ("log(x, base)", 1), ("expm1(x)", exp(10) - 1), ("ROUND(x)", 10)],
)
def test_a_function_that_formulas_lack(slip, right):
    names = {"x": 10, "base": 10}
    mended = quoted(fix_of({"amount": slip, "at": 1}, define=names))[0]
    assert value({"amount": mended, "at": 1}, define=names) == pytest.approx(right)


def test_a_table_is_called_as_its_place_needs():
    keys = {"tables": {"m": {"rows": {40: 0.1, 41: 0.2, 42: 0.3}}}, "term": 2.5}
    call = fix_of(rate={"probability": "m", "every": "year"}, **keys).split(": ")[1][:-1]
    assert value(rate={"probability": call, "every": "year"}, **keys) == pytest.approx(0.72)


def test_a_name_that_changes_with_time_is_not_made_a_field():
    field = quoted(fix_of({"per_year": "year"}))[0]
    assert value({"per_year": "year"}, policy={field: 2000}) == pytest.approx(2 * 2001)
    month = quoted(fix_of({"amount": "policy_month", "every": "month"}))[0]
    assert value({"amount": month, "every": "month"}) == pytest.approx(24 * 25 / 2)


def test_the_other_of_a_pair_of_names_is_not_the_first_proposal():
    assert fix_of(rate="female_rate", define={"male_rate": 0.1}).startswith("Give it")
