import datetime
import decimal
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook

import msm
from msm.io.policies.read import open_policies

NAN = np.nan
PLAIN = "id,age,sum\n007,30.5,1000\nB2,41,2500.25\n"
SAME = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "utf-8 mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "old Mac": ("Société\n" + PLAIN).replace("\n", "\r").encode("cp1252"),
    "semicolons": "sep=;\nid;age;sum\n007;30,5;1.000\nB2;41;2.500,25\n",
    "thousands": 'id,age,sum\n007,30.5,"1,000"\nB2,41,"2,500.25"\n',
    "padded": ' id , age ,sum\n "007", 30.5 ,\u00a01000\nB2 ,41, "2 500.25"\n',
    "titles": "Book,,\nAs at:,2024,\nOwner,Life\n\n" + PLAIN.replace("\nB2", "\n,,\n\nB2"),
    "trailing cells": PLAIN.replace("0\n", "0,,\n"),
    "offset": ",id,age,sum,\n,007,30.5,1000,\n,B2,41,2500.25,\n",
    "aligned": "id    age      sum\n007  30.5     1000\nB2     41  2500.25\n",
}


def read(path, how, header, size=3, **keys):
    blocks = list(open_policies(path, **keys).blocks(size))
    assert all(0 < len(block) <= size for block in blocks)
    if how == "lines":
        return [line for block in blocks for line in block.lines.tolist()]
    if how == "damaged":
        return {int(b.lines[k]): cause for b in blocks for k, cause in b.damaged.items()}
    cells = [getattr(block, how)(header) for block in blocks]
    return np.concatenate([c[0] if how == "numbers" else c for c in cells]).tolist()


@pytest.fixture(params=[1 << 20, 16], ids=["one chunk", "many chunks"])
def chunked(request, monkeypatch):
    monkeypatch.setattr("msm.io.policies.chunks.CHUNK", request.param)


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_policies(write, chunked, text):
    path = write("p.csv", text)
    assert open_policies(path).headers == ["id", "age", "sum"]
    assert read(path, "texts", "id") == ["007", "B2"]
    assert read(path, "numbers", "age") == [30.5, 41]
    assert read(path, "numbers", "sum") == [1000, 2500.25]
    assert read(path, "damaged", None) == {}


def test_rows_keep_their_true_lines_and_damaged_ones_their_place(write, chunked):
    text = 'Book\nid,note,age\n1,"two\n\nlines, ""here""",30\n\n2,a\n3,a,1,000\n4,5" nail,40\n'
    path = write("p.csv", text + '5,"open,50\n6,a,60\n')
    assert read(path, "lines", None) == [3, 7, 8, 9, 10, 11]
    assert read(path, "texts", "note")[0] == 'two\n\nlines, "here"'
    assert read(path, "numbers", "age")[-1] == 60
    assert read(path, "damaged", None) == {
        7: "the row has 2 cells, but the header has 3",
        8: "the row has 4 cells, but the header has 3",
        10: "a quotation mark is not closed",
    }


def test_ditto_marks_do_not_swallow_a_row_in_silence(write, chunked):
    path = write("p.csv", 'id,sex,age\n1,M,30\n2,",40\n3,",50\n4,F,60\n')
    assert read(path, "damaged", None) == {3: "a quotation mark is not closed until line 4"}


def test_a_row_of_totals_is_not_a_policy(write):
    assert list(read(write("p.csv", PLAIN + "Total,71.5,3500.25\n"), "damaged", None)) == [4]
    assert not read(write("q.csv", "cover,age\nTotal,30\nPartial,40\nTotal,50\n"), "damaged", None)


def test_blank_cells_are_told_from_unreadable_ones(write):
    cells = ["1", "", "abc", "inf", "NaN", "1e999", "TRUE", "false", "5%", "£5"]
    (block,) = open_policies(write("p.csv", "a,b\n" + "".join(f"x,{c}\n" for c in cells))).blocks(
        99
    )
    values, blank = block.numbers("b")
    np.testing.assert_equal(values, [1, NAN, NAN, NAN, NAN, NAN, 1, 0, 0.05, 5])
    assert np.flatnonzero(blank).tolist() == [1]


@pytest.mark.parametrize("evidence, value", [("0,5", 1234), ("0.5", 1.234)])
def test_the_decimal_mark_is_settled_by_evidence_anywhere_in_the_file(write, evidence, value):
    path = write("p.csv", "a;b\n1.234;1\n" + "1;1\n" * 6000 + f"1;{evidence}\n")
    assert read(path, "numbers", "a", size=1000)[0] == value


def test_a_number_with_two_readings_needs_the_option(write):
    path = write("p.csv", "version;sum\n1.10;5\n1.10;1.234\n")
    with pytest.raises(msm.FileError, match=r"line 3: column 'sum': '1.234' could.*--decimal"):
        read(path, "numbers", "sum", wanted=["sum"])
    assert read(path, "numbers", "sum", decimal=",") == [5, 1234]
    assert read(write("q.csv", "a,b\n1,1.234\n"), "numbers", "b") == [1.234]
    with pytest.raises(msm.FileError, match="--decimal"):
        read(write("r.csv", 'a,b\n1,"1,234"\n'), "numbers", "b")


