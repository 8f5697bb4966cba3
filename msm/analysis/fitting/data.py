"""The three kinds of experience, as checked arrays: stays, visits and grouped counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msm._typing import Array
from msm.errors import Place
from msm.model.linking.matching import matched_names
from msm.model.model import Model
from msm.numerics.groups import group_numbers

CENSORED = -1  # for a state: no move was seen, or a life was seen alive in a state not known
_DURATION_NODES = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class Experience:
    """What every kind of experience has. Each array has an entry for each row."""

    states: tuple[str, ...]  # the names that the indices of states stand for
    fields: dict[str, Array]  # the model's policy fields that the data gives
    labels: dict[str, Array]  # the columns to `keep`, and any entry age or year that is no field
    weight: Array  # what each row counts for: its `amount`, times the lives that it stands for
    amount: Array  # of each of those lives; 1 in a study by lives
    lines: Array  # where each row stands: its line in a file, or its label in a frame
    place: Place
    digest: str  # SHA-256
    period: str  # the dates, times or ages covered

    def __len__(self) -> int:
        return len(self.lines)

    def effective_weight(self, events: Array) -> Array:
        """Return the weights, scaled so that the `events` add up to their effective number."""
        return effective_weight(self.weight, self.amount, events)


def effective_weight(weight: Array, amount: Array, events: Array) -> Array:
    """Scale weights by amount so that the weighted events have the variance of a Poisson count.

    Their total is then the effective sample size of Kish (Survey Sampling, 1965).
    """
    squares = (weight * amount) @ events
    return np.asarray(weight * (weight @ events / squares if squares else 1.0))


@dataclass(frozen=True, eq=False)
class Stays(Experience):
    """Stays in a state, in order of life and time. The duration at time t is t - `entered`."""

    id: Array  # lives, numbered from 0
    source: Array
    target: Array  # or CENSORED
    start: Array
    stop: Array
    entered: Array
    issue: Array | None  # the day at which t is 0, if the times are dates
    birth: Array | None
    on_stop_date: Array  # whether its move is dated the day that begins at `stop`, not the eve
    from_dates: frozenset[str]  # the entry age and year, if those two give them
    age_at_0: Array | None  # the age at which t is 0, if the data's times are ages


@dataclass(frozen=True, eq=False)
class Visits(Experience):
    """The states seen at visits, in order of life and time."""

    id: Array
    t: Array
    state: Array  # or CENSORED


class Points(NamedTuple):
    """Points (count, rows) spread over the bands of each row, with their shares of its exposure."""

    share: Array
    entry_age: Array
    t: Array
    duration: Array


@dataclass(frozen=True, eq=False)
class Grouped(Experience):
    """Central exposure and events in bands of age, and perhaps of `t` and `duration`.

    Each clock holds its band's lower edge, and is None if absent. A width of 0 is an exact time.
    """

    age: Array
    exposure: Array
    events: Array
    source: Array
    target: Array
    t: Array | None
    duration: Array | None
    widths: dict[str, Array]

    def points(self, rows: Array) -> Points:
        """Return where each row's intensity is read, if exposure is spread evenly over its bands.

        That is the middle of each year of age and of `t`, and Gauss-Legendre nodes in each year of
        duration. A clock that the data lack is arbitrary: see `require_clocks`.
        """
        low, width = self.age[rows], self.widths["age"][rows]
        if "entry_age" in self.fields:
            before = np.floor(self.fields["entry_age"][rows] - low).clip(0, np.ceil(width) - 1)
            low, width = low + before, width - before
        share, age = (x[:, None, None] for x in _years_of(low, width))
        if self.t is not None:
            part, t = (x[:, None] for x in _years_of(self.t[rows], self.widths["t"][rows]))
            share = share * part
        elif "entry_age" in self.fields:
            t = (age - self.fields["entry_age"][rows]).clip(0)  # it may be past the half year
        else:
            t = np.full(len(rows), 0.5)
        duration = np.zeros(len(rows))
        if self.duration is not None:
            part, duration = _nodes_of(self.duration[rows], self.widths["duration"][rows])
            share = share * part
        arrays = np.broadcast_arrays(share, age - t, t, duration)
        return Points(*(x.reshape(-1, len(rows)) for x in arrays))


def _years_of(low: Array, width: Array) -> tuple[Array, Array]:
    """Cut bands into equal parts of up to a year. Return the shares and middles (parts, rows)."""
    count = np.ceil(width - 1e-9).clip(1)
    part = np.arange(count.max())[:, None]
    return (part < count) / count, low + width * (np.minimum(part, count - 1) + 0.5) / count


def _nodes_of(low: Array, width: Array) -> tuple[Array, Array]:
    """Return the shares and the nodes (nodes, rows) that integrate over bands of duration.

    From duration 0 the time runs as u^4, which tames a singularity such as a Weibull's.
    """
    share, middle = _years_of(low, width)
    if not width.any():
        return share, middle
    length = width * share[0]
    start = middle - length / 2
    u, weights = (x[:, None, None] / 2 for x in (_DURATION_NODES[0] + 1, _DURATION_NODES[1]))
    power = np.where(start < 1e-9, 4, 1)
    shares, nodes = share * weights * power * u ** (power - 1), start + length * u**power
    return shares.reshape(-1, len(low)), nodes.reshape(-1, len(low))


def rows_by_table(model: Model, data: Experience, rows: Array) -> list[Array]:
    """Split `rows` into the sets that agree in the fields that pick a table."""
    columns = [data.fields[name][rows] for name in matched_names(model) if name in data.fields]
    groups = group_numbers(columns, len(rows))
    return [rows[groups == k] for k in range(groups.max() + 1)]
