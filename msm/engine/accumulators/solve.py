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
from msm.engine.semi_markov.solve import solve_semi_markov
from msm.engine.system import relevant_states
from msm.errors import MsmError, SolverError

# The clock's nodes to an interval, and the changes for which an unbounded count is followed.
_LEVELS = ((2, 4), (3, 7), (4, 11), (6, 18), (9, 32), (13, 60))
_ROUGH = 1e-3  # the tolerance of the first two levels, which serve only to estimate the error
_POLICIES_AT_ONCE = 64


def solve_with_accumulators(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
) -> tuple[Array, Array]:
    """As `solve_semi_markov`, where formulas may read accumulators.

    Each starts from its `origin_field` in the batch, or else from 0.
    """
    read = accumulators_read(batch.system, flows)
    if not read:
        return solve_semi_markov(batch, flows, origin, end, discounted, offsets)
    origin = origin.for_each(batch)
    values = np.zeros((len(flows), 1 if offsets is None else len(offsets), batch.size))
    error = batch.full(MIN_ERROR)
    used = sum(batch.full(batch.fields.get(each.origin_field, 0.0)) for each in read)
    order = np.argsort(used, kind="stable")  # policies that have used alike need the same copies
    for state in np.intersect1d(origin.state, relevant_states(batch.system, flows)):
        held = order[origin.state[order] == state]
        for part in np.array_split(held, -(-len(held) // _POLICIES_AT_ONCE)):
            problem = batch.select(part), flows, origin.select(part), end[part], discounted, offsets
            try:
                values[..., part], error[part] = _from_one_state(*problem)
            except MsmError as failure:
                failure.rows = part[list(failure.rows)].tolist()
                raise
    return values, error


def _from_one_state(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None,
) -> tuple[Array, Array]:
    usage, state, initial = Usage(batch, flows), int(origin.state[0]), {}
    for each in (*usage.counts, *usage.growing):
        initial[each.name] = batch.full(batch.fields.get(each.origin_field, 0.0))
        if each.reset_after and state in each.reset_states:
            initial[each.name] *= origin.duration < batch.value_at_issue(each.reset_after) - 1e-10
    clock = None
    if usage.growing:
        years = np.maximum(end - origin.time, 0.0)
        clock = SharedClock(batch, usage.growing, usage.readings, usage.states, initial, years)

    solutions, error = list[Array](), batch.full(np.inf)
    for level in _LEVELS:
        try:
            copies = Copies(batch, usage, clock, state, origin.duration, initial, *level)
        except SolverError:
            if len(solutions) < 3:
                raise
            break  # too many copies, so the last error stands
        own, is_exact = copies.batch, not (copies.interpolates or copies.overflow)
        if not is_exact and len(solutions) < 2:
            own = own.with_fields({}, max(_ROUGH, batch.tolerance))
        lost = [unit_flow("a count left out", edges=copies.overflow, error_floor=1.0)]
        parts = copies.flows + lost * bool(copies.overflow)
        start = Origin(origin.time, copies.start, origin.duration)
        try:  # Thiele's equation would take many minutes on all the copies for a clock
            paid, error = solve_semi_markov(own, parts, start, end, discounted, offsets, not clock)
        except UnresolvedError as failure:
            if len(solutions) >= 3:
                break
            raise refusal(
                batch, usage.growing[0].name, f"the solver gives up ({failure})"
            ) from None
        solutions.append(np.zeros((len(flows), *paid.shape[1:])))
        for part, amounts in zip(copies.flows, paid, strict=False):
            solutions[-1][part.part_of] += amounts
        if is_exact:
            break
        if copies.overflow:
            error = np.maximum(error, np.abs(paid[-1].sum(axis=0)))
        if len(solutions) >= 3:
            error = np.maximum(error, _remaining_error(*solutions[-3:]))
            if (error <= batch.tolerance).all():
                break
    return solutions[-1], error


def _remaining_error(first: Array, second: Array, third: Array) -> Array:
    """Estimate the error of the last of three solutions, as Aitken's method would, but doubled.

    Unless the changes are falling quickly, that is the whole of the last change.
    """
    earlier, latest = _change(first, second), _change(second, third)
    return np.asarray((latest * np.minimum(2 * latest / (earlier + 1e-300), 1.0)).max(axis=0))


def _change(before: Array, after: Array) -> Array:
    """Return the largest relative change (flows, policies) in the total up to any period."""
    change = np.abs((after - before).cumsum(axis=1)).max(axis=1)
    return np.asarray(change / (np.abs(after).sum(axis=1) + 1e-300))
