"""Finds the values of a total at which formulas jump, and whether they depend on it beyond."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.expr import Expr, Program, apply, constant, substitute, variable
from msm.formula.jump_search import search_jumps
from msm.formula.jumps import find_crossings, switches_on
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first

HUGE = 1e15
_UNITS = 16  # into which a range is divided, to be searched as years are


def crossings(
    exprs: Sequence[Expr], name: str, fields: Mapping[str, Any], low: Array, high: Array
) -> Iterator[tuple[Expr, Array]]:
    """Yield each switch that `fields` settle, with the values (count, columns) where it crosses.

    A comparison that is linear in `name` is solved exactly, whatever the range. Any other switch
    is searched from `low` to `high`, both (columns,).
    """
    unit = float((high - low).max()) / _UNITS or 1.0
    found = [np.empty((0, len(low)))]
    for switch, levels, line in switches_on(tuple(exprs), name, False):
        if not switch.variables - {name} <= fields.keys():
            continue
        if levels is not None and line is not None:
            least, most = (
                (0 * low - HUGE, 0 * low + HUGE) if levels.is_finite else (low - 1e-9, high)
            )
            found.append(find_crossings(switch, levels, fields, least, most, name, found[0]))
        else:
            scaled = substitute(switch, name, apply("*", variable(name), constant(unit)))
            inner = np.concatenate(found) / unit
            found.append(
                unit * _jumps_of_callable(scaled, fields, low / unit, high / unit, name)
                if levels is None
                else unit
                * find_crossings(scaled, levels, fields, low / unit, high / unit, name, inner)
            )
        yield switch, found[-1]


def _jumps_of_callable(
    expr: Expr, fields: Mapping[str, Any], low: Array, high: Array, name: str
) -> Array:
    """As `search_jumps`, less the safety stops beside a jump, which would cut off thin cells."""
    found = search_jumps(expr, fields, low, high, name)
    inside, program = np.where(np.isfinite(found), found, low), Program([expr], fields, [name])
    before, after = (program(**{name: (inside + h).clip(low, high)})[0] for h in (-1e-9, 1e-9))
    jumps = np.where(np.abs(after - before) > 1e-5 * np.abs(before), inside, np.inf)
    distance = np.abs(inside[:, None] - jumps).min(axis=1, initial=np.inf)
    return np.where((distance > 0) & (distance < 0.25), np.inf, found)


def levels_off(
    exprs: Sequence[Expr], name: str, fields: Mapping[str, Any], beyond: Any, within: float = 0.0
) -> bool:
    """Return whether `exprs` are the same for every value of `name` from `beyond` on.

    Each way in which it is read must pass through a comparison, a `min` or the like that has come
    to rest, or be multiplied by one that has come to 0. An exponential has come to rest once it is
    `within` this share of its value at 0.
    """
    parts = [part for part in leaves_first(exprs) if name in part.variables]
    known = [part for part in parts if part.variables - {name} <= fields.keys()]
    program = Program(known, fields, [name])
    first, near, far = (
        dict(zip(known, program(**{name: x}), strict=True)) for x in (0.0, beyond, HUGE)
    )
    level: dict[Expr, bool] = {}

    def rests_at(part: Expr, truth: bool) -> bool:
        return bool(level.get(part) and part in near and np.all((near[part] != 0) == truth))

    for part in parts:
        args, operator = part.args, part.operator
        is_step = operator == "external" and part.value.stepwise
        if args and all(level.get(arg, True) for arg in args):
            level[part] = True
        elif is_step or operator in (*COMPARISONS, "min", "max", "not"):
            level[part] = part in near and bool(
                np.all((near[part] == far[part]) | np.isnan(near[part] + far[part]))
            )
        elif operator in ("exp", "^") and part in near:
            faded = np.abs(near[part]) + np.abs(far[part]) < within * np.abs(first[part])
            level[part] = bool(np.all(faded & np.isfinite(first[part])))
        elif operator == "if":
            picks = [rests_at(args[0], True), rests_at(args[0], False)]
            level[part] = any(
                x and level.get(y, True) for x, y in zip(picks, args[1:], strict=True)
            )
        else:
            decisive = {"*": args, "and": args, "or": args, "/": args[:1]}.get(operator, ())
            level[part] = any(rests_at(arg, operator == "or") for arg in decisive)
    return all(level.get(expr, True) for expr in exprs)
