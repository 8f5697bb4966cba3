"""A solution that can be read at any time."""

from __future__ import annotations

import numpy as np

from msm.engine.rule import Rule, horner
from msm.engine.stepper import INSTANT
from msm.formula.term import Array

BEFORE, STRUCK, AFTER = range(3)  # the sides of an instant


class Path:
    """The steps of a solver, and the values on each side of the instants at which it stopped."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, Array, Array]] = []
        self._marks: list[tuple[Array, Array]] = []
        self._sorted: dict[int, tuple[Array, ...]] = {}

    def add_step(self, rule: Rule, time: Array, h: Array, values: Array) -> None:
        """`values` are (rows, points, policies). `h` is negative backwards, zero for no step."""
        self._steps.append((time, h, rule.to_powers @ values))
        self._sorted.clear()

    def add_mark(self, time: Array, where: Array, *sides: Array) -> None:
        """The values (rows, policies) BEFORE, STRUCK and AFTER, for the policies in `where`."""
        self._marks.append((np.where(where, time, np.inf), np.array(sides)))
        self._sorted.clear()

    def at(self, times: Array, side: int = STRUCK, policy: int = 0) -> Array:
        """The values (rows, times) of one policy."""
        when, marks, low, origin, h, powers = self._of(policy)
        mark = np.minimum(np.searchsorted(when, times - INSTANT), len(when) - 1)
        marked = marks[mark, side].T
        if not len(low):
            return marked
        step = np.maximum(np.searchsorted(low, times) - 1, 0)
        between = horner(powers[step].T, (times - origin[step]) / h[step])
        return np.where(np.abs(when[mark] - times) <= INSTANT, marked, between)

    def _of(self, policy: int) -> tuple[Array, ...]:
        if policy not in self._sorted:
            when = np.array([time[policy] for time, _ in self._marks])
            marks = np.array([sides[..., policy] for _, sides in self._marks])
            by_time = np.argsort(when, kind="stable")
            steps = [step for step in self._steps if step[1][policy]]
            origin, h = (np.array([step[k][policy] for step in steps]) for k in (0, 1))
            low = np.minimum(origin, origin + h)
            order = np.argsort(low)
            powers = np.zeros((len(steps), marks.shape[2], max(map(_degree, steps), default=0)))
            for row, k in zip(powers, order, strict=True):
                row[:, : _degree(steps[k])] = steps[k][2][..., policy]
            self._sorted[policy] = (
                *(when[by_time], marks[by_time]),
                *(low[order], origin[order], h[order], powers),
            )
        return self._sorted[policy]


def _degree(step: tuple[Array, Array, Array]) -> int:
    return step[2].shape[1]
