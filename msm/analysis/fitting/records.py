"""The rows of a file of experience as arrays, with the cause of each bad row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.errors import ModelError, Place, warn

_ROWS_LISTED = 10


@dataclass
class Records:
    """The whole of a file as arrays, with an entry for each row.

    `roles` holds states as indices and lives as integers. If the times are `dated`, they are day
    numbers. Rows may be dropped, repeated or reordered, so `position` gives each one's place in the
    file, by which `lines`, `faults` and `unreadable` are indexed.
    """

    roles: dict[str, Array]
    fields: dict[str, Array]
    labels: dict[str, Array]
    ids: dict[str, Array]  # by header, the columns that may tell the lives apart
    ages: dict[str, Array]  # by header, the columns of ages that are only compared with the rest
    position: Array
    lines: Array
    faults: dict[int, str]
    unreadable: dict[str, dict[int, str]]  # by field; a fault only where the field is needed
    headers: dict[str, tuple[str, ...]]  # the columns that give each role and field
    mapped: dict[str, str]  # the user's own map of the columns
    dated: bool
    place: Place
    digest: str
    unread: list[str]  # the headers of the columns that give nothing
    blank_targets: bool  # whether there is a column `to`, with every cell blank
    skip_bad_rows: bool = False
    from_dates: set[str] = field(default_factory=set)  # the entry values that dates have given

    def __len__(self) -> int:
        return len(self.position)

    def take(self, rows: Array) -> None:
        """Keep only these rows, in this order."""
        for columns in (self.roles, self.fields, self.labels, self.ids, self.ages):
            columns.update({name: values[rows] for name, values in columns.items()})
        self.position = self.position[rows]

    def name(self, row: int) -> str:
        """Return what a message calls a row, such as "line 7"."""
        return self._name_at(self.position[row])

    def column(self, name: str) -> str:
        """Return what a message calls the columns of a role or a field."""
        return f"'{', '.join(self.headers.get(name) or (name,))}'"

    def flag(self, bad: ArrayLike, cause: str | Callable[[int], str]) -> None:
        """Mark the rows of a mask as bad. A row keeps the first cause that it is given."""
        for row in np.flatnonzero(bad).tolist():
            self.add_fault(row, cause if isinstance(cause, str) else cause(row))

    def add_fault(self, row: int, cause: str) -> None:
        """Mark one row as bad."""
        self.faults.setdefault(int(self.position[row]), cause)

    def is_good(self) -> Array:
        """Return a mask of the rows that are good so far."""
        return ~np.isin(self.position, list(self.faults))

    def require_fields(self, needed: Callable[[str], Array | bool] = lambda _: True) -> None:
        """Mark as bad the rows that lack a field which they need, by the mask `needed(name)`."""
        for name, causes in self.unreadable.items():
            lacking = np.isin(self.position, list(causes))
            for row in np.flatnonzero(lacking & (needed(name) | lacking.all())).tolist():
                self.add_fault(row, causes[self.position[row]])
            if not lacking.all():  # it has no effect there, but formulas are evaluated for all rows
                self.fields[name][lacking] = self.fields[name][~lacking][0]

    def drop_bad_rows(self) -> None:
        """Raise if any row is bad; or with `skip_bad_rows`, warn and leave them out."""
        faults = self.faults
        if not faults:
            return
        self.take(np.flatnonzero(self.is_good()))
        listed = [f"  {self._name_at(k)}: {faults[k]}" for k in sorted(faults)[:_ROWS_LISTED]]
        listed += [f"  and {len(faults) - len(listed):,} more"] * (len(faults) > len(listed))
        count = f"{len(faults):,} bad row{'s' * (len(faults) > 1)}"
        if not self.skip_bad_rows or not len(self):
            fix = "Correct them, or leave them out with `skip_bad_rows` (--skip-bad-rows)."
            cause = "\n".join([f"the experience has {count}:", *listed])
            raise ModelError(cause, self.place, fix * bool(len(self)), sorted(faults))
        warn("\n".join([f"{count} left out:", *listed]), self.place)
        self.faults = {}

    def warn_of_rows(self, mask: Array, cause: str, fix: str) -> None:
        """Warn if a mask holds any good row. The message counts them, and names the first."""
        if len(rows := np.flatnonzero(mask & self.is_good())):
            more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
            warn(f"{cause} ({self.name(rows[0])}{more})", self.place, fix)

    def attributes(self) -> dict[str, Any]:
        """Return the attributes that every kind of `Experience` takes from its rows."""
        ones = np.ones(len(self))
        amount = self.roles.get("weight", ones)
        entry = {name: x for name, x in self.roles.items() if name.startswith("entry_")}
        return {
            "fields": self.fields,
            "labels": self.labels | entry,
            "weight": amount * self.roles.get("count", ones),
            "amount": amount,
            "lines": self.lines[self.position],
            "place": self.place,
            "digest": self.digest,
        }

    def _name_at(self, position: int) -> str:
        return f"{'line' if self.place else 'row'} {self.lines[position]}"


def first_of_life(life: Array, values: Array) -> Array:
    """Return, for each row, the least of the `values` of its life, ignoring NaN."""
    least = np.full(life.max() + 1, np.nan)
    np.fmin.at(least, life, values)
    return least[life]
