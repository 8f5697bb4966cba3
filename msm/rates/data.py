"""Hold tables and yield curves as they were read, before any assumption is applied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from msm._typing import Array
from msm.errors import ModelError

Holds = Literal["q", "l", "force", "plain"]


@dataclass(frozen=True, eq=False)
class Axis:
    """An axis of a table, on which cell k runs from `edges[k]` up to `edges[k + 1]`.

    The edges are in years. The last may be infinite. A `cohort` is a year of birth. A `key` is
    anything else by which a `plain` table is keyed, and has a `name`. If it has `codes`, cell k is
    for the text `codes[k]`. If it is `linear`, values run in a straight line from edge to edge.
    """

    kind: Literal["age", "duration", "year", "cohort", "key"]
    edges: Array
    name: str = ""
    codes: tuple[str, ...] = ()
    linear: bool = False

    @property
    def title(self) -> str:
        """Return what messages call the axis."""
        return self.name or {"cohort": "year of birth"}.get(self.kind, self.kind)


@dataclass(frozen=True, eq=False)
class Grid:
    """Values by one axis, by age and a duration or year, or by any number of keys.

    `values` has one dimension for each axis, and a blank is NaN. With a duration, the age is that
    at selection or at the start of the claim. A probability covers `period` years: one number for
    all cells, or one for each cell along the duration axis or the only axis.
    """

    axes: tuple[Axis, ...]
    values: Array
    period: Any = 1.0


@dataclass(frozen=True, eq=False)
class TableData:
    """A table's values, and what they are.

    Numbers living (`l`) apply at the start of each cell, and other values throughout it.
    `ultimate`, by attained age, follows a grid by age and duration. `notes` say what the reader
    inferred or assumed, and `file` is the file that it read.
    """

    name: str
    holds: Holds
    grid: Grid
    ultimate: Grid | None = None
    notes: tuple[str, ...] = ()
    file: str | None = None


@dataclass(frozen=True, eq=False)
class CurveData:
    """Yearly effective rates at increasing terms, in years."""

    terms: Array
    rates: Array
    file: str | None = None


def edges_from(points: Array) -> Array:
    """Return the edges of cells that start at increasing `points`.

    The last cell is as wide as the one before it.
    """
    return np.append(points, points[-1] + (points[-1] - points[-2] if len(points) > 1 else 1.0))


def grid_from(kind: Any, points: Array, values: Array, holds: Holds, steps: str | None) -> Grid:
    """Build a grid with one axis from `points` and `values`, each of shape (rows,).

    `steps` says how to read probabilities that are not a year apart.
    """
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


def named_cells(grid: Grid, prefix: str = "") -> dict[str, float]:
    """Return each value that is not blank, under a name such as "age 40, duration 1"."""
    names = [_cell_names(axis) for axis in grid.axes]
    names[-1] = [
        name if period == 1 else f"{name} (for {period:.10g} years)"
        for name, period in zip(names[-1], np.resize(grid.period, len(names[-1])), strict=True)
    ]
    return {
        prefix + ", ".join(axis[k] for axis, k in zip(names, at, strict=True)): float(value)
        for at, value in np.ndenumerate(grid.values)
        if not np.isnan(value)
    }


def _cell_names(axis: Axis) -> list[str]:
    return [f"{axis.title} {code}" for code in axis.codes] or [
        f"{axis.title} {low:.10g}" + ("" if high - low == 1 else f" to {high:.10g}")
        for low, high in zip(axis.edges[:-1], axis.edges[1:], strict=True)
    ]
