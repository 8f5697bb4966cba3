"""Piecewise polynomial running totals along many lines, to be evaluated or inverted.

A line is a policy's term or one life's stay, and x is the time since it began.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array

_CELLS_PER_KEY = 8  # in the guide table of `_PanelIndex`
_NEWTON_STEPS, _BISECTION_STEPS = 6, 44


class RunningTotal:
    """A total held as panels, sorted by `line` and then `start`. Each line starts at x = 0.

    On a panel the total rises by `jump` at the start, then by a polynomial in
    u = (x - start) / width. `coefficients` (degree, panels) multiply u, u^2 and so on. An `invalid`
    panel, where the formula has no usable value, adds nothing; see `next_invalid`.
    """

    def __init__(
        self,
        line: Array,
        start: Array,
        width: Array,
        jump: Any,
        coefficients: Array,
        invalid: Array,
    ) -> None:
        self.start, self.width, self.coefficients = start, width, coefficients
        self._line, self._rise = line, coefficients.sum(axis=0)
        self._line_count = int(line[-1]) + 1
        rank = np.arange(len(line)) - np.searchsorted(line, np.arange(self._line_count))[line]
        sums = np.zeros((self._line_count, rank.max() + 2))
        sums[line, rank + 1] = jump + self._rise
        np.cumsum(sums, axis=1, out=sums)
        self.before, self.total = sums[line, rank] + jump, sums[:, -1].copy()
        self._invalid_at = None
        if invalid.any():
            sums[:] = np.inf
            sums[line, rank] = np.where(invalid, start, np.inf)
            ahead = np.minimum.accumulate(sums[:, ::-1], axis=1)[:, ::-1]
            self._invalid_at = ahead[
                line, rank + (not len(coefficients))
            ]  # a jump is past once it is made

    @cached_property
    def _by_start(self) -> _PanelIndex:
        return _PanelIndex(self._line, self.start)

    @cached_property
    def _by_total(self) -> _PanelIndex:
        return _PanelIndex(self._line, self.before)

    def at(self, line: Any, x: Array) -> Array:
        """Return the total at each x along its line."""
        k = self._by_start.find(line, x)
        if not len(self.coefficients):
            return self.before.take(k)
        u = x - self.start.take(k)
        u /= self.width.take(k)
        value = _polynomial(
            [coefficient.take(k) for coefficient in self.coefficients], np.minimum(u, 1.0, out=u)
        )
        value += self.before.take(k)
        return value

    def next_invalid(self, line: Any, x: Array) -> Array | None:
        """Return the first invalid point from x on, or infinity; None if no line has one."""
        if self._invalid_at is None:
            return None
        return np.maximum(self._invalid_at.take(self._by_start.find(line, x)), x)

    def inverse(self, line: Any, level: Array) -> Array:
        """Return the x at which a non-decreasing total passes `level`, a value below its last."""
        k = self._by_total.find(line, level)
        if not len(self.coefficients):
            return self.start.take(k + 1)
        coefficients = [coefficient.take(k) for coefficient in self.coefficients]
        u = _root(coefficients, level - self.before.take(k), self._rise.take(k))
        u *= self.width.take(k)
        u += self.start.take(k)
        return u


def _polynomial(coefficients: list[Array], u: Array) -> Array:
    """Evaluate c[0] u + c[1] u^2 + ... by Horner's rule."""
    value = coefficients[-1] * u
    for coefficient in coefficients[-2::-1]:
        value += coefficient
        value *= u
    return value


def _root(coefficients: list[Array], target: Array, rise: Array) -> Array:
    """Solve polynomial(u) = target on [0, 1].

    Newton's method starts from the chord. Bisection finishes the few that do not converge.
    """
    with np.errstate(all="ignore"):
        u = target / rise
        for _ in range(_NEWTON_STEPS):
            value, slope = coefficients[-1] * u, coefficients[-1] * u
            for coefficient in coefficients[-2:0:-1]:
                value += coefficient
                slope += value
                value *= u
                slope *= u
            value += coefficients[0]
            slope += value
            value *= u
            value -= target
            value /= slope
            u -= value
            unconverged = ~((np.abs(value) < 1e-5) & (u >= 0) & (u <= 1))
            if 1000 * np.count_nonzero(unconverged) <= len(u):
                break
    if len(k := np.flatnonzero(unconverged)):
        coefficients, target, middle = (
            [coefficient[k] for coefficient in coefficients],
            target[k],
            np.full(len(k), 0.5),
        )
        for step in 0.5 ** np.arange(2, _BISECTION_STEPS):
            middle += np.where(_polynomial(coefficients, middle) > target, -step, step)
        u[k] = middle
    return u


class _PanelIndex:
    """Finds the last of a line's ascending `keys` that does not exceed a non-negative value."""

    def __init__(self, line: Array, keys: Array) -> None:
        self._one_line = not line[-1]
        if not self._one_line:
            self._keys = line + 1j * keys  # NumPy orders these by line and then by key
            return
        # A guide table of equal cells is several times quicker than bisection on random values.
        self._keys, self._next = keys, np.append(keys[1:], np.inf)
        self._top = max(keys[-1], 1e-200)
        self._scale = _CELLS_PER_KEY * len(keys) / self._top
        floors = np.arange(_CELLS_PER_KEY * len(keys) + 1) / self._scale * (1 - 1e-14)
        self._guide = np.searchsorted(keys, floors, "right") - 1

    def find(self, line: Any, values: Array) -> Array:
        """Return the panel index for each value on its line."""
        if not self._one_line:
            return np.searchsorted(self._keys, line + 1j * values, "right") - 1
        cells = np.minimum(values, self._top)
        cells *= self._scale
        index = self._guide.take(cells.astype(np.intp))
        if len(k := np.flatnonzero(values >= self._next.take(index))):
            values, onward = values.take(k), index.take(k) + 1
            far = np.flatnonzero(values >= self._next.take(onward))
            onward[far] = np.searchsorted(self._keys, values[far], "right") - 1
            index[k] = onward
        return index
