"""Expected reserves of several policies, against closed forms."""

import numpy as np
import pytest
from pytest import approx

import msm
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.origin import Origin
from msm.engine.solve.projected_reserves import projected_reserves


@pytest.mark.parametrize("term", [4, "life"])
@pytest.mark.parametrize("experienced", [0.5, 0.3])
def test_the_reserve_of_a_waiting_annuity_is_weighted_by_survival(experienced, term):
    model = msm.Model(
        transitions={"ill -> dead": "mu"},
        cashflows={"income": {"state": "ill", "per_year": 1, "waiting": 1}},
        policy={"mu": 0.5},
        term=term,
        interest={"force": 0.1},
    )
    experience, reserving = (Batch(generate(model, {"mu": x}), size=2) for x in (experienced, 0.5))
    origin = Origin(np.array([0.3, 1.1]), 0, np.array([0.2, 1.1]))
    offsets = np.array([0, 0.5, 1, 1.2])
    found = projected_reserves(experience, reserving, 2, offsets, origin).totals
    later = offsets[:, None]
    wait = np.maximum(1 - origin.duration - later, 0)
    left = (np.inf if term == "life" else term) - origin.time - later
    annuity = (np.exp(-0.6 * wait) - np.exp(-0.6 * left)) / 0.6
    assert found == approx(np.exp(-experienced * later) * annuity, rel=2e-6)


@pytest.mark.parametrize("clock", [{}, {"counted_from": "entry"}])
def test_a_yearly_move_after_the_reserves_date_is_on_the_reserving_basis(clock):
    model = msm.Model(
        transitions={"ill -> dead": {"probability": "q", "every": "year", **clock}},
        cashflows={"income": {"state": "ill", "per_year": 1, "waiting": 1}},
        policy={"q": 0.5},
        term=2,
        interest=0,
    )
    experience, reserving = (Batch(generate(model, {"q": q})) for q in (0.1, 0.5))
    found = projected_reserves(experience, reserving, 2, np.arange(4) / 2).totals[:, 0]
    assert found == approx([0.5, 0.5, 0.9, 0.45])
