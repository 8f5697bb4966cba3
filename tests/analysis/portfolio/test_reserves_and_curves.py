"""Projected reserves, and yield curves that count from the valuation."""

import numpy as np
import pytest

import msm

SPOT = {1: 0.02, 5: 0.03, 10: 0.04}
TODAY = {"spot": SPOT, "from": "valuation"}
BOOK = {
    "t": [0, 2.25, 1.5],
    "term": [3, 6, 4],
    "state": ["well", "sick", "well"],
    "duration": [0, 0.5, 0.25],
    "count": [1, 2, 3],
    "region": ["north", "south", "north"],
}


def income(interest, recovery="2 * exp(-duration)"):
    monthly = {"every": "month"}
    return msm.Model(
        transitions={"well -> sick": 0.1, "sick -> well": recovery, "well, sick -> dead": 0.02},
        term=5,
        interest=interest,
        cashflows={
            "premium": {"type": "premium", "state": "well", "amount": 50, **monthly},
            "income": {"state": "sick", "amount": 1000, "timing": "arrears", **monthly},
        },
    )


def endowment(interest, **keys):
    cashflows = {"maturity": {"state": "on", "amount": 1000, "at": "term"}}
    if "solve" in keys:
        cashflows["premium"] = {"type": "premium", "state": "on", "amount": "P", "at": 0}
    return msm.Model(states=["on"], term=10, interest=interest, cashflows=cashflows, **keys)


@pytest.mark.parametrize(
    ("interest", "first_year"), [(0.04, 1.04), (TODAY, 1.02)], ids=["level", "curve"]
)
def test_the_roll_forward_closes_in_each_group(interest, first_year):
    model = income(interest)
    opening = msm.portfolio_totals(model, BOOK, by="region").to_dict("list")["policy_value"]
    flows = msm.portfolio_cashflows(model, BOOK, by="region", every="month", reserves=True)
    for start, (_, rows) in zip(opening, flows.groupby("region"), strict=True):
        later = (1.03**5 / 1.02) ** 0.25 if interest is TODAY else first_year
        growth = np.where(np.arange(len(rows)) < 12, first_year, later) ** (1 / 12)
        before = np.append(start, rows.policy_value[:-1])
        rolled = (before + rows.premium) * growth - rows.income
        assert rows.policy_value.to_numpy() == pytest.approx(rolled.to_numpy(), abs=0.02)
        assert rows.policy_value.iloc[-1] == 0


@pytest.mark.parametrize("states", [{}, {"ended": 0.5}])
def test_a_claim_reserve_runs_off_as_its_closed_form(states):
    interest = {"force": 0.04, "states": states}
    model = msm.Model(transitions={"sick -> ended": 0.1}, term=15, interest=interest)
    model.add_cashflow("income", state="sick", per_year=1000)
    flows, n = msm.portfolio_cashflows(model, {"t": [5, 12.5]}, reserves=True), np.arange(1, 11)
    left = np.array([[10], [2.5]]) - n
    expected = np.exp(-0.1 * n) * 1000 * (1 - np.exp(-0.14 * left.clip(0))).sum(axis=0) / 0.14
    assert flows.policy_value.to_numpy() == pytest.approx(expected, abs=1e-3)


def test_projected_reserves_refuse_a_floor():
    with pytest.raises(msm.ModelError, match="floor"):
        msm.portfolio_cashflows(income(0.04), BOOK, reserves=True, floor=True)


def test_todays_curve_values_old_and_new_policies_alike(tmp_path):
    msm.save(endowment(TODAY), tmp_path / "m.yaml")
    model, expected = msm.load(tmp_path / "m.yaml"), pytest.approx(1000 / 1.03**5)
    rows = msm.value_portfolio(model, {"t": [0, 10.3], "term": [5, 15.3]})
    assert rows.policy_value.tolist() == [expected, expected]
    assert msm.value(model).policy_value([5, 9]).tolist() == [expected, pytest.approx(1000 / 1.02)]
    assert "valuation" in msm.diff(endowment({"spot": SPOT}), model).to_frame().to_string()


def test_a_curve_from_issue_warns_of_policies_in_force_unless_it_says_so():
    with pytest.warns(msm.MsmWarning, match="from: valuation"):
        msm.value_portfolio(endowment({"spot": SPOT}), {"t": [0, 5]})
    rows = msm.value_portfolio(endowment({"spot": SPOT, "from": "issue"}), {"t": [5]})
    assert rows.policy_value[0] == pytest.approx(1000 * 1.03**5 / 1.04**10)


def test_todays_curve_prices_only_a_new_policy():
    model = endowment(TODAY, solve="P")
    rows = msm.value_portfolio(model, {"t": [0, 5, 5], "P": [None, None, 700]}, bad_rows="mark")
    assert rows.P[0] == pytest.approx(1000 / 1.04**10)
    assert "says nothing of the past" in rows.error[1]
    assert rows.policy_value[2] == pytest.approx(1000 / 1.03**5)
    with pytest.raises(msm.ModelError, match="says nothing of the past"):
        msm.value(model).policy_value(5)
    rows = msm.value_portfolio(endowment(0.05, solve="P"), {"t": [5]}, {"interest": TODAY})
    assert [rows.P[0], rows.policy_value[0]] == pytest.approx([1000 / 1.05**10, 1000 / 1.03**5])
