"""What the tests of the library share: solutions written with SciPy alone."""

from math import exp, log

import numpy as np
from pytest import approx
from scipy.integrate import quad, solve_ivp

import msm
from msm.files.library import library_folder

LIBRARY = library_folder()


def product(name):
    return msm.load(LIBRARY / "products" / f"{name}.yaml")


def ultimate_force(age):
    return 0.00022 + 2.7e-6 * 1.124**age


def ultimate_survival(age, t):
    return exp(-0.00022 * t - 2.7e-6 * 1.124**age * (1.124**t - 1) / log(1.124))


def integral(function, end, **keys):
    return quad(function, 0, end, epsabs=0, epsrel=1e-11, **keys)[0]


def occupancy(rates, size, age, term):
    """The state probabilities as a function of time, from state 0. `rates(age)` is {(i, j): mu}."""

    def forward(t, p):
        change = np.zeros(size)
        for (i, j), mu in rates(age + t).items():
            change[i] -= p[i] * mu
            change[j] += p[i] * mu
        return change

    accuracy = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-15}
    return solve_ivp(forward, (0, term), np.eye(size)[0], dense_output=True, **accuracy).sol


def assert_priced(name, annuity, policy=None, rel=1e-7, **benefits):
    """The product has these EPVs, and the premium that balances them over `annuity`."""
    valued = msm.value(product(name), policy)
    assert {flow: valued.epv[flow] for flow in benefits} == approx(benefits, rel=rel)
    assert valued.solved["P"] == approx(sum(benefits.values()) / annuity, rel=rel)


def critical_rates(x):
    """States 0 healthy, 1 sick, 2 critically ill, 3 dead."""
    onset, death = 4e-4 + 3.5e-6 * exp(0.14 * x), 5e-4 + 7.6e-5 * exp(0.09 * x)
    sickness = {(0, 1): onset, (1, 0): 0.1 * onset, (0, 2): 0.05 * onset, (1, 2): 0.05 * onset}
    return sickness | {(0, 3): death, (1, 3): death, (2, 3): 1.2 * death}
