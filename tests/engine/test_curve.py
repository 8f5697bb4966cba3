"""A yield curve goes into the payments, where every state earns it."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import msm
from msm.engine.semi_markov.renewal import solve

ONSET, ENDING, TERM = 0.05, 0.12, 20
TERMS = np.array([*range(1, 13), 15, 30])
FORWARDS = np.random.default_rng(5).uniform(0.0, 0.09, len(TERMS)).round(4)
CURVE = {"forward": dict(zip(TERMS.tolist(), FORWARDS.tolist(), strict=True))}
MONTHLY = {"every": "month", "timing": "arrears"}
FROM_ENTRY = {**MONTHLY, "counted_from": "entry", "waiting": "4 weeks"}
CASHFLOWS = {
    "continuous": {"state": "sick", "per_year": 1, "waiting": 0.3},
    "from issue": {"state": "sick", "per_year": 1, "waiting": 0.3, **MONTHLY},
    "from issue, rising": {"state": "sick", "per_year": "1.1 ^ floor(duration)", **MONTHLY},
    "from entry": {"state": "sick", "per_year": "1.03 ^ floor(duration)", **FROM_ENTRY},
    "on anniversaries": {"state": "sick", "per_year": "1.03 ^ policy_year", **FROM_ENTRY},
    "smoothly": {"state": "sick", "per_year": "1.03 ^ t", **FROM_ENTRY},
    "on death": {"transition": "sick -> dead", "amount": 1, "limit": 2},
    "settled later": {"transition": "sick -> dead", "amount": 1, "paid": "end of year"},
    "on a date": {"transition": "sick -> gone", "amount": 1, "paid": "mid-year"},
    "premium": {"type": "premium", "state": "well", "per_year": 0.1, "every": "month"},
}


def discount(time):
    logs = np.append(0.0, (np.log1p(FORWARDS) * np.diff(TERMS, prepend=0)).cumsum())
    return np.exp(-np.interp(time, np.append(0, TERMS), logs))


def claims(cashflow, **keys):
    moves = {"well -> sick": ONSET, "sick -> dead": ENDING}
    keys = {"term": TERM, "interest": CURVE, **keys}
    return msm.Model(transitions=moves, cashflows={"paid": cashflow}, **keys)


def integral(rate, low, high):
    kinks = TERMS[(low < TERMS) & (high > TERMS)]
    return quad(lambda t: rate(t) * discount(t), low, high, points=kinks, epsrel=1e-12)[0]


def test_payments_from_entry_have_their_integral():
    due = np.arange(1, 12 * TERM) / 12 + 4 / 52
    exact = sum(
        np.exp(-ENDING * z) * integral(lambda t, z=z: ONSET * np.exp(-ONSET * (t - z)), z, TERM)
        for z in due[due < TERM]
    )
    model = claims({"state": "sick", "amount": 1, **FROM_ENTRY})
    assert msm.value(model).epv["paid"] == approx(exact, rel=1e-7)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-10])
def test_a_markov_annuity_for_life_has_its_integral(tolerance):
    last = np.log1p(FORWARDS[-1]) + ONSET
    exact = (
        integral(lambda t: np.exp(-ONSET * t), 0, 30) + np.exp(-30 * ONSET) * discount(30) / last
    )
    model = claims({"state": "well", "per_year": 1}, term="life")
    assert msm.value(model, tolerance=tolerance).epv["paid"] == approx(exact, rel=tolerance)


@pytest.mark.parametrize("recovery", ["0.4", "1.5 * exp(-duration) + 0.1"])
def test_every_kind_of_payment_is_as_with_the_curve_in_the_equations(recovery, monkeypatch):
    moves = {"well -> sick": "0.01 * 1.1 ^ t", "sick -> well": recovery, "sick -> dead": ENDING}
    moves["sick -> gone"] = {"probability": 0.1, "at": [2.7, 8.2]}
    model = msm.Model(transitions=moves, cashflows=CASHFLOWS, term=14.6, interest=CURVE)

    def figures():
        result = msm.value(model)
        values = result.policy_value([3.3, 9.0], "sick", duration=1.25)
        signature = msm.profit_test(model, reserving={"interest": "1%"}).signature
        return np.concatenate([list(result.epv.values()), values, signature])

    found = figures()
    monkeypatch.setattr("msm.engine.curve._FEW_JUMPS", np.inf)
    assert found == approx(figures(), rel=1e-6, abs=1e-8)


def test_a_curve_adds_no_panel(monkeypatch):
    counts, panels = [], solve.Panels
    monkeypatch.setattr(solve, "Panels", lambda *args: counts.append(len(args[0])) or panels(*args))
    for interest in ("4%", CURVE):
        msm.value(claims(CASHFLOWS["from entry"], interest=interest))
    assert max(counts) < 3


def test_each_policy_of_a_book_counts_the_curve_from_its_own_valuation():
    times = np.array([0.0, 2.4, 7.75, 19.5])
    model = claims(
        {"state": "sick", "per_year": 1, "limit": 30}, interest={**CURVE, "from": "valuation"}
    )
    book = {"t": times, "state": ["sick"] * 4, "duration": times / 2}
    exact = [integral(lambda t: np.exp(-ENDING * t), 0, TERM - time) for time in times]
    assert msm.value_portfolio(model, book).policy_value.tolist() == approx(exact, rel=1e-7)
