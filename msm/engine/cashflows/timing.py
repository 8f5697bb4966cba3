"""When a cash flow is paid: its windows, its schedule of dates, and the settlement of a claim.

These records are compiled once from a cash flow's keys. The equations, the diagram and the solvers
all read them, so what is printed is what is solved.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

from msm.errors import NOWHERE
from msm.formula.expr import ZERO, Expr, apply, variable
from msm.formula.link import link
from msm.formula.operators import FUNCTIONS
from msm.formula.parse import as_formula
from msm.formula.syntax import Call, Name, Operation
from msm.model.quantities import Quantity
from msm.schema.values import PERIODS

Clock = Literal["t", "duration", "entry"]  # "entry" is the time at which the stay began


def combine(operator: str, *parts: Quantity) -> Quantity:
    """Apply an operator or a function to quantities, as they are printed and as evaluated."""
    formulas = tuple(part.formula for part in parts)
    formula = Call(operator, formulas) if operator in FUNCTIONS else Operation(operator, formulas)
    expr = apply(operator, *(part.expr for part in parts))
    return Quantity(parts[0].subject, parts[0].place, formula, expr)


def of_clocks(text: str) -> Quantity:
    """Return a formula in `t` and `duration` as a quantity."""
    formula = as_formula(text)
    return Quantity(text, NOWHERE, formula, link(formula, variable))


CLOCK_READINGS = {
    "t": of_clocks("t"),
    "duration": of_clocks("duration"),
    "entry": of_clocks("t - duration"),
}


@dataclass(frozen=True)
class Window:
    """The values of one clock between which a cash flow is paid.

    It closes at `end`, or `length` after it `opens`. A bound that is None does not restrict it.
    """

    clock: Clock
    opens: Quantity | None = None
    end: Quantity | None = None
    length: Quantity | None = None

    def __bool__(self) -> bool:
        return bool(self.opens or self.end or self.length)

    @cached_property
    def closes(self) -> Quantity | None:
        """The value of the clock at which the window closes."""
        if self.opens and self.length:
            return combine("+", self.opens, self.length)
        return self.length or self.end

    def compare(self, operator: str, bound: Quantity) -> Quantity:
        """Return the test `clock operator bound`."""
        return combine(operator, CLOCK_READINGS[self.clock], bound)

    def tests(self) -> list[Expr]:
        """Return the tests that all hold inside the window.

        On a date, a formula is read just to one side of it, and that settles the two ends. The
        time of entry is the same on both sides, so its window includes its end.
        """
        clock = CLOCK_READINGS[self.clock].expr
        tests = []
        if self.opens or self.length:
            tests.append(apply(">", clock, self.opens.expr if self.opens else ZERO))
        if self.closes:
            tests.append(apply("<=" if self.clock == "entry" else "<", clock, self.closes.expr))
        return tests


@dataclass(frozen=True)
class Schedule:
    """The dates of a payment or a move, as values of one clock.

    They are those listed in `at`, or else `frequency` dates a year counted from `origin`, which by
    default is 0. In arrears, the first regular date is one period after the origin.
    """

    clock: Clock = "t"
    frequency: int | None = None
    at: tuple[Quantity, ...] = ()
    in_arrears: bool = False
    origin: Quantity | None = None

    @property
    def from_entry(self) -> bool:
        """Whether the dates are durations, counted from entry to the state."""
        return self.clock == "duration"


def on_dates(*dates: Expr, in_arrears: bool = False) -> Schedule:
    """Return the schedule of some times since issue that no model wrote."""
    at = tuple(Quantity("a date", NOWHERE, Name("date"), date) for date in dates)
    return Schedule(at=at, in_arrears=in_arrears)


@dataclass(frozen=True)
class Settlement:
    """When the lump sum for a move at time t is paid: in `words`, and as a `date`."""

    words: str
    date: Quantity

    @property
    def is_immediate(self) -> bool:
        """Whether the sum is paid at the moment of the move."""
        return self.date.expr is variable("t")


@cache
def settlement(paid: str) -> Settlement:
    """Compile the key `paid`, such as `end of month`."""
    date = {"immediately": "t", "mid-year": "ceil(t) - 0.5", "end of year": "ceil(t)"}.get(paid)
    if date is None:
        date = "ceil({0} * t) / {0}".format(PERIODS[paid.removeprefix("end of ")])
    return Settlement(paid, of_clocks(date))


IMMEDIATELY = settlement("immediately")
