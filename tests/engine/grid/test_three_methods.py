"""Random wordings, by the forward equations, by Thiele's equation and by simulation."""

import pytest
from pytest import approx
from random_models import random_wording

import msm

TOLERANCE, LIVES = 3e-3, 4000


def near(estimate):
    return approx(estimate.value, abs=4 * estimate.standard_error + TOLERANCE * abs(estimate.value))


@pytest.mark.filterwarnings("ignore:.*(is taken as 0|can never be paid)")
@pytest.mark.parametrize("seed", [3, 7, 16, 17, 22, 28, 29, 32, 36, 41])  # those quick to solve
def test_the_three_agree(seed):
    model, in_force = random_wording(seed)
    valuation = msm.value(model, tolerance=TOLERANCE)
    simulated, epv = msm.simulate(model, lives=LIVES, seed=seed), valuation.epv
    assert dict(epv) == {name: near(mean) for name, mean in simulated.epv.items()}
    forward = epv["income"] + epv["lump"] - epv["premium"]
    assert valuation.policy_value(0) == approx(forward, abs=valuation.error * sum(epv.values()))
    assert valuation.std() == near(simulated.std)
    later = msm.simulate(model, lives=LIVES, seed=seed, **in_force)
    assert valuation.policy_value(**in_force) == near(later.mean)
    assert valuation.std(**in_force) == near(later.std)
