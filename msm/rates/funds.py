"""A fund, rolled forward period by period for each policy, and the terms that read it.

With m periods in a year, and s for the years since a period began:

    invested = opening + paid_in * allocation * (1 - spread) - fee
    fund(s)  = invested * (1 + growth)^s * (1 - charge * s)
    closing  = fund(1 / m), which opens the next period
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from msm._typing import Array
from msm.formula.expr import Expr, Program, external, variable, why_undefined

# Each formula of a fund, in the order of reading: its default, and the range that it must keep to.
PARTS: dict[str, tuple[float, float, float]] = {
    "opening": (0, 0, np.inf),
    "paid_in": (0, 0, np.inf),
    "allocation": (1, 0, 10),
    "spread": (0, 0, 1),
    "fee": (0, -np.inf, np.inf),
    "growth": (0, -1, 1),
    "charge": (0, -1, 1),
}
_KEPT = ("bought", "fee", "invested", "growth", "charge")
_ASIDE = 2e-10  # years: formulas are read just after a period starts, as payments in advance are
_LONGEST = 6000  # years, which is past any solver's horizon
_MAX_KEPT = 8_000_000  # numbers, over all funds; the latest path is kept whatever its size
_TIME = variable("t")

Period = dict[str, Any]  # the value of each part, and the fund at each step
_paths: dict[tuple[Any, ...], Array] = {}
_lock = threading.Lock()


class Accumulation:
    """`parts` has a term for each of PARTS. In them, the variable `name` is the fund so far.

    Attributes:
        names: the policy fields that it needs.
        value: the term that the fund's name stands for.
    """

    def __init__(self, name: str, every: str, frequency: int, parts: Mapping[str, Expr]) -> None:
        self.name, self.every, self.frequency, self.parts = name, every, frequency, parts
        self.names = sorted({n for term in parts.values() for n in term.variables} - {"t", name})
        self.value = self.term("value")

    def term(self, what: str, time: Expr = _TIME) -> Expr:
        """One of `_READINGS`, for the period that `time` lies in or closes."""
        return external(_Reading(self, what), time, *map(variable, self.names))

    def periods(self, fields: Mapping[str, Any], count: int) -> Iterator[Period]:
        """From the first fault on, a policy's fund is NaN."""
        starts = np.arange(count)[:, None] / self.frequency + _ASIDE
        readers = {key: self._reader(term, fields, starts) for key, term in self.parts.items()}
        fund = readers["opening"](0, np.nan)
        for k in range(count):
            with np.errstate(all="ignore"):
                now: Period = {"opening": fund}
                now |= {key: readers[key](k, fund) for key in ("paid_in", "allocation", "spread")}
                now["bought"] = now["paid_in"] * now["allocation"] * (1 - now["spread"])
                now["before fee"] = held = fund + now["bought"]
                now["fee"] = readers["fee"](k, held)
                now["invested"] = np.maximum(held - now["fee"], 0.0)
                now |= {key: readers[key](k, now["invested"]) for key in ("growth", "charge")}
                sound = now["fee"] <= held * (1 + 1e-12)
                for key in PARTS:
                    sound = sound & _in_range(key, now[key])
                now["checked"] = np.where(sound, 0.0, np.nan)
                fund = now["closing"] = now["checked"] + _value(now, 1 / self.frequency)
            yield now

    def _reader(
        self, term: Expr, fields: Mapping[str, Any], starts: Array
    ) -> Callable[[int, Any], Any]:
        program = Program([term], fields, ["t", self.name])
        if self.name in term.variables:
            return lambda k, fund: program(t=starts[k], **{self.name: fund})[0]
        values = program(t=starts)[0]
        return lambda k, fund: values[k] if np.ndim(values) == 2 else values

    def path(self, columns: list[Array], count: int) -> Array:
        """(_KEPT, periods, policies) for at least `count` periods. Solvers ask at every step."""
        key = (self, *((column.dtype, column.tobytes()) for column in columns))
        if (path := _paths.get(key)) is not None and path.shape[1] >= count:
            return path
        count = max(count, 8 * self.frequency if path is None else 2 * path.shape[1])
        path = np.empty((len(_KEPT), count, len(columns[0]) if columns else 1))
        for k, now in enumerate(self.periods(dict(zip(self.names, columns, strict=True)), count)):
            for row, name in enumerate(_KEPT):
                path[row, k] = now[name] + now["checked"]
        with _lock:
            _paths.pop(key, None)
            while len(_paths) > 64 or sum(kept.size for kept in _paths.values()) > _MAX_KEPT:
                del _paths[next(iter(_paths))]
            _paths[key] = path
        return path

    def fault(self, fields: Mapping[str, Any], until: float) -> str:
        """Why one policy's fund has no value by this time."""
        count = int(min(until, _LONGEST) * self.frequency) + 1
        for k, now in enumerate(self.periods(fields, count)):
            if np.isnan(now["checked"]).any():
                return self._fault_in(k, {n: np.asarray(x).item() for n, x in now.items()}, fields)
        return f"the fund '{self.name}' cannot be followed so far"

    def _fault_in(self, k: int, now: Period, fields: Mapping[str, Any]) -> str:
        fund, when = f"the fund '{self.name}'", f"in {self.every} {k + 1}"
        for key, (_, low, high) in PARTS.items():
            if not np.isfinite(now[key]):
                step = {"fee": "before fee", "growth": "invested", "charge": "invested"}
                at = {"t": k / self.frequency + _ASIDE, self.name: now[step.get(key, "opening")]}
                reason = why_undefined(self.parts[key], {**fields, **at})
                return f"`{key}` of {fund} is not finite {when}" + f": {reason}" * bool(reason)
            if not _in_range(key, now[key]):
                rule = f"must be below {high:.0%}; is a % sign missing?"
                if now[key] < low:
                    rule = f"cannot be below {low:.0%}" if low else "cannot be negative"
                return f"`{key}` of {fund} is {now[key]:.6g} {when}, but {rule}"
        return (
            f"{fund} goes negative {when}, when a fee of {now['fee']:.6g} is taken from "
            f"{now['before fee']:.6g}; to take only what is there, write min(fee, {self.name})"
        )


