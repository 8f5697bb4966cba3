"""Tables and charts of results. They need no pandas, so a command can skip that import."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self

if TYPE_CHECKING:
    import pandas as pd


class FormattedNumber(float):
    """A number that is displayed as `text`, such as 0.05 as 5%."""

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        number = super().__new__(cls, value)
        number.text = text
        return number


@dataclass(frozen=True)
class Sheet:
    """A table of named columns of equal length. The first `keys` columns identify each row.

    `name` identifies the sheet in a file, and `title` is its displayed heading. If `lookup` is
    true, the sheet is a mapping from its first column to its last. `places` fixes the decimal
    places shown. A number smaller than `noise` may be only solver error, and is shown as zero.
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
        """Build a sheet from mappings of header to column. A repeated header is numbered."""
        headers = numbered_apart(header for part in parts for header in part)
        columns = [column for part in parts for column in part.values()]
        plain = [column.tolist() if hasattr(column, "tolist") else column for column in columns]
        return cls(name, title, headers, plain, keys, lookup)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Return an iterator over the rows."""
        return zip(*self.columns, strict=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the sheet as a DataFrame, indexed by its key columns."""
        import pandas as pd

        frame = pd.DataFrame(dict(zip(self.headers, self.columns, strict=True)))
        return frame.set_index(list(self.headers[: self.keys])) if self.keys else frame

    def cells(self) -> list[list[str]]:
        """Return the columns as text for display.

        The numbers in a column share their decimal places, except in a two-column `lookup`, whose
        rows are different quantities.
        """
        shared_places = not (self.lookup and len(self.columns) == 2)
        return [
            _as_text(self._zero_noise(column), k < self.keys, shared_places, self.places)
            for k, column in enumerate(self.columns)
        ]

    def _zero_noise(self, column: Sequence[Any]) -> Sequence[Any]:
        return [0.0 if isinstance(x, float) and abs(x) < self.noise else x for x in column]

    def html(self) -> str:
        """Return the sheet as an HTML table."""
        head = "".join(f"<th>{escape(header)}</th>" for header in self.headers)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in zip(*self.cells(), strict=True)
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.title)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def numbered_apart(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after each one that repeats an earlier one."""
    distinct: list[str] = []
    for name in names:
        unique, count = name, 1
        while unique in distinct:
            unique = f"{name} ({(count := count + 1)})"
        distinct.append(unique)
    return distinct


def escape(text: Any) -> str:
    """Return any value as text that is safe in HTML."""
    return html.escape(str(text))


def is_numeric(cell: Any) -> bool:
    """Return whether a cell is a number. A truth value is not one."""
    return isinstance(cell, Real) and not isinstance(cell, bool)


def decimal_places(column: Sequence[Any]) -> int | None:
    """Return the decimal places that suit a column, or None if it needs exponents."""
    numbers = [abs(cell) for cell in column if isinstance(cell, float) and cell == cell]
    largest = max(numbers, default=0.0)
    if 0 < largest < 1e-3 or largest >= 1e15:
        return None
    return 2 if largest >= 1000 else 4 if largest >= 100 else 6


def _as_text(
    column: Sequence[Any], is_key: bool, shared_places: bool, fixed_places: int | None
) -> list[str]:
    """Format a column for display. None and NaN are blank."""
    shared = fixed_places or decimal_places(column)

    def text(cell: Any) -> str:
        if cell is None or cell != cell:
            return ""
        if not isinstance(cell, float):
            return str(cell)
        if isinstance(cell, FormattedNumber):
            return cell.text
        if is_key:
            return f"{cell:.6g}"
        if not shared_places and abs(cell) >= 1e10:
            return f"{cell:.6e}"
        places = shared
        if not (shared_places or fixed_places) and (places := decimal_places([cell])) is not None:
            places = min(max(10 - len(f"{abs(cell):.0f}"), 0), 6)  # ten digits, or fewer
        return f"{cell:.3g}" if places is None else f"{cell:z,.{places}f}"

    return [text(cell) for cell in column]


@dataclass(frozen=True)
class Chart:
    """A chart of the columns `shown` of a sheet against its first. `unit` labels the values.

    "lines" and "bars" draw one series for each column. "stack" stacks the columns as bars, each
    with its sign from `signs`, and draws the last as a line. "bands" draws a histogram whose bins
    run from the first column to the second. "points" draws the first series as points, and the
    rest as lines. "steps" draws half the series as steps, and the rest dashed in the same colours.
    """

    sheet: Sheet
    kind: Literal["lines", "bars", "stack", "bands", "points", "steps"]
    unit: str
    shown: Sequence[int] = ()  # by default, all but the first
    signs: Sequence[float] = ()
    noise: float = 0.0  # a smaller value may be only the solver's error, and is drawn as zero
    log: bool = False  # for "points": a log scale, which leaves out zeros
    ages: Mapping[str, float] | None = None  # each life's at issue, for an axis beside time
