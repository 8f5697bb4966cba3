"""Find the keys of a `plain` table: columns of the file, and perhaps the labels across its top."""

from __future__ import annotations

import re
from typing import NamedTuple

from msm.errors import FileError, warn
from msm.io.cells import Cell, text_of
from msm.io.header import Column
from msm.io.numbers import is_number
from msm.schema.sources import TableKeys
from msm.tables.body import ROW_COUNTERS, TableBody
from msm.tables.headings import axis_of, is_elapsed_time, is_ultimate, symbol_of
from msm.tables.labels import is_label, label_of, unit_in
from msm.tables.roles import FIRST_YEAR, kind_of_key, role_of
from msm.tables.value_column import value_column


class Key(NamedTuple):
    """A key, with its cell in each row. If it has no `column`, its cells head the values."""

    name: str
    cells: list[Cell]
    column: Column | None = None


def find_keys(
    body: TableBody, keys: TableKeys, in_year: list[Column] | None
) -> tuple[list[Key], list[Column]] | None:
    """Return the keys in the order of a call's arguments, and the columns of values.

    Return None for a table by age, duration or calendar year, which is read as any table of rates.
    """
    columns = body.active_columns()
    if any(is_ultimate(c.header) or symbol_of(c.header) for c in columns if not axis_of(c.header)):
        return None
    named = body.find_columns(keys.column) if keys.column else in_year
    if named and in_year:
        named = [column for column in named if column in in_year]
    found = _named_keys(body, keys.by, named) if len(keys.by_names) > 1 else None
    down = [k.column for k in found if k.column] if found else _row_keys(body, keys, named or [])
    if not down:
        return None
    numeric = [c for c in named or columns if c not in down and body.is_numeric(c)]
    numeric = [c for c in numeric if c.index or c.header.lower() not in ROW_COUNTERS]
    values = [c for c in numeric if named or not role_of(body, c)] or numeric
    if found and len(found) > len(down):
        headers = _headings(values)[1]
        return [key if key.column else key._replace(cells=headers) for key in found], values
    if found is None:
        found = [Key(column.name, body.cells(column), column) for column in down]
        if len(values) > 1 and all(is_label(x) or is_number(x) for x in _headings(values)[1]):
            found.append(_key_across(body, keys, found, values))
        elif len(found) == 2 and axis_of(found[0].name) in ("duration", "year"):
            found.sort(key=lambda key: "age" not in (axis_of(key.name) or ""))
    kinds = [_kind(body, key) for key in found]
    in_order = kinds[0] == "age" or len(keys.by_names) < 2
    if kinds in (["age"], ["duration"], ["year"]) or (
        in_order and sorted(kinds) in (["age", "duration"], ["age", "year"])
    ):
        return None
    if keys.select_by and len(found) == 2 and len(keys.by_names) < 2:
        return None
    return found, values if found[-1].column is None else [value_column(body, values, "plain")]


def _named_keys(
    body: TableBody, names: str | tuple[str, ...] | None, values: list[Column] | None
) -> list[Key]:
    """Return the keys that `by` lists. One that is no column names the labels across the top."""
    found: list[Key] = []
    for name in names or ():
        columns = body.key_columns(name)
        if not columns and (values or any(key.column is None for key in found)):
            body.find_columns(name)
        column = columns[0] if columns else None
        found.append(Key(name, body.cells(column) if column else [], column))
    down = [key.column for key in found]
    rest = [c for c in body.active_columns() if c not in down and body.is_numeric(c)]
    if None in down and (len(rest) < 2 or not _is_unique(body, list(filter(None, down)))):
        body.find_columns(found[down.index(None)].name)  # it was misspelt
    return found


def _row_keys(body: TableBody, keys: TableKeys, values: list[Column]) -> list[Column]:
    """Return the columns that tell the rows apart, in the order of the file."""
    columns = [column for column in body.active_columns() if column not in values]
    if not values and (numeric := [c for c in columns if body.is_numeric(c)]):
        columns = [c for c in columns if c != numeric[-1] or role_of(body, c)]
    columns = [c for c in columns if c == body.columns[0] or not is_label(c.header)]
    texts = [column for column in columns[1:] if not body.is_numeric(column)]
    if (
        texts
        and columns[0].header.lower() in ROW_COUNTERS
        and body.cells(columns[0])[0] in ("0", 0)
    ):
        columns = columns[1:]
    counts = {column: len(set(body.cells(column))) for column in columns}
    axes = [column for column in columns if role_of(body, column)]
    ranked = sorted(axes, key=lambda c: "age" not in (role_of(body, c) or ""))
    ranked += [c for c in columns if c not in axes and (c.header or len(axes) == 0)]
    if not axes:  # a column of words beside each number describes it
        ranked.sort(key=lambda c: counts[c] == len(body.rows) and not body.is_labelled(c))
        ranked = ranked if _has_label_key(body, columns) else columns
    chosen = body.find_columns(keys.by_names[0])[:1] if keys.by_names else []
    for column in ranked:
        if chosen and _is_unique(body, chosen):
            break
        repeats = column in axes or not body.is_numeric(column) or counts[column] < len(body.rows)
        splits = _count(body, [*chosen, column]) > _count(body, chosen)
        is_age = "age" in (role_of(body, column) or "")
        if (splits and repeats) if chosen else (splits or is_age or len(body.rows) == 1):
            chosen.append(column)
    return sorted(chosen, key=lambda column: column.index)


