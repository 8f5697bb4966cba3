"""Matches the columns of a book to a model's policy fields."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from msm.analysis.portfolio.clocks import DATE_FUNCTIONS, BookDates, date_arguments
from msm.errors import ModelError, MsmError, suggest
from msm.formula.expr import Expr, variable
from msm.formula.link import link, names_compared_with_text, names_in
from msm.formula.parse import as_formula

ROLES = ("id", "count", "t", "state", "duration")  # what a column may be, if not a policy field
CLOSING_STATE = "closing_state"  # a further role, in a book of one period's moves


@dataclass(frozen=True)
class ColumnSource:
    """The source of a field: one column, or a `formula` whose variables are the `headers`.

    `texts` are the headers that the formula reads as text, and `dates` those read as dates.
    """

    headers: tuple[str, ...]
    formula: Expr | None = None
    texts: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()


def find_header(name: str, headers: Sequence[str]) -> str | None:
    """Return the header that matches a name, ignoring case and spacing. `T` does not match `t`."""
    if name in headers:
        return name
    alike = [header for header in headers if normalize(header) == normalize(name) != "t"]
    if len(alike) > 1:
        cause = f"both '{alike[0]}' and '{alike[1]}' could be the column '{name}'"
        raise ModelError(cause, fix="Rename one.")
    return alike[0] if alike else None


def require_header(name: str, headers: Sequence[str]) -> str:
    """Return the header that matches a name, or raise an error that suggests the nearest."""
    if (header := find_header(name, headers)) is None:
        raise ModelError(f"there is no column '{name}'", fix=suggest(name, headers))
    return header


def normalize(name: str) -> str:
    """Return a header as a formula names it: in lower case, with `_` between its words."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def match_columns(
    names: Iterable[str],
    headers: Sequence[str],
    mapped: Mapping[str, str],
    texts: Iterable[str],
    dates: BookDates,
) -> dict[str, ColumnSource]:
    """Return the source of each of `names` that the book supplies.

    `mapped` gives a header or a formula for some names. `texts` are the names that hold text.
    `dates` give the ages and times that are not mapped.
    """
    names = list(names)
    sources = {}
    for name, text in mapped.items():
        if name not in names:
            raise ModelError(f"the model has no policy field '{name}'", fix=suggest(name, names))
        try:
            sources[name] = _parse_mapping(str(text), headers, name in texts, dates)
            if name == "id" and sources[name].formula:
                raise ModelError("it must be one column, not a formula")
        except MsmError as error:
            raise error.located(error.place, f"the mapping of '{name}'") from None
    unmatched = [header for header in headers if header not in names]
    for name in names:
        header = name if name in headers else find_header(name, unmatched)
        if name not in sources and header is not None:
            sources[name] = ColumnSource((header,))
    # A column "Duration" that gives the years in force or the term is not also the time in a state.
    taken = {header for name in {"t", "term"} & mapped.keys() for header in sources[name].headers}
    if "duration" in sources.keys() - mapped.keys() and sources["duration"].headers[0] in taken:
        del sources["duration"]
    given = {name: source.headers for name, source in sources.items()}
    for name, text in dates.mappings(names, given).items():
        sources[name] = _parse_mapping(text, headers, False, dates)
    return sources


def _parse_mapping(
    text: str, headers: Sequence[str], is_text: bool, dates: BookDates
) -> ColumnSource:
    """Read a header or a formula of headers, and check that a formula gives the right type."""
    if text.strip().casefold() in map(str.casefold, headers):
        return ColumnSource((require_header(text.strip(), headers),))
    formula = date_arguments(as_formula(text))
    names = names_in(formula, ())
    find = partial(require_header, headers=headers)
    days = {name: dates.link(name[1:], find) for name in names if name.startswith("@")}
    header_of = {name: find(name) for name in names if name not in days}
    dated = [day.value for day in days.values() if day.operator == "variable"]
    for header in {*dated} & {*header_of.values()}:
        raise ModelError(f"the column '{header}' holds dates, which only years_between can read")
    exprs = days | {name: variable(header) for name, header in header_of.items()}
    texts = frozenset(header_of[name] for name in names_compared_with_text(formula))
    expr = link(formula, exprs.__getitem__, texts=texts, functions=DATE_FUNCTIONS)
    if expr.operator == "variable":
        return ColumnSource((expr.value,))
    result = expr
    while result.operator == "if":
        result = result.args[1]
    gives_text = result.value in texts if result.operator == "variable" else None
    if is_text != (isinstance(result.value, str) if gives_text is None else gives_text):
        raise ModelError(f"it must give {'text' if is_text else 'a number'}")
    read = tuple(dict.fromkeys([*header_of.values(), *dated]))
    return ColumnSource(read, expr, texts, frozenset(dated))
