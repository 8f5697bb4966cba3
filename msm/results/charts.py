"""Draws a `Chart` on matplotlib axes or as SVG."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator

from msm._typing import Array
from msm.formula.printing.text import escape_unprintable
from msm.results.sheet import Chart

# Okabe and Ito's colours, which the colour-blind can tell apart, with grey for their yellow.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280")
_DASHES = ("-", "--", ":", "-.")
_HATCHES = ("", "////", "....", "xxxx")
DARK_GREY = "#1f2933"
MAX_BARS = 20
_MAX_PANELS = 3
_PANEL_RATIO = 12  # a line this many times smaller than another cannot be read beside it
_MAX_LEGEND_ENTRIES = 28
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold `$x$`
_PAGE_STYLE = {
    "font.size": 8.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "msm",
}
_NOT_DRAWN = re.compile(r"<(metadata|style)\b.*?</\1>", re.DOTALL)

Series = Sequence[Array]


def draw(chart: Chart, ax: Axes | None = None) -> Axes:
    """Draw the chart on `ax`, or else on a new pyplot figure, and return the axes."""
    if ax is None:
        from matplotlib import pyplot

        return _draw_panels(chart, pyplot.figure(figsize=_figure_size(chart), layout="constrained"))
    if len(panels := panels_of(chart)) > 1:  # all the scales must share the caller's axes
        smallest = min(np.nanmax(np.abs(np.array(series_of(chart))[panel])) for panel in panels)
        decades = 10 ** (np.floor(np.log10(smallest)) + np.arange(12))
        ax.set_yscale("asinh", linear_width=decades[0] / 2)
        ax.yaxis.set_major_locator(FixedLocator([*-decades[::-1], 0, *decades]))
    return _draw_panel(chart, ax, range(len(shown_columns(chart))), False)


def as_svg(chart: Chart) -> str:
    """Return the chart as SVG, with its labels kept as text.

    This needs no pyplot or display, and ignores the user's matplotlib style.
    """
    with style.context(["default", _PAGE_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has more fonts
        figure, text = Figure(_figure_size(chart), layout="constrained"), io.StringIO()
        _draw_panels(chart, figure)
        figure.savefig(text, format="svg")
    return _NOT_DRAWN.sub("", text.getvalue())


def _figure_size(chart: Chart) -> tuple[float, float]:
    count = len(shown_columns(chart))
    if chart.kind == "bars":
        return 7, 1.1 + (0.13 + 0.11 * count) * min(len(chart.sheet.columns[0]), MAX_BARS)
    return 7, max(2.8, 0.7 + sum(map(_panel_height, panels_of(chart)))) + 0.4 * bool(chart.ages)


def _panel_height(panel: Sequence[int]) -> float:
    return max(1.5, 0.2 * min(len(panel), _MAX_LEGEND_ENTRIES))


def shown_columns(chart: Chart) -> Sequence[int]:
    return chart.shown or range(1, len(chart.sheet.columns))


def series_of(chart: Chart) -> Series:
    """Return the values of each shown column, with those below the chart's noise set to 0."""
    series = [np.array(chart.sheet.columns[k], dtype=float) for k in shown_columns(chart)]
    return [np.where(np.abs(values) < chart.noise, 0.0, values) for values in series]


def panels_of(chart: Chart) -> list[list[int]]:
    """Group the series' indices into panels of similar magnitude, the first series on top."""
    sizes = np.array([np.nan_to_num(np.abs(values)).max(initial=0) for values in series_of(chart)])
    if chart.kind != "lines" or not sizes.any():
        return [list(range(len(sizes)))]
    sizes[sizes < 1e-9 * sizes.max()] = sizes.max()  # a line at zero can be read at any scale
    panels: list[list[int]] = []
    for k in np.argsort(-sizes, kind="stable").tolist():
        if not panels or (
            len(panels) < _MAX_PANELS and sizes[panels[-1][0]] > _PANEL_RATIO * sizes[k]
        ):
            panels.append([])
        panels[-1].append(k)
    return sorted(map(sorted, panels), key=lambda panel: 0 not in panel)


