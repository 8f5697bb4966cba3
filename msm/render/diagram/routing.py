"""Draw arrows between placed boxes, find a clear place for each label, and box the groups."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from msm.render.diagram.geometry import Box, Group, Point, Route, around, cross, meets, overlap
from msm.render.diagram.picture import Arrow, Text, size_of

GROUP_MARGIN = 14
LOOP_HEIGHT = 30
_PAIR_GAP = 14
_BENDS = (0, 0.15, -0.15, 0.3, -0.3, 0.55, -0.55, 0.9, -0.9)  # as shares of the arrow's length
_MAX_BENT = 60  # with more arrows than this, all are straight
_ALONG = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)

Spline = tuple[Point, ...]


@dataclass(frozen=True)
class Enclosure:
    """States to box, with the box's heading and the arrows that leave from it."""

    members: tuple[int, ...]
    heading: Text = ()
    exits: tuple[Arrow, ...] = ()


def label_size(arrow: Arrow) -> tuple[int, int]:
    """Return the width and height of an arrow's label, with its padding."""
    width, height = size_of(arrow.text)
    return (width + 6, height + 6) if arrow.text else (0, 0)


class Drawing:
    """Arrows, labels and groups around given boxes, with counts of what went wrong.

    `faults` counts things drawn over each other, and `intruders` states in another's group.
    """

    def __init__(
        self, nodes: Sequence[Box], arrows: Sequence[Arrow], enclosures: Sequence[Enclosure]
    ) -> None:
        self.nodes, self.faults, self.crossings, self.bends = nodes, 0, 0, 0
        self.routes: list[Route] = []
        self.groups: list[Group] = []
        self._solids = list(nodes)
        self._lines: list[list[Point]] = []
        self._borders: list[tuple[Point, Point]] = []
        self._pairs = {(arrow.source, arrow.target): arrow for arrow in arrows}
        for arrow in sorted(arrows, key=lambda a: math.dist(nodes[a.source], nodes[a.target])):
            if arrow.source < arrow.target or (arrow.target, arrow.source) not in self._pairs:
                self._join(arrow)
        for arrow in (arrow for arrow in arrows if arrow.is_loop):
            self._loop(arrow)
        for enclosure in sorted(enclosures, key=lambda each: (len(each.members), bool(each.exits))):
            self._enclose(enclosure)
        self._label(range(len(self.routes)))
        self.intruders = [
            (group, k)
            for group in self.groups
            for k, node in enumerate(nodes)
            if k not in group.members and overlap(node, group.box, 4)
        ]

    def extent(self) -> Box:
        """Return the box that holds everything."""
        points = (Box(*point, 0, 0) for line in self._lines for point in line)
        return around([*self._solids, *points, *(group.box for group in self.groups)])

    def _join(self, arrow: Arrow) -> None:
        """Add an arrow, and any arrow back parallel to it, as straight as they can be."""
        a, b = self.nodes[arrow.source], self.nodes[arrow.target]
        back = self._pairs.get((arrow.target, arrow.source))
        offset = _PAIR_GAP / 2 if back else 0

        def options() -> Iterator[list[tuple[Arrow, Spline]]]:
            for bend in _BENDS if len(self._pairs) <= _MAX_BENT else _BENDS[:1]:
                there = (arrow, _curve(a, b, bend, offset))
                yield [there, (back, _curve(b, a, -bend, offset))] if back else [there]

        self._add_best(options())

    def _loop(self, arrow: Arrow) -> None:
        """Add a loop and its label, on the first side of the state that is clear."""
        lines = [segment for line in self._lines for segment in pairwise(line)]

        def faults(route: Route) -> int:
            hidden = route.label is not None and not self._is_clear(route.label, lines, route)
            return sum(self._obstacles(arrow, _polyline(route.spline))) + hidden

        route = min(_loops(arrow, self.nodes[arrow.source]), key=faults)
        self.faults += faults(route)
        self.routes.append(route)
        self._lines.append(_polyline(route.spline))
        self._solids += filter(None, [route.label])

    def _add_best(
        self, options: Iterator[list[tuple[Arrow, Spline]]], sources: tuple[int, ...] = ()
    ) -> None:
        tried: list[tuple[int, int, int, list[tuple[Arrow, Spline]]]] = []
        for option in options:
            counts = [self._obstacles(arrow, _polyline(spline)) for arrow, spline in option]
            faults, crossings = map(sum, zip(*counts, strict=True))
            tried.append((faults, crossings, len(tried), option))
            if not faults and not crossings:
                break
        faults, crossings, rank, option = min(tried)
        self.faults += faults
        self.crossings += crossings
        self.bends += rank > 0
        for arrow, spline in option:
            self.routes.append(Route(arrow, sources or (arrow.source,), spline, None))
            self._lines.append(_polyline(spline))

    def _obstacles(self, arrow: Arrow, line: list[Point]) -> tuple[int, int]:
        """Count the boxes and arrowheads that a line runs into, and the lines that it crosses."""
        segments = list(pairwise(line))
        faults = sum(
            any(meets(p, q, box, 6) for p, q in segments)
            for k, box in enumerate(self._solids)
            if k not in (arrow.source, arrow.target)
        )
        crossings, head = 0, Box(*line[-1], 10, 10)
        for other in self._lines:
            other_head = Box(*other[-1], 10, 10)
            crossings += sum(cross(p, q, r, s) for r, s in pairwise(other) for p, q in segments)
            faults += any(meets(r, s, head) for r, s in pairwise(other)) or any(
                meets(p, q, other_head) for p, q in segments
            )
        return faults, crossings

    def _enclose(self, enclosure: Enclosure) -> None:
        """Box some states with the arrows and groups among them, and add the box's exits."""
        members = set(enclosure.members)
        inner = [k for k, r in enumerate(self.routes) if {*r.sources, r.arrow.target} <= members]
        self._label(inner)
        box = around(
            [
                *(self.nodes[k] for k in members),
                *(label for k in inner if (label := self.routes[k].label)),
                *(Box(*point, 0, 0) for k in inner for point in self._lines[k]),
                *(group.box for group in self.groups if members >= set(group.members)),
            ],
            GROUP_MARGIN,
        )
        width, height = size_of(enclosure.heading)
        box = Box(box.x, box.y + height / 2, max(box.width, width + 16), box.height + height)
        left, bottom, right, top = box.bounds
        borders = list(
            pairwise([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
        )
        labels = self._solids[len(self.nodes) :]
        self.faults += sum(meets(p, q, label) for label in labels for p, q in borders)
        self._borders += borders
        if enclosure.heading:
            self._solids.append(Box(box.x, top - 3 - height / 2, width, height))
        self.groups.append(Group(enclosure.members, box, enclosure.heading))
        for arrow in enclosure.exits:
            splines = _exits(box, self.nodes[arrow.target])
            self._add_best(([(arrow, spline)] for spline in splines), enclosure.members)

    def _label(self, routes: Sequence[int]) -> None:
        """Give each route's label the clear place nearest to its middle, shortest routes first."""
        for k in routes:
            route = self.routes[k]
            if route.label or not route.arrow.text:
                continue
            paired = (route.arrow.target, route.arrow.source) in self._pairs
            places = list(_label_places(route, paired))
            lines = [s for j, line in enumerate(self._lines) if j != k for s in pairwise(line)]
            lines += self._borders
            label = next((box for box in places if self._is_clear(box, lines, route)), None)
            self.faults += label is None
            label = label or min(places, key=lambda a: sum(overlap(a, b) for b in self._solids))
            self.routes[k] = Route(route.arrow, route.sources, route.spline, label)
            self._solids.append(label)

    def _is_clear(self, label: Box, lines: list[tuple[Point, Point]], route: Route) -> bool:
        return not (
            overlap(label, Box(*route.spline[-1], 0, 0), 13)
            or any(overlap(label, box, 7) for box in self._solids)
            or any(meets(p, q, label, 4) for p, q in lines)
        )


def _label_places(route: Route, paired: bool) -> Iterator[Box]:
    """Yield places on an arrow, then beside it. One of a pair has its label on its outer side."""
    width, height = label_size(route.arrow)
    for side, share in product((1,) if paired else (0, 1, -1), _ALONG):
        x, y = _point_on(route.spline, share)
        nx, ny = _normal((x, y), _point_on(route.spline, share + 0.01))
        reach = side * (abs(nx) * width / 2 + abs(ny) * height / 2 + 1.5)
        yield Box(x + reach * nx, y + reach * ny, width, height)


def _loops(arrow: Arrow, box: Box) -> Iterator[Route]:
    """Yield loops above, beside and below a box, each with its label beyond it."""
    width, height = label_size(arrow)
    for shift, (dx, dy) in product((0, -1, 1), ((0, 1), (-1, 0), (0, -1), (1, 0))):
        along = shift * max((box.width if dy else box.height) / 2 - 24, 0)
        x, y = box.x + dx * box.width / 2 + dy * along, box.y + dy * box.height / 2 - dx * along
        # A cubic curve reaches three quarters of the way to its control points.
        shape = ((-10, 0), (-30, LOOP_HEIGHT / 0.75), (30, LOOP_HEIGHT / 0.75), (10, 0))
        spline = tuple((x + dy * u + dx * v, y - dx * u + dy * v) for u, v in shape)
        reach = LOOP_HEIGHT + 2 + (height if dy else width) / 2
        aside = shift * max((width if dy else height) / 2 - 24, 0)
        label = Box(x + dx * reach + dy * aside, y + dy * reach - dx * aside, width, height)
        yield Route(arrow, (arrow.source,), spline, label if arrow.text else None)


def _exits(group: Box, target: Box) -> Iterator[Spline]:
    """Yield straight arrows from a group's border to a state, the shortest first."""
    left, bottom, right, top = group.bounds
    for shift in (0, 20, -20, 60, -60, 120, -120):
        x = min(max(target.x + shift, left + 16), right - 16)
        y = min(max(target.y + shift, bottom + 16), top - 16)
        start = _leave(group, (x, y), (target.x, target.y))
        yield _straight(start, _leave(target, (target.x, target.y), start))


def _curve(a: Box, b: Box, bend: float, offset: float) -> Spline:
    """Return a parabola from one box to another, `offset` to the left of their centres."""
    nx, ny = _normal((a.x, a.y), (b.x, b.y))
    p, q = (a.x + offset * nx, a.y + offset * ny), (b.x + offset * nx, b.y + offset * ny)
    if not bend:
        return _straight(_leave(a, p, q), _leave(b, q, p))
    x, y = _between(p, q, 0.5)
    control = x + bend * math.dist(p, q) * nx, y + bend * math.dist(p, q) * ny
    start, end = _leave(a, p, control), _leave(b, q, control)
    return start, _between(start, control, 2 / 3), _between(end, control, 2 / 3), end


def _leave(box: Box, inside: Point, towards: Point) -> Point:
    """Return where the ray from a point in a box to another point meets the border."""
    shares = [
        (centre + math.copysign(size / 2, end - start) - start) / (end - start)
        for centre, size, start, end in zip(box[:2], box[2:], inside, towards, strict=True)
        if abs(end - start) > 1e-9
    ]
    return _between(inside, towards, min(shares, default=0))


def _straight(p: Point, q: Point) -> Spline:
    return p, _between(p, q, 1 / 3), _between(p, q, 2 / 3), q


def _polyline(spline: Spline) -> list[Point]:
    if spline == _straight(spline[0], spline[-1]):
        return [spline[0], spline[-1]]
    return [_point_on(spline, k / 9) for k in range(10)]


def _point_on(spline: Spline, share: float) -> Point:
    while len(spline) > 1:  # de Casteljau's algorithm
        spline = tuple(_between(p, q, share) for p, q in pairwise(spline))
    return spline[0]


def _between(p: Point, q: Point, share: float) -> Point:
    return p[0] + share * (q[0] - p[0]), p[1] + share * (q[1] - p[1])


def _normal(p: Point, q: Point) -> Point:
    length = math.dist(p, q) or 1
    return (p[1] - q[1]) / length, (q[0] - p[0]) / length
