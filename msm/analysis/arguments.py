"""Validates the arguments of the analyses, such as times and states, and their accuracy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import starmap
from typing import Any, TypeVar

import numpy as np

from msm._typing import Array
from msm.engine.batch import MAX_TERM, MIN_TOLERANCE, Batch
from msm.engine.rounding import may_be_months, payment_dates, round_to_dates, round_to_months
from msm.engine.system import System
from msm.errors import AccuracyWarning, ModelError, MsmError, suggest, warn
from msm.formula.link import constant_value
from msm.model.model import Model, place_of, require_state
from msm.numerics.step_control import INSTANT
from msm.schema.arrows import arrow
from msm.schema.values import PERIODS

T = TypeVar("T")
MAX_YEARS_SHOWN = 120.0  # in a table for a whole-life term


def policy_fields(model: Model, policy: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the fields given for one policy as a dict, after checking the model's type."""
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a model, but found {type(model).__name__}",
            fix="Use msm.load for a file, or msm.from_networkx for a graph.",
        )
    fields = dict(policy) if policy is not None else {}
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            if value.ndim:
                raise ModelError(f"the policy field '{name}' has several values, not one")
            fields[name] = value.item()
    return fields


def index_of_state(system: System, state: Any) -> int:
    """Return the index of a state, or 0 for None."""
    if state is None:
        return 0
    known = state in system.states  # these include the copies made to record history
    return system.states.index(state if known else require_state(system.model, state))


def edge_indices(system: System, source: Any, target: Any) -> list[int]:
    """Return the indices of the edges for a transition: one for each copy of `target`."""
    start, end = index_of_state(system, source), index_of_state(system, target)
    original = system.originals
    edges = [(k, edge) for k, edge in enumerate(system.edges) if not edge.event]
    indices = [k for k, e in edges if e.source == start and end in (e.target, original[e.target])]
    if not indices:
        name, known = arrow(str(source), str(target)), starmap(arrow, system.model.transitions)
        raise ModelError(f"there is no transition {name}", fix=suggest(name, known))
    return indices


def frequency_of(every: str) -> int:
    """Return the number of periods in a year, such as 12 for "month"."""
    if every not in PERIODS:
        raise ModelError(f"there is no period '{every}'", fix=suggest(str(every), PERIODS))
    return PERIODS[every]


def as_number(value: Any, subject: str) -> float:
    """Convert a number, or a text such as `5%`, to a finite float. Errors name the `subject`."""
    try:
        number = constant_value(value)
    except MsmError as error:
        raise error.located(error.place, subject) from None
    if not np.isfinite(number):
        raise ModelError(f"{subject} is not finite")
    return number


def as_confidence(value: Any) -> float:
    """Convert a number or a text to the level of an interval, strictly between 0 and 1."""
    if not 0 < (level := as_number(value, "the confidence")) < 1:
        raise ModelError(f"the confidence is {level:g}", fix="Give a level such as 0.95 or 95%.")
    return level


def as_rate(value: Any, subject: str) -> float:
    """Convert a number or a text to a rate above -100%."""
    if not (rate := as_number(value, subject)) > -1:
        raise ModelError(f"{subject} is {rate:.4g}, but must be above -100%")
    return rate


def as_times(
    t: Any, earliest: float = 0.0, latest: float = MAX_TERM, system: System | None = None
) -> Array:
    """Convert one or more times, such as 2.5 or "3 months", to a flat array within range.

    A time within rounding of a payment date of the `system` becomes that date.
    """
    try:
        given = constant_value(t) if isinstance(t, str) else t
        times = np.asarray(given, dtype=float).ravel()
    except MsmError:
        raise
    except (TypeError, ValueError):
        raise ModelError(f"expected a time in years, but found {t!r:.60}") from None
    times = round_to_dates(times, payment_dates(system) if system else ())
    if system and may_be_months(times):
        times = round_to_months(system, times, "a time")
    outside = ~((times >= earliest - INSTANT) & (times <= latest + INSTANT))
    if outside.any():
        raise ModelError(
            f"the time {times[outside][0]:.6g} is outside the range {earliest:.6g} to {latest:.6g}",
            fix="Times are in years since issue, not ages.",
        )
    return times


