"""Builds running totals: the integral of a rate, or the sum of amounts that fall on dates.

A rate is interpolated on each panel by a Legendre series, which is integrated exactly. Panels are
bisected until the last two coefficients are negligible.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from msm._typing import Array
from msm.engine.simulation.running_totals import RunningTotal
from msm.errors import SolverError
from msm.numerics.step_control import INSTANT

Rate = Callable[[Array, Array], Array]  # of lines (panels) and of x (points, panels)

_POINTS = 10
# Chebyshev points, moved slightly inward: a jump inside a panel shows, but not one at its edge.
_NODES = 0.5 - 0.5 * (1 - 1e-6) * np.cos(np.linspace(0, np.pi, _POINTS))
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, _POINTS - 1))
_MAX_WIDTH = 4.0  # years
_PRECISION = 1e-9  # of a panel's last two coefficients; its integral is far more accurate
_MAX_PANELS = 100_000  # per line, and at most 40 times as many in all
# A table that many lives will read is cut finer, so that a few terms are enough.
_SUBPANELS, _SUBPANEL_POINTS, _MAX_PANELS_TO_SPLIT = 64, 4, 2000


def _to_powers(points: int) -> Array:
    """Return the matrix from a Legendre series on [0, 1] to its integral in u, u^2, ..."""
    matrix = np.zeros((points, points))
    for k in range(points):
        matrix[: k + 1, k] = Legendre.basis(k, [0, 1]).convert(kind=Polynomial).integ().coef[1:]
    return matrix


def _to_subpanels() -> Array:
    """Return the map from a panel's series to the short series (terms, subpanels) of its parts."""
    nodes = legendre.leggauss(_SUBPANEL_POINTS)[0]
    x = (2 * np.arange(_SUBPANELS) + 1 + nodes[:, None]) / _SUBPANELS - 1
    to_series = np.linalg.inv(legendre.legvander(nodes, _SUBPANEL_POINTS - 1))
    return np.tensordot(to_series, legendre.legvander(x, _POINTS - 1), 1)


_TO_POWERS, _TO_SUBPANELS = _to_powers(_POINTS), _to_subpanels()


def unique_between(points: Array, low: Array | float, high: Array) -> Array:
    """Sort the distinct `points` (count, lines) inside (low, high), padding with infinity."""
    points = np.sort(np.where((points > low) & (points < high), points, np.inf), axis=0)
    points[1:][points[1:] < points[:-1] + INSTANT] = np.inf
    points.sort(axis=0)
    return points[np.isfinite(points).any(axis=1)]


def sums_on_dates(x: Array, sizes: Array) -> RunningTotal:
    """Return the running total of `sizes`, each counted from an instant after its date x.

    Both are (count, lines), with x ascending and padded with infinity.
    """
    first = np.zeros((1, x.shape[1]))
    x, sizes = np.vstack([first, np.maximum(x + INSTANT, 1e-300)]).T, np.vstack([first, sizes]).T
    real = np.isfinite(x)
    line, x, sizes = np.nonzero(real)[0], x[real], sizes[real]
    valid = np.isfinite(sizes)
    return RunningTotal(line, x, 0 * x, np.where(valid, sizes, 0.0), np.empty((0, len(x))), ~valid)


def integral(rate: Rate, cuts: Array, length: Array, reused: bool) -> RunningTotal:
    """Return the running integral of `rate` from 0 to `length` (lines,).

    The rate may jump at `cuts` (count, lines), and is NaN where invalid. `reused` means that many
    lives will read the result.
    """
    length = np.maximum(length, INSTANT / 100)
    grid = np.arange(_MAX_WIDTH, length.max(), _MAX_WIDTH)[:, None] + 0 * length
    inner = unique_between(np.vstack([cuts, grid]), INSTANT, length - INSTANT)
    edges = np.vstack([0 * length, np.minimum(inner, length), length])
    piece, line = np.nonzero(widths := np.diff(edges, axis=0))
    line, start, width, series, invalid = _fit_panels(
        rate, line, edges[piece, line], widths[piece, line]
    )
    if reused and len(length) == 1 and len(line) < _MAX_PANELS_TO_SPLIT:
        series = _product(_TO_SUBPANELS, series).transpose(0, 2, 1).reshape(_SUBPANEL_POINTS, -1)
        start = (start[:, None] + width[:, None] * np.arange(_SUBPANELS) / _SUBPANELS).ravel()
        line, invalid, width = (
            line.repeat(_SUBPANELS),
            invalid.repeat(_SUBPANELS),
            width.repeat(_SUBPANELS),
        )
        width /= _SUBPANELS
    terms = len(series)
    return RunningTotal(
        line, start, width, 0.0, _product(_TO_POWERS[:terms, :terms], series) * width, invalid
    )


def _product(matrix: Array, columns: Array) -> Array:
    """Multiply matrices without BLAS, whose threads are slow to start on a busy machine."""
    return np.einsum("...j,jn->...n", matrix, columns)


def _fit_panels(rate: Rate, line: Array, start: Array, width: Array) -> list[Array]:
    """Bisect panels until a polynomial fits the rate on each.

    Return line, start, width, series (terms, panels) and invalid, sorted by line and start.
    """
    done, size = [], np.zeros(len(line))
    limit = len(line) + _MAX_PANELS * min(int(line.max()) + 1, 40)
    while len(line):
        if (limit := limit - len(line)) < 0:
            fix = "Look for a rate or an amount that is noisy or changes very quickly."
            raise SolverError("a formula is too rough to integrate along a life", fix=fix)
        x = start + width * _NODES[:, None]
        values = np.broadcast_to(rate(line, x), x.shape)
        valid = np.abs(values) < 1e290
        values, invalid = np.where(valid, values, 0.0), ~valid.any(axis=0)
        series = _product(_TO_SERIES, values)
        size = np.maximum(size, np.abs(values[2:-2]).mean(axis=0) * width)
        # The second term allows for the effect of rounded times on a steep rate.
        allowed = _PRECISION * size + 1e-13 * np.ptp(values, axis=0) + 1e-300
        smooth = valid.all(axis=0) & (np.abs(series[-2:]).sum(axis=0) * width <= allowed)
        if len(k := np.flatnonzero(~smooth & (width < INSTANT))):
            series[:, k], smooth[k] = 0.0, True
            series[0, k] = _mean_of_sliver(values[:, k])
        finished = smooth | invalid
        done.append([each[..., finished] for each in (line, start, width, series, invalid)])
        line, start, width, size = (each[~finished] for each in (line, start, width / 2, size))
        start = np.append(start, start + width)
        line, width, size = (np.tile(each, 2) for each in (line, width, size))
    columns = [np.concatenate(parts, axis=-1) for parts in zip(*done, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return [each[..., order] for each in columns]


def _mean_of_sliver(values: Array) -> Array:
    """Estimate the mean rate on a panel too narrow to bisect.

    A rate that falls from an unbounded start, as Weibull's may, is taken as a power of x.
    """
    with np.errstate(all="ignore"):
        power = np.log(values[-1] / values[4]) / np.log(_NODES[-1] / _NODES[4])
        falling = (power < 0) & (np.abs(values[0]) > 2 * np.abs(values[1]))
        return np.where(falling, values[-1] / np.maximum(1 + power, 1e-3), np.median(values, 0))
