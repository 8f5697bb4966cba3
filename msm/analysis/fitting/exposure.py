"""Splits central exposure into bands, and sets the moves that a model expects beside the actual."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_number
from msm.analysis.fitting.data import Experience, Grouped, Stays, rows_by_table
from msm.analysis.fitting.intensities import Intensity
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.generate import generate
from msm.engine.system import Edge
from msm.errors import AccuracyWarning, ModelError, warn
from msm.formula.expr import apply, substitute, variable
from msm.io.dates import calendar_year, day_number, days_after, years_between
from msm.model.model import Model, place_of
from msm.numerics.quadrature import Panels, gauss_rule, subdivide
from msm.numerics.step_control import unique_stops
from msm.schema.arrows import arrow

if TYPE_CHECKING:
    import pandas as pd

CLOCKS = ("age", "duration", "t", "policy_year", "year")  # the groupings that change in a stay
TOTALS = ["exposure", "actual", "expected", "variance"]
_ROWS = 4096  # split at a time, so that memory stays level
_MAX_BANDS = 6000  # that one stay may cross
_INSTANT = 1e-9
_MAX_INTERVALS = 2_000_000
_RULES = gauss_rule(5), gauss_rule(8)


@dataclass(frozen=True)
class _Bands:
    """Bands of a clock that are each of one `width`, or else start at the `edges`."""

    width: float = 1.0
    edges: Array | None = None

    @classmethod
    def of(cls, name: str, given: Any) -> _Bands:
        subject = f"the bands of '{name}'"
        if np.ndim(given):
            return cls(edges=np.unique([0.0, *(as_number(x, subject) for x in given)]))
        if (width := as_number(given, subject)) <= 0:
            raise ModelError(f"{subject} must have a width above 0")
        return cls(width)

    def start_of(self, values: Array) -> Array:
        """Return the lower edge of the band that holds each value."""
        if self.edges is None:
            return np.floor(values / self.width + 1e-11) * self.width
        return self.edges[(self.edges.searchsorted(values + 1e-11, "right") - 1).clip(0)]

    def crossed(self, low: Array, high: Array) -> Array:
        """Return edges (count, stays) that include all those between `low` and `high`."""
        if self.edges is not None:
            return self.edges[:, None] + 0 * low
        if (count := int((high - low).max() / self.width) + 1) > _MAX_BANDS:
            raise ModelError(f"a stay crosses more than {_MAX_BANDS:,} bands", fix="Widen them.")
        return self.start_of(low) + self.width * np.arange(1, count + 1)[:, None]


@dataclass(frozen=True)
class _Clock:
    """A clock of some rows, which reads `at_0` at issue.

    If it comes from dates, it has the day of `issue` and its own day `zero`. Months differ in
    length, so it is then read from the day itself: birthdays and new years fall on their dates.
    """

    at_0: Array
    issue: Array | None = None
    zero: Array | None = None

    def __call__(self, t: Array, rows: Array) -> Array:
        """Return its reading at a time of each of `rows`."""
        if self.issue is None or self.zero is None:
            return np.asarray(self.at_0[rows] + t)
        day = np.floor(days_after(self.issue[rows], t) + 1e-5)
        return np.asarray(self.at_0[rows] + years_between(self.zero[rows], day))

    def time_of(self, readings: Array, rows: Array) -> Array:
        """Return the time at which it reaches each of the `readings` (count, rows)."""
        passed = readings - self.at_0[rows]
        if self.issue is None or self.zero is None:
            return np.asarray(passed)
        day = np.ceil(days_after(self.zero[rows], passed.clip(0, 1000)) - 1e-5)
        return years_between(self.issue[rows], day)


def split_exposure(
    model: Model,
    data: Stays | Grouped,
    by: Sequence[str] = (),
    bands: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return the `exposure`, `actual` and `expected` moves, indexed by transition and then `by`.

    Each is weighted, and `variance` is that which the model gives the actual moves.
    `by` names `CLOCKS`, or fields and labels of the data. `bands` gives a name's width, or the
    edges of its bands; a clock's are a year wide by default. A band is known by its lower edge, and
    a move on an edge is in the band that ends there, where it was exposed. But where dates give the
    age or the year, a move is at those of its own date.
    """
    import pandas as pd

    for name in (bands or {}).keys() - {*by}:
        raise ModelError(
            f"there are bands of '{name}', but it is not in `by`", fix="Add it to `by`."
        )
    yearly = {*CLOCKS, *(data.from_dates if isinstance(data, Stays) else ())}
    given = {name: 1 for name in by if name in yearly} | dict(bands or {})
    banded = {name: _Bands.of(name, value) for name, value in given.items()}
    values = {name: _values(model, data, name) for name in by}
    for name in (name for name in banded if values[name].dtype.kind not in "fi"):
        raise ModelError(f"'{name}' is not a number in every row, so it cannot have bands")
    clocks = {name: _clock(data, name, values[name]) for name in by if name in CLOCKS}
    keys, parts = ["transition", *by], []
    for batch, rows in batches(model, data, np.arange(len(data))):
        for number, edge in enumerate(batch.system.transitions):
            if not len(chosen := np.flatnonzero(_is_exposed(data, rows, edge))):
                continue
            _require_intensity(batch, edge)
            here, at = batch.select(chosen), rows[chosen]
            if isinstance(data, Grouped):
                row, time, totals = _grouped(here, edge, data, at)
                dated = time
            else:
                cut_by = [(banded[name], clock) for name, clock in clocks.items()]
                row, time, totals = _stays(here, edge, data, at, cut_by)
                dated = np.where((totals[1] > 0) & data.on_stop_date[row], data.stop[row], time)
            totals = [x * data.weight[row] for x in (*totals, totals[-1] * data.amount[row])]
            part = {"transition": np.full(len(row), number)}
            for name in by:
                value = values[name][row]
                if clock := clocks.get(name):
                    value = clock(time if clock.issue is None else dated, row)
                part[name] = banded[name].start_of(value) if name in banded else value
            frame = pd.DataFrame(part | dict(zip(TOTALS, totals, strict=True)))
            parts.append(frame.groupby(keys, sort=False).sum())
    if not parts:
        raise ModelError("no row is in a state that a transition leaves", data.place)
    table = pd.concat(parts).groupby(keys).sum().reset_index()
    table["transition"] = np.array([arrow(*ends) for ends in model.transitions])[
        table["transition"]
    ]
    for name in by:
        if table[name].dtype.kind == "f" and (table[name] % 1 == 0).all():
            table[name] = table[name].astype(int)
    return table.set_index(keys)


