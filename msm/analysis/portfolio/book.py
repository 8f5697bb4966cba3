"""A book of policies, as blocks of rows. Files and frames both come in this form."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from msm._typing import Array
from msm.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd


class Block(Protocol):
    lines: Array  # where each row stands: its line in a file, or its label in a frame
    damaged: dict[int, str]  # the rows that could not be split into cells, with the cause

    def __len__(self) -> int: ...

    def numbers(self, header: str) -> tuple[Array, Array]:
        """The cells, NaN where blank or unreadable, and which are blank."""

    def texts(self, header: str) -> Array:
        """The cells as trimmed text."""

    def raw(self, header: str) -> Any:
        """The cells as they came."""


class Book(Protocol):
    headers: list[str]
    rows: int | None

    def blocks(self, size: int) -> Iterator[Block]: ...


def is_path(policies: Any) -> bool:
    return isinstance(policies, str | os.PathLike)


def open_book(policies: Any, wanted: Iterable[str] = (), **keys: Any) -> Book:
    """The book in a file, or in anything that makes a frame."""
    if is_path(policies):
        from msm.io.policies.read import open_policies  # pyarrow is slow to import

        return open_policies(policies, wanted=tuple(wanted), **keys)
    return FrameBook(policies)


class FrameBook:
    def __init__(self, policies: Any) -> None:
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

    def blocks(self, size: int) -> Iterator[Block]:
        for first in range(0, len(self.frame), size):
            yield _FrameBlock(self.frame.iloc[first : first + size], self.headers)


class _FrameBlock:
    def __init__(self, frame: pd.DataFrame, headers: list[str]) -> None:
        self._frame, self._headers = frame, headers
        self.lines: Array = frame.index.to_numpy()
        self.damaged: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._frame)

    def _column(self, header: str) -> Any:
        return self._frame.iloc[:, self._headers.index(header)]

    def numbers(self, header: str) -> tuple[Array, Array]:
        import pandas as pd

        column = self._column(header)
        if column.dtype.kind in "fiub":
            values, blank = column.to_numpy(float, na_value=np.nan), column.isna().to_numpy()
        else:  # through text, so that a date does not pass for a count of nanoseconds
            texts = self.texts(header)
            cells = pd.Series(texts).replace({"True": "1", "False": "0"})
            values, blank = pd.to_numeric(cells, errors="coerce").to_numpy(float), texts == ""
        return np.where(np.isfinite(values), values, np.nan), blank

    def texts(self, header: str) -> Array:
        codes, distinct = self._column(header).factorize()
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct]
        return np.array([*(str(x).strip() for x in whole), ""], dtype=object)[codes]

    def raw(self, header: str) -> Any:
        return self._column(header).to_numpy()
