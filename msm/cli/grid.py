"""Parse grids of policy fields in `--set`, and lay out the resulting rate card."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from msm.errors import MsmError
from msm.results.sheet import Sheet, decimal_places

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = r"\s*(-?\d+(?:\.\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?")
_MAX_POINTS = 100_000


def split_grid(fields: Mapping[str, Any]) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Split the fields into those with several values and the rest.

    Several values are written as `20..60`, `20..60:5` or `10,20,30`.

    >>> split_grid({"term": "5,10..20:5", "sex": "F"})
    ({'term': [5, 10, 15, 20]}, {'sex': 'F'})
    """
    grid = {
        name: [value for item in _items(name, text) for value in _values(name, item.strip())]
        for name, text in fields.items()
        if isinstance(text, str) and re.search(r",|\.\.", text) and "(" not in text
    }
    return grid, {name: value for name, value in fields.items() if name not in grid}


def _items(name: str, text: str) -> list[str]:
    """Split a list at its commas. Raise if it looks like one number with a comma in it."""
    if re.search(r",0\d|^0,\d+%?$", text):
        fix = "Write a number with a decimal point and no thousands separator."
        raise MsmError(f"the policy field '{name}' is '{text}', which has a comma", fix=fix)
    return text.split(",")


def _values(name: str, item: str) -> list[Any]:
    """Return the values of one item of a list, which may be a range."""
    if ".." not in item:
        return [_int_if_whole(float(item)) if re.fullmatch(_NUMBER, item) else item]
    match = _RANGE.fullmatch(item)
    first, last, step = map(float, match.groups("1")) if match else (0, 0, 0)
    if not (step > 0 and 0 <= (last - first) / step < _MAX_POINTS):
        fix = f"Write FIRST..LAST or FIRST..LAST:STEP, rising, with under {_MAX_POINTS:,} values."
        raise MsmError(f"cannot read the range '{item}' of '{name}'", fix=fix)
    return [_int_if_whole(first + k * step) for k in range(int((last - first) / step + 1e-9) + 1)]


def _int_if_whole(number: float) -> float:
    return int(number) if number.is_integer() else round(number, 12)


def card_sheet(card: pd.DataFrame, unknown: str | None, for_reading: bool) -> Sheet:
    """Return a rate card as a sheet, with a row for each cell of the grid.

    If `for_reading`, show only the solved `unknown`, with the last field across the top.
    """
    axes = list(card.index.names)
    if not (for_reading and unknown and len(axes) > 1):
        return Sheet.of("rate_card", "Rate card", dict(card.reset_index().items()), keys=len(axes))
    rows: dict[tuple[Any, ...], dict[str, float]] = {}
    for (*down, across), value in card[unknown].items():
        rows.setdefault(tuple(down), {})[f"{axes[-1]} {across}"] = value
    keys = dict(zip(axes, map(list, zip(*rows, strict=True)), strict=False))
    columns = {header: [row[header] for row in rows.values()] for header in rows[tuple(down)]}
    sheet = Sheet.of("rate_card", f"Rate card: {unknown}", keys, columns, keys=len(keys))
    return replace(sheet, places=decimal_places(card[unknown].tolist()))