def batches(model: Model, data: Experience, rows: Array) -> Iterator[tuple[Batch, Array]]:
    """Yield batches with a policy for each of `rows`, and the rows that are in each."""
    for alike in rows_by_table(model, data, rows):
        system = generate(model, {name: x[alike[:1]] for name, x in data.fields.items()})
        for part in np.array_split(alike, -(-len(alike) // _ROWS)):
            fields = {name: x[part] for name, x in data.fields.items()}
            yield Batch(system, fields, size=len(part)), part


def _values(model: Model, data: Stays | Grouped, name: str) -> Array:
    """Return each row's value of a grouping. A clock of stays has its value at t = 0."""
    if name in (*TOTALS, "transition"):
        raise ModelError(f"'{name}' is a column of the result", fix="Leave it out of `by`.")
    columns: dict[str, Any] = data.labels | data.fields
    if isinstance(data, Grouped):
        columns |= {"age": data.age, "t": data.t, "duration": data.duration}
    elif name in ("age", "year"):
        name = f"entry_{name}"
        if name not in columns and name in model.policy:
            return np.full(len(data), as_number(model.policy[name], name))
    elif name in CLOCKS:
        return -data.entered if name == "duration" else np.full(len(data), float(name != "t"))
    if columns.get(name) is None:
        fix = f'Map it, as in "{name}=COLUMN", or give the times as dates, with `date_of_birth`.'
        raise ModelError(f"there is no column '{name}'", data.place, fix)
    return np.asarray(columns[name])


def _clock(data: Stays | Grouped, name: str, at_0: Array) -> _Clock:
    if not isinstance(data, Stays) or f"entry_{name}" not in data.from_dates:
        return _Clock(at_0)
    if name == "age":
        return _Clock(np.zeros(len(data)), data.issue, data.birth)
    new_year = np.full(len(data), day_number(datetime.date(1800, 1, 1)))
    return _Clock(calendar_year(new_year), data.issue, new_year)


def _require_intensity(batch: Batch, edge: Edge) -> None:
    if edge.exact_moves:
        name = arrow(batch.system.states[edge.source], batch.system.states[edge.target])
        cause = f"{name} has a probability at exact times, but a study compares only intensities"
        raise ModelError(cause, place_of(batch.system.model), "Give it as an intensity.")


def _is_exposed(data: Stays | Grouped, rows: Array, edge: Edge) -> Array:
    exposed = data.source[rows] == edge.source
    return exposed & (data.target[rows] == edge.target) if isinstance(data, Grouped) else exposed


def _grouped(
    batch: Batch, edge: Edge, data: Grouped, rows: Array
) -> tuple[Array, Any, list[Array]]:
    """Return the rows, a time of 0 into their bands, and their exposure, events and expected."""
    points = data.points(rows)
    timed = batch.with_fields({"entry_age": points.entry_age[0]})
    Intensity(timed, edge, (), points).require_clocks(np.zeros(0), data)
    share, entry_age, t, duration = (x.ravel() for x in points)
    batch = batch.select(np.arange(len(t)) % len(rows)).with_fields({"entry_age": entry_age})
    rate = (share * _intensity(batch, edge, t, duration)).reshape(-1, len(rows)).sum(axis=0)
    return rows, 0.0, [data.exposure[rows], data.events[rows], rate * data.exposure[rows]]


def _stays(
    batch: Batch, edge: Edge, data: Stays, rows: Array, clocks: list[tuple[_Bands, _Clock]]
) -> tuple[Array, Array, list[Array]]:
    """Cut stays at each band and jump. Return each piece's row, its middle time and its totals.

    Each move is a further piece, with no exposure, and with the time of the piece that it ends.
    """
    start, stop, entered = data.start[rows], data.stop[rows], data.entered[rows]
    in_time = substitute(
        edge.intensity, "duration", apply("-", variable("t"), variable(ENTRY_TIME))
    )
    cuts = [batch.with_fields({ENTRY_TIME: entered}).jumps([in_time], start, stop)]
    for bands, clock in clocks:
        cuts.append(clock.time_of(bands.crossed(clock(start, rows), clock(stop, rows)), rows))
    ends = unique_stops(np.concatenate(cuts), start, stop)
    starts = np.vstack([start, ends[:-1]])
    is_piece = ends > starts
    is_piece[0] = True  # a stay of no length may still end in a move
    stay = np.nonzero(is_piece)[1]
    low, high = starts[is_piece], ends[is_piece]
    moved = (high == stop[stay]) & (data.target[rows][stay] == edge.target)
    expected = _integrals(batch.select(stay), edge, low, high, entered[stay])
    pieces = np.append(np.arange(len(stay)), np.flatnonzero(moved))
    is_move = np.arange(len(pieces)) >= len(stay)
    exposure, expected = (np.where(is_move, 0, x[pieces]) for x in (high - low, expected))
    return rows[stay][pieces], (low + high)[pieces] / 2, [exposure, is_move.astype(int), expected]


def _integrals(batch: Batch, edge: Edge, low: Array, high: Array, entered: Array) -> Array:
    """Integrate an intensity over each piece, by adaptive Gauss-Legendre quadrature.

    From duration 0 the time runs as u^8, which removes a singularity such as a Weibull's.
    """
    length, before = high - low, np.maximum(low - entered, 0)
    power = np.where(edge.reads_duration & (before < _INSTANT), 8.0, 1.0)
    totals = np.zeros(len(low))  # of the panels accepted so far

    def estimate(panels: Panels) -> tuple[Array, Array]:
        piece = panels.owner
        here, sums = batch.select(piece), []
        span, exponent, start, duration = (x[piece] for x in (length, power, low, before))
        for rule in _RULES:
            u = panels.nodes(rule)
            passed = span * u**exponent
            rate = _intensity(here, edge, start + passed, duration + passed)
            sums.append(rule.weights @ (rate * passed / u) * exponent * panels.width)
        done = np.abs(sums[1] - sums[0]) <= 1e-8 * (sums[1] + totals[piece]) + 1e-13
        totals[:] += np.bincount(piece[done], sums[1][done], len(totals))
        return sums[1], ~done

    def warn_of_divergence(_: Panels) -> None:
        cause = f"the integral of {edge.intensities[0].subject} does not converge"
        fix = "Look for a time at which it is infinite."
        warn(cause, edge.intensities[0].place, fix, AccuracyWarning)

    if not len(pieces := np.flatnonzero(length > 0)):
        return totals
    whole = Panels(pieces, np.zeros(len(pieces)), np.ones(len(pieces)))
    panels, integrals = subdivide(whole, estimate, warn_of_divergence, _MAX_INTERVALS)
    return np.bincount(panels.owner, integrals, len(low))


def _intensity(batch: Batch, edge: Edge, t: Array, duration: Array) -> Array:
    """Evaluate the intensity of a transition, and raise if it is negative or not finite."""
    rate = batch.program([edge.intensity])(t=t, duration=duration)[0] + 0 * t
    if (bad := ~np.isfinite(rate) | (rate < 0)).any():
        first = tuple(np.argwhere(bad)[0])
        problem = "is negative" if rate[first] < 0 else "is not finite"
        timed = batch.with_fields({ENTRY_TIME: batch.full(t[first] - duration[first])})
        raise timed.formula_error(edge.intensities[0], problem, np.array(first[-1:]), t[first])
    return np.asarray(rate)
