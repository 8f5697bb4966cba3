"""Checks the values that a policy in force has built up in its accumulators."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

from msm.analysis.arguments import as_number
from msm.engine.system import System
from msm.errors import ModelError, suggest

Accumulated = Mapping[str, float | str] | None


def accumulated_fields(system: System, accumulated: Accumulated) -> dict[str, float]:
    """Return the checked values of `accumulated`, each under its accumulator's `origin_field`."""
    if accumulated is None:
        return {}
    if not isinstance(accumulated, Mapping):
        cause = f"`accumulated` must give a value by name, but is {accumulated!r:.60}"
        raise ModelError(cause, fix='Write it as accumulated={"used": 1.5}.')
    known = {each.name: each.origin_field for each in system.accumulators}
    for name in (name for name in accumulated if name not in known):
        fix = suggest(str(name), known) if known else "The model has no `accumulators`."
        raise ModelError(f"there is no accumulator '{name}'", fix=fix)
    return {known[name]: _amount(name, value) for name, value in accumulated.items()}


def _amount(name: str, value: Any) -> float:
    subject = f"the accumulated value of '{name}'"
    if not isinstance(value, Real | str):
        raise ModelError(f"{subject} must be one number, but is {value!r:.60}")
    amount = as_number(value if isinstance(value, str) else float(value), subject)
    if amount < 0:
        fix = "Give the total built up so far, which starts at 0."
        raise ModelError(f"{subject} is {amount:g}, below zero", fix=fix)
    return amount
