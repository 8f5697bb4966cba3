"""Separate the data rows of a table from its titles, header and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from msm.errors import FileError, Place
from msm.io.cells import Cell, Row, text_of
from msm.io.header import Column, name_columns
from msm.io.numbers import is_number
from msm.tables.headings import axis_of, function_of, is_ultimate
from msm.tables.labels import is_label
from msm.tables.page import Page

_PARAMETERS = "coupon_freq|llp|convergence|ufr|alpha|cra|va"  # which EIOPA prints above a curve
_SUMMARIES = f"(grand )?totals?|sum|average|mean|{_PARAMETERS}"
_SAMPLE_ROWS = 2000


class Outline(NamedTuple):
    """The columns and data rows of a page, and the text around them.

    `line` is the line number of the header, or else of the first data row.
    """

    columns: list[Column]
    rows: list[Row]
    line: int
    other_text: list[Row]


def find_outline(page: Page, any_keys: bool = False) -> Outline:
    """Find the header and data rows on a page, refusing malformed rows.

    With `any_keys`, the rows need have no age, duration or year: text may key them.
    """
    rows = [row for row in page.rows if any(re.search(r"\w", str(cell)) for cell in row.cells)]
    if any_keys and [row for row in rows if _starts_with(row, _SUMMARIES)] == rows[-1:]:
        rows = rows[:-1]  # a total at the foot, whose sum of ages would pass for an age
    if any_keys and (outline := _outline_by_text(rows, page)):
        return outline
    key_index = _key_index(
        [row for row in rows[:_SAMPLE_ROWS] if not _starts_with(row, _PARAMETERS)], page.file
    )
    rows = [row for row in rows if _is_key(row.at(key_index)) or not _starts_with(row, _SUMMARIES)]
    keyed = [k for k, row in enumerate(rows) if _is_key(row.at(key_index))]
    with_values = [k for k in keyed if _has_number(rows[k], key_index)]
    if not with_values:
        raise _no_table(page.file)
    first = with_values[0]
    while first - 1 in keyed[:_SAMPLE_ROWS] and len(rows[first - 1].filled()) > 1:
        first -= 1  # its values are missing, or are not numbers
    data = [rows[k] for k in keyed if k >= first]
    used = sorted({k for row in data for k in row.filled()})
    columns, header_index = name_columns(rows[:first], used, _is_known)
    header = rows[header_index] if header_index < first else None
    other_text = rows[: min(header_index, first)]
    lines = {rows[k].line for k in keyed}
    for k, row in enumerate(
        rows[header_index + 1 :] if header else rows[first:], header_index + bool(header)
    ):
        if row.fault and k <= with_values[-1]:
            raise FileError(row.fault, Place(page.file, row.line), "Correct the row.")
        if row.line not in lines and not (header and row.cells == header.cells):
            _check_unlabelled_row(row, key_index, first < k < with_values[-1], page.file)
            other_text += [row] * (k > first)
    if header and page.sheet is None:
        _check_widths(header, data, page)
    return Outline(columns, data, (header or data[0]).line, other_text)


def _outline_by_text(rows: list[Row], page: Page) -> Outline | None:
    """Return the outline of a table whose first column is text or percentages, if it is one."""
    widths = Counter(len(row.filled()) for row in rows if len(row.filled()) > 1)
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    full = [
        k
        for k, row in enumerate(rows)
        if len(row.filled()) + (row.at(0) == "") >= width > 0 or sum(map(is_number, row.cells)) > 1
    ]
    if len(full) < 2:
        return None
    first = next((k for k in full[1:] if any(map(is_number, rows[k].cells))), len(rows))
    data = [r for r in rows[first:] if len(r.filled()) > 1 and not _starts_with(r, _SUMMARIES)]
    used = sorted({k for row in data for k in row.filled()})
    if not data or 2 * sum(_is_key(row.at(used[0])) for row in data) >= len(data):
        return None
    above = rows[max(k for k in full if k < first)]
    if any(map(is_number, above.cells)) and any(r.at(used[0]) == above.at(used[0]) for r in data):
        return None  # it is a row of the table, which has no header
    columns, header_index = name_columns(rows[:first], used, _is_known)
    if header_index == first or (
        any(_is_known(c.header) for c in columns if c.index > used[0])
        and any(
            axis_of(c.header) and all(_is_key(row.at(c.index)) for row in data[:3]) for c in columns
        )
    ):
        return None
    for row in data:
        if row.fault:
            raise FileError(row.fault, Place(page.file, row.line), "Correct the row.")
    header = rows[header_index]
    data = [row for row in data if row.cells != header.cells]
    if page.sheet is None:
        _check_widths(header, data, page)
    return Outline(columns, data, header.line, rows[:header_index])


def _is_known(header: str) -> bool:
    """Return whether a header names an axis or a life table function."""
    return bool(header and (axis_of(header) or function_of(header)))


def _is_key(cell: Cell) -> bool:
    """Return whether a cell can key a row: a label, or `Ultimate`."""
    return is_label(cell) or (isinstance(cell, str) and is_ultimate(cell))


def _starts_with(row: Row, words: str) -> bool:
    return bool(re.fullmatch(f"({words}):?", text_of(row.cells[row.filled()[0]]), re.IGNORECASE))


def _has_number(row: Row, key_index: int) -> bool:
    return any(is_number(cell) for k, cell in enumerate(row.cells) if k != key_index)


def _key_index(rows: Sequence[Row], file: str) -> int:
    """Return the index of the first column that usually holds a number or a label.

    Only rows with at least two such cells are counted.
    """
    counts: Counter[int] = Counter()
    for row in rows[:_SAMPLE_ROWS]:
        positions = [k for k, cell in enumerate(row.cells) if is_label(cell) or is_number(cell)]
        counts.update(positions if len(positions) > 1 else ())
    if not counts:
        raise _no_table(file)
    most = max(counts.values())
    return min(k for k, count in counts.items() if 2 * count >= most)


def _no_table(file: str) -> FileError:
    fix = "It needs a column of ages, durations or terms, with a column of numbers beside it."
    return FileError("no table was found in the file", Place(file), fix)


def _check_unlabelled_row(row: Row, key_index: int, inside: bool, file: str) -> None:
    """Refuse a row with no age if it looks like mistyped data or the start of another table."""
    text = " ".join(map(text_of, row.cells)).strip()
    has_words = bool(re.search(r"[^\W\d]{3}", text))
    has_digits = bool(re.search(r"\d", text))
    place, key = Place(file, row.line), text_of(row.at(key_index))
    if _has_number(row, key_index) and (inside or not key.endswith(":")):
        cause = f"'{key:.40}' is not an age, a duration or a year" if key else "the row has no age"
        raise FileError(
            cause, place, "Correct the row, or remove it if it is not part of the table."
        )
    if (has_digits and (inside or (not has_words and text[0].isdigit()))) or (
        inside and len(row.filled()) > 1
    ):
        fix = "Correct it or remove it. Keep each table in a file or a sheet of its own."
        raise FileError(f"'{text:.60}' is not a row of the table", place, fix)


def _check_widths(header: Row, rows: Sequence[Row], page: Page) -> None:
    """Refuse a number beyond the header's last column, a sign that a cell was split in two."""
    for row in rows:
        if any(is_number(cell) for cell in row.cells[len(header.cells) :]):
            fix = "Give every column a header."
            if page.separator == ",":
                fix += " Put a number that has a comma in quotes."
            raise FileError(
                "the row has more cells than the header", Place(page.file, row.line), fix
            )
