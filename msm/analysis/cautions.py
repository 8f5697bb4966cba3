"""Warnings for a valuation that is right for the model, but unlikely to be what was meant."""

from __future__ import annotations

import numpy as np

from msm.analysis.pricing import Priced
from msm.engine.stepper import ASIDE, INSTANT
from msm.errors import warn
from msm.model.model import place_of

_DOUBLING = np.log(2)


def caution(priced: Priced) -> None:
    batch = priced.batch
    system = batch.system
    for rate in dict.fromkeys(system.interest):
        if (batch.program([rate.term])(t=batch.full(ASIDE))[0] >= _DOUBLING).any():
            warn(f"{rate.subject} is 100% a year or more", rate.place, "Is a % sign missing?")
    below = (priced.epv < -1e-12 * np.abs(priced.epv).sum(axis=0)).any(axis=1)
    for flow, negative in zip(system.flows, below, strict=True):
        place = place_of(system.model, "cashflows", flow.name)
        if negative:
            fix = "Amounts are positive, and `type` gives the sign."
            if system.scope.unknown in flow.size.term.variables:
                fix = f"Does the cash flow that should balance '{system.scope.unknown}' "
                fix += "lack `type: premium`?"
            warn(f"the cash flow '{flow.name}' has a negative present value", place, fix)
        dates = [] if flow.in_arrears else [batch.number(date) for date in flow.at]
        if any((np.abs(date - batch.term) < INSTANT).any() for date in dates):
            warn(
                f"the cash flow '{flow.name}' is due in advance at the term, so is not paid then",
                place,
                "Add `timing: arrears` to pay it at maturity.",
            )


def caution_if_unpaid(priced: Priced) -> None:
    """Dates that all lie past the term are often ages."""
    batch = priced.batch
    for flow, epv in zip(batch.system.flows, priced.epv, strict=True):
        if (flow.start or flow.at) and not epv.any():
            first = np.min([batch.number(date) for date in flow.at or [flow.start] if date], axis=0)
            if (first > batch.term + INSTANT).all():
                warn(
                    f"the cash flow '{flow.name}' can never be paid: it starts after the term",
                    place_of(batch.system.model, "cashflows", flow.name),
                    "Its dates are in years since issue, not ages.",
                )
