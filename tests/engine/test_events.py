"""Events, which leave the state and its duration as they are, against closed forms."""

from math import exp

import numpy as np
import pytest
from scipy.integrate import quad

import msm

MU, RATE, DELTA, TERM = 0.03, 0.4, 0.05, 10
DEATHS = [MU, f"{MU} + 0 * min(duration, 1) + 1e-14 * duration"]  # Markov, then semi-Markov


def annuity(force, years=TERM):
    return (1 - exp(-force * years)) / force


def insured(death=MU, event=None, **claim):
    return msm.Model(
        transitions={"alive -> dead": death},
        events={"accident": {"state": "alive", **(event or {"intensity": RATE})}},
        cashflows={"claim": {"event": "accident", "amount": 1, **claim}},
        term=TERM,
        interest={"force": DELTA},
    )


@pytest.mark.parametrize("death", DEATHS)
def test_a_sum_on_an_event_is_an_annuity_of_its_intensity(death):
    value = msm.value(insured(death))
    assert value.epv["claim"] == pytest.approx(RATE * annuity(MU + DELTA), rel=1e-7)
    assert value.policy_value(4, duration=4) == pytest.approx(RATE * annuity(MU + DELTA, 6))


@pytest.mark.parametrize("death", DEATHS)
def test_an_event_adds_the_variance_of_a_poisson_process(death):
    mean = RATE * annuity(MU + DELTA)
    squared_annuity = 2 / DELTA * (annuity(MU + DELTA) - annuity(MU + 2 * DELTA))
    second = RATE * annuity(MU + 2 * DELTA) + RATE**2 * squared_annuity
    assert msm.value(insured(death)).std() ** 2 == pytest.approx(second - mean**2, rel=1e-6)


@pytest.mark.parametrize("death", DEATHS)
def test_an_event_at_exact_times_is_a_trial_for_each_survivor(death):
    value = msm.value(insured(death, {"probability": 0.2, "at": [2, 5]}))
    first, second = (0.2 * exp(-(MU + DELTA) * t) for t in (2, 5))
    assert value.epv["claim"] == pytest.approx(first + second, rel=1e-7)
    assert value.policy_value(3, duration=3) == pytest.approx(0.2 * exp(-(MU + DELTA) * 2))
    square = (first + 0.4 * second) * exp(-2 * DELTA) + second * exp(-5 * DELTA)
    assert value.std() ** 2 == pytest.approx(square - (first + second) ** 2, rel=1e-6)


def test_an_event_does_not_restart_the_duration():
    model = insured("0.02 * duration", {"intensity": "0.1 * duration"}, waiting=2)
    exact = quad(lambda t: 0.1 * t * exp(-0.01 * t * t - DELTA * t), 2, TERM)[0]
    assert msm.value(model).epv["claim"] == pytest.approx(exact, rel=1e-7)
    assert msm.probabilities(model).unbroken(5) == pytest.approx(exp(-0.25), rel=1e-7)


@pytest.mark.parametrize("death", DEATHS)
def test_first_pays_on_one_event_and_no_event_ends_a_stay(death):
    model = insured(death, first=True)
    model.add_cashflow("income", state="alive", per_year=1, first=True)
    value = msm.value(model)
    assert value.epv["claim"] == pytest.approx(RATE * annuity(MU + DELTA + RATE), rel=1e-7)
    assert value.epv["income"] == pytest.approx(annuity(MU + DELTA), rel=1e-7)


def test_an_event_does_not_end_a_period_paid_pro_rata():
    keys = {"state": "alive", "per_year": 1, "every": "year", "timing": "arrears", "pro_rata": True}
    model = insured()
    model.add_cashflow("income", **keys)
    plain = msm.Model(transitions={"alive -> dead": MU}, term=TERM, interest={"force": DELTA})
    plain.add_cashflow("income", **keys)
    assert msm.value(model).epv["income"] == pytest.approx(msm.value(plain).epv["income"])


@pytest.mark.parametrize("death", DEATHS)
def test_probabilities_count_events_and_are_not_changed_by_them(death):
    model = insured(death)
    model.add_event("anywhere", state=["alive", "dead"], intensity=2)
    result = msm.probabilities(model)
    assert result.at(7) == pytest.approx(exp(-7 * MU))
    assert result.unbroken(7) == pytest.approx(exp(-7 * MU))
    assert result.events(7, "accident") == pytest.approx(RATE * annuity(MU, 7))
    assert result.events([1, 7], "anywhere") == pytest.approx([2, 14])
    with pytest.raises(msm.ModelError, match="no transition alive -> alive"):
        result.transitions(7, "alive", "alive")


def test_an_accumulator_counts_events():
    model = insured(amount="accidents < 2")
    model.add_accumulator("accidents", event="accident", amount=1)
    exact = quad(lambda t: RATE * (1 + RATE * t) * exp(-(MU + DELTA + RATE) * t), 0, TERM)[0]
    assert msm.value(model).epv["claim"] == pytest.approx(exact, rel=1e-6)


def test_an_event_resets_an_accumulator():
    model = insured(0, amount="accidents == 0")
    model.add_event("review", state="alive", probability=1, at=5)
    model.add_accumulator("accidents", event="accident", amount=1, reset={"event": "review"})
    exact = RATE * annuity(DELTA + RATE, 5) * (1 + exp(-5 * DELTA))
    assert msm.value(model).epv["claim"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("stress", "exact"),
    [
        ({"times": 1.5}, 1.5 * RATE * annuity(MU + DELTA)),
        ({"at_once": 0.3}, 0.3 + RATE * annuity(MU + DELTA)),
    ],
)
def test_a_stress_names_an_event(stress, exact):
    basis = {"stress": {"more": {"event": "accident", **stress}}}
    assert msm.value(insured(), basis=basis).epv["claim"] == pytest.approx(exact, rel=1e-6)


def test_the_solvers_and_the_simulator_agree_on_events_within_claims():
    model = msm.Model(
        transitions={"well -> ill": 0.3, "ill -> well": "2 * exp(-duration)", "ill -> dead": 0.1},
        events={
            "visit": {"state": ["well", "ill"], "intensity": "1 + min(duration, 1)"},
            "review": {"state": "ill", "probability": 0.5, "at": 0.5, "counted_from": "entry"},
        },
        cashflows={
            "income": {"state": "ill", "per_year": 5, "waiting": 0.25},
            "fees": {"event": ["visit", "review"], "transition": "ill -> dead", "amount": 2},
        },
        term=4,
        interest=0.04,
    )
    value, sample = msm.value(model), msm.simulate(model, lives=20_000, seed=1)
    assert value.policy_value(1e-7, duration=1e-7) == pytest.approx(sum(value.epv.values()), 1e-5)
    assert abs(float(sample.mean) - value.policy_value(0)) < 4 * value.std() / np.sqrt(20_000)
    assert float(sample.std) == pytest.approx(value.std(), rel=0.03)
