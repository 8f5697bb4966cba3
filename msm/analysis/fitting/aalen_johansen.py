"""Estimates state probabilities from stays with no assumed law, beside those of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.arguments import as_times, frequency_of, shaped_like
from msm.analysis.fitting.checking import read_experience
from msm.analysis.fitting.data import Stays
from msm.analysis.fitting.exposure import batches
from msm.analysis.inputs import with_inputs
from msm.engine.cashflows.flow import unit_flow
from msm.engine.origin import Origin
from msm.engine.solve.expected_values import payments_by_period
from msm.errors import ModelError
from msm.model.model import Basis, Model, on_basis, require_state
from msm.numerics.groups import group_numbers
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

_MAX_LIVES = 500  # whose probabilities are solved for; more are sampled
_TOLERANCE = 1e-3
_DECIMALS = 9  # times that agree to these are tied
_INSTANT = 10.0**-_DECIMALS


def aalen_johansen(
    model: Model,
    data: Any,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str | None] | None = None,
    *,
    start_time: float | str | None = None,
    basis: Basis = None,
    **reading: Any,
) -> AalenJohansen:
    """Return the Aalen-Johansen estimates of the state probabilities, beside the model's.

    The estimate is the product integral of the Nelson-Aalen increments (Aalen and Johansen, 1978),
    from the states of the lives observed at `start_time`. It allows for censoring and late entry.
    The model's probabilities are the mean over those lives, each with its own fields, or over an
    even sample of 500 if more differ. They are solved to a tolerance of 0.001.

    Parameters
    ----------
    model : Model
        The model to compare with.
    data : path or pandas.DataFrame
        Stays, with the columns `id, from, to, start, stop`. Other columns are policy fields.
    columns : mapping, optional
        For any of those names, the column or the formula of columns that gives it.
    states : mapping, optional
        The state that each of the data's codes means, or "censored".
    start_time : float or str, optional
        The time from which lives are followed; by default the start of the earliest stay. If the
        data's times are ages, so are this and the times of the result.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to apply.
    **reading
        As for `actual_to_expected`.

    Returns
    -------
    AalenJohansen
        The estimates, with `at`, `to_frame` and `plot`.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.2})
    >>> stays = {"from": "alive", "to": ["dead", "", "dead", ""], "start": 0, "stop": [1, 2, 3, 4]}
    >>> msm.aalen_johansen(model, stays).at(3, "alive")
    0.375
    """
    stays = read_experience(model, data, columns, states, basis=basis, whole_lives=True, **reading)
    if not isinstance(stays, Stays):
        cause = "Aalen-Johansen estimates need the exact time of each move"
        raise ModelError(cause, stays.place, "Give stays: `id, from, to, start, stop`.")
    first = None if start_time is None else float(as_times(start_time)[0])
    result = AalenJohansen(on_basis(model, basis), stays, first)
    return with_inputs(result, model, data, basis)


class AalenJohansen(Result):
    """Estimated state probabilities, as returned by `msm.aalen_johansen`.

    Attributes
    ----------
    states : tuple of str
        The names of the states.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.2})
    >>> stays = {"from": "alive", "to": ["dead", ""], "start": 0, "stop": [1, 2]}
    >>> msm.aalen_johansen(model, stays).states
    ('alive', 'dead')
    """

    def __init__(self, model: Model, stays: Stays, start_time: float | None) -> None:
        self.states, self._model, self._stays = stays.states, model, stays
        self._at_issue = np.zeros(len(stays)) if stays.age_at_0 is None else stays.age_at_0
        start, stop = stays.start + self._at_issue, stays.stop + self._at_issue
        start_time = float(start.min()) if start_time is None else start_time
        self._start, self._end = start_time, float(stop.max())
        start, stop = _untied(stays, start, stop)
        first = round(start_time, _DECIMALS)
        self._cohort = np.flatnonzero((start <= first) & (stop > first))
        if not len(self._cohort):
            raise ModelError(f"no life is observed at t = {start_time:g}", stays.place)
        count = len(self.states)
        initial = np.bincount(stays.source[self._cohort], stays.weight[self._cohort], count)
        initial = initial / initial.sum()
        moves = np.flatnonzero((stays.target >= 0) & (stop > first))
        moves = moves[np.argsort(stop[moves])]
        source, target, times = stays.source[moves], stays.target[moves], stop[moves]
        at_risk = np.zeros(len(moves))
        for state in range(count):
            held, when = stays.source == state, times[source == state]
            entries, exits = (_before(x[held], stays.weight[held], when) for x in (start, stop))
            at_risk[source == state] = entries - exits
        self._times, index = np.unique(times, return_inverse=True)
        increments = stays.weight[moves] / at_risk
        self._estimates = _product_integral(initial, index, source, target, increments)

    def at(self, t: ArrayLike, state: str) -> Any:
        """Return the estimated probability of being in a state at time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue, or the age. After the last stay ends, the estimate is NaN.
        state : str
            The state.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.2})
        >>> stays = {"from": "alive", "to": ["dead", ""], "start": 0, "stop": [1, 2]}
        >>> msm.aalen_johansen(model, stays).at([0.5, 1], "dead").tolist()
        [0.0, 0.5]
        """
        times = as_times(t, earliest=self._start)
        rows = self._times.searchsorted(times + 10 * _INSTANT)
        values = self._estimates[rows, self.states.index(require_state(self._model, state))]
        return shaped_like(t, np.where(times > self._end + _INSTANT, np.nan, values))

    def to_frame(self, every: str = "year") -> pd.DataFrame:
        """Return the estimates and the model's probabilities as a table.

        Parameters
        ----------
        every : str, default "year"
            The period between rows, such as "month".

        Returns
        -------
        pandas.DataFrame
            A row for each time, with two columns for each state: `STATE` and `STATE, model`.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.2})
        >>> stays = {"from": "alive", "to": ["dead", ""], "start": 0, "stop": [1, 2]}
        >>> msm.aalen_johansen(model, stays).to_frame()["alive, model"].round(3).tolist()
        [1.0, 0.819, 0.67]
        """
        return self._sheet(every).to_frame()

    def _lives(self) -> tuple[Array, Array]:
        """Return the rows of the lives to solve for, and a weight for each row of the stays.

        Equal lives are solved once. If many differ, they are sampled evenly in order of their
        state and fields.
        """
        stays, rows = self._stays, self._cohort
        by_age_last = sorted(stays.fields, key=lambda name: name.startswith("entry_"))
        columns = stays.source, *(stays.fields[name] for name in by_age_last), stays.entered
        kinds = group_numbers((column[rows] for column in (*columns, self._at_issue)), len(rows))
        one_of_kind = rows[np.unique(kinds, return_index=True)[1]]
        shares = np.bincount(kinds, stays.weight[rows]) / stays.weight[rows].sum()
        if len(one_of_kind) > _MAX_LIVES:
            sample = shares.cumsum().searchsorted((np.arange(_MAX_LIVES) + 0.5) / _MAX_LIVES)
            shares = np.bincount(sample, minlength=len(shares)) / _MAX_LIVES
        weights = np.bincount(one_of_kind, shares, len(stays))
        return np.flatnonzero(weights), weights

    def _expected(self, frequency: int, periods: int) -> Array:
        """Return the model's mean probabilities (states, periods + 1), from its expected moves."""
        stays, changes = self._stays, np.zeros((len(self.states), periods + 1))
        lives, weights = self._lives()
        changes[:, 0] = np.bincount(stays.source, weights, minlength=len(self.states))
        for batch, rows in batches(self._model, stays, lives) if periods else ():
            edges = batch.system.transitions
            counters = [unit_flow("the number of moves", edges=(k,)) for k in range(len(edges))]
            batch = batch.with_system(replace(batch.system, flows=())).with_fields({}, _TOLERANCE)
            t = (self._start - self._at_issue[rows]).clip(0)
            batch = batch.with_end(t + periods / frequency)
            origin = Origin(t, stays.source[rows], t - stays.entered[rows])
            moves = payments_by_period(batch, counters, frequency, origin, weight=weights[rows])
            for edge, number in zip(edges, moves[:, :periods, 0], strict=True):
                changes[edge.source, 1 : 1 + len(number)] -= number
                changes[edge.target, 1 : 1 + len(number)] += number
        return changes.cumsum(axis=1).clip(0, 1)

    def _sheet(self, every: str = "year") -> Sheet:
        frequency = frequency_of(every)
        periods = int((self._end - self._start + _INSTANT) * frequency)
        times = self._start + np.arange(periods + 1) / frequency
        expected = zip(self.states, self._expected(frequency, periods), strict=True)
        return Sheet.of(
            "aalen_johansen",
            f"Aalen-Johansen estimates and the model, from {len(self._cohort):,} lives",
            {"t" if self._stays.age_at_0 is None else "age": times},
            {state: self.at(times, state) for state in self.states},
            {f"{state}, model": values for state, values in expected},
        )

    def _sheets(self) -> list[Sheet]:
        return [self._sheet()]

    def _charts(self) -> Charts:
        usual = "month" if self._end - self._start > 3 else "week"
        return {"states": lambda every=usual: Chart(self._sheet(every), "steps", "probability")}

    def __repr__(self) -> str:
        return f"<AalenJohansen: {len(self._cohort):,} lives from t = {self._start:g}>"


