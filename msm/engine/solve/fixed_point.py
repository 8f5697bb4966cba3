"""Solves for the policy values that formulas read: `V`, and the model's `values`.

`V` is on the basis that is being valued. Each of the `values` is on a basis of its own, and is
solved there when it is first read. On that basis the whole policy value is just `V`. Any others
that depend on themselves, or on each other, are iterated together in the same way.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import values_read
from msm.engine.origin import Origin
from msm.engine.solve.horizon import horizon
from msm.engine.solve.iteration import PolicyValueLookup, iterate, solve_for_v
from msm.engine.solve.plan import as_one_function, plan
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import Edge, FixedValue, System, ValueLookup
from msm.formula.expr import ONE, ZERO, Expr, substitute, variable
from msm.model.quantities import Quantity

AS_CHARGED = "{} as charged"  # a field that holds the premium, where a net one has taken its name
_Solved = Mapping[FixedValue, PolicyValues]


def solve_fixed_point(batch: Batch, latest: Any = 0.0, guess: Batch | None = None) -> Batch:
    """Return the batch with the policy values that it reads solved for, up to time `latest`.

    A `guess` is a similar batch that is already solved, whose work may be used again.
    """
    return solve_for_v(with_fixed_values(batch, latest, guess), latest, guess)


def with_fixed_values(batch: Batch, latest: Any = 0.0, like: Batch | None = None) -> Batch:
    """Return the batch ready to read its `values`. It shares those of `like` if they are equal."""
    if not batch.system.values:
        return batch
    lookup, known = _FixedValues(batch, latest), like and like.system.policy_value_expr
    known = known.others if isinstance(known, PolicyValueLookup) else known
    if isinstance(known, _FixedValues) and known.serves(lookup):
        lookup = known
    batch = _reading(batch.with_fields({POLICY_INDEX: np.arange(batch.size)}), lookup)
    return _on_one_grid(batch) if names_read(batch.system, batch.system.flows) else batch


def fixed_value_at(batch: Batch, name: str, origin: Origin, totals: Mapping[str, Any]) -> Array:
    """Return one of the `values` (policies,) at the origin of a batch that starts in one state."""
    values = _FixedValues(batch, origin.time).solved(batch.system.values[name])
    state = values.system.counterpart(batch.system, int(np.max(origin.state)))
    if state is None:
        return batch.full(0.0)
    policies = np.arange(batch.size)
    return values.at(state, origin.time, origin.duration, policy_indices=policies, totals=totals)


def names_read(system: System, flows: Iterable[Flow]) -> set[str]:
    """Return the system's `values` that `flows`, its accumulators or its rates need."""
    if not system.values:
        return set()
    names = {name for flow in (*flows, *system.additions) for name in values_read(system, flow)}
    rates = (_as_written(rate) for edge in system.edges if edge.can_happen for rate in edge.rates)
    return names.union(*(system.values.keys() & rate.variables for rate in rates))


def first_guess(batch: Batch) -> Batch:
    """Return the batch with 1 for each of its `values`, and without the events that record them.

    Such an event is most often an option that keeps the reserve, and the guess is then exact.
    """
    system = batch.system
    recorded = {k for flow in system.additions if values_read(system, flow) for k in flow.edges}
    edges = tuple(
        replace(edge, intensities=(), exact_moves=()) if edge.event and k in recorded else edge
        for k, edge in enumerate(system.edges)
    )

    def guessed(flow: Flow) -> Flow:
        size = flow.size.expr
        for name in system.values:
            size = substitute(size, name, ONE)
        return flow.with_size(size)

    totals = (replace(x, additions=tuple(map(guessed, x.additions))) for x in system.accumulators)
    flows = tuple(map(guessed, system.flows))
    system = replace(system, edges=edges, flows=flows, accumulators=tuple(totals))
    system = _reading(batch.with_system(system), lambda *_: ONE).system
    return batch.with_system(replace(system, values={}, policy_value_expr=None))


