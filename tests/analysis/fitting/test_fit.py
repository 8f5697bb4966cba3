"""Maximum likelihood, against closed forms, separate likelihoods and known rates."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import msm


def mortality(formula, policy=None, **start):
    return msm.Model(
        transitions={"alive -> dead": formula}, define=start, fit=list(start), policy=policy
    )


def stays(death, start=0.0, end=np.inf, **fields):
    to = np.where(death < end, "dead", None)
    frame = pd.DataFrame({"from": "alive", "to": to, "start": start, "stop": np.fmin(death, end)})
    frame = frame.assign(**fields)
    return frame[frame["stop"] > frame["start"]]


def visits(first, second, gap):
    times = np.column_stack([0 * gap, gap]).ravel()
    states = np.column_stack([np.broadcast_to(first, len(gap)), second]).ravel()
    return pd.DataFrame({"id": np.arange(len(times)) // 2, "t": times, "state": states})


LIVES = stays(np.random.default_rng(1).exponential(5, 400), end=6)
DEATHS, YEARS = LIVES["to"].notna().sum(), LIVES["stop"].sum()


@pytest.mark.parametrize("start", [1e-5, 0.2, 30])
def test_a_constant_force_is_deaths_over_exposure(start):
    fitted, rate = msm.fit(mortality("mu", mu=start), LIVES), DEATHS / YEARS
    assert fitted.estimates["mu"] == pytest.approx(rate, rel=1e-6)
    assert fitted.covariance.loc["mu", "mu"] == pytest.approx(DEATHS / YEARS**2, rel=1e-4)
    assert fitted.log_likelihood == pytest.approx(DEATHS * np.log(rate) - DEATHS)
    assert fitted.aic == pytest.approx(2 - 2 * fitted.log_likelihood)
    assert msm.probabilities(fitted.model, {"term": 1}).at(1, "alive") == pytest.approx(
        np.exp(-rate)
    )


def test_exposure_is_split_exactly_at_a_deferred_period():
    fitted = msm.fit(
        mortality("a * (duration < 13 weeks) + b * (duration >= 13 weeks)", a=1, b=1), LIVES
    )
    early = LIVES["stop"].clip(upper=0.25).sum()
    assert fitted.estimates["a"] == pytest.approx((LIVES["stop"] < 0.25).sum() / early, rel=1e-6)


@pytest.mark.parametrize("shape", [0.25, 0.7, 2.5])
def test_weibull_solves_its_likelihood_equation(shape):
    x = np.random.default_rng(2).weibull(shape, 300)
    best = brentq(lambda k: 1 / k + np.log(x).mean() - x**k @ np.log(x) / (x**k).sum(), 0.1, 5)
    fitted = msm.fit(mortality("c * k * duration ^ (k - 1)", c=1, k=1), stays(x))
    assert fitted.estimates == pytest.approx({"c": 1 / (x**best).mean(), "k": best}, rel=1e-4)


def test_makeham_is_recovered_from_its_own_expected_deaths():
    age = np.arange(30, 100)
    counts = pd.DataFrame({"age": age, "exposure": 1e5})
    counts["events"] = 1e5 * (0.00022 + 2.7e-6 * 1.124 ** (age + 0.5))
    fitted = msm.fit(mortality("makeham(A, B, c, age)", A=0.001, B=1e-5, c=1.1), counts)
    assert fitted.estimates == pytest.approx({"A": 0.00022, "B": 2.7e-6, "c": 1.124}, rel=1e-5)


def test_each_life_is_fitted_to_the_table_that_it_matches():
    rates = {"M": 0.3, "F": 0.1}
    choose = {sex: {"rows": {0: x, 200: x}, "holds": "plain"} for sex, x in rates.items()}
    model = msm.Model(
        transitions={"alive -> dead": "k * base(0)"},
        tables={"base": {"match": ["sex"], "choose": choose}},
        define={"k": 1},
        fit=["k"],
    )
    lives = LIVES.assign(sex=["M", "F"] * 200)
    expected = lives["sex"].map(rates) @ lives["stop"]
    assert msm.fit(model, lives).estimates["k"] == pytest.approx(DEATHS / expected, rel=1e-5)


def test_visits_with_exact_deaths_and_one_living_state_are_stays():
    seen = visits("alive", LIVES["to"].fillna("alive"), LIVES["stop"].to_numpy())
    model = mortality("exp(a + b * t)", a=-1, b=0)
    by_visits, by_stays = msm.fit(model, seen, exact="dead"), msm.fit(model, LIVES)
    assert by_visits.log_likelihood == pytest.approx(by_stays.log_likelihood, abs=1e-6)
    assert by_visits.standard_errors == pytest.approx(by_stays.standard_errors, rel=1e-3)


def sickness_visits(rng, count):
    gap, first = rng.uniform(0.2, 2, count), rng.integers(2, size=count)
    sick = 0.25 + (first - 0.25) * np.exp(-1.2 * gap)  # falling sick at 0.3, recovering at 0.9
    second = (rng.random(count) < sick).astype(int)
    names = np.array(["well", "sick"])
    return visits(names[first], names[second], gap), first, second, gap


SICKNESS = msm.Model(
    transitions={"well -> sick": "exp(a)", "sick -> well": "exp(b)"},
    define={"a": -1, "b": -1},
    fit=["a", "b"],
)


def test_the_likelihood_of_visits_is_that_of_the_matrix_exponential():
    seen, first, second, gap = sickness_visits(np.random.default_rng(3), 200)
    fitted = msm.fit(SICKNESS, seen)
    a, b = np.exp(list(fitted.estimates.values()))
    chances = expm(np.array([[-a, a], [b, -b]]) * gap[:, None, None])[np.arange(200), first, second]
    assert fitted.log_likelihood == pytest.approx(np.log(chances).sum(), abs=1e-9)


def late_entry(rng):
    age = rng.uniform(60, 85, 300)
    death = np.log1p(0.1 * rng.exponential(size=300) / np.exp(-10 + 0.1 * age)) / 0.1
    return stays(death, rng.uniform(0, 2, 300), 8, entry_age=age)


def grouped(rng):
    age = np.arange(50, 90)
    events = rng.poisson(200 * np.exp(-10 + 0.1 * (age + 0.5)))
    return pd.DataFrame({"age": age, "exposure": 200, "events": events})


@pytest.mark.parametrize(
    ("model", "draw", "truth"),
    [
        (mortality("exp(a + b * age)", a=-9, b=0.09), late_entry, [-10, 0.1]),
        (mortality("exp(a + b * age)", a=-9, b=0.09), grouped, [-10, 0.1]),
        (SICKNESS, lambda rng: sickness_visits(rng, 400)[0], np.log([0.3, 0.9])),
    ],
    ids=["stays", "grouped", "visits"],
)
def test_95_percent_intervals_cover_the_true_values(model, draw, truth):
    rng = np.random.default_rng(4)
    fits = [msm.fit(model, draw(rng)) for _ in range(60)]
    estimates = np.array([list(each.estimates.values()) for each in fits])
    z = (estimates - truth) / [list(each.standard_errors.values()) for each in fits]
    assert 0.89 <= (np.abs(z) < 1.96).mean() < 1
    assert z.std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("formula", "start", "unknown"),
    [
        ("exp(a + b)", {"a": -1, "b": 0}, ("a", "b")),
        ("a * b", {"a": 1, "b": 0.5}, ("a", "b")),
        ("exp(a)", {"a": -1, "b": 0}, ("b",)),
        ("exp(a + b * spared)", {"a": -1, "b": 0}, ("b",)),
        ("a * (1 - spared) + b * spared", {"a": 0.1, "b": 0.1}, ("b",)),
    ],
)
def test_a_parameter_that_is_not_identified_is_named_and_has_no_number(formula, start, unknown):
    spared = LIVES["to"].isna() & (LIVES.index < 50)
    lives = LIVES.assign(spared=spared.astype(int)) if "spared" in formula else LIVES
    with pytest.warns(msm.MsmWarning, match=f"cannot identify '{unknown[0]}'"):
        fitted = msm.fit(mortality(formula, {"spared": 0}, **start), lives)
    assert fitted.unidentified == unknown
    assert np.isnan([fitted.estimates["b"], fitted.standard_errors["b"]]).all()
    years = LIVES["stop"][~spared].sum() if "spared" in formula else YEARS
    assert fitted.log_likelihood == pytest.approx(DEATHS * np.log(DEATHS / years) - DEATHS)
    with pytest.raises(msm.ModelError, match="cannot identify"):
        _ = fitted.model


def test_a_search_that_is_cut_short_gives_no_numbers(monkeypatch):
    monkeypatch.setattr("msm.analysis.fitting.maximise._ROUNDS", 1)
    monkeypatch.setattr("msm.analysis.fitting.maximise._ITERATIONS", 1)
    with pytest.warns(msm.MsmWarning, match="did not converge"):
        fitted = msm.fit(mortality("exp(a)", a=-9), LIVES)
    assert not fitted.converged
    assert np.isnan([fitted.estimates["a"], fitted.standard_errors["a"], fitted.aic]).all()


COUNTS = pd.DataFrame({"age": [60, 61], "exposure": 100, "events": 3})


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("a - t", LIVES, "is negative"),
        ("a * (t > 1)", LIVES, "is 0 where the data have a move"),
        ("0.1 + 0.1 * (t > a)", LIVES, "'a' sets where"),
        ("a / duration", LIVES, "cannot be integrated"),
        ("a * duration", visits("alive", ["dead"], np.ones(1)), "when a stay began"),
        ("a * duration", COUNTS, "`duration`, which the data do not give"),
        ("a * policy_year", COUNTS, "`t`, which the data do not give"),
        ({"probability": "a", "every": "year"}, LIVES, "only intensities"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(formula, data, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.fit(mortality(formula, a=0.5), data)
