"""The likelihood of states seen at visits (Kalbfleisch and Lawless, JASA 80, 1985).

Each pair of visits contributes p_ij(s, t). An entry to j that is dated exactly contributes the sum
over k of p_ik(s, t) mu_kj(t) instead. The probabilities solve the forward equations. Where no
intensity changes with time, they come more quickly from uniformisation (Jensen, 1953).

A visit that shows only that the life is alive contributes the sum over the living states. The next
interval then starts from their probabilities, given what was seen so far (Jackson, Journal of
Statistical Software 38, 2011, on censored states).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.intensities import Intensity
from msm.engine.batch import Batch
from msm.engine.markov.forward import solve_forward
from msm.errors import MsmError
from msm.numerics.groups import group_numbers
from msm.numerics.step_control import SIDE_OFFSET

_MAX_JUMPS = 300  # expected in an interval, past which uniformisation is slower than the solver


@dataclass(frozen=True)
class PanelLikelihood:
    """Intervals between visits, one for each policy of `batch`. States are given by index.

    An interval whose source is `CENSORED` comes just after the one that ends at that visit.
    """

    batch: Batch
    names: Sequence[str]
    source: Array
    target: Array
    start: Array
    stop: Array
    exact: Array  # whether the target was entered exactly at `stop`
    weight: Array

    @cached_property
    def intensities(self) -> list[Intensity]:
        """The intensity of each transition."""
        return [Intensity(self.batch, edge, self.names) for edge in self.batch.system.transitions]

    def __call__(self, values: Array) -> float:
        """Return the log-likelihood."""
        total = self._terms(values) @ self.weight
        return float(total) if np.isfinite(total) else -np.inf

    def score(self, values: Array, steps: Array) -> tuple[Array, Array]:
        """Return the gradient, and the information as the sum of the scores' outer products."""
        scores = np.zeros((len(values), len(self.start)))
        for k, step in enumerate(np.diag(steps)):
            up, down, width = self._terms(values + step), self._terms(values - step), 2
            if not np.isfinite(up).all():
                up, width = self._terms(values), 1
            if not np.isfinite(down).all():
                down, width = self._terms(values), 1
            scores[k] = (up - down) / (width * steps[k])
        return scores @ self.weight, scores * self.weight @ scores.T

    def scales(self, values: Array) -> Array:
        """Return each parameter's scale, or infinity for one that has no effect."""
        middle = (self.start + self.stop) / 2
        return np.min([each.scales(values, middle) for each in self.intensities], axis=0)

    def refine(self, values: Array) -> None:
        """Do nothing, since each evaluation controls its own error."""

    def chances(self, values: Array) -> Array:
        """Return the probability, or for an exact entry the density, of what each visit saw."""
        mass = self.probabilities(values)
        chance = np.where(self.exact, 0.0, mass[self.target, np.arange(len(self.target))])
        unknown = self.target == CENSORED
        chance[unknown] = mass[self._living][:, unknown].sum(axis=0)
        for intensity, rows in self._exact_entries:
            rate = intensity(values, self.stop[rows] - SIDE_OFFSET)
            chance[rows] += mass[intensity.edge.source, rows] * rate
        return chance

    def probabilities(self, values: Array) -> Array:
        """Return the probabilities (states, intervals) of each state at the later visit."""
        if not (unknown := self.source == CENSORED).any():
            return self._solved(values)
        count, living = len(self.source), self._living
        solved = self._from_each_state._solved(values)
        mass = solved[:, :count].copy()
        from_each = solved[:, count:].reshape(len(mass), len(living), -1)
        rows = np.flatnonzero(unknown)
        depth = rows - np.maximum.accumulate(np.where(unknown, 0, np.arange(count)))[rows]
        for k in range(1, depth.max() + 1):
            before = mass[:, rows[depth == k] - 1][living]
            shares = before / before.sum(axis=0)
            mass[:, rows[depth == k]] = (from_each[:, :, depth == k] * shares).sum(axis=1)
        return mass

    @cached_property
    def _living(self) -> Array:
        """The states that a life may leave."""
        return np.unique([edge.source for edge in self.batch.system.transitions])

    @cached_property
    def _from_each_state(self) -> PanelLikelihood:
        """The intervals, followed by a copy for each living state of those with no known source."""
        unknown = np.flatnonzero(self.source == CENSORED)
        rows = np.append(np.arange(len(self.source)), np.tile(unknown, len(self._living)))
        source = np.append(self.source.clip(0), np.repeat(self._living, len(unknown)))
        others = (x[rows] for x in (self.target, self.start, self.stop, self.exact, self.weight))
        return PanelLikelihood(self.batch.select(rows), self.names, source, *others)

    def _solved(self, values: Array) -> Array:
        """Return the `probabilities`, where every source is known."""
        system = self.batch.system
        constant = all("t" not in edge.rate.variables for edge in system.transitions)
        if constant and (mass := self._uniformised(values)) is not None:
            return mass
        batch = self.batch.with_fields(dict(zip(self.names, values, strict=True)))
        batch = batch.with_system(replace(system, flows=())).with_end(self.stop)
        states = range(len(system.states))
        first = np.eye(len(states))[:, self.source]
        return solve_forward(
            batch, [], first, self.start, self.stop, discounted=False, states=states
        ).mass

    def _terms(self, values: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return np.log(self.chances(values))
        except MsmError:  # a trial value has made an intensity invalid
            return np.full(len(self.start), -np.inf)

    @cached_property
    def _exact_entries(self) -> list[tuple[Intensity, Array]]:
        """Each transition with the intervals that may have ended by it."""
        rows = [
            np.flatnonzero(self.exact & (self.target == e.edge.target)) for e in self.intensities
        ]
        return [(e.select(x), x) for e, x in zip(self.intensities, rows, strict=True) if len(x)]

    @cached_property
    def _alike(self) -> tuple[Array, Array, list[Intensity]]:
        """Group the intervals by first state and covariates.

        This is an interval of each group, the group of each interval, and the groups' intensities.
        """
        read = {name for each in self.intensities for name in each.edge.rate.variables}
        columns = [x for name, x in self.batch.fields.items() if name in read and np.ndim(x)]
        group = group_numbers([self.source, *columns], len(self.source))
        first = np.unique(group, return_index=True)[1]
        return first, group, [each.select(first) for each in self.intensities]

    def _uniformised(self, values: Array) -> Array | None:
        """Return exp(Q t) as the sum over k of Poisson(k; r t) (I + Q / r)^k, or None if stiff."""
        first, group, intensities = self._alike
        rates = [each(values, self.start[first]) for each in intensities]
        out = np.zeros((len(self.batch.system.states), len(first)))
        for each, rate in zip(intensities, rates, strict=True):
            out[each.edge.source] += rate
        fastest = np.maximum(out.max(axis=0), 1e-300)
        jumps = fastest[group] * (self.stop - self.start)
        if not np.min(rates) >= 0:
            return np.full((len(out), len(group)), np.nan)
        if (most := jumps.max()) > _MAX_JUMPS:
            return None
        power, stays = np.eye(len(out))[:, self.source[first]], 1 - out / fastest
        moves = [(e.edge, rate / fastest) for e, rate in zip(intensities, rates, strict=True)]
        poisson = np.exp(-jumps)
        mass = poisson * power.take(group, axis=1)
        for k in range(1, int(most + 7 * most**0.5) + 8 + len(out)):
            before, power = power, power * stays
            for edge, share in moves:
                power[edge.target] += before[edge.source] * share
            poisson *= jumps / k
            term = power.take(group, axis=1)
            term *= poisson
            mass += term
        return mass
