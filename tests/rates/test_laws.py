import math

import pytest
from pytest import approx

import msm


@pytest.mark.parametrize(
    "law, at_40, hazard",
    [
        (msm.Gompertz(1e-4, 1.1), 1e-4 * 1.1**40, 1e-4 * (1.1**50 - 1.1**40) / math.log(1.1)),
        (msm.Makeham(0.01, 0, 1.1), 0.01, 0.1),
        (msm.Weibull(1e-5, 2), 0.016, 1e-5 * (50**3 - 40**3) / 3),
        (msm.PiecewiseConstant([40, 43.5], [9, 0.1, 0.2]), 0.1, 0.35 + 1.3),
    ],
)
def test_a_law_is_its_formula(life, law, at_40, hazard):
    model = life(law, policy={"entry_age": 40})
    assert model.transitions["alive", "dead"] == str(law)
    assert law(40) == approx(at_40)
    assert msm.probabilities(model).at(10) == approx(math.exp(-hazard), rel=1e-9)


def test_pieces_must_match_their_breaks():
    with pytest.raises(msm.ModelError, match="need 3 values"):
        msm.PiecewiseConstant([1, 2], [1, 2])
