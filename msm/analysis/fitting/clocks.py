"""Turn the dates or the ages of experience into times since issue, and find the study's window."""

from __future__ import annotations

import re
from calendar import monthrange
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_number
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.layout import is_age
from msm.analysis.fitting.records import Records, first_of_life
from msm.analysis.portfolio.clocks import BIRTH, ISSUE, STATE
from msm.engine.batch import MAX_TERM
from msm.errors import ModelError, warn
from msm.io.dates import as_date, date_order, day_number, entry_age, entry_year, years_between

ORIGIN = "origin"  # the role that holds the date or the age at which t is 0
_ROUNDING = 1.001  # years, by which an age last, nearest or next birthday may differ from the age


@dataclass(frozen=True)
class Window:
    """The start and the end of a study as the user gave them, each a date, a time or None."""

    study_start: Any = None
    study_end: Any = None
    valuation_date: Any = None
    date_order: str | None = None

    def bounds(self, records: Records, between_days: bool) -> tuple[Array, Array, Array]:
        """Return each row's first and last time, and whether the valuation date gives the last.

        They are in the units of the row's times. With `between_days`, the start and the end of the
        study are each the start of their day, or the close of a month's last day.
        """
        low, high, last = np.full((3, len(records)), [[-np.inf], [np.inf], [np.inf]])
        is_sooner = np.zeros(len(records), dtype=bool)
        if self.study_start is not None:
            low[:] = self._time(records, self.study_start, "`study_start`", between_days)
        if self.study_end is not None:
            high[:] = self._time(records, self.study_end, "`study_end`", between_days)
            last[:] = self._time(records, self.study_end, "`study_end`")
        if self.valuation_date is not None and (records.dated or ISSUE in records.roles):
            extract = self._time(records, self.valuation_date, "the valuation date")
            is_sooner = extract < last
            high = np.where(is_sooner, extract, high)
        if (low > high).any():
            raise ModelError(
                "the study ends before it starts", fix="Give an earlier `study_start`."
            )
        return low, high, is_sooner

    def _time(
        self, records: Records, given: Any, name: str, between_days: bool = False
    ) -> Array | float:
        if not records.dated and re.fullmatch(r"\d{1,3}(\.\d*)?( ?[a-z]+)?", str(given).strip()):
            return as_number(given, name)
        date = as_date(given, name, date_order(self.date_order))
        day = day_number(date) + (between_days and date.day == monthrange(date.year, date.month)[1])
        if records.dated:
            return day
        if ISSUE not in records.roles:
            fix = f"Give it in the units of the times, or add a column '{ISSUE}'."
            raise ModelError(f"{name} is a date, but the times are numbers", records.place, fix)
        return years_between(records.roles[ISSUE], day)


def period_of(records: Records, first: Array, last: Array) -> str:
    """Describe the period from the least of `first` to the greatest of `last`."""
    ends = first.min(), last.max()
    if records.dated:
        return " to ".join(str(np.datetime64(int(day), "D")) for day in ends)
    return f"{'ages' if ORIGIN in records.roles else 't ='} {ends[0]:g} to {ends[1]:g}"


def spread_dates(records: Records) -> None:
    """Give a row that lacks the date of birth or of issue that of its life's other rows."""
    roles = records.roles
    for role in [role for role in roles if role.endswith((BIRTH, ISSUE)) and "id" in roles]:
        known = first_of_life(roles["id"], roles[role])
        roles[role] = np.where(np.isnan(roles[role]), known, roles[role])
        records.flag(np.isnan(known), f"column {records.column(role)}: the cell is blank")


def find_origin(records: Records, graph: Graph, times: tuple[str, ...]) -> None:
    """Set `ORIGIN` if the `times` are dates or ages, and mark the rows that lie before it."""
    roles = records.roles
    first, life = roles[times[0]], roles["id"]
    births = [days for role, days in roles.items() if role.endswith(BIRTH)]
    last_birth = np.fmax.reduce(births or [first * np.nan])
    if records.dated:
        earliest = np.fmin(first, roles.get(STATE, first))
        roles[ORIGIN] = roles[ISSUE] if ISSUE in roles else first_of_life(life, earliest)
        records.flag(first < roles[ORIGIN], "it is dated before the issue date")
        records.flag(last_birth > roles[ORIGIN], "it is dated before the date of birth")
        _check_entry_ages(records, graph, first)
        return
    last = roles[times[-1]]
    fix = "Give years since issue, or dates; in a spreadsheet, format the cells as dates"
    records.flag((last > MAX_TERM) & (last < np.inf), lambda k: f"the time is {last[k]:g}. {fix}")
    if ISSUE in roles:
        records.flag(last_birth > roles[ISSUE], "its date of birth is after its issue date")
    holder, earliest = _holder(records, graph, "entry_age"), first_of_life(life, first)
    given, at_first = holder.get("entry_age"), first == earliest
    if given is not None and first.any() and np.allclose(given[at_first], first[at_first]):
        roles[ORIGIN] = holder["entry_age"] = earliest
    elif all(_holds_ages(records, role) for role in times):
        roles[ORIGIN] = holder.setdefault("entry_age", earliest)
        records.flag(first < roles[ORIGIN] - 1e-9, "its age is below its entry age")
    _check_entry_ages(records, graph, first)


