"""Compute the cumulative hazard H(t), the integral of a force of mortality from issue to time t.

The method is adaptive Gauss-Legendre quadrature. Time is cut into panels at the force's jumps, and
each panel is halved until a Legendre series through 10 nodes fits the force. The series are cached
for each policy, so H can be read at any time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from msm._typing import Array
from msm.errors import SolverError
from msm.formula.expr import Expr, Program
from msm.formula.jumps import find_jumps
from msm.formula.operators import INSTANT_EXIT_FORCE
from msm.numerics.quadrature import Panels, gauss_rule, subdivide

_POINTS = 10
_RULE = gauss_rule(_POINTS)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _RULE.nodes - 1, _POINTS - 1))
_MAX_WIDTH, _MIN_WIDTH = 4.0, 1e-9  # years
_MAX_PANELS = 20_000  # for one policy
_MAX_CACHED = 400_000  # panels in all


def _mean_matrix() -> Array:
    """Return the matrix from a Legendre series to the power series of its mean over [-1, x]."""
    matrix = np.zeros((_POINTS, _POINTS))
    for k, unit in enumerate(np.eye(_POINTS)):
        mean = polynomial.polydiv(legendre.leg2poly(legendre.legint(unit, lbnd=-1)), [1, 1])[0]
        matrix[: len(mean), k] = mean
    return matrix


_TO_MEAN = _mean_matrix()


@dataclass(frozen=True)
class _Cache:
    """The panels of several policies, sorted by policy and then by time."""

    horizon: float
    policies: dict[tuple[Any, ...], int]
    keys: Array  # (panels,): start times, offset by policy so that one search serves all
    rows: Array  # (3 + nodes, panels): start, width, H at the start, power series of the mean force
    ends: Array  # (2, policies): when the life has surely ended; when its force becomes undefined


class CumulativeHazard:
    """Integrates a force, to about 1e-12, until the force becomes infinite or an instant exit."""

    def __init__(self, force: Expr) -> None:
        self.force = force
        self.names = sorted(force.variables - {"t"})
        self._cache = _no_panels(128.0)

    def __call__(self, times: Any, fields: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return H at each time, and whether the life has surely ended, after which H is constant.

        Both results have the broadcast shape of `times` and the policy `fields`.
        """
        times = np.maximum(times, 0.0)
        latest = np.max(times, initial=0.0, where=np.isfinite(times))
        panels, policy = self._panels([fields[name] for name in self.names], latest)
        closes, undefined_from = panels.ends[:, policy]
        until = np.fmin(times, np.minimum(closes, panels.horizon))
        panel = np.searchsorted(panels.keys, 2 * panels.horizon * policy + until, "right") - 1
        start, width, before, *powers = panels.rows
        elapsed = until - start.take(panel)
        x = np.clip(2 * elapsed / width.take(panel) - 1, -1, 1)
        mean = powers[-1].take(panel)
        for power in powers[-2::-1]:
            mean = mean * x + power.take(panel)
        total = np.maximum(before.take(panel) + elapsed * mean, 0.0)
        return np.where(times <= undefined_from, total, np.nan), times > closes

    def _panels(self, values: list[Any], latest: float) -> tuple[_Cache, Array]:
        """Return panels that cover these policies up to `latest`, and each policy's index there."""
        shape = np.broadcast_shapes(*map(np.shape, values))
        columns = [np.broadcast_to(value, shape).ravel() for value in values]
        first, codes = np.zeros(1, dtype=int), np.zeros(int(np.prod(shape)), dtype=int)
        for column in columns if len(codes) > 1 else ():
            combined = codes * len(codes) + np.unique(column, return_inverse=True)[1]
            _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
        wanted = list(zip(*[column[first].tolist() for column in columns], strict=True)) or [()]
        cache = self._cache  # replaced whole, never changed, since threads share it
        is_full = len(cache.keys) > _MAX_CACHED and not all(key in cache.policies for key in wanted)
        if latest > cache.horizon or is_full:
            cache = _no_panels(2 ** np.ceil(np.log2(max(latest, 128))))
        if new := [k for k, key in enumerate(wanted) if key not in cache.policies]:
            fields = {name: x[first[new]] for name, x in zip(self.names, columns, strict=True)}
            policies, rows, ends = _integrate(self.force, fields, len(new), cache.horizon)
            count = cache.ends.shape[1]
            cache = self._cache = _Cache(
                cache.horizon,
                cache.policies | {wanted[k]: count + n for n, k in enumerate(new)},
                np.append(cache.keys, 2 * cache.horizon * (count + policies) + rows[0]),
                np.hstack([cache.rows, rows]),
                np.hstack([cache.ends, ends]),
            )
        return cache, np.array([cache.policies[key] for key in wanted])[codes].reshape(shape)


