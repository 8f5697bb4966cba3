"""Chooses where cells and panels end: at the known jumps first, and then as the error requires."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.origin import Origins
from msm.engine.semi_markov.jumps import distinct
from msm.engine.semi_markov.renewal.lexis import (
    DURATION,
    ENTRY,
    THIN,
    TIME,
    SortedTimes,
    UnresolvedError,
    by_policy,
)
from msm.engine.semi_markov.renewal.rates import GroupRates
from msm.engine.semi_markov.renewal.sojourns import SojournTable, Strips
from msm.numerics.step_control import INSTANT

MAX_ROUNDS = 30  # of refinement
MAX_PANELS = 1500  # for one policy
MAX_NODES = 4_000_000  # in the cells of one group, over all the policies solved together
# A policy's number of cells, below which each number of nodes in x and of stages in y is used.
_NODES = ((120, (12, 12)), (4000, (7, 7)), (np.inf, (4, 5)))
_MOST_NODES = 10  # in x, to which those are raised before many strips are divided
_WORTH_KEEPING = 100_000  # values, that cost more to find again than a further table does to read
_FIRST_DURATIONS = np.array([1.5, 4.0, 10.0])  # most forces that read duration change early
_INSTANT_EXIT = 1e15  # a force above which a state empties within a thin interval
_SINGULAR = 0.1  # years: a shorter interval that is still too coarse likely starts at a singularity
_STIFF = 16.0  # a length times a force, above which the lives leave near one end


@dataclass(frozen=True)
class Accuracy:
    """The relative error `allowed`, for values above `floor` times the largest of their kind."""

    allowed: float
    floor: float


_earlier: ContextVar[dict[Hashable, dict[Hashable, Any]] | None] = ContextVar(
    "the cuts made for each kind of problem", default=None
)


@contextmanager
def reusing_meshes() -> Iterator[None]:
    """Start each solution in this block from the cuts that earlier ones like it needed.

    That saves rounds of refinement among variants of one policy. Errors are controlled as ever.
    A problem that is the same as an earlier one, once its states are lumped, is not solved again.
    """
    token = _earlier.set({})
    try:
        yield
    finally:
        _earlier.reset(token)


def earlier_cuts(problem: Hashable) -> dict[Hashable, list[Array]]:
    """Return the cuts that were made for this kind of problem, to which a solution adds its own."""
    earlier = _earlier.get()
    return {} if earlier is None else earlier.setdefault(problem, {})


def earlier_results() -> dict[Hashable, Any] | None:
    """Return the results by problem in a block of `reusing_meshes`, or None outside one."""
    earlier = _earlier.get()
    return None if earlier is None else earlier.setdefault("results", {})


def _sums(first: Array, second: Array) -> Array:
    """Return every sum of a row of `first` and a row of `second`."""
    if len(first) * second.size > MAX_NODES:
        raise UnresolvedError("too many jumps")
    return np.asarray((first[:, None] + second).reshape(-1, first.shape[1]))


class EntryJumps:
    """Where entries into each group are concentrated at an instant, and where their rates jump.

    A move at an exact duration passes both on to its target, that much later.

    Attributes
    ----------
    instants : list of (count, policies)
        For each group, the times at which some lives enter it all at once.
    times : (count, policies)
        The times at which panels must end.
    """

    def __init__(
        self, groups: Sequence[GroupRates], origins: Origins, start: Array, end: Array
    ) -> None:
        policies, after_end = len(end), end + 3 * INSTANT
        group_of = {state: g for g, group in enumerate(groups) for state in group.states}
        known = [by_policy(origins.policy, origins.time, policies)]
        known += [group.jumps[axis] for group in groups for axis in (ENTRY, TIME)]
        jumps = [distinct(known, start, end)] * len(groups)
        jumps = [np.vstack([start, each]) for each in jumps]
        self.instants = [np.empty((0, policies))] * len(groups)

        def add(table: list[Array], g: int, times: Array) -> bool:
            count = np.isfinite(table[g]).sum()
            table[g] = distinct([table[g], times], start - 3 * INSTANT, after_end)
            if len(table[g]) > MAX_PANELS:
                raise UnresolvedError("too many jumps")
            return bool(np.isfinite(table[g]).sum() > count)

        pending = {g for g, group in enumerate(groups) if group.targets}
        while pending:
            group = groups[g := min(pending)]
            pending.remove(g)
            mine = np.isin(origins.state, group.states)
            entered = by_policy(origins.policy[mine], origins.entry[mine], policies)
            entered = np.vstack([entered, self.instants[g]])
            for k, position in group.target_position.items():
                target = group_of[group.targets[position]]
                grown = add(jumps, target, _sums(entered, group.jumps[DURATION]))
                for axis, dates in group.move_dates.get(k, ()):
                    if axis == DURATION:
                        grown |= add(jumps, target, _sums(jumps[g], dates))
                        dates = _sums(entered, dates)
                    grown |= add(
                        self.instants, target, np.where(dates > start + INSTANT, dates, np.inf)
                    )
                if grown and groups[target].targets:
                    pending.add(target)
        self.times = distinct([*jumps, *self.instants], start, end)


def tabulate(
    rates: GroupRates,
    instants: Strips | None,
    start: Array,
    end: Array,
    longest: Array,
    accuracy: Accuracy,
    added: list[Array],
) -> tuple[list[SojournTable], Array]:
    """Return the stays that begin at `instants`, or else at any time, and their relative error.

    Cells are divided until each polynomial meets the `accuracy`. `added` holds the cuts on each
    axis to start from, and gains those that are made. Where many strips meet it, they are kept as
    one table, and only the others are tabulated again.
    """
    policies = len(end)
    cuts = list(rates.jumps)
    spans = [(start, end), (0 * end, longest + 1e-6), (start, end)]
    if rates.reads_duration and len(cuts[DURATION]) < 10:
        first = _FIRST_DURATIONS[:, None] + 0 * end
        cuts[DURATION] = distinct([cuts[DURATION], first], *spans[DURATION])
    k = np.flatnonzero(end > start + INSTANT / 2)
    strips = instants or _divided(Strips(k, start[k], end[k]), cuts, start, end)
    size = 4 * sum(map(len, cuts[DURATION:])) if instants else _cell_count(strips, cuts) / policies
    nodes = next(counts for most, counts in _NODES if size < most)  # few cells are long
    if any(map(len, added)):
        cuts = [
            distinct([own, more], *span) if len(more) else own
            for own, more, span in zip(cuts, added, spans, strict=True)
        ]
        strips = instants or _divided(strips, cuts, start, end)
    tables, error = [], np.zeros(policies)
    for _ in range(MAX_ROUNDS):
        across, stages = 1 if instants else nodes[0], nodes[1]
        if _cell_count(strips, cuts) * across * stages * len(rates.states) ** 2 > MAX_NODES:
            raise UnresolvedError("too many cells")
        table = SojournTable(rates, strips, cuts[DURATION], cuts[TIME], end, across, stages)
        in_x, in_y = _cell_errors(table, accuracy.floor)
        worst = np.maximum(in_x, in_y)
        if not np.isfinite(worst).all():
            break
        left = np.bincount(table.strip, worst > accuracy.allowed, len(strips.policy)) > 0
        good = ~left[table.strip]
        if good.all() or (not instants and good.mean() * table.occupancy.size > _WORTH_KEEPING):
            np.maximum.at(error, table.regions.policy[good], worst[good])
            table.in_use = good
            tables.append(table)
            if good.all():
                return tables, error
            strips = Strips(strips.policy[left], strips.low[left], strips.high[left])
        # A new strip has as many cells as its neighbour, so further nodes may cost far less.
        rough = np.unique(table.strip[in_x > accuracy.allowed])
        widespread = 4 * len(rough) > len(strips.policy) and (in_y <= accuracy.allowed).all()
        if widespread and across < _MOST_NODES:
            nodes = across + 2, stages
            continue
        count = sum(np.isfinite(each).sum() for each in cuts)
        for axis, k, values in _cell_cuts(table, in_x / accuracy.allowed, in_y / accuracy.allowed):
            more = by_policy(
                np.tile(table.regions.policy[k], len(values)), values.ravel(), policies
            )
            cuts[axis] = distinct([cuts[axis], more], *spans[axis])
            added[axis] = np.vstack([added[axis], more])
        if sum(np.isfinite(each).sum() for each in cuts) == count:
            break
        strips = instants or _divided(strips, cuts, start, end)
    raise UnresolvedError("the stays do not converge")


def _cell_count(strips: Strips, cuts: list[Array]) -> float:
    """Return roughly how many cells the `cuts` make."""
    return len(strips.policy) * (3 + len(cuts[DURATION]) + len(cuts[TIME])) / 2


def _divided(strips: Strips, cuts: list[Array], start: Array, end: Array) -> Strips:
    """Return the `strips`, divided so that no cut in duration crosses a cut in time within one."""
    times = np.vstack([cuts[TIME], end])
    crossings = _sums(times, -np.minimum(cuts[DURATION], 1e9))
    ends = SortedTimes(distinct([cuts[ENTRY], times, crossings], start, end))
    k, low, high = ends.divide(strips.policy, strips.low, strips.high)
    return Strips(strips.policy[k], low, high)


def _cell_errors(table: SojournTable, floor: Array | float) -> tuple[Array, Array]:
    """Return the relative error of each cell, across the strip and along the stay."""
    occupancy, system, policy = table.occupancy, table.rates.batch.system, table.regions.policy
    if table.strips.start is None:  # few lives enter within a narrow strip
        floor = floor / np.minimum(4 * table.regions.length(ENTRY), 1.0)
    # The shares of one move, among the copies of its target, are measured against the largest.
    alike: dict[object, list[Array]] = {row: [occupancy[:, row]] for row in range(len(occupancy))}
    for is_exact, by_edge in enumerate((table.flux, table.moved)):
        for k, values in by_edge.items():
            move = is_exact, system.edges[k].source, system.states[system.edges[k].target]
            alike.setdefault(move, []).append(values if is_exact else values * table.height)
    worst = np.zeros((2, len(table.regions)))
    for fields in alike.values():
        size, *errors = table.errors(np.concatenate(fields), slice(None))
        largest = np.zeros(policy.max() + 1)
        np.maximum.at(largest, policy, size)
        np.maximum(worst, errors / np.maximum(size, floor * largest[policy] + 1e-200), out=worst)
    # A rate can be rough while the probability still looks smooth, as near a singularity.
    lives = occupancy.sum(axis=1).max(axis=(0, 1, 2))
    rough = table.decay_error * np.minimum(lives / floor, 1.0)
    return worst[0], np.maximum(worst[1], rough)


def _cell_cuts(table: SojournTable, in_x: Array, in_y: Array) -> list[tuple[int, Array, Array]]:
    """Return new cuts as (axis, cells, values), given each cell's error over that allowed."""
    low, high, height = table.regions.low, table.regions.high, table.height.max(axis=0)
    first, last = table.decay[0] * height, table.decay[-1] * height
    coarse, timed = in_y > 1, table.starts_at_time
    early = coarse & ((first > _STIFF) & (first > last / 4) | (table.bottom == 0))
    late = coarse & ~early & table.ends_at_time & (last > 200) & (last > 4 * first)
    cuts = []
    for axis, where in ((TIME, early & timed), (DURATION, early & ~timed)):
        k = np.flatnonzero(where)
        steps = _graded(
            height[k],
            np.where(height[k] < _SINGULAR, np.inf, in_y[k]),
            table.decay[0, k] > _INSTANT_EXIT,
        )
        cuts.append((axis, k, low[axis, k] + steps))
    k = np.flatnonzero(late)
    cuts.append((TIME, k, high[TIME, k] - _graded(height[k], np.inf + in_y[k], False)))
    across = (in_x > 1) & ~coarse
    for axis, where, excess in ((DURATION, coarse & ~early & ~late, in_y), (ENTRY, across, in_x)):
        k = np.flatnonzero(where)
        length, shares = high[axis, k] - low[axis, k], _shares(excess[k])
        # Rounded to a power of 2, so that neighbouring cells ask for the same cuts.
        unit = 2 ** np.floor(np.log2(length * shares[0] / 2))
        cuts.append((axis, k, np.round((low[axis, k] + shares * length) / unit) * unit))
    return cuts


