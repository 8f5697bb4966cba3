"""Adaptive step-size control. Each policy has its own time and step, and all step together.

The next step is h * 0.85 * (error / tolerance) ** (-1 / stages), within limits. See Hairer, Norsett
and Wanner, Solving Ordinary Differential Equations I, section II.4.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.errors import SolverError
from msm.numerics.radau import radau

INSTANT = 1e-10  # years: times closer than this are the same time
SIDE_OFFSET = 2 * INSTANT  # offset from a time at which a one-sided limit is evaluated
MIN_STEP = 1e-8  # a step this short is taken, whatever its error
MAX_STEPS = 20_000  # beyond the three allowed for each stop
_FEW_STEPS = 3  # between two stops, for all to be proposed at once

# Each row: the least mean gap between stops in years, the best stage count, and the first step.
StageTable = tuple[tuple[float, int, float], ...]
_STAGE_TABLE: StageTable = ((3.0, 16, 24), (1.2, 8, 4), (-np.inf, 7, 4))


def unique_stops(times: Array, start: Array, end: Array) -> Array:
    """Return each policy's distinct times in (`start`, `end`], sorted and padded with `end`.

    `times` and the result have the shape (stops, policies).
    """
    if not len(times):
        return end[None]
    inside = (times > start + INSTANT) & (times < end - INSTANT)
    stops = np.sort(np.vstack([np.where(inside, times, end), end]), axis=0)
    repeated = (stops[1:] - stops[:-1] < INSTANT) & (stops[1:] < end)
    if repeated.any():
        stops[1:] = np.where(repeated, end, stops[1:])
        stops.sort(axis=0)
    return stops[: 1 + (stops < end).sum(axis=0).max()]


class Stepper:
    """A controller that proposes steps from `start` to `end`, landing on every stop.

    Call `propose`, `accept` and `advance` in turn. After `propose`, a step runs from `time` for
    `h`, which is zero for a policy that has finished. A backward solver passes negated times.
    """

    def __init__(
        self, start: Array, end: Array, stops: Array, rules: StageTable = _STAGE_TABLE
    ) -> None:
        self.end, self.stops = end, unique_stops(stops, start, end)
        gap = (end - start).max() / len(self.stops)
        stages, first = next(choice for min_gap, *choice in rules if gap >= min_gap)
        self.rule, self.desired_h = radau(int(stages)), np.full(len(start), float(first))
        self.time = start.copy()
        self.running = start < end - INSTANT
        self.next = np.zeros(len(start), dtype=int)  # the index of each policy's next stop
        self._policies = np.arange(len(start))
        self._steps_left = MAX_STEPS + 3 * len(self.stops)

    def propose(self) -> Array:
        """Choose the next step, and return the times (stages + 1, policies) of its points.

        The ends are moved slightly inward, so that no point falls on a jump.
        """
        self._steps_left -= 1
        if self._steps_left < 0:
            raise SolverError(
                f"the solver has taken more than its limit of {MAX_STEPS:,} steps, "
                f"and is still at t = {abs(self.time[self.running][0]):.6g}",
                fix="Look for a rate or an amount that is noisy or changes very quickly there.",
                rows=np.flatnonzero(self.running).tolist(),
            )
        self._stop = self.stops[np.minimum(self.next, len(self.stops) - 1), self._policies]
        remaining = self._stop - self.time
        step_count = np.maximum(np.ceil(remaining / self.desired_h - 0.05), 1.0)
        self._reaches_stop = step_count == 1
        self.h = remaining / step_count * self.running
        offset = np.minimum(SIDE_OFFSET, self.h / 2)
        return (self.time + offset) + self.rule.points * (self.h - 2 * offset)

    def propose_several(self, most: int) -> tuple[Array, Array]:
        """Choose up to `most` steps ahead, and return their starts and ends (steps, policies).

        They go as far as the stops are close together. Call `accept_several` next.
        """
        self.propose()
        ahead = np.minimum(self.next + np.arange(most)[:, None], len(self.stops) - 1)
        stops = self.stops[ahead, self._policies]
        starts = np.vstack([self.time, stops[:-1]])
        counts = np.ceil((stops - starts) / self.desired_h - 0.05).clip(1.0)
        close = np.logical_and.accumulate((counts <= _FEW_STEPS) & (stops > starts)) & self.running
        passed = (counts * close).cumsum(axis=0)
        step = np.arange(1, max(min(int(passed.max()), most), 1) + 1)[:, None]
        stop = (passed < step[:, None]).sum(axis=1).clip(max=most - 1), self._policies
        ends = stops[stop] - (passed[stop] - step) / counts[stop] * (stops - starts)[stop]
        ends = np.where(step <= passed[-1], ends, -np.inf)
        ends[0] = np.where(self._reaches_stop & self.running, self._stop, self.time + self.h)
        ends = np.maximum.accumulate(ends)
        self._planned = np.vstack([self.time, ends[:-1]]), ends
        return self._planned

    def accept_several(self, error_ratio: Array) -> Array:
        """Take the proposed steps as far as the first that fails, and return how many were taken.

        `error_ratio` (steps, policies) is each step's error divided by the error allowed.
        """
        starts, ends = self._planned
        h = ends - starts
        taken = np.logical_and.accumulate(((error_ratio <= 1) | (h < 1.5 * MIN_STEP)) & (h > 0))
        count, proposed = taken.sum(axis=0), (h > 0).sum(axis=0)
        last = np.minimum(count, proposed - 1), self._policies
        self.h, worst = h[last], np.where(taken, error_ratio, 0.0).max(axis=0)
        desired_h = self.desired_h
        self.accept(np.where(count < proposed, error_ratio[last], worst))
        steady = (count == proposed) & (count > 1)  # to shorten these would halve them
        self.desired_h = np.where(steady, np.maximum(self.desired_h, desired_h), self.desired_h)
        self.time = np.where(count > 0, ends[count - 1, self._policies], self.time)
        self.next = (self.stops <= self.time).sum(axis=0)
        self.running = self.running & (self.time < self.end)
        return np.asarray(count)

    def accept(self, error_ratio: Array) -> Array:
        """Return a mask of the accepted steps, and choose the length of the next ones.

        `error_ratio` is each step's error divided by the error allowed. The mask `forced` is set
        for steps so short that they are accepted whatever their error.
        """
        self.forced = self.h < 1.5 * MIN_STEP
        accepted = ((error_ratio <= 1) | self.forced) & self.running
        factor = 0.85 * (np.fmin(error_ratio, 1e30) + 1e-30) ** (-1 / self.rule.stages)
        desired_h = self.h * np.minimum(np.maximum(factor, 0.1), 20.0)
        # A step cut short by a stop says little about how long the next one may be.
        kept = np.where(accepted & (factor > 1), self.desired_h, MIN_STEP)
        self.desired_h = np.maximum(desired_h, kept)
        return accepted

    def advance(self, accepted: Array) -> Array:
        """Take the accepted steps, and return a mask of the policies that reached a stop."""
        arrived = accepted & self._reaches_stop
        self.time = np.where(arrived, self._stop, self.time + self.h * accepted)
        self.next += arrived
        self.running = self.running & (self.time < self.end)
        return arrived
