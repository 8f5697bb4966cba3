import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import msm

MAKEHAM = "makeham(0.0001, 0.00035, 1.075, age)"
YEARLY_PREMIUM = {"type": "premium", "state": "alive", "amount": "P", "every": "year"}


def test_disability_income_from_a_graph_of_lambdas():
    def onset(x):
        return 4e-4 + 3.4674e-6 * math.exp(0.138155 * x)

    def mortality(age):
        return 5e-4 + 7.5858e-5 * np.exp(0.087498 * age)

    graph, death = nx.DiGraph(), {"death": {"amount": 50000}}
    graph.add_node("healthy", cashflows={"premium": {"type": "premium", "per_year": "P"}})
    graph.add_node("sick", cashflows={"income": {"per_year": 20000}})
    graph.add_edge("healthy", "sick", intensity=onset)
    graph.add_edge("sick", "healthy", intensity=lambda age: 0.1 * onset(age))
    graph.add_edges_from(
        [("healthy", "dead"), ("sick", "dead")], intensity=mortality, cashflows=death
    )
    model = msm.from_networkx(graph, term=10, interest=0.05, policy={"entry_age": 60}, solve="P")
    assert msm.value(model).solved["P"] == approx(3260.224325, abs=1e-6)


def test_the_sides_of_a_payment_date(disability):
    monthly = {
        "premium": {"type": "premium", "state": "healthy", "per_year": "P", "every": "month"},
        "income": {"state": "sick", "per_year": "benefit", "every": "month", "timing": "arrears"},
    }
    v = msm.value(disability(cashflows=monthly))
    sick, healthy = v.policy_value(5, "sick"), v.policy_value(5)
    assert v.policy_value(5, "sick", side="before") == approx(sick + 20000 / 12)
    assert v.policy_value(5, "sick", side="after") == sick
    assert v.policy_value(5, side="after") == approx(healthy + v.solved["P"] / 12)
    assert v.policy_value(5 + 1e-7) == approx(v.policy_value(5, side="after"), abs=1e-3)
    assert v.policy_value("60 months", "dead") == 0


def test_the_printed_figures_of_a_five_year_endowment(life):
    flows = {
        "premium": YEARLY_PREMIUM,
        "death": {"transition": "alive -> dead", "amount": 10000, "paid": "end of year"},
        "maturity": {"state": "alive", "amount": 10000, "at": "term"},
    }
    v = msm.value(life(MAKEHAM, flows, term=5, interest="6%", policy={"entry_age": 50}, solve="P"))
    assert v.solved["P"] == approx(1735.55, abs=0.005)
    assert v.policy_value([1, 2, 4, 5]) == approx([1727.95, 3578.16, 7698.41, 0], abs=0.005)
    assert v.policy_value(5, side="before") == 10000


def _alive(*dates):
    return sum(math.exp(-0.07 * date) for date in dates)


def _deaths(pay, start=0, end=10, period=1):
    """Deaths in each period from `start` to `end`, discounted from `pay(the period's end)`."""
    ends = np.arange(period, 10 + period / 2, period)
    low, high = np.clip(ends - period, start, end), np.clip(ends, start, end)
    return sum((np.exp(-0.02 * low) - np.exp(-0.02 * high)) * np.exp(-0.05 * pay(ends)))


@pytest.mark.parametrize(
    "keys, exact",
    [
        ({"amount": 1, "every": "year"}, _alive(*range(10))),
        ({"amount": 1, "every": "year", "timing": "arrears"}, _alive(*range(1, 11))),
        ({"per_year": 52, "every": "week", "end": 1}, _alive(*np.arange(52) / 52)),
        ({"amount": 1, "every": "half-year", "start": 8.3}, _alive(8.3, 8.8, 9.3, 9.8)),
        ({"amount": 1, "every": "quarter", "start": 1, "end": 1.5}, _alive(1, 1.25)),
        ({"amount": 1, "every": "year", "start": 1, "end": 3, "timing": "arrears"}, _alive(2, 3)),
        ({"amount": 1, "every": "year", "start": -1.5, "end": 2}, _alive(0.5, 1.5)),
        ({"amount": 1, "at": [0, 2.5, 10, 11]}, _alive(0, 2.5, 10)),
        ({"amount": 1, "at": [2, 4], "start": 2, "end": 4}, _alive(4)),
        ({"amount": 1, "at": [2, 4], "start": 2, "end": 4, "timing": "advance"}, _alive(2)),
        ({"amount": "policy_year", "at": 3}, 3 * _alive(3)),
        ({"amount": "policy_year", "at": 3, "timing": "advance"}, 4 * _alive(3)),
        ({"amount": lambda t: {0: 1, 5: 1}.get(t, 0), "every": "year"}, _alive(0, 5)),
        ({"amount": lambda t: math.floor(t), "at": 3}, 2 * _alive(3)),
        ({"amount": "t == 5", "every": "month"}, _alive(5)),
        ({"amount": lambda policy_year: [0, 0, 7][policy_year], "at": 2}, 7 * _alive(2)),
    ],
)
def test_payments_in_a_state(life, keys, exact):
    v = msm.value(life(0.02, {"x": {"state": "alive", **keys}}))
    assert (v.epv["x"], v.policy_value(0)) == approx((exact, exact), rel=1e-9)


