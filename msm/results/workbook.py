"""Writes sheets as a formatted workbook. Numbers stay numeric, and text is never a formula."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from msm.errors import FileError
from msm.results.sheet import FormattedNumber, Sheet, decimal_places

MAX_ROWS = 1_048_575  # what a worksheet holds under its header
_MAX_WIDTH = 80  # characters in a column; longer text wraps


def write_workbook(sheets: Iterable[Sheet], path: Path) -> None:
    """Write a worksheet for each sheet name. Sheets that share a name are appended in order."""
    with workbook_writer(path) as add:
        for sheet in sheets:
            add(sheet)


@contextmanager
def workbook_writer(path: Path) -> Iterator[Callable[[Sheet], None]]:
    """Yield a function that adds one sheet at a time, as `write_workbook` does."""
    book = Workbook(write_only=True)
    worksheets: dict[str, Any] = {}
    counts: dict[str, int] = {}

    def add(sheet: Sheet) -> None:
        if sheet.name not in worksheets:
            worksheets[sheet.name] = _new_worksheet(book, sheet)
        counts[sheet.name] = counts.get(sheet.name, 0) + len(sheet.columns[0])
        if counts[sheet.name] > MAX_ROWS:
            cause = f"a worksheet holds at most {MAX_ROWS:,} rows"
            raise FileError(cause, fix="Write CSV or Parquet.")
        formats = [
            _number_format(column, sheet.places) if k >= sheet.keys else None
            for k, column in enumerate(sheet.columns)
        ]
        worksheet = worksheets[sheet.name]
        for row in sheet.rows():
            worksheet.append([_cell(worksheet, *pair) for pair in zip(row, formats, strict=True)])

    try:
        yield add
    finally:
        book.save(path)  # also closes the worksheets' temporary files


def tab_name(name: str) -> str:
    """Return a sheet's name within the characters and length that a worksheet's tab allows."""
    return re.sub(r"[^\w ,.-]", " ", name.replace("_", " "))[:31]


def _new_worksheet(book: Workbook, sheet: Sheet) -> Any:
    """Add a worksheet with its header row, column widths and print settings."""
    worksheet = book.create_sheet(tab_name(sheet.name))
    worksheet.freeze_panes, worksheet.print_title_rows = "A2", "1:1"
    worksheet.sheet_properties.pageSetUpPr.fitToPage, worksheet.page_setup.fitToHeight = True, 0
    headers = [_cell(worksheet, header, None) for header in sheet.headers]
    for k, (header, column) in enumerate(zip(headers, sheet.columns, strict=True), 1):
        texts = [cell for cell in column[:200] if isinstance(cell, str)]
        width = max(14, len(header.value), *map(len, texts))
        worksheet.column_dimensions[get_column_letter(k)].width = min(width, _MAX_WIDTH) + 2
        header.font, header.fill = Font(bold=True), PatternFill("solid", fgColor="E8ECF1")
        header.alignment = Alignment(horizontal="left" if texts else "right", wrap_text=True)
    worksheet.append(headers)
    return worksheet


def _number_format(column: Sequence[Any], places: int | None) -> str | None:
    places = places or decimal_places(column)
    return None if places is None else "#,##0." + "0" * places


def _format_like(text: str) -> str:
    """Return the Excel number format that displays a number in the style of `text`."""
    digits = re.search(r"\.\d+|$", text)
    plain = "#,##" * ("," in text) + "0" + re.sub(r"\d", "0", digits[0] if digits else "")
    return plain + ("E+00" if "e" in text.lower() else "%" * text.endswith("%"))


def _cell(worksheet: Any, value: Any, number_format: str | None) -> Any:
    """Return a value as a formatted cell, or unchanged if it needs no format."""
    if isinstance(value, int) and abs(value) >= 10**15:
        value = str(value)  # a spreadsheet keeps only 15 digits of a number
    if isinstance(value, str):
        cell = WriteOnlyCell(worksheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"
        if len(value) > _MAX_WIDTH:
            cell.alignment = Alignment(wrap_text=True)
        return cell
    if not isinstance(value, float):
        return value
    if isinstance(value, FormattedNumber):
        value, number_format = float(value), _format_like(value.text)
    cell = WriteOnlyCell(worksheet, value if math.isfinite(value) else None)
    cell.number_format = number_format or "General"
    return cell
