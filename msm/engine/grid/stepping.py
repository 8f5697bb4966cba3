"""Steps the equations at the nodes, backward for policy values or forward for payments.

The method is the classical Runge-Kutta method of order 4, or Kutta's of order 3 for a solution
that serves only to estimate the error. See Hairer, Norsett and Wanner, Solving Ordinary
Differential Equations I, section II.1.

Where a rate is too great for the step, as when a table ends, the node's whole equation is slowed.
Its lives then go where they should and are paid what they should, but a moment late.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from msm._typing import Array
from msm.engine.grid.deposits import CohortValues, Sources
from msm.engine.grid.equations import STABLE, Coefficients, Equations
from msm.engine.grid.process import ADVANCE
from msm.engine.grid.steps import KINDS, STAGES, Steps, stage_times
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE

Phase = Callable[[Array], Array] | None


class Stepping:
    """The equations `between` dates and in the `phases` of a date, on some `steps`."""

    def __init__(
        self, between: Equations, phases: Sequence[Equations], steps: Steps, order: int
    ) -> None:
        self.between, self.phases, self.steps, self._order = between, phases, steps, order
        self.shape = between.size, between.batch.size

    def _chunks(
        self, backward: bool
    ) -> Iterator[tuple[int, Coefficients | None, int, list[Phase]]]:
        """Yield each time's index, its step's coefficients and first stage, and its phases."""
        steps, count = self.steps, len(self.steps.lengths)
        for first in range(0, count + 1, steps.chunk)[:: -1 if backward else 1]:
            last = min(first + steps.chunk, count + 1)
            coefficients = self._coefficients(first, min(last, count)) if first < count else None
            stops = first + np.flatnonzero(steps.is_stop[first:last])
            dated = [self._dated(phase, stops) for phase in range(len(self.phases))]
            rank = {k: n for n, k in enumerate(stops.tolist())}
            for k in range(first, last)[:: -1 if backward else 1]:
                phases = [each[rank[k]] if each and k in rank else None for each in dated]
                yield k, coefficients if k < count else None, 3 * (k - first), phases

    def _coefficients(self, first: int, last: int) -> Coefficients:
        """Return the coefficients at the stages of some steps, times the length of each."""
        times = self.steps.times[first : last + 1]
        coefficients = self.between.at(stage_times(times[:-1], times[1:]))
        factor = self.steps.lengths[first:last].repeat(3, axis=0)[:, None]
        if self.steps.slowed[first:last].any():
            stiffness = self.between.stiffness(coefficients.weights)
            factor = factor / np.maximum(factor * stiffness / STABLE, 1.0)
        coefficients.scale(factor)
        return coefficients

    def _dated(self, phase: int, stops: Array) -> list[Phase]:
        """Return, for each of `stops`, the change that a phase makes to the unknowns, if any."""
        steps, equations = self.steps, self.phases[phase]
        if not (equations and len(stops)):
            return []
        coefficients, before = equations.at(steps.times[stops]), (stops - 1).clip(0)
        lengths = steps.lengths[before][:, None] if len(steps.lengths) else np.ones((1, 1, 1))
        factor = 1.0 * ((lengths > 0) | (stops == 0)[:, None, None] | (phase == ADVANCE))
        if len(steps.lengths) and steps.slowed_by_speeds[before].any():  # lives linger there
            weights = self.between.at(steps.times[stops] - lengths[:, 0] / 2).weights
            factor = factor / np.maximum(
                lengths * self.between.stiffness(weights, True) / STABLE, 1
            )
        coefficients.scale(factor)
        is_due = coefficients.weights[:, equations.nodes.count :].any(axis=(1, 2))
        return [
            (lambda y, k=k: coefficients.apply(k, y)) if due else None  # type: ignore[misc]
            for k, due in enumerate(np.ravel(is_due))
        ]

    def _step(
        self, at: Coefficients, stages: Sequence[int], y: Array, sources: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        """Return the unknowns after a step, and the first slope less the last.

        Any `sources` are what flows in at each stage, by the weights of Simpson's rule.
        """

        def slope(stage: int, value: Array) -> Array:
            change = at.apply(stages[stage], value)
            return change + (1.5 if stage == 1 else 6.0) * sources[stage] if sources else change

        first = slope(0, y)
        second = slope(1, y + 0.5 * first)
        if self._order == 3:
            last = slope(2, y - first + 2.0 * second)
            return y + (first + 4.0 * second + last) / 6.0, first - last
        third = slope(1, y + 0.5 * second)
        last = slope(2, y + third)
        return y + (first + 2.0 * (second + third) + last) / 6.0, first - last

    def backward(self, cohorts: CohortValues | None = None) -> tuple[Array, Array]:
        """Return the values (slots, unknowns, policies), and the slot for each time and kind."""
        count = len(self.steps.times)
        room = 2 * count + sum(map(bool, self.phases)) * int(self.steps.is_stop.sum())
        values, slots = np.empty((room, *self.shape)), np.zeros((count, KINDS), dtype=int)
        y, slot = np.zeros(self.shape), 0
        y[-1] = 1.0
        for k, coefficients, stage, phases in self._chunks(backward=True):
            if coefficients is not None:
                earlier, bend = self._step(coefficients, (stage + 2, stage + 1, stage), y)
                values[slot + 1] = 0.5 * (y + earlier) + 0.125 * bend
                y, slot = earlier, slot + 2
            values[slot], own = y, [slot, slot, slot - 1, slot - 2]
            for phase in reversed(phases):
                if phase is not None:
                    slot += 1
                    values[slot] = y = y + phase(y)
                own.insert(0, slot)
            slots[k] = own
            if cohorts:
                cohorts.correct(k, y, values, slots)
                values[slot] = y
        return values[: slot + 1], slots.ravel().clip(0)

    def forward(self, sources: Sources) -> Array:
        """Return the total payments (times, flows, policies) to just after each date's arrears."""
        count, add = self.between.nodes.count, sources.add
        y = np.zeros(self.shape)
        # One who enters on a date is paid in advance with the move, but in the period to come.
        flows = self.between.process.flows
        ahead = np.flatnonzero([bool(x.schedule and not x.schedule.in_arrears) for x in flows])
        totals = np.empty((len(self.steps.times), *y[count:].shape))
        for k, coefficients, stage, phases in self._chunks(backward=False):
            sources.form_cohorts(k, y)
            so_far = y[count + ahead]
            for side, phase in zip((BEFORE, BEFORE + 1, AFTER_ARREARS), phases, strict=True):
                add(y, KINDS * k + side)
                if side == AFTER_ARREARS:
                    totals[k] = y[count:]
                    totals[k, ahead] = so_far
                if phase is not None:
                    y = y + phase(y)
            add(y, KINDS * k + AFTER)
            if coefficients is not None:
                inflows = [KINDS * k + kind for kind in STAGES] * (KINDS * k + STAGES[1] in sources)
                added = [add(np.zeros(self.shape), place) for place in inflows]
                y = self._step(coefficients, (stage, stage + 1, stage + 2), y, added)[0]
        return totals
