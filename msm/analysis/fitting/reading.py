"""Reads the columns of a file of experience into arrays, as those of a policy file are read."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from msm._typing import Array
from msm.analysis.portfolio.book import Block, is_path, open_book
from msm.analysis.portfolio.columns import find_header, require_header
from msm.analysis.portfolio.dates import BIRTH, ISSUE, STATE, BookDates, date_role
from msm.analysis.portfolio.rows import Fault, RowReader, column_names
from msm.engine.system import System
from msm.errors import NOWHERE, ModelError, Place, warn
from msm.io.dates import ORDERS, day_number, read_date
from msm.io.paths import file_name
from msm.io.policies.arrow_arrays import from_texts, view

CENSORED = -1
DATES = (BIRTH, ISSUE, STATE)
TIMES = ("start", "stop", "t")
_STATES = ("from", "to", "state")
_BLOCK = 16_384


@dataclass
class Columns:
    """The whole of a file as arrays, with an entry for each row, and why any row is bad.

    `roles` holds states as indices, lives as integers, and the `dated` roles as day numbers.
    """

    roles: dict[str, Array]
    fields: dict[str, Array]
    labels: dict[str, Array]
    lines: Array
    faults: dict[int, str]
    dated: set[str]
    end: float  # the day number of the valuation date, or NaN
    digest: str
    unread: list[str]  # the headers of the columns that give nothing


class ExperienceFile:
    """A file or frame of experience, whose `columns` give some of the `roles`."""

    def __init__(
        self,
        system: System,
        data: Any,
        roles: Sequence[str],
        columns: Mapping[str, str],
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.system, self._data, self._columns = system, data, dict(columns)
        self.place = Place(str(data)) if is_path(data) else NOWHERE
        wanted = [*column_names(system.scope, roles), *map(str, columns.values())]
        self.book = open_book(data, wanted, sheet=sheet, decimal=decimal)

    def gives(self, role: str) -> bool:
        """Return whether a role is mapped, or has a column of its name."""
        return role in self._columns or find_header(role, self.book.headers) is not None

    def read(
        self,
        roles: Sequence[str],
        states: Mapping[Any, str | None] | None = None,
        keep: Sequence[str] = (),
        valuation_date: Any = None,
        date_order: str | None = None,
    ) -> Columns:
        """Read the `roles` that are given, the model's fields, and the columns to `keep`."""
        columns = self._columns
        dates = BookDates(self.book, columns, DATES, valuation_date, date_order, self.place)
        try:
            reader = _Reader(self, roles, columns, states or {}, dates)
            kept = {n: require_header(n, self.book.headers) for n in keep if n not in reader.fields}
        except ModelError as error:
            raise error.located(self.place) from None
        parts: dict[tuple[str, str], list[Any]] = {}
        faults: dict[int, str] = {}
        count = 0
        for block in self.book.blocks(_BLOCK):
            bad = {row: Fault(cause) for row, cause in block.damaged.items()}
            arrays = reader.arrays(block, bad) | {("lines", ""): block.lines}
            for name, header in kept.items():
                values, blank = block.numbers(header)
                arrays["texts", name] = from_texts(block.texts(header).tolist())
                arrays["numbers", name] = np.where(blank, np.nan, values)
            for key, array in arrays.items():
                parts.setdefault(key, []).append(array)
            faults |= {count + row: reader.describe(fault) for row, fault in bad.items()}
            count += len(block)
        if not count:
            raise ModelError("the experience has no rows", self.place)
        if "start" in reader.roles and not reader.has_targets:
            cause = "the column 'to' is blank in every row, so every stay is read as censored"
            fix = 'Map the moves, as in "to=COLUMN"; if there were none, write "censored".'
            warn(cause, self.place, fix)
        whole = {key: _joined(parts.pop(key), key) for key in list(parts)}
        read, fields = (
            {name: x for (kind, name), x in whole.items() if kind == each}
            for each in ("role", "field")
        )
        labels = {
            name: whole["texts" if np.isnan(whole["numbers", name]).any() else "numbers", name]
            for name in kept
        }
        digest = self._digest({**read, **fields})
        end = day_number(dates.date) if dates.date else np.nan
        lines = whole["lines", ""]
        used = {header for source in reader.sources.values() for header in source.headers}
        used |= {*kept.values(), *reader.dated.values()}
        unread = [header for header in self.book.headers if header not in used]
        return Columns(read, fields, labels, lines, faults, {*reader.dated}, end, digest, unread)

    def _digest(self, arrays: dict[str, Array]) -> str:
        """Return the SHA-256 of a file's bytes, or of the `arrays` that were read from a frame."""
        if is_path(self._data):
            with open(file_name(self._data).real, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256()
        for name, values in sorted(arrays.items()):
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()


def _joined(parts: list[Any], key: tuple[str, str]) -> Array:
    """Join the blocks of a column. Lives are numbered in the order in which they first appear."""
    if not isinstance(parts[0], pa.Array):
        return np.concatenate(parts)
    coded = pa.concat_arrays(parts).dictionary_encode()
    codes = view(coded.indices, np.int32).astype(int)
    return codes if key == ("role", "id") else np.array(coded.dictionary.to_pylist(), object)[codes]


class _Reader(RowReader):
    """Converts each block of an `ExperienceFile`. `dated` has the header of each role of dates."""

    def __init__(
        self,
        file: ExperienceFile,
        roles: Sequence[str],
        columns: Mapping[str, str],
        codes: Mapping[Any, str | None],
        dates: BookDates,
    ) -> None:
        system, headers = file.system, file.book.headers
        censoring = {c for c, s in codes.items() if s in (None, "", "censored")}
        censoring -= {c for c in censoring if codes[c] in system.states}
        self._censoring = {"", *(str(code).strip().casefold() for code in censoring)}
        known = {code: str(state) for code, state in codes.items() if code not in censoring}
        mapped = {name: text for name, text in columns.items() if name not in DATES}
        super().__init__(system.scope, system, roles, headers, mapped, known, file.place, dates)
        self.roles = [role for role in roles if role in self.sources]
        self.has_targets = False  # whether any cell under `to` has been filled
        fitted = system.model.fit or ()
        self.fields = [name for name in self.fields if name not in {*roles, *fitted}]
        self._undecided = [name for name in self._undecided if name in self.fields]
        self._times = {}  # an observed time is not a date of payment, so is not rounded to one
        first = next(iter(file.book.blocks(200)), None)
        self.dated = {
            role: self.sources[role].headers[0]
            for role in TIMES
            if role in self.roles and first and not self.sources[role].formula
            if _holds_dates(first, self.sources[role].headers[0])
        }
        taken = {header for source in self.sources.values() for header in source.headers}
        for role in DATES:
            found = [h for h in headers if date_role(h) == role and h not in taken]
            if role in columns and not self.dated:
                fix = "Give the times as dates too, or map each to a formula with years_between."
                raise ModelError(f"'{role}' is a date, but the times are numbers", fix=fix)
            if role in columns:
                self.dated[role] = require_header(str(columns[role]), headers)
            elif len(found) > 1 and self.dated:
                cause = f"both '{found[0]}' and '{found[1]}' could be the column '{role}'"
                raise ModelError(cause, fix=f'Map one, as in "{role}={found[0]}".')
            elif found and self.dated:
                self.dated[role] = found[0]

    def arrays(self, block: Block, faults: dict[int, Fault]) -> dict[tuple[str, str], Any]:
        """Return a block's columns by ("role" or "field", name), and add its bad rows."""
        self._detect_text_fields(block)
        read: dict[str, Any] = {}
        for role in dict.fromkeys([*self.roles, *self.dated]):
            if role in self.dated:
                read[role] = self._days(block, role, faults)
            elif role in _STATES:
                read[role] = self._state_indices(block, role, faults)
            elif role == "id":
                read[role] = from_texts(self._read_column(block, role, faults).tolist())
            else:
                read[role] = self._read_non_negative(block, role, faults)
        fields = {name: self._read_field(block, name, faults) for name in self.fields}
        self._code_checker.check(fields)
        return {("role", name): x for name, x in read.items()} | {
            ("field", name): x for name, x in fields.items()
        }

    def describe(self, fault: Fault) -> str:
        """Return the cause of a fault, after the columns in which it lies."""
        headers = fault.headers or [h for name in fault.names for h in self.sources[name].headers]
        return f"column '{', '.join(headers)}': {fault.cause}" if headers else fault.cause

    def _days(self, block: Block, role: str, faults: dict[int, Fault]) -> Array:
        """Return a column of dates. A stay with no end is still open at the valuation date."""
        days, causes = self._dates.read(block, self.dated[role])
        blank = "the cell is blank"
        if role == "stop":
            blank += ". For a stay still open, give `valuation_date` (--valuation-date)"
        for row in np.flatnonzero(np.isnan(days)).tolist():
            if row in causes or not (role == STATE or (role == "stop" and self._dates.date)):
                faults.setdefault(row, Fault(causes.get(row, blank), headers=(self.dated[role],)))
        return days

    def _state_indices(self, block: Block, role: str, faults: dict[int, Fault]) -> Array:
        if role != "to":
            return self.states(block, role, faults)
        texts = self._read_column(block, role, {})
        distinct, index = np.unique(texts, return_inverse=True)
        self.has_targets |= any(distinct.tolist())
        censored = np.array([self._is_censored(text) for text in distinct.tolist()])[index]
        found: dict[int, Fault] = dict.fromkeys(np.flatnonzero(censored).tolist(), Fault(""))
        indices = self.states(block, role, found)
        for row, fault in found.items():
            if not censored[row]:
                faults.setdefault(row, fault)
        return np.where(censored, CENSORED, indices)

    def _is_censored(self, text: str) -> bool:
        usual = text.casefold() in ("censored", "na") and self._find_state(text) < 0
        return usual or text.casefold() in self._censoring


def _holds_dates(block: Block, header: str) -> bool:
    """Return whether most of a column's cells are dates. A number of years is not one."""
    numbers, blank = block.numbers(header)
    texts = block.texts(header)[~blank & ~(np.abs(numbers) < 1e7)]
    dates = sum(any(read_date(x, order, 2099) > -np.inf for order in ORDERS) for x in texts)
    return bool(2 * dates > (~blank).sum())
