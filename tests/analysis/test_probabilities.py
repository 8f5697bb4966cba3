import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import msm

GENERATOR = np.array([[-0.12, 0.1, 0.02], [0.5, -0.55, 0.05], [0, 0, 0]])


@pytest.fixture
def level():
    return msm.Model(transitions={"h -> s": 0.1, "s -> h": 0.5, "h -> d": 0.02, "s -> d": 0.05})


def test_ten_year_probabilities_match_an_independent_solver(disability):
    p = msm.probabilities(disability())
    assert (p.at(10, "healthy"), p.at(10, "sick")) == approx((0.5868734734, 0.2028444733), 1e-9)


def test_level_rates_give_the_matrix_exponential_from_any_start(level):
    p = msm.probabilities(level, start="s", start_time=3)
    assert p.matrix(10.5) == approx(expm(7.5 * GENERATOR), abs=1e-9)
    assert p.matrix([3, 4]).shape == (2, 3, 3)
    assert p.at([3, 50], "h") == approx([0, expm(47 * GENERATOR)[1, 0]], rel=1e-8)
    assert p.unbroken(5) == approx(math.exp(-1.1), rel=1e-8)


def test_lifetime_stays_and_moves_come_from_the_fundamental_matrix(level):
    p, stays = msm.probabilities(level), np.linalg.inv(-GENERATOR[:2, :2])[0]
    assert [p.time_in(math.inf, state) for state in "hs"] == approx(stays, rel=1e-8)
    assert p.transitions(math.inf, "s", "h") == approx(0.5 * stays[1], rel=1e-8)


def test_a_bad_question_says_what_is_wrong(level):
    p = msm.probabilities(level, start_time=3)
    with pytest.raises(msm.ModelError, match="outside the range 3 to"):
        p.at(2, "h")
    with pytest.raises(msm.ModelError, match="no transition d -> h"):
        p.transitions(5, "d", "h")
