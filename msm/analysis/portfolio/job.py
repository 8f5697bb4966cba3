"""Values one block of a book. A job is pickled and sent to the worker that runs it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.row_warnings import in_block
from msm.analysis.portfolio.rows import Fault, Rows
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced, price
from msm.analysis.valuation.valuation_time import warn_of_curves_from_issue
from msm.engine.batch import Batch
from msm.errors import MsmError, MsmWarning, collected
from msm.model.linking.matching import matched_names
from msm.model.model import Basis, Model, on_basis
from msm.numerics.groups import group_numbers

_BATCH_CELLS = 28_000  # policies times states and edges in a batch, so that it stays in the cache
_MAX_RETRIES = 20  # bad rows of a batch that are solved again alone, each for its own message

# Takes a priced batch and the indices of its rows. Returns results (names, rows) and aggregates.
BatchSolver = Callable[[Contract, Priced, Rows, Array], tuple[Array, list[Array]]]


@dataclass
class BlockValues:
    """The results of one block by name, with NaN for the rows in `faults`.

    `aggregates` are arrays to sum over the book, such as cash flows (flows, periods, groups).
    """

    columns: dict[str, Array]
    faults: dict[int, Fault]
    aggregates: list[Array] = field(default_factory=list)
    warnings: list[MsmWarning] = field(default_factory=list)


@dataclass
class Job:
    """Splits a block's rows into batches and values them, setting aside the rows that fail.

    `names` are the names of each row's results, which `solve` computes.
    """

    model: Model
    policy: Mapping[str, Any]
    basis: Basis
    tolerance: float | None
    method: str
    names: list[str]
    solve: BatchSolver
    price: Callable[[Batch], Priced] = price
    _contracts: dict[tuple[Any, ...], Contract] = field(default_factory=dict)

    def __call__(self, rows: Rows) -> BlockValues:
        results = np.full((len(self.names), len(rows.t)), np.nan)
        values = BlockValues(dict(zip(self.names, results, strict=True)), dict(rows.faults))
        with collected() as values.warnings:
            for contract, fields, indices in self._batches(rows, values.faults):
                while len(indices):
                    try:
                        with collected() as caught:
                            results[:, indices], aggregates = self._value(
                                contract, fields, rows, indices
                            )
                        values.warnings += [in_block(w, indices, len(rows.t)) for w in caught]
                        values.aggregates += aggregates
                        break
                    except MsmError as error:
                        if not len(error.rows):
                            raise
                        bad = indices[np.array(error.rows)]
                        values.faults |= self._faults(contract, fields, rows, bad, error)
                        indices = np.delete(indices, error.rows)
        return values

    def _batches(
        self, rows: Rows, faults: dict[int, Fault]
    ) -> Iterator[tuple[Contract, list[str], Array]]:
        """Yield (contract, fields, row indices) for each batch of rows that share a system.

        Similar ages and terms go together, since the solver takes similar steps for them. Rows
        that match no table or frequency go to `faults`.
        """
        unknown, zeros = self.model.solve, np.zeros(len(rows.t))
        solved = np.isnan(rows.fields.get(unknown or "", zeros))
        for_life = np.isinf(rows.fields.get("term", zeros))
        picking = {*matched_names(self.model), *matched_names(on_basis(self.model, self.basis))}
        matched = [name for name in rows.fields if name in picking]
        columns = [2 * solved + for_life, *(rows.fields[name] for name in matched)]
        kinds = group_numbers(columns, len(zeros))
        kinds[list(rows.faults)] = -1
        for kind in np.flatnonzero(np.bincount(kinds + 1)[1:]):
            indices = np.flatnonzero(kinds == kind)
            first = indices[:1]
            key = (
                solved[first].item(),
                for_life[first].item(),
                *(rows.fields[name][first].item() for name in matched),
            )
            absent = [unknown] * key[0] + ["term"] * key[1]
            fields = [name for name in rows.fields if name not in absent]
            if key not in self._contracts:
                given: dict[str, Any] = {name: rows.fields[name][first] for name in fields}
                given |= {"term": "life"} if key[1] else {}
                try:
                    self._contracts[key] = Contract(
                        self.model,
                        {**self.policy, **given},
                        self.basis,
                        self.tolerance,
                        self.method,
                    )
                except MsmError as error:
                    if not set(matched).intersection(error.names):
                        raise
                    faults |= dict.fromkeys(indices.tolist(), Fault(str(error), error.names))
                    continue
            system = self._contracts[key].system
            sort_keys = [
                rows.fields[name][indices] for name in ("entry_age", "term") if name in fields
            ]
            if sort_keys:
                indices = indices[np.argsort(sort_keys[0] + 1e3 * sum(sort_keys[1:]))]
            width = max(_BATCH_CELLS // (len(system.states) + len(system.edges)), 512)
            for part in np.array_split(indices, -(-len(indices) // width)):
                yield self._contracts[key], fields, part

    def _value(
        self, contract: Contract, fields: list[str], rows: Rows, indices: Array
    ) -> tuple[Array, list[Array]]:
        contract.valuation_time.check(rows.t[indices])
        warn_of_curves_from_issue(contract.system.model, rows.t[indices])
        priced = contract.priced(
            {name: rows.fields[name][indices] for name in fields}, len(indices), self.price
        )
        priced = replace(priced, batch=contract.valuation_time.at(priced.batch, rows.t[indices]))
        return self.solve(contract, priced, rows, indices)

    def _faults(
        self, contract: Contract, fields: list[str], rows: Rows, bad: Array, error: MsmError
    ) -> dict[int, Fault]:
        """Return a fault for each bad row. `error` describes only one, so retry some alone."""
        names = tuple(error.names)
        faults = dict.fromkeys(
            bad.tolist(),
            Fault(f"it fails along with other rows, of which one has this error: {error}", names),
        )
        for row in np.sort(bad)[:_MAX_RETRIES]:
            try:
                with collected():
                    self._value(contract, fields, rows, np.array([row]))
            except MsmError as row_error:
                faults[row] = Fault(str(row_error), tuple(row_error.names))
        return faults
