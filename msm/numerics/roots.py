"""Finds, for each policy of a batch, the unknown at which a function is zero.

Nothing is known of its scale: it may be a premium, a rate of interest or a term. So secant steps
look for a change of sign, and SciPy's bracketing method closes in on it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, MsmError, SolverError

Function = Callable[[Array, Array], Array]  # of the unknown, and of the policies that it is for

_SEEDS = (0.0, 1.0, 0.1, 30.0, 1000.0, 1e5)
_PROBES = [sign * 10.0 ** (k / 2) for sign in (1, -1) for k in range(-8, 25)]
_SECANT_STEPS = 40


def find_roots(function: Function, size: int, precision: float) -> Array:
    """The roots, NaN where none is found. A trial value that the model refuses is passed over."""
    from scipy.optimize.elementwise import find_root

    search = _Search(function, size)
    search.seed()
    search.follow_secants()
    search.probe()
    roots = np.where(search.value == 0, search.point, np.nan)
    policy_indices = np.flatnonzero(np.isfinite(search.other) & (search.value != 0))
    if len(policy_indices):
        ends = np.sort([search.point[policy_indices], search.other[policy_indices]], axis=0)
        found = find_root(
            lambda x, where: function(x, where.astype(int)),
            tuple(ends),
            args=(policy_indices,),
            tolerances={"xrtol": precision, "xatol": 1e-15},
            maxiter=100,
        )
        roots[policy_indices] = np.where(found.success, found.x, np.nan)
    return roots


class _Search:
    """For each policy: the latest `point`, its `value`, and an `other` point of opposite sign."""

    def __init__(self, function: Function, size: int) -> None:
        self.function = function
        self.point, self.value, self.other = np.full((3, size), np.nan)
        self.refusal: MsmError | None = None

    def open(self) -> Array:
        return np.flatnonzero(np.isnan(self.other) & (self.value != 0))

    def visit(self, x: Array, policy_indices: Array) -> Array:
        """Move to `x` where the model accepts it. Returns where it did."""
        values = np.full(len(policy_indices), np.nan)
        trying = np.flatnonzero(np.isfinite(x))
        while len(trying):
            try:
                values[trying] = self.function(x[trying], policy_indices[trying])
                break
            except (ModelError, SolverError) as error:
                if not len(error.rows):
                    raise
                self.refusal = self.refusal or error
                trying = np.delete(trying, error.rows)
        valid = np.isfinite(values)
        moved, x, values = policy_indices[valid], x[valid], values[valid]
        crossed = np.sign(values) == -np.sign(self.value[moved])
        self.other[moved[crossed]] = self.point[moved[crossed]]
        self.point[moved], self.value[moved] = x, values
        return valid

    def seed(self) -> None:
        for seed in _SEEDS:
            policy_indices = np.flatnonzero(np.isnan(self.value))
            self.visit(np.full(len(policy_indices), seed), policy_indices)
        if len(policy_indices := np.flatnonzero(np.isnan(self.value))) and self.refusal is not None:
            self.refusal.rows = policy_indices.tolist()
            raise self.refusal

    def follow_secants(self) -> None:
        step = 0.01 * np.maximum(np.abs(self.point), 1.0)
        low, high = np.full_like(step, -np.inf), np.full_like(step, np.inf)  # refused values
        for _ in range(_SECANT_STEPS):
            if not len(policy_indices := self.open()):
                return
            step = np.clip(step, (low - self.point) / 2, (high - self.point) / 2)
            before = self.value[policy_indices]
            valid = self.visit(self.point[policy_indices] + step[policy_indices], policy_indices)
            after, refused = self.value[policy_indices], policy_indices[~valid]
            for wall, side in ((low, step < 0), (high, step > 0)):
                wall[refused[side[refused]]] = (self.point + step)[refused[side[refused]]]
            with np.errstate(all="ignore"):
                # A little past the secant's root, since the aim is to cross it.
                ratio = np.where(after == before, 10.0, 1.05 * after / (before - after))
            step[policy_indices] *= np.where(valid, np.clip(ratio, -1e7, 1e7), 0.25)
            step[np.abs(step) > 1e15] = np.nan

    def probe(self) -> None:
        for probe in _PROBES:
            if not len(policy_indices := self.open()):
                return
            self.visit(np.full(len(policy_indices), probe), policy_indices)
