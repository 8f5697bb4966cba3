"""Read the CSV export of the SOA's table site, in which metadata precedes each part's values."""

from __future__ import annotations

import re
from itertools import pairwise, zip_longest

from msm.errors import FileError, MsmError, Place, warn
from msm.rates.data import TableData
from msm.schema.sources import TableKeys
from msm.tables.soa.document import (
    AxisDeclaration,
    Document,
    Part,
    clean_text,
    parse_number,
    part_from,
)
from msm.tables.soa.interpret import interpret

Rows = list[list[str]]
_HEADER = "row\\column"
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def is_soa_export(rows: Rows) -> bool:
    """Return whether the rows are laid out as the SOA's site exports a table."""
    labels = {_label(row) for row in rows[:60]}
    return {"table name", "table identity"} <= labels or {"table #", _HEADER} <= labels


def read_soa_export(rows: Rows, file: str, keys: TableKeys) -> TableData:
    """Read the table in an export, as downloaded or as saved again by a spreadsheet."""
    rows = [_trimmed(row) for row in rows]
    starts = [k for k, row in enumerate(rows) if _label(row) == "table #"]
    try:
        if not starts:
            raise FileError("the SOA export has no row 'Table #'", fix="Download it again.")
        head = _metadata(rows[: starts[0]])
        parts = [_part(rows[a:b], keys) for a, b in pairwise([*starts, len(rows)])]
        name, content = (
            clean_text(", ".join(head.get(k, []))) for k in ("table name", "content type")
        )
        data = interpret(Document(name, content, tuple(parts)), keys, file, Place(file))
    except MsmError as error:
        raise error.located(Place(file)) from None
    last = parts[-1]
    if last.rows[-1] < last.axes[0].last:
        cause = f"the rows stop at {last.rows[-1]:g}, but are declared up to {last.axes[0].last:g}"
        warn(cause, Place(file), "Check that the file was not cut short.")
    return data


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _label(row: list[str]) -> str:
    """Return the metadata key in a row's first cell, in lower case."""
    return row[0].strip().rstrip(":").rpartition("->")[2].casefold() if row else ""


def _metadata(rows: Rows) -> dict[str, list[str]]:
    return {_label(row): row[1:] for row in rows}


def _part(rows: Rows, keys: TableKeys) -> Part:
    """Parse the metadata and values of one part."""
    header = next((k for k, row in enumerate(rows) if _label(row) == _HEADER), None)
    if header is None:
        raise FileError("a part of the export has no row 'Row\\Column'", fix="Download it again.")
    metadata = _metadata(rows[:header])
    lines = (metadata.get(key, []) for key in ("id", "axisname", "minscalevalue", "maxscalevalue"))
    axes = [
        AxisDeclaration(
            f"{identity} {name}", parse_number(first, "an axis"), parse_number(last, "an axis")
        )
        for identity, name, first, last in zip_longest(*lines, fillvalue="")
    ]
    columns = [parse_number(cell, "a column's heading") for cell in rows[header][1:]]
    # A lone column is headed 1, whatever second axis is declared.
    flat = len(columns) == 1 and (len(axes) < 2 or axes[1].first == axes[1].last)
    body = [row for row in rows[header + 1 :] if row]
    mark = keys.decimal or _decimal_mark([cell for row in body for cell in row[1:]])
    cells: list[tuple[tuple[float, ...], float]] = []
    for label, *texts in body:
        row = parse_number(label, "a row's heading")
        if len(texts) > len(columns):
            raise FileError(
                f"the row headed {label} has {len(texts)} values under {len(columns)} columns",
                fix="Remove the extra cells. Decimal commas need semicolons between cells.",
            )
        for column, text in zip_longest(columns, texts, fillvalue=""):
            labels = (row,) if flat else (row, float(column))
            cells.append((labels, _value(str(text), mark, f"a value in the row headed {label}")))
    description = ", ".join(metadata.get("table description", []))
    return part_from(description, "".join(metadata.get("scaling factor", [])), axes, cells)


def _decimal_mark(cells: list[str]) -> str:
    commas = [cell for cell in cells if "," in cell]
    if commas and all(_GROUPED[","].fullmatch(cell) for cell in commas):
        raise FileError(
            f"the comma in '{commas[0]}' may mark decimals or thousands",
            fix='Give `decimal`: "," or ".".',
        )
    return "," if commas else "."


def _value(text: str, mark: str, what: str) -> float:
    """Parse a value that may have a % sign or thousands separators."""
    if text.endswith("%"):
        return _value(text[:-1].strip().replace("%", "?"), mark, what) / 100
    other = "." if mark == "," else ","
    if _GROUPED[other].fullmatch(text):
        text = text.replace(other, "")
    if other in text:
        raise FileError(
            f"{what} is '{text[:40]}', but the decimal mark is '{mark}'",
            fix="Use one mark throughout, and check `decimal`.",
        )
    return parse_number(text.replace(",", "."), what)
