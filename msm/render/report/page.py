"""Renders a report as one HTML page, with its tables cut to fit the printed width.

The template page.html reads the blocks' attributes and class names.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from msm._version import __version__
from msm.formula.printing.text import escape_unprintable
from msm.render.report.mathml import typeset
from msm.render.report.parts import Contents
from msm.results.sheet import Sheet

_PAGE_WIDTH = 104  # digits across the page
_PADDING = 2.5  # digits between columns
_MAX_ROWS = 40  # rows of numbers that fit on a page
_SOURCE_COLUMNS = {  # the columns of a table that names files
    **dict.fromkeys(("as written", "value", "in place of"), "written"),
    **{"name": "name", "file": "file", "line": "line", "SHA-256": "hash"},
}


def as_page(contents: Contents, live: bool = False) -> str:
    """Return the report as HTML. A `live` page reloads itself."""
    return _template().render(report=contents, live=live, version=__version__)


@cache
def _template() -> Template:
    from msm.results.charts import as_svg

    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "tables": as_tables,
        "typeset": typeset,
        "svg": as_svg,
        "inline": _inline,
    }
    environment.filters |= {
        "visible": escape_unprintable,
        "kind": lambda block: type(block).__name__,
    }
    return environment.get_template("page.html")


def _inline(svg: str, prefix: str) -> Markup:
    """Return an SVG drawing as an element of the page, with its ids prefixed to be unique."""

    def prefix_ids(tag: re.Match[str]) -> str:
        bare = re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag[0])
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", bare)

    return Markup(re.sub(r"<[^>]*>", prefix_ids, svg[svg.index("<svg") :]))


@dataclass(frozen=True)
class Table:
    """One HTML table. `kinds` gives each column's CSS class."""

    headers: Sequence[str]
    kinds: Sequence[str]
    rows: Sequence[Sequence[str]]


def as_tables(sheet: Sheet) -> list[list[Table]]:
    """Lay out a sheet as rows of tables.

    A wide sheet is split by columns and repeats its keys. A long one is split by rows, so that
    no table runs over a page, and set side by side if it is narrow.
    """
    cells = [[escape_unprintable(cell) for cell in column] for column in sheet.cells()]
    headers = [escape_unprintable(header) for header in sheet.headers]
    names_files = headers[-2:] in (["file", "line"], ["file", "SHA-256"]) and headers[0] != "t"
    kinds = [_kind(*pair, names_files) for pair in zip(headers, sheet.columns, strict=True)]

    def table(columns: Sequence[int], rows: slice = slice(None)) -> Table:
        body = list(zip(*(cells[k][rows] for k in columns), strict=True))
        return Table([headers[k] for k in columns], [kinds[k] for k in columns], body)

    everything, keys = range(len(cells)), list(range(sheet.keys))
    if any(kind != "number" for kind in kinds[sheet.keys :]):  # text wraps instead
        return [[table(everything)]]
    widths = [_width(*pair) for pair in zip(headers, cells, strict=True)]
    count, across = len(cells[0]), min(int(_PAGE_WIDTH // (sum(widths) + 4)), 3)
    if across > 1 and count > 14:
        height = ceil(count / (across * ceil(count / (across * _MAX_ROWS))))
        parts = [table(everything, slice(k, k + height)) for k in range(0, count, height)]
        return [parts[k : k + across] for k in range(0, len(parts), across)]
    height = ceil(count / ceil(count / _MAX_ROWS)) if count else 1
    pages = [slice(k, k + height) for k in range(0, count or 1, height)]
    rest = everything[sheet.keys :]
    for size in (ceil(len(rest) / cuts) for cuts in range(1, len(rest) + 1)):
        groups = [[*keys, *rest[k : k + size]] for k in range(0, len(rest), size)]
        if size == 1 or all(sum(widths[k] for k in group) <= _PAGE_WIDTH for group in groups):
            return [[table(group, rows)] for group in groups for rows in pages]
    return [[table(everything, rows)] for rows in pages]


def _kind(header: str, column: Sequence[object], names_files: bool) -> str:
    """Return a column's CSS class."""
    if names_files and header in _SOURCE_COLUMNS:
        is_long = header == "name" and max(len(str(cell)) for cell in column) > 22
        return _SOURCE_COLUMNS[header] + " long" * is_long
    return "number" if any(isinstance(cell, int | float) for cell in column) else "text"


def _width(header: str, cells: Sequence[str]) -> float:
    """Estimate a column's width in digits. A header or a long name wraps between words."""
    sizes = [len(text) - 0.5 * sum(map(text.count, ".,-/ ilt")) for text in cells]
    words = [1.1 * len(word) - 0.5 * sum(map(word.count, "/filrt")) for word in header.split()]
    return min(max(1, *sizes, *words), 36) + _PADDING
