"""Estimate moments, quantiles and tail expectations from simulated losses, with standard errors."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.errors import AccuracyWarning, ModelError, warn

BUFFER_SIZE = 2**20  # up to this many losses are held exactly, even when not kept
_GROUPS = 2**16
_Z_95 = 1.96
_MIN_TAIL_TRIALS = 10


class Estimate(NamedTuple):
    """A Monte Carlo estimate: its `value` and its `standard_error`."""

    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.6g} ± {self.standard_error:.2g}"


class Sample:
    """The losses of `size` trials, added a chunk at a time.

    Unless `keep` is true, a sample larger than `BUFFER_SIZE` is compressed as in a t-digest
    (Dunning and Ertl, 2019): neighbours in rank are merged into a fixed number of groups, which are
    smallest in the tails. For the chance of a loss, one within `tolerance` of zero, relative to the
    mean size of the cash flows, counts as zero.
    """

    def __init__(self, size: int, signs: Array, keep: bool, tolerance: float) -> None:
        self.size, self._signs, self._tolerance = size, signs, tolerance
        self.losses, self._filled = allocate(size if keep else min(size, BUFFER_SIZE)), 0
        self._merged = np.empty(0), np.empty(0)
        self._sums, self._loss_count = np.zeros((2, len(signs))), 0

    def add(self, paid: Array) -> None:
        """Add present values (flows, trials): at most `BUFFER_SIZE` trials, unless all are kept."""
        count, sums = paid.shape[1], paid.sum(axis=1)
        if self._filled + count > len(self.losses):
            self._merge()
        losses = self.losses[self._filled : self._filled + count]
        np.einsum("f,fn->n", self._signs, paid, out=losses)
        self._filled += count
        self._sums += sums, np.einsum("fn,fn->f", paid, paid)
        threshold = self._tolerance * np.abs(sums).sum() / count
        self._loss_count += int(np.count_nonzero(losses > threshold))

    def _merge(self) -> None:
        """Compress the buffered losses into the groups, and empty the buffer."""
        buffered = self.losses[: self._filled]
        buffered.sort()
        both = zip(self._merged, _grouped(buffered, np.ones(len(buffered))), strict=True)
        values, weights = map(np.concatenate, both)
        order = np.argsort(values, kind="stable")
        self._merged, self._filled = _grouped(values[order], weights[order]), 0

    @cached_property
    def _ordered(self) -> tuple[Array, Array]:
        """The losses in ascending order, and the number of trials that each stands for."""
        if not len(self._merged[0]):
            return np.sort(self.losses), np.ones(self.size)
        self._merge()
        return self._merged

    def _average(self, values: Array) -> float:
        return float(values @ self._ordered[1] / self.size)

    def _estimate(self, value: Any, variance: Any) -> Estimate:
        """Return `value` with the standard error of a mean, given the `variance` of one trial."""
        error = np.sqrt(max(variance, 0.0) / (self.size - 1)) if self.size > 1 else np.nan
        return Estimate(float(value), float(error))

    def flow_means(self) -> list[Estimate]:
        """Estimate the mean present value of each cash flow."""
        means, squares = self._sums / self.size
        return list(map(self._estimate, means, squares - means**2))

    def moments(self) -> tuple[Estimate, Estimate]:
        """Estimate the mean and the standard deviation, the latter's error by the delta method."""
        mean = self._average(self._ordered[0])
        squares = (self._ordered[0] - mean) ** 2
        variance = self._average(squares)
        variance_of_std = (
            self._average((squares - variance) ** 2) / (4 * variance) if variance else 0.0
        )
        std = np.sqrt(variance * self.size / (self.size - 1)) if self.size > 1 else np.nan
        return self._estimate(mean, variance), self._estimate(std, variance_of_std)

    def chance_of_loss(self) -> Estimate:
        """Estimate the probability that the loss is positive."""
        share = self._loss_count / self.size
        return self._estimate(share, share * (1 - share))

    def _order_statistics(self, levels: Any) -> Array:
        values, weights = self._ordered
        ranks = np.searchsorted(weights.cumsum(), np.multiply(levels, self.size) * (1 - 1e-15))
        return values[np.minimum(ranks, len(values) - 1)]

    def quantile(self, level: float) -> Estimate:
        """Estimate a quantile, with an error from the order statistics of its 95% interval."""
        self._warn_if_thin_tail(level, min(level, 1 - level))
        half_width = _Z_95 * np.sqrt(level * (1 - level) / self.size)
        low, value, high = self._order_statistics([level - half_width, level, level + half_width])
        return Estimate(float(value), float(high - low) / (2 * _Z_95))

    def tail_expectation(self, level: float) -> Estimate:
        """Estimate the conditional tail expectation as q + E[max(L - q, 0)] / (1 - level).

        Here q is the quantile of the loss L. This form holds even if many trials have the loss q.
        """
        self._warn_if_thin_tail(level, 1 - level)
        quantile = self._order_statistics(level)
        excess = np.maximum(self._ordered[0] - quantile, 0.0) / (1 - level)
        mean = self._average(excess)
        return self._estimate(quantile + mean, self._average((excess - mean) ** 2))

    def _warn_if_thin_tail(self, level: float, beyond: float) -> None:
        if beyond * self.size < _MIN_TAIL_TRIALS - 1e-9:
            cause = (
                f"fewer than {_MIN_TAIL_TRIALS} of the {self.size:,} trials "
                f"lie beyond the level {level:g}"
            )
            fix = "The figure and its standard error are unreliable: simulate more."
            warn(cause, fix=fix, kind=AccuracyWarning)

    def histogram(self, bins: Any) -> dict[str, Array]:
        """Return columns for the edges, probability and standard error of each bin."""
        values, weights = self._ordered
        if np.ndim(bins) == 0 and np.ptp(values) < 1e-9 * np.abs(values).max():
            bins = values[[0, -1]]
        counts, edges = np.histogram(values, bins, weights=weights)
        share = counts / self.size
        error = np.sqrt(share * (1 - share) / max(self.size - 1, 1))
        return {"from": edges[:-1], "to": edges[1:], "probability": share, "standard error": error}


def allocate(*shape: int) -> Array:
    """Return an array of zeros, or raise a `ModelError` if it does not fit in memory."""
    try:
        return np.zeros(shape)
    except (MemoryError, ValueError):
        fix = "Simulate fewer or, for one policy, give `losses=False`."
        raise ModelError(f"there is not enough memory for {shape[-1]:,} losses", fix=fix) from None


def _grouped(values: Array, weights: Array) -> tuple[Array, Array]:
    """Merge sorted `values` into at most `_GROUPS` groups, and return their means and weights."""
    ranks = weights.cumsum()
    bounds = ranks[-1] * np.sin(np.linspace(0, np.pi / 2, _GROUPS, endpoint=False)) ** 2
    first = np.unique(np.searchsorted(ranks, bounds, "right"))
    sizes = np.add.reduceat(weights, first)
    means = np.add.reduceat(values * weights, first) / sizes
    return np.clip(means, values[first], np.maximum.reduceat(values, first)), sizes
