"""Expected payments up to a given end, by the methods that follow more than the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.error_control import MIN_ERROR
from msm.engine.grid.solve import expected_payments as solve_on_grid
from msm.engine.life_durations import duration_on_clock, given_durations
from msm.engine.markov.forward import solve_forward
from msm.engine.origin import Origin
from msm.engine.rewrite.counts import with_counts_as_states
from msm.engine.semi_markov.solve import solve_one_policy, solve_semi_markov
from msm.engine.solve.plan import COUNTS, MARKOV, RENEWAL, Subproblem, joined, plan
from msm.engine.totals import totals_at


def payments_until(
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
    values = np.zeros((len(flows), 1 if offsets is None else len(offsets), batch.size))
    error = batch.full(MIN_ERROR)
    for problem in joined(plan(batch, flows)):
        paid, own = solve_subproblem(problem, origin, end, discounted, offsets)
        np.add.at(values, problem.flow_indices, paid)
        error = np.maximum(error, own)
    return values, error


def solve_subproblem(
    problem: Subproblem,
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
    one_policy: bool = False,
) -> tuple[Array, Array]:
    """As `payments_until`. Say if the batch only repeats `one_policy`, with interest."""
    batch, flows = problem.batch, problem.flows
    if problem.method == MARKOV and offsets is None:
        mass, time = origin.mass(batch), batch.full(origin.time)
        solved = solve_forward(batch, flows, mass, time, end, discounted=discounted)
        return solved.totals[:, None], solved.error
    if problem.method == RENEWAL:
        own = duration_on_clock(batch.system, origin.state, origin.duration, given_durations(batch))
        origin = replace(origin, duration=own)
    if problem.method == RENEWAL and one_policy:
        return solve_one_policy(batch, flows, origin, end)
    if problem.method in (MARKOV, RENEWAL):
        return solve_semi_markov(batch, flows, origin, end, discounted, offsets)
    origin = origin.for_each(batch)
    if problem.method == COUNTS:
        so_far, states = totals_at(batch, origin.state, origin.duration), np.unique(origin.state)
        if copies := with_counts_as_states(batch, flows, states.tolist(), so_far):
            start = replace(origin, state=copies.start[origin.state])
            paid, error = payments_until(
                copies.batch, copies.flows, start, end, discounted, offsets
            )
            values = np.zeros((len(flows), *paid.shape[1:]))
            np.add.at(values, [part.part_of or 0 for part in copies.flows], paid)
            return values, error
    return solve_on_grid(batch, flows, origin, end, discounted, offsets)
