"""The coefficients of Thiele's equation in a group of states that share a clock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import payment_dates
from msm.engine.cashflows.flow import Flow, within_sojourn_windows
from msm.engine.coefficients import Coefficients, lump_sum
from msm.engine.semi_markov.group import StateGroup
from msm.engine.system import source_states
from msm.formula.expr import ONE
from msm.numerics.step_control import SIDE_OFFSET


class GroupEquations:
    """The rates and the cash flows of one group of states."""

    def __init__(
        self,
        batch: Batch,
        group: StateGroup,
        flows: Sequence[Flow],
        discounted: bool,
        until: Array,
    ) -> None:
        system = batch.system
        states, exits = group.states, group.exits
        self.states, self.exits, self.row, self.targets = states, exits, group.row, group.targets
        self.semi_markov, self.discounted = group.semi_markov, discounted
        self.flow_indices = [
            n for n, f in enumerate(flows) if source_states(system, f) & set(states)
        ]
        self.flows = [flows[number] for number in self.flow_indices]
        self.continuous_exits = [k for k in exits if system.edges[k].intensities]
        self.coefficients = Coefficients(
            batch, states, self.flows, discounted, until, self.continuous_exits
        )
        self.batch = self.coefficients.batch
        self.exact_moves = [
            (k, move)
            for k, edge in enumerate(system.edges)
            if edge.source in self.row
            for move in edge.exact_moves
        ]
        self._longest_stay = batch.full(np.inf)
        for k, move in self.exact_moves if len(states) == 1 else ():
            edge, dates = system.edges[k], move.schedule.at * move.schedule.from_entry
            if move.probability.expr is ONE and edge.source != edge.target and not edge.only_if:
                for date in dates:
                    self._longest_stay = np.minimum(self._longest_stay, batch.value_at_issue(date))
        self.payment_dates = {
            n: None if flow.from_entry else payment_dates(batch, flow)
            for n, flow in enumerate(self.flows)
            if flow.dated
        }
        self.undated = [n for n, flow in enumerate(self.flows) if not flow.dated]
        self.dated_exprs = [within_sojourn_windows(f, f.size.expr) for f in self.flows if f.dated]
        self.dated_exprs += [
            test.expr for k, _ in self.exact_moves if (test := system.edges[k].only_if)
        ]
        self.dated_exprs += [
            lump_sum(system, flow, k, discounted)
            for k, _ in self.exact_moves
            for flow in self.flows
            if k in flow.edges
        ]

    def end_of_stay(self, policy_indices: Array, time: Array, duration: Array, end: Array) -> Array:
        """Return `end`, or the time of any earlier move that every life is certain to make."""
        left = self._longest_stay[policy_indices] - duration
        return np.where(left > 100 * SIDE_OFFSET, np.minimum(time + left, end), end)

    def exit_position(self, edge: int) -> tuple[int, int]:
        """Return the row that an exit leaves, and the index of its target in `targets`."""
        ends = self.batch.system.edges[edge]
        return self.row[ends.source], self.targets.index(ends.target)
