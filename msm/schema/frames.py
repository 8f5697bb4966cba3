"""Turn a pandas frame into the `rows` of a table, so that its model can still be saved."""

from __future__ import annotations

import math
import re
from typing import Any

from msm.errors import ModelError, suggest

_AGE = ("age", "x", "attainedage")
_HOLDS = {"q": "q", "qx": "q", "l": "l", "lx": "l", "mu": "force", "mux": "force", "force": "force"}
_USE_A_FILE = "For a table with several keys, save the frame with `to_csv` and give that file."


def is_frame(value: Any) -> bool:
    """Return whether a value is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def keys_with_rows(frame: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Return a table's keys, with `rows` from the frame in place of `by` and `column`."""
    keys = dict(keys)
    by, column = keys.pop("by", None), keys.pop("column", None)
    for key in ("where", "match", "year", "part", "sheet", "select_by", "rows", "file"):
        if keys.get(key) is not None:
            raise ModelError(f"`{key}` does not apply to a DataFrame", fix="Pick rows in pandas.")
    if frame.index.nlevels > 1 or isinstance(by, list | tuple):
        raise ModelError("a DataFrame must have just one key, such as age", fix=_USE_A_FILE)
    columns = {str(name): values.tolist() for name, values in frame.items()}
    if len(columns) < frame.shape[1]:
        raise ModelError("two columns of the frame have the same name", fix="Rename one.")
    if frame.index.name is not None:
        columns.setdefault(str(frame.index.name), frame.index.tolist())
    if by is None:
        by = next((name for name in columns if _folded(name) in _AGE), None)
    if by is None:
        fix = "Call their column or the index `age`, or name it with `by`."
        raise ModelError("the frame has no ages", fix=fix)
    if re.search("day|week|month|quarter|year|duration", str(by), re.IGNORECASE):
        fix = "Save it with `to_csv` and give that file, or call the column `age` if it is."
        raise ModelError(f"a DataFrame is read by age in years, not by '{by}'", fix=fix)
    points = _take(columns, str(by))
    if len(set(points)) < len(points):
        raise ModelError(f"the frame repeats a value of '{by}'", fix=_USE_A_FILE)
    if column is None and len(columns) != 1:
        cause = f"the frame has {len(columns)} columns of values"
        raise ModelError(cause, fix=f"Pick one with `column`. {_USE_A_FILE}")
    name = str(next(iter(columns)) if column is None else column)
    values = _take(columns, name)
    keys["holds"] = keys.get("holds") or _HOLDS.get(_folded(name))
    if keys["holds"] is None:
        fix = 'Give `holds`: "q", "l", "force" or "plain".'
        raise ModelError(f"the name '{name}' does not say what the column holds", fix=fix)
    for point, value in zip(points, values, strict=True):
        if value is None or (isinstance(value, float) and math.isnan(value)):
            raise ModelError(f"'{name}' is blank at {by} {point}", fix="Fill it, or drop the row.")
    return {**keys, "rows": dict(zip(points, values, strict=True))}


def _folded(name: str) -> str:
    return re.sub(r"[\s_()]", "", name).lower()


def _take(columns: dict[str, list[Any]], name: str) -> list[Any]:
    if name not in columns:
        raise ModelError(f"the frame has no column '{name}'", fix=suggest(name, columns))
    return columns.pop(name)
