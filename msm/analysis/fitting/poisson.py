"""The likelihood of one transition, from exact stays or from grouped exposures and events.

    log L = sum over the moves of log mu - the integral of mu over the time at risk

See Andersen, Borgan, Gill and Keiding, Statistical Models Based on Counting Processes, VI.1.
A stay is cut wherever the intensity jumps, and integrated by adaptive Gauss-Legendre quadrature.
Where the intensity is singular at the start, as Weibull's is, the rule is tanh-sinh.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.intensities import Intensity
from msm.formula.expr import apply, substitute, variable
from msm.formula.jumps import varies_between_jumps
from msm.numerics.quadrature import Panels, Rule, gauss_rule, subdivide, tanh_sinh_rule

_BLOCK = 8192  # rows evaluated at once, which bounds the memory
_TOLERANCE = 1e-9
_MAX_PANELS = 2**20  # from one block
_START, _DURATION = "start of the row", "duration at the start"
_MIDPOINT, _GAUSS, _TANH_SINH = gauss_rule(1), gauss_rule(6), tanh_sinh_rule()


@dataclass(frozen=True)
class Spans:
    """Spans of time at risk of a transition, from the time `start` and the `duration` then.

    Each counts `weight` times. A span of no length is a point.
    """

    intensity: Intensity
    start: Array
    duration: Array
    length: Array
    weight: Array
    rule: Rule = _MIDPOINT

    def select(self, rows: Array) -> Spans:
        """Return the spans at these indices."""
        arrays = (x[rows] for x in (self.start, self.duration, self.length, self.weight))
        start, duration, length, weight = arrays
        return Spans(self.intensity.select(rows), start, duration, length, weight, self.rule)

    def blocks(self) -> Iterator[Spans]:
        """Yield the spans, a block at a time."""
        for first in range(0, len(self.start), _BLOCK):
            yield self.select(np.arange(first, min(first + _BLOCK, len(self.start))))

    def cut(self, panels: Panels) -> Spans:
        """Return these parts of the spans, which are timed from each span's start."""
        rows, low, width = panels
        old = self.select(rows)
        weight = old.weight * width / old.length
        return Spans(old.intensity, old.start + low, old.duration + low, width, weight, self.rule)

    def halves(self) -> tuple[Spans, Spans]:
        """Return the first and the second half of each span."""
        half = replace(self, length=self.length / 2, weight=self.weight / 2)
        later = replace(half, start=self.start + half.length, duration=self.duration + half.length)
        return half, later

    def nodes(self) -> tuple[Array, Array]:
        """Return the times and the durations (nodes, spans) of the rule."""
        since = self.rule.nodes[:, None] * self.length
        return self.start + since, self.duration + since

    def integrals(self, values: Array) -> Array:
        """Return each span's expected number of moves, or NaN if the intensity is negative."""
        rate = self.intensity(values, *self.nodes())
        with np.errstate(all="ignore"):
            return np.where(rate.min(axis=0) >= 0, self.rule.weights @ rate * self.weight, np.nan)


class PoissonLikelihood:
    """The likelihood of the `moves`, which are points, given the time `at_risk` in `rows`."""

    def __init__(self, at_risk: Spans, moves: Spans, start: Array, rows: Array) -> None:
        self.moves, self.rows = moves, rows
        self.at_risk, self._moves = at_risk, list(moves.blocks())
        for block in self._moves:
            t, duration = block.nodes()
            block.intensity.check(start, t, duration)
            for point in np.argwhere(block.intensity(start, t, duration) == 0)[:1]:
                fix = "Check that move in the data, and the starting values under `define`."
                problem = "is 0 where the data have a move,"
                raise block.intensity.error(problem, t, duration, tuple(point), fix)
        self.refine(start)
        for block in self._spans:
            block.intensity.check(start, *block.nodes())

    def __call__(self, values: Array) -> float:
        """Return the log-likelihood."""
        with np.errstate(all="ignore"):
            total = sum(np.log(b.intensity(values, *b.nodes()))[0] @ b.weight for b in self._moves)
            total -= sum(block.integrals(values).sum() for block in self._spans)
        return float(total) if np.isfinite(total) else -np.inf

    def score(self, values: Array, steps: Array) -> tuple[Array, Array]:
        """Return the gradient, and the information: the integral of mu' mu'^T / mu."""
        gradient, information = np.zeros(len(values)), np.zeros((len(values),) * 2)
        if not (read := self.at_risk.intensity.read):
            return gradient, information
        for block in self._moves:
            rate, slopes = _with_slopes(block, values, steps)
            gradient[read] += slopes @ (block.weight / rate)
        for block in self._spans:
            rate, slopes = _with_slopes(block, values, steps)
            weights = np.outer(block.rule.weights, block.weight).ravel()
            gradient[read] -= slopes @ weights
            relative = slopes / np.where(rate > 0, rate, np.inf)
            information[np.ix_(read, read)] += relative @ (slopes * weights).T
        return gradient, information

    def scales(self, values: Array) -> Array:
        """Return each parameter's scale, or infinity for one that has no effect."""
        middles = (replace(block, rule=_MIDPOINT) for block in self._spans)
        scales = [block.intensity.scales(values, *block.nodes()) for block in middles]
        return np.min([np.full(len(values), np.inf), *scales], axis=0)

    def refine(self, values: Array) -> None:
        """Choose the spans and rules that integrate the intensity at these values."""
        self._spans: list[Spans] = []
        for block in self.at_risk.blocks():
            if not block.length.any():
                self._spans.append(block)
                continue
            for pieces in _between_jumps(block, values).blocks():
                self._spans += _adapted(pieces, values)


