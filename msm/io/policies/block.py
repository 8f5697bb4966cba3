"""A block of consecutive rows from a policy file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msm._typing import Array
from msm.io.cells import PADDING
from msm.io.policies.arrow_arrays import as_texts, flags, floats, from_numpy, is_empty, view
from msm.io.policies.numbers import NumberReader


@dataclass(frozen=True, eq=False)
class RawBlock:
    """Unparsed rows: the columns by header, each row's line, and why any row is damaged.

    A worksheet mixes text and numbers in a column. Its `columns` then hold every cell as text, and
    `numeric` holds the cells that are numbers, with NaN for the rest.
    """

    columns: dict[str, pa.Array]
    lines: Array
    damaged: dict[int, str] = field(default_factory=dict)
    numeric: dict[str, Array] = field(default_factory=dict)

    def text_cells(self) -> dict[str, pa.Array]:
        """Return, by header, the cells that the file stores as text."""
        texts = {h: trimmed(c) for h, c in self.columns.items() if pa.types.is_string(c.type)}
        return texts | {
            h: texts[h].filter(from_numpy(np.isnan(v))) for h, v in self.numeric.items()
        }


def in_blocks(blocks: Iterable[RawBlock], size: int) -> Iterator[RawBlock]:
    """Regroup rows into blocks of `size`. One is shorter at the end, or where a type changes."""
    for _, alike in groupby(blocks, lambda block: [c.type for c in block.columns.values()]):
        pending: list[RawBlock] = []
        count = 0
        for block in alike:
            pending.append(block)
            if (count := count + len(block.lines)) >= size:
                whole = _concatenate(pending)
                ends = range(size, count + 1, size)
                yield from (_slice(whole, end - size, end) for end in ends)
                pending, count = [_slice(whole, ends[-1], count)], count - ends[-1]
        if count:
            yield _concatenate(pending)


def _concatenate(blocks: list[RawBlock]) -> RawBlock:
    starts = np.cumsum([0, *(len(block.lines) for block in blocks)]).tolist()
    return RawBlock(
        {h: pa.concat_arrays([block.columns[h] for block in blocks]) for h in blocks[0].columns},
        np.concatenate([block.lines for block in blocks]),
        {
            start + k: cause
            for start, block in zip(starts, blocks, strict=False)
            for k, cause in block.damaged.items()
        },
    )


def _slice(block: RawBlock, start: int, end: int) -> RawBlock:
    return RawBlock(
        {header: cells[start:end] for header, cells in block.columns.items()},
        block.lines[start:end],
        {k - start: cause for k, cause in block.damaged.items() if start <= k < end},
    )


def trimmed(cells: pa.Array) -> pa.Array:
    """Return the cells as text, without leading or trailing white space."""
    return pc.utf8_trim(as_texts(cells), PADDING)


class FileBlock:
    """Rows of a policy file, whose cells are read as numbers or as text on request."""

    def __init__(self, block: RawBlock, reader: NumberReader, is_trimmed: bool) -> None:
        self.lines, self.damaged = block.lines, block.damaged
        self._block, self._reader, self._is_trimmed = block, reader, is_trimmed

    def __len__(self) -> int:
        return len(self.lines)

    def numbers(self, header: str) -> tuple[Array, Array]:
        """Return a column's values (NaN if blank or unreadable) and a mask of its blanks."""
        cells = self._block.columns[header]
        if pa.types.is_string(cells.type):
            cells = self._texts(header)
            blank = is_empty(cells)
            if header in self._block.numeric:
                values = self._block.numeric[header].copy()
                rest = np.isnan(values)
                cells = cells.filter(from_numpy(rest))
                values[rest] = self._reader.read(cells, header, self.lines[rest])
            else:
                values = self._reader.read(cells, header, self.lines)
        else:
            values, blank = _typed_numbers(cells), flags(cells.is_null())
        values[np.isinf(values)] = np.nan
        return values, blank

    def texts(self, header: str) -> Array:
        """Return a column as an array of trimmed `str`, with "" for a blank."""
        coded = self._texts(header).dictionary_encode()
        return np.array(coded.dictionary.to_pylist(), dtype=object)[view(coded.indices, np.int32)]

    def raw(self, header: str) -> pa.Array:
        """Return a column in the type that the file gave it."""
        cells, values = self._block.columns[header], self._block.numeric.get(header)
        if values is None or ((missing := np.isnan(values)) != is_empty(cells)).any():
            return cells
        values = np.where(missing, 0, values)
        whole = ((values == np.trunc(values)) & (np.abs(values) < 1e18)).all()
        return from_numpy(values.astype(np.int64) if whole else values, missing)

    def _texts(self, header: str) -> pa.Array:
        cells = self._block.columns[header]
        return cells if self._is_trimmed else trimmed(cells)


def _typed_numbers(cells: pa.Array) -> Array:
    """Convert a column that is not text to doubles, or to NaN if its type is not numeric."""
    kind = cells.type
    if pa.types.is_float32(kind):
        cells = cells.cast(pa.string())  # by way of its digits, so that 0.1 stays 0.1
    elif not (pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return np.full(len(cells), np.nan)
    return floats(cells.cast(pa.float64(), safe=False))
