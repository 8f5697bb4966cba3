"""A solution that can be read at any time."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.numerics.radau import Rule, horner
from msm.numerics.step_control import INSTANT

# The sides of an instant: before it, after its moves, after its arrears too, and after it all.
BEFORE, MOVED, STRUCK, AFTER = range(4)


def policy_time_keys(policy_indices: Any, times: Array) -> Array:
    """Keys that sort by policy and then by time, so that one search serves every policy."""
    return np.asarray(policy_indices + 1j * times)


class Path:
    """The steps of a solver, and the values on each side of the instants at which it stopped."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, ...]] = []
        self._marks: list[tuple[Array, ...]] = []
        self._sorted: tuple[Array, ...] = ()

    def add_step(self, rule: Rule, time: Array, h: Array, values: Array) -> None:
        """`values` are (rows, points, policies). `h` is negative backwards, zero for no step."""
        policy_indices = h.nonzero()[0]
        self._steps.append(
            (
                policy_indices,
                time[policy_indices],
                h[policy_indices],
                rule.to_powers @ values[..., policy_indices],
            )
        )
        self._sorted = ()

    def add_mark(self, time: Array, where: Array, *sides: Array) -> None:
        """The values (rows, policies) on each side, for the policies in `where`."""
        policy_indices = where.nonzero()[0]
        self._marks.append(
            (policy_indices, time[policy_indices], np.array(sides)[..., policy_indices])
        )
        self._sorted = ()

    def at(
        self, times: Array, side: int = STRUCK, policy_indices: Any = 0, rows: Any = slice(None)
    ) -> Array:
        """The values (rows, times), each for the policy at that position in `policy_indices`."""
        when, marks, *steps = self._in_order()
        keys = policy_time_keys(policy_indices, times)
        mark = np.minimum(when.searchsorted(keys - INSTANT * 1j), len(when) - 1)
        marked, on_mark = marks[side, rows].take(mark, axis=-1), abs(when[mark] - keys) <= INSTANT
        if not steps or on_mark.all():
            return marked
        low, origin, h, powers = steps
        step = np.maximum(low.searchsorted(keys) - 1, 0)
        fraction = np.minimum(np.maximum((times - origin[step]) / h[step], -0.01), 1.01)
        return np.where(on_mark, marked, horner(powers[:, rows].take(step, axis=-1), fraction))

    def _in_order(self) -> tuple[Array, ...]:
        if not self._sorted:
            policy_indices, times, marks = (
                np.concatenate(x, axis=-1) for x in zip(*self._marks, strict=True)
            )
            when = policy_time_keys(policy_indices, times)
            order = np.argsort(when, kind="stable")
            self._sorted = when[order], marks[..., order]
            if steps := [step for step in self._steps if len(step[0])]:
                policy_indices, origin, h = (
                    np.concatenate([step[k] for step in steps]) for k in range(3)
                )
                degree = max(step[3].shape[1] for step in steps)
                powers, filled = np.zeros((degree, marks.shape[1], len(h))), 0
                for own, *_, part in steps:
                    powers[: part.shape[1], :, filled : filled + len(own)] = part.swapaxes(0, 1)
                    filled += len(own)
                low = policy_time_keys(policy_indices, np.minimum(origin, origin + h))
                order = np.argsort(low)
                self._sorted += low[order], origin[order], h[order], powers[..., order]
        return self._sorted
