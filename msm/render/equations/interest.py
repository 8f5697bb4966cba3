"""The force of interest and the discount factor of each state, as equations show them."""

from __future__ import annotations

from msm.formula.link import constant_value
from msm.formula.parse import as_formula
from msm.formula.syntax import Call, Formula, Name, Number
from msm.model.quantities import rates_of_interest
from msm.render.equations.algebra import (
    ONE,
    ZERO,
    T,
    label,
    operation,
    symbol,
    times,
    total,
    window,
)
from msm.render.equations.notation import Notation
from msm.render.tables import source_of
from msm.render.written import Written
from msm.schema.keys import Rate
from msm.schema.values import PERIODS
from msm.tables.source import data_of

_SHOWN = 6  # pieces of a longer curve from a file


def force_of_interest(notation: Notation, state: int) -> Formula:
    rates = rates_of_interest(notation.scope.model)
    own = own_rate(notation, state)
    short = label("delta", *own) if own else Name(notation.free_name("delta"))
    if not rates:
        return notation.define(short, None, "is the force of interest, not given yet")
    key = own[0] if own else None
    rate = rates[key][0]
    where = " in this state" if own else " in a state without its own" if len(rates) > 1 else ""
    if rate.form in ("spot", "forward"):
        notation.define(short, None, f"is the force of interest{where}, ", _kind_of_curve(rate))
        _define_curve(notation, short, key, rate)
        return short
    force = notation.written(notation.scope.quantities["interest", key])
    if rate.form != "force":
        frequency = PERIODS[rate.every or "year"]
        force = _log(_over(force, frequency))
        force = times(as_formula(frequency), force) if frequency > 1 else force
    if isinstance(force, Name):
        return force
    return notation.define(short, force, f"(the force of interest{where})")


def own_rate(notation: Notation, state: int) -> tuple[str, ...]:
    """The subscripts for a state's interest: its name if it has its own rate, or else none."""
    name = notation.original(state)
    return (name,) if name in rates_of_interest(notation.scope.model) else ()


def discount_factor(notation: Notation, state: int, at: Formula = T) -> Formula:
    """The value at issue of 1 paid `at` a time, at a state's interest."""
    own = own_rate(notation, state)
    letter = "v" if own else notation.free_name("v")
    decay = times(force_of_interest(notation, state), symbol(letter, *own))
    notation.define(symbol(letter, *own, derivative="t"), total([(-1, decay)]))
    notation.define(symbol(letter, *own, at=ZERO), ONE, "(the discount factor)")
    return symbol(letter, *own, at=at)


def discount(notation: Notation, state: int, until: Formula, span: Formula | None) -> Formula:
    """The value at t of 1 paid at `until`, which is `span` later. None is a span of one year."""
    interest = notation.system.interest
    if interest and notation.written.is_level(interest[state].expr):
        return Call("exp", (times(operation("neg", force_of_interest(notation, state)), span),))
    return operation("/", discount_factor(notation, state, until), discount_factor(notation, state))


def curve_points(written: Written, state: str | None, rate: Rate) -> list[tuple[Formula, Formula]]:
    """Each term of a curve with its rate, the shortest first."""
    curve = getattr(rate, rate.form)
    if isinstance(curve, dict):
        return [
            (as_formula(term), written(written.scope.quantities["interest", state, term]))
            for term in sorted(curve, key=constant_value)
        ]
    data = data_of(curve)
    return [(_rounded(n), _rounded(i)) for n, i in zip(data.terms, data.rates, strict=True)]


def _kind_of_curve(rate: Rate) -> str:
    curve = getattr(rate, rate.form)
    source = "" if isinstance(curve, dict) else f" in {source_of(curve)}"
    return f"level between the terms of the {rate.form} rates{source}"


def _define_curve(notation: Notation, short: Formula, state: str | None, rate: Rate) -> None:
    """From term m to n, spot rates give (n log(1 + i_n) - m log(1 + i_m)) / (n - m)."""
    points = curve_points(notation.written, state, rate)
    last = len(points) - 1
    abridged = last > _SHOWN + 1 and not isinstance(getattr(rate, rate.form), dict)
    for k in [*range(_SHOWN), last] if abridged else range(last + 1):
        end, force = points[k][0], _log(points[k][1])
        start = points[k - 1][0] if k else None
        if start and rate.form == "spot":
            growth = operation("-", times(end, force), times(start, _log(points[k - 1][1])))
            force = operation("/", growth, operation("-", end, start))
        if abridged and k == last:
            notation.define(short, None, f"goes on in this way through all {len(points)} terms")
        during = window(start, None if k == last else end, closed_at_end=False)
        notation.define(short, force, *(("for ", during) if during else ()))


def _log(rate: Formula) -> Formula:
    return Call("log", (operation("+", ONE, rate),))


def _over(rate: Formula, frequency: int) -> Formula:
    return operation("/", rate, frequency) if frequency > 1 else rate


def _rounded(value: float) -> Formula:
    return Number(float(value), f"{value:.12g}")
