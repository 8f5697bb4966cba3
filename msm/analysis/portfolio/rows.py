"""Converts the rows of a book to the numbers and texts that a model needs, checking each cell."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import index_of_state
from msm.analysis.portfolio.book import Block
from msm.analysis.portfolio.clocks import BookDates, with_entry_ages
from msm.analysis.portfolio.columns import CLOSING_STATE, ColumnSource, match_columns, normalize
from msm.engine.generate import generate
from msm.engine.life_durations import life_durations
from msm.engine.system import System, origin_field
from msm.engine.totals import may_fall
from msm.errors import ModelError, MsmError, Place, suggest, warn
from msm.formula.expr import Expr, evaluate
from msm.formula.link import constant_value
from msm.formula.syntax import leaves_first
from msm.model.linking.allowed import allowed_values
from msm.model.linking.durations import duration_of
from msm.model.linking.scope import Scope, is_life
from msm.model.mistakes.codes import CodeChecker

_NOT_ISSUED = ". To value a future policy at its issue, map t to max(..., 0)."
_TEXT_ROLES = {"id", "state", CLOSING_STATE, "from", "to"}


@dataclass(frozen=True)
class Fault:
    """The reason that a row cannot be valued, and the names of the fields or roles at fault."""

    cause: str
    names: tuple[str, ...] = ()
    headers: tuple[str, ...] = ()  # the columns at fault, where they are known


@dataclass
class Rows:
    """A block of policies as arrays, with an entry for each row.

    An unknown that is NaN is to be solved for, and an infinite term means `life`.
    """

    fields: dict[str, Array]
    count: Array
    t: Array
    state: Array
    duration: Array | None  # NaN where its cell is blank
    faults: dict[int, Fault] = field(default_factory=dict)
    group: Array | None = None
    closing: Array | None = None  # the state at the end of a period that starts at `t`
    accumulated: dict[str, Array] = field(default_factory=dict)  # by `origin_field`


def column_names(scope: Scope, roles: Sequence[str]) -> list[str]:
    """Return the names that a column may supply: fields, entry values, accumulators and `roles`."""
    clocks = [f"entry_{name}" for name in scope.undefined()]
    totals = [*scope.model.accumulators, *map(duration_of, scope.model.lives or ())]
    return list(dict.fromkeys([*sorted(scope.settable_names()), *clocks, *totals, *roles]))


class RowReader:
    """Converts each `Block` of a book to `Rows`.

    `columns` maps a name to a header or a formula of headers, and `codes` maps a code to a state.
    `dates` reads the columns that hold dates.
    The fields are those of `scope`, and the states, with their copies, are those of `system`.
    """

    def __init__(
        self,
        scope: Scope,
        system: System,
        roles: Sequence[str],
        headers: list[str],
        columns: Mapping[str, str],
        codes: Mapping[Any, str],
        place: Place,
        dates: BookDates,
    ) -> None:
        self.scope, self.place, self._dates = scope, place, dates
        self._durations = ["duration", *life_durations(system)]
        totals = {each.name: each.origin_field for each in system.accumulators}
        totals |= {name: origin_field(name) for name in life_durations(system)}
        self.roles = [role for role in roles if role not in {*scope.settable_names(), *totals}]
        self._texts = {*scope.texts, *_TEXT_ROLES.intersection(self.roles)}
        self.sources = match_columns(
            column_names(scope, [*roles, *totals]), headers, columns, self._texts, dates
        )
        self.sources = _counted_on_one_day(self.sources)
        self.accumulators = {name: totals[name] for name in self.sources if name in totals}
        self._falling = {each.name for each in system.accumulators if may_fall(each)}
        self.fields = [name for name in self.sources if name not in {*self.roles, *totals}]
        self._states = {name: k for k, name in enumerate(system.states)}
        self._labels = [(label, self._states[name]) for name, label in system.model.states.items()]
        self._codes = {
            str(code).strip(): index_of_state(system, state) for code, state in codes.items()
        }
        self._undecided = [name for name in self.fields if name not in {*scope.known, *scope.texts}]
        self._code_checker = CodeChecker([scope, system.scope], place)

    def gives(self, role: str) -> bool:
        """Return whether the book has a column for a role, such as "count"."""
        return role in self.roles and role in self.sources

    def read(self, block: Block) -> Rows:
        """Convert a block, and record a fault for each bad row."""
        self._detect_text_fields(block)
        faults = {row: Fault(cause) for row, cause in block.damaged.items()}
        dated = {header for source in self.sources.values() for header in source.dates}
        for row, (cause, headers) in self._dates.out_of_order(block, dated).items():
            faults.setdefault(row, Fault(cause, headers=tuple(headers)))
        size = len(block)
        rows = Rows({}, np.ones(size), np.zeros(size), np.zeros(size, int), None, faults)
        for name in self.fields:
            rows.fields[name] = self._read_field(block, name, faults)
        self._code_checker.check(rows.fields)
        for role in filter(self.gives, ("count", "t", "duration")):
            setattr(rows, role, self._read_non_negative(block, role, faults))
        for name in self._dates.less_time:
            rows.fields[name] = rows.fields[name] - rows.t
            for row in np.flatnonzero(rows.fields[name] < 0).tolist():
                cause = f"t is {rows.t[row]:g}, so the policy was issued before the date of birth"
                faults.setdefault(row, Fault(cause, (name, "t")))
        self._dates.warn_of_other_years(block, rows.fields)
        for name, key in self.accumulators.items():
            read = self._read_column if name in self._falling else self._read_non_negative
            rows.accumulated[key] = read(block, name, faults)
        if self.gives("state"):
            rows.state = self.states(block, "state", faults)
        if self.gives(CLOSING_STATE):
            rows.closing = self.states(block, CLOSING_STATE, faults)
        return rows

    def _read_field(self, block: Block, name: str, faults: dict[int, Fault]) -> Array:
        """Return a policy field in the model's own spelling, checked against its `fields`."""
        keys, source = self.scope.model.fields.get(name), self.sources[name]
        if keys is None:
            return self._read_column(block, name, faults)
        if keys.values and source.formula is None and name not in self._texts:
            numbers, blank = block.numbers(source.headers[0])  # a number may be spelt as a word
            values = np.where(np.isnan(numbers), block.texts(source.headers[0]), numbers).astype(
                str
            )
            for row in np.flatnonzero(blank).tolist():
                faults.setdefault(row, Fault("the cell is blank", (name,)))
        else:
            values = self._read_column(block, name, faults)
        values, causes = allowed_values(name, keys, values, name in self._texts)
        for row, cause in causes.items():
            faults.setdefault(row, Fault(cause, (name,)))
        return values

    def _read_non_negative(self, block: Block, name: str, faults: dict[int, Fault]) -> Array:
        values = self._read_column(block, name, faults)
        for row in np.flatnonzero(values < 0).tolist():
            cause = f"{name} is {values[row]:g}, below zero{_NOT_ISSUED * (name == 't')}"
            faults.setdefault(row, Fault(cause, (name,)))
        return values

    def _detect_text_fields(self, block: Block) -> None:
        """Treat as text a field with no default that only callables read, if it starts as text."""
        for name in self._undecided:
            source = self.sources[name]
            if source.formula is None and np.isnan(block.numbers(source.headers[0])[0]).all():
                try:
                    generate(self.scope.model, {name: np.array(["text"])})
                except MsmError:
                    continue
                self._texts.add(name)
        self._undecided = []

    def _read_column(self, block: Block, name: str, faults: dict[int, Fault]) -> Array:
        """Return the values of a field or role, and add the bad rows to `faults`."""
        source: ColumnSource = self.sources[name]
        texts = source.texts if source.formula else source.headers * (name in self._texts)
        may_be_blank = name in (self.scope.unknown, *self._durations)
        cells, blanks = {}, np.zeros(len(block), dtype=bool)
        for header in source.headers:
            if header in texts:
                cells[header] = block.texts(header).astype(str)
                blank = cells[header] == ""
                if source.formula is not None and blank.any():
                    self._warn_of_blanks(name, source.formula, header, blank)
            elif header in source.dates:
                cells[header], causes = self._dates.read(block, header)
                blank = np.isnan(cells[header])
                for row in np.flatnonzero(blank).tolist():
                    if row in causes or not may_be_blank:
                        cause = causes.get(row, "the cell is blank")
                        faults.setdefault(row, Fault(cause, headers=(header,)))
            else:
                cells[header], blank = _read_numbers(
                    block, header, name, faults, self.scope.model.define
                )
            blanks |= blank
        if source.formula is None:
            values = cells[source.headers[0]]
        else:
            values = np.broadcast_to(evaluate(source.formula, cells), len(block))
        if values.dtype.kind == "U":
            invalid = blanks
        else:
            invalid = np.isnan(values) if source.formula is None else ~np.isfinite(values)
        for row in np.flatnonzero(invalid & ~(blanks & may_be_blank)).tolist():
            cause = "the cell is blank" if blanks[row] else f"the mapping of '{name}' has no value"
            faults.setdefault(row, Fault(cause, (name,)))
        return values

    def _warn_of_blanks(self, name: str, formula: Expr, header: str, blank: Array) -> None:
        """Warn of blank texts that a mapping turns into numbers, unless it tests for them."""
        tests_blank = any(isinstance(x.value, str) and not x.value for x in leaves_first([formula]))
        if name not in self._texts and not tests_blank:
            cause = f"'{header}' is blank, so matches no code in the mapping of '{name}'"
            fix = f'Fill it in; or if that is meant, test for it, as in {normalize(header)} == "".'
            warn(cause, self.place, fix, where=blank)

    def states(self, block: Block, role: str, faults: dict[int, Fault]) -> Array:
        """Return each row's state index from the column for `role`, adding bad rows to `faults`."""
        distinct, index = np.unique(self._read_column(block, role, faults), return_inverse=True)
        indices = np.array([self._find_state(text) for text in distinct.tolist()])
        for k in np.flatnonzero(indices < 0):
            hint = "If it is a code, give its state in `states` (--state-code on the command line)."
            known = [*self._codes, *self._states, *(label for label, _ in self._labels)]
            fix = suggest(distinct[k], known, f"{suggest('', self._states)} {hint}")
            fault = Fault(f"there is no state '{distinct[k][:60]}'. {fix}", (role,))
            for row in np.flatnonzero(index == k).tolist():
                faults.setdefault(row, fault)
        return np.maximum(indices, 0)[index]

    def _find_state(self, text: str) -> int:
        """Return the index of the state with this code, name or label in any case, or -1."""
        for known in (self._codes, self._states):
            alike = {k for name, k in known.items() if name.casefold() == text.casefold()}
            if text in known or len(alike) == 1:
                return known[text] if text in known else alike.pop()
        labelled = [k for label, k in self._labels if label.casefold() == text.casefold()]
        return labelled[0] if len(labelled) == 1 else -1


