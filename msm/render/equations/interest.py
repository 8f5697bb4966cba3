"""Write the force of interest and the discount factor of each state."""

from __future__ import annotations

from msm.formula.link import constant_value
from msm.formula.parse import as_formula
from msm.formula.syntax import Call, Formula, Name, Number
from msm.model.quantities import rates_of_interest
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import (
    ONE,
    ZERO,
    T,
    bare_symbol,
    operation,
    symbol,
    times,
    total,
    window_test,
)
from msm.render.equations.notation import Notation
from msm.render.tables import describe_source
from msm.schema.keys import Rate
from msm.schema.values import PERIODS
from msm.tables.source import data_of

_MAX_PIECES_SHOWN = 6  # pieces of a longer curve from a file


def force_of_interest(notation: Notation, state: int) -> Formula:
    """Return the symbol for a state's force of interest, and add its definition to `notation`."""
    rates = rates_of_interest(notation.scope.model)
    subscripts = interest_subscripts(notation, state)
    delta = bare_symbol("delta", *subscripts) if subscripts else Name(notation.unused_name("delta"))
    if not rates:
        return notation.define(delta, None, "is the force of interest, not given yet")
    key = subscripts[0] if subscripts else None
    rate = rates[key][0]
    where = (
        " in this state" if subscripts else " in a state without its own" if len(rates) > 1 else ""
    )
    if rate.form in ("spot", "forward"):
        notation.define(delta, None, f"is the force of interest{where}, ", _describe_curve(rate))
        _define_curve(notation, delta, key, rate)
        return delta
    force = notation.display(notation.scope.quantities["interest", key])
    if rate.form != "force":
        frequency = PERIODS[rate.every or "year"]
        force = _log1p(_per_period(force, frequency))
        force = times(as_formula(frequency), force) if frequency > 1 else force
    if isinstance(force, Name):
        return force
    return notation.define(delta, force, f"(the force of interest{where})")


def interest_subscripts(notation: Notation, state: int) -> tuple[str, ...]:
    """Return the subscripts for a state's interest: its name if it has its own rate, else none."""
    name = notation.original(state)
    return (name,) if name in rates_of_interest(notation.scope.model) else ()


def discount_factor(notation: Notation, state: int, at: Formula = T) -> Formula:
    """Return v(`at`), the value at issue of 1 paid at that time, at a state's interest."""
    subscripts = interest_subscripts(notation, state)
    letter = "v" if subscripts else notation.unused_name("v")
    decay = times(force_of_interest(notation, state), symbol(letter, *subscripts))
    notation.define(symbol(letter, *subscripts, derivative="t"), total([(-1, decay)]))
    notation.define(symbol(letter, *subscripts, at=ZERO), ONE, "(the discount factor)")
    return symbol(letter, *subscripts, at=at)


def discount(notation: Notation, state: int, until: Formula, span: Formula | None) -> Formula:
    """Return the value at t of 1 paid at `until`, which is `span` years later (1 if None)."""
    interest = notation.system.interest
    if interest and notation.display.is_level(interest[state].expr):
        return Call("exp", (times(operation("neg", force_of_interest(notation, state)), span),))
    return operation("/", discount_factor(notation, state, until), discount_factor(notation, state))


def curve_points(
    display: FormulaDisplay, state: str | None, rate: Rate
) -> list[tuple[Formula, Formula]]:
    """Return each term of a yield curve with its rate, the shortest term first."""
    curve = getattr(rate, rate.form)
    if isinstance(curve, dict):
        return [
            (as_formula(term), display(display.scope.quantities["interest", state, term]))
            for term in sorted(curve, key=constant_value)
        ]
    data = data_of(curve)
    return [(_rounded(n), _rounded(i)) for n, i in zip(data.terms, data.rates, strict=True)]


def _describe_curve(rate: Rate) -> str:
    curve = getattr(rate, rate.form)
    source = "" if isinstance(curve, dict) else f" in {describe_source(curve)}"
    origin = ", with t counted here from the valuation" * (rate.origin == "valuation")
    return f"level between the terms of the {rate.form} rates{source}{origin}"


def _define_curve(notation: Notation, delta: Formula, state: str | None, rate: Rate) -> None:
    """Define the force of interest between each pair of neighbouring terms of a yield curve.

    From term m to n, spot rates give (n log(1 + i_n) - m log(1 + i_m)) / (n - m).
    """
    points = curve_points(notation.display, state, rate)
    last = len(points) - 1
    abridged = last > _MAX_PIECES_SHOWN + 1 and not isinstance(getattr(rate, rate.form), dict)
    for k in [*range(_MAX_PIECES_SHOWN), last] if abridged else range(last + 1):
        end, force = points[k][0], _log1p(points[k][1])
        start = points[k - 1][0] if k else None
        if start and rate.form == "spot":
            growth = operation("-", times(end, force), times(start, _log1p(points[k - 1][1])))
            force = operation("/", growth, operation("-", end, start))
        if abridged and k == last:
            notation.define(delta, None, f"goes on in this way through all {len(points)} terms")
        during = window_test(start, None if k == last else end, closed_at_end=False)
        notation.define(delta, force, *(("for ", during) if during else ()))


def _log1p(rate: Formula) -> Formula:
    return Call("log", (operation("+", ONE, rate),))


def _per_period(rate: Formula, frequency: int) -> Formula:
    return operation("/", rate, frequency) if frequency > 1 else rate


def _rounded(value: float) -> Formula:
    return Number(float(value), f"{value:.12g}")
