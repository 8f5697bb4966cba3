"""Groups the states between which a move does not restart the duration."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from msm.engine.cashflows.flow import Flow
from msm.engine.clocks import semi_markov_states
from msm.engine.system import System, relevant_states


class StateGroup:
    """States that share one run of the duration clock, or one Markov state.

    `exits` are the edges that leave the group or restart its clock, and `targets` are their ends.
    """

    def __init__(self, system: System, states: list[int], semi_markov: bool, exits: list[int]):
        self.states, self.semi_markov, self.exits = states, semi_markov, exits
        self.row = {state: row for row, state in enumerate(states)}
        self.targets = sorted({system.edges[k].target for k in exits})


def state_groups(
    system: System, flows: Sequence[Flow], among: Container[int] | None = None
) -> list[StateGroup]:
    """Partition the states that can lead to a payment, or those of them `among` some others."""
    kept = [state for state in relevant_states(system, flows) if among is None or state in among]
    semi_markov = semi_markov_states(system, flows).intersection(kept)
    edges = {k: edge for k, edge in enumerate(system.edges) if edge.source in kept}
    inner = {k for k, edge in edges.items() if edge.keeps_duration and edge.target in semi_markov}
    label = np.arange(len(system.states))
    for k in inner:
        label[label == label[edges[k].source]] = label[edges[k].target]
    groups = []
    for group_label in np.unique(label[kept]):
        states = np.flatnonzero(label == group_label).tolist()
        exits = [
            k
            for k, edge in edges.items()
            if edge.source in states and edge.target in kept and k not in inner
        ]
        groups.append(StateGroup(system, states, states[0] in semi_markov, exits))
    return groups
