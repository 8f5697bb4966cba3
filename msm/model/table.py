"""Read a mortality or morbidity table outside any model, and compute its life table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.errors import ModelError, MsmError, Place, warn
from msm.formula.expr import evaluate, variable, why_undefined
from msm.formula.link import constant_value
from msm.io.paths import PathLike
from msm.model.linking.scope import Scope
from msm.model.model import Model
from msm.rates.commutation import WHOLE_LIFE_COLUMNS, check_interest, check_radix, life_columns
from msm.rates.data import Grid, TableData
from msm.rates.tables import TableCall
from msm.schema.sources import TableKeys
from msm.schema.validate import validate
from msm.tables.source import data_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MAX_LEGEND_ENTRIES = 12


class Table:
    """A table of rates, as returned by `msm.read_table`.

    Use it under a model's `tables`, or as an intensity. Or call it as a formula would, with
    numbers or arrays: by age, by select age and duration, or by age and year.

    Attributes
    ----------
    name : str
        The table's name.
    notes : tuple of str
        Remarks on how the source was read.
    """

    def __init__(self, keys: TableKeys) -> None:
        self._keys = keys
        self._data: TableData = data_of(keys)
        self.name, self.notes = self._data.name, self._data.notes
        functions = Scope(Model(tables={"table": keys})).functions
        self._calls: dict[bool, TableCall] = {False: functions["table"], True: functions["table.q"]}

    def __call__(self, age: ArrayLike, *more: ArrayLike) -> float | Array:
        """Return the force of transition, or the stored value of a `plain` table.

        Parameters
        ----------
        age, *more : float or array
            The age, then the duration or year if the table has one; or a `plain` table's keys.

        Returns
        -------
        float or ndarray
            In the broadcast shape of the arguments.

        Examples
        --------
        >>> import msm
        >>> round(msm.read_table(rows={60: 0.01, 61: 0.02})(60.5), 6)  # -log(0.99)
        0.01005
        """
        return self._evaluate(False, age, *more)

    def q(self, age: ArrayLike, *more: ArrayLike) -> float | Array:
        """Return the probability for the year (or week or month of a claim) containing a point.

        Parameters
        ----------
        age, *more : float or array
            The age, then the duration or calendar year if the table has one.

        Returns
        -------
        float or ndarray
            In the broadcast shape of the arguments.

        Examples
        --------
        >>> import msm
        >>> msm.read_table(rows={60: 0.01, 61: 0.02}).q([60.5, 61])
        array([0.01, 0.02])
        """
        return self._evaluate(self._data.holds != "plain", age, *more)

    def lives(self, age: ArrayLike) -> float | Array:
        """Return the number living, l_x: as tabulated, or else from a radix of 100,000.

        Parameters
        ----------
        age : float or array
            An age at which a row starts.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import msm
        >>> round(msm.read_table(rows={60: 0.01, 61: 0.02}).lives(61))
        99000
        """
        grid = self._data.ultimate or self._data.grid
        if len(grid.axes) > 1 or self._data.holds == "plain":
            raise ModelError(f"the table '{self.name}' has no single column of numbers living")
        edges = grid.axes[0].edges
        holds_lives = self._data.holds == "l"
        ages = (
            edges[:-1]
            if holds_lives
            else np.arange(edges[0], min(edges[-1], edges[-2] + 200) + 0.5)
        )
        rows = np.searchsorted(edges, ages[:-1], side="right") - 1
        periods = 1.0 if holds_lives else np.broadcast_to(grid.period, len(edges) - 1)[rows]
        survival = (1 - self.q(ages[:-1])) ** (1 / periods)
        living = (grid.values[0] if holds_lives else RADIX) * np.append(1.0, np.cumprod(survival))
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
        """Return the life table, with commutation columns if `interest` is given.

        Parameters
        ----------
        interest : float or str, optional
            The yearly effective rate, such as 0.04 or "4%".
        radix : float, optional
            The number living at `entry_age`. By default, the tabulated l_x or else 100,000.
        entry_age : float, optional
            The first age; by default the table's. A select table follows the lives selected at
            this age, and gives its ultimate rates if there is none.
        entry_year : float, optional
            The calendar year at the first age. Required if the rates change with the year.

        Returns
        -------
        pandas.DataFrame
            By age: l, d, q and the curtate expectation e. With `interest`, also D, N, S, C, M, R,
            annuity-due and assurance.

        Examples
        --------
        >>> import msm
        >>> table = msm.read_table(rows={60: 0.5, 61: 0.5, 62: 1})
        >>> table.life_table()["e"].round(2).tolist()
        [0.75, 0.5, 0.0]
        """
        import pandas as pd

        columns = life_table(self, interest, radix, entry_age, entry_year)
        return pd.DataFrame(columns).set_index("age")

    def to_frame(self) -> pd.DataFrame:
        """Return the values as they were read.

        Returns
        -------
        pandas.DataFrame
            A row for each cell of the table. Ultimate rates have no duration.

        Examples
        --------
        >>> import msm
        >>> msm.read_table(rows={60: 0.01, 61: 0.02}).to_frame()["q"].tolist()
        [0.01, 0.02]
        """
        import pandas as pd

        frames = []
        for grid in filter(None, [self._data.grid, self._data.ultimate]):
            starts = np.meshgrid(*(axis.edges[:-1] for axis in grid.axes), indexing="ij")
            columns = {
                axis.title: np.take(axis.codes, x.ravel().astype(int)) if axis.codes else x.ravel()
                for axis, x in zip(grid.axes, starts, strict=True)
            }
            frames.append(pd.DataFrame({**columns, self._data.holds: grid.values.ravel()}).dropna())
        return pd.concat(frames, ignore_index=True)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the values against the table's first key, with a line for each value of the rest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new pyplot figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import msm
        >>> from matplotlib.figure import Figure
        >>> msm.read_table(rows={60: 0.01, 61: 0.02}).plot(ax=Figure().gca()).get_xlabel()
        'age'
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").gca()
        frame, holds = self.to_frame(), self._data.holds
        first, *others = (name for name in frame if name != holds)
        for key, rows in frame.groupby(others, dropna=False) if others else [((holds,), frame)]:
            label = ", ".join("ultimate" if part != part else str(part) for part in key)
            ax.plot(rows[first], rows[holds], label=label)
        ax.set_xlabel(first, parse_math=False)
        ax.set_ylabel(holds)
        if holds in ("q", "force") and frame[holds].max() > 100 * frame[holds].min() > 0:
            ax.set(yscale="log", ylabel=f"{holds} (log scale)")  # or the young ages look like 0
        if others and len(ax.lines) <= _MAX_LEGEND_ENTRIES:
            legend = ax.legend(title=", ".join(others))
            for text in (legend.get_title(), *legend.get_texts()):
                text.set_parse_math(False)
        return ax

    def _repr_html_(self) -> str:
        frame, as_text = self.to_frame(), "{:.10g}".format
        return frame.to_html(
            index=False, max_rows=20, classes="mathjax_ignore", float_format=as_text, na_rep=""
        )

    def _evaluate(self, as_q: bool, *args: Any) -> Any:
        texts = self._calls[as_q].text_arguments
        values = {f"x{k}": np.asarray(x, str if k in texts else float) for k, x in enumerate(args)}
        expr = self._calls[as_q](*map(variable, values))
        if missing := expr.variables - set(values):
            raise ModelError(f"outside a model, the table has no value for '{min(missing)}'")
        result = np.asarray(evaluate(expr, values))
        if np.isnan(result).any():
            first = np.flatnonzero(np.isnan(result))[0]
            point = {
                name: np.broadcast_to(x, result.shape).flat[first] for name, x in values.items()
            }
            reason = why_undefined(expr, point) or "the table has no value there"
            raise ModelError(reason.replace("'table'", f"'{self.name}'"))
        return result if result.ndim else float(result)

    def __repr__(self) -> str:
        axes = " and ".join(axis.title for axis in self._data.grid.axes)
        return f"<Table {self.name!r}: {self._data.holds} by {axes}>"


def read_table(path: PathLike | pd.DataFrame | None = None, **keys: Any) -> Table:
    """Read a table from a file, a DataFrame, the SOA's tables by id, or rows given inline.

    Parameters
    ----------
    path : str, path or pandas.DataFrame, optional
        The table's file, or a frame, which is read as its CSV file would be.
        Leave it out when giving `soa` or `rows`.
    **keys
        The keys of a table in a model file, such as `soa`, `rows`, `holds` and `column`.

    Returns
    -------
    Table

    Examples
    --------
    >>> import msm
    >>> msm.read_table(rows={60: 0.01, 61: 0.02}).q(61)
    0.02
    """
    return Table(validate(TableKeys, keys if path is None else {"file": path, **keys}))


RADIX = 100_000.0
_LEVEL_YEARS = 1000  # how far `after: level` extends a table
_NEGLIGIBLE = 1e-16


def life_table(
    table: Table,
    interest: float | str | None,
    radix: float | None,
    entry_age: float | None,
    entry_year: float | None,
) -> dict[str, Array]:
    """Return the columns of `Table.life_table` by name, age first, each of shape (ages,)."""
    place, after = Place(table._data.file), table._keys.after
    rate = None if interest is None else check_interest(interest)
    lives = None if radix is None else check_radix(radix)
    try:
        ages, q = _ages_and_q(table, entry_age, entry_year)
    except MsmError as error:
        raise error.located(place) from None
    shown = len(ages)
    if after == "level" and q[-1] < 1:
        ages, q = _ages_and_q(table, entry_age, entry_year, _LEVEL_YEARS)
        tail = np.log1p(-q[shown:].clip(max=1 - 1e-16)) - np.log1p(min(rate or 0.0, 0.0))
        if tail.sum() < np.log(_NEGLIGIBLE):
            q[-1] = 1.0
    if lives is None:
        holds_lives = table._data.holds == "l" and len(table._data.grid.axes) == 1
        lives = float(table.lives(ages[0])) if holds_lives else RADIX
    columns = {"age": ages, **life_columns(ages, q, lives, rate)}
    if q[-1] < 1:
        omitted = [name for name in WHOLE_LIFE_COLUMNS if columns.pop(name, None) is not None]
        warn(
            f"the table '{table.name}' ends at age {ages[shown - 1]:g} with lives remaining, "
            f"so what needs the later ages is left out: {', '.join(omitted)}",
            place,
            "To end it there, give `after: close`.",
        )
    if (ages == ages.round()).all():
        columns["age"] = ages.astype(int)
    return {name: column[:shown] for name, column in columns.items()}


def _ages_and_q(
    table: Table, entry_age: float | None, entry_year: float | None, extra_years: int = 0
) -> tuple[Array, Array]:
    """Return the ages and their q, up to the first q of 1 or `extra_years` past the table."""
    rates, name = table._calls[True].rates, f"the table '{table.name}'"
    if rates.holds == "plain" or rates.kinds[0] != "age":
        what = "is `plain`" if rates.holds == "plain" else f"is by {rates.kinds[0]}, not age"
        raise ModelError(
            f"{name} {what}, so it gives no life table", fix="Check its `holds` and `by`."
        )
    is_select, ultimate = rates.kinds[-1] == "duration", rates.data.ultimate
    if is_select and entry_age is None and ultimate is None:
        raise ModelError(f"{name} has no ultimate rates", fix="Give `entry_age`.")
    needs_year = rates.kinds[-1] in ("year", "cohort") or table._keys.improvement is not None
    if needs_year and entry_year is None:
        fix = "Give `entry_year`, the year at the first age, to follow one generation"
        fix += ", or `year` for one year's rates." if rates.kinds[-1] == "year" else "."
        raise ModelError(f"{name} changes with the calendar year", fix=fix)
    if entry_year is not None and not needs_year:
        raise ModelError(f"{name} has no calendar years", fix="Drop `entry_year`.")
    if not all(np.allclose(grid.period, 1) for grid in filter(None, [rates.grid, ultimate])):
        raise ModelError(
            f"{name} holds probabilities for steps other than a year",
            fix="Use it in a model, and ask for that model's decrement table.",
        )

    first, end = _filled_range(ultimate or rates.grid)
    start = first if entry_age is None else constant_value(entry_age)
    if abs(start - first - round(start - first)) > 1e-9:
        raise ModelError(f"no row of {name} starts at age {start:g}", fix="Give a whole age.")
    if is_select and ultimate is None:
        end = start + _filled_range(rates.grid, axis=1)[1]
    count = max(int(np.ceil(end - start - 1e-9)), 1) + (table._keys.after == "close") + extra_years
    q: list[float] = []
    while len(q) < count and 1 not in q[-1:]:  # a rate past the closing one need not exist
        t = len(q)
        where = (start, t) if is_select and entry_age is not None else (start + t,)
        offset = -start if rates.kinds[-1] == "cohort" else t
        year = () if entry_year is None else (constant_value(entry_year) + offset,)
        q.append(float(table.q(*where, *year)))
    return start + np.arange(len(q)), np.array(q)


def _filled_range(grid: Grid, axis: int = 0) -> tuple[float, float]:
    """Return where the values start and end along an axis. An open last cell counts as a year."""
    cells = np.nonzero(~np.isnan(grid.values))[axis]
    edges = grid.axes[axis].edges
    end = edges[cells.max() + 1]
    return float(edges[cells.min()]), float(end if np.isfinite(end) else edges[-2] + 1)


def keys_of(table: Table) -> TableKeys:
    """Return the keys that a table was read with."""
    return table._keys
