"""The payments that fall on dates, on each side of the policy value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from msm.engine.system import Flow
from msm.formula.tree import Formula
from msm.model.quantities import Quantity
from msm.render.algebra import TERM, Signed, operation, symbol, times, window
from msm.render.approximations import yearly_parts
from msm.render.dates import listed, regular
from msm.render.notation import Notation
from msm.render.statements import Phrase
from msm.render.written import Written


@dataclass(frozen=True)
class _Series:
    """The payments of a flow that fall on one side of the policy value."""

    flow: Flow
    name: str
    in_arrears: bool
    size: Formula
    dates: Phrase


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
        self._series = [each for flow in self.flows for each in _series(flow, notation.written)]

    def due(self, state: int, in_arrears: bool) -> tuple[list[Signed], Phrase]:
        """The net payment at t in a state, and its dates if every part has the same."""
        due = [s for s in self._series if state in s.flow.states and s.in_arrears == in_arrears]
        factors, dates = self.notation.when_due([(symbol("due", s.name), s.dates) for s in due])
        return [(s.flow.sign, times(s.size, f)) for s, f in zip(due, factors, strict=True)], dates


def _series(flow: Flow, written: Written) -> Iterator[_Series]:
    size = written(flow.size)
    start, end = map(written.optional, (flow.start, flow.end))
    term = None if written.scope.for_life else TERM
    if flow.frequency:
        if flow.per_year and flow.frequency > 1:
            size = operation("/", size, flow.frequency)
        bounds = [window(None, bound, flow.in_arrears) for bound in (end, term)]
        phrase = regular(start, int(flow.in_arrears), flow.frequency, bounds)
        yield _Series(flow, flow.name, flow.in_arrears, size, phrase)
        return
    sides: dict[bool, list[Quantity]] = {}
    for date in flow.at:
        sides.setdefault(flow.in_arrears and written.value(date.term) != 0, []).append(date)
    for in_arrears, dates in sides.items():
        bounds = [window(start, end, in_arrears)]
        if not all(_within_term(date, in_arrears, written) for date in dates):
            bounds.append(window(None, term, in_arrears))
        name = f"{flow.name} at issue" if len(sides) > 1 and not in_arrears else flow.name
        yield _Series(flow, name, in_arrears, size, listed(dates, bounds, written))


def _within_term(date: Quantity, in_arrears: bool, written: Written) -> bool:
    when, end = written.value(date.term), written.value(written.scope.term_of("term"))
    return when is not None and end is not None and (when <= end if in_arrears else when < end)
