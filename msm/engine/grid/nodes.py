"""Places the nodes in each block, and interpolates and differentiates between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.grid.actions import Position
from msm.engine.grid.axes import Axis
from msm.engine.grid.blocks import MAX_NODES, Block, Blocks, too_large
from msm.engine.grid.tracks import Track, tracks_of
from msm.numerics.groups import group_numbers
from msm.numerics.polynomials import gauss_nodes, powers

_MOST = 8  # nodes of one polynomial
_FIRST_PIECE = (2.0, 0.75)  # years
_ROUGH_PIECES = 12  # into which the rough part of an axis is first divided, if it drifts


class Weights(NamedTuple):
    """The entries of a sparse matrix from the values at nodes to those at some points."""

    point: Array
    node: Array
    weight: Array


class Uncovered(Exception):
    """Lives reach these positions in a state, and no block holds them."""

    def __init__(self, blocks: Blocks, state: int, position: Position) -> None:
        self.blocks, self.state, self.position = blocks, state, position


@cache
def _tables() -> tuple[Array, Array, Array]:
    """Return, by the count of nodes, their points, quadrature weights and Lagrange polynomials."""
    points, weights = np.zeros((2, _MOST + 1, _MOST))
    to_powers = np.zeros((_MOST + 1, _MOST, _MOST))
    for count in range(1, _MOST + 1):
        nodes = gauss_nodes(count)
        points[count, :count], weights[count, :count] = nodes.points, nodes.weights
        to_powers[count, :count, :count] = nodes.to_powers
    return points, weights, to_powers


def lagrange(count: int, x: Array) -> Array:
    """Return the Lagrange polynomials (points, count) of the Gauss nodes, at `x` in [0, 1]."""
    return np.asarray(powers(x, count).T @ gauss_nodes(count).to_powers)


@cache
def _upwind(count: int, rising: bool) -> tuple[Array, Array]:
    """Return the slope at each node from the values at the nodes, and from that beyond the cell.

    The slope is towards the end that lives move to, in a cell of width 1.
    """
    nodes = gauss_nodes(count)
    slopes = np.zeros((count, count))
    slopes[:, 1:] = 2 * np.arange(1, count) * powers(nodes.points, count).T[:, :-1]
    at_end = lagrange(count, np.array([float(rising)]))[0]
    lift = at_end / nodes.weights
    return (1 if rising else -1) * slopes @ nodes.to_powers - np.outer(lift, at_end), lift


def division(axis: Axis, level: int, is_crossed: bool) -> tuple[Array, Array]:
    """Return, by element, the number of equal pieces and the number of nodes in each.

    Where the solution is smooth, more nodes gain most. But ahead of a threshold it kinks, as where
    the term and a pool end together, and shorter pieces keep that local. They are shorter still if
    the axis `is_crossed` by a threshold that moves on another, which kinks it along a diagonal.
    """
    years, widths = axis.years, np.diff(axis.edges)
    drifts = np.isfinite(years)
    is_long, is_far = drifts & (years > 0.6), np.abs(axis.edges[:-1]) >= 6 * axis.scale
    count = np.where(drifts & ~is_far, 1 + np.searchsorted([0.02, 0.1, 0.6], years), 3)
    # Every cell must gain at every level, or its error would not show.
    count = np.ceil((count + 2 * axis.swept + level) * 1.3 ** max(level - 4, 0))
    pieces = np.ceil(count / np.where(axis.swept, _MOST, 7))
    count = np.ceil(count / pieces)
    by_time = np.ceil(np.minimum(years, 6.0) / _FIRST_PIECE[is_crossed] * 1.5**level)
    kinks = is_long & (axis.edges[1:] <= axis.last) & ~axis.swept
    if kinks.sum() <= 6:
        pieces = np.where(kinks, np.maximum(by_time, level + 1), pieces)
        count = np.where(kinks, 4 - is_crossed, count)
    if axis.rough.any():
        share = widths / widths[axis.rough].sum()
        many = _ROUGH_PIECES * np.where(drifts, 1 / 3, 2) * 1.6**level
        many = np.ceil(np.maximum(share * many, 1 + level / 2))
        pieces, count = np.where(axis.rough, many, pieces), np.where(axis.rough, 3, count)
    by_element = np.ones((2, 2 * len(axis.edges)), dtype=int)
    by_element[:, 1:-1:2] = pieces, count
    return by_element[0], by_element[1]


def _divisions(axes: Sequence[Axis], level: int) -> list[tuple[Array, Array]]:
    moving = [bool(((x.swept | x.rough) & np.isfinite(x.years)).any()) for x in axes]
    return [division(x, level, sum(moving) > own) for x, own in zip(axes, moving, strict=True)]


class Line(NamedTuple):
    """Where each node lies along one axis. Every field is (nodes,)."""

    value: Array
    rank: Array  # within its piece
    size: Array  # the number of nodes in its piece
    stride: Array  # from its index to that of the next node along the axis
    low: Array  # the ends of its piece
    high: Array
    is_first: Array  # whether its piece is the first of the cell
    is_last: Array
    onward: Array  # the value at the end of a piece along another axis, which differs on a track


def _line(
    index: Array, pieces: Array, count: Array, start: Array, end: Array, stride: Array
) -> Line:
    """Return where the nodes at each `index` lie, in cells from `start` to `end`."""
    (piece, rank), width = np.divmod(index, count), (end - start) / pieces
    low, is_last = start + piece * width, piece == pieces - 1
    value, high = low + width * _tables()[0][count, rank], np.where(is_last, end, low + width)
    return Line(value, rank, count, stride, low, high, piece == 0, is_last, value)


def _in_pieces(share: Array, pieces: Array, counts: Array) -> tuple[Array, Array]:
    """Return the first node of the piece at each `share` of a cell, and its nodes' weights."""
    piece = np.floor(share * pieces + 1e-9).clip(0, pieces - 1).astype(int)
    within, table = (
        (share * pieces - piece).clip(0, 1),
        np.zeros((len(share), counts.max(initial=1))),
    )
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        own = np.flatnonzero(counts == count)
        table[own, :count] = lagrange(count, within[own])
    return piece * counts, table * (np.abs(table) > 1e-12)  # at a node, the rest is rounding