def _shares(excess: Array) -> Array:
    """Return where (3, intervals) to cut intervals: into halves, thirds or quarters."""
    parts = 2 + (excess > 50) + (excess > 3000)
    return np.asarray(np.minimum(np.arange(1, 4)[:, None], parts - 1) / parts)


def _graded(length: Array, excess: Array, instant_exit: Array | bool) -> Array:
    """Return how far (3, intervals) from one end to cut, where the solution changes most."""
    levels = np.minimum(np.arange(3)[:, None], (excess > 50) * 1 + (excess > 3000))
    steps = 2 ** np.floor(np.log2(length * 0.6)) / 4.0**levels
    return np.where(instant_exit | (steps < 1.5 * THIN), THIN, steps)


def refine_panels(edges: Array, excess: Array, decay: Array, kinks: Array) -> Array:
    """Return new edges (count, policies) for the panels whose error is in `excess` of that allowed.

    `edges` are (policies, panels + 1), and `decay` (2, policies, panels) is the largest force at
    each panel's two ends. A cut is moved to the nearest of the `kinks` in its panel, if any.
    """
    policy, k = np.nonzero(excess > 1)
    # Where few of the panels fail, more cuts in them cost less than another round.
    few = (np.bincount(policy)[policy] * 6 <= (np.diff(edges) > 0).sum(axis=1)[policy]) * 1e4
    low, high, excess = edges[policy, k], edges[policy, k + 1], excess[policy, k]
    first, last = decay[:, policy, k] * (high - low)
    cuts = low + _shares(excess + few) * (high - low)
    if len((known := SortedTimes(kinks)).values):
        inside = known.search(policy, low + THIN), known.search(policy, high - THIN) - 1
        above = known.search(policy, cuts)
        before, after = (
            known.values.take(j.clip(*inside), mode="clip") for j in (above - 1, above)
        )
        nearest = np.where(cuts - before < after - cuts, before, after)
        cuts = np.where(inside[0] <= inside[1], nearest, cuts)
    singular = high - low < _SINGULAR / 10
    steps = _graded(
        high - low, np.where(singular, np.inf, excess), decay[0, policy, k] > _INSTANT_EXIT
    )
    cuts = np.where((first > _STIFF) & (first > last / 4) | singular, low + steps, cuts)
    late = high - _graded(high - low, np.inf + excess, False)
    cuts = np.where((last > 200) & (last > 4 * first), late, cuts)
    return by_policy(np.tile(policy, 3), cuts.ravel(), len(edges))
