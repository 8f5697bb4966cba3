"""Convert a model to and from a networkx graph."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx

from msm.errors import ModelError, nearest, suggest, warn
from msm.model.layer import SETTINGS
from msm.model.linking.duration import flows_reading_duration
from msm.model.model import Model, edges_keeping_duration, paying_edges, paying_states
from msm.model.quantities import interest_of
from msm.schema.arrows import arrow

_MODEL_KEYS = (
    *SETTINGS,
    "events",
    "policy",
    "fields",
    "define",
    "tables",
    "funds",
    "accumulators",
    "values",
    "stress",
    "bases",
)


def to_networkx(model: Model) -> nx.DiGraph:
    """Return the model as a directed graph that `from_networkx` reads back.

    Parameters
    ----------
    model : Model
        The model to convert.

    Returns
    -------
    networkx.DiGraph
        Nodes have the attributes `label` and `cashflows`; edges have `intensity` and `cashflows`.
        `cashflows` maps each name to its keys. The rest of the model is in `graph.graph`,
        with its `events` and the `cashflows` that are paid on them.

    Examples
    --------
    >>> import msm
    >>> graph = msm.to_networkx(msm.Model(transitions={"alive -> dead": 0.02}))
    >>> graph.edges["alive", "dead"]
    {'intensity': 0.02, 'cashflows': {}}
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
    timed = flows_reading_duration(model) if model.lives else set()
    for name, flow in model.cashflows.items():
        keys = flow.as_written()
        if flow.event:  # it has no node or edge of its own
            graph.graph.setdefault("cashflows", {})[name] = keys
            continue
        # A condition on the lives keeps `duration` running where a list of its states would not.
        if name not in timed or edges_keeping_duration(model, name) == edges_keeping_duration(
            model
        ):
            keys = {k: v for k, v in keys.items() if k not in ("state", "transition")}
        for state in paying_states(model, name):
            graph.nodes[state]["cashflows"][name] = dict(keys)
        for edge in paying_edges(model, name):
            graph.edges[edge]["cashflows"][name] = dict(keys)
    return graph


def from_networkx(graph: nx.DiGraph, *, start: Hashable | None = None, **keys: Any) -> Model:
    """Return the model that a directed graph describes.

    Parameters
    ----------
    graph : networkx.DiGraph
        A graph with the attributes that `to_networkx` describes.
    start : node, optional
        The state in which a policy starts. By default, the first node.
    **keys
        Keys of a model file, such as `term` and `interest`. They override `graph.graph`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import msm
    >>> import networkx as nx
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("alive", "dead", intensity=0.02, cashflows={"death": {"amount": 1000}})
    >>> model = msm.from_networkx(graph, term=10, interest=0)
    >>> round(msm.value(model).epv["death"], 2)  # 1000 (1 - exp(-0.2))
    181.27
    """
    if not isinstance(graph, nx.DiGraph):
        raise ModelError("a model needs a directed graph", fix="Use networkx.DiGraph.")
    if start is not None and start not in graph:
        raise ModelError(f"there is no node {start!r}", fix=suggest(str(start), map(str, graph)))
    # Under these common words, anything but a mapping is the caller's own.
    whole = {
        key: value
        for key, value in graph.graph.items()
        if key not in ("events", "values", "cashflows") or isinstance(value, Mapping)
    }
    inherited = {key: whole[key] for key in _MODEL_KEYS if whole.get(key, "") != ""}
    extra_cashflows = {**whole.get("cashflows", {}), **(keys.pop("cashflows", None) or {})}
    model = Model(**{**inherited, **keys})
    if len(set(map(str, graph))) < len(graph):
        raise ModelError("two nodes have the same name as text", fix="Rename one.")

    flows: dict[str, tuple[dict[str, Any], str, list[str]]] = {}

    def collect(attributes: dict[str, Any], kind: str, where: str) -> None:
        """Record the cash flows of one node or edge, and raise for a misspelt attribute."""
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
        if kind in flow:
            paid = [*paying_states(model, name), *(arrow(*e) for e in paying_edges(model, name))]
            if set(paid) != set(places):
                cause = (
                    f"the cash flow '{name}' is paid where its `{kind}` says, "
                    "which is not where it is attached in the graph"
                )
                warn(cause, fix=f"Change its `{kind}`, or remove that key.")
    for name, flow in extra_cashflows.items():
        model.add_cashflow(name, **flow)
    return model
