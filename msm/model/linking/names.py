"""Check the names that a model defines, and list those that its bases use."""

from __future__ import annotations

from collections.abc import Container
from itertools import count
from typing import Any

from msm.errors import ModelError, MsmError
from msm.formula.callables import parameters
from msm.formula.link import names_in
from msm.formula.parse import as_formula, is_name
from msm.formula.syntax import Python
from msm.model.model import Model, place_of


def free_name(name: str, taken: Container[str]) -> str:
    """Return `name`, or else the first of `name_2`, `name_3`, ... that is not taken."""
    return next(n for k in count(1) if (n := name if k == 1 else f"{name}_{k}") not in taken)


def check_name_clashes(model: Model, built_in: Container[str], ages: Container[str]) -> None:
    """Raise if a definition, field, fund or `solve` has an invalid, reserved or repeated name."""
    names = [("define", name) for name in model.define]
    names += [("policy", name) for name in model.policy if name != "term"]
    names += [("funds", name) for name in model.funds]
    names += [("accumulators", name) for name in model.accumulators]
    names += [("values", name) for name in model.values]
    for section, name in [*names, *([("solve", model.solve)] if model.solve else [])]:
        if not is_name(name):
            cause = "cannot be used in a formula"
            fix = "Use letters, digits and underscores, starting with a letter."
        elif name in built_in and (section, name) != ("solve", "term"):
            cause, fix = "is a built-in name", "Choose another."
        elif section != "define" and name in model.define:
            cause, fix = "is also under `define`", "Keep one; `null` removes an inherited one."
        elif section != "funds" and name in model.funds:
            cause, fix = "is also the name of a fund", "Rename one."
        elif section != "accumulators" and name in model.accumulators:
            cause, fix = "is also the name of an accumulator", "Rename one."
        elif section != "values" and name in model.values:
            cause, fix = "is also under `values`", "Rename one."
        elif section in ("funds", "accumulators", "values") and (
            name in ages or name.startswith("entry_")
        ):
            cause, fix = (
                "is a name kept for an age or another value that grows with time",
                "Choose another name.",
            )
        elif f"entry_{name}" in model.policy:
            cause, fix = (
                f"already means 'entry_{name}' plus the time since issue",
                "Choose another name.",
            )
        elif section == "policy" and name in ages:
            cause = "would keep its value at issue for the whole term"
            fix = f"Write `entry_{name}`; `{name}` then grows from it."
        else:
            continue
        place = place_of(model, section, None if section == "solve" else name)
        raise ModelError(f"{section}: '{name}' {cause}", place, fix)


def names_in_bases(model: Model) -> set[str]:
    """Return the names that the model's bases read or set."""
    names: set[str] = set()
    for entry in (entry for layer in model.bases.values() for entry in layer):
        if entry.section in ("policy", "define"):
            names.add(entry.key)
        pending = [entry.value]
        while pending:
            value = pending.pop()
            if hasattr(value, "given"):
                pending += [x for key, x in value.given().items() if key not in ("match", "every")]
            elif isinstance(value, list | tuple):
                pending += value
            elif isinstance(value, str) or callable(value):
                names.update(_names_if_formula(value))
    return names | {f"entry_{name}" for name in names}


def _names_if_formula(value: Any) -> list[str]:
    try:
        formula = as_formula(value)
    except MsmError:
        return []
    if isinstance(formula, Python):
        return [parameter.name for parameter in parameters(formula.function)]
    return names_in(formula, ())
