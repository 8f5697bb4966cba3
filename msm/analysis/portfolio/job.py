"""Values one block of a book. A job is sent whole to whichever process or machine does that."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.intake import Fault, Rows
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced
from msm.errors import MsmError, MsmWarning, collected
from msm.model.model import Basis, Model

_CELLS = 28_000  # policies times states and edges in a batch, so that it stays in the cache
_RETOLD = 20  # bad rows of a batch that are solved again alone, for a message of their own

# For the rows at some positions, once they are priced: their results (names, rows) and tallies.
Solve = Callable[[Contract, Priced, Rows, Array], tuple[Array, list[Array]]]


@dataclass
class Valued:
    """Results by name, NaN for the rows in `faults`; and `tallies`, which add up over the book.

    A tally of cash flows is (flows, periods, groups).
    """

    columns: dict[str, Array]
    faults: dict[int, Fault]
    tallies: list[Array] = field(default_factory=list)
    warnings: list[MsmWarning] = field(default_factory=list)


@dataclass
class Job:
    """Sorts rows into batches and sets the bad ones aside. `names` are the results of a row."""

    model: Model
    policy: Mapping[str, Any]
    basis: Basis
    tolerance: float | None
    method: str
    names: list[str]
    solve: Solve
    _contracts: dict[tuple[bool, bool], Contract] = field(default_factory=dict)

    def __call__(self, rows: Rows) -> Valued:
        results = np.full((len(self.names), len(rows.t)), np.nan)
        valued = Valued(dict(zip(self.names, results, strict=True)), dict(rows.faults))
        with collected() as valued.warnings:
            for contract, fields, policy_indices in self._batches(rows):
                while len(policy_indices):
                    try:
                        results[:, policy_indices], tallies = self._value(
                            contract, fields, rows, policy_indices
                        )
                        valued.tallies += tallies
                        break
                    except MsmError as error:
                        if not len(error.rows):
                            raise
                        bad = policy_indices[np.array(error.rows)]
                        valued.faults |= self._faults(contract, fields, rows, bad, error)
                        policy_indices = np.delete(policy_indices, error.rows)
        return valued

    def _batches(self, rows: Rows) -> Iterator[tuple[Contract, list[str], Array]]:
        """Rows that share a system, with like ages and terms together, as they take like steps."""
        unknown, none = self.model.solve, np.zeros(len(rows.t))
        solved = np.isnan(rows.fields.get(unknown or "", none))
        for_life = np.isinf(rows.fields.get("term", none))
        kinds = 2 * solved + for_life
        kinds[list(rows.faults)] = -1
        for kind in np.flatnonzero(np.bincount(kinds + 1)[1:]):
            key = bool(kind & 2), bool(kind & 1)
            absent = [unknown] * key[0] + ["term"] * key[1]
            fields = [name for name in rows.fields if name not in absent]
            if key not in self._contracts:
                given: dict[str, Any] = {name: rows.fields[name][:1] for name in fields}
                given |= {"term": "life"} if key[1] else {}
                contract = Contract(
                    self.model, {**self.policy, **given}, self.basis, self.tolerance, self.method
                )
                self._contracts[key] = contract
            system, policy_indices = self._contracts[key].system, np.flatnonzero(kinds == kind)
            likeness = [
                rows.fields[name][policy_indices]
                for name in ("entry_age", "term")
                if name in fields
            ]
            if likeness:
                policy_indices = policy_indices[np.argsort(likeness[0] + 1e3 * sum(likeness[1:]))]
            width = max(_CELLS // (len(system.states) + len(system.edges)), 512)
            for part in np.array_split(policy_indices, -(-len(policy_indices) // width)):
                yield self._contracts[key], fields, part

    def _value(
        self, contract: Contract, fields: list[str], rows: Rows, policy_indices: Array
    ) -> tuple[Array, list[Array]]:
        priced = contract.priced(
            {name: rows.fields[name][policy_indices] for name in fields}, len(policy_indices)
        )
        return self.solve(contract, priced, rows, policy_indices)

    def _faults(
        self, contract: Contract, fields: list[str], rows: Rows, bad: Array, error: MsmError
    ) -> dict[int, Fault]:
        """An error tells of one of its rows."""
        names = tuple(error.names)
        faults = dict.fromkeys(bad.tolist(), Fault(f"as in another row: {error}", names))
        for row in np.sort(bad)[:_RETOLD]:
            try:
                self._value(contract, fields, rows, np.array([row]))
            except MsmError as own:
                faults[row] = Fault(str(own), tuple(own.names))
        return faults
