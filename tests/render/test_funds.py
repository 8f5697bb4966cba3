"""What is printed about a fund, read back here, gives the engine's numbers."""

import math
import re

import pytest

import msm


@pytest.fixture
def model():
    units = {
        "type": "unit-linked",
        "every": "quarter",
        "opening": 40,
        "paid_in": 100,
        "allocation": "0.5 + t / 10",
        "spread": 0.05,
        "fee": "0.01 * max(0, 500 - units)",
        "growth": 0.06,
        "charge": "0.02 if units < 300 else 0.01",
    }
    return msm.Model(
        transitions={"alive -> dead": 0.02},
        term=2,
        interest=0,
        funds={"units": units},
        cashflows={
            "death": {"transition": "any -> dead", "amount": "units", "paid": "end of month"},
            "maturity": {"state": "alive", "amount": "units", "at": "term"},
        },
    )


def test_the_printed_recurrence_gives_the_fund(model):
    rows = [r["text"] for r in msm.equations(model).records() if r["section"] == "Funds"]
    rows = [re.sub(r"\[units\]\([st]\)", "", row).replace("^", "**") for row in rows]
    names = {"F": eval(rows[0].partition(" = ")[2])}
    for k in range(8):
        for row in rows[1:8]:
            equation, _, remark = row.partition("   ")
            names |= {"s": k / 4, "t": (k + remark.startswith("for")) / 4}
            names["units"] = eval(remark.partition("with units = ")[2] or "None", names)
            exec(equation, names)
    assert msm.value(model).epv["maturity"] == pytest.approx(names["F"] * math.exp(-0.04))


def test_each_transfer_is_explained(model):
    text = str(msm.equations(model))
    assert "units_release = G[units](ceil(12 * t) / 12)" in text
    assert all(f"  {name} = " in text for name in msm.value(model).epv if "units" in name)


def test_a_diagram_tells_of_the_fund_in_place_of_its_transfers(model, tmp_path):
    msm.diagram(model).save(tmp_path / "model.dot")
    text = (tmp_path / "model.dot").read_text(encoding="utf-8")
    assert "units: a unit-linked fund" in text and "100 a quarter" in text
    assert "units_" not in text
