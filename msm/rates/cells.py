"""A table's cells by name, so that two tables can be compared whatever their files look like."""

from __future__ import annotations

import numpy as np

from msm.rates.data import Axis, Grid


def cells_of(grid: Grid, prefix: str = "") -> dict[str, float]:
    """Each value that is not blank, under a name such as "age 40, duration 1"."""
    names = [_names(axis) for axis in grid.axes]
    names[-1] = [
        name if period == 1 else f"{name} (for {period:.10g} years)"
        for name, period in zip(names[-1], np.resize(grid.period, len(names[-1])), strict=True)
    ]
    return {
        prefix + ", ".join(axis[k] for axis, k in zip(names, at, strict=True)): float(value)
        for at, value in np.ndenumerate(grid.values)
        if not np.isnan(value)
    }


def _names(axis: Axis) -> list[str]:
    return [
        f"{axis.kind} {low:.10g}" + ("" if high - low == 1 else f" to {high:.10g}")
        for low, high in zip(axis.edges[:-1], axis.edges[1:], strict=True)
    ]
