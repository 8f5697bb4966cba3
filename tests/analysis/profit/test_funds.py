"""Funds against printed figures, and against projections written out here."""

from math import exp

import numpy as np
import pandas as pd
import pytest
from library_solutions import product, ultimate_survival
from pytest import approx
from scipy.integrate import quad

import msm
from msm.analysis.profit.fund_tables import fund_sheets
from msm.analysis.valuation.value import policy_of

MU, DELTA = 0.02, 0.05
UNITS = {"type": "unit-linked", "paid_in": "P", "spread": "5%", "growth": "6%", "charge": "1%"}
FLOWS = {
    "premium": {"type": "premium", "state": "alive", "amount": "P", "every": "year"},
    "death": {"transition": "alive -> dead", "amount": "units"},
    "maturity": {"state": "alive", "amount": "units", "at": "term"},
}


def linked(fund=(), flows=(), **keys):
    defaults = {
        "transitions": {"alive -> dead": MU},
        "policy": {"P": 1000},
        "term": 5,
        "interest": {"force": DELTA},
    }
    funds = {"units": UNITS | dict(fund)}
    return msm.Model(funds=funds, cashflows=FLOWS | dict(flows), **(defaults | keys))


def death(amount, **keys):
    return {"death": {"transition": "alive -> dead", "amount": amount, **keys}}


def table(model, until=100, **keys):
    (sheet,) = fund_sheets(policy_of(msm.value(model, **keys)).batch, until)
    return sheet.to_frame()


def invested(years, premium=1000):
    """The fund of UNITS just after each premium."""
    funds = [0.95 * premium]
    while len(funds) < years:
        funds.append(funds[-1] * 1.06 * 0.99 + 0.95 * premium)
    return funds


@pytest.fixture
def printed():
    pytest.importorskip("pymort")
    expense = {"type": "expense", "state": "alive"}
    return linked(
        {"allocation": "60% if policy_year == 1 else 98%"},
        {
            "setup": expense | {"amount": 1150, "at": 0},
            "renewal": expense | {"amount": "75 * 1.04^(t - 1)", "every": "year", "start": 1},
            **death("max(5000, units)", paid="end of year"),
        },
        transitions={"alive -> dead": "am92(age)"},
        tables={"am92": {"soa": 2360}},
        policy={"entry_age": 50, "P": 2000},
        interest="6%",
    )


def test_the_printed_unit_fund(printed):
    closing = [1196.32, 3209.40, 5321.92, 7538.81, 9865.21]
    assert table(printed)["closing"].tolist() == approx(closing, abs=0.005)


def test_the_printed_non_unit_profit_vector(printed):
    at_issue, *vector = msm.profit_test(printed, method="none").vector["alive"]
    vector[0] += at_issue * 1.06
    assert vector[:4] == approx([-304.86, 94.17, 117.36, 136.44], abs=0.005)
    # The printed figure is what items rounded to cents give: 53.64 + 3.22 + 99.65.
    assert vector[4] == approx(156.51, abs=0.01)
    assert vector[4] == approx((138 - 75 * 1.04**3) * 1.06 + 9865.21 / 99, abs=1e-4)


def test_the_printed_accumulating_with_profits_fund():
    bonus = "2.9% if t < 1 else 3.1% if t < 2 else 3.2% if t < 3 else 3.4%"
    model = msm.Model(states=["alive"], term=4, interest=0)
    fee = "1000 if policy_year == 1 else 100"
    model.add_fund("fund", type="with-profits", paid_in=20000, fee=fee, growth=bonus)
    model.add_cashflow("maturity", state="alive", amount="104.5% * fund", at="term")
    assert table(model)["closing"][4] == approx(85214.37, abs=0.005)
    assert dict(msm.value(model).epv) == approx({"maturity": 89049.01}, abs=0.005)