def _draw_panels(chart: Chart, figure: Figure) -> Axes:
    """Draw the panels one above another, and return the axes of the top one."""
    panels = panels_of(chart)
    heights = list(map(_panel_height, panels))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
    axes: list[Axes] = list(grid[:, 0])
    for ax, panel in zip(axes, panels, strict=True):
        _draw_panel(chart, ax, panel, True)
        if len(panels) > 1:  # a long label would run into the next panel's
            ax.set_ylabel(textwrap.fill(ax.get_ylabel(), 20), **_AS_TEXT)
    for upper, lower in pairwise(axes):
        upper.set_xlabel("")
        lower.set_title("")
    if chart.ages and chart.sheet.headers[0] in ("t", "year"):
        _add_age_axis(axes[0], chart.ages, by_year=chart.sheet.headers[0] == "year")
    return axes[0]


def _add_age_axis(ax: Axes, ages: Mapping[str, float], by_year: bool) -> None:
    """Mark each life's age along the top, above the ticks of time."""

    def text(time: float, _: Any) -> str:
        elapsed = time - by_year  # policy year 1 starts at issue
        return "\n".join(f"{round(x + elapsed, 2):g}" for x in ages.values()) * bool(elapsed >= 0)

    top = ax.secondary_xaxis("top")
    top.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    top.xaxis.set_major_formatter(FuncFormatter(text))
    names = " over ".join(name.replace("_", " ") for name in ages)
    top.set_xlabel(_label(names + " at the start of the year" * by_year, 80), **_AS_TEXT)


