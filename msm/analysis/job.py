"""Values one block of a book. A job is sent whole to whichever process or machine does that."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msm.analysis.contract import Basis, Contract
from msm.analysis.intake import Fault, Rows
from msm.analysis.pricing import accurate_values
from msm.engine.batch import Batch
from msm.engine.clocks import clocked_states
from msm.engine.expectations import by_period, shares_of
from msm.engine.origin import Origin
from msm.engine.stepper import INSTANT
from msm.engine.system import signs
from msm.errors import ModelError, MsmError, MsmWarning, collected, warn
from msm.formula.term import Array
from msm.model.model import Model

_CELLS = 28_000  # policies times states and edges in a batch, so that it stays in the cache
_RETOLD = 20  # bad rows of a batch that are solved again alone, for a message of their own


@dataclass
class Valued:
    """Results by name, NaN for the rows in `faults`; and cash flows (flows, periods, groups)."""

    columns: dict[str, Array]
    faults: dict[int, Fault]
    cashflows: list[Array] = field(default_factory=list)
    warnings: list[MsmWarning] = field(default_factory=list)


@dataclass
class Job:
    """`in_force` adds the EPVs at each policy's own time, and `frequency` the cash flows."""

    model: Model
    policy: Mapping[str, Any]
    basis: Basis
    tolerance: float | None
    in_force: bool
    frequency: int | None
    flows: list[str]
    _contracts: dict[tuple[bool, bool], Contract] = field(default_factory=dict)

    def names(self) -> list[str]:
        kinds = ["epv", "future"][: 1 + self.in_force]
        values = [f"{kind}_{flow}" for kind in kinds for flow in self.flows]
        return [*filter(None, [self.model.solve]), "policy_value", *values]

    def __call__(self, rows: Rows) -> Valued:
        names = self.names()
        results = np.full((len(names), len(rows.t)), np.nan)
        valued = Valued(dict(zip(names, results, strict=True)), dict(rows.faults))
        with collected() as valued.warnings:
            for contract, fields, lanes in self._batches(rows):
                while len(lanes):
                    try:
                        results[:, lanes], paid = self._value(contract, fields, rows, lanes)
                        valued.cashflows += paid
                        break
                    except MsmError as error:
                        if not len(error.rows):
                            raise
                        bad = lanes[np.array(error.rows)]
                        valued.faults |= self._faults(contract, fields, rows, bad, error)
                        lanes = np.delete(lanes, error.rows)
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
                    self.model, {**self.policy, **given}, self.basis, self.tolerance
                )
                self._contracts[key] = contract
            system, lanes = self._contracts[key].system, np.flatnonzero(kinds == kind)
            likeness = [
                rows.fields[name][lanes] for name in ("entry_age", "term") if name in fields
            ]
            if likeness:
                lanes = lanes[np.argsort(likeness[0] + 1e3 * sum(likeness[1:]))]
            width = max(_CELLS // (len(system.states) + len(system.edges)), 512)
            for part in np.array_split(lanes, -(-len(lanes) // width)):
                yield self._contracts[key], fields, part

    def _value(
        self, contract: Contract, fields: list[str], rows: Rows, lanes: Array
    ) -> tuple[Array, list[Array]]:
        priced = contract.priced({name: rows.fields[name][lanes] for name in fields}, len(lanes))
        batch, flows = priced.batch, contract.system.flows
        origin = Origin(rows.t[lanes], rows.state[lanes])
        future = priced.epv
        if self.in_force:
            _require_in_term(batch, origin.time)
            origin = _with_durations(
                batch, origin, None if rows.duration is None else rows.duration[lanes]
            )
            future = accurate_values(batch, flows, origin).totals
        results = [*contract.solved(batch).values(), signs(flows) @ future, *priced.epv]
        paid = []
        if self.frequency and rows.group is not None:
            weights = rows.group[lanes], rows.count[lanes]
            paid.append(by_period(batch, flows, self.frequency, origin, *weights))
        return np.array([*results, *(future if self.in_force else ())]), paid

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


def _require_in_term(batch: Batch, time: Array) -> None:
    if len(rows := np.flatnonzero(time > batch.term + INSTANT)):
        cause = f"t is {time[rows[0]]:.6g}, past the term of {batch.term[rows[0]]:.6g}"
        raise ModelError(cause, fix="It is the years since issue.", rows=rows.tolist(), names=["t"])


def _with_durations(batch: Batch, origin: Origin, given: Array | None) -> Origin:
    """A duration may be left out where it does not matter, or where it can only be the time."""
    system = batch.system
    durations = batch.full(np.nan if given is None else given)
    missing = np.isnan(durations)
    never_left = (origin.state == 0) & all(edge.target for edge in system.edges)
    if (unknown := missing & ~never_left & (origin.time > 0)).any():
        shares = shares_of(batch, system.flows)
        clocked = [s for each in shares for s in clocked_states(each.batch.system, each.flows)]
        if len(rows := np.flatnonzero(unknown & np.isin(origin.state, clocked))):
            cause = f"the value in '{system.states[origin.state[rows[0]]]}' needs a `duration`"
            fix = "Give the years since the state was entered."
            if given is not None:
                raise ModelError(cause, fix=fix, rows=rows.tolist(), names=["duration"])
            warn(f"{cause}, and with no such column it is taken as 0", fix=fix)
    return replace(origin, duration=np.where(missing, origin.time * never_left, durations))
