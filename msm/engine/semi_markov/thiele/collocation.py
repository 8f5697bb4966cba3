"""Builds the collocation equations for the entry values in each policy's trial panels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from msm._typing import Array
from msm.engine.semi_markov.thiele.mesh import Mesh
from msm.engine.semi_markov.thiele.panels import Panels
from msm.engine.semi_markov.thiele.sojourns import SojournIntegrator, Sojourns
from msm.engine.semi_markov.thiele.sums import Columns, sum_spans
from msm.numerics.dense_output import AFTER, AFTER_MOVES, BEFORE
from msm.numerics.radau import RadauRule, radau
from msm.numerics.step_control import unique_stops

_NUDGE = 2e-9  # years: an entry this far from a date is clear of it


@dataclass
class PanelEquations:
    """The equations W = known + links @ W for some rows of a group, by (rows, panels, points).

    `roughness` is how far W is from a polynomial, where the points themselves cannot show it.
    A Markov state adds its value just after the panel, times `staying`.
    """

    known: Array  # (..., columns)
    links: Array  # (..., trials, targets, basis)
    error: Array  # by panel
    roughness: Array | None = None  # (rows, panels, columns)
    staying: Array | None = None  # (..., 1)


class Collocation:
    """Builds the equations for the trial panels of `policy_indices`, from `low` to `high`."""

    def __init__(
        self,
        panels: Panels,
        rule: RadauRule,
        columns: Columns,
        policy_indices: Array,
        low: Array,
        high: Array,
    ) -> None:
        self.panels, self.rule, self.columns, self.policy_indices, self.high = (
            panels,
            rule,
            columns,
            policy_indices,
            high,
        )
        self.low, self.positions = low, np.arange(len(policy_indices))

    def markov_equations(self, integrator: SojournIntegrator) -> PanelEquations:
        """Return the equations for a Markov state, whose sojourns stop at the end of the panel."""
        time = self._points(self.low, self.high, 0.0)
        side = np.full(time.shape, AFTER)
        time[:, -1], side[:, 0] = self.low, BEFORE
        equations, left = self._integrate(
            integrator, [0], self.positions, time, self.high, side=side
        )
        equations.staying = left
        return equations

    def semi_markov_equations(
        self, integrator: SojournIntegrator, rows: list[int], end: Array
    ) -> PanelEquations:
        """Return the equations from a sojourn that runs from each collocation point to `end`."""
        return self._integrate(
            integrator, rows, self.positions, self._points(self.low, self.high), end
        )[0]

    def projected_equations(
        self, integrator: SojournIntegrator, rows: list[int], end: Array, mesh: Mesh
    ) -> PanelEquations:
        """Return the equations for the Legendre projection of an entry value that has kinks.

        Only the early part of a sojourn makes kinks. So that part is integrated from between each
        pair of kinks, and the rest from the panel's own points, between which its value is smooth.
        """
        times = mesh.times[mesh.groups.index(integrator.group)][:, self.policy_indices]
        split = np.where(times >= self.high + mesh.depth, times, end).min(axis=0).clip(max=end)
        entered, every = self._points(self.low, self.high), list(integrator.group.row.values())
        far = self._integrate(
            integrator, every, self.positions, split[:, None], end, entered, AFTER
        )[0]

        # The known part of the value starts at the panel's end, which adds kinks.
        kinks = [
            mesh.kinks[:, self.policy_indices],
            self.high - integrator.durations[:, self.policy_indices],
        ]
        highs = unique_stops(np.concatenate(kinks), self.low, self.high).T
        lows = np.hstack([self.low[:, None], highs[:, :-1]])
        positions, lows, highs = (
            np.nonzero(highs > lows)[0],
            lows[highs > lows],
            highs[highs > lows],
        )
        time = self._points(lows, highs)
        near, left = self._integrate(integrator, rows, positions, time, split[positions])
        width, top = (self.high - self.low)[positions, None], self.high[positions, None]
        from_points, nodes, weights, to_nodes = _matrices(self.rule.stages)
        between = legendre.legvander(2 * (top - time) / width - 1, self.rule.stages) @ from_points
        near.known += np.einsum("rnpj,jnpc->rnpc", left, between @ far.known[:, positions])

        share = (highs - lows)[:, None] / width
        x = 2 * ((top - highs[:, None]) / width + share * nodes) - 1
        moments = legendre.legvander(x, self.rule.stages) * (share * weights)[..., None]
        orders = 2 * np.arange(self.rule.stages + 1) + 1
        projection = np.linalg.inv(from_points) * orders @ moments.swapaxes(1, 2) @ to_nodes
        first = np.searchsorted(positions, self.positions)
        known, links = (
            np.add.reduceat(np.einsum("npq,rnq...->rnp...", projection, part), first, axis=1)
            for part in (near.known, near.links)
        )
        roughness = np.abs(np.einsum("p,rnpc->rnc", self.rule.last_coefficient, near.known))
        far_roughness = np.abs(np.einsum("p,jnpc->jnc", self.rule.last_coefficient, far.known))[
            :, positions
        ]
        roughness += np.einsum("rnj,jnc->rnc", left[:, :, 0], far_roughness)
        error = np.maximum(np.maximum.reduceat(near.error, first), far.error)
        return PanelEquations(known, links, error, np.maximum.reduceat(roughness, first, axis=1))

    def _points(self, low: Array, high: Array, nudge: float = _NUDGE) -> Array:
        """Return the collocation points (count, points), from `high` back to `low`."""
        time = high[:, None] - self.rule.points[:, 0] * (high - low)[:, None]
        clear = np.minimum(nudge, (high - low) / 4)[:, None]
        return np.clip(time, low[:, None] + clear, high[:, None] - clear)

    def _integrate(
        self,
        integrator: SojournIntegrator,
        rows: list[int],
        positions: Array,
        time: Array,
        end: Array,
        entered: Array | None = None,
        side: Array | int = AFTER_MOVES,
    ) -> tuple[PanelEquations, Array]:
        """Integrate a sojourn from each `time` (count, points).

        Return the equations, and the discounted probabilities (rows, count, points, rows) at `end`.
        """
        duration = time - (time if entered is None else entered)
        parts = np.broadcast_arrays(
            self.policy_indices[positions, None], time, duration, side, end[:, None]
        )
        solution, shape = (
            integrator.integrate(Sojourns(*(x.ravel() for x in parts))),
            duration.shape,
        )
        sums = sum_spans(integrator.group, solution, rows, self.panels, self.columns)
        known, links, left = (x.reshape(len(rows), *shape, *x.shape[2:]) for x in sums)
        return PanelEquations(known, links, solution.error.reshape(shape).max(axis=1)), left


@cache
def _matrices(stages: int) -> tuple[Array, Array, Array, Array]:
    """Return the matrices for a Legendre projection on [0, 1].

    They are the map from values at the Radau points to Legendre coefficients, the Gauss nodes and
    weights, and the map from those values to values at the Gauss nodes.
    """
    from_points = np.linalg.inv(legendre.legvander(2 * radau(stages).points[:, 0] - 1, stages))
    nodes, weights = legendre.leggauss(stages + 1)
    return (
        from_points,
        (nodes + 1) / 2,
        weights / 2,
        legendre.legvander(nodes, stages) @ from_points,
    )
