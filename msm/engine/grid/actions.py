"""What can happen to a life in one state, as formulas and as their values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.exact_time_moves import ROUNDING, probability_sum_error
from msm.engine.grid.variables import is_clock
from msm.engine.system import ExactTimeMove
from msm.errors import MsmError
from msm.formula.expr import ONE, ZERO, Expr, Program
from msm.model.linking.scope import CLOCKS, DATE_OFFSET
from msm.model.quantities import Quantity

Position = tuple[Any, ...]  # a value for each axis. All broadcast, with policies on the last axis
NONE = -1
_ROUNDING = -1e-14  # a rate that is zero but for rounding is not negative


@dataclass(frozen=True)
class Action:
    """A payment to a `flow`, or else a move. Its `weight` is a rate, an amount or a probability.

    A move with no `target` leaves every state that pays. On the way, each axis has something
    `added`, and is then multiplied by what is `kept`.
    """

    weight: Expr
    named: Quantity
    target: int = NONE
    flow: int = NONE
    added: Mapping[int, Quantity] = field(default_factory=dict)
    kept: Mapping[int, Expr] = field(default_factory=dict)
    edge: int = NONE
    dated: ExactTimeMove | None = None


class Outcome(NamedTuple):
    """An `Action` at some points, with the `position` that a move leads to."""

    weight: Any
    target: int = NONE
    flow: int = NONE
    position: Position = ()
    edge: int = NONE


class Happening(NamedTuple):
    """The `outcomes` at some points, the `speeds`, and the `position` of the lives who stay."""

    outcomes: list[Outcome]
    speeds: list[Any]
    position: Position

    @property
    def leaving(self) -> Any:
        """The total weight of the moves."""
        return sum((each.weight for each in self.outcomes if each.flow == NONE), 0.0)


@dataclass
class Points:
    """Times and positions at which to evaluate, for the policies of `batch` along the last axis.

    Formulas are read `shift` years to one side, where the totals have moved at their `speeds`.
    `earliest` gives the first time at which a life can be at a position. Without it, a formula
    that has no valid value counts as 0.
    """

    batch: Batch
    time: Any
    position: Position
    earliest: Callable[[Position], Any] | None = None
    shift: float = 0.0
    speeds: Any = ()


@dataclass
class Actions:
    """All that happens at once in a `state`: the `actions`, and the `change` to those who stay."""

    names: Sequence[str]
    state: int
    actions: list[Action] = field(default_factory=list)
    change: Action | None = None
    speeds: Mapping[int, Quantity] = field(default_factory=dict)
    interest: Quantity | None = None
    whose: int | None = None  # the clock whose date this is; None between dates

    def __bool__(self) -> bool:
        return bool(self.actions or self.change)

    @cached_property
    def _parts(self) -> list[tuple[Expr, Quantity, bool]]:
        """Each formula to evaluate, with its name and whether it must not be negative."""
        parts = [(each.expr, each, False) for each in self.speeds.values()]
        parts += [(self.interest.expr, self.interest, False)] if self.interest else []
        for each in [*self.actions, *filter(None, [self.change])]:
            parts.append((each.weight, each.named, each.flow == NONE))
            parts += [(added.expr, added, False) for added in each.added.values()]
            parts += [(kept, each.named, False) for kept in each.kept.values()]
        return parts

    @property
    def exprs(self) -> list[Expr]:
        """Every formula that is evaluated."""
        return [expr for expr, *_ in self._parts]

    def at(self, points: Points) -> Happening:
        """Evaluate the actions. Interest counts as a move that leaves every state."""
        values, outcomes = iter(self._valid_values(points)), []
        speeds: list[Any] = [0.0] * len(self.names)
        for axis in self.speeds:
            speeds[axis] = next(values)
        if self.interest:
            outcomes.append(Outcome(next(values)))
        for each in [*self.actions, *filter(None, [self.change])]:
            weight, position = next(values), list(points.position)
            for axis in each.added:
                position[axis] = position[axis] + next(values)
            for axis, kept in each.kept.items():
                share = next(values)
                position[axis] = 0.0 if kept is ZERO else position[axis] * share
            outcomes.append(Outcome(weight, each.target, each.flow, tuple(position), each.edge))
        staying = outcomes.pop().position if self.change else points.position
        return self._within_one(Happening(outcomes, speeds, staying), points)

    def _values(self, points: Points, time: Any) -> list[Any]:
        given = dict(zip(self.names, points.position, strict=True))
        if shift := points.shift:
            for name, speed in zip(self.names, points.speeds, strict=False):
                given[name] = given[name] + speed * shift * (not is_clock(name))
            given |= {n: np.maximum(x + shift, 0.0) for n, x in given.items() if is_clock(n)}
        program = Program(self.exprs, points.batch.fields, [*CLOCKS, *self.names])
        return program(t=time + shift, **given, **{DATE_OFFSET: shift})

    def _valid_values(self, points: Points) -> list[Any]:
        """Return the value of each part.

        A grid holds positions that no life can have reached yet, such as a duration above the
        age. If a formula has no value there, it is read at the first time that one can have.
        """
        values, later = self._values(points, points.time), None
        for k, (_, _, is_rate) in enumerate(self._parts):
            value = values[k]
            if abs(value.sum()) < 1e290 and not (is_rate and value.min() < _ROUNDING):
                continue
            invalid = _is_invalid(value, is_rate)
            if points.earliest is not None:
                earliest = points.earliest(points.position)
                time = np.maximum(points.time, earliest)
                later = later or self._values(points, time)
                value = np.where(invalid, later[k], value)
                invalid = _is_invalid(value, is_rate)
                if (wrong := invalid & (points.time >= earliest)).any():
                    raise self._formula_error(k, points, value, wrong)
            values[k] = np.where(invalid, 0.0, value)
        return values

    def _formula_error(self, k: int, points: Points, value: Array, wrong: Array) -> MsmError:
        expr, named, is_rate = self._parts[k]
        rows, time, (found, *position) = _first(points, wrong, value, *points.position)
        fields = dict(zip(self.names, position, strict=True))
        batch, time = points.batch.with_fields(fields), time + points.shift
        is_negative = is_rate and found < 0
        problem = "turns negative" if is_negative else "is not finite"
        read = [(name, x) for name, x in fields.items() if name in expr.variables]
        words = [f"{'duration' if is_clock(name) else name} = {x:.6g}" for name, x in read]
        problem += f" with {', '.join(words)}" * bool(words)
        fix = "Floor it with max(0, ...), or end the term sooner." * bool(is_negative)
        return batch.formula_error(named.with_expr(expr), problem, rows, time, fix)

    def _within_one(self, happening: Happening, points: Points) -> Happening:
        """Scale down probabilities whose sum passes 1 by rounding, or raise if it does by more."""
        move = next((each.dated for each in self.actions if each.dated), None)
        if move is None or np.max(leaving := happening.leaving) <= 1:
            return happening
        if points.earliest is not None:
            wrong = (leaving > 1 + ROUNDING) & (points.time >= points.earliest(points.position))
            if wrong.any():
                rows, time, (total,) = _first(points, wrong, leaving)
                batch = points.batch
                raise probability_sum_error(batch, self.state, move, total, time, rows.tolist())
        scale = np.maximum(leaving, 1.0)
        outcomes = [each._replace(weight=each.weight / scale) for each in happening.outcomes]
        return happening._replace(outcomes=outcomes)


def _is_invalid(value: Array, is_rate: bool) -> Array:
    return ~((np.abs(value) < 1e290) & ((value >= _ROUNDING) | (not is_rate)))


def _first(points: Points, wrong: Array, *values: Any) -> tuple[Array, float, list[Any]]:
    """Return the policies where something is `wrong`, and the first one's time and `values`."""
    policy = np.arange(points.batch.size)
    wrong, policy, time, *others = np.broadcast_arrays(wrong, policy, points.time, *values)
    rows = np.unique(policy[wrong])
    first = np.where(wrong & (policy == rows[0]), time, np.inf).argmin()
    return rows, time.flat[first], [x.flat[first] for x in others]


def staying(named: Quantity, added: Mapping[int, Quantity], kept: Mapping[int, Expr]) -> Action:
    """Return the change to the position of the lives who stay in their state."""
    return Action(ONE, named, added=added, kept=kept)
