"""Numerical search for the jumps that cannot be read off a formula: sample, then bisect."""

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
_HALVINGS = 42
_ASIDE = 2e-10

Sampler = Callable[[Array], Array]


def search_crossings(
    switch: Expr,
    levels: Levels,
    fields: Mapping[str, Any],
    start: Array,
    end: Array,
    clock: str,
    inner: Array,
) -> Array:
    """When `switch` crosses its levels. `inner` are the times at which it may itself jump."""

    def bands(policy_indices: Array) -> Sampler:
        sample = _sampler(switch, fields, policy_indices, clock)
        return lambda times: levels.passed(np.nan_to_num(sample(times)))

    found = []
    for policy_indices, grid in _grids(start, end, CROSSING_SAMPLES):
        sides = np.concatenate(
            [inner[:, policy_indices] - _ASIDE, inner[:, policy_indices] + _ASIDE]
        )
        grid = np.sort(np.concatenate([grid, np.clip(sides, grid[0], grid[-1])]), axis=0)
        band = bands(policy_indices)(grid)
        changes = np.abs(np.diff(band, axis=0)) * (np.diff(grid, axis=0) > 3 * _ASIDE)
        check_count(changes.sum(axis=0).max())
        cell, column = np.nonzero(changes)
        low, stop, policy_indices = (
            grid[cell, column],
            grid[cell + 1, column],
            policy_indices[column],
        )
        while len(policy_indices):  # a cell may hold several crossings
            band_at = bands(policy_indices)
            first, high = band_at(low), stop
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                same = band_at(middle) == first
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            found.append((policy_indices, high))
            low = high + _ASIDE
            more = (low < stop) & (band_at(low) != band_at(stop))
            low, stop, policy_indices = low[more], stop[more], policy_indices[more]
    return _by_policy(found, len(start))


def search_jumps(
    term: Expr, fields: Mapping[str, Any], start: Array, end: Array, clock: str
) -> Array:
    """When `term` jumps, kinks, or gains or loses its value; and landmarks for what else it may do.

    A cell is suspect if its rise is out of line with those beside it. Halving a cell shrinks that
    excess where the term is smooth, and keeps it where the term jumps.
    """
    found = []
    for policy_indices, grid in _grids(start, end, JUMP_SAMPLES):
        values = _sampler(term, fields, policy_indices, clock)(grid)
        values = np.where(np.isfinite(values), values, -1e100)
        found += [_landmarks(policy_indices, grid, values), _kinks(policy_indices, grid, values)]
        rise = np.diff(values, axis=0)
        earlier, later = np.vstack([rise[1:2], rise[:-1]]), np.vstack([rise[1:], rise[-2:-1]])
        scale = np.abs(values[1:]) + np.abs(values[:-1])
        suspect = (rise != 0) & (np.abs(rise - (earlier + later) / 2) > 1e-7 * scale)
        cell, column = np.nonzero(suspect)
        trend = np.where(np.abs(earlier) < np.abs(later), earlier, later)[cell, column]
        policy_indices = policy_indices[column]
        ends = np.array([a[cell + k, column] for a in (grid, values) for k in (0, 1)])
        for _ in range(_HALVINGS):
            if not len(policy_indices):
                break
            low, high, left, right = ends
            middle = (low + high) / 2
            value = _sampler(term, fields, policy_indices, clock)(middle)
            value = np.where(np.isfinite(value), value, -1e100)
            excess, trend = np.abs(right - left - trend), trend / 2
            halves = np.abs([value - left - trend, right - value - trend])
            ends = np.where(
                halves[0] > halves[1], [low, middle, left, value], [middle, high, value, right]
            )
            keep = halves.max(axis=0) > 0.75 * excess
            ends, trend, policy_indices = ends[:, keep], trend[keep], policy_indices[keep]
        found.append((policy_indices, ends[1]))
    return _by_policy(found, len(start))


