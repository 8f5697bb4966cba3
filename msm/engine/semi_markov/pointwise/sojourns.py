"""Integrates along sojourns, the stays of a life in a state group, by adaptive quadrature.

Each sojourn is cut into spans wherever a rate jumps, and then as finely as the error requires.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from msm._typing import Array
from msm.engine.error_control import SOJOURN_SHARE
from msm.engine.semi_markov.pointwise.breaks import DiagonalJumps
from msm.engine.semi_markov.pointwise.dated import DatedPayments
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.panels import Panels, node_of_panel, panels_in
from msm.engine.semi_markov.pointwise.spans import (
    Sojourns,
    Spans,
    SpanValues,
    at_instants,
    over_spans,
)
from msm.errors import SolverError
from msm.formula.jumps import switches_on_both, varies_between_jumps
from msm.numerics.collocation import running_products
from msm.numerics.dense_output import BEFORE
from msm.numerics.radau import RadauRule
from msm.numerics.step_control import INSTANT, MIN_STEP, unique_stops

_SPANS_AT_ONCE = 2500  # few enough to stay in the processor's cache
_NEGLIGIBLE = 1e-30  # a share of the lives that is no longer followed
_GENTLE = 25.0  # a force below which a stay can be followed for years after it is negligible
_MAX_CUTS = 3000  # on average in a sojourn, besides those at known jumps


@dataclass
class SojournSolution:
    """The spans of all the sojourns, in order, with their values. An instant has length 0.

    Spans that cover the same time are often alike, so the `values` are only for `distinct` ones.
    """

    sojourn: Array
    spans: Spans
    rule: RadauRule
    distinct: Spans
    values: SpanValues
    slot: Array  # each span's position among the distinct ones
    dated: list[DatedPayments]
    occupancy: Array  # (rows, rows, spans): the discounted probabilities at each span's start
    error: Array  # by sojourn


class SojournIntegrator:
    """Integrates sojourns in a group, whose spans end at `times` and `durations` (count, policies).

    With no `times`, they end at every edge of the panels.
    """

    def __init__(
        self,
        group: GroupEquations,
        rule: RadauRule,
        panels: Panels,
        times: Array | None,
        durations: Array,
    ) -> None:
        self.group, self.rule, self.panels = group, rule, panels
        self.times, self.durations = times, durations
        self.diagonal_jumps = DiagonalJumps(group)
        exprs = group.coefficients.exprs
        self._settles = not (
            varies_between_jumps(exprs, "duration")
            or switches_on_both(tuple(exprs), "t", "duration")
        )
        self._allowed = SOJOURN_SHARE * group.batch.tolerance

    @property
    def spans_each(self) -> int:
        """About how many spans a long sojourn has."""
        panels = int(self.panels.count.max())
        known = panels if self.times is None else len(self.times) + 2 * panels.bit_length()
        return known + len(self.durations) + panels * len(self.group.payment_dates) // 20

    def integrate(self, sojourns: Sojourns, throughout: bool = False) -> SojournSolution:
        """Integrate each sojourn, splitting its spans until all meet the tolerance.

        A span that few lives reach may be less exact, unless values are wanted `throughout`.
        """
        group, rule = self.group, self.rule
        if not throughout:
            clocks = sojourns.time, sojourns.duration, sojourns.end
            sojourns = replace(sojourns, end=group.end_of_stay(sojourns.policy_index, *clocks))
        sojourn, offset, h, node = self._cut(sojourns)
        dated = [DatedPayments(group, number, sojourns) for number in group.payment_dates]
        first_paid = np.reshape([each.first_paid() for each in dated], (-1, len(sojourns.time)))
        first_paid -= sojourns.time
        count, limit = len(sojourns.time), len(h) + _MAX_CUTS * len(sojourns.time)
        computed: list[SpanValues] = []
        slot, decay = np.zeros(len(h), dtype=int), np.zeros(len(h))
        error = np.zeros((len(group.states), len(h)))
        transition = np.empty((len(group.states),) * 2 + (len(h),))
        pays = np.zeros((len(group.undated), len(h)), dtype=bool)

        def spans(k: Array | slice) -> Spans:
            owner = sojourn[k]
            clocks = sojourns.time[owner] + offset[k], sojourns.duration[owner] + offset[k]
            return Spans(sojourns.policy_index[owner], *clocks, h[k], node[k])

        def keep(k: Array, values: SpanValues) -> None:
            slot[k] = sum(each.paid.shape[-1] for each in computed) + np.arange(len(k))
            transition[..., k], pays[:, k] = values.transition, values.paid.any(axis=(0, 2))
            computed.append(values)

        if len(k := np.flatnonzero(h == 0)):
            to_come = (offset[k] > 0) | (sojourns.side[sojourn[k]] == BEFORE)
            keep(k, at_instants(group, rule, spans(k), to_come))
        fresh = np.flatnonzero(h)
        while True:
            alike = fresh[self._first_alike(spans(fresh))] if self._settles else fresh
            own = fresh[alike == fresh]
            for k in np.array_split(own, len(own) // _SPANS_AT_ONCE + 1) if len(own) else ():
                values, error[:, k], decay[k] = over_spans(group, rule, spans(k))
                keep(k, values)
            if len(own) < len(fresh):
                source = np.arange(len(h))
                source[fresh] = alike
                slot, transition, pays, error, decay = (
                    x.take(source, -1) for x in (slot, transition, pays, error, decay)
                )
            occupancy = running_products(transition, sojourn, count)
            paying = [*pays, *(offset + h > first_paid[:, sojourn] + INSTANT)]
            left = occupancy.max(axis=0) / _claimants(
                occupancy.sum(axis=1).max(axis=0), paying, sojourn, count
            )
            weighted = (
                np.where(left > _NEGLIGIBLE, error, 0.0) * np.sqrt(np.minimum(left, 1.0))
            ).max(0)
            shortest = np.minimum(
                1.5 * MIN_STEP, 1e-20 + 1e-3 * (sojourns.duration[sojourn] + offset)
            )
            sudden = (decay * h > 0.1) & (h < 1.5 * MIN_STEP) & (decay > 1e19)
            coarse = weighted > self._allowed
            if throughout:
                gentle = (decay < _GENTLE) & (h > 2 / _GENTLE) & (self.times is not None)
                wanted = ((left > _NEGLIGIBLE) | gentle) & np.isfinite(error)
                coarse |= (wanted & (error > self._allowed)).any(axis=0)
            coarse &= (h > shortest) & ~sudden
            if not coarse.any():
                break
            if np.isinf(weighted).any():
                self._raise_if_reached(sojourn, spans(slice(None)), np.isinf(weighted), coarse)
            k = np.flatnonzero(coarse)
            parts, cuts, nodes = self._split(spans(k), weighted[k], decay[k])
            copies = np.ones(len(h), dtype=int)
            copies[k] = parts
            fresh = np.flatnonzero(np.repeat(coarse, copies))
            sojourn, offset, h, node, slot, error, decay, transition, pays = (
                np.repeat(x, copies, axis=-1)
                for x in (sojourn, offset, h, node, slot, error, decay, transition, pays)
            )
            offset[fresh] += h[fresh] * cuts[0]
            h[fresh] *= cuts[1] - cuts[0]
            node[fresh] = nodes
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
        owner = np.full(sum(each.paid.shape[-1] for each in computed), -1)
        owner[slot] = np.arange(len(slot))
        used = np.flatnonzero(owner >= 0)
        joined = (
            np.concatenate([getattr(each, part.name) for each in computed], axis=-1).take(used, -1)
            for part in fields(SpanValues)
        )
        distinct = every.take(owner[used]), SpanValues(*joined), (np.cumsum(owner >= 0) - 1)[slot]
        return SojournSolution(sojourn, every, rule, *distinct, dated, occupancy, worst)

    def _cut(self, sojourns: Sojourns) -> tuple[Array, Array, Array, Array]:
        """Cut at the known jumps. Return each span's sojourn, offset into it, length and node."""
        panels, policy, length = self.panels, sojourns.policy_index, sojourns.end - sojourns.time
        times = panels.edges()
        if self.times is not None:  # a run holds only panels that are already solved
            unsolved = np.arange(len(times))[:, None] >= panels.count - 1
            times = np.vstack([self.times, np.where(unsolved, times, np.inf)])
        within = (times > sojourns.time.min()) & (times <= sojourns.end.max())
        durations = self.durations[(self.durations < (sojourns.duration + length).max()).any(1)]
        cuts = [
            times[within.any(axis=1)][:, policy] - sojourns.time,
            durations[:, policy] - sojourns.duration,
            *self.diagonal_jumps.crossings(policy, sojourns.time, sojourns.duration, length),
        ]
        ends = unique_stops(np.concatenate(cuts), 0 * length, length).T
        starts = np.hstack([np.zeros((len(ends), 1)), ends[:, :-1]])
        real, moves = ends - starts > 0, bool(self.group.exact_moves)
        # Each sojourn: its first instant, and then each interval with the instant at its end.
        offset, h = np.zeros((2, len(ends), 1 + 2 * ends.shape[1]))
        offset[:, 1::2], offset[:, 2::2], h[:, 1::2] = starts, ends, ends - starts
        wanted = np.ones(offset.shape, dtype=bool)
        wanted[:, 0], wanted[:, 1::2], wanted[:, 2::2] = moves | ~real[:, 0], real, real & moves
        sojourn, offset, h = np.nonzero(wanted)[0], offset[wanted], h[wanted]
        time = sojourns.time[sojourn] + offset
        if self.times is None:
            middle = time + np.where(h > 0, h / 2, INSTANT / 2)
            return sojourn, offset, h, node_of_panel(panels.panel_at(policy[sojourn], middle))
        panels.project_runs()
        k, start, node = panels.cover(policy[sojourn], time, time + h)
        later = start - time[k]
        last = np.append(k[1:] > k[:-1], True)
        return sojourn[k], offset[k] + later, np.where(last, h[k], np.roll(later, -1)) - later, node

    def _split(self, spans: Spans, error: Array, decay: Array) -> tuple[Array, Array, Array]:
        """Return each span's number of parts, the fractions (2, parts) at their ends, and nodes."""
        h, size = spans.h, panels_in(spans.node)
        ratio = np.minimum(error / self._allowed, 1e30) ** (1 / self.rule.stages)
        parts = np.clip(np.ceil(1.2 * ratio), 2, 6).astype(int)
        parts = np.where(size > 1, np.where((parts > 2) & (size > 2), 4, 2), parts)
        # Where lives leave quickly, the first part is short to match, and later parts grow.
        first = np.maximum(2 / np.maximum(decay * h, 1e-9), np.minimum(MIN_STEP / h, 0.01))
        power = np.maximum(-np.log(np.minimum(first, 1.0)) / np.log(parts), 1.0)
        owner = np.arange(len(h)).repeat(parts)
        count, size, node = parts[owner], size[owner], spans.node[owner]
        rank = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
        cuts = (np.array([rank, rank + 1]) / count) ** power[owner]
        if len(k := np.flatnonzero(size > 1)):  # a run divides into shorter runs
            node[k] += size[k] - (2 * rank[k] + 1) * (size[k] // count[k])
            low = self.panels.low[node[k], spans.policy_index[owner[k]]]
            cuts[0, k] = (low - spans.time[owner[k]]) / h[owner[k]] * (rank[k] > 0)
            cuts[1, k] = np.where(rank[k] + 1 < count[k], np.roll(cuts[0, k], -1), 1.0)
        return parts, cuts, node

    def _raise_if_reached(
        self, sojourn: Array, spans: Spans, invalid: Array, coarse: Array
    ) -> None:
        """Raise for a formula with no value, unless finer spans may show that it is unreached."""
        uncertain = coarse & (~invalid | (panels_in(spans.node) > 1))
        certain = np.flatnonzero(invalid & ~np.isin(sojourn, sojourn[uncertain]))
        if len(certain):
            policy_indices = np.unique(spans.policy_index[certain])
            first = min(
                certain[spans.policy_index[certain] == policy_indices[0]],
                key=lambda k: spans.time[k],
            )
            times = spans.points(self.rule.points)[0][:, first]
            entered = spans.time[first] - spans.duration[first]
            raise self.group.coefficients.formula_error(policy_indices, times, entered)

    def _first_alike(self, spans: Spans) -> Array:
        """Return for each span the position of one that has the same rates and amounts.

        Spans agree if they cover the same time of a policy, past the last jump in duration.
        """
        settled = np.where(np.isfinite(self.durations), self.durations, 0.0).max(
            axis=0, initial=0.0
        )
        first = np.arange(len(spans.h))
        k = np.flatnonzero(
            (spans.duration > settled[spans.policy_index] - INSTANT) & (spans.h > 1e-4)
        )
        keys = np.array(
            [spans.h[k].round(13), spans.time[k].round(13), spans.node[k], spans.policy_index[k]]
        )
        order = (keys[0] * np.e + keys[1] + keys[3] * np.pi).argsort()  # quicker than key by key
        is_first = np.diff(keys.take(order, 1), prepend=-1).any(axis=0)
        first[k[order]] = k[order[is_first]][is_first.cumsum() - 1]
        return first


def _claimants(left: Array, pays: list[Array], sojourn: Array, count: int) -> Array:
    """Return, by span, the share of lives left when its sojourn's last flow begins to pay."""
    least = np.ones(count)
    for k in map(np.flatnonzero, pays):
        first = k[np.diff(sojourn[k], prepend=-1) > 0]
        first = first[left[first] > _NEGLIGIBLE]
        least[sojourn[first]] = np.minimum(least[sojourn[first]], left[first])
    return least[sojourn]
