"""A payment in arrears that is cut short by a move is paid in part."""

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


def test_it_is_refused_in_advance(life):
    with pytest.raises(msm.ModelError, match="in arrears"):
        life(0.1, {"x": {"state": "alive", "amount": 1, "every": "month", "pro_rata": True}})
