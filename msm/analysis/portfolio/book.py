"""A common interface to policy files and data frames, which are read in blocks of rows."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from msm._typing import Array
from msm.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

    from msm.io.policies.numbers import NumberReader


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
    return FrameBook(policies, keys.get("decimal"))


class FrameBook:
    """A `Book` held in a pandas frame."""

    def __init__(self, policies: Any, decimal: str | None = None) -> None:
        import pandas as pd

        if hasattr(policies, "to_pandas"):
            policies = policies.to_pandas()
        if not isinstance(policies, pd.DataFrame | Mapping | list | tuple):
            cause = f"expected a frame of policies, but found {type(policies).__name__}"
            raise ModelError(cause, fix="Give a pandas frame, or the path of a policy file.")
        try:
            self.frame = pd.DataFrame(policies)
        except ValueError as error:
            raise ModelError(f"the policies do not make a frame: {error}") from None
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
        """Read texts such as "£12,000.00" as a file's are read, or as NaN if they are in doubt."""
        from msm.io.numbers import AMBIGUOUS
        from msm.io.policies.arrow_arrays import from_texts, matches
        from msm.io.policies.currency import without_currency

        cells = from_texts(texts.tolist())
        values = self._reader.read(cells, header, np.arange(len(texts)))
        if self.decimal is None:
            grouped = matches(without_currency(cells), AMBIGUOUS) & matches(cells, r"[0-9]\.[0-9]")
            values[matches(cells, AMBIGUOUS) | grouped] = np.nan
        return values

    def blocks(self, size: int) -> Iterator[Block]:
        for first in range(0, len(self.frame), size):
            yield _FrameBlock(self.frame.iloc[first : first + size], self)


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
        import pandas as pd

        column = self._column(header)
        if column.dtype.kind in "fiub":
            values, blank = column.to_numpy(float, na_value=np.nan), column.isna().to_numpy()
        else:  # through text, so that a date does not pass for a count of nanoseconds
            texts = self.texts(header)
            cells = pd.Series(texts).replace({"True": "1", "False": "0"})
            values, blank = pd.to_numeric(cells, errors="coerce").to_numpy(float), texts == ""
            rest = np.isnan(values)
            if self._book.decimal == ",":  # pandas has read a point as the decimal mark
                rest |= np.array([isinstance(cell, str) for cell in column], dtype=bool)
            if (rest := rest & ~blank).any():
                values = values.copy()
                values[rest] = self._book.read_numbers(texts[rest], header)
        return np.where(np.isfinite(values), values, np.nan), blank

    def texts(self, header: str) -> Array:
        codes, distinct = self._column(header).factorize()
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct]
        return np.array([*(str(x).strip() for x in whole), ""], dtype=object)[codes]

    def raw(self, header: str) -> Any:
        return self._column(header).to_numpy()
