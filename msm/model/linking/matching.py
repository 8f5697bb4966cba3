"""Apply the policy fields that change the equations themselves: by `match`, and by `every`.

Policies that agree in these fields share a system, so they are solved as one batch.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msm.errors import ModelError, Place
from msm.model.linking.allowed import allowed_values
from msm.model.model import MatchedField, Model, place_of
from msm.model.table_choices import choices_of, code_of
from msm.schema.keys import Accumulator, CashFlow
from msm.schema.sources import TableKeys
from msm.schema.values import PERIODS

_SPELLINGS = {
    "year": ("yearly", "annual", "annually"),
    "half-year": ("half-yearly", "half year", "half yearly", "semi-annual", "semiannual"),
    "quarter": ("quarterly",),
    "month": ("monthly",),
    "week": ("weekly",),
}
_PERIOD_OF = {x: name for name, n in PERIODS.items() for x in (name, str(n), *_SPELLINGS[name])}
_PERIODS_FIX = (
    f"Give a period ({', '.join(PERIODS)}) or the number of payments in a year "
    f"({', '.join(map(str, PERIODS.values()))})."
)
_MAX_SHOWN = 12


def matched_names(model: Model) -> list[str]:
    """Return the policy fields that pick a table or a frequency, on any of the model's bases."""
    entries = [*model.tables.values(), *model.cashflows.values(), *model.accumulators.values()]
    entries += [entry.value for layer in model.bases.values() for entry in layer]
    return list(dict.fromkeys(name for entry in entries for name in _names_in(entry)))


def _names_in(entry: Any) -> Iterator[str]:
    if isinstance(entry, TableKeys):
        yield from entry.match or ()
    elif isinstance(entry, CashFlow):
        for flow in entry.additions if isinstance(entry, Accumulator) else [entry]:
            if flow.every and flow.every not in PERIODS:
                yield flow.every


def for_policy(model: Model, policy: Mapping[str, Any] | None) -> Model:
    """Return the model with the tables and frequencies that a policy's fields pick.

    A table whose fields have no value yet takes its first choice, so that the model can be
    printed, or wait for a book's columns. `Scope.require` refuses to compute with it.
    """
    if not matched_names(model):
        return model
    model, values = copy.copy(model), {**model.policy, **(policy or {})}
    for name, keys in model.tables.items():
        if keys.match:
            model.tables.store({name: _table(model, name, values)})
    for section, noun in (("cashflows", "cash flow"), ("accumulators", "accumulator")):
        for name, flow in getattr(model, section).items():
            subject, place = f"`every` of the {noun} '{name}'", place_of(model, section, name)
            picked = _with_period(model, flow, values, subject, place.at("every"))
            getattr(model, section).store({name: picked})
    return model


def _value(model: Model, name: str, values: Mapping[str, Any], subject: str, place: Place) -> Any:
    """Return a field's value, or None if it has none, and record that it was read."""
    if name == model.solve or (name in model.define and name not in values):
        cause = f"{subject} needs a policy field, but '{name}' is "
        cause += "solved for" if name == model.solve else "under `define`"
        raise ModelError(cause, place, "Give its value under `policy`.")
    model._matched.setdefault(name, MatchedField(subject, place, name in values))
    value = values.get(name)
    if isinstance(value, np.ndarray):  # a batch agrees in it
        value = value.flat[0]
    if value is None or (keys := model.fields.get(name)) is None or keys.values is None:
        return value
    spelt, causes = allowed_values(name, keys, np.array([value]), as_text=True)
    if causes:
        raise ModelError(causes[0], place_of(model, "fields", name), names=[name])
    return spelt[0]


def _table(model: Model, name: str, values: Mapping[str, Any]) -> TableKeys:
    keys, subject = model.tables[name], f"the table '{name}'"
    place, names, choices = place_of(model, "tables", name), keys.match or (), choices_of(keys)
    given = [_value(model, field, values, subject, place.at("match")) for field in names]
    if any(value is None for value in given):
        choice = next(iter(choices.values()))
    elif (codes := tuple(map(code_of, given))) in choices:
        choice = choices[codes]
    else:
        shown = " and ".join(f"{n} {_shown(x)}" for n, x in zip(names, given, strict=True))
        fix, at_fault = "It has each of these values, but not together.", names
        for k in (k for k, code in enumerate(codes) if all(code != key[k] for key in choices)):
            known = list(dict.fromkeys(each.values[k] for each in choices.values()))
            more = ", ..." * (len(known) > _MAX_SHOWN)
            fix, at_fault = (
                f"Its {names[k]} is one of {', '.join(known[:_MAX_SHOWN])}{more}.",
                (names[k],),
            )
        raise ModelError(f"{subject} has no rates for {shown}", place, fix, names=at_fault)
    pairs = zip(names, choice.values, strict=True)
    model._picked_by[name] = " and ".join(f"{field} {value}" for field, value in pairs)
    return choice.keys


def _with_period(
    model: Model, flow: CashFlow, values: Mapping[str, Any], subject: str, place: Place
) -> CashFlow:
    if isinstance(flow, Accumulator) and flow.adds:
        adds = tuple(_with_period(model, each, values, subject, place) for each in flow.adds)
        return flow.model_copy(update={"adds": adds})
    if not flow.every or flow.every in PERIODS:
        return flow
    if (value := _value(model, flow.every, values, subject, place)) is None:
        cause = f"{subject} is '{flow.every}', which is neither a period nor a policy field"
        fix = f"Write one of {', '.join(PERIODS)}, or give '{flow.every}' a value under `policy`."
        raise ModelError(cause, place, fix)
    text = " ".join(str(value).lower().split()).removesuffix(".0")
    if text not in _PERIOD_OF:
        cause = f"{subject} reads {flow.every} {_shown(value)}, which is not a frequency"
        raise ModelError(cause, place, _PERIODS_FIX, names=[flow.every])
    return flow.model_copy(update={"every": _PERIOD_OF[text]})


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else f"'{str(value)[:60]}'"
