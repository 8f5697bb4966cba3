import json
from math import exp, isnan
from pathlib import Path

import pandas as pd
import pytest
from library_solutions import LIBRARY, product
from pytest import approx

import msm

OLD = """\
states: [healthy, sick, dead]
transitions:
  healthy -> sick: onset
  healthy, sick -> dead: 0.02
define: {onset: 0.7% * exp(0.01 * t) + 0.001}
policy: {benefit: 1000}
term: 10
interest: 4%
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  income:
    state: sick
    per_year: benefit
    start: 3 months
  death: {transition: any -> dead, amount: 5000}
solve: P
bases:
  low: {interest: 2%}
"""
LIFE = "{x: LIFE, y: LIFE}".replace("LIFE", f'"{LIBRARY.as_posix()}/graphs/care-levels.yaml"')


@pytest.fixture
def compare(command):
    """The changes from OLD under the layer `old` to OLD under the layer `new`."""
    Path("base.yaml").write_text(OLD)

    def run(new, old="", base="extends: base.yaml\n"):
        Path("old.yaml").write_text(base + old)
        Path("new.yaml").write_text(base + new)
        return msm.diff(msm.load("old.yaml"), msm.load("new.yaml")).changes

    return run


def brief(changes):
    return [(change.item, change.old, change.new) for change in changes]


@pytest.mark.parametrize(
    "layer",
    [
        "interest: {effective: 0.04}",
        "define: {onset: 1e-3 + (exp(t * 1%) * 0.007)}",
        "policy: {benefit: null}\ndefine: {benefit: 1e3}",
        "term: 3\npolicy: {term: 120 months}",
        "transitions:\n  healthy -> dead: [2%]",
        "cashflows: {death: {amount: 5e3, transition: [sick -> dead, healthy -> dead], start: 0}}",
        "cashflows: {income: {type: benefit, state: [sick], per_year: benefit, start: 1/4}}",
        "cashflows: {premium: {type: premium, state: healthy, per_year: P, every: Month,"
        " timing: advance}}",
        "bases: {low: {interest: 0.02, term: 10}}",
    ],
)
def test_a_respelling_is_no_change(compare, layer):
    assert compare(layer) == []


@pytest.mark.parametrize("name", [path.stem for path in sorted(LIBRARY.glob("products/*"))])
def test_a_product_saved_as_one_file_is_no_change(name, tmp_path):
    from msm.model.compare.changes import changes

    msm.save(product(name), tmp_path / "flat.json")
    assert changes(product(name), msm.load(tmp_path / "flat.json")) == []


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        ("states: {sick: ill}", [("states: sick", "sick", "ill")]),
        ("transitions: {sick -> healthy: 0.5}", [("transitions: sick -> healthy", None, "0.5")]),
        ("policy: {benefit: 1000.000001}", [("policy: benefit", "1000", "1000.000001")]),
        ("term: Life", [("term", "10", "life")]),
        ("solve: null\npolicy: {P: 9}", [("policy: P", None, "9"), ("solve", "P", None)]),
        ("bases: {low: {interest: 1%}}", [("bases: low: interest: effective", "2%", "1%")]),
        ("bases: {low: null}", [("bases: low", "interest: effective: 2%", None)]),
        ("interest: 5%", [("interest: effective", "4%", "5%")]),
        (
            "interest: {force: 4%}",
            [("interest: force", None, "4%"), ("interest: effective", "4%", None)],
        ),
        ("interest: {effective: 4%, states: {sick: 1%}}", [("interest: in sick", None, "1%")]),
        (
            "cashflows: {death: {transition: sick -> dead, amount: 5000}}",
            [("cashflows: death: transition", "any -> dead", "sick -> dead")],
        ),
    ],
)
def test_a_change_is_listed_once_with_both_values(compare, layer, expected):
    assert brief(compare(layer)) == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [("t - 1", "1 - t"), ("t / 2", "2 / t"), ("t < 2", "2 < t"), ("2 * (t + 1)", "2 * t + 1")],
)
def test_formulas_of_the_same_parts_may_still_differ(compare, old, new):
    assert len(compare(f"define: {{x: {new}}}", f"define: {{x: {old}}}")) == 1


