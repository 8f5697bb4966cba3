"""Lays out a report as a workbook: a summary, the contents, then each table with its chart."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, zip_longest
from typing import Any

import numpy as np

from msm.io.atomic import atomic_path
from msm.io.paths import PathLike
from msm.render.equations.algebra import Section
from msm.render.equations.typeset import TextPrinter, one_line
from msm.render.report.parts import Block, Contents, Omission, Part
from msm.results.sheet import Chart, FormattedNumber, Sheet
from msm.results.workbook import Heading, Link, PlacedChart, tab_name, write_workbook
from msm.results.workbook_charts import plotted_values

_MAX_WARNINGS = 5  # on the summary


def save_workbook(contents: Contents, path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Write the report as a workbook. `inputs` are protected."""
    first, *parts = contents.parts
    layout = _Layout()
    for part in parts:
        layout.add_part(part)
    charts = [layout.place(*each) for each in layout.charts]
    headers, columns = ("section", "worksheet", "about"), list(zip(*layout.index, strict=True))
    index = Sheet("contents", "Contents", headers, columns)
    with atomic_path(path, inputs) as draft:
        write_workbook([_summary(contents, first), index, *layout.sheets], draft, charts)


class _Layout:
    """Collects the tables in order, and the rows of an index that also holds the paragraphs."""

    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.index: list[tuple[str, str, str]] = []
        self.charts: list[tuple[Chart, Sheet | None]] = []

    def add_part(self, part: Part) -> None:
        """Add a part's tables and paragraphs, and note the table that each chart stands beside."""
        tables: dict[str, Sheet] = {}
        for block in [*part.blocks, *_equations(part.blocks)]:
            if isinstance(block, Sheet):
                tables[block.name] = self._add_sheet(part.title, block)
            elif isinstance(block, Omission | str):
                self.index.append((part.title, "", _as_paragraph(block)))
        last = next(reversed(tables.values()), None)
        charts = [block for block in part.blocks if isinstance(block, Chart)]
        self.charts += [(chart, tables.get(chart.sheet.name, last)) for chart in charts]

    def place(self, chart: Chart, table: Sheet | None) -> PlacedChart:
        """Place a chart beside its table. Values that the table lacks get a sheet of their own."""
        data = plotted_values(chart)
        if table and _holds(table, data):
            return PlacedChart(chart, table, table)
        name = f"{(table or data).name[:21]} chart"
        data = replace(data, name=name, places=table.places if table else data.places)
        data = self._add_sheet("Charts' values", data)
        return PlacedChart(chart, table or data, data)

    def _add_sheet(self, section: str, sheet: Sheet) -> Sheet:
        taken = {"summary", "contents", *(each.name.lower() for each in self.sheets)}
        names = (tab_name(sheet.name)[:27] + f" {k}" * (k > 1) for k in count(1))
        sheet = replace(sheet, name=next(x for x in names if x.lower() not in taken))
        self.sheets.append(sheet)
        self.index.append((section, Link(sheet.name), sheet.title))
        return sheet


def _holds(table: Sheet, data: Sheet) -> bool:
    """Return whether a table has every column of `data`, under the same header."""
    columns = dict(zip(table.headers, table.columns, strict=True))
    return len(columns) == len(table.headers) and all(
        np.array_equal(columns.get(header, ()), column)
        for header, column in zip(data.headers, data.columns, strict=True)
    )


def _summary(contents: Contents, part: Part) -> Sheet:
    """Return the report's first page as one sheet, under the product's name."""
    rows: list[tuple[Any, ...]] = [("Description", contents.description)] * bool(
        contents.description
    )
    rows.append(("Model", "; ".join(contents.about)))
    if failed := dict.fromkeys(each.title.lower() for each, _ in contents.errors()):
        rows.append(
            (Heading("Incomplete"), f"Not computed: {', '.join(failed)}. See the contents.")
        )
    rows += [(Heading("Warning"), str(finding)) for finding in contents.findings[:_MAX_WARNINGS]]
    if (more := len(contents.findings) - _MAX_WARNINGS) > 0:
        rows.append(("", f"There are {more} more. See the contents."))
    if contents.figures:
        rows += [(), (Heading("Results"),), *contents.figures]
    for block in part.blocks:
        if isinstance(block, Sheet):
            rows += [(), tuple(map(Heading, (block.title, *block.headers[1:]))), *_shown(block)]
        elif isinstance(block, Omission | str):
            rows.append(("", _as_paragraph(block)))
    columns = list(zip_longest(*rows))
    return Sheet("summary", "Summary", [contents.title, *[""] * (len(columns) - 1)], columns)


def _shown(sheet: Sheet) -> Iterator[tuple[Any, ...]]:
    """Yield a sheet's rows, with each number in the format that the sheet would show."""
    for row, texts in zip(sheet.rows(), zip(*sheet.cells(), strict=True), strict=True):
        yield tuple(
            FormattedNumber(x, text) if isinstance(x, float) else x
            for x, text in zip(row, texts, strict=True)
        )


def _as_paragraph(block: Omission | str) -> str:
    return f"Not computed: {block.reason}" if isinstance(block, Omission) else block


def _equations(blocks: list[Block]) -> list[Sheet]:
    """Return one sheet of the equations among these blocks, as text, if there are any."""
    sections = [block for block in blocks if isinstance(block, Section)]
    rows = [(each.title, one_line(x, TextPrinter())) for each in sections for x in each.statements]
    columns = list(zip(*rows, strict=True))
    return [Sheet("equations", "Equations", ("section", "equation"), columns)] if rows else []
