"""Integrates along sojourns, the stays of a life in a state group, by adaptive quadrature.

Each sojourn is cut into spans wherever anything jumps, and then as finely as the error requires.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from msm._typing import Array
from msm.engine.error_control import SOJOURN_SHARE
from msm.engine.semi_markov.thiele.breaks import DiagonalJumps
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.engine.semi_markov.thiele.panels import Panels
from msm.engine.semi_markov.thiele.spans import SpanIntegrals, Spans, at_instants, over_spans
from msm.errors import SolverError
from msm.numerics.collocation import running_products
from msm.numerics.dense_output import BEFORE
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import INSTANT, MIN_STEP, unique_stops

_SPANS_AT_ONCE = 2500  # few enough to stay in the processor's cache
_NEGLIGIBLE = 1e-30  # a share of the lives that is no longer followed
_MAX_CUTS = 3000  # on average in a sojourn, besides those at known jumps


@dataclass
class Sojourns:
    """Sojourns, each from a `side` of a `time`, at a `duration`, to just after `end`."""

    policy_index: Array
    time: Array
    duration: Array
    side: Array
    end: Array


@dataclass
class SojournSolution:
    """The spans of all the sojourns, in order, with their integrals. An instant has length 0."""

    sojourn: Array
    spans: Spans
    integrals: SpanIntegrals
    occupancy: Array  # (rows, rows, spans): the discounted probabilities at each span's start
    error: Array  # by sojourn


class SojournIntegrator:
    """Integrates sojourns in a group whose formulas jump at `durations` (count, policies)."""

    def __init__(
        self, group: GroupEquations, rule: RadauRule, panels: Panels, durations: Array
    ) -> None:
        self.group, self.rule, self.panels, self.durations = group, rule, panels, durations
        self.diagonal_jumps, self._allowed = (
            DiagonalJumps(group),
            SOJOURN_SHARE * group.batch.tolerance,
        )

    def integrate(self, sojourns: Sojourns) -> SojournSolution:
        """Integrate each sojourn, splitting its spans until all meet the tolerance."""
        sojourn, offset, h = self._cut(sojourns)
        time = sojourns.time[sojourn] + offset
        panel = self.panels.panel_at(
            sojourns.policy_index[sojourn], time + np.where(h > 0, h / 2, INSTANT / 2)
        )
        count, limit = len(sojourns.time), len(h) + _MAX_CUTS * len(sojourns.time)
        computed: list[SpanIntegrals] = []
        slot, decay = np.zeros(len(h), dtype=int), np.zeros(len(h))
        error = np.zeros((len(self.group.states), len(h)))
        transition = np.empty((len(self.group.states),) * 2 + (len(h),))
        pays = np.zeros((len(self.group.flows), len(h)), dtype=bool)

        def spans(k: Array | slice) -> Spans:
            owner = sojourn[k]
            clocks = sojourns.time[owner] + offset[k], sojourns.duration[owner] + offset[k]
            return Spans(sojourns.policy_index[owner], *clocks, h[k], panel[k])

        def keep(k: Array, integrals: SpanIntegrals) -> None:
            slot[k] = sum(each.paid.shape[-1] for each in computed) + np.arange(len(k))
            transition[..., k], pays[:, k] = integrals.transition, integrals.paid.any(axis=0)
            computed.append(integrals)

        if len(k := np.flatnonzero(h == 0)):
            side = np.where(offset[k] == 0, sojourns.side[sojourn[k]], BEFORE)
            keep(k, at_instants(self.group, self.panels, spans(k), side))
        fresh = np.flatnonzero(h)
        while True:
            for k in np.array_split(fresh, len(fresh) // _SPANS_AT_ONCE + 1) if len(fresh) else ():
                integrals, error[:, k], decay[k] = over_spans(
                    self.group, self.rule, self.panels, spans(k)
                )
                keep(k, integrals)
            occupancy = running_products(transition, sojourn, count)
            left = occupancy.max(axis=0) / _claimants(
                occupancy.sum(axis=1).max(axis=0), pays, sojourn, count
            )
            weighted = (
                np.where(left > _NEGLIGIBLE, error, 0.0) * np.sqrt(np.minimum(left, 1.0))
            ).max(0)
            shortest = np.minimum(
                1.5 * MIN_STEP, 1e-20 + 1e-3 * (sojourns.duration[sojourn] + offset)
            )
            sudden = (decay * h > 0.1) & (h < 1.5 * MIN_STEP) & (decay > 1e19)
            coarse = (weighted > self._allowed) & (h > shortest) & ~sudden
            if not coarse.any():
                break
            if np.isinf(weighted).any():
                self._raise_if_reached(sojourn, spans(slice(None)), np.isinf(weighted), coarse)
            parts, cuts = self._split(weighted[coarse], h[coarse], decay[coarse])
            copies = np.ones(len(h), dtype=int)
            copies[coarse] = parts
            fresh = np.flatnonzero(np.repeat(coarse, copies))
            sojourn, offset, h, panel, slot, error, decay, transition, pays = (
                np.repeat(x, copies, axis=-1)
                for x in (sojourn, offset, h, panel, slot, error, decay, transition, pays)
            )
            offset[fresh] += h[fresh] * cuts[0]
            h[fresh] *= cuts[1] - cuts[0]
            if len(h) > limit:
                raise SolverError(
                    f"a stay needs more than the limit of {_MAX_CUTS:,} steps",
                    fix="Look for a rate or an amount that is noisy or changes very quickly.",
                    rows=np.unique(sojourns.policy_index[sojourn[fresh]]).tolist(),
                )
        every = spans(slice(None))
        self._raise_if_reached(sojourn, every, np.isinf(weighted), coarse)
        worst = np.zeros(count)
        np.maximum.at(worst, sojourn, np.where(sudden, 0.0, weighted))
        joined = (
            np.concatenate([getattr(each, part.name) for each in computed], axis=-1).take(slot, -1)
            for part in fields(SpanIntegrals)
        )
        return SojournSolution(sojourn, every, SpanIntegrals(*joined), occupancy, worst)

    def _cut(self, sojourns: Sojourns) -> tuple[Array, Array, Array]:
        """Cut at the known jumps, and return each span's sojourn, offset into it and length."""
        length = sojourns.end - sojourns.time
        edges = self.panels.edges()
        edges = edges[(edges <= sojourns.end.max()).any(axis=1)]
        cuts = [
            edges[:, sojourns.policy_index] - sojourns.time,
            self.durations[:, sojourns.policy_index] - sojourns.duration,
        ]
        cuts += self.diagonal_jumps.crossings(
            sojourns.policy_index, sojourns.time, sojourns.duration, length
        )
        ends = unique_stops(np.concatenate(cuts), 0 * length, length).T
        starts = np.hstack([np.zeros((len(ends), 1)), ends[:, :-1]])
        real = ends - starts > 0
        dated = bool(self.group.payment_dates or self.group.exact_moves)
        # Each sojourn: its first instant, and then each interval with the instant at its end.
        offset, h = np.zeros((2, len(ends), 1 + 2 * ends.shape[1]))
        offset[:, 1::2], offset[:, 2::2], h[:, 1::2] = starts, ends, ends - starts
        wanted = np.ones(offset.shape, dtype=bool)
        wanted[:, 0], wanted[:, 1::2], wanted[:, 2::2] = dated | ~real[:, 0], real, real & dated
        return np.nonzero(wanted)[0], offset[wanted], h[wanted]

    def _split(self, error: Array, h: Array, decay: Array) -> tuple[Array, Array]:
        """Return each span's number of parts, and the fractions at which they start and end."""
        ratio = np.minimum(error / self._allowed, 1e30) ** (1 / self.rule.stages)
        parts = np.clip(np.ceil(1.2 * ratio), 2, 6).astype(int)
        # Where lives leave quickly, the first part is short to match, and later parts grow.
        first = np.maximum(2 / np.maximum(decay * h, 1e-9), np.minimum(MIN_STEP / h, 0.01))
        power = np.maximum(-np.log(np.minimum(first, 1.0)) / np.log(parts), 1.0)
        count, power = np.repeat(parts, parts), np.repeat(power, parts)
        rank = np.arange(len(count)) - np.repeat(np.cumsum(parts) - parts, parts)
        return parts, (np.array([rank, rank + 1]) / count) ** power

    def _raise_if_reached(
        self, sojourn: Array, spans: Spans, invalid: Array, coarse: Array
    ) -> None:
        """Raise for a formula with no value, unless finer spans may show that it is unreached."""
        certain = np.flatnonzero(invalid & ~np.isin(sojourn, sojourn[coarse & ~invalid]))
        if len(certain):
            policy_indices = np.unique(spans.policy_index[certain])
            first = min(
                certain[spans.policy_index[certain] == policy_indices[0]],
                key=lambda k: spans.time[k],
            )
            times = spans.points(self.rule.points)[0][:, first]
            entered = spans.time[first] - spans.duration[first]
            raise self.group.coefficients.formula_error(policy_indices, times, entered)


def _claimants(left: Array, pays: Array, sojourn: Array, count: int) -> Array:
    """Return, by span, the share of lives left when its sojourn's last flow begins to pay."""
    least = np.ones(count)
    for k in map(np.flatnonzero, pays):
        first = k[np.diff(sojourn[k], prepend=-1) > 0]
        first = first[left[first] > _NEGLIGIBLE]
        least[sojourn[first]] = np.minimum(least[sojourn[first]], left[first])
    return least[sojourn]
