"""The decrement table of any graph: the lives in one state, and their moves, year by year."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.probabilities import probabilities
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
    """Of `radix` lives in the state `start`: those in it at each age, and each year's exits.

    Moves back into the state have columns too. The last row has only the lives that remain.
    """
    return decrement_sheet(model, policy, basis, start, radix).to_frame()


def decrement_sheet(
    model: Model,
    policy: Mapping[str, Any] | None,
    basis: str | Mapping[str, Any] | None,
    start: str | None,
    radix: float,
) -> Sheet:
    radix = check_radix(radix)
    result = probabilities(model, policy, basis, start)
    system, state, names = result._system, result._start, result.states
    exits = [edge for edge in system.edges if edge.source == state]
    returns = [edge for edge in system.edges if edge.target == state]
    if not exits:
        fix = "Name another state as `start`."
        raise ModelError(f"no transition leaves '{names[state]}'", place_of(model), fix)
    times = result._grid("year")
    if not returns and (empty := np.flatnonzero(result.at(times) < 1e-12)).size:
        times = times[: empty[0] + 1]

    columns = [{"lives": radix * result.at(times)}]
    for edge in (*exits, *returns):
        source, target = names[edge.source], names[edge.target]
        moves = radix * np.diff(result.transitions(times, source, target)).clip(0.0)
        columns.append({target if edge in exits else f"from {source}": np.append(moves, np.nan)})
    key = {"t": times}
    if "entry_age" in system.scope.known:
        key = {"age": times + result._batch.value_at(system.scope.expr_of("entry_age"), 0, 0.0)}
    title = f"Decrements from {names[state]}"
    if any(edge.exact_moves for edge in (*exits, *returns)):
        title += "; a move at an exact time is in the year that ends then"
    return Sheet.of("decrements", title, key, *columns)
