"""Writes a long table atomically, a block of rows at a time."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from msm.errors import FileError, MsmError, Place
from msm.io.atomic import atomic_path
from msm.io.paths import PathLike, extension
from msm.io.policies.arrow_arrays import as_arrow, as_texts, from_texts, joined_bytes, text
from msm.results.sheet import Sheet
from msm.results.write import FORMULA_START

Columns = dict[str, pa.Array]
AddRows = Callable[[Columns], None]
AddSheet = Callable[[Sheet], None]


class TableWriter:
    """A writer that appends blocks of rows to one file. `table_writers` creates it."""

    def __init__(self, add: AddRows, place: Place, add_sheet: AddSheet | None = None) -> None:
        self._add, self._place, self._add_sheet = add, place, add_sheet
        self._headers: list[str] | None = None

    def write(self, columns: Mapping[str, Any]) -> None:
        """Append rows, given as NumPy or Arrow arrays by header. Non-finite numbers are blank."""
        self._headers = self._headers or list(columns)
        if list(columns) != self._headers or len({len(c) for c in columns.values()}) != 1:
            raise FileError(
                "these rows have other columns than the first, or columns of unequal length",
                self._place,
            )
        with self._as_file_errors():
            self._add({header: as_arrow(cells) for header, cells in columns.items()})

    def attach(self, sheets: Sequence[Sheet]) -> None:
        """Add further worksheets if the file is a workbook. Other formats hold only the rows."""
        if self._add_sheet is not None:
            with self._as_file_errors():
                for sheet in sheets:
                    self._add_sheet(sheet)

    @contextmanager
    def _as_file_errors(self) -> Iterator[None]:
        try:
            yield
        except MsmError as error:
            raise error.located(self._place) from None
        except OSError as error:
            cause = f"cannot write the file: {(error.strerror or str(error)).lower()}"
            raise FileError(cause, self._place) from None


@contextmanager
def table_writers(paths: Sequence[PathLike]) -> Iterator[list[TableWriter]]:
    """Yield a writer for each path, in the format of its extension.

    No file gets its final name until all are complete, because a workbook is slow to close.
    """
    kinds: dict[str, Callable[[Path], Any]] = {
        ".csv": _csv_writer,
        ".parquet": _parquet_writer,
        ".xlsx": _xlsx_writer,
        ".json": _json_writer,
    }
    for k, path in enumerate(paths):
        if extension(path) not in kinds:
            fix = f"End its name with one of {', '.join(kinds)}."
            raise FileError("rows cannot be saved in this kind of file", Place(str(path)), fix)
        if os.path.realpath(path) in map(os.path.realpath, paths[:k]):
            raise FileError("two outputs have this name", Place(str(path)), "Give each its own.")
    with ExitStack() as drafts, ExitStack() as files:
        writers = []
        for path in paths:
            draft = drafts.enter_context(atomic_path(path))
            add = files.enter_context(kinds[extension(path)](draft))
            if extension(path) == ".xlsx":
                writers.append(TableWriter(partial(_add_results, add), Place(str(path)), add))
            else:
                writers.append(TableWriter(add, Place(str(path))))
        yield writers


@contextmanager
def _csv_writer(path: Path) -> Iterator[AddRows]:
    def add(columns: Columns) -> None:
        if not file.tell():
            file.write(_csv_lines([from_texts([header]) for header in columns]))
        file.write(_csv_lines(list(columns.values())))

    with path.open("wb") as file:
        yield add


def _csv_lines(columns: list[pa.Array]) -> bytes:
    """Return the columns as CSV lines. Arrow's writer is not used, as it quotes all text."""
    cells = [as_texts(c) if _is_number(c) else _csv_texts(as_texts(c)) for c in columns]
    if len(cells) == 1:  # a reader would skip an empty line
        cells = [pc.replace_substring_regex(cells[0], "^$", '""')]
    cells[-1] = pc.binary_join_element_wise(cells[-1], text("\n"), text(""))
    return joined_bytes(pc.binary_join_element_wise(*cells, text(",")))


def _csv_texts(texts: pa.Array) -> pa.Array:
    """Escape the texts that look like formulas, and quote those that need it."""
    if not joined_bytes(texts).translate(None, bytes(range(ord("A"), 256)) + b"0123456789. "):
        return texts
    marked = pc.binary_join_element_wise(text("'"), texts, text(""))
    texts = pc.if_else(pc.match_substring_regex(texts, FORMULA_START), marked, texts)
    doubled = pc.replace_substring(texts, '"', '""')
    quoted = pc.binary_join_element_wise(text('"'), doubled, text('"'), text(""))
    return pc.if_else(pc.match_substring_regex(texts, '[",;\t\r\n]'), quoted, texts)


@contextmanager
def _json_writer(path: Path) -> Iterator[AddRows]:
    def add(columns: Columns) -> None:
        for row in zip(*map(_as_list, columns.values()), strict=True):
            file.write(b",\n  " if file.tell() > 1 else b"\n  ")
            file.write(json.dumps(dict(zip(columns, row, strict=True))).encode())

    with path.open("wb") as file:
        file.write(b"[")
        yield add
        file.write(b"\n]\n")


def _xlsx_writer(path: Path) -> AbstractContextManager[AddSheet]:
    from msm.results.workbook import workbook_writer

    return workbook_writer(path)


def _add_results(add: AddSheet, columns: Columns) -> None:
    cells = [c.to_pylist() if pa.types.is_date(c.type) else _as_list(c) for c in columns.values()]
    add(Sheet("results", "", list(columns), cells, keys=0))


def _is_number(cells: pa.Array) -> bool:
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(is_kind(cells.type) for is_kind in kinds)


def _as_list(cells: pa.Array) -> list[Any]:
    is_plain = _is_number(cells) or pa.types.is_string(cells.type)
    return (cells if is_plain else as_texts(cells)).to_pylist()


@contextmanager
def _parquet_writer(path: Path) -> Iterator[AddRows]:
    """Yield a function that appends rows, and rewrites the file if a column's type widens."""
    import pyarrow.parquet as pq

    writer = None

    def write_batch(columns: list[pa.Array], schema: pa.Schema) -> None:
        assert writer is not None
        arrays = [_cast(cells, field.type) for cells, field in zip(columns, schema, strict=True)]
        writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))

    def add(columns: Columns) -> None:
        nonlocal writer
        schema = pa.schema({header: cells.type for header, cells in columns.items()})
        if writer is None:
            writer = pq.ParquetWriter(path, schema)
        schema = pa.schema(map(_common_field, writer.schema, schema))
        if schema != writer.schema:  # as when ids that began as numbers turn to text
            writer.close()
            with _moved_aside(path) as earlier, pq.ParquetFile(earlier) as file:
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


@contextmanager
def _moved_aside(path: Path) -> Iterator[Path]:
    """Rename a file for the length of the block, and then delete it."""
    aside = path.with_suffix(".earlier")
    os.replace(path, aside)
    try:
        yield aside
    finally:
        aside.unlink()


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
