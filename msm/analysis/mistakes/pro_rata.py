"""Warn where `pro_rata` reads an amount on one date, for a time over which that amount changed."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Clock
from msm.errors import MsmError, warn
from msm.formula.expr import evaluate
from msm.formula.jumps import varies_between_jumps

_ENTRIES = (0.0, 0.4142)  # times of entry to try: on a payment date, and between two
_YEARS = 60  # that are searched
_INSIDE = 1e-6  # years from each end of a period, at which the amount is read
_CONTINUOUSLY = (
    "To pay for exactly that time, remove `every`, `timing`, `counted_from` and `pro_rata`."
)


def warn_of_amounts_paid_pro_rata(batch: Batch) -> None:
    """Warn of each pro rata amount that changes between its dates, with a clock or a total."""
    for flow in (flow for flow in batch.system.flows if flow.pro_rata):
        size = flow.size.expr
        cause = f"{flow.size.subject} is read when it is paid, so `pro_rata` does not"
        for total in batch.system.accumulators:
            grows = any(each.states and not each.dated for each in total.additions)
            name = total.name
            if grows and name in size.variables and not varies_between_jumps([size], name):
                split = f"split the period in which '{name}' passes a threshold"
                fix = f"{_CONTINUOUSLY} A limit on each stay can be written as `limit`."
                warn(f"{cause} {split}", flow.size.place, fix)
        with suppress(MsmError):  # an amount need have no value where no life can be
            if size.variables & {"t", "duration"} and (found := _changes(batch, flow)).any():
                clock = "duration" if flow.from_entry else "t"
                fix = (
                    f"{_CONTINUOUSLY} Or let it change only on its dates, as in "
                    f"`1.03 ^ floor({clock})`, or give each level a cash flow of its own."
                )
                cause += " allow for its change within a period"
                warn(cause, flow.size.place, fix, where=found)


def _changes(batch: Batch, flow: Flow) -> Array:
    """Return a mask of the policies whose amount differs between the ends of some period."""
    assert flow.schedule is not None
    frequency = flow.schedule.frequency or 1
    fields = dict.fromkeys(flow.size.expr.variables, 1.0) | batch.fields  # 1 stands for any total
    (start, end), (waiting, limit) = _bounds(batch, flow, "t"), _bounds(batch, flow, "duration")
    end = np.minimum(end, batch.term)
    from_issue = all(map(batch.system.held_from_issue, flow.states))
    reads_entry = flow.from_entry or "duration" in flow.size.expr.variables
    found = np.zeros(batch.size, dtype=bool)
    for entry in _ENTRIES[: 2 if reads_entry and not from_issue else 1]:
        origin = entry + waiting if flow.from_entry else start
        first = np.maximum(start, entry + waiting)
        last = np.minimum(end, entry + limit) if reads_entry else end
        for year in range(_YEARS):
            dates = batch.full(origin) + year + np.arange(frequency + 1)[:, None] / frequency
            if (found | (dates[0] >= last)).all():
                break
            low, high = (
                np.maximum(dates[:-1], first) + _INSIDE,
                np.minimum(dates[1:], last) - _INSIDE,
            )
            early, late = (
                evaluate(flow.size.expr, fields | {"t": t, "duration": t - entry})
                for t in (low, np.maximum(low, high))
            )
            found |= (batch.full(np.abs(late - early)) > 1e-6 * np.abs(late)).any(axis=0)
    return found


def _bounds(batch: Batch, flow: Flow, clock: Clock) -> tuple[Any, Any]:
    """Return the readings of a clock at which a flow's window opens and closes."""
    window = flow.window(clock)
    opens = batch.value_at_issue(window.opens) if window.opens else 0.0
    return opens, batch.value_at_issue(window.closes) if window.closes else np.inf
