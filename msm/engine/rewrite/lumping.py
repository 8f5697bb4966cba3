"""Merges the states that some cash flows cannot tell apart.

States may be lumped if the same is paid in each, and each has the same moves to every other lump.
So a benefit to one of two independent lives is valued on the states of that life alone. Formulas
are compared as written, and the lumps are found by partition refinement.

See Kemeny and Snell, Finite Markov Chains, section 6.3.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from msm.engine.cashflows.flow import Flow
from msm.engine.clocks import semi_markov_states
from msm.engine.system import Edge, System, relevant_states
from msm.formula.expr import ZERO


def lumps(system: System, flows: Sequence[Flow]) -> dict[int, int]:
    """Return, for each state that can lead to a payment, the first state of its lump."""
    timed, states = semi_markov_states(system, flows), relevant_states(system, flows)
    interest = [each.expr for each in system.interest] or [ZERO] * len(system.states)
    first = _first_alike(
        {i: (i in timed, interest[i], *(i in flow.states for flow in flows)) for i in states}
    )
    # Each is the target, what the move is, and whether it would go unnoticed within a lump.
    moves: dict[int, list[tuple[int, Hashable, bool]]] = {i: [] for i in states}
    for k, edge in enumerate(system.edges):
        if edge.source in moves:
            paid = tuple(n for n, flow in enumerate(flows) if k in flow.edges)
            restarts = edge.target in timed and not edge.keeps_duration
            kind = _rates(edge), restarts, paid, paid and interest[edge.target]
            is_silent = not (restarts or paid or edge.exact_moves or edge.only_if)
            moves[edge.source].append((edge.target, kind, is_silent))

    def seen_from(i: int) -> Counter[tuple[int | None, Hashable]]:
        ends = ((first.get(j), kind, is_silent) for j, kind, is_silent in moves[i])
        return Counter((j, kind) for j, kind, is_silent in ends if j != first[i] or not is_silent)

    while len(set(first.values())) < len(states):
        seen = {i: seen_from(i) for i in states}
        finer = _first_alike({i: (first[i], frozenset(seen[i].items())) for i in states})
        if finer == first:
            # The solvers have no place for a move that matters within a lump.
            if any(j == first[i] != i for i in states for j, _ in seen[i]):
                return {i: i for i in states}
            break
        first = finer
    return first


def lumped(
    system: System, flows: Sequence[Flow], first: Mapping[int, int]
) -> tuple[System, list[Flow]]:
    """Return the system and the flows, with only the `first` state of each lump in use."""
    edges = {
        k: replace(edge, target=first.get(edge.target, edge.target))
        for k, edge in enumerate(system.edges)
        if first.get(edge.source) == edge.source
        if first.get(edge.target) != edge.source or edge.target == edge.source
    }
    number = {k: n for n, k in enumerate(edges)}

    def kept(old: Sequence[int]) -> tuple[int, ...]:
        return tuple(number[k] for k in old if k in number)

    return replace(system, edges=tuple(edges.values())), [
        replace(
            flow,
            states=tuple(i for i in flow.states if first[i] == i),
            edges=kept(flow.edges),
            duration_kept_on=flow.duration_kept_on and kept(flow.duration_kept_on),
        )
        for flow in flows
    ]


def _first_alike(keys: Mapping[int, Hashable]) -> dict[int, int]:
    found: dict[Hashable, int] = {}
    return {state: found.setdefault(key, state) for state, key in keys.items()}


def _rates(edge: Edge) -> Hashable:
    intensities = (each.expr for each in edge.intensities)
    moves = (move.signature for move in edge.exact_moves)
    return *intensities, edge.only_if and edge.only_if.expr, *moves
