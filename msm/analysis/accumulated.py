"""Checks, completes and describes the values that a policy in force has accumulated."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_durations, as_number
from msm.engine.batch import Batch
from msm.engine.grid.variables import Variables
from msm.engine.life_durations import life_durations
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.rounding import round_accumulated
from msm.engine.solve.dependence import totals_after_staying
from msm.engine.system import Accumulator, System, origin_field
from msm.engine.totals import accumulators_read, growing_in, may_fall
from msm.errors import ModelError, suggest, warn
from msm.formula.expr import evaluate
from msm.model.model import place_of

Accumulated = Mapping[str, float | str] | None


def checked_totals(system: System, accumulated: Accumulated) -> dict[str, float]:
    """Return the checked values of `accumulated`, by name."""
    if accumulated is None:
        return {}
    if not isinstance(accumulated, Mapping):
        cause = f"`accumulated` must give a value by name, but is {accumulated!r:.60}"
        raise ModelError(cause, fix='Write it as accumulated={"used": 1.5}.')
    totals, lives = (
        {x.name: x for x in system.accumulators if not x.is_duration},
        life_durations(system),
    )
    checked = {}
    for name, value in accumulated.items():
        if name not in (known := [*totals, *lives]):
            fix = suggest(str(name), known) if known else "The model has no `accumulators`."
            raise ModelError(f"there is no accumulator '{name}'", fix=fix)
        total = np.array([_amount(name, value, name in totals and may_fall(totals[name]))])
        if name in totals:
            checked[name] = float(round_accumulated(system, totals[name], total)[0])
        else:
            checked[name] = float(as_durations(total, system)[0])
    return checked


def totals_in_table(batch: Batch, origin: Origin, given: Mapping[str, float]) -> dict[str, Array]:
    """Return each accumulator at the points of a table, for a batch with a policy for each.

    One that is not `given` is 0 or, in a state that is held from issue, what it has reached there.
    Warn if it is taken as 0 in a stay that has been adding to it.
    """
    system = batch.system
    if not (system.accumulators or given):
        return {}
    origin = origin.for_each(batch)
    held = (origin.state == 0) & system.held_from_issue(0)
    for state in np.unique(origin.state[~held & (origin.duration > 0)]).tolist():
        _warn_if_growing(system, state, given)
    totals = {each.name: batch.full(0.0) for each in system.accumulators}
    if np.any(held * origin.time) and growing_in(system, 0):
        totals = totals_after_staying(batch, AT_ISSUE, origin.time * held)
    totals = {x.name: totals[x.name] for x in system.accumulators if not x.is_duration}
    return totals | {name: batch.full(value) for name, value in given.items()}


def totals_of_policy(batch: Batch, origin: Origin, accumulated: Accumulated) -> dict[str, Array]:
    """Return `totals_in_table` for one policy at some origins, in states that the user named."""
    given, count = checked_totals(batch.system, accumulated), np.size(origin.time)
    for state in np.unique(origin.state).tolist():
        _warn_if_added_on_the_way(batch.system, state, given)
    return totals_in_table(batch.select(np.zeros(count, dtype=int)), origin, given)


def with_totals(batch: Batch, totals: Mapping[str, Any]) -> Batch:
    """Return the batch with these values of its accumulators at the origin."""
    known = {*(each.name for each in batch.system.accumulators), *life_durations(batch.system)}
    return batch.with_fields({origin_field(name): totals[name] for name in known & totals.keys()})


def describe_accumulated(system: System, given: Mapping[str, float]) -> str:
    """Return the end of a title, which states the values that `totals_in_table` takes."""
    grown = growing_in(system, 0) if system.held_from_issue(0) else []
    parts = [
        f"{each.name} = {given.get(each.name, 0.0):.6g}"
        + f" (in {system.states[0]}, its total since issue)"
        * (each in grown and each.name not in given)
        for each in accumulators_read(system, system.flows)
        if not each.is_duration
    ]
    parts += [f"{name} = {given[name]:.6g}" for name in life_durations(system) if name in given]
    return f", with {', '.join(parts)}" * bool(parts)


def warn_if_left_out(
    system: System, state: int, times: Array, durations: Array, given: Collection[str]
) -> None:
    """Warn of an accumulator that is taken as 0, though a life in `state` has added to it."""
    _warn_if_added_on_the_way(system, state, given)
    if durations.any() or (system.held_from_issue(state) and times.any()):
        _warn_if_growing(system, state, given)


def require_accumulators(reserving: System, experience: System) -> None:
    """Raise a ModelError if the reserves read an accumulator that the experience does not keep."""
    kept = {each.name for each in experience.accumulators}
    for each in (x for x in accumulators_read(reserving, reserving.flows) if x.name not in kept):
        raise ModelError(
            f"the reserves read the accumulator '{each.name}', which the experience basis lacks",
            place_of(reserving.model, "accumulators", each.name),
            "Define it in the model itself, so that both bases have it.",
        )


def _warn_if_growing(system: System, state: int, given: Collection[str]) -> None:
    for each in (x for x in growing_in(system, state) if not (x.name in given or x.is_duration)):
        cause = (
            f"the accumulator '{each.name}' is taken as 0, but it grows in '{system.states[state]}'"
        )
        warn(cause, fix="Give its total so far, including this stay, in `accumulated`.")


def _warn_if_added_on_the_way(system: System, state: int, given: Collection[str]) -> None:
    """Warn of an accumulator that matters in `state`, and that no life brings there at 0."""
    left_out = [
        each for each in system.accumulators if not (each.name in given or each.is_duration)
    ]
    for each in (x for x in left_out if state and state not in _reached_at_zero(system, x)):
        if state in Variables(system, system.flows).matters.get(each.name, ()):
            cause = (
                f"the accumulator '{each.name}' is taken as 0, "
                f"but every way into '{system.states[state]}' adds to it"
            )
            warn(cause, fix="Give its total so far in `accumulated`.")


def _reached_at_zero(system: System, accumulator: Accumulator) -> set[int]:
    """Return the states in which an accumulator may be 0. If in doubt, a state is included."""
    states = {0, *accumulator.reset_states}
    states |= {*range(len(system.states))} - {edge.target for edge in system.transitions}
    states |= {system.edges[k].target for k in accumulator.reset_edges}
    growing, adding = set[int](), set[int]()
    for flow in accumulator.additions:
        size = flow.size.expr
        if flow.windows or flow.dated or size.variables or not evaluate(size, {}) > 0:
            states.update(flow.states, (system.edges[k].target for k in flow.edges))
        else:
            growing.update(flow.states)
            adding.update(flow.edges)
    moves = [x for k, x in enumerate(system.edges) if k not in adding and x.source not in growing]
    while more := {edge.target for edge in moves if edge.source in states} - states:
        states |= more
    return states


def _amount(name: str, value: Any, falls: bool) -> float:
    subject = f"the accumulated value of '{name}'"
    if not isinstance(value, Real | str):
        raise ModelError(f"{subject} must be one number, but is {value!r:.60}")
    amount = as_number(value if isinstance(value, str) else float(value), subject)
    if amount < 0 and not falls:
        fix = "Give the total built up so far, which starts at 0."
        raise ModelError(f"{subject} is {amount:g}, below zero", fix=fix)
    return amount
