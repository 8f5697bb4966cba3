"""Where the parts of a diagram lie. Lengths are in points, with x to the right and y upwards."""

from __future__ import annotations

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
