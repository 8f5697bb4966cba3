"""Locate the jumps that cannot be read off a formula, by sampling on a grid and then bisecting.

`start` and `end` have shape (policies,). Times are returned as (count, policies), padded with
infinity. `msm.formula.jumps` defines a switch and its levels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import SolverError
from msm.formula.expr import Expr, Program

CROSSING_SAMPLES = 52  # in a year
JUMP_SAMPLES = 366  # in a year, so that a callable's window of one day is seen
_SAMPLES_AT_ONCE = 500_000
_BISECTIONS = 42
_MARGIN = 2e-10

Sampler = Callable[[Array], Array]


def search_crossings(
    switch: Expr,
    levels: Levels,
    fields: Mapping[str, Any],
    start: Array,
    end: Array,
    clock: str,
    inner_jumps: Array,
) -> Array:
    """Return the times at which `switch` crosses its levels. It may jump at `inner_jumps`."""

    def bands(policies: Array) -> Sampler:
        sample = _sampler(switch, fields, policies, clock)
        return lambda times: levels.index_above(np.nan_to_num(sample(times)))

    located = []
    for policies, grid in _grids(start, end, CROSSING_SAMPLES):
        sides = np.concatenate(
            [inner_jumps[:, policies] - _MARGIN, inner_jumps[:, policies] + _MARGIN]
        )
        grid = np.sort(np.concatenate([grid, np.clip(sides, grid[0], grid[-1])]), axis=0)
        band = bands(policies)(grid)
        changes = np.abs(np.diff(band, axis=0)) * (np.diff(grid, axis=0) > 3 * _MARGIN)
        check_jump_count(changes.sum(axis=0).max())
        cell, column = np.nonzero(changes)
        low, stop, policies = (
            grid[cell, column],
            grid[cell + 1, column],
            policies[column],
        )
        while len(policies):  # a cell may hold several crossings
            band_at = bands(policies)
            first, high = band_at(low), stop
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                same = band_at(middle) == first
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            located.append((policies, high))
            low = high + _MARGIN
            more = (low < stop) & (band_at(low) != band_at(stop))
            low, stop, policies = low[more], stop[more], policies[more]
    return _by_policy(located, len(start))


def search_jumps(
    expr: Expr, fields: Mapping[str, Any], start: Array, end: Array, clock: str
) -> Array:
    """Return the times at which `expr` jumps, kinks, or becomes defined or undefined.

    A grid cell is suspect if its rise is out of line with those beside it. Halving a cell shrinks
    that excess where `expr` is smooth, and keeps it at a jump. Safety stops are included, for
    features that the search cannot locate.
    """
    located = []
    for policies, grid in _grids(start, end, JUMP_SAMPLES):
        values = _sampler(expr, fields, policies, clock)(grid)
        values = np.where(np.isfinite(values), values, -1e100)
        located += [_safety_stops(policies, grid, values), _kinks(policies, grid, values)]
        rise = np.diff(values, axis=0)
        earlier, later = np.vstack([rise[1:2], rise[:-1]]), np.vstack([rise[1:], rise[-2:-1]])
        scale = np.abs(values[1:]) + np.abs(values[:-1])
        suspect = (rise != 0) & (np.abs(rise - (earlier + later) / 2) > 1e-7 * scale)
        cell, column = np.nonzero(suspect)
        trend = np.where(np.abs(earlier) < np.abs(later), earlier, later)[cell, column]
        policies = policies[column]
        ends = np.array([a[cell + k, column] for a in (grid, values) for k in (0, 1)])
        for _ in range(_BISECTIONS):
            if not len(policies):
                break
            low, high, left, right = ends
            middle = (low + high) / 2
            value = _sampler(expr, fields, policies, clock)(middle)
            value = np.where(np.isfinite(value), value, -1e100)
            excess, trend = np.abs(right - left - trend), trend / 2
            halves = np.abs([value - left - trend, right - value - trend])
            ends = np.where(
                halves[0] > halves[1], [low, middle, left, value], [middle, high, value, right]
            )
            keep = halves.max(axis=0) > 0.75 * excess
            ends, trend, policies = ends[:, keep], trend[keep], policies[keep]
        located.append((policies, ends[1]))
    return _by_policy(located, len(start))


def _kinks(policies: Array, grid: Array, values: Array) -> tuple[Array, Array]:
    """Return the policies and times at which the lines on a cell's two sides meet inside it."""
    rise = np.diff(values, axis=0)
    bend = np.abs(np.diff(rise, axis=0))
    turn = rise[3:-1] - rise[1:-3]
    sharp = np.abs(turn) > 20 * (bend[:-3] + bend[3:]) + 1e-10 * np.abs(values[2:-3])
    cell, column = np.nonzero(sharp)
    share = (rise[cell + 3, column] - rise[cell + 2, column]) / turn[cell, column]
    low, high = grid[cell + 2, column], grid[cell + 3, column]
    inside = np.abs(share - 0.5) < 0.51
    return policies[column[inside]], (low + share * (high - low))[inside]


