"""Price policies for a simulation: by the equations, or from simulated lives where they refuse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msm.analysis.simulation.trials import TrialSampler
from msm.analysis.valuation.pricing import Priced, linear_parts, price
from msm.engine.batch import Batch
from msm.engine.origin import AT_ISSUE
from msm.engine.solve.fixed_point import names_read
from msm.engine.solve.iteration import flows_reading_v
from msm.errors import SolverError, warn
from msm.model.model import place_of

_MAX_POLICIES = 100  # each takes a simulation of its own


def price_or_simulate(batch: Batch, lives: int, seed: int) -> Priced:
    """Price a batch, estimating its unknown from `lives` of each policy if the equations cannot.

    A model with accumulators is solved by the equations only for an unknown or for `V`. Otherwise
    the EPVs and their error are not found, and are NaN.
    """
    system, unknown = batch.system, batch.system.scope.unknown
    if not system.accumulators:
        return price(batch)
    if flows_reading_v(system) or names_read(system, system.flows):
        try:
            return price(batch)
        except SolverError as refused:
            cause = f"a simulation takes `V` from the equations, but {refused.cause}"
            raise SolverError(cause, refused.place, "Write the amounts without `V`.") from None
    if unknown is not None and unknown not in batch.fields:
        try:
            return price(batch)
        except SolverError as refused:
            batch = _solve_from_lives(batch, unknown, lives, seed, refused.cause)
    return Priced(batch, np.full((len(system.flows), batch.size), np.nan), batch.full(np.nan))


def _solve_from_lives(batch: Batch, unknown: str, lives: int, seed: int, reason: str) -> Batch:
    """Return the batch with the unknown x at which the mean of the losses a + b x is zero.

    This is a ratio estimator, and its standard error is that of the mean loss over the mean of b
    (Cochran, Sampling Techniques, 1977, chapter 6).
    """
    place, subject = place_of(batch.system.model, "solve"), f"the unknown '{unknown}'"
    if (parts := linear_parts(batch.system, unknown)) is None:
        cause = (
            f"{reason}; and simulation cannot solve for {subject}, as the loss is not linear in it"
        )
        raise SolverError(cause, place, f"Give it a value, as with `--set {unknown}=100`.")
    if batch.size > _MAX_POLICIES:
        cause = f"{subject} can be solved from simulated lives for at most {_MAX_POLICIES} policies"
        raise SolverError(cause, place, f"Give the book a column '{unknown}'.")
    split = batch.with_system(replace(batch.system, flows=tuple(flow for *_, flow in parts)))
    signs = np.array([[flow.sign * (power == k) for _, power, flow in parts] for k in (0, 1)])
    roots, errors, one = batch.full(0.0), batch.full(0.0), np.ones(1, int)
    for k in range(batch.size):
        sums, products, sampler = np.zeros(2), np.zeros((2, 2)), TrialSampler(seed, {}, False)
        for _, paid in sampler.draw(split.select(k * one), AT_ISSUE, lives, one, one):
            terms = signs @ paid
            sums, products = sums + terms.sum(axis=1), products + terms @ terms.T
        if not sums[1]:
            cause = f"the loss on the simulated lives does not depend on {subject}"
            fix = "The cash flows that use it were never paid, or cancel out."
            raise SolverError(cause, place, fix, [k])
        roots[k] = -sums[0] / sums[1] + 0.0
        weights = np.array([1.0, roots[k]])
        errors[k] = np.sqrt(max(weights @ products @ weights, 0.0)) / abs(sums[1])
    size = f"{errors.max():.2g}" if batch.size == 1 else f"up to {errors.max():.2g}"
    warn(
        f"{subject} is solved from {lives:,} simulated lives, with a standard error of {size}, "
        f"since {reason}",
        place,
        "The other standard errors take it as exact.",
    )
    return batch.with_fields({unknown: roots})