@pytest.mark.parametrize("interest", [{"force": 0.05}, {"force": "0.05 + 0 * t"}])
@pytest.mark.parametrize(
    "keys, exact",
    [
        ({}, 2 / 7 * (1 - math.exp(-0.7))),
        ({"paid": "end of year"}, _deaths(lambda end: end)),
        ({"paid": "mid-year"}, _deaths(lambda end: end - 0.5)),
        ({"paid": "end of month"}, _deaths(lambda end: end, period=1 / 12)),
        ({"paid": "end of year", "start": 1.5, "end": 4.2}, _deaths(lambda end: end, 1.5, 4.2)),
    ],
)
def test_payments_on_a_move(life, keys, exact, interest):
    flows = {"x": {"transition": "alive -> dead", "amount": 1, **keys}}
    v = msm.value(life(0.02, flows, interest=interest))
    assert (v.epv["x"], v.policy_value(0)) == approx((exact, exact), rel=1e-9)
    assert v.policy_value(2.5, "dead") == 0


def test_a_late_claim_is_discounted_across_a_change_of_interest(life):
    flows = {"x": {"transition": "alive -> dead", "amount": 1, "paid": "end of year"}}
    v = msm.value(life(0.02, flows, term=0.5, interest={"effective": "3% if t < 0.7 else 9%"}))
    assert v.epv["x"] == approx((1 - math.exp(-0.01)) * 1.03**-0.7 * 1.09**-0.3, rel=1e-9)


def test_expected_cash_flows_fall_in_the_period_of_payment(life):
    flows = {
        "premium": YEARLY_PREMIUM | {"amount": 1},
        "annuity": {"state": "alive", "amount": 1, "every": "year", "timing": "arrears"},
        "flow": {"state": "alive", "per_year": 0.02},
        "death": {"transition": "alive -> dead", "amount": 1, "paid": "end of year"},
    }
    v, alive = msm.value(life(0.02, flows)), np.exp(-0.02 * np.arange(11))
    yearly, monthly = v.cashflows(), v.cashflows("month")
    assert list(yearly.index) == list(range(1, 11))
    assert yearly["premium"].to_numpy() == approx(alive[:-1])
    assert yearly["annuity"].to_numpy() == approx(alive[1:])
    assert yearly["flow"].to_numpy() == approx(-np.diff(alive))
    assert monthly["flow"][14] == approx(math.exp(-0.02 * 13 / 12) - math.exp(-0.02 * 14 / 12))
    assert monthly["death"][[11, 12, 13]].to_numpy() == approx([0, 1 - alive[1], 0])


@pytest.mark.parametrize(
    "keys, premium, root",
    [
        ({}, "max(x, 1)^2", math.sqrt(20)),
        ({}, lambda x: x / 1e4, 2e5),
        ({}, "exp(x + 10)", math.log(20) - 10),
        ({"force": "x"}, 35, 0.035),
        ({"force": "x - 3"}, 35, 3.035),
    ],
)
def test_an_unknown_that_is_not_linear_is_found(life, keys, premium, root):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": premium},
        "death": {"transition": "alive -> dead", "amount": 1000},
    }
    v = msm.value(life(keys.get("force", 0.02), flows, solve="x"))
    assert v.solved["x"] == approx(root, rel=1e-9)


def test_the_unknown_may_be_the_interest_or_a_date(life):
    price = {"type": "premium", "state": "alive", "amount": 5, "at": 0}
    bond = {"price": price, "x": {"state": "alive", "amount": 8, "at": 10}}
    assert msm.value(life(0, bond, interest="i", solve="i")).solved["i"] == approx(1.6**0.1 - 1)
    annuity = {"price": price, "x": {"state": "alive", "per_year": 1, "end": "n"}}
    assert msm.value(life(0, annuity, solve="n")).solved["n"] == approx(-20 * math.log(0.75))


@pytest.mark.parametrize(
    "premium, message",
    [
        ({"per_year": 1}, "nothing depends on the unknown 'P'"),
        ({"per_year": "P", "start": 20}, "does not depend on the unknown 'P'"),
        ({"per_year": "min(P, 1)"}, "no value of the unknown 'P'"),
        ({"per_year": "1000 * floor(P)"}, "no value of the unknown 'P'"),
    ],
)
def test_an_unknown_with_no_answer_is_refused(disability, premium, message):
    model = disability(cashflows={"premium": {"type": "premium", "state": "healthy", **premium}})
    with pytest.raises(msm.MsmError, match=message):
        msm.value(model)


