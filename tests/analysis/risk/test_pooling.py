"""One year's cover of 1 at no interest: each loss is a coin's toss less the premium."""

import math

import pytest
from pytest import approx
from scipy.stats import norm

import msm


@pytest.fixture
def cover(life):
    flows = {"premium": {"type": "premium", "state": "alive", "amount": "P", "at": 0}}
    flows["death"] = {"transition": "alive -> dead", "amount": 1}
    keys = {"define": {"q": 0.1}, "bases": {"heavy": {"define": {"q": 0.2}}}}
    return life("force(q)", flows, term=1, interest=0, solve="P", **keys)


def test_the_percentile_premium(cover):
    found = msm.portfolio_risk(cover, 400, "5%")
    assert found.solved["P"] == approx(0.1 + norm.ppf(0.95) * 0.3 / 20, rel=1e-7)
    assert [found.std, found.systematic, found.chance_of_loss] == approx([6, 0, 0.5], abs=1e-6)


def test_scenarios_split_the_variance_and_raise_the_premium(cover):
    found = msm.portfolio_risk(cover, 400, 0.05, {"own": "75%", "heavy": 0.25})
    assert found.diversifiable == approx(400 * (0.75 * 0.09 + 0.25 * 0.16), rel=1e-7)
    assert found.systematic == approx(400**2 * 0.75 * 0.25 * 0.01, rel=1e-7)
    tails = [norm.sf(found.solved["P"], q, math.sqrt(q * (1 - q) / 400)) for q in (0.1, 0.2)]
    assert 0.75 * tails[0] + 0.25 * tails[1] == approx(0.05, rel=1e-6)


def test_a_small_book_is_warned_of_and_bad_weights_are_refused(cover):
    with pytest.warns(msm.MsmWarning, match="far from normal"):
        msm.portfolio_risk(cover, 4, 0.05)
    with pytest.raises(msm.ModelError, match=r"sum to 0\.9"):
        msm.portfolio_risk(cover, 400, scenarios={"own": 0.5, "heavy": 0.4})
    with pytest.raises(msm.ModelError, match="between 0 and 1"):
        msm.portfolio_risk(cover, 400, 5)
