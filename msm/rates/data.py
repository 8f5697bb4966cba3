"""A table as it was read, before any assumption is made about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from msm.formula.term import Array

Holds = Literal["q", "l", "force", "plain"]


@dataclass(frozen=True, eq=False)
class Axis:
    """Cell k runs from `edges[k]` up to `edges[k + 1]`, in years. The last edge may be infinite."""

    kind: Literal["age", "duration", "year"]
    edges: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Values by one axis, by age and duration, or by age and calendar year. A blank is NaN.

    With a duration, the age is that at selection or at the start of the claim. A probability is
    for `period` years: one number for all cells, or one for each along the duration or only axis.
    """

    axes: tuple[Axis, ...]
    values: Array
    period: Any = 1.0


@dataclass(frozen=True, eq=False)
class TableData:
    """Numbers living (`l`) are at the start of each cell, and all else holds throughout it.

    `ultimate`, by attained age, follows a grid by age and duration. `notes` say what the reader
    understood or assumed, and `file` is what it read.
    """

    name: str
    holds: Holds
    grid: Grid
    ultimate: Grid | None = None
    notes: tuple[str, ...] = ()
    file: str | None = None


@dataclass(frozen=True, eq=False)
class CurveData:
    """Yearly effective rates at increasing terms, in years."""

    terms: Array
    rates: Array
    file: str | None = None