def test_each_row_of_the_unit_table_adds_up():
    rows = table(linked({"every": "month", "fee": 3, "allocation": "102%", "opening": 50}), 2)
    assert rows.index.name == "month" and len(rows) == 24
    assert rows.iloc[0, :5].tolist() == approx([50, 1000, 1020, 51, 3])
    gains = rows["allocated"] - rows["spread"] - rows["fee"] + rows["growth"] - rows["charge"]
    assert (rows["opening"] + gains).tolist() == approx(rows["closing"].tolist())
    assert rows["closing"][1] == approx(1016 * 1.06 ** (1 / 12) * (1 - 0.01 / 12))
    assert rows["opening"].tolist()[1:] == approx(rows["closing"].tolist()[:-1])


def test_a_guarantee_paid_at_once_reads_the_fund_between_dates():
    def claims(s, k, start):
        fund = start * 1.06**s * (1 - 0.01 * s)
        return MU * exp(-(MU + DELTA) * (k + s)) * max(3100, fund)

    expected = sum(
        quad(claims, 0, 1, (k, start), epsabs=1e-11, limit=200)[0]
        for k, start in enumerate(invested(5))
    )
    assert invested(5)[2] < 3100 < invested(5)[2] * 1.06 * 0.99
    assert msm.value(linked(flows=death("max(3100, units)"))).epv["death"] == approx(expected, 1e-8)


@pytest.mark.parametrize(("paid", "s"), [("end of year", 1), ("mid-year", 0.5)])
def test_a_sum_paid_later_reads_the_fund_on_its_date(paid, s):
    model = linked(flows=death("benefit", paid=paid), define={"benefit": "101% * units"})
    expected = sum(
        exp(-MU * k - DELTA * (k + s)) * (1 - exp(-MU)) * 1.01 * start * 1.06**s * (1 - 0.01 * s)
        for k, start in enumerate(invested(5))
    )
    assert msm.value(model).epv["death"] == approx(expected, 1e-8)


@pytest.mark.parametrize("term", [5, 4.6, "life"])
@pytest.mark.parametrize(
    ("every", "paid"),
    [
        ("year", "immediately"),
        ("year", "mid-year"),
        ("year", "end of month"),
        ("quarter", "end of quarter"),
        ("month", "immediately"),
    ],
)
def test_units_that_grow_at_the_rate_of_interest_return_what_was_put_in(term, every, paid):
    moves = {
        "alive -> dead": "0.01 * 1.1^t",
        "alive -> sick": 0.1,
        "sick -> alive": 0.5,
        "sick -> dead": "0.02 * 1.1^t",
        "alive -> lapsed": {"probability": 0.1, "every": "year"},
    }
    flows = {
        "death": {"transition": "any -> dead", "amount": "units", "paid": paid},
        "lapse": {"transition": "any -> lapsed", "amount": "90% * units"},
        "maturity": term != "life" and FLOWS["maturity"] | {"state": ["alive", "sick"]},
    }
    model = msm.Model(
        transitions=moves,
        funds={"units": UNITS | {"every": every, "paid_in": 100, "fee": 2, "opening": 70}},
        cashflows={name: flow for name, flow in flows.items() if flow},
        term=term,
        interest="6%",
    )
    epv = {k.removeprefix("units_"): x for k, x in msm.value(model).epv.items() if "_" in k}
    assert 70 + epv.pop("allocation") == approx(sum(epv.values()), 1e-8)


def test_the_policy_value_is_the_non_unit_reserve():
    valued = msm.value(linked(flows=death("units", paid="end of year")))
    margins = [50 + 0.01 * 1.06 * start * exp(-DELTA) for start in invested(5)]
    for t in range(5):
        expected = -sum(exp(-(MU + DELTA) * k) * x for k, x in enumerate(margins[t:]))
        assert valued.policy_value(t) == approx(expected, 1e-6)


@pytest.mark.parametrize(
    ("fee", "define"),
    [
        ("2% * max(0, 4000 - units)", {}),
        ("cost", {"cost": "2% * at_risk", "at_risk": "max(0, 4000 - units)"}),
        (lambda units: 0.02 * max(0, 4000 - units), {}),
    ],
)
def test_a_cost_of_cover_reads_the_fund_after_the_allocation(fee, define):
    fund, closing = 0, []
    for _ in range(5):
        fund += 950
        fund = (fund - 0.02 * max(0, 4000 - fund)) * 1.06 * 0.99
        closing.append(fund)
    assert table(linked({"fee": fee}, define=define))["closing"].tolist() == approx(closing)


