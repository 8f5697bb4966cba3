"""Sums the spans of each sojourn: its payments, and the entry values that its exits lead to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import Flow
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.engine.semi_markov.thiele.panels import Panels
from msm.engine.semi_markov.thiele.sojourns import SojournSolution
from msm.engine.semi_markov.thiele.spans import Spans
from msm.formula.expr import evaluate
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_MANY_COLUMNS = 16  # with more, a dense product is quicker than a sparse one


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

    def period(self, flow: Flow, spans: Spans) -> Array | int:
        """Return the index of the period in which each span's payment of `flow` is made."""
        if self.offsets is None or self.origin is None:
            return 0
        time = spans.time + spans.h / 2
        if flow.dated and not flow.in_arrears:
            time = time + SIDE_OFFSET
        date = evaluate(
            flow.settlement.date.expr,
            {"t": time - SIDE_OFFSET * (not flow.settlement.is_immediate)},
        )
        return np.searchsorted(self.offsets[:-1], date - self.origin[spans.policy_index] - INSTANT)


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

    sojourn, spans, integrals = solution.sojourn, solution.spans, solution.integrals
    count, (_, policies, states, basis_size, _) = len(solution.error), panels.values.shape
    first = np.searchsorted(sojourn, np.arange(count + 1))
    occupancy, last = solution.occupancy[rows], first[1:] - 1
    left = np.einsum("rin,ijn->rnj", occupancy[..., last], integrals.transition[..., last])
    values = np.zeros((len(rows), count, columns.flows, columns.periods))
    paid = np.einsum("rin,ifn->frn", occupancy, integrals.paid)
    for number, flow, amounts in zip(group.flow_indices, group.flows, paid, strict=True):
        cell = sojourn * columns.periods + columns.period(flow, spans)
        for k, amount in enumerate(amounts):
            sums = np.bincount(cell, amount, count * columns.periods)
            values[k, :, number] = sums.reshape(count, -1)
    totals = values.reshape(len(rows), count, -1)
    weights = np.zeros((len(rows), count, panels.trials, len(group.targets), basis_size))
    if group.targets:
        leaving = np.einsum("rin,ijmn->rnjm", occupancy, integrals.exit_weights, order="C")
        places = np.array([panels.states.index(state) for state in group.targets])
        inner = (places[:, None] * basis_size + np.arange(basis_size)).ravel()
        cells = (
            ((spans.panel * policies + spans.policy_index) * states * basis_size)[:, None] + inner
        ).ravel()
        known = panels.values.reshape(-1, columns.count)
        trial = spans.panel - panels.count[spans.policy_index]
        is_open = np.flatnonzero((trial >= 0) & (trial < panels.trials))
        starts = np.flatnonzero(np.diff((sojourn * panels.trials + trial)[is_open], prepend=-1))
        heads = is_open[starts]
        dense = count * len(known) < 8 * len(cells) and columns.count > _MANY_COLUMNS
        for k, weight in enumerate(leaving):
            matrix = csr_array((weight.ravel(), cells, first * len(inner)), (count, len(known)))
            totals[k] += (matrix.toarray() if dense else matrix) @ known
            if len(is_open):
                weights[k, sojourn[heads], trial[heads]] = np.add.reduceat(weight[is_open], starts)
    return totals, weights, left
