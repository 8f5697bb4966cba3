"""Policies on a worksheet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from msm.io.cells import Row, text_of
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import from_texts
from msm.io.policies.block import Piece
from msm.io.policies.chunks import opened
from msm.io.policies.layout import SAMPLE, find_layout
from msm.io.worksheets import Worksheet

MAX_UNPACKED = 2_000_000_000


class PolicySheet:
    is_trimmed, separator = True, ""

    def __init__(self, name: FileName, sheet: str | None, wanted: Iterable[str]) -> None:
        self._name, self._sheet = name, sheet
        with self._open() as found:
            self._sheet = found.name
            self._layout = find_layout(list(islice(found.rows(), SAMPLE)), wanted, name)
        self.headers = list(self._layout.columns)
        self.rows = found.height and max(found.height - self._layout.first + 1, 0)

    def pieces(self, size: int) -> Iterator[Piece]:
        with self._open() as found:
            rows = (row for row in found.rows() if row.cells and row.line >= self._layout.first)
            while some := list(islice(rows, size)):
                yield self._piece(some)

    @contextmanager
    def _open(self) -> Iterator[Worksheet]:
        with opened(self._name) as file:
            option = "`sheet` (--sheet on the command line)"
            yield Worksheet(file, self._name, self._sheet, MAX_UNPACKED, option)

    def _piece(self, rows: list[Row]) -> Piece:
        columns, typed = {}, {}
        for header, k in self._layout.columns.items():
            cells = [row.at(k) for row in rows]
            columns[header] = from_texts([text_of(cell) for cell in cells])
            typed[header] = np.array([np.nan if isinstance(c, str) else c for c in cells], float)
        width = self._layout.width
        damaged = {k: self._layout.damage(r) for k, r in enumerate(rows) if len(r.cells) > width}
        return Piece(columns, np.array([row.line for row in rows]), damaged, typed)
