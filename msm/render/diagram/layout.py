"""Lay out a picture: try several placements and spacings, measure each, and keep the best."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, combinations, pairwise

from msm.errors import ModelError
from msm.render.diagram.exits import shared_exits
from msm.render.diagram.geometry import Box, Geometry, Point
from msm.render.diagram.picture import Arrow, Line, Picture, size_of
from msm.render.diagram.placement import Cells, Graph, cost_of, place
from msm.render.diagram.routing import GROUP_MARGIN, LOOP_HEIGHT, Drawing, Enclosure, label_size

MAX_ARROWS = 2000
_MANY = 20  # with more arrows than this, further rounds of placements cost much and gain little
_MAX_SEARCHED = 60  # with more arrows than this, one placement is tried
_STRETCHES = ((1, 1), (1, 1.3), (1.2, 1), (1.2, 1.4), (1.45, 1.2), (1.5, 1.9), (2, 2.5), (3, 3.5))

Need = tuple[float, float, float]  # two columns or rows, and the least distance between them


@lru_cache(maxsize=16)
def lay_out(picture: Picture) -> Geometry:
    """Return where a picture's boxes, arrows, labels and groups go. It is the same every time."""
    if len(picture.arrows) > MAX_ARROWS:
        cause = f"a diagram can show at most {MAX_ARROWS:,} transitions"
        raise ModelError(f"{cause}, and this model has {len(picture.arrows):,}")
    if not picture.nodes:
        return Geometry((), (), (), 0, 0)
    exits = shared_exits(picture) if picture.style.shares_exits else []
    drawing = _best_drawing(picture, exits)
    if exits and any(not group.heading for group, _ in drawing.intruders):
        drawing = _best_drawing(picture, [])  # the box would claim an exit that a state lacks
    for group, state in drawing.intruders:
        raise ModelError(
            f"the diagram's group '{group.heading[0].text}' cannot be boxed without "
            f"'{picture.nodes[state].name}'",
            fix="Under `diagram`, give `positions` that put the group's states side by side.",
        )
    return _geometry(drawing)


def _best_drawing(picture: Picture, exits: list[Enclosure]) -> Drawing:
    shared = {arrow.target for box in exits for arrow in box.exits}
    arrows = [arrow for arrow in picture.arrows if arrow.target not in shared]
    groups = [Enclosure(members, (Line(name, 10, bold=True),)) for name, members in picture.groups]
    graph = Graph(
        len(picture.nodes),
        tuple((arrow.source, arrow.target) for arrow in arrows if not arrow.is_loop),
        tuple((box.members, arrow.target) for box in exits for arrow in box.exits),
        tuple(group.members for group in groups),
        tuple(k for k, node in enumerate(picture.nodes) if node.absorbing),
        _fixed_cells(picture),
    )
    is_small = len(arrows) <= _MAX_SEARCHED
    tried: list[tuple[float, Drawing]] = []
    rounds = (range(4), range(4, 8), range(8, 12))[: 1 if len(picture.arrows) > _MANY else 3]
    for seeds in rounds if is_small else (range(1),):
        placements = dict.fromkeys(place(graph, seed) for seed in seeds)
        for cost, cells in sorted((cost_of(graph, cells), cells) for cells in placements):
            for stretch in _STRETCHES if is_small else _STRETCHES[3::2]:
                boxes = _boxes(picture, cells, arrows, groups + exits, stretch)
                drawing = Drawing(boxes, arrows, groups + exits)
                flaws = _flaws(picture, drawing)
                spread = 3 * stretch[0] + 2 * stretch[1] + drawing.bends
                tried.append((flaws + 12 * drawing.crossings + spread + cost / 2, drawing))
                if not flaws:
                    break
        best = min(tried, key=lambda each: each[0])[1]
        if not best.crossings and not _flaws(picture, best):
            break
    return best


def _flaws(picture: Picture, drawing: Drawing) -> float:
    """Weigh overlaps, and any excess of height over width with the title and the legend."""
    extent, title, legend = drawing.extent(), size_of(picture.title), size_of(picture.legend)
    ratio = (extent.height + title[1] + legend[1] + 40) / max(extent.width, title[0], legend[0])
    return 500 * len(drawing.intruders) + 60 * drawing.faults + 30 * ratio * (ratio > 1)


