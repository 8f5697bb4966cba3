"""The one further clock u that the growing accumulators share, and its path during a stay.

They must run in turn: each grows only once the one before has passed the last threshold that any
formula compares it with. The clock is their values laid end to end, divided at those thresholds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.readings import Reading, refusal
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import window
from msm.engine.system import Accumulator
from msm.formula.expr import Program, total

NEVER = 1e9  # years
_MOST_IN_TURN = 4
_YEARS = np.array([6.0, 20.0, 60.0])  # of growth, at which a long last interval is divided


@dataclass
class Interval:
    """The values of one accumulator from `low` to `high`, between which nothing jumps.

    On the shared clock it starts at `offset + low`. The last may be `open`: whatever is past its
    `low` counts as one value. `speeds` are by state, and `others` are the other accumulators.
    """

    name: str
    low: Array
    high: Array
    offset: Array
    others: dict[str, Array]
    speeds: dict[int, Array]
    open: bool = False


@dataclass
class Stretch:
    """The durations from `start` to `end`, in which a value in one interval grows at one speed."""

    interval: int
    start: Array
    end: Array
    value: Array  # at the start
    speed: Array | None = None  # None for a pause


class SharedClock:
    """The clock of the `growing` accumulators, in the `states` that matter, over some `years`.

    `initial` has the value of each at the origin, and `origin` is that point on the clock.
    """

    def __init__(
        self,
        batch: Batch,
        growing: Sequence[Accumulator],
        readings: Mapping[str, Reading],
        states: Sequence[int],
        initial: Mapping[str, Array],
        years: Array,
    ) -> None:
        self.batch, self.readings, self.initial, self.years = batch, readings, initial, years
        self._rates: dict[str, dict[int, Program]] = {}
        self.windows: dict[tuple[str, int], tuple[Array, Array]] = {}
        names = [accumulator.name for accumulator in growing]
        for accumulator in growing:
            self._compile(accumulator, states, names)
        if len(names) > _MOST_IN_TURN:
            reason = f"{len(names)} of them grow, and the limit is {_MOST_IN_TURN}"
            raise refusal(batch, names[_MOST_IN_TURN], reason)
        for self.order in permutations(names):
            if (intervals := self._lay_out()) is not None:
                self.intervals = intervals
                break
        else:
            reason = f"it can grow at the same time as '{names[0]}', and both are read"
            raise refusal(
                batch, names[1], reason, "Let each start only once the one before is done."
            )
        self.origin = self._position(initial)

    def _compile(self, accumulator: Accumulator, states: Sequence[int], names: list[str]) -> None:
        """Find the rate and the window in duration of one accumulator, in each state."""
        batch, name = self.batch, accumulator.name
        if others := self.readings[name].moving_threshold:
            reason = f"a formula compares it with something that changes with `{min(others)}`"
            raise refusal(
                batch, name, reason, "Count it in years of benefit, so that its limit is level."
            )
        self._rates[name] = {}
        for state in states:
            additions = [flow for flow in accumulator.additions if state in flow.states]
            if not additions:
                continue
            rate = total(flow.size.expr for flow in additions)
            if changing := rate.variables - {*names, *batch.fields}:
                batch.system.scope.require(rate, {*batch.fields, *batch.system.model.accumulators})
                reason = f"its rate changes with `{min(changing)}`"
                raise refusal(batch, name, reason, "Count it in years of benefit, at a level rate.")
            bounds = [window(batch, flow, "duration") for flow in additions]
            if any(each.clock != "duration" for flow in additions for each in flow.windows):
                raise refusal(batch, name, "it grows only within a window in time since issue")
            if not all(np.array_equal(each, bounds[0]) for each in bounds):
                raise refusal(
                    batch, name, "two of its additions in one state have different windows"
                )
            self._rates[name][state] = Program([rate], batch.fields, names)
            self.windows[name, state] = bounds[0]

    def _speeds(self, name: str, values: Mapping[str, Array]) -> dict[int, Array]:
        """Return the rate of an accumulator in each state, where the accumulators have `values`."""
        rates = self._rates[name].items()
        return {state: self.batch.full(rate(**values)[0]) for state, rate in rates}

    def _lay_out(self) -> list[Interval] | None:
        """Return the intervals for the present `order`, or None if that is the wrong one."""
        zero = self.batch.full(0.0)
        values, offset, intervals = dict.fromkeys(self.order, zero), zero, []
        for turn, name in enumerate(self.order, 1):
            is_last, levels_off = turn == len(self.order), self.readings[name].levels_off
            if not (is_last or levels_off):
                return None
            edges = self._edges(name, values)
            for low, high in pairwise(edges):
                real = high > low
                points = [values | {name: low + share * (high - low)} for share in (0.3, 0.7)]
                speeds, again = (self._speeds(name, point) for point in points)
                if not all(
                    np.allclose(x[real], again[s][real], 1e-12, 0) for s, x in speeds.items()
                ):
                    raise refusal(self.batch, name, "its rate changes smoothly as it grows")
                if not all((speed[real] >= 0).all() for speed in speeds.values()):
                    raise refusal(self.batch, name, "its rate is negative, or has no value")
                later = [self._speeds(other, points[0]).values() for other in self.order[turn:]]
                if any(speed[real].any() for each in later for speed in each):
                    return None
                if real.any():
                    intervals.append(Interval(name, low, high, offset, dict(values), speeds))
            beyond = self._speeds(name, values | {name: edges[-1] + 1})
            if is_last:
                intervals.append(
                    Interval(name, edges[-1], edges[-1] + 1, offset, values, beyond, True)
                )
            passes = sum(beyond.values(), zero) > 0
            values, offset = values | {name: edges[-1] + passes}, offset + edges[-1]
        return intervals

    def _edges(self, name: str, values: Mapping[str, Array]) -> Array:
        """Return the ends (count, policies) of an accumulator's intervals, from 0."""
        reading, initial = self.readings[name], self.initial[name]
        edges = _sorted_edges(reading.thresholds)
        samples = [*((edges[1:] + edges[:-1]) / 2), edges[-1] + 1e-3]
        speeds = [x for at in samples for x in self._speeds(name, {**values, name: at}).values()]
        fastest = np.nan_to_num(np.max([0 * initial, *speeds], axis=0))
        last = edges[-1] if reading.levels_off else initial + fastest * (self.years + 1)
        more = [reading.thresholds_up_to(last, fastest.max() or 1.0), initial[None], last[None]]
        more.append((initial + fastest * self.years)[None])  # as far as it can get by the end
        if not reading.is_stepwise or not reading.levels_off:
            more.append(initial + fastest * _YEARS[:, None])
        cuts = np.concatenate(more)
        return _sorted_edges(np.where(cuts <= last, cuts, np.inf))

    def _position(self, values: Mapping[str, Array]) -> Array:
        """Return the point on the clock at which the accumulators have these values."""
        position, done = self.batch.full(0.0), np.ones(self.batch.size, dtype=bool)
        for name in self.order:
            if len(rows := np.flatnonzero(~done & (values[name] > 0))):
                error = refusal(self.batch, name, "it is above 0 before its turn has come")
                error.fix = f"Give what '{self.order[0]}' has reached too. {error.fix}"
                error.rows = rows.tolist()
                raise error
            own = [each for each in self.intervals if each.name == name]
            cap = (own[-1].low if own[-1].open else own[-1].high) if own else 0.0
            past = (values[name] > cap) & (name == self.order[-1])
            position, done = (
                position + np.minimum(values[name], cap) + past,
                done & (values[name] >= cap),
            )
        return position

    def path(self, state: int, position: Array, duration: Array) -> list[Stretch]:
        """Return the stretches of a stay that is at `position` on the clock at `duration`."""
        stretches, now, latest = [], duration, duration + self.years + 1
        for k, interval in enumerate(self.intervals):
            value = (position - interval.offset).clip(interval.low, interval.high)
            inside = (value < interval.high - 1e-13 * np.abs(position)) | interval.open
            speed = interval.speeds.get(state, 0 * now) * (value < interval.high)
            opens, closes = self.windows.get((interval.name, state), (0 * now, 0 * now))
            moves = inside & (speed > 0) & (closes > now)
            begins = np.where(moves, np.maximum(now, opens), np.where(inside, NEVER, now))
            needed = (
                NEVER if interval.open else (interval.high - value) / np.where(moves, speed, 1.0)
            )
            stops = np.where(moves, np.minimum(begins + needed, closes), begins).clip(max=NEVER)
            leaves = np.where(moves & (begins + needed > closes), NEVER, stops)
            reached = np.minimum(value + speed * moves * (stops - begins), interval.high)
            stretches += [
                Stretch(k, now, begins, value),
                Stretch(k, begins, stops, value, speed),
                Stretch(k, stops, leaves, reached),
            ]
            now = leaves
        return [
            each for each in stretches if ((each.end > each.start) & (each.start < latest)).any()
        ]

    def grows_alike(self, first: int, second: int) -> bool:
        """Return whether the clock runs in the same way in two states."""
        zero = self.batch.full(0.0)
        return all(
            np.array_equal(each.speeds.get(first, zero), each.speeds.get(second, zero))
            and np.array_equal(
                self.windows.get((each.name, first), ()), self.windows.get((each.name, second), ())
            )
            for each in self.intervals
        )

    def grows_in(self, state: int) -> bool:
        """Return whether the clock ever runs in a state."""
        return any(state in each.speeds and each.speeds[state].any() for each in self.intervals)


def _sorted_edges(values: Array) -> Array:
    """Return 0 and the finite `values` in order, without repeats, padded with the largest."""
    values = np.sort(np.vstack([np.zeros(values.shape[1]), values.clip(0.0)]), axis=0)
    values[1:][np.isclose(values[1:], values[:-1], rtol=1e-12, atol=1e-9)] = np.inf
    values = np.sort(values, axis=0)
    finite = np.isfinite(values)
    return np.where(finite, values, np.where(finite, values, 0.0).max(axis=0))[
        : finite.sum(0).max()
    ]