def _draw_panel(chart: Chart, ax: Axes, panel: Sequence[int], legend_beside: bool) -> Axes:
    """Draw the series whose indices are in `panel`, with a title and legend."""
    ax.set_title(_label(chart.sheet.title, 80), x=0, ha="left", weight="bold", **_AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    kinds = {"stack": _draw_stack, "bars": _draw_bars, "bands": _draw_bands, "points": _draw_points}
    kinds["steps"] = _draw_steps
    if chart.kind == "lines":
        artists = _draw_lines(ax, chart, panel)
    else:
        artists = kinds[chart.kind](ax, chart, series_of(chart))
    names = [_label(chart.sheet.headers[shown_columns(chart)[k]], 36) for k in panel]
    for artist, name in zip(artists, names, strict=True):
        artist.set_label(name)
    if len(artists) > 1 or chart.kind == "lines":
        _add_legend(ax, artists, names, legend_beside)
    return ax


def _add_legend(ax: Axes, artists: list[Any], names: list[str], beside: bool) -> None:
    where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if beside else {}
    listed = artists[:_MAX_LEGEND_ENTRIES]
    title = f"the first {len(listed)} of {len(artists)}" if len(listed) < len(artists) else None
    # Names go in afterwards, since matplotlib drops one that starts with an underscore.
    legend = ax.legend(listed, ["-"] * len(listed), title=title, frameon=False, **where)
    for text, name in zip(legend.get_texts(), names, strict=False):
        text.set(text=name, **_AS_TEXT)


def _draw_lines(ax: Axes, chart: Chart, panel: Sequence[int]) -> list[Any]:
    times = _format_time_axes(ax, chart)
    ax.margins(x=0.01)
    dots = "o" if len(times) < 5 else ""
    return [
        ax.plot(times, values, color=colour_of(k), ls=pattern_of(k, _DASHES), lw=1.6, marker=dots)[
            0
        ]
        for k, values in enumerate(series_of(chart))
        if k in panel
    ]


def _draw_points(ax: Axes, chart: Chart, series: Series) -> list[Any]:
    x = np.array(chart.sheet.columns[0], dtype=float)
    ax.set_xlabel(chart.sheet.headers[0], **_AS_TEXT)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if chart.log:
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter("")
    else:
        ax.axhline(0, color=DARK_GREY, lw=0.7)
    _format_amount_axis(ax.yaxis, chart.unit + " (log scale)" * chart.log)
    points = ax.plot(x, series[0], "o", color=DARK_GREY, ms=3)
    return points + [ax.plot(x, y, color=colour_of(k), lw=1.6)[0] for k, y in enumerate(series[1:])]


def _draw_steps(ax: Axes, chart: Chart, series: Series) -> list[Any]:
    times, half = _format_time_axes(ax, chart), len(series) // 2
    styles: list[dict[str, Any]] = [{"drawstyle": "steps-post", "lw": 1.6}, {"ls": "--", "lw": 1.1}]
    return [
        ax.plot(times, values, color=colour_of(k % half), **styles[k // half])[0]
        for k, values in enumerate(series)
    ]


def _draw_stack(ax: Axes, chart: Chart, series: Series) -> list[Any]:
    times, artists = _format_time_axes(ax, chart), list[Any]()
    above, below = np.zeros((2, len(times)))
    for k, column in enumerate(series[:-1]):
        values = np.nan_to_num(column) * (chart.signs[k] if chart.signs else 1)
        properties = {
            "color": colour_of(k),
            "hatch": pattern_of(k, _HATCHES),
            "edgecolor": "white",
            "lw": 0,
        }
        artists.append(ax.bar(times, values, 0.8, np.where(values < 0, below, above), **properties))
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    ax.use_sticky_edges = False
    ax.margins(x=0.01)
    return [*artists, *ax.plot(times, series[-1], color=DARK_GREY, lw=1.3, marker=".", ms=4)]


def _draw_bars(ax: Axes, chart: Chart, series: Series) -> list[Any]:
    names = chart.sheet.columns[0]
    sizes = np.nan_to_num(np.abs(series)).max(axis=0)
    rows = np.sort(np.argsort(-sizes, kind="stable")[:MAX_BARS])
    cut = f" (the largest {len(rows)} of {len(names)})" * (len(rows) < len(names))
    positions, height = np.arange(len(rows)), 0.72 / len(series)
    ax.set_yticks(positions, [_label(names[k], 50) for k in rows], **_AS_TEXT)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color=DARK_GREY, lw=0.7)
    _format_amount_axis(ax.xaxis, chart.unit + cut)
    return [
        ax.barh(positions - 0.36 + (k + 0.5) * height, values[rows], height, color=colour_of(k))
        for k, values in enumerate(series)
    ]


def _draw_bands(ax: Axes, chart: Chart, series: Series) -> list[Any]:
    starts, ends = np.array(chart.sheet.columns[:2], dtype=float)
    _format_amount_axis(ax.xaxis, chart.unit)
    _format_amount_axis(ax.yaxis, chart.sheet.headers[shown_columns(chart)[0]])
    properties: dict[str, Any] = {"color": colour_of(0), "edgecolor": "white", "lw": 0.4}
    if len(starts) == 1:  # a certain loss has a band of no width
        properties |= {"edgecolor": colour_of(0), "lw": 3}
    return [ax.bar(starts, series[0], ends - starts, align="edge", **properties)]


def _format_time_axes(ax: Axes, chart: Chart) -> Array:
    """Label both axes of a chart against time, and return the times."""
    key = chart.sheet.headers[0]
    ax.set_xlabel("years since issue" if key == "t" else f"policy {key}", **_AS_TEXT)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _format_amount_axis(ax.yaxis, chart.unit + " (log scale)" * (ax.get_yscale() == "asinh"))
    if chart.kind == "stack":
        ax.axhline(0, color=DARK_GREY, lw=0.7)
    return np.array(chart.sheet.columns[0], dtype=float)


def _format_amount_axis(axis: Any, name: str) -> None:
    axis.set_label_text(_label(name, 70), **_AS_TEXT)
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:z,.10g}".replace("-", "−")))
    if axis.axis_name == "x":  # amounts in full are wide
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.grid(color="#e3e7eb", lw=0.7)


def _label(name: Any, width: int) -> str:
    """Return a name as visible text, wrapped to at most two lines of `width`."""
    return textwrap.fill(escape_unprintable(str(name)), width, max_lines=2, placeholder=" ...")


def colour_of(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def pattern_of(k: int, patterns: Sequence[str]) -> Any:
    """Return the dash or hatch of series `k`. It changes each time the colours repeat."""
    return patterns[k // len(_COLOURS) % len(patterns)]