def _fixed_cells(picture: Picture) -> tuple[tuple[int, Point], ...]:
    """Return the cells that the model gives, scaled down if no two are within a step."""
    if not picture.positions:
        return ()
    states, *axes = zip(*picture.positions, strict=True)
    xs, ys = ([value / _unit(axis) for value in axis] for axis in axes)
    return tuple((state, (2 * x, y)) for state, x, y in zip(states, xs, ys, strict=True))


def _unit(values: tuple[float, ...]) -> float:
    step = min((b - a for a, b in pairwise(sorted(set(values)))), default=1)
    return step if step > 4 else 1


def _boxes(
    picture: Picture, cells: Cells, arrows: list[Arrow], boxed: list[Enclosure], stretch: Point
) -> list[Box]:
    """Turn cells into boxes, with rows and columns far enough apart for the labels between."""
    sizes = [size_of(node.text) for node in picture.nodes]
    sizes = [(max(width + 20, 64), max(height + 20, 40)) for width, height in sizes]
    needs: tuple[list[Need], list[Need]] = [], []
    for axis, a, b, gap in _gaps(cells, arrows, boxed):
        distance = (sizes[a][axis] + sizes[b][axis]) / 2 + gap
        needs[axis].append((cells[a][axis], cells[b][axis], distance))
    xs = _spread([x for x, _ in cells], needs[0], 40)
    ys = _spread([y for _, y in cells], needs[1], 40)
    return [
        Box(xs[x] * stretch[0], -ys[y] * stretch[1], *size)
        for (x, y), size in zip(cells, sizes, strict=True)
    ]


def _gaps(
    cells: Cells, arrows: list[Arrow], boxed: list[Enclosure]
) -> Iterator[tuple[int, int, int, float]]:
    """Yield (axis, state, state, points) for the room that must be left between two states."""
    for a, b in combinations(range(len(cells)), 2):
        yield int(cells[a][1] != cells[b][1]), a, b, 30
    for arrow in arrows:
        a, b, size = arrow.source, arrow.target, label_size(arrow)
        if arrow.is_loop:  # there is room for it above its state
            above = (k for k, cell in enumerate(cells) if cell[1] < cells[a][1])
            yield from ((1, a, k, size[1] + LOOP_HEIGHT + 30) for k in above)
            continue
        axis = int(cells[a][1] != cells[b][1])
        yield axis, a, b, size[axis] + 44
        if axis and abs(cells[a][0] - cells[b][0]) >= 2:
            yield 0, a, b, size[0] / 2
    for box in boxed:
        rows = [cells[k][1] for k in box.members]
        labels = {arrow.target: label_size(arrow) for arrow in box.exits}
        for a in set(range(len(cells))).difference(box.members):
            axis = int(not min(rows) <= cells[a][1] <= max(rows))
            own = [label_size(x) for x in arrows if x.target == a and x.source in box.members]
            room = max((size[axis] + 44 for size in [*own, labels.get(a, (0, 0))]), default=0)
            for b in box.members:
                yield axis, a, b, room + GROUP_MARGIN * len(boxed)


def _spread(values: list[float], needs: list[Need], step: float) -> dict[float, float]:
    """Map columns or rows to points. What a need lacks is shared among the gaps that it spans."""
    ordered = sorted(set(values))
    index = {value: k for k, value in enumerate(ordered)}
    gaps = [step * min(b - a, 4) for a, b in pairwise(ordered)]
    spans = [(index[min(a, b)], index[max(a, b)], distance) for a, b, distance in needs if a != b]
    for i, j, distance in sorted(spans, key=lambda span: (span[1] - span[0], span)):
        if (lack := distance - sum(gaps[i:j])) > 0:
            gaps[i:j] = [gap + lack / (j - i) for gap in gaps[i:j]]
    return dict(zip(ordered, accumulate(gaps, initial=0.0), strict=True))


def _geometry(drawing: Drawing) -> Geometry:
    """Return a drawing's parts, moved so that its lower left corner is the origin."""
    extent = drawing.extent()
    left, bottom, _, _ = extent.bounds

    def moved(box: Box) -> Box:
        return box._replace(x=box.x - left, y=box.y - bottom)

    routes = (
        replace(
            route,
            spline=tuple((x - left, y - bottom) for x, y in route.spline),
            label=route.label and moved(route.label),
        )
        for route in sorted(drawing.routes, key=lambda r: (r.arrow.source, r.arrow.target))
    )
    groups = tuple(replace(group, box=moved(group.box)) for group in drawing.groups)
    return Geometry(tuple(map(moved, drawing.nodes)), tuple(routes), groups, *extent[2:])
