"""Solves the renewal equation for the entries into each state, by collocation on panels of time.

The equation is collocated in integral form: by each Radau node, as many lives have entered a state
as have left for it. That conserves lives, and needs only the probability of having left, which is
bounded even where an intensity is not. A Markov state needs no table of stays: its probability
takes a Radau IIA step, with the entries as a source.

The discrete equations are linear and block triangular. Solved backward, their transpose is Thiele's
equation in weak form, whose solution is the value of entering each state.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.error_control import DeferredErrors
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.origin import Origins
from msm.engine.semi_markov.renewal.densities import Density, Panels, SojournDensity
from msm.engine.semi_markov.renewal.lexis import (
    ENTRY,
    TIME,
    InvalidValueError,
    SortedTimes,
    UnresolvedError,
    in_blocks,
    is_thin,
)
from msm.engine.semi_markov.renewal.mesh import Accuracy
from msm.engine.semi_markov.renewal.rates import GroupRates
from msm.engine.semi_markov.renewal.sojourns import SojournTable, Surface
from msm.engine.system import states_reached_from
from msm.numerics.polynomials import gauss_nodes, radau_nodes
from msm.numerics.radau import radau
from msm.numerics.step_control import SIDE_OFFSET

MAX_ENTRIES = 30_000_000  # of a matrix, over all the policies solved together
_CACHED_ENTRIES = 50_000  # of a matrix, that are worked on at once
_COPY_SHARE = 0.01
_ROUNDING = 1e-11  # relative, in the polynomials of a table
LINES_AT_ONCE = 3000  # so that the work arrays stay in the cache


@dataclass
class Cohorts:
    """A table of stays. If they begin at instants, `origin` says whose each is, or else is -1."""

    table: SojournTable
    origin: Array | None = None

    @cached_property
    def exits(self) -> tuple[Array, Surface | None]:
        """The rows of the table's `exits` that are not zero, and their surface."""
        exits = self.table.exits()
        pairs = np.flatnonzero(exits.any(axis=(1, 2, 3)))
        return pairs, self.table.surface(exits[pairs], with_error=False) if len(pairs) else None


@dataclass
class MarkovRates:
    """A Markov state's rates at the points (points, policies, panels) of the panels."""

    rates: GroupRates
    decay: Array
    intensities: dict[int, Array]
    moves: dict[int, Array]  # (1, policies, panels), at the start of each
    invalid: Array  # (policies, panels)


