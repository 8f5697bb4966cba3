"""Each warning about a book is given once, and the fix that it proposes gives the right figure."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm
from msm.analysis.portfolio import labels, run


def cover(rate="0.01 + 0 * age", policy=(), **keys):
    return msm.Model(
        transitions={"alive -> dead": rate},
        policy={"entry_age": 30, "S": 100_000, **dict(policy)},
        term=20,
        interest={"force": 0.04},
        cashflows={"death": {"transition": "alive -> dead", "amount": "S"}},
        **keys,
    )


def exact(years, mu=0.01):
    return 100_000 * mu / (mu + 0.04) * -np.expm1(-(mu + 0.04) * years)


@pytest.fixture(params=["frame", "file"])
def valued(request, tmp_path):
    """Value a book as a frame or a file, and return the policy values and the warnings."""

    def call(model, book, *args, **options):
        if request.param == "file":
            pd.DataFrame(book).to_csv(tmp_path / "p.csv", index=False)
            book = tmp_path / "p.csv"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = msm.value_portfolio(model, book, *args, workers=1, **options)
        return found.policy_value.tolist(), [str(w.message) for w in caught]

    call.at = lambda *rows: ", ".join(str(k + 2 * (request.param == "file")) for k in rows)
    return call


@pytest.mark.parametrize(
    ("book", "choice", "years"),
    [
        ({"Duration": [5]}, 0, 15),
        ({"Duration": [60]}, 1, 15),
        ({"Duration": [5]}, 2, 5),
        ({"Years in force": [5]}, 0, 15),
        ({"Months in force": [60]}, 0, 15),
        ({"duration_mth": [60]}, 0, 15),
        ({"T": [5]}, 0, 15),
        ({"Term (months)": [120]}, 0, 10),
        ({"t": [5], "Remaining term": [10]}, 0, 10),
        ({"Issue age": [55]}, 0, 10),
        ({"t": [5], "Age": [55]}, 0, 5),
        ({"t": [5], "Age": [55]}, 1, 10),
    ],
)
def test_the_mapping_proposed_for_a_column_gives_the_right_value(valued, book, choice, years):
    model = cover("0.01 * (age < 65)")
    _, [message] = valued(model, book)
    name, formula = re.findall(r'"(\w+)=(.*?)"', message)[choice]
    assert valued(model, book, columns={name: formula}) == (approx([exact(years)]), [])


def test_years_in_force_are_not_also_the_time_in_the_state(valued):
    model = msm.load("models/products/income-protection.yaml")
    _, [message] = valued(model, {"Duration": [5], "state": ["sick"]}, columns={"t": "Duration"})
    assert "needs a `duration`" in message


def test_a_column_that_overrides_a_formula_or_hides_a_basis(valued):
    model = cover("mu", define={"mu": 0.01}, bases={"heavy": {"define": {"mu": 0.03}}})
    _, [message] = valued(model, {"MU": [0.02]})
    assert "overrides 'mu'" in message
    assert 'map "mu=MU"' in message
    assert valued(model, {"MU": [0.02]}, columns={"mu": "MU"}) == (approx([exact(20, 0.02)]), [])
    _, [message] = valued(model, {"mu": [0.02]}, "heavy", columns={"mu": "mu"})
    assert "overrides the basis 'heavy'" in message
    assert valued(model, {"t": [0]}, "heavy") == (approx([exact(20, 0.03)]), [])
    with pytest.raises(msm.MsmError, match="cannot name a formula"):
        valued(model, {"S": ["mu"]})


def test_each_unknown_code_is_named(valued):
    model = cover('0.01 if sex == "F" else 0.02', {"sex": "M"})
    _, messages = valued(model, {"sex": ["f", "M", "W", "2", "W"]})
    assert len(messages) == 2
    assert re.search(rf"'W'.*2 policies: \w+ {valued.at(2, 4)}\)", messages[0])
    assert "'2'" in messages[1]
    mapped = valued(model, {"sex": ["W", "M"]}, columns={"sex": '"F" if sex == "W" else sex'})
    assert mapped == (approx([exact(20), exact(20, 0.02)]), [])


@pytest.mark.parametrize(
    ("test", "default", "codes", "count"),
    [
        ('x == "F"', "F", ["F", "M"], 0),
        ("x", 0, [0, 1], 0),
        ("x", 0, [1, 2], 1),
        ("x == 2", 1, [1, 2, 9], 1),
        ("x > 2", 1, [1, 2, 9], 0),
    ],
)
def test_numbers_are_codes_where_they_are_only_tested(valued, test, default, codes, count):
    model = cover(f"0.01 if {test} else 0.02", {"x": default})
    assert len(valued(model, {"x": codes})[1]) == count


def test_repeats_and_subtotals_are_found_across_blocks(valued, monkeypatch):
    monkeypatch.setattr(run, "_BLOCK", 16)
    monkeypatch.setattr(labels, "_HASHES_IN_MEMORY", 8)
    ids = [f"P{k}" for k in range(40)]
    assert not valued(cover(), {"id": ids})[1]
    ids[20], ids[30], ids[39] = "Subtotal", "P3", "P17"
    _, [total, repeat] = valued(cover(), {"id": ids})
    assert re.search(rf"a total \(1 policy: \w+ {valued.at(20)}\)", total)
    assert re.search(rf"'P3' of \w+ {valued.at(3)} \(2 policies: \w+ {valued.at(30, 39)}\)", repeat)


def test_a_total_may_be_labelled_outside_the_ids(valued):
    book = {"kind": ["Total disability", "North Total", "Partial"], "S": [1, 1, 1]}
    assert re.search(rf"a total \(1 policy: \w+ {valued.at(1)}\)", valued(cover(), book)[1][-1])


def test_the_warnings_of_a_quote_are_given_once_with_their_rows(valued, monkeypatch):
    monkeypatch.setattr(run, "_BLOCK", 4)
    model = cover(policy={"wait": 0})
    model.add_cashflow("income", state="alive", per_year=1, start="wait")
    _, [message] = valued(model, {"wait": [0, 26, 0, 0, 26, 26, 0, 0, 26]})
    assert re.search(rf"can never be paid.*\(4 policies: \w+ {valued.at(1, 4, 5)}, \.\.\.", message)
    fixed = [exact(20) + (np.exp(-0.05 * 0.5) - np.exp(-1)) / 0.05]
    assert valued(model, {"wait": ["26 weeks"]}) == (approx(fixed), [])


@pytest.mark.parametrize(
    ("cell", "amount"),
    [
        ("£12,000.00", 12000),
        ("$12,000", 12000),
        ("US$ 5", 5),
        ("12000 EUR", 12000),
        ("CHF 12'000.-", 12000),
        ("₹1,20,000", 120000),
        ("£ -", 0),
        ("-£5", -5),
        ("($5.50)", -5.5),
    ],
)
def test_amounts_of_money_are_read(valued, cell, amount):
    assert valued(cover(), {"S": [cell]})[0] == approx([exact(20) * amount / 1e5])


def test_money_in_doubt(valued):
    assert "in £ and €" in valued(cover(), {"S": ["£5", "€5"]})[1][0]
    with pytest.raises(msm.MsmError):
        valued(cover(), {"S": ["12.000 €"]})
    found, _ = valued(cover(), {"S": ["100.000 €", "100.000"]}, decimal=",")
    assert found == approx([exact(20)] * 2)


def test_a_policy_number_is_checked_as_an_id(valued):
    assert "repeated, such as '7'" in valued(cover(), {"Policy No": [7, 8, 7], "S": 1})[1][-1]


def test_the_fixes_for_bad_rows_and_state_codes(valued):
    with pytest.raises(msm.MsmError, match=r"map t to max\(\.\.\., 0\)"):
        valued(cover(), {"t": [-1]})
    assert valued(cover(), {"t": [-1]}, columns={"t": "max(t, 0)"})[0] == approx([exact(20)])
    with pytest.raises(msm.MsmError, match="`states`"):
        valued(cover(), {"state": ["IF"], "t": [5]})
    found, _ = valued(cover(), {"state": ["IF"], "t": [5]}, states={"IF": "alive"})
    assert found == approx([exact(15)])