def _kinks(policy_indices: Array, grid: Array, values: Array) -> tuple[Array, Array]:
    """Where the straight lines on the two sides of a cell meet inside it."""
    rise = np.diff(values, axis=0)
    bend = np.abs(np.diff(rise, axis=0))
    turn = rise[3:-1] - rise[1:-3]
    sharp = np.abs(turn) > 20 * (bend[:-3] + bend[3:]) + 1e-10 * np.abs(values[2:-3])
    cell, column = np.nonzero(sharp)
    share = (rise[cell + 3, column] - rise[cell + 2, column]) / turn[cell, column]
    low, high = grid[cell + 2, column], grid[cell + 3, column]
    inside = np.abs(share - 0.5) < 0.51
    return policy_indices[column[inside]], (low + share * (high - low))[inside]


def _landmarks(policy_indices: Array, grid: Array, values: Array) -> tuple[Array, Array]:
    """Stops that keep a solver from striding over a bump: yearly, and weekly where it is rough."""
    bend = np.abs(np.diff(values, 4, axis=0, prepend=values[:1], append=values[-1:]))
    rough = np.zeros(values.shape, dtype=bool)
    rough[2:-2] = bend[1:-1] > 1e-7 * np.abs(values[2:-2]) + 1e-10 * values.max(axis=0).clip(0)
    weeks = np.logical_or.reduceat(rough, np.arange(0, len(grid), 7), axis=0)
    weeks[1:] |= weeks[:-1].copy()
    weeks[::52] = True
    week, column = np.nonzero(weeks[1:])
    return policy_indices[column], grid[7 * (week + 1), column]


def _grids(start: Array, end: Array, per_year: int) -> Iterator[tuple[Array, Array]]:
    """Groups of policies, each with its sample times."""
    count = int((end - start).max() * per_year) + 6
    policy_indices = np.flatnonzero(end - start > 4 * _ASIDE)
    size = max(1, _SAMPLES_AT_ONCE // count)
    for first in range(0, len(policy_indices), size):
        group = policy_indices[first : first + size]
        yield group, np.linspace(start[group] + _ASIDE, end[group] - _ASIDE, count)


def _sampler(term: Expr, fields: Mapping[str, Any], policy_indices: Array, clock: str) -> Sampler:
    own = {name: fields[name] for name in term.variables - {clock}}
    chosen = {
        name: value[policy_indices] if np.ndim(value) else value for name, value in own.items()
    }
    program = Program([term], chosen, [clock])
    return lambda times: np.broadcast_to(program(**{clock: times})[0], times.shape)


def _by_policy(found: list[tuple[Array, Array]], policies: int) -> Array:
    policy_indices = np.concatenate(
        [np.empty(0, dtype=int), *[policy_indices for policy_indices, _ in found]]
    )
    times = np.concatenate([np.empty(0), *[times for _, times in found]])
    order = np.argsort(policy_indices, kind="stable")
    policy_indices, times = policy_indices[order], times[order]
    rank = np.arange(len(policy_indices)) - np.searchsorted(policy_indices, policy_indices)
    table = np.full((check_count(rank.max(initial=-1) + 1), policies), np.inf)
    table[rank, policy_indices] = times
    return table


MAX_JUMPS = 50_000


class Levels:
    """Sorted values or, when there are none, every whole number."""

    def __init__(self, values: Array | None = None) -> None:
        self._values = values

    def passed(self, x: Array) -> Array:
        """The index of the first level above each x."""
        if self._values is None:
            return np.floor(x) + 1
        return np.searchsorted(self._values, x, side="right")

    def level(self, index: Array) -> Array:
        return index if self._values is None else self._values.take(index, mode="clip")


WHOLE = Levels()


def check_count(jumps: float) -> int:
    if jumps > MAX_JUMPS:
        raise SolverError(
            f"a formula jumps more often than the limit of {MAX_JUMPS:,} times in the term",
            fix="Look for a `floor` or `ceil` of something that changes quickly.",
        )
    return int(jumps)
