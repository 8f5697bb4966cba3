"""Evaluates policy values at very many times and durations, for use in another equation.

This is the method of characteristics. Lives who entered a state together share one sojourn, which
is integrated once. Thiele's equation is then solved backward along it. A sojourn is a stay in a
state, cut into spans, and an entry value is the value at its start, where the duration is zero.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.error_control import SWEEP_SHARE
from msm.engine.semi_markov.thiele.entry_values import EntryValues
from msm.engine.semi_markov.thiele.sojourns import SojournIntegrator, Sojourns
from msm.engine.semi_markov.thiele.spans import SpanIntegrals, Spans, at_instants
from msm.numerics.collocation import LinearSystem, solve_step
from msm.numerics.dense_output import AFTER, BEFORE, policy_time_keys
from msm.numerics.step_control import INSTANT

_SAME_ENTRY = 5e-10  # years: times of entry this close share a sojourn
_CACHE_SIZE = 1_000_000  # values along sojourns


class ValueSurface:
    """The net value by time and duration, from `entry_values` that cover the Markov states too.

    `signs` gives each cash flow's sign in the net value.
    """

    def __init__(self, entry_values: EntryValues, signs: Array) -> None:
        self.entry_values, self.signs, self.panels = entry_values, signs, entry_values.panels
        self.net = self.panels.values @ signs  # (panels, policies, states, basis)
        self._integrators = {state: f for f in entry_values.integrators for state in f.group.states}
        # Keyed by integrator, and by policy and time of entry.
        self._cache: dict[tuple[SojournIntegrator, complex], _Characteristics] = {}
        self._size = 0

    def at(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int
    ) -> Array:
        """Return the net value in `state` at each time and duration, on one `side` of that time."""
        integrator = self._integrators.get(state)
        if integrator is None or not len(policy_indices):
            return np.zeros(len(policy_indices))
        group = integrator.group
        if state in self.panels.states and side == AFTER and not duration.any():
            return self.on_entry(state, policy_indices, time)
        if group.semi_markov:
            after = self._along_sojourns(integrator, policy_indices, time, duration)
        else:
            after = self.on_entry(state, policy_indices, time)[None]
        if side == AFTER or not (group.payment_dates or group.exact_moves):
            return np.asarray(after[group.row[state]])
        spans = Spans(
            policy_indices,
            time,
            duration,
            0 * time,
            self.panels.panel_at(policy_indices, time + INSTANT / 2),
        )
        integrals = at_instants(group, self.panels, spans, np.full(len(policy_indices), side))
        values = self.span_values(integrator, integrals, spans) + np.einsum(
            "ijn,jn->in", integrals.transition, after
        )
        return np.asarray(values[group.row[state]])

    def _along_sojourns(
        self, integrator: SojournIntegrator, policy_indices: Array, time: Array, duration: Array
    ) -> Array:
        """Return the values (rows, points) just after each time.

        The latest sojourns are cached, since the next equation asks along the same ones.
        """
        curves = self._cache.get(
            (integrator, policy_time_keys(policy_indices[0], time[0] - duration[0]).round(8).item())
        )
        if (
            curves is not None
            and (sojourn := curves.find(policy_indices, time, duration)) is not None
        ):
            return curves.after(sojourn, time)
        self.entry_values.extend_breaks(
            policy_indices, duration + self.entry_values.end[policy_indices] - time
        )
        curves = _Characteristics(self, integrator, policy_indices, time, duration)
        if self._size > _CACHE_SIZE:
            self._cache, self._size = {}, 0
        self._cache |= {(integrator, key): curves for key in curves.low.round(8).tolist()}
        self._size += curves.nodes.size
        sojourn = curves.find(policy_indices, time, duration)
        assert sojourn is not None
        return curves.after(sojourn, time)

    def on_entry(
        self, state: int, policy_indices: Array, time: Array, panel: Array | None = None
    ) -> Array:
        """Return the net value for a life that enters `state` at each time."""
        panel = self.panels.panel_at(policy_indices, time + INSTANT / 2) if panel is None else panel
        powers = self.net[panel, policy_indices, self.panels.states.index(state), :-1]
        x = self.panels.position(panel, policy_indices, time)
        return np.asarray(np.polynomial.polynomial.polyval(x, powers.T, tensor=False))

    def span_values(
        self, integrator: SojournIntegrator, integrals: SpanIntegrals, spans: Spans
    ) -> Array:
        """Return each span's payments (rows, spans), plus the entry values of lives who leave."""
        group = integrator.group
        places = [self.panels.states.index(state) for state in group.targets]
        entered = self.net[spans.panel, spans.policy_index][:, places]
        paid = np.einsum("rfn,f->rn", integrals.paid, self.signs[group.flow_indices])
        return np.asarray(paid + np.einsum("rjmn,njm->rn", integrals.exit_weights, entered))


