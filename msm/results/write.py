"""Writes sheets of results as text, CSV, JSON, a workbook or Parquet."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from msm.errors import FileError, Place
from msm.io.atomic import atomic_path, write_text
from msm.io.paths import PathLike, extension
from msm.results.sheet import Sheet

FORMATS = {".txt": "table", ".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet"}

# Text that a spreadsheet would run as a formula. A plain signed number does not match.
FORMULA_START = r"(?s)^(\s*[=@]|[\t\r]|\s*[-+].*[^0-9.])"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Return `text` with its control characters escaped, so that it is safe on a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def escape_formula(text: str) -> str:
    """Prefix an apostrophe to CSV text that a spreadsheet would take for a formula."""
    return "'" + text if re.match(FORMULA_START, text) else text


def format_of(path: PathLike) -> str:
    """Return the output format that the path's extension names, or raise if there is none."""
    if extension(path) not in FORMATS:
        fix = f"End its name with one of {', '.join(FORMATS)}."
        raise FileError("results cannot be saved in this kind of file", Place(str(path)), fix)
    return FORMATS[extension(path)]


def write_sheets(sheets: Sequence[Sheet], path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write the sheets in the format of the path's extension. `inputs` are protected."""
    kind = format_of(path)
    if kind == "xlsx":
        from msm.results.workbook import write_workbook

        with atomic_path(path, inputs) as draft:
            write_workbook(sheets, draft)
    elif kind == "parquet":
        frame = _long_format(sheets).to_frame().reset_index()
        mixed = [name for name in frame if frame[name].dtype == object]
        with atomic_path(path, inputs) as draft:
            frame.astype(dict.fromkeys(mixed, str)).to_parquet(draft, index=False)
    else:
        write_text(path, as_text(sheets, kind), inputs)


def as_text(sheets: Sequence[Sheet], kind: str) -> str:
    """Return the sheets as "table", "csv" or "json" text. Only a table rounds its numbers."""
    if kind == "csv":
        return _as_csv(_long_format(sheets))
    if kind == "json":
        return json.dumps({sheet.name: _as_json_data(sheet) for sheet in sheets}, indent=2) + "\n"
    return "\n".join(map(_as_table, sheets))


def _as_table(sheet: Sheet) -> str:
    """Return a sheet as aligned text under its title."""
    from rich.cells import cell_len

    columns = []
    for header, cells, raw in zip(sheet.headers, sheet.cells(), sheet.columns, strict=True):
        texts = [printable(text) for text in (header, *cells)]
        width = max(map(cell_len, texts))
        is_text = all(isinstance(cell, str | None) for cell in raw)
        gaps = [" " * (width - cell_len(text)) for text in texts]
        padded = [t + gap if is_text else gap + t for t, gap in zip(texts, gaps, strict=True)]
        columns.append([padded[0], "-" * width, *padded[1:]])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([printable(sheet.title), *lines, ""])


def _long_format(sheets: Sequence[Sheet]) -> Sheet:
    """Combine several sheets into one with a row for each cell. One sheet is left as it is."""
    if len(sheets) == 1:
        return sheets[0]
    cells = [
        (sheet.name, ", ".join(map(str, row[: sheet.keys])), header, cell)
        for sheet in sheets
        for row in sheet.rows()
        for header, cell in zip(sheet.headers[sheet.keys :], row[sheet.keys :], strict=True)
    ]
    columns = list(zip(*cells, strict=True)) or [()] * 4
    return Sheet("results", "Results", ("table", "row", "column", "value"), columns, keys=3)


def _as_csv(sheet: Sheet) -> str:
    def safe(cell: Any) -> Any:
        return escape_formula(cell) if isinstance(cell, str) else _finite_or_none(cell)

    text = io.StringIO()
    rows = [sheet.headers, *sheet.rows()]
    csv.writer(text, lineterminator="\n").writerows([map(safe, row) for row in rows])
    return text.getvalue()


def _as_json_data(sheet: Sheet) -> Any:
    if sheet.lookup:
        return {row[0]: _finite_or_none(row[-1]) for row in sheet.rows()}
    return [
        dict(zip(sheet.headers, map(_finite_or_none, row), strict=True)) for row in sheet.rows()
    ]


def _finite_or_none(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
