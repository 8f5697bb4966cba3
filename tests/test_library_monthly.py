"""The library's monthly products, against sums over their payment dates written with SciPy."""

from math import exp, log

import numpy as np
import pytest
from library_solutions import assert_priced, integral, occupancy, product
from pytest import approx

import msm

WEEK = 1 / 52


def test_the_disability_pension_at_a_fractional_age():
    """With no recovery, and one mortality for all, each payment has a closed form."""
    age, wait = 41.3, 26 * WEEK
    term = 65 - age

    def staying(a, b, c, t):
        return np.exp(-a * t - 10 ** (b * age - c) * (10 ** (b * t) - 1) / (b * log(10)))

    def alive(t):
        return 1.045**-t * staying(0.0005, 0.038, 4.12, t)

    def able(t):
        return staying(0.0004, 0.06, 5.46, t)

    def paid_at(z):
        def density(s):
            return able(s) * (0.0004 + 10 ** (0.06 * (age + s) - 5.46)) * alive(s + z)

        return integral(density, term - z)

    dates = np.arange(0, term, 1 / 12)
    annuity = alive(dates) @ able(np.maximum(dates - wait, 0)) / 12
    months = range(1, int(12 * (term - wait)) + 1)
    pension = 2500 * sum(1.02 ** ((k - 1) // 12) * paid_at(wait + k / 12) for k in months)
    assert_priced("disability-pension-monthly", annuity, {"entry_age": age}, 1e-6, pension=pension)


def test_disability_income():
    def onset(x):
        return 4e-4 + 3.4674e-6 * exp(0.138155 * x)

    def rates(x):
        death = 5e-4 + 7.5858e-5 * exp(0.087498 * x)
        return {(0, 1): onset(x), (1, 0): 0.1 * onset(x), (0, 2): death, (1, 2): death}

    def still_sick(s, t):
        """The discounted density of falling sick at s, and staying so until t."""
        recovered = 0.1 * (4e-4 * (t - s) + (onset(60 + t) - onset(60 + s)) / 0.138155)
        died = 5e-4 * (t - s) + (rates(60 + t)[0, 2] - rates(60 + s)[0, 2]) / 0.087498
        return p(s)[0] * onset(60 + s) * exp(-recovered - died) * 1.05**-t

    def paying(t):
        return 1.05**-t * p(t)[0] + integral(lambda z: still_sick(t - z, t), min(t, wait))

    def paid_at(z):
        return integral(lambda s: still_sick(s, s + z), 10 - z)

    p, wait = occupancy(rates, 3, 60, 10), 4 * WEEK
    assert_priced(
        "disability-income-monthly",
        sum(paying(k / 12) for k in range(120)) / 12,
        rel=1e-6,
        income=20_000 / 12 * sum(paid_at(wait + k / 12) for k in range(1, 25)),
        death=50_000 * integral(lambda t: 1.05**-t * p(t)[:2].sum() * rates(60 + t)[0, 2], 10),
    )


@pytest.mark.parametrize(
    "name", ["income-protection", "long-term-care", "long-term-care-levels", "joint-care"]
)
def test_each_cash_flow_agrees_with_simulation(name):
    model = product(f"{name}-monthly")
    simulated = msm.simulate(model, lives=40_000, seed=1).epv
    for flow, epv in msm.value(model).epv.items():
        mean, standard_error = simulated[flow]
        assert epv == approx(mean, abs=4 * standard_error), flow
