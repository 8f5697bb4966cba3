"""Evaluate a grid as a function that formulas can call."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.operators import INSTANT_EXIT_FORCE, force
from msm.rates.data import Axis, Grid

# Sentinels for a closing q of 1, which is never scaled, and for later ages, when no lives remain.
_CLOSING, _ENDED = 1e30, 2e30
_TOLERANCE = 1e-11  # so that an age such as 40.1 + 0.9 falls in the year that it names


def running_axis(grid: Grid) -> int:
    """Return the index of the axis along which a life moves: duration if there is one, else 0."""
    return int(len(grid.axes) == 2 and grid.axes[1].kind == "duration")


def pad_values(grid: Grid, before: str | None, after: str | None, closes: bool) -> Array:
    """Return the values with an extra cell at each end of each axis, for look-ups outside it.

    `before` and `after` are the rules for those cells. With `closes`, a final probability of 1
    applies from there on.
    """
    running = running_axis(grid)
    values = np.pad(grid.values.astype(float), 1, constant_values=np.nan)
    for axis in range(values.ndim):
        view = np.moveaxis(values, axis, 0)
        if grid.axes[axis].codes:
            continue
        for rule, outer, inner in ((before, 0, 1), (after, -1, -2)):
            if rule == "level":
                view[outer] = view[inner]
            elif rule is not None and (axis == running or grid.axes[axis].kind == "key"):
                view[outer] = np.where(np.isnan(view[inner]), np.nan, _ENDED * (rule == "close"))
    if closes:
        for line in _lines(values, running):
            filled = np.flatnonzero(~np.isnan(line[:-1]))
            if len(filled) and line[filled[-1]] == 1:
                below = filled[line[filled] != 1]
                closing = filled[filled > below.max(initial=-1)][0]
                line[closing], line[closing + 1 :] = _CLOSING, _ENDED
    return values


def _lines(values: Array, axis: int) -> list[Array]:
    """Return a view of each one-dimensional slice along `axis`."""
    return [values] if values.ndim == 1 else list(np.moveaxis(values, axis, -1))


class Lookup:
    """A grid as an `External` function of a position on each axis, and then a scale factor.

    `values` come from `pad_values`. `holds` is what they are. `output` is `value`, `q`, or else the
    assumption under which a q becomes a force: `constant force`, `udd` or `balducci`.
    """

    def __init__(
        self, name: str, grid: Grid, values: Array, output: str = "value", holds: str = "plain"
    ) -> None:
        self.holds = holds
        self.name, self.grid, self.values, self.output = name, grid, values, output
        self.stepwise = output not in ("udd", "balducci")
        self._linear = [k for k, axis in enumerate(grid.axes) if axis.linear]
        self.stepwise &= not self._linear
        self._running = running_axis(grid)
        edges = grid.axes[self._running].edges
        self._period = np.pad(np.broadcast_to(grid.period, len(edges) - 1), 1, mode="edge")
        self._start = np.append(edges[0], edges)
        self._yearly = [bool((np.diff(axis.edges) == 1).all()) for axis in grid.axes]
        self._scaled: tuple[float, Array] | None = None

    def jumps(self, position: int) -> Array:
        """Return the values of the argument at `position` at which the result is not smooth."""
        if position >= len(self.grid.axes):
            return np.empty(0)
        edges = self.grid.axes[position].edges
        if position == self._running and self.output in (
            "udd",
            "balducci",
        ):  # a cell may hold several years
            cells = zip(
                edges, np.minimum(edges[1:], edges[:-1] + 200), self._period[1:], strict=False
            )
            edges = np.concatenate(
                [*(np.arange(a, b - 1e-9, step) for a, b, step in cells), edges[-1:]]
            )
        return edges[np.isfinite(edges)]

    def __call__(self, *args: Any) -> Any:
        *positions, scale = args
        cells = [self._cell(axis, x) for axis, x in enumerate(positions)]
        flat = cells[0]
        for cell, size in zip(cells[1:], self.values.shape[1:], strict=True):
            flat = flat * size + cell
        along = cells[self._running]
        if self._linear:
            result = self._interpolate(cells, positions, self._linear) * scale
        elif self.stepwise and np.ndim(scale) == 0:
            scaled = self._scaled
            if scaled is None or scaled[0] != scale:
                period = (
                    self._period
                    if self._running
                    else self._period.reshape(-1, *[1] * (self.values.ndim - 1))
                )
                scaled = self._scaled = scale, self._convert(self.values, scale, period, 0.0)
            result = scaled[1].take(flat)
        else:
            period = self._period.take(along)
            elapsed = (positions[self._running] - self._start.take(along) + _TOLERANCE) / period % 1
            result = self._convert(
                self.values.take(flat), scale, period, elapsed - _TOLERANCE / period
            )
        for x in positions:
            if np.isnan(np.sum(x)):
                result = np.where(np.isnan(x), np.nan, result)
        return result

    def _interpolate(self, cells: list[Any], positions: list[Any], axes: list[int]) -> Any:
        """Return the value in `cells`, interpolated towards the next cell along each of `axes`."""
        if not axes:
            return self.values[tuple(cells)]
        k, *rest = axes
        edges, cell = self.grid.axes[k].edges, cells[k]
        inside = (cell > 0) & (cell < len(edges) - 1)
        start, end = edges.take(cell - 1, mode="clip"), edges.take(cell, mode="clip")
        share = np.where(inside, (positions[k] - start) / np.where(inside, end - start, 1), 0)
        low = self._interpolate(cells, positions, rest)
        following = [*cells[:k], cell + (share > _TOLERANCE), *cells[k + 1 :]]
        return low + share * (self._interpolate(following, positions, rest) - low)

    def _cell(self, axis: int, x: Any) -> Any:
        """Return the index of the cell that contains `x`, in the padded values."""
        edges = self.grid.axes[axis].edges
        if self._yearly[axis]:
            return np.fmin(np.fmax(x + (1 + _TOLERANCE - edges[0]), 0), len(edges)).astype(np.intp)
        return np.searchsorted(edges, x + _TOLERANCE, side="right")

    def _convert(self, value: Array, scale: Any, period: Any, elapsed: Any) -> Array:
        """Scale cell values and convert them to `output`.

        With s the fraction of the period `elapsed`, the force per period is -log(1 - q) if
        constant, q / (1 - s q) under UDD, and q / (1 - (1 - s) q) under Balducci's assumption.
        """
        if self.output == "value":
            return np.where(value == _ENDED, INSTANT_EXIT_FORCE, value * scale)
        q = np.where(value >= _CLOSING, 1.0, np.minimum(value * scale, 1.0))
        if self.output == "q":
            return q
        if self.output == "constant force":
            return np.minimum(force(q) / period, INSTANT_EXIT_FORCE)
        at_once = q == 1 if self.output == "balducci" else value == _ENDED
        rate = q / (1 - q * (elapsed if self.output == "udd" else 1 - elapsed)) / period
        return np.where(at_once, INSTANT_EXIT_FORCE, rate)

    def explain(self, *args: Any) -> str:
        """Return the reason why the table has no value at these scalar arguments."""
        point = list(zip(self.grid.axes, args, strict=False))
        cells = [int(self._cell(k, np.float64(x))) for k, (_, x) in enumerate(point)]
        outside = [k for k, cell in enumerate(cells) if not 0 < cell < self.values.shape[k] - 1]
        unextended = [k for k in outside if np.isnan(self.values.take(cells[k], k)).all()]
        for k in unextended:
            axis, x = point[k]
            if axis.codes:
                return f"the table '{self.name}' has values only for {describe_range(axis)}"
            return (
                f"{axis.title} {round(x, 6):g} is outside the table '{self.name}', which covers "
                f"{describe_range(axis)}. {self._how_to_extend(k, cells[k] > 0)}"
            )
        where = " and ".join(
            f"{axis.title} {axis.codes[int(x)] if axis.codes else format(round(x, 6), 'g')}"
            for axis, x in point
        )
        cause = f"the table '{self.name}' is blank at {where}"
        for k, (axis, _) in enumerate(point):
            if axis.kind == "key" and np.isnan(self.values.take(cells[k], k)).all():
                return f"{cause}. Add it, or give the table `steps: level` or `steps: interpolate`."
        return cause

    def _how_to_extend(self, k: int, late: bool) -> str:
        """Propose only the rules that apply to axis `k`, and say what each assumes."""
        key, kind = "after" if late else "before", self.grid.axes[k].kind
        fix = f"give the table `{key}: level` to keep the {'last' if late else 'first'} value"
        if late and self.holds != "plain" and k == self._running:
            fix += ", `after: close` if all leave there"
        if k == self._running or kind == "key":
            fix += f", or `{key}: zero`"
        if late and k == 1 and kind == "duration" and self.holds != "plain":
            return (
                "If its last duration has the ultimate rates, which go on with age, label that "
                f"`Ultimate`. If rates stop changing with age there, {fix}."
            )
        check = "Check the order and units of the keys. " * (kind == "key")
        return f"{check}To extend it, {fix}."


def describe_range(axis: Axis) -> str:
    """Describe the range that an axis covers, as in "ages 20 to 110"."""
    first, last = axis.edges[0], axis.edges[-1]
    if axis.codes:
        return f"{axis.name}: {', '.join(axis.codes)}"
    what = axis.name or {"cohort": "years of birth"}.get(axis.kind, f"{axis.kind}s")
    if np.isinf(last):
        return f"{what} from {first:g}"
    if (np.diff(axis.edges) == 1).all():
        return f"{what} {first:g} to {last - 1:g}"
    return f"{what} from {_rounded(first)} up to {_rounded(last)}"


def _rounded(edge: float) -> str:
    return f"{edge:.4g}" if abs(edge) < 1000 else f"{edge:.10g}"