def _along(
    track: Track, segment: Array, duration: Any, firsts: Array, pieces: Array, counts: Array
) -> Weights:
    """Return the weights of the points that have a `segment` of a track."""
    point = np.flatnonzero(segment >= 0)
    own, duration = segment[point], np.broadcast_to(duration, len(segment))[point]
    start, end = track.starts[track.clock, own], track.ends[track.clock, own]
    first, table = _in_pieces((duration - start) / (end - start), pieces[own], counts[own])
    entry, rank = np.nonzero(table)
    return Weights(point[entry], (firsts[own] + first)[entry] + rank, table[entry, rank])


class Nodes:
    """The nodes of all `blocks` at one `level` of refinement, numbered state by state."""

    def __init__(self, blocks: Blocks, level: int) -> None:
        self.blocks, axes = blocks, blocks.axes
        self._divisions = _divisions(axes, level)
        self._spans = [np.array([x.span(e) for e in range(2 * len(x.edges))]).T for x in axes]
        keys = sorted(blocks.found)
        self._number = {key: k for k, key in enumerate(keys)}
        table = np.array(keys, dtype=int).reshape(len(keys), 1 + len(axes))
        self._elements = table[:, 1:].T
        sizes = np.ones((len(axes) + 1, len(keys)), dtype=int)
        for k, (pieces, count) in enumerate(self._divisions):
            sizes[k] = (pieces * count)[self._elements[k]]
        if np.prod(sizes, axis=0, dtype=float).sum() > MAX_NODES:
            raise too_large(blocks.process, f"more than {MAX_NODES:,} values")
        strides = np.cumprod(sizes[::-1], axis=0)[::-1]
        self._strides, self._first = strides[1:], np.append(0, strides[0].cumsum())
        self.count = int(self._first[-1])
        self._block = np.repeat(np.arange(len(keys)), strides[0])
        within = np.arange(self.count) - self._first[self._block]
        self.lines = [
            self._line(k, within // self._strides[k, self._block] % sizes[k, self._block])
            for k in range(len(axes))
        ]
        self._kinds = [blocks.found[key] for key in keys]
        self._tracks = [self._add_track(track, level) for track in tracks_of(blocks)]
        states = np.array([block.key[0] for block in self._kinds], dtype=int)[self._block]
        self.rows = {state: np.flatnonzero(states == state) for state in np.unique(states).tolist()}

    def _add_track(self, track: Track, level: int) -> tuple[Track, Array, Array, Array]:
        """Add a track's nodes. Return it with each segment's first node, pieces and count."""
        axis = track.as_axis(self.blocks.axes[track.clock])
        pieces, counts = (x[1:-1:2] for x in division(axis, level, False))
        firsts = np.append(0, (pieces * counts).cumsum())
        segment = np.repeat(np.arange(len(pieces)), pieces * counts)
        span = axis.edges[segment], axis.edges[segment + 1]
        index, ones = np.arange(len(segment)) - firsts[segment], np.ones(len(segment), dtype=int)
        along = _line(index, pieces[segment], counts[segment], *span, ones)
        values, onward = track.at(segment, along.value), track.at(segment, along.high)
        for k, (x, later) in enumerate(zip(values, onward, strict=True)):
            across = _line(0 * ones, ones, ones, x, x, ones)._replace(onward=later)
            parts = zip(self.lines[k], along if k == track.clock else across, strict=True)
            self.lines[k] = Line(*map(np.concatenate, parts))
        self._block = np.append(self._block, ones * len(self._kinds))
        self._kinds.append(Block((track.state,), rise={track.clock}))
        self.count += len(segment)
        return track, self.count - len(segment) + firsts[:-1], pieces, counts

    def _line(self, k: int, index: Array) -> Line:
        element = self._elements[k, self._block]
        pieces, count = (x[element] for x in self._divisions[k])
        start, end = self._spans[k][:, element]
        return _line(index, pieces, count, start, end, self._strides[k, self._block])

    def position(self, rows: Array) -> Position:
        """Return the positions (1, rows, 1) of some nodes. One value stands for all if it can."""
        values = (line.value[rows] for line in self.lines)
        return tuple((x[:1] if (x == x[0]).all() else x)[None, :, None] for x in values)

    def where(self, state: int, kind: str, axis: int) -> Array:
        """Return the nodes of a state whose blocks `rise`, `fall` or `wait` along an axis."""
        rows, holds = self.rows[state], np.array([axis in getattr(x, kind) for x in self._kinds])
        return np.asarray(rows[holds[self._block[rows]]])

    def locate(self, state: int, position: Position, size: int) -> tuple[Weights, Array]:
        """Return the weights that interpolate at flat positions, and the points in no block."""
        keys, index, values = self.blocks.place(state, position, size)
        block = np.array([self._number.get(key, -1) for key in keys], dtype=int)[index]
        for axis, x in zip(self.blocks.axes, values, strict=True):
            if not axis.edges[0]:  # it was not seen to fall
                block[x < -1e-7 * axis.scale] = -1
        on_tracks, is_off = [], np.ones(size, dtype=bool)
        for track, *layout in (each for each in self._tracks if each[0].state == state):
            segment = np.where(is_off, track.segment_of(self.blocks, position, size), -1)
            on_tracks.append(_along(track, segment, position[track.clock], *layout))
            is_off &= segment < 0
        point = np.flatnonzero((block >= 0) & is_off)
        node, weight = self._first[block[point]], np.ones(len(point))
        for k, x in enumerate(values):
            pieces, counts = (each[self._elements[k]] for each in self._divisions[k])
            if (pieces * counts == 1).all():
                continue
            pieces, counts = pieces[block], counts[block]
            start, end = self._spans[k][:, self._elements[k, block]]
            share = (x - start) / np.where(end > start, end - start, 1.0)
            first, table = _in_pieces(share, pieces, counts)
            entry, rank = np.nonzero(table[point])
            point = point[entry]
            node = node[entry] + (first[point] + rank) * self._strides[k, block[point]]
            weight = weight[entry] * table[point, rank]
        weights = joined([(point, node, weight), *on_tracks])
        return weights, np.flatnonzero((block < 0) & is_off)

    def interpolate(self, state: int, position: Position, size: int) -> Weights:
        """Return the weights of `locate`, or raise `Uncovered`."""
        weights, missing = self.locate(state, position, size)
        if len(missing):
            missed = tuple(np.broadcast_to(x, size)[missing] for x in position)
            raise Uncovered(self.blocks, state, missed)
        return weights

    def slopes(self, state: int, axis: int, rows: Array, rising: bool) -> tuple[Weights, Array]:
        """Return the upwind slopes at some nodes, and the share in each of the value beyond."""
        line = self.lines[axis]
        counts, ranks, width = line.size[rows], line.rank[rows], (line.high - line.low)[rows]
        parts, lift = [], np.zeros(len(rows))
        for count in np.unique(counts).tolist():
            own, (slopes, lifts) = np.flatnonzero(counts == count), _upwind(count, rising)
            lift[own] = lifts[ranks[own]] / width[own]
            steps = (np.arange(count) - ranks[own, None]) * line.stride[rows[own], None]
            weights = slopes[ranks[own]] / width[own, None]
            parts.append((own.repeat(count), (rows[own, None] + steps).ravel(), weights.ravel()))
        face = [each.onward[rows] for each in self.lines]
        # The edge between two pieces counts as part of the upper one.
        face[axis] = (
            line.high[rows] if rising else line.low[rows] - 1e-8 * width * ~line.is_first[rows]
        )
        if not rising:
            face[axis] = self.blocks.below(state, axis, tuple(face))
        point, node, weight = self.interpolate(state, tuple(face), len(rows))
        parts.append((point, node, weight * lift[point]))
        return joined(parts), lift

    def stiffness(self, axis: int, rows: Array) -> Array:
        """Return the rate, for a speed of 1, that limits an explicit step at some nodes."""
        line = self.lines[axis]
        count, is_alone = line.size[rows], line.is_first[rows] & line.is_last[rows]
        # A run of pieces, or a cycle, passes errors on, so it needs shorter steps than one cell.
        few = len(self.blocks.axes[axis].edges) <= 12 and not self.blocks.axes[axis].period
        rates = np.where(is_alone & few, 0.9 * count**1.5, 1.9 * count**1.65)
        return np.asarray(rates / (line.high - line.low)[rows])

    def comb(self, axis: int, rows: Array, dates: Array) -> Array:
        """Return the rate at some nodes that is worth 1 on each of the `dates` within its cell."""
        line, rates = self.lines[axis], np.zeros(len(rows))
        piece = group_numbers(
            [x[rows] for x in (line.low, line.high, line.size, line.is_last)], len(rows)
        )
        for number, row in enumerate(rows[np.unique(piece, return_index=True)[1]]):
            low, high, count = line.low[row], line.high[row], int(line.size[row])
            inside = dates[
                (dates > low + 1e-10) & (dates < high + (-1e-10 if line.is_last[row] else 1e-10))
            ]
            if len(inside):
                sums = lagrange(count, (inside - low) / (high - low)).sum(axis=0)
                own = piece == number
                rates[own] = (sums / gauss_nodes(count).weights / (high - low))[
                    line.rank[rows[own]]
                ]
        return rates


def joined(parts: Sequence[Any]) -> Weights:
    """Return the sum of some sparse matrices."""
    return Weights(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def size_at(blocks: Blocks, level: int) -> int:
    """Return the number of nodes at a level."""
    sizes = [np.multiply(*each).tolist() for each in _divisions(blocks.axes, level)]
    return sum(math.prod(x[e] for x, e in zip(sizes, key[1:], strict=True)) for key in blocks.found)