def _check_entry_ages(records: Records, graph: Graph, first: Array) -> None:
    """Deal with an entry age that changes within a life, as the age at each row's start does."""
    holder, life = _holder(records, graph, "entry_age"), records.roles["id"]
    if "entry_age" not in holder or (BIRTH in records.roles and "entry_age" not in records.mapped):
        return
    given = holder["entry_age"]
    less_time = given - time_since_issue(records, first)
    change, left = (np.nan_to_num(x - first_of_life(life, x)) for x in (given, less_time))
    if records.dated and ISSUE not in records.roles and left.max() < min(change.max(), _ROUNDING):
        holder["entry_age"] = less_time  # with no issue date, each row is an entry
    else:
        records.warn_of_rows(
            change > _ROUNDING,
            f"{records.column('entry_age')} changes from row to row of one life, but is read as "
            "the age at issue",
            f"If it is the age at the row's start, give `{BIRTH}`, or subtract the time.",
        )


def _holds_ages(records: Records, role: str) -> bool:
    """Return whether a time is one column of ages, with nothing subtracted from it."""
    headers = records.headers.get(role, ())
    formula = str(records.mapped.get(role, "")).replace("".join(headers), "")
    return len(headers) == 1 and is_age(headers[0]) and "-" not in formula


def time_since_issue(records: Records, times: Array) -> Array:
    """Return dates, ages or times, one for each row, as years since issue."""
    if records.dated:
        return _in_parts(years_between, records.roles[ORIGIN], times)
    return (times - records.roles.get(ORIGIN, 0)).clip(0)


def set_entry_values(records: Records, graph: Graph, on: Array) -> None:
    """Give each row the entry age and year that its dates do, which are exact at the time `on`.

    A column that the user has mapped is kept. Any column that disagrees with the dates is named.
    """
    roles = records.roles
    issue = roles[ORIGIN] if records.dated else roles.get(ISSUE)
    if issue is None:
        return
    on = on if records.dated else issue
    year = _in_parts(entry_year, issue, on)
    for name in dict.fromkeys(["entry_year", *graph.clocks.years]):
        _reconcile(records, graph, name, year, ISSUE)
    for name, birth in {"entry_age": BIRTH, **graph.clocks.births}.items():
        if birth in roles:
            _reconcile(records, graph, name, _in_parts(entry_age, roles[birth], issue, on), birth)


def warn_of_other_ages(records: Records, graph: Graph, last: Array) -> None:
    """Warn of an unused column of ages that the life never has, from issue to its `last` time."""
    at_issue = _holder(records, graph, "entry_age").get("entry_age")
    if at_issue is None or not records.ages:
        return
    oldest = at_issue - first_of_life(records.roles["id"], -time_since_issue(records, last))
    by_date = "entry_age" in records.from_dates
    for header, ages in records.ages.items():
        records.warn_of_rows(
            (ages < at_issue - _ROUNDING) | (ages > oldest + _ROUNDING),
            f"'{header}' disagrees with {records.column(BIRTH if by_date else 'entry_age')}, "
            "and is not used",
            f'If it is the age at issue, map "entry_age={header}". If it is wrong, remove it.',
        )


def _reconcile(records: Records, graph: Graph, name: str, values: Array, date: str) -> None:
    """Set an entry value from the dates, unless it is mapped, and compare any column of it."""
    holder, is_mapped = _holder(records, graph, name), name in records.mapped
    if name in holder and not is_mapped:
        start = "issue" if ISSUE in records.roles else "the life's first date"
        dates = records.column(date) if date in records.roles else "the dates"
        records.warn_of_rows(
            np.abs(holder[name] - values) > _ROUNDING,
            f"{records.column(name)} disagrees with {dates} at {start}, and is not used",
            f'If the policy began earlier, give `{ISSUE}`. To use it, map "{name}=COLUMN".',
        )
    if not is_mapped or name not in holder:
        is_label = name in graph.clocks.whole
        holder[name] = np.floor(values) if is_label else values
        records.from_dates.add(name)


def _holder(records: Records, graph: Graph, name: str) -> dict[str, Array]:
    """Return where an entry value is kept: among the fields if the model has it."""
    return records.fields if name in graph.fields else records.roles


def _in_parts(function: Any, *days: Array) -> Array:
    """Return a function of columns of days, a part at a time to save memory."""
    parts = (np.array_split(each, 1 + len(each) // 16_384) for each in days)
    return np.concatenate(list(map(function, *parts)))


def warn_of_idle_date(records: Records, window: Window) -> None:
    """Warn of a valuation date that does not end the study."""
    if window.valuation_date is not None and not records.dated and ISSUE not in records.roles:
        cause = "the times are not dates, so the study is not ended at the valuation date"
        warn(cause, records.place, "Give the times as dates, or leave out the valuation date.")
