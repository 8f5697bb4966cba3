"""Place a diagram's states in rows and columns, by simulated annealing.

The method is that of Davidson and Harel, "Drawing graphs nicely using simulated annealing" (1996).
Cells are (x, row), with rows counted downwards. Neighbours in a row are 2 apart in x, so a state
can stand midway below two others.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from msm.render.diagram.geometry import Box, Point, cross, meets

Cells = tuple[Point, ...]
_CROSSING, _THROUGH_STATE, _INSIDE_GROUP = 7, 9, 12  # costs, in lengths of a short arrow
_MAX_WORK = 100_000  # moves in one run, times the size of the graph
_STEPS = ((-2, 0), (2, 0), (-1, 1), (1, 1), (-1, -1), (1, -1), (0, 1), (0, -1), (2, 1), (2, -1))


@dataclass(frozen=True)
class Graph:
    """What the placement depends on. `exits` are the shared ones, as (sources, target)."""

    count: int
    edges: tuple[tuple[int, int], ...]
    exits: tuple[tuple[tuple[int, ...], int], ...]
    groups: tuple[tuple[int, ...], ...]
    absorbing: tuple[int, ...]
    fixed: tuple[tuple[int, Point], ...]


@lru_cache(maxsize=256)
def place(graph: Graph, seed: int) -> Cells:
    """Return a cell for each state. The same graph and seed always give the same cells."""
    if len(parts := _separate_parts(graph)) > 1:
        return _side_by_side(graph, parts, seed)
    draw = random.Random(seed).random  # only this method's sequence is kept between Pythons
    grid = _Grid(graph)
    cells, free = grid.cells, sorted(set(range(graph.count)) - set(dict(graph.fixed)))
    moves = min(30 * len(free) ** 2, _MAX_WORK // (graph.count + len(graph.edges) + 1))
    shape = grid.shape_cost()
    total = lowest = 0.0
    best = tuple(cells)
    for move in range(moves):
        state = free[int(draw() * len(free))]
        near = grid.neighbours[state]
        anchor = near[int(draw() * len(near))] if near and draw() < 0.7 else state
        dx, dy = _STEPS[int(draw() * len(_STEPS))]
        if anchor == state and draw() < 0.3:
            dx, dy = (1 if dx > 0 else -1), 0
        old, new = cells[state], (cells[anchor][0] + dx, cells[anchor][1] + dy)
        ousted = grid.occupants(new, state)
        if len(ousted) > 1 or (ousted and ousted[0] not in free):
            continue
        moved = [state, *ousted]
        before = grid.line_cost(moved) + shape
        if ousted:
            new = cells[ousted[0]]
            cells[ousted[0]] = old
        cells[state] = new
        new_shape = grid.shape_cost()
        change = grid.line_cost(moved) + new_shape - before
        temperature = 3 * 0.03 ** (move / moves)
        if change <= 0 or draw() < math.exp(-change / temperature):
            shape, total = new_shape, total + change
            if total < lowest - 1e-9:
                lowest, best = total, tuple(cells)
        else:
            cells[state] = old
            if ousted:
                cells[ousted[0]] = new
    return best


def _separate_parts(graph: Graph) -> list[list[int]]:
    """Return the sets of states that nothing ties together, such as lives drawn apart."""
    import networkx as nx

    network = nx.Graph(graph.edges)
    network.add_nodes_from(range(graph.count))
    for tied in (*graph.groups, *((*sources, target) for sources, target in graph.exits)):
        nx.add_path(network, tied)
    return [] if graph.fixed else sorted(map(sorted, nx.connected_components(network)))


def _side_by_side(graph: Graph, parts: list[list[int]], seed: int) -> Cells:
    """Place each part by itself, so that parts of the same form look the same."""
    cells: dict[int, Point] = {}
    start = 0.0
    for part in parts:
        own = {state: k for k, state in enumerate(part)}
        subgraph = Graph(
            len(part),
            tuple(sorted((own[a], own[b]) for a, b in graph.edges if a in own)),
            tuple((tuple(own[k] for k in ks), own[b]) for ks, b in graph.exits if b in own),
            tuple(tuple(own[k] for k in ks) for ks in graph.groups if ks[0] in own),
            tuple(own[k] for k in graph.absorbing if k in own),
            (),
        )
        placed = place(subgraph, seed)
        left, top, right, _ = _extent(list(placed))
        cells |= {k: (x - left + start, y - top) for k, (x, y) in zip(part, placed, strict=True)}
        start += right - left + 2
    return tuple(cells[state] for state in range(graph.count))


def cost_of(graph: Graph, cells: Cells) -> float:
    """Return how far a placement is from short, uncrossed arrows that run from left to right."""
    grid = _Grid(graph)
    grid.cells = list(cells)
    return grid.shape_cost() + grid.line_cost(list(range(graph.count)))


class _Grid:
    """The states' cells, starting with a column for each step along the path of the illness."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        shared = [(source, target) for sources, target in graph.exits for source in sources]
        rank = {state: k for k, state in enumerate(_path_order(graph, shared))}
        pairs = Counter((a, b) if rank[a] < rank[b] else (b, a) for a, b in graph.edges)
        self.links = [(a, b, arrows) for (a, b), arrows in pairs.items()]
        self.neighbours: list[list[int]] = [[] for _ in rank]
        depth = [0] * graph.count
        for a, b in sorted([*pairs, *shared], key=lambda pair: rank[pair[0]]):
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)
            depth[b] = max(depth[b], depth[a] + 1)
        fixed = dict(graph.fixed)
        self.cells = [fixed.get(state, (0, math.inf)) for state in range(graph.count)]
        for state in (state for state in rank if state not in fixed):
            column = [(2 * depth[state], row) for row in range(graph.count)]
            self.cells[state] = next(cell for cell in column if not self.occupants(cell, state))

    def occupants(self, cell: Point, but: int) -> list[int]:
        return [
            k
            for k, (x, y) in enumerate(self.cells)
            if y == cell[1] and abs(x - cell[0]) < 2 and k != but
        ]

    def line_cost(self, states: list[int]) -> float:
        """Return the cost of the arrows that meet `states`, or pass through them."""
        cells, cost = self.cells, 0.0
        others = [link for link in self.links if link[0] not in states and link[1] not in states]
        for state in states:
            box = Box(*cells[state], 1.4, 0.5)
            cost += _THROUGH_STATE * sum(meets(cells[a], cells[b], box) for a, b, _ in others)
        for link in self.links:
            a, b, arrows = link
            if a not in states and b not in states:
                continue
            p, q = cells[a], cells[b]
            dx, dy = (q[0] - p[0]) / 2, q[1] - p[1]
            cost += (dx * dx + dy * dy) ** 0.62 + 0.15 * bool(dx and dy) * arrows
            if b in self.graph.absorbing:
                cost += 0.25 * (dx < -0.5) + 0.4 * (dy < 0)
            else:
                cost += 3 * (dx < 0) + 1.2 * (dx == 0) + 0.5 * (0 < dx < 1) + 0.05 * (dy < 0)
            cost += self._obstruction(p, q, others, (a, b)) * arrows
            others.append(link)
        return cost

    def _obstruction(
        self, p: Point, q: Point, links: list[tuple[int, int, int]], ends: tuple[int, ...]
    ) -> float:
        cells, cost = self.cells, 0
        for c, d, arrows in links:
            if c not in ends and d not in ends and cross(p, q, cells[c], cells[d]):
                cost += _CROSSING * arrows
        left, right = (p[0], q[0]) if p[0] < q[0] else (q[0], p[0])
        top, bottom = (p[1], q[1]) if p[1] < q[1] else (q[1], p[1])
        for k, (x, y) in enumerate(cells):
            if top <= y <= bottom and left <= x <= right and k not in ends:
                cost += _THROUGH_STATE * meets(p, q, Box(x, y, 1.4, 0.5))
        return cost

    def shape_cost(self) -> float:
        """Return the cost of the outline, of the groups, and of states away from their edge."""
        cells, graph = self.cells, self.graph
        left, top, right, bottom = _extent(cells)
        columns, rows = (right - left) / 2, bottom - top
        cost = 0.6 * rows + 0.2 * columns + 1.5 * max(0, rows - columns)
        cost += 1.5 * max(0, columns - 4) + 4 * (cells[0][0] - left)
        for state in graph.absorbing:
            x, y = cells[state]
            cost += 4 * (x < right and top < y < bottom)
        for members in {*graph.groups, *(sources for sources, _ in graph.exits)}:
            x0, y0, x1, y1 = _extent([cells[k] for k in members])
            for k, (x, y) in enumerate(cells):
                if y0 <= y <= y1 and x0 - 2 < x < x1 + 2 and k not in members:
                    cost += _INSIDE_GROUP + min(y - y0, y1 - y, x - x0 + 1, x1 - x + 1)
            for target in (target for sources, target in graph.exits if sources == members):
                x, y = cells[target]
                start = min(max(x, x0), x1), min(max(y, y0), y1)
                dx, dy = (x - start[0]) / 2, y - start[1]
                cost += abs(dx) + abs(dy) + 4 * bool(dx and dy) + 2 * (dx < 0 or dy < 0)
                cost += 0.1 * (abs(x - (x0 + x1) / 2) / 2 if dy else abs(y - (y0 + y1) / 2))
                leaving = [
                    link for link in self.links if link[0] not in members or link[1] not in members
                ]
                cost += self._obstruction(start, (x, y), leaving, (*members, target))
        return cost


def _extent(cells: list[Point]) -> tuple[float, float, float, float]:
    xs, ys = zip(*cells, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def _path_order(graph: Graph, shared: list[tuple[int, int]]) -> list[int]:
    """Order the states so that only the edges that close a cycle run backwards."""
    import networkx as nx

    network = nx.DiGraph([*graph.edges, *shared])
    network.add_nodes_from(range(graph.count))
    cycles = nx.condensation(network)
    members = {cycle: sorted(states) for cycle, states in cycles.nodes(data="members")}
    ordered = nx.lexicographical_topological_sort(cycles, key=members.get)
    return [state for cycle in ordered for state in members[cycle]]
