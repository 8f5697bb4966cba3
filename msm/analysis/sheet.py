"""A table of results. It needs no pandas, so a command can print one without that import."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sheet:
    """Named columns of equal length. The first `keys` of them say which row is which.

    `name` identifies the sheet in a file, and `title` heads it for a reader. A `lookup` is
    in essence a mapping from its first column to its last.
    """

    name: str
    title: str
    headers: Sequence[str]
    columns: Sequence[Sequence[Any]]
    keys: int = 1
    lookup: bool = False

    @classmethod
    def of(
        cls, name: str, title: str, *parts: Mapping[str, Any], keys: int = 1, lookup: bool = False
    ) -> Sheet:
        """A sheet from mappings of header to column. A header that repeats is numbered."""
        headers: list[str] = []
        for header in (header for part in parts for header in part):
            unique, count = header, 1
            while unique in headers:
                unique = f"{header} ({(count := count + 1)})"
            headers.append(unique)
        columns = [column for part in parts for column in part.values()]
        plain = [column.tolist() if hasattr(column, "tolist") else column for column in columns]
        return cls(name, title, headers, plain, keys, lookup)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns, strict=True)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(dict(zip(self.headers, self.columns, strict=True)))
        return frame.set_index(list(self.headers[: self.keys])) if self.keys else frame

    def cells(self) -> list[list[str]]:
        """The columns as text for a reader. A column's numbers share their decimal places,
        unless the rows are a list of unlike things."""
        alike = not (self.lookup and len(self.columns) == 2)
        return [_as_text(column, k < self.keys, alike) for k, column in enumerate(self.columns)]

    def html(self) -> str:
        head = "".join(f"<th>{escape(header)}</th>" for header in self.headers)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in zip(*self.cells(), strict=True)
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.title)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def escape(text: Any) -> str:
    return html.escape(str(text))


def decimals(column: Sequence[Any]) -> int | None:
    """The decimal places that suit a column, or None if its numbers need an exponent."""
    numbers = [abs(cell) for cell in column if isinstance(cell, float) and cell == cell]
    largest = max(numbers, default=0.0)
    if 0 < largest < 1e-3 or largest >= 1e15:
        return None
    return 2 if largest >= 1000 else 4 if largest >= 100 else 6


def _as_text(column: Sequence[Any], is_key: bool, together: bool) -> list[str]:
    shared = decimals(column)

    def text(cell: Any) -> str:
        if cell is None or cell != cell:
            return ""
        if not isinstance(cell, float):
            return str(cell)
        if is_key:
            return f"{cell:.6g}"
        places = shared
        if not together and (places := decimals([cell])) is not None:  # ten digits, or fewer
            places = min(max(10 - len(f"{abs(cell):.0f}"), 0), 6)
        return f"{cell:.3g}" if places is None else f"{cell:z,.{places}f}"

    return [text(cell) for cell in column]


class Result:
    """Base of the results: each is a few sheets, which Jupyter shows as tables."""

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return "\n".join(sheet.html() for sheet in self._sheets())
