"""Find a SciPy spline that is read far outside its knots, where its values mean nothing.

A copy of each spline is held level from well outside its knots. If that changes a formula of the
model, at some point that a policy can reach, then the formula reads the spline there.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.callables import PythonFunction
from msm.formula.expr import Expr, evaluate, external, replace_subexpr
from msm.formula.syntax import Python, leaves_first
from msm.model.linking.scope import DATE_OFFSET, Scope
from msm.model.mistakes.finding import Finding
from msm.model.quantities import Key

_FAR = 0.25  # of the distance from the first knot to the last
_OLDEST_AGE = 100  # to which a policy for life is followed
_MAX_DEPTH = 4  # of functions that call functions
_POINTS = np.linspace(0, 1, 13)


class _Watched:
    """A spline that is level far outside its knots, and records where it is read."""

    def __init__(self, spline: Any, first: float, last: float) -> None:
        self.spline, self.first, self.last = spline, first, last
        self.lowest, self.highest = np.inf, -np.inf

    def __call__(self, x: Any, *args: Any, **named: Any) -> Any:
        self.lowest, self.highest = min(self.lowest, np.min(x)), max(self.highest, np.max(x))
        margin = _FAR * (self.last - self.first) * (1 + 1e-9)
        return self.spline(np.clip(x, self.first - margin, self.last + margin), *args, **named)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.spline, name)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self.spline)  # `splev` calls what it takes for a BSpline

    @property
    def excess(self) -> float:
        """How far outside the knots its furthest reading was, as a share of their span."""
        return max(self.first - self.lowest, self.highest - self.last) / (self.last - self.first)

    @property
    def gap(self) -> float:
        """How far outside the knots its nearest reading was, as a share of their span."""
        return max(self.first - self.highest, self.lowest - self.last) / (self.last - self.first)


def splines_read_outside(scope: Scope, columns: Mapping[str, Array]) -> Iterator[Finding]:
    """Yield a finding for each callable whose spline is read far outside its knots.

    `columns` are the fields that differ between the policies of a batch.
    """
    formulas = (each.formula for each in (*scope.quantities.values(), *scope.definitions.values()))
    if not any(isinstance(formula, Python) for formula in formulas):
        return
    named: set[Expr] = set()
    for fields, (key, each) in product(_extremes(scope, columns), scope.quantities.items()):
        for call in leaves_first([each.expr]):
            is_new = isinstance(call.value, PythonFunction) and call not in named
            if is_new and (spline := _extrapolated(scope, key, call, fields)):
                named.add(call)
                given = " and ".join(f"'{name}'" for name in call.value.names)
                fix = "Add knots that cover that range, or hold it level with `numpy.clip`."
                if (
                    call.value.names == ["age"]
                    and spline.first <= 1
                    and spline.last < spline.lowest
                ):
                    fix = (
                        "If it is by time in the state, write `lambda duration: spline(duration)`; "
                        "if by years since issue, name the argument `t`."
                    )
                yield Finding(
                    f"in {each.subject}, a spline with knots from {spline.first:g} to "
                    f"{spline.last:g} is read far outside them, from {spline.lowest:.4g} to "
                    f"{spline.highest:.4g} (the callable is given {given})",
                    each.place,
                    fix,
                )


def _extremes(scope: Scope, columns: Mapping[str, Array]) -> Iterator[dict[str, Any]]:
    """Yield the fields of each policy that has the least or the greatest value of some field."""
    fields = {name: np.ravel(x) for name, x in {**scope.fields, **columns}.items() if np.size(x)}
    numbers = [x for x in fields.values() if x.dtype.kind == "f"]
    for row in sorted({int(k) for x in numbers for k in (x.argmin(), x.argmax())}) or [0]:
        yield {name: x[min(row, len(x) - 1)] for name, x in fields.items()}


def _extrapolated(scope: Scope, key: Key, call: Expr, fields: dict[str, Any]) -> _Watched | None:
    """Return a spline of the `call` that the formula with this key reads far outside its knots."""
    splines: list[_Watched] = []
    watched = copy.copy(call.value)
    watched.function = _with_splines_watched(call.value.function, splines, 0)
    expr = scope.quantities[key].expr
    if not splines or not expr.variables <= (points := _points(scope, key, fields)).keys():
        return None
    levelled = evaluate(replace_subexpr(expr, call, external(watched, *call.args)), points)
    spline = max(splines, key=lambda each: each.excess)
    if spline.excess <= _FAR:
        return None
    actual = evaluate(expr, points)
    if (np.isfinite(actual) & ~np.isclose(levelled, actual, rtol=1e-6, atol=0)).any():
        return spline
    is_direct = expr is call and watched.function is spline  # a level spline, on another clock
    return spline if is_direct and spline.gap > _FAR else None


def _points(scope: Scope, key: Key, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields, with a grid of the times and durations at which a formula is read."""

    def number(expr: Expr | None, default: float) -> float:
        is_known = expr is not None and expr.variables <= fields.keys()
        return float(evaluate(expr, fields)) if expr is not None and is_known else default

    def bound(name: str | int, default: float) -> float:
        each = scope.quantities.get((*key[:2], name)) if key[0] == "cashflows" else None
        return number(each.expr if each else None, default)

    term = number(scope.term.expr if scope.term else None, 1.0)
    if scope.for_life:
        ages = [number(scope.expr_of(f"entry_{age}"), _OLDEST_AGE) for age in scope.ages]
        term = max(_OLDEST_AGE - max(ages), 1.0)
    start, end = bound("start", 0.0), min(bound("end", term), term)
    times: Array = start + _POINTS * max(end - start, 0)
    owner = key[:2] if key[0] == "cashflows" else key
    dates = [q for k, q in scope.quantities.items() if k[:-1] == owner and isinstance(k[-1], int)]
    if dates:
        times = np.array([number(date.expr, start) for date in dates])
    longest = np.minimum(times, bound("waiting", 0.0) + bound("limit", np.inf))
    unknown = {scope.unknown: 1.0} if scope.unknown else {}
    clocks = {"t": times[:, None], "duration": longest[:, None] * _POINTS, DATE_OFFSET: 0.0}
    return {**fields, **unknown, **clocks}


