"""Tabulates what happens during a stay, by its time of entry and its duration.

The times of entry are divided into strips, within which the jumps of the rates come in one order.
Those jumps divide each strip into cells. On a cell, the occupancy probabilities are smooth, so they
are held as a polynomial in two variables: x runs across the strip, and y along the stay. They are
found by Radau IIA collocation along the stays through the Gauss nodes in x.

Lives who all enter at one instant make a strip of no width, with one node.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.error_control import SWEEP_SHARE, DeferredErrors
from msm.engine.exact_time_moves import MoveEvaluator
from msm.engine.semi_markov.renewal.lexis import (
    DURATION,
    ENTRY,
    THIN,
    TIME,
    InvalidValueError,
    Regions,
    is_thin,
)
from msm.engine.semi_markov.renewal.rates import GroupRates
from msm.numerics.collocation import LinearSystem, running_products, transition_matrices
from msm.numerics.groups import group_numbers
from msm.numerics.polynomials import gauss_nodes, powers, radau_nodes
from msm.numerics.radau import radau
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_NEGLIGIBLE = 1e-25  # a share of the lives, for whom a rate need have no value
_LONG_RUN = 2000  # coefficients, above which copying a cell's for each line is slower than a loop
_CACHED = 30_000  # values in a work array that stays in the cache
_STEEP = 3.0  # the integral of a force over a cell, above which few lives outlast it


@dataclass
class Strips:
    """Stays that begin between the times `low` and `high`, followed from the time `start`."""

    policy: Array
    low: Array
    high: Array
    start: Array | None = None  # by default, from their entry


@dataclass
class Surface:
    """A quantity on each cell, for a life that entered in each state of the group."""

    coefficients: Array  # (cells, states * powers of y, powers of x)
    error: Array  # (cells,), absolute
    cells: Array  # those on which it is not zero


class SojournTable:
    """The stays in one group of states that begin within some strips.

    `durations` and `times` (count, policies) are where the cells end. The polynomials have
    `across` nodes in x, and `stages` in y. A last, thin cell holds the instant of the `end`.

    Attributes
    ----------
    occupancy : (entered states, states, y, x, cells)
        The discounted probability of each state.
    flux, moved : dict of edge to (entered states, y, x, cells)
        The rate of moving along an edge, and the probability of doing so as the cell begins.
    in_use : (cells,)
        False for the strips that a finer table has replaced.
    """

    def __init__(
        self,
        rates: GroupRates,
        strips: Strips,
        durations: Array,
        times: Array,
        end: Array,
        across: int,
        stages: int,
    ) -> None:
        self.rates, self.strips, self.rule = rates, strips, radau(stages)
        self.x_nodes, self.y_nodes = gauss_nodes(across), radau_nodes(stages, True)
        self._cut(durations, times, end)
        self.in_use = np.ones(len(self.regions), dtype=bool)
        entry = self.regions.points(ENTRY, self.x_nodes.points)
        bottom, self.height = self._extent(np.arange(len(self.regions)), entry)
        decay, intensities, invalid = self._evaluate(entry, bottom)
        within = self._solve_cells(decay, intensities)
        through, scale = self._survival(within, decay)
        if rates.exact_moves:
            jump, moved = self._exact_moves(entry, bottom)
            before = running_products(_product(jump, through), self.strip, len(strips.policy))
            after = _product(before, jump)
        else:
            before = after = running_products(through, self.strip, len(strips.policy))
            moved = {}
        if (after[..., invalid] > _NEGLIGIBLE).any():
            raise InvalidValueError("a rate has no value")
        self.occupancy = _product(after, within)
        self.decay = decay.max(axis=(0, 2))  # (y, cells)
        rough = self.y_nodes.error(decay, 1) * self.height / stages
        self.decay_error = (rough / (1 + np.abs(decay[:, 0]) * self.height / 50) ** 2).max(
            axis=(0, 1)
        )
        source, thin = rates.source_row, self.thin
        self.flux = {
            k: rate * scale[source[k]] * self.occupancy[:, source[k]]
            for k, rate in intensities.items()
            if k in rates.counted
        }
        for flux in self.flux.values():  # its mean is right even where all leave at once
            flux[..., thin] = np.tensordot(self.rule.quadrature[0], flux[..., thin], (0, 1))[
                :, None
            ]
        self.moved = {k: (before[:, source[k]] * share)[:, None] for k, share in moved.items()}

    def for_group(self, rates: GroupRates) -> SojournTable:
        """Return this table for another group whose rates have the same signature."""
        table, edge = copy(self), dict(zip(self.rates.source_row, rates.source_row, strict=True))
        table.rates = rates
        table.flux = {edge[k]: values for k, values in self.flux.items()}
        table.moved = {edge[k]: values for k, values in self.moved.items()}
        return table

    def _cut(self, durations: Array, times: Array, end: Array) -> None:
        """Divide each strip into cells, whose bounds are given at the middle of the strip."""
        strips, policy = self.strips, self.strips.policy
        middle = (strips.low + strips.high) / 2
        first = 0 * middle if strips.start is None else strips.start - middle
        last = np.maximum(end[policy] - middle, first)
        cuts = np.concatenate([durations[:, policy], times[:, policy] - middle]).T
        cuts[(cuts < first[:, None] + INSTANT) | (cuts > last[:, None] - INSTANT)] = np.inf
        cuts = np.column_stack([first, cuts, last, last + THIN])
        order = cuts.argsort(axis=1, kind="stable")
        cuts, timed = np.take_along_axis(cuts, order, 1), order > len(durations)
        wanted = np.isfinite(cuts)
        wanted[:, 1:] &= cuts[:, 1:] > cuts[:, :-1] + INSTANT / 2
        strip, cuts, timed = wanted.nonzero()[0], cuts[wanted], timed[wanted]
        k = np.flatnonzero(strip[1:] == strip[:-1])
        self.strip = strip = strip[k]
        self.bottom, self.top, self.middle = cuts[k], cuts[k + 1], middle[strip]
        self.starts_at_time, self.ends_at_time = timed[k], timed[k + 1]
        self.is_first, self.is_last = self.bottom == first[strip], self.top > last[strip] + THIN / 2
        half = (strips.high - strips.low)[strip] / 2
        below, above = half * self.starts_at_time, half * self.ends_at_time
        low = [self.middle - half, self.bottom - below, self.middle + self.bottom - (half - below)]
        high = [self.middle + half, self.top + above, self.middle + self.top + (half - above)]
        self.regions = Regions(policy[strip], np.arange(len(k)), np.array(low), np.array(high))
        self.thin = is_thin(self.top - self.bottom)

    def _extent(self, cell: Array, entry: Array) -> tuple[Array, Array]:
        """Return the duration at which cells begin, and their length, at these times of entry."""
        earlier = self.middle[cell] - entry
        bottom = self.bottom[cell] + earlier * self.starts_at_time[cell]
        return bottom, np.maximum(
            self.top[cell] + earlier * self.ends_at_time[cell] - bottom, 1e-30
        )

    def _evaluate(self, entry: Array, bottom: Array) -> tuple[Array, dict[int, Array], Array]:
        """Return the decay (states, y, x, cells), the intensities, and where they are invalid."""
        height, shares = self.height, self.y_nodes.points[:, None, None]
        inset = np.minimum(SIDE_OFFSET, height / 4)
        elapsed = (shares * height).clip(inset, height - inset)
        # A thin cell takes each rate's mean, by nodes that keep clear of any pole at its ends.
        from_entry, gauss = self.thin & (self.bottom == 0), gauss_nodes(len(shares))
        elapsed[..., self.thin] = gauss.points[:, None, None] * height[:, self.thin]
        elapsed[..., from_entry] = height[:, from_entry] / 2
        elapsed[0, :, from_entry] /= 2
        duration = bottom + elapsed
        values, invalid = self.rates.at(self.regions.policy, entry + duration, duration)
        values[..., self.is_last], invalid[:, self.is_last] = 0.0, False
        later = self.thin & ~from_entry
        values[..., later] = np.tensordot(gauss.weights, values[..., later], (0, 1))[:, None]
        if from_entry.any():
            # A hazard such as Weibull's is a power of the duration there, and may be unbounded.
            near, far = values[:, 0][..., from_entry], values[:, 1][..., from_entry]
            with np.errstate(all="ignore"):
                power = np.nan_to_num(np.log2(far / near), posinf=0, neginf=0).clip(-0.99, 5)
            values[..., from_entry] = (far * 2**power / (1 + power))[:, None]
        return *self.rates.decay_and_intensities(values), invalid

    def _solve_cells(self, decay: Array, intensities: dict[int, Array]) -> Array:
        """Return the probabilities (from, to, y, x, cells), from the start of each cell."""
        rows, shape = len(decay), (len(self.y_nodes.points), self.height.size)
        own, alike = self._distinct_stays() if rows > 1 else (slice(None), None)
        links: list[list[tuple[int, Array]]] = [[] for _ in range(rows)]
        for k, row in self.rates.target_row.items():
            if k in intensities and row != self.rates.source_row[k]:
                links[row].append((self.rates.source_row[k], intensities[k].reshape(shape)[:, own]))
        equation = LinearSystem(list(decay.reshape(rows, *shape)[..., own]), links)
        precision, height = SWEEP_SHARE * self.rates.batch.tolerance, self.height.ravel()[own]
        solved = transition_matrices(self.rule, equation, height, precision)
        return (solved if alike is None else solved.take(alike, -1)).reshape(rows, *decay.shape)

    def _distinct_stays(self) -> tuple[Array, Array]:
        """Return the flat positions in (x, cells) that must be solved, and which serves each.

        Nothing happens in a last cell. Rates that ignore the duration are the same for all stays
        between the same two times.
        """
        label, regions = np.arange(self.height.size).reshape(self.height.shape), self.regions
        label[:, self.is_last] = -1
        if self.rates.ignore_duration:
            k = np.flatnonzero(self.starts_at_time & self.ends_at_time & ~self.thin & ~self.is_last)
            span = regions.low[TIME, k].round(12), regions.high[TIME, k].round(12)
            label[:, k] = -2 - group_numbers([regions.policy[k], *span], len(k))
        _, own, alike = np.unique(label.ravel(), return_index=True, return_inverse=True)
        return own, alike

    def _survival(self, within: Array, decay: Array) -> tuple[Array, Array]:
        """Return the probabilities (from, to, x, cells) over whole cells, and a factor for exits.

        Collocation has an absolute error, which swamps the few lives who outlast a steep cell.
        So their number is taken from the integral of the force, and the factor conserves lives.
        """
        through, rows = np.maximum(within[:, :, -1], 0.0), np.arange(len(decay))
        hazard = np.tensordot(self.rule.quadrature[0], decay, (0, 1)) * self.height
        unbroken, solved = np.exp(-hazard), within[rows, rows, -1]
        steep = hazard > _STEEP
        if len(decay) > 1:
            through[rows, rows] = np.where(steep & (solved < 0), unbroken, through[rows, rows])
            return through, np.ones(len(decay))
        through[rows, rows] = np.where(steep, unbroken, through[rows, rows])
        return through, (1 - unbroken * steep) / (1 - solved * steep)

    def _exact_moves(self, entry: Array, bottom: Array) -> tuple[Array, dict[int, Array]]:
        """Return the moves as cells begin: a matrix within the group, and each edge's share."""
        rates, rows = self.rates, len(self.rates.states)
        jump = np.eye(rows)[..., None, None] * np.ones(entry.shape)
        batch = rates.batch.select(np.tile(self.regions.policy, len(entry)))
        batch, errors = batch.with_fields({ENTRY_TIME: entry.ravel()}), DeferredErrors()
        moves = MoveEvaluator(batch, rates.row, [], False, errors)
        shares, staying = moves.at((entry + bottom).ravel(), np.tile(~self.is_first, len(entry)))
        errors.raise_any()
        moved = {k: share.reshape(entry.shape) for k, share in shares.items()}
        for state, share in staying.items():
            jump[rates.row[state], rates.row[state]] = share.reshape(entry.shape)
        for k in moved.keys() & rates.target_row.keys():
            jump[rates.source_row[k], rates.target_row[k]] += moved[k]
        return jump, moved

    def exits(self) -> Array:
        """Return the probability of having left, as (targets * entered states, y, x, cells)."""
        rates = self.rates
        exits = np.zeros((len(rates.targets), *self.occupancy[:, 0].shape))
        for k, position in rates.target_position.items():
            if k in self.flux:
                exits[position] += self.flux[k]
        by_node = exits.reshape(-1, len(self.y_nodes.points), self.height.size)
        by_node[:, 1:] = self.rule.integrate @ by_node[:, 1:] * self.height.ravel()
        by_node[:, 0] = 0.0
        for k, position in rates.target_position.items():
            if k in self.moved:
                exits[position] += self.moved[k]
        rank = self.regions.cell - np.searchsorted(self.strip, self.strip)
        table = np.zeros((*exits[:, :, 0, :, 0].shape, len(self.strips.policy), rank.max() + 2))
        table[..., self.strip, rank + 1] = exits[:, :, -1]
        exits += table.cumsum(axis=-1)[..., self.strip, rank][:, :, None]
        return exits.reshape(-1, *exits.shape[2:])

    def errors(self, values: Array, cells: Array | slice) -> tuple[Array, Array, Array]:
        """Return the largest of `values` (states, y, x, cells), and their error in x and in y."""
        across = self.x_nodes.largest_error(values, 2)
        along = 0 * across
        if values.shape[1] > 1:
            along = self.y_nodes.largest_error(values, 1).max(axis=0)
        thin = self.thin | (is_thin(self.regions.length(ENTRY)) & (self.x_nodes.count > 1))
        return _largest(values), across * ~thin[cells], along * ~thin[cells]

    def surface(
        self, values: Array, longest: Array | None = None, with_error: bool = True
    ) -> Surface:
        """Return `values` (states, y, x, cells) as polynomials. With one y, they ignore it.

        Cells that begin beyond each policy's `longest` duration are left out.
        """
        wanted, (states, stages, across, count) = self.in_use, values.shape
        if longest is not None:
            wanted = wanted & (self.regions.low[DURATION] < longest[self.regions.policy] + THIN)
        coefficients, error = np.empty((count, states * stages, across)), np.zeros(count)
        if not len(cells := np.flatnonzero(wanted)):
            return Surface(coefficients, error, cells)
        values = values.take(cells, -1) if len(cells) < count else values
        of_y = self.y_nodes.to_powers if stages > 1 else np.ones((1, 1))
        in_y = (of_y @ values.reshape(states, stages, -1)).reshape(-1, across, len(cells))
        coefficients[cells] = (self.x_nodes.to_powers @ in_y).transpose(2, 0, 1)
        if not with_error:
            return Surface(coefficients, error, cells)
        size, *errors = self.errors(values, cells)
        error[cells] = sum(errors)
        return Surface(coefficients, error, cells[size != 0])

    def interpolate(
        self, surface: Surface, states: int, cell: Array, entry: Array, duration: Array
    ) -> Array:
        """Return a surface (states, points, cells) at some points (points, cells) of each cell."""
        bottom, height = self._extent(cell, entry)
        y = ((duration - bottom) / height).clip(0.0, 1.0)
        if self.x_nodes.count > 1:
            x = (entry - self.regions.low[ENTRY, cell]) / self.regions.length(ENTRY)[cell]
            runs = np.flatnonzero(np.diff(cell, prepend=-1))
            if len(cell) * surface.coefficients[0].size > _LONG_RUN * len(runs):
                return _by_runs(surface.coefficients[cell[runs]], states, runs, x, y)
        coefficients = surface.coefficients[cell]
        if self.x_nodes.count > 1:
            in_x = powers(np.ascontiguousarray(x.T), self.x_nodes.count)
            coefficients = coefficients @ in_x.transpose(1, 0, 2)
        coefficients = coefficients.reshape(len(cell), states, -1, coefficients.shape[-1])
        in_y = powers(np.ascontiguousarray(y.T), coefficients.shape[2])
        return np.asarray(np.einsum("ncyp,ynp->cpn", coefficients, in_y))

    def lower_edges(self, cells: Array) -> list[tuple[int, Regions]]:
        """Return the lines along which `cells` begin, under the axis that each holds fixed."""
        timed = self.starts_at_time[cells]
        return [
            (axis, self.regions.along(k, axis, self.regions.low[axis, k]))
            for axis, k in ((TIME, cells[timed]), (DURATION, cells[~timed]))
        ]