def _in_range(key: str, value: Any) -> Any:
    _, low, high = PARTS[key]
    return (value >= low) & (value < high) & np.isfinite(value)


def _grown(now: Period, years: Any) -> Any:
    return now["invested"] * (1 + now["growth"]) ** years


def _value(now: Period, years: Any) -> Any:
    return _grown(now, years) * (1 - now["charge"] * years)


# Each takes a period, and the years since it began.
_READINGS: dict[str, Callable[[Any, Any], Any]] = {
    "value": _value,
    "before charge": _grown,
    "charge": lambda now, years: _grown(now, years) * now["charge"] * years,
    "bought": lambda now, years: now["bought"],
    "fee": lambda now, years: now["fee"],
}


@dataclass(frozen=True)
class _Reading:
    """An `External` of the time, and then of the fields that the fund needs."""

    fund: Accumulation
    what: str
    stepwise = False

    def __call__(self, time: Any, *values: Any) -> Array:
        frequency, shape = self.fund.frequency, np.broadcast_shapes(*map(np.shape, values))
        known = time < _LONGEST
        time = np.where(known, np.maximum(time, 0.0), 0.0)
        period = np.maximum(np.ceil((time - _ASIDE / 4) * frequency) - 1, 0).astype(int)
        columns = [np.broadcast_to(value, shape).ravel() for value in values]
        path = self.fund.path(columns, int(period.max(initial=0)) + 1)
        cell = period * path.shape[2] + np.arange(path.shape[2]).reshape(shape)
        now = {name: row.take(cell) for name, row in zip(_KEPT, path, strict=True)}
        return np.where(known, _READINGS[self.what](now, time - period / frequency), np.nan)

    def jumps(self, position: int) -> Array:
        return np.empty(0) if position else _period_ends(self.fund.frequency)

    def explain(self, time: float, *values: Any) -> str:
        return self.fund.fault(dict(zip(self.fund.names, values, strict=True)), time)


@cache
def _period_ends(frequency: int) -> Array:
    return np.arange(_LONGEST * frequency) / frequency