def _counted_on_one_day(sources: dict[str, ColumnSource]) -> dict[str, ColumnSource]:
    """Return the sources with their ages at issue counted on the day up to which `t` is."""
    if (time := sources.get("t")) is None or time.formula is None:
        return sources
    counted = dict(sources)
    for name, source in sources.items():
        if source.formula is not None and name != "t":
            formula = with_entry_ages(source.formula, time.formula)
            added = sorted(formula.variables.difference(source.headers))
            headers, dates = (*source.headers, *added), source.dates.union(added)
            counted[name] = replace(source, headers=headers, formula=formula, dates=dates)
    return counted


def _read_numbers(
    block: Block, header: str, name: str, faults: dict[int, Fault], formulas: Container[str]
) -> tuple[Array, Array]:
    """Return a column's numbers and blanks. A cell may be a time, `13 weeks`, or a term `life`."""
    values, blank = block.numbers(header)
    if len(rows := np.flatnonzero(np.isnan(values) & ~blank)):
        values, texts = values.copy(), block.texts(header)
        read = {text: _parse_number(text, name) for text in set(texts[rows])}
        for row in rows.tolist():
            values[row] = read[texts[row]]
            if np.isnan(values[row]):
                fix = (
                    ". A cell cannot name a formula. Put a code there, and test it in the model."
                    * (texts[row] in formulas)
                )
                cause = f"'{texts[row][:60]}' is not a number{fix}"
                faults.setdefault(row, Fault(cause, (name,)))
    return values, blank


def _parse_number(text: str, name: str) -> float:
    if name == "term" and is_life(text):
        return np.inf
    amount, _, unit = text.partition(" ")
    try:  # formulas are refused, or a date such as 2020-01-05 would be read as arithmetic
        plain = unit.isalpha() or text.endswith("%")
        return (
            constant_value(text.lower()) if plain and amount.strip("0123456789.%") == "" else np.nan
        )
    except ModelError:
        return np.nan
