"""Parses dates as people write them, and counts the years between two.

An array of dates holds each as its number of days from 1 January 1970, with NaN for none.
"""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.io.cells import folded

ORDERS = ("dmy", "mdy")
_ORDER_WORDS = {"dayfirst": "dmy", "monthfirst": "mdy"}
_EPOCH = datetime.date(1970, 1, 1)
_NEW_YEAR_1800 = -62_091  # no date that is read is earlier
_SERIAL_OF_EPOCH = 25_569  # in a spreadsheet, which counts from 30 December 1899
_SERIALS = range(2_200, 110_000)  # 1906 to 2201; a smaller number may be an age or a year
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Dutch and Portuguese
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:T|,? +|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp][Mm]|Z|UTC|[-+][\d:]+)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_SERIAL = re.compile(r"(\d{4,6})(?:[.,]\d+)?")
_FILLERS = ("st", "nd", "rd", "th", "er", "of", "de")


def date_order(order: str | None) -> str | None:
    """Return the order of day and month that an option names: "dmy", "mdy" or None."""
    if order is None:
        return None
    name = folded(str(order))
    if (name := _ORDER_WORDS.get(name, name)) not in ORDERS:
        fix = 'Give "dmy" if the day comes first, or "mdy" if the month does.'
        raise ModelError(f"the order of dates cannot be {order!r:.60}", fix=fix)
    return name


def read_date(text: str, order: str, last_year: int | None = None) -> float:
    """Return the day that a text names, or NaN. A time of day is dropped.

    `order` matters only to a date such as 03/04/2020. A year of two digits is the latest such year
    up to `last_year`, and is not read without one.

    >>> read_date("02/01/1970", "dmy"), read_date("Jan 2nd, 1970", "dmy"), read_date("25570", "dmy")
    (1.0, 1.0, 1.0)
    """
    text = _TIME.sub("", text) if ":" in text else text
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, found.groups())
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = found.group(1, 3, 4) if order == "dmy" else found.group(3, 1, 4)
    elif found := _SERIAL.fullmatch(text):
        return float(int(found[1]) - _SERIAL_OF_EPOCH) if int(found[1]) in _SERIALS else np.nan
    else:
        year, month, day = _with_named_month(text)
    with suppress(ValueError):
        full = int(year)
        if len(year) == 2 and last_year:
            full = last_year - (last_year - full) % 100
        if 1800 <= full <= 2300:  # systems write 0001 or 9999 for no date
            return day_number(datetime.date(full, int(month), int(day)))
    return np.nan


def _with_named_month(text: str) -> tuple[str, str, str]:
    """Return the year, month and day of a date such as 5 Mar 2020, or blanks."""
    numbers = re.findall("[0-9]+", text)
    words = [folded(word) for word in re.findall(r"[^\W\d_]+", text)]
    words = [word for word in words if word not in _FILLERS]
    if len(numbers) == 2 and len(words) == 1 and len(words[0]) >= 3:
        months = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {words[0]}" in f" {names}"]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        if len(months) == 1 and len(day) <= 2 and len(year) <= 4:
            return year, str(months[0]), day
    return "", "", ""


def day_number(date: datetime.date) -> float:
    """Return a date as its number of days from 1 January 1970."""
    return float((date - _EPOCH).days)


def as_date(value: Any, name: str, order: str | None = None) -> datetime.date:
    """Return one date, given as a date or as text. `name` is what an error calls it."""
    text = str(value).strip()
    days = {day for each in ([order] if order else ORDERS) if (day := read_date(text, each)) == day}
    if not days and order:
        return as_date(value, name)
    if len(days) != 1 or _SERIAL.fullmatch(text):
        problem = "could have the day or the month first" if len(days) > 1 else "is not a date"
        fix = "Write the year, month and day, as in 2025-12-31."
        raise ModelError(f"{name} '{text[:60]}' {problem}", fix=fix)
    return _EPOCH + datetime.timedelta(days.pop())


def years_between(start: Any, end: Any) -> Array:
    """Return the years from `start` to `end`, negative if `end` is earlier.

    They are the whole calendar months, with the day clipped to the month's end, plus the share of
    the next month in days, over 12. So an anniversary is a whole number.

    >>> float(years_between(read_date("2019-01-31", ""), read_date("2019-03-15", "")).round(6))
    0.123656
    """
    span = np.subtract(end, start)
    first, last = (_as_dates(pick(start, end)) for pick in (np.minimum, np.maximum))
    months = (last.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
    months = months - (_months_after(first, months) > last)
    before, after = _months_after(first, months), _months_after(first, months + 1)
    return np.asarray(np.sign(span) * (months + (last - before) / (after - before)) / 12)


def calendar_year(day: Any) -> Array:
    """Return the year of a day, with the part of it that has passed: 1 July 2020 is 2020.5."""
    return 1800 + years_between(_NEW_YEAR_1800, day)


def entry_age(birth: Any, issue: Any, on: Any) -> Array:
    """Return the age at issue for which `entry_age + t` is the life's age on the day `on`.

    Months differ in length, so the years from birth to issue and from issue to `on` may add up to
    a few days more or less than the age. This age takes up the difference, so that a birthday is a
    whole age whatever the date of issue. Its whole years are always the age last birthday at issue.

    >>> birth, issue, on = (read_date(x, "") for x in ("1960-06-15", "1995-02-20", "2025-06-15"))
    >>> float(entry_age(birth, issue, on) + years_between(issue, on))
    65.0
    """
    at_issue = years_between(birth, issue)
    months = 12 * (years_between(birth, on) - years_between(issue, on))
    age = np.where(np.abs(months - np.rint(months)) < 1e-9, np.rint(months), months) / 12
    # Two days that the end of a short month clips to one may lie either side of a birthday.
    return np.where(np.floor(age) == np.floor(at_issue), age, at_issue)


def entry_year(issue: Any, on: Any) -> Array:
    """Return the year of issue for which `entry_year + t` is the `calendar_year` of the day `on`.

    It is the `entry_age` of the calendar, so 31 December is in its own year.
    """
    return 1800 + entry_age(_NEW_YEAR_1800, issue, on)


def dates_after(start: datetime.date, years: Array) -> list[datetime.date]:
    """Return the dates that are `years` after `start`, to the nearest day, by `years_between`."""
    months, share = np.divmod(np.round(12 * years, 9), 1)
    before, after = (_months_after(np.datetime64(start), months.astype(int) + k) for k in (0, 1))
    return list((before + np.rint(share * (after - before).astype(int)).astype(int)).tolist())


def _as_dates(days: Any) -> Any:
    return np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")


def _months_after(dates: Any, months: Any) -> Any:
    """Add whole months to NumPy dates, clipping the day to the month's end."""
    month = dates.astype("datetime64[M]")
    first, following = ((month + months + k).astype("datetime64[D]") for k in (0, 1))
    return np.minimum(first + (dates - month.astype("datetime64[D]")), following - 1)
