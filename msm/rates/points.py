"""A grid from the ages, durations or years that head a table's rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm.errors import ModelError
from msm.formula.term import Array
from msm.rates.data import Axis, Grid, Holds


def edges_from(points: Array) -> Array:
    """The cells that start at increasing `points`. The last is as wide as the one before."""
    return np.append(points, points[-1] + (points[-1] - points[-2] if len(points) > 1 else 1.0))


def grid_from(kind: Any, points: Array, values: Array, holds: Holds, steps: str | None) -> Grid:
    """A grid with one axis. `steps` says what probabilities that are not a year apart mean."""
    order = np.argsort(points, kind="stable")
    points, values = np.asarray(points, dtype=float)[order], np.asarray(values, dtype=float)[order]
    gaps = np.diff(points)
    if (gaps < 1e-9).any():
        raise ModelError(
            f"the {kind} {points[1:][gaps < 1e-9][0]:g} is given twice", fix="Keep one."
        )
    uneven = np.abs(gaps - 1) > 1e-9
    if steps is None and holds == "q" and uneven.any():
        k = int(np.flatnonzero(uneven)[0])
        raise ModelError(
            f"the table goes from {kind} {points[k]:g} to {points[k + 1]:g}, not a year at a time",
            fix="Add the missing rows, or give `steps`: `level` or `interpolate` for yearly rates, "
            "`whole` for the probability over each step.",
        )
    if steps == "interpolate":
        years = np.union1d(np.arange(points[0], points[-1]), points)
        return Grid(
            (Axis(kind, np.append(years, years[-1] + 1)),), np.interp(years, points, values)
        )
    edges = edges_from(points)
    return Grid((Axis(kind, edges),), values, np.diff(edges) if steps == "whole" else 1.0)
