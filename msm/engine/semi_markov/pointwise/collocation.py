"""Builds the collocation equations for the entry values in each policy's trial panels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from msm._typing import Array
from msm.engine.semi_markov.pointwise.mesh import Mesh
from msm.engine.semi_markov.pointwise.panels import Panels
from msm.engine.semi_markov.pointwise.sojourns import SojournIntegrator
from msm.engine.semi_markov.pointwise.spans import Sojourns
from msm.engine.semi_markov.pointwise.sums import Columns, sum_spans
from msm.numerics.dense_output import AFTER, AFTER_MOVES, BEFORE
from msm.numerics.radau import RadauRule, radau
from msm.numerics.step_control import unique_stops

_NUDGE = 2e-9  # years: an entry this far from a date is clear of it


@dataclass
class PanelEquations:
    """The equations W = known + links @ W for some rows of a group, by (rows, panels, points).

    The links are to the coefficients of the trial panels. A Markov state adds its value just after
    the panel, times `staying`.
    """

    known: Array  # (..., columns)
    links: Array  # (..., trials, targets, basis)
    error: Array  # by panel
    staying: Array | None = None
    roughness: Roughness | None = None


@dataclass
class Roughness:
    """How far W is from smooth between its kinks, where a panel's own points cannot show it.

    It is the sum of |known + links @ W| over the third axis, by (rows, pieces between kinks).
    """

    known: Array
    links: Array
    panel: Array  # the position of each piece's panel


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
        equations.staying = left[..., 0]
        return equations

    def semi_markov_equations(
        self, integrator: SojournIntegrator, rows: list[int], end: Array
    ) -> PanelEquations:
        """Return the equations from a sojourn that runs from each collocation point to `end`."""
        time = self._points(self.low, self.high)
        equations = self._integrate(integrator, rows, self.positions, time, end)[0]
        to_points = self._to_points(self.low, self.high)
        equations.known = _mapped(to_points, equations.known)
        equations.links = _mapped(to_points, equations.links)
        return equations

    def edge_equations(
        self, integrator: SojournIntegrator, rows: list[int], end: Array
    ) -> PanelEquations:
        """Return the equations for an entry exactly at each panel's start, by a move due then."""
        is_markov = not integrator.group.semi_markov
        sojourns = self.positions, self.low[:, None], self.high if is_markov else end
        equations, left = self._integrate(integrator, rows, *sojourns)
        equations.staying = left[..., 0] if is_markov else None
        return equations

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
        shape = len(rows), len(positions), len(self.rule.points)

        share = (highs - lows)[:, None] / width
        x = 2 * ((top - highs[:, None]) / width + share * nodes) - 1
        moments = legendre.legvander(x, self.rule.stages) * (share * weights)[..., None]
        orders = 2 * np.arange(self.rule.stages + 1) + 1
        projection = np.linalg.inv(from_points) * orders @ moments.swapaxes(1, 2) @ to_nodes
        first, to_points = np.searchsorted(positions, self.positions), self._to_points(lows, highs)
        projected, rough, tail = [], [], self.rule.last_coefficient
        for early, late in ((near.known, far.known), (near.links, far.links)):
            terms = early.shape[3:]
            late = _mapped(self._to_points(self.low, self.high), late)
            late = late.reshape(*late.shape[:3], -1)[:, positions]
            whole = early.reshape(*shape, -1) + np.einsum("rnpj,jnpc->rnpc", left, between @ late)
            whole = to_points @ whole
            sums = np.add.reduceat(projection @ whole, first, axis=1)
            projected.append(sums.reshape(*sums.shape[:3], *terms))
            tails = [tail @ whole, np.einsum("rnj,jnc->rnc", left[:, :, 0], tail @ late)]
            rough.append(np.stack(tails, axis=2).reshape(*shape[:2], 2, *terms))
        error = np.maximum(np.maximum.reduceat(near.error, first), far.error)
        roughness = Roughness(rough[0], rough[1], positions)
        return PanelEquations(projected[0], projected[1], error, roughness=roughness)

    def _points(self, low: Array, high: Array, nudge: float = _NUDGE) -> Array:
        """Return the collocation points (count, points), from `high` back to `low`.

        They are drawn in from each end by the `nudge`, to be clear of any date there.
        """
        clear = np.minimum(nudge, (high - low) / 4)[:, None]
        return high[:, None] - clear - self.rule.points[:, 0] * ((high - low)[:, None] - 2 * clear)

    def _to_points(self, low: Array, high: Array) -> Array:
        """Return the maps (count, points, points) that undo the drawing in of `_points`."""
        vander = np.vander(2 * self.rule.points[:, 0] - 1, increasing=True)
        drawn_in = np.where(high - low > 1e3 * _NUDGE, 1 - 2 * _NUDGE / (high - low), 1.0)
        stretched = vander / drawn_in[:, None, None] ** np.arange(len(vander))
        return np.asarray(stretched @ np.linalg.inv(vander))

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


def _mapped(matrices: Array, values: Array) -> Array:
    """Apply each panel's matrix along the points of `values` (rows, panels, points, ...)."""
    return np.asarray(matrices @ values.reshape(*values.shape[:3], -1)).reshape(values.shape)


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
