"""Shares payments among the periods in which they are made."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import Flow
from msm.formula.expr import evaluate
from msm.numerics.polynomials import Nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_AT_ONCE = 20_000  # ends of periods, so that the work arrays stay in the cache


class PeriodTotals:
    """The `amounts` (policies, periods) of one flow. Periods end `offsets` years after `start`.

    A period holds what is paid in advance at its start and in arrears at its end. With no offsets
    there is one period.
    """

    def __init__(self, start: Array, offsets: Array | None) -> None:
        self._start, self._ends = start, np.empty(0) if offsets is None else offsets[:-1]
        self.amounts = np.zeros((len(start), len(self._ends) + 1))
        self.is_divided = bool(len(self._ends))

    def _period(self, policy: Array, time: Array) -> Array:
        return self._ends.searchsorted(time - self._start[policy] - INSTANT)

    def _add(self, policy: Array, period: Array | int, amounts: Array) -> None:
        cell = (policy * self.amounts.shape[1] + period).ravel()
        self.amounts += np.bincount(cell, amounts.ravel(), self.amounts.size).reshape(
            self.amounts.shape
        )

    def add(self, policy: Array, time: Array, flow: Flow, amounts: Array) -> None:
        """Add amounts that fall due at these times, which lie just to one side of any date."""
        if not self.is_divided:
            self._add(policy, 0, amounts)
            return
        date = evaluate(flow.settlement.date.expr, {"t": time})
        self._add(policy, self._period(policy, date), amounts)

    def spread(self, policy: Array, low: Array, high: Array, nodes: Nodes, values: Array) -> None:
        """Add amounts that are paid from `low` to `high`, at the rates `values` (nodes, intervals).

        The rates are per unit of the whole interval, and are integrated as a polynomial.
        """
        first = self._period(policy, low + SIDE_OFFSET)
        counts = np.maximum(self._period(policy, high) - first, 0) + 1
        order, done = counts.argsort(), 0
        integral, ends = nodes.to_integral @ values, np.append(self._ends, np.inf)
        while done < len(order):  # intervals with about as many periods go together
            most = 1.5 * counts[order[done]] + 2
            stop = min(counts[order].searchsorted(most), done + 1 + int(_AT_ONCE / most))
            k, done = order[done:stop], stop
            period = np.minimum(first[k] + np.arange(counts[k[-1]])[:, None], len(self._ends))
            scale = 2 / np.maximum(high[k] - low[k], 1e-300)
            with np.errstate(over="ignore"):
                x = np.minimum((ends[period] + (self._start[policy[k]] - low[k])) * scale - 1, 1.0)
            x[period >= first[k] + counts[k] - 1] = 1.0
            so_far = np.zeros(x.shape)
            for coefficient in integral[::-1, k]:
                so_far *= x
                so_far += coefficient
            so_far[1:] -= so_far[:-1].copy()
            self._add(policy[k], period, so_far)
