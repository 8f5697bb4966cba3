"""Read the columns of a file of experience into arrays, with the reader of policy files."""

from __future__ import annotations

import hashlib
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from msm._typing import Array
from msm.analysis.fitting import cells
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.records import Records
from msm.analysis.portfolio.book import Block, is_path, open_book
from msm.analysis.portfolio.clocks import BIRTH, ISSUE, STATE, BookDates, date_role
from msm.analysis.portfolio.columns import find_header, require_header
from msm.analysis.portfolio.rows import Fault, RowReader, column_names
from msm.engine.system import System
from msm.errors import NOWHERE, ModelError, MsmError, Place, collected
from msm.io.dates import date_format
from msm.io.paths import file_name
from msm.io.policies.arrow_arrays import from_texts, view
from msm.model.input_files import file_hash

DATES = (BIRTH, ISSUE, STATE)
ENTRY, STATUS = "entry to ", "status of "  # before a state's name, the roles of a row for each life
COMPARED = "date of "  # before a state's name, a column of dates that the stays should bear out
LEFT = "left by "  # before a header, the role of a time at which a life left the model's states
OUTCOME = "outcome "  # the role of a status that is only compared with the dates of events
_STATES = ("from", "to", "state")
_BLOCK = 16_384


@dataclass
class Layout:
    """What to read from a file. `columns` is the user's map, with the headers found for it."""

    kind: str
    roles: list[str]
    columns: dict[str, str]
    dates: dict[str, str] = field(default_factory=dict)  # the header of each role that holds dates
    times: Sequence[str] = ()  # the roles that are times, whether dates or numbers
    bands: Sequence[str] = ()  # the roles whose cells may be bands, such as 50-54
    ids: Sequence[str] = ()  # the headers that may tell the lives apart, if none is known to
    ages: Sequence[str] = ()  # the headers of ages that give nothing, but should agree


