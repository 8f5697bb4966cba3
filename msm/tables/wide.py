"""Recognise wide tables, whose columns form a second axis: durations, calendar years or ages."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from msm.errors import FileError
from msm.io.header import Column
from msm.rates.data import Holds
from msm.tables.body import TableBody
from msm.tables.headings import axis_of, function_of, is_ultimate, symbol_of
from msm.tables.labels import Label, label_of
from msm.tables.roles import FIRST_YEAR

_LETTERS: dict[str, Holds] = {"q": "q", "l": "l", "mu": "force", "μ": "force"}


@dataclass(frozen=True)
class ColumnAxis:
    """The axis that runs across the page, with a label for each of its columns.

    Headers in select table notation also give what the table `holds`, which age keys the rows, and
    `ultimate_offset`, the years from a row's age to the age of its ultimate rate.
    """

    kind: str
    labels: dict[Column, Label] = field(default_factory=dict)
    ultimate: Column | None = None
    ultimate_offset: int | None = None
    age_definition: str | None = None
    holds: Holds | None = None


def find_column_axis(
    body: TableBody, columns: list[Column], row_axis: str, holds: Holds | None
) -> ColumnAxis | None:
    """Return the axis that the headers of `columns` form, if any."""
    if row_axis.endswith("age") and (axis := _axis_from_symbols(body, columns, holds)):
        return axis
    last = columns[-1] if columns else None
    symbol = last and symbol_of(last.header)
    ultimate = last if last and (is_ultimate(last.header) or (symbol and symbol.ultimate)) else None
    columns = [column for column in columns if column != ultimate]
    labels = {column: label for column in columns if (label := _label(column.header))}
    if len(labels) < len(columns) or len(labels) + bool(ultimate) < 2:
        return None
    is_year = [label.start >= FIRST_YEAR for label in labels.values()]
    says_age = any(label.word == "age" for label in labels.values())
    says_duration = any(label.unit or label.word in ("dur", "t") for label in labels.values())
    if row_axis.endswith("age") and not says_age and not any(is_year):
        return ColumnAxis(
            "duration", labels, ultimate, symbol.duration if ultimate and symbol else None
        )
    if ultimate is None and row_axis.endswith("age") and all(is_year):
        return ColumnAxis("cohort" if _says_birth(body, columns[0]) else "year", labels)
    if ultimate is None and not row_axis.endswith("age") and not any(is_year) and not says_duration:
        # Small numbers over rows of durations are more likely classes or terms than ages.
        header_says_age = re.search(
            r"\bage", f"{body.columns[0].header} {columns[0].group}", re.IGNORECASE
        )
        if (
            says_age
            or header_says_age
            or row_axis in ("year", "cohort")
            or min(x.start for x in labels.values()) >= 15
        ):
            return ColumnAxis("age", labels)
    return None


def _says_birth(body: TableBody, first: Column) -> bool:
    """Return whether `by`, the headings or a title call the years across the top years of birth."""
    if len(body.keys.by_names) > 1:
        return axis_of(body.keys.by_names[1]) == "cohort"
    corner = re.split(r"[\\/]", body.columns[0].header)[-1]
    titles = " ".join(str(row.cells) for row in body.other_text).lower()
    in_title = (
        re.search(r"years? of birth|birth (year|cohort)", titles) and "calendar" not in titles
    )
    return bool(in_title) or "cohort" in (axis_of(corner), axis_of(first.group))


def _label(header: str) -> Label | None:
    """Parse a header as a label, reading `X2020` or `qx_2020` as a year."""
    year = re.fullmatch(r"(?:x|q ?\(?x?\)?)[ _.]?(\d{4})", header, re.IGNORECASE)
    return label_of(year[1] if year else header) if header else None


def _axis_from_symbols(
    body: TableBody, columns: list[Column], holds: Holds | None
) -> ColumnAxis | None:
    """Return the duration axis formed by headers such as q[x], q[x]+1 and qx+2, if any."""
    symbols = {column: symbol for column in columns if (symbol := symbol_of(column.header))}
    letters = {symbol.letter for symbol in symbols.values() if not symbol.ultimate}
    choices = [letter for letter in _LETTERS if letter in letters]
    if not choices:
        return None
    letter = next((letter for letter in choices if _LETTERS[letter] == holds), choices[0])
    others = [column for column in columns if column not in symbols]
    with_letter = {column: symbol for column, symbol in symbols.items() if symbol.letter == letter}
    select = {column: symbol for column, symbol in with_letter.items() if not symbol.ultimate}
    ultimate = [c for c in with_letter if c not in select] + [
        c for c in others if is_ultimate(c.header)
    ]
    unknown = [c for c in others if c not in ultimate and function_of(c.header) != "other"]
    if unknown or len(ultimate) > 1 or len(set(select.values())) < len(select):
        return None
    if len(select) + len(ultimate) < 2:
        return None
    attained = any(symbol.selection_lag for symbol in select.values())
    if any(symbol.selection_lag != symbol.duration * attained for symbol in select.values()):
        fix = "Write them as q[x], q[x]+1, ... or as q[x], q[x-1]+1, ..."
        raise FileError("the headers mix two layouts of a select table", body.place, fix)
    last = ultimate[0] if ultimate else None
    return ColumnAxis(
        "duration",
        {column: Label(symbol.duration) for column, symbol in select.items()},
        last,
        with_letter[last].duration if last in with_letter else None,
        "attained age"
        if attained
        else "entry age"
        if len(select) > 1 or last in with_letter
        else None,
        _LETTERS[letter],
    )
