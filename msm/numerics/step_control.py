"""Adaptive step-size control. Each policy has its own time and step, and all step together.

The next step is h * 0.85 * (error / tolerance) ** (-1 / stages), within limits. See Hairer, Norsett
and Wanner, Solving Ordinary Differential Equations I, section II.4.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from msm._typing import Array
from msm.errors import SolverError
from msm.numerics.radau import radau

INSTANT = 1e-10  # years: times closer than this are the same time
SIDE_OFFSET = 2 * INSTANT  # offset from a time at which a one-sided limit is evaluated
MIN_STEP = 1e-8  # a step this short is taken, whatever its error
MAX_STEPS = 20_000  # beyond the three allowed for each stop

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

    def preview(self, most: int) -> Array:
        """Return the start, end and length (3, steps, policies) of the next steps, if all pass.

        It looks at up to `most` steps, and no further than one that ends short of a stop.
        """
        ahead, steps = copy(self), list[tuple[Array, Array, Array]]()
        ahead.next = self.next.copy()
        while len(steps) < most and (running := ahead.running).any():
            ahead.propose()
            steps.append((ahead.time, ahead.step_end(), ahead.h))
            if (ahead.advance(running) != running).any():
                break
        return np.array(steps).swapaxes(0, 1)

    def step_end(self) -> Array:
        """Return the time at which each proposed step ends."""
        return np.where(self._reaches_stop, self._stop, self.time + self.h)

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
