"""The system of equations that a model generates. The same object is printed and solved.

With b for the net rate paid in a state and S for the lump sum on a move, between dates:

    d/dt p_ij = sum over k != j of (p_ik mu_kj - p_ij mu_jk)
    d/dt V_i  = delta_i V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)

With a second clock, the duration z, V_i(t, z) moves along d/dt + d/dz, and V_j is V_j(t, 0).
An event is a move with j = i that keeps z, so all that it adds is its mu S.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Schedule
from msm.errors import ModelError
from msm.formula.expr import Expr, apply, is_zero, total
from msm.model.linking.scope import Scope
from msm.model.model import Model, place_of
from msm.model.quantities import Quantity
from msm.schema.arrows import arrow


@dataclass(frozen=True)
class ExactTimeMove:
    """A transition that is made with some probability on the dates of a schedule."""

    probability: Quantity
    schedule: Schedule
    delay: float = 0.0  # how long after the time at which its sums read the model's `values`

    @property
    def signature(self) -> Hashable:
        """Its formulas and dates, without the places where they were written."""
        when = self.schedule
        dates = [date and date.expr for date in (when.origin, *when.at)]
        return self.probability.expr, when.clock, when.frequency, when.in_arrears, *dates


@dataclass(frozen=True)
class Edge:
    """A transition between two states, given by their indices, or an event in one state.

    An event keeps the duration, and leads back to its state or to a copy of it.
    """

    source: int
    target: int
    intensities: tuple[Quantity, ...]
    exact_moves: tuple[ExactTimeMove, ...]
    keeps_duration: bool = False
    only_if: Quantity | None = None  # the share of the move that leads to this copy of the target
    event: str | None = None  # its name, if it is an event

    @property
    def intensity(self) -> Expr:
        """The sum of the intensities."""
        return total(intensity.expr for intensity in self.intensities)

    @property
    def rate(self) -> Expr:
        """The intensity times `only_if`, which is a test, or a weight that may be negative."""
        return self.shared(self.intensity)

    def shared(self, expr: Expr) -> Expr:
        """Return `expr` times this edge's share of the move."""
        return apply("*", expr, self.only_if.expr) if self.only_if else expr

    @property
    def rates(self) -> list[Quantity]:
        """Its intensities and probabilities."""
        return [*self.intensities, *(move.probability for move in self.exact_moves)]

    def with_rates(self, change: Callable[[Quantity], Quantity]) -> Edge:
        """Return the edge with `change` applied to each of its `rates`."""
        moves = (replace(move, probability=change(move.probability)) for move in self.exact_moves)
        intensities = tuple(map(change, self.intensities))
        return replace(self, intensities=intensities, exact_moves=tuple(moves))

    @cached_property
    def can_happen(self) -> bool:
        """Whether any of its rates may be other than 0."""
        return not all(is_zero(rate.expr) for rate in self.rates)

    @cached_property
    def reads_duration(self) -> bool:
        """Whether the transition depends on the time spent in its source state."""
        rates = [*self.rates, *filter(None, [self.only_if])]
        timed = any(move.schedule.from_entry for move in self.exact_moves)
        return timed or any("duration" in rate.expr.variables for rate in rates)


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The undiscounted total of its `additions` along a path. Formulas read it as a variable.

    It returns to 0 on the `reset_edges`, after any addition there, and once a stay in one of the
    `reset_states` has lasted `reset_after`. If it `is_duration`, it is the time since its last
    reset, which some rates of a couple read in place of `duration`.
    """

    name: str
    additions: tuple[Flow, ...]
    reset_edges: tuple[int, ...] = ()
    reset_states: tuple[int, ...] = ()
    reset_after: Quantity | None = None
    is_duration: bool = False

    @property
    def origin_field(self) -> str:
        """The field of a batch that holds its value at the origin. Without it, that value is 0."""
        return origin_field(self.name)


def origin_field(name: str) -> str:
    """Return the field of a batch for an accumulator, or a life's duration, at the origin."""
    return f"{name} so far"


@dataclass(frozen=True)
class FixedValue:
    """The policy value on a fixed `basis`, of some `cashflows`. None means its own, and all."""

    basis: str | None
    cashflows: frozenset[str] | None


# Gives the expression for `V`, or for one of a system's `values`, in a state and on a date.
ValueLookup = Callable[["System", str, int, Expr], Expr]


