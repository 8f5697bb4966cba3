import math

import pytest

import msm
from msm.errors import collected


def told(model, **policy):
    with collected() as caught:
        msm.value(model, policy)
    return "\n".join(map(str, caught))


def test_a_survival_period_counted_from_issue_is_queried(disability):
    def of(**keys):
        flow = {"state": "sick", "amount": 1, "at": "14 days", **keys}
        return told(disability(cashflows={"x": flow}))

    assert "add `counted_from: entry`" in of()
    assert "add `counted_from: entry`" in of(start="104 days")
    assert of(counted_from="entry") == of(counted_from="issue") == ""
    assert of(at=5) == of(state="healthy") == ""


@pytest.mark.parametrize(
    "keys",
    [
        {"amount": 1, "at": "14 days", "counted_from": "entry", "start": 90},
        {"amount": 1, "at": 14, "counted_from": "entry"},
        {"amount": 1, "at": 3, "end": 2},
        {"amount": 1, "at": 3, "waiting": 4},
        {"amount": 1, "every": "year", "timing": "arrears", "end": 0.5},
        {"per_year": 1, "waiting": 13},
        {"per_year": 1, "waiting": 3, "end": 2},
        {"per_year": 1, "start": 5, "end": 4},
    ],
)
def test_timing_that_shuts_a_cash_flow_out(disability, keys):
    assert "'x' can never be paid" in told(disability(cashflows={"x": {"state": "sick", **keys}}))


def test_a_cash_flow_that_is_switched_off_is_not_queried(disability):
    flow = {"state": "sick", "per_year": "extra", "start": 1, "end": "years"}
    model = disability(cashflows={"x": flow}, policy={"extra": 1, "years": 5})
    assert told(model, extra=0) == told(model, years=0) == told(model, incidence=0) == ""


def test_a_lapse_rate_without_its_per_cent_sign(disability):
    commission = {"type": "expense", "state": "healthy", "amount": "60% * P", "at": 0}
    found = told(disability(transitions={"healthy -> lapsed": 5}, cashflows={"x": commission}))
    assert "healthy -> lapsed is 5 a year" in found and "negative present value" in found
    assert "type: premium" not in found


def test_a_couple_who_are_both_in_claim_is_warned_of_and_valued_by_two_rows():
    life = msm.Model(transitions={"well -> care": 0.05, "care -> dead": 0.25})
    flows = {x: {"state": f"{x} care", "per_year": 1, "waiting": 0.5, "limit": 3} for x in "xy"}
    couple = msm.compose({"x": life, "y": life}, term=10, interest=0, cashflows=flows)
    book = {"t": [4, 4], "state": ["care/care"] * 2, "duration": [3, 0.25]}
    with pytest.warns(msm.MsmWarning, match="give `x_duration` and `y_duration`"):
        rows = msm.value_portfolio(couple, book)
    exact = 4 * (1 - math.exp(-0.125)) + 4 * (math.exp(-0.0625) - math.exp(-0.8125))
    assert rows["future_x"].iloc[0] + rows["future_y"].iloc[1] == pytest.approx(exact, rel=1e-6)
    with pytest.warns(msm.MsmWarning, match="different moves"):
        msm.value(couple).policy_value(4, "care/care", 3)
    alone = msm.value(couple).policy_value(4, "care/dead", 3)
    assert alone == pytest.approx(4 * (1 - math.exp(-0.125)), rel=1e-6)
