"""Reads policies from Parquet. It has no lines, so rows are numbered from 1 through all parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from msm.errors import FileError, Place
from msm.io.paths import FileName
from msm.io.policies.arrow_arrays import from_numpy, plain, text
from msm.io.policies.block import RawBlock, in_blocks
from msm.io.policies.chunks import CHUNK, open_binary
from msm.io.policies.layout import check_new_header
from msm.io.policies.parts import Part


class ParquetSource:
    """A policy file in Parquet, or several `parts` that have the same columns in any order."""

    is_trimmed, separator = False, ""

    def __init__(self, parts: Sequence[Part]) -> None:
        found = []
        for part in parts:
            with _open(part.name) as file:
                headers = [*_stored_headers(file, part.name), *_row_labels(file), *part.keys]
                found.append((part, list(dict.fromkeys(headers)), file.metadata.num_rows))
        filled = [each for each in found if each[2]] or found[:1]
        self._parts = [part for part, _, _ in filled]
        self.rows: int | None = sum(count for _, _, count in filled)
        self.headers: list[str] = filled[0][1]
        for part, headers, _ in filled:
            if odd := sorted((set(headers) ^ set(self.headers)) - {""}):
                has, lacks = (part, filled[0][0]) if odd[0] in headers else (filled[0][0], part)
                cause = f"this part has no column '{odd[0]}', but '{has.name}' has"
                fix = "Give every part the same columns, and keep other files out of the folder."
                raise FileError(cause, Place(lacks.name), fix)
            if "" not in headers:  # pandas stores an index only where rows have been dropped
                self.headers = list(filter(None, self.headers))

    def raw_blocks(self, size: int) -> Iterator[RawBlock]:
        """Yield the rows in blocks of at most `size`."""
        return in_blocks(self._batches(size), size)

    def _batches(self, size: int) -> Iterator[RawBlock]:
        first = 1
        for part in self._parts:
            with _open(part.name) as file:
                headers, labels = _stored_headers(file, part.name), _row_labels(file)
                start = first
                for batch in file.iter_batches(size, use_threads=False):
                    lines = first + np.arange(len(batch))
                    columns = {h: pa.repeat(text(key), len(batch)) for h, key in part.keys.items()}
                    for header, label in labels.items():
                        columns[header] = from_numpy(label.start + label.step * (lines - start))
                    columns |= dict(zip(headers, map(plain, batch.columns), strict=True))
                    yield RawBlock({header: columns[header] for header in self.headers}, lines)
                    first += len(batch)


@contextmanager
def _open(name: FileName) -> Iterator[pq.ParquetFile]:
    with open_binary(name) as file:
        try:
            yield pq.ParquetFile(file, buffer_size=CHUNK, pre_buffer=False)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = "the Parquet file is damaged or cut short"
            raise FileError(cause, Place(name), "Write it again.") from error


def _stored_headers(file: pq.ParquetFile, name: FileName) -> list[str]:
    """Return the headers of a file's columns. That of a frame's index with no name is ""."""
    headers: list[str] = []
    for header in file.schema_arrow.names:
        header = "" if header in ("__index_level_0__", "__null_dask_index__") else header.strip()
        check_new_header(header, headers, Place(name))
        headers.append(header)
    return headers


def _row_labels(file: pq.ParquetFile) -> dict[str, range]:
    """Return a frame's named index of evenly spaced numbers, which pandas stores as no column."""
    try:
        labels = {
            str(index["name"]).strip(): range(index["start"], index["stop"], index["step"])
            for index in file.schema_arrow.pandas_metadata["index_columns"]
            if isinstance(index, dict) and index["name"] is not None
        }
    except (KeyError, TypeError, ValueError):  # not written by pandas
        return {}
    return {name: x for name, x in labels.items() if len(x) == file.metadata.num_rows}
