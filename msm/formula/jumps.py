"""Find where formulas jump or kink, so that no step of a solver crosses such a point.

A switch (switching function) is an expression whose crossing of certain levels marks such a point:
`a - b` and zero for a comparison, the argument and the integers for `floor`. A switch that is
linear in time is solved exactly. Any other is searched for, as is a jump inside a Python callable.

`start` and `end` have shape (policies,). Times are returned as (count, policies), unsorted and
padded with infinity.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.expr import Expr, Program, apply
from msm.formula.jump_search import (
    INTEGERS,
    Levels,
    check_jump_count,
    search_crossings,
    search_jumps,
)
from msm.formula.linear import Line, split_linear
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first

_ZERO = Levels(np.zeros(1))
_STEPS = frozenset({*COMPARISONS, "floor", "ceil"})


def switches(part: Expr) -> Iterator[tuple[Expr, Levels | None, bool]]:
    """Yield one operator's switches, each with its levels and whether it marks only a pole.

    Levels of None stand for a function whose jumps are unknown.
    """
    if part.operator in (*COMPARISONS, "min", "max"):
        for a, b in combinations(part.args, 2):
            yield apply("-", a, b), _ZERO, False
    elif part.operator in ("floor", "ceil"):
        yield part.args[0], INTEGERS, False
    elif part.operator == "abs":
        yield part.args[0], _ZERO, False
    elif part.operator in ("/", "^", "sqrt", "log"):
        yield part.args[1 if part.operator == "/" else 0], _ZERO, True
    elif part.operator == "external":
        for position, arg in enumerate(part.args):
            if (values := part.value.jumps(position)) is None:
                yield part, None, False
                return
            if len(values):
                yield arg, Levels(values), False


def _add_varying(varying: set[Expr], parts: Iterable[Expr], clock: str) -> None:
    """Add to `varying` the `parts`, given leaves first, that change with `clock` between jumps."""
    for part in parts:
        if part.operator == "variable":
            if part.value == clock:
                varying.add(part)
        elif part.operator == "external" and part.value.stepwise:
            if part.args[-1] in varying:  # a table's scale
                varying.add(part)
        elif part.operator not in _STEPS and any(arg in varying for arg in part.args):
            varying.add(part)


def varies_between_jumps(exprs: Sequence[Expr], clock: str) -> bool:
    """Return whether any of `exprs` is not a step function of `clock`."""
    varying: set[Expr] = set()
    _add_varying(varying, leaves_first(exprs), clock)
    return not varying.isdisjoint(exprs)


def find_jumps(
    exprs: Iterable[Expr],
    fields: Mapping[str, Any],
    start: Array,
    end: Array,
    clock: str = "t",
    poles: bool = False,
) -> Array:
    """Return the values of `clock`, from `start` to `end`, where any expression may not be smooth.

    With `poles`, the zeros of nonlinear denominators are searched for too, which is slow. A switch
    that needs a variable which is neither the clock nor in `fields` is left to error control.
    """
    times_by_switch = [np.empty((0, len(start)))]
    for switch, levels, line in switches_on(tuple(exprs), clock, poles):
        if not all(name == clock or name in fields for name in switch.variables):
            continue
        if levels is None:
            times_by_switch.append(search_jumps(switch, fields, start, end, clock))
        elif line is not None:
            offset, slope = Program(line, fields)()
            times_by_switch.append(linear_crossings(offset, slope, levels, start, end))
        else:
            inner_jumps = np.concatenate(times_by_switch)
            times_by_switch.append(
                search_crossings(switch, levels, fields, start, end, clock, inner_jumps)
            )
    times = np.concatenate(times_by_switch)
    return times[np.isfinite(times).any(axis=1)] if len(times) else times


@lru_cache(maxsize=256)
def switches_on(
    exprs: tuple[Expr, ...], clock: str, poles: bool
) -> list[tuple[Expr, Levels | None, Line | None]]:
    """Return the switches that vary with `clock`, inner ones first, with any linear form."""
    parts = [part for part in leaves_first(exprs) if clock in part.variables]
    varying: set[Expr] = set()
    _add_varying(varying, parts, clock)
    lines: dict[tuple[Expr, Levels | None], Line | None] = {}
    for part in parts:
        for switch, levels, only_pole in switches(part):
            _add_varying(varying, [switch], clock)
            if switch in varying and (switch, levels) not in lines:
                line = split_linear(switch, clock)
                if line is not None or poles or not only_pole:
                    lines[switch, levels] = line
    return [(*key, line) for key, line in lines.items()]


def linear_switches(exprs: Iterable[Expr], clock: str) -> list[tuple[Expr, Levels]]:
    """Return the switches that are linear in `clock`, each with its levels."""
    candidates = switches_on(tuple(exprs), clock, False)
    return [(switch, levels) for switch, levels, line in candidates if levels and line]


@lru_cache(maxsize=256)
def switches_on_both(
    exprs: tuple[Expr, ...], first: str, second: str
) -> list[tuple[Expr, Levels | None]]:
    """Return the switches that read both of two clocks, each with its levels."""
    candidates = [*switches_on(exprs, first, False), *switches_on(exprs, second, False)]
    both = [each[:2] for each in candidates if {first, second} <= each[0].variables]
    return list(dict.fromkeys(both))


def find_crossings(
    switch: Expr,
    levels: Levels,
    fields: Mapping[str, Any],
    start: Array,
    end: Array,
    clock: str,
    inner_jumps: Array,
) -> Array:
    """Return the values of `clock` at which one switch crosses its levels."""
    if (line := split_linear(switch, clock)) is None:
        return search_crossings(switch, levels, fields, start, end, clock, inner_jumps)
    offset, slope = Program(line, fields)()
    return linear_crossings(offset, slope, levels, start, end)


def linear_crossings(offset: Any, slope: Any, levels: Levels, start: Array, end: Array) -> Array:
    """Return each time t from `start` to `end` at which offset + slope * t crosses a level."""
    with np.errstate(all="ignore"):
        at_start, at_end = offset + slope * start, offset + slope * end
        defined = np.isfinite(at_start) & np.isfinite(at_end)
        low = levels.index_above(np.where(defined, np.minimum(at_start, at_end), 0.0))
        high = levels.index_above(np.where(defined, np.maximum(at_start, at_end), 0.0))
        index = low + np.arange(check_jump_count((high - low).max()))[:, None]
        return np.where(index < high, (levels.level(index) - offset) / slope, np.inf)


@lru_cache(maxsize=1024)
def has_unknown_jumps(expr: Expr, any_variable: bool = False) -> bool:
    """Return whether `expr` holds a Python callable of time, whose jumps and kinks are unknown.

    With `any_variable`, a callable counts even if it does not read time.
    """
    return any(
        part.operator == "external"
        and (any_variable or "t" in part.variables)
        and part.value.jumps(0) is None
        for part in leaves_first([expr])
    )


@lru_cache(maxsize=1024)
def may_blow_up(expr: Expr) -> bool:
    """Return whether `expr` could grow without bound in a finite time."""
    return any(
        (part.operator == "external" and "t" in part.variables and not part.value.stepwise)
        or any(only_pole and "t" in switch.variables for switch, _, only_pole in switches(part))
        for part in leaves_first([expr])
    )
