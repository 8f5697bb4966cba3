"""Parse grids of policy fields in `--set` and `--rate-card`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from msm.errors import MsmError

_NUMBER = r"\s*(-?\d+(?:\.\d+)?)\s*"
_UNIT = r"(%|(?:day|week|month|year)s?)"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?{_UNIT}?")
_MAX_POINTS = 100_000


def split_grid(fields: Mapping[str, Any]) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Split the fields into those with several values and the rest.

    Several values are written as `20..60`, `20..60:5`, `4..12:4 weeks` or `10,20,30`.

    >>> split_grid({"term": "5,10..20:5", "sex": "F"})
    ({'term': [5, 10, 15, 20]}, {'sex': 'F'})
    """
    grid = as_grid({name: text for name, text in fields.items() if _has_several(text)})
    return grid, {name: value for name, value in fields.items() if name not in grid}


def as_grid(fields: Mapping[str, str]) -> dict[str, list[Any]]:
    """Return the values of each field, even if it has only one."""
    return {
        name: [value for item in _items(name, text) for value in _values(name, item.strip())]
        for name, text in fields.items()
    }


def _has_several(text: Any) -> bool:
    return isinstance(text, str) and bool(re.search(r",|\.\.", text)) and "(" not in text


def _items(name: str, text: str) -> list[str]:
    """Split a list at its commas. Raise if it could be read in another way."""
    if re.search(r",0\d|^0,\d+%?$", text):
        fix = "Write a number with a decimal point and no thousands separator."
        raise MsmError(f"the policy field '{name}' is '{text}', which has a comma", fix=fix)
    *others, last = items = text.split(",")
    unit = re.search(rf"\d\s*{_UNIT}\s*$", last)
    if unit and all(re.fullmatch(r"[-\d.:\s]+", x) for x in others) and any(map(_is_not_0, others)):
        cause = f"the policy field '{name}' is '{text}', where only the last value has a unit"
        each = ",".join([*(_with_unit(x.strip(), unit[1]) for x in others), last.strip()])
        raise MsmError(cause, fix=f'Give each its unit, as in "{name}={each}".')
    return items


def _is_not_0(item: str) -> bool:
    return bool(item.strip(" 0."))


def _with_unit(number: object, unit: str) -> str:
    return f"{number}{' ' * (unit != '%')}{unit}"


def _values(name: str, item: str) -> list[Any]:
    """Return the values of one item of a list, which may be a range."""
    if ".." not in item:
        return [_int_if_whole(float(item)) if re.fullmatch(_NUMBER, item) else item]
    match = _RANGE.fullmatch(item)
    first, last, step = map(float, match.groups("1")[:3]) if match else (0, 0, 0)
    if not (step > 0 and 0 <= (last - first) / step < _MAX_POINTS):
        fix = f"Write FIRST..LAST or FIRST..LAST:STEP, rising, with under {_MAX_POINTS:,} values."
        raise MsmError(f"cannot read the range '{item}' of '{name}'", fix=fix)
    values = [_int_if_whole(first + k * step) for k in range(int((last - first) / step + 1e-9) + 1)]
    return [_with_unit(x, match[4]) for x in values] if match and match[4] else values


def _int_if_whole(number: float) -> float:
    return int(number) if number.is_integer() else round(number, 12)
