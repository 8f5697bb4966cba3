"""Which columns say where a row belongs: its age, its duration and its calendar year."""

from __future__ import annotations

import numpy as np

from msm.errors import FileError, suggest
from msm.io.header import Column
from msm.io.numbers import read_number
from msm.tables.body import Body
from msm.tables.headings import axis_of
from msm.tables.labels import label_of

FIRST_YEAR = 1500  # nothing above this is an age or a duration

_ORDER = ("entry age", "age", "attained age", "duration", "year")


def role_of(body: Body, column: Column) -> str | None:
    """The axis that a column is, by its header and its first label."""
    role = axis_of(column.header)
    if role is None or not body.is_labelled(column):
        return None
    values = [read_number(cell, ".") or read_number(cell, ",") for cell in body.cells(column)[:500]]
    if column != body.live()[0] and all(value and value < 1 for value in values[:-1] or values):
        return None  # rates, under the name of a product such as Term
    return _by_size(body, column, role)


def kind_of_key(body: Body, column: Column) -> str:
    """The axis of a column that is known to be one. By default it holds ages."""
    labels = [label for cell in body.cells(column) if cell != "" and (label := label_of(cell))]
    timed = any(label.nth or label.word == "dur" or (label.unit or 1) < 1 for label in labels)
    return _by_size(body, column, axis_of(column.header) or ("duration" if timed else "age"))


def _by_size(body: Body, column: Column, role: str) -> str:
    first = body.rows[0].at(column.index)
    labels = [label_of(first, mark) for mark in ".,"] if first != "" else []
    dated = any(label and label.start >= FIRST_YEAR and label.start % 1 == 0 for label in labels)
    if role == "cohort":
        return role
    return "year" if dated else "duration" if role == "year" else role


def axis_columns(body: Body) -> dict[Column, str]:
    """The columns that are axes, but for the one that the keys name as holding the values."""
    named = body.matching(body.keys.column) if body.keys.column else []
    roles = {c: role_of(body, c) for c in body.live() if [c] != named}
    return {column: role for column, role in roles.items() if role}


def key_column(body: Body, order: tuple[str, ...] = _ORDER) -> Column:
    """The column of ages, or else of durations: that named in `by`, or by its header, or first."""
    if body.keys.by is not None:
        return body.matching(body.keys.by)[0]
    roles = axis_columns(body)
    labelled = [column for column in body.live() if body.is_labelled(column)]
    for role in order:
        found = [column for column in roles if roles[column] == role]
        if role == "year" and len(labelled) > 2 and not _rises(body, found[0] if found else None):
            continue
        if len({column.header for column in found}) > 1:
            raise _which(body, found)
        if found:
            return found[0]
    labelled = [column for column in labelled if column not in roles]
    if not labelled:
        raise _which(body, body.live())
    rivals = [c for c in labelled[1:] if c.name != body.keys.column and _rises(body, c)]
    if rivals and len(labelled) > 2:
        raise _which(body, [labelled[0], *rivals])
    return labelled[0]


def _rises(body: Body, column: Column | None) -> bool:
    """Whether it goes up in equal whole steps, as ages do."""
    labels = (
        [label_of(cell) if cell != "" else None for cell in body.cells(column)] if column else []
    )
    steps = np.diff([label.start if label else np.nan for label in labels])
    return bool(len(steps) and steps[0] in (1, 5) and (steps == steps[0]).all())


def _which(body: Body, columns: list[Column]) -> FileError:
    fix = f"Give `by`. {suggest('', [column.name for column in columns])}"
    return FileError("it is not clear which column holds the ages or durations", body.place, fix)
