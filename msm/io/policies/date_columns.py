"""Decides how each whole column of dates is written, and reads it with `read_date`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import FileError, Place, warn
from msm.io.dates import (
    EPOCHS,
    ORDERS,
    ZONE_FIX,
    count_of_days,
    date_format,
    may_be_another_day,
    needs_order,
    read_date,
)

_FIX = (
    'Say which comes first: `date_order="dmy"` for the day or `"mdy"` for the month '
    "(--date-order on the command line)."
)
_SIX_DIGITS_FIX = 'Give their order: `date_order="dmy"`, `"mdy"` or `"ymd"` (--date-order)'
_SYSTEMS = {1900: "a spreadsheet", 1904: "an old Mac spreadsheet", 1960: "SAS or Stata", 1970: "R"}
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_ANY_CENTURY = 2099
_MAX_TEXTS = 100_000  # that are remembered; a column has more if its dates have times
_LATEST_LIKELY = 38_350  # the end of 2074, for a date that need not be in the past


class DateReader:
    """A reader of the date columns of a file or a frame, a block of rows at a time.

    `scan` yields the blocks from the start, each with `lines` and `texts(header)`. `order` is the
    option `date_order`. A column is scanned whole when one of its dates first leaves a doubt. A
    column of dotted dates has the day first, unless it shows otherwise. `latest` has the last day
    that each of some columns can hold, which may show where a count of days starts.
    """

    def __init__(
        self,
        scan: Callable[[], Iterable[Any]],
        order: Any,
        place: Place,
        latest: Mapping[str, float] | None = None,
    ) -> None:
        self._scan, self._place, self._latest = scan, place, latest or {}
        self._order, self._epoch = date_format(order)
        self._orders: dict[str, str] = {}
        self._epochs: dict[str, int | None] = {}  # None where numbers are dates of six digits
        self._warned: set[tuple[str, str]] = set()
        self._known: dict[str, dict[str, float]] = {}  # by header, the days of texts already read

    def read(
        self, block: Any, header: str, last_year: int | None = None
    ) -> tuple[Array, dict[int, str]]:
        """Return a column's days, NaN where blank or unreadable, and each unreadable row's cause.

        A year of two digits is the latest such year up to `last_year`, or else is unreadable.
        """
        texts = block.texts(header).tolist()
        known = self._known.setdefault(header, {})
        if len(known) > _MAX_TEXTS:
            known.clear()
        distinct = dict.fromkeys(texts)
        written = self._with_leading_zeros(header, [x for x in distinct if x not in known])
        if header not in self._orders and any(map(needs_order, written.values())):
            self._orders[header] = self._order or self._infer_order(header)
        order, epoch = self._orders.get(header, ORDERS[0]), self._epochs.get(header)
        days = {text: read_date(each, order, None, epoch) for text, each in written.items()}
        known |= {text: day for text, day in days.items() if day == day}
        days |= {text: known[text] for text in distinct if text not in days}
        if header in self._orders and _is_half_converted(days):
            cause = "mixes dates with text, and is a date only where the day is 12 or less"
            fix = "A spreadsheet may have swapped their days and months. Check against the source."
            self._warn(header, cause, fix)
        if moved := next(filter(may_be_another_day, written), None):
            cause = f"has times, such as '{moved}', that may be another day in the local time zone"
            self._warn(header, cause, ZONE_FIX)
        causes = {}
        for text in [text for text, day in days.items() if text and day != day]:
            if _has_six_digits(written[text]) and not self._order:
                causes[text] = f"'{text}' may be a date of six digits. {_SIX_DIGITS_FIX}"
                continue
            days[text] = read_date(written[text], order, last_year, epoch)
            if np.isnan(days[text]):
                causes[text] = _why_unreadable(written[text], order)
            else:
                fix = f"They are read as being in the hundred years up to {last_year}."
                self._warn(header, "has years of two digits", fix)
        faults = {row: causes[text] for row, text in enumerate(texts) if text in causes}
        return np.array([days[text] for text in texts], dtype=float), faults

    def _warn(self, header: str, cause: str, fix: str) -> None:
        if (header, fix) not in self._warned:
            self._warned.add((header, fix))
            warn(f"the column '{header}' {cause}", self._place, fix)

    def _cells(self, header: str) -> Iterator[tuple[str, Any]]:
        """Yield the distinct texts of a whole column, each with the first line that has it."""
        seen = set()
        for block in self._scan():
            for text, line in zip(block.texts(header).tolist(), block.lines, strict=True):
                if text not in seen:
                    seen.add(text)
                    yield text, line
            if len(seen) > _MAX_TEXTS:
                seen.clear()

    def _with_leading_zeros(self, header: str, texts: Iterable[str]) -> dict[str, str]:
        """Return each text as it is to be read: among dates of six digits, 10180 is 010180."""
        numbers = [text for text in texts if count_of_days(text) is not None]
        if numbers and header not in self._epochs:
            is_short = any(_has_six_digits(text) for text, _ in self._cells(header))
            self._epochs[header] = None if is_short else self._epoch or self._infer_epoch(header)
        padded = [x for x in numbers if self._epochs[header] is None and x.isdigit()]
        return {text: text for text in texts} | {text: text.zfill(6) for text in padded}

    def _infer_epoch(self, header: str) -> int:
        """Return the epoch of a workbook, or else 1900. Warn if the counts could have another."""
        from msm.io.policies.worksheet import workbook_epoch

        declared = workbook_epoch(self._place.file) if self._place.file else None
        room, shown = np.inf, 0  # the latest epoch that leaves every date possible
        for each, latest in {header: _LATEST_LIKELY, **self._latest}.items():
            counts = (count_of_days(text) for text, _ in self._cells(each))
            if greatest := max(filter(None, counts), default=0):
                room = min(room, latest - greatest)
                shown = greatest if each == header else shown
        epoch = declared or 1900
        others = [x for x in (1904, 1960, 1970)[bool(declared) :] if EPOCHS[x] <= room]
        if others and not np.isnan(read_date(str(shown), "", None, epoch)):
            first, *rest = (
                f"{np.datetime64(shown + EPOCHS[x], 'D')} in {_SYSTEMS[x]} ({x})"
                for x in (epoch, *others)
            )
            cause = f"holds a count of days: {shown} is read as {first}, but is {', '.join(rest)}"
            fix = f"Give the year that it starts, as in `date_order={epoch}` (--date-order)."
            self._warn(header, cause, fix)
        return epoch

    def _infer_order(self, header: str) -> str:
        """Return the only order that fits a whole column, or raise if there is not just one."""
        first: dict[str, tuple[str, Any]] = {}  # a text and its line, for each kind of evidence
        for text, line in self._cells(header):
            if needs_order(text) and not _has_six_digits(text):
                days = {order: read_date(text, order, _ANY_CENTURY) for order in ORDERS}
                fits = [order for order, day in days.items() if day == day]
                if len(fits) == 1:
                    first.setdefault(fits[0], (text, line))
                elif fits and len(set(days.values())) > 1 and "." not in text[:3]:
                    first.setdefault("either", (text, line))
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


def _has_six_digits(text: str) -> bool:
    """Return whether a text is six digits that make a date in some order."""
    if len(text) != 6 or not text.isdigit():
        return False
    return not all(np.isnan(read_date(text, order, _ANY_CENTURY)) for order in _FIRST)


def _is_half_converted(days: dict[str, float]) -> bool:
    """Return whether just the dates up to the 12th were converted, as by a spreadsheet."""
    dates = {text: np.datetime64(int(day), "D").item() for text, day in days.items() if day == day}
    early = {text for text, date in dates.items() if date.day <= 12}
    rest = {text for text in dates if needs_order(text)}
    return bool(early and rest) and early == dates.keys() - rest


def _why_unreadable(text: str, order: str) -> str:
    if not np.isnan(read_date(text, order, _ANY_CENTURY)):
        return f"'{text[:60]}' has a year of two digits. Write all four"
    if not all(np.isnan(read_date(text, other, _ANY_CENTURY)) for other in _FIRST):
        return f"'{text[:60]}' is not a date with the {_FIRST[order]} first"
    if len(text) == 6 and text.isdigit():
        return f"'{text}' has six digits, but is not a date. Write the year, the month and the day"
    if (count := count_of_days(text)) and not 1800 <= count < 2200:  # which would be a year
        fix = "If it is a count of days from 1960 or 1970, give that year as `date_order`"
        return f"'{text[:60]}' is not a date. {fix} (--date-order)"
    return f"'{text[:60]}' is not a date"
