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
from msm.results.sheet import Sheet, is_numeric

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
        from msm.results.parquet import write_parquet

        with atomic_path(path, inputs) as draft:
            write_parquet(_long_format(sheets, numeric_keys=True), draft)
    else:
        text = as_text(sheets, kind)
        write_text(path, with_byte_order_mark(text) if kind == "csv" else text, inputs)


def with_byte_order_mark(text: str) -> str:
    """Mark CSV as UTF-8, or Excel would read it in a code page. ASCII needs no mark."""
    return text if text.isascii() else "\ufeff" + text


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


def _long_format(sheets: Sequence[Sheet], numeric_keys: bool = False) -> Sheet:
    """Combine several sheets into one with a row for each cell. One sheet is left as it is.

    A row's keys are joined as text. With `numeric_keys`, each number among them has a column too.
    """
    if len(sheets) == 1:
        return sheets[0]
    cells = [
        (sheet.name, dict(zip(sheet.headers[: sheet.keys], row, strict=False)), header, cell)
        for sheet in sheets
        for row in sheet.rows()
        for header, cell in zip(sheet.headers[sheet.keys :], row[sheet.keys :], strict=True)
    ]
    tables, keys, headers, values = list(zip(*cells, strict=True)) or [()] * 4
    labels = [", ".join(map(str, row.values())) for row in keys]
    columns = {"table": tables, "row": labels, "column": headers, "value": values}
    numeric = {h: None for row in keys for h, x in row.items() if numeric_keys and is_numeric(x)}
    numbers = {header: [row.get(header) for row in keys] for header in numeric}
    return Sheet.of("results", "Results", columns, numbers, keys=3)


def _as_csv(sheet: Sheet) -> str:
    def safe(cell: Any) -> Any:
        return escape_formula(cell) if isinstance(cell, str) else _finite_or_none(cell)

    def line(row: Sequence[Any]) -> str:
        csv.writer(text := io.StringIO()).writerow(map(safe, row))  # its \r\n has both quoted
        return text.getvalue().removesuffix("\r\n") + "\n"

    return "".join(map(line, [sheet.headers, *sheet.rows()]))


def _as_json_data(sheet: Sheet) -> Any:
    if sheet.lookup:
        return {row[0]: _finite_or_none(row[-1]) for row in sheet.rows()}
    return [
        dict(zip(sheet.headers, map(_finite_or_none, row), strict=True)) for row in sheet.rows()
    ]


def _finite_or_none(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