@dataclass(frozen=True)
class System:
    """A model's states, edges and cash flows by index, with every formula linked."""

    scope: Scope
    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    flows: tuple[Flow, ...]  # as written. Those with an `approximation` are solved as several
    interest: tuple[Quantity, ...]  # by state; its `expr` is the force. Empty if none is stated
    copied: tuple[int, ...] = ()  # for each state past the model's own, the one that it copies
    policy_value_expr: ValueLookup | None = None  # once those values are solved for
    accumulators: tuple[Accumulator, ...] = ()
    clocks_together: bool = False  # whether the values on all clocks must be one function
    values: Mapping[str, FixedValue] = field(default_factory=dict, compare=False)
    bases: Mapping[str | None, System] = field(default_factory=dict, compare=False)  # of those

    @property
    def model(self) -> Model:
        """The model from which the system was generated."""
        return self.scope.model

    @property
    def transitions(self) -> list[Edge]:
        """The edges that are not events."""
        return [edge for edge in self.edges if not edge.event]

    def edge_name(self, edge: Edge) -> str:
        """Return the name of an event, or the arrow of a transition."""
        return edge.event or arrow(self.states[edge.source], self.states[edge.target])

    @cached_property
    def reads_duration(self) -> bool:
        """Whether any edge or cash flow depends on the time spent in a state."""
        return any(e.reads_duration for e in self.edges) or any(
            f.reads_duration for f in self.flows
        )

    @cached_property
    def schedules(self) -> list[Schedule]:
        """The schedules of the moves and payments that fall on exact dates."""
        moves = [move.schedule for edge in self.edges for move in edge.exact_moves]
        return moves + [flow.schedule for flow in self.flows if flow.schedule]

    @cached_property
    def frequencies(self) -> tuple[int, ...]:
        """How many times a year each regular move or payment falls due."""
        return tuple(sorted({each.frequency for each in self.schedules if each.frequency}))

    @property
    def originals(self) -> tuple[int, ...]:
        """For each state, the index of the model's state that it is, or is a copy of."""
        return (*range(len(self.states) - len(self.copied)), *self.copied)

    @property
    def additions(self) -> list[Flow]:
        """What is added to every accumulator."""
        return [flow for each in self.accumulators for flow in each.additions]

    def without_lookup(self) -> System:
        """Return the system for flows that are already split. Only additions still need lookups."""
        read = {name for flow in self.additions for name in flow.size.expr.variables}
        is_needed = not read.isdisjoint(("V", *self.values))
        if is_needed or self.policy_value_expr is None:
            return self
        return replace(self, policy_value_expr=None)

    def held_from_issue(self, state: int) -> bool:
        """Return whether a life in this state must have been there since issue."""
        return state == 0 and all(edge.target for edge in self.transitions)

    def counterpart(self, other: System, state: int) -> int | None:
        """Return the index here of a state of `other`, or else of its original, or else None."""
        original = other.originals[state]
        names = [name for k in (state, original) if (name := other.states[k]) in self.states]
        return self.states.index(names[0]) if names else None


def with_edges(system: System, edges: Sequence[tuple[int, Edge]]) -> System:
    """Return the system with other edges, each after the index of the one that it stands for."""

    def renumbered(old: Sequence[int]) -> tuple[int, ...]:
        return tuple(number for number, (k, _) in enumerate(edges) if k in old)

    def moved(flow: Flow) -> Flow:
        kept = flow.duration_kept_on and renumbered(flow.duration_kept_on)
        return replace(flow, edges=renumbered(flow.edges), duration_kept_on=kept)

    totals = tuple(
        replace(x, additions=tuple(map(moved, x.additions)), reset_edges=renumbered(x.reset_edges))
        for x in system.accumulators
    )
    flows = tuple(map(moved, system.flows))
    return replace(system, edges=tuple(x for _, x in edges), flows=flows, accumulators=totals)


def source_states(system: System, flow: Flow) -> set[int]:
    """Return the states in which, or on leaving which, a flow is paid."""
    return {*flow.states, *flow.guarantee_states, *(system.edges[k].source for k in flow.edges)}


def states_leading_to(system: System, states: Iterable[int]) -> list[int]:
    """Return `states` and every state from which one of them can be reached."""
    reached, count = set(states), 0
    while len(reached) > count:
        count = len(reached)
        reached.update(edge.source for edge in system.edges if edge.target in reached)
    return sorted(reached)


def states_reached_from(system: System, states: Iterable[int]) -> set[int]:
    """Return these states, and all that can be reached from them."""
    reached, count = set(states), 0
    while len(reached) > count:
        count = len(reached)
        reached.update([edge.target for edge in system.edges if edge.source in reached])
    return reached


def relevant_states(system: System, flows: Iterable[Flow]) -> list[int]:
    """Return the states that can lead to a payment of `flows`. Solvers skip the others."""
    return states_leading_to(
        system, {state for flow in flows for state in source_states(system, flow)}
    )


def require_interest(system: System) -> None:
    """Raise a ModelError if the model states no interest."""
    if not system.interest:
        fix = "Add `interest`, such as `interest: 4%`, or 0 for none."
        raise ModelError("the model has cash flows but no interest", place_of(system.model), fix)
