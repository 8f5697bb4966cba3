"""Draws a `Chart` as a spreadsheet's own chart, which reads its values from cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from openpyxl.chart import BarChart, LineChart, Reference, ScatterChart, Series
from openpyxl.chart.data_source import AxDataSource, StrRef
from openpyxl.chart.series import SeriesLabel
from openpyxl.chart.shapes import GraphicalProperties
from openpyxl.drawing.line import LineProperties
from openpyxl.utils import get_column_letter

from msm.formula.printing.text import escape_unprintable
from msm.results import charts
from msm.results.sheet import Chart, Sheet

_WIDTH, _HEIGHT = 20, 9  # centimetres
_ROWS_PER_CM = 2  # of a worksheet, rounded up
_LINE_WIDTH = 22_225  # 1.75 points
_DASHES = ("solid", "dash", "sysDot", "dashDot")


def plotted_values(chart: Chart) -> Sheet:
    """Return what a chart plots: its first column, then each series with its sign."""
    sheet, series = chart.sheet, charts.series_of(chart)
    signs = [*chart.signs[: len(series) - 1], *[1] * len(series)]
    rows = list(range(len(sheet.columns[0])))
    if chart.kind == "bars":
        sizes = np.nan_to_num(np.abs(series)).max(axis=0)
        rows = sorted(np.argsort(-sizes, kind="stable")[: charts.MAX_BARS].tolist())
    shown = charts.shown_columns(chart)
    columns = [[sheet.columns[0][row] for row in rows]] + [
        [sign * _number(sheet.columns[k][row]) for row in rows]
        for k, sign in zip(shown, signs, strict=False)
    ]
    return replace(sheet, headers=[sheet.headers[k] for k in (0, *shown)], columns=columns, keys=1)


def _number(cell: Any) -> float:
    return float("nan") if cell is None else float(cell)


def add_chart(chart: Chart, worksheet: Any, column: int, row: int, source: Any, data: Sheet) -> int:
    """Draw a chart of lines, bars or a stack at a cell, and return the first free row below it.

    `data` is the sheet on the worksheet `source`. It holds the columns of `plotted_values`.
    """
    last = len(data.columns[0]) + 1
    held, plotted = list(data.headers), list(plotted_values(chart).headers)
    positions = [1 + (k if held == plotted else held.index(x)) for k, x in enumerate(plotted)]
    keys, *values = [Reference(source, k, 2, k, last) for k in positions]
    for drawn in _native_charts(chart, keys, values):
        worksheet.add_chart(drawn, f"{get_column_letter(column)}{row}")
        row += round(drawn.height * _ROWS_PER_CM) + 1
    return row


def _native_charts(chart: Chart, keys: Reference, values: Sequence[Reference]) -> Iterator[Any]:
    """Yield one chart, or one for each group of lines of a similar size."""
    if chart.kind == "lines":
        for panel in charts.panels_of(chart):
            lines = ScatterChart(scatterStyle="lineMarker")
            lines.series = [_as_line(_series(values[k], keys), k) for k in panel]
            yield _with_axes(lines, chart)
        return
    is_stack = chart.kind == "stack"
    bars = BarChart(barDir="col" if is_stack else "bar", gapWidth=40)
    for k, column in enumerate(values[:-1] if is_stack else values):
        series = _series(column)
        series.graphicalProperties.solidFill, series.invertIfNegative = _colour(k), False
        bars.series.append(series)
    bars.set_categories(keys)
    _with_axes(bars, chart)
    if is_stack:
        bars.grouping, bars.overlap = "stacked", 100
        total = LineChart()
        total.series.append(_as_line(_series(values[-1]), 0))
        total.series[0].graphicalProperties.line.solidFill = charts.DARK_GREY[1:]
        total.series[0].idx = total.series[0].order = len(bars.series)
        total.set_categories(keys)
        bars += total
    else:
        for series in bars.series:
            series.cat = AxDataSource(strRef=StrRef(str(keys)))
        bars.x_axis.title, bars.x_axis.scaling.orientation = None, "maxMin"
        bars.y_axis.crosses = "max"  # below the bars, now that they run downwards
        bars.height = max(_HEIGHT, 3 + 0.6 * len(keys))
    yield bars


def _series(values: Reference, keys: Reference | None = None) -> Any:
    """Return a series that is named by the cell above its values."""
    series = Series(values, keys)
    series.tx = SeriesLabel(StrRef(str(Reference(values.worksheet, values.min_col, 1))))
    return series


def _as_line(series: Any, k: int) -> Any:
    series.smooth, series.marker.symbol = False, "none"
    series.graphicalProperties.line = LineProperties(
        w=_LINE_WIDTH, solidFill=_colour(k), prstDash=charts.pattern_of(k, _DASHES)
    )
    return series


def _colour(k: int) -> str:
    return charts.colour_of(k).removeprefix("#")


def _with_axes(drawn: Any, chart: Chart) -> Any:
    """Give a chart its size, titles, axes and legend."""
    drawn.width, drawn.height, drawn.roundedCorners = _WIDTH, _HEIGHT, False
    drawn.varyColors, drawn.legend.position = False, "b"
    key = chart.sheet.headers[0]
    across = "years since issue" if key == "t" else f"policy {key}"
    titles = (drawn, chart.sheet.title), (drawn.x_axis, across), (drawn.y_axis, chart.unit)
    for owner, text in titles:
        owner.title = escape_unprintable(text)
        owner.title.overlay = False
    drawn.x_axis.axPos, drawn.y_axis.axPos = ("l", "b") if chart.kind == "bars" else ("b", "l")
    drawn.x_axis.delete = drawn.y_axis.delete = False
    drawn.x_axis.tickLblPos, drawn.x_axis.majorGridlines = "low", None
    drawn.y_axis.majorGridlines.spPr = GraphicalProperties(ln=LineProperties(solidFill="E3E7EB"))
    return drawn
