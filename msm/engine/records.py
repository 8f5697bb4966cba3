"""Changes or compares the formulas within the records that make up a system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

from msm.model.quantities import Quantity


def essence(record: Any) -> Any:
    """Return a record without the wording and places of its formulas, to compare with another."""
    return with_quantities(record, lambda quantity: quantity.expr)


def with_quantities(record: Any, change: Callable[[Quantity], Any]) -> Any:
    """Return a record, or a tuple of them, with `change` applied to every quantity within."""
    if isinstance(record, Quantity):
        return change(record)
    if isinstance(record, tuple):
        return tuple(with_quantities(part, change) for part in record)
    if is_dataclass(record) and not isinstance(record, type):
        parts = {f.name: with_quantities(getattr(record, f.name), change) for f in fields(record)}
        return replace(record, **parts)
    return record
