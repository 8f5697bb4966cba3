"""Parse the ages, durations and years that label rows and columns: `110+`, `20-24`, `Week 3`."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from msm.io.cells import Cell, Percent
from msm.io.numbers import OTHER_MARK, read_number

UNITS = {"y": 1.0, "q": 1 / 4, "m": 1 / 12, "w": 1 / 52, "d": 1 / 365.25}  # in years

_UNIT = r"years?|yrs?|quarters?|months?|mths?|mos?|weeks?|wks?|days?"
_LABEL = re.compile(
    rf"""(?:(?P<word>age[sd]?|durations?|dur|t)|(?:policy|claim)?[ _]?(?P<nth>{_UNIT}|[ymw]))?
    [ _.=:]*(?:(?P<from>>=|≥|from)|(?P<over>>|over|above)
    |(?P<to><=|≤|up\ to)|(?P<under><|under|below|less\ than))?
    \ *\[?(?P<start>[0-9]{{1,9}}(?:[.,][0-9]+)?)\]?
    (?:\ *(?:-|–|—|to)\ *(?P<end>[0-9]{{1,9}}))?
    \ *(?P<plus>\+)?\ *(?P<unit>{_UNIT}|[ymwd])?
    \ *(?P<more>\+|(?:and|&|or)\ (?:over|older|above|more|later|up|after))?
    (?P<less>(?:and|&|or)\ (?:under|younger|below|less|earlier|before))?\ *\**""",
    re.VERBOSE,
)


class Label(NamedTuple):
    """An age, duration or year, or a range of them.

    `end` closes a range, and `open` marks a range with no end. `unit` is in years, if stated.
    `ordinal` marks a label that counts periods, such as `Year 1`. `word` is the prefix `age`, `dur`
    or `t`, if there is one. `below` marks a label that covers all before it too, and `over` one
    such as `over 65`, which leaves out its own number if another label has that.
    """

    start: float
    end: float | None = None
    open: bool = False
    unit: float | None = None
    ordinal: bool = False
    word: str = ""
    below: bool = False
    over: bool = False


@lru_cache(maxsize=4096, typed=True)
def label_of(cell: Cell, mark: str = ".") -> Label | None:
    """Parse a cell as a label, with `mark` as the decimal mark, or return None.

    >>> label_of("110+").open, label_of("20-24").end, label_of("3 months").unit == 1 / 12
    (True, 24.0, True)
    """
    if (number := read_number(cell, mark)) is not None:
        return None if isinstance(number, Percent) else Label(number)
    text = " ".join(str(cell).lower().split())
    if re.fullmatch(r"(<|under|less than) ?1( year)?", text):
        return Label(0.0)
    text = re.sub(rf"(?<=\d)[{OTHER_MARK[mark]} ](?=\d{{3}}(?!\d))", "", text)  # thousands
    if not (match := _LABEL.fullmatch(text)):
        return None
    unit = match["nth"] or match["unit"]
    start, end = float(match["start"].replace(",", ".")), match["end"] and float(match["end"])
    return Label(
        start - bool(match["under"]),
        end if end and end >= start else None,
        bool(match["from"] or match["over"] or match["plus"] or match["more"]),
        UNITS[unit[0]] if unit else None,
        bool(match["nth"]),
        (match["word"] or "")[:3],
        bool(match["to"] or match["under"] or match["less"]),
        bool(match["over"]),
    )


def is_label(cell: Cell) -> bool:
    """Return whether a cell is a label under either decimal mark."""
    return cell != "" and (label_of(cell) or label_of(cell, ",")) is not None


def is_unit(cell: Cell) -> bool:
    """Return whether a cell names a unit of time."""
    return bool(re.fullmatch(rf"{_UNIT}|[ymwd]", str(cell).lower()))


def unit_in(header: str) -> float | None:
    """Return the unit, in years, that a header such as `Duration (months)` names."""
    units = {
        UNITS[unit[0]] for unit in re.findall(rf"(?<![a-z])({_UNIT})(?![a-z])", split_words(header))
    }
    return min(units, default=None)


def split_words(header: str) -> str:
    """Return a header such as `PolicyYear` or `policy_year` as spaced words in lower case."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", header).lower()
