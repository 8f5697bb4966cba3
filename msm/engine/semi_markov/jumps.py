"""Finds where the formulas of a semi-Markov model jump, in time and in duration."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.system import ExactTimeMove
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable
from msm.formula.jumps import find_crossings, switches_on_both
from msm.numerics.step_control import INSTANT, unique_stops

_SAMPLES = np.sqrt([0.003, 0.13, 0.47, 0.93])  # irrational, so no two are whole years apart
_GRID = np.linspace(0, 1, 9) ** 1.5  # shares of the time and of the duration


def distinct(parts: Sequence[Array], start: Array, end: Array) -> Array:
    """Return the distinct values (count, policies) from `start` to `end`, padded with infinity."""
    values = unique_stops(np.concatenate([np.empty((0, len(end))), *parts]), start, end)[:-1]
    return np.where(values < end, values, np.inf)


def fixed_jumps(
    batch: Batch,
    exprs: list[Expr],
    clock: str,
    start: Array,
    end: Array,
    sample: Callable[[float], Array],
) -> Array:
    """Return the jumps in one clock that do not move as the other clock changes.

    A jump in `age - duration`, for example, does move.
    """
    other = "duration" if clock == "t" else "t"
    breaks = [batch.jumps(exprs, start, end, clock)]
    if both := [expr for expr in exprs if other in expr.variables]:
        tries = [
            batch.with_fields({other: sample(x)}).jumps(both, start, end, clock) for x in _SAMPLES
        ]
        seen = np.sort(np.concatenate([distinct([x], start, end) for x in tries]), axis=0)
        breaks.append(np.where(seen[1:] < seen[:-1] + INSTANT, seen[1:], np.inf))
    return np.concatenate(breaks)


def probability_at_move(move: ExactTimeMove) -> Expr:
    """Return a move's probability as a function of the time and duration of the move.

    It is zero if the probability does not depend on duration.
    """
    expr = move.probability.expr
    if move.schedule.frequency and "duration" in expr.variables:
        period = constant(1 / move.schedule.frequency)
        expr = substitute(expr, "t", apply("-", variable("t"), period))
        since = apply("max", apply("-", variable("duration"), period), ZERO)
        return substitute(expr, "duration", since)
    return expr if "duration" in expr.variables else ZERO


def lexis_jumps(
    batch: Batch, exprs: Sequence[Expr], start: Array, end: Array, longest: Array
) -> list[Array] | None:
    """Return the times of entry, the durations and the times at which formulas are not smooth.

    Each is (count, policies). Times run from `start` to `end`, and durations up to `longest`.
    The result is None if a formula also jumps along some other line or curve.
    """
    zero, reach = np.zeros(len(end)), longest + 1e-6
    entries: list[Array] = []
    durations, times = (
        [batch.jumps(exprs, zero, reach, "duration")],
        [batch.jumps(exprs, start, end)],
    )
    for switch, levels in switches_on_both(tuple(exprs), "t", "duration"):
        if levels is None:  # a callable, which can only be sampled
            callable_ = [switch]
            entries.append(batch.with_fields({"duration": 1e-12}).jumps(callable_, start, end))
            times.append(fixed_jumps(batch, callable_, "t", start, end, lambda x: x * longest))
            durations.append(
                fixed_jumps(
                    batch, callable_, "duration", zero, reach, lambda x: start + x * (end - start)
                )
            )
            continue
        time = start + _GRID[:, None] * (end - start)
        duration = _GRID[:, None, None] * (longest - (end - time))
        read = batch.program([switch])
        values, on_entry = read(t=time, duration=duration)[0], read(t=time - duration)[0]
        if np.allclose(values, on_entry, rtol=1e-11, atol=1e-11, equal_nan=True):
            fields = batch.fields | {"duration": 0.0}
            inner = distinct(entries, start, end)
            entries.append(find_crossings(switch, levels, fields, start, end, "t", inner))
        elif np.ptp(levels.index_above(values).reshape(-1, values.shape[-1]), axis=0).any():
            return None
    return [
        distinct(entries, start, end),
        distinct(durations, zero, reach),
        distinct(times, start, end),
    ]
