"""The base class of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from msm.errors import ModelError, suggest
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Charts = Mapping[str, Callable[..., Chart]]


class Result:
    """The base class of results. Each is a list of sheets, which Jupyter shows as tables."""

    def _sheets(self) -> list[Sheet]:
        """Return the tables that show this result."""
        raise NotImplementedError

    def _charts(self) -> Charts:
        """Return the function that builds each chart, by name. The first is the default."""
        return {}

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
        charts = self._charts()
        if (name := what or next(iter(charts), "")) not in charts:
            fix = suggest(str(name), charts)
            raise ModelError(f"this result has no chart {name!r:.60}", fix=fix)
        from msm.results.charts import draw  # matplotlib is slow to import

        return draw(charts[name](**options), ax)

    def _repr_html_(self) -> str:
        return "\n".join(sheet.html() for sheet in self._sheets())
