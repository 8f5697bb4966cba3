"""Groups cash flows by the duration clock that they need.

Values add, so flows that restart `duration` on different moves are solved apart, and those that do
not depend on duration are solved as Markov.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from msm.engine.cashflows.flow import Flow
from msm.engine.system import System, relevant_states, source_states

Needs = dict[int, bool]  # for each edge into a state that reads the clock, whether it keeps it


def reads_duration(system: System, flows: Iterable[Flow]) -> bool:
    """Return whether any rate of the system, or any of `flows`, depends on duration."""
    return bool(_timed_states(system)) or any(flow.reads_duration for flow in flows)


def _timed_states(system: System) -> set[int]:
    """Return the states whose exits read the duration, or whose interest does in place of `V`."""
    earning = (k for k, rate in enumerate(system.interest) if "duration" in rate.expr.variables)
    return {*earning, *(edge.source for edge in system.edges if edge.reads_duration)}


def flows_by_clock(
    system: System, flows: Mapping[int, Flow]
) -> tuple[list[int], list[tuple[System, list[int]]], list[int]]:
    """Return the keys of the Markov `flows`, of those on each clock, and of those that need two.

    Each clock comes with a system whose edges keep the duration as its flows need.
    """
    markov, several, clocks = [], [], list[tuple[Needs, list[int]]]()
    for number, flow in flows.items():
        rate_needs, flow_needs = _needs(system, flow)
        if not semi_markov_states(system, [flow]):
            markov.append(number)
        elif not _agree(rate_needs, flow_needs):
            several.append(number)
        else:
            shared = next((x for x in clocks if _agree(x[0], rate_needs | flow_needs)), None)
            if shared is None:
                clocks.append(shared := ({}, []))
            shared[0].update(rate_needs | flow_needs)
            shared[1].append(number)

    def keeping(needs: Needs) -> System:
        edges = enumerate(system.edges)
        kept = (
            replace(edge, keeps_duration=needs.get(k, edge.keeps_duration)) for k, edge in edges
        )
        return replace(system, edges=tuple(kept))

    return markov, [(keeping(needs), numbers) for needs, numbers in clocks], several


def semi_markov_states(system: System, flows: Sequence[Flow]) -> set[int]:
    """Return the states in which the value of `flows` depends on the duration."""
    dependent: set[int] = set()
    for flow in flows:
        dependent.update(*(states for states, _ in _clocks(system, flow)))
    return dependent


def _clocks(system: System, flow: Flow) -> list[tuple[set[int], set[int]]]:
    """Return (states that need the duration, edges that keep it) for the rates, then the flow.

    Only the rates that can lead to a payment of the flow count.
    """
    timed = _timed_states(system)
    keeps = {k for k, edge in enumerate(system.edges) if edge.keeps_duration}
    flow_states = source_states(system, flow) if flow.reads_duration else set()
    clocks = [
        (timed.intersection(relevant_states(system, [flow]) if timed else ()), keeps),
        (flow_states, keeps if flow.duration_kept_on is None else set(flow.duration_kept_on)),
    ]
    for states, kept in clocks:
        count = 0
        while len(states) > count:
            count = len(states)
            states.update(
                [system.edges[k].source for k in kept if system.edges[k].target in states]
            )
    return clocks


def _needs(system: System, flow: Flow) -> list[Needs]:
    """Return which edges must keep or restart the duration for the rates, then for a flow."""
    return [
        {k: k in kept for k, edge in enumerate(system.edges) if edge.target in states}
        for states, kept in _clocks(system, flow)
    ]


def _agree(first: Needs, second: Needs) -> bool:
    return all(first.get(k, keeps) == keeps for k, keeps in second.items())
