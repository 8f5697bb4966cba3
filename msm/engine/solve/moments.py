"""Central moments of the loss. Each order is Thiele's equation for a system of its own.

With R_ij = S_ij + V_j - V_i for the sum at risk, the q-th moment m^q is the value, at q times the
interest, of this sum on each move, where m^0 = 1 and m^1 = 0:

    sum over p < q of C(q, p) R_ij^(q - p) m_j^p  -  q R_ij m_i^(q - 1)

At an exact time the last term gives way to the same sum for the lives that stay, with j = i.

That reads the policy value at every time and duration, which is slow where it jumps each month on
both clocks. There the raw moments are tried first, and serve unless too much of them cancels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.clocks import semi_markov_states
from msm.engine.life_durations import duration_on_clock, given_durations
from msm.engine.solve.horizon import end_of_values
from msm.engine.solve.plan import plan
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.solve.raw_moments import RawMoments, binomial_sum, moment_values, net_lump_sum
from msm.engine.system import Edge, with_edges
from msm.formula.expr import ZERO, Expr, apply, constant, total, variable
from msm.numerics.dense_output import AFTER_MOVES, BEFORE

_RAW_SHARES = (0.2, 0.004)  # of the tolerance, tried in turn, since digits of raw moments cancel
_FINEST = 1e-9  # the least tolerance for raw moments
_SMALL = 1e-2  # a sum at risk below this share of the policy values has an absolute error


class Moments:
    """The moments of the net present value of `flows`, which share one clock, up to `latest`."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], latest: Any = 0.0) -> None:
        flows = [replace(flow, approximation=None) for flow in flows]
        if POLICY_INDEX not in batch.fields:
            batch = batch.with_fields({POLICY_INDEX: np.arange(batch.size)})
        if np.isinf(batch.term).any():
            ends = [end_of_values(x, batch.full(latest), True) for x in plan(batch, flows, True)]
            batch = batch.with_end(np.max([batch.full(latest), *ends], axis=0))
        self.batch, self._flows = batch, flows
        self._paid = split_flows(batch.system, flows)[0]
        self._orders: dict[int, PolicyValues] = {}
        regular = any(flow.schedule and flow.schedule.frequency for flow in self._paid)
        self._raw = [
            RawMoments(batch.with_fields({}, share * batch.tolerance), flows)
            for share in _RAW_SHARES
            if regular and semi_markov_states(batch.system, self._paid)
            if not batch.system.clocks_together
            if share * batch.tolerance >= _FINEST
        ]

    def at(
        self, order: int, state: int, times: Array, durations: Array, totals: Any = None
    ) -> tuple[Array, float]:
        """Return the first policy's central moment at each point, and its relative error."""
        moment, error = np.zeros(len(times)), self.batch.tolerance
        k = np.arange(len(times))
        shown = duration_on_clock(
            self.batch.system, state, durations, given_durations(self.batch, totals)
        )
        for raw in self._raw:
            if len(k):
                moment[k], absolute = raw.central(order, state, times[k], shown[k])
                k = k[~(absolute <= error * np.abs(moment[k]))]
        if len(k):
            values = self._central(order)
            moment[k] = values.at(state, times[k], durations[k], totals=totals)
            error = values.error[0]
        return moment, error

    @cached_property
    def mean(self) -> PolicyValues:
        """The policy values."""
        return PolicyValues(self.batch, self._flows, check=True)

    @cached_property
    def _largest_value(self) -> float:
        times, policies = np.linspace(0, self.batch.term, 9), np.arange(self.batch.size)
        in_bulk = self.mean.grid is not None
        sizes = [self.mean.at(k, times, 0.0, BEFORE, policies, in_bulk) for k in self.mean.states]
        return float(np.abs(sizes).max(initial=0.0))

    def _central(self, order: int) -> PolicyValues:
        """Return the central moment of an `order` of 2 or more, by state, time and duration."""
        if order not in self._orders:
            edges, flows = [*self._edges()], list[Flow]()
            for number, (k, edge) in enumerate(edges):
                for size, for_stayers in self._sums(order, k, number, edge):
                    keys = {
                        "for_stayers": for_stayers,
                        "error_floor": (_SMALL * self._largest_value) ** order,
                    }
                    flows.append(unit_flow("a moment", size, edges=(number,), **keys))
            batch = self.batch.with_system(with_edges(self.batch.system, edges))
            self._orders[order] = moment_values(batch, order, flows, check=True)
        return self._orders[order]

    def _edges(self) -> Iterator[tuple[int, Edge]]:
        """Yield each edge's intensity and its exact-time moves apart, since their sums differ."""
        for k, edge in enumerate(self.batch.system.edges):
            if edge.source in self.mean.states:
                yield from [(k, replace(edge, exact_moves=()))] * bool(edge.intensities)
                yield from [(k, replace(edge, intensities=()))] * bool(edge.exact_moves)

    def _sums(self, order: int, k: int, number: int, edge: Edge) -> Iterator[tuple[Expr, bool]]:
        """Yield each lump sum on an edge for this order, and whether it is for lives that stay.

        The edge is the k-th of the model, and has its own `number` among those of the moments.
        """

        def moved(power: int) -> Expr:
            return self._central(power).after_move_expr(number, AFTER_MOVES) if power > 1 else ZERO

        def stayed(power: int) -> Expr:
            return self._central(power).as_expr(edge.source, AFTER_MOVES) if power > 1 else ZERO

        def expansion(at_risk: Expr, moment: Callable[[int], Expr]) -> Expr:
            """Return the binomial expansion of E (R + X)^q, less its last term."""
            return apply("*", binomial_sum(order, at_risk, moment), at_risk)

        mean, paid = self.mean, net_lump_sum(self.batch, self._paid, k, self._duration_of)
        held = mean.as_expr(edge.source, BEFORE)
        at_risk = apply("-", total([paid, mean.after_move_expr(k, AFTER_MOVES)]), held)
        if edge.exact_moves:
            yield expansion(at_risk, moved), False
            yield expansion(apply("-", mean.as_expr(edge.source, AFTER_MOVES), held), stayed), True
        else:
            drift = apply("*", constant(order), apply("*", at_risk, stayed(order - 1)))
            yield apply("-", expansion(at_risk, moved), drift), False

    def _duration_of(self, flow: Flow) -> Expr:
        """Return the clock that `duration` is in a flow, where each may have its own."""
        grid = self.mean.grid
        return variable(grid.process.variables.clock_of(flow) if grid else "duration")
