"""Reads policies from Parquet. The format has no lines, so rows are numbered from 1."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from msm.errors import FileError, Place
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import plain
from msm.io.policies.block import RawBlock
from msm.io.policies.chunks import CHUNK, open_binary
from msm.io.policies.layout import check_new_header


class ParquetSource:
    """A policy file in Parquet."""

    is_trimmed, separator = False, ""

    def __init__(self, name: FileName) -> None:
        self._name = name
        self.headers: list[str] = []
        with self._open() as file:
            self.rows: int | None = file.metadata.num_rows
            for header in file.schema_arrow.names:
                header = "" if header == "__index_level_0__" else header.strip()  # pandas' index
                check_new_header(header, self.headers, Place(name))
                self.headers.append(header)

    def raw_blocks(self, size: int) -> Iterator[RawBlock]:
        """Yield the rows in blocks of at most `size`."""
        first = 1
        with self._open() as file:
            for batch in file.iter_batches(size, use_threads=False):
                columns = dict(zip(self.headers, map(plain, batch.columns), strict=True))
                yield RawBlock(columns, first + np.arange(len(batch)))
                first += len(batch)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with open_binary(self._name) as file:
            try:
                yield pq.ParquetFile(file, buffer_size=CHUNK, pre_buffer=False)
            except (pa.ArrowException, OSError, UnicodeError) as error:
                cause = "the Parquet file is damaged or cut short"
                raise FileError(cause, Place(self._name), "Write it again.") from error
