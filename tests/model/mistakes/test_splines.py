"""A spline that is read far outside its knots is named."""

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate

import msm

KNOTS, RATES = [0, 1, 3, 10], [0.5, 0.5, 0.5, 0.6]
SPLINE = interpolate.CubicSpline(KNOTS, RATES)
TCK = interpolate.splrep(KNOTS, RATES)
BY_SEX = {"F": SPLINE}


def findings(rate, **keys):
    keys = {"policy": {"entry_age": 40}, "term": 2, "interest": 0, **keys}
    model = msm.Model(transitions={"sick -> well": rate}, **keys)
    return [str(finding) for finding in msm.check(model) if "knots" in finding.cause]


@pytest.mark.parametrize(
    "rate",
    [
        SPLINE,
        interpolate.make_interp_spline(KNOTS, RATES, k=1),
        interpolate.UnivariateSpline(KNOTS, RATES, s=0, ext="const"),
        interpolate.interp1d(KNOTS, RATES, fill_value="extrapolate"),
        np.vectorize(SPLINE),
        SPLINE.__call__,
        np.polynomial.Polynomial.fit(KNOTS, RATES, 2),
        lambda age: interpolate.splev(age, TCK),
        lambda age: np.sqrt(SPLINE(age)),
        lambda x: BY_SEX["F"](x),
        (lambda spline: lambda age: spline(age))(SPLINE),
    ],
)
def test_a_spline_by_duration_that_is_given_the_age_is_named(rate):
    (finding,) = findings(rate)
    assert "knots from 0 to 10" in finding
    assert "from 40 to 42" in finding
    assert "lambda duration" in finding


def test_a_spline_that_the_term_outruns_is_named_through_a_definition():
    assert findings("2 * rate", define={"rate": lambda t: SPLINE(t)}, term=30)


def test_a_spline_that_one_policy_of_a_book_outruns_is_named():
    flows = {"income": {"state": "sick", "per_year": 1}}
    model = msm.Model(transitions={"sick -> well": SPLINE}, cashflows=flows, term=2, interest=0)
    with pytest.warns(msm.MsmWarning, match="from 15 to 17"):
        msm.value_portfolio(model, pd.DataFrame({"entry_age": [1, 15, 5]}))


def test_a_spline_of_one_of_two_lives_is_named():
    life = msm.Model(transitions={"alive -> dead": SPLINE}, policy={"entry_age": 40}, term=1)
    with pytest.warns(msm.MsmWarning, match="knots"):
        msm.probabilities(msm.compose({"x": life, "y": life}))


@pytest.mark.parametrize(
    ("rate", "keys"),
    [
        (lambda duration: SPLINE(duration), {}),
        (lambda t: interpolate.splev(t, TCK), {}),
        (lambda age: SPLINE(age - 40), {"term": 11}),
        (lambda t: SPLINE(np.clip(t, 0, 10)), {"term": 30}),
        ("rate if t < 10 else 1", {"define": {"rate": lambda t: SPLINE(t)}, "term": 30}),
        (interpolate.UnivariateSpline([40, 41, 43, 50], RATES, s=0, ext="const"), {"term": 30}),
        (
            1,
            {
                "cashflows": {"a": {"state": "sick", "per_year": lambda t: SPLINE(t), "end": 10}},
                "term": 30,
            },
        ),
    ],
)
def test_a_spline_that_counts_only_near_its_knots_is_not(rate, keys):
    assert findings(rate, **keys) == []
