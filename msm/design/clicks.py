"""Find the entries of a model that each state and arrow of its diagram stands for."""

from __future__ import annotations

import re
from typing import Any

import msm
from msm.design.document import Entry


def entries_by_id(svg: str, model: msm.Model, keys: dict[str, Any]) -> dict[str, list[Entry]]:
    """Return the entries behind each id in a model's diagram. `keys` are the model's, resolved.

    The ids are `state1`, `move0_1`, and `moves_1` for an arrow from several states. Where an arrow
    stands for several transitions that all read one definition, that comes first.
    """
    nodes = _states_by_node(model, len(re.findall(r'<g id="state\d+"', svg)))
    found = {f"state{k}": [("states", x) for x in node] for k, node in enumerate(nodes)}
    rates = keys.get("transitions", {})
    left = dict(zip(model.transitions, rates, strict=True))
    for source, target in sorted(re.findall(r'<g id="move(\d+|s)_(\d+)"', svg)):  # `s` comes last
        starts = model.states if source == "s" else nodes[int(source)]
        ends = nodes[int(target)]
        edges = [(a, b) for a, b in left if a in starts and a not in ends and b in ends]
        arrows = [left.pop(edge) for edge in edges]
        entries = found.setdefault(f"move{source}_{target}", [])
        names = {str(rates[arrow]) for arrow in arrows}
        if len(arrows) > 1 and len(names) == 1 and names <= model.define.keys():
            entries.append(("define", names.pop()))
        entries += [("transitions", arrow) for arrow in arrows]
        if source == target:  # a condition on the lives may hold in any state
            for name, event in model.events.items():
                if ends[0] in event.state or not model.states.keys() >= set(event.state):
                    entries.append(("events", name))
    return found


def _states_by_node(model: msm.Model, count: int) -> list[list[str]]:
    """Return the states that each node stands for: one, unless the lives are drawn apart."""
    if count == len(model.states) or not model.lives:
        return [[state] for state in model.states]
    nodes: dict[tuple[int, str], list[str]] = {}
    for life in range(len(model.lives)):
        for state in model.states:
            nodes.setdefault((life, state.split("/")[life]), []).append(state)
    return list(nodes.values())
