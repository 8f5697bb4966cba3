"""Writes results as Parquet, in which a column has one type. Numbers stay numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from msm.io.numbers import AMBIGUOUS
from msm.io.policies.arrow_arrays import as_arrow, as_texts, from_numpy, is_empty, matches
from msm.io.replace import moved_aside
from msm.results.sheet import Sheet, is_numeric

Columns = dict[str, pa.Array]


def write_parquet(sheet: Sheet, path: Path) -> None:
    """Write a sheet. Any texts in a column of numbers go to another, `NAME_text`."""
    parts = []
    for header, cells in zip(sheet.headers, sheet.columns, strict=True):
        if not any(map(is_numeric, cells)):
            parts.append({header: cells})
            continue
        parts.append({header: [x if is_numeric(x) else None for x in cells]})
        texts = [None if x in (None, "") or is_numeric(x) else str(x) for x in cells]
        if any(texts):
            parts.append({f"{header}_text": texts})
    typed = Sheet.of(sheet.name, sheet.title, *parts)
    columns = [as_arrow(np.array(cells, dtype=object)) for cells in typed.columns]
    columns = [x.cast(pa.float64()) if pa.types.is_null(x.type) else x for x in columns]
    pq.write_table(pa.table(columns, names=typed.headers), path)


@contextmanager
def parquet_writer(path: Path, groups: Sequence[str]) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that appends rows, and rewrites the file if a column's type widens."""
    writer = None

    def write_batch(columns: list[pa.Array], schema: pa.Schema) -> None:
        assert writer is not None
        arrays = [_cast(cells, field.type) for cells, field in zip(columns, schema, strict=True)]
        writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))

    def add(columns: Columns) -> None:
        nonlocal writer
        columns = {h: _as_numbers(cells) if h in groups else cells for h, cells in columns.items()}
        schema = pa.schema({header: cells.type for header, cells in columns.items()})
        if writer is None:
            writer = pq.ParquetWriter(path, schema)
        schema = pa.schema(map(_common_field, writer.schema, schema))
        if schema != writer.schema:  # as when ids that began as numbers turn to text
            writer.close()
            with moved_aside(path) as earlier, pq.ParquetFile(earlier) as file:
                writer = pq.ParquetWriter(path, schema)
                for batch in file.iter_batches():
                    write_batch(batch.columns, schema)
        write_batch(list(columns.values()), schema)

    try:
        yield add
        writer = writer or pq.ParquetWriter(path, pa.schema([]))
    finally:
        if writer is not None:
            writer.close()


def _as_numbers(cells: pa.Array) -> pa.Array:
    """Convert texts to numbers if each is a number as it would be written, so not 007 or 1.250."""
    if pa.types.is_string(cells.type) and not matches(cells := as_texts(cells), AMBIGUOUS).any():
        filled = pc.if_else(from_numpy(is_empty(cells)), pa.nulls(len(cells), cells.type), cells)
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                if as_texts(numbers := as_arrow(filled.cast(kind))).equals(cells):
                    return numbers
    return cells


def _common_field(first: pa.Field, second: pa.Field) -> pa.Field:
    """Return a field whose type can hold the values of both fields."""
    kinds = {first.type, second.type} - {pa.null()} or {pa.null()}
    if len(kinds) == 1:
        return first.with_type(kinds.pop())
    numeric = all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds)
    return first.with_type(pa.float64() if numeric else pa.string())


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if cells.type == kind:
        return cells
    return as_texts(cells) if kind == pa.string() else cells.cast(kind, safe=False)
