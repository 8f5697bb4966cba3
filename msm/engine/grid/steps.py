"""Chooses the times of the steps, and says which of their values stand for any other time."""

from __future__ import annotations

from copy import copy

import numpy as np

from msm._typing import Array
from msm.engine.grid.equations import STABLE, Equations
from msm.numerics.dense_output import AFTER, policy_time_keys
from msm.numerics.step_control import INSTANT, SIDE_OFFSET, unique_stops

# Each time has a value on its four sides, then at the start, middle and end of the next step.
STAGES, KINDS = (4, 5, 6), 7
_SHARES = np.array([0.0, 0.5, 1.0])[:, None]
_TO_EMPTY = 12  # slowed steps, in which a rate without bound empties its state
_VALUES_AT_ONCE = 1_500_000


def stage_times(starts: Array, ends: Array) -> Array:
    """Return the start, middle and end (3 * steps, policies) of steps, each just inside it."""
    # A step that only pads is moved off the end, where a ratio of policy values is 0 / 0.
    starts = np.where(ends > starts, starts, (starts - 8 * SIDE_OFFSET).clip(0.0))
    inset = np.minimum(4 * SIDE_OFFSET, (ends - starts) / 2)[:, None]
    times = starts[:, None] + inset + _SHARES * ((ends - starts)[:, None] - 2 * inset)
    return np.asarray(times.reshape(-1, starts.shape[1]))


class Steps:
    """Steps from `start` to `end` that land on the `stops` (count, policies).

    They are short enough to be stable, where the stiffness is sampled between the `jumps` of the
    rates. But a year has no more than a limit that rises with the `level`, and equations that are
    stiffer still are slowed. Each interval between stops has `extra` further steps.

    Attributes
    ----------
    times : (steps + 1, policies)
        Padded with `end`.
    is_stop : (steps + 1,) of bool
        Whether any policy may have a date then.
    slowed, slowed_by_speeds : (steps,) of bool
        Whether any node is too stiff for the step, and whether that is due to a narrow cell.
    """

    def __init__(
        self,
        equations: Equations,
        span: tuple[Array, Array],
        jumps: Array,
        stops: Array,
        level: int,
        extra: int,
    ) -> None:
        (start, end), self._policies = span, np.arange(len(span[0]))
        years = start + np.arange(1, np.ceil((end - start).max()))[:, None]
        pieces = np.vstack([start, unique_stops(np.vstack([jumps, np.floor(years)]), start, end)])
        self.chunk = max(_VALUES_AT_ONCE // (3 * equations.terms * len(start)), 1)
        rates = np.concatenate(
            [
                _stiffness(equations, pieces[k : k + self.chunk + 1])
                for k in range(0, len(pieces) - 1, self.chunk)
            ],
            axis=1,
        )
        stops = np.vstack([start, unique_stops(np.vstack([stops, pieces]), start, end)])
        lengths = np.diff(stops, axis=0)
        piece = self._search(pieces, stops[:-1] + lengths / 2).clip(1) - 1
        rates = rates[:, np.minimum(piece, len(pieces) - 2), self._policies] / STABLE
        most, least = 100 * 2.0**level, 3 * 1.4**level
        counts = np.ceil(lengths * rates[0].clip(least, most) - 1e-6).clip(1) + extra
        counts = np.where(rates[0] > most, counts.clip(_TO_EMPTY), counts)
        counts = (counts * (lengths > 0)).astype(int).T.ravel()
        interval = np.repeat(np.arange(len(counts)), counts)
        policy, within = interval // len(lengths), _ranks(interval)
        step, own = _ranks(policy), (interval % len(lengths), policy)
        self.times = np.tile(end, (step.max(initial=-1) + 2, 1))
        self.times[step, policy] = stops[own] + lengths[own] * within / counts[interval]
        self.lengths = np.diff(self.times, axis=0)
        self.is_stop = np.zeros(len(self.times), dtype=bool)
        self.is_stop[step[within == 0]] = True
        self.is_stop[np.bincount(policy, minlength=len(start))] = True
        self.slowed, self.slowed_by_speeds = np.zeros((2, len(self.lengths)), dtype=bool)
        for mask, rate in zip((self.slowed, self.slowed_by_speeds), rates, strict=True):
            mask[step[rate[own] > most]] = True

    def thinned(self, years: float) -> Steps:
        """Return only the stops, and enough of the other times to be about `years` apart."""
        passed = np.floor(np.append(0.0, self.lengths.max(axis=1, initial=0.0)).cumsum() / years)
        fewer = copy(self)
        fewer.times = self.times[self.is_stop | (np.diff(passed, prepend=-1) > 0)]
        return fewer

    def _search(self, table: Array, time: Array, policy: Array | None = None) -> Array:
        """Return the first row of `table` that is not before each time, in its policy's column."""
        policy = self._policies if policy is None else policy
        keys = policy_time_keys(self._policies[:, None], table.T).ravel()
        return np.asarray(keys.searchsorted(policy_time_keys(policy, time)) - policy * len(table))

    def index(self, policy: Array, time: Array) -> Array:
        """Return the index of the first of the `times` that is not before each time."""
        return self._search(self.times, time - INSTANT, policy).clip(max=len(self.times) - 1)

    def place(self, policy: Array, time: Array, side: int) -> tuple[Array, Array]:
        """Return three stored values (3, points) for each time, as KINDS * index + kind.

        The second array has their weights. Past the end, the time is the end's last side.
        """
        k = self.index(policy, time)
        later, earlier = self.times[k, policy], self.times[(k - 1).clip(0), policy]
        is_on = (time >= later - INSTANT) | (k == 0)
        share = np.where(is_on, 1.0, (time - earlier) / np.where(is_on, 1.0, later - earlier))
        places = KINDS * (k - 1).clip(0) + np.array(STAGES)[:, None]
        places[2, is_on] = (KINDS * k + np.where(time > later + INSTANT, AFTER, side))[is_on]
        weights = [(1 - share) * (1 - 2 * share), 4 * share * (1 - share), share * (2 * share - 1)]
        return places, np.array(weights)


def _stiffness(equations: Equations, edges: Array) -> Array:
    """Return the greatest stiffness (2, intervals, policies), in all and from speeds alone."""
    weights = equations.at(stage_times(edges[:-1], edges[1:])).weights
    rates = [equations.stiffness(weights, only).max(axis=1) for only in (False, True)]
    return np.asarray(np.reshape(rates, (2, -1, 3, edges.shape[1])).max(axis=2))


def _ranks(sorted_groups: Array) -> Array:
    return np.arange(len(sorted_groups)) - sorted_groups.searchsorted(sorted_groups)
