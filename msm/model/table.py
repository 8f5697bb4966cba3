"""A table on its own, outside any model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm.errors import ModelError
from msm.formula.term import evaluate, variable, why_undefined
from msm.model.life_table import RADIX, life_table
from msm.model.model import Model
from msm.model.scope import Scope
from msm.model.sources import TableKeys
from msm.rates.data import TableData
from msm.rates.tables import TableCall

if TYPE_CHECKING:
    import pandas as pd


class Table:
    """The result of `read_table`. It may stand under a model's `tables`, or as an intensity.

    It is called as a formula would call it, with numbers or arrays: by age, by select age and
    duration, or by age and year.
    """

    def __init__(self, keys: TableKeys) -> None:
        self._keys = keys
        self._data: TableData = keys.data()
        self.name, self.notes = self._data.name, self._data.notes
        functions = Scope(Model(tables={"table": keys})).functions
        self._calls: dict[bool, TableCall] = {False: functions["table"], True: functions["table.q"]}

    def __call__(self, age: Any, *more: Any) -> Any:
        """The force of transition; for a `plain` table, the value."""
        return self._at(False, age, *more)

    def q(self, age: Any, *more: Any) -> Any:
        """The probability for the year, or the week or month of a claim, that holds this point."""
        return self._at(self._data.holds != "plain", age, *more)

    def lives(self, age: Any) -> Any:
        """The number living at the start of a row: the table's own, or else out of 100,000."""
        grid = self._data.ultimate or self._data.grid
        if len(grid.axes) > 1 or self._data.holds == "plain":
            raise ModelError(f"the table '{self.name}' has no one column of numbers living")
        edges = grid.axes[0].edges
        own = self._data.holds == "l"
        ages = edges[:-1] if own else np.arange(edges[0], min(edges[-1], edges[-2] + 200) + 0.5)
        rows = np.searchsorted(edges, ages[:-1], side="right") - 1
        periods = 1.0 if own else np.broadcast_to(grid.period, len(edges) - 1)[rows]
        survival = (1 - self.q(ages[:-1])) ** (1 / periods)
        living = (grid.values[0] if own else RADIX) * np.append(1.0, np.cumprod(survival))
        row = np.minimum(np.searchsorted(ages, np.asarray(age) - 1e-9), len(ages) - 1)
        if np.any(np.abs(ages[row] - age) > 1e-9):
            raise ModelError(
                f"the table '{self.name}' has rows from {ages[0]:g} to {ages[-1]:g} only"
            )
        return living[row] if np.ndim(age) else float(living[row])

    def life_table(
        self,
        interest: float | str | None = None,
        *,
        radix: float | None = None,
        entry_age: float | None = None,
        entry_year: float | None = None,
    ) -> pd.DataFrame:
        """By age: l, d, q and the curtate e. With `interest`, the commutation columns too.

        `radix` lives start at `entry_age`, by default the first age. A select table follows those
        selected then, or else gives its ultimate rates. A table by year needs `entry_year`.
        """
        import pandas as pd

        columns = life_table(self, interest, radix, entry_age, entry_year)
        return pd.DataFrame(columns).set_index("age")

    def to_frame(self) -> pd.DataFrame:
        """The values as they were read, a row for each cell. Ultimate rates have no duration."""
        import pandas as pd

        frames = []
        for grid in filter(None, [self._data.grid, self._data.ultimate]):
            starts = np.meshgrid(*(axis.edges[:-1] for axis in grid.axes), indexing="ij")
            columns = {str(axis.kind): x.ravel() for axis, x in zip(grid.axes, starts, strict=True)}
            frames.append(pd.DataFrame({**columns, self._data.holds: grid.values.ravel()}).dropna())
        return pd.concat(frames, ignore_index=True)

    def _at(self, as_q: bool, *args: Any) -> Any:
        values = {f"x{k}": np.asarray(arg, dtype=float) for k, arg in enumerate(args)}
        term = self._calls[as_q](*map(variable, values))
        if missing := term.variables - set(values):
            raise ModelError(f"outside a model, the table has no value for '{min(missing)}'")
        found = np.asarray(evaluate(term, values))
        if np.isnan(found).any():
            first = np.flatnonzero(np.isnan(found))[0]
            point = {
                name: np.broadcast_to(x, found.shape).flat[first] for name, x in values.items()
            }
            reason = why_undefined(term, point) or "the table has no value there"
            raise ModelError(reason.replace("'table'", f"'{self.name}'"))
        return found if found.ndim else float(found)

    def __repr__(self) -> str:
        axes = " and ".join(self._calls[False].rates.kinds)
        return f"<Table {self.name!r}: {self._data.holds} by {axes}>"
