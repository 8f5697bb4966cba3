"""The system of equations that a model generates. The same object is printed and solved.

With b for the net rate paid in a state and S for the lump sum on a move, between dates:

    d/dt p_ij = sum over k != j of (p_ik mu_kj - p_ij mu_jk)
    d/dt V_i  = delta_i V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)

With a second clock, the duration z, V_i(t, z) moves along d/dt + d/dz, and V_j is V_j(t, 0).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import NOWHERE, ModelError
from msm.formula.expr import ONE, Expr, apply, total
from msm.formula.syntax import Name
from msm.model.linking.scope import Scope
from msm.model.model import Model, place_of
from msm.model.quantities import Quantity


@dataclass(frozen=True)
class ExactTimeMove:
    """A move at exact times: `at` some dates, or `frequency` times a year."""

    probability: Quantity
    frequency: int | None
    at: tuple[Quantity, ...]
    from_entry: bool = False  # whether its dates are durations


@dataclass(frozen=True)
class Edge:
    """A transition between two states, given by their positions."""

    source: int
    target: int
    intensities: tuple[Quantity, ...]
    exact_moves: tuple[ExactTimeMove, ...]
    keeps_duration: bool = False
    only_if: Quantity | None = None  # a test at the time of the move, which may else lead elsewhere

    @property
    def rate(self) -> Expr:
        rate = total(intensity.expr for intensity in self.intensities)
        return apply("*", rate, self.only_if.expr) if self.only_if else rate

    @cached_property
    def reads_duration(self) -> bool:
        rates = [*self.intensities, *(chance.probability for chance in self.exact_moves)]
        rates += filter(None, [self.only_if])
        timed = any(chance.from_entry for chance in self.exact_moves)
        return timed or any("duration" in rate.expr.variables for rate in rates)


@dataclass(frozen=True)
class Flow:
    """A cash flow, or anything else that is totted up along a life, such as time or moves.

    It is paid on `edges` if it has any. Otherwise it is paid in `states`: on dates if it has
    `frequency` or `at`, else continuously.
    """

    name: str
    size: Quantity  # each payment, or the yearly rate if `per_year`
    type: str = "benefit"
    states: tuple[int, ...] = ()
    edges: tuple[int, ...] = ()
    per_year: bool = False
    frequency: int | None = None  # dates in a year, counted from `start`
    at: tuple[Quantity, ...] = ()
    in_arrears: bool = False
    paid: str = "immediately"
    start: Quantity | None = None
    end: Quantity | None = None
    waiting: Quantity | None = None
    limit: Quantity | None = None
    entered_by: Quantity | None = None
    from_entry: bool = False  # whether its dates are durations, with `every` counted from `waiting`
    first: bool = False  # these three need a memory, which `history.remembering` adds
    after: tuple[int, ...] = ()
    guaranteed: Quantity | None = None
    beyond: tuple[int, ...] = ()  # the states in which it runs on under that guarantee
    keeps: tuple[int, ...] | None = None  # the edges that keep its clock, if not the system's
    for_stayers: bool = False  # paid at an edge's exact times to those who do not move
    slight: float = 0.0  # a size below which its errors need not be relative
    approximation: str | None = None
    whole_years: bool = False  # whether the window must be a whole number of years long

    @property
    def sign(self) -> int:
        """How it counts in the policy value."""
        return -1 if self.type in ("premium", "from fund") else 1

    @property
    def instalment(self) -> float:
        """The share of its `size` that is paid on each date."""
        return 1 / self.frequency if self.per_year and self.frequency else 1.0

    def with_size(self, size: Expr) -> Flow:
        return self if size is self.size.expr else replace(self, size=self.size.with_expr(size))

    @property
    def dated(self) -> bool:
        return self.frequency is not None or bool(self.at)

    @property
    def reads_duration(self) -> bool:
        bounded = self.waiting or self.limit or self.entered_by or self.guaranteed
        return bool(bounded or self.from_entry or "duration" in self.size.expr.variables)


@dataclass(frozen=True)
class System:
    """States, edges and flows by position, with every formula linked."""

    scope: Scope
    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    flows: tuple[Flow, ...]  # as written. Those with an `approximation` are solved as several
    interest: tuple[Quantity, ...]  # by state; its term is the force. Empty if none is stated
    copied: tuple[int, ...] = ()  # for each state past the model's own, the one that it copies
    worth: Callable[[System, int, str], Expr] | None = None  # `V`, once `settle` has found it

    @property
    def model(self) -> Model:
        return self.scope.model

    @cached_property
    def reads_duration(self) -> bool:
        return any(e.reads_duration for e in self.edges) or any(
            f.reads_duration for f in self.flows
        )

    def held_from_issue(self, state: int) -> bool:
        """Whether a life in this state can only have been there all along."""
        return state == 0 and all(edge.target for edge in self.edges)

    def counterpart(self, other: System, state: int) -> int | None:
        """The state here that stands for one of another system; failing that, for its original."""
        original = (*range(len(other.model.states)), *other.copied)[state]
        names = [name for k in (state, original) if (name := other.states[k]) in self.states]
        return self.states.index(names[0]) if names else None


def signs(flows: Sequence[Flow]) -> Array:
    return np.array([flow.sign for flow in flows], dtype=float)


def unit_flow(subject: str, size: Expr = ONE, **keys: Any) -> Flow:
    """A flow that no model wrote, to count time, moves or lives."""
    return Flow(subject, Quantity(subject, NOWHERE, Name(subject), size), **keys)


def dated_at(*dates: Expr) -> tuple[Quantity, ...]:
    return tuple(Quantity("a date", NOWHERE, Name("date"), date) for date in dates)


def sources_of(system: System, flow: Flow) -> set[int]:
    """The states from which a flow is paid."""
    return {*flow.states, *flow.beyond, *(system.edges[k].source for k in flow.edges)}


def leading_to(system: System, states: Iterable[int]) -> list[int]:
    """These states, and those from which they can be reached."""
    found, count = set(states), 0
    while len(found) > count:
        count = len(found)
        found.update(edge.source for edge in system.edges if edge.target in found)
    return sorted(found)


def kept_states(system: System, flows: Iterable[Flow]) -> list[int]:
    """Those that can lead to a payment."""
    return leading_to(system, {state for flow in flows for state in sources_of(system, flow)})


def require_interest(system: System) -> None:
    if not system.interest:
        fix = "Add `interest`, such as `interest: 4%`, or 0 for none."
        raise ModelError("the model has cash flows but no interest", place_of(system.model), fix)
