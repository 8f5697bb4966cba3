"""Reads policies from an xlsx worksheet."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from msm.io.cells import Row, text_of
from msm.io.file_type import detect_file_type
from msm.io.paths import FileName, file_name
from msm.io.policies.arrow_arrays import from_texts
from msm.io.policies.block import RawBlock
from msm.io.policies.chunks import open_binary
from msm.io.policies.layout import SAMPLE_ROWS, find_layout
from msm.io.worksheets import Worksheet, declared_epoch

MAX_UNPACKED = 2_000_000_000


def workbook_epoch(path: str) -> int | None:
    """Return the date system of a policy file, 1900 or 1904, or None if it is not a workbook."""
    name = file_name(path)
    if not os.path.isfile(name.real):
        return None
    with open_binary(name) as file:
        is_workbook = detect_file_type(file.read(4096), name) == "workbook"
        return declared_epoch(file) if is_workbook else None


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
