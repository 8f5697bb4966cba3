"""Estimate a model's intensities from experience, by maximum likelihood."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm.analysis.fitting.basis import save_basis
from msm.analysis.fitting.checking import read_experience
from msm.analysis.fitting.data import Grouped, Stays, Visits
from msm.analysis.fitting.goodness import Comparison, compare
from msm.analysis.fitting.intervals import price_intervals
from msm.analysis.fitting.likelihood import JointLikelihood
from msm.analysis.fitting.maximise import Maximum, maximise
from msm.analysis.inputs import with_inputs
from msm.errors import ModelError, warn
from msm.io.paths import PathLike, file_name
from msm.model.lookup import starting_values
from msm.model.model import Model, on_basis, place_of
from msm.results.result import Charts, Result
from msm.results.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

MAX_PARAMETERS = 100


class Fit(Result):
    """Estimates of a model's parameters, as returned by `msm.fit`.

    Attributes
    ----------
    estimates, standard_errors : dict
        By name. Both are NaN for a parameter that is `unidentified`.
    log_likelihood : float
        Its maximum, without constant terms, and conditional on each life's first row.
    aic : float
        Akaike's information criterion: twice the number of parameters, less twice the above.
    converged : bool
        Whether the search ended at a maximum. If not, every figure above is NaN.
    unidentified : tuple of str
        The parameters that have no estimate.

    Examples
    --------
    >>> import msm
    >>> import pandas as pd
    >>> model = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
    >>> fitted = msm.fit(model, pd.DataFrame({"age": [60], "exposure": [5000], "events": [100]}))
    >>> round(fitted.standard_errors["mu"], 5)  # the root of 100, over 5000
    0.002
    """

    def __init__(
        self,
        model: Model,
        data: Stays | Visits | Grouped,
        likelihood: JointLikelihood,
        maximum: Maximum,
    ) -> None:
        names = list(model.fit or ())
        self._model, self._data = model, data
        self._maximum = maximum
        self._file = data.place.file and file_name(data.place.file)
        self._likelihood, self._covariance = likelihood, maximum.covariance
        # Where the search ended, which gives the fitted rates even if it is not identified.
        self._values: dict[str, float] = dict(zip(names, maximum.values.tolist(), strict=True))
        estimates = np.where(maximum.identified, maximum.values, np.nan).tolist()
        errors = np.sqrt(np.diag(maximum.covariance)).tolist()
        self.estimates: dict[str, float] = dict(zip(names, estimates, strict=True))
        self.standard_errors: dict[str, float] = dict(zip(names, errors, strict=True))
        self.converged = maximum.converged
        self.unidentified = tuple(name for name in names if np.isnan(self.estimates[name]))
        self.log_likelihood = maximum.log_likelihood if self.converged else np.nan
        self.aic = 2 * len(names) - 2 * self.log_likelihood

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates: the inverse of the observed information."""
        import pandas as pd

        return pd.DataFrame(self._covariance, list(self.estimates), list(self.estimates), copy=True)

    @property
    def model(self) -> Model:
        """The model with the estimates under `define`. It needs an estimate of every parameter."""
        if self.unidentified:
            cause, fix = self._problem()
            raise ModelError(cause, place_of(self._model, "fit"), fix)
        return on_basis(self._model, {"define": self.estimates})

    @property
    def tests(self) -> pd.DataFrame:
        """The tests of fit, each with its statistic, degrees_of_freedom and p_value.

        Grouped data get the standard tests of a graduation. Stays and visits get a chi-square test
        of observed against expected moves.
        """
        return self._comparison.tests.copy()

    def intervals(
        self,
        product: Model | None = None,
        policy: Mapping[str, Any] | None = None,
        at: ArrayLike = (),
        state: str | None = None,
        duration: float | str = 0,
        *,
        confidence: float | str = 0.95,
    ) -> pd.DataFrame:
        """Return a premium and policy values, with intervals for the error of the estimates.

        This is the delta method. Policy values keep the premium that the estimates give.

        Parameters
        ----------
        product : Model, optional
            Any model that reads the fitted names; the estimates replace its values of them. By
            default, the model that was fitted.
        policy : mapping, optional
            Policy fields that override the product's defaults.
        at : float, str or array_like, optional
            The times of the policy values.
        state, duration : optional
            The state at those times, by default the first, and the time already spent in it.
        confidence : float, default 0.95
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for the name under `solve` and for each time, with the columns estimate,
            standard_error, lower and upper.

        Examples
        --------
        >>> import msm
        >>> import pandas as pd
        >>> model = msm.Model(define={"mu": 0.1}, fit=["mu"], term=10, interest=0.05, solve="P")
        >>> model.add_transition("alive", "dead", "mu")
        >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> data = pd.DataFrame({"age": [60], "exposure": [5000], "events": [100]})
        >>> msm.fit(model, data).intervals().loc["P"].round(2).tolist()  # P is 1000 mu
        [20.0, 2.0, 16.08, 23.92]
        """
        product = self._model if product is None else product
        return interval_sheet(self, product, policy, at, state, duration, confidence).to_frame()

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates and their standard errors.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
        >>> fitted = msm.fit(model, {"age": [60], "exposure": [5000], "events": [100]})
        >>> fitted.to_frame().loc["mu"].round(5).tolist()
        [0.02, 0.002]
        """
        return self._sheets()[0].to_frame()

    def save(self, path: PathLike) -> None:
        """Write the graph and its fitted intensities as a basis, for a product's `extends`.

        Comments record the data's SHA-256 and period, and the standard errors. A fit that lacks an
        estimate of any parameter is refused.

        Parameters
        ----------
        path : str or path-like
            The YAML file to write. It may not be the data or a file of the model.

        Returns
        -------
        None

        Examples
        --------
        >>> import msm
        >>> import pandas as pd
        >>> model = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
        >>> data = pd.DataFrame({"age": [60], "exposure": [5000], "events": [100]})
        >>> msm.fit(model, data).save("fitted.yaml")
        >>> round(msm.load("fitted.yaml").define["mu"], 6)
        0.02
        """
        data = self._data
        notes = [
            f"Fitted by maximum likelihood. Log-likelihood: {self.log_likelihood:.10g}",
            f"Data: {os.path.basename(self._file or 'a frame')}, {len(data):,} rows",
            f"Period: {data.period}",
            f"SHA-256: {data.digest}",
            *(f"Standard error of {name}: {x:.6g}" for name, x in self.standard_errors.items()),
        ]
        save_basis(self.model, path, notes, [self._file] if self._file else [])

    @cached_property
    def _comparison(self) -> Comparison:
        if not self.converged:
            cause, fix = self._problem()
            raise ModelError(cause, place_of(self._model, "fit"), fix)
        return compare(self._data, self._likelihood.parts, self._maximum)

    def _charts(self) -> Charts:
        return self._comparison.charts()

    def _problem(self) -> tuple[str, str]:
        """Return why some parameters have no estimate, and what to do."""
        names = ", ".join(f"'{name}'" for name in self.unidentified)
        if not self.converged:
            return (
                f"the fit did not converge, so there is no estimate of {names}",
                "Try starting values nearer the crude rates, or fewer parameters.",
            )
        return (
            f"the data cannot identify {names}: the likelihood is flat, or is greatest at infinity "
            "or where an intensity is 0",
            "Look for a move with no events, or for parameters with the same effect. "
            "Take one out of `fit`, and set it by judgement.",
        )

    def _sheets(self) -> list[Sheet]:
        columns: dict[str, Any] = {
            "parameter": list(self.estimates),
            "estimate": list(self.estimates.values()),
            "standard_error": list(self.standard_errors.values()),
        }
        if self.unidentified:
            note = "not identified" if self.converged else "did not converge"
            columns["note"] = [note * (name in self.unidentified) for name in self.estimates]
        summary = {
            "quantity": ["rows", "log-likelihood", "AIC"],
            "value": [len(self._data), self.log_likelihood, self.aic],
        }
        sheets = [
            Sheet.of("estimates", "Estimates", columns),
            Sheet.of("likelihood", "Likelihood", summary, lookup=True),
        ]
        if self.converged:
            tests: Any = self.tests.reset_index().to_dict("list")
            sheets.append(Sheet.of("tests", "Tests of fit", tests))
        return sheets

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.6g}" for name, value in self.estimates.items())
        return f"<Fit: {shown}>"


def fit(
    model: Model,
    data: Any,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str | None] | None = None,
    exact: str | Sequence[str] = (),
    **reading: Any,
) -> Fit:
    """Estimate the parameters that a model lists under `fit`, by maximum likelihood.

    A warning names any parameter that the data cannot identify, or a fit that did not converge.

    Parameters
    ----------
    model : Model
        Its `fit` names entries of `define`, whose values there are the starting values.
    data : path or DataFrame
        Stays (`id, from, to, start, stop`), visits (`id, t, state`), central exposure by age
        (`age, exposure, events`), or another layout of `actual_to_expected`. Other columns are
        policy fields; those of a visit hold until the next.
    columns : mapping, optional
        The data's column, or a formula of its columns, for each of those names.
    states : mapping, optional
        The model's state for each code in the data, or "censored": for a visit, alive in a state
        that is not known.
    exact : str or sequence of str, optional
        For visits, the states whose entry is dated exactly, as death is.
    **reading
        As for `actual_to_expected`.

    Returns
    -------
    Fit
        The estimates, their standard errors and covariance, and the log-likelihood.

    Examples
    --------
    >>> import msm
    >>> import pandas as pd
    >>> model = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
    >>> stays = pd.DataFrame({"from": "alive", "to": ["dead", None], "start": 0, "stop": [1, 3]})
    >>> round(msm.fit(model, stays).estimates["mu"], 4)  # one death in four years
    0.25
    """
    if not (start := starting_values(model)):
        fix = "List the entries of `define` to estimate, as in `fit: [a, b]`."
        raise ModelError("the model has nothing under `fit`", place_of(model), fix)
    if len(start) > MAX_PARAMETERS:
        cause = f"fit: there are more parameters than the limit of {MAX_PARAMETERS}"
        raise ModelError(cause, place_of(model, "fit"))
    exact = [exact] if isinstance(exact, str) else list(exact)
    experience = read_experience(model, data, columns, states, exact=exact, **reading)
    likelihood = JointLikelihood(model, experience, start, exact)
    maximum = maximise(likelihood, np.array([*start.values()], float))
    result = Fit(model, experience, likelihood, maximum)
    if result.unidentified:
        cause, fix = result._problem()
        warn(cause, place_of(model, "fit"), fix)
    return with_inputs(result, model, data)


def interval_sheet(result: Fit, product: Model, *arguments: Any) -> Sheet:
    """Return the table of `result.intervals` as a sheet."""
    return price_intervals(product, result.estimates, result._covariance, *arguments)
