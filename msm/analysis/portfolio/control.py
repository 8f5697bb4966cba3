"""Control totals: what a run read and valued, by which to reconcile it with its source."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msm.analysis.portfolio.book import Book, FrameBook
from msm.errors import Place
from msm.io.paths import file_name
from msm.model.input_files import InputFiles, file_hash
from msm.model.model import Basis, Model, on_basis
from msm.results.sheet import Sheet


@dataclass
class ControlTotals:
    """The inputs and settings of a run over a book, and how many rows it has read and refused.

    `settings` holds the options that change the results, by name.
    """

    model: Model
    basis: Basis
    book: Book
    place: Place
    settings: Mapping[str, Any]
    read: int = 0
    refused: int = 0

    def figures(self) -> dict[str, Any]:
        """Return the counts of rows, the basis, and each setting that was given, as text."""
        counts = {"read": self.read, "valued": self.read - self.refused, "refused": self.refused}
        settings = {"basis": self.basis or "the model's own", **self.settings}
        given = {name: _as_text(value) for name, value in settings.items() if value}
        return {f"rows_{name}": count for name, count in counts.items()} | given

    def hashes(self) -> dict[str, str]:
        """Return the SHA-256 of the policies, and of each file of the model and its basis."""
        if isinstance(self.book, FrameBook):
            policies = {"policies (a frame)": _frame_hash(self.book)}
        else:
            name = file_name(self.place.file or "")
            policies = {str(name): file_hash(name.real) or "unreadable"}
        files = (
            InputFiles(self.model).named() | InputFiles(on_basis(self.model, self.basis)).named()
        )
        return policies | files

    def sheets(self) -> list[Sheet]:
        """Return the table of counts and settings, and the table of hashes."""
        figures, hashes = self.figures(), self.hashes()
        items = {"item": [name.replace("_", " ") for name in figures], "value": [*figures.values()]}
        files = {"file": list(hashes), "SHA-256": list(hashes.values())}
        return [
            Sheet.of("control", "Control totals", items),
            Sheet.of("input_files", "Input files", files),
        ]

    def record(self, totals: Sheet) -> dict[str, Any]:
        """Return the figures, the `totals` by group and the hashes, as data that JSON can hold."""
        sums = [dict(zip(totals.headers, row, strict=True)) for row in totals.rows()]
        return self.figures() | {"totals": sums, "sha256": self.hashes()}


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name}={each}" for name, each in value.items())
    return str(value)


def _frame_hash(book: FrameBook) -> str:
    """Return the SHA-256 of a frame's headers and of pandas' hash of each row."""
    from pandas.util import hash_pandas_object

    try:
        rows = hash_pandas_object(book.frame, index=False) if book.headers else book.frame
    except (TypeError, ValueError):  # a cell such as a list
        rows = hash_pandas_object(book.frame.map(repr), index=False)
    return hashlib.sha256(repr(book.headers).encode() + rows.to_numpy().tobytes()).hexdigest()
