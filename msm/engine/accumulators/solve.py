"""Expected payments with any accumulators, adding copies of states until the solutions agree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.clock import SharedClock
from msm.engine.accumulators.copies import Copies
from msm.engine.accumulators.readings import refusal
from msm.engine.accumulators.usage import Usage, accumulators_read
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.error_control import MIN_ERROR
from msm.engine.origin import Origin
from msm.engine.semi_markov.forward.lexis import UnresolvedError
from msm.engine.semi_markov.solve import solve_one_policy, solve_semi_markov
from msm.engine.system import Accumulator, relevant_states
from msm.errors import MsmError, SolverError

# The clock's nodes to an interval, and the changes for which an unbounded count is followed.
_LEVELS = ((2, 4), (3, 7), (4, 11), (6, 18), (9, 48))
_ROUGH = 1e-3  # the tolerance of the first two levels, which serve only to estimate the error
_POLICIES_AT_ONCE = 64


def solve_with_accumulators(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
    one_policy: bool = False,
) -> tuple[Array, Array]:
    """As `solve_semi_markov` or `solve_one_policy`, where formulas may read accumulators.

    Each starts from its `origin_field` in the batch, or else from 0.
    """
    read = accumulators_read(batch.system, flows)
    if not read and one_policy:
        return solve_one_policy(batch, flows, origin, end)
    if not read:
        return solve_semi_markov(batch, flows, origin, end, discounted, offsets)
    origin = origin.for_each(batch)
    values = np.zeros((len(flows), 1 if offsets is None else len(offsets), batch.size))
    error = batch.full(MIN_ERROR)
    used = sum(batch.full(batch.fields.get(each.origin_field, 0.0)) for each in read)
    order = np.argsort(used, kind="stable")  # policies that have used alike need the same copies
    order = order[np.isin(origin.state[order], relevant_states(batch.system, flows))]
    together = one_policy & ~_need_own_copies(batch, read, origin)[order]
    # The nodes for a total that grows depend on the time that is left.
    times = origin.time[order] * any(flow.states for each in read for flow in each.additions)
    parts = [(order[together & (times == time)], True) for time in np.unique(times[together])]
    order = order[~together]
    for state in np.unique(origin.state[order]):
        held = order[origin.state[order] == state]
        parts += [(x, False) for x in np.array_split(held, -(-len(held) // _POLICIES_AT_ONCE))]
    for part, shared in parts:
        problem = batch.select(part), flows, origin.select(part), end[part], discounted, offsets
        try:
            values[..., part], error[part] = _refine(*problem, shared)
        except MsmError as failure:
            failure.rows = part[list(failure.rows)].tolist()
            raise
    return values, error


def _need_own_copies(batch: Batch, read: Sequence[Accumulator], origin: Origin) -> Array:
    """Return whether the stay so far bears on the accumulators, at each origin."""
    growing = [state for each in read for flow in each.additions for state in flow.states]
    bears = np.isin(origin.state, growing) & (origin.duration > 0)
    return np.asarray(bears | np.any([_is_reset(batch, each, origin) for each in read], axis=0))


def _is_reset(batch: Batch, accumulator: Accumulator, origin: Origin) -> Array:
    """Return whether the stay has lasted long enough to reset an accumulator, at each origin."""
    wait = batch.value_at_issue(accumulator.reset_after) if accumulator.reset_after else np.inf
    return np.isin(origin.state, accumulator.reset_states) & (origin.duration >= wait - 1e-10)


def _refine(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None,
    one_policy: bool,
) -> tuple[Array, Array]:
    """Solve at one level after another, each time for the policies that have yet to converge."""
    history = np.zeros((3, len(flows), 1 if offsets is None else len(offsets), batch.size))
    error, k = batch.full(np.inf), np.arange(batch.size)
    for done, level in enumerate(_LEVELS):
        problem = batch.select(k), flows, origin.select(k), end[k], discounted, offsets
        try:
            values, error[k], is_exact = _solve_copies(*problem, one_policy, level, done < 2)
        except SolverError:
            if done < 3:
                raise
            break  # too many copies, so the last error stands
        history[..., k] = np.concatenate([history[1:][..., k], values[None]])
        if is_exact:
            break
        if done >= 2:
            error[k] = np.maximum(error[k], _remaining_error(history[..., k], origin.time[k] > 0))
            if not len(k := k[error[k] > batch.tolerance]):
                break
    return history[-1], error


def _solve_copies(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None,
    one_policy: bool,
    level: tuple[int, int],
    is_rough: bool,
) -> tuple[Array, Array, bool]:
    """Return the payments, their error on these copies, and whether no more are needed."""
    usage, initial = Usage(batch, flows), {}
    duration = origin.duration * (not one_policy)  # as far as it bears on the accumulators
    for each in (*usage.counts, *usage.growing):
        initial[each.name] = batch.full(batch.fields.get(each.origin_field, 0.0))
        initial[each.name] *= ~_is_reset(batch, each, origin)
    clock = None
    if usage.growing:
        years = np.maximum(end - origin.time, 0.0)
        years = batch.full(years.max()) if one_policy else years
        clock = SharedClock(batch, usage.growing, usage.readings, usage.states, initial, years)
    copies = Copies(batch, usage, clock, origin.state, duration, initial, *level)
    own, is_exact = copies.batch, not (copies.interpolates or copies.overflow)
    if is_rough and not is_exact:
        own = own.with_fields({}, max(_ROUGH, batch.tolerance))
    lost = [unit_flow("a count left out", edges=copies.overflow, error_floor=1.0)]
    parts = copies.flows + lost * bool(copies.overflow)
    start = Origin(origin.time, copies.start, origin.duration)
    try:  # Thiele's equation would take many minutes on all the copies for a clock
        if one_policy:
            paid, error = solve_one_policy(own, parts, start, end, not clock)
        else:
            paid, error = solve_semi_markov(own, parts, start, end, discounted, offsets, not clock)
    except UnresolvedError as failure:
        raise refusal(batch, usage.growing[0].name, f"the solver gives up ({failure})") from None
    values = np.zeros((len(flows), *paid.shape[1:]))
    for part, amounts in zip(copies.flows, paid, strict=False):
        values[part.part_of] += amounts
    if copies.overflow:
        error = np.maximum(error, np.abs(paid[-1].sum(axis=0)))
    return values, error, is_exact


def _remaining_error(solutions: Array, in_force: Array) -> Array:
    """Estimate the error of the last of three solutions, as Aitken's method would, but doubled.

    Unless the changes are falling quickly, that is the whole of the last change. It is relative to
    each flow's total or, for a policy `in_force`, to that of them all, which make its policy value.
    """
    earlier, latest = np.abs(np.diff(solutions, axis=0).cumsum(axis=2)).max(axis=2)
    remaining = latest * np.minimum(2 * latest / (earlier + 1e-300), 1.0)
    sizes = np.abs(solutions[-1]).sum(axis=1)
    scale = np.where(in_force, sizes.sum(axis=0), sizes)
    return np.asarray((remaining / (scale + 1e-300)).max(axis=0))
