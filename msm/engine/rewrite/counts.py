"""Replaces counts by a copy of each state for each value that they can have.

A count is an accumulator that adds, on a move, an amount that is known at issue. The copies are
ordinary states, so the Markov and renewal solvers take them as they are.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow, within_window
from msm.engine.cashflows.timing import Schedule
from msm.engine.rewrite.substitution import Substituter
from msm.engine.system import Accumulator, Edge, ExactTimeMove, states_leading_to
from msm.engine.thresholds import crossings, levels_off
from msm.engine.totals import readers
from msm.formula.expr import ONE, ZERO, Expr, apply, total
from msm.model.quantities import Quantity

MAX_COPIES = 120  # beyond these, a grid is quicker
_UNIT = unit_flow("a share of a move").size
Values = tuple[Expr, ...]  # of each count, known at issue


class Copy(NamedTuple):
    """A state, with the value of each count."""

    state: int
    counts: Values


class _NotCounts(Exception):
    """The accumulators can have too many values, or values that are not known at issue."""


def with_counts_as_states(
    batch: Batch, flows: Sequence[Flow], states: Sequence[int], so_far: Mapping[str, Any]
) -> Copies | None:
    """Return the copies that `states` lead to, or None if the accumulators are not few counts.

    `so_far` has the value of each at the start, by name, if it is not 0.
    """
    counts, formulas = readers(batch.system, flows)
    for flow in (flow for each in counts for flow in each.additions):
        own_clock = flow.duration_kept_on is not None and flow.reads_duration
        if flow.states or own_clock or "t" in flow.size.expr.variables:
            return None
    try:
        return Copies(batch, flows, counts, formulas, states, so_far)
    except _NotCounts:
        return None


class Copies:
    """A system with copies of states in place of `counts`, which `formulas` read in their states.

    Attributes
    ----------
    batch, flows : Batch, list of Flow
        The larger system. Each flow is `part_of` the one at that position among those given.
    start : (states,)
        The copy that each of the given `states` starts in.
    """

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        counts: Sequence[Accumulator],
        formulas: Sequence[tuple[int, Expr]],
        states: Sequence[int],
        so_far: Mapping[str, Any],
    ) -> None:
        system, self._counts = batch.system, counts
        self._system, self._substitute = system, Substituter(batch)
        self._names = [each.name for each in counts]
        self._matters = [
            set(states_leading_to(system, {s for s, expr in formulas if name in expr.variables}))
            for name in self._names
        ]
        exprs = list(dict.fromkeys(expr for _, expr in formulas))
        self._last = [_last_that_matters(batch, exprs, name) for name in self._names]
        first = [self._known(k, batch.full(so_far.get(x, 0.0))) for k, x in enumerate(self._names)]
        self._number: dict[Copy, int] = {}
        self._edges: list[tuple[Edge, int | None, Copy]] = []
        self.start = np.zeros(len(system.states), dtype=int)
        self.start[states] = [self._index(self._copy(state, tuple(first))) for state in states]
        self._explore()
        self.flows = [part for n, flow in enumerate(flows) for part in self._parts(flow, n)]
        originals = [copy.state for copy in self._number]
        interest = [
            self._read(system.interest[x.state], x) for x in self._number if system.interest
        ]
        larger = replace(
            system,
            states=(*system.states, *(system.states[s] for s in originals)),
            edges=tuple(edge for edge, *_ in self._edges),
            flows=(),
            interest=(*system.interest, *interest),
            copied=(*system.copied, *(system.originals[s] for s in originals)),
            accumulators=(),
            policy_value_expr=None,
        )
        self.batch = batch.with_fields(self._substitute.fields).with_system(larger)

    def _known(self, k: int, numbers: Array) -> Expr:
        """Return the value that stands for these numbers of the `k`-th count."""
        last = self._last[k]
        rounded = np.array([float(f"{x:.13g}") for x in numbers])  # so that 0.1 + 0.2 is 0.3
        is_beyond = rounded > last * (1 + 1e-12) + 1e-9
        return self._substitute.value(np.where(is_beyond, last + 1, rounded))

    def _copy(self, state: int, counts: Values) -> Copy:
        """Return a copy that forgets whatever can no longer be read."""
        kept = (
            x if state in where else ZERO for x, where in zip(counts, self._matters, strict=True)
        )
        return Copy(state, tuple(kept))

    def _index(self, copy: Copy) -> int:
        if len(self._number) > MAX_COPIES + len(self._system.states):
            raise _NotCounts
        return self._number.setdefault(copy, len(self._system.states) + len(self._number))

    def _explore(self) -> None:
        """Find the copies and their edges, breadth first."""
        done = 0
        while done < len(self._number):
            for copy in list(self._number)[done:]:
                done += 1
                for edge, number, forks in self._moves_from(copy):
                    shares: dict[Copy, list[Expr]] = defaultdict(list)
                    for counts, share in forks:
                        shares[self._copy(edge.target, counts)].append(share)
                    for target, own in shares.items():
                        if number is not None or target != copy:  # a reset may change nothing
                            share = ONE if len(shares) == 1 else total(own)
                            self._add_edge(edge, number, copy, target, share)

    def _moves_from(
        self, copy: Copy
    ) -> Iterator[tuple[Edge, int | None, list[tuple[Values, Expr]]]]:
        """Yield each edge out of a copy, its index (None for a reset), and the counts after it."""
        for k, edge in enumerate(self._system.edges):
            if edge.source == copy.state:
                moves = [
                    replace(x, probability=self._read(x.probability, copy))
                    for x in edge.exact_moves
                ]
                rates = tuple(self._read(rate, copy) for rate in edge.intensities)
                if any(x.expr is not ZERO for x in (*rates, *(move.probability for move in moves))):
                    made = replace(edge, intensities=rates, exact_moves=tuple(moves))
                    yield made, k, self._after(copy.counts, k)
        resets = [(x.name, x.reset_after) for x in self._counts if copy.state in x.reset_states]
        for wait in {wait.expr: wait for _, wait in resets if wait}.values():
            move = ExactTimeMove(_UNIT, Schedule("duration", at=(wait,), in_arrears=True))
            names = [name for name, own in resets if own and own.expr is wait.expr]
            pairs = zip(self._names, copy.counts, strict=True)
            counts = tuple(ZERO if name in names else x for name, x in pairs)
            yield Edge(copy.state, copy.state, (), (move,), True), None, [(counts, ONE)]

    def _after(self, values: Values, edge: int) -> list[tuple[Values, Expr]]:
        """Return the values after a move, each with the test that leads to it."""
        substitute, before = self._substitute, dict(zip(self._names, values, strict=True))
        forks: list[tuple[list[Any], Expr]] = [([substitute.number(x) for x in values], ONE)]
        move = self._system.edges[edge]
        for k, count in enumerate(self._counts):
            joins = move.target in count.reset_states and move.source not in count.reset_states
            if joins and move.keeps_duration:  # the wait may be over on arrival
                raise _NotCounts
            for flow in (flow for flow in count.additions if edge in flow.edges):
                amount = substitute.number(substitute(flow.size.expr, before))
                if amount is None or not (amount >= 0).all():
                    raise _NotCounts
                added = [([*x[:k], x[k] + amount, *x[k + 1 :]], test) for x, test in forks]
                if flow.windows:
                    inside = within_window(flow, ONE)
                    added = [(x, _times(test, inside)) for x, test in added]
                    added += [(x, _times(test, apply("-", ONE, inside))) for x, test in forks]
                forks = added
        resets = [edge in count.reset_edges for count in self._counts]
        return [
            (tuple(ZERO if resets[k] else self._known(k, x) for k, x in enumerate(numbers)), test)
            for numbers, test in forks
        ]

    def _read(self, quantity: Quantity, copy: Copy) -> Quantity:
        """Return a formula as it is in a copy."""
        counts = dict(zip(self._names, copy.counts, strict=True))
        return quantity.with_expr(self._substitute(quantity.expr, counts))

    def _add_edge(
        self, edge: Edge, number: int | None, copy: Copy, target: Copy, share: Expr
    ) -> None:
        if share is not ONE:
            share = _times(edge.only_if.expr if edge.only_if else ONE, share)
            edge = replace(edge, only_if=_UNIT.with_expr(share))
        edge = replace(edge, source=self._number[copy], target=self._index(target))
        self._edges.append((edge, number, copy))

    def _parts(self, flow: Flow, owner: int) -> Iterator[Flow]:
        """Yield a flow for each size that it has among the copies."""
        places: dict[Expr, list[int]] = defaultdict(list)
        paying = [(k, copy) for k, (_, n, copy) in enumerate(self._edges) if n in flow.edges]
        paying += [(k, copy) for copy, k in self._number.items() if copy.state in flow.states]
        for k, copy in paying:
            places[self._read(flow.size, copy).expr].append(k)
        if (kept := flow.duration_kept_on) is not None:
            kept = tuple(k for k, (_, n, _) in enumerate(self._edges) if n is None or n in kept)
        flow = replace(flow, duration_kept_on=kept, guarantee_states=(), part_of=owner)
        for size, own in places.items():
            if size is not ZERO:
                where = {"edges" if flow.edges else "states": tuple(own)}
                yield replace(flow.with_size(size), **where)  # type: ignore[arg-type]


def _last_that_matters(batch: Batch, exprs: Sequence[Expr], name: str) -> Array:
    """Return the value (policies,) of a count past which all are alike, or else infinity."""
    zero = last = batch.full(0.0)
    for _ in range(2):  # thresholds that must be searched for are near those that are plain
        for _, found in crossings(exprs, name, batch.fields, zero, 2 * last + 10):
            last = np.maximum(last, np.where(np.isfinite(found), found, 0.0).max(axis=0, initial=0))
    return last + (0.0 if levels_off(exprs, name, batch.fields, last + 1e-6) else np.inf)


def _times(first: Expr, second: Expr) -> Expr:
    """Return the product of two shares, leaving out a factor of 1."""
    return second if first is ONE else first if second is ONE else apply("*", first, second)
