"""The rates out of a group of states that share one duration clock, and where they jump."""

from __future__ import annotations

from collections.abc import Container, Hashable, Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.due_dates import all_between
from msm.engine.exact_time_moves import exact_move_dates
from msm.engine.poles import close_at_poles
from msm.engine.semi_markov.group import StateGroup
from msm.engine.semi_markov.jumps import distinct, lexis_jumps, probability_at_move
from msm.engine.semi_markov.renewal.lexis import DURATION, TIME, UnresolvedError
from msm.formula.expr import Expr


def jumps_of(
    batch: Batch, exprs: Sequence[Expr], start: Array, end: Array, longest: Array
) -> list[Array]:
    """Return where formulas jump on each axis of the Lexis diagram."""
    if (jumps := lexis_jumps(batch, exprs, start, end, longest)) is None:
        raise UnresolvedError("a formula jumps along a curve in time and duration")
    return jumps


class GroupRates:
    """The intensities, interest and exact-time moves in one group of states.

    Times run from `start` to `end`, and durations up to `longest`. States are numbered as rows.

    Attributes
    ----------
    source_row, target_row : dict of edge to row
        For each edge out of a state of the group, and for each that stays within it.
    target_position : dict of edge to int
        For each exit, the position of its target in `targets`.
    counted : list of int
        The edges with an intensity that pay, or that leave the group for a state that may.
    jumps : list of (count, policies)
        Where anything jumps, on each axis of the Lexis diagram.
    move_dates : dict of edge to list of (axis, dates)
        When exact-time moves are due.
    """

    def __init__(
        self,
        batch: Batch,
        group: StateGroup,
        paid_edges: Container[int],
        discounted: bool,
        start: Array,
        end: Array,
        longest: Array,
    ) -> None:
        system = batch.system
        self.states, self.semi_markov, self.row = group.states, group.semi_markov, group.row
        edges = {k: edge for k, edge in enumerate(system.edges) if edge.source in self.row}
        self.targets = group.targets
        self.source_row = {k: self.row[edge.source] for k, edge in edges.items()}
        self.target_position = {k: self.targets.index(edges[k].target) for k in group.exits}
        self.target_row = {
            k: self.row[edge.target]
            for k, edge in edges.items()
            if edge.target in self.row and k not in group.exits
        }
        self.exact_moves = [(k, move) for k, edge in edges.items() for move in edge.exact_moves]
        self._edges, self._exprs = [k for k, edge in edges.items() if edge.intensities], []
        self._unsigned: dict[Expr, None] = {}  # the intensities, before they are shared
        self.counted = [k for k in self._edges if k in paid_edges or k in group.exits]
        self._loops = {k for k, row in self.target_row.items() if row == self.source_row[k]}
        inner = self.target_row.keys() - self._loops
        self._followed = [k for k in self._edges if k in self.counted or k in inner]
        for k in self._edges:
            batch, rate = close_at_poles(batch, edges[k].intensity, f"end of edge {k}", end)
            self._exprs.append(edges[k].shared(rate))
            self._unsigned[rate] = None
        self._exprs += [system.interest[state].expr for state in self.states if discounted]
        self.batch = batch

        at_moves = [probability_at_move(move) for _, move in self.exact_moves]
        at_moves += [test.expr for k, _ in self.exact_moves if (test := edges[k].only_if)]
        self.jumps = jumps_of(batch, [*self._exprs, *at_moves], start, end, longest)
        self.move_dates: dict[int, list[tuple[int, Array]]] = {}
        from_entry = batch.with_fields({ENTRY_TIME: 0.0})
        for k, move in self.exact_moves:
            axis, *span = (DURATION, 0 * end, longest + 1e-6)
            if not move.schedule.from_entry:
                axis, *span = TIME, start, end
            dates = all_between(exact_move_dates(from_entry, move), *span)
            self.move_dates.setdefault(k, []).append((axis, dates))
            self.jumps[axis] = distinct([self.jumps[axis], dates], *span)

    @property
    def signature(self) -> Hashable:
        """What decides the stays. Many copies of a state for an accumulator agree in it."""
        edges = self.batch.system.edges
        moves = [
            (
                row,
                self.target_row.get(k),
                self.target_position.get(k),
                k in self._edges,
                k in self.counted,
                (test := edges[k].only_if) and test.expr,
                *(move.signature for move in edges[k].exact_moves),
            )
            for k, row in self.source_row.items()
        ]
        return len(self.states), *self._exprs, *self._unsigned, *moves

    @property
    def reads_duration(self) -> bool:
        """Whether any intensity depends on the duration."""
        return any("duration" in expr.variables for expr in self._unsigned)

    @property
    def ignore_duration(self) -> bool:
        """Whether no intensity, share of one, or interest depends on the duration."""
        return all("duration" not in expr.variables for expr in self._exprs)

    def at(self, policy: Array, time: Array, duration: Array | float = 0.0) -> tuple[Array, Array]:
        """Return every rate (rates, nodes, ...), and where one is invalid at any of the nodes.

        The last axis of `time` goes with `policy`. Invalid values are replaced by zero.
        """
        batch = self.batch.select(policy) if self.batch.size > 1 else self.batch
        values = np.empty((len(self._exprs), *time.shape))
        read = batch.program([*self._exprs, *self._unsigned])(t=time, duration=duration)
        for row, value in zip(values, read, strict=False):
            row[...] = value
        valid = np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0)) < 1e290
        for intensity in read[len(values) :]:
            valid &= intensity > -1e-14
        invalid = np.asarray(~valid.all(axis=0))
        if invalid.any():
            values[:, :, invalid] = 0.0
        return values, invalid

    def decay_and_intensities(self, values: Array) -> tuple[Array, dict[int, Array]]:
        """Return from `at`'s values the total force out of each row, and the intensities by edge.

        The total includes interest. An edge that neither pays nor leads to a payment is left out.
        """
        interest = values[len(self._edges) :]
        decay = (
            interest.copy() if len(interest) else np.zeros((len(self.states), *values.shape[1:]))
        )
        intensities = dict(zip(self._edges, values, strict=False))
        for k, rate in intensities.items():
            if k not in self._loops:
                decay[self.source_row[k]] += rate
        return decay, {k: intensities[k] for k in self._followed}
