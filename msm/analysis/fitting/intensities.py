"""An intensity at the points of some data, as a function of the parameters being fitted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import Grouped, Points
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.system import Edge
from msm.errors import ModelError
from msm.formula.expr import Program
from msm.formula.parse import COMPARISONS
from msm.formula.syntax import leaves_first
from msm.model.linking.scope import CLOCKS

# Times at which to look for a change with `t`: at issue, and within each policy year.
_TRIAL_TIMES = (2**-10, *np.arange(1.5, 60))


@dataclass(frozen=True)
class Intensity:
    """One transition's intensity for the rows of a batch. `names` are all the parameters.

    For grouped counts it is the mean over the `points` of each row, whatever time it is given.
    """

    batch: Batch
    edge: Edge
    names: Sequence[str]
    points: Points | None = None

    @property
    def read(self) -> list[int]:
        """The indices of the parameters that its formula reads."""
        return [k for k, name in enumerate(self.names) if name in self.edge.rate.variables]

    def select(self, rows: Array) -> Intensity:
        """Return the intensity for these rows, which may repeat."""
        fields = {
            name: x[rows] if np.ndim(x) else x
            for name, x in self.batch.fields.items()
            if name in self.edge.rate.variables
        }
        points = self.points and Points(*(x[:, rows] for x in self.points))
        return replace(self, batch=Batch(self.batch.system, fields, size=len(rows)), points=points)

    def __call__(self, values: Array, t: Array, duration: Any = 0.0) -> Array:
        """Evaluate it at `t`, whose last axis is the row."""
        fields = self.batch.fields | dict(zip(self.names, values, strict=True))
        if self.points is None:
            [rate] = Program([self.edge.rate], fields, CLOCKS)(t=t, duration=duration)
        else:
            share, fields["entry_age"], times, durations = self.points
            [rates] = Program([self.edge.rate], fields, CLOCKS)(t=times, duration=durations)
            rate = (share * rates).sum(axis=0)
        return np.broadcast_to(np.asarray(rate, float), t.shape)

    def slopes(self, values: Array, steps: Array, t: Array, duration: Any = 0.0) -> Iterator[Array]:
        """Yield its derivative in each parameter that it reads, by central differences."""
        for k in self.read:
            step = np.diag(steps)[k]
            with np.errstate(all="ignore"):
                change = self(values + step, t, duration) - self(values - step, t, duration)
            yield np.where(np.isfinite(change), change, 0.0) / (2 * steps[k])

    def scales(self, values: Array, t: Array, duration: Any = 0.0) -> Array:
        """Return the change in each parameter that moves its log by about 1, or infinity."""
        scales, rate = np.full(len(values), np.inf), self(values, t, duration)
        steps = np.where(values == 0, 1e-9, 1e-6 * np.abs(values))
        for size in steps, np.maximum(steps, 1e-9):  # a step from nearly 0 may be lost in rounding
            for k, slope in zip(self.read, self.slopes(values, size, t, duration), strict=True):
                moved = (slope != 0) & (rate > 0)
                if moved.any() and scales[k] == np.inf:
                    scales[k] = rate[moved].sum() / np.abs(slope[moved]).sum()
        return scales

    def check(self, values: Array, t: Array, duration: Any = 0.0) -> None:
        """Raise an error that names the formula if it cannot be fitted at these points."""
        self.batch.system.scope.require(self.edge.rate, self.batch.fields)
        for part in leaves_first([self.edge.rate]):
            fitted = sorted(part.variables.intersection(self.names))
            steps = part.operator in (*COMPARISONS, "floor", "ceil")
            if steps and 0 < len(fitted) < len(part.variables):
                written = self.edge.intensities[0]
                cause = f"'{fitted[0]}' sets where {written.subject} jumps, so it cannot be fitted"
                fix = "Take it out of `fit`, and compare the log-likelihoods of several values."
                raise ModelError(cause, written.place, fix)
        rate = self(values, t, duration)
        for point in map(tuple, np.argwhere(~((rate >= 0) & (rate < np.inf)))[:1]):
            problem = "is negative" if rate[point] < 0 else "is not finite"
            fix = "Check the data there, and the starting values under `define`."
            raise self.error(f"{problem} in the data", t, duration, point, fix)

    def require_clocks(self, values: Array, data: Grouped) -> None:
        """Raise if, at a given age, it changes with a `duration` or a `t` that the data lack."""
        self.batch.system.scope.require(self.edge.rate, self.batch.fields)
        lacks_time = data.t is None and "entry_age" not in data.fields
        if data.duration is None and self.edge.reads_duration:
            clock = "duration"
        elif lacks_time and self._changes_with_time(values):
            clock = "t"
        else:
            return
        written = self.edge.intensities[0]
        cause = f"{written.subject} changes with `{clock}`, which the data do not give"
        raise ModelError(cause, written.place, f"Add a column '{clock}', or use `age`.")

    def _changes_with_time(self, values: Array) -> bool:
        """Return whether it differs for lives of the same ages that entered at other times."""
        assert self.points is not None
        values = values + 1e-3 * (values == 0)  # a coefficient of 0 would hide its term
        _, entry_age, t, _ = self.points
        rate = self(values, t[0])
        for time in _TRIAL_TIMES:
            points = self.points._replace(entry_age=entry_age + (t - time), t=0 * t + time)
            other = replace(self, points=points)(values, t[0])
            if not np.allclose(other, rate, rtol=1e-9, atol=0, equal_nan=True):
                return True
        return False

    def error(
        self, problem: str, t: Array, duration: Any, point: tuple[int, ...], fix: str
    ) -> Exception:
        """Return the error for a problem at one of the points."""
        spent = np.broadcast_to(duration, t.shape)[point]
        batch = self.batch.with_fields({ENTRY_TIME: t[point] - spent})
        quantity = self.edge.intensities[0].with_expr(self.edge.rate)
        return batch.formula_error(quantity, problem, np.array(point[-1:]), float(t[point]), fix)
