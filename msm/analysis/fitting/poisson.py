"""The likelihood of one transition, from exact stays or from grouped exposures and events.

    log L = sum over the moves of log mu - the integral of mu over the time at risk

See Andersen, Borgan, Gill and Keiding, Statistical Models Based on Counting Processes, VI.1.
A stay is cut wherever the intensity jumps, and integrated by adaptive Gauss-Legendre quadrature.
Where the intensity is singular at the start, as Weibull's is, the rule is tanh-sinh (Takahasi and
Mori, 1974).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from msm._typing import Array
from msm.analysis.fitting.intensities import Intensity
from msm.formula.expr import apply, substitute, variable
from msm.formula.jumps import varies_between_jumps

_BLOCK = 8192  # rows evaluated at once, which bounds the memory
_TOLERANCE = 1e-9
_MAX_HALVINGS = 40
_START, _DURATION = "start of the row", "duration at the start"

Rule = tuple[Array, Array]  # nodes from 0 to 1, and their weights


def _gauss(count: int) -> Rule:
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _tanh_sinh(step: float = 0.25) -> Rule:
    s = np.arange(-5.5, 3.1, step)
    odds = np.exp(np.pi * np.sinh(s))
    return odds / (1 + odds), step * np.pi * np.cosh(s) * odds / (1 + odds) ** 2


_MIDPOINT, _GAUSS, _TANH_SINH = _gauss(1), _gauss(6), _tanh_sinh()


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

    def cut(self, rows: Array, low: Array, high: Array) -> Spans:
        """Return the parts of the spans `rows` from `low` to `high` after their starts."""
        old = self.select(rows)
        weight = old.weight * (high - low) / old.length
        return Spans(
            old.intensity, old.start + low, old.duration + low, high - low, weight, self.rule
        )

    def halves(self) -> tuple[Spans, Spans]:
        """Return the first and the second half of each span."""
        half = replace(self, length=self.length / 2, weight=self.weight / 2)
        later = replace(half, start=self.start + half.length, duration=self.duration + half.length)
        return half, later

    def nodes(self) -> tuple[Array, Array]:
        """Return the times and the durations (nodes, spans) of the rule."""
        since = self.rule[0][:, None] * self.length
        return self.start + since, self.duration + since

    def integrals(self, values: Array) -> Array:
        """Return each span's expected number of moves, or NaN if the intensity is negative."""
        rate = self.intensity(values, *self.nodes())
        with np.errstate(all="ignore"):
            return np.where(rate.min(axis=0) >= 0, self.rule[1] @ rate * self.weight, np.nan)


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
            weights = np.outer(block.rule[1], block.weight).ravel()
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
    pieces = spans.cut(rows, cuts[piece, rows], cuts[piece + 1, rows])
    return replace(pieces, rule=_GAUSS if varies_between_jumps([rate], "t") else _MIDPOINT)


def _adapted(spans: Spans, values: Array, halvings: int = 0) -> Iterator[Spans]:
    """Yield the spans, halved until each integral agrees with the sum of its halves."""
    whole = spans.integrals(values)
    with np.errstate(all="ignore"):
        error = np.abs(sum(half.integrals(values) for half in spans.halves()) - whole)
    rough = error > _TOLERANCE * np.maximum(whole, 1e-3)
    if not rough.all():
        yield spans.select(np.flatnonzero(~rough))
    if spans.rule is _GAUSS:
        singular = rough & ((spans.duration == 0) | (spans.start == 0))
        if singular.any():
            at_zero = replace(spans.select(np.flatnonzero(singular)), rule=_TANH_SINH)
            yield from _adapted(at_zero, values, halvings)
        rough &= ~singular
    if not len(rows := np.flatnonzero(rough)):
        return
    if halvings == _MAX_HALVINGS:
        fix = "It seems to have no finite integral there. Try other starting values."
        t, duration = spans.start, spans.duration
        raise spans.intensity.error("cannot be integrated", t, duration, (rows[0],), fix)
    first, second = spans.select(rows).halves()
    yield from _adapted(first, values, halvings + 1)
    yield from _adapted(replace(second, rule=_GAUSS), values, halvings + 1)
