"""Groups the states between which a move does not restart the duration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import payment_dates
from msm.engine.cashflows.flow import Flow, within_sojourn_windows
from msm.engine.coefficients import Coefficients, lump_sum
from msm.engine.solve.clocks import semi_markov_states
from msm.engine.system import relevant_states, source_states


class StateGroup:
    """States that share one run of the duration clock, and the formulas that apply in them.

    `exits` are the edges that leave the group or restart its clock, and `targets` are their ends.
    """

    def __init__(
        self,
        batch: Batch,
        states: list[int],
        semi_markov: bool,
        exits: list[int],
        flows: Sequence[Flow],
        discounted: bool,
        until: Array,
    ) -> None:
        system = batch.system
        self.states, self.semi_markov, self.exits, self.discounted = (
            states,
            semi_markov,
            exits,
            discounted,
        )
        self.row = {state: row for row, state in enumerate(states)}
        self.flow_indices = [
            n for n, f in enumerate(flows) if source_states(system, f) & set(states)
        ]
        self.flows = [flows[number] for number in self.flow_indices]
        self.targets = sorted({system.edges[k].target for k in exits})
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
        self.payment_dates = {
            n: None if flow.from_entry else payment_dates(batch, flow)
            for n, flow in enumerate(self.flows)
            if flow.dated
        }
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

    def exit_position(self, edge: int) -> tuple[int, int]:
        """Return the row that an exit leaves, and the index of its target in `targets`."""
        ends = self.batch.system.edges[edge]
        return self.row[ends.source], self.targets.index(ends.target)


def state_groups(
    batch: Batch, flows: Sequence[Flow], discounted: bool, until: Array
) -> list[StateGroup]:
    """Partition the states that can lead to a payment into groups that share a clock."""
    system = batch.system
    kept, semi_markov = relevant_states(system, flows), semi_markov_states(system, flows)
    inner = {k for k, e in enumerate(system.edges) if e.keeps_duration and e.target in semi_markov}
    label = np.arange(len(system.states))
    for k in inner:
        label[label == label[system.edges[k].source]] = label[system.edges[k].target]
    groups = []
    for group_label in np.unique(label[kept]):
        states = np.flatnonzero(label == group_label).tolist()
        exits = [
            k
            for k, edge in enumerate(system.edges)
            if edge.source in states and edge.target in kept and k not in inner
        ]
        groups.append(
            StateGroup(batch, states, states[0] in semi_markov, exits, flows, discounted, until)
        )
    return groups