def test_a_basis_keeps_the_premium_of_the_models_own(life):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": "P"},
        "death": {"transition": "alive -> dead", "amount": 1000},
    }
    bases = {"heavy": {"define": {"mu": 0.03}}}
    model = life("mu", flows, define={"mu": 0.02}, term="life", solve="P", bases=bases)
    v = msm.value(model, basis="heavy")
    assert (v.solved["P"], v.policy_value(7)) == approx((20, 10 / 0.08))
    with pytest.raises(msm.ModelError, match="Did you mean 'heavy'"):
        msm.value(model, basis="havy")


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"interest": 5}, "100% a year or more"),
        ({"policy": {"benfit": 1}}, "'benfit' is never used. Did you mean 'benefit'"),
        ({"transitions": {"sick -> helthy": 1}}, "'helthy' and 'healthy' are different states"),
        ({"cashflows": {"x": {"state": "sick", "per_year": 1, "start": 50}}}, "not ages"),
        ({"define": {"recovery": lambda time: time / 100}}, "is given the age"),
        ({"cashflows": {"fee": {"state": "sick", "per_year": -1}}}, "negative present value"),
        (
            {"cashflows": {"fee": {"type": "expense", "state": "sick", "amount": 1, "at": "term"}}},
            "timing: arrears",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(disability, keys, message):
    with pytest.warns(msm.MsmWarning, match=message):
        msm.value(disability(**keys))


@pytest.mark.parametrize(
    "ask, message",
    [
        (lambda m: msm.value(m, {"benfit": 1}), "no policy field 'benfit'. Did you mean 'benefit'"),
        (lambda m: msm.value(m, {"age": 1}), "at issue, 'entry_age'"),
        (lambda m: msm.value(m, {"benefit": "20,000"}), "'20,000', which has a comma"),
        (lambda m: msm.value(m, {"benefit": math.nan}), "not a finite number"),
        (lambda m: msm.value(m, {"term": 1e6}), "at most 1,000 years"),
        (lambda m: msm.value(m, {"term": "70 - age"}), "changes with time"),
        (lambda m: msm.value(m).policy_value(65), "outside the range 0 to 10"),
        (lambda m: msm.value(m).policy_value(1, "sik"), "Did you mean 'sick'"),
        (lambda m: msm.value(m).epv["incme"], "Did you mean 'income'"),
    ],
)
def test_a_bad_question_says_what_is_wrong(disability, ask, message):
    with pytest.raises(msm.ModelError, match=message):
        ask(disability())


def test_cash_flows_need_interest(disability):
    with pytest.raises(msm.ModelError, match="no interest"):
        msm.value(disability(interest=None))


def test_results_show_as_tables_with_text_escaped():
    model = msm.Model(transitions={"<b>& -> t": 0.1}, term=2, interest=0)
    model.add_cashflow("<i>", state="<b>&", per_year=1)
    v, p = msm.value(model), msm.probabilities(model)
    assert v.to_frame()["<b>&"].to_numpy() == approx(10 - 10 * np.exp([-0.2, -0.1, 0]))
    assert list(p.to_frame("half-year").index) == [0, 0.5, 1, 1.5, 2]
    for page in (v._repr_html_(), p._repr_html_()):
        assert "&lt;b&gt;&amp;" in page and "<b>" not in page and "<i>" not in page


def test_a_basis_that_changes_nothing_is_reported(disability):
    with pytest.warns(msm.MsmWarning, match="'onset' is never used"):
        msm.value(disability(), basis={"define": {"onset": 0.03}})


def test_a_contract_that_pays_nothing_is_no_solution(life):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": 1},
        "rising": {"state": "alive", "per_year": "t / 7"},
    }
    assert msm.value(life(0, flows, term="n", solve="n", interest=0)).solved["n"] == approx(14)


def test_a_callable_that_changes_under_a_result_is_refused(life):
    rate = [0.01]
    model = life(lambda t: rate[0], {"a": {"state": "alive", "per_year": 1}})
    v, p = msm.value(model), msm.probabilities(model)
    rate[0] = 0.05
    for question in (v.policy_value, p.unbroken):
        with pytest.raises(msm.ModelError, match="has changed"):
            question(5)


def test_a_text_that_resembles_the_one_compared_is_warned_of(life):
    flows = {"death": {"transition": "alive -> dead", "amount": 1}}
    model = life('0.01 if sex == "F" else 0.02', flows, policy={"sex": "M"})
    with pytest.warns(msm.MsmWarning, match="'sex' holds 'female', but the model compares it with"):
        msm.value(model, {"sex": "female"})


def test_the_estimate_for_a_premium_that_mostly_pays_its_own_expenses_meets_the_tolerance(life):
    flows = {"premium": {"type": "premium", "state": "alive", "per_year": "P"}}
    flows["commission"] = {"type": "expense", "state": "alive", "per_year": "0.9 * P"}
    flows["death"] = {"transition": "alive -> dead", "amount": 1}
    v = msm.value(life("0.01 * 1.3 ^ duration", flows, solve="P"))
    assert v.error <= 1e-6 and v.epv["commission"] == approx(9 * v.epv["death"], rel=1e-6)
