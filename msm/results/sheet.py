"""A table of results. It needs no pandas, so a command can print one without that import."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

if TYPE_CHECKING:
    import pandas as pd


class Spelt(float):
    """A number that a reader sees as `text`, such as 0.05 as 5%."""

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        number = super().__new__(cls, value)
        number.text = text
        return number


@dataclass(frozen=True)
class Sheet:
    """Named columns of equal length. The first `keys` of them say which row is which.

    `name` identifies the sheet in a file, and `title` heads it for a reader. A `lookup` is
    in essence a mapping from its first column to its last. `places` fixes the decimals shown.
    A number smaller than `noise` may be only the solver's error, and a reader sees it as zero.
    """

    name: str
    title: str
    headers: Sequence[str]
    columns: Sequence[Sequence[Any]]
    keys: int = 1
    lookup: bool = False
    places: int | None = None
    noise: float = 0.0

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
        shared_places = not (self.lookup and len(self.columns) == 2)
        return [
            _as_text(self._zero_noise(column), k < self.keys, shared_places, self.places)
            for k, column in enumerate(self.columns)
        ]

    def _zero_noise(self, column: Sequence[Any]) -> Sequence[Any]:
        return [0.0 if isinstance(x, float) and abs(x) < self.noise else x for x in column]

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


def _as_text(
    column: Sequence[Any], is_key: bool, shared_places: bool, fixed_places: int | None
) -> list[str]:
    shared = fixed_places or decimals(column)

    def text(cell: Any) -> str:
        if cell is None or cell != cell:
            return ""
        if not isinstance(cell, float):
            return str(cell)
        if isinstance(cell, Spelt):
            return cell.text
        if is_key:
            return f"{cell:.6g}"
        if not shared_places and abs(cell) >= 1e10:
            return f"{cell:.6e}"
        places = shared
        if not (shared_places or fixed_places) and (places := decimals([cell])) is not None:
            places = min(max(10 - len(f"{abs(cell):.0f}"), 0), 6)  # ten digits, or fewer
        return f"{cell:.3g}" if places is None else f"{cell:z,.{places}f}"

    return [text(cell) for cell in column]


@dataclass(frozen=True)
class Chart:
    """How to draw the columns `shown` of a sheet against its first. `unit` names what they hold.

    "lines" and "bars" give each column its own. "stack" piles them up, each with its sign from
    `signs`, under a line for the last. "bands" run from the first column to the second.
    """

    sheet: Sheet
    kind: Literal["lines", "bars", "stack", "bands"]
    unit: str
    shown: Sequence[int] = ()  # by default, all but the first
    signs: Sequence[float] = ()
    noise: float = 0.0  # a smaller value may be only the solver's error, and is drawn as zero