def test_a_basis_changes_the_growth():
    model = linked({"growth": "g"}, define={"g": "2%"}, bases={"high": {"define": {"g": "6%"}}})
    assert table(model, basis="high")["closing"][5] == approx(invested(5)[-1] * 1.06 * 0.99)


def test_a_charge_is_solved_for():
    cost = {"cost": {"type": "expense", "state": "alive", "amount": 400, "at": 0}}
    flows = death("units", paid="end of year") | cost
    charge = msm.value(linked({"charge": "c"}, flows, solve="c")).solved["c"]
    fund = income = 0
    for k in range(5):
        grown = (fund + 950) * 1.06
        income += exp(-(MU + DELTA) * k) * (50 + charge * grown * exp(-DELTA))
        fund = grown * (1 - charge)
    assert income == approx(400, 1e-7)


def test_a_book_solves_each_premium_past_funds_that_go_negative():
    cost = {"cost": {"type": "expense", "state": "alive", "amount": "outlay", "at": 0}}
    flows = death("max(3000, units)") | cost
    model = linked({"fee": 20}, flows, policy={"outlay": 500}, solve="P")
    book = pd.DataFrame({"outlay": [500, 900, 700], "term": [5, 12, 3]})
    premiums = msm.value_portfolio(model, book)["P"]
    for policy, premium in zip(book.to_dict("records"), premiums, strict=True):
        alone = msm.value(model, policy | {"P": premium})
        assert alone.policy_value(0) == approx(0, abs=1e-4)
        fund = sum((0.95 * premium - 20) * (1.06 * 0.99) ** (k + 1) for k in range(policy["term"]))
        assert alone.epv["maturity"] == approx(fund * exp(-(MU + DELTA) * policy["term"]))


def test_a_second_clock_changes_nothing_that_does_not_need_it():
    flows = death("max(3100, units)")
    clocked = linked(flows=flows, transitions={"alive -> dead": f"{MU} + 0 * duration"})
    expected = msm.value(linked(flows=flows))
    assert dict(msm.value(clocked).epv) == approx(dict(expected.epv), 1e-6)
    times = np.array([1, 2.5])
    found = msm.value(clocked).policy_value(times, duration=1)
    assert found == approx(expected.policy_value(times), 1e-5)


def test_a_rate_may_read_the_fund():
    model = linked(transitions={"alive -> dead": "0.1 if units < 2500 else 0.02"})
    assert msm.probabilities(model).at(5, "alive") == approx(exp(-0.1 * 2 - 0.02 * 3))


def test_one_fund_may_read_another():
    model = linked()
    model.add_fund("loyalty", type="with-profits", paid_in="1% * units")
    model.add_cashflow("bonus", state="alive", amount="loyalty", at="term")
    expected = 0.01 * sum(invested(5)) * exp(-5 * (MU + DELTA))
    assert msm.value(model).epv["bonus"] == approx(expected)


def test_a_couple_holds_a_fund_until_the_first_death():
    one = msm.Model(transitions={"alive -> dead": MU / 2})
    model = msm.compose({"x": one, "y": one}, term=5, interest={"force": DELTA}, policy={"P": 1000})
    model.add_fund("units", state="both alive", **UNITS)
    model.add_cashflow("death", transition="first death", amount="units")
    model.add_cashflow("maturity", state="both alive", amount="units", at="term")
    expected = {name: x for name, x in msm.value(linked()).epv.items() if name != "premium"}
    assert dict(msm.value(model).epv) == approx(expected)


def test_a_fund_survives_a_file_and_a_graph(tmp_path):
    model = linked({"state": "alive", "every": "month"}, bases={"none": {"funds": {"units": None}}})
    msm.save(model, tmp_path / "copy.yaml")
    for copy in (msm.load(tmp_path / "copy.yaml"), msm.from_networkx(msm.to_networkx(model))):
        assert copy.funds == model.funds
        assert dict(msm.value(copy).epv) == approx(dict(msm.value(model).epv))