def estimate_sheet(result: AalenJohansen, every: str) -> Sheet:
    """Return the table of `result.to_frame` as a sheet."""
    return result._sheet(every)


def _before(times: Array, weight: Array, when: Array) -> Array:
    """Return the total weight of the `times` that are before each of `when`."""
    order = np.argsort(times)
    return np.append(0, weight[order].cumsum())[times[order].searchsorted(when)]


def _untied(stays: Stays, start: Array, stop: Array) -> tuple[Array, Array]:
    """Return the starts and stops, with each move after no time put an instant later."""
    start, stop = start.round(_DECIMALS), stop.round(_DECIMALS)
    follows = np.flatnonzero(np.diff(stays.id) == 0) + 1
    while (empty := (stop <= start) & (stays.target >= 0)).any():
        stop[empty] = start[empty] + _INSTANT
        start[follows] = np.maximum(start[follows], stop[follows - 1])
    return start, np.maximum(start, stop)


def _product_integral(
    initial: Array, index: Array, source: Array, target: Array, increments: Array
) -> Array:
    """Return the probabilities (times + 1, states). `index` numbers the moves' times, in order."""
    count, size = index.max(initial=-1) + 1, len(initial)
    estimates = np.tile(initial, (count + 1, 1))
    for first in range(0, count, 4096):
        last = min(first + 4096, count)
        part = slice(*index.searchsorted([first, last]))
        steps = np.tile(np.eye(size), (last - first, 1, 1))
        np.add.at(steps, (index[part] - first, source[part], target[part]), increments[part])
        np.add.at(steps, (index[part] - first, source[part], source[part]), -increments[part])
        for k, step in enumerate(steps, first):
            estimates[k + 1] = estimates[k] @ step
    return estimates.clip(0, 1)
