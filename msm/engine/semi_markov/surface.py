"""Values at very many times and durations, for when they stand in another equation.

Lives who entered a state together share one stay. It is followed once, and Thiele's equation is
then solved back along it.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.error_control import SWEEP_SHARE
from msm.engine.semi_markov.entry_values import Entries
from msm.engine.semi_markov.sojourns import SojournIntegrator, Stays
from msm.engine.semi_markov.spans import Effects, Spans, at_instants
from msm.numerics.collocation import Linear, solve_step
from msm.numerics.dense_output import AFTER, BEFORE, policy_time_keys
from msm.numerics.step_control import INSTANT

_TOGETHER = 5e-10  # years: entries this close are one
_KEPT = 1_000_000  # values along stays


class Surface:
    """The net value, with these `signs` on the columns, of a solution that holds every state."""

    def __init__(self, entries: Entries, signs: Array) -> None:
        self.entries, self.signs, self.panels = entries, signs, entries.panels
        self.net = self.panels.values @ signs  # (panels, policies, states, terms)
        self._followers = {state: f for f in entries.followers for state in f.group.states}
        self._known: dict[
            tuple[SojournIntegrator, complex], _Curves
        ] = {}  # by policy and time of entry
        self._size = 0

    def at(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int
    ) -> Array:
        follower = self._followers.get(state)
        if follower is None or not len(policy_indices):
            return np.zeros(len(policy_indices))
        group = follower.group
        if state in self.panels.states and side == AFTER and not duration.any():
            return self.on_entry(state, policy_indices, time)
        if group.semi_markov:
            after = self._along_stays(follower, policy_indices, time, duration)
        else:
            after = self.on_entry(state, policy_indices, time)[None]
        if side == AFTER or not (group.dated or group.chances):
            return np.asarray(after[group.row[state]])
        spans = Spans(
            policy_indices,
            time,
            duration,
            0 * time,
            self.panels.holding(policy_indices, time + INSTANT / 2),
        )
        effects = at_instants(group, self.panels, spans, np.full(len(policy_indices), side))
        found = self.own(follower, effects, spans) + np.einsum("ijn,jn->in", effects.carried, after)
        return np.asarray(found[group.row[state]])

    def _along_stays(
        self, follower: SojournIntegrator, policy_indices: Array, time: Array, duration: Array
    ) -> Array:
        """The next equation asks along the same stays, so the latest are kept."""
        curves = self._known.get(
            (follower, policy_time_keys(policy_indices[0], time[0] - duration[0]).round(8).item())
        )
        if curves is not None and (stay := curves.find(policy_indices, time, duration)) is not None:
            return curves.after(stay, time)
        self.entries.reach(policy_indices, duration + self.entries.end[policy_indices] - time)
        curves = _Curves(self, follower, policy_indices, time, duration)
        if self._size > _KEPT:
            self._known, self._size = {}, 0
        self._known |= {(follower, key): curves for key in curves.low.round(8).tolist()}
        self._size += curves.nodes.size
        stay = curves.find(policy_indices, time, duration)
        assert stay is not None
        return curves.after(stay, time)

    def on_entry(
        self, state: int, policy_indices: Array, time: Array, panel: Array | None = None
    ) -> Array:
        panel = self.panels.holding(policy_indices, time + INSTANT / 2) if panel is None else panel
        powers = self.net[panel, policy_indices, self.panels.states.index(state), :-1]
        x = self.panels.position(panel, policy_indices, time)
        return np.asarray(np.polynomial.polynomial.polyval(x, powers.T, tensor=False))

    def own(self, follower: SojournIntegrator, effects: Effects, spans: Spans) -> Array:
        """What each span pays (rows, spans), with the entry values of the lives who leave in it."""
        group = follower.group
        places = [self.panels.states.index(state) for state in group.targets]
        entered = self.net[spans.panel, spans.policy_index][:, places]
        paid = np.einsum("rfn,f->rn", effects.paid, self.signs[group.numbers])
        return np.asarray(paid + np.einsum("rjmn,njm->rn", effects.leaving, entered))


class _Curves:
    """The stays through some points, each from the earliest of its points to the end."""

    def __init__(
        self,
        surface: Surface,
        follower: SojournIntegrator,
        policy_indices: Array,
        time: Array,
        duration: Array,
    ) -> None:
        self.surface, self.follower = surface, follower
        keys = policy_time_keys(policy_indices, time - duration)
        order = np.argsort(keys)
        first = np.flatnonzero(np.abs(np.diff(keys[order], prepend=-1)) > _TOGETHER)
        last = np.append(first[1:], len(keys)) - 1
        self.low, self.high = keys[order[first]], keys[order[last]]
        own, entered = policy_indices[order[first]], keys[order[(first + last) // 2]].imag
        self.start = np.maximum(np.minimum.reduceat(time[order], first), entered)
        end = np.maximum(surface.entries.end[own], self.start)
        stays = Stays(own, self.start, self.start - entered, np.full(len(own), BEFORE), end)
        followed = follower.follow(stays)
        np.maximum.at(surface.entries.error, own, followed.error)

        paid = surface.own(follower, followed.effects, followed.spans)
        sizes = np.bincount(followed.stay)
        ends, value = np.cumsum(sizes) - 1, np.zeros((len(paid), len(own)))
        at_end = np.empty_like(paid)
        for back in range(sizes.max()):
            stay = np.flatnonzero(sizes > back)
            k = ends[stay] - back
            later = at_end[:, k] = value[:, stay]
            value[:, stay] = paid[:, k] + (followed.effects.carried[..., k] * later).sum(axis=1)
        real = np.flatnonzero(followed.spans.h)
        self.spans = followed.spans.select(real)
        self.nodes = np.zeros((len(paid), len(follower.rule.points), len(real)))
        if len(real):
            self.nodes = self._solved_back(self.spans, at_end[:, real])
        self.keys = policy_time_keys(followed.stay[real], self.spans.time + self.spans.h)

    def find(self, policy_indices: Array, time: Array, duration: Array) -> Array | None:
        """The stay of each point; None unless all are here."""
        keys = policy_time_keys(policy_indices, time - duration)
        stay = np.maximum(np.searchsorted(self.low, keys + _TOGETHER * 1j) - 1, 0)
        near = (self.low[stay].real == policy_indices) & (
            keys.imag > self.low[stay].imag - _TOGETHER
        )
        near &= (keys.imag < self.high[stay].imag + _TOGETHER) & (time > self.start[stay] - 1e-9)
        return stay if near.all() else None

    def after(self, stay: Array, time: Array) -> Array:
        """The values (rows, points) just after these times."""
        values = np.zeros((len(self.nodes), len(stay)))
        span = np.searchsorted(self.keys, policy_time_keys(stay, time + INSTANT))
        k = np.flatnonzero(np.append(self.keys.real, -1)[span] == stay)
        span = span[k]
        fraction = np.clip(1 - (time[k] - self.spans.time[span]) / self.spans.h[span], 0, 1)
        for row, nodes in enumerate(self.nodes):
            values[row, k] = self.follower.rule.interpolate(nodes[:, span], fraction)
        return values

    def _solved_back(self, spans: Spans, at_end: Array) -> Array:
        group, rule, surface = self.follower.group, self.follower.rule, self.surface
        coefficients = group.coefficients
        times, durations = (clock[::-1] for clock in spans.points(1 - rule.points[::-1]))
        values = coefficients.at(times, durations, spans.policy_index)
        source = np.zeros((len(group.states), *times.shape))
        for (number, row), weight in zip(coefficients.weights, values.weights, strict=True):
            source[row] += surface.signs[group.numbers[number]] * weight
        for k, rate in zip(group.flowing, values.moves[len(coefficients.moves) :], strict=True):
            row, target = group.slot(k)
            entered = surface.on_entry(
                group.targets[target], spans.policy_index, times, spans.panel
            )
            source[row] += rate * entered
        equation = Linear(values.decay, coefficients.links(values, backward=True), list(source))
        return solve_step(rule, equation, at_end, spans.h, SWEEP_SHARE * group.batch.tolerance)[0]
