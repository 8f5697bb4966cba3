"""The forward solver, Thiele's equation and simulation agree on random monthly products."""

import numpy as np
import pytest
from pytest import approx
from random_models import for_seeds, random_monthly_model

import msm
from msm.engine.batch import Batch
from msm.engine.cashflows.parts import split_flows
from msm.engine.generate import generate
from msm.engine.origin import Origin, Origins
from msm.engine.rewrite.history import expand_state_space
from msm.engine.semi_markov.pointwise.expect import expected_payments as by_thiele
from msm.engine.semi_markov.renewal.solve import expected_payments
from msm.engine.semi_markov.value_function import SemiMarkovValues
from msm.engine.solve.plan import RENEWAL, plan
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE

SEEDS = [1, 2, 3, 5, 14]  # on which Thiele's equation is quick


def semi_markov_parts(seed):
    batch = Batch(expand_state_space(generate(random_monthly_model(seed))))
    flows = split_flows(batch.system, batch.system.flows)[0]
    return [part for part in plan(batch, flows) if part.method == RENEWAL]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("origin", [Origin(), Origin(0.25, 1, 0.21)], ids=["issue", "claim"])
def test_forward_and_thiele_give_the_same_payments_in_each_quarter(seed, origin):
    for part in semi_markov_parts(seed):
        batch, flows, start = part.batch, part.flows, origin.for_each(part.batch)
        origins = Origins(np.arange(1), start.time, start.state, start.duration)
        for ends in (None, np.arange(1, 12) / 4):
            forward = expected_payments(batch, flows, origins, batch.term, True, ends)[0]
            if ends is None:
                total = forward.sum(axis=1)
        backward = by_thiele(batch, flows, origin, batch.term, True, ends)[0]
        assert total == approx(backward.sum(axis=1), rel=1e-6, abs=1e-9)
        scale = np.abs(backward).max(axis=1, keepdims=True) + 1e-6
        assert np.abs((forward - backward) / scale).max() < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_the_two_forms_of_thieles_equation_give_the_same_values(seed):
    time, duration = np.array([0.0, 0.5, 1.0, 1.11]), np.array([0.0, 0.5, 0.25 + 1 / 12, 0.02])
    for part in semi_markov_parts(seed):
        problem = part.batch, part.flows, np.zeros(1), part.batch.term
        weak, everywhere = (SemiMarkovValues(*problem, x, False, ()) for x in (False, True))
        for state in (0, 1):
            for side in (BEFORE, AFTER_ARREARS, AFTER):
                point = state, np.zeros(4, dtype=int), time, duration, side
                assert weak.at(*point) == approx(everywhere.at(*point), rel=1e-6, abs=1e-5)
        assert weak.entry_values is None


@for_seeds(12)
def test_simulation_finds_the_same_present_values(seed):
    model = random_monthly_model(seed)
    solved, simulated = msm.value(model).epv, msm.simulate(model, lives=20_000, seed=seed).epv
    for name, estimate in simulated.items():
        assert abs(estimate.value - solved[name]) < 4.5 * estimate.standard_error + 1e-3


@pytest.mark.parametrize("seed", [2, 11])
def test_simulation_finds_the_same_standard_deviation(seed):
    model = random_monthly_model(seed)
    estimate = msm.simulate(model, lives=50_000, seed=seed).std
    assert abs(estimate.value - msm.value(model).std()) < 4.5 * estimate.standard_error


def test_thieles_profit_vectors_weigh_to_the_forward_signature():
    model = random_monthly_model(2)
    model.interest = "4%"
    test = msm.profit_test(model, experience={"interest": "6%"}, every="quarter")
    starts, probabilities = np.arange(len(test.signature) - 1) / 4, msm.probabilities(model)
    weighted = sum(x[1:] * probabilities.at(starts, state) for state, x in test.vector.items())
    assert weighted == approx(test.signature[1:], abs=1e-5)
