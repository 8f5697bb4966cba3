"""Splits payments in arrears with `pro_rata` into plain flows that pay for the time that qualified.

A stay qualifies while all of the flow's windows are open. With a for the share of the present
period for which it has qualified, the parts are:

    on each date              a whole payment, less the share 1 - a, which is 0 after the first
    on a move that ends it    the share a
    when a window closes      the share a, as at the term

A move into the flow's states that keeps `duration` leaves no trace of when it was made. So the
share a, which did not qualify, is taken off at that move.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import (
    CLOCK_READINGS,
    Clock,
    Schedule,
    Window,
    combine,
    of_clocks,
)
from msm.engine.system import System
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, variable
from msm.formula.syntax import Name
from msm.model.linking.scope import DATE_OFFSET
from msm.model.quantities import Quantity


def pro_rata_parts(system: System, flow: Flow) -> dict[str, Flow]:
    """Return the flows that sum to `flow`, by the words that follow its name in equations."""
    whole = replace(flow, pro_rata=False, begins_between_dates=False)
    shares, parts = _Shares(flow), {"": whole}

    def part(share: Quantity, **keys: object) -> Flow:
        size = combine("*", flow.size, share)
        if flow.per_year:
            size = combine("/", size, shares.frequency)
        return replace(whole, size=size, per_year=False, **keys)  # type: ignore[arg-type]

    if shares.missed:
        first = _first_period(flow.window(shares.other), shares.frequency)
        windows = (*(each for each in flow.windows if each.clock != first.clock), first)
        parts["before it began"] = part(combine("neg", shares.missed), windows=windows)
    ending, joining = _moves(system, flow)
    excess, opening = combine("neg", shares.accrued), set(joining) & set(flow.after)
    for words, edges, share, after in (
        ("on leaving", ending, shares.accrued, flow.after),
        ("on joining", set(joining) - opening, excess, flow.after),
        ("on qualifying", opening, excess, ()),  # a sum on a move sees only the moves before it
    ):
        if edges:
            on_moves = part(share, states=(), edges=tuple(sorted(edges)), schedule=None)
            parts[words] = replace(on_moves, after=after)
    for words, date, share in _closings(system, flow, shares):
        parts[words] = part(share, schedule=date)
    return parts


class _Shares:
    """The shares of a flow's present period, as formulas in time and duration.

    Attributes
    ----------
    clock, other : Clock
        The clock of its dates, and the other one, whose window may open between them.
    missed : Quantity or None
        The share that had run before that window opened, if there can be any.
    accrued : Quantity
        The share that has run since.
    """

    def __init__(self, flow: Flow) -> None:
        assert flow.schedule is not None
        self.flow, self.clock = flow, flow.schedule.clock
        self.other: Clock = "t" if flow.from_entry else "duration"
        self.frequency = of_clocks(str(flow.schedule.frequency))
        self.periods = self._periods(self.clock, CLOCK_READINGS[self.clock])
        self.missed: Quantity | None = None
        self.accrued = run = _fraction(self.periods)
        if flow.window("t").opens if flow.from_entry else flow.reads_duration:
            since = self._periods(self.other, CLOCK_READINGS[self.other])
            # The test says what `min` and `max` say, but jumps only at fixed times and times of
            # entry, as the solvers need.
            began = apply("floor", apply("-", self.periods.expr, since.expr))
            is_first = apply(">=", began, apply("floor", self.periods.expr))
            gap = combine("-", run, since)
            missed = combine("max", of_clocks("0"), gap)
            self.missed = missed.with_expr(apply("if", is_first, gap.expr, ZERO))
            accrued = combine("min", run, since)
            self.accrued = accrued.with_expr(apply("if", is_first, since.expr, run.expr))

    def _periods(self, clock: Clock, reading: Quantity) -> Quantity:
        """Return the number of periods from the opening of a clock's window to a reading of it."""
        opens = self.flow.window(clock).opens
        return combine("*", self.frequency, combine("-", reading, opens) if opens else reading)

    def unpaid(self, clock: Clock, closes: Quantity) -> Quantity:
        """Return the share accrued when `clock` reads `closes`, or 0 if a regular date pays it."""
        if clock == self.clock:
            run = _fraction(self._periods(clock, closes))
            if not self.missed:
                return run
            return combine("*", self.accrued, combine(">", run, of_clocks("1e-9")))
        whole = combine("floor", self.periods)
        between = combine("!=", self.periods, combine("ceil", self.periods))
        same_period = apply("==", whole.expr, _past_the_date(whole.expr, self.clock))
        return combine("*", self.accrued, between.with_expr(same_period))


def _fraction(periods: Quantity) -> Quantity:
    return combine("-", periods, combine("floor", periods))


def _past_the_date(expr: Expr, clock: Clock) -> Expr:
    """Return `expr` as read just after a date, for a payment that is read just before it."""
    across = apply("*", constant(2), variable(DATE_OFFSET))
    return substitute(expr, clock, apply("-", variable(clock), across))


def _first_period(window: Window, frequency: Quantity) -> Window:
    """Return what is open of a window within one period of its opening."""
    period = combine("/", of_clocks("1"), frequency)
    if window.length:
        return replace(window, length=combine("min", window.length, period))
    end = combine("+", window.opens, period) if window.opens else period
    return replace(window, end=combine("min", window.end, end) if window.end else end)


def _moves(system: System, flow: Flow) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the edges that end a stay, and those that join the flow in the midst of one."""
    ending, joining, own = [], [], flow.duration_kept_on
    for k, edge in enumerate(system.edges):
        keeps = edge.keeps_duration if own is None else k in own
        leaves, enters = edge.source in flow.states, edge.target in flow.states
        if leaves and (not enters or k in flow.after or (flow.reads_duration and not keeps)):
            ending.append(k)
        if enters and keeps and (k in flow.after or not leaves):
            joining.append(k)
    return tuple(ending), tuple(joining)


def _closings(
    system: System, flow: Flow, shares: _Shares
) -> Iterator[tuple[str, Schedule, Quantity]]:
    """Yield the words, the date and the share to pay for each window that closes."""
    term, end = system.scope.term, flow.window("t").end
    term = term and replace(term, formula=Name("term"))
    end = combine("min", end, term) if end and term else end or term
    if end:
        yield "at the end", Schedule("t", at=(end,), in_arrears=True), shares.unpaid("t", end)
    if limit := flow.window("duration").closes:
        share = shares.unpaid("duration", limit)
        if end:  # a limit that is reached at the end is paid for there
            sooner = combine("!=", CLOCK_READINGS["t"], end)
            is_sooner = apply("<", _past_the_date(variable("t"), "t"), end.expr)
            share = combine("*", share, sooner.with_expr(is_sooner))
        yield "at its limit", Schedule("duration", at=(limit,), in_arrears=True), share
