"""How formulas depend on an accumulator, and what they become when it has a given value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.errors import SolverError
from msm.formula.expr import ZERO, Expr, Program, apply, constant, rebuild, substitute, variable
from msm.formula.jumps import find_crossings, find_jumps, switches_on, varies_between_jumps
from msm.formula.linear import split_linear
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first
from msm.model.linking.scope import CLOCKS
from msm.model.model import place_of

_HUGE = 1e15
_UNBOUNDED, _UNKNOWN, _LEVEL = "unbounded", "unknown", "level"


def refusal(batch: Batch, name: str, reason: str, fix: str = "") -> SolverError:
    """Return the error for an accumulator that only simulation can carry."""
    return SolverError(
        f"the equations cannot carry the accumulator '{name}': {reason}",
        place_of(batch.system.model, "accumulators", name),
        f"{fix} Or use `msm simulate`." if fix else "Use `msm simulate`.",
    )


class Reading:
    """How the `exprs` of a model depend on the accumulator `name`.

    Attributes
    ----------
    is_stepwise : bool
        Whether they are level between their thresholds.
    thresholds : (count, policies)
        The values that they compare it with, where those are known at issue and finite in number.
    levels_off : bool
        Whether they no longer depend on it beyond the last of those.
    """

    def __init__(self, batch: Batch, name: str, exprs: Sequence[Expr]) -> None:
        self.batch, self.name = batch, name
        self.exprs = tuple(expr for expr in exprs if name in expr.variables)
        self.is_stepwise = not varies_between_jumps(self.exprs, name)
        self._searched, self.moving_threshold = [], set[str]()
        zero, fixed = batch.full(0.0), {name, *batch.fields}
        found = [np.empty((0, batch.size))]
        for switch, levels, line in switches_on(self.exprs, name, False):
            if levels is not None and not switch.variables <= fixed:
                self.moving_threshold |= switch.variables - fixed
            elif levels is not None and line is not None and levels.is_finite:
                span = zero - 1e-9, zero + _HUGE
                found.append(find_crossings(switch, levels, batch.fields, *span, name, found[0]))
            else:
                self._searched.append((switch, levels))
        self.thresholds = np.concatenate(found)
        self.levels_off = self._levels_off()

    def thresholds_up_to(self, reach: Array, scale: float) -> Array:
        """Return all the thresholds, with those that must be searched for in steps of `scale`."""
        found, zero, unit = [self.thresholds], 0 * reach, variable(self.name)
        for switch, levels in self._searched:
            switch = substitute(switch, self.name, apply("*", unit, constant(scale)))
            span: tuple[Array, Array, str] = zero, reach / scale, self.name
            if levels is not None:
                inner = np.concatenate(found) / scale
                found.append(
                    scale * find_crossings(switch, levels, self.batch.fields, *span, inner)
                )
                continue
            for sample in (0.37, 6.1):  # of whatever else a callable reads
                fields = dict.fromkeys(switch.variables, sample) | self.batch.fields
                del fields[self.name]
                found.append(scale * find_jumps([switch], fields, *span))
        return np.concatenate(found)

    def _levels_off(self) -> bool:
        """Work out, leaves first, what each part tends to as the accumulator grows."""
        limits: dict[Expr, Any] = {}
        for part in leaves_first(self.exprs):
            if self.name in part.variables:
                limits[part] = self._limit(part, [limits.get(arg, _LEVEL) for arg in part.args])
        return all(limits[expr] not in (_UNBOUNDED, _UNKNOWN) for expr in self.exprs)

    def _limit(self, part: Expr, args: list[Any]) -> Any:
        """Return 0 or 1 for a part that comes to that, or else the kind of its limit."""
        operator, fixed = part.operator, part.variables <= {self.name, *self.batch.fields}
        if fixed and split_linear(part, self.name):
            return _UNBOUNDED
        if operator == "if" and args[0] in (0, 1):
            return args[2 - args[0]]
        if (operator in ("*", "and") and 0 in args) or (operator == "/" and args[0] == 0):
            return 0
        if operator == "or" and 1 in args:
            return 1
        is_step = operator == "external" and part.value.stepwise
        if (
            fixed
            and _UNKNOWN not in args
            and (is_step or operator in (*COMPARISONS, "min", "max", "not"))
        ):
            far = Program([part], self.batch.fields, [self.name])
            near, further = (far(**{self.name: x})[0] for x in (_HUGE, 2 * _HUGE))
            if not np.array_equal(near, further, equal_nan=True):
                return _UNKNOWN
            return next((truth for truth in (0, 1) if np.all(near == truth)), _LEVEL)
        return _UNKNOWN if _UNBOUNDED in args or _UNKNOWN in args else _LEVEL


class Substituter:
    """Puts values in place of accumulators, and simplifies what is then known at issue.

    Attributes
    ----------
    fields : dict
        The policy fields that its expressions need, beyond those of the batch.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, self.fields = batch, dict[str, Array]()
        self._names: dict[bytes, str] = {}
        self._known: dict[Expr, Any] = {}

    def value(self, numbers: Array) -> Expr:
        """Return an expression for a number for each policy."""
        if (numbers == numbers[0]).all():
            return constant(numbers[0])
        name = self._names.setdefault(numbers.tobytes(), f"a value of {len(self._names)}")
        self.fields[name] = numbers
        return variable(name)

    def __call__(self, expr: Expr, values: Mapping[str, Expr]) -> Expr:
        """Return `expr` with these values."""
        if expr.variables.isdisjoint(values):
            return expr
        new: dict[Expr, Expr] = {}
        for part in leaves_first([expr]):
            if part.operator == "variable" and part.value in values:
                new[part] = values[part.value]
            elif any(arg in new for arg in part.args):
                new[part] = self._simplified(rebuild(part, [new.get(a, a) for a in part.args]))
        return new[expr]

    def number(self, expr: Expr) -> Array | None:
        """Return the value of an expression for each policy, if it is known at issue."""
        if expr not in self._known:
            fields, value = self._batch.fields | self.fields, None
            if expr.variables.isdisjoint(CLOCKS) and expr.variables <= fields.keys():
                value = Program([expr], fields)()[0]
            is_number = value is not None and np.asarray(value).dtype.kind != "U"
            self._known[expr] = self._batch.full(value) if is_number else None
        return self._known[expr]

    def _simplified(self, part: Expr) -> Expr:
        if (number := self.number(part)) is not None and np.isfinite(number).all():
            return self.value(number + 0.0)
        if part.operator == "if" and part.args[0].operator == "constant":
            return part.args[2 - bool(part.args[0].value)]
        if part.operator in ("*", "and") and ZERO in part.args:
            return ZERO
        return part
