"""Stores the entry values solved so far: for each policy, a polynomial on each panel of time."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.numerics.dense_output import policy_time_keys
from msm.numerics.step_control import INSTANT


class Panels:
    """Piecewise polynomials on panels that run back from `end`. Panel 0, after `end`, is zero.

    `values` (panels, policies, states, basis, columns) holds the coefficients of the powers of x,
    which runs from -1 to 1 across a panel. The last basis entry is instead the value for an entry
    exactly at the panel's start.
    """

    def __init__(self, end: Array, states: list[int], degree: int, columns: int) -> None:
        self.states, self.basis_size = states, degree + 2
        self.count, self.trials = np.ones(len(end), dtype=int), 1
        self.policy_indices = np.arange(len(end))
        self.low, self.width = np.full((8, len(end)), -np.inf), np.ones((8, len(end)))
        self.low[0] = end
        self.values = np.zeros((8, len(end), len(states), self.basis_size, columns))

    def propose(self, low: Array, width: Array) -> None:
        """Open trial panels (trials, policies). Adding to `count` accepts each in turn."""
        self.trials = len(low)
        while self.count.max() + self.trials > len(self.low):
            more = len(self.low) // 2
            self.low = np.concatenate([self.low, np.full_like(self.low[:more], -np.inf)])
            self.width = np.concatenate([self.width, self.width[:more]])
            self.values = np.concatenate([self.values, np.zeros_like(self.values[:more])])
        self.low[np.arange(len(self.low))[:, None] >= self.count] = -np.inf
        opened = self.count + np.arange(self.trials)[:, None], self.policy_indices
        self.low[opened] = np.where(width > 0, low, -np.inf)
        self.width[opened] = np.where(width > 0, width, 1.0)

    def edges(self) -> Array:
        """Return the start of each panel (panels, policies), latest first."""
        return self.low[: self.count.max() + self.trials]

    def panel_at(self, policy_indices: Array, time: Array) -> Array:
        """Return the index of the panel of each time. An edge belongs to the later panel."""
        edges = self.edges()
        if len(self.policy_indices) == 1:
            return np.searchsorted(-edges[:, 0], -time - INSTANT / 4)
        keys = policy_time_keys(self.policy_indices, -np.maximum(edges, -1e9)).T.ravel()
        return np.searchsorted(
            keys, policy_time_keys(policy_indices, -time - INSTANT / 4)
        ) - policy_indices * len(edges)

    def position(self, panel: Array, policy_indices: Array, time: Array) -> Array:
        """Return each time as an x from -1 to 1 across its panel."""
        scale = 2 / self.width[panel, policy_indices]
        return np.asarray((time - self.low[panel, policy_indices]) * scale - 1)
