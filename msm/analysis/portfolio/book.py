"""A common interface to policy files and data frames, which are read in blocks of rows."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.io.cells import folded

if TYPE_CHECKING:
    import pandas as pd

    from msm.io.policies.numbers import NumberReader

_PLAIN = "^[-+]?[0-9.]*([eE][-+]?[0-9]+)?$"


class Block(Protocol):
    """Consecutive rows of a book of policies."""

    lines: Array  # where each row stands: its line in a file, or its label in a frame
    damaged: dict[int, str]  # the rows that could not be split into cells, with the cause

    def __len__(self) -> int: ...

    def numbers(self, header: str) -> tuple[Array, Array]:
        """Return a column as floats, NaN where blank or unreadable, and a mask of the blanks."""

    def texts(self, header: str) -> Array:
        """Return a column as trimmed text."""

    def raw(self, header: str) -> Any:
        """Return a column unconverted."""


class Book(Protocol):
    """A table with one policy to a row. `rows` is None if their number is not known."""

    headers: list[str]
    rows: int | None

    def blocks(self, size: int) -> Iterator[Block]:
        """Yield the rows in order, in blocks of `size`."""


def is_path(policies: Any) -> bool:
    """Return whether `policies` names a file."""
    return isinstance(policies, str | os.PathLike)


def open_book(policies: Any, wanted: Iterable[str] = (), **keys: Any) -> Book:
    """Open a policy file, or anything that converts to a pandas frame, as a book."""
    if is_path(policies):
        from msm.io.policies.read import open_policies  # pyarrow is slow to import

        return open_policies(policies, wanted=tuple(wanted), **keys)
    return FrameBook(policies, keys.get("decimal"), wanted)


class FrameBook:
    """A `Book` held in a pandas frame. A level of its index is a column too, if it is `wanted`."""

    def __init__(
        self, policies: Any, decimal: str | None = None, wanted: Iterable[str] = ()
    ) -> None:
        frame = _as_frame(policies)
        names = {*map(folded, wanted)} - {folded(str(header)) for header in frame.columns}
        levels = [x for x in frame.index.names if isinstance(x, str) and folded(x) in names]
        self.frame = frame.assign(**{x: frame.index.get_level_values(x) for x in levels})
        self.index_headers = [level.strip() for level in levels]
        self.headers = [str(header).strip() for header in self.frame.columns]
        self.rows: int | None = len(self.frame)
        if duplicates := [h for h in self.headers if self.headers.count(h) > 1]:
            raise ModelError(f"the policies have two columns '{duplicates[0]}'", fix="Keep one.")
        self.decimal = decimal

    @cached_property
    def _reader(self) -> NumberReader:
        from msm.io.policies.numbers import NumberReader

        return NumberReader(None, self.decimal or ".", ",", (), list)

    def read_numbers(self, texts: Array, header: str) -> Array:
        """Read texts such as "£12,000.00" as a file's are read, or as NaN if they are in doubt.

        A plain number such as 1.234 is not in doubt, since Python would write it so.
        """
        from msm.io.numbers import AMBIGUOUS
        from msm.io.policies.arrow_arrays import from_texts, matches
        from msm.io.policies.currency import without_currency

        cells = from_texts(texts.tolist())
        values = self._reader.read(cells, header, np.arange(len(texts)))
        if self.decimal is None and (doubtful := ~matches(cells, _PLAIN)).any():
            grouped = matches(without_currency(cells), AMBIGUOUS) & matches(cells, r"[0-9]\.[0-9]")
            values[doubtful & (matches(cells, AMBIGUOUS) | grouped)] = np.nan
        return values

    def blocks(self, size: int) -> Iterator[Block]:
        for first in range(0, len(self.frame), size):
            yield _FrameBlock(self.frame.iloc[first : first + size], self)


def _as_frame(policies: Any) -> pd.DataFrame:
    """Convert a mapping, a list of rows, an Arrow table or the like to a pandas frame."""
    import pandas as pd
    import pyarrow as pa

    policies = policies.to_table() if hasattr(policies, "scanner") else policies  # a dataset
    if hasattr(policies, "__arrow_c_stream__") and not isinstance(policies, pd.DataFrame):
        with suppress(pa.ArrowException):  # a column alone has that method too
            policies = pa.table(policies)
    if isinstance(policies, pa.Table):  # as doubles, long ids beside a blank would be rounded
        policies = policies.to_pandas(integer_object_nulls=True)
    elif hasattr(policies, "to_pandas"):
        policies = policies.to_pandas()
    if not isinstance(policies, pd.DataFrame | Mapping | list | tuple):
        cause = f"expected a frame of policies, but found {type(policies).__name__}"
        raise ModelError(cause, fix="Give a pandas frame, or the path of a policy file.")
    try:
        frame = pd.DataFrame(policies)
    except ValueError as error:
        raise ModelError(f"the policies do not make a frame: {error}") from None
    plain = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}  # pandas fails on views
    for k, dtype in enumerate(frame.dtypes):
        if kind := plain.get(getattr(dtype, "pyarrow_dtype", None)):
            frame.isetitem(k, pd.arrays.ArrowExtensionArray(pa.array(frame.iloc[:, k]).cast(kind)))
    return frame


def cell_texts(cells: list[Any]) -> list[str]:
    """Return cells as a file's are read: NaN is blank, and a whole number has no point."""
    from msm.io.policies.binary import binary_texts

    decoded = iter(binary_texts([bytes(x) for x in cells if isinstance(x, bytes | bytearray)]))

    def text(cell: Any) -> str:
        if isinstance(cell, bytes | bytearray):
            return next(decoded)
        if isinstance(cell, float | np.floating | Decimal) and not math.isinf(cell):
            if cell != cell:
                return ""
            return str(int(cell) if cell == int(cell) else float(str(cell)))
        return str(cell)

    return [text(cell).strip() for cell in cells]


class _FrameBlock:
    """A `Block` of a pandas frame."""

    def __init__(self, frame: pd.DataFrame, book: FrameBook) -> None:
        self._frame, self._book = frame, book
        self.lines: Array = frame.index.to_numpy()
        self.damaged: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._frame)

    def _column(self, header: str) -> Any:
        return self._frame.iloc[:, self._book.headers.index(header)]

    def numbers(self, header: str) -> tuple[Array, Array]:
        column = self._column(header)
        if column.dtype.kind in "fiub":
            values = column.to_numpy(float, na_value=np.nan)
            blank = np.isnan(values)
        else:  # through text, so that a date does not pass for a count of nanoseconds
            texts = self.texts(header)
            blank = texts == ""
            if self._book.decimal == ",":  # a cell that holds a number was written with a point
                stored = [not isinstance(cell, str | bytes) for cell in column]
                texts[stored] = [text.replace(".", ",") for text in texts[stored]]
            values = self._book.read_numbers(texts, header)
        return np.where(np.isfinite(values), values, np.nan), blank

    def texts(self, header: str) -> Array:
        column = self._column(header)
        try:
            codes, distinct = column.factorize()
        except (TypeError, NotImplementedError):  # cells with no hash, such as lists
            codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), column
        if distinct.dtype == np.float32:  # as Python's floats, 0.1 would gain digits
            distinct = distinct.to_numpy()
        return np.array([*cell_texts(list(distinct)), ""], dtype=object)[codes]

    def raw(self, header: str) -> Any:
        return self._column(header).to_numpy()
