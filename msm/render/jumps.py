"""How the policy value jumps on the dates of payment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm.engine.system import Flow, System
from msm.formula.parse import as_formula
from msm.formula.printing import as_text
from msm.formula.term import evaluate
from msm.formula.tree import Formula
from msm.model.quantities import Quantity
from msm.model.scope import Scope
from msm.render.algebra import ONE, TERM, ZERO, T, operation, symbol, times, total, window
from msm.render.statements import Phrase, Section, Statement
from msm.render.written import Written

_NOTE = (
    "The policy value at t is struck after payments in arrears and before payments in advance; "
    "t- is just before both, and t+ just after. Amounts in arrears are read at t-, and those in "
    "advance at t+."
)


@dataclass(frozen=True)
class _Series:
    """The payments of a flow that fall on one side of the policy value."""

    flow: Flow
    name: str
    in_arrears: bool
    size: Formula
    dates: Phrase


def jumps(system: System, written: Written) -> Section:
    """V(t-) = V(t) + payments in arrears, and V(t) = V(t+) + payments in advance."""
    every = [series for flow in system.flows if flow.dated for series in _series(flow, written)]
    statements = []
    indicators: dict[str, Statement] = {}
    for i, state in enumerate(system.states):
        for in_arrears, (before, after) in ((True, ("-", "")), (False, ("", "+"))):
            due = [s for s in every if i in s.flow.states and s.in_arrears == in_arrears]
            if not due:
                continue
            # Payments on different dates may still coincide, so they share one equation.
            together = len({_spelling(series.dates) for series in due}) == 1
            terms = [(1, symbol("V", state, side=after))]
            for series in due:
                indicator = None if together else symbol("due", series.name)
                terms.append((series.flow.sign, times(series.size, indicator)))
                if indicator:
                    remark = (*series.dates, "; otherwise 0")
                    indicators[series.name] = Statement(indicator, ONE, remark)
            dates = due[0].dates if together else ()
            statements.append(Statement(symbol("V", state, side=before), total(terms), dates))
    return Section("Jumps at payment dates", _NOTE, [*statements, *indicators.values()])


def _series(flow: Flow, written: Written) -> Iterator[_Series]:
    size = written(flow.size)
    start, end = map(written.optional, (flow.start, flow.end))
    term = None if written.scope.for_life else TERM
    if flow.frequency:
        if flow.per_year and flow.frequency > 1:
            size = operation("/", size, flow.frequency)
        steps = [_step(start, k + flow.in_arrears, flow.frequency) for k in range(3)]
        bounds = [window(None, bound, flow.in_arrears) for bound in (end, term)]
        yield _Series(flow, flow.name, flow.in_arrears, size, _dates([*steps, "..."], bounds))
        return
    sides: dict[bool, list[Quantity]] = {}
    for date in flow.at:
        sides.setdefault(flow.in_arrears and _value(date, written.scope) != 0, []).append(date)
    for in_arrears, dates in sides.items():
        bounds = [window(start, end, in_arrears)]
        if not all(_within_term(date, in_arrears, written.scope) for date in dates):
            bounds.append(window(None, term, in_arrears))
        name = f"{flow.name} at issue" if len(sides) > 1 and not in_arrears else flow.name
        phrase = _dates([*map(written, dates)], bounds)
        times_due = [when for date in dates if (when := _value(date, written.scope)) is not None]
        if len(set(times_due)) < len(times_due):
            phrase += (f" ({flow.name} is paid again on a repeated date)",)
        yield _Series(flow, name, in_arrears, size, phrase)


def _step(start: Formula | None, k: int, frequency: int) -> Formula:
    if k == 0:
        return start or ZERO
    years, rest = divmod(k, frequency)
    offset = operation("/", k, frequency) if rest else as_formula(years)
    return operation("+", start, offset) if start else offset


def _dates(dates: list[Formula | str], bounds: list[Formula | None]) -> Phrase:
    phrase: list[Formula | str] = ["at ", T, " = ", dates[0]]
    for date in dates[1:]:
        phrase += [", ", date]
    for k, bound in enumerate(filter(None, bounds)):
        phrase += [" and " if k else " with ", bound]
    return tuple(phrase)


def _value(date: Quantity, scope: Scope) -> float | None:
    known = date.term.variables <= scope.fields.keys()
    return float(np.asarray(evaluate(date.term, scope.fields)).item()) if known else None


def _within_term(date: Quantity, in_arrears: bool, scope: Scope) -> bool:
    term = Quantity(date.subject, date.place, TERM, scope.term_of("term"))
    when, end = _value(date, scope), _value(term, scope)
    return when is not None and end is not None and (when <= end if in_arrears else when < end)


def _spelling(phrase: Phrase) -> str:
    return "".join(part if isinstance(part, str) else as_text(part) for part in phrase)
