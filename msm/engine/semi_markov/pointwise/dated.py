"""The payments on dates along sojourns.

They do not change the probabilities, so no span ends at them. Each is read off the polynomial of
the span that it falls in.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, POLICY_INDEX
from msm.engine.cashflows.due_dates import payment_dates, window
from msm.engine.cashflows.payments import Payments
from msm.engine.error_control import DeferredErrors
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.spans import Sojourns, Spans
from msm.errors import MsmError
from msm.numerics.dense_output import AFTER, AFTER_ARREARS
from msm.numerics.groups import expand
from msm.numerics.polynomials import radau_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_AT_ONCE = 16_000  # payments, so that the work arrays stay in the cache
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
        owner = np.arange(len(time))
        try:
            self._dates = dates = fixed.select(policy) if fixed else payment_dates(batch, flow)
            opens, closes = (entry + x[policy] for x in window(group.batch, flow, "duration"))
            made = (side == AFTER) | (flow.in_arrears & (side == AFTER_ARREARS) & (time > INSTANT))
            self._first = dates.index(np.maximum(time + SIDE_OFFSET * made, opens - _MARGIN))
            stop = dates.index(np.minimum(sojourns.end + SIDE_OFFSET, closes + _MARGIN))
            self._count = np.maximum(stop - self._first, 0).astype(int)
            self._before = self._count.cumsum() - self._count
            self.sojourn, rank = expand(self._count)
            self.time, self.amount = np.empty((2, len(rank)))
            # A policy value is read along whole stays, so it is asked for all at once.
            size = len(rank) if POLICY_INDEX in flow.size.expr.variables else _AT_ONCE
            for first in range(0, len(rank), size or 1):
                k = slice(first, first + size)
                owner = self.sojourn[k]
                own = dates.select(owner)
                self.time[k] = own.date((self._first[owner] + rank[k])[None])[0]
                payments = Payments(batch.select(owner), flow, errors, own)
                self.amount[k] = payments.sizes(self.time[None, k], np.ones((1, len(owner))))[0]
                errors.raise_any()
        except MsmError as error:
            error.rows = np.unique(policy[owner[list(error.rows)]]).tolist()
            raise

    def first_paid(self) -> Array:
        """Return the time (sojourns,) of each first payment that is not zero, or infinity."""
        times, k = np.full(len(self._count), np.inf), self._before[self._count > 0]
        if not self.amount[k].all():
            k = np.flatnonzero(self.amount)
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

    def expected(self, bounds: Array, spans: Spans, occupancy: Array, slot: Array) -> Array:
        """Return the payments (rows, payments) to a life in each row at the start of their span.

        `occupancy` (rows, rows, points, spans) holds the probabilities at the Radau points of some
        distinct `spans`, and `slot` says which of those each span of the sojourns is like.
        """
        nodes, own = radau_nodes(occupancy.shape[2] - 1, True), slot.repeat(np.diff(bounds))
        coefficients = (nodes.to_powers @ occupancy[:, self.rows].sum(axis=1)).swapaxes(0, 1).copy()
        scale = 2 / np.where(spans.h > 0, spans.h, np.inf)
        expected = np.empty((len(occupancy), len(own)))
        for k in (slice(first, first + _AT_ONCE) for first in range(0, len(own), _AT_ONCE)):
            x = ((self.time[k] - spans.time[own[k]]) * scale[own[k]] - 1).clip(-1.0, 1.0)
            present = coefficients[-1].take(own[k], 1)
            for coefficient in coefficients[-2::-1]:
                present *= x
                present += coefficient.take(own[k], 1)
            present[present < 1e-14] = 0.0  # only rounding is left
            expected[:, k] = present * self.amount[k]
        return expected
