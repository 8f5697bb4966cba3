"""Read the cells that only experience has: a missing end, a status, and the label of a band."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.book import Block
from msm.errors import ModelError
from msm.formula.link import constant_value
from msm.io.dates import ORDERS, read_date

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", ".", "-", "--")
# What systems write for no date: the last or the first that they can hold. 2958465 is Excel's last.
_FAR_YEAR = r"(?:999[89]|9000|8888|[2-5]999|[345]000|4712|2500|2099|2262|0000|0001)"
_NO_DATE = re.compile(
    rf"(?:.*\D)?{_FAR_YEAR}(?:\D.*)?|{_FAR_YEAR}\d{{4}}|2958465|0+|9+|open|ongoing|current"
    r"|inf(?:inity)?|(?:(?:1900|1753)\D?0?1\D?0?[01]|0?[01]\D0?[01]\D(?:1900|1753))(?:\D.*)?"
    r"|(?:1899\D?12\D?3[01]|(?:3[01]\D12|12\D3[01])\D1899)(?:\D.*)?"
)
_STATUS = dict.fromkeys(("true", "yes", "y", "t", "event"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "censored"), 0.0
)
_TIME = r"(\d+(?:[.,]\d+)?) ?(y|yrs?|years?|m|mths?|months?|w|wks?|weeks?|d|days?)?"
_RANGE = re.compile(rf"[\[(]?{_TIME} ?(?:[-–—,;_]|to|\.\.) ?(<)? ?{_TIME}([\])\[])?")
_AND_OVER = re.compile(
    rf"(?:>=? ?|≥ ?|over ){_TIME}|\[?{_TIME} ?(?:\+|plus|(?:and|&|or) (?:over|above|more)|, ?inf\))"
)
_UNDER = re.compile(rf"(?:<|under|below) ?{_TIME}")
_BEFORE_BAND = re.compile(r"^(?:age[ds]? ?|y(?=\d))")  # Eurostat writes Y50-54
_UNITS = {"y": "years", "m": "months", "w": "weeks", "d": "days"}


def of_each_text(texts: Array, function: Callable[[str], Any]) -> Array:
    """Return a function of each text in lower case, computed once for each distinct one."""
    cells = texts.tolist()
    values = {text: function(text.casefold()) for text in set(cells)}
    return np.array([values[text] for text in cells])


def is_missing(texts: Array) -> Array:
    """Return a mask of the cells that are blank, or hold what R, SQL or SAS write for a blank."""
    return of_each_text(texts, MISSING.__contains__)


def is_no_date(texts: Array) -> Array:
    """Return a mask of the cells that are missing, or hold a stand-in such as 9999-12-31."""
    return of_each_text(texts, lambda text: text in MISSING or bool(_NO_DATE.fullmatch(text)))


def holds_dates(blocks: Iterable[Block], header: str, may_count_days: bool) -> bool | None:
    """Return whether most of a column's first filled cells are dates, or None if none is filled.

    If it `may_count_days`, a spreadsheet's number for a date is one too.
    """
    for block in blocks:
        texts, numbers = block.texts(header), np.abs(block.numbers(header)[0])
        is_years = numbers < (2200 if may_count_days else 1e6)
        filled = np.flatnonzero(~is_no_date(texts) | (is_years & (texts != "0")))[:200]
        if len(filled):
            others = texts[filled][~is_years[filled]]
            dates = sum(any(read_date(x, o, 2099) > -np.inf for o in ORDERS) for x in others)
            return dates > 0 and 2 * dates >= len(filled)
    return None


def read_status(block: Block, header: str) -> Array:
    """Return a column of 1 or 0, true or false, or yes or no, as 1 or 0. Other cells are NaN."""
    numbers = block.numbers(header)[0]
    words = of_each_text(block.texts(header), lambda text: _STATUS.get(text, np.nan))
    return np.where((numbers == 0) | (numbers == 1), numbers, words)


def read_band(text: str) -> tuple[float, float, float]:
    """Return the ends of a band in years, and its unit, which is 0 if the end is surely excluded.

    All are NaN if the text is not a band.

    >>> read_band("50-54"), read_band("[50, 55)"), read_band("6 months +")[:2]
    ((50.0, 54.0, 1.0), (50.0, 55.0, 0.0), (0.5, inf))
    """
    text = _BEFORE_BAND.sub("", text)
    try:
        if found := _RANGE.fullmatch(text):
            low, low_unit, below, high, unit, bracket = found.groups()
            step = 0.0 if below or bracket in (")", "[") else _years("1", unit)
            return _years(low, low_unit or unit), _years(high, unit), step
        if found := _AND_OVER.fullmatch(text):
            return _years(found[1] or found[3], found[2] or found[4]), np.inf, 0.0
        if found := _UNDER.fullmatch(text):
            return 0.0, _years(*found.groups()), 0.0
    except ModelError:
        pass
    return np.nan, np.nan, np.nan


def _years(number: str, unit: str | None) -> float:
    return float(constant_value(f"{number.replace(',', '.')} {_UNITS[(unit or 'y')[0]]}"))
