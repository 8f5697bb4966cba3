"""Simulate a portfolio. Each trial draws a new history for every life in it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.in_force import in_force_at
from msm.analysis.portfolio.job import BatchSolver
from msm.analysis.portfolio.rows import Rows
from msm.analysis.portfolio.run import PortfolioRun
from msm.analysis.simulation.sample import allocate
from msm.analysis.simulation.trials import TrialSampler
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced
from msm.engine.batch import Batch
from msm.engine.origin import Origin
from msm.errors import ModelError, MsmError
from msm.model.model import Basis, Model
from msm.numerics.step_control import INSTANT

_POLICIES_PER_CHUNK = 500  # bounds the memory that their tables take
_MAX_COUNT = 10**9


class SimulatedBook(PortfolioRun):
    """One pass over a portfolio that simulates its policies as they are read.

    Once constructed, `paid` (flows, trials) holds the present values for the whole portfolio.
    """

    def __init__(
        self,
        model: Model,
        book: Any,
        basis: Basis,
        trials: int,
        sampler: TrialSampler,
        price: Callable[[Batch], Priced],
        **options: Any,
    ) -> None:
        self._trials, self._sampler = trials, sampler
        self._rows: Rows | None = None
        self._row_offset = self.lives = 0
        # One process, since one stream of random numbers runs through the book.
        super().__init__(model, book, basis, workers=1, **options)
        self._job.price = price
        deque(self.parts(), 0)
        if not self.lives:
            raise ModelError("there are no policies to simulate", self.place)

    def _make_solver(self, contract: Contract, *_: Any) -> tuple[list[str], BatchSolver]:
        self.flows = contract.system.flows
        self.paid = allocate(len(self.flows), self._trials)
        return [], self._simulate

    def _simulate(
        self, _: Contract, priced: Priced, rows: Rows, index: Array
    ) -> tuple[Array, list[Array]]:
        """Add the simulated present values of the policies `index` of `rows` to `paid`."""
        if rows is not self._rows:
            self._row_offset += len(self._rows.t) if self._rows else 0
            self._rows = rows
        batch, counts, time = priced.batch, rows.count[index], rows.t[index]
        _reject_rows(counts % 1 != 0, "count", counts, "but a simulation needs whole lives")
        _reject_rows(counts > _MAX_COUNT, "count", counts, f"over the limit of {_MAX_COUNT:,}")
        _reject_rows(time > batch.term + INSTANT, "t", time, "which is past the term")
        batch, origin = in_force_at(batch, Origin(time, rows.state[index]), rows, index)
        self.tolerance = batch.tolerance
        for chunk in np.array_split(np.arange(len(index)), -(-len(index) // _POLICIES_PER_CHUNK)):
            lives, book_rows = counts[chunk].astype(int), self._row_offset + index[chunk]
            selected = batch.select(chunk), origin.select(chunk)
            try:
                for first, paid in self._sampler.trials(*selected, self._trials, lives, book_rows):
                    self.paid[:, first : first + paid.shape[1]] += paid
            except MsmError as error:
                error.rows = chunk[list(error.rows)].tolist()
                raise
        self.lives += int(counts.sum())
        return np.empty((0, len(index))), []


def _reject_rows(bad: Array, name: str, values: Array, problem: str) -> None:
    """Raise an error that names the rows where `bad` is true, if there are any."""
    if len(rows := np.flatnonzero(bad)):
        cause = f"{name} is {values[rows[0]]:g}, {problem}"
        raise ModelError(cause, rows=rows.tolist(), names=[name])
