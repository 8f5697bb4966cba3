"""Write the payments that fall on dates, and the jumps that they cause in the policy value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from msm.engine.cashflows.flow import Flow
from msm.formula.syntax import Formula
from msm.model.quantities import Quantity
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import (
    TERM,
    Phrase,
    Section,
    Statement,
    Summand,
    T,
    operation,
    symbol,
    times,
    total,
    window_test,
)
from msm.render.equations.approximations import yearly_parts
from msm.render.equations.notation import Notation
from msm.render.equations.schedules import listed_dates, regular_dates
from msm.render.equations.transitions import (
    exact_move_edges,
    expected_value_after_moves,
    lump_sums,
    probabilities_due,
    stay_conditions,
    value_after,
)


@dataclass(frozen=True)
class _PaymentSeries:
    """Those payments of a cash flow that are in arrears, or those that are in advance."""

    flow: Flow
    name: str
    in_arrears: bool
    size: Formula
    dates: Phrase
    z: Formula | None  # None unless the dates depend on the duration


class Payments:
    """The cash flows paid while in a state, with any approximation replaced by its yearly parts.

    `flows` are paid on dates, and `continuous` are paid continuously.
    """

    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        solved = [
            part
            for flow in notation.system.flows
            for part in (yearly_parts(notation, flow) if flow.approximation else [flow])
        ]
        self.flows = [flow for flow in solved if flow.dated]
        self.continuous = [flow for flow in solved if flow.states and not flow.dated]
        self._series = [each for flow in self.flows for each in payment_series(flow, notation)]

    def due(self, state: int, in_arrears: bool) -> tuple[list[Summand], Phrase]:
        """Return the summands of the net payment at t in a state, and their dates if all agree."""
        due = [s for s in self._series if state in s.flow.states and s.in_arrears == in_arrears]
        items = [(symbol("due", s.name, z=s.z), s.dates) for s in due]
        factors, dates = self.notation.date_indicators(items)
        return [(s.flow.sign, times(s.size, f)) for s, f in zip(due, factors, strict=True)], dates

    def in_arrears_on_entry(self, state: int) -> bool:
        """Return whether a payment is made at duration 0, before the policy value is taken."""
        return any(
            self.notation.display.level_value(date.expr) == 0
            for flow in self.flows
            if flow.schedule and flow.from_entry and flow.in_arrears and state in flow.states
            for date in flow.schedule.at
        )


def payment_series(flow: Flow, notation: Notation) -> Iterator[_PaymentSeries]:
    """Split a flow's payments into arrears and advance. A payment at issue is always in advance."""
    display, schedule = notation.display, flow.schedule
    assert schedule is not None
    size = display(flow.size)
    start, end = display.bounds(flow.window("t"))
    term = None if display.scope.for_life else TERM
    clock = notation.z if flow.from_entry else T
    z = notation.z if flow.from_entry or stay_conditions(notation, flow, False) else None
    if schedule.frequency:
        in_arrears = flow.in_arrears
        if flow.per_year and schedule.frequency > 1:
            size = operation("/", size, schedule.frequency)
        origin, opens = display.optional(schedule.origin), start if flow.from_entry else None
        bounds = [*stay_conditions(notation, flow, in_arrears), window_test(opens, end, in_arrears)]
        phrase = regular_dates(
            origin,
            in_arrears,
            schedule.frequency,
            [*bounds, window_test(None, term, in_arrears)],
            clock,
        )
        yield _PaymentSeries(flow, flow.name, in_arrears, size, phrase, z)
        return
    sides: dict[bool, list[Quantity]] = {}
    for date in schedule.at:
        at_issue = display.level_value(date.expr) == 0 and not flow.from_entry
        sides.setdefault(flow.in_arrears and not at_issue, []).append(date)
    for in_arrears, dates in sides.items():
        bounds = [*stay_conditions(notation, flow, in_arrears), window_test(start, end, in_arrears)]
        if flow.from_entry or not all(_within_term(date, in_arrears, display) for date in dates):
            bounds.append(window_test(None, term, in_arrears))
        name = f"{flow.name} at issue" if len(sides) > 1 and not in_arrears else flow.name
        yield _PaymentSeries(
            flow, name, in_arrears, size, listed_dates(dates, bounds, display, clock), z
        )


def _within_term(date: Quantity, in_arrears: bool, display: FormulaDisplay) -> bool:
    """Return whether a date is known to fall within the policy term."""
    when, end = display.level_value(date.expr), display.level_value(display.scope.expr_of("term"))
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
    """Return the jumps in each policy value from t- to t+.

    Moves come first, then payments in arrears, which lead to V(t), then payments in advance.
    """
    system, states = notation.system, notation.states
    arrears = [payments.due(i, in_arrears=True) for i in range(len(states))]
    # Only a state with both moves and arrears needs a name for the value between them.
    has_intermediate = [
        bool(summands and exact_move_edges(system, i, entering=True))
        for i, (summands, _) in enumerate(arrears)
    ]
    letters = ["U" if needs_u else "V" for needs_u in has_intermediate]
    moved = [notation.value(i, letter) for i, letter in enumerate(letters)]

    def value_on_move(k: int) -> Formula:
        edge = system.edges[k]
        entered = value_after(notation, k, letters[edge.target])
        return total([*lump_sums(notation, k), (1, entered)])

    statements = []
    for i in range(len(states)):
        before, at_t, after = (notation.value(i, side=side) for side in ("-", "", "+"))
        if (edges := exact_move_edges(system, i)) or has_intermediate[i]:
            probs, dates = probabilities_due(notation, edges)
            value = expected_value_after_moves(system, i, probs, moved[i], value_on_move)
            statements.append(Statement(before, value, dates))
        steps = [
            (moved[i] if has_intermediate[i] else before, at_t, arrears[i]),
            (at_t, after, payments.due(i, in_arrears=False)),
        ]
        for earlier, later, (summands, dates) in steps:
            if summands:
                statements.append(Statement(earlier, total([(1, later), *summands]), dates))
    both = _BOTH_CLOCKS * bool(notation.duration_states)
    if any(edge.exact_moves for edge in system.edges):
        note = _MOVES_AND_PAYMENTS + _BETWEEN * any(has_intermediate) + both
        return Section("Jumps in the policy values", note, statements)
    return Section("Jumps at payment dates", _PAYMENTS + both, statements)
