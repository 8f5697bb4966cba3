import datetime
import hashlib
import json
import math
from pathlib import Path

import pytest
from openpyxl import load_workbook

import msm

MODEL = """
transitions: {alive -> dead: 0.02}
term: 10
interest: 0
cashflows: {death: {transition: alive -> dead, amount: 100}}
"""
BOOK = "id,Issued,count\nA,2020-12-31,3\nB,never,1\n"
VALUE = 300 * (1 - math.exp(-0.02 * 5))
HASHES = {
    name: hashlib.sha256(text.encode()).hexdigest()
    for name, text in {"book.csv": BOOK, "model.yaml": MODEL}.items()
}


@pytest.fixture(autouse=True)
def inputs(command):
    Path("model.yaml").write_bytes(MODEL.encode())
    Path("book.csv").write_bytes(BOOK.encode())


def test_a_frame_carries_its_control_totals():
    model = msm.load("model.yaml")
    rows = msm.value_portfolio(model, "book.csv", valuation_date="31 Dec 2025", bad_rows="mark")
    control = json.loads(json.dumps(rows.attrs["control"]))
    assert [control[f"rows_{name}"] for name in ("read", "valued", "refused")] == [2, 1, 1]
    assert (control["valuation_date"], control["sha256"]) == ("2025-12-31", HASHES)
    assert control["totals"][0]["policy_value"] == pytest.approx(VALUE)


def test_the_hash_of_a_frame_follows_its_cells():
    model = msm.load("model.yaml")
    first, same, other = (
        msm.portfolio_totals(model, {"t": [1, t]}).attrs["control"]["sha256"] for t in (2, 2, 3)
    )
    assert first == same != other


def test_the_workbook_and_the_terminal_have_the_control_totals(command):
    options = "--valuation-date 2025-12-31 --rejects bad.xlsx --every year -o out.xlsx"
    status, out, _ = command("portfolio", "model.yaml", "book.csv", *options.split())
    assert status == 0
    assert HASHES["book.csv"] in out
    sheets = {sheet.title: list(sheet.values)[1:] for sheet in load_workbook("out.xlsx")}
    assert sheets["control"][:3] == [("rows read", 2), ("rows valued", 1), ("rows refused", 1)]
    assert dict(sheets["input files"]) == HASHES
    assert sheets["totals"][0][:3] == pytest.approx((1, 3, VALUE))
    assert sheets["cashflows"][0][:2] == (1, datetime.datetime(2026, 12, 31))
    assert load_workbook("bad.xlsx").sheetnames == ["results"]