class _Characteristics:
    """The values along the sojourns through some points, each from its first point to the end."""

    def __init__(
        self,
        surface: ValueSurface,
        integrator: SojournIntegrator,
        policy_indices: Array,
        time: Array,
        duration: Array,
    ) -> None:
        self.surface, self.integrator = surface, integrator
        keys = policy_time_keys(policy_indices, time - duration)
        order = np.argsort(keys)
        first = np.flatnonzero(np.abs(np.diff(keys[order], prepend=-1)) > _SAME_ENTRY)
        last = np.append(first[1:], len(keys)) - 1
        self.low, self.high = keys[order[first]], keys[order[last]]
        policies, entered = policy_indices[order[first]], keys[order[(first + last) // 2]].imag
        self.start = np.maximum(np.minimum.reduceat(time[order], first), entered)
        end = np.maximum(surface.entry_values.end[policies], self.start)
        sojourns = Sojourns(
            policies, self.start, self.start - entered, np.full(len(policies), BEFORE), end
        )
        solution = integrator.integrate(sojourns)
        np.maximum.at(surface.entry_values.error, policies, solution.error)

        paid = surface.span_values(integrator, solution.integrals, solution.spans)
        at_end = _values_at_ends(paid, solution.integrals.transition, solution.sojourn)
        real = np.flatnonzero(solution.spans.h)
        self.spans = solution.spans.select(real)
        self.nodes = np.zeros((len(paid), len(integrator.rule.points), len(real)))
        self._at_end, self._solved = at_end[:, real], np.zeros(len(real), dtype=bool)
        self.keys = policy_time_keys(solution.sojourn[real], self.spans.time + self.spans.h)

    def find(self, policy_indices: Array, time: Array, duration: Array) -> Array | None:
        """Return the index of each point's sojourn, or None unless all are held here."""
        keys = policy_time_keys(policy_indices, time - duration)
        sojourn = np.maximum(np.searchsorted(self.low, keys + _SAME_ENTRY * 1j) - 1, 0)
        near = (self.low[sojourn].real == policy_indices) & (
            keys.imag > self.low[sojourn].imag - _SAME_ENTRY
        )
        near &= (keys.imag < self.high[sojourn].imag + _SAME_ENTRY) & (
            time > self.start[sojourn] - 1e-9
        )
        return sojourn if near.all() else None

    def after(self, sojourn: Array, time: Array) -> Array:
        """Return the values (rows, points) just after these times."""
        values = np.zeros((len(self.nodes), len(sojourn)))
        span = np.searchsorted(self.keys, policy_time_keys(sojourn, time + INSTANT))
        k = np.flatnonzero(np.append(self.keys.real, -1)[span] == sojourn)
        span = span[k]
        asked = np.bincount(span, minlength=len(self._solved)) > 0
        if len(new := np.flatnonzero(asked & ~self._solved)):
            self.nodes[..., new] = self._solve_backward(
                self.spans.select(new), self._at_end[:, new]
            )
            self._solved[new] = True
        fraction = np.clip(1 - (time[k] - self.spans.time[span]) / self.spans.h[span], 0, 1)
        for row, nodes in enumerate(self.nodes):
            values[row, k] = self.integrator.rule.interpolate(nodes[:, span], fraction)
        return values

    def _solve_backward(self, spans: Spans, at_end: Array) -> Array:
        """Solve Thiele's equation back across each span, for values (rows, points, spans)."""
        group, rule, surface = self.integrator.group, self.integrator.rule, self.surface
        coefficients = group.coefficients
        times, durations = (clock[::-1] for clock in spans.points(1 - rule.points[::-1]))
        values = coefficients.at(times, durations, spans.policy_index)
        source = np.zeros((len(group.states), *times.shape))
        for (number, row), weight in zip(coefficients.weights, values.weights, strict=True):
            source[row] += surface.signs[group.flow_indices[number]] * weight
        for k, rate in zip(
            group.continuous_exits, values.moves[len(coefficients.moves) :], strict=True
        ):
            row, target = group.exit_position(k)
            entered = surface.on_entry(
                group.targets[target], spans.policy_index, times, spans.panel
            )
            source[row] += rate * entered
        equation = LinearSystem(
            values.decay, coefficients.links(values, backward=True), list(source)
        )
        return solve_step(rule, equation, at_end, spans.h, SWEEP_SHARE * group.batch.tolerance)[0]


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
