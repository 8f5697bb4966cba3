"""Numbers as people write them, and the evidence for a file's decimal mark.

The patterns suit both Python and Arrow, so tables and policy files share one grammar.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from msm.errors import FileError, Place
from msm.io.cells import Cell, Percent

GAP = "[ \u00a0\u202f\u2009'’]"
OTHER = {".": ",", ",": "."}
SPELLINGS = {"−": "-", "–": "-", "%": "e-2", "‰": "e-3"}


def _pattern(mark: str) -> str:
    groups = [f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (f"[{OTHER[mark]}]", GAP)]
    if mark == ".":
        groups.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    fraction = r"\.[0-9]*" if mark == "." else ",[0-9]+"
    digits = f"(?:{'|'.join(groups)}|[0-9]+)(?:{fraction})?|[{mark}][0-9]+"
    return f"^[-+−–]?(?:{digits})(?:[eE][-+−]?[0-9]+|{GAP}?[%‰])?$"


NUMBER = {mark: _pattern(mark) for mark in OTHER}
AMBIGUOUS = f"^[-+−–]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}(?:[eE][-+−]?[0-9]+|{GAP}?[%‰])?$"

_NUMBER = {mark: re.compile(pattern).match for mark, pattern in NUMBER.items()}
_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(GAP[1:-1] + other), mark: ".", **SPELLINGS})
    for mark, other in OTHER.items()
}


def is_number(cell: Cell) -> bool:
    """Whether it is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(_NUMBER["."](cell) or _NUMBER[","](cell))


def read_number(cell: Cell, mark: str) -> float | None:
    """
    >>> read_number("1.234,5", ","), read_number("1.1 %", "."), read_number("1,5", ".")
    (1234.5, 0.011, None)
    """
    if not isinstance(cell, str):
        return cell
    if not _NUMBER[mark](cell) or not math.isfinite(value := float(cell.translate(_PLAIN[mark]))):
        return None
    return Percent(value) if cell[-1] in "%‰" else value


def is_ambiguous(cell: Cell) -> bool:
    """Whether its one mark could be either the decimal mark or a thousands separator."""
    return isinstance(cell, str) and bool(re.match(AMBIGUOUS, cell))


def mark_shown(cells: Iterable[Cell], separator: str) -> str | None:
    """The decimal mark that the cells prove, or None if they prove neither or both."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fits = [mark for mark in OTHER if _NUMBER[mark](cell)]
            if len(fits) == 1:
                marks.add(fits[0])
            elif fits and separator == "," and "." in cell:
                marks.add("likely .")
    if marks == {"likely ."}:
        return "."
    marks.discard("likely .")
    return marks.pop() if len(marks) == 1 else None


def ambiguity(text: str, place: Place, fix: str) -> FileError:
    small, large = (read_number(text, mark) for mark in (".," if "." in text else ",."))
    return FileError(f"'{text}' could mean {small:g} or {large:g}", place, fix)
