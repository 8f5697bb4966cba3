"""Replaces a sum over many dates by a weighted sum over a few nodes.

Between the corners of the regions that they cross, the integral along a line is a smooth function
of its date. So it is interpolated at Gauss nodes, and each date's amount is shared among those
nodes by the Lagrange polynomials. Weekly payments then cost hardly more than monthly ones.

An amount that steps along the lines, as on each policy anniversary, is shared in the same way among
nodes along them too. That is product integration.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.semi_markov.renewal.lexis import ENTRY, Regions, SortedTimes, by_policy
from msm.numerics.polynomials import gauss_nodes, powers
from msm.numerics.step_control import SIDE_OFFSET


def summation_rule(
    regions: Regions, axis: int, dates: SortedTimes, amounts: Array, policies: int, count: int
) -> tuple[Array, Array]:
    """Return nodes (count, policies), and their weights in the order of policy and then time.

    Where few dates lie between two corners, they are their own nodes. Else there are `count`.
    """
    bounds = np.concatenate([regions.low[axis], regions.high[axis], *regions.corners(axis)])
    cuts = by_policy(np.tile(regions.policy, 4), bounds, policies)
    corners = SortedTimes(np.vstack([cuts, np.outer([-4e3, 4e3], np.ones(policies))]))
    interval = corners.search(dates.policy, dates.values + SIDE_OFFSET)
    first = np.flatnonzero(np.diff(interval, prepend=-1))
    sizes = np.diff(first, append=len(interval))
    many = sizes > count + 2
    replaced, first, sizes = many.repeat(sizes), first[many], sizes[many]
    policy, times, weights = (x[~replaced] for x in (dates.policy, dates.values, amounts))
    if many.any():
        nodes, low = gauss_nodes(count), dates.values[first]
        length = dates.values[first + sizes - 1] - low
        x = (dates.values[replaced] - low.repeat(sizes)) / (length.repeat(sizes) + 1e-300)
        moments = np.add.reduceat(powers(x, count) * amounts[replaced], sizes.cumsum() - sizes, 1)
        policy = np.append(policy, np.tile(dates.policy[first], count))
        times = np.append(times, low + nodes.points[:, None] * length)
        weights = np.append(weights, nodes.to_powers.T @ moments)
    return by_policy(policy, times, policies), weights[np.lexsort((times, policy))]


def mean_powers(lines: Regions, pieces: Regions, amounts: Array, count: int) -> Array:
    """Return the mean (count, lines) along each line of the amount times each power of 2x - 1.

    x runs from 0 to 1 along a line. Its `pieces` come in order, and each has one of `amounts`.
    """
    line = pieces.line
    assert line is not None
    start, scale = lines.low[ENTRY, line], 2 / lines.length(ENTRY)[line]
    low, high = ((x[ENTRY] - start) * scale - 1 for x in (pieces.low, pieces.high))
    means, below, above = np.empty((count, len(lines))), amounts / 2, amounts / 2
    for k, row in enumerate(means, 1):
        below *= low
        above *= high
        row[:] = np.bincount(line, above - below, len(lines)) / k
    return means


def product_rule(dates: Array, means: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """Return the nodes (regions, `count`) that stand for runs of `dates` with these `sizes`.

    Also returns the amounts (nodes along a line, regions, nodes) for Gauss quadrature along their
    lines, given the `mean_powers` on the dates.
    """
    nodes, along, ends = gauss_nodes(count), gauss_nodes(len(means)), sizes.cumsum()
    low = dates[ends - sizes]
    length = dates[ends - 1] - low
    across = powers((dates - low.repeat(sizes)) / length.repeat(sizes), nodes.count).T
    runs = map(slice, ends - sizes, ends)
    moments = np.array([means[:, run] @ across[run] for run in runs])
    amounts = along.to_powers.T @ moments @ nodes.to_powers / along.weights[:, None]
    return low[:, None] + nodes.points * length[:, None], amounts.swapaxes(0, 1)