class _FixedValues:
    """Looks up the `values` of a batch's policies, and solves each when it is first read."""

    def __init__(self, batch: Batch, latest: Any) -> None:
        self._batch, self._asked = batch, batch.full(latest)
        self._systems = batch.system.bases
        self._fields = {name: _fields_on(batch, each) for name, each in self._systems.items()}
        self._solved: dict[FixedValue, PolicyValues] = {}

    def __call__(self, system: System, name: str, state: int, date: Expr) -> Expr:
        return self._read({}, system, name, state, date)

    def serves(self, other: _FixedValues) -> bool:
        """Return whether these are the values that `other` would find."""
        ours, theirs = self._batch, other._batch
        return (
            ours.size == theirs.size
            and ours.tolerance <= theirs.tolerance
            and all(self._systems.get(name) is each for name, each in other._systems.items())
            and all(_are_equal(self._fields[name], x) for name, x in other._fields.items())
            and all(np.isfinite(self._on(name).term).all() for name in other._systems)
        )

    def solved(self, value: FixedValue) -> PolicyValues:
        """Return the solution for one value."""
        if value not in self._solved:
            self._solve(value)
        return self._solved[value].for_other_bases()

    def _read(self, guesses: _Solved, system: System, name: str, state: int, date: Expr) -> Expr:
        if name == "V":
            return variable(name)
        value = system.values[name]
        return PolicyValueLookup(guesses.get(value) or self.solved(value))(system, "V", state, date)

    def _on(self, basis: str | None) -> Batch:
        """Return the policies on a basis, where amounts read the whole policy value as `V`."""
        system = self._systems[basis]
        whole = {name for name, value in system.values.items() if value == FixedValue(basis, None)}
        if any(move.delay for edge in system.edges for move in edge.exact_moves):
            whole = set()

        def with_v(flow: Flow) -> Flow:
            for name in whole & values_read(system, flow):
                flow = flow.with_size(substitute(flow.size.expr, name, variable("V")))
            return flow

        system = replace(system, flows=tuple(map(with_v, system.flows)))
        fields = {**self._fields[basis], POLICY_INDEX: np.arange(self._batch.size)}
        return Batch(system, fields, self._batch.tolerance, self._batch.size)

    @cached_property
    def _latest(self) -> Array:
        """The last time at which each policy may read a value."""
        if np.isfinite(self._batch.term).all():
            return self._batch.term
        batch = first_guess(self._batch)
        flows = [x.with_size(substitute(x.size.expr, "V", ZERO)) for x in batch.system.flows]
        everyone = np.ones((len(batch.system.states), batch.size))
        ends = [horizon(problem, self._asked, everyone, True) for problem in plan(batch, flows)]
        return np.asarray(np.max([self._asked, *ends], axis=0))

    def _needs(self, value: FixedValue) -> set[FixedValue]:
        """Return the values that one depends on, directly or not."""
        found, pending = set[FixedValue](), [value]
        for each in pending:
            system = self._on(each.basis).system
            flows = _flows_of(system, each)
            names = names_read(system, system.flows if _read_v(flows) else flows)
            pending += (new := {system.values[name] for name in names} - found)
            found |= new
        return found

    def _solve(self, value: FixedValue) -> None:
        """Solve for a value, together with any others that both need it and are needed by it."""
        cycle = sorted((x for x in self._needs(value) if value in self._needs(x)), key=_order)
        if not cycle:
            self._solved[value] = self._values(value, _reading(self._on(value.basis), self))
            return

        def improve(guesses: _Solved) -> tuple[_Solved, list[PolicyValues]]:
            for each in cycle:
                batch = _reading(self._on(each.basis), partial(self._read, guesses))
                guesses = {**guesses, each: self._values(each, batch)}
            return guesses, list(guesses.values())

        first: _Solved = {x: self._values(x, first_guess(self._on(x.basis))) for x in cycle}
        self._solved |= iterate(self._on(value.basis), improve, first, self._latest)[0]

    def _values(self, value: FixedValue, batch: Batch) -> PolicyValues:
        """Solve for a value on its basis, given any others that it needs."""
        flows = _flows_of(batch.system, value)
        batch = _on_one_grid(batch, None if _read_v(flows) else flows)
        if _read_v(flows):
            batch = solve_for_v(batch, self._latest)
            lookup = batch.system.policy_value_expr
            if value.cashflows is None and isinstance(lookup, PolicyValueLookup) and lookup.values:
                return lookup.values
        return PolicyValues(batch, flows, self._latest)


def _fields_on(batch: Batch, basis: System) -> dict[str, Any]:
    """Return the policies' fields on another basis: theirs, unless its defaults are different."""
    ours, theirs = batch.system.scope.fields, basis.scope.fields
    names = {*theirs, *basis.scope.uses}.union(*(x.size.expr.variables for x in basis.flows))
    names -= {*basis.values, "V", *(each.name for each in basis.accumulators)}
    fields = {
        name: batch.fields[name]
        for name in names & batch.fields.keys()
        if name not in ours.keys() & theirs.keys() or np.array_equal(ours[name], theirs[name])
    }
    charged = {name: batch.fields.get(AS_CHARGED.format(name)) for name in names}
    return fields | {name: value for name, value in charged.items() if value is not None}


def _are_equal(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return first.keys() == second.keys() and all(np.all(x == second[k]) for k, x in first.items())


def _flows_of(system: System, value: FixedValue) -> list[Flow]:
    return [x for x in system.flows if value.cashflows is None or x.name in value.cashflows]


def _read_v(flows: Iterable[Flow]) -> bool:
    return any("V" in flow.size.expr.variables for flow in flows)


def _order(value: FixedValue) -> tuple[str, list[str]]:
    return value.basis or "", sorted(value.cashflows or ())


def _on_one_grid(batch: Batch, flows: list[Flow] | None = None) -> Batch:
    """Return the batch with one function for its values, if they need more than one duration."""
    whole = as_one_function(batch, flows)
    return whole if whole.system.clocks_together else batch


@dataclass(frozen=True)
class _Rate(Quantity):
    """A rate whose expression looks up the values that it names as `written`."""

    written: Expr = ONE


def _as_written(rate: Quantity) -> Expr:
    return rate.written if isinstance(rate, _Rate) else rate.expr


def _reading(batch: Batch, lookup: ValueLookup) -> Batch:
    """Return the batch with a lookup. Amounts use it as they are split, and rates at once."""
    system = batch.system

    def read(edge: Edge, rate: Quantity) -> Quantity:
        expr = written = _as_written(rate)
        for name in sorted(system.values.keys() & written.variables):
            value = lookup(system, name, edge.source, variable("t")) if edge.can_happen else ONE
            expr = substitute(expr, name, value)
        return (
            rate
            if expr is written
            else _Rate(rate.subject, rate.place, rate.formula, expr, written)
        )

    edges = tuple(edge.with_rates(partial(read, edge)) for edge in system.edges)
    return batch.with_system(replace(system, edges=edges, policy_value_expr=lookup))
