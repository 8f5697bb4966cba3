"""Turns a book's dates of birth, issue and entry to a state into its clocks."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.book import Block, Book
from msm.errors import ModelError, Place, suggest, warn
from msm.formula.callables import PythonFunction
from msm.formula.expr import Expr, apply, constant, external, replace_subexpr, variable
from msm.formula.syntax import Call, Formula, Name, Operation, Text, leaves_first
from msm.io.cells import folded
from msm.io.dates import as_date, calendar_year, date_order, day_number, entry_age, years_between
from msm.io.policies.date_columns import DateReader
from msm.model.linking.matching import matched_names
from msm.model.linking.scope import Scope
from msm.model.lookup import matched_fields

BIRTH, ISSUE, STATE, VALUATION = "date_of_birth", "issue_date", "state_date", "valuation_date"
SPANS = {"entry_age": (BIRTH, ISSUE), "t": (ISSUE, VALUATION), "duration": (STATE, VALUATION)}
GIVE_DATE = "Give `valuation_date` (--valuation-date on the command line)."
_GIVE_ISSUE = f'Map it, as in "{ISSUE}=COLUMN"; for new business, "{ISSUE}={VALUATION}".'

USUAL_HEADERS = (BIRTH, ISSUE, STATE, "dob", "birth_date", "start_date")  # to find the header row
_DATED = "(?:date|dt)(?:of)?(?:{0})|(?:{0})(?:date|dt|on)"
_HEADERS = {  # what administration systems call each date, with only the letters kept
    BIRTH: "(?:insured|life|member|policyholder|claimant)?(?:"
    + _DATED.format("birth|born")
    + "|dob|born|birthday)|geburtsdatum|geboortedatum|date(?:de)?naissance|fecha(?:de)?nacimiento",
    ISSUE: "(?:policy|contract|cover|risk)?(?:"
    + _DATED.format("issued?|inception|commencement|start|effective|entry")
    + "|inception|commencement|issued)|(?:policy|contract|cover)(?:start|date)"
    "|(?:versicherungs|vertrags)beginn|ingangsdatum|datedeffet|fecha(?:de)?(?:emision|efecto)",
    STATE: _DATED.format("(?:current)?(?:state|status)(?:entry|start|changed?|entered)?")
    + "|(?:in)?(?:state|status)since",
}
_YEARS_AHEAD = {ISSUE: 20, STATE: 20}  # the last year that two digits may stand for
_YEARS_BETWEEN = PythonFunction(years_between, ("start", "end"))
_ENTRY_AGE = PythonFunction(entry_age, ("birth", "issue", "on"))
_OWN_NAMES = {  # fields that a date could give, but may be meant whole or with their fraction
    "(?:issue|start|inception)_?year|year_of_(?:issue|entry)": (ISSUE, f"calendar_year({ISSUE})"),
    "birth_?year|year_of_birth|yob": (BIRTH, f"calendar_year({BIRTH})"),
    "issue_?age|age_at_(?:issue|entry)": (BIRTH, f"years_between({BIRTH}, {ISSUE})"),
}
_FIRST_YEAR = 1800
_WEEK = 0.02  # years


def date_role(header: str) -> str | None:
    """Return which date a header, such as "D.O.B." or "Start date (dd/mm/yyyy)", usually holds."""
    letters = re.sub(r"\W", "", folded(re.sub(r"\([dmyDMY\W]+\)", "", header)))
    return next((role for role, names in _HEADERS.items() if re.fullmatch(names, letters)), None)


def holds_date(header: str, role: str) -> bool:
    """Return whether a header is a usual one for a date, as "DOB (x)" is for `x_date_of_birth`."""
    if role in _HEADERS:
        return date_role(header) == role
    life = re.escape(role.removesuffix(f"_{BIRTH}")).replace("_", r"[\W_]*")
    rest = re.sub(rf"(?i)^\W*{life}(?:['’]s)?|{life}\W*$", "", header, count=1)
    return rest != header and date_role(rest) == BIRTH


class Clocks:
    """The names of the further clocks that dates can set, beside those of `SPANS`.

    `births` has the role of the date that gives each life's age at entry. `years` are the calendar
    years at entry, and `whole` those of them that are only a label, as of a choice of table.
    `defaults` are all the fields that the model reads and has a value for.
    """

    def __init__(self, scopes: Iterable[Scope] = (), fixed: Container[str] = ()) -> None:
        self.births: dict[str, str] = {}
        self.years: dict[str, bool] = {}  # whether the model reads the clock, or only its start
        self.whole: set[str] = set()
        self.defaults: set[str] = set()
        for scope in scopes:
            model, lives = scope.model, (*(scope.model.lives or ()), "calendar")
            self.defaults |= {x for x in model.policy if x in scope.uses and x not in fixed}
            years = ["entry_year", *(f"entry_{life}_year" for life in lives)]
            names = {*scope.settable_names(), *(f"entry_{x}" for x in scope.undefined())}
            for name in sorted(name for name in names if name not in fixed):
                if found := re.fullmatch("entry_(.+)_age", name):
                    self.births[name] = f"{found[1]}_{BIRTH}"
                elif name in years:
                    runs = name.removeprefix("entry_") in scope.uses
                    self.years[name] = self.years.get(name, False) or runs
                    keys = model.fields.get(name)
                    if name in {*matched_fields(model), *matched_names(model)} or (
                        keys and keys.values
                    ):
                        self.whole.add(name)
        self.whole -= {name for name, runs in self.years.items() if runs}


class BookDates:
    """The date columns of a book, and the valuation date.

    `headers` gives the header of each date that the book has, and `columns` is the column map with
    the ages and times that they give. A name among `fields` is the model's own, and is not a date.
    `mappings` fills `less_time` with the fields that it gives at the valuation date, for want of an
    issue date, and from which `t` is still to be taken.
    """

    def __init__(
        self,
        book: Book,
        columns: Mapping[str, str],
        fields: Container[str],
        valuation_date: Any,
        order: str | None,
        place: Place,
        clocks: Clocks | None = None,
    ) -> None:
        self.date: datetime.date | None = None
        if valuation_date is not None:
            self.date = as_date(valuation_date, "the valuation date", date_order(order))
        self._place, self._block, self._clocks = place, None, clocks or Clocks()
        self._days: dict[str, tuple[Array, dict[int, str]]] = {}
        self.less_time: list[str] = []
        self._year_columns: dict[str, str] = {}
        roles = [role for role in (*_HEADERS, *self._clocks.births.values()) if role not in fields]
        self.columns = {name: text for name, text in columns.items() if name not in roles}
        self.headers = {
            role: _mapped(role, columns[role], book) for role in roles if role in columns
        }
        for role in reversed(roles) if self.date else ():  # "Member DOB" may be one life's
            taken = {*self.headers.values(), *columns.values()}
            found = [h for h in book.headers if holds_date(h, role) and h not in taken]
            found = [h for h in found if folded(h) == folded(role)] or found
            if role not in self.headers and len(found) > 1:
                cause = f"both '{found[0]}' and '{found[1]}' could be the column '{role}'"
                raise ModelError(cause, fix=f'Map one, as in "{role}={found[0]}".')
            if found:
                self.headers.setdefault(role, found[0])
        self.headers = {role: self.headers[role] for role in roles if role in self.headers}
        past = [header for header in self.headers.values() if header != VALUATION]
        latest = dict.fromkeys(past, day_number(self.date)) if self.date else {}
        self._reader = DateReader(lambda: book.blocks(16_384), order, place, latest)

    def mappings(self, names: Container[str], given: Mapping[str, Sequence[str]]) -> dict[str, str]:
        """Return a formula for each of `names` that the dates give, unless the user has mapped it.

        `given` holds the headers of the names that the book supplies in other ways.
        """
        if self.date is None:
            if self.headers:
                raise ModelError(f"'{min(self.headers)}' needs a valuation date", fix=GIVE_DATE)
            return self._year_mappings(names, given)
        self._warn_of_defaults(given)
        births = {name: role for name, role in self._clocks.births.items() if name not in given}
        spans = SPANS | {name: (role, ISSUE) for name, role in births.items()}
        mappings = {}
        for name, (start, end) in spans.items():
            if name not in names or name in self.columns or start not in self.headers:
                continue
            if end != VALUATION and end not in self.headers:
                if name in given:
                    continue
                if "t" not in given:
                    cause = f"there is a date of birth, but no column '{ISSUE}'"
                    raise ModelError(cause, fix=_GIVE_ISSUE)
                self.less_time.append(name)
                end = VALUATION
            mappings[name] = formula = f"years_between({start}, {end})"
            if name in given:
                cause = f"both '{given[name][0]}' and '{self.headers[start]}' give '{name}'"
                fix = f'Map one: "{name}={given[name][0]}", or "{name}={formula}".'
                raise ModelError(cause, fix=fix)
        return mappings | self._year_mappings(names, given)

    def _year_mappings(
        self, names: Container[str], given: Mapping[str, Sequence[str]]
    ) -> dict[str, str]:
        """Return a formula for each calendar year at entry that no column gives."""
        mappings = {}
        in_time = re.search(r"years_between\s*\(([^,]+),", str(self.columns.get("t", "")))
        issue = ISSUE if ISSUE in self.headers else in_time and in_time[1]
        for name in (x for x in self._clocks.years if x in names and x not in self.columns):
            is_whole = name in self._clocks.whole
            if ISSUE in self.headers and name in given:
                self._year_columns[name] = given[name][0]
            elif issue and name not in given:
                mappings[name] = f"{'floor' * is_whole}(calendar_year({issue}))"
            elif self.date and "t" in given and name not in given and not is_whole:
                mappings[name] = f"calendar_year({VALUATION})"
                self.less_time.append(name)
        return mappings

    def _warn_of_defaults(self, given: Container[str]) -> None:
        """Warn of a field such as `issue_year` that keeps its default beside the date of issue."""
        for name in sorted(name for name in self._clocks.defaults if name not in given):
            for pattern, (role, formula) in _OWN_NAMES.items():
                if role in self.headers and re.fullmatch(pattern, name):
                    cause = f"'{name}' keeps its default: '{self.headers[role]}' does not set it"
                    fix = f'Map "{name}={formula}", or for whole years "{name}=floor({formula})".'
                    warn(cause, self._place, fix)

    def warn_of_other_years(self, block: Block, fields: Mapping[str, Array]) -> None:
        """Warn where a column of calendar years at entry disagrees with the date of issue."""
        for name, header in self._year_columns.items():
            given, issued = fields[name], calendar_year(self._days_of(block, ISSUE))
            differs = np.abs(given - issued) > _WEEK
            differs &= self._clocks.years[name] | (given != np.floor(issued))
            if differs.any():
                cause = f"'{header}' gives '{name}', but the issue date is at another time"
                fix = (
                    f'To count the calendar from the date, map "{name}=calendar_year({ISSUE})"; '
                    f'to keep the column, "{name}={header}".'
                )
                warn(cause, self._place, fix, where=differs)

    def warn_if_unused(self, has_time: bool) -> None:
        """Warn if there is a valuation date, but nothing says when the policies were issued."""
        if self.date and not has_time:
            cause = f"there is no column '{ISSUE}' or 't', so each policy is valued at issue"
            warn(cause, self._place, f'Map it, as in "{ISSUE}=COLUMN".')

    def link(self, name: str, find_header: Callable[[str], str]) -> Expr:
        """Return the expression for an argument that `date_arguments` has named."""
        if name.startswith('"'):
            return constant(day_number(as_date(name[1:], "the date")))
        if self.headers.get(name, name) != VALUATION:
            return variable(self.headers.get(name) or find_header(name))
        if self.date is None:
            raise ModelError("there is no valuation date", fix=GIVE_DATE)
        return constant(day_number(self.date))

    def read(self, block: Any, header: str) -> tuple[Array, dict[int, str]]:
        """Return a column's days, NaN if blank or unreadable, and each unreadable row's cause."""
        if block is not self._block:
            self._block, self._days = block, {}
        if header not in self._days:
            ahead = [_YEARS_AHEAD.get(role, 0) for role, h in self.headers.items() if h == header]
            last_year = self.date.year + min(ahead) if ahead and self.date else None
            self._days[header] = self._reader.read(block, header, last_year)
        return self._days[header]

    def out_of_order(self, block: Block, used: Container[str]) -> dict[int, tuple[str, list[str]]]:
        """Return the cause and the headers for each row whose `used` dates cannot be in order."""
        if self.date is None:
            return {}
        headers = {role: header for role, header in self.headers.items() if header in used}
        today = [VALUATION, *(role for role, h in self.headers.items() if h == VALUATION)]
        days = {role: self._days_of(block, role) for role in (*headers, *today)}
        births = [BIRTH, *self._clocks.births.values()]
        order = [*((birth, ISSUE) for birth in births), (ISSUE, VALUATION), (BIRTH, STATE)]
        order += [(role, VALUATION) for role in (STATE, *births)]
        faults: dict[int, tuple[str, list[str]]] = {}
        for pair in filter(lambda pair: days.keys() >= {*pair}, order):
            for row in np.flatnonzero(days[pair[0]] > days[pair[1]]).tolist():
                early, late = (
                    f"the {role.replace('_', ' ')} {np.datetime64(int(days[role][row]), 'D')}"
                    for role in pair
                )
                at_fault = [headers[role] for role in pair if role in headers]
                faults.setdefault(row, (f"{early} is after {late}", at_fault))
        return faults

    def _days_of(self, block: Block, role: str) -> Array:
        header = self.headers.get(role, role)
        if header == VALUATION and self.date:
            return np.full(len(block), day_number(self.date))
        return self.read(block, header)[0]


def _mapped(role: str, text: str, book: Book) -> str:
    """Return the header that a date is mapped to, or `VALUATION`."""
    wanted = folded(str(text))
    found = [header for header in [*book.headers, VALUATION] if folded(header) == wanted]
    if not found:
        cause = f"the mapping of '{role}': there is no column '{text}'"
        raise ModelError(cause, fix=suggest(str(text), book.headers))
    return text if text in found else found[0]


def date_arguments(formula: Formula) -> Formula:
    """Return a formula in which each argument that is a date is a name that starts with @."""
    if not isinstance(formula, Call | Operation):
        return formula
    if not isinstance(formula, Call) or formula.function not in DATE_FUNCTIONS:
        return replace(formula, args=tuple(map(date_arguments, formula.args)))
    dates = [arg for arg in formula.args if isinstance(arg, Name | Text)]
    count = 2 if formula.function == "years_between" else 1
    if not len(dates) == len(formula.args) == count:
        fix = f'A date is a column, {VALUATION}, or a date in quotes such as "2025-12-31".'
        raise ModelError(f"{formula.function} takes {('a date', 'two dates')[count - 1]}", fix=fix)
    names = [f"@{arg.name}" if isinstance(arg, Name) else f'@"{arg.value}' for arg in dates]
    return replace(formula, args=tuple(map(Name, names)))


def with_entry_ages(formula: Expr, time: Expr) -> Expr:
    """Return a column map in which the years up to the issue date are those of `entry_age`.

    `time` is the map of `t`, which shows the issue date and the day of the valuation.
    """
    for issue, on in [span.args for span in _spans_in(time)][:1]:
        for span in (span for span in _spans_in(formula) if span.args[1] is issue):
            formula = replace_subexpr(formula, span, external(_ENTRY_AGE, *span.args, on))
    return formula


def _spans_in(formula: Expr) -> list[Expr]:
    return [part for part in leaves_first([formula]) if part.value is _YEARS_BETWEEN]


def _years_between(start: Expr, end: Expr) -> Expr:
    return external(_YEARS_BETWEEN, start, end)


def _calendar_year(day: Expr) -> Expr:
    """Return the year as the age of the calendar, so that `with_entry_ages` treats it as one."""
    new_year = constant(day_number(datetime.date(_FIRST_YEAR, 1, 1)))
    return apply("+", constant(_FIRST_YEAR), _years_between(new_year, day))


DATE_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "years_between": _years_between,
    "calendar_year": _calendar_year,
}
