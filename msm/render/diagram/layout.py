"""Lay out a picture."""

from __future__ import annotations

from msm.render.diagram.geometry import Box, Geometry, Route
from msm.render.diagram.picture import Picture, size_of


def lay_out(picture: Picture) -> Geometry:
    """Return the boxes, splines, labels and groups of a picture, with the states in a row."""
    sizes = [size_of(node.text) for node in picture.nodes]
    boxes = [Box(130 + 300 * k, 60, w + 20, h + 20) for k, (w, h) in enumerate(sizes)]
    routes = []
    for k, arrow in enumerate(picture.arrows):
        a, b, y = boxes[arrow.source], boxes[arrow.target], 160 + 50 * k
        spline = (a.x, a.bounds[3]), (a.x, y + 20), (b.x, y + 20), (b.x, b.bounds[3])
        label = Box((a.x + b.x) / 2, y, *size_of(arrow.text)) if arrow.text else None
        routes.append(Route(arrow, (arrow.source,), spline, label))
    return Geometry(tuple(boxes), tuple(routes), (), 300 * len(boxes), 160 + 50 * len(routes))
