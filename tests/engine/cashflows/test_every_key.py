"""Every key of a cash flow reaches the value, the equations, the diagram and the diff."""

import pytest

import msm
from msm.schema.keys import CashFlow

ANNUITY = {"state": "sick", "per_year": 100}
QUARTERLY = {**ANNUITY, "every": "quarter"}
LUMP_SUM = {"transition": "sick -> dead", "amount": 100}
ON_A_DATE = {"state": "sick", "amount": 100, "at": 2}

# For each key: a cash flow, and a value of the key that changes it. A new key needs a row.
ROWS = {
    "type": (ANNUITY, "premium"),
    "state": (ANNUITY, "care"),
    "transition": (LUMP_SUM, "care -> dead"),
    "event": (LUMP_SUM, "relapse"),
    "per_year": (ANNUITY, 200),
    "amount": (LUMP_SUM, 200),
    "every": (ANNUITY, "quarter"),
    "at": (ON_A_DATE, 3),
    "timing": (QUARTERLY, "arrears"),
    "paid": (LUMP_SUM, "end of year"),
    "start": (ANNUITY, 1),
    "end": (ANNUITY, 3),
    "waiting": (ANNUITY, "3 months"),
    "limit": (ANNUITY, 1),
    "first": (ANNUITY, True),
    "counted_from": (QUARTERLY, "entry"),
    "entered_by": (ANNUITY, 2),
    "after": (ANNUITY, "care -> sick"),
    "guaranteed": (ANNUITY, 1),
    "pro_rata": (QUARTERLY | {"timing": "arrears"}, True),
    "approximation": (QUARTERLY, "woolhouse"),
}


def model_with(cashflow):
    transitions = {
        "healthy -> sick": 0.2,
        "sick -> healthy, care": 0.5,
        "care -> sick": 0.3,
        "healthy, sick, care -> dead": 0.1,
    }
    events = {"relapse": {"state": "sick", "intensity": 1}}
    keys = {"cashflows": {"x": cashflow}, "term": 4, "interest": "4%"}
    return msm.Model(transitions=transitions, events=events, **keys)


@pytest.mark.parametrize("key", CashFlow.model_fields)
def test_the_key_changes_the_value_the_equations_the_diagram_and_the_diff(key):
    cashflow, changed = ROWS[key]
    old, new = model_with(cashflow), model_with(cashflow | {key: changed})
    assert msm.value(new).policy_value(0) != pytest.approx(msm.value(old).policy_value(0), rel=1e-5)
    assert str(msm.equations(new)) != str(msm.equations(old))
    assert msm.diagram(new).dot() != msm.diagram(old).dot()
    assert msm.diff(old, new).changes