class ExperienceFile:
    """A file or frame of experience. The `wanted` names help to find its header row."""

    def __init__(
        self,
        system: System,
        data: Any,
        wanted: Sequence[str],
        columns: Mapping[str, str],
        sheet: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        self._date_order = date_order
        self.system, self._data, self.columns = system, data, dict(columns)
        self.place = Place(str(data)) if is_path(data) else NOWHERE
        wanted = [*column_names(system.scope, wanted), *map(str, columns.values())]
        self.book = open_book(data, wanted, sheet=sheet, decimal=decimal)

    def gives(self, role: str) -> bool:
        """Return whether a role is mapped, or has a column of its name."""
        return role in self.columns or find_header(role, self.book.headers) is not None

    def holds_dates(self, header: str) -> bool | None:
        """Return whether a column holds dates, or None if it holds nothing."""
        has_epoch = date_format(self._date_order)[1] is not None
        is_named = "date" in header.casefold() or date_role(header) is not None
        return cells.holds_dates(self.book.blocks(2048), header, has_epoch or is_named)

    def precedes(self, header: str, other: str) -> bool:
        """Return whether, in the first rows, a column's dates are before another's, or on them."""
        dates = BookDates(self.book, {}, DATES, None, self._date_order, self.place)
        with suppress(MsmError), collected():
            block = next(iter(self.book.blocks(2048)))
            lead = dates.read(block, other)[0] - dates.read(block, header)[0]
            return bool((lead > 0).any() and not (lead < 0).any())
        return False

    def repeats(self, header: str) -> bool:
        """Return whether two of a column's first cells are the same."""
        texts = [x for block in islice(self.book.blocks(2048), 1) for x in block.texts(header)]
        return len(set(texts)) < len(texts)

    def holds_status(self, text: str, or_blank: bool = False) -> bool:
        """Return whether a text is the header of a column whose first cells are all 1 or 0."""
        first = next(iter(self.book.blocks(2048)), None)
        if first is None or text not in self.book.headers:
            return False
        is_status = ~np.isnan(cells.read_status(first, text))
        return bool((is_status | (or_blank & cells.is_missing(first.texts(text)))).all())

    def read(
        self,
        layout: Layout,
        states: Mapping[Any, str | None] | None = None,
        needed: Container[str] = (),
        keep: Sequence[str] = (),
        valuation_date: Any = None,
    ) -> Records:
        """Read the roles that are given, the `needed` fields, and the columns to `keep`."""
        dates = BookDates(self.book, {}, DATES, valuation_date, self._date_order, self.place)
        try:
            reader = _Reader(self, layout, states or {}, needed, dates)
            kept = {n: require_header(n, self.book.headers) for n in keep if n not in reader.fields}
        except ModelError as error:
            raise error.located(self.place) from None
        parts: dict[tuple[str, str], list[Any]] = {}
        faults: dict[str, dict[int, str]] = {}
        count = 0
        for block in self.book.blocks(_BLOCK):
            bad = {"": {row: Fault(cause) for row, cause in block.damaged.items()}}
            arrays = reader.arrays(block, bad) | {("lines", ""): block.lines}
            arrays |= {("id", h): from_texts(block.texts(h).tolist()) for h in layout.ids}
            arrays |= {("age", h): _numbers_or_nan(block, h) for h in layout.ages}
            for name, header in kept.items():
                arrays["texts", name] = from_texts(block.texts(header).tolist())
                arrays["numbers", name] = _numbers_or_nan(block, header)
            for key, array in arrays.items():
                parts.setdefault(key, []).append(array)
            for name, found in bad.items():
                causes = {count + row: reader.describe(fault) for row, fault in found.items()}
                faults.setdefault(name, {}).update(causes)
            count += len(block)
        if not count:
            raise ModelError("the experience has no rows", self.place)
        whole = {key: _joined(parts.pop(key), key) for key in list(parts)}
        roles, fields, ids, ages = (
            {name: x for (kind, name), x in whole.items() if kind == each}
            for each in ("role", "field", "id", "age")
        )
        labels = {
            name: whole["texts" if np.isnan(whole["numbers", name]).any() else "numbers", name]
            for name in kept
        }
        headers = {name: source.headers for name, source in reader.sources.items()}
        headers |= {role: (header,) for role, header in layout.dates.items()}
        used = {*kept.values(), *(header for each in headers.values() for header in each)}
        return Records(
            roles,
            fields,
            labels,
            ids,
            ages,
            position=np.arange(count),
            lines=whole["lines", ""],
            faults=faults.pop(""),
            unreadable={name: causes for name, causes in faults.items() if causes},
            headers=headers,
            mapped=self.columns,
            dated=any(role in layout.dates for role in layout.times),
            place=self.place,
            digest=self._digest({**roles, **fields}),
            unread=[header for header in self.book.headers if header not in used],
            blank_targets="to" in roles and not reader.has_targets,
        )

    def _digest(self, arrays: dict[str, Array]) -> str:
        """Return the SHA-256 of a file's bytes, or of the `arrays` that were read from a frame."""
        if is_path(self._data):
            return file_hash(file_name(self._data).real) or ""
        digest = hashlib.sha256()
        for name, values in sorted(arrays.items()):
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()


def _numbers_or_nan(block: Block, header: str) -> Array:
    values, blank = block.numbers(header)
    return np.where(blank, np.nan, values)


def _joined(parts: list[Any], key: tuple[str, str]) -> Array:
    """Join the blocks of a column. Lives are numbered in the order in which they first appear."""
    if not isinstance(parts[0], pa.Array):
        return np.concatenate(parts)
    coded = pa.concat_arrays(parts).dictionary_encode()
    codes = view(coded.indices, np.int32).astype(int)
    return codes if key[0] != "texts" else np.array(coded.dictionary.to_pylist(), object)[codes]


class _Reader(RowReader):
    """Converts each block of an `ExperienceFile`."""

    def __init__(
        self,
        file: ExperienceFile,
        layout: Layout,
        codes: Mapping[Any, str | None],
        needed: Container[str],
        dates: BookDates,
    ) -> None:
        system, self._layout = file.system, layout
        censoring = {c for c, s in codes.items() if s in (None, "", "censored")}
        censoring -= {c for c in censoring if codes[c] in system.states}
        self._censoring = {str(code).strip().casefold() for code in censoring}
        known = {code: str(state) for code, state in codes.items() if code not in censoring}
        births = {role for role in layout.dates if role.endswith(BIRTH)}
        mapped = {name: x for name, x in layout.columns.items() if name not in {*DATES, *births}}
        headers, roles = file.book.headers, layout.roles
        super().__init__(system.scope, system, roles, headers, mapped, known, file.place, dates)
        self.roles = [role for role in roles if role in self.sources]
        self.has_targets = False  # whether any cell under `to` has been filled
        # A column that is mapped to one thing is not also taken, by its name alone, for another.
        taken = {h for name in mapped.keys() & self.sources for h in self.sources[name].headers}
        optional = {"status", "weight", "count", "duration", *system.model.define} - {*mapped}
        twice = {x for x in optional & {*self.sources} if taken & {*self.sources[x].headers}}
        self.roles = [role for role in self.roles if role not in twice]
        unwanted = {*roles, *(system.model.fit or ()), *twice}
        self.fields = [name for name in self.fields if name not in unwanted and name in needed]
        self.sources = {name: self.sources[name] for name in (*self.roles, *self.fields)}
        self._undecided = [name for name in self._undecided if name in self.fields]

    def arrays(
        self, block: Block, faults: dict[str, dict[int, Fault]]
    ) -> dict[tuple[str, str], Any]:
        """Return a block's columns by ("role" or "field", name).

        Bad rows are added to `faults`, under the name of the field at fault or else under "".
        """
        self._detect_text_fields(block)
        read: dict[str, Any] = {}
        for role in dict.fromkeys([*self.roles, *self._layout.dates]):
            if role in self._layout.dates:
                read[role] = self._days(block, role, faults[""])
            elif role in _STATES:
                read[role] = self._state_indices(block, role, faults[""])
            elif role == "id":
                read[role] = from_texts(self._read_column(block, role, faults[""]).tolist())
            elif role == OUTCOME:
                texts = block.texts(self.sources[role].headers[0])
                read[role] = from_texts([text.casefold() for text in texts])
            elif self.sources[role].formula is not None:
                read[role] = self._read_non_negative(block, role, faults[""])
            elif role == "status" or role.startswith(STATUS):
                read[role] = cells.read_status(block, self.sources[role].headers[0])
            else:
                read |= self._numbers(block, role, faults[""])
        fields = {
            name: self._read_field(block, name, faults.setdefault(name, {})) for name in self.fields
        }
        return {("role", name): x for name, x in read.items()} | {
            ("field", name): x for name, x in fields.items()
        }

    def describe(self, fault: Fault) -> str:
        """Return the cause of a fault, after the columns in which it lies."""
        headers = fault.headers or [h for name in fault.names for h in self.sources[name].headers]
        return f"column '{', '.join(headers)}': {fault.cause}" if headers else fault.cause

    def _numbers(self, block: Block, role: str, faults: dict[int, Fault]) -> dict[str, Array]:
        """Return a column of numbers; for one of bands, also each band's upper end and unit."""
        found: dict[int, Fault] = {}
        values = self._read_non_negative(block, role, found).copy()
        rows = np.array(list(found), dtype=int)
        texts = block.texts(self.sources[role].headers[0])[rows] if found else rows
        read, excused = {role: values}, np.zeros(len(rows), dtype=bool)
        if role in self._layout.bands:
            ends = np.full((3, len(block)), np.nan)
            if found:
                ends[:, rows] = cells.of_each_text(texts, cells.read_band).T
                excused = ~np.isnan(ends[0, rows])
                values[rows] = ends[0, rows]
            read |= {f"{role} end": ends[1], f"{role} unit": ends[2]}
        if found and _may_be_missing(role):
            excused |= cells.is_missing(texts)
        if found and role == "stop":
            excused |= cells.of_each_text(
                texts, ("inf", "infinity", "open", "ongoing").__contains__
            )
            values[rows[excused]] = np.nan
        faults |= {row: found[row] for row in rows[~excused].tolist() if row not in faults}
        return read

    def _days(self, block: Block, role: str, faults: dict[int, Fault]) -> Array:
        """Return a column of dates, with NaN where there is none."""
        header = self._layout.dates[role]
        days, causes = self._dates.read(block, header)
        bad = np.isnan(days)
        if role.startswith(COMPARED):
            return np.where(cells.is_no_date(block.texts(header)), np.nan, days)
        if _may_be_missing(role):
            none = cells.is_no_date(block.texts(header))
            days, bad = np.where(none, np.nan, days), bad & ~none
        elif role.endswith((BIRTH, ISSUE)) and "id" in self.roles:  # another row may give it
            bad &= ~cells.is_missing(block.texts(header))
        for row in np.flatnonzero(bad).tolist():
            faults.setdefault(row, Fault(causes.get(row, "the cell is blank"), headers=(header,)))
        return days

    def _state_indices(self, block: Block, role: str, faults: dict[int, Fault]) -> Array:
        if role == "from":
            return self.states(block, role, faults)
        texts = self._read_column(block, role, {})
        self.has_targets |= bool((texts != "").any())
        # A visit with a blank state may not have been made, so does not show that the life lived.
        usual = (*cells.MISSING, "censored") if role == "to" else ("censored", "alive")
        censored = cells.of_each_text(
            texts, lambda x: x in self._censoring or (x in usual and self._find_state(x) < 0)
        )
        found: dict[int, Fault] = dict.fromkeys(np.flatnonzero(censored).tolist(), Fault(""))
        indices = self.states(block, role, found)
        hint = ' For alive in a state not known, give "censored"' * (role == "state")
        for row, fault in found.items():
            if not censored[row]:
                faults.setdefault(row, replace(fault, cause=fault.cause + hint))
        return np.where(censored, CENSORED, indices)


def _may_be_missing(role: str) -> bool:
    return role in ("stop", "duration", STATE, "onset") or role.startswith((ENTRY, LEFT))