def test_a_text_is_not_read_as_a_number(compare):
    layer = "define: {onset: 0.1 * (code == '01')}\npolicy: {code: '%s'}"
    assert brief(compare(layer % "1", layer % "01")) == [("policy: code", "01", "1")]


def test_each_side_has_the_file_and_line_of_its_key(compare):
    layer = (
        "cashflows:\n  death: null\n  income:\n    state: sick\n    per_year: benefit\n    start: 1"
    )
    assert [(c.kind, str(c.old_place), str(c.new_place)) for c in compare(layer)] == [
        ("changed", "base.yaml, line 14", "new.yaml, line 7"),
        ("removed", "base.yaml, line 15", "new.yaml, line 3"),
    ]


def test_the_first_state_and_the_order_of_stresses_matter(compare):
    found = compare("states: [b, a, c]", "states: [a, c, b]", base="")
    assert brief(found) == [("first state", "a", "b")]
    a, b = "a: {transition: any -> dead, times: 2}", "b: {transition: any -> dead, rate: rate + 1%}"
    found = compare(f"stress: {{{b}, {a}}}", f"stress: {{{a}, {b}}}")
    assert brief(found) == [("stress: order", "[a, b]", "[b, a]")]
    found = compare(f"stress: {{{a.replace('2', '3')}}}", f"stress: {{{a}}}")
    assert brief(found) == [("stress: a: times", "2", "3")]


def test_tables_and_curves_are_compared_by_their_contents(compare):
    Path("q.csv").write_text("age,qx\n40,7\n41,8\n")
    Path("curve.csv").write_text("term,rate\n1,0.01\n2,0.02\n")
    filed = "tables: {q: {file: q.csv, per: 1000}}\ninterest: {spot: {file: curve.csv}}"
    typed = "tables:\n q:\n  rows:\n   40: 0.7%\n   41: 0.008\ninterest: {spot: {1: 1%, 2: 2%}}"
    assert compare(typed, filed) == []
    found = compare(typed.replace("0.008", "0.009\n  between: udd").replace("2%", "3%"), filed)
    assert brief(found) == [
        ("tables: q: between", "constant force", "udd"),
        ("tables: q: values: age 41", "0.008", "0.009"),
        ("interest: spot: term 2", "0.02", "3%"),
    ]
    assert found[1].new_place.line == 6


def test_a_table_that_differs_throughout_is_summed_up(compare):
    old, new = (f"tables: {{q: {{rows: {dict.fromkeys(range(50), q)}}}}}" for q in (0.1, 0.2))
    found = compare(new, old)
    assert len(found) == 6 and found[-1].item == "tables: q: values: 45 more, to age 49"


def test_a_fund_is_compared_key_by_key(compare):
    fund = "funds: {units: {type: unit-linked, %s}}"
    found = compare(fund % "fee: 2, allocation: 100%", fund % "spread: 0", base="")
    assert brief(found) == [("funds: units: fee", "0", "2")]


def test_lives_are_compared_as_the_graph_that_they_make(compare):
    base = f"lives: {LIFE}\n"
    found = compare("dependence: {common_shock: 0.001}", "", base)
    assert ("transitions: active/active -> dead/dead", "added") in [(c.item, c.kind) for c in found]
    flow = "cashflows: {care: {state: %s, per_year: 1%s}}"
    states = "[home/active, home/home, home/facility, home/dead]"
    with pytest.warns(msm.MsmWarning, match="cannot be valued"):
        assert compare(flow % (states, ""), flow % ("x home", ""), base) == []
        found = compare(flow % (states, ", waiting: 1"), flow % ("x home", ", waiting: 1"), base)
    assert [change.item for change in found] == ["cashflows: care: duration runs across"]


def test_callables_are_the_same_only_if_they_are_one_object(life):
    first, second = (lambda t: 0.01), (lambda t: 0.02)
    assert msm.diff(life(first), life(first)).changes == []
    assert [c.kind for c in msm.diff(life(first), life(second)).changes] == ["may differ"]


def cover(life, force, term):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": "P"},
        "maturity": {"state": "alive", "amount": 1000, "at": "term"},
    }
    return life(force, flows, term=term, solve="P")


