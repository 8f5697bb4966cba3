"""A compiled cash flow: what is paid, where, and when."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.timing import IMMEDIATELY, Clock, Schedule, Settlement, Window
from msm.errors import NOWHERE
from msm.formula.expr import ONE, ZERO, Expr, apply
from msm.formula.syntax import Name
from msm.model.quantities import Quantity


@dataclass(frozen=True)
class Flow:
    """A cash flow, or anything else that is summed along a life's path, such as time or moves.

    It is paid on `edges` if it has any. Otherwise it is paid in `states`: on the dates of its
    `schedule` if it has one, and else continuously. It is paid only inside all of its `windows`.
    """

    name: str
    size: Quantity  # each payment, or the yearly rate if `per_year`
    type: str = "benefit"
    states: tuple[int, ...] = ()
    edges: tuple[int, ...] = ()
    per_year: bool = False
    schedule: Schedule | None = None
    pro_rata: bool = False  # whether a period that qualifies only in part is paid in part
    begins_between_dates: bool = False  # whether that part may count from a move into its states
    settlement: Settlement = IMMEDIATELY
    windows: tuple[Window, ...] = ()  # at most one for each clock
    first: bool = False  # these three depend on the past: see `expand_state_space`
    after: tuple[int, ...] = ()
    guarantee: tuple[Window, ...] = ()  # once begun, it is paid while any of these is open
    guarantee_states: tuple[int, ...] = ()  # the states where it runs on under that guarantee
    duration_kept_on: tuple[int, ...] | None = None  # edges; None means as the system does
    for_stayers: bool = False  # paid at an edge's exact times to those who do not move
    error_floor: float = 0.0  # a size below which its errors need not be relative
    part_of: int | None = None  # parts with one number are held to the error of their sum
    approximation: str | None = None
    whole_years: bool = False  # whether the window must be a whole number of years long

    @property
    def sign(self) -> int:
        """The sign of the flow in the policy value: 1 for outgo, and -1 for income."""
        return -1 if self.type in ("premium", "from fund") else 1

    @property
    def dated(self) -> bool:
        """Whether it is paid on the dates of a schedule."""
        return self.schedule is not None

    @property
    def in_arrears(self) -> bool:
        """Whether it is paid on dates, just before the policy value on each date is taken."""
        return self.schedule is not None and self.schedule.in_arrears

    @property
    def from_entry(self) -> bool:
        """Whether it is paid on dates that count from entry to the state."""
        return self.schedule is not None and self.schedule.from_entry

    @property
    def instalment(self) -> float:
        """The share of its `size` that is paid on each date."""
        frequency = self.schedule and self.schedule.frequency
        return 1 / frequency if self.per_year and frequency else 1.0

    @property
    def reads_duration(self) -> bool:
        """Whether what it pays depends on the time spent in the state."""
        bounded = self.guarantee or any(window.clock != "t" for window in self.windows)
        counted = self.from_entry or self.begins_between_dates
        return bool(bounded or counted or "duration" in self.size.expr.variables)

    def window(self, clock: Clock) -> Window:
        """Return its window on one clock, which is unbounded if it has none."""
        return next((w for w in self.windows if w.clock == clock), Window(clock))

    def with_size(self, size: Expr) -> Flow:
        """Return the same flow with another size."""
        return self if size is self.size.expr else replace(self, size=self.size.with_expr(size))


def signs(flows: Sequence[Flow]) -> Array:
    """Return the sign of each flow in the policy value."""
    return np.array([flow.sign for flow in flows], dtype=float)


def unit_flow(subject: str, size: Expr = ONE, **keys: Any) -> Flow:
    """Return a flow that no model wrote, to count time, moves or lives."""
    return Flow(subject, Quantity(subject, NOWHERE, Name(subject), size), **keys)


def within_window(flow: Flow, expr: Expr) -> Expr:
    """Return `expr` inside all of a flow's windows, and zero outside them."""
    return _within(flow.windows, expr)


def within_sojourn_windows(flow: Flow, expr: Expr) -> Expr:
    """Return `expr` inside a flow's windows on duration and time of entry, and zero outside.

    The window in time is left out, since a schedule's dates already obey it.
    """
    return _within((window for window in flow.windows if window.clock != "t"), expr)


def _within(windows: Iterable[Window], expr: Expr) -> Expr:
    for window in windows:
        for test in window.tests():
            expr = apply("if", test, expr, ZERO)
    return expr