class Renewal:
    """The discrete equations on some panels, and their solution from the `origins`.

    Attributes
    ----------
    unknowns : (policies, columns, states)
        As `densities` describes them, with the states numbered by `position`.
    """

    def __init__(
        self,
        groups: Sequence[GroupRates],
        cohorts: Sequence[Cohorts],
        origins: Origins,
        panels: Panels,
    ) -> None:
        self.groups, self.cohorts, self.origins, self.panels = groups, cohorts, origins, panels
        states = [state for group in groups for state in group.states]
        self.position = {state: k for k, state in enumerate(states)}
        self._names = np.array([groups[0].batch.system.states[state] for state in states])
        self._size = panels.count * panels.points
        self._origin_columns = self._size + origins.rank
        self._origin_states = np.array([self.position[state] for state in origins.state.tolist()])
        self._origin_panels = panels.holding(origins.policy, origins.time)
        self._is_markov = np.array([not g.semi_markov for g in groups for _ in g.states])
        self._shape = panels.policies, self._origin_columns.max() + 1, len(states)
        block = panels.points * len(states)
        if panels.low.size * block**2 > MAX_ENTRIES:
            raise UnresolvedError("too many panels")

        # Each is (policies, panels, ...). A panel's own unknowns go by (point, state).
        matrix = np.zeros(
            (*panels.low.shape, panels.points, len(states), panels.points, len(states))
        )
        matrix += np.eye(block).reshape(matrix.shape[2:])
        self._carried = np.zeros((*panels.low.shape, len(states), len(states)))
        self.markov = [self._add_markov(g, matrix) for g in groups if not g.semi_markov]
        self._known_exits: dict[tuple[int, ...], tuple[Array, Array]] = {}
        self._kernels = [self._add_exits(g, matrix) for g in groups if g.semi_markov and g.targets]
        self._matrix = matrix.reshape(*panels.low.shape, block, block)
        self.unknowns = self._solve_forward()

    def positions(self, states: Sequence[int]) -> list[int]:
        """Return the positions of states on the last axis of the unknowns."""
        return [self.position[state] for state in states]

    def flat_positions(self, policy: Array, columns: Array, states: Sequence[int]) -> Array:
        """Return the positions (states, *columns.shape) of some unknowns in the flattened array."""
        first = (policy * self._shape[1] + columns) * self._shape[2]
        return np.asarray(first + np.array(self.positions(states))[:, None, None])

    def density(self, cohorts: Cohorts, surface: Surface) -> SojournDensity:
        """Return the density of some quantity for the lives in a table, given its `surface`."""
        table, columns = cohorts.table, None
        if cohorts.origin is not None:
            assert table.strips.start is not None
            starts = self.panels.holding(table.strips.policy, table.strips.start)
            starts = starts * self.panels.points
            columns = np.where(cohorts.origin < 0, starts, self._origin_columns[cohorts.origin])
        return SojournDensity(table, surface, self.panels, columns)

    def _add_markov(self, rates: GroupRates, matrix: Array) -> MarkovRates:
        """Add a Markov state's equations, and its exits to those of their targets."""
        panels, (i,) = self.panels, self.positions(rates.states)
        policy, length = np.arange(panels.policies).repeat(panels.count), panels.length
        inset = np.minimum(SIDE_OFFSET, length / 4)
        times = panels.times().clip(panels.low + inset, panels.low + length - inset)
        values, invalid = rates.at(policy, times.reshape(panels.points, -1))
        decay, intensities = rates.decay_and_intensities(values.reshape(-1, *times.shape))
        derivative, nodes = radau(panels.stages).differentiate, np.arange(1, panels.points)
        matrix[:, :, 1:, i, 1:, i] = derivative
        matrix[:, :, 1:, i, 0, i] = -derivative.sum(axis=1)
        matrix[:, :, nodes, i, nodes, i] += (decay[0, 1:] * length).transpose(1, 2, 0)
        self._carried[:, :, i, i], moves = 1.0, dict[int, Array]()
        if rates.exact_moves:
            errors, due = DeferredErrors(), panels.is_real & (np.arange(panels.count) > 0)
            evaluator = MoveEvaluator(rates.batch.select(policy), rates.row, [], False, errors)
            shares, staying = evaluator.at(panels.low.ravel(), due.ravel())
            errors.raise_any()
            moves = {k: share.reshape(1, *length.shape) for k, share in shares.items()}
            for share in staying.values():
                self._carried[:, :, i, i] = share.reshape(length.shape)
        for k, target in rates.target_position.items():
            j = self.position[rates.targets[target]]
            if k in intensities:
                matrix[:, :, nodes, j, nodes, i] -= (intensities[k][1:] * length).transpose(1, 2, 0)
            if k in moves:
                self._carried[:, :, j, i] += moves[k][0]
        invalid = invalid.reshape(length.shape) & (length > 0)
        return MarkovRates(rates, decay[0], intensities, moves, invalid)

    def _add_exits(self, rates: GroupRates, matrix: Array) -> tuple[list[int], list[int], Array]:
        """Add a group's exits to the equations of their targets.

        Returns the group's states, its targets, and the matrix (policies, panels, points * targets,
        columns, states) from the unknowns of earlier panels to the entries in each panel.
        """
        panels, sources, targets = self.panels, *map(self.positions, (rates.states, rates.targets))
        shape = *panels.low.shape, panels.points, len(targets), self._shape[1], len(sources)
        own = [each for each in self.cohorts if each.table.rates is rates]
        key = tuple(id(each.table.occupancy) for each in own)  # alike groups share their tables
        if not own or key not in self._known_exits:
            self._known_exits[key] = self._entries_per_unknown(own, shape)
        kernel, within = self._known_exits[key]
        for a, j in enumerate(targets):
            for b, i in enumerate(sources):
                matrix[:, :, :, j, :, i] -= within[:, :, :, a, :, b]
        return sources, targets, kernel.reshape(*shape[:2], -1, *shape[4:])

    def _entries_per_unknown(
        self, cohorts: Sequence[Cohorts], shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Return the matrix of `_add_exits`, and its blocks from each panel to itself."""
        panels = self.panels
        if np.prod(shape) > MAX_ENTRIES:
            raise UnresolvedError("too many panels")
        kernel = np.zeros(shape)  # at first, the lives who have left by each point
        for each in cohorts:
            for index, amount in self._exits_by_points(each, shape):
                np.add.at(kernel.reshape(-1), index.ravel(), amount.ravel())
        flat, derivative = kernel.reshape(*shape[:3], -1), radau(panels.stages).differentiate
        at_ends = flat[:, :-1, -1].copy()
        for k in in_blocks(panels.count, _CACHED_ENTRIES // flat[:, 0].size + 1):
            part = flat[:, k[0] : k[-1] + 1]
            part[:, :, 1:] = derivative @ (part[:, :, 1:] - part[:, :, :1])
        flat[:, 1:, 0] -= at_ends
        flat[~panels.is_real] = 0.0
        flat[panels.is_last, 1:] = 0.0
        by_panel = kernel[..., : self._size, :].reshape(*shape[:4], panels.count, panels.points, -1)
        k = np.arange(panels.count)
        return kernel, by_panel[:, k, :, :, k].swapaxes(0, 1)

    def _exits_by_points(
        self, cohorts: Cohorts, shape: tuple[int, ...]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield flat positions in an array of `shape`, and the lives who have left per unknown."""
        panels, (*_, targets, columns, states) = self.panels, shape
        pairs, surface = cohorts.exits
        if surface is None:
            return
        density = self.density(cohorts, surface)
        density.values_per_cell, (target, state) = len(pairs), np.divmod(pairs, states)
        # A panel's start is after any move then, and its nodes are before.
        times, point = panels.times().transpose(1, 2, 0), np.arange(panels.points)
        wanted = (panels.length > 0)[..., None] | (panels.is_last[..., None] & (point == 0))
        side = np.where(
            point == 0, SIDE_OFFSET, -np.minimum(SIDE_OFFSET, panels.length[..., None] / 1e3)
        )
        shifted = np.where(wanted, times + side, np.inf).reshape(panels.policies, -1)
        order = (
            shifted.argsort(axis=1, kind="stable")
            + shifted[0].size * np.arange(panels.policies)[:, None]
        )
        row_of = order[np.isfinite(shifted.ravel()[order])]
        regions = density.smooth_parts(density.regions)
        every = regions.lines(TIME, times.ravel()[row_of], SortedTimes(shifted.T))
        nodes = gauss_nodes(self.line_nodes(density))
        for k in in_blocks(len(every), LINES_AT_ONCE):
            lines = every.take(k)
            rows = row_of[lines.line]
            terms = density.terms(lines, *lines.line_points(TIME, nodes.points))
            weights = nodes.weights[:, None] * (lines.length(ENTRY) if density.is_spread else 1.0)
            amount = terms.per_unknown(weights)
            index = (rows * targets * columns + terms.columns()) * states
            yield index + (target * columns * states + state)[:, None, None], amount

    def line_nodes(self, density: Density) -> int:
        """Return the number of Gauss nodes that integrate a density along a line."""
        return (self.panels.stages + density.degree) // 4 + 2 if density.is_spread else 1

    def _solve_forward(self) -> Array:
        panels, origins, (policies, _, states) = self.panels, self.origins, self._shape
        unknowns = np.zeros(self._shape)
        unknowns[origins.policy, self._origin_columns, self._origin_states] = 1.0
        arriving = np.zeros((*panels.low.shape, panels.points, states))
        place: Any = origins.policy, self._origin_panels, 0, self._origin_states
        np.add.at(arriving, place, self._is_markov[self._origin_states])
        for k in range(panels.count):
            first, known = k * panels.points, arriving[:, k]
            if k:
                known[:, 0] += (self._carried[:, k] @ unknowns[:, first - 1, :, None])[..., 0]
            for sources, targets, kernel in self._kernels:
                earlier = unknowns[:, :, sources].reshape(policies, -1, 1)
                entries = kernel[:, k].reshape(policies, kernel.shape[2], -1) @ earlier
                known[:, :, targets] += entries.reshape(policies, panels.points, -1)
            solved = np.linalg.solve(self._matrix[:, k], known.reshape(policies, -1, 1))
            unknowns[:, first : first + panels.points] = solved.reshape(known.shape)
        return unknowns

    def solve_backward(self, payments: Array) -> Array:
        """Return the values (flows, origins), given each flow's `payments` per unknown."""
        panels, origins, values = self.panels, self.origins, payments.swapaxes(0, 1).copy()
        each = values.shape[:2]  # policies and flows
        on_arrival = np.zeros((*each, panels.count, self._shape[2]))
        for k in reversed(range(panels.count)):
            first = k * panels.points
            direct = values[:, :, first : first + panels.points].reshape(*each, -1)
            entering = np.linalg.solve(self._matrix[:, k].swapaxes(1, 2), direct.swapaxes(1, 2))
            entering = entering.swapaxes(1, 2).reshape(*each, panels.points, -1)
            on_arrival[:, :, k] = entering[:, :, 0]
            if k:
                values[:, :, first - 1] += entering[:, :, 0] @ self._carried[:, k]
            for sources, targets, kernel in self._kernels:
                later = entering[..., targets].reshape(*each, -1)
                exits = later @ kernel[:, k].reshape(each[0], kernel.shape[2], -1)
                values[..., sources] += exits.reshape(*each, -1, len(sources))
        return np.where(
            self._is_markov[self._origin_states],
            on_arrival[origins.policy, :, self._origin_panels, self._origin_states].T,
            values[origins.policy, :, self._origin_columns, self._origin_states].T,
        )

    def errors(self, accuracy: Accuracy) -> tuple[Array, Array]:
        """Return each panel's relative error, and the absolute error of each of the unknowns.

        A value below the floor times the largest of its kind is held to an absolute error. Exits
        from a table are differences of running totals, so beyond those the floor is kept above
        their rounding, which shorter panels would not reduce.
        """
        panels, length = self.panels, self.panels.length
        targets = [state for group in self.groups if group.semi_markov for state in group.targets]
        beyond = states_reached_from(self.groups[0].batch.system, targets)
        rounding = np.array([_ROUNDING * (state in beyond) for state in self.position])
        floors = np.maximum(accuracy.floor, rounding / accuracy.allowed)
        by_point = self.unknowns[:, : self._size].reshape(*length.shape, panels.points, -1)
        by_point = by_point.transpose(2, 3, 0, 1)  # (points, states, policies, panels)
        nodes, all_nodes = radau_nodes(panels.stages), radau_nodes(panels.stages, True)
        wide = ~is_thin(length)
        short = np.minimum(4 * length, 1.0) * wide  # a brief error in a rate moves few lives
        markov = self._is_markov[:, None, None]
        error = np.where(
            markov, all_nodes.error(by_point) * wide, nodes.error(by_point[1:]) * short
        )
        size = np.abs(by_point).max(axis=0)
        # The copies of a state for an accumulator have kinks that cancel in their sum, and nearly
        # so in any value. Their sum is held to the tolerance, and each of them far more loosely.
        alike = (self._names[:, None] == self._names) & (
            self._is_markov[:, None] == self._is_markov
        )
        whole = np.einsum("ij,kjpn->kipn", alike, by_point)
        of_whole = np.where(markov, all_nodes.error(whole) * wide, nodes.error(whole[1:]) * short)
        has_copies = (alike.sum(axis=1) > 1)[:, None, None]
        error = np.where(has_copies, _COPY_SHARE * error, error)
        family = np.maximum(size, np.abs(whole).max(axis=0))
        relative = _relative(np.maximum(error, of_whole), family, floors[:, None, None]).max(axis=0)
        share = size.max(axis=-1, keepdims=True) / (family.max(axis=-1, keepdims=True) + 1e-200)
        for state in self.markov:
            lives = by_point[:, (i := self.position[state.rates.states[0]])]
            floor = floors[i]
            if (np.abs(lives).max(axis=0) > 1e-25)[state.invalid].any():
                raise InvalidValueError("a rate has no value")
            # Only the start can show a jump ahead of the first node. A stiff state soon forgets it.
            damping = 1 + np.abs(state.decay[0]) * length / 50
            for rate in state.intensities.values():
                flux = rate * lives * length
                rough = (
                    np.maximum(nodes.error(flux[1:]), all_nodes.error(flux) / damping**2) * short
                )
                relative = np.maximum(
                    relative, _relative(rough * share[i] ** 2, np.abs(flux[1:]).max(axis=0), floor)
                )
            weight = _relative(np.abs(lives).max(axis=0), np.abs(lives).max(axis=0), floor)
            rough = all_nodes.error(state.decay) * length / damping**2 / panels.stages
            relative = np.maximum(relative, rough * weight * wide)
        absolute = np.zeros(self._shape)
        # Exits are read from the nodes alone, where a huge force does not magnify the start.
        at_nodes = np.minimum(error, nodes.error(by_point[1:]))
        absolute[:, : self._size] = at_nodes.transpose(1, 2, 0).repeat(panels.points, axis=1)
        absolute[:, : self._size : panels.points] = (error * markov).transpose(1, 2, 0)
        return relative, absolute


def _relative(error: Array, size: Array, floor: Array) -> Array:
    return np.asarray(error / np.maximum(size, floor * size.max(axis=-1, keepdims=True) + 1e-200))
