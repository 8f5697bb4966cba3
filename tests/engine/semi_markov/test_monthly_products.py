"""Monthly products as they are sold, against closed forms and separate solutions."""

from math import exp
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import msm

MODELS = Path(__file__).parents[3] / "benchmarks/models"
ONSET, LEAVING, ENDING, FORCE = 0.02, 0.025, 0.7, 0.04


@pytest.fixture(autouse=True)
def forward_only(monkeypatch):
    monkeypatch.setattr("msm.engine.semi_markov.solve.solve_backward", None)


def level_claims(every, wait, term=30):
    income = {"every": every, "timing": "arrears", "counted_from": "entry", "waiting": wait}
    return msm.Model(
        transitions={"well -> sick": ONSET, "well -> off": LEAVING - ONSET, "sick -> off": ENDING},
        cashflows={"income": {"state": "sick", "amount": 1, **income}},
        term=term,
        interest={"force": FORCE},
    )


@pytest.mark.parametrize(("every", "frequency"), [("month", 12), ("week", 52)])
def test_a_wait_of_four_weeks_has_its_closed_form(every, frequency):
    due = np.arange(1, 30 * frequency) / frequency + 4 / 52
    due = due[due < 30]
    entered = ONSET * -np.expm1(-(LEAVING + FORCE) * (30 - due)) / (LEAVING + FORCE)
    exact = entered @ np.exp(-(ENDING + FORCE) * due)
    assert msm.value(level_claims(every, "4 weeks")).epv["income"] == approx(exact, rel=1e-8)


def test_each_months_expected_claims_have_their_closed_form():
    due, ends = np.arange(1, 121) / 12 + 4 / 52, np.arange(121)[:, None] / 12
    entered = ONSET * -np.expm1(-LEAVING * (ends - due).clip(0)) / LEAVING
    paid = msm.value(level_claims("month", "4 weeks", 10)).cashflows("month")["income"]
    assert paid.to_numpy() == approx(np.diff(entered @ np.exp(-ENDING * due)), rel=1e-6)


def test_a_claim_in_payment_is_an_annuity_on_its_own_dates():
    due = np.arange(1, 400) / 12 + 13 / 52 - 1.3
    exact = sum(exp(-(ENDING + FORCE) * wait) for wait in due if 0 < wait <= 30 - 7.77)
    value = msm.value(level_claims("month", "13 weeks")).policy_value(7.77, "sick", 1.3)
    assert value == approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "policy", "premium"),
    [  # by a separate forward solution on Chebyshev nodes, then by Thiele's pointwise form
        ("income-protection", {"deferred": "4 weeks"}, 810.72916),
        ("income-protection", {"entry_age": 35.37}, 777.91394),
        ("care", {}, 145.660752),
        ("severity", {}, 51.6945676),
        ("tables", {}, 114.748778),
    ],
)
def test_the_premium_is_that_of_another_method(name, policy, premium):
    valuation = msm.value(msm.load(MODELS / f"{name}.yaml"), policy)
    assert valuation.solved["P"] == approx(premium, rel=1e-7)
