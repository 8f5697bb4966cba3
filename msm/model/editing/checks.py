"""Check a change against the rest of its model.

The change may be one of several, so a fault that a later one could mend gets only a warning. A
valuation still refuses it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from msm.errors import FormulaError, ModelError, nearest, warn
from msm.formula.link import constant_value
from msm.model.data import ModelData
from msm.model.layer import SECTIONS, SETTINGS
from msm.model.linking.allowed import allowed_values
from msm.model.linking.fields import read_field
from msm.model.linking.order import LinkOrder
from msm.model.lookup import check_graph, paying_edges, paying_states, place_of, starting_values
from msm.model.quantities import Quantity, quantity
from msm.schema.arrows import arrow


def check_change(old: ModelData, new: ModelData, section: str, keys: Collection[Any]) -> None:
    """Raise if a changed cash flow has nowhere to be paid, and warn of any other new fault."""
    for name in map(str, keys if section == "cashflows" and new.states else ()):
        if name in new.cashflows:
            paying_states(new, name)
            paying_edges(new, name)
            paying_edges(new, name, "after")
    checks = list(_CHECKS.get(section, ()))
    if section == "cashflows" or any(key not in getattr(new, section) for key in keys):
        checks += [check_graph, starting_values]
    for check in checks:
        try:
            check(new)
        except ModelError as error:
            with suppress(ModelError):  # an old fault means that it is still being built
                check(old)
                fix = "Change or delete that, before the model is valued."
                warn(f"after this change, {error.cause}", error.place, fix)


def warn_of_misspelt_names(model: ModelData, section: str, names: Iterable[Any]) -> None:
    """Warn of each new definition or policy field whose name is close to one of the model's."""
    known = [*model.define, *model.policy]
    for name in (name for name in names if name not in known):
        if not name[-1:].isdigit() and (close := nearest(name, known, cutoff=0.85)):
            warn(f"{section}: '{name}' is a new name", fix=f"Did you mean '{close}'?")


def warn_of_unknown_attribute(model: ModelData, name: str) -> None:
    """Warn of a new attribute that looks like an entry or a setting, since it changes nothing."""
    meant = {key: f"model.{key}" for key in (*SETTINGS, *SECTIONS)}
    for section in ("define", "policy"):
        meant |= {key: f'model.{section}["{key}"]' for key in getattr(model, section)}
    if close := name if name in meant else nearest(name, meant, cutoff=0.8):
        warn(f"no calculation reads `model.{name}`", fix=f"Did you mean `{meant[close]}`?")


def _check_intensities(model: ModelData) -> None:
    """Raise for an intensity that is a negative number."""
    for edge, rate in model.transitions.items():
        if isinstance(rate, int | float) or (isinstance(rate, str) and rate.startswith("-")):
            with suppress(FormulaError):  # it reads a name
                if constant_value(rate) < 0:
                    place = place_of(model, "transitions", edge)
                    raise ModelError(f"the intensity of {arrow(*edge)} is negative", place)


def _check_definitions(model: ModelData) -> None:
    """Raise if the definitions form a cycle."""
    named = {
        name: quantity(f"'{name}'", place_of(model, "define", name), value)
        for name, value in model.define.items()
        if name not in model.policy
    }
    LinkOrder(named, {}, {}, {*model.define, *model.policy})


def _check_fields(model: ModelData) -> None:
    """Raise if a policy field is a number or a text that `fields` does not allow."""
    known = {*model.define, *model.policy}
    for name in sorted(model.fields.keys() & model.policy.keys()):
        keys, place = model.fields[name], place_of(model, "policy", name)
        value = read_field(name, model.policy[name], place, keys.holds_text, known, ())
        if not isinstance(value, Quantity):
            for cause in allowed_values(name, keys, np.ravel(value), True)[1].values():
                raise ModelError(cause, place)


_CHECKS: dict[str, list[Callable[[ModelData], object]]] = {
    "transitions": [_check_intensities],
    "define": [_check_definitions],
    "policy": [_check_fields],
    "fields": [_check_fields],
}
