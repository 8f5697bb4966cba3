"""Dense output: the solution of an ODE, which can be evaluated at any time."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.numerics.radau import RadauRule, horner
from msm.numerics.step_control import INSTANT

# The sides of a stop, in order: before anything happens, after the transitions at that exact
# time, after the payments in arrears too, and after all payments.
BEFORE, AFTER_MOVES, AFTER_ARREARS, AFTER = range(4)


def policy_time_keys(policy_indices: Any, times: Array) -> Array:
    """Return complex keys that sort by policy, then time, so one search serves all policies."""
    return np.asarray(policy_indices + 1j * times)


class DenseOutput:
    """The polynomial of each step, and the values on each side of the solver's stops."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, ...]] = []
        self._stops: list[tuple[Array, ...]] = []
        self._sorted: tuple[Array, ...] = ()

    def add_step(self, rule: RadauRule, time: Array, h: Array, values: Array) -> None:
        """Record a step from `time`, with `values` of shape (rows, stages + 1, policies).

        `h` is negative for a backward step, and zero for a policy that took no step.
        """
        policies = h.nonzero()[0]
        self._steps.append(
            (
                policies,
                time[policies],
                h[policies],
                rule.to_powers @ values[..., policies],
            )
        )
        self._sorted = ()

    def add_stop(self, time: Array, where: Array, *sides: Array) -> None:
        """Record the values (rows, policies) on each side of a stop, for the mask `where`."""
        policies = where.nonzero()[0]
        self._stops.append((policies, time[policies], np.array(sides)[..., policies]))
        self._sorted = ()

    def at(
        self,
        times: Array,
        side: int = AFTER_ARREARS,
        policy_indices: Any = 0,
        rows: Any = slice(None),
    ) -> Array:
        """Return the values (rows, times), each time for its entry in `policy_indices`.

        At a stop, `side` chooses which of the recorded values is returned.
        """
        stop_keys, stop_values, *steps = self._sorted_arrays()
        keys = policy_time_keys(policy_indices, times)
        stop = np.minimum(stop_keys.searchsorted(keys - INSTANT * 1j), len(stop_keys) - 1)
        at_stop, is_stop = (
            stop_values[side, rows].take(stop, axis=-1),
            abs(stop_keys[stop] - keys) <= INSTANT,
        )
        if not steps or is_stop.all():
            return at_stop
        step_keys, origin, h, powers = steps
        step = np.maximum(step_keys.searchsorted(keys) - 1, 0)
        fraction = np.minimum(np.maximum((times - origin[step]) / h[step], -0.01), 1.01)
        return np.where(is_stop, at_stop, horner(powers[:, rows].take(step, axis=-1), fraction))

    def _sorted_arrays(self) -> tuple[Array, ...]:
        """Return the stops' keys and values, then the steps' keys, origins, lengths and powers.

        All are sorted by key, and cached until the next step or stop is added.
        """
        if not self._sorted:
            policies, times, stop_values = (
                np.concatenate(x, axis=-1) for x in zip(*self._stops, strict=True)
            )
            stop_keys = policy_time_keys(policies, times)
            order = np.argsort(stop_keys, kind="stable")
            self._sorted = stop_keys[order], stop_values[..., order]
            if steps := [step for step in self._steps if len(step[0])]:
                policies, origin, h = (
                    np.concatenate([step[k] for step in steps]) for k in range(3)
                )
                degree = max(step[3].shape[1] for step in steps)
                powers, filled = np.zeros((degree, stop_values.shape[1], len(h))), 0
                for step_policies, *_, part in steps:
                    powers[: part.shape[1], :, filled : filled + len(step_policies)] = (
                        part.swapaxes(0, 1)
                    )
                    filled += len(step_policies)
                step_keys = policy_time_keys(policies, np.minimum(origin, origin + h))
                order = np.argsort(step_keys)
                self._sorted += step_keys[order], origin[order], h[order], powers[..., order]
        return self._sorted
