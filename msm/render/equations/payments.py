"""The payments that fall on dates, on each side of the policy value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from msm.engine.cashflows.flow import Flow
from msm.formula.syntax import Formula
from msm.model.quantities import Quantity
from msm.render.equations.algebra import TERM, Signed, T, operation, symbol, times, total, window
from msm.render.equations.approximations import yearly_parts
from msm.render.equations.dates import listed, regular
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Phrase, Section, Statement
from msm.render.equations.transitions import (
    chance_edges,
    expected_value,
    lump_sums,
    probabilities_due,
    stay_bounds,
)
from msm.render.written import Written


@dataclass(frozen=True)
class _Series:
    """The payments of a flow that fall on one side of the policy value."""

    flow: Flow
    name: str
    in_arrears: bool
    size: Formula
    dates: Phrase
    z: Formula | None  # if its dates depend on the duration


class Payments:
    """`flows` are those that are solved on dates, and `continuous` the others paid in a state."""

    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        solved = [
            part
            for flow in notation.system.flows
            for part in (yearly_parts(notation, flow) if flow.approximation else [flow])
        ]
        self.flows = [flow for flow in solved if flow.dated]
        self.continuous = [flow for flow in solved if flow.states and not flow.dated]
        self._series = [each for flow in self.flows for each in _series(flow, notation)]

    def due(self, state: int, in_arrears: bool) -> tuple[list[Signed], Phrase]:
        """The net payment at t in a state, and its dates if every part has the same."""
        due = [s for s in self._series if state in s.flow.states and s.in_arrears == in_arrears]
        items = [(symbol("due", s.name, z=s.z), s.dates) for s in due]
        factors, dates = self.notation.when_due(items)
        return [(s.flow.sign, times(s.size, f)) for s, f in zip(due, factors, strict=True)], dates

    def in_arrears_on_entry(self, state: int) -> bool:
        """Whether a payment is made at duration 0, before the policy value is struck."""
        return any(
            self.notation.written.value(date.expr) == 0
            for flow in self.flows
            if flow.schedule and flow.from_entry and flow.in_arrears and state in flow.states
            for date in flow.schedule.at
        )


def _series(flow: Flow, notation: Notation) -> Iterator[_Series]:
    written, schedule = notation.written, flow.schedule
    assert schedule is not None
    size = written(flow.size)
    start, end = written.bounds(flow.window("t"))
    term = None if written.scope.for_life else TERM
    clock = notation.z if flow.from_entry else T
    z = notation.z if flow.from_entry or stay_bounds(notation, flow, False) else None
    if schedule.frequency:
        late = flow.in_arrears
        if flow.per_year and schedule.frequency > 1:
            size = operation("/", size, schedule.frequency)
        origin, opens = written.optional(schedule.origin), start if flow.from_entry else None
        bounds = [*stay_bounds(notation, flow, late), window(opens, end, late)]
        phrase = regular(
            origin, late, schedule.frequency, [*bounds, window(None, term, late)], clock
        )
        yield _Series(flow, flow.name, late, size, phrase, z)
        return
    sides: dict[bool, list[Quantity]] = {}
    for date in schedule.at:
        at_issue = written.value(date.expr) == 0 and not flow.from_entry
        sides.setdefault(flow.in_arrears and not at_issue, []).append(date)
    for late, dates in sides.items():
        bounds = [*stay_bounds(notation, flow, late), window(start, end, late)]
        if flow.from_entry or not all(_within_term(date, late, written) for date in dates):
            bounds.append(window(None, term, late))
        name = f"{flow.name} at issue" if len(sides) > 1 and not late else flow.name
        yield _Series(flow, name, late, size, listed(dates, bounds, written, clock), z)


def _within_term(date: Quantity, in_arrears: bool, written: Written) -> bool:
    when, end = written.value(date.expr), written.value(written.scope.expr_of("term"))
    return when is not None and end is not None and (when <= end if in_arrears else when < end)


_PAYMENTS = (
    "The policy value at t is struck after payments in arrears and before payments in advance; "
    "t- is just before both, and t+ just after. Amounts in arrears are read at t-, and those in "
    "advance at t+."
)
_MOVES_AND_PAYMENTS = (
    "The order at one instant is: t-, transitions with their lump sums, payments in arrears, the "
    "policy value at t, payments in advance, t+. A step changes nothing except on its dates. Lump "
    "sums and amounts in arrears are read at t-, and those in advance at t+."
)
_BOTH_CLOCKS = " The duration z is taken on the same side as t, and is never below 0."
_BETWEEN = " U is the value after the transitions and before the payments in arrears."


def value_jumps(notation: Notation, payments: Payments) -> Section:
    """From t- to t+: the moves, then payments in arrears up to V(t), then those in advance."""
    system, states = notation.system, notation.states
    arrears = [payments.due(i, in_arrears=True) for i in range(len(states))]
    # Only a state with both moves and arrears needs a name for the value between them.
    between = [
        bool(terms and chance_edges(system, i, entering=True))
        for i, (terms, _) in enumerate(arrears)
    ]
    letters = ["U" if own else "V" for own in between]
    moved = [notation.value(i, letter) for i, letter in enumerate(letters)]

    def move(k: int) -> Formula:
        edge = system.edges[k]
        entered = notation.value_after(edge, letters[edge.target])
        return total([*lump_sums(notation, k), (1, entered)])

    statements = []
    for i in range(len(states)):
        before, struck, after = (notation.value(i, side=side) for side in ("-", "", "+"))
        if (edges := chance_edges(system, i)) or between[i]:
            shares, dates = probabilities_due(notation, edges)
            value = expected_value(system, i, shares, moved[i], move)
            statements.append(Statement(before, value, dates))
        steps = [
            (moved[i] if between[i] else before, struck, arrears[i]),
            (struck, after, payments.due(i, in_arrears=False)),
        ]
        for earlier, later, (terms, dates) in steps:
            if terms:
                statements.append(Statement(earlier, total([(1, later), *terms]), dates))
    both = _BOTH_CLOCKS * bool(notation.timed)
    if any(edge.exact_moves for edge in system.edges):
        note = _MOVES_AND_PAYMENTS + _BETWEEN * any(between) + both
        return Section("Jumps in the policy values", note, statements)
    return Section("Jumps at payment dates", _PAYMENTS + both, statements)
