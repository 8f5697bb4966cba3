"""Error control that the solvers share: the tolerance budget, and errors raised after the run."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.coefficients import Coefficients, CoefficientValues
from msm.errors import MsmError
from msm.numerics.step_control import Stepper

STEP_SHARE = 0.2  # the share of the tolerance that one step may use
SOJOURN_SHARE = 0.5  # the share of the tolerance that a panel or a sojourn may use
SWEEP_SHARE = 1e-3  # the share of the tolerance at which the sweeps within a step stop
MIN_ERROR = 1e-10  # the error from evaluating formulas just to one side of their jumps


class DeferredErrors:
    """Collects the errors of policies that meet a formula with no valid value.

    A step that meets one is only rejected, since the policy may end before that time. The error is
    recorded once the shortest step meets it, and the other policies carry on.
    """

    def __init__(self) -> None:
        self.error: MsmError | None = None

    def add(self, error: MsmError) -> None:
        """Record an error. The first one is kept, and gains the rows of later ones."""
        if self.error is None:
            self.error = error
        else:
            self.error.rows = sorted({*self.error.rows, *error.rows})

    def accept_steps(
        self,
        stepper: Stepper,
        excess: Array,
        coefficients: Coefficients,
        values: CoefficientValues,
        times: Array,
    ) -> Array:
        """Return the mask of accepted steps, given `excess`: each error over its allowance."""
        for value in values.from_callables:
            # A kink before the first node hides from the defect if it multiplies a zero there.
            roughness = np.abs(stepper.rule.defect @ value) / (np.abs(value).max(axis=0) + 1e-300)
            hidden = roughness * stepper.rule.points[1] * np.minimum(stepper.h, 1.0)
            excess = np.maximum(excess, hidden / (STEP_SHARE * coefficients.batch.tolerance))
        if values.invalid is None:
            return stepper.accept(excess)
        accepted = stepper.accept(np.where(values.invalid, 4.0**stepper.rule.stages, excess))
        failed = accepted & values.invalid
        if len(rows := np.flatnonzero(failed)):
            self.add(coefficients.formula_error(rows, times[:, rows[0]]))
            stepper.running = stepper.running & ~failed
        return accepted & ~failed

    def raise_any(self) -> None:
        """Raise the recorded error, if there is one."""
        if self.error is not None:
            raise self.error


def steps_with_valid_error(stepper: Stepper, accepted: Array, values: CoefficientValues) -> Array:
    """Return the mask of accepted steps whose error estimate is meaningful.

    A force that empties a state within the shortest step fits no polynomial, but the values at the
    end of that step are right.
    """
    if not (accepted & stepper.forced).any():
        return accepted
    fastest = np.zeros((1, len(accepted)))
    for rate in values.decay:
        fastest = np.maximum(fastest, rate)
    return accepted & ~(stepper.forced & (fastest.max(axis=0) * stepper.h > 0.1))
