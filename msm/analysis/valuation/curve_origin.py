"""Checks that a yield curve, which counts from issue or from the valuation, suits a policy."""

from __future__ import annotations

from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.errors import ModelError, warn
from msm.model.model import Model
from msm.model.quantities import rates_of_interest
from msm.rates.interest import VALUATION_TIME


def require_not_in_force(solved_on_curve: str | None, times: Any) -> None:
    """Raise for any time after issue, if a premium was solved on a curve `from: valuation`."""
    if solved_on_curve and len(rows := np.flatnonzero(np.asarray(times) > 0)):
        raise ModelError(
            f"'{solved_on_curve}' cannot be solved for a policy in force, since a curve with "
            "`from: valuation` says nothing of the past",
            fix=f"Give '{solved_on_curve}'. Or price on the model's own interest, and put the "
            "curve in a basis, with the gross premium method.",
            rows=rows.tolist(),
            names=["t"],
        )


def with_curve_from(batch: Batch, times: Any, solved_on_curve: str | None = None) -> Batch:
    """Return the batch with any curve `from: valuation` counting its terms from `times`."""
    require_not_in_force(solved_on_curve, times)
    if VALUATION_TIME not in batch.fields:
        return batch
    return batch.with_fields({VALUATION_TIME: batch.full(times)})


def warn_of_curves_from_issue(model: Model, times: Array) -> None:
    """Warn if policies in force meet a curve that does not say where its terms count from."""
    for rate, place in rates_of_interest(model).values():
        if rate.form in ("spot", "forward") and rate.origin is None and (times > 0).any():
            warn(
                "the yield curve's terms count from each policy's issue, not from the valuation",
                place,
                f"For today's curve, put `from: valuation` beside `{rate.form}`. If this is "
                "meant, put `from: issue`.",
                where=times > 0,
            )
