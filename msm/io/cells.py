"""Rows and cells, in one form for text files and worksheets."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

Cell = str | float  # a float is a number that a worksheet holds as one; a blank is ""

PADDING = " \t\r\n\f\v\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


class Percent(float):
    """A number that was written with a % or ‰ sign, held as a fraction: 5% is 0.05."""


class Row(NamedTuple):
    """A row of cells.

    `line` is the line on which the row starts, counting from 1. `fault` says why the row could not
    be split, or is "".
    """

    line: int
    cells: list[Cell]
    fault: str = ""

    def at(self, column: int) -> Cell:
        """Return the cell in `column`, or "" if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[int]:
        """Return the indices of the cells that are not blank."""
        return [k for k, cell in enumerate(self.cells) if cell != ""]


def text_of(cell: Cell) -> str:
    """Return a cell as text, with no decimal point in a whole number.

    >>> text_of(7.0), text_of(0.25), text_of("007")
    ('7', '0.25', '007')
    """
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(float(cell))


def folded(name: str) -> str:
    """Return `name` case-folded and without accents, spaces, hyphens or underscores.

    >>> folded(" Âge_at-Entry")
    'ageatentry'
    """
    return re.sub(
        r"[\s_\u0300-\u036f]|(?<=\w)-", "", unicodedata.normalize("NFKD", name).casefold()
    )
