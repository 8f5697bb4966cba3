"""Every result gives its tables by name, and saves them as its command does."""

import json
import math

import pandas as pd
import pytest

import msm
from msm.results.sheet import Sheet
from msm.results.tables import Tables

MODEL = """
tables: {q: {file: rates.csv}}
transitions: {alive -> dead: q(age)}
policy: {entry_age: 60}
term: 2
interest: 0
solve: P
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: 1000}
  maturity: {state: alive, at: term, amount: 1000}
"""
RATES = "age,qx\n60,0.1\n61,0.1\n62,0.1\n63,0.1\n"
STAYS = pd.DataFrame(
    {"id": [1, 2], "from": "alive", "to": ["dead", None], "start": 0, "stop": [1, 2]}
).assign(entry_age=60)
RESULTS = {
    "value": msm.value,
    "probabilities": msm.probabilities,
    "profit_test": msm.profit_test,
    "sensitivities": msm.sensitivities,
    "alter": lambda model: msm.alter(model, 1),
    "surplus": lambda model: msm.surplus(model, 1, {"interest": "1%"}),
    "strain": lambda model: msm.strain(
        model, year=1, lives={"alive": 10}, moves={"alive -> dead": 1}
    ),
    "portfolio_risk": lambda model: msm.portfolio_risk(model, 100),
    "simulate": lambda model: msm.simulate(model, lives=5000, seed=1),
    "diff": lambda model: msm.diff(model, model),
    "aalen_johansen": lambda model: msm.aalen_johansen(model, STAYS),
}


@pytest.fixture
def model(tmp_path):
    (tmp_path / "rates.csv").write_text(RATES)
    (tmp_path / "model.yaml").write_text(MODEL)
    return msm.load(tmp_path / "model.yaml")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_saves_its_tables_but_never_over_an_input(name, model, tmp_path):
    result = RESULTS[name](model)
    result.save(tmp_path / "out.json")
    assert list(json.loads((tmp_path / "out.json").read_text())) == list(result.tables)
    assert all(isinstance(table, pd.DataFrame) for table in result.tables.values())
    with pytest.raises(msm.MsmError, match="is an input"):
        result.save(tmp_path / "rates.csv")
    assert (tmp_path / "rates.csv").read_text() == RATES


def test_a_table_given_in_python_or_in_a_basis_is_an_input(model, tmp_path):
    (other := tmp_path / "other.csv").write_text(RATES)
    on_basis = msm.value(model, basis={"tables": {"q": {"file": str(other)}}})
    model.tables["q"] = {"file": str(other)}
    for result in on_basis, msm.value(model):
        with pytest.raises(msm.MsmError, match="is an input"):
            result.save(other)


def test_the_tables_hold_the_figures(model):
    tables = msm.value(model).tables
    assert tables["epv"].loc["death", "epv"] == pytest.approx(1000 * (1 - 0.9**2))
    assert tables["solved"].loc["P", "value"] == pytest.approx(-1000 * math.log(0.9) / 0.19)
    assert "reserves" not in tables
    with pytest.raises(KeyError, match="policy_values"):
        tables["policy_value"]


def test_a_graduation_saves_its_rates_and_its_tables_save_the_rest(tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("age,exposure,events\n60,100,1\n61,100,2\n62,100,4\n63,100,8\n")
    result = msm.graduate(data)
    result.save(tmp_path / "rates.csv")
    assert list(pd.read_csv(tmp_path / "rates.csv")) == ["age", "force"]
    result.tables.save(tmp_path / "all.json")
    assert "tests" in json.loads((tmp_path / "all.json").read_text())
    with pytest.raises(msm.MsmError, match="is an input"):
        result.tables.save(data)


def test_tables_that_share_a_name_are_both_kept():
    sheet = Sheet.of("profits", "Profits", {"year": [1]})
    assert list(Tables([sheet, sheet])) == ["profits", "profits (2)"]
