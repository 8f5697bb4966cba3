"""The tables of a result, by name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from msm.io.paths import PathLike
from msm.results.by_name import ByName
from msm.results.sheet import Sheet, numbered_apart
from msm.results.write import as_text, write_sheets

if TYPE_CHECKING:
    import pandas as pd


class Tables(Mapping[str, "pd.DataFrame"]):
    """A read-only mapping from names to pandas frames, which prints as a command's output does.

    `sheets` holds the same tables with their titles and formats, and needs no pandas.
    """

    def __init__(self, sheets: Sequence[Sheet], inputs: Iterable[PathLike] = ()) -> None:
        self.sheets, self._inputs = list(sheets), tuple(inputs)
        names = numbered_apart(sheet.name for sheet in sheets)
        self._by_name = ByName("table", dict(zip(names, sheets, strict=True)))

    def save(self, path: PathLike) -> None:
        """Write all the tables to one file, as `Result.save` describes."""
        write_sheets(self.sheets, path, self._inputs)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._by_name[name].to_frame()

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self.sheets)

    def __repr__(self) -> str:
        return as_text(self.sheets, "table")

    def _repr_html_(self) -> str:
        return "\n".join(sheet.html() for sheet in self.sheets)
