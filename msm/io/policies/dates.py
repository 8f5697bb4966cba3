"""Parses columns of dates, with one order of day and month for each whole column."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place, warn
from msm.io.dates import ORDERS, date_order, read_date

_FIX = (
    'Say which comes first: `date_order="dmy"` for the day or `"mdy"` for the month '
    "(--date-order on the command line)."
)
_MAY_NEED_ORDER = re.compile(r"\d\d?([-/. ]) ?\d")
_ANY_CENTURY = 2099


class DateReader:
    """A parser of the date columns of a file or a frame, a block of rows at a time.

    `scan` yields the blocks from the start, each with `lines` and `texts(header)`. Unless `order`
    is given, a column is scanned whole when one of its dates first needs an order. A column of
    dotted dates has the day first, unless it shows otherwise.
    """

    def __init__(self, scan: Callable[[], Iterable[Any]], order: str | None, place: Place) -> None:
        self._scan, self._order, self._place = scan, date_order(order), place
        self._orders: dict[str, str] = {}
        self._warned: set[str] = set()

    def read(
        self, block: Any, header: str, last_year: int | None = None
    ) -> tuple[Array, dict[int, str]]:
        """Return a column's days, NaN where blank or unreadable, and each unreadable row's cause.

        A year of two digits is the latest such year up to `last_year`, or else is unreadable.
        """
        texts = block.texts(header).tolist()
        distinct = dict.fromkeys(texts)
        if header not in self._orders and any(map(_MAY_NEED_ORDER.match, distinct)):
            self._orders[header] = self._order or self._infer_order(header)
        order = self._orders.get(header, ORDERS[0])
        days = {text: read_date(text, order) for text in distinct}
        if header in self._orders and _is_half_converted(days):
            cause = (
                f"the column '{header}' mixes dates with text, "
                "and is a date only where the day is 12 or less"
            )
            fix = "A spreadsheet may have swapped their days and months. Check against the source."
            warn(cause, self._place, fix)
        causes = {}
        for text in [text for text, day in days.items() if text and day != day]:
            days[text] = read_date(text, order, last_year)
            if np.isnan(days[text]):
                causes[text] = _why_unreadable(text, order)
            elif header not in self._warned:
                self._warned.add(header)
                cause = f"the column '{header}' has years of two digits"
                fix = f"They are read as being in the hundred years up to {last_year}."
                warn(cause, self._place, fix)
        faults = {row: causes[text] for row, text in enumerate(texts) if text in causes}
        return np.array([days[text] for text in texts], dtype=float), faults

    def _infer_order(self, header: str) -> str:
        """Return the only order that fits a whole column, or raise if there is not just one."""
        first: dict[str, tuple[str, Any]] = {}  # a text and its line, for each kind of evidence
        seen = set()
        for block in self._scan():
            for text, line in zip(block.texts(header).tolist(), block.lines, strict=True):
                if text not in seen and (found := _MAY_NEED_ORDER.match(text)):
                    seen.add(text)
                    days = {order: read_date(text, order, _ANY_CENTURY) for order in ORDERS}
                    fits = [order for order, day in days.items() if day == day]
                    if len(fits) == 1:
                        first.setdefault(fits[0], (text, line))
                    elif fits and len(set(days.values())) > 1 and found[1] != ".":
                        first.setdefault("either", (text, line))
            if len(seen) > 100_000:  # as when the dates have times
                seen.clear()
        shown = [order for order in ORDERS if order in first]
        if len(shown) == 1 or not first:
            return (shown or ORDERS)[0]
        where = "line" if self._place else "row"
        cells = {kind: f"'{text}' ({where} {line})" for kind, (text, line) in first.items()}
        if shown:
            cause = f"{cells['dmy']} has the day first, but {cells['mdy']} has the month first"
        else:
            cause = f"no date shows whether the day or the month is first in {cells['either']}"
        raise FileError(f"column '{header}': {cause}", self._place, _FIX)


def _is_half_converted(days: dict[str, float]) -> bool:
    """Return whether just the dates up to the 12th were converted, as by a spreadsheet."""
    dates = {text: np.datetime64(int(day), "D").item() for text, day in days.items() if day == day}
    early = {text for text, date in dates.items() if date.day <= 12}
    rest = {text for text in dates if _MAY_NEED_ORDER.match(text)}
    return bool(early and rest) and early == dates.keys() - rest


def _why_unreadable(text: str, order: str) -> str:
    if not np.isnan(read_date(text, order, _ANY_CENTURY)):
        return f"'{text[:60]}' has a year of two digits. Write all four"
    if not all(np.isnan(read_date(text, other, _ANY_CENTURY)) for other in ORDERS):
        return f"'{text[:60]}' is not a date with the {'day' if order == 'dmy' else 'month'} first"
    return f"'{text[:60]}' is not a date"
