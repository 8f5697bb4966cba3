"""Parses dates as people write them, and counts the years between two.

An array of dates holds each as its number of days from 1 January 1970, with NaN for none.
"""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, warn
from msm.io.cells import folded

ORDERS = ("dmy", "mdy")  # those that a column may show; "ymd" has to be stated
# The day that each system of counting days calls 0, by the year that names it: Excel's two,
# that of SAS and Stata, and that of R and Unix.
EPOCHS = {1900: -25_569, 1904: -24_107, 1960: -3_653, 1970: 0}
ZONE_FIX = "Its date is taken as written. Give the local date, with no time."
_ORDER_WORDS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
_EPOCH = datetime.date(1970, 1, 1)
_NEW_YEAR_1800 = -62_091  # no date that is read is earlier
# The calendar repeats every 400 years. Looking months up in one cycle is faster than NumPy's casts.
_CYCLE_MONTHS, _CYCLE_DAYS = 4_800, 146_097
_FIRST_DAYS = (
    np.arange(_CYCLE_MONTHS + 1).astype("datetime64[M]").astype("datetime64[D]").view("i8")
)
_LENGTHS = np.diff(_FIRST_DAYS)
_MONTH_OF_DAY = np.repeat(np.arange(_CYCLE_MONTHS, dtype=np.int16), _LENGTHS)
_DAY = 1 / 372  # years, in a month of 31 days
_LEAST_SERIAL = 2_200  # in 1906; a smaller number may be an age or a year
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
    r"(?:T|,? +|:)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])? ?"
    r"(Z|UTC|GMT|(?:UTC|GMT)?[-+][\d:]+)?$"
)
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d\d)(\d\d)(?:[.,]0+)?)"
)
_IN_ORDER = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_RUN_TOGETHER = re.compile(r"(\d\d?)()(\d\d)((?:19|20)\d\d|\d\d)")
_COUNT = re.compile(r"(-?\d{1,5})(?:[.,]\d+)?")
_FILLERS = ("st", "nd", "rd", "th", "er", "of", "de")


class DateFormat(NamedTuple):
    """How dates are written: the `order` of their parts, and the `epoch` of a count of days."""

    order: str | None = None
    epoch: int | None = None


def date_format(option: Any) -> DateFormat:
    """Return what the option `date_order` states, such as "dmy", 1960, or "dmy,1900"."""
    stated = DateFormat()
    for word in () if option is None else map(folded, str(option).split(",")):
        if word in map(str, EPOCHS) and not stated.epoch:
            stated = stated._replace(epoch=int(word))
        elif (word := _ORDER_WORDS.get(word, word)) in _ORDER_WORDS.values() and not stated.order:
            stated = stated._replace(order=word)
        else:
            fix = (
                'Give "dmy" if the day comes first, "mdy" if the month does, or "ymd". '
                "For a count of days, give the year it starts: 1900, 1904, 1960 or 1970."
            )
            raise ModelError(f"the order of dates cannot be {option!r:.60}", fix=fix)
    return stated


def date_order(option: Any) -> str | None:
    """Return the order of day, month and year that the option `date_order` states, if any."""
    return date_format(option).order


def read_date(
    text: str, order: str, last_year: int | None = None, epoch: int | None = None
) -> float:
    """Return the day that a text names, or NaN. A time of day is dropped.

    `order` matters only to a date such as 03/04/2020. A year of two digits is the latest such year
    up to `last_year`, and is not read without one. A count of days is from `epoch`, or from 1900.

    >>> read_date("02/01/1970", "dmy"), read_date("Jan 2nd, 1970", "dmy"), read_date("25570", "dmy")
    (1.0, 1.0, 1.0)
    """
    text = _without_time(text)
    if (count := count_of_days(text)) is not None:
        is_date = count >= _LEAST_SERIAL or epoch in (1960, 1970)
        return float(count + EPOCHS[epoch or 1900]) if is_date else np.nan
    if found := _in_order(text):
        parts = dict(zip(order or "mdy", found.group(1, 3, 4), strict=True))
        year, month, day = parts["y"], parts["m"], parts["d"]
    elif found := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, found.groups())
    else:
        year, month, day = _with_named_month(text)
    with suppress(ValueError):
        full = int(year)
        if len(year) == 2 and last_year:
            full = last_year - (last_year - full) % 100
        if 1800 <= full <= 2300:  # systems write 0001 or 9999 for no date
            return day_number(datetime.date(full, int(month), int(day)))
    return np.nan


def count_of_days(text: str) -> int | None:
    """Return the whole days in a number of up to five digits, or None for any other text."""
    return int(found[1]) if (found := _COUNT.fullmatch(text)) else None


def needs_order(text: str) -> bool:
    """Return whether a text is three numbers whose order must be known, as in 03/04/2020."""
    return count_of_days(text) is None and bool(_in_order(_without_time(text)))


def may_be_another_day(text: str) -> bool:
    """Return whether a time of day suggests a date that was moved to another time zone.

    >>> [may_be_another_day(f"2019-12-31T{x}") for x in ("23:00Z", "00:00+01:00", "09:30")]
    [True, False, False]
    """
    if count_of_days(text) is not None:  # whose fraction is the time
        return bool(re.search("[.,](9166|9167|9583)", text))
    if ":" not in text or not (found := _TIME.search(text)):
        return False
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "pm")
    on_the_hour, zone = not (minute or second), found[5] or ""
    if zone and not re.search("[1-9]", zone):
        return not (on_the_hour and hour < 10)  # midnight in the Americas keeps its date in UTC
    west = re.search(r"-(\d\d?)", zone)
    return on_the_hour and (hour >= 22 or bool(west and hour + int(west[1]) == 24))


