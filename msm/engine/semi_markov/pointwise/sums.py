"""Sums the spans of each sojourn: its payments, and the entry values that its exits lead to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import Flow
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.panels import Panels
from msm.engine.semi_markov.pointwise.sojourns import SojournSolution
from msm.engine.semi_markov.pointwise.spans import Spans
from msm.formula.expr import evaluate
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_MOST_VALUES = 5_000_000  # of spans, each with its columns


@dataclass(frozen=True)
class Columns:
    """The values solved for: one for each flow in each period. Periods end at `origin + offsets`.

    As in a ledger, a period holds what is paid in advance at its start and in arrears at its end.
    """

    flows: int
    origin: Array | None = None
    offsets: Array | None = None

    @property
    def periods(self) -> int:
        """The number of periods."""
        return 1 if self.offsets is None else len(self.offsets)

    @property
    def count(self) -> int:
        """The number of columns."""
        return self.flows * self.periods

    def select(self, policy_indices: Array) -> Columns:
        """Return the columns of the policies at these indices."""
        return self if self.origin is None else replace(self, origin=self.origin[policy_indices])

    def ends(self, start: Array, end: Array) -> Array:
        """Return the ends of the periods (count, policies) before `end`, padded with infinity."""
        if self.offsets is None:
            return np.empty((0, len(start)))
        ends = self.origin + self.offsets[:, None]
        return np.where(ends < end, ends, np.inf)

    def period(self, flow: Flow, policy_indices: Array, time: Array) -> Array | int:
        """Return the index of the period in which what falls due at each time is paid."""
        if self.offsets is None or self.origin is None:
            return 0
        if flow.dated and not flow.in_arrears:
            time = time + SIDE_OFFSET
        date = evaluate(
            flow.settlement.date.expr,
            {"t": time - SIDE_OFFSET * (not flow.settlement.is_immediate)},
        )
        return np.searchsorted(self.offsets[:-1], date - self.origin[policy_indices] - INSTANT)


def sum_spans(
    group: GroupEquations,
    solution: SojournSolution,
    rows: Sequence[int],
    panels: Panels,
    columns: Columns,
) -> tuple[Array, Array, Array]:
    """Return three arrays (rows, sojourns, ...) for a life that starts in each of `rows`.

    They are the value of each column, with the trial panels counted as zero; the weights (trials,
    targets, basis) on those; and the discounted probability of ending the sojourn in each row.
    """
    from scipy.sparse import csr_array

    sojourn, spans, within = solution.sojourn, solution.spans, solution.values
    count, (_, policies, states, basis_size, _) = len(solution.error), panels.values.shape
    first = np.searchsorted(sojourn, np.arange(count + 1))
    occupancy, last, slot = solution.occupancy[rows], first[1:] - 1, solution.slot
    through = within.transition.take(slot[last], -1)
    left = np.einsum("rin,ijn->rnj", occupancy.take(last, -1), through)
    values = np.zeros((len(rows), count, columns.flows, columns.periods))
    for number, span, time, paid in _payments(group, solution, columns.periods > 1):
        period = columns.period(group.flows[number], spans.policy_index[span], time)
        cell = sojourn[span] * columns.periods + period
        for k, amount in enumerate(np.einsum("rin,in->rn", occupancy.take(span, -1), paid)):
            sums = np.bincount(cell, amount, count * columns.periods)
            values[k, :, group.flow_indices[number]] = sums.reshape(count, -1)
    totals = values.reshape(len(rows), count, -1)
    weights = np.zeros((len(rows), count, panels.trials, len(group.targets), basis_size))
    if group.targets:
        distinct, size = solution.distinct, len(group.states)
        exits = exit_weights(panels, distinct, solution.rule, within.exits)
        places = np.array([panels.states.index(state) for state in group.targets])
        inner = (places[:, None] * basis_size + np.arange(basis_size)).ravel()
        cells = (distinct.node * policies + distinct.policy_index) * states * basis_size
        known, width = panels.values.reshape(-1, columns.count), size * len(cells)
        # One matrix leads from the stays to the rows of the distinct spans, and one on from those.
        cells = np.tile((cells[:, None] + inner).ravel(), size)
        leaving = exits.transpose(0, 3, 1, 2).ravel(), cells, np.arange(width + 1) * len(inner)
        to_entries = csr_array(leaving, (width, len(known)))
        cells = (slot[:, None] + np.arange(size) * len(distinct.h)).ravel()
        ahead = to_entries @ known if width * columns.count < _MOST_VALUES else None
        for k, lives in enumerate(occupancy):
            stays = csr_array((lives.T.ravel(), cells, first * size), (count, width))
            totals[k] += stays @ to_entries @ known if ahead is None else stays @ ahead
        trial = (spans.node + 1) // 2 - panels.count[spans.policy_index]
        if len(is_open := np.flatnonzero((trial >= 0) & (trial < panels.trials))):
            cells = (sojourn * panels.trials + trial)[is_open]
            bounds = np.append(0, np.bincount(cells, minlength=count * panels.trials).cumsum())
            order = is_open[cells.argsort(kind="stable")]
            cells = (slot[order, None] + np.arange(size) * len(distinct.h)).ravel()
            for k, lives in enumerate(occupancy.take(order, -1)):
                stays = csr_array((lives.T.ravel(), cells, bounds * size), (len(bounds) - 1, width))
                weights[k] = (stays @ leaving[0].reshape(width, -1)).reshape(weights.shape[1:])
    return totals, weights, left


def _payments(
    group: GroupEquations, solution: SojournSolution, by_date: bool
) -> Iterator[tuple[int, Any, Array, Array]]:
    """Yield each flow's number, and the spans, times and amounts (rows, ...) of its payments.

    The amounts are for a life in each row at the span's start. They are summed by span, unless
    they are wanted `by_date`.
    """
    spans, values, rule = solution.spans, solution.values, solution.rule
    middle, every = spans.time + spans.h / 2, np.arange(len(spans.h))
    for position, number in enumerate(group.undated):
        yield (
            number,
            every,
            middle,
            (rule.integrate[-1] @ values.paid[:, position]).take(solution.slot, -1),
        )
    for dated in (each for each in solution.dated if len(each.time)):
        bounds = dated.bounds(solution.sojourn, spans)
        paid = dated.expected(bounds, solution.distinct, values.occupancy, solution.slot)
        if by_date:
            yield dated.number, every.repeat(np.diff(bounds)), dated.time, paid
        elif len(k := np.flatnonzero(np.diff(bounds))):
            yield dated.number, k, middle[k], np.add.reduceat(paid, bounds[k], axis=1)


def exit_weights(panels: Panels, spans: Spans, rule: RadauRule, exits: Array) -> Array:
    """Return the weights (rows, targets, basis, spans) on the entry values of each span's node."""
    x = panels.position(spans.node, spans.policy_index, spans.time + rule.points[1:] * spans.h)
    weights = np.zeros((*exits.shape[:2], panels.basis_size, len(spans.h)))
    weighted = exits.copy()
    for power in range(min(panels.basis_size - 1, rule.stages + 1)):
        weights[:, :, power] = rule.integrate[-1] @ weighted
        weighted *= x
    k = np.flatnonzero(spans.h == 0)
    k = k[np.abs(spans.time[k] - panels.low[spans.node[k], spans.policy_index[k]]) <= INSTANT]
    weights[:, :, -1, k], weights[:, :, :-1, k] = weights[:, :, 0, k], 0.0
    return weights
