"""Graduate crude rates into a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np

from msm.analysis.arguments import as_number
from msm.analysis.graduation.crude import CrudeRates, read_crude_rates
from msm.analysis.graduation.tests_of_fit import standard_tests
from msm.analysis.graduation.whittaker_henderson import Smoothed, band_means, whittaker_henderson
from msm.analysis.inputs import with_inputs
from msm.errors import FileError, ModelError, Place, suggest
from msm.io.paths import PathLike
from msm.model.table import Table, read_table
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, FormattedNumber, Sheet
from msm.results.write import format_of, write_sheets

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {"up": 1, "down": -1}
_FORCES = ("crude", "graduated", "with_margin")


class Graduation(Result):
    """A graduated table with its tests, as returned by `msm.graduate`.

    Attributes
    ----------
    table : Table
        The force for each year of age, with the margin if there is one.
    smoothing : float
        The smoothing parameter, as given or as chosen.
    effective_parameters : float
        The effective degrees of freedom: from 2, a straight line, up to the number of ages.
    tests : pandas.DataFrame
        The statistic, degrees_of_freedom and p_value of each test, before any margin.
    """

    def __init__(self, crude: CrudeRates, smoothed: Smoothed, margin: float) -> None:
        """`margin` is in standard errors of the log of the force, and is negative if downward."""
        self._crude, self._smoothed, self._margin = crude, smoothed, margin
        self.smoothing: float = smoothed.smoothing
        self.effective_parameters: float = smoothed.effective_parameters
        self._ages = crude.age[0] + np.arange(crude.width.sum())
        self._graduated = band_means(np.exp(smoothed.log_force), crude.width)
        self._force = np.exp(smoothed.log_force + margin * smoothed.standard_error)
        rows = dict(zip(self._ages.tolist(), self._force.tolist(), strict=True))
        self.table: Table = read_table(rows=rows, holds="force")
        self.tests: pd.DataFrame = standard_tests(
            crude.events,
            crude.exposure * self._graduated,
            np.count_nonzero(crude.exposure) - self.effective_parameters,
        )
        third = np.diff(np.exp(smoothed.log_force), 3)
        self.tests.loc["third differences"] = [third @ third, np.nan, np.nan]

    def to_frame(self) -> pd.DataFrame:
        """Return the crude and graduated forces by age, with each age's deviation.

        Returns
        -------
        pandas.DataFrame
            The columns are exposure, events, crude, graduated, standard_error, expected, deviation
            (standardised) and third_difference; then with_margin, if there is a margin. A band of
            ages has one row, at its first age, with its mean forces.

        Examples
        --------
        >>> import msm, pandas as pd
        >>> data = pd.DataFrame({"age": range(60, 64), "exposure": 100, "events": [1, 2, 4, 8]})
        >>> msm.graduate(data).to_frame()["crude"].tolist()
        [0.01, 0.02, 0.04, 0.08]
        """
        return self._rates().to_frame()

    def save(self, path: PathLike) -> None:
        """Write `table` as the columns age and force, which a model's `tables` reads.

        Parameters
        ----------
        path : str or path
            A CSV or xlsx file.

        Examples
        --------
        >>> import msm, pandas as pd, tempfile
        >>> data = pd.DataFrame({"age": range(60, 64), "exposure": 100, "events": [1, 2, 4, 8]})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     msm.graduate(data).save(f"{folder}/rates.csv")
        ...     round(msm.read_table(f"{folder}/rates.csv")(61.5), 6)
        0.02
        """
        if format_of(path) not in ("csv", "xlsx"):
            fix = "End its name with .csv or .xlsx."
            raise FileError("a table cannot be saved in this kind of file", Place(str(path)), fix)
        sheet = Sheet.of("table", "Graduated", {"age": self._ages, "force": self._force})
        write_sheets([sheet], path, self._crude.files)

    def _rates(self) -> Sheet:
        crude, graduated = self._crude, self._graduated
        exposure = np.where(crude.exposure > 0, crude.exposure, np.nan)
        expected = exposure * graduated
        columns = {
            "age": crude.age,
            "exposure": crude.exposure,
            "events": crude.events,
            "crude": crude.events / exposure,
            "graduated": graduated,
            "standard_error": graduated * self._smoothed.band_error,
            "expected": expected,
            "deviation": (crude.events - expected) / np.sqrt(expected),
            "third_difference": np.append(np.diff(graduated, 3), [np.nan] * 3),
        }
        margin = {"with_margin": band_means(self._force, crude.width)} if self._margin else {}
        return Sheet.of("rates", "Crude and graduated forces", columns, margin)

    def _sheets(self) -> list[Sheet]:
        summary = {
            "quantity": ["smoothing", "effective parameters"],
            "value": [self.smoothing, self.effective_parameters],
        }
        tests = {str(name): list(column) for name, column in self.tests.reset_index().items()}
        third = tests["statistic"][-1]  # far smaller than the other statistics
        tests["statistic"][-1] = FormattedNumber(third, f"{third:.3g}")
        return [
            Sheet.of("graduation", "Whittaker-Henderson graduation", summary, lookup=True),
            replace(Sheet.of("tests", "Tests of the graduation", tests), places=4),
            self._rates(),
        ]

    def _charts(self) -> Charts:
        sheet = self._rates()
        forces = [k for k, name in enumerate(sheet.headers) if name in _FORCES]
        deviations = replace(sheet, title="Standardised deviations")
        return {
            "rates": lambda: Chart(sheet, "points", "force a year", forces, log=True),
            "deviations": lambda: Chart(
                deviations, "points", "standard deviations", [sheet.headers.index("deviation")]
            ),
        }

    def __repr__(self) -> str:
        first, last = self._ages[[0, -1]]
        return f"<Graduation of ages {first} to {last}, smoothing {self.smoothing:.5g}>"


def graduate(
    data: PathLike | pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    smoothing: float | None = None,
    *,
    confidence: float | str | None = None,
    direction: Literal["up", "down"] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Graduation:
    """Smooth crude rates by age, by the method of Whittaker and Henderson, and test the result.

    The log of the force maximises a Poisson likelihood, less a penalty on its second differences.

    Parameters
    ----------
    data : str, path or pandas.DataFrame
        By `age` last birthday: `events` and central `exposure`; or the `lives` at that exact age,
        with `events` and, if the population is open, `entrants` and `withdrawals`. With
        `exposure`, the ages may be in bands.
    columns : mapping, optional
        The file's column for each of those names, where it differs.
    smoothing : float, optional
        The weight of the penalty. By default it is chosen by restricted maximum likelihood (REML).
    confidence : float or str, optional
        Adds a safety margin: each force moves to its one-sided bound at this level, such as 0.95.
    direction : {"up", "down"}, optional
        The side of the margin. It is required with `confidence`.
    sheet, decimal : str, optional
        The worksheet and the decimal mark, if in doubt.

    Returns
    -------
    Graduation

    Examples
    --------
    >>> import msm, pandas as pd
    >>> data = pd.DataFrame({"age": range(60, 64), "exposure": 100, "events": [1, 2, 4, 8]})
    >>> round(msm.graduate(data, smoothing=100).table(62.5), 6)
    0.04
    """
    margin = _margin(confidence, direction)
    if smoothing is not None and not 0 < (smoothing := as_number(smoothing, "smoothing")) < 1e100:
        fix = "Leave it out to have it chosen. The crude rates are shown in any case."
        raise ModelError(
            f"smoothing is {smoothing:g}, but must be above 0 and below 1e100", fix=fix
        )
    crude = read_crude_rates(data, columns, sheet, decimal)
    smoothed = whittaker_henderson(crude.events, crude.exposure, crude.width, smoothing)
    result = Graduation(crude, smoothed, margin)
    return with_inputs(result, data)


def _margin(confidence: float | str | None, direction: str | None) -> float:
    """Return the margin in standard errors, with its sign."""
    if confidence is None and direction is None:
        return 0.0
    if confidence is None or direction is None:
        fix = "Give both, such as 95% and up for a death benefit, or 95% and down for an annuity."
        raise ModelError("a safety margin needs both `confidence` and `direction`", fix=fix)
    if direction not in _SIGNS:
        raise ModelError(
            f"there is no direction '{direction}'", fix=suggest(str(direction), _SIGNS)
        )
    if not 0.5 <= (level := as_number(confidence, "confidence")) < 1:
        cause = f"confidence is {level:g}, but must be at least 0.5 and below 1"
        raise ModelError(cause, fix="Write it as 0.95 or 95%.")
    return _SIGNS[direction] * NormalDist().inv_cdf(level)
