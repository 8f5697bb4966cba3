"""Compares the actual moves in a body of experience with those that a model expects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.arguments import as_confidence, as_number
from msm.analysis.fitting.checking import read_experience
from msm.analysis.fitting.data import Visits
from msm.analysis.fitting.exposure import split_exposure
from msm.errors import ModelError
from msm.model.model import Basis, Model, on_basis

if TYPE_CHECKING:
    import pandas as pd


def actual_to_expected(
    model: Model,
    data: Any,
    columns: Mapping[str, str] | None = None,
    by: str | Sequence[str] = (),
    *,
    states: Mapping[Any, str | None] | None = None,
    bands: Mapping[str, Any] | None = None,
    basis: Basis = None,
    confidence: float | str = 0.95,
    full_credibility: float | str = 1082,
    **reading: Any,
) -> pd.DataFrame:
    """Return the actual and the expected moves of each transition, and their ratio.

    The expected moves are the integral of the intensity over the central exposure. The interval is
    Garwood's (1936) exact one for a Poisson count. With a `weight`, the moves are counted in units
    of their variance over their mean, for the interval and the credibility alike.

    Parameters
    ----------
    model : Model
        The model whose intensities are expected.
    data : path or pandas.DataFrame
        Stays, with the columns `id, from, to, start, stop`; or grouped counts, with
        `age, exposure, events`. Stays may have a row for each move at risk, with a `status`, or a
        row for each life, with a date for each state. `weight` gives a study by amount. Other
        columns are policy fields.
    columns : mapping, optional
        For any of those names, the column or the formula of columns that gives it.
    by : str or sequence of str, optional
        Columns to group by, or the clocks `age`, `duration`, `t`, `policy_year` and `year`. Stays
        are split exactly where a clock enters a new band.
    states : mapping, optional
        The state that each of the data's codes means, or "censored".
    bands : mapping, optional
        For a name in `by`, the width of its bands or a list of their edges. A clock's are a year
        wide by default. Each band is shown by its lower edge.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to apply.
    confidence : float, default 0.95
        The level of the interval.
    full_credibility : float, default 1082
        The number of moves for full credibility. The default is for an error within 5%, with a
        probability of 90%.
    **reading
        `study_start` and `study_end` (or `valuation_date`), `inclusive_ends`, `sheet`, `decimal`,
        `date_order` and `skip_bad_rows`.

    Returns
    -------
    pandas.DataFrame
        For each transition and group: `exposure` in years, `actual`, `expected`, their `ratio`,
        the `lower` and `upper` ends of its interval, and its limited-fluctuation `credibility`.

    Examples
    --------
    Forty years of exposure at a force of 0.02 give 0.8 expected deaths.

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02})
    >>> stays = {"from": "alive", "to": ["dead", ""], "start": 0, "stop": [15, 25]}
    >>> msm.actual_to_expected(model, stays)["ratio"].round(6).tolist()
    [1.25]
    """
    from scipy.special import gammaincinv

    level = as_confidence(confidence)
    if (full := as_number(full_credibility, "`full_credibility`")) < 1:
        cause = f"`full_credibility` is {full:g}, but must be a number of moves"
        raise ModelError(cause, fix="It is 1082 for an error within 5%, with a probability of 90%.")
    by = [
        name for name in dict.fromkeys([by] if isinstance(by, str) else by) if name != "transition"
    ]
    experience = read_experience(model, data, columns, states, basis=basis, by=by, **reading)
    if isinstance(experience, Visits):
        cause = "visits do not show when each move was made, so they give no exposure"
        raise ModelError(cause, experience.place, "Give stays or grouped counts.")
    table = split_exposure(on_basis(model, basis), experience, by, bands)
    if (table["actual"] % 1 == 0).all():
        table["actual"] = table["actual"].astype(int)
    actual, expected = table["actual"], table["expected"].where(table["expected"] > 0)
    table["ratio"] = actual / expected
    unit = (table.pop("variance") / expected).fillna(1.0)
    number, scale = actual / unit, unit / expected
    table["lower"] = np.where(number > 0, gammaincinv(number, (1 - level) / 2), 0) * scale
    table["upper"] = gammaincinv(number + 1, (1 + level) / 2) * scale
    table["credibility"] = np.sqrt(number / full).clip(upper=1).where(expected > 0)
    return table
