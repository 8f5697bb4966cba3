"""Picks the method for each cash flow. Values add, so flows that need different ones go apart.

| What a flow's value depends on                      | Method     |
|-----------------------------------------------------|------------|
| The state and the time                              | `MARKOV`   |
| One duration too                                    | `RENEWAL`  |
| Counts with few values, at given points             | `COUNTS`, then one of those two |
| Any other accumulator, or several durations at once | `GRID`     |
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import payment_horizon
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.clocks import flows_by_clock, reads_duration, semi_markov_states
from msm.engine.grid.variables import lookups_in
from msm.engine.rewrite.counts import with_counts_as_states
from msm.engine.rewrite.lumping import lumps
from msm.engine.system import System, relevant_states, source_states
from msm.engine.totals import accumulators_read

MARKOV = "Radau collocation on the Markov equations"
RENEWAL = "collocation on the renewal equation, for duration"
COUNTS = "a copy of each state for each count"
GRID = "the method of lines, for totals and durations"


@dataclass
class Subproblem:
    """Flows that one `method` solves together, on edges that keep the duration as they need.

    `flow_indices` say which of the flows that were planned each is a part of.
    """

    batch: Batch
    flow_indices: list[int]
    flows: list[Flow]
    method: str


def plan(batch: Batch, flows: Sequence[Flow], everywhere: bool = False) -> list[Subproblem]:
    """Split `flows` among the methods. Say if their values will be read `everywhere`."""
    system = batch.system
    has_memory = system.policy_value_expr or system.accumulators or reads_duration(system, flows)
    if not (has_memory or _reads_grid(system, flows)):
        return [Subproblem(batch, list(range(len(flows))), list(flows), MARKOV)]
    parts, owners = split_flows(system, flows)
    totalled = [k for k, flow in enumerate(parts) if accumulators_read(system, [flow])]
    on_grid = [k for k, flow in enumerate(parts) if _reads_grid(system, [flow])]
    rest = [k for k in range(len(parts)) if k not in {*totalled, *on_grid}]
    markov, clocks, several = flows_by_clock(system, {k: parts[k] for k in rest})
    counted = []
    if not (everywhere or on_grid) and _are_counts(batch, [parts[k] for k in totalled]):
        counted, totalled = totalled, []
    on_grid = sorted({*on_grid, *totalled, *several})
    if everywhere and (on_grid or system.clocks_together):  # one grid is quicker than two solvers
        on_grid, clocks = sorted({*on_grid, *(k for _, own in clocks for k in own)}), []
    if everywhere and len(clocks) == 1 and _share_panels(*clocks[0], markov, parts):
        markov, clocks = [], [(clocks[0][0], sorted(markov + clocks[0][1]))]
    chosen = [(batch, markov, MARKOV)]
    chosen += [(batch.with_system(on_clock), own, RENEWAL) for on_clock, own in clocks]
    chosen += [(batch, counted, COUNTS), (batch, on_grid, GRID)]
    return [
        Subproblem(own, [owners[k] for k in numbers], [parts[k] for k in numbers], method)
        for own, numbers, method in chosen
        if numbers
    ]


def _reads_grid(system: System, flows: Sequence[Flow]) -> bool:
    """Return whether any of `flows`, the interest or a rate reads values from a grid."""
    rates = (rate for edge in system.edges for rate in edge.rates) if system.values else ()
    sizes = [each.expr for each in (*(flow.size for flow in flows), *system.interest, *rates)]
    return bool(lookups_in(sizes))


def _share_panels(system: System, timed: list[int], markov: list[int], flows: list[Flow]) -> bool:
    """Return whether the `markov` flows add little to Thiele's equation for the `timed` ones."""
    own, every = ([flows[k] for k in numbers] for numbers in (timed, timed + markov))
    is_regular = any(flow.schedule and flow.schedule.frequency for flow in own)
    return is_regular and lumps(system, own) == lumps(system, every)


def _are_counts(batch: Batch, flows: Sequence[Flow]) -> bool:
    states = relevant_states(batch.system, flows)
    return bool(flows) and with_counts_as_states(batch, flows, states, {}) is not None


def joined(problems: list[Subproblem]) -> list[Subproblem]:
    """Add the Markov flows to a renewal subproblem, if that finds their lives in any case."""
    if [each.method for each in problems] != [MARKOV, RENEWAL]:
        return problems
    markov, other = problems
    batch, system, flows = other.batch, other.batch.system, markov.flows + other.flows
    timed = semi_markov_states(system, other.flows)
    ends = np.minimum([payment_horizon(batch, flow) for flow in flows], batch.term)
    if (
        system.policy_value_expr
        or any(timed & source_states(system, flow) for flow in markov.flows)
        or (ends > ends[len(markov.flows) :].max(axis=0)).any()
        or lumps(system, flows) != lumps(system, other.flows)
    ):
        return problems
    return [Subproblem(batch, markov.flow_indices + other.flow_indices, flows, RENEWAL)]


def methods_of(batch: Batch, everywhere: bool = False) -> str:
    """Return in words the methods that value the batch's cash flows."""
    methods = []
    for problem in joined(plan(batch, batch.system.flows, everywhere)):
        methods.append(problem.method)
        if problem.method == COUNTS:
            states = relevant_states(problem.batch.system, problem.flows)
            copies = with_counts_as_states(problem.batch, problem.flows, states, {})
            methods += [each.method for each in plan(copies.batch, copies.flows)] if copies else []
    return "; ".join(dict.fromkeys(methods))


def as_one_function(batch: Batch, flows: Sequence[Flow] | None = None) -> Batch:
    """Return the batch for a question that needs the whole policy value at once, as a floor does.

    If the `flows`, by default all, share a clock, `duration` restarts on the moves that they need.
    If not, or if they read accumulators, they go on one grid, whose default tolerance is looser.
    """
    flows = batch.system.flows if flows is None else flows
    problems = [x for x in plan(batch, flows, True) if x.method != MARKOV]
    if not problems:
        return batch
    if [each.method for each in problems] == [RENEWAL]:
        return problems[0].batch
    return batch.with_system(replace(batch.system, clocks_together=True)).on_a_grid()


def on_each_clock(batch: Batch, like: Batch | None = None) -> list[Batch]:
    """Split the flows among batches whose values are each one function, by name as in `like`."""
    whole = like or batch
    problems = [x for x in plan(whole, whole.system.flows, True) if x.method != MARKOV]
    places = {
        whole.system.flows[n].name: k
        for k, problem in enumerate(problems)
        for n in problem.flow_indices
    }
    batch = batch.with_system(replace(batch.system, clocks_together=whole.system.clocks_together))
    # Beside several clocks, the Markov flows go apart, since they would keep states from lumping.
    rest = len(problems) if len(problems) > 1 and len(places) < len(whole.system.flows) else 0
    groups = [
        tuple(flow for flow in batch.system.flows if places.get(flow.name, rest) == k)
        for k in range(max(len(problems), rest + 1))
    ]
    return [as_one_function(batch.with_system(replace(batch.system, flows=x))) for x in groups]
