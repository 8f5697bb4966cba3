"""With `pro_rata`, a payment in arrears is for exactly the time that qualified."""

from math import exp

import pytest
from pytest import approx
from scipy.integrate import quad

import msm

ENDING, FORCE = 0.7, 0.04
MONTHLY = {"state": "sick", "every": "month", "timing": "arrears", "pro_rata": True}


@pytest.mark.parametrize("counted_from", ["issue", "entry"])
@pytest.mark.parametrize("size", [{"per_year": 12}, {"amount": 1}])
def test_each_month_adds_the_expected_part_payment(life, counted_from, size):
    flow = MONTHLY | size | {"state": "alive", "counted_from": counted_from}
    decay = ENDING + FORCE
    month = exp(-decay / 12) + quad(lambda s: 12 * s * ENDING * exp(-decay * s), 0, 1 / 12)[0]
    exact = month * (1 - exp(-decay * 5)) / (1 - exp(-decay / 12))
    model = life(ENDING, {"x": flow}, term=5, interest={"force": FORCE})
    assert msm.value(model).epv["x"] == approx(exact, rel=1e-7)


def test_with_no_interest_a_claim_that_ends_is_paid_as_if_continuously():
    def model(**keys):
        return msm.Model(
            transitions={
                "well -> sick": "0.1 * (t < 3)",
                "sick -> well, dead": "2 + exp(-duration)",
            },
            cashflows={"x": {"state": "sick", "per_year": 1, "waiting": "4 weeks", **keys}},
            term=9,
            interest=0,
        )

    exact, in_parts = msm.value(model()).epv["x"], model(**MONTHLY, counted_from="entry")
    assert msm.value(in_parts).epv["x"] == approx(exact, rel=1e-6)
    simulated = msm.simulate(in_parts, lives=20_000).epv["x"]
    assert abs(simulated.value - exact) < 4 * simulated.standard_error


def care(flow, keeps=False, **keys):
    """Return a model of care, with moves on and off the dates of payment."""
    return msm.Model(
        transitions={
            "active -> home": [0.4, {"probability": 0.1, "at": [1, 1.3]}],
            "home -> nursing": [1, {"probability": 0.2, "at": 2}],
            "home -> active": "1 + exp(-duration)" if keeps else 1.5,
            "home, nursing -> dead": 0.5,
        },
        cashflows={"x": {"per_year": 1, **flow}},
        **{"term": 2.6, "interest": 0, **keys},
        **({"keep_duration": "home -> nursing"} if keeps else {}),
    )


IN_CARE = ["home", "nursing"]


@pytest.mark.parametrize("counted_from", ["issue", "entry"])
@pytest.mark.parametrize(
    ("flow", "keys"),
    [
        ({"state": IN_CARE}, {}),
        ({"state": IN_CARE, "waiting": 0.11, "limit": 1.03}, {}),
        ({"state": IN_CARE, "first": True, "entered_by": 2}, {}),
        ({"state": IN_CARE, "after": "home -> nursing"}, {"keeps": True}),
        ({"state": "nursing", "waiting": "90 days", "limit": 1}, {"keeps": True}),
        ({"state": "nursing", "start": 0.27, "end": 2.2}, {"keeps": True}),
        ({"state": "active", "limit": 2.6}, {}),  # the limit and the term fall together
        ({"state": "active", "limit": 2.5}, {"term": 2.5}),  # and on a date too
        (
            {"state": "home", "per_year": "claims <= 1"},
            {"accumulators": {"claims": {"transition": "active -> home", "amount": 1}}},
        ),
    ],
)
def test_with_no_interest_each_life_is_paid_as_if_continuously(flow, keys, counted_from):
    models = care(flow, **keys), care(MONTHLY | flow | {"counted_from": counted_from}, **keys)
    continuous, monthly = map(msm.value, models)
    assert monthly.epv["x"] == approx(continuous.epv["x"], rel=1e-6)
    totals = dict.fromkeys(keys.get("accumulators", ()), 1)
    on_entry = [x.policy_value(1.04, "home", accumulated=totals) for x in (continuous, monthly)]
    assert on_entry[1] == approx(on_entry[0], rel=1e-5, abs=1e-9)
    losses = [msm.simulate(each, lives=200, seed=1).losses for each in models]
    assert losses[1] == approx(losses[0], abs=1e-7)


