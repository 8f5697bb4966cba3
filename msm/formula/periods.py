"""Find the period in which an intensity is given, and convert it to and from a rate for a period.

A stress changes the rate for that period: a week of a claim table, or a year of a life table.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from msm.formula.expr import ONE, ZERO, Expr, apply, constant, evaluate, external, variable
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first

_T, _DURATION = variable("t"), variable("duration")
_CLOCKS = frozenset({"t", "duration"})
_ASSUMPTIONS = ("constant force", "udd", "balducci")  # by which a table turns its q into a force
_HIGH_FORCE = constant(0.5)  # above it, a yearly rate misstates a force that lasts under a year
_DAY = constant(1 / 365.25)
_CERTAIN = constant(30)  # a force over a period at which nobody stays, as where a table closes

# For each result of `force_for`: the intensity that it came from, and its own constant force.
_SOURCES: WeakKeyDictionary[Expr, tuple[Expr, Expr]] = WeakKeyDictionary()


def period_of(intensity: Expr) -> Expr:
    """Return the period, in years and at most 1, in which an intensity is given.

    It is that of its tables, or 1/m for `m * force(q)` by month or week. Otherwise it is a year,
    or a day wherever the force is high and changes within the year.
    """
    while intensity in _SOURCES:
        intensity = _SOURCES[intensity][0]
    stated: dict[Expr, Expr] = {}
    brief: dict[Expr, Expr] = {_T: apply("<", _T, ONE), _DURATION: ONE}
    for part in leaves_first([intensity]):
        if part in _SOURCES:
            stated[part] = period_of(part)
        elif _assumption(part) or _is_table(part, "q"):
            stated[part] = _shorter(ONE, _table_period(part))
        elif frequency := _frequency(part):
            stated[part] = constant(1 / frequency)
        elif periods := [stated[arg] for arg in part.args if arg in stated]:
            stated[part] = reduce(_shorter, periods)
            if part.operator == "if":
                branches = [stated.get(arg, ONE) for arg in part.args[1:]]
                stated[part] = apply("if", part.args[0], *branches)
        if part.args and (test := _changes_within_year(part, brief)) is not ZERO:
            brief[part] = test
    period = stated.get(intensity, ONE)
    if intensity not in brief:
        return period
    high = apply("and", brief[intensity], apply(">", _constant_force(intensity), _HIGH_FORCE))
    return apply("if", apply("<", period, ONE), period, apply("if", high, _DAY, ONE))


def rate_for(intensity: Expr, period: Expr) -> Expr:
    """Return the probability of a move in `period`, under this intensity alone."""
    return _probability(_constant_force(intensity), period)


def force_for(rate: Expr, period: Expr, like: Expr) -> Expr:
    """Return the intensity that gives `rate` in `period`, and runs through it as `like` does.

    Where `like` makes the move certain, as at the end of a life table, it is unchanged.
    """
    old, new = _constant_force(like), apply("/", apply("force", rate), period)
    certain = apply(">", apply("*", old, _shorter(period, period_of(like))), _CERTAIN)
    intensity = apply("if", certain, like, _spread(new, like))
    _SOURCES[intensity] = like, apply("if", certain, old, new)
    return intensity


# The functions that stresses write into formulas, with their arguments.
PERIOD_FUNCTIONS: dict[str, tuple[Callable[..., Expr], tuple[str, ...]]] = {
    "period_of": (period_of, ("intensity",)),
    "rate_for": (rate_for, ("intensity", "period")),
    "force_for": (force_for, ("rate", "period", "intensity")),
}


def _changes_within_year(part: Expr, brief: dict[Expr, Expr]) -> Expr:
    """Return the test of whether `part` changes within a year, given those of its arguments.

    Ageing does not count, nor do steps at whole years or a rate that is given as a probability.
    """
    first, last = part.args[0], part.args[-1]
    is_age = part.operator == "+" and _T in part.args and not first.variables & last.variables
    if is_age and not any(arg.variables & _CLOCKS for arg in part.args if arg is not _T):
        return ZERO
    if part.operator == "-" and last is _DURATION and "t" in first.variables:  # the age at entry
        return ZERO
    if part in _SOURCES or part.operator == "force":
        return ZERO
    if part.operator in ("floor", "ceil") and first in (_T, _DURATION):
        return ZERO
    if part.operator in COMPARISONS and part.variables & _CLOCKS:
        for bound in (arg for arg in part.args if not arg.variables & _CLOCKS):
            if bound.variables:
                return apply("!=", bound, apply("floor", bound))
            return ZERO if float(evaluate(bound, {})).is_integer() else ONE
    if _is_table(part, "value", "q", *_ASSUMPTIONS):
        steps = [np.diff(part.value.jumps(k)) for k in range(len(part.args))]
        return ONE if any((step < 1 - 1e-9).any() for step in steps) else ZERO
    tests = [brief[arg] for arg in part.args if arg in brief]
    return ONE if ONE in tests else reduce(lambda a, b: apply("or", a, b), tests or [ZERO])


def _frequency(part: Expr) -> int | None:
    """Return 12 or 52 if `part` is the force of a monthly or weekly rate, as `12 * force(q)` is."""
    if part.operator not in ("*", "/"):
        return None
    for force, factor in (part.args, part.args[::-1])[: 1 + (part.operator == "*")]:
        if force.operator == "force" and not factor.variables:
            for m in (12, 52):
                if math.isclose(evaluate(factor, {}), m if part.operator == "*" else 1 / m):
                    return m
    return None


def _constant_force(intensity: Expr) -> Expr:
    """Return the intensity with each table at the constant force that gives the same q."""
    new: dict[Expr, Expr] = {}
    for part in leaves_first([intensity]):
        if part in _SOURCES:
            new[part] = _SOURCES[part][1]
        elif _assumption(part) in ("udd", "balducci"):
            new[part] = external(_table_under(part.value, "constant force"), *part.args)
        elif part.operator != "external" and any(arg in new for arg in part.args):
            new[part] = apply(part.operator, *[new.get(arg, arg) for arg in part.args])
    return new.get(intensity, intensity)


def _spread(force: Expr, like: Expr) -> Expr:
    """Return a constant force spread over each period as `like` is: by UDD, say.

    With s the part of the period elapsed, the force per period is q / (1 - s q) under UDD, and
    q / (1 - (1 - s) q) under Balducci's assumption. Any other shape is kept in proportion.
    """
    while like in _SOURCES:
        like = _SOURCES[like][0]
    if (level := _constant_force(like)) is like:
        return force
    if like.operator == "if":
        return apply("if", like.args[0], *[_spread(force, arg) for arg in like.args[1:]])
    if not (assumption := _assumption(like)):
        in_proportion = apply("*", force, apply("/", like, level))
        return apply("if", apply(">", level, ZERO), in_proportion, force)
    # In either case 1 / force is period / q less a time that does not depend on q.
    period = _table_period(like)
    half = external(_table_under(like.value, assumption, 0.5), *like.args[:-1], ONE)
    time = apply("-", apply("*", constant(2), period), apply("/", ONE, half))
    q = _probability(force, period)
    spread = apply("/", q, apply("-", period, apply("*", q, time)))
    return spread if assumption == "udd" else apply("if", apply("<", q, ONE), spread, force)


def _table_period(call: Expr) -> Expr:
    """Return the period of a table's q, from the constant force log(2) / period of q = 1/2."""
    periods = np.unique(call.value.grid.period)
    if len(periods) == 1:
        return constant(periods[0])
    half = external(_table_under(call.value, "constant force", 0.5), *call.args[:-1], ONE)
    return apply("/", constant(math.log(2)), half)


@lru_cache(maxsize=256)
def _table_under(table: Any, assumption: str, q: float | None = None) -> Any:
    """Return a table's look-up under another assumption and, if given, with `q` in every cell."""
    values = table.values if q is None else np.full_like(table.values, q)
    return type(table)(table.name, table.grid, values, assumption)


def _is_table(part: Expr, *outputs: str) -> bool:
    return part.operator == "external" and getattr(part.value, "output", None) in outputs


def _assumption(part: Expr) -> str | None:
    return part.value.output if _is_table(part, *_ASSUMPTIONS) else None


def _probability(force: Expr, period: Expr) -> Expr:
    return apply("-", ONE, apply("exp", apply("neg", apply("*", force, period))))


def _shorter(a: Expr, b: Expr) -> Expr:
    return a if a is b else apply("min", a, b)
