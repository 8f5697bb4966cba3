"""Step control. Each policy of a batch keeps its own time and step, and all advance together."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.errors import SolverError
from msm.numerics.radau import radau

INSTANT = 1e-10  # years: times closer than this are the same time
ASIDE = 2 * INSTANT  # how far before or after an instant a formula is read
SHORTEST = 1e-8  # a step this short is taken, whatever its error
MAX_STEPS = 20_000  # beyond the three allowed for each stop

# The room between stops in years, the stages that make the most of it, and the first step to try.
Rules = tuple[tuple[float, int, float], ...]
_STAGE_TABLE: Rules = ((3.0, 16, 24), (1.2, 8, 4), (-np.inf, 7, 4))


def tidy_stops(times: Array, start: Array, end: Array) -> Array:
    """The distinct times after `start` up to `end`, sorted, then padded with `end`."""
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
    """Proposes steps from `start` to `end` that land on every stop, and judges them.

    A backward solver passes negated times. After `propose`, a step runs from `time` for `h`,
    which is zero for a policy that has finished.
    """

    def __init__(self, start: Array, end: Array, stops: Array, rules: Rules = _STAGE_TABLE) -> None:
        self.end, self.stops = end, tidy_stops(stops, start, end)
        gap = (end - start).max() / len(self.stops)
        stages, first = next(choice for min_gap, *choice in rules if gap >= min_gap)
        self.rule, self.desired_h = radau(int(stages)), np.full(len(start), float(first))
        self.time = start.copy()
        self.running = start < end - INSTANT
        self.next = np.zeros(len(start), dtype=int)  # the index of each policy's next stop
        self._policies = np.arange(len(start))
        self._steps_left = MAX_STEPS + 3 * len(self.stops)

    def propose(self) -> Array:
        """The times of the step's points, drawn in so that none falls on a jump."""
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
        offset = np.minimum(ASIDE, self.h / 2)
        return (self.time + offset) + self.rule.points * (self.h - 2 * offset)

    def landing(self) -> Array:
        """When the proposed step ends."""
        return np.where(self._reaches_stop, self._stop, self.time + self.h)

    def judge(self, error_ratio: Array) -> Array:
        """Which steps stand, given each one's error over what is allowed."""
        self.forced = self.h < 1.5 * SHORTEST
        accepted = ((error_ratio <= 1) | self.forced) & self.running
        factor = 0.85 * (np.fmin(error_ratio, 1e30) + 1e-30) ** (-1 / self.rule.stages)
        desired_h = self.h * np.minimum(np.maximum(factor, 0.1), 20.0)
        # A step cut short by a stop says little about how long the next one may be.
        kept = np.where(accepted & (factor > 1), self.desired_h, SHORTEST)
        self.desired_h = np.maximum(desired_h, kept)
        return accepted

    def advance(self, accepted: Array) -> Array:
        """Take the steps that stand. Returns which policies have come to a stop."""
        arrived = accepted & self._reaches_stop
        self.time = np.where(arrived, self._stop, self.time + self.h * accepted)
        self.next += arrived
        self.running = self.running & (self.time < self.end)
        return arrived
