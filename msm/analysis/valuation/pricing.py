"""Expected present values (EPVs) of a batch of policies, and the equivalence principle.

The unknown x, usually the premium, solves

    EPV of benefits(x) + EPV of expenses(x) - EPV of premiums(x) = target,

where the target is zero at issue. If x enters only the amounts, and linearly, one valuation gives
it exactly. Otherwise it is found by root finding. See Dickson, Hardy and Waters, Actuarial
Mathematics for Life Contingent Risks, chapter 6.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import solve_to_tolerance
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.solve.expected_values import ExpectedValues, present_values
from msm.engine.solve.fixed_point import (
    first_guess,
    names_read,
    solve_fixed_point,
    with_fixed_values,
)
from msm.engine.solve.iteration import extrapolate_guess, solve_by_newton
from msm.engine.system import System
from msm.errors import ModelError, MsmError, SolverError, suggest
from msm.formula.expr import ZERO, substitute
from msm.formula.linear import split_linear
from msm.model.model import place_of
from msm.numerics.roots import find_roots

_SECANT_STEPS = 10


@dataclass
class Priced:
    """A batch whose unknown has a value, with its EPVs (flows, policies) and their error."""

    batch: Batch
    epv: Array
    error: Array
    slope: Array | None = None  # of the policy value, if it is linear in an unknown just solved

    @property
    def policy_value(self) -> Array:
        """Return the EPV of benefits and expenses less premiums, for each policy."""
        return signs(self.batch.system.flows) @ self.epv

    def select(self, policies: Array) -> Priced:
        """Return some of the policies."""
        slope = None if self.slope is None else self.slope[policies]
        batch = self.batch.select(policies)
        return Priced(batch, self.epv[:, policies], self.error[policies], slope)


def present_values_to_tolerance(
    batch: Batch, flows: Sequence[Flow], origin: Origin = AT_ISSUE, discounted: bool = True
) -> ExpectedValues:
    """Return the EPVs of `flows` at the `origin`, refined if they miss the batch's tolerance."""
    return solve_to_tolerance(
        batch, lambda b: present_values(b, flows, origin, discounted), lambda x: x.error
    )


def price(batch: Batch) -> Priced:
    """Return the EPVs at issue, solving any unknown so that the policy value there is zero."""
    unknown = batch.system.scope.unknown
    if unknown is None or unknown in batch.fields:
        return value_batch(batch)
    require_dependence(batch.system)
    return solve_unknown(batch, unknown)


def value_batch(batch: Batch, origin: Origin = AT_ISSUE, guess: Batch | None = None) -> Priced:
    """Return the EPVs at the `origin`, for a batch whose unknown already has a value.

    `guess` starts the fixed-point iteration for amounts that depend on the policy value `V`.
    """
    batch = solve_fixed_point(batch, origin.time, guess)
    expected = present_values_to_tolerance(batch, batch.system.flows, origin)
    return Priced(batch, expected.totals, expected.error)


def solve_unknown(
    batch: Batch, unknown: str, origin: Origin = AT_ISSUE, target: Any = 0.0
) -> Priced:
    """Solve for the unknown that makes the policy value at the `origin` equal `target`."""
    parts, goal = linear_parts(batch.system, unknown), _Goal(unknown, origin, batch.full(target))
    if parts is None:
        solve = _solve_by_secants if batch.system.values else _solve_with_policy_value
        return solve(batch, goal) or _solve_by_search(batch, goal)
    priced = solve_to_tolerance(
        batch, lambda trial: _solve_linear(trial, goal, parts), lambda x: x.error
    )
    priced.batch.tolerance = batch.tolerance  # a second, finer solution may have changed it
    priced.batch = with_fixed_values(priced.batch, origin.time)  # for moves that cannot happen
    return priced


@dataclass
class _Goal:
    """The equation to solve: the policy value at `origin` equals `target`."""

    unknown: str
    origin: Origin
    target: Array


def require_dependence(system: System) -> None:
    """Raise an error if the model has an unknown that no formula uses."""
    scope = system.scope
    used = [*scope.quantities.values(), *filter(None, [scope.term])]
    if scope.unknown is not None and not any(scope.unknown in q.expr.variables for q in used):
        fix = suggest(scope.unknown, scope.undefined(), "Use it in a cash flow, or remove `solve`.")
        if len(scope.undefined()) == 1:
            fix = f"Did you mean '{scope.undefined()[0]}'?"
        raise ModelError(
            f"nothing depends on the unknown '{scope.unknown}'", place_of(scope.model, "solve"), fix
        )


def linear_parts(system: System, unknown: str) -> list[tuple[int, int, Flow]] | None:
    """Split each flow into a constant part (power 0) and a multiple of the unknown (power 1).

    Return (flow index, power, part) for each, or None if the policy value is not linear in it.
    """
    scope = system.scope
    others = [q for key, q in scope.quantities.items() if key[::2] != ("cashflows", "size")]
    if any(unknown in q.expr.variables for q in [*others, *filter(None, [scope.term])]):
        return None
    if names_read(system, system.flows):
        return None
    parts = []
    for index, flow in enumerate(system.flows):
        line = split_linear(flow.size.expr, unknown)
        if line is None or "V" in flow.size.expr.variables:
            return None
        for power, expr in enumerate(line):
            if expr is not ZERO:
                parts.append((index, power, flow.with_size(expr)))
    return parts


