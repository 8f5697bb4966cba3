"""To and from networkx."""

from __future__ import annotations

from typing import Any

import networkx as nx

from msm.errors import ModelError, nearest, suggest
from msm.model.layer import SETTINGS
from msm.model.model import Model, paying_edges, paying_states
from msm.model.quantities import interest_of
from msm.schema.arrows import arrow

_MODEL_KEYS = (*SETTINGS, "policy", "define", "tables", "funds", "stress", "bases")


def to_networkx(model: Model) -> nx.DiGraph:
    """The model as a graph that `from_networkx` reads back.

    Nodes have `label` and `cashflows`; edges have `intensity` and `cashflows`, which maps each
    name to its keys. The rest of the model is in `graph.graph`.
    """
    graph = nx.DiGraph()
    for key in _MODEL_KEYS:
        if (value := getattr(model, key)) not in (None, {}):
            graph.graph[key] = dict(value) if isinstance(value, dict) else value
    if interest := interest_of(model):
        graph.graph["interest"] = interest.given()
    for state, label in model.states.items():
        graph.add_node(state, label=label, cashflows={})
    for edge, intensity in model.transitions.items():
        graph.add_edge(*edge, intensity=intensity, cashflows={})
    for name, flow in model.cashflows.items():
        keys = {k: v for k, v in flow.given().items() if k not in ("state", "transition")}
        for state in paying_states(model, name):
            graph.nodes[state]["cashflows"][name] = dict(keys)
        for edge in paying_edges(model, name):
            graph.edges[edge]["cashflows"][name] = dict(keys)
    return graph


def from_networkx(graph: nx.DiGraph, *, start: Any = None, **keys: Any) -> Model:
    """The model for a directed graph, with the attributes that `to_networkx` describes.

    A policy starts in `start`, by default the first node. `keys` are those of a model file.
    """
    if not isinstance(graph, nx.DiGraph):
        raise ModelError("a model needs a directed graph", fix="Use networkx.DiGraph.")
    if start is not None and start not in graph:
        raise ModelError(f"there is no node {start!r}", fix=suggest(str(start), map(str, graph)))
    inherited = {key: graph.graph[key] for key in _MODEL_KEYS if graph.graph.get(key, "") != ""}
    extra_cashflows = keys.pop("cashflows", None) or {}
    model = Model(**{**inherited, **keys})
    if len(set(map(str, graph))) < len(graph):
        raise ModelError("two nodes have the same name as text", fix="Rename one.")

    flows: dict[str, tuple[dict[str, Any], str, list[str]]] = {}

    def collect(attributes: dict[str, Any], kind: str, where: str) -> None:
        for name in attributes:
            if meant := nearest(str(name), ["cashflows", "intensity"], cutoff=0.8):
                raise ModelError(f"{where}: unknown key '{name}'", fix=f"Did you mean '{meant}'?")
        given = attributes.get("cashflows") or {}
        if not isinstance(given, dict) or not all(isinstance(x, dict) for x in given.values()):
            fix = 'For example: {"death": {"amount": 1000}}.'
            raise ModelError(f"{where}: `cashflows` must map each name to its keys", fix=fix)
        for name, flow in given.items():
            first = flows.setdefault(name, (flow, kind, []))
            if first[:2] != (flow, kind):
                raise ModelError(
                    f"the cash flow '{name}' is not the same on {first[2][0]} as on {where}",
                    fix="Give them different names.",
                )
            first[2].append(where)

    for node in sorted(graph, key=lambda node: node != start):
        model.add_state(str(node), graph.nodes[node].get("label"))
        collect(graph.nodes[node], "state", str(node))
    for source, target, attributes in graph.edges(data=True):
        collect(attributes, "transition", arrow(str(source), str(target)))
        model.add_transition(str(source), str(target), attributes.get("intensity"))
    for name, (flow, kind, places) in flows.items():
        model.add_cashflow(name, **{kind: places, **flow})
    for name, flow in extra_cashflows.items():
        model.add_cashflow(name, **flow)
    return model
