"""Integrates the accumulators that grow in one state, for each life up to its next discontinuity.

They obey dA/dt = f(t, A). Each comparison that reads them is held at its first value, which makes f
smooth, and the step ends where one of those would change: discontinuity locking with event location
(Park and Barton, ACM TOMACS 6, 1996). Within a step A is a polynomial in t, found by Picard
iteration at Chebyshev points (Clenshaw and Norton, Computer Journal 6, 1963).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.formula.expr import ZERO, Expr, Program, apply, constant, rebuild, substitute, variable
from msm.formula.jumps import varies_between_jumps
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

STEP_START, ARREARS_DATE = "start of the step", "date of the additions in arrears"
_POINTS = 8
_NODES = 0.5 - 0.5 * (1 - 1e-6) * np.cos(np.linspace(0, np.pi, _POINTS))
_POWERS = np.arange(1, _POINTS + 1)[:, None]
_TO_INTEGRAL = np.linalg.inv(np.vander(_NODES, increasing=True)) / _POWERS
_TO_TAIL = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _POINTS - 1))[-2:]
_MAX_STEP = 2.9561  # years, where formulas read a clock; it avoids dates
_PRECISION, _ITERATIONS, _BISECTIONS = 1e-7, 12, 52
# A total that keeps meeting a moving limit would switch infinitely often. It does so weekly.
_AT_ONCE, _HELD_FOR = 100 * SIDE_OFFSET, 7 / 365.25
_ELAPSED = apply("-", variable("t"), variable(STEP_START))


def entry_field(clock: int) -> str:
    """Return the name of the field that holds when a clock for `duration` last restarted."""
    return f"start of clock {clock}"


def earlier_rate_field(name: str) -> str:
    """Return the name of the field that holds an accumulator's rate just before the step."""
    return f"earlier rate of {name}"


def arrears_field(name: str) -> str:
    """Return the name of the field that holds what is added in arrears as the step ends."""
    return f"added in arrears to {name}"


def on_clock(expr: Expr, clock: int) -> Expr:
    """Return `expr` with `duration` written as the time since this clock restarted."""
    return substitute(expr, "duration", apply("-", variable("t"), variable(entry_field(clock))))


