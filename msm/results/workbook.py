"""Writes sheets as a formatted workbook. Numbers stay numeric, and text is never a formula."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink

from msm.errors import FileError, warn
from msm.results.sheet import Chart, FormattedNumber, Sheet, decimal_places

MAX_ROWS = 1_048_575  # what a worksheet holds under its header
_MAX_WIDTH = 80  # characters in a column; longer text wraps
_MAX_FROZEN_WIDTH = 50  # characters; wider keys would leave no room to scroll
_MAX_TEXT = 32_767  # characters in a cell
# What XML cannot hold or would change, and an underscore that would seem to start an escape.
_NOT_XML = "[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]"
_TO_ESCAPE = re.compile(f"{_NOT_XML}|_(?=x[0-9A-Fa-f]{{4}}(?:_|{_NOT_XML}))")


@dataclass(frozen=True)
class PlacedChart:
    """A chart that stands beside the sheet `beside`, and reads its values from the sheet `data`."""

    chart: Chart
    beside: Sheet
    data: Sheet


class Link(str):
    """The name of a sheet, in a cell that leads to its worksheet."""


class Heading(str):
    """A text in bold."""


def write_workbook(sheets: Iterable[Sheet], path: Path, charts: Iterable[PlacedChart] = ()) -> None:
    """Write a worksheet for each sheet name. Sheets that share a name are appended in order."""
    with workbook_writer(path, charts) as add:
        for sheet in sheets:
            add(sheet)


@contextmanager
def workbook_writer(
    path: Path, charts: Iterable[PlacedChart] = ()
) -> Iterator[Callable[[Sheet], None]]:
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
        mixed = [k for k, column in enumerate(sheet.columns) if _is_mixed(column)]
        for row in sheet.rows():
            cells = [_cell(worksheet, *pair) for pair in zip(row, formats, strict=True)]
            for k in mixed:  # so that a number stands under the text above it
                cells[k] = (
                    cells[k] if isinstance(cells[k], Cell) else WriteOnlyCell(worksheet, cells[k])
                )
                cells[k].alignment = Alignment(horizontal="left", wrap_text=True)
            worksheet.append(cells)

    try:
        yield add
        free_rows: dict[str, int] = {}
        for each in charts:
            from msm.results.workbook_charts import add_chart

            name, source = each.beside.name, worksheets[each.data.name]
            cell = len(each.beside.columns) + 2, free_rows.get(name, 2)
            free_rows[name] = add_chart(each.chart, worksheets[name], *cell, source, each.data)
    finally:
        book.save(path)  # also closes the worksheets' temporary files


def tab_name(name: str) -> str:
    """Return a sheet's name within the characters and length that a worksheet's tab allows."""
    return re.sub(r"[^\w ,.-]", " ", name.replace("_", " "))[:31]


def _new_worksheet(book: Workbook, sheet: Sheet) -> Any:
    """Add a worksheet with its header row, column widths and print settings."""
    worksheet = book.create_sheet(tab_name(sheet.name))
    worksheet.print_title_rows = "1:1"
    worksheet.sheet_properties.pageSetUpPr.fitToPage, worksheet.page_setup.fitToHeight = True, 0
    headers = [_cell(worksheet, header, None) for header in sheet.headers]
    for k, (header, column) in enumerate(zip(headers, sheet.columns, strict=True), 1):
        texts = [cell for cell in column[:200] if isinstance(cell, str)]
        width = max(14, len(header.value), *map(len, texts))
        worksheet.column_dimensions[get_column_letter(k)].width = min(width, _MAX_WIDTH) + 2
        header.font, header.fill = Font(bold=True), PatternFill("solid", fgColor="E8ECF1")
        header.alignment = Alignment(horizontal="left" if texts else "right", wrap_text=True)
    keys = [worksheet.column_dimensions[get_column_letter(k + 1)].width for k in range(sheet.keys)]
    frozen = len(keys) if sum(keys) <= _MAX_FROZEN_WIDTH else 0
    worksheet.freeze_panes = f"{get_column_letter(frozen + 1)}2"
    worksheet.append(headers)
    return worksheet


def _is_mixed(column: Sequence[Any]) -> bool:
    """Return whether a column starts with both text and numbers."""
    return all(any(isinstance(x, kind) for x in column[:200]) for kind in (str, (int, float)))


def _number_format(column: Sequence[Any], places: int | None) -> str | None:
    places = decimal_places(column) if places is None else places
    return "0.00E+00" if places is None else ("#,##0." + "0" * places).rstrip(".")


def _format_like(text: str) -> str:
    """Return the Excel number format that displays a number in the style of `text`."""
    digits = re.search(r"\.\d+|$", text)
    plain = "#,##" * ("," in text) + "0" + re.sub(r"\d", "0", digits[0] if digits else "")
    return plain + ("E+00" if re.search(r"\de[-+]?\d", text.lower()) else "%" * text.endswith("%"))


def _escaped(text: str) -> str:
    """Return text as a workbook stores it, with the escapes of ECMA-376, such as `_x000D_`."""
    stored = _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(stored) > _MAX_TEXT:
        cause = f"a cell holds {_MAX_TEXT:,} characters, so {text[:20]!r}... is cut short"
        warn(cause, fix="Write CSV or Parquet to keep it whole.")
    return stored


def _cell(worksheet: Any, value: Any, number_format: str | None) -> Any:
    """Return a value as a formatted cell, or unchanged if it needs no format."""
    if isinstance(value, int) and abs(value) >= 10**15:
        value = str(value)  # a spreadsheet keeps only 15 digits of a number
    if isinstance(value, str):
        cell = WriteOnlyCell(worksheet, _escaped(value))
        cell.data_type = "s"
        if len(value) > _MAX_WIDTH:
            cell.alignment = Alignment(wrap_text=True)
        if isinstance(value, Heading):
            cell.font = Font(bold=True)
        if isinstance(value, Link):
            cell.hyperlink = Hyperlink("", location=f"'{tab_name(value)}'!A1")
            cell.font = Font(color="0563C1", underline="single")
        return cell
    if not isinstance(value, float):
        return value
    if isinstance(value, FormattedNumber):
        value, number_format = float(value), _format_like(value.text)
    cell = WriteOnlyCell(worksheet, value if math.isfinite(value) else None)
    cell.number_format = number_format or "General"
    return cell
