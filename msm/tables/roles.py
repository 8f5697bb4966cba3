"""Identify the columns that hold each row's age, duration and calendar year."""

from __future__ import annotations

import re

import numpy as np

from msm.errors import FileError, suggest
from msm.io.header import Column
from msm.io.numbers import read_number
from msm.tables.body import TableBody
from msm.tables.headings import axis_of
from msm.tables.labels import label_of

FIRST_YEAR = 1500  # nothing above this is an age or a duration

_BIRTH = re.compile(r"\(cohort \d+x\d+\)")  # as the Human Mortality Database titles such a table
_ORDER = ("entry age", "age", "attained age", "duration", "year", "cohort")


def role_of(body: TableBody, column: Column) -> str | None:
    """Return the axis that a column holds, if any, judging by its header and first label."""
    role = axis_of(column.header)
    if role is None or not body.is_labelled(column):
        return None
    values = [read_number(cell, ".") or read_number(cell, ",") for cell in body.cells(column)[:500]]
    if column != body.active_columns()[0] and all(
        value and value < 1 for value in values[:-1] or values
    ):
        return None  # rates, under the name of a product such as Term
    return _role_by_magnitude(body, column, role)


def kind_of_key(body: TableBody, column: Column) -> str:
    """Return the axis that the key column holds, which is age by default."""
    labels = [label for cell in body.cells(column) if cell != "" and (label := label_of(cell))]
    is_duration = any(
        label.ordinal or label.word == "dur" or (label.unit or 1) < 1 for label in labels
    )
    return _role_by_magnitude(
        body, column, axis_of(column.header) or ("duration" if is_duration else "age")
    )


def _role_by_magnitude(body: TableBody, column: Column, role: str) -> str:
    """Correct `role` by the first label: only from FIRST_YEAR up is a number a calendar year."""
    first = body.rows[0].at(column.index)
    labels = [label_of(first, mark) for mark in ".,"] if first != "" else []
    is_year = any(label and label.start >= FIRST_YEAR and label.start % 1 == 0 for label in labels)
    if role == "cohort":
        return role
    if is_year and any(_BIRTH.search(str(row.cells)) for row in body.other_text):
        return "cohort"
    return "year" if is_year else "duration" if role == "year" else role


def axis_columns(body: TableBody) -> dict[Column, str]:
    """Return the role of each axis column, except one that the keys name as holding the values."""
    named = body.find_columns(body.keys.column) if body.keys.column else []
    roles = {c: role_of(body, c) for c in body.active_columns() if [c] != named}
    return {column: role for column, role in roles.items() if role}


def key_column(body: TableBody, order: tuple[str, ...] = _ORDER) -> Column:
    """Return the column that keys the rows: ages, or else durations.

    It is the column named in `by`, or else recognised by its header, or else the first.
    """
    for name in body.keys.by_names[:1]:
        return (body.key_columns(name) or body.find_columns(name))[0]
    roles = axis_columns(body)
    labelled = [column for column in body.active_columns() if body.is_labelled(column)]
    for role in order:
        candidates = [column for column in roles if roles[column] == role]
        if (
            role in ("year", "cohort")
            and len(labelled) > 2
            and not _rises_evenly(body, candidates[0] if candidates else None)
        ):
            continue
        if len({column.header for column in candidates}) > 1:
            raise _ambiguous_key(body, candidates)
        if candidates:
            return candidates[0]
    labelled = [column for column in labelled if column not in roles]
    if not labelled:
        raise _ambiguous_key(body, body.active_columns())
    alternatives = [
        c for c in labelled[1:] if c.name != body.keys.column and _rises_evenly(body, c)
    ]
    if alternatives and len(labelled) > 2:
        raise _ambiguous_key(body, [labelled[0], *alternatives])
    return labelled[0]


def _rises_evenly(body: TableBody, column: Column | None) -> bool:
    """Return whether a column rises in equal steps of 1 or 5, as ages do."""
    labels = (
        [label_of(cell) if cell != "" else None for cell in body.cells(column)] if column else []
    )
    steps = np.diff([label.start if label else np.nan for label in labels])
    return bool(len(steps) and steps[0] in (1, 5) and (steps == steps[0]).all())


def _ambiguous_key(body: TableBody, columns: list[Column]) -> FileError:
    fix = f"Give `by`. {suggest('', [column.name for column in columns])}"
    return FileError("it is not clear which column holds the ages or durations", body.place, fix)