def _has_label_key(body: TableBody, columns: list[Column]) -> bool:
    """Return whether a column of whole numbers rises down the page, as ages do."""
    for column in columns:
        labels = [label_of(cell) for cell in body.cells(column) if cell != ""]
        starts = [label.start for label in labels if label and label.start % 1 == 0]
        if len(starts) == len(body.rows) and starts == sorted(starts):
            return True
    return False


def _count(body: TableBody, columns: list[Column]) -> int:
    return len({tuple(row.at(column.index) for column in columns) for row in body.rows})


def _is_unique(body: TableBody, columns: list[Column]) -> bool:
    return _count(body, columns) == len(body.rows)


def _headings(columns: list[Column]) -> tuple[str, list[Cell]]:
    """Return the word that starts each header, as in `Term 10` and `Term 15`, and what follows."""
    parts = [re.fullmatch(r"([^\W\d_]{3}[^\d<>≤≥]*?)[ _=]*(\d.*)", c.header) for c in columns]
    words = {part[1] if part else "" for part in parts}
    if len(words) > 1 or words == {""} or all(is_label(c.header) for c in columns):
        return "", [column.header for column in columns]
    return words.pop(), [part[2] for part in parts if part]


def _key_across(body: TableBody, keys: TableKeys, down: list[Key], values: list[Column]) -> Key:
    """Return the key whose labels head the `values`, named by the text above or beside them."""
    prefix, cells = _headings(values)
    corner = re.split(r"[\\/]", down[-1].name)
    name = corner[1].strip() if len(corner) > 1 else prefix or values[0].group
    labels = [label for cell in cells if (label := label_of(cell))]
    first = min((label.start for label in labels), default=0)
    rows = _kind(body, down[0]) if len(down) == 1 else "key"
    if name and (axis_of(name) or len(corner) > 1 or prefix):
        return Key(name, cells)
    if first >= FIRST_YEAR and max(label.start for label in labels) < 3000:
        return Key("year", cells)
    if any(label.word == "age" for label in labels) or (
        rows in ("duration", "year") and first >= 15
    ):
        return Key("age", cells)
    if any(label.ordinal or label.word or label.unit for label in labels) and rows == "age":
        is_term = first > 1 and not any(label.ordinal or label.word for label in labels)
        if not is_term or any((label.unit or 1) < 1 for label in labels):
            return Key("duration", cells)
    elif rows == "age" and first <= 1 and not keys.select_by:
        cause = f"nothing says what the columns from {text_of(cells[0])} stand for"
        fix = (
            f"Give `by: [{down[0].name}, term]` to read them as written, under any such name, or "
            f"`by: [{down[0].name}, {'policy year' if first else 'duration'}]`."
        )
        if axis_of(down[0].name) not in ("entry age", "attained age"):
            if first:
                raise FileError(cause, body.place, fix)
        else:
            if first or axis_of(down[0].name) == "attained age":
                warn(f"{cause}, so they are read as years since entry", body.place, fix)
            return Key("duration", cells)
    return Key(name or "column", cells)


def _kind(body: TableBody, key: Key) -> str:
    """Return `age`, `duration` or `year` if a key is one of those, and otherwise `key`."""
    cells = [cell for cell in key.cells if cell != "" and not is_ultimate(text_of(cell))]
    labels = [label for cell in cells if (label := label_of(cell) or label_of(cell, ","))]
    axis = axis_of(key.name)
    if 2 * len(labels) <= len(cells) or axis == "cohort":
        return "key"
    kind = (kind_of_key(body, key.column) if key.column else axis or "key").split()[-1]
    starts = [label.start for label in labels]
    if axis == "year" and min(starts) < FIRST_YEAR:
        kind = "duration"
    if kind == "duration":
        return kind if counts_time(key) else "key"
    if axis is None and getattr(body.keys, "steps", None) and any(x % 1 for x in starts):
        return "key"
    is_sole = (key.column and _is_unique(body, [key.column])) or axis or not key.column
    limit = 3000 if kind == "year" else 200
    return kind if is_sole and min(starts) >= 0 and max(starts) <= limit else "key"


def counts_time(key: Key) -> bool:
    """Return whether a key is a time that passes, whose first year may be numbered 1.

    A term, or a number of years paid, is read as written. Weeks and months from 0 are a time.
    """
    labels = [label for cell in key.cells if cell != "" and (label := label_of(cell))]
    if not labels or min(label.start for label in labels) >= FIRST_YEAR:
        return False
    from_zero = min(label.start for label in labels) == 0
    return (
        is_elapsed_time(key.name)
        or any(label.ordinal or label.word in ("dur", "t") for label in labels)
        or (from_zero and min(x.unit or unit_in(key.name) or 1 for x in labels) < 1)
    )
