"""Starts temporary shocks, and today's yield curve, at the time at which a policy is valued."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.system import System
from msm.errors import ModelError, warn
from msm.model.model import Model
from msm.model.quantities import rates_of_interest
from msm.model.stresses import stress_times
from msm.rates.interest import VALUATION_TIME


class ValuationTime:
    """The fields of a system that stand for the valuation time. Every analysis sets them here.

    They are each `stress_time` that a formula reads, if it is left at 0 and is not among the policy
    fields `given`, and the start of any curve `from: valuation`. `solved_on_curve` names a premium
    that is solved on such a curve, and so suits only a new policy.
    """

    def __init__(
        self, system: System, given: Container[str], solved_on_curve: str | None = None
    ) -> None:
        scope, self.solved_on_curve = system.scope, solved_on_curve
        shocks = stress_times(system.model)
        names = [
            name
            for each in (scope, *(basis.scope for basis in system.bases.values()))
            for name in (*(x for x in shocks if x in each.uses and x not in given), VALUATION_TIME)
            if np.all(each.fields.get(name, 1) == 0)
        ]
        self.names = list(dict.fromkeys(names))

    def check(self, times: Any) -> None:
        """Raise for any time after issue, if a premium was solved on a curve `from: valuation`."""
        if (name := self.solved_on_curve) and len(rows := np.flatnonzero(np.asarray(times) > 0)):
            raise ModelError(
                f"'{name}' cannot be solved for a policy in force, since a curve with "
                "`from: valuation` says nothing of the past",
                fix=f"Give '{name}'. Or price on the model's own interest, and put the "
                "curve in a basis, with the gross premium method.",
                rows=rows.tolist(),
                names=["t"],
            )

    def fields(self, times: Any) -> dict[str, Array]:
        """Return the fields of policies valued at `times`: one for all, or one for each."""
        self.check(times)
        return dict.fromkeys(self.names, np.asarray(times, dtype=float))

    def at(self, batch: Batch, times: Any) -> Batch:
        """Return the policies as valued at `times`. Any `V` in an amount must be solved again."""
        fields = self.fields(batch.full(times) if np.ndim(times) else times)
        return batch.with_fields(fields) if fields else batch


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
