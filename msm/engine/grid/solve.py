"""Expected payments from a given time, state, duration and totals, by the forward equations."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.error_control import MIN_ERROR
from msm.engine.grid.deposits import Sources
from msm.engine.grid.grid import Grid, Level, groups, least_error, remaining_error, rows_of
from msm.engine.grid.process import Process
from msm.engine.grid.variables import lookups_in
from msm.engine.life_durations import given_durations
from msm.engine.origin import Origin
from msm.engine.totals import totals_at
from msm.formula.expr import evaluate
from msm.numerics.dense_output import AFTER_ARREARS
from msm.numerics.step_control import INSTANT

_SMALL = 0.1  # a total below this share of those that are like it is held to an absolute error


def expected_payments(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
) -> tuple[Array, Array]:
    """Return the expected values (flows, periods, policies), and their relative error (policies,).

    The periods end `offsets` years after the origin. With no offsets there is one period. Each
    accumulator starts from its `origin_field` in the batch, or else from 0.
    """
    origin = origin.for_each(batch)
    process = Process(batch, flows, np.maximum(end, origin.time), discounted)
    values = np.zeros((len(flows), 1 if offsets is None else len(offsets), batch.size))
    error = batch.full(MIN_ERROR)
    pays = np.isin(origin.state, process.states) & (origin.time < end - INSTANT)
    for group in (each[pays[each]] for each in groups(process, np.argsort(origin.time - end))):
        if len(group):
            with rows_of(group):
                own = process.batch.select(group), origin.select(group), end[group]
                values[..., group], error[group] = _refine(process, *own, offsets)
    return values, error


def _refine(
    process: Process, batch: Batch, origin: Origin, end: Array, offsets: Array | None
) -> tuple[Array, Array]:
    """Solve on finer and finer grids, until two solutions agree for every policy."""
    dates = origin.time + (np.zeros(0) if offsets is None else offsets)[:, None]
    grid = Grid(process, batch, origin.time, end, dates)
    totals = totals_at(batch, origin.state, origin.duration)
    position = process.position(origin.state, origin.duration, totals, given_durations(batch))
    for state in np.unique(origin.state).tolist():
        own = origin.state == state
        grid.include(state, origin.time[own], position[:, own])
    solutions, changes = [], []
    for attempt in count():

        def solve(attempt: int = attempt) -> tuple[Level, Array]:
            level = Level(grid, attempt, backward=False)
            return level, _by_period(level, _totals(level, origin, position), offsets)

        level, values = grid.covering(attempt, solve)
        solutions.append(values)
        if attempt:
            changes.append(_relative(solutions[-1] - solutions[-2], values, process, origin))
            error = remaining_error(changes)
            if level.will_do(error, origin.time > 0, origin.time).all():
                break
    unseen = level.unseen_error(np.abs(values).sum(axis=(0, 1)).min())
    return values, np.maximum(error, least_error(batch)).clip(unseen)


def _totals(level: Level, origin: Origin, position: Array) -> Array:
    """Return each flow's total (times, flows, policies) at the times of the steps."""
    start = origin.state, np.arange(len(origin.time)), origin.time, position, AFTER_ARREARS
    sources = Sources(level.stepping.between, level.steps, level.cohorts, level.deposits(*start))
    with np.errstate(over="ignore", invalid="ignore"):
        return level.stepping.forward(sources)


def _by_period(level: Level, totals: Array, offsets: Array | None) -> Array:
    """Gather each step's payments into the period (flows, periods, policies) that settles them."""
    if offsets is None:
        return totals[-1, :, None]
    times, size = level.steps.times, totals.shape[-1]
    sums = np.zeros((totals.shape[1], (len(offsets) + 1) * size))
    for row, paid, flow in zip(
        sums, np.diff(totals, axis=0).swapaxes(0, 1), level.grid.process.flows, strict=True
    ):
        dates = evaluate(flow.settlement.date.expr, {"t": (times[1:] + times[:-1]) / 2})
        period = np.searchsorted(offsets, dates - times[0] - INSTANT)
        row[:] = np.bincount((period * size + np.arange(size)).ravel(), paid.ravel(), len(row))
    return sums.reshape(len(sums), -1, size)[:, :-1]


def _relative(change: Array, values: Array, process: Process, origin: Origin) -> Array:
    """Return the largest change (policies,) in any flow's running total, relative to its size.

    For a policy in force that is the size of them all, which make its policy value. Where a flow
    has an `error_floor`, each period is also held to that.
    """
    sizes = np.abs(values).sum(axis=1)
    kinds = np.array([f"{flow.type} {flow.part_of is None or flow.name}" for flow in process.flows])
    alike = (kinds[:, None] == kinds) @ sizes
    floors = np.array([flow.error_floor for flow in process.flows])[:, None] + 1e-300
    read = [[0.0, *(x.value.largest for x in lookups_in([f.size.expr]))] for f in process.flows]
    sizes = np.maximum(sizes, _SMALL * np.array([max(each) for each in read])[:, None])
    scale = np.where(origin.time > 0, sizes.sum(axis=0), np.maximum(sizes, _SMALL * alike))
    relative = np.abs(change.cumsum(axis=1)).max(axis=1) / np.maximum(scale, floors)
    floors = np.where(floors > 1e-300, np.maximum(floors, np.abs(values).max(axis=1)), np.inf)
    relative = np.maximum(relative, np.abs(change).max(axis=1) / floors)
    return np.asarray(np.nan_to_num(relative, nan=np.inf).max(axis=0, initial=0.0))
