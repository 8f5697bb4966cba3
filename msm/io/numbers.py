"""Parses numbers with either decimal mark, thousands separators and percent signs.

The patterns are valid in both Python and Arrow, so tables and policy files share one grammar.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable

from msm.errors import FileError, Place
from msm.io.cells import Cell, Percent

GROUP_SPACE = "[ \u00a0\u202f\u2009'’]"
OTHER_MARK = {".": ",", ",": "."}
USUAL_MARK = {",": ".", ";": ","}  # the decimal mark that goes with each separator
REPLACEMENTS = {"−": "-", "–": "-", "%": "e-2", "‰": "e-3"}


def _pattern(mark: str) -> str:
    """Return the regular expression for a number whose decimal mark is `mark`."""
    groups = [
        f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (f"[{OTHER_MARK[mark]}]", GROUP_SPACE)
    ]
    if mark == ".":
        groups.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    fraction = r"\.[0-9]*" if mark == "." else ",[0-9]+"
    digits = f"(?:{'|'.join(groups)}|[0-9]+)(?:{fraction})?|[{mark}][0-9]+"
    return f"^[-+−–]?(?:{digits})(?:[eE][-+−]?[0-9]+|{GROUP_SPACE}?[%‰])?$"


NUMBER = {mark: _pattern(mark) for mark in OTHER_MARK}
AMBIGUOUS = f"^[-+−–]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}(?:[eE][-+−]?[0-9]+|{GROUP_SPACE}?[%‰])?$"

_MATCH_NUMBER = {mark: re.compile(pattern).match for mark, pattern in NUMBER.items()}
_TO_PYTHON = {
    mark: str.maketrans({**dict.fromkeys(GROUP_SPACE[1:-1] + other), mark: ".", **REPLACEMENTS})
    for mark, other in OTHER_MARK.items()
}


def is_number(cell: Cell) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(_MATCH_NUMBER["."](cell) or _MATCH_NUMBER[","](cell))


def read_number(cell: Cell, mark: str) -> float | None:
    """Return the cell's value under the decimal mark `mark`, or None if it is not a number.

    >>> read_number("1.234,5", ","), read_number("1.1 %", "."), read_number("1,5", ".")
    (1234.5, 0.011, None)
    """
    if not isinstance(cell, str):
        return cell
    if not _MATCH_NUMBER[mark](cell) or not math.isfinite(
        value := float(cell.translate(_TO_PYTHON[mark]))
    ):
        return None
    return Percent(value) if cell[-1] in "%‰" else value


def is_ambiguous(cell: Cell) -> bool:
    """Return whether the cell's one point or comma could mark either decimals or thousands."""
    return isinstance(cell, str) and bool(re.match(AMBIGUOUS, cell))


def likely_decimal_mark(votes: Counter[str], separator: str, has_point: bool) -> tuple[str, bool]:
    """Return a file's decimal mark, and whether it is certain enough to tell 1.234 from 1,234.

    `votes` counts the cells that are numbers under only one mark. With none, a number that
    `has_point` settles it if commas separate the cells.
    """
    usual = USUAL_MARK.get(separator)
    if votes := +votes:
        return max(votes, key=lambda mark: (votes[mark], mark == usual)), len(votes) == 1
    return usual or ".", usual == "." and has_point


def infer_decimal_mark(cells: Iterable[Cell], separator: str) -> str | None:
    """Return the decimal mark that the cells imply, or None if they imply neither or both."""
    votes: Counter[str] = Counter()
    has_point = False
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fits = [mark for mark in OTHER_MARK if _MATCH_NUMBER[mark](cell)]
            if len(fits) == 1:
                votes[fits[0]] += 1
            has_point = has_point or ("." in fits and "." in cell)
    mark, is_certain = likely_decimal_mark(votes, separator, has_point)
    return mark if is_certain else None


def ambiguous_number_error(text: str, place: Place, fix: str) -> FileError:
    """Return the error for a number such as 1,234, giving both of its possible values."""
    small, large = (read_number(text, mark) for mark in (".," if "." in text else ",."))
    return FileError(f"'{text}' could mean {small:g} or {large:g}", place, fix)