def _product(first: Array, second: Array) -> Array:
    """Multiply the matrices (states, states, x, cells) by others, which may have an axis for y."""
    return np.asarray(np.einsum("ijxc,jk...xc->ik...xc", np.ascontiguousarray(first), second))


def _largest(values: Array) -> Array:
    """Return the largest size among `values` (..., x, cells) on each cell."""
    flat = values.reshape(-1, values.shape[-2] * values.shape[-1])
    return np.asarray(np.maximum(flat.max(0), -flat.min(0)).reshape(values.shape[-2:]).max(0))


def _by_runs(coefficients: Array, states: int, runs: Array, x: Array, y: Array) -> Array:
    """Evaluate each of `coefficients` on a run of lines, by one product of matrices."""
    (points, lines), (_, rows, across) = x.shape, coefficients.shape
    in_x = powers(x.T.ravel(), across)
    in_y = powers(np.broadcast_to(y, x.shape).T.ravel(), rows // states)
    values, bounds = np.empty((states, x.size)), (points * np.append(runs, lines)).tolist()
    step = _CACHED // rows + 1
    for own, first, last in zip(coefficients, bounds, bounds[1:], strict=False):
        for k in (slice(j, min(j + step, last)) for j in range(first, last, step)):
            by_power = (own @ in_x[:, k]).reshape(states, len(in_y), -1)
            np.einsum("cyn,yn->cn", by_power, in_y[:, k], out=values[:, k])
    return values.reshape(states, lines, points).swapaxes(1, 2)
