"""Infer what the axes of one part of an SOA table mean, since their names can be wrong."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.tables.soa.document import AxisDeclaration, Part

UNITS_PER_YEAR = {"day": 365.25, "week": 52.0, "month": 12.0, "year": 1.0, "duration": 1.0}
_AXIS_PATTERNS = {
    "age": r"\bage",
    "duration": "dur?ation",  # some files spell it without the r
    "day": "day",
    "week": "week",
    "month": "month",
    "year": "year",
}
_OPEN = r"Maximum [a-z ]*?(?:{})s?:? ?{:g} ?(?:and over|and older|or more|\+)"


@dataclass(frozen=True, eq=False)
class Block:
    """One part of an SOA table, with its axes interpreted.

    `values` has shape (ages, columns), with length 1 along an axis that is absent. The columns are
    calendar `years`, or else `spans`: shape (columns, 2), the durations in years at which each
    starts and ends. `unit` is the unit in which the file counts them.
    """

    description: str
    values: Array
    ages: Array | None = None
    spans: Array | None = None
    years: Array | None = None
    unit: str = ""
    notes: tuple[str, ...] = ()

    def with_note(self, note: str) -> Block:
        """Return a copy with one more note."""
        return replace(self, notes=(*self.notes, note))

    def open_ended(self, words: str, last: float) -> bool:
        """Return whether the description says that the last row stands for all later ones."""
        return bool(re.search(_OPEN.format(words, last), self.description, re.IGNORECASE))


def block_from(part: Part) -> Block:
    """Interpret the axes of a part, and put its ages down the rows."""
    headings = _headings(part)
    block = Block(part.description, part.values)
    kinds = [_kind(axis) for axis in part.axes]
    if len(headings) == 2:
        first, second = part.axes
        if (
            _matches_range(first, headings[1])
            and _matches_range(second, headings[0])
            and not _matches_range(first, headings[0])
        ):
            kinds.reverse()
            block = block.with_note(
                "The axes are nested in the opposite order to their declaration."
            )
        if sorted(kinds) == ["age", "year"] and headings[kinds.index("age")][0] > 1500:
            kinds.reverse()
            block = block.with_note(
                "The axis named Age holds years, and that named Year holds ages."
            )
        if kinds.count("age") != 1:
            raise FileError(f"a table by {kinds[0]} and {kinds[1]} cannot be read")
    elif kinds == ["duration"] and _described_as_age(part.description):
        kinds = ["age"]
        block = block.with_note("The axis is named Duration, but described as age: read as age.")
    ages_first = kinds[0] == "age"
    if not ages_first:
        block = replace(block, values=block.values.T)
    if "age" in kinds:
        block = _with_ages(block, headings[kinds.index("age")], part)
    if kinds != ["age"]:
        block = _with_columns(block, kinds[ages_first], headings[ages_first], ages_first)
    return block


def _headings(part: Part) -> list[Array]:
    """Return the headings along each of a part's one or two axes."""
    if part.columns is not None:
        return [part.rows, part.columns]
    if len(part.axes) == 1:
        return [part.rows]
    if part.axes[1].first != part.axes[1].last:
        raise FileError("a part declares two axes, but its values run along only one")
    return [part.rows, np.array([part.axes[1].first])]


def _kind(axis: AxisDeclaration) -> str:
    """Return `age`, `duration` or a unit of time, from an axis's declared names."""
    for kind, pattern in _AXIS_PATTERNS.items():
        if re.search(pattern, axis.names, re.IGNORECASE):
            return kind
    raise FileError(f"the axis '{axis.names.strip()[:40]}' is not an age, a duration or a year")


def _described_as_age(text: str) -> bool:
    by_duration = re.search("duration|policy year", text, re.IGNORECASE)
    return bool(re.search("Minimum (Attained )?Age", text)) and not by_duration


def _matches_range(axis: AxisDeclaration, headings: Array) -> bool:
    return bool(axis.first == headings[0] and axis.last == headings[-1])


def _with_ages(block: Block, ages: Array, part: Part) -> Block:
    """Attach the ages, shifting them if the description shows that the rows are misnumbered."""
    if ages[0] < 0 or ages[-1] > 200:
        raise FileError(f"the ages run from {ages[0]:g} to {ages[-1]:g}")
    stated = re.search(r"Minimum Age:? (\d+)\.? Maximum Age:? (\d+)", block.description)
    if stated and len(part.axes) == 1:
        first, last = float(stated[1]), float(stated[2])
        if last == part.axes[0].last and first - ages[0] == last - ages[-1] != 0:
            block = block.with_note(
                f"The rows are numbered from {ages[0]:g}, but the description and the declared "
                f"last age make them ages {first:g} to {last:g}: read so."
            )
            ages = ages + first - ages[0]
    return replace(block, ages=ages)


def _with_columns(block: Block, unit: str, headings: Array, ages_first: bool) -> Block:
    """Attach the calendar years or the durations that head the columns.

    Years nested within ages may be those of a projection, even if they count from 1.
    """
    policy_years = re.search("select|duration|policy year", block.description, re.IGNORECASE)
    if unit == "year" and (headings[0] > 1500 or (ages_first and not policy_years)):
        if block.ages is None:
            raise FileError("the table is by calendar year alone, with no ages or durations")
        return replace(block, years=headings)
    if unit == "year" and ages_first:
        unit = "duration"
    if headings[0] < 0:
        raise FileError(f"the durations start at {headings[0]:g}")
    if unit == "duration" and block.ages is not None and len(headings) == 1 and headings[0] > 1:
        return replace(block, unit="ultimate")
    text = block.description
    stated = re.search(rf"\b(Day|Week|Month|Year)s {headings[0]:g} ?- ?{headings[-1]:g}\b", text)
    if stated and unit != "duration" and stated[1].lower() != unit:
        block = block.with_note(f"The axis named {unit} is described as '{stated[0]}': read so.")
        unit = stated[1].lower()
    if (
        unit == "month"
        and re.search(r"\bquarter", text, re.IGNORECASE)
        and not (headings % 3).any()
    ):
        spans = np.column_stack([headings, headings + 3]) / 12
        block = block.with_note("A rate headed by a month is for the quarter that starts then.")
        return replace(block, spans=spans, unit="quarter")
    waiting = re.search(r"(\d+) Month Elimination Period", text)
    if waiting and unit == "month" and headings[0] == int(waiting[1]) and len(headings) > 1:
        block = replace(block, values=block.values[:, 1:]).with_note(
            f"Month {headings[0]:g} is left out: it lies within the elimination period, and its "
            "row is not a rate of termination."
        )
        headings = headings[1:]
    starts = headings if headings[0] == 0 else headings - 1
    spans = np.column_stack([starts, starts + 1]) / UNITS_PER_YEAR[unit]
    if unit == "duration":
        first = "Duration 0" if headings[0] == 0 else "Policy year 1"
        block = block.with_note(f"{first} in the file runs from duration 0 to 1.")
    return replace(block, spans=spans, unit=unit)
