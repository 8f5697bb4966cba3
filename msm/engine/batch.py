"""A system with values for its policy fields. One policy is a batch of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.clocks import flows_by_clock
from msm.engine.system import Accumulator, System
from msm.errors import ModelError, MsmError, SolverError
from msm.formula.expr import (
    ZERO,
    Expr,
    Program,
    apply,
    evaluate,
    substitute,
    variable,
    why_undefined,
)
from msm.formula.jumps import find_jumps, has_unknown_jumps
from msm.model.linking.scope import CLOCKS, DATE_OFFSET
from msm.model.model import place_of
from msm.model.quantities import Quantity

TOLERANCE = 1e-8
DURATION_TOLERANCE = 1e-6
ACCUMULATOR_TOLERANCE = 1e-5
GRID_TOLERANCE = 1e-4
ENTRY_TIME = "time of entry"  # the field from which `duration` is computed on a date
POLICY_INDEX = "position in the batch"  # the field by which `V` finds its policy's solution
MIN_TOLERANCE = 1e-10
MAX_TERM = 1000


class _Default(float):
    """A tolerance that the user did not give."""


def default_tolerance(system: System) -> float:
    """Return the relative error allowed, which is larger for each further clock."""
    if system.model.lives and flows_by_clock(system, dict(enumerate(system.flows)))[2]:
        return GRID_TOLERANCE
    if not system.accumulators:
        return DURATION_TOLERANCE if system.reads_duration else TOLERANCE
    growing = [x for x in system.accumulators if any(flow.states for flow in x.additions)]
    if not all(map(_is_steady, system.accumulators)) or not _grow_in_turn(system, growing):
        return GRID_TOLERANCE
    return ACCUMULATOR_TOLERANCE if growing else DURATION_TOLERANCE


def _is_steady(accumulator: Accumulator) -> bool:
    """Return whether it adds only on moves or only with time, and at a size that time leaves be."""
    flows = accumulator.additions
    changes = any(flow.dated or flow.size.expr.variables & {"t", "duration"} for flow in flows)
    return not changes and len({bool(flow.edges) for flow in flows}) <= 1


def _grow_in_turn(system: System, growing: list[Accumulator]) -> bool:
    """Return whether each total waits on any other, and they grow apart from `keep_duration`."""
    reads = [{x for flow in each.additions for x in flow.size.expr.variables} for each in growing]
    pairs = combinations(zip(growing, reads, strict=True), 2)
    states = {state for each in growing for flow in each.additions for state in flow.states}
    moves = (edge for edge in system.edges if edge.source != edge.target)
    keeps = any(edge.keeps_duration and {edge.source, edge.target} & states for edge in moves)
    return not keeps and all(a.name in y or b.name in x for (a, x), (b, y) in pairs)


class Batch:
    """Policies that share a system. Each field is one value for all, or an array (policies,)."""

    def __init__(
        self,
        system: System,
        fields: Mapping[str, Any] | None = None,
        tolerance: float | None = None,
        size: int = 1,
    ) -> None:
        self.system = system
        self._end: Array | None = None
        self.fields = {**system.scope.fields, **(fields or {})}
        self.size = max([size, *(len(x) for x in self.fields.values() if np.ndim(x))])
        self.tolerance = tolerance or _Default(default_tolerance(system))
        if tolerance is not None and not MIN_TOLERANCE <= tolerance <= 1e-2:
            raise ModelError(f"the tolerance must be from {MIN_TOLERANCE} to 0.01, not {tolerance}")

    def with_fields(self, fields: Mapping[str, Any], tolerance: float | None = None) -> Batch:
        """Return these policies with some fields added or replaced."""
        batch = Batch(
            self.system, self.fields | dict(fields), tolerance or self.tolerance, self.size
        )
        batch._end, term = self._end, self.system.scope.term
        same = term and batch.size == self.size and term.expr.variables.isdisjoint(fields)
        if same and "term" in vars(self):
            batch.term = self.term
        return batch

    def with_system(self, system: System) -> Batch:
        """Return these policies under another system with the same scope."""
        batch = self.with_fields({})
        batch.system = system
        return batch

    def on_a_grid(self) -> Batch:
        """Return these policies at the default tolerance of a grid, unless one was given."""
        is_default = isinstance(self.tolerance, _Default)
        return self.with_fields({}, _Default(GRID_TOLERANCE)) if is_default else self

    @property
    def allowed_error(self) -> float:
        """The error past which to warn. By default, totals that grow only aim at the tolerance."""
        grows = self.tolerance == ACCUMULATOR_TOLERANCE
        return self.on_a_grid().tolerance if grows else self.tolerance

    def at_interest(self, force: Callable[[Expr], Expr]) -> Batch:
        """Return these policies with `force` applied to each state's force of interest."""
        rates = tuple(rate.with_expr(force(rate.expr)) for rate in self.system.interest)
        return self.with_system(replace(self.system, interest=rates))

    def with_end(self, end: Array) -> Batch:
        """Return these policies with `end` in place of their term."""
        batch = self.with_fields({})
        batch._end = batch.term = end
        return batch

    def select(self, policy_indices: Array) -> Batch:
        """Return the policies at these indices, which may repeat."""
        fields = {name: x[policy_indices] if np.ndim(x) else x for name, x in self.fields.items()}
        batch = Batch(self.system, fields, self.tolerance, len(policy_indices))
        batch._end = None if self._end is None else self._end[policy_indices]
        return batch

    def full(self, value: Any) -> Array:
        """Broadcast `value` to an array (policies,)."""
        return np.zeros(self.size) + value

    def program(self, exprs: Iterable[Expr]) -> Program:
        """Compile `exprs` for evaluation at any times and durations."""
        exprs = list(exprs)
        for expr in exprs:
            self.system.scope.require(expr, self.fields)
        return Program(exprs, self.fields, CLOCKS)

    def date_evaluator(
        self, expr: Expr, entered: Array | None = None
    ) -> Callable[[Array, Any], Array]:
        """Return a function of (dates, shift) that evaluates `expr` just to one side of dates.

        A formula's `age == 45` still holds there. A Python callable would miss such a test, or a
        `table[age]`, so it is evaluated on the date itself unless it jumps there. `entered`
        gives the times of entry from which the duration follows, in place of the batch's.
        """
        batch = self
        if entered is not None:
            batch = copy(self)
            batch.fields = self.fields | {ENTRY_TIME: entered}
        program = batch.program([batch._on_dates(expr)])

        def read(dates: Array, shift: Any) -> Array:
            value = program(t=dates + shift, **{DATE_OFFSET: shift})[0]
            if not has_unknown_jumps(expr):
                return value
            other = program(t=dates - shift, **{DATE_OFFSET: -shift})[0]
            exact = program(t=dates, **{DATE_OFFSET: 1e-300})[0]
            continuous = np.isclose(value, other, rtol=1e-7, atol=0, equal_nan=True)
            return np.where(continuous & np.isfinite(exact), exact, value)

        return read

    def _on_dates(self, expr: Expr) -> Expr:
        """Replace `duration` by the time since entry, if the batch has a time of entry."""
        if ENTRY_TIME not in self.fields:
            return expr
        since = apply("max", apply("-", variable("t"), variable(ENTRY_TIME)), ZERO)
        return substitute(expr, "duration", since)

    def sample_callables(self) -> list[float]:
        """Return a few values of each Python callable, to detect a later change in it."""
        exprs = [
            quantity.expr
            for quantity in self.system.scope.quantities.values()
            if has_unknown_jumps(quantity.expr, any_variable=True)
            if quantity.expr.variables <= {*self.fields, *CLOCKS}
        ]
        times = np.array([[0.01], [0.7], [4.3], [9.1], [17.9], [33.3]])
        values = Program(exprs, self.fields, CLOCKS)(t=times, duration=times / 2)
        return [x for value in values for x in np.nan_to_num(value).ravel().tolist()]

    def jumps(
        self, exprs: Iterable[Expr], start: Array, end: Array, clock: str = "t", poles: bool = False
    ) -> Array:
        """Return the values of `clock` (count, policies) at which any of `exprs` jumps."""
        try:
            return find_jumps(exprs, self.fields, start, end, clock, poles)
        except SolverError as error:
            raise error.located(place_of(self.system.model)) from None

    def value_at_issue(self, quantity: Quantity) -> Array:
        """Return the value (policies,) of a formula that must not change with time."""
        if not quantity.expr.variables.isdisjoint(CLOCKS):
            lives = self.system.model.lives
            age = f"{lives[0]}_age" if lives else "age"
            raise ModelError(
                f"{quantity.subject} must be known at issue, but it changes with time",
                quantity.place,
                f"Use `entry_{age}`, not `{age}`: for example, `65 - entry_{age}`.",
            )
        values = self.full(self.program([quantity.expr])()[0])
        if not np.isfinite(values).all():
            raise self.formula_error(
                quantity, "is not finite", np.flatnonzero(~np.isfinite(values))
            )
        return values

    @cached_property
    def term(self) -> Array:
        """Each policy's term, which is infinite for `life`."""
        scope = self.system.scope
        if self._end is not None:
            return self._end
        if scope.for_life:
            return self.full(np.inf)
        if scope.term is None:
            fix = "Add `term`, in years or as `life`."
            raise ModelError("the model has no term", place_of(scope.model), fix)
        term = self.value_at_issue(scope.term)
        if len(rows := np.flatnonzero((term <= 0) | (term > MAX_TERM))):
            problem = f"is {term[rows[0]]:.6g}, but must be above 0 and at most {MAX_TERM:,} years"
            raise self.formula_error(scope.term, problem, rows)
        return term

    def scalars(self, policy_index: int) -> dict[str, Any]:
        """Return the fields of one policy."""
        fields = {name: x[policy_index] if np.ndim(x) else x for name, x in self.fields.items()}
        return {DATE_OFFSET: 0.0, **fields}

    def value_at(self, expr: Expr, policy_index: int, time: float) -> float:
        """Evaluate `expr` for one policy at one time."""
        return float(evaluate(self._on_dates(expr), {**self.scalars(policy_index), "t": time}))

    def formula_error(
        self,
        quantity: Quantity,
        problem: str,
        rows: Array,
        time: float | None = None,
        fix: str = "",
    ) -> MsmError:
        """Return the error for a formula with a bad value, worded for the first of `rows`."""
        cause = f"{quantity.subject} {problem}"
        variables = self.scalars(rows[0])
        variables = {"t": time or 0.0, "duration": 0.0, **variables}
        if time is not None:
            cause += f" at {self.describe_time(time, rows[0])}"
            if "duration" in quantity.expr.variables and ENTRY_TIME in variables:
                cause += f" and duration {round(max(time - variables[ENTRY_TIME], 0), 6):.6g}"
        if reason := why_undefined(self._on_dates(quantity.expr), variables):
            cause += f": {reason}"
            cause = cause.replace("is not finite", "has no value", 1)
        elif not fix and "not finite" in problem:
            fix = "Look for a division by zero, an overflow, or the log or root of a negative."
        return ModelError(
            cause,
            quantity.place,
            fix,
            rows.tolist(),
            quantity.expr.variables - {*CLOCKS, POLICY_INDEX},
        )

    def describe_time(self, time: float, policy_index: int) -> str:
        """Format a time for a message, with the policy's age if it has one."""
        text = f"t = {round(time, 6) + 0:.6g}"
        age = self.system.scope.expr_of("age")
        if age.variables <= {*self.fields, "t"}:
            text += f" (age {self.value_at(age, policy_index, time):.6g})"
        return text
