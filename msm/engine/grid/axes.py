"""Cuts each axis into cells, at the values where the solution may not be smooth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.grid.process import Process
from msm.engine.grid.reach import Reach, Sampler
from msm.engine.grid.variables import is_clock, lookups_in
from msm.engine.thresholds import crossings, levels_off
from msm.formula.expr import Expr, replace_subexpr, variable
from msm.formula.jumps import switches, switches_on, varies_between_jumps
from msm.formula.syntax import leaves_first
from msm.model.linking.scope import DATE_OFFSET

_VALUE = "a policy value"  # stands for a lookup, of which only the shape is known
_GRADED = 0.5 * (3.0 ** np.arange(1, 40) - 1) / 2  # years of growth at which a long cell is cut
_LONG = 6.0  # years: the most that a cell takes to cross, if nothing in it changes smoothly
_MOST_SUMS, _MOST_STEPS = 300, 150
_THINNEST = 0.01  # years: the least that a cell between two steps of a limit takes to cross


class Span(NamedTuple):
    """Values that a threshold passes through. Unless it is `rough`, its errors cancel over time."""

    low: float
    high: float
    rough: bool = True


@dataclass
class Axis:
    """The cells of one total or duration.

    Its elements are numbered in order: 2k is the k-th of the `edges`, and 2k + 1 is the cell after
    it. The last stands for all that lies beyond, unless the axis goes round with a `period`.

    Attributes
    ----------
    years : (cells,)
        The least time in which each cell is crossed; infinite if the total moves only by jumps.
    swept : (cells,) of bool
        Whether a kink in a formula moves through each cell as time passes.
    rough : (cells,) of bool
        Whether formulas or the solution jump or kink inside each cell in any other way.
    covers : (float, float)
        The least and the greatest value from which a life may start.
    """

    name: str
    edges: Array
    years: Array
    swept: Array
    rough: Array
    scale: float
    last: float  # threshold
    covers: tuple[float, float]
    period: float = 0.0
    tells_zero: bool = False  # whether a formula compares it with 0

    @property
    def zero(self) -> int:
        """The element that is the value 0."""
        return 2 * int(np.searchsorted(self.edges, 0.0))

    @property
    def margin(self) -> float:
        """How far past an edge a value must be, to count as inside a cell."""
        return 1e-11 * self.scale

    def place(self, x: Array) -> tuple[Array, Array]:
        """Return the element of each value, and the value itself, within one period."""
        edges, margin = self.edges, self.margin + 1e-13 * np.abs(x)
        if self.period:
            x = x - self.period * np.floor((x + margin - edges[-1]) / self.period + 1).clip(0)
        below = (np.searchsorted(edges, x + margin) - 1).clip(0)
        return 2 * below + (x > edges[below] + margin), x

    def span(self, element: int) -> tuple[float, float]:
        """Return the least and the greatest value in an element. Beyond the edges it is one."""
        k = element // 2
        if element % 2 and k == len(self.edges) - 1:
            beyond = self.edges[k] + 1e-6 * self.scale + 1e-8
            return beyond, beyond
        return self.edges[k], self.edges[k + element % 2]

    def is_cell(self, element: int) -> bool:
        """Return whether an element lies between two edges."""
        return element % 2 == 1 and element < 2 * len(self.edges) - 1


def shapes(process: Process) -> list[Expr]:
    """Return the formulas on the axes, with a variable in place of each policy value."""
    return [process.variables.on_axes(expr) for expr in without_lookups(process.formulas)]


def without_lookups(exprs: Iterable[Expr]) -> list[Expr]:
    """Return `exprs` with a variable in place of each call of a `Lookup`."""
    plain = []
    for expr in exprs:
        while calls := lookups_in([expr]):
            expr = replace_subexpr(expr, calls[-1], variable(_VALUE))
        plain.append(expr)
    return plain


def deciding_fields(process: Process) -> list[str]:
    """Return the policy fields on which the edges of the axes depend."""
    exprs, names = tuple(shapes(process)), set[str]()
    for name in process.names:
        for switch, *_ in switches_on(exprs, name, False):
            if _VALUE not in switch.variables and not varies_between_jumps([switch], "t"):
                names |= switch.variables
    for dates in process.from_entry:
        given = filter(None, (dates.schedule.origin, *dates.schedule.at))
        names.update(*(each.expr.variables for each in given))
    jumps = without_lookups(each.amount for each in process.growth if each.kind != "speed")
    names.update(*(expr.variables for expr in jumps if "t" not in expr.variables))
    return sorted(name for name in names if np.ndim(process.batch.fields.get(name, 0.0)))


class Axes:
    """The axes for policies that agree in their `deciding_fields`, from `start` to `end`.

    `seeds` (axes, lives) are positions from which a life may start.
    """

    def __init__(
        self, process: Process, batch: Batch, start: Array, end: Array, seeds: Array
    ) -> None:
        self._process, self._batch, self._seeds = process, batch, seeds
        self._formulas, self._fields = shapes(process), batch.scalars(0)
        self._shared = {x: y for x, y in self._fields.items() if _is_shared(batch, x)}
        zero, self._negligible = np.zeros(1), 0.1 * batch.tolerance
        sampler = Sampler(process, batch, (start, end), seeds)
        for k, name in enumerate(process.names):
            linear = [x for x, _, line in switches_on(self._reading(name), name, False) if line]
            found = crossings(self._reading(name), name, self._shared, zero, zero + 1e-6)
            sampler.mark(k, [x[np.isfinite(x)] for switch, x in found if switch in linear])
        self.reach = Reach(process, sampler, seeds, float(end.max()))
        self._sampler = sampler
        self._fixed = [self._fixed_edges(k) for k in range(len(process.names))]
        self.axes = [self._axis(k) for k in range(len(process.names))]

    def _reading(self, name: str) -> tuple[Expr, ...]:
        return tuple(expr for expr in self._formulas if name in expr.variables)

    def _fixed_edges(self, k: int) -> tuple[list[float], list[float]]:
        """Return the thresholds that are known at issue, and the sums that jumps can make."""
        name, reach = self._process.names[k], self.reach.axes[k]
        span = np.array([reach.low]), np.array([reach.high])
        found = crossings(self._reading(name), name, self._shared, *span)
        fixed = [x for _, values in found for x in values[np.isfinite(values)].tolist()]
        fixed += [x for dates in self._dates_on(k) for x in self._listed(dates.schedule.at)]
        sums: list[float] = []
        if reach.amounts:
            seeds = np.unique(self._seeds[k]).tolist()
            back = _sums(fixed, [-x for x in reach.amounts], reach.low, reach.high)
            starts = [0.0, *seeds[: 8 * (len(seeds) <= 8)]] * (not reach.speed)
            sums = _sums(starts, reach.amounts, reach.low, reach.high) + back
            if not reach.speed:
                self._sampler.restrict(k, sums)
        return fixed, sums

    def _dates_on(self, k: int) -> list[Any]:
        axis = self._process.variables.axis
        return [dates for dates in self._process.from_entry if axis[dates.clock] == k]

    def _listed(self, quantities: Iterable[Any]) -> list[float]:
        return [float(self._batch.value_at_issue(each)[0]) for each in quantities if each]

    def _moving_edges(self, k: int, fields: dict[str, Any]) -> tuple[list[float], list[Span]]:
        """Return the values at which moving thresholds rest, and the ranges that they sweep."""
        name, reach = self._process.names[k], self.reach.axes[k]
        zero, resting, swept = np.zeros(self._sampler.count), list[float](), list[Span]()
        moving = [x for x in self._reading(name) if self._moves(x, name)]
        for switch, values in crossings(moving, name, fields, zero + reach.low, zero + reach.high):
            values = values[(values >= reach.low) & (values < np.inf)]
            if switch.variables - {name} <= self._shared.keys() or not len(values):
                continue
            distinct, counts = np.unique(values, return_counts=True)
            is_stepped = len(distinct) <= _MOST_STEPS and (counts == 1).mean() < 0.2
            gaps = np.diff(_merged([0.0, *resting, *distinct], reach.scale))
            if is_stepped and (gaps >= _THINNEST * reach.speed).all():
                resting += distinct.tolist()
            else:
                high = distinct[-1] + 0.01 * np.ptp(distinct)
                is_gentle = reach.speed > 0 and self._only_kinks(switch, name)
                swept.append(Span(distinct[0], high, not is_gentle))
        return resting, swept

    def _only_kinks(self, switch: Expr, name: str) -> bool:
        """Return whether a switch moves steadily with time, and formulas only kink at it."""
        parts = (part for part in leaves_first(self._formulas) if name in part.variables)
        makers = {part.operator for part in parts for x, *_ in switches(part) if x is switch}
        in_time = switch.variables - {name, "t"} <= self._batch.fields.keys()
        return in_time and varies_between_jumps([switch], "t") and makers <= {"min", "max", "abs"}

    def _moves(self, expr: Expr, name: str) -> bool:
        """Return whether a formula compares an axis with something that is not known at issue."""
        found = (switch for switch, *_ in switches_on((expr,), name, False))
        return any(not each.variables - {name} <= self._shared.keys() for each in found)

    def _axis(self, k: int) -> Axis:
        name, reach, (fixed, sums) = self._process.names[k], self.reach.axes[k], self._fixed[k]
        fields = self._sampler.draw() | {DATE_OFFSET: 0.0}
        del fields[name]
        resting, swept = self._moving_edges(k, fields)
        dates = self._dates_on(k)
        regular = [each for each in dates if each.schedule.frequency]
        origins = self._listed(each.schedule.origin for each in regular)
        last = max([0.0, *fixed, *resting, *origins, *(span.high for span in swept)])
        beyond = last + 1e-6 * reach.scale + 1e-8
        only_rises = reach.low >= 0 and not reach.falls
        is_level = last <= reach.high and only_rises
        is_level = is_level and levels_off(self._reading(name), name, fields, beyond)
        top, period = last if is_level else reach.high, 0.0
        for cut in reach.scale * _GRADED if not is_level and only_rises else ():
            fades = last < cut < reach.high  # as a rate of recovery does
            if fades and levels_off(self._reading(name), name, fields, cut, self._negligible):
                is_level, top = True, cut
                break
        if endless := [each for each in regular if each.is_endless]:
            frequencies = [each.schedule.frequency for each in endless]
            if is_level and (max(frequencies) <= 12 or not all(x.only_pays for x in endless)):
                period = 1 / math.gcd(*frequencies)
            last = top if period else last
            is_level, top = bool(period), last + period if period else reach.high
        on_dates = [date for each in regular for date in each.edges(self._batch, top)]
        on_dates += [
            x for each in regular for x in each.until(self._batch, top) if period and x > last
        ]
        if reach.speed and len(sums) > 24:
            sums, swept = [], [*swept, Span(0.0, last)]
        marks = [0.0, *fixed, last, top, reach.low, *origins, *on_dates, *resting, *sums]
        edges = _merged([x for x in marks if reach.low <= x <= top], reach.scale)
        for x, room in ((x, (span.high - span.low) / 4) for span in swept for x in span[:2]):
            if edges[0] < x < top and np.abs(edges - x).min() > room:
                edges = np.sort(np.append(edges, x))
        is_smooth = varies_between_jumps(self._reading(name), name)
        cuts = _graded(edges, reach.scale, is_smooth, bool(reach.speed))
        middles = (cuts[1:] + cuts[:-1]) / 2
        if reach.any_amount and last > 0:  # the solution jumps at each threshold, less any amount
            swept.append(Span(0.0, last))
        kinds = np.zeros((2, len(middles)), dtype=bool)
        for low, high, is_rough in swept:
            kinds[int(is_rough)] |= (cuts[1:] > low) & (cuts[:-1] < high)
        years = np.diff(cuts) / reach.speed if reach.speed else np.full(len(middles), np.inf)
        covers = reach.covers[0], np.inf if is_level else reach.covers[1]
        tells_zero = not is_clock(name) and 0.0 in fixed
        return Axis(
            name, cuts, years, kinds[0], kinds[1], reach.scale, last, covers, period, tells_zero
        )


def _is_shared(batch: Batch, name: str) -> bool:
    value = batch.fields.get(name, 0.0)
    return not np.ndim(value) or bool((value == value[0]).all())


def _merged(values: Sequence[float], scale: float) -> Array:
    """Return the distinct values in order. Of those that differ by rounding, the first is kept."""
    array = np.array(values)
    order = np.argsort(array, kind="stable")
    is_new = np.diff(array[order], prepend=-np.inf) > 1e-10 * scale + 1e-12 * np.abs(array[order])
    return np.asarray(array[np.minimum.reduceat(order, np.flatnonzero(is_new))])


def _sums(
    starts: Sequence[float], amounts: Sequence[float], low: float, high: float
) -> list[float]:
    """Return the values from `low` to `high` that adding `amounts` to `starts` gives, in turn."""
    found = {float(f"{x:.11g}"): x for x in starts}
    pending = list(found.values())
    for value in pending:
        for new in (value + amount for amount in amounts):
            new *= abs(new) > 1e-11 * abs(value)
            if low <= new <= high and (key := float(f"{new:.11g}")) not in found:
                found[key] = new
                pending.append(new)
        if len(found) > _MOST_SUMS:
            break
    return pending


def _graded(edges: Array, scale: float, is_smooth: bool, drifts: bool) -> Array:
    """Cut the long cells, more coarsely the further they are from 0."""
    cuts = np.concatenate([-scale * _GRADED, scale * _GRADED])
    cuts = cuts[(cuts > edges[0]) & (cuts < edges[-1])]
    cell = np.searchsorted(edges, cuts)
    room = np.minimum(cuts - edges[cell - 1], edges[cell] - cuts)
    is_long = edges[cell] - edges[cell - 1] > (1.0 if is_smooth and drifts else _LONG) * scale
    wanted = is_long & (room > 0.3 * np.abs(cuts)) & (is_smooth | (room > scale))
    return np.sort(np.concatenate([edges, cuts[wanted]]))
