"""The payments that fall on dates, on each side of the policy value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from msm.engine.system import Flow
from msm.formula.tree import Formula
from msm.model.quantities import Quantity
from msm.render.algebra import TERM, Signed, T, operation, symbol, times, window
from msm.render.approximations import yearly_parts
from msm.render.dates import listed, regular
from msm.render.notation import Notation
from msm.render.statements import Phrase
from msm.render.transitions import stay_bounds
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
            self.notation.written.value(date.term) == 0
            for flow in self.flows
            if flow.from_entry and flow.in_arrears and state in flow.states
            for date in flow.at
        )


def _series(flow: Flow, notation: Notation) -> Iterator[_Series]:
    written = notation.written
    size = written(flow.size)
    start, end = map(written.optional, (flow.start, flow.end))
    term = None if written.scope.for_life else TERM
    clock = notation.z if flow.from_entry else T
    z = notation.z if flow.from_entry or stay_bounds(notation, flow, False) else None
    if flow.frequency:
        late = flow.in_arrears
        if flow.per_year and flow.frequency > 1:
            size = operation("/", size, flow.frequency)
        origin, opens = (
            (written.optional(flow.waiting), start) if flow.from_entry else (start, None)
        )
        bounds = [*stay_bounds(notation, flow, late), window(opens, end, late)]
        phrase = regular(origin, late, flow.frequency, [*bounds, window(None, term, late)], clock)
        yield _Series(flow, flow.name, late, size, phrase, z)
        return
    sides: dict[bool, list[Quantity]] = {}
    for date in flow.at:
        at_issue = written.value(date.term) == 0 and not flow.from_entry
        sides.setdefault(flow.in_arrears and not at_issue, []).append(date)
    for late, dates in sides.items():
        bounds = [*stay_bounds(notation, flow, late), window(start, end, late)]
        if flow.from_entry or not all(_within_term(date, late, written) for date in dates):
            bounds.append(window(None, term, late))
        name = f"{flow.name} at issue" if len(sides) > 1 and not late else flow.name
        yield _Series(flow, name, late, size, listed(dates, bounds, written, clock), z)


def _within_term(date: Quantity, in_arrears: bool, written: Written) -> bool:
    when, end = written.value(date.term), written.value(written.scope.term_of("term"))
    return when is not None and end is not None and (when <= end if in_arrears else when < end)
