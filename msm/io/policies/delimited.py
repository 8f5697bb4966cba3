"""Policies in CSV or other text.

Arrow splits each chunk in which every line is one whole row. Any other chunk is split line by
line, so that damaged rows keep their place and every row keeps its true line.
"""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from msm.io.cells import PADDING, Row
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import from_numpy, from_texts, is_empty
from msm.io.policies.block import Piece
from msm.io.policies.chunks import CHUNK, chunks
from msm.io.policies.layout import SAMPLE, find_layout
from msm.io.separators import SPACE, SPACES, UNCLOSED, find_separator, split_rows

_LOOK = 50_000_000  # the most bytes that are read to find the header


class Delimited:
    is_trimmed = True

    def __init__(self, name: FileName, wanted: Iterable[str]) -> None:
        self._name = name
        lines: list[str] = []
        taken = 0
        for chunk in chunks(name):
            lines += _lines(chunk)
            taken += CHUNK
            if len(lines) > 10 * SAMPLE or taken > _LOOK:
                break
        self.separator = find_separator(lines)
        sample = list(islice(split_rows(lines, self.separator), SAMPLE))
        self._layout = find_layout(sample, wanted, name)
        self.headers = list(self._layout.columns)
        count = sum(map(bool, lines[self._layout.first - 1 :]))
        self.rows: int | None = round(count * max(1, os.path.getsize(name.real) / taken))

    def pieces(self, size: int) -> Iterator[Piece]:
        held: list[Piece] = []
        for piece in self._chunk_pieces():
            held.append(piece)
            if (count := sum(len(piece.lines) for piece in held)) >= size:
                whole = _joined(held)
                ends = range(size, count + 1, size)
                yield from (_slice(whole, end - size, end) for end in ends)
                held = [_slice(whole, ends[-1], count)]
        if any(len(piece.lines) for piece in held):
            yield _joined(held)

    def _chunk_pieces(self) -> Iterator[Piece]:
        line, carried = 1, b""
        for chunk in chunks(self._name):
            data, count = carried + chunk, carried.count(b"\n") + chunk.count(b"\n")
            if (skip := min(self._layout.first - line, count)) > 0:
                data, line, count = data.split(b"\n", skip)[-1], line + skip, count - skip
            piece, carried = self._at_once(data, line, count), b""
            if piece is None:
                piece, carried = self._by_line(data, line, more=True)
            yield piece
            line += count - carried.count(b"\n")
        if carried:
            yield self._by_line(carried, line, more=False)[0]

    def _at_once(self, data: bytes, line: int, count: int) -> Piece | None:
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
        return Piece(named, line + np.flatnonzero(kept))

    def _by_line(self, data: bytes, first: int, more: bool) -> tuple[Piece, bytes]:
        """Also gives back the lines of a last row that may end in the next chunk."""
        lines, rows, carried = _lines(data), [], b""
        for row in split_rows(lines, self.separator, first):
            if row.fault and more and _is_short(lines, row.line - first):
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
            if cause := self._layout.damage(row) or self._swallows(row, lines, row.line - first):
                damaged[k] = cause
        return Piece(columns, np.array([row.line for row in rows], int), damaged), carried

    def _swallows(self, row: Row, lines: list[str], start: int) -> str:
        """Two stray quotation marks make one row out of all the whole rows between them."""
        if lines[start].count('"') % 2 == 0:
            return ""
        own = lines[start : start + 1 + sum(str(cell).count("\n") for cell in row.cells)]
        if len(own) > 1 and all(x.count(self.separator) == len(row.cells) - 1 > 0 for x in own):
            return f"{UNCLOSED} until line {row.line + len(own) - 1}"
        return ""


def _lines(data: bytes) -> list[str]:
    return data.decode().split("\n")[:-1]


def _is_short(lines: list[str], start: int) -> bool:
    """Whether all from `start` on would fit in one quoted cell."""
    sizes = accumulate(len(lines[k]) + 1 for k in range(start + 1, len(lines)))
    return all(size <= csv.field_size_limit() for size in sizes)


def _joined(pieces: list[Piece]) -> Piece:
    starts = np.cumsum([0, *(len(piece.lines) for piece in pieces)]).tolist()
    return Piece(
        {h: pa.concat_arrays([piece.columns[h] for piece in pieces]) for h in pieces[0].columns},
        np.concatenate([piece.lines for piece in pieces]),
        {
            start + k: cause
            for start, piece in zip(starts, pieces, strict=False)
            for k, cause in piece.damaged.items()
        },
    )


def _slice(piece: Piece, start: int, end: int) -> Piece:
    return Piece(
        {header: cells[start:end] for header, cells in piece.columns.items()},
        piece.lines[start:end],
        {k - start: cause for k, cause in piece.damaged.items() if start <= k < end},
    )
