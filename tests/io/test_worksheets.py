import io
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from msm.io.worksheets import Worksheet


def read_back(value, number_format="General", shared=False):
    file, book = io.BytesIO(), openpyxl.Workbook()
    book.active["A1"] = 0 if shared else value
    book.active["A1"].number_format = number_format
    book.save(file)
    file = with_shared_text(file, value) if shared else file
    return next(Worksheet(file, "book.xlsx", None, 10**6, "").rows()).at(0)


def with_shared_text(file, text):
    """Make the workbook's one number the index of a text, which is how Excel saves texts."""
    part = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, xml.replace("</Types>", part).replace(' t="n"', ' t="s"'))
        texts = f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>{text}</t></si></sst>'
        new.writestr("xl/sharedStrings.xml", texts)
    return saved


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("saved", "text"),
    [
        ("a_x000D_\nb", "a\r\nb"),
        ("a_x005F_x000D_b", "a_x000D_b"),
        ("x005F_", "x005F_"),
        ("_xD83D__xDE00_ _xD83D_", "😀 \ufffd"),
    ],
)
def test_a_text_is_read_without_the_escapes_of_the_format(saved, text, shared):
    assert read_back(saved, shared=shared) == text


def test_a_carriage_return_at_the_end_of_a_cell_is_padding():
    assert read_back("sick_x000D_") == "sick"


@pytest.mark.parametrize(
    ("value", "number_format", "cell"),
    [
        (71, "000000", "000071"),
        (1234567, "000000", "1234567"),
        (71, r"000\-00\-0000", "000-00-0071"),
        (71, "0", 71.0),
        (71, "00.00", 71.0),
        (7.5, "000", 7.5),
    ],
)
def test_a_code_keeps_the_zeros_of_its_format(value, number_format, cell):
    assert read_back(value, number_format) == cell
