"""Write a system's transition diagram in Graphviz's DOT language.

Each transition runs through a node that holds its label. Graphviz keeps nodes clear of each
other and of lines, which it does not promise for edge labels, so no label can be mistaken for
another line's. Boxes are sized here and not by the installed fonts, so the layout is repeatable.
"""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msm.engine.system import Edge, System
from msm.formula.printing.line_breaks import Piece, break_lines
from msm.render.diagram.captions import (
    CaptionPrinter,
    describe_accumulators,
    describe_assumptions,
    describe_exact_move,
    describe_flow,
    text_width,
)
from msm.render.diagram.layout import Layout, lay_out
from msm.render.diagram.lives import graph_to_draw
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import Phrase
from msm.render.equations.funds import describe_funds, is_transfer
from msm.render.equations.transitions import summed_intensities

_FONT = "Helvetica,Arial,sans-serif"
_STATE_EMS, _LABEL_EMS, _NOTE_EMS = 22, 22, 56
_GAP = '<TR><TD HEIGHT="4"></TD></TR>'
_PRINTER = CaptionPrinter()


def as_dot(full_system: System, title: str) -> str:
    """Return the DOT source of a system's diagram, with a title above and notes below."""
    import graphviz

    full_system = replace(
        full_system, flows=tuple(flow for flow in full_system.flows if not is_transfer(flow))
    )
    display = FormulaDisplay(full_system.scope)
    drawn = graph_to_draw(full_system, display)
    system = drawn.system
    layout = lay_out(system)
    max_edges = max(map(len, layout.above + layout.below))
    graph = graphviz.Digraph(
        "model",
        graph_attr={
            "fontname": _FONT,
            "rankdir": "LR" if _is_sideways(system) else "TB",
            "nodesep": "0.3",
            "ranksep": "0.55" if max_edges > 3 else "0.4",
            "pad": "0.15",
        },
        node_attr={"fontname": _FONT, "shape": "box", "height": "0.2"},
        edge_attr={"arrowsize": "0.8", "penwidth": "0.9"},
    )
    if title:
        heading = _rows(_PRINTER.words(title), 36, size=13, bold=True)
        graph.attr(label=f"<{_table(heading)}>", labelloc="t")
    # A graph has one label, so the notes below go on a cluster that holds the whole drawing.
    with graph.subgraph(name="cluster_notes") as drawing:
        drawing.attr(
            label=f"<{_notes(full_system, display, drawn.notes)}>",
            labelloc="b",
            peripheries="0",
            margin="14",
        )
        for state in layout.order:
            _draw_state(drawing, system, display, layout, state, state in drawn.starts)
        for k in range(len(system.edges)):
            _draw_transition(drawing, system, display, layout, k)
    return str(graph.source)


def _draw_state(
    graph: Any, system: System, display: FormulaDisplay, layout: Layout, state: int, at_issue: bool
) -> None:
    """Add a state's box, which lists the cash flows paid in the state."""
    label = system.model.states.get(system.states[state], system.states[state])
    rows = [
        row
        for line in label.split("\n")
        for row in _rows(_PRINTER.words(line), _STATE_EMS * 0.7, size=12, bold=True)
    ]
    flows = [flow for flow in system.flows if state in flow.states]
    payments = [describe_flow(flow, system, display) for flow in flows]
    for captions in filter(None, [payments, [*describe_accumulators(system, display, state)]]):
        rows.append(f"{_GAP}<HR/>{_GAP}")
        for caption in captions:
            rows += _rows(_PRINTER.phrases(*caption), _STATE_EMS, left=True)
    absorbing = all(edge.source != state for edge in system.edges)
    # The second border is drawn inside the first, so that lines end on the outer one.
    max_edges = max(len(layout.above[state]), len(layout.below[state]))
    width = max(80, 22 * max_edges, min(44 * max_edges, 260))
    body = _table(
        [f'<TR><TD WIDTH="{width}">{_table(rows)}</TD></TR>'], padding=6, border=absorbing
    )
    middle = f'<TR><TD WIDTH="3"></TD><TD>{body}</TD><TD WIDTH="3"></TD></TR>'
    card = _table([_ports(layout.above[state]), middle, _ports(layout.below[state])])
    name, pen = f"state{state}", "2.6" if at_issue else "1"
    graph.node(name, f"<{card}>", id=name, style="rounded", penwidth=pen, margin="0")


