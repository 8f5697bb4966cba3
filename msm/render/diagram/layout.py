"""Choose the order of a diagram's states, and where each transition meets its two states."""

from __future__ import annotations

from dataclasses import dataclass

from msm.engine.system import System


@dataclass(frozen=True)
class Layout:
    """The order of the states from the top down, and of the edges that meet each state.

    `above[i]` and `below[i]` list the edges at the top and bottom of state i, from left to right.
    """

    order: list[int]
    above: list[list[int]]
    below: list[list[int]]
    ends: list[tuple[int, int]]  # for each edge, its upper and its lower state


def lay_out(system: System) -> Layout:
    """Order a system's states and edges so that few lines cross.

    Short edges run down the middle. Longer ones pass outside, on the side with fewer crossings.
    """
    order = _top_down_order(system)
    ends = []
    for edge in system.edges:
        upper, lower = sorted((edge.source, edge.target), key=order.index)
        ends.append((upper, lower))
    row = dict.fromkeys(order, 0)
    for upper, lower in sorted(ends, key=lambda pair: order.index(pair[0])):
        row[lower] = max(row[lower], row[upper] + 1)

    offsets: dict[tuple[int, int], int] = {}  # from the middle; negative is left
    passing: dict[int, list[tuple[int, int]]] = {1: [], -1: []}
    for upper, lower in sorted(set(ends), key=lambda pair: (row[pair[0]] - row[pair[1]], pair)):
        top, bottom = row[upper], row[lower]
        side = min(passing, key=lambda side: _count_crossings(top, bottom, passing[side]))
        passing[side].append((top, bottom))
        offsets[upper, lower] = side * (bottom - top - 1)

    above: list[list[int]] = [[] for _ in order]
    below: list[list[int]] = [[] for _ in order]
    for k in sorted(range(len(ends)), key=lambda k: (offsets[ends[k]], ends[k])):
        below[ends[k][0]].append(k)
        above[ends[k][1]].append(k)
    return Layout(order, above, below, ends)


def _count_crossings(top: int, bottom: int, others: list[tuple[int, int]]) -> int:
    return sum(a < top < b < bottom or top < a < bottom < b for a, b in others)


def _top_down_order(system: System) -> list[int]:
    """Order the states so that only the edges that close a cycle run upwards."""
    import networkx as nx

    graph = nx.DiGraph([(edge.source, edge.target) for edge in system.edges])
    graph.add_nodes_from(range(len(system.states)))
    groups = nx.condensation(graph)
    members = {group: sorted(states) for group, states in groups.nodes(data="members")}
    ordered = nx.lexicographical_topological_sort(groups, key=members.get)
    return [state for group in ordered for state in members[group]]
