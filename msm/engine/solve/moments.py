"""Central moments of the loss. Each order is Thiele's equation for a system of its own.

With R_ij = S_ij + V_j - V_i for the sum at risk, the q-th moment m^q is the value, at q times the
interest, of this sum on each move, where m^0 = 1 and m^1 = 0:

    sum over p < q of C(q, p) R_ij^(q - p) m_j^p  -  q R_ij m_i^(q - 1)

At an exact time the last term gives way to the same sum for the lives that stay, with j = i.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.coefficients import lump_sum
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import Edge
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, total
from msm.numerics.dense_output import AFTER_MOVES, BEFORE

_SMALL = 1e-2  # a sum at risk below this share of the policy values has an absolute error


class Moments:
    """The moments of the net present value of `flows`, which share one clock, up to `latest`."""

    def __init__(self, batch: Batch, flows: Sequence[Flow], latest: Any = 0.0) -> None:
        flows = [replace(flow, approximation=None) for flow in flows]
        if POLICY_INDEX not in batch.fields:
            batch = batch.with_fields({POLICY_INDEX: np.arange(batch.size)})
        if np.isinf(batch.term).any():
            batch = batch.with_end(PolicyValues(batch, flows, latest).end)
        self.batch, self.mean = batch, PolicyValues(batch, flows, check=True)
        self._paid = split_flows(batch.system, flows)[0]
        self._orders: dict[int, PolicyValues] = {}
        times = np.linspace(0, batch.term, 9)
        sizes = [
            self.mean.at(k, times, 0.0, BEFORE, np.arange(batch.size)) for k in self.mean.states
        ]
        self._largest_value = float(np.abs(sizes).max(initial=0.0))

    def central(self, order: int) -> PolicyValues:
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
            batch = self.batch.with_system(
                replace(self.batch.system, edges=tuple(edges), policy_value_expr=None)
            )
            batch = batch.at_interest(lambda force: apply("*", constant(order), force))
            self._orders[order] = PolicyValues(batch, flows, check=True)
        return self._orders[order]

    def _edges(self) -> Iterator[tuple[int, Edge]]:
        """Yield each edge's intensity and its exact-time moves apart, since their sums differ."""
        for k, edge in enumerate(self.batch.system.edges):
            if edge.source in self.mean.states:
                yield from [(k, replace(edge, exact_moves=()))] * bool(edge.intensities)
                yield from [(k, replace(edge, intensities=()))] * bool(edge.exact_moves)

    def _sums(self, order: int, k: int, edge: Edge) -> Iterator[tuple[Expr, bool]]:
        """Yield each lump sum on edge `k` for this order, and whether it is for lives that stay."""
        system, mean, fresh = self.batch.system, self.mean, not edge.keeps_duration
        paid = [
            apply("*", constant(flow.sign), lump_sum(system, flow, k, True))
            for flow in self._paid
            if k in flow.edges
        ]
        held = mean.as_expr(edge.source, BEFORE)
        at_risk = apply(
            "-", total([*paid, mean.as_expr(edge.target, AFTER_MOVES, entered=fresh)]), held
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
        """Return the binomial expansion of E (R + X)^q, less its last term, by Horner's rule."""
        expansion = ZERO
        for power in range(order):
            weighted = apply(
                "*", constant(comb(order, power)), self._moment_expr(power, state, entered)
            )
            expansion = apply("*", total([expansion, weighted]), at_risk)
        return expansion

    def _moment_expr(self, order: int, state: int, entered: bool) -> Expr:
        if order < 2:
            return ZERO if order else ONE
        return self.central(order).as_expr(state, AFTER_MOVES, entered=entered)