def _ports(edges: list[int]) -> str:
    """Return a thin row with a cell for each edge to end on, so that no two arrowheads meet."""
    cells = "".join(f'<TD PORT="edge{k}" WIDTH="22" HEIGHT="3"></TD>' for k in edges)
    strip = _table([f"<TR>{cells}</TR>"]) if edges else ""
    return f'<TR><TD COLSPAN="3" HEIGHT="3">{strip}</TD></TR>'


def _draw_transition(
    graph: Any, system: System, display: FormulaDisplay, layout: Layout, k: int
) -> None:
    """Add edge `k` as two lines, joined by a node that gives its rates and lump sums."""
    edge = system.edges[k]
    captions = [describe_flow(flow, system, display) for flow in system.flows if k in flow.edges]
    captions += describe_accumulators(system, display, edge=k)
    rows = []
    if edge.intensities:
        intensity = _PRINTER.phrases((summed_intensities(display, edge),))
        rows += _rows(
            intensity, _LABEL_EMS, size=10, italic=True, left=bool(captions or edge.exact_moves)
        )
    for move in edge.exact_moves:
        words = _PRINTER.phrases(*describe_exact_move(move, display))
        rows += _rows(words, _LABEL_EMS, size=10, left=True)
    for caption in captions:
        rows += _rows(_PRINTER.phrases(*caption), _LABEL_EMS, left=True)
    if _shows_kept_duration(system, edge):
        rows += _rows(_PRINTER.words("duration runs on"), _LABEL_EMS, size=8, bold=True)
    name = f"move{edge.source}_{edge.target}"
    attributes = {"style": "filled", "fillcolor": "#eeeeee", "penwidth": "0", "margin": "0.06,0.03"}
    if edge.exact_moves:
        attributes |= {"style": "filled,dashed", "penwidth": "0.9"}
    graph.node(name, f"<{_table(rows)}>", id=name, width="0.4", **attributes)
    upper, lower = (f"state{state}" for state in layout.ends[k])
    if not _is_sideways(system):
        upper, lower = f"{upper}:edge{k}:s", f"{lower}:edge{k}:n"
    down = layout.ends[k][0] == edge.source
    style = None if edge.intensities else "dashed"
    graph.edge(upper, name, id=f"{name}_a", dir="none" if down else "back", style=style)
    graph.edge(name, lower, id=f"{name}_b", dir="forward" if down else "none", style=style)


def _shows_kept_duration(system: System, edge: Edge) -> bool:
    """Return whether an edge keeps the duration running, in a system that reads the duration."""
    return edge.keeps_duration and system.reads_duration


def _is_sideways(system: System) -> bool:
    return len(system.states) == 2 and len(system.edges) == 1


def _notes(system: System, display: FormulaDisplay, leading: Sequence[list[Phrase]]) -> str:
    """Return the table below the diagram: `leading` paragraphs, funds, assumptions and the key."""
    key = "Heavy border: state at issue. Double border: absorbing state."
    if any(edge.intensities for edge in system.edges):
        key += " Italics: intensity per year."
    rows = [_GAP]
    for paragraph in [
        *leading,
        *describe_funds(system, display),
        *describe_assumptions(system, display),
    ]:
        rows += _rows(_PRINTER.phrases(*paragraph), _NOTE_EMS, left=True)
    rows.append(_GAP)
    rows += _rows(_PRINTER.words(key), _NOTE_EMS, size=8, left=True)
    if system.accumulators:
        names = ", ".join(each.name for each in system.accumulators)
        key = f"Accumulators, which start at 0 and are not payments: {names}."
        rows += _rows(_PRINTER.words(key), _NOTE_EMS, size=8, left=True)
    if any(edge.exact_moves for edge in system.edges):
        key = "Dashed label: moves at exact times. Dashed line: only at exact times."
        rows += _rows(_PRINTER.words(key), _NOTE_EMS, size=8, left=True)
    if any(_shows_kept_duration(system, edge) for edge in system.edges):
        key = 'Duration restarts on every move but those marked "duration runs on".'
        rows += _rows(_PRINTER.words(key), _NOTE_EMS, size=8, left=True)
    return _table(rows)


def _rows(
    pieces: Sequence[Piece],
    ems: float,
    size: int = 9,
    bold: bool = False,
    italic: bool = False,
    left: bool = False,
) -> list[str]:
    """Break a paragraph into lines of at most `ems`, and return an HTML table row for each."""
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


def _table(rows: list[str], padding: int = 0, border: bool = False) -> str:
    frame = 'BORDER="1" STYLE="ROUNDED"' if border else 'BORDER="0"'
    lines = "\n".join(rows)
    return (
        f'<TABLE {frame} CELLBORDER="0" CELLSPACING="0" CELLPADDING="{padding}">\n{lines}\n</TABLE>'
    )
