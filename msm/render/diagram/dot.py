"""Write a picture in Graphviz's DOT language.

Every box, line and label has its position, so Graphviz only draws, and any version draws alike.
"""

from __future__ import annotations

import html
import math
from typing import Any

from msm.render.diagram.geometry import Box, Point, Route
from msm.render.diagram.layout import lay_out
from msm.render.diagram.picture import Line, Node, Picture, Style, Text, size_of

_GAP = '<TR><TD HEIGHT="4"></TD></TR>'
_ARROWHEAD = 9
_MARGIN = 14


def as_dot(picture: Picture) -> str:
    """Return the DOT source of a picture, with its title above and its legend below."""
    import graphviz

    geometry, style = lay_out(picture), picture.style
    title, legend = size_of(picture.title), size_of(picture.legend)
    middle, width = geometry.width / 2, max(geometry.width, title[0], legend[0])
    bottom = -legend[1] - _MARGIN * bool(picture.legend)
    top = geometry.height + title[1] + _MARGIN * bool(picture.title)
    page = Box(middle, (top + bottom) / 2, width, top - bottom)
    graph = graphviz.Digraph(
        "model",
        graph_attr={"layout": "nop2", "fontname": style.font, "pad": "0.15"},
        node_attr={"fontname": style.font, "shape": "box", "fixedsize": "true", "margin": "0"},
        edge_attr={"fontname": style.font, "arrowsize": "0.8", "penwidth": "0.9"},
    )
    # A graph has one label, so the legend goes on a cluster that holds the whole drawing.
    with graph.subgraph(name="cluster_notes") as notes:
        notes.attr(id="clust1", peripheries="0", bb=_numbers(*page.bounds), label="")
        if picture.legend:
            place = _numbers(middle, bottom + legend[1] / 2)
            notes.attr(label=f"<{_table(picture.legend)}>", lp=place)
        for k, (node, box) in enumerate(zip(picture.nodes, geometry.nodes, strict=True)):
            _draw_state(notes, f"state{k}", node, box, style)
    for k, group in enumerate(geometry.groups):
        with graph.subgraph(name=f"cluster_group{k}") as cluster:
            cluster.attr(id=f"group{k}", bb=_numbers(*group.box.bounds), color=style.group_colour)
            cluster.attr(style="rounded" if style.rounded else "solid", label="")
            if group.heading:
                y = group.box.bounds[3] - 3 - size_of(group.heading)[1] / 2
                cluster.attr(label=f"<{_table(group.heading)}>", lp=_numbers(group.box.x, y))
            for member in group.members:
                cluster.node(f"state{member}")
    for route in geometry.routes:
        _draw_route(graph, route, style)
    graph.attr(bb=_numbers(*page.bounds))
    if picture.title:
        graph.attr(label=f"<{_table(picture.title)}>", lp=_numbers(middle, top - title[1] / 2))
    return str(graph.source)


def _draw_state(graph: Any, name: str, node: Node, box: Box, style: Style) -> None:
    body = _table(node.text)
    if node.absorbing and style.marks_states:
        # The second border is drawn inside the first, so that lines end on the outer one.
        size = f'WIDTH="{box.width - 8:.0f}" HEIGHT="{box.height - 8:.0f}"'
        frame = 'BORDER="1"' + ' STYLE="ROUNDED"' * style.rounded
        body = _rows([f"<TR><TD {size}>{body}</TD></TR>"], frame)
    graph.node(
        name,
        f"<{body}>",
        id=name,
        pos=_numbers(box.x, box.y),
        width=f"{box.width / 72:.3f}",
        height=f"{box.height / 72:.3f}",
        style="rounded,filled" if style.rounded else "filled",
        fillcolor=node.fill or "white",
        penwidth="2.6" if node.at_issue and style.marks_states else "1",
    )


def _draw_route(graph: Any, route: Route, style: Style) -> None:
    arrow = route.arrow
    *points, tip = route.spline
    base = _towards(tip, points[-1], _ARROWHEAD)
    if math.dist(points[-1], tip) < _ARROWHEAD:
        points[-1] = base
    source = arrow.source if len(route.sources) == 1 else "s"
    attributes = {
        "id": f"move{source}_{arrow.target}",
        "pos": "e," + " ".join(_numbers(*point) for point in (tip, *points, base)),
    }
    if arrow.dashed:
        attributes["style"] = "dashed"
    if route.label:
        frame = 'BORDER="1" STYLE="DASHED"' if arrow.dashed_label else 'BORDER="0"'
        cell = f'<TR><TD CELLPADDING="2">{_table(arrow.text)}</TD></TR>'
        label = _rows([cell], f'{frame} BGCOLOR="{style.label_fill}"')
        attributes |= {"label": f"<{label}>", "lp": _numbers(*route.label[:2])}
    graph.edge(f"state{arrow.source}", f"state{arrow.target}", **attributes)


def _towards(start: Point, end: Point, length: float) -> Point:
    share = length / (math.dist(start, end) or 1)
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _numbers(*values: float) -> str:
    return ",".join(f"{round(value, 1) + 0.0:.1f}" for value in values)


def _table(text: Text) -> str:
    return _rows([_row(line) for line in text or (Line(" "),)])


def _row(line: Line) -> str:
    text = _escape(line.text)
    text = f"<B>{text}</B>" if line.bold else f"<I>{text}</I>" if line.italic else text
    for tag, index in (("SUP", line.superscript), ("SUB", line.subscript)):
        text += f"<{tag}>{_escape(index)}</{tag}>" if index else ""
    return f"{_GAP}<HR/>{_GAP}" * line.ruled + (
        f'<TR><TD ALIGN="{"LEFT" if line.left else "CENTER"}" WIDTH="{line.width}" '
        f'HEIGHT="{line.height}"><FONT POINT-SIZE="{line.size}">{text}</FONT></TD></TR>'
    )


def _escape(text: str) -> str:
    return html.escape(text.replace("\\", "\\\\")).replace("]", "&#93;")


def _rows(rows: list[str], frame: str = 'BORDER="0"') -> str:
    lines = "\n".join(rows)
    return f'<TABLE {frame} CELLBORDER="0" CELLSPACING="0" CELLPADDING="0">\n{lines}\n</TABLE>'
