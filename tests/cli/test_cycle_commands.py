"""The figures are those of the five-year endowment in Dickson, Hardy and Waters."""

import json
from pathlib import Path

import pytest
from pytest import approx

MODEL = """
transitions:
  alive -> dead: makeham(0.0001, 0.00035, 1.075, age)
policy: {entry_age: 50, S: 10000}
term: 5
interest: 6%
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: S, paid: end of year}
  maturity: {state: alive, amount: S, at: term}
solve: P
bases:
  better: {interest: 7%}
"""


@pytest.fixture
def run(command):
    Path("m.yaml").write_text(MODEL)

    def as_data(name, *arguments):
        status, out, err = command(name, "m.yaml", *arguments, "--format", "json")
        assert status == 0, err
        return json.loads(out)

    return as_data


def test_value_shows_the_other_views_of_the_reserve(run):
    shown = [
        part
        for name in ("sums-at-risk", "premium-split", "retrospective")
        for part in ("--show", name)
    ]
    found = run("value", "--at", "2", "--method", "net", "--floor", *shown)
    assert found["sums_at_risk"][0]["alive -> dead"] == approx(6421.84, abs=0.005)
    assert found["premium_split"][1]["savings"] == approx(1647.67, abs=0.005)
    assert found["retrospective"][0]["value"] == approx(3578.16, abs=0.005)


def test_profit_and_surplus_earn_the_extra_interest(run):
    found = run("profit", "--experience", "better", "--hurdle", "7%", "--state", "alive")
    assert found["profits"][1]["alive"] == approx(17.3555, abs=1e-4)
    assert found["account"][2]["profit"] == approx(0.01 * (1727.95 + 1735.55), abs=1e-4)
    assert found["summary"]["rate of return"] == "none"
    year = run("surplus", "--start", 1, "--at", 2, "--basis", "better", "--per", "start")
    assert year["sources"][0] == {"source": "interest", "surplus": approx(34.635, abs=1e-4)}
    assert run("profit", "--target", "margin=0")["summary"]["P"] == approx(1735.55, abs=0.005)


def test_alter_takes_the_new_terms_from_a_file(run):
    Path("new.yaml").write_text("extends: m.yaml\nterm: 3\n")
    [row] = run("alter", "--at", 2, "--to", "new.yaml", "--cash-value", "V - 100")["alteration"]
    assert row["P"] == approx(10000 / 1.06 - 3478.16, abs=0.005)


def test_an_unknown_basis_is_a_mistake(run, command):
    status, _, err = command("profit", "m.yaml", "--reserving", "beter")
    assert status == 2 and "Did you mean 'better'?" in err