def _without_time(text: str) -> str:
    return _TIME.sub("", text) if ":" in text else text


def _in_order(text: str) -> re.Match[str] | None:
    """Match 03/04/2020, 03042020 or 030420. No date such as 20200403 does: no month is 19 or 20."""
    return _IN_ORDER.fullmatch(text) or _RUN_TOGETHER.fullmatch(text)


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
    if len(days) != 1 or count_of_days(text) is not None:
        problem = "could have the day or the month first" if len(days) > 1 else "is not a date"
        fix = "Write the year, month and day, as in 2025-12-31."
        raise ModelError(f"{name} '{text[:60]}' {problem}", fix=fix)
    if may_be_another_day(text):
        warn(f"{name} '{text[:60]}' may be another day in the local time zone", fix=ZONE_FIX)
    return _EPOCH + datetime.timedelta(days.pop())


def years_between(start: Any, end: Any) -> Array:
    """Return the years from `start` to `end`, negative if `end` is earlier.

    They are the whole calendar months, with the day clipped to the month's end, plus the share of
    the next month in days, over 12. So an anniversary is a whole number.

    >>> float(years_between(read_date("2019-01-31", ""), read_date("2019-03-15", "")).round(6))
    0.123656
    """
    span = np.subtract(end, start)
    first, last = (_whole_days(pick(start, end)) for pick in (np.minimum, np.maximum))
    (month, day), last_month = _month_and_day(first), _month_and_day(last)[0]
    reached = last_month - (_day_in(last_month, day) > last)
    months, before, after = reached - month, _day_in(reached, day), _day_in(reached + 1, day)
    return np.asarray(np.sign(span) * (months + (last - before) / (after - before)) / 12)


def calendar_year(day: Any) -> Array:
    """Return the year of a day, with the part of it that has passed: 1 July 2020 is 2020.5."""
    return 1800 + years_between(_NEW_YEAR_1800, day)


def entry_age(birth: Any, issue: Any, on: Any) -> Array:
    """Return the age at issue for which `entry_age + t` is the life's age on the day `on`.

    Months differ in length, so the years from birth to issue and from issue to `on` may add up to
    a few days more or less than the age. This age takes up the difference, so that a birthday is a
    whole age whatever the date of issue. Its whole years are the age last birthday at issue, except
    that on 29 February a life born on that day was not yet a year older on a 28th.

    >>> birth, issue, on = (read_date(x, "") for x in ("1960-06-15", "1995-02-20", "2025-06-15"))
    >>> float(entry_age(birth, issue, on) + years_between(issue, on))
    65.0
    """
    last_birthday, age_on = np.floor(years_between(birth, issue)), years_between(birth, on)
    months = 12 * (age_on - years_between(issue, on))
    age = np.where(np.abs(months - np.rint(months)) < 1e-9, np.rint(months), months) / 12
    # Two days that the end of a short month clips to one may lie either side of a birthday.
    age = np.where(age >= last_birthday + 1, last_birthday + 1 - _DAY, age)
    return np.where(age_on % 1 == 0, age, np.maximum(age, last_birthday))


def entry_year(issue: Any, on: Any) -> Array:
    """Return the year of issue for which `entry_year + t` is the `calendar_year` of the day `on`.

    It is the `entry_age` of the calendar, so 31 December is in its own year.
    """
    return 1800 + entry_age(_NEW_YEAR_1800, issue, on)


def dates_after(start: datetime.date, years: Array) -> list[datetime.date]:
    """Return the dates that are `years` after `start`, to the nearest day, by `years_between`."""
    days = _whole_days(np.rint(days_after(day_number(start), years)))
    return list(days.astype("datetime64[D]").tolist())


def days_after(start: Any, years: Array) -> Array:
    """Return the days, with their fractions, that are `years` after `start`, by `years_between`."""
    months, share = np.divmod(np.round(12 * years, 9), 1)
    month, day = _month_and_day(_whole_days(start))
    before, after = (_day_in(month + months.astype(int) + k, day) for k in (0, 1))
    return np.asarray(before + share * (after - before))


def _whole_days(days: Any) -> Any:
    return np.nan_to_num(days).astype(np.int64)


def _month_and_day(days: Any) -> tuple[Any, Any]:
    """Return the months from January 1970, and the days from the first of the month."""
    cycles = days // _CYCLE_DAYS
    within = days - cycles * _CYCLE_DAYS
    month = _MONTH_OF_DAY[within]
    return cycles * _CYCLE_MONTHS + month, within - _FIRST_DAYS[month]


def _day_in(month: Any, day: Any) -> Any:
    """Return the inverse of `_month_and_day`, clipping the day to the month's end."""
    cycles = month // _CYCLE_MONTHS
    within = month - cycles * _CYCLE_MONTHS
    return cycles * _CYCLE_DAYS + _FIRST_DAYS[within] + np.minimum(day, _LENGTHS[within] - 1)
