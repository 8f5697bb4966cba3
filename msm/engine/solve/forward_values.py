"""Policy values of a model with accumulators, by a forward solution from each point.

Thiele's equation would need a further variable for each accumulator. A policy value is also the
expected present value from its own time, state, duration and accumulated values, and many such
origins are solved as one batch.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.usage import accumulators_read
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.origin import Origin
from msm.engine.solve.clocks import semi_markov_states
from msm.engine.solve.expected_values import ExpectedValues, present_values, subproblems_of
from msm.engine.system import Accumulator, System, relevant_states
from msm.errors import ModelError
from msm.model.model import place_of
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE
from msm.numerics.step_control import INSTANT

_STEP_ASIDE = {BEFORE: -1e-7, AFTER_ARREARS: 0.0, AFTER: 1e-7}  # years


def forward_values(batch: Batch, origin: Origin, side: int = AFTER_ARREARS) -> ExpectedValues:
    """Return the net policy value (policies,) on one `side` of each policy's origin.

    If the policies have the same fields, their origins are solved together.
    """
    origin, flows = origin.for_each(batch), batch.system.flows
    time = np.maximum(origin.time + _STEP_ASIDE[side], 0.0)
    duration = np.maximum(origin.duration + time - origin.time, 0.0)
    ended = time > batch.term + INSTANT
    origin = Origin(np.minimum(time, batch.term), origin.state, duration)
    alike = all(np.all(x == x[0]) for x in batch.fields.values() if np.ndim(x))
    expected = present_values(batch, flows, origin, one_policy=alike)
    return ExpectedValues(np.where(ended, 0.0, signs(flows) @ expected.totals), expected.error)


def paying_states(batch: Batch) -> list[int]:
    """Return the states that can lead to a payment."""
    problems = subproblems_of(batch, batch.system.flows)
    return sorted({k for each in problems for k in relevant_states(each.batch.system, each.flows)})


def states_needing_duration(batch: Batch) -> set[int]:
    """Return the states in which the policy value depends on the duration."""
    system, states = batch.system, set[int]()
    for each in subproblems_of(batch, system.flows):
        states |= semi_markov_states(each.batch.system, each.flows)
    for accumulator in accumulators_read(system, system.flows):
        states |= {*accumulator.reset_states, *semi_markov_states(system, accumulator.additions)}
    return states


def growing_in(system: System, state: int) -> list[Accumulator]:
    """Return the accumulators that bear on the policy value, and grow during a stay in `state`."""
    read = accumulators_read(system, system.flows)
    return [each for each in read if any(state in flow.states for flow in each.additions)]


def accumulated_since_issue(batch: Batch, times: Array) -> dict[str, Array]:
    """Return the `origin_field` of what grows in the first state, for lives there up to `times`."""
    system, fields = batch.system, {}
    staying = {
        each.name: tuple(flow for flow in each.additions if 0 in flow.states)
        for each in system.accumulators
    }
    totals = [replace(x, additions=staying[x.name], reset_edges=()) for x in system.accumulators]
    stay = batch.with_system(replace(system, edges=(), accumulators=tuple(totals))).with_end(times)
    for each in growing_in(system, 0):
        added = present_values(stay, staying[each.name], discounted=False).totals.sum(axis=0)
        fields[each.origin_field] = added.round(9)  # so that it meets a threshold exactly
    return fields


def refuse_accumulators(
    system: System, question: str, fix: str = "", flows: Sequence[Flow] | None = None
) -> None:
    """Raise an error that names the `question`, if an accumulator bears on the cash flows."""
    if read := accumulators_read(system, system.flows if flows is None else flows):
        raise ModelError(
            f"{question} cannot allow for the accumulator '{read[0].name}'",
            place_of(system.model, "accumulators", read[0].name),
            fix
            or (
                "Only premiums, policy values, cash flows, "
                "probabilities and simulation allow for one."
            ),
        )