def _solve_linear(batch: Batch, goal: _Goal, parts: list[tuple[int, int, Flow]]) -> Priced:
    """Solve `fixed + slope * x = target` from one valuation of the `parts`."""
    flows = batch.system.flows
    solved = present_values(batch, [flow for _, _, flow in parts], goal.origin)
    epv = np.zeros((2, len(flows), batch.size))
    for (index, power, _), value in zip(parts, solved.totals, strict=True):
        epv[power, index] = value
    fixed, slope = signs(flows) @ epv
    gross = np.abs(epv[1]).sum(axis=0)
    if (flat := np.abs(slope) <= batch.tolerance * gross).any():
        time = batch.full(goal.origin.time)[flat][0]
        raise _no_solution(
            batch,
            f"the policy value{f' at t = {time:.6g}' if time else ''} does not depend on "
            f"the unknown '{goal.unknown}'",
            f"The cash flows that use it are never paid{' after that' if time else ''}, "
            "or cancel out.",
            flat,
        )
    root = (goal.target - fixed) / slope + 0.0
    return Priced(
        batch.with_fields({goal.unknown: root}),
        epv[0] + root * epv[1],
        solved.error * gross / abs(slope),
        slope,
    )


def _solve_with_policy_value(batch: Batch, goal: _Goal) -> Priced | None:
    """Solve for the unknown and `V` together by Newton's method, if amounts are linear in both."""

    def reprice(linear: Batch) -> dict[str, Array]:
        parts = linear_parts(linear.system, goal.unknown)
        if parts is None or any(goal.unknown in x.expr.variables for x in linear.system.interest):
            raise SolverError("the policy value is not linear in the unknown")
        return {goal.unknown: _solve_linear(linear, goal, parts).batch.fields[goal.unknown]}

    if (solved := solve_by_newton(batch, reprice)) is None:
        return None
    expected = present_values_to_tolerance(solved, solved.system.flows, goal.origin)
    priced = Priced(solved, expected.totals, expected.error)
    gap = np.abs(priced.policy_value - goal.target)
    return priced if (gap <= 0.2 * batch.tolerance * np.abs(priced.epv).sum(axis=0)).all() else None


def _solve_by_secants(batch: Batch, goal: _Goal) -> Priced | None:
    """Solve for the unknown of a model with `values`, from that of a first guess at them.

    Each trial solves for the values again. Most are linear in the unknown, and then three suffice.
    """
    rough = first_guess(batch)
    flows = [x.with_size(substitute(x.size.expr, "V", ZERO)) for x in rough.system.flows]
    rough = rough.with_system(replace(rough.system, flows=tuple(flows)))
    if (parts := linear_parts(rough.system, goal.unknown)) is None:
        return None
    with suppress(MsmError):  # the search skips a trial at which a formula has no value
        first = _solve_linear(rough, goal, parts)
        x, slope, last = first.batch.fields[goal.unknown], np.asarray(first.slope), None
        for _ in range(_SECANT_STEPS):
            priced = value_batch(batch.with_fields({goal.unknown: x}), goal.origin)
            gap = priced.policy_value - goal.target
            is_open = np.abs(gap) > 0.02 * priced.batch.tolerance * np.abs(priced.epv).sum(axis=0)
            if not is_open.any():
                return priced
            with np.errstate(all="ignore"):
                slope = slope if last is None else (gap - last[1]) / (x - last[0])
                x, last = np.where(is_open, x - gap / slope, x), (x, gap)
            if not np.isfinite(x).all():
                break
    return None


def _solve_by_search(batch: Batch, goal: _Goal) -> Priced:
    """Solve for the unknown by root finding, with one valuation for each trial value."""
    flows, tried = batch.system.flows, list[tuple[Array, Batch]]()

    def guess(trial: Batch, policy_indices: Array) -> Batch | None:
        """Extrapolate `V` from the last two trials, for amounts that depend on it."""
        earlier = [each for indices, each in tried if np.array_equal(indices, policy_indices)]
        if len(earlier) < 2:
            return earlier[0] if earlier else None
        return extrapolate_guess(trial, earlier[0], earlier[1], goal.unknown)

    def policy_value(x: Array, policy_indices: Array) -> Array:
        trial = batch.select(policy_indices).with_fields({goal.unknown: x})
        origin = goal.origin.select(policy_indices)
        trial = solve_fixed_point(trial, origin.time, guess(trial, policy_indices))
        tried[:] = [*tried[-1:], (policy_indices, trial)]
        epv = present_values(trial, flows, origin).totals
        # Relative to the size of the EPVs, or a contract that pays nothing would be a root.
        scale = np.abs(epv).sum(axis=0) + np.abs(goal.target[policy_indices])
        return (signs(flows) @ epv - goal.target[policy_indices]) / np.where(
            scale > 0, scale, np.nan
        )

    root = find_roots(policy_value, batch.size, 1e-3 * batch.tolerance)
    if not (missed := np.isnan(root)).any():
        final = batch.with_fields({goal.unknown: root})
        priced = value_batch(final, goal.origin, guess(final, np.arange(batch.size)))
        # Check the residual, since a jump across zero also changes sign.
        gap = np.abs(priced.policy_value - goal.target)
        if not (missed := gap > 10 * batch.tolerance * np.abs(priced.epv).sum(axis=0)).any():
            return priced
    target = goal.target[missed][0]
    raise _no_solution(
        batch,
        f"no value of the unknown '{goal.unknown}' makes the policy value "
        + (f"{target:.6g}" if target else "zero"),
        "Check that premiums have `type: premium`, and that they can outweigh the benefits.",
        missed,
    )


def _no_solution(batch: Batch, cause: str, fix: str, where: Array) -> MsmError:
    place = place_of(batch.system.model, "solve")
    return SolverError(cause, place, fix, np.flatnonzero(where).tolist())
