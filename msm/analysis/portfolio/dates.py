"""Turns a book's dates of birth, issue and entry to a state into ages and times."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.book import Block, Book
from msm.errors import ModelError, Place, suggest, warn
from msm.formula.callables import PythonFunction
from msm.formula.expr import Expr, constant, external, variable
from msm.formula.syntax import Call, Formula, Name, Operation, Text
from msm.io.cells import folded
from msm.io.dates import as_date, date_order, day_number, years_between
from msm.io.policies.dates import DateReader

BIRTH, ISSUE, STATE, VALUATION = "date_of_birth", "issue_date", "state_date", "valuation_date"
SPANS = {"entry_age": (BIRTH, ISSUE), "t": (ISSUE, VALUATION), "duration": (STATE, VALUATION)}
GIVE_DATE = "Give `valuation_date` (--valuation-date on the command line)."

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
_YEARS_AHEAD = {BIRTH: 0, ISSUE: 20, STATE: 20}  # the last year that two digits may stand for
_YEARS_BETWEEN = PythonFunction(years_between, ("start", "end"))
_ORDER = (BIRTH, ISSUE), (ISSUE, VALUATION), (BIRTH, STATE), (STATE, VALUATION)


def date_role(header: str) -> str | None:
    """Return which date a header, such as "D.O.B." or "Start date (dd/mm/yyyy)", usually holds."""
    letters = re.sub(r"\W", "", folded(re.sub(r"\([dmyDMY\W]+\)", "", header)))
    return next((role for role, names in _HEADERS.items() if re.fullmatch(names, letters)), None)


class BookDates:
    """The date columns of a book, and the valuation date.

    `headers` gives the header of each date that the book has, and `columns` is the column map with
    the ages and times that they give. A name among `fields` is the model's own, and is not a date.
    """

    def __init__(
        self,
        book: Book,
        columns: Mapping[str, str],
        fields: Container[str],
        valuation_date: Any,
        order: str | None,
        place: Place,
    ) -> None:
        self.date: datetime.date | None = None
        if valuation_date is not None:
            self.date = as_date(valuation_date, "the valuation date", date_order(order))
        self._reader = DateReader(lambda: book.blocks(16_384), order, place)
        self._place, self._block = place, None
        self._days: dict[str, tuple[Array, dict[int, str]]] = {}
        roles = [role for role in _HEADERS if role not in fields]
        self.columns = {name: text for name, text in columns.items() if name not in roles}
        self.headers = {
            role: _mapped(role, columns[role], book) for role in roles if role in columns
        }
        for role in roles if self.date else ():
            taken = {*self.headers.values(), *columns.values()}
            found = [h for h in book.headers if date_role(h) == role and h not in taken]
            found = [h for h in found if folded(h) == folded(role)] or found
            if role not in self.headers and len(found) > 1:
                cause = f"both '{found[0]}' and '{found[1]}' could be the column '{role}'"
                raise ModelError(cause, fix=f'Map one, as in "{role}={found[0]}".')
            if found:
                self.headers.setdefault(role, found[0])

    def mappings(self, names: Container[str], given: Mapping[str, Sequence[str]]) -> dict[str, str]:
        """Return a formula for each of `names` that the dates give, unless the user has mapped it.

        `given` holds the headers of the names that the book supplies in other ways.
        """
        if self.date is None:
            if self.headers:
                raise ModelError(f"'{min(self.headers)}' needs a valuation date", fix=GIVE_DATE)
            return {}
        mappings = {}
        for name, (start, end) in SPANS.items():
            if name not in names or name in self.columns or start not in self.headers:
                continue
            formula = f"years_between({start}, {end})"
            if end != VALUATION and end not in self.headers:
                if name in given:
                    continue
                fix = f'Map it, as in "{ISSUE}=COLUMN"; for new business, "{ISSUE}={VALUATION}".'
                if "t" in given:
                    fix = f'Or map "{name}=years_between({BIRTH}, {VALUATION}) - YEARS".'
                raise ModelError(f"there is a date of birth, but no column '{ISSUE}'", fix=fix)
            if name in given:
                cause = f"both '{given[name][0]}' and '{self.headers[start]}' give '{name}'"
                fix = f'Map one: "{name}={given[name][0]}", or "{name}={formula}".'
                raise ModelError(cause, fix=fix)
            mappings[name] = formula
        return mappings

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
            ahead = [_YEARS_AHEAD[role] for role, h in self.headers.items() if h == header]
            last_year = self.date.year + min(ahead) if ahead and self.date else None
            self._days[header] = self._reader.read(block, header, last_year)
        return self._days[header]

    def out_of_order(self, block: Block, used: Container[str]) -> dict[int, tuple[str, list[str]]]:
        """Return the cause and the headers for each row whose `used` dates cannot be in order."""
        if self.date is None:
            return {}
        headers = {role: header for role, header in self.headers.items() if header in used}
        days = {role: self.read(block, header)[0] for role, header in headers.items()}
        for role in [VALUATION, *(role for role, h in self.headers.items() if h == VALUATION)]:
            days[role] = np.full(len(block), day_number(self.date))
        faults: dict[int, tuple[str, list[str]]] = {}
        for pair in filter(lambda pair: days.keys() >= {*pair}, _ORDER):
            for row in np.flatnonzero(days[pair[0]] > days[pair[1]]).tolist():
                early, late = (
                    f"the {role.replace('_', ' ')} {np.datetime64(int(days[role][row]), 'D')}"
                    for role in pair
                )
                at_fault = [headers[role] for role in pair if role in headers]
                faults.setdefault(row, (f"{early} is after {late}", at_fault))
        return faults


def _mapped(role: str, text: str, book: Book) -> str:
    """Return the header that a date is mapped to, or `VALUATION`."""
    wanted = folded(str(text))
    found = [header for header in [*book.headers, VALUATION] if folded(header) == wanted]
    if not found:
        cause = f"the mapping of '{role}': there is no column '{text}'"
        raise ModelError(cause, fix=suggest(str(text), book.headers))
    return text if text in found else found[0]


def date_arguments(formula: Formula) -> Formula:
    """Return a formula in which each argument of `years_between` is a name that starts with @."""
    if not isinstance(formula, Call | Operation):
        return formula
    if not isinstance(formula, Call) or formula.function != "years_between":
        return replace(formula, args=tuple(map(date_arguments, formula.args)))
    dates = [arg for arg in formula.args if isinstance(arg, Name | Text)]
    if not len(dates) == len(formula.args) == 2:
        fix = f'Each is a column, {VALUATION}, or a date in quotes such as "2025-12-31".'
        raise ModelError("years_between takes two dates", fix=fix)
    names = [f"@{arg.name}" if isinstance(arg, Name) else f'@"{arg.value}' for arg in dates]
    return replace(formula, args=tuple(map(Name, names)))


DATE_FUNCTIONS = {"years_between": lambda start, end: external(_YEARS_BETWEEN, start, end)}
