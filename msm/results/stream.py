"""Writes a long table atomically, a block of rows at a time."""

from __future__ import annotations

import codecs
import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from msm.errors import FileError, MsmError, Place
from msm.io.atomic import atomic_path, written_together
from msm.io.paths import PathLike, extension
from msm.io.policies.arrow_arrays import (
    as_arrow,
    as_texts,
    from_texts,
    is_number,
    joined_bytes,
    text,
)
from msm.io.replace import moved_aside, write_error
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
            raise write_error(error, self._place) from None


@contextmanager
def table_writers(
    paths: Sequence[PathLike], groups: Sequence[str] = ()
) -> Iterator[list[TableWriter]]:
    """Yield a writer for each path, in the format of its extension.

    No file gets its final name until all are complete, because a workbook is slow to close.
    In Parquet, the columns `groups` become numbers if their texts are plainly those.
    """
    kinds: dict[str, Callable[[Path], Any]] = {
        ".csv": _csv_writer,
        ".parquet": partial(_parquet_writer, groups=groups),
        ".xlsx": _xlsx_writer,
        ".json": _json_writer,
    }
    for path in paths:
        if extension(path) not in kinds:
            fix = f"End its name with one of {', '.join(kinds)}."
            raise FileError("rows cannot be saved in this kind of file", Place(str(path)), fix)
    with written_together(paths), ExitStack() as files:
        writers = []
        for path in paths:
            draft = files.enter_context(atomic_path(path))
            add = files.enter_context(kinds[extension(path)](draft))
            if extension(path) == ".xlsx":
                writers.append(TableWriter(partial(_add_results, add), Place(str(path)), add))
            else:
                writers.append(TableWriter(add, Place(str(path))))
        yield writers


@contextmanager
def _csv_writer(path: Path) -> Iterator[AddRows]:
    """Yield a function that appends rows. Only a file that is not ASCII gets a byte-order mark."""
    is_ascii = True

    def add(columns: Columns) -> None:
        nonlocal is_ascii
        header = b"" if file.tell() else _csv_lines([from_texts([name]) for name in columns])
        file.write(lines := header + _csv_lines(list(columns.values())))
        is_ascii = is_ascii and lines.isascii()

    with path.open("wb") as file:
        yield add
    if not is_ascii:
        with moved_aside(path) as earlier, earlier.open("rb") as rows, path.open("wb") as file:
            file.write(codecs.BOM_UTF8)
            shutil.copyfileobj(rows, file)


def _csv_lines(columns: list[pa.Array]) -> bytes:
    """Return the columns as CSV lines. Arrow's writer is not used, as it quotes all text."""
    cells = [as_texts(c) if is_number(c) else _csv_texts(as_texts(c)) for c in columns]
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


def _parquet_writer(path: Path, groups: Sequence[str]) -> AbstractContextManager[AddRows]:
    from msm.results.parquet import parquet_writer

    return parquet_writer(path, groups)


def _add_results(add: AddSheet, columns: Columns) -> None:
    cells = [c.to_pylist() if pa.types.is_date(c.type) else _as_list(c) for c in columns.values()]
    add(Sheet("results", "", list(columns), cells, keys=0))


def _as_list(cells: pa.Array) -> list[Any]:
    is_plain = is_number(cells) or pa.types.is_string(cells.type)
    return (cells if is_plain else as_texts(cells)).to_pylist()
