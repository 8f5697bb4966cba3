"""Finds the header of a policy file, and checks rows against it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msm.errors import FileError, Place
from msm.io.cells import Row, text_of
from msm.io.header import find_header

SAMPLE_ROWS = 200  # the header is within this many rows of the top
MAX_COLUMNS = 2000


@dataclass(frozen=True)
class Layout:
    """The index of each column by its header, and the line `first` where the policies start."""

    columns: dict[str, int]
    first: int

    @property
    def width(self) -> int:
        """Return the number of cells that a row should have."""
        return max(self.columns.values()) + 1

    def row_fault(self, row: Row) -> str:
        """Return why a row does not fit the header, or "" if it does."""
        count, width = len(row.cells), self.width
        if count > width:
            count = max(width, row.filled()[-1] + 1)
        if row.fault or count == width:
            return row.fault
        return f"the row has {count} cell{'s' * (count != 1)}, but the header has {width}"


def find_layout(rows: Sequence[Row], wanted: Iterable[str], file: str) -> Layout:
    """Return the layout of a policy file, given its first `rows`."""
    if not any(row.filled() for row in rows):
        raise FileError(
            "the file is empty", Place(file), "It needs a header, and a row for each policy."
        )
    if (k := find_header(rows, wanted)) is None:
        fix = "Put a row that names the columns above the policies."
        raise FileError("no header was found", Place(file), fix)
    header, below = rows[k], rows[k + 1 :]
    columns: dict[str, int] = {}
    used = {index for row in below for index in row.filled()}
    for index in range(header.filled()[-1] + 1):
        if name := " ".join(text_of(header.at(index)).split()):
            check_new_header(name, columns, Place(file, header.line))
            columns[name] = index
        elif index in used:
            columns[f"column {index + 1}" if columns else ""] = index
    return Layout(columns, below[0].line if below else 2**62)


def check_new_header(header: str, headers: Iterable[str], place: Place) -> None:
    """Raise if `header` is already among `headers`, or if there are too many columns."""
    if header in (known := list(headers)):
        raise FileError(f"two columns are headed '{header}'", place, "Rename or remove one.")
    if len(known) >= MAX_COLUMNS:
        raise FileError(f"the file has more than the limit of {MAX_COLUMNS:,} columns", place)
