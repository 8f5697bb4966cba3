"""In every output, numbers stay numbers and text keeps its letters."""

import codecs
import csv
import io
import json
import os
import re
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import msm
from msm.results.stream import table_writers

MODEL = """
transitions: {alive -> dead: 0.02}
policy: {entry_age: 60, S: 1000}
term: 2
interest: 5%
cashflows:
  składka: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: S}
solve: P
"""


@pytest.fixture(autouse=True)
def files(write):
    write("m.yaml", MODEL)
    write("n.yaml", MODEL.replace("0.02", "0.03"))
    write("p.csv", "id,entry_age,S,code,town\n007,60,0.5,01,Łódź\n8,61,2,2,Łódź\n")
    write("q.csv", "age,qx\n60,0.01\n61,1\n")
    write("e.csv", "age,exposure,events\n60,900,9\n61,900,8\n62,900,13\n63,900,12\n")


@pytest.mark.parametrize(
    "line",
    [
        "value m.yaml",
        "value m.yaml --set S=1,2",
        "probabilities m.yaml",
        "profit m.yaml",
        "risk m.yaml --policies 100",
        "sensitivities m.yaml",
        "simulate m.yaml --lives 100",
        "strain m.yaml --year 1 --lives alive=10",
        "diff m.yaml n.yaml",
        "table q.csv --show about --show values",
        "graduate e.csv",
        "decrements m.yaml",
        "equations m.yaml",
        "check m.yaml",
    ],
)
def test_parquet_has_the_cells_of_json(command, line):
    def numbers(data):
        if isinstance(data, dict | list):
            cells = data.values() if isinstance(data, dict) else data
            return {x for cell in cells for x in numbers(cell)}
        return {data} if isinstance(data, int | float) else set()

    assert command(*line.split(), "-o", "out.parquet")[0] == 0
    rows = pq.read_table("out.parquet").to_pylist()
    given = numbers(json.loads(command(*line.split(), "--format", "json")[1]))
    assert numbers(rows) == given
    assert not {"None", "nan"} & {cell for row in rows for cell in row.values()}


def test_a_text_among_numbers_gets_a_column_of_its_own(command):
    assert (
        command("table", "q.csv", "--show", "about", "--show", "values", "-o", "a.parquet")[0] == 0
    )
    table = pq.read_table("a.parquet")
    assert table.column_names == ["table", "row", "column", "value", "value_text", "age"]
    assert table["value"].drop_null().to_pylist()[-2:] == [0.01, 1]


def test_groups_are_numbers_in_parquet_unless_that_would_change_them(command):
    options = (
        "--by entry_age --by S --by code -o a.parquet --totals b.parquet --cashflows c.parquet"
    )
    assert command("portfolio", "m.yaml", "p.csv", *options.split())[0] == 0
    groups = {"entry_age": [60, 61], "S": [0.5, 2], "code": ["01", "2"]}
    assert pq.read_table("a.parquet", columns=["id", *groups]).to_pydict() == {
        "id": ["007", "8"],
        **groups,
    }
    assert pq.read_table("b.parquet", columns=[*groups]).to_pydict() == groups
    assert pq.read_table("c.parquet")["S"].to_pylist() == [0.5, 0.5, 2, 2]


def test_rejected_rows_keep_their_numbers(command):
    pq.write_table(pa.table({"S": [1.0, 1.125], "t": [0, 9]}), "p.parquet")
    assert command("portfolio", "m.yaml", "p.parquet", "--rejects", "bad.parquet")[0] == 0
    assert pq.read_table("bad.parquet", columns=["S", "t"]).to_pylist() == [{"S": 1.125, "t": 9}]


def test_a_workbook_holds_any_id(command):
    ids = ["a\uffffb", "\ufffe", "a\x01\x00b", "a\rb\nc", "_x000D_", "_x0041_x0042_", "_x0041\x02"]
    pq.write_table(pa.table({"id": ids}), "p.parquet")
    assert command("portfolio", "m.yaml", "p.parquet", "-o", "a.xlsx")[0] == 0
    with zipfile.ZipFile("a.xlsx") as book:
        parts = [ElementTree.fromstring(book.read(name)) for name in book.namelist()]
    stored = [cell.text or "" for part in parts for cell in part.findall(".//{*}t")]
    shown = [re.sub("_x([0-9A-F]{4})_", lambda x: chr(int(x[1], 16)), text) for text in stored]
    assert set(ids) <= set(shown)


def test_a_text_too_long_for_a_cell_is_named():
    with pytest.warns(msm.MsmWarning, match="cut short"), table_writers(["a.xlsx"]) as [out]:
        out.write({"id": pa.array(["x" * 40_000])})


@pytest.mark.parametrize("line", ["value m.yaml", "portfolio m.yaml p.csv --by town"])
def test_csv_is_marked_as_utf8_for_excel(command, line):
    assert command(*line.split(), "-o", "a.csv")[0] == 0
    text = Path("a.csv").read_text("utf-8")
    assert text.rfind("\ufeff") == 0 and "składka" in text


def test_only_csv_that_is_not_ascii_is_marked():
    with table_writers(["a.csv", "b.csv"]) as writers:
        for out, last in zip(writers, ["Lodz", "Łódź"], strict=True):
            out.write({"town": pa.array(["York"])})
            out.write({"town": pa.array([last])})
    assert Path("a.csv").read_bytes() == b"town\nYork\nLodz\n"
    assert Path("b.csv").read_bytes() == codecs.BOM_UTF8 + "town\nYork\nŁódź\n".encode()
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_printed_csv_keeps_a_carriage_return_in_its_cell(command):
    pq.write_table(pa.table({"id": ["a\rb"]}), "p.parquet")
    printed = command("portfolio", "m.yaml", "p.parquet", "--format", "csv")[1]
    assert [row[0] for row in csv.reader(io.StringIO(printed, newline=""))] == ["id", "a\rb"]


@pytest.mark.parametrize(
    ("encoding", "to", "kind", "is_marked"),
    [
        ("cp1252", "file", "csv", True),
        ("cp1252", "pipe", "csv", True),
        ("cp1252", "end of a file", "csv", False),
        ("cp1252", "file", "table", False),
        ("utf-8", "file", "csv", True),
        ("utf-8", "pipe", "csv", False),
    ],
)
def test_redirected_output_is_utf8(command, write, monkeypatch, encoding, to, kind, is_marked):
    path = Path(write("out", "earlier\n" * (to == "end of a file")))
    with path.open("ab") as file, monkeypatch.context() as patch:
        pipe, messages = io.BytesIO(), io.BytesIO()
        patch.setattr(sys, "stdout", io.TextIOWrapper(pipe if to == "pipe" else file, encoding))
        patch.setattr(sys, "stderr", io.TextIOWrapper(messages, encoding))
        command("portfolio", "m.yaml", "p.csv", "--by", "town", "--format", kind)
        command("value", "Łódź.yaml")
        sys.stdout.flush(), sys.stderr.flush()
        text, said = (pipe.getvalue() + path.read_bytes()).decode(), messages.getvalue().decode()
    assert "Łódź" in text and "Łódź" in said
    assert text.rfind("\ufeff") == (0 if is_marked else -1)