class Growth:
    """The accumulators that grow in one state at these `rates`, which do not read `duration`.

    `readers` are the other formulas that are integrated in the state, each with its clock.
    Those named `in_arrears` are also added to there in arrears.
    """

    def __init__(
        self, rates: Mapping[str, Expr], readers: Iterable[tuple[Expr, int]], in_arrears: list[str]
    ) -> None:
        self.names, self._rates, self.in_arrears = list(rates), list(rates.values()), in_arrears
        self._tests: dict[Expr, str] = {}  # each with the field that holds its value
        self._locked_rates = [self._locked(rate, 0) for rate in self._rates]
        for expr, clock in readers:
            self._locked(expr, clock)
        self._level = not any(
            varies_between_jumps(self._locked_rates, name) for name in ("t", *self.names)
        )
        self._degree = 1 if self._level else _POINTS
        self._paths = {name: self._polynomial(name) for name in self.names}

    def _locked(self, expr: Expr, clock: int) -> Expr:
        """Return `expr` with a field in place of each test or rounding of what grows."""

        def held(test: Expr) -> Expr:
            return variable(
                self._tests.setdefault(on_clock(test, clock), f"test {len(self._tests)}")
            )

        new: dict[Expr, Expr] = {}
        for part in leaves_first([expr]):
            if part.variables.isdisjoint(self.names) or not part.args:
                continue
            args = [new.get(arg, arg) for arg in part.args]
            if part.operator in ("==", "!="):  # their tolerance would give two events in a row
                unequal = apply("or", held(apply("<", *part.args)), held(apply(">", *part.args)))
                new[part] = unequal if part.operator == "!=" else apply("not", unequal)
            elif part.operator in (*COMPARISONS, "floor", "ceil"):
                new[part] = held(part)
            elif part.operator == "abs":
                negative = held(apply("<", part.args[0], ZERO))
                new[part] = apply("if", negative, apply("-", ZERO, args[0]), args[0])
            elif part.operator in ("min", "max"):
                best = args[0]
                for k in range(1, len(args)):
                    rival = reduce(lambda a, b, p=part: apply(p.operator, a, b), part.args[:k])  # type: ignore[misc]
                    wins = apply("<" if part.operator == "min" else ">", part.args[k], rival)
                    best = apply("if", held(wins), args[k], best)
                new[part] = best
            else:
                new[part] = rebuild(part, args)
        return new.get(expr, expr)

    def _polynomial(self, name: str) -> Expr:
        rise = ZERO
        for power in range(self._degree, 0, -1):
            term = variable(f"term {power} of {name}")
            rise = apply("*", term if rise is ZERO else apply("+", term, rise), _ELAPSED)
        return apply("+", variable(name), rise)

    def along_step(self, expr: Expr, clock: int = 0) -> Expr:
        """Return one of the `readers` in terms of time and the fields that `step` sets."""
        expr = self._locked(expr, clock)
        for name, path in self._paths.items():
            expr = substitute(expr, name, path)
        return expr

    def on_dates(self, expr: Expr, in_advance: bool = False) -> Expr:
        """Return a formula likewise, to be read on dates or just before the step starts.

        What is due `in_advance` sees that date's additions in arrears.
        """
        is_past = apply(">", apply("-", variable("t"), variable(ARREARS_DATE)), constant(-_AT_ONCE))
        for name in self.in_arrears if in_advance else ():
            added = apply("if", is_past, variable(arrears_field(name)), ZERO)
            expr = substitute(expr, name, apply("+", variable(name), added))
        for name, path in self._paths.items():
            before = apply("*", variable(earlier_rate_field(name)), _ELAPSED)
            before = apply("+", variable(name), before)
            expr = substitute(expr, name, apply("if", apply("<", _ELAPSED, ZERO), before, path))
        return expr

    def values(self, fields: Mapping[str, Array], time: Array) -> dict[str, Array]:
        """Return each accumulator at a time within the step that has these fields."""
        values = Program(list(self._paths.values()), fields, ["t"])(t=time)
        return dict(zip(self.names, values, strict=True))

    def step(self, batch: Batch, start: Array, end: Array) -> tuple[dict[str, Array], Array]:
        """Return the fields that describe each life's next step, and when that step ends.

        `batch` has a policy for each life, with its accumulators at `start` among the fields.
        """
        exprs, fields = [*self._rates, *self._tests], dict(batch.fields)
        for expr in exprs:
            batch.system.scope.require(expr, fields)
        if any("t" in expr.variables for expr in exprs):
            end = np.minimum(end, start + _MAX_STEP)
            level = {name: x for name, x in fields.items() if name not in self.names}
            jumps = Batch(batch.system, level, batch.tolerance, batch.size).jumps(exprs, start, end)
            ahead = np.where(jumps > start + SIDE_OFFSET, jumps, np.inf)
            end = np.minimum(end, ahead.min(axis=0, initial=np.inf))
        # The tests are read just after the start, when a total has left the limit that it was on.
        varying, time = ["t", *self.names], start + SIDE_OFFSET
        rates, values = Program(self._rates, fields, varying), {n: fields[n] for n in self.names}
        for _ in self.names:
            speeds = zip(self.names, rates(t=time, **values), strict=True)
            values = {n: values[n] + SIDE_OFFSET * np.nan_to_num(x) for n, x in speeds}
        tests = Program(list(self._tests), fields, varying)(t=time, **values)
        step = dict(zip(self._tests.values(), map(batch.full, tests), strict=True))
        step[STEP_START] = start
        width = np.maximum(end - start, INSTANT / 100)
        if self._level:
            speed = Program(self._locked_rates, fields | step, varying)(t=time, **values)
            terms = np.array([batch.full(x) for x in speed])[:, None]
        else:
            terms, width = self._fit(fields | step, width)
        for name, row in zip(self.names, terms, strict=True):
            step |= {f"term {power} of {name}": x for power, x in enumerate(row, 1)}
        # A total that has stopped just past its limit stays there.
        step |= {
            name: np.where(row.any(axis=0), fields[name], values[name])
            for name, row in zip(self.names, terms, strict=True)
        }
        if self._tests:
            width = self._first_change(fields | step, width)
        return step, np.where(width < end - start, start + width, end)

    def _fit(self, fields: Mapping[str, Array], width: Array) -> tuple[Array, Array]:
        """Return the terms (accumulators, powers, lives), and the widths on which they hold."""
        width, pending = np.minimum(width, _MAX_STEP), np.arange(len(width))
        terms = np.zeros((len(self.names), _POINTS, len(width)))
        feeds_back = any(not rate.variables.isdisjoint(self.names) for rate in self._locked_rates)
        to_nodes = _NODES[:, None] ** _POWERS.T @ _TO_INTEGRAL
        while len(pending):
            own, h = _select(fields, pending), width[pending]
            program = Program(self._locked_rates, own, ["t", *self.names])
            time = own[STEP_START] + np.maximum(h * _NODES[:, None], np.minimum(h / 2, INSTANT))
            first = np.array([own[name] for name in self.names])[:, None]
            values = first + 0 * time
            with np.errstate(all="ignore"):
                for _ in range(_ITERATIONS):
                    speeds = program(t=time, **dict(zip(self.names, values, strict=True)))
                    rates = np.array([np.broadcast_to(x, time.shape) for x in speeds])
                    last, values = values, first + h * np.einsum("ij,ajn->ain", to_nodes, rates)
                    allowed = _PRECISION * np.abs(values).max(axis=1)
                    error = np.abs(values - last).max(axis=1) * feeds_back
                    if (error <= allowed / 100).all():
                        break
                error += h * np.abs(np.einsum("ij,ajn->ain", _TO_TAIL, rates)).sum(axis=1)
                terms[..., pending] = np.einsum("ij,ajn->ain", _TO_INTEGRAL, rates) / h ** (
                    _POWERS - 1
                )
            pending = pending[~(error <= allowed + 1e-12).all(axis=0) & (h > _AT_ONCE)]
            width[pending] /= 2
        return terms, width

    def _first_change(self, fields: Mapping[str, Array], width: Array) -> Array:
        """Return how long each life's tests keep their values, up to `width`, by bisection."""
        tests = list(self._tests)
        for name, path in self._paths.items():
            tests = [substitute(test, name, path) for test in tests]

        def changed(program: Program, own: Mapping[str, Array], x: Array) -> Array:
            pairs = zip(program(t=own[STEP_START] + x), self._tests.values(), strict=True)
            differs = (np.abs(value - own[name]) > 0 for value, name in pairs)
            return reduce(np.logical_or, differs, np.zeros(x.shape, dtype=bool))

        x = np.maximum(np.linspace(0, 1, _POINTS + 1)[:, None] * width - SIDE_OFFSET, 0.0)
        found = changed(Program(tests, fields, ["t"]), fields, x[1:]) & (x[1:] > SIDE_OFFSET)
        if not len(k := np.flatnonzero(found.any(axis=0))):
            return width
        own, node = _select(fields, k), found[:, k].argmax(axis=0)
        program, low, high = Program(tests, own, ["t"]), x[node, k], x[node + 1, k]
        low = np.maximum(low, SIDE_OFFSET)
        for _ in range(_BISECTIONS):
            past = changed(program, own, middle := (low + high) / 2)
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        width = width.copy()
        width[k] = np.where(high < _AT_ONCE, np.minimum(width[k], _HELD_FOR), high)
        return width


def _select(fields: Mapping[str, Array], k: Array) -> dict[str, Array]:
    return {name: x[k] if np.ndim(x) else x for name, x in fields.items()}
