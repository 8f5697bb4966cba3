"""The library's products with a second clock or two lives, against quadratures."""

from math import exp, log

import numpy as np
import pytest
from library_solutions import (
    assert_priced,
    critical_rates,
    integral,
    occupancy,
    product,
    ultimate_force,
    ultimate_survival,
)
from pytest import approx
from scipy.linalg import expm
from scipy.stats import poisson

import msm

SIX_DIGITS = 1e-6
ELIMINATION = 90 / 365.25


def gauss(low, high, count=24):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def test_income_protection():
    """Recovery at 2 exp(-1.5 z) + 0.05 is exactly a Poisson mixture of level rates 1.5 k + 0.05."""
    shares = poisson.pmf(range(16), 2 / 1.5)

    def onset(x):
        return 4e-4 + 3.47e-6 * np.exp(0.138 * x)

    def rates(x):
        death = 5e-4 + 7.58e-5 * exp(0.087 * x)
        moves = {(0, 1): death}
        for k, share in enumerate(shares):
            moves |= {(0, k + 2): share * onset(x), (k + 2, 0): 1.5 * k + 0.05}
            moves[k + 2, 1] = 1.4 * death
        return moves

    def sick_for(z):
        """The discounted time that is spent at duration z, over all times of onset s."""
        s, weights = gauss(0, 25 - z)
        died = 5e-4 * z + 7.58e-5 * np.exp(0.087 * (40 + s)) * np.expm1(0.087 * z) / 0.087
        staying = np.exp(-1.4 * died - 0.05 * z + 2 / 1.5 * np.expm1(-1.5 * z))
        return weights @ (p(s)[0] * onset(40 + s) * staying * 1.05 ** -(s + z))

    p = occupancy(rates, 18, 40, 25)
    annuity = integral(lambda t: 1.05**-t * p(t)[0], 25) + integral(sick_for, 0.25)
    years = [gauss(0.25 + k, min(1.25 + k, 25), 10) for k in range(25)]
    income = sum(1.03**k * weights @ [*map(sick_for, z)] for k, (z, weights) in enumerate(years))
    assert_priced("income-protection", annuity, rel=SIX_DIGITS, income=24_000 * income)


def test_stand_alone_critical_illness():
    wait, p = 28 / 365.25, occupancy(critical_rates, 4, 30, 35)

    def claims(t):
        died = integral(lambda z: critical_rates(30 + t + z)[2, 3] + 1.5 * exp(-12 * z), wait)
        return 1.05 ** -(t + wait) * p(t)[:2].sum() * critical_rates(30 + t)[0, 2] * exp(-died)

    annuity = sum(1.05 ** (-k / 12) * p(k / 12)[0] for k in range(420)) / 12
    illness = 100_000 * integral(claims, 35)
    assert_priced("critical-illness-stand-alone", annuity, rel=SIX_DIGITS, illness=illness)


def care(age, term):
    """The probabilities by time, and the discounted years of benefit at home and in a facility."""

    def rates(x):
        onset, death = 0.004 * exp(0.11 * (x - 65)), ultimate_force(x)
        moves = {(0, 1): onset, (0, 2): onset / 4, (1, 0): 0.15, (1, 2): 0.25}
        return moves | {(0, 3): death, (1, 3): death + 0.08, (2, 3): death + 0.25}

    def paid(s, level):
        """Those in care at s who stay in care, at either level, through the elimination period."""
        staying = ultimate_survival(age + s, ELIMINATION) * p(s)[1:3] @ within_care[:, level]
        return 1.04 ** -(s + ELIMINATION) * staying

    p = occupancy(rates, 4, age, term)
    within_care = expm(ELIMINATION * np.array([[-0.48, 0.25], [0, -0.25]]))
    return p, [integral(paid, term - ELIMINATION, args=(level,)) for level in (0, 1)]


def test_long_term_care_with_levels():
    p, (home, facility) = care(65, 65)
    assert_priced(
        "long-term-care-levels",
        integral(lambda t: 1.04**-t * p(t)[0], 65),
        rel=SIX_DIGITS,
        home_care=30_000 * home,
        facility_care=60_000 * facility,
    )


def test_a_partner_does_not_disturb_the_elimination_period():
    (x, x_years), (y, y_years) = care(68, 35), care(65, 35)

    def paying(t):
        return 1.04**-t * (x(t)[0] * y(t)[0] + x(t)[0] * y(t)[3] + x(t)[3] * y(t)[0])

    benefits = dict(x_care=40_000 * sum(x_years), y_care=40_000 * sum(y_years))
    assert_priced("joint-care", integral(paying, 35), rel=SIX_DIGITS, **benefits)


def annuity_due(*ages):
    return sum(1.05**-k * np.prod([ultimate_survival(x, k) for x in ages]) for k in range(80))


@pytest.mark.parametrize(
    ("name", "annuity"),
    [
        ("joint-life-assurance", annuity_due(60, 70)),
        ("last-survivor-assurance", annuity_due(60) + annuity_due(70) - annuity_due(60, 70)),
    ],
)
def test_an_assurance_on_two_lives_is_one_less_d_times_its_annuity(name, annuity):
    assert_priced(name, annuity, death=100_000 * (1 - 0.05 / 1.05 * annuity))


def test_the_joint_life_premiums_are_the_published_annuity():
    valued = msm.value(product("joint-life-assurance"))
    assert valued.epv["premium"] / valued.solved["P"] == approx(11.2220, abs=5e-5)


def test_contingent_assurance():
    def first(t):
        both = ultimate_survival(60, t) * ultimate_survival(70, t)
        return 1.05**-t * both * ultimate_force(60 + t)

    assert_priced("contingent-assurance", annuity_due(60, 70), death=100_000 * integral(first, 70))


def test_the_six_reversionary_annuities():
    def x(t):
        return ultimate_survival(65, max(t, 0))

    def y(t):
        return ultimate_survival(60, t)

    def value(chance):
        return 10_000 * integral(lambda t: 1.05**-t * chance(t), 80, points=[10])

    certain = (1 - 1.05**-10) / log(1.05)
    expected = {
        "deferred": value(lambda t: y(t) * (1 - x(t)) * (t > 10)),
        "ending": value(lambda t: y(t) * (1 - x(t)) * (t < 10)),
        "if_early_death": value(lambda t: y(t) * (1 - x(min(t, 10)))),
        "limited": value(lambda t: y(t) * (x(t - 10) - x(t))),
        "with_guarantee": certain * value(lambda t: y(t) * x(t) * ultimate_force(65 + t))
        + value(lambda t: y(t) * (1 - x(t - 10))),
        "for_life": value(lambda t: y(t) * (1 - x(t))),
        "after_death": certain * value(lambda t: y(t) * (1 - x(t)) * ultimate_force(60 + t)),
    }
    assert msm.value(product("reversionary-annuities")).epv == approx(expected, rel=SIX_DIGITS)
