"""The grid for a group of policies, at each level of refinement."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TypeVar

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.error_control import MIN_ERROR
from msm.engine.grid.axes import Axes, deciding_fields, shapes
from msm.engine.grid.blocks import Blocks
from msm.engine.grid.cohorts import Cohorts, TooManyCohorts
from msm.engine.grid.equations import Equations
from msm.engine.grid.nodes import MAX_NODES, Nodes, Uncovered, size_at
from msm.engine.grid.path import Lives
from msm.engine.grid.process import Process
from msm.engine.grid.stay import Deposit, Stay
from msm.engine.grid.stepping import Stepping
from msm.engine.grid.steps import Steps
from msm.engine.grid.ties import Ties
from msm.engine.grid.tracks import tracks_of
from msm.engine.grid.variables import lookups_in
from msm.errors import MsmError, SolverError
from msm.formula.jumps import find_crossings, switches_on
from msm.model.model import place_of
from msm.numerics.groups import group_numbers
from msm.numerics.step_control import unique_stops

T = TypeVar("T")
# A solution that reads another reads it at the same attempt, so its error estimate covers both.
ATTEMPT: ContextVar[int | None] = ContextVar("attempt", default=None)
_FEW_LEVELS, _MOST_LEVELS = 3, 12
_MOST_WORK = 8e8  # multiplications for one policy, past which no finer grid is tried
_LITTLE_WORK = 1.2e7
_LOOKUP_WORK = 4  # times as much, where policy values are read
_STEP_WORK = 8000  # what the overhead of a stage would pay for
_MOST_STORED = 6e7  # values of a backward solution
_MOST_CROSSINGS = 3000
_POLICIES_AT_ONCE = 256


def groups(process: Process, order: Array) -> list[Array]:
    """Split the policies into groups that can share a grid, each a run of the given `order`."""
    batch, ties = process.batch, Ties(process)
    most = max(_POLICIES_AT_ONCE // (8 * ties.frequency**2), 1) if ties.moves else _POLICIES_AT_ONCE
    number = group_numbers([batch.fields[name] for name in deciding_fields(process)], batch.size)
    alike = [order[number[order] == k] for k in range(number.max() + 1)]
    return [part for each in alike for part in np.array_split(each, -(-len(each) // most))]


@contextmanager
def rows_of(policies: Array) -> Iterator[None]:
    """Renumber the rows of an error about some of a batch's `policies`."""
    try:
        yield
    except MsmError as error:
        error.rows = policies[list(error.rows)].tolist()
        raise


@contextmanager
def at_attempt(attempt: int) -> Iterator[None]:
    """Read any values on a grid from their solution of this attempt."""
    token = ATTEMPT.set(attempt)
    try:
        yield
    finally:
        ATTEMPT.reset(token)


