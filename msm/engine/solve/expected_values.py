"""Expected payments from a given time, state and duration, by whichever solver each flow needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.ledger import Ledger
from msm.engine.error_control import MIN_ERROR
from msm.engine.markov.forward import solve_forward
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.solve.horizon import horizon
from msm.engine.solve.payments import solve_subproblem
from msm.engine.solve.plan import MARKOV, joined, plan
from msm.engine.system import require_interest
from msm.numerics.step_control import INSTANT


@dataclass
class ExpectedValues:
    """The expected total of each cash flow, with an estimate of the error."""

    totals: Array  # (flows, policies)
    error: Array  # relative, for each policy


def present_values(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin = AT_ISSUE,
    discounted: bool = True,
    one_policy: bool = False,
) -> ExpectedValues:
    """Return the expected present value of each flow at the `origin`.

    Say if the batch only repeats `one_policy`, with interest, so that its origins can share work.
    """
    if discounted:
        require_interest(batch.system)
    mass, start = origin.mass(batch), batch.full(origin.time)
    expected = ExpectedValues(np.zeros((len(flows), batch.size)), batch.full(MIN_ERROR))
    for problem in joined(plan(batch, flows)):
        end = batch.term if problem.method == MARKOV else horizon(problem, start, mass, discounted)
        values, error = solve_subproblem(problem, origin, end, discounted, None, one_policy)
        for number, total in zip(problem.flow_indices, values[:, 0], strict=True):
            expected.totals[number] += total
        expected.error = np.maximum(expected.error, error)
    return expected


def payments_by_period(
    batch: Batch,
    flows: Sequence[Flow],
    frequency: int,
    origin: Origin = AT_ISSUE,
    group: Any = 0,
    weight: Any = 1.0,
    discounted: bool = False,
) -> Array:
    """Return the expected payments (flows, periods, groups), from the `origin` to the term."""
    mass, start = origin.mass(batch), batch.full(origin.time)
    ledger = Ledger(len(flows), frequency, start, batch.full(group).astype(int), batch.full(weight))
    for problem in plan(batch, flows):
        ledger.owners = problem.flow_indices
        if problem.method == MARKOV:
            solve_forward(
                batch, problem.flows, mass, start, batch.term, discounted=discounted, ledger=ledger
            )
            continue
        end = horizon(problem, start, mass, discounted)
        late = any(not flow.settlement.is_immediate for flow in problem.flows)
        offsets = np.arange(1, 1 + max(_periods(end - start + late, frequency), 1)) / frequency
        for policy_indices in np.array_split(
            np.arange(batch.size), 1 + batch.size * len(offsets) // 500_000
        ):
            part = replace(problem, batch=problem.batch.select(policy_indices))
            span = origin.select(policy_indices), end[policy_indices]
            for number, paid in enumerate(solve_subproblem(part, *span, discounted, offsets)[0]):
                ledger.add(number, np.arange(len(paid))[:, None], paid, policy_indices)
    left = np.where(np.isfinite(batch.term), batch.term - start, 0.0)
    missing = _periods(left, frequency) - ledger.amounts.shape[1]
    return np.pad(ledger.amounts, [(0, 0), (0, max(missing, 0)), (0, 0)])


def _periods(years: Array, frequency: int) -> int:
    return int(np.ceil((years.max() - INSTANT) * frequency))


def last_time(batch: Batch, tolerance: float, discounted: bool) -> float:
    """Return the first policy's term or, for life, the time when almost nothing is left to pay."""
    rough = batch.with_fields({}, tolerance)
    start = rough.full(0.0), AT_ISSUE.mass(rough)
    problems = plan(rough, batch.system.flows)
    return float(max(horizon(problem, *start, discounted)[0] for problem in problems))
