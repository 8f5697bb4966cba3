"""A system as a drawing in Graphviz's DOT language.

Each transition runs through a node that holds its label. Graphviz keeps nodes clear of each
other and of lines, which it does not promise for edge labels, and no label can be taken for
another line's. Boxes are sized here and not by the fonts at hand, so the layout is repeatable.
"""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import Any

from msm.engine.system import System
from msm.formula.pieces import Piece, break_lines
from msm.render.captions import CaptionPrinter, describe_assumptions, describe_flow, text_width
from msm.render.written import Written

_FONT = "Helvetica,Arial,sans-serif"
_STATE_EMS, _LABEL_EMS, _NOTE_EMS = 21, 19, 56
_PRINTER = CaptionPrinter()


def as_dot(system: System, title: str) -> str:
    import graphviz

    written = Written(system.scope)
    order = _drawing_order(system)
    sideways = len(system.states) == 2 and len(system.edges) > 0
    graph = graphviz.Digraph(
        "model",
        graph_attr={
            "fontname": _FONT,
            "rankdir": "LR" if sideways else "TB",
            "nodesep": "0.3",
            "ranksep": "0.4",
            "pad": "0.15",
        },
        node_attr={"fontname": _FONT, "shape": "box", "margin": "0.08,0.06", "height": "0.2"},
        edge_attr={"arrowsize": "0.8", "penwidth": "0.9"},
    )
    if title:
        heading = _rows(_PRINTER.words(title), 36, size=13, bold=True)
        graph.attr(label=_table(heading), labelloc="t")
    # A graph has one label, so the notes below go on a cluster that holds the whole drawing.
    with graph.subgraph(name="cluster_notes") as drawing:
        drawing.attr(label=_notes(system, written), labelloc="b", peripheries="0", margin="14")
        for state in order:
            _draw_state(drawing, system, written, state)
        for k in range(len(system.edges)):
            _draw_transition(drawing, system, written, k, order, "ew" if sideways else "sn")
    return str(graph.source)


def _drawing_order(system: System) -> list[int]:
    """The states in an order that makes as many moves as it can run down the page."""
    import networkx as nx

    graph = nx.DiGraph([(edge.source, edge.target) for edge in system.edges])
    graph.add_nodes_from(range(len(system.states)))
    groups = nx.condensation(graph)
    members = {group: sorted(states) for group, states in groups.nodes(data="members")}
    ordered = nx.lexicographical_topological_sort(groups, key=members.get)
    return [state for group in ordered for state in members[group]]


def _draw_state(graph: Any, system: System, written: Written, state: int) -> None:
    rows = [
        row
        for line in system.model.states[system.states[state]].split("\n")
        for row in _rows(_PRINTER.words(line), _STATE_EMS * 0.7, size=12, bold=True)
    ]
    flows = [flow for flow in system.flows if state in flow.states]
    if flows:
        rows.append('<TR><TD HEIGHT="3"></TD></TR><HR/><TR><TD HEIGHT="3"></TD></TR>')
    for flow in flows:
        rows += _rows(_PRINTER.phrases(*describe_flow(flow, written)), _STATE_EMS, left=True)
    look = {"style": "rounded", "penwidth": "2.6" if state == 0 else "1"}
    if all(edge.source != state for edge in system.edges):
        look["peripheries"] = "2"
    name = f"state{state}"
    graph.node(name, _table(rows), id=name, width="1.2", height="0.5", **look)


def _draw_transition(
    graph: Any, system: System, written: Written, k: int, order: list[int], ports: str
) -> None:
    edge = system.edges[k]
    rows = _rows(_PRINTER.phrases((written(edge.intensity),)), _LABEL_EMS, size=10, italic=True)
    for flow in system.flows:
        if k in flow.edges:
            rows += _rows(_PRINTER.phrases(*describe_flow(flow, written)), _LABEL_EMS)
    name = f"move{edge.source}_{edge.target}"
    look = {"style": "filled", "fillcolor": "#eeeeee", "penwidth": "0", "margin": "0.04,0.03"}
    graph.node(name, _table(rows), id=name, width="0.4", **look)
    upper, lower = sorted((edge.source, edge.target), key=order.index)
    down = upper == edge.source
    graph.edge(
        f"state{upper}", name, id=f"{name}_a", dir="none" if down else "back", headport=ports[1]
    )
    graph.edge(
        name, f"state{lower}", id=f"{name}_b", dir="forward" if down else "none", tailport=ports[0]
    )


def _notes(system: System, written: Written) -> str:
    key = "Heavy border: state at issue. Double border: absorbing state."
    if system.edges:
        key += " Italics: intensity per year."
    rows = ['<TR><TD HEIGHT="4"></TD></TR>']
    for paragraph in describe_assumptions(system, written):
        rows += _rows(_PRINTER.phrases(*paragraph), _NOTE_EMS, left=True)
    rows.append('<TR><TD HEIGHT="4"></TD></TR>')
    return _table(rows + _rows(_PRINTER.words(key), _NOTE_EMS, size=8, left=True))


def _rows(
    pieces: Sequence[Piece],
    ems: float,
    size: int = 9,
    bold: bool = False,
    italic: bool = False,
    left: bool = False,
) -> list[str]:
    """A table row for each line of a paragraph."""
    rows = []
    for k, line in enumerate(break_lines(pieces, ems, indent=left)):
        line = "\xa0" * 3 * (left and k > 0) + line or " "
        # Graphviz anchors centred text at its left end, so a wider font spills to one side only.
        width = text_width(line) * size * (1.14 if bold else 1) * (1 if left else 1.12)
        text = html.escape(line.replace("\\", "\\\\")).replace("]", "&#93;")
        text = f"<B>{text}</B>" if bold else f"<I>{text}</I>" if italic else text
        rows.append(
            f'<TR><TD ALIGN="{"LEFT" if left else "CENTER"}" WIDTH="{math.ceil(width) + 2}" '
            f'HEIGHT="{math.ceil(size * 1.4)}"><FONT POINT-SIZE="{size}">{text}</FONT></TD></TR>'
        )
    return rows


def _table(rows: list[str]) -> str:
    lines = "\n".join(rows)
    return f'<<TABLE BORDER="0" CELLSPACING="0" CELLPADDING="0">\n{lines}\n</TABLE>>'
