"""Estimates how far, how fast and by what amounts each total can move, from a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.grid.actions import Position
from msm.engine.grid.process import Growth, Process
from msm.engine.grid.variables import is_clock, lookups_in
from msm.formula.expr import Program
from msm.model.linking.scope import DATE_OFFSET
from msm.numerics.step_control import unique_stops

_MARGIN = 1.25  # so that the end of an axis, where growth stops, does not disturb the solution
_SLICES = 48  # of the term, for totals that grow faster as they grow
_SAMPLES = 512
_MOST_AMOUNTS = 6


class Sampler:
    """Draws the same policies, times and positions on every run."""

    def __init__(self, process: Process, batch: Batch, span: tuple[Array, Array], seeds: Array):
        self._names, self._random = process.names, np.random.default_rng(0)
        policy, self.time = self._times(process, batch, *span)
        self.count = len(policy)
        self._fields = batch.select(policy).fields | {"t": self.time, DATE_OFFSET: 0.0}
        self._seeds = seeds[:, self._random.integers(seeds.shape[1], size=self.count)]
        self._values = [np.append(x, 0.0) for x in self._seeds[:, :8]]
        self.ranges: dict[int, tuple[float, float]] = {}

    def _times(
        self, process: Process, batch: Batch, start: Array, end: Array
    ) -> tuple[Array, Array]:
        """Return policies and times: each one's ends, and some within any brief window."""
        each = max(_SAMPLES // batch.size, 8)
        share = np.arange(each)[:, None] + self._random.uniform(-0.5, 0.5, (each, batch.size))
        share[0], share[-1] = 1e-7, each - 1 - 1e-7
        times = start + share / (each - 1) * (end - start)
        exprs = [x for growth in process.growth for x in (growth.amount, growth.times)]
        exprs += [x for x in process.formulas if not x.variables.isdisjoint(self._names)]
        edges = np.vstack([start, unique_stops(batch.jumps(exprs, start, end), start, end)])
        lengths = np.diff(edges, axis=0)
        piece, policy = np.nonzero((lengths > 1e-6) & (lengths < (end - start) / each * 4))
        briefest = np.argsort(lengths[piece, policy], kind="stable")[: _SAMPLES // 2].repeat(4)
        piece, policy = piece[briefest], policy[briefest]
        within = edges[piece, policy] + self._random.random(len(piece)) * lengths[piece, policy]
        return np.append(np.tile(np.arange(batch.size), each), policy), np.append(times, within)

    def mark(self, axis: int, thresholds: Sequence[Array]) -> None:
        """Draw an axis at its `thresholds`, between them and beyond them too."""
        marks = np.unique(np.concatenate([[0.0], *thresholds]).clip(0.0))
        between = (marks + np.append(marks[1:], 1.1 * marks[-1] + 1e-3)) / 2
        self._values[axis] = np.concatenate([np.unique(self._values[axis]), marks, between])

    def restrict(self, axis: int, values: Sequence[float]) -> None:
        """Draw an axis only at `values`, and most often at the first of them."""
        self._values[axis] = np.array([*np.repeat(values[:4], 8), *values[:40]])
        self.ranges.pop(axis, None)

    def draw(self, at_seeds: bool = False) -> dict[str, Any]:
        """Return the fields, the time and the axes at each point of a sample."""
        fields: dict[str, Any] = dict(self._fields)
        for k, name in enumerate(self._names):
            fields[name] = self._random.choice(self._values[k], self.count)
            if k in self.ranges:
                anywhere = self._random.uniform(*self.ranges[k], self.count)
                fields[name] = np.where(
                    self._random.random(self.count) < 0.5, anywhere, fields[name]
                )
            if at_seeds:
                fields[name] = self._seeds[k]
        return fields


@dataclass
class AxisReach:
    """The values from `low` to `high` that a life who starts within `covers` can reach."""

    covers: tuple[float, float]
    low: float = 0.0
    high: float = 0.0
    speed: float = 0.0  # the greatest
    jump: float = 0.0  # the greatest
    amounts: list[float] = field(default_factory=list)  # of the jumps, if they are few
    any_amount: bool = False
    falls: bool = False
    is_random: bool = False  # whether jumps come at random times, so that any number may come soon

    @property
    def scale(self) -> float:
        """A typical change: a year's growth, or a jump."""
        return self.speed or self.jump or 1.0


class Reach:
    """The reach of each axis within some `years`, from the positions `seeds`."""

    def __init__(self, process: Process, sampler: Sampler, seeds: Array, years: float) -> None:
        self._growth, self._sampler, self._years = process.growth, sampler, years
        self.axes = [AxisReach((min(x.min(), 0.0), max(x.max(), 0.0))) for x in seeds]
        self._names = process.names
        self._clocks = np.array([is_clock(name) for name in process.names], dtype=bool)
        self._covers = np.array([each.covers for each in self.axes]).reshape(-1, 2)
        first = self._change(self._covers)
        change = self._change(self._covers + _MARGIN * first)
        if (np.abs(change) > 1.1 * np.abs(first)).any():
            gradual = 0 * change
            for _ in range(_SLICES):
                gradual += self._change(self._covers + _MARGIN * gradual) / _SLICES
            change = gradual
        ends = (self._covers + _MARGIN * change).clip(-1e13, 1e13)
        for k, each in enumerate(self.axes):
            each.low, each.high = ends[k]
            sampler.ranges[k] = each.low, each.high

    def _change(self, ranges: Array) -> Array:
        """Return the most (axes, 2) that each axis can fall and rise, while within `ranges`."""
        change, years = np.outer(self._clocks, [0.0, self._years]), self._years
        self._sampler.ranges = {k: (low, high) for k, (low, high) in enumerate(ranges)}
        for each, is_duration in zip(self.axes, self._clocks, strict=True):
            each.speed, each.jump, each.amounts, each.any_amount = 1.0 * is_duration, 0.0, [], False
        anywhere, at_seeds = self._sampler.draw(), self._sampler.draw(at_seeds=True)
        time = self._sampler.time
        eighth = (8 * time / (time.max() + 1e-9)).astype(int)
        for growth in self._growth:
            # A policy value is known only where lives can be.
            exprs, axis = [growth.amount, growth.times], self.axes[growth.axis]
            fields = at_seeds if lookups_in(exprs) else anywhere
            values = Program(exprs, fields)()
            amount, times = (np.nan_to_num(x + 0.0 * time, posinf=0, neginf=0) for x in values)
            np.maximum.at(fastest := np.zeros(8), eighth, times)
            count = fastest[np.unique(eighth)].mean() * years
            if growth.kind == "random":  # more than this has a chance below 1e-8
                count, axis.is_random = count + 6 * np.sqrt(count) + 6, True
            count += growth.listed + (growth.kind == "dated")
            axis.falls |= bool(amount.min() < 0)
            down = amount.min() if amount.min() < 0 and self._may_pass_zero(growth, fields) else 0.0
            change[growth.axis] += count * np.array([down, max(amount.max(), 0)])
            if growth.kind == "speed":
                axis.speed = max(axis.speed, np.abs(amount).max())
                continue
            axis.jump = max(axis.jump, np.abs(amount).max())
            distinct, counts = np.unique(amount[amount != 0], return_counts=True)
            if "t" not in growth.amount.variables:  # as when it is capped at what is left
                distinct = distinct[counts > 4] if (counts > 4).any() else distinct
            axis.amounts = sorted({*axis.amounts, *distinct.tolist()})
            axis.any_amount |= len(axis.amounts) > _MOST_AMOUNTS
        for each in self.axes:
            each.amounts = [] if each.any_amount else each.amounts
        return change

    def _may_pass_zero(self, growth: Growth, fields: dict[str, Any]) -> bool:
        """Return whether a fall can take a total below 0, as one in proportion to it cannot."""
        name = self._names[growth.axis]
        value = fields[name].clip(0.0) * (growth.kind != "speed")
        (amount,) = Program([growth.amount], fields | {name: value})()
        return bool(self._covers[growth.axis, 0] < 0 or np.any(value + amount < -1e-12 * value))

    def earliest(self, position: Position, start: Array) -> Any:
        """Return a time before which no life who is valued from `start` can be at a position."""
        time = start
        for each, x in zip(self.axes, position, strict=True):
            for bound, end in zip(each.covers, (each.low, each.high), strict=True):
                if end != bound:
                    share = _MARGIN * (x - bound) / (end - bound)
                    time = np.maximum(
                        time, (share > 0.5 if each.is_random else share) * self._years
                    )
        return time
