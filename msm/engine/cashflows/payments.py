"""Evaluates the payments of a cash flow that is paid on dates."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import Dates, evaluation_shift, payment_dates
from msm.engine.cashflows.flow import Flow, within_sojourn_windows
from msm.engine.error_control import DeferredErrors
from msm.model.linking.scope import CLOCKS


class Payments:
    """The dates of a flow, and its size on each."""

    def __init__(
        self, batch: Batch, flow: Flow, errors: DeferredErrors, dates: Dates | None = None
    ) -> None:
        self.batch, self.flow, self.errors = batch, flow, errors
        self.dates = dates or payment_dates(batch, flow)
        size = within_sojourn_windows(flow, flow.size.expr)
        self._read = batch.date_evaluator(size)
        self._level = self._read(batch.full(0), 0) if size.variables.isdisjoint(CLOCKS) else None

    def sizes(self, dates: Array, due: Array) -> Array:
        """Return the payments (count, policies) on `dates`, times the number `due` on each."""
        size = self._level
        if size is None:
            size = self._read(dates, evaluation_shift(self.flow, dates))
        size = size * self.flow.instalment
        if not np.isfinite(size.sum()):
            invalid = (due != 0) & ~np.isfinite(size)
            if len(rows := np.flatnonzero(invalid.any(axis=0))):
                times = dates + evaluation_shift(self.flow, dates)
                time = times[invalid[:, rows[0]], rows[0]][0]
                self.errors.add(
                    self.batch.formula_error(self.flow.size, "is not finite", rows, time)
                )
            size = np.where(np.isfinite(size), size, 0.0)
        return size * due