def test_a_number_in_the_other_convention_is_unreadable(write):
    path = write("p.csv", "a;b\n1;0,5\n2;1,5\n3;2.5\n")
    np.testing.assert_equal(read(path, "numbers", "b"), [0.5, 1.5, NAN])


@pytest.mark.parametrize(
    "text, wanted, headers, lines",
    [
        (",age\n0,30\n", (), ["", "age"], [2]),
        ("entry age\n30\n\n40\n", (), ["entry age"], [2, 4]),
        ("sex,plan\nM,a\nF,b\n", (), ["sex", "plan"], [2, 3]),
        ("Owner,Life\nEntry Age,sum\n30,1\n", ["entry_age"], ["Entry Age", "sum"], [3]),
        ("Owner,Life\n\nage,sum\n30,1\n", (), ["age", "sum"], [4]),
        ("Run,2024\nage,sum\n30,1\n", (), ["age", "sum"], [3]),
        (",id,age\n0,a,30\nx,y,z\n", (), ["", "id", "age"], [2, 3]),
        ("term,10,\nage,sum,id\n30,1,a\n", ["term", "age"], ["age", "sum", "id"], [3]),
        ("age,sum\nforty,lots\n30,1\n", ["age"], ["age", "sum"], [2, 3]),
        ("age,2024,2025\n30,1,2\n", ["age"], ["age", "2024", "2025"], [2]),
        ("age,sum\n", (), ["age", "sum"], []),
    ],
)
def test_the_header_is_found(write, text, wanted, headers, lines):
    policies = open_policies(write("p.csv", text), wanted=wanted)
    assert (policies.headers, policies.rows) == (headers, len(lines))
    assert read("p.csv", "lines", None, wanted=wanted) == lines


@pytest.mark.parametrize(
    "content, keys, message",
    [
        ("\n\n", {}, "empty"),
        ("1,30\n2,40\nx,y\n", {}, "no header"),
        ("age, age\n1,2\n", {}, "line 1: two columns are headed 'age'"),
        (PLAIN, {"sheet": "a"}, "not a workbook"),
        (PLAIN, {"decimal": "comma"}, "decimal mark"),
        (
            PLAIN.encode() + "é,1,1\n".encode() + b"a,1,1\n" * 9 + b"\xe9,1,1\n",
            {},
            "line 14.*mixed",
        ),
        (b"PAR1\x15\x00", {}, "damaged"),
        (b"PK\x03\x04", {}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(write, chunked, content, keys, message):
    with pytest.raises(msm.FileError, match=message):
        read(write("p.csv", content), "lines", None, **keys)


def test_a_missing_file_names_its_neighbour(write):
    write("policies.csv", PLAIN)
    with pytest.raises(msm.FileError, match="Did you mean 'policies"):
        open_policies("polices.csv")


def test_a_worksheet_mixes_numbers_and_text(tmp_path):
    book, path = Workbook(), tmp_path / "p.xlsx"
    rows = [[1, 1.234, True], [], [2.0, "2,5", "007"], [3, None, datetime.date(2024, 1, 31)]]
    for row in [["Book"], ["id", "sum", "code"], *rows, [4, "#N/A", None, 5]]:
        book.active.append(row)
    book.save(path)
    assert read(path, "lines", None) == [3, 5, 6, 7]
    assert read(path, "texts", "id") == ["1", "2", "3", "4"]
    assert read(path, "texts", "code") == ["TRUE", "007", "2024-01-31", ""]
    np.testing.assert_equal(read(path, "numbers", "sum"), [1.234, 2.5, NAN, NAN])
    assert list(read(path, "damaged", None)) == [7]
    assert next(open_policies(path).blocks(9)).raw("id").to_pylist() == [1, 2, 3, 4]


def test_parquet_columns_of_any_type(tmp_path):
    columns = {
        "id": [1e15, 2.0, None],
        "rate": pa.array([0.1, None, np.inf], pa.float32()),
        "sum": [decimal.Decimal("1.10"), None, decimal.Decimal("2.25")],
        "sex": pa.array([" M", None, "F"]).dictionary_encode(),
        "text": pa.array(["1,5", None, "2"], pa.large_string()),
        "born": [datetime.date(1980, 1, 31)] * 3,
        "riders": [[1], [], None],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "p.parquet")
    assert read(path, "lines", None, size=2) == [1, 2, 3]
    assert read(path, "texts", "id") == ["1000000000000000", "2", ""]
    assert read(path, "texts", "sex") == ["M", "", "F"]
    assert read(path, "texts", "riders") == ["[1]", "[]", ""]
    np.testing.assert_equal(
        [read(path, "numbers", header) for header in ("rate", "sum", "text", "born")],
        [[0.1, NAN, NAN], [1.1, NAN, 2.25], [1.5, NAN, 2], [NAN] * 3],
    )


def test_pandas_is_not_imported(write):
    script = f"""
import sys
from msm.io.policies.read import open_policies
from msm.results.stream import table_writers
with table_writers(["out.csv"]) as [out]:
    for b in open_policies({write("p.csv", SAME["semicolons"])!r}).blocks(9):
        out.write({{"a": b.raw("id"), "b": b.numbers("sum")[0], "c": b.texts("age")}})
sys.exit("pandas" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
