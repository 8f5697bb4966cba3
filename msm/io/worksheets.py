"""Streams the rows of one worksheet of an xlsx workbook."""

from __future__ import annotations

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice, repeat
from typing import IO, Any

from msm.errors import FileError, MsmError, Place, suggest
from msm.io.cells import PADDING, Cell, Percent, Row, folded
from msm.io.numbers import is_number

MAX_ROWS = 1_048_576
MAX_RATIO = 200  # real worksheets unpack to between 5 and 30 times their size
MAX_IN_MEMORY = 200_000_000  # bytes of shared text and styles, which cannot be streamed

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


class Worksheet:
    """A reader for the worksheet named `sheet`, or else the only visible one with numbers.

    `limit` caps the workbook's unpacked bytes. `option` tells the user, in an error message, how to
    name a sheet.
    """

    def __init__(
        self, source: IO[bytes], file: str, sheet: str | None, limit: int, option: str
    ) -> None:
        self._source, self._file = source, file
        with self._as_file_errors():
            with zipfile.ZipFile(source) as archive:
                self._check_size(archive, limit)
                self._has_formulas = _has_formulas(archive)
                # Programs that cannot calculate store 0, and ask Excel to calculate on opening.
                settings = archive.read("xl/workbook.xml")
                self._stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
            self._book = self._open(values=True)
            self.name: str = self._choose_sheet(sheet, option)
            self.height: int | None = self._book[self.name].max_row

    def rows(self) -> Iterator[Row]:
        """Yield every row from the first, without its trailing blank cells."""
        with self._as_file_errors():
            values = _cells(self._book[self.name])
            formulas: Iterator[Any] = repeat(())
            if self._has_formulas:
                formulas = _cells(self._open(values=False)[self.name])
            for line, (cells, formula_cells) in enumerate(zip(values, formulas, strict=False), 1):
                for cell, formula in zip(cells, formula_cells, strict=False):
                    if formula.data_type == "f" and self._is_uncalculated(cell):
                        raise FileError(
                            f"the formula in cell {formula.coordinate} has no saved value",
                            Place(self._file, line),
                            "Open the workbook in a spreadsheet program, recalculate and save it.",
                        )
                yield Row(line, _values(cells))

    def _is_uncalculated(self, cell: Any) -> bool:
        """Return whether a formula's cell lacks a calculated value."""
        if cell.value is None:
            return cell.data_type != "str"  # "str" means that the formula gave ""
        return self._stale and cell.value == 0

    def _open(self, values: bool) -> Any:
        """Open the workbook to read its saved `values`, or else its formulas."""
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
            return load_workbook(self._source, read_only=True, data_only=values, keep_links=False)

    def _choose_sheet(self, sheet: str | None, option: str) -> str:
        names = [worksheet.title for worksheet in self._book.worksheets]
        if sheet is not None:
            similar = [name for name in names if folded(name) == folded(sheet)]
            if sheet in names or len(similar) == 1:
                return sheet if sheet in names else similar[0]
            raise FileError(
                f"there is no sheet '{sheet}'", Place(self._file), suggest(sheet, names)
            )
        visible = [name for name in names if self._book[name].sheet_state == "visible"] or names
        if len(visible) > 1:
            visible = [name for name in visible if self._holds_numbers(name)] or visible
        if len(visible) > 1:
            cause = f"the workbook has {len(visible)} sheets that could be meant"
            raise FileError(cause, Place(self._file), f"Give {option}. {suggest('', visible)}")
        return visible[0]

    def _holds_numbers(self, name: str) -> bool:
        worksheet = self._book[name]
        size = worksheet._max_row, worksheet._max_column
        with closing(_cells(worksheet)) as rows:
            has_numbers = any(
                len(cells) > 1 and any(map(is_number, cells))
                for cells in map(_values, islice(rows, 1000))
            )
        worksheet._max_row, worksheet._max_column = size
        return has_numbers

    def _check_size(self, archive: zipfile.ZipFile, limit: int) -> None:
        """Raise unless the archive is a workbook that unpacks to a safe size."""
        parts, place = archive.infolist(), Place(self._file)
        if "xl/workbook.xml" not in archive.namelist():
            raise FileError(
                "this archive is not an xlsx workbook", place, "Save it as xlsx or CSV."
            )
        size = sum(part.file_size for part in parts)
        in_memory = sum(
            p.file_size for p in parts if not re.match("xl/(worksheets|media)/", p.filename)
        )
        packed = sum(part.compress_size for part in parts)
        for excess, cause in (
            (size > limit, f"to more than the limit of {limit:,} bytes"),
            (
                in_memory > MAX_IN_MEMORY,
                f"to more than the limit of {MAX_IN_MEMORY:,} bytes of text and styles",
            ),
            (size > max(MAX_RATIO * packed, 1e7), f"to more than {MAX_RATIO} times its size"),
        ):
            if excess:
                raise FileError(f"the workbook unpacks {cause}", place, "Save the sheet as CSV.")

    @contextmanager
    def _as_file_errors(self) -> Iterator[None]:
        """Report any failure within the block as an error located in this file."""
        try:
            yield
        except MsmError as error:
            raise error.located(Place(self._file)) from None
        except Exception as error:  # openpyxl can raise anything on a damaged file
            fix = "Open it in a spreadsheet program and save it again."
            raise FileError("the workbook is damaged", Place(self._file), fix) from error


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                tail = b""
                while chunk := part.read(1 << 20):
                    if _FORMULA.search(tail + chunk):
                        return True
                    tail = chunk[-40:]
    return False


def _cells(worksheet: Any) -> Any:
    """Yield the openpyxl cells of each row, up to `MAX_ROWS` rows."""
    worksheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    for count, cells in enumerate(worksheet.iter_rows(), 1):
        if count > MAX_ROWS:
            raise FileError(f"the sheet has more than {MAX_ROWS:,} rows")
        yield cells


def _values(cells: Any) -> list[Cell]:
    """Return a row's values without its trailing blanks."""
    values = [_value(cell) for cell in cells]
    while values and values[-1] == "":
        values.pop()
    return values


def _value(cell: Any) -> Cell:
    """Convert an openpyxl cell to a number or trimmed text."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and abs(value) < math.inf:
        if isinstance(value, int) and abs(value) > 2**53:
            return str(value)  # a long id, which a float would round
        return Percent(value) if _is_percentage(cell.number_format) else float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip(PADDING)


@lru_cache(maxsize=256)
def _is_percentage(number_format: str | None) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format or "")
