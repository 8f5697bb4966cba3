"""Central moments of the loss. Each order is Thiele's equation for a system of its own.

With R_ij = S_ij + V_j - V_i for the sum at risk, the q-th moment m^q is the value, at q times the
interest, of this sum on each move, where m^0 = 1 and m^1 = 0:

    sum over p < q of C(q, p) R_ij^(q - p) m_j^p  -  q R_ij m_i^(q - 1)

At an exact time the last term gives way to the same sum for the lives that stay, with j = i.

That reads the policy value at every time and duration, which is slow where it jumps each month on
both clocks. There the raw moments are tried first, and serve unless too much of them cancels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.solve.clocks import semi_markov_states
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.solve.raw_moments import RawMoments, binomial_sum, moment_values, net_lump_sum
from msm.engine.system import Edge
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, total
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
            batch = batch.with_end(PolicyValues(batch, flows, latest).end)
        self.batch, self._flows = batch, flows
        self._paid = split_flows(batch.system, flows)[0]
        self._orders: dict[int, PolicyValues] = {}
        regular = any(flow.schedule and flow.schedule.frequency for flow in self._paid)
        self._raw = [
            RawMoments(batch.with_fields({}, share * batch.tolerance), flows)
            for share in _RAW_SHARES
            if regular and semi_markov_states(batch.system, self._paid)
            if share * batch.tolerance >= _FINEST
        ]

    def at(self, order: int, state: int, times: Array, durations: Array) -> tuple[Array, float]:
        """Return the first policy's central moment at each point, and its relative error."""
        moment, error = np.zeros(len(times)), self.batch.tolerance
        k = np.arange(len(times))
        for raw in self._raw:
            if len(k):
                moment[k], absolute = raw.central(order, state, times[k], durations[k])
                k = k[~(absolute <= error * np.abs(moment[k]))]
        if len(k):
            values = self._central(order)
            moment[k] = values.at(state, times[k], durations[k])
            error = values.error[0]
        return moment, error

    @cached_property
    def mean(self) -> PolicyValues:
        """The policy values."""
        return PolicyValues(self.batch, self._flows, check=True)

    @cached_property
    def _largest_value(self) -> float:
        times, policies = np.linspace(0, self.batch.term, 9), np.arange(self.batch.size)
        sizes = [self.mean.at(k, times, 0.0, BEFORE, policies) for k in self.mean.states]
        return float(np.abs(sizes).max(initial=0.0))

    def _central(self, order: int) -> PolicyValues:
        """Return the central moment of an `order` of 2 or more, by state, time and duration."""
        if order not in self._orders:
            edges, flows = list[Edge](), list[Flow]()
            for k, edge in self._edges():
                for size, for_stayers in self._sums(order, k, edge):
                    keys = {
                        "for_stayers": for_stayers,
                        "error_floor": (_SMALL * self._largest_value) ** order,
                    }
                    flows.append(unit_flow("a moment", size, edges=(len(edges),), **keys))
                edges.append(edge)
            batch = self.batch.with_system(replace(self.batch.system, edges=tuple(edges)))
            self._orders[order] = moment_values(batch, order, flows, check=True)
        return self._orders[order]

    def _edges(self) -> Iterator[tuple[int, Edge]]:
        """Yield each edge's intensity and its exact-time moves apart, since their sums differ."""
        for k, edge in enumerate(self.batch.system.edges):
            if edge.source in self.mean.states:
                yield from [(k, replace(edge, exact_moves=()))] * bool(edge.intensities)
                yield from [(k, replace(edge, intensities=()))] * bool(edge.exact_moves)

    def _sums(self, order: int, k: int, edge: Edge) -> Iterator[tuple[Expr, bool]]:
        """Yield each lump sum on edge `k` for this order, and whether it is for lives that stay."""
        mean, fresh = self.mean, not edge.keeps_duration
        paid = net_lump_sum(self.batch, self._paid, k)
        held = mean.as_expr(edge.source, BEFORE)
        at_risk = apply(
            "-", total([paid, mean.as_expr(edge.target, AFTER_MOVES, entered=fresh)]), held
        )
        moving = self._binomial_sum(order, at_risk, edge.target, fresh)
        if edge.exact_moves:
            yield moving, False
            on_staying = apply("-", mean.as_expr(edge.source, AFTER_MOVES), held)
            yield self._binomial_sum(order, on_staying, edge.source, False), True
        else:
            drift = apply("*", at_risk, self._moment_expr(order - 1, edge.source, False))
            yield apply("-", moving, apply("*", constant(order), drift)), False

    def _binomial_sum(self, order: int, at_risk: Expr, state: int, entered: bool) -> Expr:
        """Return the binomial expansion of E (R + X)^q, less its last term."""
        expansion = binomial_sum(order, at_risk, lambda p: self._moment_expr(p, state, entered))
        return apply("*", expansion, at_risk)

    def _moment_expr(self, order: int, state: int, entered: bool) -> Expr:
        if order < 2:
            return ZERO if order else ONE
        return self._central(order).as_expr(state, AFTER_MOVES, entered=entered)
