"""Central moments of one policy's future loss, solved on demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.engine.solve.moments import Moments
from msm.engine.solve.plan import as_one_function
from msm.errors import AccuracyWarning, ModelError, suggest, warn
from msm.model.model import place_of

MAX_ORDER = 8
CashflowNames = str | Sequence[str] | None


class LossMoments:
    """Solves and caches the moments of the loss, for each selection of cash flows."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._cache: dict[frozenset[str], tuple[float, Moments]] = {}

    @property
    def batches(self) -> list[Batch]:
        """The selections of cash flows that have been solved."""
        return [moments.batch for _, moments in self._cache.values()]

    def central(
        self,
        order: int,
        state: int,
        times: Array,
        durations: Array,
        cashflows: CashflowNames,
        totals: Mapping[str, Any],
    ) -> Array:
        """Return the central moment of an `order` in a state, at each time and duration."""
        if not (isinstance(order, Integral) and 0 <= order <= MAX_ORDER):
            raise ModelError(f"the order must be a whole number up to {MAX_ORDER}, not {order!r}")
        moments = self._moments(self._names(cashflows), float(times.max(initial=0.0)))
        if order < 2:
            return np.full(len(times), 1.0 - order)
        moment, error = moments.at(int(order), state, times, durations, totals)
        if (
            not error
            <= (1 if moments.batch.system.clocks_together else 10) * moments.batch.tolerance
        ):
            cause = f"the moment of order {order} has an estimated relative error of {error:.1e}"
            warn(cause, place_of(self._batch.system.model), kind=AccuracyWarning)
        return moment if order % 2 else moment.clip(0.0)

    def _names(self, cashflows: CashflowNames) -> frozenset[str]:
        """Return the names of the selected cash flows; None selects all."""
        known = [flow.name for flow in self._batch.system.flows]
        names = (
            known if cashflows is None else [cashflows] if isinstance(cashflows, str) else cashflows
        )
        for name in (name for name in names if name not in known):
            raise ModelError(f"there is no cash flow '{name}'", fix=suggest(str(name), known))
        return frozenset(names)

    def _moments(self, names: frozenset[str], latest: float) -> Moments:
        """Return the moments of the named cash flows, valid up to the time `latest`."""
        batch = self._batch
        flows = tuple(flow for flow in batch.system.flows if flow.name in names)
        if names not in self._cache or latest > self._cache[names][0]:
            if np.isfinite(batch.term[0]):
                latest = np.inf
            else:
                batch = solve_fixed_point(batch, latest, batch)
            batch = as_one_function(batch.with_system(replace(batch.system, flows=flows)))
            self._cache[names] = latest, Moments(batch, flows, latest)
        return self._cache[names][1]