class Grid:
    """The axes, blocks and stops for a `batch` from `start` to `end`.

    Steps also end at the `dates` (count, policies).
    """

    def __init__(self, process: Process, batch: Batch, start: Array, end: Array, dates: Array):
        self.process, self.batch, self.span = process, batch, (start, end)
        formulas = [process.variables.on_axes(expr) for expr in process.formulas]
        self.jumps = batch.jumps(formulas, start, end)
        due = batch.jumps(process.date_steps, start - 1e-6, end + 1e-6)
        self.stops = np.vstack([self.jumps, due, dates])
        self._dates = np.vstack([start, unique_stops(due, start, end)])
        shares = np.linspace(0, 1, 9)[1:-1, None]
        edges = unique_stops(np.vstack([self.jumps, start + shares * (end - start)]), start, end)
        # None is at the end itself, where a ratio of policy values is 0 / 0.
        self._samples = np.minimum((edges + np.vstack([start, edges[:-1]])) / 2, end - 1e-7)
        self._samples = np.maximum(self._samples, start)
        self._seeds: list[tuple[int, Array]] = []
        self._starts = np.empty((len(process.names), 0))
        self.blocks: Blocks | None = None
        self.ties, self.has_too_many_cohorts = Ties(process), False
        self.is_tied_from_entry = False
        self.first_level = int(np.clip(round(-np.log10(batch.tolerance)) - 5, 0, 2))

    def include(self, state: int, time: Array, position: Array) -> bool:
        """Make room for lives that start at some positions (axes, lives); say if there was none."""
        starts, totals = position.copy(), len(self.process.variables.totals)
        starts[totals:] = (starts[totals:] - time).round(9).clip(0.0)  # a duration as if at issue
        self._seeds.append((state, position))
        self._starts = (
            np.unique(np.hstack([self._starts, starts]), axis=1) if len(starts) else starts
        )
        covers = zip(self.blocks.axes if self.blocks else (), starts, strict=False)
        if any(x.min() < axis.covers[0] or x.max() > axis.covers[1] for axis, x in covers):
            self.blocks = None
        return self._explore(state, position)

    def _explore(self, state: int, position: Array) -> bool:
        with at_attempt(0):
            return self.blocks is None or self.blocks.explore([(state, position)])

    def ready(self) -> Blocks:
        """Return the blocks, which are laid out when first needed."""
        if self.blocks is None:
            with at_attempt(0):
                axes = Axes(self.process, self.batch, *self.span, self._starts)
                self.earliest = partial(axes.reach.earliest, start=self.span[0])
                self.blocks = Blocks(
                    self.process, self.batch, axes.axes, self._samples, self._dates
                )
                self.blocks.explore(self._seeds)
                tracked = {track.state for track in tracks_of(self.blocks)}
                self.is_tied_from_entry = self.ties.on_own_dates(axes.axes, tracked)
        return self.blocks

    def covering(
        self, attempt: int, solve: Callable[[], T], forget: Callable[[], None] = lambda: None
    ) -> T:
        """Call `solve`, and again with more blocks if lives reach any that were not foreseen."""
        while True:
            try:
                with at_attempt(attempt):
                    return solve()
            except TooManyCohorts:
                self.has_too_many_cohorts = True
                forget()
            except Uncovered as missed:
                blocks, position = self.ready(), np.array(np.broadcast_arrays(*missed.position))
                if blocks is not missed.blocks:  # it belongs to another grid
                    raise
                if any(
                    x.min() < axis.edges[0] for axis, x in zip(blocks.axes, position, strict=True)
                ):
                    self.include(missed.state, self.span[1].max(), position)
                elif not self._explore(missed.state, position):
                    cause = "an accumulator takes a value that the equations cannot follow"
                    place = place_of(self.batch.system.model, "accumulators")
                    raise SolverError(cause, place, "Use `msm simulate`.") from None
                self._seeds.append((missed.state, position))
                forget()


