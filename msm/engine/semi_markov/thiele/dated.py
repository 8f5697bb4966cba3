"""The payments on dates along sojourns.

They do not change the probabilities, so no span ends at them. Each is read off the polynomial of
the span that it falls in.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME
from msm.engine.cashflows.dates import payment_dates, window
from msm.engine.cashflows.payments import Payments
from msm.engine.error_control import DeferredErrors
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.engine.semi_markov.thiele.spans import Sojourns, Spans
from msm.errors import MsmError
from msm.numerics.dense_output import AFTER, AFTER_ARREARS
from msm.numerics.groups import expand
from msm.numerics.polynomials import Nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_MARGIN = 1e-8  # years: a date this far outside a window is left for the amount to decide


class DatedPayments:
    """The payments of the group's flow `number` that are still to come in each of `sojourns`.

    Attributes
    ----------
    sojourn, time, amount : (payments,)
        In order of sojourn, and then of time.
    rows : list of int
        The rows of the group in which they are paid.
    """

    def __init__(self, group: GroupEquations, number: int, sojourns: Sojourns) -> None:
        self.number, flow = number, group.flows[number]
        self.rows = [group.row[state] for state in flow.states if state in group.row]
        policy, time, side = sojourns.policy_index, sojourns.time, sojourns.side
        entry, errors = time - sojourns.duration, DeferredErrors()
        batch = group.batch.select(policy).with_fields({ENTRY_TIME: entry})
        fixed = group.payment_dates[number]
        self.sojourn = np.arange(len(time))
        try:
            self._dates = dates = fixed.select(policy) if fixed else payment_dates(batch, flow)
            opens, closes = (entry + x[policy] for x in window(group.batch, flow, "duration"))
            made = (side == AFTER) | (flow.in_arrears & (side == AFTER_ARREARS) & (time > INSTANT))
            self._first = dates.index(np.maximum(time + SIDE_OFFSET * made, opens - _MARGIN))
            stop = dates.index(np.minimum(sojourns.end + SIDE_OFFSET, closes + _MARGIN))
            self._count = np.maximum(stop - self._first, 0).astype(int)
            self._before = self._count.cumsum() - self._count
            self.sojourn, rank = expand(self._count)
            self.time = self.amount = np.empty(0)
            if len(rank):
                dates = dates.select(self.sojourn)
                self.time = dates.date((self._first[self.sojourn] + rank)[None])[0]
                payments = Payments(batch.select(self.sojourn), flow, errors, dates)
                self.amount = payments.sizes(self.time[None], np.ones((1, len(rank))))[0]
            errors.raise_any()
        except MsmError as error:
            error.rows = np.unique(policy[self.sojourn[list(error.rows)]]).tolist()
            raise

    def first_paid(self) -> Array:
        """Return the time (sojourns,) of each first payment that is not zero, or infinity."""
        times, k = np.full(len(self._count), np.inf), np.flatnonzero(self.amount)
        k = k[np.diff(self.sojourn[k], prepend=-1) > 0]
        times[self.sojourn[k]] = self.time[k]
        return times

    def position(self, sojourn: Array, time: Array) -> Array:
        """Return the position of each sojourn's first payment that is not before `time`."""
        rank = self._dates.select(sojourn).index(time) - self._first[sojourn]
        return np.asarray(self._before[sojourn] + rank.clip(0, self._count[sojourn]).astype(int))

    def bounds(self, sojourn: Array, spans: Spans) -> Array:
        """Return the position (spans + 1,) of each span's first payment, and then their number.

        A payment at an instant belongs to it, and so follows any move then.
        """
        follows_instant = np.append(False, spans.h[:-1] == 0)
        first = self.position(sojourn, spans.time + SIDE_OFFSET * follows_instant)
        first[np.diff(sojourn, prepend=-1) > 0] = self._before
        return np.append(np.maximum.accumulate(first), len(self.time))

    def expected(self, bounds: Array, spans: Spans, occupancy: Array, nodes: Nodes) -> Array:
        """Return the payments (rows, payments) to a life in each row at the start of their span.

        `occupancy` (rows, rows, points, spans) holds the probabilities at the `nodes` of each span.
        """
        counts = np.diff(bounds)
        coefficients = nodes.to_powers @ occupancy[:, self.rows].sum(axis=1)
        scale = 2 / np.where(spans.h > 0, spans.h, np.inf)
        x = ((self.time - spans.time.repeat(counts)) * scale.repeat(counts) - 1).clip(-1.0, 1.0)
        present = coefficients[:, -1].repeat(counts, axis=1)
        for k in reversed(range(nodes.count - 1)):
            present *= x
            present += coefficients[:, k].repeat(counts, axis=1)
        present[present < 1e-14] = 0.0  # only rounding is left
        return np.asarray(present * self.amount)