def test_the_effect_on_a_pure_endowment_is_the_closed_form(life):
    def premium(rate, term):
        return 1000 * rate / (exp(rate * term) - 1)

    def reserve(rate, term, t):
        return premium(rate, term) * (exp(rate * t) - 1) / rate

    found = msm.diff(cover(life, 0.01, 10), cover(life, 0.03, 12.5))
    solved = found.tables.sheets[1].to_frame().loc["P"]
    old, new = premium(0.06, 10), premium(0.08, 12.5)
    assert solved.tolist() == approx([old, new, new - old, 100 * (new / old - 1)], rel=1e-7)
    values = found.policy_values().loc["alive"]
    assert list(values.index) == [*range(13), 12.5]
    assert values.change[4] == approx(reserve(0.08, 12.5, 4) - reserve(0.06, 10, 4), rel=1e-7)
    assert isnan(values.old[11]) and values.new[11] == approx(reserve(0.08, 12.5, 11), rel=1e-7)


def test_a_state_of_one_model_alone_is_blank_in_the_other(life, disability):
    values = msm.diff(cover(life, 0.01, "5"), disability(term="life")).policy_values([2, 20])
    assert values[["old", "new"]].notna().sum(axis=1).eq(1).all()
    assert values.new["sick", 20] == approx(
        msm.value(disability(term="life")).policy_value(20, "sick")
    )


def test_the_command_says_when_nothing_changed(compare, command):
    compare("interest: 0.04")
    status, out, _ = command("diff", "old.yaml", "new.yaml")
    assert status == 0 and out.startswith("No change") and out.count("\n") == 1
    assert (
        json.loads(command("diff", "old.yaml", "new.yaml", "--format", "json")[1])["changes"] == []
    )


def test_the_command_values_both_on_the_basis_and_fields_given(compare, command):
    compare("policy: {fee: 1}\ncashflows: {fee: {type: expense, state: healthy, per_year: fee}}")
    options = ["--basis", "low", "--set", "benefit=7", "--format", "json"]
    found = json.loads(command("diff", "old.yaml", "new.yaml", "--set", "fee=3", *options)[1])
    old = json.loads(command("value", "old.yaml", *options)[1])["epv"]
    new = json.loads(command("value", "new.yaml", "--set", "fee=3", *options)[1])["epv"]
    rows = {row["cash flow"]: (row["old"], row["new"], row["change"]) for row in found["epv"]}
    assert rows["income"] == (old["income"], new["income"], 0)
    assert rows["fee"] == (None, new["fee"], new["fee"])
    assert {"note": "'fee' is set to 3 in the new model only."} in found["notes"]


def test_a_model_that_cannot_be_valued_still_has_its_changes_listed(compare, command):
    Path("new.yaml").write_text("extends: base.yaml\ndefine: {onset: null}")
    status, out, err = command("diff", LIBRARY / "graphs/disability.yaml", "new.yaml")
    assert status == 0 and "The old model has no cash flows" in out and "sick -> healthy" in out
    assert "base.yaml, line 3: the new model cannot be valued" in err


@pytest.mark.parametrize("kind", ["txt", "csv", "json", "xlsx", "parquet"])
@pytest.mark.parametrize("layer", ["term: 5", ""])
def test_the_command_writes_each_kind_of_file(compare, command, kind, layer):
    compare(layer)
    assert command("diff", "old.yaml", "new.yaml", "-o", f"out.{kind}")[0] == 0
    readers = {
        "xlsx": lambda x: pd.read_excel(x, None),
        "parquet": lambda x: pd.read_parquet(x).to_csv(),
    }
    text = str(readers.get(kind, Path.read_text)(Path(f"out.{kind}")))
    assert ("term" if layer else "No change") in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "benfit=1"], "Did you mean 'benefit'"),
        (["--set", "benefit=lots"], "holds text"),
        (["--basis", "lo"], "Did you mean 'low'"),
        (["--at", "11"], "outside the range 0 to 10"),
        (["-o", "base.json"], "this file is an input"),
    ],
)
def test_a_mistake_is_named(compare, command, options, message):
    Path("base.json").write_text('{"term": 5}')
    compare("extends: [base.yaml, base.json]", OLD, base="")
    status, _, err = command("diff", "old.yaml", "new.yaml", *options)
    assert status == 2 and message in err