def _safety_stops(policies: Array, grid: Array, values: Array) -> tuple[Array, Array]:
    """Return stops that keep a solver from stepping over a bump: yearly, or weekly where rough."""
    bend = np.abs(np.diff(values, 4, axis=0, prepend=values[:1], append=values[-1:]))
    rough = np.zeros(values.shape, dtype=bool)
    rough[2:-2] = bend[1:-1] > 1e-7 * np.abs(values[2:-2]) + 1e-10 * values.max(axis=0).clip(0)
    weeks = np.logical_or.reduceat(rough, np.arange(0, len(grid), 7), axis=0)
    weeks[1:] |= weeks[:-1].copy()
    weeks[::52] = True
    week, column = np.nonzero(weeks[1:])
    return policies[column], grid[7 * (week + 1), column]


def _grids(start: Array, end: Array, per_year: int) -> Iterator[tuple[Array, Array]]:
    """Yield groups of policy indices, each with its sample times as (samples, policies)."""
    count = int((end - start).max() * per_year) + 6
    policies = np.flatnonzero(end - start > 4 * _MARGIN)
    size = max(1, _SAMPLES_AT_ONCE // count)
    for first in range(0, len(policies), size):
        group = policies[first : first + size]
        yield group, np.linspace(start[group] + _MARGIN, end[group] - _MARGIN, count)


def _sampler(expr: Expr, fields: Mapping[str, Any], policies: Array, clock: str) -> Sampler:
    """Return `expr` as a function of `clock` alone, for the given policies."""
    needed = {name: fields[name] for name in expr.variables - {clock}}
    chosen = {name: value[policies] if np.ndim(value) else value for name, value in needed.items()}
    program = Program([expr], chosen, [clock])
    return lambda times: np.broadcast_to(program(**{clock: times})[0], times.shape)


def _by_policy(located: list[tuple[Array, Array]], policy_count: int) -> Array:
    """Arrange pairs of policy indices and times as (count, policies), padded with infinity."""
    policies = np.concatenate([np.empty(0, dtype=int), *[policies for policies, _ in located]])
    times = np.concatenate([np.empty(0), *[times for _, times in located]])
    order = np.argsort(policies, kind="stable")
    policies, times = policies[order], times[order]
    rank = np.arange(len(policies)) - np.searchsorted(policies, policies)
    table = np.full((check_jump_count(rank.max(initial=-1) + 1), policy_count), np.inf)
    table[rank, policies] = times
    return table


MAX_JUMPS = 50_000


class Levels:
    """The thresholds that a switch may cross: the sorted `values`, or by default every integer."""

    def __init__(self, values: Array | None = None) -> None:
        self._values, self.is_finite = values, values is not None

    def index_above(self, x: Array) -> Array:
        """Return the index of the first level above each x."""
        if self._values is None:
            return np.floor(x) + 1
        return np.searchsorted(self._values, x, side="right")

    def level(self, index: Array) -> Array:
        """Return the level at each index."""
        return index if self._values is None else self._values.take(index, mode="clip")


INTEGERS = Levels()


def check_jump_count(jumps: float) -> int:
    """Return a count of jumps as an integer. Raise SolverError if it exceeds MAX_JUMPS."""
    if jumps > MAX_JUMPS:
        raise SolverError(
            f"a formula jumps more often than the limit of {MAX_JUMPS:,} times in the term",
            fix="Look for a `floor` or `ceil` of something that changes quickly.",
        )
    return int(jumps)
