"""Expected payments from a given time, state and duration, by whichever solver each flow needs.

A clock is a rule for which moves restart `duration`. Flows on different clocks are solved apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.solve import solve_with_accumulators
from msm.engine.accumulators.usage import accumulators_read
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import payment_horizon
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.ledger import Ledger
from msm.engine.cashflows.parts import split_flows
from msm.engine.error_control import MIN_ERROR
from msm.engine.markov.forward import solve_forward
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.semi_markov.lumping import lumps
from msm.engine.solve.clocks import (
    Subproblem,
    reads_duration,
    semi_markov_states,
    subproblems_by_clock,
)
from msm.engine.solve.horizon import horizon
from msm.engine.system import require_interest, source_states
from msm.errors import ModelError
from msm.numerics.step_control import INSTANT


@dataclass
class ExpectedValues:
    """The expected total of each cash flow, with an estimate of the error."""

    totals: Array  # (flows, policies)
    error: Array  # relative, for each policy


def subproblems_of(batch: Batch, flows: Sequence[Flow]) -> list[Subproblem]:
    """Split `flows` into subproblems, whose `flow_indices` refer to `flows`."""
    system = batch.system
    if not (system.policy_value_expr or system.accumulators or reads_duration(system, flows)):
        return [Subproblem(batch, list(range(len(flows))), list(flows), False)]
    parts, owners = split_flows(batch.system, flows)
    problems = subproblems_by_clock(batch, parts)
    for problem in problems:
        problem.flow_indices = [owners[number] for number in problem.flow_indices]
        problem.semi_markov |= bool(accumulators_read(system, problem.flows))
    return problems


def _joined(problems: list[Subproblem]) -> list[Subproblem]:
    """Add the Markov flows to a semi-Markov subproblem, if that finds their lives in any case."""
    if len(problems) != 2 or problems[0].semi_markov:
        return problems
    markov, other = problems
    batch, system, flows = other.batch, other.batch.system, markov.flows + other.flows
    timed = semi_markov_states(system, other.flows)
    ends = np.minimum([payment_horizon(batch, flow) for flow in flows], batch.term)
    if (
        system.accumulators
        or system.policy_value_expr
        or any(timed & source_states(system, flow) for flow in markov.flows)
        or (ends > ends[len(markov.flows) :].max(axis=0)).any()
        or lumps(system, flows) != lumps(system, other.flows)
    ):
        return problems
    return [Subproblem(batch, markov.flow_indices + other.flow_indices, flows, True)]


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
    for problem in _joined(subproblems_of(batch, flows)):
        if problem.semi_markov:
            end = horizon(problem, start, mass, discounted)
            values, error = solve_with_accumulators(
                problem.batch, problem.flows, origin, end, discounted, None, one_policy
            )
            totals = values[:, 0]
        else:
            solved = solve_forward(
                batch, problem.flows, mass, start, batch.term, discounted=discounted
            )
            totals, error = solved.totals, solved.error
        for number, total in zip(problem.flow_indices, totals, strict=True):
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
    for problem in subproblems_of(batch, flows):
        ledger.owners = problem.flow_indices
        if not problem.semi_markov:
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
            arguments = (
                problem.batch.select(policy_indices),
                problem.flows,
                origin.select(policy_indices),
                end[policy_indices],
            )
            for number, paid in enumerate(
                solve_with_accumulators(*arguments, discounted, offsets)[0]
            ):
                ledger.add(number, np.arange(len(paid))[:, None], paid, policy_indices)
    left = np.where(np.isfinite(batch.term), batch.term - start, 0.0)
    missing = _periods(left, frequency) - ledger.amounts.shape[1]
    return np.pad(ledger.amounts, [(0, 0), (0, max(missing, 0)), (0, 0)])


def _periods(years: Array, frequency: int) -> int:
    return int(np.ceil((years.max() - INSTANT) * frequency))


def on_one_clock(batch: Batch, question: str) -> Batch:
    """Return the batch with `duration` restarting on the moves that all of its flows need.

    If the flows need different clocks, raise a ModelError that names the `question`.
    """
    semi_markov = [
        problem for problem in subproblems_of(batch, batch.system.flows) if problem.semi_markov
    ]
    if len(semi_markov) > 1:
        first, second = (problem.flows[0] for problem in semi_markov[:2])
        raise ModelError(
            f"{question} needs one clock for `duration`, but the cash flows '{first.name}' and "
            f"'{second.name}' count it from different moves",
            second.size.place,
            "Take them one at a time, in layers that leave out the other.",
        )
    return semi_markov[0].batch if semi_markov else batch


def on_each_clock(batch: Batch, question: str, like: Batch | None = None) -> list[Batch]:
    """Split the flows among batches with one duration clock each, by name as in `like`."""
    whole = like or batch
    semi_markov = [
        problem for problem in subproblems_of(whole, whole.system.flows) if problem.semi_markov
    ]
    places = {
        whole.system.flows[n].name: k
        for k, problem in enumerate(semi_markov)
        for n in problem.flow_indices
    }
    groups = [
        tuple(flow for flow in batch.system.flows if places.get(flow.name, 0) == k)
        for k in range(max(len(semi_markov), 1))
    ]
    return [
        on_one_clock(batch.with_system(replace(batch.system, flows=flows)), question)
        for flows in groups
    ]


def last_time(batch: Batch, tolerance: float, discounted: bool) -> float:
    """Return the first policy's term or, for life, the time when almost nothing is left to pay."""
    rough = batch.with_fields({}, tolerance)
    start = rough.full(0.0), AT_ISSUE.mass(rough)
    problems = subproblems_of(rough, batch.system.flows)
    return float(max(horizon(problem, *start, discounted)[0] for problem in problems))
