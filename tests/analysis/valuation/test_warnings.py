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
