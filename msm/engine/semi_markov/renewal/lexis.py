"""Regions of the Lexis diagram, bounded in the time of entry, the duration and the time.

The time is the sum of the other two. Rates and payments jump where one of the three is constant,
so every region on which they are smooth is an intersection of three intervals. Where one interval
has no length the region is a line, and where two have none it is a point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.numerics.groups import expand
from msm.numerics.step_control import INSTANT

ENTRY, DURATION, TIME = range(3)
AXES = {"entry": ENTRY, "duration": DURATION, "t": TIME}
THIN = 1e-7  # years: an interval this short is not divided, and is taken to be uniform


class UnresolvedError(Exception):
    """The forward solver cannot reach its tolerance on these policies within its limits."""


class InvalidValueError(UnresolvedError):
    """A rate or an amount has no value where some lives are."""


def is_thin(length: Array) -> Array:
    """Return whether intervals are too short to be divided."""
    return length < 2 * THIN


def in_blocks(count: int, size: int) -> list[Array]:
    """Return the positions up to `count`, in blocks of at most `size`."""
    return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]


def by_policy(policy: Array, values: Array, policies: int) -> Array:
    """Return `values` as (count, policies), padded with infinity."""
    order = policy.argsort(kind="stable")
    owner, rank = expand(np.bincount(policy, minlength=policies))
    table = np.full((rank.max(initial=-1) + 1, policies), np.inf)
    table[rank, owner] = values[order]
    return table


class SortedTimes:
    """Some times (count, policies), padded with infinity, sorted so as to be searched at once.

    The keys tell apart up to 2,000 policies, and times 4e-12 years apart.
    """

    def __init__(self, times: Array) -> None:
        times = np.sort(times, axis=0).T
        finite = np.isfinite(times)
        self.values, self._single = times[finite], len(times) == 1
        self.policy = finite.nonzero()[0]
        self._keys = self._key(self.policy, self.values)

    def _key(self, policy: Array, time: Array) -> Array:
        if self._single:
            return time
        return (policy << 52) + (time.clip(-8000.0, 8000.0) * 2.0**38).astype(np.int64)

    def search(self, policy: Array, time: Array) -> Array:
        """Return the position in `values` of each policy's first that is not below `time`."""
        return self._keys.searchsorted(self._key(policy, time))

    def divide(self, policy: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Cut intervals at these times. Return each part's interval, and its two ends."""
        first = self.search(policy, low + INSTANT)
        inside = np.maximum(self.search(policy, high - INSTANT) - first, 0)
        if not inside.any():
            return np.arange(len(low)), low, high
        k, rank = expand(inside + 1)
        above = first[k] + rank
        low = np.where(rank > 0, self.values.take(above - 1, mode="clip"), low[k])
        return k, low, np.where(rank < inside[k], self.values.take(above, mode="clip"), high[k])


@dataclass
class Regions:
    """Regions with the bounds `low` and `high` (3, regions), each within a `cell` of a policy.

    A region that is part of one of several lines keeps that line's number in `line`.
    """

    policy: Array
    cell: Array
    low: Array
    high: Array
    line: Array | None = None

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, k: Any) -> Regions:
        """Return a copy of the regions at positions `k`."""
        bounds, line = (self.low.take(k, 1), self.high.take(k, 1)), self.line
        return Regions(self.policy[k], self.cell[k], *bounds, None if line is None else line[k])

    def length(self, axis: int) -> Array:
        """Return how far each region extends along an axis."""
        return np.maximum(self.high[axis] - self.low[axis], 0.0)

    def middle(self, axis: int) -> Array:
        """Return the middle of each region along an axis."""
        return np.asarray((self.low[axis] + self.high[axis]) / 2)

    def points(self, axis: int, shares: Array) -> Array:
        """Return the values (shares, regions) at these shares of the way along an axis."""
        return np.asarray(self.low[axis] + shares[:, None] * self.length(axis))

    def narrowed(self, k: Array, axis: int, low: Array, high: Array) -> Regions:
        """Return the regions `k` with new bounds on one axis, and the others drawn in to match."""
        part = self.take(k)
        (s0, z0, t0), (s1, z1, t1) = part.low, part.high
        part.low[axis], part.high[axis] = low, high
        if axis != ENTRY:
            np.maximum(s0, t0 - z1, out=s0)
            np.minimum(s1, t1 - z0, out=s1)
        if axis != DURATION:
            np.maximum(z0, t0 - s1, out=z0)
            np.minimum(z1, t1 - s0, out=z1)
        if axis != TIME:
            np.maximum(t0, s0 + z0, out=t0)
            np.minimum(t1, s1 + z1, out=t1)
        return part

    def clip(self, axis: int, low: Array, high: Array) -> Regions:
        """Return what lies between bounds (policies,) on one axis, or touches them."""
        low, high = low[self.policy], high[self.policy]
        k = np.flatnonzero((self.high[axis] > low - INSTANT) & (self.low[axis] < high + INSTANT))
        limits = self.low[axis, k], self.high[axis, k]
        return self.narrowed(k, axis, low[k].clip(*limits), high[k].clip(*limits))

    def split(self, axis: int, cuts: SortedTimes) -> Regions:
        """Return the regions cut wherever one axis takes a value in `cuts`."""
        if not len(cuts.values):
            return self
        k, low, high = cuts.divide(self.policy, self.low[axis], self.high[axis])
        return self.narrowed(k, axis, low, high) if len(k) > len(self) else self

    def split_at(self, axis: int, cut: Array) -> Regions:
        """Return each region cut at its own value of one axis, if that lies inside it."""
        inside = (cut > self.low[axis] + 1e-12) & (cut < self.high[axis] - 1e-12)
        k, rank = expand(inside + 1)
        low = np.where(rank > 0, cut[k], self.low[axis, k])
        return self.narrowed(k, axis, low, np.where(rank < inside[k], cut[k], self.high[axis, k]))

    def corners(self, axis: int) -> list[Array]:
        """Return the two values of the duration, or the time, at which the outline turns."""
        low, high = self.low, self.high
        if axis == TIME:
            return [low[ENTRY] + high[DURATION], high[ENTRY] + low[DURATION]]
        return [low[TIME] - low[ENTRY], high[TIME] - high[ENTRY]]

    def split_at_corners(self, axis: int = TIME) -> Regions:
        """Return the regions cut on an axis, so that the bounds on entry are linear within each."""
        part = self.split_at(axis, self.corners(axis)[0])
        return part.split_at(axis, part.corners(axis)[1])

    def crossings(self, axis: int, values: SortedTimes) -> tuple[Array, Array]:
        """Return the first of `values` that each region takes on an axis, and how many it takes."""
        first = values.search(self.policy, self.low[axis])
        return first, np.maximum(values.search(self.policy, self.high[axis]) - first, 0)

    def lines(self, axis: int, values: Array, aside: SortedTimes) -> Regions:
        """Return the parts within the regions of the lines on which one axis has these `values`.

        `aside` has the same values, each moved a moment to one side. That decides which region a
        line along a boundary belongs to.
        """
        first, counts = self.crossings(axis, aside)
        k, rank = expand(counts)
        lines = self.along(k, axis, values[line := first[k] + rank])
        lines.line = line
        return lines

    def along(self, k: Array, axis: int, value: Array) -> Regions:
        """Return the lines within the regions `k` on which one axis has these values."""
        return self.narrowed(k, axis, value, value)

    def line_points(self, axis: int, shares: Array) -> tuple[Array, Array]:
        """Return the entry times and durations (shares, lines) on lines that hold `axis` fixed."""
        entry = self.points(ENTRY, shares)
        return entry, self.low[TIME] - entry if axis == TIME else self.low[DURATION][None]
