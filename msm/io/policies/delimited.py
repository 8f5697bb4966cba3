"""Reads policies from CSV or other delimited text.

Arrow parses each chunk in which every line is one whole row. Any other chunk is parsed line by
line, so that damaged rows keep their position and every row keeps its true line number.
"""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from msm.io.cells import PADDING, Row, folded
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import from_numpy, from_texts, is_empty
from msm.io.policies.block import RawBlock, in_blocks
from msm.io.policies.chunks import CHUNK, chunks
from msm.io.policies.layout import SAMPLE_ROWS, find_layout
from msm.io.separators import SPACE, SPACES, UNCLOSED, find_separator, split_rows

_MAX_HEADER_BYTES = 50_000_000  # the most bytes that are read to find the header


class DelimitedSource:
    """A policy file in delimited text. Its count of `rows` is estimated from its size."""

    is_trimmed = True

    def __init__(self, name: FileName, wanted: Sequence[str]) -> None:
        self._name = name
        lines: list[str] = []
        bytes_read = 0
        for chunk in chunks(name):
            lines += _lines(chunk)
            bytes_read += CHUNK
            if len(lines) > 10 * SAMPLE_ROWS or bytes_read > _MAX_HEADER_BYTES:
                break
        self.separator = find_separator(lines)
        if self.separator in (SPACE, SPACES) and folded(lines[0]) in map(folded, wanted):
            self.separator = ","  # one column, of cells such as `13 weeks`
        sample = list(islice(split_rows(lines, self.separator), SAMPLE_ROWS))
        self._layout = find_layout(sample, wanted, name)
        self.headers = list(self._layout.columns)
        count = sum(map(bool, lines[self._layout.first - 1 :]))
        self.rows: int | None = round(count * max(1, os.path.getsize(name.real) / bytes_read))

    def raw_blocks(self, size: int) -> Iterator[RawBlock]:
        """Yield the rows in blocks of `size`. The last block may be shorter."""
        return in_blocks(self._chunk_blocks(), size)

    def _chunk_blocks(self) -> Iterator[RawBlock]:
        """Yield a block for each chunk, carrying an unfinished row over to the next chunk."""
        line, carried = 1, b""
        for chunk in chunks(self._name):
            data, count = carried + chunk, carried.count(b"\n") + chunk.count(b"\n")
            if (skip := min(self._layout.first - line, count)) > 0:
                data, line, count = data.split(b"\n", skip)[-1], line + skip, count - skip
            block, carried = self._parse_with_arrow(data, line, count), b""
            if block is None:
                block, carried = self._parse_by_line(data, line, more=True)
            yield block
            line += count - carried.count(b"\n")
        if carried:
            yield self._parse_by_line(carried, line, more=False)[0]

    def _parse_with_arrow(self, data: bytes, line: int, count: int) -> RawBlock | None:
        """Parse `count` lines that start at `line`, or return None unless each is one row."""
        separator, width = self.separator, self._layout.width
        if not data or separator in (SPACE, SPACES) or not separator.isascii():
            return None
        first, last = data[: data.find(b"\n")], data[data.rfind(b"\n", 0, -1) + 1 : -1]
        ends = [next(split_rows([end.decode()], separator, 2)) for end in (first, last)]
        padded_quotes = f'{separator} "'.encode(), b'  "', b'\n "'
        if ends[1].fault or (b' "' in data and any(q in b"\n" + data for q in padded_quotes)):
            return None
        names = [str(k) for k in range(max(width, len(ends[0].cells)))]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count:
            return None
        columns = [pa.concat_arrays(column.chunks) for column in table.columns]
        if not data.isascii() or any(c.encode() in data for c in " \t\f\v" if c != separator):
            columns = [pc.utf8_trim(column, PADDING) for column in columns]
        empty = [is_empty(column) for column in columns]
        if not all(blanks.all() for blanks in empty[width:]):
            return None
        kept = ~np.logical_and.reduce(empty)
        named = {header: columns[k] for header, k in self._layout.columns.items()}
        if not kept.all():
            named = {header: cells.filter(from_numpy(kept)) for header, cells in named.items()}
        return RawBlock(named, line + np.flatnonzero(kept))

    def _parse_by_line(self, data: bytes, first: int, more: bool) -> tuple[RawBlock, bytes]:
        """Return the parsed rows, and the lines of a last row that may end in the next chunk."""
        lines, rows, carried = _lines(data), [], b""
        for row in split_rows(lines, self.separator, first):
            if row.fault and more and _fits_one_cell(lines, row.line - first):
                carried = "\n".join([*lines[row.line - first :], ""]).encode()
                break
            if any(row.cells):
                rows.append(row)
        columns = {
            header: from_texts([str(row.at(k)) for row in rows])
            for header, k in self._layout.columns.items()
        }
        damaged = {}
        for k, row in enumerate(rows):
            if cause := self._layout.row_fault(row) or self._stray_quote_fault(
                row, lines, row.line - first
            ):
                damaged[k] = cause
        return RawBlock(columns, np.array([row.line for row in rows], int), damaged), carried

    def _stray_quote_fault(self, row: Row, lines: list[str], start: int) -> str:
        """Return a fault if two stray quotation marks have merged whole rows into one, or ""."""
        if lines[start].count('"') % 2 == 0:
            return ""
        row_lines = lines[start : start + 1 + sum(str(cell).count("\n") for cell in row.cells)]
        if len(row_lines) > 1 and all(
            x.count(self.separator) == len(row.cells) - 1 > 0 for x in row_lines
        ):
            return f"{UNCLOSED} until line {row.line + len(row_lines) - 1}"
        return ""


def _lines(data: bytes) -> list[str]:
    return data.decode().split("\n")[:-1]


def _fits_one_cell(lines: list[str], start: int) -> bool:
    """Return whether the lines after `lines[start]` would all fit in one quoted cell."""
    sizes = accumulate(len(lines[k]) + 1 for k in range(start + 1, len(lines)))
    return all(size <= csv.field_size_limit() for size in sizes)
