"""What must hold for any product on any graph."""

import numpy as np
from pytest import approx
from random_models import for_seeds, random_model

import msm
from msm.analysis.valuation.pricing import price
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.generate import generate
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import present_values

# A random date may come before any life can reach its state.


@for_seeds(60)
def test_forward_and_thiele_values_agree(seed):
    fraction = seed * 0.618 % 1
    model = random_model(seed)
    v = msm.value(model)
    stake = sum(v.epv.values())
    assert v.error <= 1e-8
    assert v.policy_value(0) == approx(0, abs=1e-8 * stake)
    state = seed % len(model.states)
    batch = Batch(generate(model, dict(v.solved)))
    for t in (fraction * model.term, 1.0):
        forward = present_values(batch, batch.system.flows, Origin(t, state)).totals[:, 0]
        exact = signs(batch.system.flows) @ forward
        assert v.policy_value(t, f"s{state}") == approx(exact, abs=1e-8 * (stake + forward.sum()))


@for_seeds(25)
def test_probabilities_obey_chapman_kolmogorov_and_balance_the_moves(seed):
    model = random_model(seed)
    p, end = msm.probabilities(model), model.term
    later = msm.probabilities(model, start_time=0.37 * end)
    assert p.matrix(end).sum(axis=1) == approx(1, rel=1e-10)
    assert p.matrix(0.37 * end) @ later.matrix(end) == approx(p.matrix(end), abs=1e-8)
    assert sum(p.time_in(end, state) for state in p.states) == approx(end, rel=1e-9)
    for state in p.states:
        gained = sum(
            p.transitions(end, *edge) * ((edge[1] == state) - (edge[0] == state))
            for edge in model.transitions
        )
        assert p.at(end, state) - p.at(0, state) == approx(gained, abs=1e-8)


@for_seeds(25)
def test_expected_cash_flows_add_up_to_the_epv_at_no_interest(seed):
    every = ["year", "month"][seed % 2]
    v = msm.value(random_model(seed, interest=0))
    totals = v.cashflows(every).sum()
    assert totals[list(v.epv)].to_dict() == approx(dict(v.epv), rel=1e-8)
    assert totals["net"] == approx(0, abs=1e-8 * sum(v.epv.values()))


@for_seeds(10)
def test_a_policy_in_a_batch_is_valued_as_it_is_alone(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    ages, terms = rng.uniform(20, 70, 200), rng.uniform(1.5, 9, 200)
    priced = price(Batch(generate(model, {"entry_age": ages, "term": terms})))
    for k in (0, 77, 199):
        alone = msm.value(model, {"entry_age": ages[k], "term": terms[k]})
        assert priced.epv[:, k] == approx(list(alone.epv.values()), rel=1e-9)
