"""Follows cohorts through the moves that keep them together, so that no polynomial holds them.

A cohort is a state, a time and a position. Its value is that of its deposits up to the next date
of a move, plus a weighted sum of the values of the cohorts that it then becomes. Equal cohorts are
followed once, so the work grows with their number and not with that of the histories.

Lives on the grid form cohorts too, when they make a dated move from a node. There the value that
the equations give to the move is replaced by that of the cohort. The backward solution reads this
correction, and the forward one is its transpose.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.due_dates import date_step_exprs
from msm.engine.grid.actions import NONE, Points, Position
from msm.engine.grid.instants import happenings
from msm.engine.grid.nodes import Nodes
from msm.engine.grid.path import Lives
from msm.engine.grid.process import CALENDAR, MOVES, SHIFTS
from msm.engine.grid.stay import Arrival, Deposit, Stay
from msm.engine.grid.steps import Steps
from msm.engine.grid.ties import Ties
from msm.numerics.dense_output import AFTER, policy_time_keys
from msm.numerics.step_control import INSTANT, unique_stops

MOST_COHORTS = 200_000
_MOST_ENTRIES = 8e6  # weights of unknowns, in all that one search finds
_VALUES_AT_ONCE = 1_000_000
_ALIKE = 1e-8  # years: cohorts that differ by less are one


class TooManyCohorts(Exception):
    """There are more cohorts than can be followed."""


class Cohorts:
    """The cohorts found so far on the grid of `nodes` and `steps`, numbered in that order.

    `stay(state)` gives the stays in a state. No life is at a position before its `earliest` time.

    Attributes
    ----------
    is_smeared : bool
        Whether a cohort that can meet a threshold has had to be left to the polynomials.
    load : float
        The greatest share of the limit of work that a search has needed.
    """

    def __init__(
        self,
        ties: Ties,
        nodes: Nodes,
        steps: Steps,
        stay: Callable[[int], Stay],
        earliest: Callable[[Position], Any],
    ) -> None:
        self._earliest = earliest
        self._ties, self._nodes, self._steps = ties, nodes, steps
        self._blocks, self._process = nodes.blocks, nodes.blocks.process
        self._stays = {state: stay(state) for state in self._process.states}
        self._sources = {self._process.system.edges[k].source for k, _ in ties.moves}
        start, self._end = steps.times[0], steps.times[-1]
        dates = self._blocks.batch.jumps(
            date_step_exprs(self._process.system, []), start, self._end
        )
        self._dates = np.vstack([start, unique_stops(dates, start, self._end)])
        years = np.arange(1, self._end.max() * any(side == AFTER for _, side in ties.moves))
        ends = unique_stops(np.vstack([dates, years[:, None] + 0 * start]), start, self._end)
        self._ends = np.vstack([start, ends]).T
        self._keys = policy_time_keys(np.arange(len(start))[:, None], self._ends).ravel()
        self.count, self.is_smeared, self.load = 0, False, 0.0
        self._known: dict[bytes, int] = {}
        self._born: list[Array] = []
        self._links = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]

    def _numbered(self, policy: Array, time: Array, position: Array) -> Lives:
        """Return new cohorts, each of weight 1."""
        k = self._steps.index(policy, time)
        self._born.append(k - (self._steps.times[k, policy] > time + INSTANT))
        self.count += len(time)
        number = np.arange(self.count - len(time), self.count)
        return Lives(number, policy, time.astype(float), position.astype(float), np.ones(len(time)))

    @property
    def born(self) -> Array:
        """The index of the step in which each cohort starts."""
        return np.concatenate([np.zeros(0, dtype=int), *self._born]).clip(0)

    def take_links(self) -> Any:
        """Return the sparse matrix of each new cohort's weights on those that it becomes."""
        from scipy import sparse

        parent, child, weight = (np.concatenate(x) for x in zip(*self._links, strict=True))
        del self._links[1:]
        return sparse.csr_array((weight, (parent, child)), (self.count, self.count))

    def forget(self) -> None:
        """Forget which cohorts are known, after a search that did not finish."""
        self._known.clear()
        del self._links[1:]

    def follow(
        self, states: Array, policy: Array, time: Array, position: Array, side: int
    ) -> Iterator[Deposit]:
        """Number some lives, and yield the deposits of them and of the new cohorts they form."""
        lives = self._numbered(policy, time, position)
        starts = ((state, lives.take(np.flatnonzero(states == state))) for state in self._stays)
        yield from self._search(x for each in starts for x in self._onward(*each, side))

    def from_nodes(self) -> tuple[Array, Iterator[Deposit]]:
        """Return the flat unknown that each of the first cohorts corrects, and all the deposits."""
        found = [*self._moving_nodes()]
        cells = np.concatenate([np.zeros(0, dtype=int), *(cell for *_, cell in found)])
        parts = (x for state, lives, _ in found for x in self._stays[state].corrections(lives))
        return cells, self._search(parts)

    def _search(self, parts: Iterable[Deposit | Arrival]) -> Iterator[Deposit]:
        """Yield the deposits among `parts`, and follow the arrivals, a generation at a time."""
        entries = 0
        while True:
            waiting: dict[int, list[Lives]] = {}
            for each in parts:
                if isinstance(each, Arrival):
                    waiting.setdefault(each.state, []).append(each.lives)
                    stay = self._stays[each.state]
                    found = stay.rest_of_date(each.lives, each.side, each.speeds)
                else:
                    found = iter([each])
                for deposit in found:
                    entries += len(deposit.weights.node if deposit.flow == NONE else deposit.lives)
                    self._require_room(entries / _MOST_ENTRIES)
                    yield deposit
            if not waiting:
                return
            new = [(state, self._merged(state, Lives.joined(x))) for state, x in waiting.items()]
            parts = (x for state, lives in new for x in self._onward(state, lives, AFTER))

    def _require_room(self, load: float) -> None:
        self.load = max(self.load, load)
        if load > 1 or len(self._known) > MOST_COHORTS:
            raise TooManyCohorts

    def _interval(self, lives: Lives) -> Array:
        """Return the flat index of the first of the ends of intervals after each life's time."""
        return self._keys.searchsorted(policy_time_keys(lives.policy, lives.time + INSTANT))

    def _merged(self, state: int, lives: Lives) -> Lives:
        """Link the parents of `lives` to the cohorts that they are, and return the new ones."""
        goes_on = (lives.weight != 0) & (lives.time < self._end[lives.policy] - INSTANT)
        lives, held = lives.take(np.flatnonzero(goes_on)), self._process.variables.in_state(state)
        columns = [state + 0 * lives.policy, self._interval(lives), lives.time / _ALIKE]
        for k, axis in enumerate(self._blocks.axes):
            x = axis.place(lives.position[k] * (k in held))[1]
            lives.position[k] = np.minimum(x, axis.span(2 * len(axis.edges) - 1)[0])
            columns.append(lives.position[k] / (_ALIKE * axis.scale))
        table = np.ascontiguousarray(np.rint(columns).T + 0.0)
        rows = table.view(f"V{table.itemsize * len(columns)}").ravel()
        keys, first, index = np.unique(rows, return_index=True, return_inverse=True)
        number = np.array([self._known.get(key, NONE) for key in keys.tolist()], dtype=int)
        new = lives.take(first[is_new := number == NONE])
        new = self._numbered(new.policy, new.time, new.position)
        number[is_new] = new.number
        self._known.update(zip(keys[is_new].tolist(), new.number.tolist(), strict=True))
        self._links.append((lives.number, number[index], lives.weight))
        self._require_room(0.0)
        return new

    def _within_cells(self, state: int, position: Array) -> Array:
        """Return whether a polynomial stands for each position, on an axis that can have a tie."""
        inside = np.zeros(position.shape[1], dtype=bool)
        for k in self._process.variables.in_state(state).keys() & self._ties.axes:
            element = (axis := self._blocks.axes[k]).place(position[k])[0]
            inside |= (element % 2 == 1) & (element < 2 * len(axis.edges) - 1)
        return inside

    def _rests_on_node(self, state: int, position: Array) -> Array:
        """Return whether the grid holds lives at each position without spreading them."""
        return self._blocks.is_still(state, position) & ~self._within_cells(state, position)

    def _onward(self, state: int, lives: Lives, side: int) -> Iterator[Deposit | Arrival]:
        """Follow lives to the next date of a move, or for good if they will not move on one."""
        if not len(lives.number):
            return
        stay, rests = self._stays[state], self._rests_on_node(state, lives.position)
        rests &= not stay.may_be_due(side)
        yield from stay.hand_over(lives.take(np.flatnonzero(rests)), side)
        lives = lives.take(np.flatnonzero(~rests))
        if state in self._ties.cycle and self._ties.on_calendar:
            self.is_smeared |= bool(len(lives.number))
        ends, interval = np.append(self._ends, np.inf), self._interval(lives)
        until = np.where(lives.time < self._end[lives.policy] - INSTANT, ends[interval], lives.time)
        if state not in self._sources:  # those between two dates may yet be merged
            is_last = lives.time < ends[interval - 1] + INSTANT
            yield from stay.follow(lives.take(np.flatnonzero(is_last)), side)
            lives, until = lives.take(np.flatnonzero(~is_last)), until[~is_last]
        yield from stay.until(lives, side, until)
        yield Arrival(state, lives, AFTER)

    def _moving_nodes(self) -> Iterator[tuple[int, Lives, Array]]:
        """Yield a state, the lives at its nodes who form a cohort on a date, and their unknowns."""
        nodes, batch = self._nodes, self._blocks.batch
        date, policy = np.nonzero(np.diff(self._dates, axis=0, prepend=-1.0) > 0)
        time = self._dates[date, policy]
        for state in self._sources & nodes.rows.keys():
            actions, rows = self._process.moves_only(state, MOVES, CALENDAR), nodes.rows[state]
            at_nodes = np.reshape([line.value[rows] for line in nodes.lines], (-1, len(rows)))
            parts = 1 + len(rows) * len(time) // _VALUES_AT_ONCE
            for k in np.array_split(np.arange(len(time)), min(parts, len(time))) if actions else ():
                position = nodes.position(rows)
                points = Points(batch.select(policy[k]), time[k], position, None, SHIFTS[MOVES])
                reached = time[k] >= _of_policies(self._earliest(position), policy[k]) - INSTANT
                forms = np.zeros((1, len(rows), len(k)), dtype=bool)
                for each in happenings(self._process, actions, points).outcomes:
                    made = np.broadcast_to((each.weight != 0) & reached, forms.shape)
                    if state in self._ties.readers:
                        forms |= made & ~self._within_cells(state, at_nodes)[:, None]
                    if each.target != NONE:
                        forms[made] |= self._form_cohorts(rows, made, each.target, each.position)
                _, row, when = np.nonzero(forms)
                if not len(row):
                    continue
                self._require_room((self.count + len(row)) / (5 * MOST_COHORTS))
                where, row, when = at_nodes[:, row], rows[row], k[when]
                lives = self._numbered(policy[when], time[when], where)
                yield state, lives, row * batch.size + lives.policy

    def _form_cohorts(self, rows: Array, made: Array, target: int, position: Position) -> Array:
        """Return whether each move that is `made` from some nodes leaves a point mass."""
        where = np.array([np.broadcast_to(x, made.shape)[made] for x in position])
        row, forms = rows[np.nonzero(made)[1]], np.zeros(where.shape[1], dtype=bool)
        for k in self._process.variables.in_state(target).keys() & self._ties.axes:
            axis, line = self._blocks.axes[k], self._nodes.lines[k]
            element = axis.place(where[k])[0]
            is_point = (element % 2 == 0) | (line.low == line.high)[row]
            forms |= is_point & (element < 2 * len(axis.edges) - 1)
        if forms.any():
            forms[forms] = ~self._rests_on_node(target, where[:, forms])
        return forms


def _of_policies(values: Array, policy: Array) -> Array:
    return values[..., policy] if np.shape(values)[-1] > 1 else values
