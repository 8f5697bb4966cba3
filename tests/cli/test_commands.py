import csv
import io
import json
import math
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

MODEL = """\
states: [alive, dead]
transitions:
  alive -> dead: mortality
define: {mortality: 0.02}
policy: {cover: 1000}
term: 10
interest: {force: 5%}
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: cover}
solve: P
bases:
  heavy: {define: {mortality: 0.03}}
"""


@pytest.fixture(autouse=True)
def model_file(command):
    Path("m.yaml").write_text(MODEL)


def test_value_prints_the_premium_and_its_checks(command):
    status, out, err = command("value", "m.yaml", "--set", "cover=5000")
    assert (status, err) == (0, "")
    assert "100.000000" in out and "forward against Thiele" in out


def test_value_as_json_on_a_basis(command):
    found = json.loads(
        command("value", "m.yaml", "--basis", "heavy", "--at", 4, "--format=json")[1]
    )
    assert found["solved"] == approx({"P": 20})
    assert found["policy_values"] == [approx({"t": 4, "alive": 125 * (1 - math.exp(-0.48))})]


@pytest.mark.parametrize(
    "name, read",
    [("o.csv", pd.read_csv), ("o.xlsx", pd.read_excel), ("o.parquet", pd.read_parquet)],
)
def test_the_extension_picks_the_kind_of_file(command, name, read):
    assert command("probabilities", "m.yaml", "--every", "half-year", "-o", name)[0] == 0
    assert read(name)["alive"].tolist() == approx([math.exp(-0.01 * k) for k in range(21)])


def test_several_tables_make_one_long_csv(command):
    shown = ["--show=stays", "--show=moves", "--show=matrix"]
    out = command("probabilities", "m.yaml", *shown, "--at", "6 months", "--format", "csv")[1]
    cells = {tuple(row[:3]): row[3] for row in csv.reader(io.StringIO(out))}
    assert float(cells["moves", "0.5", "alive -> dead"]) == approx(1 - math.exp(-0.01))
    assert float(cells["stays", "0.5", "alive"]) == approx(50 * (1 - math.exp(-0.01)))
    assert float(cells["matrix", "0.5, dead", "dead"]) == approx(1)


def test_names_stay_text_in_spreadsheets_and_terminals(command):
    Path("m.yaml").write_text(MODEL.replace("death:", '"=1+1\\e[31m":'))
    command("value", "m.yaml", "--show", "cashflows", "-o", "o.xlsx")
    assert openpyxl.load_workbook("o.xlsx").active["C1"].data_type == "s"
    assert ",'=1+1" in command("value", "m.yaml", "--show", "cashflows", "--format", "csv")[1]
    assert "=1+1\\x1b[31m" in command("value", "m.yaml")[1]


def test_check_equations_and_diagram(command):
    assert command("check", "m.yaml")[:2] == (0, "m.yaml: no errors, no warnings\n")
    assert "-mortality * p[alive](t)" in command("equations", "m.yaml")[1]
    assert "\\frac" in command("equations", "m.yaml", "--format", "latex")[1]
    assert json.loads(command("equations", "m.yaml", "--format", "json")[1])["equations"]
    assert command("diagram", "m.yaml", "-o", "m.png")[0] == 0
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    Path("m.yaml").write_text(MODEL.replace("dead]", "dead, lost]"))
    assert "m.yaml, line 1: the state 'lost' is unreachable" in command("check", "m.yaml")[1]


def test_a_python_file_is_a_model_too(command):
    Path("m.py").write_text(
        "import msm\nmodel = msm.load('m.yaml')\nmodel.define['mortality'] = lambda t: 0.04\n"
    )
    assert json.loads(command("value", "m.py", "--format", "json")[1])["solved"]["P"] == approx(40)


@pytest.mark.parametrize("name", ["check", "value"])
@pytest.mark.parametrize(
    "old, new, line, message",
    [
        ("amount:", "amont:", 10, "Did you mean 'amount'"),
        ("state: alive", "state: alve", 9, "Did you mean 'alive'"),
        ("dead: mortality", "dead: mortalty", 3, "Did you mean 'mortality'"),
        ("dead: mortality", "dead: mortality\n  alive->dead: 1", 4, "given twice"),
        ("{mortality: 0.02}", "{mortality: 2 * mortality}", 4, "cycle"),
        ("dead: mortality", "dead: mortality - t / 100", 3, "turns negative at t = 2"),
        ("per_year: P", "per_year: 5", 11, "nothing depends on the unknown 'P'"),
        ("amount: cover", "amount: 100,000", 10, "comma"),
        ("term: 10", "term: 1e9", 6, "at most 1,000 years"),
    ],
)
def test_a_mistake_exits_with_its_file_line_and_cause(command, name, old, new, line, message):
    Path("m.yaml").write_text(MODEL.replace(old, new))
    status, out, err = command(name, "m.yaml")
    assert (status, out) == (2, "")
    assert err.startswith(f"error: m.yaml, line {line}: ") and message in err


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--set", "covr=1"], "Did you mean 'cover'"),
        (["--set", "cover"], "NAME=VALUE"),
        (["--basis", "light"], "no basis 'light'"),
        (["-o", "o.doc"], "End its name"),
        (["-o", "o.csv", "--format", "json"], "does not match"),
        (["--every", "monthly"], "Did you mean 'month'"),
    ],
)
def test_a_bad_option_exits_with_its_cause(command, arguments, message):
    status, _, err = command("value", "m.yaml", *arguments)
    assert status == 2 and message in err


def test_an_input_is_never_overwritten(command):
    Path("m.json").write_text(text := '{"extends": "m.yaml"}')
    assert command("value", "m.json", "-o", "m.json")[0] == 2
    assert Path("m.json").read_text() == text
