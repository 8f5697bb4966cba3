"""Groups cash flows by the duration clock that they need.

Values add, so flows that restart `duration` on different moves are solved apart, and those that do
not depend on duration are solved as Markov.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.system import System, relevant_states, source_states
from msm.errors import ModelError

Needs = dict[int, bool]  # for each edge into a state that reads the clock, whether it keeps it


@dataclass
class Subproblem:
    """Flows that are solved together, with a batch whose edges keep the duration as they need."""

    batch: Batch
    flow_indices: list[int]
    flows: list[Flow]
    semi_markov: bool


def reads_duration(system: System, flows: Iterable[Flow]) -> bool:
    """Return whether any rate of the system, or any of `flows`, depends on duration."""
    return bool(_timed_states(system)) or any(flow.reads_duration for flow in flows)


def _timed_states(system: System) -> set[int]:
    """Return the states whose exits read the duration, or whose interest does in place of `V`."""
    earning = (k for k, rate in enumerate(system.interest) if "duration" in rate.expr.variables)
    return {*earning, *(edge.source for edge in system.edges if edge.reads_duration)}


def subproblems_by_clock(batch: Batch, flows: Sequence[Flow]) -> list[Subproblem]:
    """Split `flows` into a Markov subproblem, if any, and a semi-Markov one for each clock."""
    system = batch.system
    markov: list[int] = []
    clocks: list[tuple[Needs, list[int]]] = []
    for number, flow in enumerate(flows):
        if (flow_needs := _needs(system, flow)) is None:
            markov.append(number)
            continue
        shared = next((clock for clock in clocks if _agree(clock[0], flow_needs)), None)
        if shared is None:
            clocks.append(shared := ({}, []))
        shared[0].update(flow_needs)
        shared[1].append(number)
    problems = [Subproblem(batch, markov, [flows[n] for n in markov], False)] if markov else []
    for needs, numbers in clocks:
        keeps = [needs.get(k, edge.keeps_duration) for k, edge in enumerate(system.edges)]
        edges = [replace(e, keeps_duration=x) for e, x in zip(system.edges, keeps, strict=True)]
        sub_batch = batch.with_system(replace(system, edges=tuple(edges)))
        problems.append(Subproblem(sub_batch, numbers, [flows[n] for n in numbers], True))
    return problems


def semi_markov_states(system: System, flows: Sequence[Flow]) -> set[int]:
    """Return the states in which the value of `flows` depends on the duration."""
    dependent: set[int] = set()
    for flow in flows:
        dependent.update(*(states for states, _ in _clocks(system, flow)))
    return dependent


def states_with_different_durations(first: Subproblem, second: Subproblem) -> set[int]:
    """Return the states in which both subproblems need the duration, and theirs may differ."""
    ours, theirs = (each.batch.system for each in (first, second))
    both = semi_markov_states(ours, first.flows) & semi_markov_states(theirs, second.flows)
    pairs = [(a, b) for a, b in zip(ours.edges, theirs.edges, strict=True) if a.target in both]
    states, count = {a.target for a, b in pairs if a.keeps_duration != b.keeps_duration}, 0
    while len(states) > count:
        count = len(states)
        states.update([a.target for a, _ in pairs if a.keeps_duration and a.source in states])
    return states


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


def _needs(system: System, flow: Flow) -> Needs | None:
    """Return which edges must keep or restart the duration for a flow, or None if it is Markov."""
    clocks = _clocks(system, flow)
    rate_needs, flow_needs = (
        {k: k in kept for k, edge in enumerate(system.edges) if edge.target in states}
        for states, kept in clocks
    )
    if not _agree(rate_needs, flow_needs):
        state = next(
            system.edges[k].target
            for k in flow_needs
            if rate_needs.get(k, flow_needs[k]) != flow_needs[k]
        )
        raise ModelError(
            f"{flow.size.subject} and the rates need two different clocks for `duration` in the "
            f"state '{system.states[state]}'",
            flow.size.place,
            "A state has only one. Value this cash flow on a model of its own life alone.",
        )
    return rate_needs | flow_needs if clocks[0][0] or clocks[1][0] else None


def _agree(first: Needs, second: Needs) -> bool:
    return all(first.get(k, keeps) == keeps for k, keeps in second.items())
