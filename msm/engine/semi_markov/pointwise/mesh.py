"""Chooses the times at which the panels of the entry values must end.

An entry value is not smooth at a jump in time, nor at such a time less a duration at which
something jumps. A weekly table makes very many of the second kind, but they are only kinks, so they
may be left inside panels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.semi_markov.group import state_groups
from msm.engine.semi_markov.jumps import distinct
from msm.engine.semi_markov.pointwise.breaks import duration_breaks, time_breaks
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.sums import Columns
from msm.errors import SolverError
from msm.model.model import place_of

MAX_STOPS = 12_000
_MANY = 150  # with more panels than this, it may pay to leave kinks inside them
_DEPTHS = (0.26, 1.01, 2.01)  # the durations, in years, up to which kinks may be left inside


@dataclass
class Mesh:
    """The break points of a problem. Each array is (count, policies), padded with infinity.

    Attributes
    ----------
    times
        For each group, where anything jumps or falls due.
    span_times, span_durations
        For each group, where the spans of a sojourn must end.
    stops
        The panel edges that are known in advance.
    kinks
        The kinks left inside panels. They come from a rate's bands at durations up to `depth`.
    """

    groups: list[GroupEquations]
    times: list[Array]
    span_times: list[Array]
    span_durations: list[Array]
    stops: Array
    kinks: Array
    depth: float = 0.0


def with_differences(points: Array, first: Array, second: Array, low: Array, high: Array) -> Array:
    """Return `points`, and each of `first` less each of `second`, between two bounds."""
    for part in np.array_split(second, 1 + second.size * len(first) // 2_000_000):
        shifted = (first[:, None] - np.minimum(part, 1e9)).reshape(-1, len(high))
        points = distinct([points, shifted], low, high)
    return points


def mesh_for(
    batch: Batch,
    flows: Sequence[Flow],
    columns: Columns,
    start: Array,
    end: Array,
    discounted: bool,
) -> Mesh:
    """Return the mesh from `start` to `end`, leaving kinks inside panels where that saves work."""
    groups = [
        GroupEquations(batch, g, flows, discounted, end) for g in state_groups(batch.system, flows)
    ]
    shared = [end[None], columns.ends(start, end)]
    span_times, times = list[Array](), list[Array]()
    for group in groups:
        at_spans, anything = time_breaks(group, start, end)
        span_times.append(np.concatenate([at_spans, *shared]) if group.undated else at_spans)
        times.append(np.concatenate([anything, *shared]))
    every = np.concatenate([distinct(times, start, end), end[None]])
    breaks = [duration_breaks(group, start, end, end - start) for group in groups]

    def earlier(pairs: list[tuple[Array, Array]], points: Array) -> Array:
        for first, second in pairs:
            points = with_differences(points, first, second, start, end)
        return points

    pairs = [(group_times, each.payments) for group_times, each in zip(times, breaks, strict=True)]
    needed = earlier(pairs + [(every, each.moves) for each in breaks], every)
    bands = distinct([each.bands for each in breaks], 0 * end, end - start + 1e-6)
    fine = earlier([(every, bands)], needed)
    mesh = Mesh(groups, times, span_times, [each.spans for each in breaks], fine, fine[:0])
    least = len(fine) ** 2 / 2.0
    for depth in _DEPTHS if len(fine) > _MANY and len(bands) else ():
        stops = earlier([(every, np.where(bands > depth, bands, np.inf))], needed)
        near = (bands <= depth).sum(axis=0).max() + len(stops) * (depth + 1) / (end - start).max()
        if (work := len(stops) ** 2 + 2 * len(fine) * near) < least:
            least, mesh.stops, mesh.kinks, mesh.depth = work, stops, fine, depth
    if len(mesh.stops) > MAX_STOPS:
        raise SolverError(
            "the dates of the model, less the durations at which it jumps, "
            f"make more than the limit of {MAX_STOPS:,} times",
            place_of(batch.system.model),
            "Use whole months for waits and bands of duration, or pay continuously.",
        )
    return mesh
