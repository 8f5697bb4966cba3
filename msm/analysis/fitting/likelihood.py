"""Build the likelihood of a model's parameters from stays, visits or grouped counts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED, Experience, Grouped, Stays, Visits, rows_by_table
from msm.analysis.fitting.intensities import Intensity
from msm.analysis.fitting.maximise import Likelihood
from msm.analysis.fitting.panel import PanelLikelihood
from msm.analysis.fitting.poisson import PoissonLikelihood, Spans
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.system import System
from msm.errors import ModelError
from msm.model.model import Model, place_of, require_state
from msm.numerics.step_control import SIDE_OFFSET
from msm.schema.arrows import arrow


class JointLikelihood:
    """The likelihood of all the data: a sum over `parts`, by transition or by matched table.

    `start` gives the starting values by name, and `exact` the states whose entry visits date.
    """

    def __init__(
        self, model: Model, data: Experience, start: Mapping[str, float], exact: Sequence[str] = ()
    ) -> None:
        for state in exact:
            require_state(model, state, place_of(model))
        self.parts: list[Likelihood] = []
        for rows in rows_by_table(model, data, np.arange(len(data))):
            if isinstance(data, Stays):
                self.parts += _of_stays(model, data, rows, start)
            elif isinstance(data, Grouped):
                self.parts += _of_groups(model, data, rows, start)
            elif isinstance(data, Visits):
                self.parts += _of_visits(model, data, rows, start, exact)
        if not self.parts:
            fix = "A life needs a stay of some length, or two visits."
            raise ModelError("the experience has no time at risk of any move", data.place, fix)

    def __call__(self, values: Array) -> float:
        """Return the log-likelihood."""
        return sum(part(values) for part in self.parts)

    def score(self, values: Array, steps: Array) -> tuple[Array, Array]:
        """Return the gradient and an estimate of the information."""
        gradients, informations = zip(*(p.score(values, steps) for p in self.parts), strict=True)
        return np.sum(gradients, axis=0), np.sum(informations, axis=0)

    def scales(self, values: Array) -> Array:
        """Return each parameter's scale."""
        scales = np.min([part.scales(values) for part in self.parts], axis=0)
        return np.where(np.isfinite(scales), scales, 1.0)

    def refine(self, values: Array) -> None:
        """Make each part accurate near these values."""
        for part in self.parts:
            part.refine(values)


def _batch(
    model: Model, data: Experience, rows: Array, given: Mapping[str, Array | float]
) -> Batch:
    """Return a batch with a policy for each of `rows`. The parameters are among its fields."""
    system = generate(model, {**{name: x[rows] for name, x in data.fields.items()}, **given})
    for edge in system.transitions:
        name = arrow(system.states[edge.source], system.states[edge.target])
        if edge.exact_moves:
            cause = f"{name} is a probability at exact times, but only intensities can be fitted"
            fix = "Fit a model without that move, with the stays that it ends censored."
            raise ModelError(cause, edge.exact_moves[0].probability.place, fix)
        for total in sorted(edge.rate.variables & model.accumulators.keys()):
            cause = f"{name} reads the accumulator '{total}', so it cannot be fitted"
            fix = "Fit a model in which that name is a policy field, with a column in the data."
            raise ModelError(cause, edge.intensities[0].place, fix)
    return Batch(system, size=len(rows))


