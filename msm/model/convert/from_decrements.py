"""Build the model of a multiple-decrement table: one live state and a transition per cause."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.formula.operators import FUNCTIONS, INSTANT_EXIT_FORCE
from msm.formula.parse import is_name
from msm.model.linking.names import free_name
from msm.model.linking.scope import BUILT_IN
from msm.model.model import Model
from msm.rates.decrements import Decrements
from msm.schema.arrows import arrow


def decrement_model(
    decrements: Decrements, ages: Array, rates: Array, holds: str, state: str, after: str | None
) -> Model:
    """Return a model whose yearly probabilities of leaving `state` are those of the table.

    `ages` has shape (ages,) and `rates` (ages, causes); `holds` names the kind of rate.
    Each cause gets a separate table, so that a layer can change one and leave the rest.
    """
    if state in decrements.causes:
        raise ModelError(f"'{state}' is both the state and a cause", fix="Give another `state`.")
    dependent = decrements.convert(rates, holds, "dependent")
    forces = np.nan_to_num(decrements.convert(rates, holds, "force"), nan=0.0, posinf=np.inf)
    q = rates if holds == "independent" else -np.expm1(-forces)
    forces = np.where(
        np.isinf(forces), INSTANT_EXIT_FORCE * dependent, forces
    )  # certain exit, shared by cause
    keys = [_int_if_whole(age) for age in ages]
    tables: dict[str, dict[str, Any]] = {}
    transitions: dict[str, Any] = {}
    for k, cause in enumerate(decrements.causes):
        name, edge = _table_name(cause, tables), arrow(state, cause)
        transitions[edge], table, values = f"{name}(age)", {"holds": "force"}, forces[:, k]
        if cause in decrements.year_end:
            table, values = {"holds": "plain"}, q[:, k]
        elif decrements.between == "udd":
            table, values = {"between": "udd"}, q[:, k]
        rows = dict(zip(keys, map(_int_if_whole, values), strict=True))
        tables[name] = {**table, **({"after": after} if after else {}), "rows": rows}

    names, survival_factor = dict(zip(decrements.causes, tables, strict=True)), ""
    # Moves at one instant apply together, but year-end causes act in turn, each on the survivors.
    for cause in decrements.year_end:
        exit_ages = ages[q[:, decrements.causes.index(cause)] > 0] + 1
        transitions[arrow(state, cause)] = {
            "probability": f"{survival_factor}{names[cause]}(age)",
            "at": [
                f"{_int_if_whole(age)} - entry_age"
                for age in (exit_ages if len(exit_ages) else ages[-1:] + 1)
            ],
        }
        survival_factor += f"(1 - {names[cause]}(age)) * "
    return Model(
        states=[state, *decrements.causes],
        transitions=transitions,
        tables=tables,
        policy={"entry_age": keys[0]},
        term=f"{_int_if_whole(ages[-1] + 1)} - entry_age",
    )


def _int_if_whole(number: float) -> float:
    return int(number) if float(number).is_integer() and number < 1e9 else float(number)


def _table_name(cause: str, taken: Iterable[str]) -> str:
    """Return a name for the cause's table that is valid in a formula and not yet taken."""
    stem = re.sub(r"\W+", "_", cause).strip("_")
    stem = stem if is_name(stem) else f"exit_{re.sub(r'[^A-Za-z0-9_]', '', stem)}"
    reserved = {*taken, *FUNCTIONS, *BUILT_IN, "age", "entry_age"}
    return free_name(stem, reserved)
