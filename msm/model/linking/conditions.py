"""Links a condition that a caller asks about, such as `used >= pool`, to a model's names."""

from __future__ import annotations

from collections.abc import Iterable

from msm.errors import ModelError, MsmError, suggest
from msm.formula.expr import Expr
from msm.formula.link import link
from msm.formula.parse import COMPARISONS, as_formula
from msm.model.linking.scope import CLOCKS, Scope


def link_condition(scope: Scope, text: str, fields: Iterable[str]) -> Expr:
    """Return the condition as an expression that is 0 or 1. `fields` are those with a value."""
    try:
        if not isinstance(text, str):
            raise ModelError(f"expected a text, but found {text!r:.60}")
        expr = link(as_formula(text), scope.expr_of, scope.known, scope.texts, scope.functions)
        for name in sorted(expr.variables - {*CLOCKS, *fields, *scope.model.accumulators}):
            raise ModelError(f"'{name}' has no value", fix=suggest(name, sorted(scope.known)))
        if expr.operator not in (*COMPARISONS, "and", "or", "not") and not (
            expr.operator == "constant" and expr.value in (0, 1)
        ):
            raise ModelError("this is not a condition", fix="Compare it, as in `used >= pool`.")
    except MsmError as error:
        raise error.located(error.place, "`where`") from None
    return expr
