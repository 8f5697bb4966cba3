"""Compares the actual moves in a body of experience with those that a model expects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.arguments import as_confidence
from msm.analysis.fitting.checking import read_experience
from msm.analysis.fitting.data import Visits
from msm.analysis.fitting.exposure import CLOCKS, split_exposure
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
    **reading: Any,
) -> pd.DataFrame:
    """Return the actual and the expected moves of each transition, and their ratio.

    The expected moves are the integral of the intensity over the central exposure. The interval is
    Garwood's (1936) exact one for a Poisson count.

    Parameters
    ----------
    model : Model
        The model whose intensities are expected.
    data : path or pandas.DataFrame
        Stays, with the columns `id, from, to, start, stop`; or grouped counts, with
        `age, exposure, events`. Other columns are policy fields.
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
    **reading
        `sheet`, `decimal`, `date_order`, `valuation_date` (the end of the study) and
        `skip_bad_rows`.

    Returns
    -------
    pandas.DataFrame
        For each transition and group: `exposure` in years, `actual`, `expected`, their `ratio`,
        and the `lower` and `upper` ends of its interval.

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
    model = on_basis(model, basis)
    by = [
        name for name in dict.fromkeys([by] if isinstance(by, str) else by) if name != "transition"
    ]
    keep = [name for name in by if name not in (*CLOCKS, "entry_age")]
    experience = read_experience(model, data, columns, states, keep=keep, **reading)
    if isinstance(experience, Visits):
        cause = "visits do not show when each move was made, so they give no exposure"
        raise ModelError(cause, experience.place, "Give stays or grouped counts.")
    table = split_exposure(model, experience, by, bands)
    if (table["actual"] % 1 == 0).all():
        table["actual"] = table["actual"].astype(int)
    actual, expected = table["actual"], table["expected"].where(table["expected"] > 0)
    table["ratio"] = actual / expected
    table["lower"] = np.where(actual > 0, gammaincinv(actual, (1 - level) / 2), 0) / expected
    table["upper"] = gammaincinv(actual + 1, (1 + level) / 2) / expected
    return table
