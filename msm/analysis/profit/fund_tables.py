"""Tabulate the unit fund of a policy that stays in force, period by period."""

from __future__ import annotations

import numpy as np

from msm.engine.batch import Batch
from msm.errors import ModelError
from msm.model.model import place_of
from msm.numerics.step_control import INSTANT
from msm.results.sheet import Sheet


def fund_sheets(batch: Batch, until: float) -> list[Sheet]:
    """Return a sheet for each fund of the first policy in `batch`, in the model's order.

    A sheet has a row for each of the fund's periods that begins before both `until` and the term.
    The last period is cut short at the term, with the charge that has accrued by then.
    """
    return [_fund_sheet(batch, name, until) for name in batch.system.model.funds]


def _fund_sheet(batch: Batch, name: str, until: float) -> Sheet:
    scope, fields, term = batch.system.scope, batch.scalars(0), float(batch.term[0])
    fund = scope.funds[name]
    scope.require(fund.value, fields)
    count = max(int(np.ceil((min(until, term) - INSTANT) * fund.frequency)), 1)
    periods = list(fund.periods(fields, count))
    columns = {key: np.ravel([np.ravel(period[key]) for period in periods]) for key in periods[0]}
    ends = np.minimum(np.arange(1, count + 1) / fund.frequency, term)
    if np.isnan(columns["closing"]).any():
        raise ModelError(
            fund.explain_failure(fields, ends[-1]), place_of(scope.model, "funds", name)
        )
    first_policy = batch.select(np.zeros(1, dtype=int))
    before_charge, closing = first_policy.program([fund.expr("before charge"), fund.value])(t=ends)
    allocated = columns["paid_in"] * columns["allocation"]
    table = {
        "opening": columns["opening"],
        "paid in": columns["paid_in"],
        "allocated": allocated,
        "spread": allocated * columns["spread"],
        "fee": columns["fee"],
        "growth": before_charge - columns["invested"],
        "charge": before_charge - closing,
        "closing": closing,
    }
    title = f"The fund '{name}', for a policy in force"
    return Sheet.of(name, title, {fund.every: np.arange(1, count + 1)}, table)
