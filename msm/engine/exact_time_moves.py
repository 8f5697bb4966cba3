"""Transitions at exact times. Those due at one instant apply together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.cashflows.due_dates import Dates, ListedDates, RegularDates, all_between, count_at
from msm.engine.cashflows.flow import Flow
from msm.engine.coefficients import lump_sum
from msm.engine.error_control import DeferredErrors
from msm.engine.system import ExactTimeMove
from msm.errors import ModelError
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

ROUNDING = 1e-5  # by which probabilities may sum past 1; they are then scaled down


def exact_move_dates(batch: Batch, move: ExactTimeMove) -> Dates:
    """Return the dates of an exact-time move. A policy starts after any move due at issue."""
    origin = batch.fields[ENTRY_TIME] if move.schedule.from_entry else 0.0
    if move.schedule.frequency:
        first = np.maximum(np.ceil((INSTANT - origin) * move.schedule.frequency), 1)
        return RegularDates(origin, move.schedule.frequency, first)
    dates = np.array([batch.value_at_issue(date) for date in move.schedule.at])
    if move.schedule.from_entry and len(rows := np.flatnonzero((dates <= INSTANT).any(axis=0))):
        fix = (
            "A life cannot leave a state as it enters it. "
            "Lead the earlier move straight to the later state."
        )
        raise batch.formula_error(move.schedule.at[0], "must be above 0", rows, fix=fix)
    return ListedDates(np.where(origin + dates > INSTANT, origin + dates, np.inf))


def evaluation_time(move: ExactTimeMove, time: Array) -> tuple[Array, float]:
    """Return the date, and the shift from it, at which a move's probability is evaluated.

    A regular move, as in a discrete-time chain, is evaluated at the start of its period.
    """
    return (
        (time - 1 / move.schedule.frequency, SIDE_OFFSET)
        if move.schedule.frequency
        else (time, -SIDE_OFFSET)
    )


def probability_sum_error(
    batch: Batch, state: int, move: ExactTimeMove, total: float, time: float, rows: list[int]
) -> ModelError:
    """Return the error for probabilities that sum past 1, worded for the first of `rows`."""
    return ModelError(
        f"the probabilities out of '{batch.system.states[state]}' sum to {total:.6g} "
        f"at {batch.describe_time(time, rows[0])}",
        move.probability.place,
        "Those due at one instant apply together, so their sum must be at most 1.",
        rows,
    )


class MoveEvaluator:
    """Evaluates the exact-time moves out of a solver's states, and their lump sums.

    `row` maps each of those states to its row in the solver's arrays.
    """

    def __init__(
        self,
        batch: Batch,
        row: dict[int, int],
        flows: Sequence[Flow],
        discounted: bool,
        errors: DeferredErrors,
    ) -> None:
        self.batch, self.flows, self.errors = batch, flows, errors
        system = batch.system
        self._moves = [
            (k, move, exact_move_dates(batch, move), batch.date_evaluator(move.probability.expr))
            for k, edge in enumerate(system.edges)
            if edge.source in row
            for move in edge.exact_moves
        ]
        self._tests = {
            k: batch.date_evaluator(test.expr)
            for k, *_ in self._moves
            if (test := system.edges[k].only_if)
        }
        self._stayers: dict[
            int, Array
        ] = {}  # lives that stay per life that moves, at the last `at`
        self._lump_sums = {
            k: [
                (number, batch.date_evaluator(lump_sum(system, flow, k, discounted)))
                for number, flow in enumerate(flows)
                if k in flow.edges
            ]
            for k, *_ in self._moves
        }

    def stops(self, start: Array, end: Array) -> list[Array]:
        """Return each move's dates (count, policies) from `start` to `end`."""
        return [all_between(dates, start, end) for _, _, dates, _ in self._moves]

    def at(self, time: Array, where: Array) -> tuple[dict[int, Array], dict[int, Array]]:
        """Return the probabilities at `time` of moving, by edge, and of staying, by state.

        Only the policies in the mask `where` move.
        """
        edges = self.batch.system.edges
        moves: dict[int, Array] = {}
        leaving: dict[int, Array] = {}
        for k, move, dates, read in self._moves:
            if (due := count_at(dates, time) * where).any():
                reading = evaluation_time(move, time)
                probability = self._checked(move, np.where(due > 0, read(*reading), 0.0), time)
                if k in self._tests:
                    probability = probability * self._tests[k](time, -SIDE_OFFSET)
                moves[k] = moves.get(k, 0.0) + probability * due
                leaving[edges[k].source] = leaving.get(edges[k].source, 0.0) + probability * due
        for state, total in leaving.items():
            if len(rows := np.flatnonzero(total > 1 + ROUNDING)):
                self._add_sum_error(state, total, rows, time, moves)
        self._stayers = {s: (1 - x).clip(0.0) / np.maximum(x, 1e-200) for s, x in leaving.items()}
        moves = {
            k: probability / np.maximum(leaving[edges[k].source], 1.0)
            for k, probability in moves.items()
        }
        return moves, {
            s: np.where(total > 1 - 1e-14, 0.0, 1 - total) for s, total in leaving.items()
        }

    def lump_sums(self, edge: int, time: Array, probability: Array) -> list[tuple[int, Array]]:
        """Return (flow index, expected lump sum) on an edge, per life in its source state."""
        paid = []
        for number, read in self._lump_sums[edge]:
            size = np.where(probability > 0, read(time, -SIDE_OFFSET), 0.0)
            if len(rows := np.flatnonzero(~np.isfinite(size))):
                what, when = self.flows[number].size, time[rows[0]] - SIDE_OFFSET
                self.errors.add(self.batch.formula_error(what, "is not finite", rows, when))
            lives = probability
            if self.flows[number].for_stayers:  # stayers are shared among the edges out
                lives = probability * self._stayers[self.batch.system.edges[edge].source]
            paid.append((number, np.nan_to_num(size) * lives))
        return paid

    def _checked(self, move: ExactTimeMove, probability: Array, time: Array) -> Array:
        """Record an error for any invalid probability, and replace it by zero."""
        invalid = ~((probability >= -1e-14) & (probability < 1e290))
        if len(rows := np.flatnonzero(invalid)):
            problem = "is negative" if probability[rows[0]] < 0 else "is not finite"
            when = np.add(*evaluation_time(move, time))[rows[0]]
            self.errors.add(self.batch.formula_error(move.probability, problem, rows, when))
        return np.where(invalid, 0.0, np.maximum(probability, 0.0))

    def _add_sum_error(
        self, state: int, total: Array, rows: Array, time: Array, moves: dict[int, Array]
    ) -> None:
        system, first = self.batch.system, rows[0]
        edges_out = [k for k in moves if system.edges[k].source == state]
        largest = system.edges[max(edges_out, key=lambda k: moves[k][first])]
        move = largest.exact_moves[0]
        self.errors.add(
            probability_sum_error(self.batch, state, move, total[first], time[first], rows.tolist())
        )