THREE = {"transitions": {"alive -> sick": 0.1, "sick -> alive": 1, "alive -> dead": MU}}
TWICE = {"more": {"transition": "any -> dead", "amount": "units", "paid": "end of year"}}
REFUSED = [
    (({"fee": "duration"},), {}, "`fee` of the fund 'units' reads `duration`"),
    (({"fee": "x"},), {"define": {"x": "1% * V"}}, "`fee` of the fund 'units' reads `V`"),
    (
        ({"fee": "3000 * (t > 2)", "paid_in": 500},),
        {},
        "goes negative in year 3, when a fee of 3000",
    ),
    (({"growth": 6},), {}, "`growth` of the fund 'units' is 6 in year 1.*% sign"),
    (({"allocation": 98},), {}, "`allocation` .* % sign"),
    (({"paid_in": "100 - 60 * t"},), {}, "`paid_in` .* is -20 in year 3, but cannot be negative"),
    (({"growth": lambda policy_year: [0.02, 0.03][policy_year - 1]},), {}, "year 3: .*IndexError"),
    (({"opening": "age"},), {}, "must be known at issue"),
    (({"growth": "groth"},), {"define": {"growth": 0.01}}, "needs 'groth'"),
    (({"state": "alvie"},), {}, "Did you mean 'alive'"),
    (({"state": "dead"},), {}, "not held in 'alive', where a policy starts"),
    (({"state": "alive"},), THREE, "sick -> alive leads back into the fund"),
    (({"bonus": "2%"},), {}, "unknown key 'bonus'"),
    (({"every": "month"}, death("units", paid="end of year")), {}, "`paid: end of month`"),
    (({}, {"income": {"state": "dead", "per_year": "units"}}), {}, "in 'dead', where it is not"),
    (({}, TWICE), {}, "on different dates"),
    (({}, {"units_charge": FLOWS["premium"]}), {}, "name of a transfer"),
    ((), {"define": {"units": 1}}, "also the name of a fund"),
]


@pytest.mark.parametrize(("args", "keys", "message"), REFUSED)
def test_a_bad_fund_is_refused(args, keys, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(linked(*args, **keys))


def test_a_fund_is_not_a_policy_field():
    with pytest.raises(msm.ModelError, match="`opening`"):
        msm.value(linked(), {"units": 5000})


def test_a_fee_may_empty_the_fund():
    rows = table(linked({"fee": "min(600, units)", "paid_in": "1000 * (t < 1)"}))
    assert rows["closing"].tolist() == approx([350 * 1.06 * 0.99, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (death(5000), "on alive -> dead, so the insurer keeps the units"),
        ({"maturity": FLOWS["maturity"] | {"amount": 1}}, "at the term in 'alive'"),
    ],
)
def test_units_that_go_to_no_benefit_draw_a_warning(flows, message):
    with pytest.warns(Warning, match=message):
        msm.value(linked(flows=flows))


def test_a_benefit_that_leaves_the_fund_in_place_draws_a_warning():
    flows = {
        "claim": {"transition": "alive -> sick", "amount": "units"},
        "maturity": FLOWS["maturity"] | {"state": ["alive", "sick"]},
    }
    with pytest.warns(Warning, match="the fund stays held"):
        msm.value(linked(flows=flows, **THREE))


def test_a_charge_of_zero_is_not_a_finding():
    assert msm.check(linked({"charge": 0})) == []


def test_the_library_product():
    fund, in_force, profit = 0, 1, -1100
    for k in range(10):
        bought = 3000 * 0.96 * (1 if k else 0.7)
        grown = (fund + bought) * 1.06
        fund = grown * (1 - 0.0075)
        q = 1 - ultimate_survival(45, k + 1) / ultimate_survival(45, k)
        cash = (3000 - bought - 60 * 1.03**k) * 1.05 + grown - fund - q * max(20000 - fund, 0)
        profit += in_force * cash / 1.05 ** (k + 1)
        in_force *= (1 - q) * (0.95 if k < 9 else 1)
    assert msm.value(product("unit-linked")).policy_value(0) == approx(-profit, 1e-6)
