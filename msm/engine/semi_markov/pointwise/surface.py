"""Evaluates policy values at very many times and durations, for use in another equation.

This is the method of characteristics. Lives who entered a state together share one sojourn, which
is integrated once. With P(t) for the discounted probabilities from the start of one of its spans,
the value at a time t within that span follows from

    P(t) V(t) = P(end) V(end) + the payments and the entry values on exit, from t to the end.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from msm._typing import Array
from msm.engine.curve import CurveFactor
from msm.engine.semi_markov.pointwise.dated import DatedPayments
from msm.engine.semi_markov.pointwise.entry_values import EntryValues
from msm.engine.semi_markov.pointwise.panels import node_of_panel, panels_in
from msm.engine.semi_markov.pointwise.recent import RecentValues
from msm.engine.semi_markov.pointwise.sojourns import SojournIntegrator
from msm.engine.semi_markov.pointwise.spans import Sojourns, Spans, SpanValues, at_instants
from msm.engine.semi_markov.pointwise.sums import exit_weights
from msm.numerics.dense_output import AFTER, BEFORE, policy_time_keys
from msm.numerics.polynomials import gauss_nodes, horner, powers, radau_nodes
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

_SAME_ENTRY = 5e-10  # years: times of entry this close share a sojourn
_CACHE_SIZE = 1_000_000  # spans and payments along sojourns
_POINTS_AT_ONCE = 8000  # few enough to stay in the processor's cache
_FEW_LEFT = 1e-5  # of the lives in a row at a span's start: too few to divide by


class ValueSurface:
    """The net value by time and duration, from `entry_values` that cover the Markov states too.

    `signs` gives each cash flow's sign in the net value. The entry values are too large by the
    factor of any `curve`.
    """

    def __init__(self, entry_values: EntryValues, signs: Array, curve: CurveFactor | None) -> None:
        self._curve = curve
        self.entry_values, self.signs, self.panels = entry_values, signs, entry_values.panels
        self.panels.project_runs()
        self.net = self.panels.values @ signs  # (nodes, policies, states, basis)
        self._by_power = np.ascontiguousarray(
            self.net[..., : entry_values.rule.stages + 1].transpose(2, 3, 0, 1)
        )
        # Keyed by integrator, and by policy and time of entry.
        self._cache: dict[tuple[SojournIntegrator, complex], _Characteristics] = {}
        self._size = 0
        self._recent = RecentValues()

    def at(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int | None
    ) -> Array:
        """Return the net value in `state` at each time and duration, on one `side` of that time.

        With no side, the times are between dates. A life that enters on a date can be paid once
        less than one that enters a moment later, so its value is not the limit of theirs.
        """
        values = self._as_solved(state, policy_indices, time, duration, side)
        return values / self._curve.at(policy_indices, time) if self._curve else values

    def _as_solved(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int | None
    ) -> Array:
        integrator = self.entry_values.integrator_of.get(state)
        if integrator is None or not len(policy_indices):
            return np.zeros(len(policy_indices))
        if state in self.panels.states and side is None and not duration.any():
            return self.on_entry(state, policy_indices, time)
        values = self._recent.get(self._on_side, (integrator, side), policy_indices, time, duration)
        return np.array(values[integrator.group.row[state]])

    def _on_side(
        self,
        subject: tuple[SojournIntegrator, int | None],
        policy_indices: Array,
        time: Array,
        duration: Array,
    ) -> Array:
        """Return the values (rows, points) in a group, on one side of each time."""
        (integrator, side), points = subject, (policy_indices, time, duration)
        group = integrator.group
        if not group.semi_markov:
            values = self.on_entry(group.states[0], policy_indices, time)[None]
        elif side is None or side == AFTER:
            values = self._along_sojourns(integrator, *points)
        else:
            values = self._recent.get(self._on_side, (integrator, AFTER), *points).copy()
        if side is not None and side != AFTER:
            instants = Sojourns(policy_indices, time, duration, np.full(len(time), side), time)
            for number in group.payment_dates:
                dated = DatedPayments(group, number, instants)
                paid = np.bincount(dated.sojourn, dated.amount, len(time))
                values[dated.rows] += self.signs[group.flow_indices[number]] * paid
        if side == BEFORE and group.exact_moves:
            node = node_of_panel(self.panels.panel_at(policy_indices, time + INSTANT / 2))
            spans = Spans(policy_indices, time, duration, 0 * time, node)
            moves = at_instants(group, integrator.rule, spans, np.ones(len(time), dtype=bool))
            later = np.einsum("ijn,jn->in", moves.transition, values)
            values = self.span_values(integrator, moves, spans) + later
        return values

    def _along_sojourns(
        self, integrator: SojournIntegrator, policy_indices: Array, time: Array, duration: Array
    ) -> Array:
        """Return the values (rows, points) just after each time.

        The latest sojourns are cached, since the next equation asks along the same ones.
        """
        keys = policy_time_keys(policy_indices, time - duration)
        # Points mostly come a sojourn at a time, so only the first of each such row is looked up.
        heads = np.flatnonzero(np.abs(np.diff(keys, prepend=-1)) > 1e-12)
        keys = keys[heads]
        asked = np.minimum.reduceat(time, heads), np.maximum.reduceat(time, heads)
        curves = self._cache.get((integrator, keys[0].round(8).item()))
        if curves is None or (sojourn := curves.find(keys, *asked)) is None:
            policies = policy_indices[heads]
            self.entry_values.extend_breaks(policies, self.entry_values.end[policies] - keys.imag)
            curves = _Characteristics(self, integrator, keys, *asked)
            if self._size > _CACHE_SIZE:
                self._cache, self._size = {}, 0
            self._cache |= {(integrator, key): curves for key in curves.low.round(8).tolist()}
            self._size += curves.size
            sojourn = curves.find(keys, *asked)
            assert sojourn is not None
        return curves.after(sojourn.repeat(np.diff(heads, append=len(time))), time)

    def on_entry(
        self, state: int, policy_indices: Array, time: Array, node: Array | None = None
    ) -> Array:
        """Return the net value for a life that enters `state` at each time (..., points)."""
        panels = self.panels
        if node is None:
            node = node_of_panel(panels.panel_at(policy_indices, time + INSTANT / 2))
        by_power = self._by_power[panels.states.index(state)]
        cell = node * by_power.shape[-1] + policy_indices
        share = (time - panels.low.take(cell)) / panels.width.take(cell)
        coefficients = by_power.reshape(len(by_power), -1).take(cell, axis=1)
        return horner(coefficients, share.reshape(-1, len(cell))).reshape(time.shape)

    @cached_property
    def moments_in_runs(self) -> Array:
        """The moments of the entry values over a run, from the start of each of its panels on.

        They are by (states, runs of 2, 4, ... panels, panel, policies, powers of the run's x), and
        per unit of the run's length.
        """
        panels, degree = self.panels, self.panels.basis_size - 2
        count, policies = int(panels.count.max()) - 1, panels.policy_indices
        shape = len(panels.states), count.bit_length() - 1, count, len(policies), degree
        moments, gauss = np.zeros(shape), gauss_nodes(degree)
        own = node_of_panel(1 + np.arange(count))
        solved = 1 + np.arange(count)[:, None] < panels.count
        low, width = np.where(solved, panels.low[own], 0.0), panels.width[own]
        entered = self.net[own, ..., :-1] @ powers(gauss.points, degree + 1) * gauss.weights
        for level in range(shape[1]):
            size = 2 << level
            k = np.arange(count // size * size)
            run = k // size * 2 * size + size
            whole = np.isfinite(panels.low[run])
            share = width[k] / panels.width[run] * whole
            start = (low[k] - np.where(whole, panels.low[run], 0.0)) / panels.width[run] * whole
            x = powers(start[..., None] + share[..., None] * gauss.points, degree)
            each = np.einsum("nlsg,pnlg,nl->snlp", entered[k], x, share)
            by_run = each.reshape(shape[0], -1, size, *shape[3:])
            moments[:, level, k] = by_run.cumsum(axis=2).reshape(each.shape)
        return moments

    def span_values(self, integrator: SojournIntegrator, values: SpanValues, spans: Spans) -> Array:
        """Return each span's undated payments (rows, spans), plus the entry values on exit."""
        group, rule = integrator.group, integrator.rule
        places = [self.panels.states.index(state) for state in group.targets]
        entered = self.net[spans.node, spans.policy_index][:, places]
        exits = exit_weights(self.panels, spans, rule, values.exits)
        paid = rule.integrate[-1] @ self.net_payments(integrator, values)
        return np.asarray(paid + np.einsum("rjmn,njm->rn", exits, entered))

    def net_payments(self, integrator: SojournIntegrator, values: SpanValues) -> Array:
        """Return the net rate (rows, nodes, spans) of the undated payments."""
        signs = self.signs[integrator.group.flow_indices][integrator.group.undated]
        return np.asarray(np.einsum("rfpn,f->rpn", values.paid, signs))


class _Characteristics:
    """The values along the sojourns with some `keys`, each from its `earliest` to its `latest`."""

    def __init__(
        self,
        surface: ValueSurface,
        integrator: SojournIntegrator,
        keys: Array,
        earliest: Array,
        latest: Array,
    ) -> None:
        self.surface, self.group = surface, integrator.group
        order = np.argsort(keys)
        first = np.flatnonzero(np.abs(np.diff(keys[order], prepend=-1)) > _SAME_ENTRY)
        last = np.append(first[1:], len(keys)) - 1
        self.low, self.high = keys[order[first]], keys[order[last]]
        policies, entered = self.low.real.astype(int), keys[order[(first + last) // 2]].imag
        self.earliest = np.minimum.reduceat(earliest[order], first)
        self.start = np.maximum(self.earliest, entered)
        end = np.maximum(surface.entry_values.end[policies], self.start)
        latest = np.maximum.reduceat(latest[order], first)
        stop = self.group.end_of_stay(policies, latest, latest - entered, end)
        self.stop = np.where(stop < end, stop, np.inf)
        sojourns = Sojourns(
            policies, self.start, self.start - entered, np.full(len(policies), BEFORE), stop
        )
        solution = integrator.integrate(sojourns, throughout=True)
        np.maximum.at(surface.entry_values.error, policies, solution.error)
        self.sojourn, self.spans, values = solution.sojourn, solution.spans, solution.values
        self._slot, self._distinct, slot = solution.slot, solution.distinct, solution.slot
        self._ends = policy_time_keys(self.sojourn, self.spans.time + self.spans.h)

        nodes, all_nodes = (radau_nodes(solution.rule.stages, x) for x in (False, True))
        self._gauss = gauss_nodes(surface.entry_values.rule.stages + 3)
        self._occupancy = all_nodes.to_powers @ values.occupancy
        self._exits = nodes.to_powers @ values.exits
        self._paid = nodes.to_integral @ surface.net_payments(integrator, values)
        within = surface.span_values(integrator, values, solution.distinct).take(slot, -1)
        self._dated: list[tuple[DatedPayments, Array, Array, Array]] = []
        for dated in (each for each in solution.dated if len(each.time)):
            bounds = dated.bounds(self.sojourn, self.spans)
            paid = dated.expected(bounds, solution.distinct, values.occupancy, slot)
            paid *= surface.signs[self.group.flow_indices[dated.number]]
            sums, running = _running_sums(paid, bounds)
            self._dated.append((dated, bounds, sums + running.take(bounds[:-1], 1), running))
            within += sums
        transition, rows = values.transition.take(slot, -1), len(within)
        self._at_end = _values_at_ends(within, transition, self.sojourn)
        self._from_end = np.einsum("ijn,jn->in", transition, self._at_end)
        self._at_start = within + self._from_end
        # A span is left this steep only if a force is huge, or no life is left to follow.
        self._steep = np.linalg.det(values.transition.transpose(2, 0, 1)) < _FEW_LEFT**rows
        self._occupancy[..., self._steep] = 0.0
        self._occupancy[:, :, 0, self._steep] = np.eye(rows)[..., None]
        self.size = len(self.sojourn) + sum(len(each.time) for each in solution.dated)

    def find(self, keys: Array, earliest: Array, latest: Array) -> Array | None:
        """Return the sojourn with each key, or None unless all are held here at these times."""
        sojourn = np.maximum(np.searchsorted(self.low, keys + _SAME_ENTRY * 1j) - 1, 0)
        near = (self.low[sojourn].real == keys.real) & (
            keys.imag > self.low[sojourn].imag - _SAME_ENTRY
        )
        near &= keys.imag < self.high[sojourn].imag + _SAME_ENTRY
        near &= earliest > self.earliest[sojourn] - INSTANT / 2
        near &= latest < self.stop[sojourn] - 10 * SIDE_OFFSET
        return sojourn if near.all() else None

    def after(self, sojourn: Array, time: Array) -> Array:
        """Return the values (rows, points) just after these times."""
        values = np.zeros((len(self._from_end), len(time)))
        time = np.maximum(time, self.start[sojourn])  # the shared entry may be a moment later
        span = np.searchsorted(self._ends, policy_time_keys(sojourn, time + INSTANT))
        inside = np.flatnonzero(np.append(self.sojourn, -1)[span] == sojourn)
        for k in np.array_split(inside, 1 + len(inside) // _POINTS_AT_ONCE) if len(inside) else ():
            values[:, k] = self._within(span[k], time[k])
        return values

    def _within(self, span: Array, time: Array) -> Array:
        share = ((time - self.spans.time[span]) / self.spans.h[span]).clip(0.0, 1.0)[None]
        total, slot = self._from_end.take(span, -1), self._slot[span]
        if self.group.undated:
            paid = self._paid.take(slot, -1)
            total += paid.sum(axis=1) - horner(paid, share)[:, 0]
        steep = np.flatnonzero(self._steep[slot])
        at_start = self._at_start[:, span[steep]]  # less what has been paid since
        for dated, bounds, at_end, running in self._dated:
            first, stop = bounds[span], bounds[span + 1]
            if (stop > first).any():
                position = dated.position(self.sojourn[span], time + SIDE_OFFSET)
                position = position.clip(first, stop)
                to_come = (at_end.take(span, 1) - running.take(position, 1)) * (position < stop)
                total += to_come
                at_start -= at_end[:, span[steep]] - running[:, first[steep]] - to_come[:, steep]
        if self.group.continuous_exits:
            total += self._exits_after(slot, time)
        values = _solve_each(horner(self._occupancy.take(slot, -1), share)[:, :, 0], total)
        values[:, steep] = at_start + share[:, steep] * (self._at_end[:, span[steep]] - at_start)
        return np.asarray(values)

    def _exits_after(self, span: Array, time: Array) -> Array:
        """Return the value (rows, points) of exits from each time to the end of a distinct span.

        That is a polynomial on the part of the span within the time's own panel.
        """
        surface, spans, gauss = self.surface, self._distinct, self._gauss
        panels, node = surface.panels, spans.node[span]
        if (size := panels_in(node)).max() > 1:
            own = node_of_panel(panels.panel_at(spans.policy_index[span], time + INSTANT / 2))
            node = np.where(size > 1, own.clip(node - size + 1, node + size - 1), node)
        parts, part = np.unique(span * len(panels.low) + node, return_inverse=True)
        span, node = np.divmod(parts, len(panels.low))
        policy, size, exits = (
            spans.policy_index[span],
            panels_in(spans.node[span]),
            self._exits.take(span, -1),
        )
        low = np.where(size > 1, panels.low[node, policy], spans.time[span])
        length = np.where(size > 1, panels.width[node, policy], spans.h[span])
        times = low + gauss.points[:, None] * length
        rates = horner(exits, (times - spans.time[span]) / spans.h[span])
        leaving = np.zeros((len(rates), *times.shape))
        for position, state in enumerate(self.group.targets):
            leaving += rates[:, position] * surface.on_entry(state, policy, times, node)
        so_far = gauss.to_integral @ leaving * (length / spans.h[span])
        whole = so_far.sum(axis=1)
        if len(k := np.flatnonzero(size > 1)):  # in a run, from the start of that panel on
            moments = surface.moments_in_runs[:, np.frexp(size[k])[1] - 2, node[k] // 2, policy[k]]
            places = [panels.states.index(state) for state in self.group.targets]
            whole[:, k] = np.einsum("rjpn,jnp->rn", exits.take(k, -1), moments[places])
        so_far[:, 0] -= whole
        share = ((time - low[part]) / length[part]).clip(0.0, 1.0)
        return -horner(so_far.take(part, -1), share[None])[:, 0]


def _solve_each(matrices: Array, values: Array) -> Array:
    """Solve (rows, rows, points) for `values` (rows, points) by Gauss-Jordan elimination, in place.

    The matrices are of transition probabilities, whose leading minors are positive, so there is no
    pivoting. LAPACK is far slower on so many small systems.
    """
    for i in range(len(values)):
        values[i] /= matrices[i, i]
        matrices[i, i + 1 :] /= matrices[i, i]
        for j in (j for j in range(len(values)) if j != i):
            values[j] -= matrices[j, i] * values[i]
            matrices[j, i + 1 :] -= matrices[j, i] * matrices[i, i + 1 :]
    return values


def _running_sums(values: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the sum of each group of `values` (rows, n), and running sums that serve within one.

    The groups lie between the `bounds`. `values` is overwritten.
    """
    sums, k = np.zeros((len(values), len(bounds) - 1)), np.flatnonzero(np.diff(bounds))
    sums[:, k] = np.add.reduceat(values, bounds[k], axis=1)
    # Taking each sum off again keeps the running one small, so no group loses digits to another.
    values[:, bounds[k + 1] - 1] -= sums[:, k]
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    return sums, running


def _values_at_ends(paid: Array, transition: Array, sojourn: Array) -> Array:
    """Return the value (rows, spans) at the end of each span, which is zero for a sojourn's last.

    The value at a start is `paid` plus `transition` times that at the next: a banded system.
    """
    from scipy.linalg.lapack import dtbtrs

    (rows, count), goes_on = paid.shape, sojourn[1:] == sojourn[:-1]
    bands = np.zeros((count, rows, 2 * rows))
    for i, j in np.ndindex(rows, rows):
        bands[1:, j, rows - 1 + i - j] = -transition[i, j, :-1] * goes_on
    at_start = dtbtrs(bands.reshape(-1, 2 * rows).T, paid.T.reshape(-1, 1), diag="U")[0]
    return np.hstack([at_start.reshape(count, rows).T[:, 1:] * goes_on, np.zeros((rows, 1))])
