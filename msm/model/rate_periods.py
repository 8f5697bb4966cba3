"""The period of the rate that a stress changes, where the model does not state one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from msm.errors import MsmError, Place
from msm.formula.expr import ONE, ZERO, Expr, evaluate, replace_subexpr, variable
from msm.formula.link import link
from msm.formula.parse import COMPARISONS, as_formula
from msm.formula.printing.text import as_text
from msm.formula.syntax import Call, Formula, Name, Operation, leaves_first
from msm.model.linking.scope import Scope
from msm.model.written_out import written_out

_CLOCKS = ("t", "duration")
_SAMPLES = np.geomspace(1e-4, 100, 60)  # years
_NEGLIGIBLE = 1e-4  # as a share of a factor, or as a force beside one that is high
_NAME_OF_PERIOD = re.compile(r"_period__\d+$")


def without_negligible_changes(force: str, define: Mapping[str, Any]) -> str:
    """Return a force with a number in place of each part that hardly changes with time.

    Whether a force changes within the year decides its period, and rounding must not decide that.
    """
    try:
        whole, found = written_out(as_formula(force), define, _CLOCKS), False
    except RecursionError:  # a cycle of definitions, which linking names
        return force
    new: dict[Formula, Formula] = {}
    for part in leaves_first([whole]):
        if isinstance(part, Operation | Call):
            is_sum = isinstance(part, Operation) and part.operator in ("+", "-")
            levels = [_level(arg, is_sum) for arg in part.args]
            found |= any(levels)
            args = (x or new.get(arg, arg) for x, arg in zip(levels, part.args, strict=True))
            new[part] = replace(part, args=tuple(args))
    return as_text(new[whole]) if found else force


def _level(formula: Formula, is_term: bool) -> Formula | None:
    """Return the first value of a formula in the clocks alone, if it hardly changes."""
    parts = leaves_first([formula])
    names = {part.name for part in parts if isinstance(part, Name)}
    if not names or not names <= set(_CLOCKS):
        return None
    with suppress(MsmError):  # as for a table, which only the whole model can link
        clocks = {"t": _SAMPLES, "duration": _SAMPLES[:, None]}
        expr = link(formula, variable)
        # A window may fall between the samples, so each test is also taken as true and as false.
        tests = [part for part in leaves_first([expr]) if part.operator in COMPARISONS]
        cases = [expr, *(replace_subexpr(expr, x, truth) for x in tests for truth in (ZERO, ONE))]
        values = np.concatenate([np.ravel(evaluate(case, clocks)) for case in cases])
        if np.isfinite(values).all() and np.ptp(values) < _NEGLIGIBLE * (is_term or abs(values[0])):
            return as_formula(float(values[0]))
    return None


def assumed_periods(scope: Scope) -> Iterator[tuple[Place, Expr, Expr]]:
    """Yield each stress's place, with a force that it changes and the period that it assumes.

    The force is 0 where the period does not matter, as where the stress adds points.
    """
    for name, period in scope.definitions.items():
        match period.formula:
            case Operation("if", (adds_points, _, Call("period_of", (old,)))) if (
                _NAME_OF_PERIOD.search(name)
            ):
                force = Operation("if", (adds_points, as_formula(0), old))
                linked = link(force, scope.expr_of, scope.known, scope.texts, scope.functions)
                yield period.place, linked, period.expr
