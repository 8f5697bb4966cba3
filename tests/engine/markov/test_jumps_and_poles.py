"""Rates and amounts that are hard on a solver, each with a closed form."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm

import msm

ANNUITY = {"annuity": {"state": "alive", "per_year": 1}}
ASSURANCE = {"assurance": {"transition": "alive -> dead", "amount": 1}}


def level_annuity(force, start, end):
    return (math.exp(-force * start) - math.exp(-force * end)) / force


@pytest.mark.parametrize(
    "rate, start, end",
    [
        ("(t >= 10) * (t < 10.25)", 10, 10.25),
        ("10 <= t < 10 + 1 day", 10, 10 + 1 / 365.25),
        ("1 if 50.5 < age and age < 50.501 else 0", 10.5, 10.501),
        ("abs(t - 7) < 0.001", 6.999, 7.001),
        ("(t - 7)^2 < 1e-6", 6.999, 7.001),
        ("exp(t) > 100 and exp(t) < 101", math.log(100), math.log(101)),
        ("policy_year == 3", 2, 3),
        ("floor(12 * t) == 100", 100 / 12, 101 / 12),
        ("floor(t^2) == 1000", 1000**0.5, 1001**0.5),
        (lambda t: 1.0 if 10 <= t < 10.25 else 0.0, 10, 10.25),
        (lambda t: 1.0 * ((t > 23.456) & (t < 23.46)), 23.456, 23.46),
    ],
)
def test_a_short_window_is_never_stepped_over(life, rate, start, end):
    flows = {"x": {"state": "alive", "per_year": rate}}
    v = msm.value(life(0.01, flows, term=40, policy={"entry_age": 40}))
    assert v.epv["x"] == approx(level_annuity(0.06, start, end), rel=1e-8)
    assert v.policy_value(0) == approx(v.epv["x"], rel=1e-8)


@pytest.mark.parametrize("when", [1e-4, 0.5, 3.14159, 4.0, 9.9999])
@pytest.mark.parametrize("size", [1e-4, 0.3, 40])
def test_a_jump_inside_a_callable_is_found(life, when, size):
    model = life(lambda t: 0.02 + (size if t > when else 0), ANNUITY)
    later = math.exp(-0.07 * when) * level_annuity(0.07 + size, 0, 10 - when)
    v = msm.value(model)
    assert v.epv["annuity"] == approx(level_annuity(0.07, 0, when) + later, rel=1e-8)
    assert v.policy_value(0) == approx(v.epv["annuity"], rel=1e-8)


def test_error_control_alone_meets_a_jump_that_no_search_found(life, monkeypatch):
    monkeypatch.setattr("msm.formula.jumps.search_jumps", lambda *args: np.empty((0, 1)))
    for when in np.linspace(0.01, 9.99, 12):
        v = msm.value(life(lambda t, when=when: 0.02 + 0.3 * (t > when), ANNUITY))
        later = math.exp(-0.07 * when) * level_annuity(0.37, 0, 10 - when)
        assert v.epv["annuity"] == approx(level_annuity(0.07, 0, when) + later, rel=1e-8)
        assert v.policy_value(0) == approx(v.epv["annuity"], rel=1e-7)


def test_a_callable_with_kinks_and_yearly_steps(life):
    q = {age: 0.001 * 1.1 ** (age - 40) for age in range(40, 71)}
    p = msm.probabilities(life(lambda x: q[int(x)], term=30, policy={"entry_age": 40.5}))
    exposure = sum(q.values()) - q[40] / 2 - q[70] / 2
    assert p.at(30, "alive") == approx(math.exp(-exposure), rel=1e-9)
    kinked = life(lambda t: np.interp(t, [0, 3.3, 10], [0.1, 0.5, 0.2]))
    assert msm.probabilities(kinked).at(10) == approx(math.exp(-3.3 * 0.3 - 6.7 * 0.35), rel=1e-8)


@pytest.mark.parametrize("recovery", [50, 1e4, 1e7])
def test_stiff_systems_match_the_matrix_exponential(recovery):
    model = msm.Model(
        transitions={"h -> s": 2, "s -> h": recovery, "h -> d": 0.01, "s -> d": 0.03},
        cashflows={"income": {"state": "s", "per_year": 1}},
        term=35,
        interest={"force": 0.02},
    )
    generator = np.array([[-2.03, 2], [recovery, -recovery - 0.05]])
    v = msm.value(model)
    for t in (0, 20, 34.98):
        exact = np.linalg.solve(generator, (expm(generator * (35 - t)) - np.eye(2)) @ [0, 1])
        assert [v.policy_value(t, "h"), v.policy_value(t, "s")] == approx(exact, rel=2e-8)
    assert v.epv["income"] == approx(v.policy_value(0), rel=1e-8)


@pytest.mark.parametrize("term", [50, "life"])
@pytest.mark.parametrize("alpha", [0.2, 1, 2.5])
@pytest.mark.parametrize("as_callable", [False, True])
@pytest.mark.filterwarnings("ignore:.*'survival' can never be paid")
def test_de_moivre_runs_to_the_end_of_life(life, term, alpha, as_callable):
    force = (lambda age: alpha / (100 - age)) if as_callable else f"{alpha} / (100 - age)"
    survival = {"survival": {"state": "alive", "amount": 1, "at": 50}}
    v = msm.value(life(force, ANNUITY | ASSURANCE | survival, term=term, policy={"entry_age": 50}))

    def annuity(n):
        return quad(lambda t: math.exp(-0.05 * t) * (1 - t / n) ** alpha, 0, n, epsabs=1e-13)[0]

    assert v.epv["annuity"] == approx(annuity(50), rel=1e-8)
    assert v.epv["assurance"] == approx(1 - 0.05 * annuity(50), rel=1e-8)
    assert v.policy_value(30) == approx(1 + 0.95 * annuity(20), rel=1e-8)
    assert v.epv["survival"] == approx(0, abs=1e-12)


def test_one_life_outlasts_the_other_under_de_moivre():
    model = msm.Model(
        transitions={"xy -> y": "mx", "xy -> x": "my", "x -> none": "mx", "y -> none": "my"},
        define={"mx": "1 / (50 - t)", "my": "1 / (40 - t)"},
        cashflows={"a": {"state": ["xy", "x", "y"], "per_year": 1}},
        term="life",
        interest=0,
    )
    v = msm.value(model)
    assert v.epv["a"] == approx(25 + 40**2 / (6 * 50), rel=1e-8)
    assert v.policy_value(45, "x") == approx(2.5, rel=1e-8)


def test_a_probability_of_one_empties_the_state_just_after(life):
    flows = ASSURANCE | {"due": {"state": "alive", "amount": 1, "every": "year"}}
    v = msm.value(life("force(0.5 if t < 2 else 1)", flows, term="life", interest=0))
    assert v.epv["assurance"] == approx(1, rel=1e-9)
    assert v.epv["due"] == approx(1.75, rel=1e-9)
    assert v.policy_value([0, 2, 2.5]) == approx([2.75, 2, 1], rel=1e-9)


def test_life_runs_on_while_a_growing_payment_matters(life):
    flows = {"a": {"state": "alive", "amount": "exp(0.06 * t)", "every": "year"}}
    v = msm.value(life(0.03, flows, term="life"))
    assert v.epv["a"] == approx(1 / (1 - math.exp(-0.02)), rel=1e-8)
    assert v.policy_value(200) == approx(math.exp(12) * v.epv["a"], rel=1e-8)


def test_a_remote_payment_keeps_its_relative_accuracy(life):
    flows = {"a": {"state": "alive", "per_year": 1, "start": 150}}
    assert msm.value(life(0.2, flows, term="life")).epv["a"] == approx(
        4 * math.exp(-37.5), rel=1e-8
    )


def test_a_payment_that_never_dies_away_is_refused(life):
    flows = {"a": {"state": "alive", "per_year": "exp(0.07 * t)"}}
    with pytest.raises(msm.SolverError, match="'a' does not die away"):
        msm.value(life(0.01, flows, term="life"))


def test_a_missed_tolerance_is_reported(life):
    with pytest.warns(msm.AccuracyWarning, match="misses the tolerance"):
        v = msm.value(life("0.1 * t^-0.8", ASSURANCE))
    assert v.error > 1e-8


@pytest.mark.parametrize(
    "force, message",
    [
        ("0.05 - 0.01 * t", r"alive -> dead turns negative at t = 5 \(age 45\)"),
        ("sqrt(47.5 - age)", r"alive -> dead is not finite at t = 7.5 \(age 47.5\)"),
        ("1 / (4 - t)", "turns negative at t = 4 "),
        ("-0.1", "turns negative at t = 0 "),
        ("log(-1) > 0", "is not finite"),
        (lambda age: {40: 0.1}[int(age)], r"t = 1 \(age 41\): f\(age=41\) raised KeyError"),
    ],
)
def test_a_bad_intensity_is_named_with_its_time(life, force, message):
    model = life(force, ANNUITY, policy={"entry_age": 40})
    for question in (msm.value, msm.probabilities):
        with pytest.raises(msm.ModelError, match=message):
            question(model)


def test_a_branch_that_is_not_taken_may_have_no_value(life):
    model = life("sqrt(4 - t) if t < 4 else 0")
    assert msm.probabilities(model).at(10) == approx(math.exp(-16 / 3), rel=1e-8)


def test_a_formula_that_jumps_without_end_is_refused(life):
    with pytest.raises(msm.SolverError, match="jumps more often than the limit"):
        msm.probabilities(life("1e-12 * floor(1e9 * t)"))


@pytest.mark.parametrize("centre", [3.3, 12, 17.3, 37])
@pytest.mark.parametrize("width", [0.01, 0.08, 0.5])
def test_a_bump_inside_a_callable_is_not_stepped_over(life, centre, width):
    def tent(t):
        return np.interp(t, [centre - width, centre, centre + width], [0.01, 0.05, 0.01])

    def bell(t):
        return 0.01 + 0.5 * np.exp(-(((t - centre) / width) ** 2))

    for force, area in ((tent, 0.04 * width), (bell, 0.5 * width * math.sqrt(math.pi))):
        p = msm.probabilities(life(force, term=40))
        assert p.at(40) == approx(math.exp(-0.4 - area), rel=1e-8)


def test_a_sudden_force_that_lasts_does_not_stall_the_state_that_it_fills():
    moves = {"active -> retired": "0.1 if age < 65 else force(1)"}
    moves["active, retired -> dead"] = "makeham(0.00022, 2.7e-6, 1.124, age)"
    p = msm.probabilities(msm.Model(transitions=moves, policy={"entry_age": 35}, term=85))
    aged = 2.7e-6 * 1.124**35 * (1.124**60 - 1) / math.log(1.124)
    assert p.at(60, "retired") == approx(math.exp(-0.00022 * 60 - aged), rel=1e-8)
    assert len(p._queries._occupancy._paths["states"][1]._steps) < 100
