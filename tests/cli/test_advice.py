"""What the commands say to someone who has nearly got it right."""

import json
from pathlib import Path

import pytest
from pytest import approx

MODEL = """
states: {alive: In force, dead: Died}
transitions:
  alive -> dead: 0.02 if sex == "F" else 0.03
policy: {sex: F, S: 1000}
term: 10
interest: 4%
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: S}
solve: P
bases:
  experience: {interest: 5%}
"""


@pytest.fixture(autouse=True)
def model(command):
    Path("m.yaml").write_text(MODEL)


def test_profit_names_the_bases_that_it_did_not_use(command):
    _, out, err = command("profit", "m.yaml")
    assert "--experience experience" in err and "--reserving" not in err
    assert "e-" not in out
    assert command("profit", "m.yaml", "--experience", "experience")[2] == ""


def test_a_report_is_at_the_premium_for_its_target(command):
    """With no reserves and the hurdle at the interest rate, the margin is 1 - 20 / P."""
    options = "--target", "margin=20%", "--hurdle", "5%", "--method", "none"
    assert command("report", "m.yaml", *options, "--no-sensitivities")[0] == 0
    page = Path("report.html").read_text()
    assert "P, for the target margin: 20%" in page and "25.000000" in page
    assert "Rates over the term" in page and ">0.02<" in page
    assert command("report", "m.yaml", "--target", "profit=1")[0] == 2


def test_a_policy_file_may_give_a_state_by_its_label(command):
    Path("b.csv").write_text("t,state,P\n0,in force,0\n0,alive,0\n")
    assert command("portfolio", "m.yaml", "b.csv", "-o", "out.json")[0] == 0
    Path("b.csv").write_text("t,state\n0,zzz\n")
    assert "Choose from: alive, dead" in command("portfolio", "m.yaml", "b.csv")[2]


def test_a_text_without_quotes(command):
    Path("m.yaml").write_text(MODEL.replace('"F"', "M"))
    assert 'in quotes: sex == "M"' in command("value", "m.yaml")[2]


def test_a_rate_card_has_one_precision(command):
    out = command("portfolio", "m.yaml", "--set", "sex=F,M", "--set", "S=10000,100000")[1]
    assert out.split()[-6:] == ["F", "200.00", "2,000.00", "M", "300.00", "3,000.00"]


def test_table_advises_its_own_options(command):
    Path("t.csv").write_text("age,q\n40,2.5\n41,2.7\n42,3.1\n")
    assert "`--per 1000`" in command("table", "t.csv")[2]


def test_a_graph_comes_with_the_names_of_its_products(command):
    assert "critical-illness-accelerated" in command("new", "critical-illness")[1]


def test_sensitivities_weigh_each_state_by_its_chance(command):
    """A rare claim is worth 1,000 / 0.2, and moves far more than the first state's value."""
    Path("m.yaml").write_text("""
transitions: {a -> rare: 1e-6, rare -> dead: 0.2, a -> dead: 0.02}
term: 20.04
interest: 0%
cashflows:
  income: {state: rare, per_year: 1000}
  upkeep: {type: expense, state: a, per_year: 10}
""")
    found = json.loads(command("sensitivities", "m.yaml", "--format", "json")[1])
    rows = {row["change"]: row for row in found["sensitivities"]}
    assert list(rows["upkeep +10%"]) == ["change", "V(0) a", "V(10) a", "V(10) rare", "rank by V"]
    assert rows["upkeep +10%"]["V(0) a"] == approx((1 - 0.6698) / 0.02, rel=1e-3)
    assert rows["upkeep +10%"]["rank by V"] < rows["rare -> dead +10%"]["rank by V"]
    out = command("sensitivities", "m.yaml", "--at", "5,20.04")[1]
    assert "V(5) rare" in out and "V(20.04)" not in out