class Level:
    """The equations on a `grid` for an `attempt` at a solution, each finer than the last.

    A backward solution need go no further than `start`.
    """

    def __init__(
        self, grid: Grid, attempt: int, backward: bool, start: Array | None = None
    ) -> None:
        self.grid, self.level = grid, grid.first_level + attempt
        self.nodes = nodes = Nodes(grid.ready(), self.level)
        probe = np.array(grid.span)
        between, *phases = (
            Equations(nodes, grid.earliest, backward, probe, phase) for phase in (None, 0, 1, 2)
        )
        stops = np.vstack([grid.stops, *self._crossings()])
        span = grid.span[0] if start is None else start, grid.span[1]
        self.steps = Steps(between, span, grid.jumps, stops, self.level, max(attempt - 1, 0))
        self.stepping = Stepping(between, phases, self.steps, 4 if attempt else 3)
        # Going forward, lives must enter in every step. Going back, an integral needs fewer.
        fewer = self.steps.thinned(1 / (8 * 1.5**self.level)) if backward else self.steps
        follows = bool(grid.ties.moves) and not grid.has_too_many_cohorts
        stay = partial(Stay, nodes, fewer, self.level, grid.stops, grid.ties, follows)
        self._stay, self.cohorts = cache(stay), None
        if follows:
            self.cohorts = Cohorts(grid.ties, nodes, self.steps, self._stay, grid.earliest)
        self._attempt, self._is_backward = attempt, backward

    def will_do(self, error: Array, in_force: Array, start: Array) -> Array:
        """Return whether to accept each `error`, for lives who are valued from `start` on.

        Past the limits of work, any will do. The value of a life `in_force` may lie by a kink,
        and then converges slowly, so the first few attempts alone aim below the error allowed.
        """
        batch, equations = self.grid.batch, self.stepping.between
        count = (self.steps.times >= start).sum(axis=0).max()
        work = 4 * count * (equations.work + _STEP_WORK / batch.size)
        work *= _LOOKUP_WORK if lookups_in(self.grid.process.formulas) else 1
        is_finest = (
            self._attempt >= _MOST_LEVELS
            or work > _MOST_WORK
            or 3 * count * equations.size * batch.size * self._is_backward > _MOST_STORED
            or size_at(self.nodes.blocks, self.level + 1) > MAX_NODES
            or (self.cohorts is not None and self.cohorts.load > 0.35)
        )
        # Coarse solutions may agree by chance, so go further while that costs next to nothing.
        aim = batch.tolerance / (10 if work * batch.size < _LITTLE_WORK else 1)
        has_tried = self._attempt >= _FEW_LEVELS and aim == batch.tolerance
        is_enough = in_force & has_tried & (error <= batch.allowed_error)
        return np.asarray(is_finest | is_enough | (error <= aim))

    def unseen_error(self, size: float) -> float:
        """Return the error that every grid shares, relative to values of a `size`.

        It comes from ties that had to be left to the polynomials.
        """
        ties, axes = self.grid.ties, self.nodes.blocks.axes
        is_smeared = self.cohorts.is_smeared if self.cohorts else self.grid.has_too_many_cohorts
        if is_smeared or self.grid.is_tied_from_entry:
            return ties.error(axes)
        doubt = max((self._stay(state).doubt for state in ties.cycle), default=0.0)
        return min(doubt / (size + 1e-100), ties.error(axes)) if doubt else 0.0

    def _crossings(self) -> Iterator[Array]:
        """Yield the times (count, policies) at which a threshold that moves passes each node."""
        batch, names, (start, end) = self.grid.batch, self.grid.process.names, self.grid.span
        for switch, levels, _ in switches_on(tuple(shapes(self.grid.process)), "t", False):
            others = switch.variables - {"t", *batch.fields}
            if levels is None or len(others) != 1 or not others <= set(names):
                continue
            values = np.unique(self.nodes.lines[names.index(min(others))].value)
            policy = np.tile(np.arange(batch.size), len(values))
            fields = batch.select(policy).fields | {min(others): values.repeat(batch.size)}
            span = start[policy], end[policy], "t", self.grid.jumps[:, policy]
            times = find_crossings(switch, levels, fields, *span).reshape(-1, batch.size)
            if len(times := times[np.isfinite(times).any(axis=1)]) <= _MOST_CROSSINGS:
                yield times

    def deposits(
        self, states: Array, policy: Array, time: Array, position: Array, side: int
    ) -> Iterator[Deposit]:
        """Yield the deposits that make up the value to each of some lives."""
        if self.cohorts:
            yield from self.cohorts.follow(states, policy, time, position, side)
            return
        for state in np.intersect1d(states, self.grid.process.states).tolist():
            k = np.flatnonzero(states == state)
            lives = Lives(k, policy[k], time[k], position[:, k], np.ones(len(k)))
            yield from self._stay(state).follow(lives, side)


def remaining_error(changes: Sequence[Array]) -> Array:
    """Estimate the error of the last of some solutions, from the `changes` between them.

    It is the last change, which is about the error of the solution before. But a change that is
    far below the one before it may be small by chance.
    """
    if len(changes) < 2:
        return changes[-1]
    return np.asarray(np.maximum(changes[-1], np.minimum(changes[-2], 1e-2) / 30))


def least_error(batch: Batch) -> float:
    """Return the least error that is claimed, since two solutions may agree better by chance."""
    return max(batch.tolerance / 4, MIN_ERROR)
