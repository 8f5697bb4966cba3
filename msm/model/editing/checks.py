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
from msm.model.lookup import check_graph, check_places_paid, event_states, place_of, starting_values
from msm.model.quantities import Quantity, names_within, quantity, rated_entries
from msm.schema.arithmetic import FormulaText, is_formula

_NAMING_THE_GRAPH = ("cashflows", "fit", "keep_duration", "lives", "dead", "diagram", "dependence")


def check_change(old: ModelData, new: ModelData, section: str, keys: Collection[Any]) -> None:
    """Raise if a changed cash flow or event has no place in the graph; warn of other faults."""
    for name in map(str, keys if section == "cashflows" and new.states else ()):
        if name in new.cashflows:
            check_places_paid(new, name)
    for name in map(str, keys if section == "events" and new.states else ()):
        if name in new.events:
            event_states(new, name)
    checks = list(_CHECKS.get(section, ()))
    if section in _NAMING_THE_GRAPH or any(key not in getattr(new, section) for key in keys):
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
    for name in (name for name in names if isinstance(name, str) and name not in known):
        if not name[-1:].isdigit() and (close := nearest(name, known, cutoff=0.85)):
            warn(f"{section}: '{name}' is a new name", fix=f"Did you mean '{close}'?")


def warn_of_repeated_text(name: Any, old: Any, new: Any) -> None:
    """Warn if a whole number seems to have been multiplied by a text, which Python repeats."""
    if type(old) is int and isinstance(new, str) and len(new) >= old > 1:
        part = str(new)[: len(new) // old]
        if part * old == new:
            cause = f"'{name}' was {old}, and is now the text '{part}' repeated {old} times"
            warn(cause, fix=f'To multiply, assign "{old} * ({part})".')


def warn_of_given_unknown(model: ModelData) -> None:
    """Warn if the name under `solve` has a value already, and so will not be solved for."""
    if model.solve in model.policy:
        fix = f'To solve for it, `del model.policy["{model.solve}"]`.'
        warn(f"solve: '{model.solve}' keeps the value that it has under `policy`", fix=fix)


def check_new_attribute(model: ModelData, name: str, value: Any) -> None:
    """Raise for an attribute that was meant as an entry or a setting, since it changes nothing.

    Any other is the caller's own. It gets a warning unless it is a note: a text that would mean
    nothing in the model, or anything under a usual name for one.
    """
    meant = {key: f"model.{key}" for key in (*SETTINGS, *SECTIONS, "dependence")}
    read = ("tables", "funds", "accumulators", "values", "define", "policy")
    for section in ("states", "events", "cashflows", *read):
        meant |= {key: f'model.{section}["{key}"]' for key in getattr(model, section)}
    meant |= {read: f'model.define["{read}"]' for read in _names_read(model) - meant.keys()}
    meant |= {age: 'model.policy["entry_age"]' for age in ("age", "entry_age")}
    cause = f"no calculation reads `model.{name}`"
    if name not in meant and _NOTES & {name, name.removesuffix("s")}:
        return
    close = name if name in meant else nearest(name, meant, cutoff=0.8)
    fix = _ELSEWHERE.get(name) or (close and f"Did you mean `{meant[close]}`?")
    is_note = isinstance(value, str) and not _has_meaning(value, {*meant, *model.bases})
    if fix and (not is_note or name in model.policy):  # a field may hold any text
        raise ModelError(cause, fix=fix)
    if fix or not is_note:
        own = "A model has the keys of a model file. Start a name of your own with `_`."
        warn(cause, fix=fix or own)


def _has_meaning(text: str, names: set[str]) -> bool:
    """Return whether a text is a number, a model file, or a formula in the model's `names`."""
    if text in names or text.endswith((".yaml", ".yml", ".json")):
        return True
    read = names_within(FormulaText(text)) if is_formula(text) else {text}
    return not read or not read.isdisjoint({*names, "life", "t", "duration"})


_NOTES = {
    *("author", "comment", "created", "date", "id", "info", "label", "meta", "metadata", "note"),
    *("owner", "reference", "source", "status", "tag", "title", "version"),
}
_ELSEWHERE = {
    "extends": "Write it in a model file, and call `msm.load`.",
    "basis": "Give `basis` to the calculation, as in `msm.value(model, basis=...)`.",
    "start": "A policy starts in the first of `model.states`, so assign those in another order.",
}


def _names_read(model: ModelData) -> set[str]:
    sections = (model.transitions, model.events, model.define, model.cashflows)
    return names_within([model.term, model.interest, *sections])


def _check_intensities(model: ModelData) -> None:
    """Raise for an intensity that is a negative number."""
    for section, key, name, rate in rated_entries(model):
        if isinstance(rate, int | float) or (isinstance(rate, str) and rate.startswith("-")):
            with suppress(FormulaError):  # it reads a name
                if constant_value(rate) < 0:
                    place = place_of(model, section, key)
                    raise ModelError(f"the intensity of {name} is negative", place)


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
    "events": [_check_intensities],
    "define": [_check_definitions],
    "policy": [_check_fields],
    "fields": [_check_fields],
}
