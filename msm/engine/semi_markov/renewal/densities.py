"""The density of lives on the Lexis diagram, which is linear in the unknowns of `renewal`.

The unknowns are (policies, columns, states). Each panel has a column for its start and one for each
Radau node, and then each origin has one. In a Markov state they are the probability. In any other
they are the lives who enter exactly at the start, and the rate of entry times the panel's length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.semi_markov.renewal.lexis import ENTRY, THIN, TIME, Regions, SortedTimes, is_thin
from msm.engine.semi_markov.renewal.rates import GroupRates
from msm.engine.semi_markov.renewal.sojourns import SojournTable, Surface
from msm.numerics.polynomials import Nodes, gauss_nodes, horner, powers, radau_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET, unique_stops

_ONE_NODE = gauss_nodes(1)


class Panels:
    """Each policy's time from `start` to `end`, divided at `cuts`.

    A last panel of no length holds the instant of the end, and more such pad the batch.
    """

    def __init__(self, cuts: Array, start: Array, end: Array, stages: int) -> None:
        self.edges = np.vstack([start, unique_stops(cuts, start, end), end]).T
        self.edges[:, 1:] = np.where(
            self.edges[:, 1:] < start[:, None] + INSTANT, start[:, None], self.edges[:, 1:]
        )
        self.low, self.length = self.edges[:, :-1], np.diff(self.edges)
        self.policies, self.count = self.low.shape
        self.is_last = (self.length == 0).cumsum(axis=1) * (self.length == 0) == 1
        self.is_real = (self.length > 0) | self.is_last
        self.stages, self.points = stages, stages + 1
        self.starts = SortedTimes(np.where(self.is_real, self.low, np.inf).T)
        self._numbers = self.is_real.nonzero()[1]

    def holding(self, policy: Array, time: Array) -> Array:
        """Return the panel of each time. One on an edge is in the later panel."""
        return self._numbers[self.starts.search(policy, time + SIDE_OFFSET) - 1]

    def times(self) -> Array:
        """Return the times (points, policies, panels) of the start and the nodes."""
        return np.asarray(
            self.low + radau_nodes(self.stages, True).points[:, None, None] * self.length
        )

    def regions(self) -> Regions:
        """Return the panels as lines in time, whose cells count through the whole batch."""
        cell = np.flatnonzero(self.is_real)
        low, length = self.low.ravel()[cell], self.length.ravel()[cell]
        high = low + np.where(length > 0, length, THIN)
        return Regions(cell // self.count, cell, *(np.array([0 * t, t, t]) for t in (low, high)))


@dataclass
class Terms:
    """A density at some points (points, lines): the sum over states of `kernel` times a polynomial.

    On each line the polynomial is in `x`, and runs through the unknowns from `column` on, one for
    each of the `nodes`, times their `factor`. Where it is `uniform`, only their mean counts.
    """

    kernel: Array  # (states, points, lines)
    kernel_error: Array | float
    column: Array
    nodes: Nodes = _ONE_NODE
    x: Array | None = None
    factor: Array | float = 1.0
    uniform: Array | None = None

    def columns(self) -> Array:
        """Return the column (nodes, lines) of each unknown."""
        return np.asarray(self.column + np.arange(self.nodes.count)[:, None])

    def polynomial(self, unknowns: Array) -> Array:
        """Return the values (states, points, lines), given `unknowns` (states, nodes, lines)."""
        values = unknowns * self.factor
        if self.x is None:
            return values
        if self.uniform is not None and self.uniform.any():
            values[..., self.uniform] = (self.nodes.weights @ values[..., self.uniform])[:, None]
        return horner(self.nodes.to_powers @ values, self.x)

    def per_unknown(self, weights: Array) -> Array:
        """Return what each unknown (states, nodes, lines) adds to a weighted sum of the points."""
        weighted = self.kernel * weights
        if self.x is None:
            return np.asarray(weighted * self.factor)
        moments = np.einsum("spn,kpn->skn", weighted, powers(self.x, self.nodes.count))
        shares = self.nodes.to_powers.T @ moments
        if self.uniform is not None and self.uniform.any():
            shares[..., self.uniform] = self.nodes.weights[:, None] * moments[:, :1, self.uniform]
        return np.asarray(shares * self.factor)


class SojournDensity:
    """Some quantity for the lives in a table of stays, such as their number in one state.

    The stays begin at any time or, with `columns` to say which unknown is each one's, at instants.
    Only the first kind `is_spread` over the times of entry.
    """

    def __init__(
        self, table: SojournTable, surface: Surface, panels: Panels, columns: Array | None
    ) -> None:
        self.table, self.surface, self.panels, self.columns = table, surface, panels, columns
        self.states, self.degree = table.rates.states, table.rule.stages
        self.is_spread = columns is None
        self.regions, self.values_per_cell = table.regions.take(surface.cells), len(self.states)

    def smooth_parts(self, regions: Regions) -> Regions:
        """Return regions cut at the edges of the panels in which their stays begin."""
        return regions.split(ENTRY, self.panels.starts) if self.is_spread else regions

    def terms(self, lines: Regions, entry: Array, duration: Array) -> Terms:
        """Return the density at some points (points, lines) on each line."""
        cell, panels = lines.cell, self.panels
        kernel = self.table.interpolate(self.surface, self.values_per_cell, cell, entry, duration)
        error = self.surface.error[cell]
        if self.columns is not None:
            return Terms(kernel, error, self.columns[self.table.strip[cell]])
        panel = panels.holding(lines.policy, lines.middle(ENTRY) - SIDE_OFFSET / 2)
        low, length = panels.low[lines.policy, panel], panels.length[lines.policy, panel]
        scale = 1 / np.where(length > 0, length, np.inf)
        x, nodes = (entry - low) * scale, radau_nodes(panels.stages)
        return Terms(kernel, error, panel * panels.points + 1, nodes, x, scale, is_thin(length))


class MarkovDensity:
    """The lives in a Markov state, or those who leave it at a `rate` (points, policies, panels).

    A rate with one point is the probability of an exact-time move at the start of each panel.
    """

    is_spread = False

    def __init__(self, rates: GroupRates, panels: Panels, rate: Array | None = None) -> None:
        self.states, self.panels, self.regions = rates.states, panels, panels.regions()
        self.degree = panels.stages
        self.rate = None if rate is None else rate.reshape(len(rate), -1)
        if self.rate is not None:
            self.regions = self.regions.take(
                np.flatnonzero(self.rate[:, self.regions.cell].any(axis=0))
            )

    def smooth_parts(self, regions: Regions) -> Regions:
        """Return the regions as they are, since each lies within a panel."""
        return regions

    def terms(self, lines: Regions, entry: Array, duration: Array) -> Terms:
        """Return the density at one point (1, lines) for each of the `lines`."""
        panels, cell, one = self.panels, lines.cell, np.ones((1, 1, 1))
        column, length = cell % panels.count * panels.points, panels.length.ravel()[cell]
        y = ((lines.low[TIME] - panels.low.ravel()[cell]) / np.maximum(length, 1e-30)).clip(0, 1)
        if self.rate is None:
            nodes = radau_nodes(panels.stages, True)
            return Terms(one, 0.0, column, nodes, (y * ~is_thin(length))[None])
        if len(self.rate) == 1:
            return Terms(one, 0.0, column - 1, factor=self.rate[:, cell])
        nodes = radau_nodes(panels.stages)
        return Terms(one, 0.0, column + 1, nodes, y[None], self.rate[1:, cell], is_thin(length))


Density = SojournDensity | MarkovDensity
