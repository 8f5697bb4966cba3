import zipfile

import pytest
from openpyxl import Workbook

import msm

ROWS = [["Illustrative rates"], [], ["Age", "q (%)"], [60, 1.5], ["61", "2,5"]]


@pytest.fixture
def book(tmp_path):
    def save(sheets, change=None, edit=None):
        workbook, path = Workbook(), tmp_path / "t.xlsx"
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            page = workbook.create_sheet(name)
            for row in rows:
                page.append(row)
        if change:
            change(workbook)
        workbook.save(path)
        if edit:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, data in parts.items():
                    archive.writestr(name, data.replace(*edit) if "worksheets" in name else data)
        return path

    return save


def test_the_only_sheet_with_numbers_is_read(book):
    table = msm.read_table(book({"Notes": [["About", "this"]], "Rates": ROWS}))
    assert table.q([60, 61]).tolist() == [0.015, 0.025]


def test_several_sheets_need_a_name(book):
    path = book({"Males": ROWS, "2020": [[60, 0.5]]})
    with pytest.raises(msm.FileError, match=r"`sheet`.*Males, 2020"):
        msm.read_table(path)
    with pytest.raises(msm.FileError, match="Did you mean 'Males'"):
        msm.read_table(path, sheet="Male")
    assert msm.read_table(path, sheet=2020).q(60) == 0.5


def test_a_cell_shown_as_a_percentage_is_not_divided_again(book):
    def show(workbook):
        workbook["a"]["B2"].number_format = "0.0%"

    assert msm.read_table(book({"a": [["Age", "q (%)"], [60, 0.015]]}, show)).q(60) == 0.015


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(book, saved):
    with pytest.raises(msm.FileError, match="line 2: the formula in cell B2 has no saved value"):
        msm.read_table(book({"a": [[60, 0.1], [61, "=B1*2"]]}, edit=(b"<v />", saved)))


def test_a_formula_gives_its_saved_value(book):
    path = book({"a": [[60, 0.1], [61, "=B1*2"]]}, edit=(b"<v />", b"<v>0.2</v>"))
    assert msm.read_table(path).q(61) == 0.2


def test_a_size_that_is_stated_too_small_cuts_nothing_off(book):
    assert msm.read_table(book({"a": ROWS}, edit=(b"A1:B5", b"A1:A1"))).q(61) == 0.025


@pytest.mark.parametrize(
    "edit, message",
    [
        ((b"<sheetData>", b"<sheetData>" + b" " * 11_000_000), "200 times its size"),
        ((b"</sheetData>", b""), "damaged"),
        ((b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "damaged"),
        ((b'<row r="5"', b'<row r="999999999"'), "more than 100 rows"),
    ],
    ids=["bomb", "cut", "entity", "rows"],
)
def test_an_unsound_workbook_is_refused(book, monkeypatch, edit, message):
    monkeypatch.setattr("msm.io.worksheets.MAX_ROWS", 100)
    with pytest.raises(msm.FileError, match=message):
        msm.read_table(book({"a": ROWS}, edit=edit))
