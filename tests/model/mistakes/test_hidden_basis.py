import math

import pytest

import msm
from msm.model.mistakes.hidden_basis import hidden_basis


def model(**basis):
    return msm.Model(
        transitions={"alive -> dead": "mu"},
        define={"mu": "0.02 * loading", "loading": 1},
        cashflows={"annuity": {"state": "alive", "per_year": 1}},
        term=10,
        interest=0,
        bases={"heavy": basis},
    )


@pytest.mark.parametrize(
    ("basis", "fields", "words", "mu", "term"),
    [
        ({"define": {"mu": "5%"}}, {"mu": 0.02}, "sets it to 5%", 0.05, 10),
        ({"define": {"loading": 2}}, {"mu": 0.02}, "through 'loading'", 0.04, 10),
        ({"term": 20}, {"term": 10}, "sets it to 20", 0.02, 20),
    ],
)
def test_the_caller_wins_with_a_warning(basis, fields, words, mu, term):
    with pytest.warns(msm.MsmWarning, match=f"overrides the basis 'heavy'.*{words}"):
        hidden = msm.value(model(**basis), fields, "heavy")
    assert hidden.epv["annuity"] == pytest.approx(-math.expm1(-0.2) / 0.02)
    left_out = msm.value(model(**basis), {}, "heavy")
    assert left_out.epv["annuity"] == pytest.approx(-math.expm1(-mu * term) / mu)


@pytest.mark.parametrize(
    "call",
    [
        lambda m, fields: msm.probabilities(m, fields, "heavy"),
        lambda m, fields: msm.profit_test(m, fields, experience="heavy"),
        lambda m, fields: msm.profit_test(m, fields, reserving="heavy"),
        lambda m, fields: msm.sensitivities(m, fields, stresses=["heavy"]),
    ],
)
def test_each_analysis_warns(call):
    with pytest.warns(msm.MsmWarning, match="overrides the basis 'heavy'"):
        call(model(define={"mu": "5%"}), {"mu": 0.02})


def test_check_and_columns():
    heavy = model(define={"mu": "5%"})
    assert "overrides" in msm.check(heavy, {"mu": 0.02, "loading": 1})[-1].cause
    assert "the column for 'mu'" in next(hidden_basis(heavy, "heavy", {"mu": None})).cause


def test_a_field_that_loses_nothing_is_quiet():
    assert not list(hidden_basis(model(define={"mu": "5%"}), "heavy", {"mu": 0.05, "term": 5}))
