"""Work that the forward solver shares or cuts short still gives the closed forms, by itself."""

from math import exp

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import msm
from msm.engine.semi_markov.renewal import solve as forward
from msm.engine.semi_markov.renewal.mesh import reusing_meshes


@pytest.fixture(autouse=True)
def meshes(monkeypatch):
    """The number of panels in each solution of the renewal equation. Nothing may fall back."""
    counts, renewal = [], forward.Renewal

    def counted(*problem):
        counts.append(problem[-1].count)
        return renewal(*problem)

    monkeypatch.setattr("msm.engine.semi_markov.solve.solve_backward", None)
    monkeypatch.setattr(forward, "Renewal", counted)
    return counts


@pytest.mark.parametrize("paid_at", [10, 16])
def test_panels_are_not_divided_in_pursuit_of_rounding(meshes, paid_at):
    """By the term, 1e-14 of the lives are left. The sum is due while 1e-3 or 1e-5 are."""
    model = msm.Model(
        transitions={"well -> sick": 0.3, "sick -> well": 0.2, "well, sick -> dead": 0.75},
        cashflows={"sum": {"state": "sick", "amount": 1, "at": paid_at, "waiting": 1}},
        term=43,
        interest=0,
    )
    sick = 0.6 * (1 - exp(-0.5 * (paid_at - 1))) * exp(-0.75 * (paid_at - 1))
    assert msm.value(model).epv["sum"] == approx(sick * exp(-0.95), rel=1e-6)
    assert max(meshes) < 40


def test_levels_of_care_that_share_a_clock_follow_the_matrix_exponential():
    """The lives move both ways between two of the levels, and one way to the third."""
    rates = {"low -> mid": 0.5, "mid -> low": 0.3, "mid -> high": 0.4, "low -> high": 0.1}
    model = msm.Model(
        transitions={"well -> low": 0.1, **rates, "high -> dead": 0.6},
        keep_duration=list(rates),
        cashflows={"sum": {"state": "high", "amount": 1, "at": 9, "waiting": 2}},
        term=9,
        interest=0,
    )
    generator = np.array([[-1, 1, 0, 0], [0, -6, 5, 1], [0, 3, -7, 4], [0, 0, 0, -6]]) / 10
    exact = expm(7 * generator)[0, 1:] @ expm(2 * generator)[1:, 3]
    assert msm.value(model).epv["sum"] == approx(exact, rel=1e-8)


def test_a_table_of_values_with_a_count_shares_its_meshes(meshes):
    """Only the first claim pays, monthly in arrears. One payment has just been made."""
    income = {"amount": "claims < 1", "every": "month", "timing": "arrears", "waiting": 0.5}
    model = msm.Model(
        transitions={"well -> sick": 0.1, "sick -> well": 0.7},
        accumulators={"claims": {"transition": "sick -> well", "amount": 1}},
        cashflows={"income": {"state": "sick", "counted_from": "entry", **income}},
        term=11.9,
        interest=0,
    )
    valuation = msm.value(model)
    meshes.clear()
    table, due = valuation.to_frame(duration=1).iloc[1:], np.arange(7, 160) / 12
    assert len(meshes) < len(table)
    left = 11.9 - np.append(np.arange(1, 12), 11.9)[:, None]
    sick = ((due > 1) & (due - 1 <= left)) @ np.exp(-0.7 * (due - 1))
    well = -np.expm1(-0.1 * (left - due).clip(0)) @ np.exp(-0.7 * due)
    assert table["sick"].to_numpy() == approx(sick, rel=1e-7)
    assert table["well"].to_numpy() == approx(well, rel=1e-7)


def test_copies_with_the_same_rates_share_a_table_but_not_their_lives():
    """Each of three claims pays once it has lasted a year. The times to them are Erlang's."""
    model = msm.Model(
        transitions={"well -> sick": 0.5, "sick -> well": 0.5},
        accumulators={"claims": {"transition": "sick -> well", "amount": 1}},
        cashflows={
            "sum": {"state": "sick", "amount": "claims < 3", "at": 1, "counted_from": "entry"}
        },
        term=9,
        interest=0,
    )
    poisson = exp(-4) * np.cumprod([1, 4, 2, 4 / 3, 1])
    begun = 3 - poisson.cumsum()[[0, 2, 4]].sum()
    assert msm.value(model).epv["sum"] == approx(begun * exp(-0.5), rel=1e-8)


