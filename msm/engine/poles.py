"""Handles intensities that grow without bound, as de Moivre's does at the limiting age.

Such an intensity empties its state by the time of the pole, though lives may survive closer to it
than floating point can resolve. So from just before the pole it is replaced by a huge constant.
With no fixed term, the state then stays empty, whatever the formula gives later.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.formula.expr import ONE, Expr, apply, constant, substitute, variable
from msm.formula.jumps import may_blow_up
from msm.formula.operators import INSTANT_EXIT_FORCE
from msm.numerics.step_control import MIN_STEP, SIDE_OFFSET

_NEVER = 1e9


def close_at_poles(batch: Batch, rate: Expr, name: str, until: Array) -> tuple[Batch, Expr]:
    """Return the batch and the rate to solve with, cut off at any pole up to `until`.

    If there is a pole, the batch gains the time of the cut-off as the field `name`.
    """
    whole, rate = rate, substitute(rate, "duration", ONE)
    if not may_blow_up(rate):
        return batch, whole
    fixed = batch.system.scope.term is not None
    span = batch.full(0.0), until + 1e-6
    times = batch.term[None] if fixed else batch.jumps([rate], *span, poles=True)
    near = np.where(np.isfinite(times), times, 0.0)
    value = batch.program([rate])(t=near + np.array([-1e-7, -1e-9, SIDE_OFFSET])[:, None, None])[0]
    far, close, past = np.broadcast_to(value, (3, *near.shape))
    pole = (close > 1e5) & (close >= 95 * far) & (far > 0) & (near > 0)
    if not fixed:
        pole &= ~((past >= 0) & (past < INSTANT_EXIT_FORCE / 1e6))
    if not pole.any():
        return batch, whole
    closes = np.where(pole, times - 4 * MIN_STEP, _NEVER).min(axis=0)
    still_open = apply("<", variable("t"), variable(name))
    return batch.with_fields({name: closes}), apply(
        "if", still_open, whole, constant(INSTANT_EXIT_FORCE)
    )
