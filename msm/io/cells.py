"""The cells of a row, whether it came from text or from a worksheet."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

Cell = str | float  # a float is a number that a worksheet holds as one; a blank is ""

PADDING = " \t\r\n\f\v\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


class Percent(float):
    """A number that was shown with a % or ‰ sign. It is already a fraction of 1."""


class Row(NamedTuple):
    """`line` counts from 1, and is where the row starts. `fault` is why it could not be split."""

    line: int
    cells: list[Cell]
    fault: str = ""

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[int]:
        return [k for k, cell in enumerate(self.cells) if cell != ""]


def text_of(cell: Cell) -> str:
    """
    >>> text_of(7.0), text_of(0.25), text_of("007")
    ('7', '0.25', '007')
    """
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(float(cell))


def folded(name: str) -> str:
    """A name with no regard to case, accents, spaces, hyphens or underscores.

    >>> folded(" Âge_at-Entry")
    'ageatentry'
    """
    return re.sub(
        r"[\s_\u0300-\u036f]|(?<=\w)-", "", unicodedata.normalize("NFKD", name).casefold()
    )
