"""Writes a formula out in full, as far as it depends on some names."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

from msm.formula.parse import as_formula
from msm.formula.syntax import Call, Formula, Name, Operation, leaves_first


def written_out(
    formula: Formula,
    define: Mapping[str, Any],
    names: Container[str],
    values: Mapping[str, Formula] | None = None,
) -> Formula:
    """Return `formula` with each definition that reads one of `names` in place of its own name.

    Any of those names that are in `values` are replaced too. The other definitions stay as names,
    so that a policy may still override them. They must not form a cycle.
    """
    reading: dict[str, Formula | None] = {}

    def for_name(name: Name) -> Formula | None:
        if name.name not in reading and name.name in define:
            reading[name.name] = rewritten(as_formula(define[name.name]))
        elif name.name not in reading:
            reading[name.name] = (values or {}).get(name.name, name) if name.name in names else None
        return reading[name.name]

    def rewritten(whole: Formula) -> Formula | None:
        """Return the formula written out, or None if it reads none of the names."""
        new: dict[Formula, Formula] = {}
        for part in leaves_first([whole]):
            if isinstance(part, Name) and (meaning := for_name(part)):
                new[part] = meaning
            elif isinstance(part, Operation | Call) and any(arg in new for arg in part.args):
                new[part] = replace(part, args=tuple(new.get(arg, arg) for arg in part.args))
        return new.get(whole)

    return rewritten(formula) or formula