def _no_panels(horizon: float) -> _Cache:
    return _Cache(horizon, {}, np.empty(0), np.empty((3 + _POINTS, 0)), np.empty((2, 0)))


def _integrate(
    force: Expr, fields: Mapping[str, Array], policy_count: int, horizon: float
) -> tuple[Array, Array, Array]:
    """Return the policy index of each panel, and the `rows` and `ends` of `_Cache`."""
    policies, start, width, values = _adaptive_panels(force, fields, policy_count, horizon)
    valid = _is_valid_force(values).all(axis=0)
    series = _TO_LEGENDRE @ np.where(valid, values, 0.0)
    rank = np.arange(len(policies)) - np.searchsorted(policies, policies)
    sums = np.zeros((rank.max() + 2, policy_count))
    sums[rank + 1, policies] = series[0] * width
    before = sums.cumsum(axis=0)[rank, policies]
    # A force that has just grown without bound has ended the life, whatever its later values.
    after_pole = (rank > 0) & (np.roll(series[0], 1) > 1e4)
    closes = (values >= INSTANT_EXIT_FORCE / 1e3).any(axis=0) | after_pole | (before > 40)
    ends = np.full((2, policy_count), np.inf)
    ends[np.where(closes, 0, 1)[~valid], policies[~valid]] = start[~valid]
    return policies, np.vstack([start, width, before, _TO_MEAN @ series]), ends


def _is_valid_force(values: Array) -> Array:
    return (values >= -1e-14) & (values < INSTANT_EXIT_FORCE / 1e3)


def _adaptive_panels(
    force: Expr, fields: Mapping[str, Array], policy_count: int, horizon: float
) -> list[Array]:
    """Halve panels until polynomials fit the force. Only a policy's last panel may be invalid.

    Return the policy index, start and width, each (panels,), and the force, (nodes, panels).
    """
    jumps = find_jumps(
        [force], fields, np.zeros(policy_count), np.full(policy_count, horizon), poles=True
    )
    grid = np.arange(0, horizon + 1, _MAX_WIDTH)[:, None] + np.zeros(policy_count)
    edges = np.sort(np.vstack([grid, np.clip(jumps, 0, horizon)]), axis=0)
    piece, policies = np.nonzero(np.diff(edges, axis=0) > _MIN_WIDTH / 10)
    whole = Panels(policies, edges[piece, policies], np.diff(edges, axis=0)[piece, policies])
    last = np.full(policy_count, np.inf)  # the start of each policy's first invalid panel

    def estimate(panels: Panels) -> tuple[Array, Array]:
        policies, start, width = panels
        if np.bincount(policies).max() > _MAX_PANELS:
            raise SolverError("a force under a copula is too noisy to integrate")
        times = panels.nodes(_RULE)
        program = Program([force], {name: x[policies] for name, x in fields.items()}, ["t"])
        values = np.broadcast_to(program(t=times)[0], times.shape)
        valid = _is_valid_force(values)
        clean = np.where(valid, values, 0.0)
        error = np.abs(_TO_LEGENDRE[-2:] @ clean).sum(axis=0) * width
        # The second part allows for rounding of the times where the force is steep.
        allowed = 1e-11 * width * clean.mean(axis=0) + 2e-15 * horizon * np.ptp(clean, axis=0)
        smooth = valid.all(axis=0) & (error <= allowed + 1e-15)
        accepted = smooth | ~valid.any(axis=0) | (width < _MIN_WIDTH)
        np.minimum.at(last, policies, np.where(accepted & ~valid.all(axis=0), start, np.inf))
        return values, ~accepted & (start < last[policies])

    (policies, start, width), values = subdivide(whole, estimate)
    order = np.lexsort((start, policies))
    order = order[start[order] <= last[policies[order]]]
    return [x[..., order] for x in (policies, start, width, values)]
