import numpy as np
import pytest

from msm.engine.simulation.tabulate import integral, sums_on_dates
from msm.errors import SolverError

NO_CUTS = np.empty((0, 1))
RATES = {
    "gompertz": (lambda x: 1e-3 * np.exp(0.12 * x), lambda x: np.expm1(0.12 * x) / 120),
    "from zero": (lambda x: x**2 / 1000, lambda x: x**3 / 3000),
    "unbounded start": (lambda x: 0.1 * x**-0.8, lambda x: 0.5 * x**0.2),
    "hidden jump": (lambda x: 0.1 + (x > 3.99), lambda x: 0.1 * x + np.maximum(x - 3.99, 0)),
    "pole": (lambda x: 1 / (40.000001 - x), lambda x: -np.log1p(-x / 40.000001)),
}


@pytest.mark.parametrize("reused", [False, True])
@pytest.mark.parametrize("name", RATES)
def test_totals_and_their_inverses_match_closed_forms(name, reused):
    rate, total = RATES[name]
    table = integral(lambda _, x: rate(x), NO_CUTS, np.array([40.0]), reused)
    x = np.random.default_rng(1).uniform(0.5, 39.99, 5000)
    assert table.at(0, x) == pytest.approx(total(x), rel=1e-9, abs=3e-9)
    assert table.inverse(0, total(x)) == pytest.approx(
        x, abs=1e-9, rel=5e-8 if "unbounded" in name else 1e-9
    )


def test_each_line_has_its_own_total():
    slopes, lines = np.array([1e-6, 1.0, 1e6]), np.array([2, 0, 1, 0])
    table = integral(lambda k, x: slopes[k] * x, np.empty((0, 3)), np.array([9.0, 5, 7]), False)
    x = np.array([6.5, 8.0, 0.3, 0.01])
    assert table.at(lines, x) == pytest.approx(slopes[lines] * x**2 / 2, rel=1e-10)
    assert table.inverse(lines, slopes[lines] * x**2 / 2) == pytest.approx(x, abs=1e-9)


def test_an_invalid_stretch_stops_only_those_before_it():
    def rate(_, x):
        return np.where((x > 2.5) & (x < 3), np.nan, 1.0)

    table = integral(rate, NO_CUTS, np.array([5.0]), True)
    assert table.next_invalid(0, np.array([0, 2.7, 3.1])) == pytest.approx(
        [2.5, 2.7, np.inf], abs=1e-9
    )


def test_a_sum_counts_once_its_date_is_past():
    table = sums_on_dates(np.array([[0.0], [1], [2], [np.inf]]), np.array([[1.0], [2], [4], [8]]))
    assert table.at(0, np.array([0, 0.5, 1, 1 + 1e-9, 9])).tolist() == [0, 1, 1, 3, 7]


def test_noise_is_refused():
    rng = np.random.default_rng(1)
    with pytest.raises(SolverError, match="too rough"):
        integral(lambda _, x: rng.random(x.shape), NO_CUTS, np.array([1.0]), False)
