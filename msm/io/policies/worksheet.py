"""Reads policies from an xlsx worksheet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from msm.io.cells import Row, text_of
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import from_texts
from msm.io.policies.block import RawBlock
from msm.io.policies.chunks import open_binary
from msm.io.policies.layout import SAMPLE_ROWS, find_layout
from msm.io.worksheets import Worksheet

MAX_UNPACKED = 2_000_000_000


class WorksheetSource:
    """A policy file that is one worksheet of a workbook."""

    is_trimmed, separator = True, ""

    def __init__(self, name: FileName, sheet: str | None, wanted: Iterable[str]) -> None:
        self._name, self._sheet = name, sheet
        with self._open() as worksheet:
            self._sheet = worksheet.name
            self._layout = find_layout(list(islice(worksheet.rows(), SAMPLE_ROWS)), wanted, name)
        self.headers = list(self._layout.columns)
        self.rows = worksheet.height and max(worksheet.height - self._layout.first + 1, 0)

    def raw_blocks(self, size: int) -> Iterator[RawBlock]:
        """Yield the rows that are not blank, in blocks of at most `size`."""
        with self._open() as worksheet:
            rows = (row for row in worksheet.rows() if row.cells and row.line >= self._layout.first)
            while batch := list(islice(rows, size)):
                yield self._raw_block(batch)

    @contextmanager
    def _open(self) -> Iterator[Worksheet]:
        with open_binary(self._name) as file:
            option = "`sheet` (--sheet on the command line)"
            yield Worksheet(file, self._name, self._sheet, MAX_UNPACKED, option)

    def _raw_block(self, rows: list[Row]) -> RawBlock:
        columns, numeric = {}, {}
        for header, k in self._layout.columns.items():
            cells = [row.at(k) for row in rows]
            columns[header] = from_texts([text_of(cell) for cell in cells])
            numeric[header] = np.array([np.nan if isinstance(c, str) else c for c in cells], float)
        width = self._layout.width
        damaged = {k: self._layout.row_fault(r) for k, r in enumerate(rows) if len(r.cells) > width}
        return RawBlock(columns, np.array([row.line for row in rows]), damaged, numeric)
