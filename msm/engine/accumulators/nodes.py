"""The values of the clock at which states are copied, and how a move is shared among them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.clock import NEVER, SharedClock, Stretch
from msm.engine.accumulators.readings import Substituter
from msm.formula.expr import ONE, Expr, apply, external, variable
from msm.numerics.polynomials import gauss_nodes

_DURATION = variable("duration")


class Node(NamedTuple):
    """The `k`-th of the Gauss `nodes` in an interval, or with none the interval's start."""

    interval: int
    nodes: int = 0
    k: int = 0


AT_ORIGIN = Node(-1)  # wherever the clock stands when the policy is valued


class ClockNodes:
    """The nodes of a clock. An interval that takes a year or more to cross has `count` of them."""

    def __init__(self, clock: SharedClock, substitute: Substituter, count: int) -> None:
        self.clock, self._value = clock, substitute.value
        self._counts, self.interpolates = [], False  # whether more nodes would change a share
        elapsed = 0.0  # the least time in which the interval can be reached
        for interval in clock.intervals:
            fastest = np.max([0 * interval.low, *interval.speeds.values()], axis=0)
            years = ((interval.high - interval.low) / np.where(fastest > 0, fastest, np.inf)).max()
            # At most 2 fewer, so that each interval gains a node by the third level, as a check.
            fewer = 2 if years < 1 else int(elapsed > 19)
            self._counts.append(1 if interval.open else max(count - fewer, 1))
            elapsed += years * (interval.offset + interval.high > clock.origin).all()

    def position(self, node: Node) -> Array:
        """Return where a node is on the clock."""
        if node == AT_ORIGIN:
            return self.clock.origin
        interval = self.clock.intervals[node.interval]
        share = gauss_nodes(node.nodes).points[node.k] if node.nodes else 0.0
        share = 1.0 if interval.open and node.nodes else share
        return np.asarray(interval.offset + interval.low + share * (interval.high - interval.low))

    def values(self, stretch: Stretch) -> dict[str, Expr]:
        """Return the accumulators during a stretch, as functions of the duration."""
        interval = self.clock.intervals[stretch.interval]
        if stretch.speed is None:
            own = self._value(stretch.value)
        elif interval.open:
            own = self._value(interval.high)
        elif self.clock.readings[interval.name].is_stepwise:
            own = self._value((interval.low + interval.high) / 2)
        else:
            own = self._line(stretch, 0.0, 1.0)
        return {name: self._value(x) for name, x in interval.others.items()} | {interval.name: own}

    def _line(self, stretch: Stretch, low: Any, width: Any) -> Expr:
        """Return (value - low) / width during a stretch."""
        if stretch.speed is None:
            return self._value((stretch.value - low) / width)
        start = np.where(stretch.start < NEVER, stretch.start, 0.0)
        slope = apply("*", self._value(stretch.speed / width), _DURATION)
        return apply("+", self._value((stretch.value - stretch.speed * start - low) / width), slope)

    def shares(self, node: Node, stretch: Stretch, grows_on: bool) -> Iterator[tuple[Node, Expr]]:
        """Yield the nodes, with their shares, for a move during a stretch of a stay from `node`.

        Unless the clock `grows_on` afterwards, one node serves where formulas are level.
        """
        k, interval = stretch.interval, self.clock.intervals[stretch.interval]
        rest = stretch.end > stretch.start
        if stretch.speed is None:  # the lives are at one point, which may be a node already
            here = interval.offset + stretch.value
            for exact in (node, Node(k)):
                if (same := rest & np.isclose(here, self.position(exact), 1e-13, 0)).any():
                    yield exact, ONE if (same == rest).all() else self._value(same * 1.0)
                rest = rest & ~same
        if not rest.any():
            return
        is_level = self.clock.readings[interval.name].is_stepwise and not grows_on
        count, whole = 1 if is_level else self._counts[k], rest == (stretch.end > stretch.start)
        self.interpolates |= not (is_level or interval.open)
        x = self._line(stretch, interval.low, np.maximum(interval.high - interval.low, 1e-30))
        for j in range(count):
            share = external(_lagrange(count, j), x) if count > 1 else ONE
            yield (
                Node(k, count, j),
                share if whole.all() else apply("*", self._value(rest * 1.0), share),
            )


class _Lagrange:
    """The polynomial that is 1 at one Gauss node on [0, 1], and 0 at the others."""

    stepwise = False

    def __init__(self, count: int, k: int) -> None:
        self._coefficients = gauss_nodes(count).to_powers[::-1, k]

    def __call__(self, x: Any) -> Any:
        return np.polyval(self._coefficients, 2 * np.clip(x, -1.0, 2.0) - 1)

    def jumps(self, position: int) -> Array:
        """Return no jumps."""
        return np.empty(0)

    def explain(self, *args: Any) -> str:
        """Return the reason to report when the value is not finite."""
        return "an accumulator has no value"


_lagrange = cache(_Lagrange)