def _with_slopes(spans: Spans, values: Array, steps: Array) -> tuple[Array, Array]:
    """Return the intensity (points,) and its derivatives (parameters read, points)."""
    nodes = spans.nodes()
    slopes = [slope.ravel() for slope in spans.intensity.slopes(values, steps, *nodes)]
    return spans.intensity(values, *nodes).ravel(), np.array(slopes)


def _between_jumps(spans: Spans, values: Array) -> Spans:
    """Cut the spans at the jumps of the intensity, and give them a rule that suits it."""
    intensity, since = spans.intensity, variable("t")
    rate = substitute(intensity.edge.rate, "t", apply("+", variable(_START), since))
    rate = substitute(rate, "duration", apply("+", variable(_DURATION), since))
    fields = dict(zip(intensity.names, values, strict=True))
    batch = intensity.batch.with_fields(fields | {_START: spans.start, _DURATION: spans.duration})
    zero = np.zeros(len(spans.start))
    jumps = np.clip(batch.jumps([rate], zero, spans.length), 0, spans.length)
    cuts = np.sort(np.vstack([zero, jumps, spans.length]), axis=0)
    piece, rows = np.nonzero(np.diff(cuts, axis=0) > 1e-12 * spans.length)
    pieces = spans.cut(Panels(rows, cuts[piece, rows], np.diff(cuts, axis=0)[piece, rows]))
    return replace(pieces, rule=_GAUSS if varies_between_jumps([rate], "t") else _MIDPOINT)


def _adapted(spans: Spans, values: Array) -> Iterator[Spans]:
    """Yield the spans in blocks, halved until each integral agrees with the sum of its halves."""

    def estimate(panels: Panels) -> tuple[Array, Array]:
        parts = spans.cut(panels)
        rough = _is_rough(parts, values)
        singular = rough & ((parts.duration == 0) | (parts.start == 0))
        if len(rows := np.flatnonzero(singular)):
            rough[rows] = _is_rough(replace(parts.select(rows), rule=_TANH_SINH), values)
        return singular, rough

    def refuse(panels: Panels) -> None:
        parts = spans.cut(panels)
        fix = "It seems to have no finite integral there. Try other starting values."
        raise parts.intensity.error("cannot be integrated", parts.start, parts.duration, (0,), fix)

    count = len(spans.start)
    whole = Panels(np.arange(count), np.zeros(count), spans.length)
    panels, singular = subdivide(whole, estimate, refuse, _MAX_PANELS)
    for rule, chosen in (spans.rule, ~singular), (_TANH_SINH, singular):
        if chosen.any():
            yield from replace(spans.cut(panels.select(chosen)), rule=rule).blocks()


def _is_rough(spans: Spans, values: Array) -> Array:
    """Return whether each span's integral differs from the sum of its halves."""
    whole = spans.integrals(values)
    with np.errstate(all="ignore"):
        error = np.abs(sum(half.integrals(values) for half in spans.halves()) - whole)
    return np.asarray(error > _TOLERANCE * np.maximum(whole, 1e-3))
