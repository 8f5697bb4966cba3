"""Stores the entry values solved so far: for each policy, a polynomial on each panel of time.

Monthly payments make hundreds of short panels, while the rate of leaving a stay may be one
polynomial over years. Its integral against the entry values is then exactly that against their
least-squares polynomial over the same years. So runs of 2, 4, 8, ... panels are each held as that
projection too, and a stay crosses the term in a few such runs.

Panels and runs form a binary tree, numbered in order. The run of n panels that begins i panels
from the end, where n divides i, is node 2i + n. Node 0 is the time after the end.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from msm._typing import Array
from msm.numerics.dense_output import policy_time_keys
from msm.numerics.polynomials import gauss_nodes, powers
from msm.numerics.step_control import INSTANT


def node_of_panel(panel: Any) -> Array:
    """Return the node of each panel. Panel 1 is the last of the term."""
    return np.asarray(np.maximum(2 * panel - 1, 0))


def panels_in(node: Array) -> Array:
    """Return the number of panels in each node."""
    return np.asarray(node & -node)


class Panels:
    """Piecewise polynomials on panels that run back from `end`, and on runs of those panels.

    `values` (nodes, policies, states, basis, columns) holds the coefficients of the powers of x,
    which runs from -1 to 1 across a node. The last basis entry is instead the value for an entry
    exactly at a panel's start. `count` (policies,) is the number of the next panel to be solved.
    """

    def __init__(self, end: Array, states: list[int], degree: int, columns: int) -> None:
        self.states, self.basis_size = states, degree + 2
        self.count, self.trials = np.ones(len(end), dtype=int), 1
        self.policy_indices, self._projected = np.arange(len(end)), self.count.copy()
        self.low, self.width = np.full((16, len(end)), -np.inf), np.ones((16, len(end)))
        self.low[0] = end
        self.values = np.zeros((16, len(end), len(states), self.basis_size, columns))

    def propose(self, low: Array, width: Array) -> None:
        """Open trial panels (trials, policies), latest first."""
        self.trials = len(low)
        while 2 * (self.count.max() + self.trials) > len(self.low):
            more = len(self.low) // 2
            self.low = np.concatenate([self.low, np.full_like(self.low[:more], -np.inf)])
            self.width = np.concatenate([self.width, self.width[:more]])
            self.values = np.concatenate([self.values, np.zeros_like(self.values[:more])])
        self.low[np.arange(len(self.low))[:, None] >= node_of_panel(self.count)] = -np.inf
        opened = node_of_panel(self.count + np.arange(self.trials)[:, None]), self.policy_indices
        self.low[opened] = np.where(width > 0, low, -np.inf)
        self.width[opened] = np.where(width > 0, width, 1.0)

    def accept(self, count: Array) -> None:
        """Keep each policy's first `count` trial panels."""
        self.count, self.trials = self.count + count, 1

    def edges(self) -> Array:
        """Return the start of each panel (panels, policies), latest first."""
        return self.low[node_of_panel(np.arange(self.count.max() + self.trials))]

    def panel_at(self, policy_indices: Array, time: Array) -> Array:
        """Return the number of the panel of each time. An edge belongs to the later panel."""
        edges = self.edges()
        if len(self.policy_indices) == 1:
            return np.searchsorted(-edges[:, 0], -time - INSTANT / 4)
        keys = policy_time_keys(self.policy_indices, -np.maximum(edges, -1e9)).T.ravel()
        return np.searchsorted(
            keys, policy_time_keys(policy_indices, -time - INSTANT / 4)
        ) - policy_indices * len(edges)

    def position(self, node: Array, policy_indices: Array, time: Array) -> Array:
        """Return each time as an x from -1 to 1 across its node."""
        scale = 2 / self.width[node, policy_indices]
        return np.asarray((time - self.low[node, policy_indices]) * scale - 1)

    def project_runs(self) -> None:
        """Find the polynomial of each run that the newly accepted panels complete."""
        size, solved, done = 2, self.count - 1, self._projected - 1
        while (new := solved // size - done // size).any():
            rank, policy = np.nonzero(np.arange(new.max())[:, None] < new)
            node = (2 * (done[policy] // size + rank) + 1) * size
            self._project(node, policy, size // 2)
            size *= 2
        self._projected = self.count.copy()

    def _project(self, node: Array, policy: Array, half: int) -> None:
        """Join the two halves of each node in their Legendre projection."""
        count, halves = self.basis_size - 1, (node + half, node - half)
        gauss = gauss_nodes(count)
        self.low[node, policy] = self.low[halves[0], policy]
        width = self.width[node, policy] = sum(self.width[each, policy] for each in halves)
        to_powers = gauss.to_powers @ legendre.legvander(2 * gauss.points - 1, count - 1)
        to_powers *= 2 * np.arange(count) + 1
        start, projection = np.zeros((len(node), 1)), 0.0
        for each in halves:
            share = (self.width[each, policy] / width)[:, None]
            moments = legendre.legvander(2 * (start + share * gauss.points) - 1, count - 1)
            moments *= (share * gauss.weights)[..., None]
            matrix = to_powers @ moments.swapaxes(1, 2) @ powers(gauss.points, count).T
            projection = projection + matrix[:, None] @ self.values[each, policy, :, :-1]
            start = start + share
        self.values[node, policy, :, :-1] = projection

    def cover(self, policy: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Divide intervals of time into the fewest runs, with a part of a panel at either end.

        Returns each piece's interval, the time at which it starts, and its node, in order.
        """
        first = self.panel_at(policy, low + INSTANT / 2)
        last = np.minimum(self.panel_at(policy, high - INSTANT), first)
        interval, node = np.arange(len(low)), node_of_panel(first)
        if not len(k := np.flatnonzero(first > last)):
            return interval, low, node
        edges, own = self.edges(), policy[k]
        # The whole panels lie between the edges numbered i and j. The runs grow, and then shrink.
        j = first[k] - (edges[first[k], own] < low[k] - INSTANT)
        i = last[k] - (edges[np.maximum(last[k] - 1, 0), own] < high[k] + INSTANT)
        sizes = 2 ** np.arange(int((j - i).max()).bit_length() + 1)
        up, down = -(-i[:, None] // sizes) * sizes, j[:, None] // sizes * sizes
        middle = np.where(up <= j[:, None], up, 0).max(axis=1, keepdims=True)
        numbers = np.hstack([np.maximum(down, middle), np.minimum(up, middle)[:, ::-1]])
        starts = np.column_stack([first[k], numbers])
        ends = np.column_stack([numbers, last[k] - 1])
        pieces = np.ones(len(low), dtype=int)
        pieces[k] = (real := starts > ends).sum(axis=1)
        interval = interval.repeat(pieces)
        divided, time, node = (first > last)[interval], low[interval], node[interval]
        starts, ends = starts[real], ends[real]
        node[divided] = starts + ends
        later = np.diff(interval, prepend=-1)[divided] == 0
        time[divided] = np.where(later, edges[starts, policy[interval[divided]]], time[divided])
        return interval, time, node