def as_durations(duration: Any, system: System | None = None) -> Array:
    """Convert one or more durations in a state to a flat array of years."""
    if isinstance(duration, int) and not duration:
        return np.zeros(1)
    if isinstance(duration, Mapping):
        fix = 'Give each life\'s own as in accumulated={"x_duration": 0.5, "y_duration": 2}.'
        raise ModelError("`duration` is one time for the whole policy", fix=fix)
    try:
        return as_times(duration, system=system)
    except ModelError as error:
        cause = error.cause.replace("the time", "the duration")
        raise ModelError(cause, fix="It is the years since the state was entered.") from None


def resolve_duration(system: System, state: int, t: Any, duration: Any) -> Any:
    """Return the duration to use at `t`. Zero means `t` in a state that is held from issue."""
    years = float(as_durations(duration, system)[0])
    return t if not years and system.held_from_issue(state) else years


def shaped_like(t: Any, values: Array) -> Any:
    """Return `values` as a float if `t` is one time, or else as an array of its shape."""
    return values.reshape(np.shape(t)) if np.ndim(t) else float(values[0])


def broadcast_times(
    t: Any, times: Array, duration: Any, durations: Array
) -> tuple[Array, Array, Any]:
    """Return flat times and durations of equal length, and the shape that they broadcast to."""
    if not np.ndim(duration):
        return times, np.full(len(times), durations[0]), np.shape(t)
    try:
        both = np.broadcast_arrays(
            times.reshape(np.shape(t)), durations.reshape(np.shape(duration))
        )
    except ValueError:
        raise ModelError("the times and the durations have different lengths") from None
    return both[0].ravel(), both[1].ravel(), both[0].shape


def time_grid(start: float, end: float, every: str) -> Array:
    """Return the times from `start` that are one period apart, followed by `end`."""
    frequency = frequency_of(every)
    count = int(np.ceil((end - start - INSTANT) * frequency))
    return np.append(start + np.arange(count) / frequency, end)


def solve_to_tolerance(batch: Batch, solve: Callable[[Batch], T], error: Callable[[T], Array]) -> T:
    """Return `solve(batch)`, solving once more with shorter steps if its `error` is too large.

    Warn if the batch's tolerance is still missed.
    """
    result = solve(batch)
    # The solver for accumulators has already refined as far as it can.
    if error(result).max() > batch.tolerance > MIN_TOLERANCE and not batch.system.accumulators:
        result = solve(batch.with_fields({}, max(batch.tolerance / 30, MIN_TOLERANCE)))
    warn_if_inaccurate(batch, error(result))
    return result


def warn_if_inaccurate(batch: Batch, error: Array) -> None:
    """Warn if an estimated relative error misses the batch's tolerance."""
    if (
        not (worst := error.max()) <= 1.001 * batch.allowed_error
    ):  # allow for rounding at the finest tolerance
        warn(
            f"the estimated relative error is {worst:.1e}, "
            f"which misses the tolerance of {batch.allowed_error:.0e}",
            place_of(batch.system.model),
            "Give a looser `tolerance`, or check the result by `msm simulate`."
            if batch.system.accumulators
            else "Look for a rate or an amount that is unbounded or noisy.",
            AccuracyWarning,
            where=~(error <= 1.001 * batch.allowed_error),
        )


class CallableGuard:
    """Detects a change in a model's Python callables, which results go on calling lazily."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._samples = batch, batch.sample_callables()

    def require_unchanged(self) -> None:
        """Raise an error if a callable no longer gives the values that it first gave."""
        if self._samples and self._batch.sample_callables() != self._samples:
            raise ModelError(
                "a Python callable in the model has changed since this result was made",
                fix="If it reads a loop variable, bind it: `lambda age, mu=mu: ...`.",
            )
