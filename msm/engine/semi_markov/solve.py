"""Expected payments and policy values in a semi-Markov model, for any number of policies.

The forward solver takes as many policies at a time as fit in memory. What it cannot resolve, such
as a jump along a curve in time and duration, goes to Thiele's equation, which follows each stay on
its own. That solver also says which formula is at fault, where one has no value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, POLICY_INDEX, Batch
from msm.engine.cashflows.due_dates import count_at
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.payments import Payments
from msm.engine.error_control import MIN_ERROR, DeferredErrors
from msm.engine.origin import Origin, Origins
from msm.engine.semi_markov.pointwise.expect import expected_payments as solve_backward
from msm.engine.semi_markov.renewal.lexis import InvalidValueError, UnresolvedError
from msm.engine.semi_markov.renewal.solve import expected_payments, payments_from_origins
from msm.engine.system import relevant_states
from msm.errors import MsmError
from msm.numerics.step_control import INSTANT

_VALUES_AT_ONCE = 3_000_000
_POLICIES_AT_FIRST = 2
_POLICIES_AT_ONCE = 256
_TIMES_TO_A_MESH = 8  # each adds panels, and the work grows with the square of those


def solve_semi_markov(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
    fall_back: bool = True,
) -> tuple[Array, Array]:
    """Return the expected values (flows, periods, policies), and their relative error (policies,).

    The periods end `offsets` years after the origin. With no offsets there is one period. Without
    `fall_back`, what the forward solver cannot resolve raises `UnresolvedError`.
    """
    # Interest that reads `V` jumps on each payment date, which the forward mesh is not made for.
    on_dates = any(POLICY_INDEX in rate.expr.variables for rate in batch.system.interest)
    if reads_values_by_duration(flows) or (on_dates and discounted):
        return solve_backward(batch, flows, origin, end, discounted, offsets)
    origin = origin.for_each(batch)
    values = np.zeros((len(flows), 1 if offsets is None else len(offsets), batch.size))
    error = batch.full(MIN_ERROR)

    def forward(part: Array) -> int:
        start = origin.select(part)
        origins = Origins(np.arange(len(part)), start.time, start.state, start.duration)
        problem = batch.select(part), flows, origins, end[part], discounted, offsets
        values[..., part], error[part], size = expected_payments(*problem)
        return size

    def backward(part: Array, failed: Exception) -> None:
        if not (fall_back or isinstance(failed, InvalidValueError | MsmError)):
            raise failed
        problem = batch.select(part), flows, origin.select(part), end[part], discounted, offsets
        try:
            values[..., part], error[part] = solve_backward(*problem)
        except MsmError as failure:
            failure.rows = part[list(failure.rows)].tolist()
            raise

    # Policies that start alike and last alike need the same tables, of about the same size.
    order = np.argsort(origin.time - end, kind="stable")
    for state in np.intersect1d(origin.state, relevant_states(batch.system, flows)):
        solve_in_parts(order[origin.state[order] == state], forward, backward)
    return values, error


def solve_one_policy(
    batch: Batch, flows: Sequence[Flow], origin: Origin, end: Array, fall_back: bool = True
) -> tuple[Array, Array]:
    """As `solve_semi_markov` with interest, for a batch that repeats a policy at several origins.

    The origins share a mesh, over which Thiele's equation is solved once in its weak form.
    """
    origin = origin.for_each(batch)
    values, error = np.zeros((len(flows), 1, batch.size)), batch.full(MIN_ERROR)
    paying = np.flatnonzero(np.isin(origin.state, relevant_states(batch.system, flows)))
    mesh = np.unique(origin.time[paying], return_inverse=True)[1] // _TIMES_TO_A_MESH
    for k in (paying[mesh == number] for number in np.unique(mesh)):
        own, start = batch.select(k), origin.select(k)
        if len(k) > 1 and not reads_values_by_duration(flows):
            with suppress(UnresolvedError, MsmError), np.errstate(over="ignore", invalid="ignore"):
                origins = Origins(0 * k, start.time, start.state, start.duration)
                problem = batch.select(k[:1]), flows, origins, end[k].max(keepdims=True)
                ahead, error[k], _ = payments_from_origins(*problem)
                left = ahead - _arrears_at(own, flows, start)
                values[:, 0, k] = np.where(np.abs(left) > 1e-12 * np.abs(ahead), left, 0.0)
                continue
        try:
            solved = solve_semi_markov(own, flows, start, end[k], True, None, fall_back)
        except MsmError as failure:
            failure.rows = k[list(failure.rows)].tolist()
            raise
        values[..., k], error[k] = solved
    return values, error


def _arrears_at(batch: Batch, flows: Sequence[Flow], origin: Origin) -> Array:
    """Return the payments (flows, policies) that are made in arrears at the origin itself."""
    batch, errors = batch.with_fields({ENTRY_TIME: origin.time - origin.duration}), DeferredErrors()
    paid = np.zeros((len(flows), batch.size))
    for row, flow in zip(paid, flows, strict=True):
        if flow.dated and flow.in_arrears and not flow.edges:
            payments = Payments(batch, flow, errors)
            due = np.isin(origin.state, flow.states) & (origin.time > INSTANT)
            counts = count_at(payments.dates, origin.time) * due
            row[:] = payments.sizes(origin.time[None], counts[None])[0]
    errors.raise_any()
    return paid


def solve_in_parts(
    pending: Array,
    solve: Callable[[Array], int],
    otherwise: Callable[[Array, Exception], None] | None = None,
) -> None:
    """Call `solve` on runs of the policies `pending`, as long as the sizes that it returns allow.

    A run that fails is halved. A lone policy that fails goes to `otherwise`, if there is one.
    """
    width = _POLICIES_AT_FIRST
    while len(pending):
        part = pending[:width]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                size = solve(part)
            width = int(np.clip(_VALUES_AT_ONCE * len(part) // size, 1, _POLICIES_AT_ONCE))
        except (UnresolvedError, MsmError) as failed:
            if len(part) > 1:
                width = len(part) // 2
                continue
            if otherwise is None:
                raise
            otherwise(part, failed)
        pending = pending[len(part) :]


def reads_values_by_duration(flows: Sequence[Flow]) -> bool:
    """Return whether an amount looks up policy values by duration, which go along whole stays."""
    return any({"duration", POLICY_INDEX} <= flow.size.expr.variables for flow in flows)
