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
    """Base of the results: each is a few sheets, which Jupyter shows as tables."""

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def _charts(self) -> Charts:
        """What makes each chart, by name. The first is the default."""
        return {}

    def plot(self, what: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a chart on `ax`, or else on a new pyplot figure, and return its axes.

        `what` names the chart, where there are several. `options` are those of its table.
        """
        charts = self._charts()
        if (name := what or next(iter(charts), "")) not in charts:
            fix = suggest(str(name), charts)
            raise ModelError(f"this result has no chart {name!r:.60}", fix=fix)
        from msm.results.charts import draw  # matplotlib is slow to import

        return draw(charts[name](**options), ax)

    def _repr_html_(self) -> str:
        return "\n".join(sheet.html() for sheet in self._sheets())
