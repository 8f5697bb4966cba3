import numpy as np
import pandas as pd
import pytest
from pytest import approx
from random_models import for_seeds, random_model

import msm

BOOK = {
    "id": ["a", "b", "c"],
    "entry_age": [30, 45.5, 60],
    "term": [35, 12.25, 10],
    "t": [0, 3.5, 10],
    "state": ["healthy", "Sick", "healthy"],
    "count": [1, 10, 2.5],
}


@pytest.mark.filterwarnings("ignore:.*terms count from each policy's issue")  # as in `value`
@for_seeds(12)
def test_a_row_is_what_value_gives_for_that_policy(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    book = pd.DataFrame({"entry_age": rng.uniform(20, 70, 300), "term": rng.uniform(1.5, 9, 300)})
    book["t"] = book.term * rng.choice([0, 0.3, 0.77, 1], 300)
    book["state"] = rng.choice(list(model.states), 300)
    found = msm.value_portfolio(model, book)
    for k in (0, 150, 299):
        v = msm.value(model, dict(book.loc[k, ["entry_age", "term"]]))
        assert found.P[k] == approx(v.solved["P"], rel=1e-8)
        assert found.epv_cover[k] == approx(v.epv["cover"], rel=1e-8)
        held = v.policy_value(book.t[k], book.state[k])
        assert found.policy_value[k] == approx(held, rel=1e-7, abs=1e-7 * sum(v.epv.values()))


@pytest.mark.parametrize("back", [0.0, 2.0, 50.0, 1e9])
def test_a_wide_batch_meets_the_closed_form_however_stiff(back):
    out = np.geomspace(0.01, 3000, 700)
    model = msm.Model(
        transitions={"a -> b": "out", "b -> a": back},
        cashflows={"stay": {"state": "b", "per_year": 1}},
        term=10,
        interest={"force": 0.04},
    )

    def annuity(force):
        return -np.expm1(-10 * force) / force

    exact = out / (out + back) * (annuity(0.04) - annuity(0.04 + out + back))
    assert msm.value_portfolio(model, {"out": out}).epv_stay.to_numpy() == approx(exact, rel=1e-8)


def test_rows_keep_their_order_index_and_id(life):
    model = life("mu", {"annuity": {"state": "alive", "per_year": 1}})
    book = pd.DataFrame({"ID": ["007", "x"], "Mu": [0.15, 0.05], "term": ["life", 10]}, [9, 4])
    found = msm.value_portfolio(model, book)
    assert list(found.index) == [9, 4] and list(found.id) == ["007", "x"]
    assert list(found.epv_annuity) == approx([5, 10 * (1 - np.exp(-1))])


def test_a_blank_premium_is_solved_and_a_basis_keeps_the_premium(disability):
    model = disability(bases={"low": {"interest": "3%"}})
    found = msm.value_portfolio(model, {"P": [np.nan, 3000]}, "low")
    assert list(found.P) == approx([3260.224325, 3000])
    assert found.policy_value[0] == approx(msm.value(model, basis="low").policy_value(0))


def test_columns_and_state_codes_can_be_mapped(disability):
    book = {"Age at entry": [60], "Expiry": [70], "months": [30], "status": ["C"], "b": ["5%"]}
    columns = {
        "entry_age": "Age at entry",
        "term": "expiry - age_at_entry",
        "t": "months / 12",
        "state": "status",
        "benefit": "b * 400000",
    }
    found = msm.value_portfolio(disability(), book, columns=columns, states={"C": "sick"})
    assert found.P[0] == approx(3260.224325)
    assert found.policy_value[0] == approx(msm.value(disability()).policy_value(2.5, "sick"))


def test_text_reaches_formulas_and_callables(life):
    flows = {"annuity": {"state": "alive", "per_year": 1}}
    for force in ('0.05 if sex == "F" else 0.15', lambda sex: 0.05 if sex == "F" else 0.15):
        model = life(force, flows, term="life", policy={"sex": "M"})
        assert list(msm.value_portfolio(model, {"sex": ["F", "M"]}).epv_annuity) == approx([10, 5])
    with pytest.warns(msm.MsmWarning, match="holds 'Female', but the model compares it with 'F'"):
        msm.value_portfolio(life('0.1 * (sex == "F")', flows), {"sex": ["Female"]})


def test_an_unused_column_is_listed_with_the_field_it_may_be(disability):
    with pytest.warns(msm.MsmWarning, match="'age', 'benfit'.*'entry_age'.*'benefit'"):
        msm.value_portfolio(disability(), {"age": [40], "benfit": [1]})


@pytest.mark.parametrize(
    ("column", "cell", "told"),
    [
        ("entry_age", "forty", "row 1, column 'entry_age': 'forty' is not a number"),
        ("entry_age", "2020-01-05", "is not a number"),
        ("entry_age", None, "column 'entry_age': the cell is blank"),
        ("entry_age", 1e6, "column 'entry_age': the intensity of .* is not finite"),
        ("term", -1, "column 'term': .*the term is -1"),
        ("t", 13, "column 't': t is 13, past the term"),
        ("count", -1, "below zero"),
        ("state", "sik", "no state 'sik'. Did you mean 'sick'"),
    ],
)
def test_a_bad_row_stops_the_run_or_is_marked(disability, column, cell, told):
    book = pd.DataFrame(BOOK).astype(object)
    book.loc[1, column] = cell
    with pytest.raises(msm.ModelError, match=told):
        msm.value_portfolio(disability(), book)
    marked = msm.value_portfolio(disability(), book, bad_rows="mark")
    assert list(marked.error != "") == list(marked.P.isna()) == [False, True, False]
    assert marked.P[2] == approx(3260.224325)


def test_totals_and_cash_flows_weigh_each_policy_by_its_count(disability):
    model = disability(interest=0)
    rows = msm.value_portfolio(model, BOOK)
    totals = msm.portfolio_totals(model, BOOK, by="state")
    assert totals.loc["Sick", "policy_value"] == approx(10 * rows.policy_value[1])
    assert list(totals.policies) == [1, 2] and totals["count"].sum() == 13.5
    flows = msm.portfolio_cashflows(model, BOOK, every="month", by="state")
    assert list(-flows.net.groupby("state").sum()) == approx(list(totals.policy_value), abs=1e-3)
    assert flows.loc[("Sick", 1), "income"] == approx(10 * 20000 / 12, rel=2e-3)
    assert (flows.loc["Sick"].income > 0).sum() == 105


def test_a_rate_card_has_a_cell_for_each_combination(disability):
    card = msm.rate_card(disability(), {"entry_age": range(58, 61), "term": [5, 10]})
    assert len(card) == 6 and card.P[60, 10] == approx(3260.224325)
    with pytest.raises(msm.ModelError, match="row entry_age=60, term=0, column 'term'"):
        msm.rate_card(disability(), {"entry_age": [60], "term": [10, 0]})


def test_an_empty_frame_gives_an_empty_result(disability):
    assert len(msm.value_portfolio(disability(), pd.DataFrame({"entry_age": []})).P) == 0


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize("method", ["gross", "net", "fpt"])
def test_a_row_follows_the_method_and_the_floor(disability, method, floor):
    model = disability(
        cashflows={"sale": {"type": "expense", "state": "healthy", "amount": 900, "at": 0}},
        bases={"strong": {"interest": "3%"}},
    )
    book = {"entry_age": [40, 60, 50], "t": [0.5, 4, 2], "state": ["healthy", "healthy", "sick"]}
    keys = {"basis": "strong", "method": method, "floor": floor}
    found = msm.value_portfolio(model, book, **keys)
    card = msm.rate_card(model, {"entry_age": book["entry_age"]}, **keys)
    for k, (age, t, state) in enumerate(zip(*book.values(), strict=True)):
        v = msm.value(model, {"entry_age": age}, **keys)
        assert dict(found.loc[k, list(v.solved)]) == approx(dict(v.solved))
        assert found.policy_value[k] == approx(v.policy_value(t, state))
        assert card.P[age] == approx(v.solved["P"])
    total = msm.portfolio_totals(model, book, **keys).policy_value[0]
    assert total == approx(found.policy_value.sum())
    assert ("sale" in msm.portfolio_cashflows(model, book, **keys)) == (method == "gross")


@pytest.mark.parametrize("term", [95, "life"])
def test_a_row_whose_amounts_read_the_policy_value_is_what_value_gives(term):
    model = msm.Model(
        transitions={"held -> dead": "0.1 + 0.0001 * age", "held -> lapsed": 0.1},
        cashflows={
            "premium": {"type": "premium", "state": "held", "per_year": 20},
            "death": {"transition": "held -> dead", "amount": 1000},
            "surrender": {"transition": "held -> lapsed", "amount": "0.5 * V"},
        },
        policy={"entry_age": 30},
        term=term,
        interest="5%",
    )
    book = {"entry_age": [30, 55], "t": [4.5, 90 if term == 95 else 400]}
    found = msm.value_portfolio(model, book).policy_value
    for k, (age, t) in enumerate(zip(*book.values(), strict=True)):
        assert found[k] == approx(msm.value(model, {"entry_age": age}).policy_value(t), rel=1e-7)


def test_a_row_may_be_in_a_copy_of_a_state(disability):
    model = disability(cashflows={"income": {"state": "sick", "per_year": 9, "first": True}})
    book = {"t": [3, 3, 3], "state": ["sick", "Sick (income over)", "X"]}
    found = msm.value_portfolio(model, book, states={"X": "sick (income over)"})
    assert found.future_income[0] > 0 and found.future_income[1:].tolist() == [0, 0]
    assert found.policy_value[1] == approx(msm.value(model).policy_value(3, "sick (income over)"))


def test_a_stay_longer_than_the_policy_is_questioned(disability, recwarn):
    msm.value_portfolio(disability(), {"t": [1, 2], "state": ["healthy", "sick"], "duration": 2})
    assert not recwarn
    with pytest.warns(msm.MsmWarning, match="longer than the time since issue"):
        msm.value_portfolio(disability(), {"t": [1], "state": ["sick"], "duration": 18})


def test_a_blank_code_is_not_mapped_to_a_number_in_silence():
    keys = {"term": 1, "interest": 0, "policy": {"male": 0}}
    model = msm.Model(transitions={"alive -> dead": "0.01 * (1 + male)"}, **keys)
    model.add_cashflow("death", transition="alive -> dead", amount=1)
    book = {"sex": ["M", None, "F"]}
    with pytest.warns(msm.MsmWarning, match=r"'sex' is blank.*\(1 policy: row 1\)"):
        msm.value_portfolio(model, book, columns={"male": 'sex == "M"'})
    values = msm.value_portfolio(model, book, columns={"male": 'sex == "M" or sex == ""'})
    assert values.policy_value.tolist() == approx(1 - np.exp([-0.02, -0.02, -0.01]))
