"""Follows stays to their end, cut wherever anything jumps and then as finely as the error asks."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from msm._typing import Array
from msm.engine.error_control import STAY_SHARE
from msm.engine.semi_markov.breaks import Slants
from msm.engine.semi_markov.group import Group
from msm.engine.semi_markov.panels import Panels
from msm.engine.semi_markov.spans import Effects, Spans, at_instants, over_spans
from msm.errors import SolverError
from msm.numerics.dense_output import BEFORE
from msm.numerics.radau import Rule
from msm.numerics.step_control import INSTANT, SHORTEST, tidy_stops

_AT_ONCE = 2500  # spans, so that they stay in the cache
_GONE = 1e-30  # a share of the lives that is no longer followed
_MAX_CUTS = 3000  # on average in a stay, beyond the known ones


@dataclass
class Stays:
    """Each from a `time`, on a `side` of it, and a `duration`, to just after `end`."""

    policy_index: Array
    time: Array
    duration: Array
    side: Array
    end: Array


@dataclass
class Followed:
    """The spans of all the stays, in order. An instant is a span of no length."""

    stay: Array
    spans: Spans
    effects: Effects
    reach: Array  # (rows, rows, spans): where a life is at the start of the span
    error: Array  # by stay


class SojournIntegrator:
    """`durations` (count, policies) are those at which the group's formulas jump."""

    def __init__(self, group: Group, rule: Rule, panels: Panels, durations: Array) -> None:
        self.group, self.rule, self.panels, self.durations = group, rule, panels, durations
        self.slants, self._allowed = Slants(group), STAY_SHARE * group.batch.tolerance

    def follow(self, stays: Stays) -> Followed:
        stay, offset, h = self._cut(stays)
        time = stays.time[stay] + offset
        panel = self.panels.holding(
            stays.policy_index[stay], time + np.where(h > 0, h / 2, INSTANT / 2)
        )
        count, limit = len(stays.time), len(h) + _MAX_CUTS * len(stays.time)
        found: list[Effects] = []
        slot, decay = np.zeros(len(h), dtype=int), np.zeros(len(h))
        error = np.zeros((len(self.group.states), len(h)))
        carried = np.empty((len(self.group.states),) * 2 + (len(h),))
        pays = np.zeros((len(self.group.flows), len(h)), dtype=bool)

        def spans(k: Array | slice) -> Spans:
            own = stay[k]
            clocks = stays.time[own] + offset[k], stays.duration[own] + offset[k]
            return Spans(stays.policy_index[own], *clocks, h[k], panel[k])

        def keep(k: Array, effects: Effects) -> None:
            slot[k] = sum(each.paid.shape[-1] for each in found) + np.arange(len(k))
            carried[..., k], pays[:, k] = effects.carried, effects.paid.any(axis=0)
            found.append(effects)

        if len(k := np.flatnonzero(h == 0)):
            side = np.where(offset[k] == 0, stays.side[stay[k]], BEFORE)
            keep(k, at_instants(self.group, self.panels, spans(k), side))
        fresh = np.flatnonzero(h)
        while True:
            for k in np.array_split(fresh, len(fresh) // _AT_ONCE + 1) if len(fresh) else ():
                effects, error[:, k], decay[k] = over_spans(
                    self.group, self.rule, self.panels, spans(k)
                )
                keep(k, effects)
            reach = _running_products(carried, stay, count)
            left = reach.max(axis=0) / _claimants(reach.sum(axis=1).max(axis=0), pays, stay, count)
            weighed = (np.where(left > _GONE, error, 0.0) * np.sqrt(np.minimum(left, 1.0))).max(0)
            shortest = np.minimum(1.5 * SHORTEST, 1e-20 + 1e-3 * (stays.duration[stay] + offset))
            sudden = (decay * h > 0.1) & (h < 1.5 * SHORTEST) & (decay > 1e19)
            coarse = (weighed > self._allowed) & (h > shortest) & ~sudden
            if not coarse.any():
                break
            if np.isinf(weighed).any():
                self._refuse_if_sure(stay, spans(slice(None)), np.isinf(weighed), coarse)
            parts, cuts = self._split(weighed[coarse], h[coarse], decay[coarse])
            copies = np.ones(len(h), dtype=int)
            copies[coarse] = parts
            fresh = np.flatnonzero(np.repeat(coarse, copies))
            stay, offset, h, panel, slot, error, decay, carried, pays = (
                np.repeat(x, copies, axis=-1)
                for x in (stay, offset, h, panel, slot, error, decay, carried, pays)
            )
            offset[fresh] += h[fresh] * cuts[0]
            h[fresh] *= cuts[1] - cuts[0]
            if len(h) > limit:
                raise SolverError(
                    f"a stay needs more than the limit of {_MAX_CUTS:,} steps",
                    fix="Look for a rate or an amount that is noisy or changes very quickly.",
                    rows=np.unique(stays.policy_index[stay[fresh]]).tolist(),
                )
        every = spans(slice(None))
        self._refuse_if_sure(stay, every, np.isinf(weighed), coarse)
        worst = np.zeros(count)
        np.maximum.at(worst, stay, np.where(sudden, 0.0, weighed))
        joined = (
            np.concatenate([getattr(each, part.name) for each in found], axis=-1).take(slot, -1)
            for part in fields(Effects)
        )
        return Followed(stay, every, Effects(*joined), reach, worst)

    def _cut(self, stays: Stays) -> tuple[Array, Array, Array]:
        """For each span, its stay, how far into that it starts, and its length."""
        length = stays.end - stays.time
        edges = self.panels.edges()
        edges = edges[(edges <= stays.end.max()).any(axis=1)]
        cuts = [
            edges[:, stays.policy_index] - stays.time,
            self.durations[:, stays.policy_index] - stays.duration,
        ]
        cuts += self.slants.crossings(stays.policy_index, stays.time, stays.duration, length)
        ends = tidy_stops(np.concatenate(cuts), 0 * length, length).T
        starts = np.hstack([np.zeros((len(ends), 1)), ends[:, :-1]])
        real = ends - starts > 0
        dated = bool(self.group.dated or self.group.chances)
        # Each stay: its first instant, and then each stretch with the instant at its end.
        offset, h = np.zeros((2, len(ends), 1 + 2 * ends.shape[1]))
        offset[:, 1::2], offset[:, 2::2], h[:, 1::2] = starts, ends, ends - starts
        wanted = np.ones(offset.shape, dtype=bool)
        wanted[:, 0], wanted[:, 1::2], wanted[:, 2::2] = dated | ~real[:, 0], real, real & dated
        return np.nonzero(wanted)[0], offset[wanted], h[wanted]

    def _split(self, error: Array, h: Array, decay: Array) -> tuple[Array, Array]:
        """Into how many parts each span goes, and the shares of it at which they start and end."""
        ratio = np.minimum(error / self._allowed, 1e30) ** (1 / self.rule.stages)
        parts = np.clip(np.ceil(1.2 * ratio), 2, 6).astype(int)
        # Where lives leave quickly, the first part is as short as that asks, and the rest grow.
        first = np.maximum(2 / np.maximum(decay * h, 1e-9), np.minimum(SHORTEST / h, 0.01))
        power = np.maximum(-np.log(np.minimum(first, 1.0)) / np.log(parts), 1.0)
        count, power = np.repeat(parts, parts), np.repeat(power, parts)
        rank = np.arange(len(count)) - np.repeat(np.cumsum(parts) - parts, parts)
        return parts, (np.array([rank, rank + 1]) / count) ** power

    def _refuse_if_sure(self, stay: Array, spans: Spans, spoilt: Array, coarse: Array) -> None:
        """A formula with no value is a fault, unless finer steps show that no life gets there."""
        sure = np.flatnonzero(spoilt & ~np.isin(stay, stay[coarse & ~spoilt]))
        if len(sure):
            policy_indices = np.unique(spans.policy_index[sure])
            first = min(
                sure[spans.policy_index[sure] == policy_indices[0]], key=lambda k: spans.time[k]
            )
            times = spans.points(self.rule.points)[0][:, first]
            entered = spans.time[first] - spans.duration[first]
            raise self.group.coefficients.fault(policy_indices, times, entered)


def _claimants(left: Array, pays: Array, stay: Array, count: int) -> Array:
    """For each span, the lives who see the last of its stay's flows begin to pay."""
    least = np.ones(count)
    for k in map(np.flatnonzero, pays):
        first = k[np.diff(stay[k], prepend=-1) > 0]
        first = first[left[first] > _GONE]
        least[stay[first]] = np.minimum(least[stay[first]], left[first])
    return least[stay]


def _running_products(matrices: Array, stay: Array, count: int) -> Array:
    """For each span, the product of the matrices of those before it in its stay."""
    sizes = np.bincount(stay, minlength=count)
    rank = np.arange(len(stay)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = len(matrices)
    table = np.zeros((sizes.max() + 1, count, rows, rows))
    table[0], table[rank + 1, stay] = np.eye(rows), matrices.transpose(2, 0, 1)
    if rows == 1:
        np.multiply.accumulate(table, out=table)
    else:
        for k in range(1, len(table)):
            table[k] = table[k - 1] @ table[k]
    return table[rank, stay].transpose(1, 2, 0)
