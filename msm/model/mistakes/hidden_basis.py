"""Find the parts of a basis that have no effect, because the caller's fields win over them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msm.errors import MsmError
from msm.formula.callables import label
from msm.formula.link import constant_value, functions_in, names_in
from msm.formula.parse import as_formula
from msm.model.layer import Entry, Layer, make_layer
from msm.model.mistakes.finding import Finding
from msm.model.model import Basis, Model, on_basis


def layer_of(model: Model, basis: Basis) -> Layer:
    """Return the entries of a basis that the model is known to have."""
    if basis is None:
        return ()
    return model.bases[basis] if isinstance(basis, str) else make_layer(basis)


def hidden_by_fields(model: Model, basis: Basis, fields: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield what the fields of one policy hide. A portfolio reports its own columns."""
    if basis is not None and fields:
        yield from hidden_basis(model, basis, {k: x for k, x in fields.items() if not np.ndim(x)})


def hidden_term(model: Model, basis: Basis) -> Iterator[Finding]:
    """Yield a finding if the basis sets `term`, but a `term` under `policy` wins over it."""
    if "term" in model.policy:
        entries = {(entry.section, entry.key): entry for entry in layer_of(model, basis)}
        if ("term", None) in entries and ("policy", "term") not in entries:
            cause = (
                "the `term` of the basis has no effect, since the model gives one under `policy`"
            )
            yield Finding(cause, entries["term", None].place, "Put it under `policy` here too.")


def hidden_basis(model: Model, basis: Basis, fields: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield a finding for each value of `basis` that is lost to one of the caller's `fields`.

    A field hides the basis's value of the same name, and any that its own formula would have read.
    For a column of a policy file, give an array or None as the field's value.
    """
    if basis is None:
        return
    layered = on_basis(model, basis)
    layer = layer_of(model, basis)
    entries = {_name_of(entry): entry for entry in layer if entry.value is not None}
    title = f"the basis '{basis}'" if isinstance(basis, str) else "the basis"
    for name, value in fields.items():
        if name == model.solve:  # a solved premium is passed on as a field
            continue
        is_column = value is None or np.ndim(value) > 0
        given = f"the column for '{name}'" if is_column else f"the given {name} = {_shown(value)}"
        fix = f"To use the basis, leave '{name}' out."
        if name in entries:
            if is_column or not _same(value, entries[name].value):
                cause = f"{given} overrides {title}, which sets it to {_shown(entries[name].value)}"
                yield Finding(cause, entries[name].place, fix)
        elif lost := [read for read in names_read(layered, name, fields) if read in entries]:
            cause = f"{given} overrides {title}, which changes it through '{lost[0].rstrip('()')}'"
            yield Finding(cause, entries[lost[0]].place, fix)


def _name_of(entry: Entry) -> str | None:
    """Return the name by which formulas read an entry, if they can. A table is `name()`."""
    if entry.section in ("define", "policy", "tables"):
        return str(entry.key) + "()" * (entry.section == "tables")
    return "term" if entry.section == "term" else None


def names_read(model: Model, name: str, given: Mapping[str, Any]) -> list[str]:
    """Return what a name's formula reads, directly or through others that are not `given`."""
    formulas = {**model.define, **model.policy}
    formulas |= {f"{table}()": keys.scale for table, keys in model.tables.items()}
    found = [name]
    for each in found:
        try:
            formula = as_formula(formulas.get(each))
        except MsmError:  # a text, or a name with no formula
            continue
        tables = [f"{called}()" for called in functions_in(formula)]
        reads = dict.fromkeys([*names_in(formula, formulas), *tables])
        found += [read for read in reads if read not in found and read not in given]
    return found[1:]


def _same(a: Any, b: Any) -> bool:
    """Return whether two values are the same, however they are written: `4%` and 0.04."""
    try:
        return bool(a == b or np.isclose(constant_value(a), constant_value(b), 1e-12, 0))
    except MsmError:
        return False


def _shown(value: Any) -> str:
    return f"{label(value)}(...)" if callable(value) else f"{value!s:.60}"
