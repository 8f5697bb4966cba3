"""The solver with a second clock, against the Markov one where both apply."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from random_models import for_seeds, random_model

import msm
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.origin import AT_ISSUE
from msm.engine.semi_markov.pointwise import entry_values, mesh
from msm.engine.semi_markov.pointwise.expect import expected_payments
from msm.engine.solve.policy_values import PolicyValues
from msm.numerics.step_control import Stepper


def with_idle_clock(model):
    flows = {}
    for name, flow in model.cashflows.items():
        key = "per_year" if flow.amount is None else "amount"
        flows[name] = flow.given() | {key: f"({flow.size}) * (duration < 99)"}
    return {"cashflows": flows}


@pytest.mark.filterwarnings("ignore:.*dated just after issue")
@for_seeds(8)
def test_a_clock_that_never_matters_changes_nothing(seed):
    fraction = seed * 0.618 % 1
    model = random_model(seed)
    markov, clocked = msm.value(model), msm.value(model, basis=with_idle_clock(model))
    stake = sum(markov.epv.values())
    assert dict(clocked.epv) == approx(dict(markov.epv), rel=1e-6, abs=1e-9 * stake)
    for side in ("before", None, "after"):
        for state in model.states:
            times = [0, 1, fraction * model.term, model.term]
            exact = markov.policy_value(times, state, side=side)
            assert clocked.policy_value(times, state, 0.3, side) == approx(exact, abs=1e-6 * stake)
    assert clocked.cashflows().to_numpy() == approx(markov.cashflows().to_numpy(), abs=1e-6 * stake)


@pytest.mark.parametrize("seed", [2, 4, 6, 11])
def test_probabilities_and_cash_flows_balance_with_duration(seed):
    model = random_model(seed, clocked=True, interest=0)
    p, v, end = msm.probabilities(model), msm.value(model), model.term
    assert sum(p.at(end, state) for state in p.states) == approx(1, rel=1e-6)
    assert sum(p.time_in(end, state) for state in p.states) == approx(end, rel=1e-6)
    moves = {edge: p.transitions(end, *edge) for edge in model.transitions}
    for state in p.states:
        gained = sum(n * ((b == state) - (a == state)) for (a, b), n in moves.items())
        assert p.at(end, state) - p.at(0, state) == approx(gained, abs=1e-6)
    assert v.cashflows().sum()[list(v.epv)].to_dict() == approx(dict(v.epv), rel=1e-6)
    assert v.policy_value(0) == approx(0, abs=1e-6 * sum(v.epv.values()))


def test_an_erlang_stay_is_two_markov_phases(disability):
    income = {"per_year": "benefit", "every": "month", "timing": "arrears"}
    fading = disability(
        define={"recovery": "4 * duration / (1 + 2 * duration)"},
        cashflows={"income": {"state": "sick", **income}},
    )
    phases = disability(
        transitions={"sick -> healthy": 0, "sick -> mending": 2, "mending -> healthy": 2}
        | {"mending -> dead": "mortality"},
        cashflows={"income": {"state": ["sick", "mending"], **income}},
    )
    ours, exact = msm.value(fading), msm.value(phases)
    assert ours.solved["P"] == approx(exact.solved["P"], rel=1e-7)
    mixed = (exact.policy_value(4.3, "sick") + 3 * exact.policy_value(4.3, "mending")) / 4
    assert ours.policy_value(4.3, "sick", 1.5) == approx(mixed, rel=1e-7)
    p, q, times = msm.probabilities(fading), msm.probabilities(phases), np.linspace(0, 10, 70)
    assert p.at(times, "sick") == approx(q.at(times, "sick") + q.at(times, "mending"), abs=1e-8)
    assert p.matrix(7)[1, 0] == approx(q.matrix(7)[1, 0], rel=1e-7)
    later = msm.probabilities(fading, start="sick", start_time=2, duration=1.5)
    alive = msm.probabilities(phases, start_time=2).matrix(3)[0, 2]
    assert later.unbroken(3) == approx((1 - alive) * np.exp(-2) * 6 / 4, rel=1e-7)


@pytest.mark.parametrize("stages", [2, 3])
def test_the_order_of_convergence_holds_with_a_wait_off_the_grid(monkeypatch, stages):
    """Equal panels, with the error control off. The exact value is a sum of exponentials."""
    onset, recovery, force, wait, term = 0.1, 0.15, 0.05, 90 / 365.25, 16
    model = msm.Model(
        transitions={"well -> ill": onset, "ill -> well": recovery},
        cashflows={"paid": {"state": "ill", "per_year": 1, "waiting": wait}},
        term=term,
        interest={"force": force},
    )

    def annuity(rate):
        return -np.expm1(-rate * (term - wait)) / rate

    def ill_from(rate):
        """Entries at the density exp(-rate s), each paid from its wait to the term."""
        stay = recovery + force
        late = np.exp(-stay * term) * annuity(rate + force - stay)
        return (np.exp(-stay * wait) * annuity(rate + force) - late) / stay

    both = onset + recovery
    exact = onset * (recovery * ill_from(0) + onset * ill_from(both)) / both
    monkeypatch.setattr(entry_values, "_RULES", ((-np.inf, stages, term),))
    accept = Stepper.accept_several
    monkeypatch.setattr(Stepper, "accept_several", lambda steps, excess: accept(steps, 0 * excess))
    errors = []
    for panels in (4, 8, 16):
        batch = Batch(generate(model), tolerance=1e-2)
        offsets = np.arange(1, panels + 1) * term / panels
        found = expected_payments(batch, batch.system.flows, AT_ISSUE, batch.term, True, offsets)[0]
        errors.append(abs(found.sum() / exact - 1))
    orders = -np.diff(np.log(errors)) / np.log(2)
    assert min(orders) > 2 * stages - 1.2


def test_a_portfolio_holds_claims_in_payment(disability):
    model = disability(
        define={"recovery": "2 * exp(-1.5 * duration) + 0.05"},
        cashflows={"income": {"state": "sick", "per_year": "benefit", "waiting": "13 weeks"}},
    )
    book = pd.DataFrame(
        {"entry_age": [41.3, 50, 58], "t": [2.5, 4, 9], "state": ["sick", "healthy", "sick"]}
    )
    found = msm.value_portfolio(model, book.assign(duration=[0.1, None, 3]))
    for (_, row), held, ours in zip(book.iterrows(), [0.1, 0, 3], found.policy_value, strict=True):
        alone = msm.value(model, {"entry_age": row.entry_age})
        assert ours == approx(alone.policy_value(row.t, row.state, held), rel=1e-6)
    with pytest.raises(msm.MsmError, match="the value in 'sick' needs a `duration`"):
        msm.value_portfolio(model, book.assign(duration=[None, 1, 1]))
    with pytest.warns(msm.MsmWarning, match="with no such column it is taken as 0"):
        msm.value_portfolio(model, book)


def test_kinks_inside_panels_give_the_values_of_the_full_mesh(monkeypatch, disability):
    """Weekly bands of recovery against monthly dates."""
    weekly = "max(8 - 0.5 * floor(52 * min(duration, 0.2)), 0) if duration < 1 else 0.2"
    flows = {"premium": {"type": "premium", "state": "healthy", "per_year": "P", "every": "month"}}
    flows["income"] = {"state": "sick", "per_year": "benefit", "waiting": "30 days"}
    model = disability(define={"recovery": weekly}, cashflows=flows, term=1.7)

    def figures():
        batch = Batch(generate(model, {"P": 1000}))
        values = PolicyValues(batch, batch.system.flows)
        depth = values.semi_markov[0].entry_values.mesh.depth
        return depth, [float(values.at(*at)) for at in [(0, 0.0), (1, 0.61, 0.05), (0, 0.61)]]

    depth, quick = figures()
    monkeypatch.setattr(mesh, "_MANY", np.inf)
    assert depth > 0 and quick == approx(figures()[1], rel=1e-6)
