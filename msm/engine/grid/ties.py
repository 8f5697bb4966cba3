"""Finds where a cohort can meet a threshold exactly on a date, and the moves that lead to it.

Lives who move on a date all have the same durations afterwards, and often the same totals. If such
a cohort reaches a limit just as a payment is due, a polynomial pays half of it, on any grid.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from msm.engine.grid.axes import Axis, without_lookups
from msm.engine.grid.process import CALENDAR, MOVES, Process
from msm.engine.grid.variables import lookups_in
from msm.formula.jumps import switches_on, switches_on_both
from msm.numerics.dense_output import AFTER, AFTER_MOVES


class Ties:
    """What decides whether the cohorts of a `process` must be followed one by one.

    Attributes
    ----------
    compared : set of int
        The axes that run and are compared on the calendar's dates. So is a duration that tells
        whether a stay began by a given time, if moves have dates.
    axes : list of int
        Those, and the durations that have dates of their own.
    moves : set of (int, int)
        Each move that keeps a cohort together on them, as its edge and the side that it ends on.
    readers : set of int
        The states whose dated moves read policy values that have ties, as a variance does.
    cyclic : set of int
        The edges whose forces would do so too, but lead round in a cycle. These are not followed.
        If no move has dates, nor then is any other force.
    """

    def __init__(self, process: Process) -> None:
        self._process, edges = process, process.system.edges
        self.compared = self._compared_on_dates()
        running = {axis for each in process.between_dates.values() for axis in each.speeds}
        own = {k for k in running if any(process.has_dates(state, k) for state in process.states)}
        self.axes = sorted(self.compared | own)
        self.moves, self.cyclic = set[tuple[int, int]](), set[int]()
        on_dates = {x: process.on_date(x, MOVES, CALENDAR).exprs for x in process.states}
        self.readers = {x for x, y in on_dates.items() if any(z.value.tied for z in lookups_in(y))}
        if not (self.axes or self.readers):
            return
        within = [k for k, x in enumerate(edges) if {x.source, x.target} <= set(process.states)]
        dated = [k for k in within if edges[k].exact_moves]
        ends = {x for edge in edges if edge.exact_moves for x in (edge.source, edge.target)}
        speeds = (process.between_dates[x].speeds for x in ends.intersection(process.states))
        reads_beyond = self.readers and not ends.issubset(process.states)
        if not (reads_beyond or any(each.keys() & self.axes for each in speeds)):
            dated, self.readers = [], set()  # nothing runs until a force moves them, at any time
        carried = [k for k in within if edges[k].intensities and any(self._carries(k, bool(dated)))]
        leads = {(edges[k].source, edges[k].target) for k in carried}
        while more := {(a, d) for a, b in leads for c, d in leads if b == c} - leads:
            leads |= more
        self.cyclic = {k for k in carried if (edges[k].target, edges[k].source) in leads}
        if self.cyclic and not dated:  # following the others would cost much, and leave the doubt
            self.cyclic = set(carried)
        self.moves = {(k, AFTER) for k in carried if k not in self.cyclic}
        dated += [k for k, x in enumerate(edges) if x.exact_moves and x.source in self.readers]
        self.moves |= {(k, AFTER_MOVES) for k in dated}

    @property
    def frequency(self) -> int:
        """The most dates in a year of any of the `moves`."""
        edges = (self._process.system.edges[k] for k, _ in self.moves)
        return max((x.schedule.frequency or 1 for e in edges for x in e.exact_moves), default=1)

    @property
    def on_calendar(self) -> bool:
        """Whether any of the `moves` is made on dates that all lives share."""
        edges = (self._process.system.edges[k] for k, side in self.moves if side < AFTER)
        return any(not move.schedule.from_entry for edge in edges for move in edge.exact_moves)

    @property
    def names(self) -> set[str]:
        """The totals and clocks that the `axes` stand for."""
        return {name for name, k in self._process.variables.axis.items() if k in self.axes}

    @property
    def cycle(self) -> set[int]:
        """The states that the `cyclic` edges leave."""
        return {self._process.system.edges[k].source for k in self.cyclic}

    def error(self, axes: Sequence[Axis]) -> float:
        """Return a bound on the relative error, if the polynomials pay half of a tied payment.

        It is one payment's share of those up to the last threshold, or in two years at most.
        Half as much again allows for payments that are greatest at the threshold.
        """
        schedules = [flow.schedule for flow in self._process.flows if flow.schedule]
        gap = 1 / min((each.frequency or 1 for each in schedules), default=self.frequency)
        years = min(
            (x.last / x.scale for x in axes if x.last and np.isfinite(x.years).any()), default=2
        )
        return min(1.5 * gap / min(years, 2.0), 0.5)

    def on_own_dates(self, axes: Sequence[Axis], tracked: set[int]) -> bool:
        """Return whether a total that runs from an edge meets another on a date counted from entry.

        Then all who enter at that edge are tied, unless their state is `tracked`.
        """
        process, variables = self._process, self._process.variables
        for dates in process.from_entry:
            clock, schedule = variables.axis[dates.clock], dates.schedule
            if not self._starts_at_any_time(clock):
                continue
            for state, between in process.between_dates.items():
                exprs = (x for k in range(3) for x in process.on_date(state, k, clock).exprs)
                shapes = tuple(without_lookups(exprs))
                for k in between.speeds.keys() & range(
                    len(variables.totals) * (state not in tracked)
                ):
                    if switches_on(shapes, process.names[k], False):
                        edges = axes[k].edges
                        years = edges[(edges > 0) & (edges <= axes[k].last)] / axes[k].scale
                        gaps = years[:, None] - axes[clock].edges
                        if count := schedule.frequency:
                            gaps = years * count - np.rint(years * count)
                        if (np.abs(gaps) < 1e-8).any():
                            return True
        return False

    def _starts_at_any_time(self, clock: int) -> bool:
        variables = self._process.variables
        return any(
            edge.intensities
            and variables.restarts(clock, k)
            and clock in variables.in_state(edge.target)
            for k, edge in enumerate(self._process.system.edges)
        )

    def _compared_on_dates(self) -> set[int]:
        process, states = self._process, self._process.states
        phases = [process.on_date(state, phase, CALENDAR) for state in states for phase in range(3)]
        exprs = [expr for each in phases for expr in each.exprs]
        between = [expr for state in states for expr in process.between_dates[state].exprs]
        read = lookups_in([*exprs, *between])
        names = {name for call in read for name in call.value.tied}
        axes = {axis for name, axis in process.variables.axis.items() if name in names}
        shapes = tuple(without_lookups(exprs))
        for axis in {axis for each in process.between_dates.values() for axis in each.speeds}:
            if switches_on(shapes, process.names[axis], False):
                axes.add(axis)
        if any(edge.exact_moves for edge in process.system.edges):
            shapes, first = tuple(without_lookups(between)), len(process.variables.totals)
            clocks = enumerate(process.names[first:], first)
            axes |= {axis for axis, name in clocks if switches_on_both(shapes, "t", name)}
        return axes

    def _carries(self, k: int, may_start: bool) -> Iterator[bool]:
        """Yield whether each axis goes on in the same way, whenever a move along `k` is made."""
        process, edge = self._process, self._process.system.edges[k]
        for axis in process.variables.in_state(edge.target).keys() & self.axes:
            speeds = [process.between_dates[x].speeds.get(axis) for x in (edge.source, edge.target)]
            before, after = (each and each.expr for each in speeds)
            goes_on = before is after and (may_start or before is not None)
            yield goes_on and not process.variables.restarts(axis, k)
