"""The three kinds of experience, as checked arrays: stays, visits and grouped counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.errors import Place
from msm.model.linking.matching import matched_names
from msm.model.model import Model
from msm.numerics.groups import group_numbers


@dataclass(frozen=True, eq=False)
class Experience:
    """What every kind of experience has. Each array has an entry for each row."""

    states: tuple[str, ...]  # the names that the indices of states stand for
    fields: dict[str, Array]  # the model's policy fields that the data gives
    labels: dict[str, Array]  # the columns to `keep`, and any entry age or year that is no field
    lines: Array  # where each row stands: its line in a file, or its label in a frame
    place: Place
    digest: str  # SHA-256
    period: str  # the dates, times or ages covered

    def __len__(self) -> int:
        return len(self.lines)


@dataclass(frozen=True, eq=False)
class Stays(Experience):
    """Stays in a state, in order of life and time. The duration at time t is t - `entered`."""

    id: Array  # lives, numbered from 0
    source: Array
    target: Array  # -1 if the stay is censored
    start: Array
    stop: Array
    entered: Array


@dataclass(frozen=True, eq=False)
class Visits(Experience):
    """The states seen at visits, in order of life and time."""

    id: Array
    t: Array
    state: Array


@dataclass(frozen=True, eq=False)
class Grouped(Experience):
    """Central exposure and events by age last birthday. `t` and `duration` are None if absent."""

    age: Array
    exposure: Array
    events: Array
    source: Array
    target: Array
    t: Array | None
    duration: Array | None

    def clocks(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the entry age, the time and the duration at which each row's intensity is read.

        The age is then age + 0.5. A clock that the data lack is arbitrary: see `require_clocks`.
        """
        age = self.age[rows] + 0.5
        if self.t is not None:
            t = self.t[rows]
        elif "entry_age" in self.fields:
            t = (age - self.fields["entry_age"][rows]).clip(0)  # it may be past the half year
        else:
            t = np.full(len(rows), 0.5)
        return age - t, t, np.zeros(len(rows)) if self.duration is None else self.duration[rows]


def rows_by_table(model: Model, data: Experience, rows: Array) -> list[Array]:
    """Split `rows` into the sets that agree in the fields that pick a table."""
    columns = [data.fields[name][rows] for name in matched_names(model) if name in data.fields]
    groups = group_numbers(columns, len(rows))
    return [rows[groups == k] for k in range(groups.max() + 1)]
