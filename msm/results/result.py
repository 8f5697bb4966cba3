"""The base class of results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from msm.errors import ModelError, suggest
from msm.io.paths import PathLike
from msm.results.sheet import Chart, Sheet
from msm.results.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Charts = Mapping[str, Callable[..., Chart]]


class Result:
    """The base class of results. Each has `tables`, which Jupyter shows and `save` writes."""

    _inputs: tuple[PathLike, ...] = ()

    def _sheets(self) -> list[Sheet]:
        """Return the tables that show this result."""
        raise NotImplementedError

    def _charts(self) -> Charts:
        """Return the function that builds each chart, by name. The first is the default."""
        return {}

    @property
    def tables(self) -> Tables:
        """The tables of this result, as pandas frames by name. They print as text.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> tables = msm.value(model).tables
        >>> list(tables)
        ['epv', 'policy_values', 'accuracy']
        >>> print(tables["policy_values"].loc[5, "alive"].round(2))  # 1000 (1 - exp(-0.1))
        95.16
        """
        return Tables(self._sheets(), self._inputs)

    def save(self, path: PathLike) -> None:
        """Write all the `tables` to one file, as a command's `--output` does.

        Parameters
        ----------
        path : str or path-like
            A name that ends in .xlsx, .csv, .json, .parquet or .txt. A workbook has a sheet for
            each table. In CSV and Parquet, several tables become one with a row for each cell.
            It may not be a file that the result was calculated from.

        Examples
        --------
        >>> import msm, pandas as pd, tempfile
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     msm.probabilities(model).save(f"{folder}/states.csv")
        ...     list(pd.read_csv(f"{folder}/states.csv"))
        ['t', 'alive', 'dead']
        """
        self.tables.save(path)

    def plot(self, what: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a chart of this result with matplotlib.

        Parameters
        ----------
        what : str, optional
            The name of the chart, if the result has several. The default is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new pyplot figure is made.
        **options
            The options of the table that is drawn, such as ``every="month"``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on, or the top ones if the new figure has several panels.

        Examples
        --------
        >>> import msm
        >>> from matplotlib.figure import Figure
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> ax = msm.probabilities(model).plot(ax=Figure().gca())
        >>> [line.get_label() for line in ax.lines]
        ['alive', 'dead']
        """
        chart = chart_of(self, what, **options)
        from msm.results.charts import draw  # matplotlib is slow to import

        return draw(chart, ax)

    def _repr_html_(self) -> str:
        return self.tables._repr_html_()


def chart_of(result: Result, what: str | None = None, /, **options: Any) -> Chart:
    """Return the data of the chart that `result.plot` would draw."""
    charts = result._charts()
    if (name := what or next(iter(charts), "")) not in charts:
        raise ModelError(f"this result has no chart {name!r:.60}", fix=suggest(str(name), charts))
    return charts[name](**options)


def protect_inputs(result: Result, files: Iterable[PathLike]) -> None:
    """Record the files that a result was calculated from, which `save` will not overwrite."""
    result._inputs = tuple(files)