def test_rates_that_change_each_year_are_solved_once_for_all_stays():
    """Mortality rises to 0.9, so that across a year of entry the stays need further nodes."""
    rates = {"low -> high": 0.5, "high -> low": 0.3}
    deaths = {"low -> dead": "0.02 * floor(age - 55)", "high -> dead": "0.03 * floor(age - 55)"}
    model = msm.Model(
        transitions={"well -> low": 0.1, **rates, **deaths},
        keep_duration=list(rates),
        cashflows={"sum": {"state": "high", "amount": 1, "at": 24.6, "waiting": 1}},
        policy={"entry_age": 60.4},
        term=25,
        interest=0,
    )
    lives = np.array([1.0, 0.0, 0.0])
    for age in range(60, 85):
        low, high = 0.02 * (age - 55), 0.03 * (age - 55)
        generator = np.array([[-0.1, 0.1, 0], [0, -0.5 - low, 0.5], [0, 0.3, -0.3 - high]])
        lives = lives * [age < 84, 1, 1] @ expm(generator * min(age + 1 - 60.4, 1))
    assert msm.value(model).epv["sum"] == approx(lives[2], rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*negative present value")
@pytest.mark.parametrize("rise", [1.05, -1.0])
def test_weekly_instalments_from_entry_rise_on_each_policy_anniversary(rise):
    """The amount steps along the line of each date. With -1, it also changes its sign."""
    income = {"amount": f"({rise}) ^ floor(t)", "every": "week", "timing": "arrears"}
    model = msm.Model(
        transitions={"well -> sick": 0.1, "sick -> dead": 0.2},
        cashflows={"income": {"state": "sick", "counted_from": "entry", **income}},
        term=12,
        interest=0,
    )
    due, years = np.arange(1, 12 * 52) / 52, np.arange(13)[:, None]
    fell_sick = -np.diff(np.exp(-0.1 * (years - due).clip(0)), axis=0)
    exact = rise ** np.arange(12) @ fell_sick @ np.exp(-0.2 * due)
    assert msm.value(model).epv["income"] == approx(exact, rel=1e-8)


def test_weekly_instalments_on_policy_dates_rise_with_each_year_of_claim():
    income = {"amount": "1.05 ^ floor(duration)", "every": "week", "timing": "arrears"}
    model = msm.Model(
        transitions={"well -> sick": 0.1, "sick -> dead": 0.3},
        cashflows={"income": {"state": "sick", **income}},
        term=12,
        interest=0,
    )
    due, years = np.arange(1, 12 * 52 + 1) / 52, np.arange(13)[:, None]
    by_year_of_claim = -np.diff(np.exp(-0.2 * np.minimum(years, due)), axis=0) / 2
    exact = 1.05 ** np.arange(12) @ by_year_of_claim @ np.exp(-0.1 * due)
    assert msm.value(model).epv["income"] == approx(exact, rel=1e-8)


def test_each_sensitivity_starts_from_the_mesh_of_the_one_before(meshes):
    """The premium buys 1 for those who are sick at 30, and have been for a year."""
    model = msm.Model(
        transitions={"well -> sick": 0.4, "sick -> well": 0.9},
        cashflows={
            "premium": {"type": "premium", "state": "well", "amount": "P", "at": 0},
            "sum": {"state": "sick", "amount": 1, "at": 30, "waiting": 1},
        },
        term=31,
        interest=0,
        solve="P",
    )
    base = msm.value(model).solved["P"]
    meshes.clear()
    changes = msm.sensitivities(model, t=0).to_frame()["P"]
    assert meshes.count(min(meshes)) < 4  # the coarsest mesh, in twice as many solutions
    assert base + changes["well -> sick +10%"] == approx(0.44 / 1.34 * exp(-0.9), rel=1e-7)
    assert base + changes["sick -> well +10%"] == approx(0.4 / 1.39 * exp(-0.99), rel=1e-7)


def test_strips_that_meet_the_tolerance_are_kept_beside_finer_ones(monkeypatch):
    """Only stays that begin late are short. Each pays once it has lasted half a year."""
    monkeypatch.setattr("msm.engine.semi_markov.renewal.mesh._WORTH_KEEPING", 0)
    model = msm.Model(
        transitions={"well -> sick": 0.1, "sick -> well": "0.2 + 4 * (t >= 25) + 0 * floor(t)"},
        cashflows={"sum": {"state": "sick", "amount": 1, "at": [20, 26.5], "waiting": 0.5}},
        term=27,
        interest=0,
    )
    at_20, at_25 = (1 - np.exp(-0.3 * np.array([19.5, 25]))) / 3
    at_26 = 1 / 43 + (at_25 - 1 / 43) * exp(-4.3)
    assert msm.value(model).epv["sum"] == approx(at_20 * exp(-0.1) + at_26 * exp(-2.1), rel=1e-8)


def test_a_change_to_one_of_a_couple_leaves_the_others_benefit_as_solved(meshes):
    def couple(x_onset, y_onset):
        lives = {
            name: msm.Model(transitions={"well -> ill": onset, "ill -> dead": 0.3})
            for name, onset in (("x", x_onset), ("y", y_onset))
        }
        paid = {"paid": {"state": "x ill", "per_year": 1, "waiting": 0.4}}
        return msm.value(msm.compose(lives, cashflows=paid, term=3, interest=0.04)).epv["paid"]

    with reusing_meshes():
        first, count = couple(0.1, 0.2), len(meshes)
        assert couple(0.1, 0.5) == first and len(meshes) == count
        changed = couple(0.2, 0.2)
    assert changed == approx(couple(0.2, 0.2), rel=1e-7) and changed > 1.5 * first
