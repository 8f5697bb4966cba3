"""Assembles the linear equations at the nodes, between dates or for one phase of a date.

Every term is a weight, which may change with time, times a fixed combination of unknowns: a rate
times the gain on a move, or a speed times a slope. The payments are further unknowns, which never
change in Thiele's equation and gather the totals in the forward one. So with S to sum the terms
of each node, w for the weights and M for the combinations,

    -dV/dt = S (w M V)        dp/dt = M' (w S' p)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import signs
from msm.engine.grid.actions import NONE, Outcome, Points, Position
from msm.engine.grid.instants import crossing, happenings
from msm.engine.grid.nodes import Nodes, Uncovered, Weights, joined
from msm.engine.grid.process import CALENDAR, SHIFTS
from msm.formula.operators import INSTANT_EXIT_FORCE

STABLE = 2.4  # the greatest step times stiffness at which Runge-Kutta methods of order 3 or 4 hold
_DENSE = 30_000  # entries, below which a dense matrix is quicker
_NO_WEIGHTS = Weights(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


@dataclass
class Term:
    """A `weight` (times, rows, policies) on `fixed()` of the unknowns, and on any `target`."""

    weight: Any
    rows: Array
    fixed: Callable[[], Weights]
    stiffness: Any = 0.0
    target: int = NONE
    position: Position = ()
    is_speed: bool = False

    @property
    def moves_about(self) -> bool:
        """Whether the position that it leads to changes with time or with the policy."""
        return any(_changes(x) for x in self.position)


class Equations:
    """The equations at `nodes`, between dates or in one `phase`.

    Backward, one unknown stands for all payments. Forward, each flow has its own.
    """

    def __init__(
        self,
        nodes: Nodes,
        earliest: Callable[[Position], Any],
        backward: bool,
        probe: Array,
        phase: int | None = None,
    ) -> None:
        self.nodes, self.process, self.batch = nodes, nodes.blocks.process, nodes.blocks.batch
        self._earliest, self.is_backward, self._phase = earliest, backward, phase
        self._signs = signs(self.process.flows)
        self.size = nodes.count + (1 if backward else len(self._signs))
        self._lifts: dict[tuple[int, int, bool], tuple[Array, Any]] = {}
        self._missing: dict[int, Array] = {}
        # Any two times show which weights and positions change.
        self._terms = terms = [*self._terms_at(probe[:, None], lenient=True)]
        self._varying = [k for k, x in enumerate(terms) if _changes(x.weight) or x.moves_about]
        self._assemble()

    def __bool__(self) -> bool:
        return bool(self._terms)

    def _terms_at(self, time: Array, lenient: bool = False) -> Iterator[Term]:
        for state, rows in self.nodes.rows.items():
            earliest = None if lenient else self._earliest
            points = Points(self.batch, time, self.nodes.position(rows), earliest)
            if self._phase is None:
                yield from self._between_dates(state, rows, points)
            elif actions := self.process.on_date(state, self._phase, CALENDAR):
                points.shift = SHIFTS[self._phase]
                outcomes, _, position = happening = happenings(self.process, actions, points)
                if actions.change:
                    changed = sum(x != y for x, y in zip(position, points.position, strict=True))
                    stays = (1 - happening.leaving) * (changed > 0)
                    outcomes.append(Outcome(stays, state, position=position))
                yield from self._of_outcomes(outcomes, rows, partial(_diagonal, rows))

    def _between_dates(self, state: int, rows: Array, points: Points) -> Iterator[Term]:
        nodes, actions = self.nodes, self.process.between_dates[state]
        outcomes, speeds, _ = happenings(self.process, actions, points)
        for axis, dates, paid in self.process.regular_from_entry(state):
            (outcome,) = paid.at(points).outcomes
            comb = nodes.comb(axis, rows, dates.until(self.batch, nodes.lines[axis].high.max()))
            outcomes.append(outcome._replace(weight=outcome.weight * comb[None, :, None]))
        yield from self._of_outcomes(outcomes, rows, partial(_diagonal, rows), 1.0)
        for axis in actions.speeds:
            for rising in (True, False):
                own, slopes = self._slopes(state, axis, rising)
                if len(own):
                    speed = np.maximum(
                        _at(speeds[axis], rows.searchsorted(own)) * (2 * rising - 1), 0.0
                    )
                    fixed = partial(lambda x: x[0], slopes)
                    yield Term(speed, own, fixed, nodes.stiffness(axis, own), is_speed=True)
            yield from self._at_faces(state, axis, points)
            if len(own := nodes.where(state, "wait", axis)):
                position = list(nodes.position(own))
                position[axis] = position[axis] + 4 * nodes.blocks.axes[axis].margin
                rate = INSTANT_EXIT_FORCE * (_at(speeds[axis], rows.searchsorted(own)) > 0)
                leaves = Outcome(rate, state, position=tuple(position))
                yield from self._of_outcomes([leaves], own, partial(_diagonal, own), 1.0)

    def _slopes(self, state: int, axis: int, rising: bool) -> tuple[Array, Any]:
        if (key := (state, axis, rising)) not in self._lifts:
            rows = self.nodes.where(state, "rise" if rising else "fall", axis)
            self._lifts[key] = rows, len(rows) and self.nodes.slopes(state, axis, rows, rising)
        return self._lifts[key]

    def _at_faces(self, state: int, axis: int, points: Points) -> Iterator[Term]:
        """Yield the terms for what happens as a duration passes the edge of a cell."""
        rows, slopes = self._slopes(state, axis, True)
        if not (len(rows) and self.process.has_dates(state, axis)):
            return
        line = self.nodes.lines[axis]
        lift, rows = slopes[1][line.is_last[rows]], rows[line.is_last[rows]]
        face = [each.onward[rows][None, :, None] for each in self.nodes.lines]
        face[axis] = line.high[rows][None, :, None]
        # On a track, the totals may meet a limit there too, so they are read to the same side.
        left = (line.high - line.value)[rows]
        speeds = [((x.onward - x.value)[rows] / left)[None, :, None] for x in self.nodes.lines]
        points = replace(points, position=tuple(face), speeds=speeds)
        outcomes = crossing(self.process, state, axis, points)
        outcomes = [x._replace(weight=x.weight * lift[None, :, None]) for x in outcomes]
        beyond = partial(self.nodes.interpolate, state, _flat(tuple(face), len(rows)), len(rows))
        yield from self._of_outcomes(outcomes, rows, beyond)

    def _of_outcomes(
        self,
        outcomes: list[Outcome],
        rows: Array,
        held: Callable[[], Weights],
        stiffness: float = 0,
    ) -> Iterator[Term]:
        """Yield a term for each move, one for all that leave, and one for each flow's unknown."""

        def lost() -> Weights:
            point, node, weight = held()
            return Weights(point, node, -weight)

        sums: dict[int, Any] = {}
        for each in outcomes:
            if each.target != NONE:
                yield Term(each.weight, rows, lost, 1.5 * stiffness, each.target, each.position)
            elif each.flow != NONE and self.is_backward:
                sums[0] = sums.get(0, 0.0) + self._signs[each.flow] * each.weight
            else:
                sums[each.flow] = sums.get(each.flow, 0.0) + each.weight
        for flow, weight in sums.items():
            paid = partial(_diagonal, np.full(len(rows), self.nodes.count + flow))
            yield Term(weight, rows, lost, stiffness) if flow == NONE else Term(weight, rows, paid)

    def _assemble(self) -> None:
        """Make S and M. The terms that never change are summed, as the first rows of M."""
        from scipy import sparse

        count, parts, owners = self.nodes.count, [_NO_WEIGHTS], [np.arange(self.nodes.count)]
        self._slices, self._steady = {}, np.zeros((2, count))
        stiffness = [np.zeros((2, 0))]
        for k, term in enumerate(self._terms):
            point, node, weight = term.fixed()
            if term.target != NONE and not term.moves_about:
                position = _flat(term.position, len(term.rows))
                arrival, missing = self.nodes.locate(term.target, position, len(term.rows))
                point, node, weight = joined([(point, node, weight), arrival])
                self._missing |= {k: missing} if len(missing) else {}
            rates = np.outer([1, term.is_speed], term.stiffness + np.zeros(len(term.rows)))
            if k in self._varying:
                first = sum(map(len, owners))
                self._slices[k] = slice(first - count, first - count + len(term.rows))
                parts.append(Weights(first + point, node, weight))
                owners.append(term.rows)
                stiffness.append(rates)
            else:
                steady = np.broadcast_to(term.weight, (1, len(term.rows), 1)).ravel()
                parts.append(Weights(term.rows[point], node, weight * steady[point]))
                self._steady[:, term.rows] += np.abs(steady) * rates
        owner, (point, node, weight) = np.concatenate(owners), joined(parts)
        self.owner, self.terms, each = owner, len(owner), np.arange(len(owner))
        combine = sparse.csr_array((weight, (point, node)), (self.terms, self.size))
        gather = sparse.csr_array((np.ones(self.terms), (owner, each)), (self.size, self.terms))
        self._stiffness = [
            sparse.csr_array((x, (owner[count:], each[: len(x)])), (count, len(x)))
            for x in np.concatenate(stiffness, axis=1)
        ]
        self.work = combine.nnz + 2 * self.terms
        # Forward, the two are transposed and change places.
        pair = (combine, gather) if self.is_backward else (gather.T.tocsr(), combine.T.tocsr())
        is_small = self.terms * self.size < _DENSE
        self.first, self.second = (x.toarray() if is_small else x for x in pair)

    def at(self, time: Array) -> Coefficients:
        """Evaluate the terms at `time` (times, policies)."""
        weights = np.empty((len(time), self.terms, self.batch.size))
        weights[:, : self.nodes.count] = 1.0
        varying, links = weights[:, self.nodes.count :], []
        for k, term in enumerate(self._terms_at(time[:, None])):
            if k in self._missing:
                self._require_none(term, self._missing[k])
            if k in self._slices:
                varying[:, self._slices[k]] = term.weight
            if term.moves_about:
                links.append(self._links(term, varying[:, self._slices[k]]))
        return Coefficients(self, weights, links)

    def _require_none(self, term: Term, missing: Array) -> None:
        """Raise `Uncovered` if a move is made from a node whose target is in no block."""
        weight = np.abs(term.weight + np.zeros((1, len(term.rows), 1)))[:, missing]
        if len(made := missing[weight.max(axis=(0, 2)) > 0]):
            position = tuple(x[made] for x in _flat(term.position, len(term.rows)))
            raise Uncovered(self.nodes.blocks, term.target, position)

    def _links(self, term: Term, weight: Array) -> tuple[Array, Array, Array, Array]:
        """Return the time, row, column and value of each entry that a term's target gives."""
        time, row, policy = made = np.nonzero(weight)
        position = tuple(np.broadcast_to(x, weight.shape)[made] for x in term.position)
        point, node, share = (
            self.nodes.interpolate(term.target, position, len(time)) if len(time) else _NO_WEIGHTS
        )
        rows, policy, size = term.rows[row[point]], policy[point], self.batch.size
        return time[point], rows * size + policy, node * size + policy, weight[made][point] * share

    def stiffness(self, weights: Array, speeds_only: bool = False) -> Array:
        """Return the rate (times, nodes, policies) that limits the step at each node."""
        varying = np.abs(weights[:, self.nodes.count :]).transpose(1, 0, 2)
        rates = self._stiffness[speeds_only] @ varying.reshape(len(varying), weights[:, 0].size)
        rates = rates.reshape(self.nodes.count, len(weights), -1).transpose(1, 0, 2)
        return np.asarray(rates + self._steady[int(speeds_only)][:, None])


