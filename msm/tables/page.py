"""Read a text file or a worksheet as rows of cells, within size limits."""

from __future__ import annotations

import io
from collections.abc import Iterable
from dataclasses import dataclass

from msm.errors import FileError, Place
from msm.io.aligned import aligned_rows
from msm.io.cells import Row
from msm.io.file_type import detect_file_type
from msm.io.paths import resolve_path
from msm.io.separators import SPACE, SPACES, find_separator, split_rows
from msm.io.text import decode, read_bytes
from msm.io.worksheets import Worksheet
from msm.schema.sources import Source

MAX_BYTES = 20_000_000
MAX_UNPACKED = 100_000_000
MAX_CELLS = 3_000_000


@dataclass(frozen=True)
class Page:
    """The rows of a text file, which has a `separator`, or of one `sheet` of a workbook."""

    file: str
    rows: list[Row]
    separator: str = ""
    sheet: str | None = None


def read_contents(keys: Source, place: Place) -> tuple[bytes, str]:
    """Return the bytes and name of the file that `keys` name. `place` is where they are written."""
    if keys.file is None:
        raise FileError("the table needs a `file`", place)
    file = resolve_path(place, keys.file)
    return read_bytes(file, MAX_BYTES, place), file


def read_page(data: bytes, file: str, sheet: str | None) -> Page:
    """Split the bytes of a text file or a workbook into rows of cells."""
    kind = detect_file_type(data, file)
    if kind == "workbook":
        worksheet = Worksheet(io.BytesIO(data), file, sheet, MAX_UNPACKED, "`sheet`")
        return Page(file, _limited(worksheet.rows(), file), sheet=worksheet.name)
    if kind != "text":
        cause = f"this cannot be read from {'a Parquet' if kind == 'parquet' else 'an XML'} file"
        raise FileError(cause, Place(file), "Save it as CSV or xlsx.")
    if sheet is not None:
        raise FileError("the file is not a workbook", Place(file), "Remove `sheet`.")
    return split_text(decode(data, file), file)


def split_text(text: str, file: str) -> Page:
    """Split the text of a file into rows of cells."""
    if text.count("\n") > MAX_CELLS // 2:
        raise _too_many_cells(file)
    lines = text.split("\n")
    separator = find_separator(lines)
    is_aligned = separator in (SPACE, SPACES)
    rows = aligned_rows(lines, separator) if is_aligned else split_rows(lines, separator)
    return Page(file, _limited(rows, file), separator)


def _limited(rows: Iterable[Row], file: str) -> list[Row]:
    """Collect the rows, refusing more than MAX_CELLS cells."""
    kept, count = [], 0
    for row in rows:
        count += len(row.cells)
        if count > MAX_CELLS:
            raise _too_many_cells(file)
        kept.append(row)
    return kept


def _too_many_cells(file: str) -> FileError:
    cause = f"the file has more than the limit of {MAX_CELLS:,} cells"
    return FileError(cause, Place(file), "Save the table that you need in a file of its own.")
