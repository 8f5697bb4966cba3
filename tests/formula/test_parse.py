import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from msm.errors import FormulaError
from msm.formula.expr import evaluate, variable
from msm.formula.linear import split_linear
from msm.formula.link import link
from msm.formula.parse import parse


def value_of(text, **names):
    return evaluate(link(parse(text), variable), names)


@pytest.mark.parametrize(
    "text, exact",
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("2^3**2", 512),
        ("-2^2", -4),
        ("2^-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("5% + 4e-4", 0.0504),
        ("5 years + 3 months + 13 weeks + 90 days", 5.5 + 90 / 365.25),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("(3 > 2) > 0", 1),
        ("not 1 > 2 and 0 or 5", 1),
        ("1 if 0 else 2 if 0 else 3", 3),
        ("min(3, 1, 2) + max(1, 2) + floor(0.1 * 30) + ceil(1.2) + abs(-1)", 9),
        ("makeham(1, 2, 3, 2) + gompertz(2, 3, 2)", 37),
        ("force(0.5)", math.log(2)),
        ("9^9^9^9", math.inf),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, exact):
    assert value_of(text) == approx(exact)


@pytest.mark.parametrize(
    "text, message",
    [
        ("100,000", "thousands separator"),
        ("min(100,000, 5)", "one number or two"),
        ("1/2 month", "two things"),
        ("2 age", "missing before it"),
        ("exp(1", "Add the missing"),
        ("a = 1", "write =="),
        ("__import__('os').getcwd()", "unexpected '.'"),
        ("(" * 500 + "1" + ")" * 500, "deeper than the limit"),
        ("1" + " + 1" * 500, "deeper than the limit"),
        ("1" * 20000, "longer than the limit"),
        ("", "ends too soon"),
    ],
)
def test_what_is_no_formula_is_refused_with_a_reason(text, message):
    with pytest.raises(FormulaError, match=message):
        parse(text)


@given(st.text("0123456789.e%+-*/^(), <>=!\"'abif elsnot", max_size=20))
def test_any_text_parses_or_is_refused_cleanly(text):
    try:
        assert parse(text) is not None
    except FormulaError as error:
        assert "cannot read the formula" in str(error)


@pytest.mark.parametrize(
    "text, line",
    [("400 + 20% * P", (400, 0.2)), ("-(P - 1) / 4 * a", (0.5, -0.5)), ("P if a else 3", (0, 1))],
)
def test_a_linear_formula_splits(text, line):
    parts = split_linear(link(parse(text), variable), "P")
    assert [evaluate(part, {"a": 2.0}) for part in parts] == approx(line)


@pytest.mark.parametrize("text", ["P * P", "1 / P", "max(P, 0)", "1 if P else 2"])
def test_any_other_formula_does_not(text):
    assert split_linear(link(parse(text), variable), "P") is None
