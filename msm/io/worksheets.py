"""Streams the rows of one worksheet of an xlsx workbook."""

from __future__ import annotations

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from itertools import islice, repeat
from typing import IO, Any

from msm.errors import FileError, MsmError, Place, suggest
from msm.io.cells import PADDING, Cell, Percent, Row, folded
from msm.io.numbers import is_number

MAX_ROWS = 1_048_576
MAX_RATIO = 200  # real worksheets unpack to between 5 and 30 times their size
MAX_IN_MEMORY = 200_000_000  # bytes of shared text and styles, which cannot be streamed

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")  # how a workbook holds a character that XML cannot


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
        from openpyxl.reader.excel import ExcelReader

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
            reader = ExcelReader(self._source, read_only=True, data_only=values, keep_links=False)
            reader.read_strings = partial(_read_strings, reader)
            reader.read()
            return reader.wb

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


def declared_epoch(source: IO[bytes]) -> int:
    """Return the year from which a workbook counts its days: 1900 or 1904."""
    with zipfile.ZipFile(source) as archive:
        settings = archive.read("xl/workbook.xml")
    return 1904 if re.search(rb"""date1904\s*=\s*["'](1|true)""", settings) else 1900


def _read_strings(reader: Any) -> None:
    """Read the shared texts with their escapes. openpyxl would make `_x005F_x000D_` an escape."""
    from openpyxl.cell.text import Text
    from openpyxl.xml.constants import SHARED_STRINGS
    from openpyxl.xml.functions import iterparse

    if (part := reader.package.find(SHARED_STRINGS)) is not None:
        with reader.archive.open(part.PartName[1:]) as source:
            for _, node in iterparse(source):
                if node.tag.endswith("}si"):
                    reader.shared_strings.append(Text.from_tree(node).content)
                    node.clear()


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
        if value >= 0 and value % 1 == 0 and (layout := _layout_of_code(cell.number_format)):
            return _in_layout(int(value), layout)
        return Percent(value) if _is_percentage(cell.number_format) else float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return _unescaped(str(value)).strip(PADDING)


def _unescaped(text: str) -> str:
    """Return a text with the character for each escape, such as `_x000D_` for a carriage return."""
    if "_x" not in text:
        return text
    text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


@lru_cache(maxsize=256)
def _layout_of_code(number_format: str | None) -> str | None:
    """Return a format that shows leading zeros, such as 000000 or 000-0000, or else None."""
    layout = re.sub(r'[\\"]|_.', "", (number_format or "").partition(";")[0])
    return layout if re.fullmatch("00+(-0+)*", layout) else None


def _in_layout(number: int, layout: str) -> str:
    """Return a whole number as the sheet shows it: 71 is 000-071 in the layout 000-000."""
    digits = str(number).zfill(layout.count("0"))
    groups: list[str] = []
    for zeros in layout.split("-")[:0:-1]:
        digits, groups = digits[: -len(zeros)], [digits[-len(zeros) :], *groups]
    return "-".join([digits, *groups])


@lru_cache(maxsize=256)
def _is_percentage(number_format: str | None) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format or "")
