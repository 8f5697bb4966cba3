"""Where the parts of a diagram lie. Lengths are in points, with x to the right and y upwards."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from msm.render.diagram.picture import Arrow, Text

Point = tuple[float, float]


class Box(NamedTuple):
    """A rectangle, by its centre and size."""

    x: float
    y: float
    width: float
    height: float

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The left, bottom, right and top."""
        dx, dy = self.width / 2, self.height / 2
        return self.x - dx, self.y - dy, self.x + dx, self.y + dy


@dataclass(frozen=True)
class Route:
    """A drawn arrow. `spline` has the 3n + 1 points of n cubic Bézier curves, up to its tip.

    A shared exit starts on a group's box, and its `arrow` has the texts of all its `sources`.
    """

    arrow: Arrow
    sources: tuple[int, ...]
    spline: tuple[Point, ...]
    label: Box | None


@dataclass(frozen=True)
class Group:
    """A box around some nodes, with any heading inside its top edge."""

    members: tuple[int, ...]
    box: Box
    heading: Text = ()


@dataclass(frozen=True)
class Geometry:
    """The boxes of a picture's nodes, in their order, and its arrows and groups.

    They lie between (0, 0) and (`width`, `height`). The title and the legend go outside.
    """

    nodes: tuple[Box, ...]
    routes: tuple[Route, ...]
    groups: tuple[Group, ...]
    width: float
    height: float


def around(boxes: Iterable[Box], margin: float = 0) -> Box:
    """Return the smallest box that holds `boxes`, with a margin on every side."""
    lefts, bottoms, rights, tops = zip(*(box.bounds for box in boxes), strict=True)
    left, bottom, right, top = min(lefts), min(bottoms), max(rights), max(tops)
    width, height = right - left + 2 * margin, top - bottom + 2 * margin
    return Box((left + right) / 2, (bottom + top) / 2, width, height)


def overlap(a: Box, b: Box, margin: float = 0) -> bool:
    """Return whether two boxes come closer than `margin`."""
    return (
        abs(a.x - b.x) < (a.width + b.width) / 2 + margin
        and abs(a.y - b.y) < (a.height + b.height) / 2 + margin
    )


def cross(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Return whether the segments ab and cd cross, other than at an end."""
    ux, uy, vx, vy = b[0] - a[0], b[1] - a[1], d[0] - c[0], d[1] - c[1]
    wx, wy = c[0] - a[0], c[1] - a[1]
    side = ux * wy - uy * wx
    turn = ux * vy - uy * vx
    if side * (side + turn) >= 0:
        return False
    side = vx * wy - vy * wx
    return side * (side + turn) < 0


def meets(a: Point, b: Point, box: Box, margin: float = 0) -> bool:
    """Return whether the segment ab comes within `margin` of a box, by separating axes."""
    dx, dy = (b[0] - a[0]) / 2, (b[1] - a[1]) / 2
    x, y = a[0] + dx - box.x, a[1] + dy - box.y
    w, h = box.width / 2 + margin, box.height / 2 + margin
    return (
        abs(x) < w + abs(dx)
        and abs(y) < h + abs(dy)
        and abs(x * dy - y * dx) < w * abs(dy) + h * abs(dx)
    )