def test_the_month_of_a_transfer_is_paid_once():
    model = msm.Model(
        transitions={
            "active -> home": 2,
            "home -> nursing": 1,
            "home -> dead": 0.5,
            "nursing -> dead": 1,
        },
        cashflows={
            "both": MONTHLY | {"state": IN_CARE, "per_year": 12000},
            "nursing": MONTHLY | {"state": "nursing", "per_year": 12000},
        },
        term=30,
        interest=0,
    )
    assert dict(msm.value(model).epv) == approx({"both": 16000, "nursing": 8000}, rel=1e-6)


def test_each_part_is_discounted_from_the_date_that_pays_it():
    """A claim from 0.3 waits 0.1. It is paid 0.6 at t = 1, 1 at t = 2 and 0.2 at its limit."""
    flow = MONTHLY | {"every": "year", "amount": 1, "waiting": 0.1, "limit": 1.8}
    moves = {"well -> sick": {"probability": 1, "at": 0.3}}
    v = msm.value(msm.Model(transitions=moves, cashflows={"x": flow}, term=5, interest=0.1))
    assert v.epv["x"] == approx(0.6 / 1.1 + 1 / 1.1**2 + 0.2 / 1.1**2.2)
    assert list(v.cashflows()["x"]) == approx([0.6, 1, 0.2, 0, 0], abs=1e-8)


def test_a_policy_value_includes_what_has_accrued():
    flow = {"state": "nursing"}
    continuous, monthly = (msm.value(care(each)) for each in (flow, MONTHLY | flow))
    for duration, accrued in [(0.01, 0.01), (0.5, 0.04)]:
        values = [each.policy_value(1.04, "nursing", duration) for each in (continuous, monthly)]
        assert values[1] == approx(values[0] + accrued, rel=1e-6)


def test_a_pool_that_runs_out_between_dates_is_named():
    used = {"used": {"state": "home", "per_year": 1}}
    model = care(MONTHLY | {"state": "home", "per_year": "used < 0.3"}, accumulators=used)
    with pytest.warns(msm.MsmWarning, match="'used' passes a threshold"):
        msm.simulate(model, lives=10)


def test_the_equations_show_every_part():
    text = str(msm.equations(care(MONTHLY | {"state": "nursing", "limit": 1.03})))
    assert all(f"due[x {x}]" in text for x in ("before it began", "at the end", "at its limit"))
    assert "duration = z" in text


def test_it_is_refused_in_advance(life):
    with pytest.raises(msm.ModelError, match="in arrears"):
        life(0.1, {"x": {"state": "alive", "amount": 1, "every": "month", "pro_rata": True}})


@pytest.mark.parametrize("rate", ["1.1 ^ t", "1.1 ^ floor(duration)", "2 if t < 1.7 else 1"])
def test_an_amount_that_changes_within_a_period_is_named(rate):
    with pytest.warns(msm.MsmWarning, match="change within a period"):
        msm.simulate(care(MONTHLY | {"state": "home", "per_year": rate}), lives=10)


@pytest.mark.parametrize(
    ("rate", "counted_from"),
    [
        ("1.1 ^ floor(t)", "issue"),
        ("1.1 ^ (t - duration)", "issue"),
        ("1.1 ^ floor(duration)", "entry"),
    ],
)
def test_an_amount_that_is_level_within_each_period_is_paid_as_if_continuously(rate, counted_from):
    flow = {"state": "sick", "per_year": rate}
    flows = {"daily": flow, "monthly": MONTHLY | flow | {"counted_from": counted_from}}
    moves = {"well -> sick": 0.5, "sick -> dead": 1}
    epv = msm.value(msm.Model(transitions=moves, term=2.3, interest=0, cashflows=flows)).epv
    assert epv["monthly"] == approx(epv["daily"], rel=1e-5)
