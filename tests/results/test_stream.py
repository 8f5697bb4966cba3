import csv
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import load_workbook

import msm
from msm.io.files_read import recording_reads
from msm.io.text import read_text
from msm.results.stream import table_writers

KINDS = ["csv", "json", "xlsx", "parquet"]


def rows_of(path):
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))
    if path.suffix == ".xlsx":
        header, *rows = load_workbook(path, data_only=True).active.values
        return [dict(zip(header, row, strict=True)) for row in rows]
    return (
        json.loads(path.read_text()) if path.suffix == ".json" else pq.read_table(path).to_pylist()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_follow_one_another(tmp_path, kind):
    with table_writers([path := tmp_path / f"out.{kind}"]) as [out]:
        out.write({"id": np.array([], dtype=str), "value": np.array([])})
        out.write(
            {"id": pa.array(["x", "007", 'é, "b"\nc'])[1:], "value": np.array([-0.5, np.nan])}
        )
        out.write({"id": np.array(["d"], dtype=object), "value": np.array([2.25])})
    values = ["-0.5", "", "2.25"] if kind == "csv" else [-0.5, None, 2.25]
    assert rows_of(path) == [
        {"id": id, "value": value}
        for id, value in zip(["007", 'é, "b"\nc', "d"], values, strict=True)
    ]


def test_floats_round_trip_through_csv(tmp_path):
    values = np.random.default_rng(0).normal(size=600) * 10.0 ** np.arange(-300, 300)
    with table_writers([path := tmp_path / "out.csv"]) as [out]:
        out.write({"value": np.append(values, np.nan)})
    *written, blank = (row["value"] for row in rows_of(path))
    assert (list(map(float, written)), blank) == (values.tolist(), "")


@pytest.mark.parametrize("kind, guard", [("csv", "'"), ("xlsx", "")])
def test_text_never_becomes_a_formula(tmp_path, kind, guard):
    risky = ["=1+1", " @a", "-2+3", "+a\nb", "\tx"]
    with table_writers([path := tmp_path / f"out.{kind}"]) as [out]:
        out.write({"=h": np.array([*risky, "-5"])})
    assert [row[guard + "=h"] for row in rows_of(path)] == [*(guard + t for t in risky), "-5"]


def test_a_parquet_column_widens_when_its_cells_change_type(tmp_path):
    with table_writers([path := tmp_path / "out.parquet"]) as [out]:
        out.write({"id": np.array([1]), "n": np.array([1])})
        out.write({"id": np.array(["B"]), "n": np.array([2.5])})
        out.write({"id": np.array([3]), "n": np.array([3])})
    assert pq.read_table(path).to_pydict() == {"id": ["1", "B", "3"], "n": [1, 2.5, 3]}
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("kind", KINDS)
def test_an_interrupted_run_leaves_nothing(tmp_path, kind):
    with pytest.raises(KeyboardInterrupt), table_writers([tmp_path / f"out.{kind}"]) as [out]:
        out.write({"a": np.ones(3)})
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name, message", [("p.csv", "is an input"), ("p.xls", "End its name")])
def test_a_path_that_will_not_do_is_refused_at_once(write, name, message):
    with recording_reads():
        read_text(write("p.csv", "a"), limit=1)
        with pytest.raises(msm.FileError, match=message), table_writers([name]):
            pytest.fail("the work was started")


def test_no_file_appears_unless_all_are_complete(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("openpyxl.Workbook.save", interrupted)
    with pytest.raises(KeyboardInterrupt), table_writers([tmp_path / "a.xlsx", tmp_path / "b.csv"]):
        pass
    assert not list(tmp_path.iterdir())