class Coefficients:
    """The equations at some times, ready to apply to the unknowns (unknowns, policies)."""

    def __init__(self, equations: Equations, weights: Array, links: list[Any]) -> None:
        self.weights, self._first, self._second = weights, equations.first, equations.second
        self._equations, self._links = equations, None
        if links:
            time, *entries = (np.concatenate(x) for x in zip(*links, strict=True))
            order = np.argsort(time, kind="stable")
            self._ends = np.searchsorted(time[order], np.arange(len(weights) + 1)).tolist()
            self._time, self._links = time[order], [x[order] for x in entries]

    def scale(self, factor: Array) -> None:
        """Multiply each node's equation by a `factor` (times, nodes or 1, policies)."""
        equations = self._equations
        self.weights *= factor if factor.shape[1] == 1 else factor[:, equations.owner]
        if self._links is not None:
            shape = len(self.weights), equations.nodes.count, equations.batch.size
            row, policy = np.divmod(self._links[0], shape[2])
            self._links[2] = (
                self._links[2] * np.broadcast_to(factor, shape)[self._time, row, policy]
            )

    def apply(self, k: int, unknowns: Array) -> Array:
        """Return the change in the unknowns that the equations give at the k-th time."""
        terms = self._first @ unknowns
        terms *= self.weights[k]
        change = self._second @ terms
        if self._links is not None:
            own = slice(self._ends[k], self._ends[k + 1])
            to, source, value = (x[own] for x in self._links)
            to, source = (to, source) if self._equations.is_backward else (source, to)
            moved = np.bincount(to, value * unknowns.ravel()[source], unknowns.size)
            change += moved.reshape(unknowns.shape)
        return np.asarray(change)


def _changes(x: Any) -> bool:
    """Return whether an array (times, nodes, policies) differs by time or by policy."""
    shape = (1, 1, 1, *np.shape(x))[-3:]
    return shape[0] > 1 or shape[2] > 1


def _diagonal(rows: Array) -> Weights:
    return Weights(np.arange(len(rows)), rows, np.ones(len(rows)))


def _flat(position: Position, count: int) -> Position:
    return tuple(np.broadcast_to(np.ravel(x), count) for x in position)


def _at(values: Any, rows: Array) -> Any:
    return values[:, rows] if np.ndim(values) == 3 and values.shape[1] > 1 else values
