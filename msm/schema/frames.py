"""Turn a pandas frame into the text of a CSV file, so that it is read as one and can be saved."""

from __future__ import annotations

from typing import Any

from msm.errors import ModelError
from msm.io.policies.binary import binary_texts


def is_frame(value: Any) -> bool:
    """Return whether a value is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def with_frames_as_rows(keys: Any) -> Any:
    """Return a table's keys, with any frame as the text under `rows`. A frame may stand alone."""
    keys = {"file": keys} if hasattr(keys, "iloc") else keys
    if not isinstance(keys, dict):
        return keys
    keys = dict(keys)
    if hasattr(keys.get("file"), "iloc"):  # a frame or a series
        if keys.get("rows") is not None:
            raise ModelError("there is both a DataFrame and `rows`", fix="Keep one.")
        data = keys.pop("file")
        keys["rows"] = data if is_frame(data) else data.to_frame(data.name or "value")
    if is_frame(keys.get("rows")):
        keys["rows"] = _as_csv(keys["rows"])
    if isinstance(keys.get("choose"), dict):
        keys["choose"] = {values: with_frames_as_rows(x) for values, x in keys["choose"].items()}
    return keys


def _as_csv(frame: Any) -> str:
    """Return a frame as CSV. An index with no name is left out: it may only number the rows."""
    if frame.empty:
        raise ModelError("the DataFrame is empty")
    if frame.columns.tolist() == list(range(frame.shape[1])) and not any(
        [*frame.columns.names, *frame.index.names]
    ):  # its header, 0 and 1, would be read as a row
        fix = 'Name them, as in `frame.columns = ["age", "qx"]`.'
        raise ModelError("the DataFrame's columns have no names", fix=fix)
    if frame.columns.nlevels > 1 and (named := [x for x in frame.columns.names if x is not None]):
        frame = frame.stack(named, future_stack=True).dropna(how="all")  # a row for each cell
        frame = frame if is_frame(frame) else frame.to_frame("value")
    # A key that `set_index(..., drop=False)` left in both places is written once.
    keys = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if keys and (across := frame.columns.names[-1]) is not None:
        corner = f"{keys[-1]}/{across}"  # of a grid, which names its rows and its columns
        frame = frame.rename_axis(index={keys[-1]: corner})
        keys[-1] = corner
    frame = frame.reset_index(keys) if keys else frame
    stored = {x for row in frame.itertuples(index=False) for x in row if isinstance(x, bytes)}
    if texts := dict(zip(cells := sorted(stored), binary_texts(cells), strict=True)):
        frame = frame.astype(object).map(lambda x: texts[x] if isinstance(x, bytes) else x)
    return str(frame.to_csv(index=False, lineterminator="\n"))
