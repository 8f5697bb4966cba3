"""Raw moments of the loss, which cost far less than central ones if payments fall on dates.

The q-th moment M^q is the policy value, at q times the interest, of these payments, where M^0 = 1:

    q b M_i^(q - 1)                                 for a payment at the rate b in state i
    sum over p < q of C(q, p) S^(q - p) M_j^p       for a sum S that leaves the life in state j

So lower moments are read only where something is paid. See Norberg, Differential equations for
moments of present values in life insurance, Insurance: Mathematics and Economics 17 (1995).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import comb

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.coefficients import lump_sum
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import Edge
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, substitute, total
from msm.numerics.dense_output import AFTER, AFTER_MOVES


def binomial_sum(order: int, amount: Expr, moment: Callable[[int], Expr]) -> Expr:
    """Return E((S + X)^q - X^q) / S for S = `amount`, given each `moment` of X."""
    expansion = ONE
    for power in range(1, order):
        term = apply("*", constant(comb(order, power)), moment(power))
        expansion = total([apply("*", expansion, amount), term])
    return expansion


def net_lump_sum(
    batch: Batch, flows: Sequence[Flow], edge: int, clock: Callable[[Flow], Expr] | None = None
) -> Expr:
    """Return the outgo less the income on a move, with any `clock` in place of `duration`."""
    sums = [(x, lump_sum(batch.system, x, edge, True)) for x in flows if edge in x.edges]
    if clock:
        sums = [(flow, substitute(size, "duration", clock(flow))) for flow, size in sums]
    return total(apply("*", constant(flow.sign), size) for flow, size in sums)


def moment_values(
    batch: Batch, order: int, flows: Sequence[Flow], check: bool = False
) -> PolicyValues:
    """Return the policy values of `flows` at `order` times the force of interest."""
    batch = batch.with_system(batch.system.without_lookup())
    batch = batch.at_interest(lambda force: apply("*", constant(order), force))
    return PolicyValues(batch, flows, check=check)


class RawMoments:
    """The raw moments of the net present value of `flows`, which share one clock."""

    def __init__(self, batch: Batch, flows: Sequence[Flow]) -> None:
        self.batch, self._paid = batch, split_flows(batch.system, flows)[0]
        self._flows, self._orders = flows, dict[int, PolicyValues]()

    def central(
        self, order: int, state: int, times: Array, durations: Array
    ) -> tuple[Array, Array]:
        """Return a central moment at each point, and its absolute error."""
        solved = [self._order(power) for power in range(1, order + 1)]
        raw = [np.ones(len(times)), *(each.at(state, times, durations, AFTER) for each in solved)]
        terms = [comb(order, p) * raw[p] * (-raw[1]) ** (order - p) for p in range(order + 1)]
        error = max(each.error[0] for each in solved)
        return np.sum(terms, axis=0), error * np.abs(terms).sum(axis=0)

    def _order(self, order: int) -> PolicyValues:
        if not self._orders:
            self._orders[1] = PolicyValues(self.batch, self._flows)
        if order not in self._orders:
            flows = [*self._in_states(order), *self._on_moves(order)]
            self._orders[order] = moment_values(self.batch, order, flows)
        return self._orders[order]

    def _in_states(self, order: int) -> Iterator[Flow]:
        mean = self._order(1)
        for flow in self._paid:
            for state in () if flow.edges else flow.states:

                def later(power: int, state: int = state) -> Expr:
                    return self._order(power).as_expr(state, AFTER)

                if flow.dated:  # all that is paid on one date makes one sum
                    due = apply("-", mean.as_expr(state, AFTER_MOVES), later(1))
                    weight = binomial_sum(order, due, later)
                else:
                    weight = apply("*", constant(order), later(order - 1))
                weighted = flow.with_size(apply("*", flow.size.expr, weight))
                yield replace(weighted, states=(state,), duration_kept_on=None)

    def _on_moves(self, order: int) -> Iterator[Flow]:
        for k, edge in enumerate(self.batch.system.edges):
            if (paid := net_lump_sum(self.batch, self._paid, k)) is ZERO:
                continue

            def later(power: int, edge: Edge = edge) -> Expr:
                fresh = not edge.keeps_duration
                return self._order(power).as_expr(edge.target, AFTER_MOVES, entered=fresh)

            size = apply("*", paid, binomial_sum(order, paid, later))
            yield unit_flow("a moment", size, edges=(k,))
