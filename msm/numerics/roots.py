"""Finds a root of a scalar function for each policy of a batch.

The scale of the unknown is not given: it may be a premium, a rate of interest or a term. So secant
steps first look for a change of sign, and SciPy's `find_root` then narrows that bracket by the
method of Chandrupatla (1997), Advances in Engineering Software 28(3), 145-149.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, MsmError, SolverError

Function = Callable[[Array, Array], Array]  # f(trial values, policy indices)

_SEEDS = (0.0, 1.0, 0.1, 30.0, 1000.0, 1e5)
_PROBES = [sign * 10.0 ** (k / 2) for sign in (1, -1) for k in range(-8, 25)]
_SECANT_STEPS = 40


def find_roots(function: Function, size: int, precision: float) -> Array:
    """Return the roots (size,) to the relative `precision`, with NaN where none is found.

    A trial value at which the model raises an error for a policy is skipped.
    """
    from scipy.optimize.elementwise import find_root

    search = _BracketSearch(function, size)
    search.seed()
    search.follow_secants()
    search.probe()
    roots = np.where(search.value == 0, search.point, np.nan)
    policies = np.flatnonzero(np.isfinite(search.opposite) & (search.value != 0))
    if len(policies):
        ends = np.sort([search.point[policies], search.opposite[policies]], axis=0)
        result = find_root(
            lambda x, where: function(x, where.astype(int)),
            tuple(ends),
            args=(policies,),
            tolerances={"xrtol": precision, "xatol": 1e-15},
            maxiter=100,
        )
        roots[policies] = np.where(result.success, result.x, np.nan)
    return roots


class _BracketSearch:
    """A search for a change of sign, for each policy.

    `point` is the latest trial, `value` is the function there, and `opposite` is a point where the
    function has the other sign, or NaN until one is found.
    """

    def __init__(self, function: Function, size: int) -> None:
        self.function = function
        self.point, self.value, self.opposite = np.full((3, size), np.nan)
        self.first_error: MsmError | None = None

    def unbracketed(self) -> Array:
        """Return the indices of the policies that have neither a bracket nor an exact root."""
        return np.flatnonzero(np.isnan(self.opposite) & (self.value != 0))

    def move_to(self, x: Array, policies: Array) -> Array:
        """Move each policy to `x` if the function is finite there, and return which moved."""
        values = np.full(len(policies), np.nan)
        pending = np.flatnonzero(np.isfinite(x))
        while len(pending):
            try:
                values[pending] = self.function(x[pending], policies[pending])
                break
            except (ModelError, SolverError) as error:
                if not len(error.rows):
                    raise
                self.first_error = self.first_error or error
                pending = np.delete(pending, error.rows)
        valid = np.isfinite(values)
        moved, x, values = policies[valid], x[valid], values[valid]
        crossed = np.sign(values) == -np.sign(self.value[moved])
        self.opposite[moved[crossed]] = self.point[moved[crossed]]
        self.point[moved], self.value[moved] = x, values
        return valid

    def seed(self) -> None:
        """Find a valid first point for each policy, or raise the model's first error."""
        for seed in _SEEDS:
            policies = np.flatnonzero(np.isnan(self.value))
            self.move_to(np.full(len(policies), seed), policies)
        if len(policies := np.flatnonzero(np.isnan(self.value))) and self.first_error is not None:
            self.first_error.rows = policies.tolist()
            raise self.first_error

    def follow_secants(self) -> None:
        """Take secant steps until the sign changes, staying short of rejected points."""
        step = 0.01 * np.maximum(np.abs(self.point), 1.0)
        low, high = np.full_like(step, -np.inf), np.full_like(step, np.inf)  # rejected points
        for _ in range(_SECANT_STEPS):
            if not len(policies := self.unbracketed()):
                return
            step = np.clip(step, (low - self.point) / 2, (high - self.point) / 2)
            before = self.value[policies]
            valid = self.move_to(self.point[policies] + step[policies], policies)
            after, rejected = self.value[policies], policies[~valid]
            for bound, side in ((low, step < 0), (high, step > 0)):
                bound[rejected[side[rejected]]] = (self.point + step)[rejected[side[rejected]]]
            with np.errstate(all="ignore"):
                # A little past the secant's root, since the aim is to cross it.
                ratio = np.where(after == before, 10.0, 1.05 * after / (before - after))
            step[policies] *= np.where(valid, np.clip(ratio, -1e7, 1e7), 0.25)
            step[np.abs(step) > 1e15] = np.nan

    def probe(self) -> None:
        """Try a fixed logarithmic grid of points for the policies that still have no bracket."""
        for probe in _PROBES:
            if not len(policies := self.unbracketed()):
                return
            self.move_to(np.full(len(policies), probe), policies)
