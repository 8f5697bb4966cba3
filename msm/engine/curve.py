"""Takes the jumps of a yield curve out of the equations, and puts them into the payments.

Where every state earns the same force of interest, the discount factor is that of a level force
times a factor that depends on time alone. With the curve's mean as the level force, that factor
stays near 1 and has only kinks. The probabilities are then as smooth as under a flat rate.

An integral of the factor times a polynomial is exactly that of the factor's Legendre projection
times the polynomial, so no integral need be cut at the kinks. That is product integration.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow
from msm.formula.expr import apply, external, variable
from msm.formula.jumps import varies_between_jumps
from msm.numerics.groups import expand
from msm.numerics.polynomials import Nodes
from msm.numerics.step_control import unique_stops

_LEVEL, _POLICY = "mean force of interest", "position among the curves"
_FEW_JUMPS = 2  # of the interest, which cost less in the mesh
_MOST_PIECES = 4_000_000  # over all the policies
_AT_ONCE = 6000  # pieces, so that the work arrays stay in the cache


def at_level_interest(
    batch: Batch, flows: Sequence[Flow], start: Array, end: Array
) -> tuple[Batch, CurveFactor | None]:
    """Return the policies at a level force, and the factor that restores their own interest.

    Unless that is one step function of time in every state, they are unchanged, with no factor.
    """
    force, *others = {rate.expr for rate in batch.system.interest}
    if others or "t" not in force.variables:
        return batch, None
    if {"duration", POLICY_INDEX} & force.variables or varies_between_jumps([force], "t"):
        return batch, None
    if not all(flow.settlement.is_immediate for flow in flows):
        start, end = np.maximum(start - 1, 0.0), end + 1
    edges = np.vstack([start, unique_stops(batch.jumps([force], start, end), start, end)])
    if len(edges) <= _FEW_JUMPS + 2:
        return batch, None
    lengths = np.diff(edges, axis=0)
    forces = np.where(lengths > 0, batch.program([force])(t=edges[:-1] + lengths / 2)[0], 0.0)
    level = (forces * lengths).sum(axis=0) / (end - start + 1e-300)
    # Each piece is so short that the factor is a quadratic on it, to a twentieth of the tolerance.
    parts = np.ceil(np.abs(forces - level) * lengths / (2 * np.cbrt(0.3 * batch.tolerance)))
    if not parts.sum() < _MOST_PIECES:  # so also where the interest has no value
        return batch, None
    factor = CurveFactor(edges, forces - level, np.maximum(parts, lengths > 0).astype(int))
    fields = {_LEVEL: level if np.ptp(level) else level[0], _POLICY: np.arange(batch.size)}
    return batch.with_fields(fields).at_interest(lambda _: variable(_LEVEL)), factor


class CurveFactor:
    """The discount factor of the forces `excess` (steps, policies), between `edges` in time.

    Each step is divided into its number of `parts`, which make the pieces.

    Attributes
    ----------
    policy, low : (pieces,)
        Whose each piece is, and when it begins.
    """

    stepwise = False

    def __init__(self, edges: Array, excess: Array, parts: Array) -> None:
        lengths = np.diff(edges, axis=0)
        logs = excess * lengths - (excess * lengths).cumsum(axis=0)
        parts[0] = np.maximum(parts[0], 1)
        step, rank = expand(parts.T.ravel())
        low, length, count, log, self._excess = (
            x.T.ravel()[step] for x in (edges[:-1], lengths, parts, logs, excess)
        )
        self.policy, self.low = step // len(parts), low + rank * length / count
        self._logs = log + self._excess * low  # as continued back to time 0
        self._first = self.policy.searchsorted(np.arange(parts.shape[1]))
        self._edges, self._apart = edges, edges.max() + 10
        self._keys = self.policy * self._apart + self.low

    def at(self, policy: Array, time: Array) -> Array:
        """Return the factor at each time."""
        return self._on(self._piece(policy, time), time)

    def _piece(self, policy: Array, time: Array) -> Array:
        piece = self._keys.searchsorted(policy * self._apart + np.minimum(time, self._apart - 1))
        return np.asarray(np.maximum(piece - 1, self._first[policy]))

    def _on(self, piece: Array, time: Array) -> Array:
        return np.asarray(np.exp(self._logs[piece] - self._excess[piece] * time))

    def projected(self, policy: Array, low: Array, high: Array, nodes: Nodes) -> Array:
        """Return what stands for the factor (nodes, intervals) in a quadrature rule on `nodes`."""
        piece = self._piece(policy, low + 1e-9)
        values = self._on(piece, low + nodes.points[:, None] * (high - low))
        if len(k := np.flatnonzero(self._piece(policy, high - 1e-9) > piece)):
            span, every = (low[k], high[k]), np.arange(len(k))
            means = self.mean_powers(policy[k], span, every, span, np.ones(len(k)), nodes.count)
            values[:, k] = nodes.to_powers.T @ means / nodes.weights[:, None]
        return values

    def mean_powers(
        self,
        policy: Array,
        span: tuple[Array, Array],
        owner: Array,
        parts: tuple[Array, Array],
        amounts: Array,
        count: int,
    ) -> Array:
        """Return the mean (count, intervals) of an amount times the factor and powers of 2x - 1.

        x runs from 0 to 1 over each interval of `span`. The `amounts` are level on some `parts`
        of those, which come in the order of their `owner`.
        """
        first, last = (self._piece(policy[owner], x) for x in (parts[0] + 1e-9, parts[1] - 1e-9))
        sizes = np.maximum(last - first, 0) + 1
        centre, half = ((span[1] + span[0]) / 2)[owner], ((span[1] - span[0]) / 2)[owner]
        ends, means = sizes.cumsum(), np.zeros((count, len(policy)))
        bounds = np.unique(ends.searchsorted(np.arange(0, ends.max(initial=0), _AT_ONCE)))
        orders = np.arange(1, count + 3)[:, None]
        for a, b in zip(bounds, [*bounds[1:], len(sizes)], strict=False):
            k, rank = expand(sizes[a:b])
            piece = first[k := k + a] + rank
            low = np.where(rank > 0, self.low[piece], parts[0][k])
            high = np.where(piece < last[k], self.low.take(piece + 1, mode="clip"), parts[1][k])
            own_centre, own_half = centre[k], half[k]
            x = (np.array([low, high]) - own_centre) / own_half
            slope, size = -self._excess[piece] * own_half, self._on(piece, (low + high) / 2)
            size *= amounts[k] / 2
            at_centre = -slope * (x[0] + x[1]) / 2
            weights = size * (1 + at_centre + at_centre**2 / 2), size * slope * (1 + at_centre)
            integrals, power = np.empty((count + 2, len(k))), x.copy()
            for row in integrals:
                np.subtract(power[1], power[0], out=row)
                power *= x
            integrals /= orders
            terms = integrals[:-2] * weights[0]
            terms += integrals[1:-1] * weights[1]
            terms += integrals[2:] * (size * slope**2 / 2)
            heads = np.flatnonzero(np.diff(owner[k], prepend=-1))
            means[:, owner[k[heads]]] += np.add.reduceat(terms, heads, axis=1)
        return means

    def applied_to(self, flow: Flow) -> Flow:
        """Return a flow with each amount times the factor on its date of payment."""
        factor = external(self, flow.settlement.date.expr, variable(_POLICY))
        return flow.with_size(apply("*", flow.size.expr, factor))

    def __call__(self, time: Any, policy: Any) -> Array:
        return self.at(np.asarray(policy, dtype=int), np.asarray(time))

    def jumps(self, position: int) -> Array:
        """Return the times at which the factor has a kink."""
        return np.empty(0) if position else np.unique(self._edges[1:-1])

    def explain(self, *args: Any) -> str:
        """Return the reason to report when the factor is not finite."""
        return "the discount factor is not finite"
