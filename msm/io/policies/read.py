"""Opens a policy file with the reader for its format."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Protocol

from msm.errors import FileError, Place
from msm.io.file_type import detect_file_type
from msm.io.paths import FileName, PathLike, file_name
from msm.io.policies.arrow_arrays import matches
from msm.io.policies.block import FileBlock, RawBlock, trimmed
from msm.io.policies.chunks import open_binary
from msm.io.policies.numbers import NumberReader
from msm.io.policies.parts import Part, find_parts
from msm.io.text import read_bytes

_TOTAL = "(?i)^((grand )?totals?|sum|summe|gesamt):?$"
_SCAN_ROWS = 5000  # rows examined at a time to infer the decimal mark


class Source(Protocol):
    """The reader of one file format. `is_trimmed` is true if its text cells have no padding."""

    headers: list[str]
    rows: int | None
    separator: str
    is_trimmed: bool

    def raw_blocks(self, size: int) -> Iterator[RawBlock]:
        """Yield the rows in blocks of at most `size`."""


class PolicyFile:
    """An open policy file.

    `rows` is a count or an estimate. A first column with no name has the header "".
    """

    def __init__(self, source: Source, reader: NumberReader) -> None:
        self._source, self._reader = source, reader
        self.headers, self.rows = source.headers, source.rows

    def blocks(self, size: int) -> Iterator[FileBlock]:
        """Yield the rows in order, at most `size` at a time. Each call reads the file again."""
        for block, following in pairwise(chain(self._source.raw_blocks(size), [None])):
            assert block is not None
            if following is None:
                _flag_total_row(block)
            yield FileBlock(block, self._reader, self._source.is_trimmed)


def _flag_total_row(last: RawBlock) -> None:
    """Mark a final row of totals as damaged, since it would otherwise be read as a policy."""
    row = len(last.lines) - 1
    for cells in last.columns.values() if row >= 0 else ():
        if trimmed(cells[row:])[0].as_py():
            if matches(trimmed(cells), _TOTAL).nonzero()[0].tolist() == [row]:
                last.damaged[row] = "the row is a total, not a policy"
            return


def open_policies(
    path: PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    wanted: Iterable[str] = (),
) -> PolicyFile:
    """Open text, xlsx, Parquet or a folder of it. The `wanted` names help to find the header."""
    name, wanted = file_name(path), tuple(wanted)
    source = _source(name, sheet, wanted)
    reader = NumberReader(
        name,
        decimal,
        source.separator,
        wanted,
        lambda: map(RawBlock.text_cells, source.raw_blocks(_SCAN_ROWS)),
    )
    return PolicyFile(source, reader)


def _file_type(name: FileName) -> str:
    if not os.path.isfile(name.real):
        read_bytes(name, 0)  # raises the error that says why, and names a likely file
    with open_binary(name) as file:
        return detect_file_type(file.read(4096), name)


def _source(name: FileName, sheet: str | None, wanted: tuple[str, ...]) -> Source:
    is_folder = os.path.isdir(name.real)
    kind = "parquet" if is_folder else _file_type(name)
    if kind == "workbook":
        from msm.io.policies.worksheet import WorksheetSource

        return WorksheetSource(name, sheet, wanted)
    if sheet is not None:
        raise FileError("the file is not a workbook", Place(name), "Do not name a sheet.")
    if kind == "xml":
        raise FileError("this is an XML file", Place(name), "Save it as CSV, xlsx or Parquet.")
    if kind == "parquet":
        from msm.io.policies.parquet import ParquetSource

        return ParquetSource(find_parts(name) if is_folder else [Part(name, {})])
    from msm.io.policies.delimited import DelimitedSource

    return DelimitedSource(name, wanted)