def _of_stays(
    model: Model, data: Stays, rows: Array, start: Mapping[str, float]
) -> Iterator[Likelihood]:
    batch = _batch(model, data, rows, start)
    source, target, length = data.source[rows], data.target[rows], (data.stop - data.start)[rows]

    weight = data.effective_weight(data.target != CENSORED)[rows]

    def spans(intensity: Intensity, mask: Array, t: Array, length: Array, weight: Array) -> Spans:
        duration = np.maximum(t - data.entered[rows[mask]], 0.0)
        return Spans(intensity.select(np.flatnonzero(mask)), t, duration, length, weight)

    for edge in batch.system.transitions:
        intensity = Intensity(batch, edge, list(start))
        exposed = (source == edge.source) & (length > 0)
        moved = (source == edge.source) & (target == edge.target)
        if exposed.any() or moved.any():
            years = length[exposed]
            at_risk = spans(
                intensity, exposed, data.start[rows[exposed]], years, years * weight[exposed]
            )
            # A move at a jump of the intensity belongs with the exposure that led up to it.
            t = data.stop[rows[moved]] - np.minimum(SIDE_OFFSET, 1e-7 * length[moved])
            moves = spans(intensity, moved, t, np.zeros(len(t)), weight[moved])
            yield PoissonLikelihood(at_risk, moves, np.array([*start.values()]), rows[exposed])


def _of_groups(
    model: Model, data: Grouped, rows: Array, start: Mapping[str, float]
) -> Iterator[Likelihood]:
    points, weight = data.points(rows), data.effective_weight(data.events)[rows]
    _, entry_age, t, duration = (x[0] for x in points)
    reads_age = "entry_age" in generate(model).scope.settable_names()
    batch = _batch(model, data, rows, {**start, **({"entry_age": entry_age} if reads_age else {})})
    zero, values = np.zeros(len(rows)), np.array([*start.values()])
    for edge in batch.system.transitions:
        own = (data.source[rows] == edge.source) & (data.target[rows] == edge.target)
        if not (own := own & (data.exposure[rows] * weight > 0)).any():
            continue
        intensity = Intensity(batch, edge, list(start), points)
        exposure = Spans(intensity, t, duration, zero, data.exposure[rows] * weight)
        events = Spans(intensity, t, duration, zero, data.events[rows] * weight)
        intensity.require_clocks(values, data)
        moves = events.select(np.flatnonzero(own & (events.weight > 0)))
        at_risk = exposure.select(np.flatnonzero(own))
        yield PoissonLikelihood(at_risk, moves, values, rows[own])


def _of_visits(
    model: Model, data: Visits, rows: Array, start: Mapping[str, float], exact: Sequence[str]
) -> Iterator[Likelihood]:
    """Yield the likelihood of the intervals that begin at `rows`, whose fields hold throughout."""
    has_next = np.diff(data.id, append=-1) == 0
    rows = rows[has_next[rows]]
    if not len(rows):
        return
    batch, values = _batch(model, data, rows, start), np.array([*start.values()])
    _require_markov(batch.system)
    source, target = data.state[rows], data.state[rows + 1]
    dated = np.isin(target, [data.states.index(state) for state in exact]) & (source != target)
    first, last = data.t[rows], data.t[rows + 1]
    for row in rows[(source == CENSORED) & (np.diff(rows, prepend=-1) != 1)][:1]:
        cause = f"{_name(data, row)}: the life changes table at a visit whose state is not known"
        raise ModelError(cause, data.place, "Give it the fields of the visit before.")
    weight = data.effective_weight(has_next & (np.diff(data.state, append=0) != 0))[rows]
    part = PanelLikelihood(batch, list(start), source, target, first, last, dated, weight)
    for intensity in part.intensities:
        intensity.check(values, (first + last) / 2)
    for k in np.flatnonzero(~(part.chances(values) > 0))[:1]:
        names = [*(f"'{name}'" for name in data.states), "a living state"]
        row, seen = _name(data, rows[k] + 1), f"{names[target[k]]} after {names[source[k]]}"
        fix = "Check that visit, and the starting values under `define`."
        raise ModelError(f"{row}: the model gives no chance of {seen}", data.place, fix)
    yield part


def _name(data: Experience, row: int) -> str:
    return f"{'line' if data.place else 'row'} {data.lines[row]}"


def _require_markov(system: System) -> None:
    for edge in (edge for edge in system.transitions if edge.reads_duration):
        written = edge.intensities[0]
        cause = f"{written.subject} reads `duration`, but visits do not show when a stay began"
        raise ModelError(cause, written.place, "Fit it to stays, or write it in `age` or `t`.")
