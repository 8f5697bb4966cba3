"""Write an expression as a + b * x, where it is linear in the variable x."""

from __future__ import annotations

from msm.formula.expr import ONE, ZERO, Expr, apply
from msm.formula.syntax import leaves_first

Line = tuple[Expr, Expr]  # intercept and slope


def split_linear(expr: Expr, name: str) -> Line | None:
    """Return (a, b), free of the variable `name`, with expr = a + b * name; None if not linear."""
    lines: dict[Expr, Line] = {}
    for part in leaves_first([expr]):
        if name not in part.variables:
            lines[part] = part, ZERO
        elif part.operator == "variable":
            lines[part] = ZERO, ONE
        elif (line := _combine(part, [lines[arg] for arg in part.args])) is not None:
            lines[part] = line
        else:
            return None
    return lines[expr]


def _combine(part: Expr, lines: list[Line]) -> Line | None:
    """Return the intercept and slope of an operation from those of its arguments, if linear."""
    operator = part.operator
    free = [slope is ZERO for _, slope in lines]
    if operator in ("+", "-", "neg"):
        columns = [[line[k] for line in lines] for k in (0, 1)]
    elif operator in ("*", "if") and free[0]:
        columns = [[lines[0][0], *[line[k] for line in lines[1:]]] for k in (0, 1)]
    elif operator in ("*", "/") and free[1]:
        columns = [[lines[0][k], lines[1][0]] for k in (0, 1)]
    else:
        return None
    return _simplified(operator, columns[0]), _simplified(operator, columns[1])


def _simplified(operator: str, args: list[Expr]) -> Expr:
    """Apply an operator and simplify, so that an absent intercept or slope stays ZERO."""
    if operator == "*" and ZERO in args:
        return ZERO
    if operator in ("/", "neg") and args[0] is ZERO:
        return ZERO
    if operator in ("+", "-") and args[1] is ZERO:
        return args[0]
    if operator == "+" and args[0] is ZERO:
        return args[1]
    if operator == "if" and args[1] is args[2]:
        return args[1]
    return apply(operator, *args)
