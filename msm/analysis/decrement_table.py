"""Builds the multiple decrement table of one state of any model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.probabilities import life_of, probabilities
from msm.errors import ModelError
from msm.model.model import Model, place_of
from msm.rates.commutation import check_radix
from msm.results.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd


def decrement_table(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: str | Mapping[str, Any] | None = None,
    start: str | None = None,
    *,
    radix: float = 100_000,
) -> pd.DataFrame:
    """Return the multiple decrement table of a state: its lives and their exits, year by year.

    Parameters
    ----------
    model : Model
        The model to tabulate.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to apply.
    start : str, optional
        The state in which all the lives start; by default the first.
    radix : float, default 100000
        The number of lives at the start.

    Returns
    -------
    pandas.DataFrame
        A row for each age, or each time if there is no `entry_age`. The columns are the `lives` in
        the state, the year's exits to each other state, and any moves back into the state. The last
        row has only the lives that remain.

    Examples
    --------
    Under a force of mortality of 0.02, the first year's deaths are 100000 (1 - exp(-0.02)).

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
    >>> print(round(msm.decrement_table(model)["dead"].iloc[0], 1))
    1980.1
    """
    return decrement_sheet(model, policy, basis, start, radix).to_frame()


def decrement_sheet(
    model: Model,
    policy: Mapping[str, Any] | None,
    basis: str | Mapping[str, Any] | None,
    start: str | None,
    radix: float,
) -> Sheet:
    """Return the table of `decrement_table` as a sheet."""
    radix = check_radix(radix)
    result = probabilities(model, policy, basis, start)
    life = life_of(result)
    system, state, names = life.system, life.start, result.states
    exits = [edge for edge in system.transitions if edge.source == state]
    returns = [edge for edge in system.transitions if edge.target == state]
    if not exits:
        fix = "Name another state as `start`."
        raise ModelError(f"no transition leaves '{names[state]}'", place_of(model), fix)
    times = life.grid("year")
    if not returns and (empty := np.flatnonzero(result.at(times) < 1e-12)).size:
        times = times[: empty[0] + 1]

    columns = [{"lives": radix * result.at(times)}]
    for edge in (*exits, *returns):
        source, target = names[edge.source], names[edge.target]
        moves = radix * np.diff(result.transitions(times, source, target)).clip(0.0)
        columns.append({target if edge in exits else f"from {source}": np.append(moves, np.nan)})
    key = {"t": times}
    if "entry_age" in system.scope.known:
        key = {"age": times + life.batch.value_at(system.scope.expr_of("entry_age"), 0, 0.0)}
    title = f"Decrements from {names[state]}"
    if any(edge.exact_moves for edge in (*exits, *returns)):
        title += "; a move at an exact time is in the year that ends then"
    return Sheet.of("decrements", title, key, *columns)
