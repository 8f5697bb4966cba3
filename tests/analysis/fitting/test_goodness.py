"""The tests of a fit, against hand sums and on data drawn from known rates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import msm


def model(rate="mu", **define):
    define = define or {"mu": 0.3}
    return msm.Model(transitions={"alive -> dead": rate}, define=define, fit=list(define))


def stays(lifetimes):
    ended = np.where(lifetimes < 3, "dead", "")
    return pd.DataFrame({"from": "alive", "to": ended, "start": 0, "stop": lifetimes.clip(max=3)})


def test_grouped_data_get_pearsons_statistic_in_order_of_age():
    data = pd.DataFrame({"age": [62, 60, 61, 63], "exposure": 100, "events": [14, 6, 8, 12]})
    fitted = msm.fit(model(), data)
    assert fitted.tests.loc["chi-square"].tolist()[:2] == pytest.approx([4, 3], rel=1e-5)
    assert fitted.tests.loc["grouping of signs", "statistic"] == 1
    crude, line = fitted.plot(ax=Figure().gca()).lines[-2:]
    assert crude.get_ydata() == pytest.approx([0.06, 0.08, 0.14, 0.12])
    assert line.get_ydata() == pytest.approx([0.1] * 4, rel=1e-5)


def test_stays_reject_a_constant_force_when_it_grows_but_accept_weibull():
    data = stays(2 * np.random.default_rng(1).weibull(1.5, 1000))
    constant = msm.fit(model(), data).tests.loc["chi-square"]
    assert constant["degrees_of_freedom"] == pytest.approx(9, abs=1e-3)  # ten bands, one level
    assert constant["p_value"] < 1e-10
    weibull = msm.fit(model("exp(a) * duration ^ b", a=-1, b=0.1), data).tests.loc["chi-square"]
    assert weibull["p_value"] > 0.05


def test_visits_at_two_intervals_give_the_binomial_chi_square():
    # Of 100 lives seen after one year 50 are dead, and of 100 seen after two years 60 are.
    seen = [(1, k < 50) for k in range(100)] + [(2, k < 60) for k in range(100)]
    rows = [(k, 0, "alive") for k in range(200)]
    rows += [(k, t, "dead" if dead else "alive") for k, (t, dead) in enumerate(seen)]
    fitted = msm.fit(model(), pd.DataFrame(rows, columns=["id", "t", "state"]))
    q = 1 - np.exp(-fitted.estimates["mu"] * np.array([1, 2]))
    statistic = np.sum(([50, 60] - 100 * q) ** 2 / (100 * q * (1 - q)))
    assert fitted.tests.loc["chi-square", "statistic"] == pytest.approx(statistic)
    assert fitted.tests.loc["chi-square", "degrees_of_freedom"] == pytest.approx(1, abs=0.05)