def _as_spline(value: Any) -> Any:
    """Return the spline that a value is another form of: `splrep`'s tuple, or a way to call it."""
    if isinstance(value, np.vectorize) and _knots(value.pyfunc) is not None:
        return value.pyfunc
    if isinstance(value, MethodType) and value.__name__ == "__call__":
        return value.__self__
    if type(value) is tuple and list(map(type, value)) == [np.ndarray, np.ndarray, int]:
        from scipy.interpolate import BSpline

        with suppress(ValueError):
            return BSpline(*value)
    return value


def _knots(value: Any) -> Array | None:
    """Return the knots within which a SciPy spline in one variable interpolates, if it is one."""
    is_polynomial = type(value).__module__.startswith("numpy.polynomial")
    if is_polynomial and not np.array_equal(value.domain, value.window):
        return np.asarray(value.domain)  # that of the points to which it was fitted
    if (interpolate := sys.modules.get("scipy.interpolate")) is None:  # it is slow to import
        return None
    if isinstance(value, interpolate.UnivariateSpline):
        return np.asarray(value.get_knots())
    if isinstance(value, interpolate.BSpline):
        knots = value.t[value.k : len(value.t) - value.k]
    elif isinstance(value, interpolate.PPoly | interpolate.BPoly | interpolate.interp1d):
        knots = value.x
    else:
        return None
    return None if getattr(value, "extrapolate", None) == "periodic" else np.asarray(knots)


def _with_splines_watched(value: Any, splines: list[_Watched], depth: int) -> Any:
    """Return a copy of a callable in which each spline that it holds or names is watched."""
    spline = _as_spline(value)
    if (knots := _knots(spline)) is not None and knots.min() < knots.max():
        splines.append(_Watched(spline, float(knots.min()), float(knots.max())))
        return splines[-1]
    if depth >= _MAX_DEPTH:
        return value
    count = len(splines)
    watch = partial(_with_splines_watched, splines=splines, depth=depth + 1)
    changed = value
    if isinstance(value, FunctionType):
        changed = _function_with(value, watch)
    elif isinstance(value, partial):
        keywords = {name: watch(each) for name, each in value.keywords.items()}
        changed = partial(watch(value.func), *map(watch, value.args), **keywords)
    elif type(value) is dict and len(value) <= 50:  # splines by sex, say
        changed = {name: watch(each) for name, each in value.items()}
    elif type(value).__module__.startswith("msm.") and "function" in getattr(value, "__dict__", ()):
        changed = copy.copy(value)  # it is renamed for a life, or scaled
        changed.function = watch(value.function)
    return changed if len(splines) > count else value


def _function_with(function: Any, change: Callable[[Any], Any]) -> FunctionType:
    """Return a copy of a function with `change` applied to the outer values that it names."""
    outer, cells = function.__globals__, list(function.__closure__ or ())
    named = {name: change(outer[name]) for name in function.__code__.co_names if name in outer}
    for k, cell in enumerate(cells):
        with suppress(ValueError):  # the variable has no value yet
            cells[k] = CellType(change(cell.cell_contents))
    defaults = tuple(map(change, function.__defaults__ or ())) or None
    changed = FunctionType(function.__code__, outer | named, None, defaults, tuple(cells) or None)
    changed.__kwdefaults__ = function.__kwdefaults__
    return changed
