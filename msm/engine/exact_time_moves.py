"""Transitions at exact times. Those due at one instant apply together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTERED, Batch
from msm.engine.cashflows.dates import Dates, Listed, Regular, all_between, count_at
from msm.engine.cashflows.flow import Flow
from msm.engine.coefficients import lump_sum
from msm.engine.error_control import Faults
from msm.engine.system import ExactTimeMove
from msm.errors import ModelError
from msm.numerics.step_control import ASIDE, INSTANT

ROUNDING = 1e-5  # by which probabilities may sum past 1; they are then scaled down


def chance_dates(batch: Batch, chance: ExactTimeMove) -> Dates:
    """A policy starts after any move that is due at issue."""
    origin = batch.fields[ENTERED] if chance.schedule.from_entry else 0.0
    if chance.schedule.frequency:
        first = np.maximum(np.ceil((INSTANT - origin) * chance.schedule.frequency), 1)
        return Regular(origin, chance.schedule.frequency, first)
    dates = np.array([batch.number(date) for date in chance.schedule.at])
    if chance.schedule.from_entry and len(rows := np.flatnonzero((dates <= INSTANT).any(axis=0))):
        fix = "A stay must last a moment: lead the earlier move straight to the later state."
        raise batch.fault(chance.schedule.at[0], "must be above 0", rows, fix=fix)
    return Listed(np.where(origin + dates > INSTANT, origin + dates, np.inf))


def chance_reading(chance: ExactTimeMove, time: Array) -> tuple[Array, float]:
    """The date and side at which a move's formula is read: a chain's at the start of its period."""
    return (
        (time - 1 / chance.schedule.frequency, ASIDE)
        if chance.schedule.frequency
        else (time, -ASIDE)
    )


def sum_fault(
    batch: Batch, state: int, chance: ExactTimeMove, total: float, time: float, rows: list[int]
) -> ModelError:
    """The error for probabilities that sum past 1, told for the first of the policies `rows`."""
    return ModelError(
        f"the probabilities out of '{batch.system.states[state]}' sum to {total:.6g} "
        f"at {batch.moment(time, rows[0])}",
        chance.probability.place,
        "Those due at one instant apply together, so their sum must be at most 1.",
        rows,
    )


class Moves:
    """The exact-time transitions out of the states that a solver keeps, and their lump sums."""

    def __init__(
        self,
        batch: Batch,
        row: dict[int, int],
        flows: Sequence[Flow],
        discounted: bool,
        faults: Faults,
    ) -> None:
        self.batch, self.flows, self.faults = batch, flows, faults
        system = batch.system
        self._chances = [
            (k, chance, chance_dates(batch, chance), batch.reader(chance.probability.expr))
            for k, edge in enumerate(system.edges)
            if edge.source in row
            for chance in edge.exact_moves
        ]
        self._tests = {
            k: batch.reader(test.expr)
            for k, *_ in self._chances
            if (test := system.edges[k].only_if)
        }
        self._stayers: dict[int, Array] = {}  # for each life that moves, at the latest instant
        self._sums = {
            k: [
                (number, batch.reader(lump_sum(system, flow, k, discounted)))
                for number, flow in enumerate(flows)
                if k in flow.edges
            ]
            for k, *_ in self._chances
        }

    def stops(self, start: Array, end: Array) -> list[Array]:
        return [all_between(dates, start, end) for _, _, dates, _ in self._chances]

    def at(self, time: Array, where: Array) -> tuple[dict[int, Array], dict[int, Array]]:
        """For the policies `where`: the probability by edge, and of staying by state."""
        edges = self.batch.system.edges
        moves: dict[int, Array] = {}
        leaving: dict[int, Array] = {}
        for k, chance, dates, read in self._chances:
            if (due := count_at(dates, time) * where).any():
                reading = chance_reading(chance, time)
                share = self._checked(chance, np.where(due > 0, read(*reading), 0.0), time)
                if k in self._tests:
                    share = share * self._tests[k](time, -ASIDE)
                moves[k] = moves.get(k, 0.0) + share * due
                leaving[edges[k].source] = leaving.get(edges[k].source, 0.0) + share * due
        for state, total in leaving.items():
            if len(rows := np.flatnonzero(total > 1 + ROUNDING)):
                self._refuse_sum(state, total, rows, time, moves)
        self._stayers = {s: (1 - x).clip(0.0) / np.maximum(x, 1e-200) for s, x in leaving.items()}
        moves = {k: share / np.maximum(leaving[edges[k].source], 1.0) for k, share in moves.items()}
        return moves, {
            s: np.where(total > 1 - 1e-14, 0.0, 1 - total) for s, total in leaving.items()
        }

    def sums(self, edge: int, time: Array, share: Array) -> list[tuple[int, Array]]:
        """By flow, the expected lump sum on an edge for one life that may take it."""
        paid = []
        for number, read in self._sums[edge]:
            size = np.where(share > 0, read(time, -ASIDE), 0.0)
            if len(rows := np.flatnonzero(~np.isfinite(size))):
                what, when = self.flows[number].size, time[rows[0]] - ASIDE
                self.faults.add(self.batch.fault(what, "is not finite", rows, when))
            lives = share
            if self.flows[number].for_stayers:  # who are shared among the edges out of their state
                lives = share * self._stayers[self.batch.system.edges[edge].source]
            paid.append((number, np.nan_to_num(size) * lives))
        return paid

    def _checked(self, chance: ExactTimeMove, share: Array, time: Array) -> Array:
        unfit = ~((share >= -1e-14) & (share < 1e290))
        if len(rows := np.flatnonzero(unfit)):
            problem = "is negative" if share[rows[0]] < 0 else "is not finite"
            when = np.add(*chance_reading(chance, time))[rows[0]]
            self.faults.add(self.batch.fault(chance.probability, problem, rows, when))
        return np.where(unfit, 0.0, np.maximum(share, 0.0))

    def _refuse_sum(
        self, state: int, total: Array, rows: Array, time: Array, moves: dict[int, Array]
    ) -> None:
        system, first = self.batch.system, rows[0]
        own = [k for k in moves if system.edges[k].source == state]
        largest = system.edges[max(own, key=lambda k: moves[k][first])]
        chance = largest.exact_moves[0]
        self.faults.add(
            sum_fault(self.batch, state, chance, total[first], time[first], rows.tolist())
        )
