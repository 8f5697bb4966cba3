import csv
import io

import numpy as np
import pytest

import msm
from msm.errors import FileError, MsmWarning
from msm.tables.soa.catalogue import soa_files
from msm.tables.soa.export import is_soa_export
from msm.tables.soa.xtbml import parse_xtbml

AXIS = "Row, Column (if applicable)->"


def head(name="Trial – Female", content="Insured Lives Mortality"):
    return [["Table Name:", name], ["Table Identity:", "1"], ["Content Type:", content], []]


def part(axes, columns, rows, description=""):
    """`axes` is a list of (name, first, last)."""
    names, firsts, lasts = zip(*axes, strict=True)
    return [
        ["Table # ", "1"],
        ["Table Description:", description],
        ["Scaling Factor:", "0"],
        [f"{AXIS}id:", *names],
        [f"{AXIS}MinScaleValue:", *firsts],
        [f"{AXIS}MaxScaleValue:", *lasts],
        [],
        ["Row\\Column", *columns],
        *rows,
        [],
    ]


SELECT = [
    *head(),
    *part([("Age", 60, 61), ("Duration", 1, 2)], [1, 2], [[60, "0.01", "0.025"], [61, "0.02", ""]]),
    *part([("Age", 62, 63)], [1], [[62, "4E-2"], [63, "1"]]),
]


@pytest.fixture
def read(write):
    def read(rows, separator=",", encoding="cp1252", **keys):
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(rows)
        return msm.read_table(write("t.csv", text.getvalue().encode(encoding)), **keys)

    return read


def check(table):
    assert table.name == "Trial – Female"
    assert table.q([60, 60, 60, 61], [0, 1, 2, 0]).tolist() == [0.01, 0.025, 0.04, 0.02]


def test_a_select_export_reads_as_downloaded(read):
    check(read(SELECT))


def test_an_export_saved_again_with_decimal_commas_and_padding_reads_the_same(read):
    rows = [[str(cell).replace(".", ",") for cell in row] + [""] * (5 - len(row)) for row in SELECT]
    check(read(rows, ";"))


def test_an_export_saved_as_a_workbook_reads_the_same(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in SELECT:
        numeric = row and isinstance(row[0], int)
        book.active.append([float(cell) if cell else None for cell in row] if numeric else row)
    book.save(tmp_path / "t.xlsx")
    check(msm.read_table(tmp_path / "t.xlsx"))


def test_an_ordinary_table_is_not_taken_for_an_export():
    assert not is_soa_export([["Table Name:", "Mine"], [], ["age", "qx"], ["60", "0.01"]])
    assert not is_soa_export([])


@pytest.mark.parametrize("identity", [2360, 2371, 1076, 1159, 3610, 2975, 2718])
def test_an_export_means_what_its_xtbml_means(read, identity):
    document = parse_xtbml(soa_files()[identity].read_bytes())
    rows = head(document.name, document.content)
    for each in document.parts:
        cells = np.where(np.isnan(each.values), "", each.values.astype(str))
        rows += part(
            [(axis.names, int(axis.first), int(axis.last)) for axis in each.axes],
            [1] if each.columns is None else each.columns.astype(int),
            [[int(label), *line] for label, line in zip(each.rows, cells, strict=True)],
            each.description,
        )
    exported = read(rows, encoding="utf-8")
    assert exported.to_frame().equals(msm.read_table(soa=identity).to_frame())


def test_a_comma_that_may_mark_thousands_needs_decimal(read):
    rows = head() + part([("Age", 0, 2)], [1], [[0, "100,000"], [1, "99,000"], [2, "500"]])
    with pytest.raises(FileError, match="`decimal`"):
        read(rows)
    assert read(rows, decimal=".").q(0) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[60, "0", "01"], [61, "0", "02"]], "2 values under 1 columns"),
        ([[60, "0,01"], [61, "0.02"]], "decimal mark"),
        ([[60, "0.01"], [60, "0.02"]], "twice"),
        ([[60, "0.01"], ["Total", "0.02"]], "not a number"),
        ([], "no values"),
    ],
)
def test_damaged_rows_are_refused(read, rows, words):
    with pytest.raises(FileError, match=words):
        read(head() + part([("Age", 60, 61)], [1], rows))


def test_an_export_cut_short_is_warned_of(read):
    with pytest.warns(MsmWarning, match="stop at 61"):
        read(head() + part([("Age", 60, 99)], [1], [[60, "0.01"], [61, "0.02"]]))
