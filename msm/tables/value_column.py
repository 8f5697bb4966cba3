"""Choose the column of a table's values, infer what they are, and check that they are plausible."""

from __future__ import annotations

import re

import numpy as np

from msm._typing import Array
from msm.errors import FileError, suggest
from msm.io.cells import Percent, text_of
from msm.io.header import Column
from msm.rates.data import Holds
from msm.schema.sources import TableKeys
from msm.tables.axes import ReadOptions, Spans
from msm.tables.body import TableBody
from msm.tables.headings import function_of, per_in

_NOT_RATES = {
    "m": ("central rates", "To use them as forces, give `holds: force`."),
    "p": ("probabilities of survival", "Give a column of 1 - p, or `holds: plain`."),
    "other": ("none of q, l and a force", "Name another `column`, or give `holds`."),
}
_TITLE_UNIT = re.compile(r"‰|\(%\)|\bin ?%|\bper|promille|basis points", re.IGNORECASE)
_TITLE_FORCE = re.compile(
    r"central (\w+ )?rates?|death rates(?= \((period|cohort))|forces? of \w+|intensit(y|ies)", re.I
)
_PER_FIX = "Give `per`: 100 for per cent, 1000 for per mille, or 1 if they stand as written."


def value_column(body: TableBody, columns: list[Column], holds: Holds | None = None) -> Column:
    """Choose the column of values. Among life table functions, prefer q and then l."""
    if not columns:
        raise FileError("there is no column of rates", body.place, "Check `by` and `column`.")
    if len(columns) == 1:
        return columns[0]
    functions = [function_of(column.header) for column in columns]
    if holds != "plain" and None not in functions:
        for wanted in [holds] if holds else ["q", "l", "force"]:
            matches = [c for c, f in zip(columns, functions, strict=True) if f == wanted]
            if len(matches) == 1 and not (
                wanted == "q" and _has_other_decrement(columns, functions)
            ):
                return matches[0]
            if matches:
                columns = matches if len(matches) > 1 else columns
                break
    fix = f"Give `column`. {suggest('', [column.name for column in columns])}"
    raise FileError(f"{len(columns)} columns could hold the rates", body.place, fix)


def _has_other_decrement(columns: list[Column], functions: list[str | None]) -> bool:
    """Return whether a force is named in words, as another decrement's `lapse intensity` is."""
    return (
        any(f == "force" and len(c.header) > 6 for c, f in zip(columns, functions, strict=True))
        and "l" not in functions
    )


def holds_of(body: TableBody, column: Column, keys: TableKeys) -> Holds:
    """Return what a column holds, by the keys or else its header. The default is q."""
    function = function_of(column.header)
    if function in _NOT_RATES and (keys.holds is None or (keys.holds, function) == ("q", "p")):
        what, fix = _NOT_RATES[function]
        raise FileError(f"by its header, '{column.name}' holds {what}", body.place, fix)
    for row in body.other_text if function is None and keys.holds is None else ():
        if match := _TITLE_FORCE.search(" ".join(map(text_of, row.cells))):
            cause = f"'{match[0]}' suggests that the rates are not probabilities"
            raise FileError(cause, body.place_of(row), "Give `holds`: force or q.")
    return keys.holds or ("l" if function == "l" else "force" if function == "force" else "q")


def checked_values(body: TableBody, column: Column, holds: Holds, keys: TableKeys) -> Array:
    """Return a column's values, shape (rows,), refusing any that `holds` does not allow.

    Rates are divided by their unit, such as 1,000.
    """
    if holds == "l":
        lives = body.numbers(column)
        blank = np.isnan(lives)
        inside = np.maximum.accumulate(~blank) & np.maximum.accumulate(~blank[::-1])[::-1]
        if (inside & blank).any():
            raise cell_error(
                body, column, inside & blank, "is blank", "Fill it in, or remove the row."
            )
        if (lives < 0).any():
            raise cell_error(body, column, lives < 0, "is negative", "Check `holds`.")
        return lives
    values = read_rates(body, column)
    if holds == "plain":
        return values
    if (values < 0).any():
        raise cell_error(
            body, column, values < 0, "is negative", "If that is meant, give `holds: plain`."
        )
    if holds == "q" and keys.scale is None and (values > 1).any():
        fix = (
            "If the rates are per cent or per mille, give `per: 100` or `per: 1000`. "
            "If they are not probabilities, give `holds`: l, force or plain."
        )
        raise cell_error(body, column, values > 1, "is too large for a probability", fix)
    return values


def read_rates(body: TableBody, column: Column) -> Array:
    """Return a column's rates, divided by the unit that the keys or the header state.

    A unit in a title may refer to another column, so it raises an error that asks for `per`.
    """
    values = body.numbers(column, body.per(column))
    is_life_table = any(function_of(other.header) == "l" for other in body.columns)
    if not states_unit(body, column) and not (is_life_table and np.nanmax([0, *values]) <= 1):
        for row in body.other_text:
            text = " ".join(map(text_of, row.cells))
            if _TITLE_UNIT.search(text) and (per := per_in(text)):
                cause = f"this text suggests that the rates are per {per:,}"
                raise FileError(
                    cause, body.place_of(row), f"Give `per: {per}`, or `per: 1` if not."
                )
    return values


def states_unit(body: TableBody, column: Column) -> bool:
    """Return whether the keys, the header or a sign in a cell give the column's unit."""
    has_unit_sign = (
        isinstance(c, Percent) or str(c).endswith(("%", "‰")) for c in body.cells(column)
    )
    return body.per(column) is not None or any(has_unit_sign)


def check_mortality(
    body: TableBody, column: Column, ages: Array, values: Array, holds: Holds
) -> None:
    """Refuse values that can only be mortality per cent or per mille, though small enough for q."""
    if (
        holds not in ("q", "force")
        or states_unit(body, column)
        or getattr(body.keys, "scale", None)
    ):
        return
    young = (ages >= 15) & (ages <= 55) & (values > 0)
    if len(np.unique(ages[young])) < 10 or function_of(column.header) not in ("q", "force"):
        return
    rates = values[young][np.argsort(ages[young])]
    if np.median(rates) > 0.05 and rates[-1] > 2 * rates[0]:
        worst = young & (values == rates[-1])
        raise cell_error(
            body, column, worst, "looks like mortality per cent or per mille", _PER_FIX
        )


def drop_open_age_group(ages: Spans, values: Array, options: ReadOptions) -> Array:
    """Blank a q of 1 for an open age group such as `85+`.

    That q says only that all die eventually. Read as a closing q, it would have all die at 85.
    """
    early = ages.open & (ages.starts < 100) & (values == 1)
    if ages.kind != "age" or options.holds != "q" or not early.any():
        return values
    options.notes.append(
        f"The row for {ages.starts[early][0]:g} and over gives no rate: it is left out."
    )
    return np.where(early, np.nan, values)


def cell_error(body: TableBody, column: Column, where: Array, cause: str, fix: str) -> FileError:
    """Return an error for the first of the cells marked in `where`."""
    row = body.rows[int(np.argmax(where))]
    cell = text_of(row.at(column.index))
    return FileError(f"'{cell}' under '{column.name}' {cause}", body.place_of(row), fix)
