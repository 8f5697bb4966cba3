import math

import numpy as np
import pandas as pd
import pytest

import msm
from msm.formula.copulas import FAMILIES
from msm.formula.cumulative import CumulativeHazard
from msm.formula.expr import variable
from msm.formula.link import link
from msm.formula.parse import parse

SULT = "makeham(0.00022, 2.7e-6, 1.124, age)"
COPULAS = {
    "frank": lambda u, v, k: -math.log1p(np.expm1(-k * u) * np.expm1(-k * v) / np.expm1(-k)) / k,
    "clayton": lambda u, v, k: (u**-k + v**-k - 1) ** (-1 / k),
    "gumbel": lambda u, v, k: math.exp(-(((-math.log(u)) ** k + (-math.log(v)) ** k) ** (1 / k))),
}
CASES = [("frank", 3.367), ("frank", -4), ("clayton", 1.5), ("gumbel", 1.6)]


def hazard(age, t):
    return 0.00022 * t + 2.7e-6 * 1.124**age * np.expm1(t * math.log(1.124)) / math.log(1.124)


def couple(family, theta, rate=SULT, ages=(65, 60.5), tables=None, **keys):
    one = msm.Model(transitions={"alive -> dead": rate}, tables=tables, term="life", interest="4%")
    policy = {"entry_x_age": ages[0], "entry_y_age": ages[1]}
    dependence = {"copula": {family: theta}}
    return one, msm.compose({"x": one, "y": one}, dependence=dependence, policy=policy, **keys)


def test_the_integral_of_a_force_is_exact_for_each_policy_of_a_batch():
    force = SULT.replace("age", "x + t") + " + 0.01 * (x + t > 70.25)"
    integral = CumulativeHazard(link(parse(force), variable))
    rng = np.random.default_rng(1)
    for latest in (1e-6, 60, 150):
        x, t = rng.choice(rng.uniform(20, 70, 40), 100), rng.uniform(0, latest, (50, 100))
        exact = hazard(x, t) + 0.01 * np.maximum(x + t - 70.25, 0)
        assert integral(t, {"x": x})[0] == pytest.approx(exact, rel=1e-10, abs=0)


def test_the_integral_follows_a_force_up_to_its_pole():
    integral = CumulativeHazard(link(parse("1 / (30.3 - t)"), variable))
    t = np.array([1, 30, 30.299, 31])
    total, over = integral(t, {})
    assert total[:3] == pytest.approx(-np.log1p(-t[:3] / 30.3), rel=1e-10)
    assert over.tolist() == [False, False, False, True]


@pytest.mark.parametrize("name", FAMILIES)
def test_the_factors_stay_finite_at_the_ends_of_life(name):
    family, a = FAMILIES[name], np.array([0, 1e-300, 1e-12, 1, 40, 800, 1e15])
    with np.errstate(all="ignore"):
        for theta in (family.min_theta, 2, family.max_theta):
            factors = np.array(family.factors(theta, a, a[:, None]))
            assert np.isfinite(factors).all() and (factors >= 0).all()


@pytest.mark.parametrize(("family", "theta"), CASES)
def test_a_copula_joins_the_lifetimes_and_leaves_each_unchanged(family, theta):
    p = msm.probabilities(couple(family, theta)[1])
    for t in (5, 25):
        u, v = math.exp(-hazard(65, t)), math.exp(-hazard(60.5, t))
        both = p.at(t, "alive/alive")
        assert both == pytest.approx(COPULAS[family](u, v, theta), abs=1e-6)
        assert both + p.at(t, "alive/dead") == pytest.approx(u, abs=1e-6)
        assert both + p.at(t, "dead/alive") == pytest.approx(v, abs=1e-6)


ROWS = {"rows": {90: 0.1, 91: 0.15, 92: 0.2, 93: 0.25, 94: 0.3, 95: 1}}
LIVES = {
    "law": {},
    "closing": {"rate": "q(age)", "ages": (92, 90.5), "tables": {"q": ROWS}},
    "udd": {"rate": "q(age)", "ages": (92, 90.5), "tables": {"q": {**ROWS, "between": "udd"}}},
}


@pytest.mark.parametrize(
    ("family", "theta", "lives"),
    [(*case, lives) for case in CASES for lives in LIVES if lives != "udd" or case[0] == "frank"],
)
def test_last_survivor_and_joint_life_add_up_under_a_copula(family, theta, lives):
    flows = {name: {"state": name, "per_year": 1} for name in ("last survivor", "both alive")}
    one, model = couple(family, theta, **LIVES[lives], cashflows=flows)
    one.add_cashflow("a", state="alive", per_year=1)
    singles = [msm.value(one, {"entry_age": age}).epv["a"] for age in model.policy.values()]
    assert sum(msm.value(model).epv.values()) == pytest.approx(sum(singles), rel=2e-6)


def test_each_couple_of_a_portfolio_has_its_own_survival():
    _, model = couple(
        "frank", 3, term=20, cashflows={"x": {"state": "x alive", "amount": 1, "at": 20}}
    )
    book = pd.DataFrame({"entry_x_age": [50, 71.2, 50], "entry_y_age": [55, 60, 48]})
    exact = np.exp(-hazard(book["entry_x_age"].to_numpy(), 20)) / 1.04**20
    assert msm.value_portfolio(model, book)["epv_x"].to_numpy() == pytest.approx(exact, rel=2e-6)


def test_a_parameter_outside_the_family_is_refused():
    with pytest.raises(msm.ModelError, match="Gumbel copula must be from 1 to 100"):
        msm.probabilities(couple("gumbel", 0.5)[1]).at(1, "alive/alive")
