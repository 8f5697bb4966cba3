"""Roll each policy's fund forward period by period, and expose it to formulas.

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

# The formulas of a fund, in order of evaluation: (default, lower bound, exclusive upper bound).
FUND_FORMULAS: dict[str, tuple[float, float, float]] = {
    "opening": (0, 0, np.inf),
    "paid_in": (0, 0, np.inf),
    "allocation": (1, 0, 10),
    "spread": (0, 0, 1),
    "fee": (0, -np.inf, np.inf),
    "growth": (0, -1, 1),
    "charge": (0, -1, 1),
}
_CACHED_FIELDS = ("bought", "fee", "invested", "growth", "charge")
_OFFSET = 2e-10  # years: formulas are read just after a period starts, as payments in advance are
_MAX_YEARS = 6000  # years, which is past any solver's horizon
_MAX_CACHED = 8_000_000  # values, over all funds; the latest path is cached at any size
_TIME = variable("t")

Period = dict[str, Any]  # the value of each formula, and the fund at each step
_path_cache: dict[tuple[Any, ...], Array] = {}
_lock = threading.Lock()


class Accumulation:
    """The recursion for one fund, and the expressions through which formulas read it.

    `formulas` has an expression for each key of FUND_FORMULAS. In those expressions, the variable
    `name` is the fund so far. `field_names` are the policy fields that they need, and `value` is
    the expression that the fund's name stands for elsewhere.
    """

    def __init__(self, name: str, every: str, frequency: int, formulas: Mapping[str, Expr]) -> None:
        self.name, self.every, self.frequency, self.formulas = name, every, frequency, formulas
        self.field_names = sorted(
            {n for expr in formulas.values() for n in expr.variables} - {"t", name}
        )
        self.value = self.expr("value")

    def expr(self, quantity: str, time: Expr = _TIME) -> Expr:
        """Return the expression for one of `_QUANTITIES`, in the period that holds `time`.

        A time at the end of a period belongs to that period.
        """
        return external(_FundFunction(self, quantity), time, *map(variable, self.field_names))

    def periods(self, fields: Mapping[str, Any], count: int) -> Iterator[Period]:
        """Yield the record of each of the first `count` periods.

        A policy's fund is NaN from the first period in which a formula is out of range or the fee
        exceeds the fund. The record's `checked` is then NaN, and is otherwise 0.
        """
        starts = np.arange(count)[:, None] / self.frequency + _OFFSET
        evaluators = {
            key: self._evaluator(expr, fields, starts) for key, expr in self.formulas.items()
        }
        fund = evaluators["opening"](0, np.nan)
        for k in range(count):
            with np.errstate(all="ignore"):
                record: Period = {"opening": fund}
                record |= {
                    key: evaluators[key](k, fund) for key in ("paid_in", "allocation", "spread")
                }
                record["bought"] = record["paid_in"] * record["allocation"] * (1 - record["spread"])
                record["before fee"] = before_fee = fund + record["bought"]
                record["fee"] = evaluators["fee"](k, before_fee)
                record["invested"] = np.maximum(before_fee - record["fee"], 0.0)
                record |= {
                    key: evaluators[key](k, record["invested"]) for key in ("growth", "charge")
                }
                valid = record["fee"] <= before_fee * (1 + 1e-12)
                for key in FUND_FORMULAS:
                    valid = valid & _in_range(key, record[key])
                record["checked"] = np.where(valid, 0.0, np.nan)
                fund = record["closing"] = record["checked"] + _value(record, 1 / self.frequency)
            yield record

    def _evaluator(
        self, expr: Expr, fields: Mapping[str, Any], starts: Array
    ) -> Callable[[int, Any], Any]:
        """Return a function that evaluates `expr`, given the period's index and the fund."""
        program = Program([expr], fields, ["t", self.name])
        if self.name in expr.variables:
            return lambda k, fund: program(t=starts[k], **{self.name: fund})[0]
        values = program(t=starts)[0]
        return lambda k, fund: values[k] if np.ndim(values) == 2 else values

    def path(self, columns: list[Array], count: int) -> Array:
        """Return the fund's history for at least `count` periods.

        The shape is (_CACHED_FIELDS, periods, policies). `columns` has an array for each of
        `field_names`. The result is cached, since solvers ask for it at every step.
        """
        key = (self, *((column.dtype, column.tobytes()) for column in columns))
        if (path := _path_cache.get(key)) is not None and path.shape[1] >= count:
            return path
        count = max(count, 8 * self.frequency if path is None else 2 * path.shape[1])
        path = np.empty((len(_CACHED_FIELDS), count, len(columns[0]) if columns else 1))
        for k, record in enumerate(
            self.periods(dict(zip(self.field_names, columns, strict=True)), count)
        ):
            for row, name in enumerate(_CACHED_FIELDS):
                path[row, k] = record[name] + record["checked"]
        with _lock:
            _path_cache.pop(key, None)
            while (
                len(_path_cache) > 64
                or sum(cached.size for cached in _path_cache.values()) > _MAX_CACHED
            ):
                del _path_cache[next(iter(_path_cache))]
            _path_cache[key] = path
        return path

    def explain_failure(self, fields: Mapping[str, Any], until: float) -> str:
        """Return the reason why one policy's fund has no value by the time `until`."""
        count = int(min(until, _MAX_YEARS) * self.frequency) + 1
        for k, record in enumerate(self.periods(fields, count)):
            if np.isnan(record["checked"]).any():
                return self._explain_period(
                    k, {n: np.asarray(x).item() for n, x in record.items()}, fields
                )
        return f"the fund '{self.name}' cannot be projected that far"

    def _explain_period(self, k: int, record: Period, fields: Mapping[str, Any]) -> str:
        fund, when = f"the fund '{self.name}'", f"in {self.every} {k + 1}"
        for key, (_, low, high) in FUND_FORMULAS.items():
            if not np.isfinite(record[key]):
                step = {"fee": "before fee", "growth": "invested", "charge": "invested"}
                at = {
                    "t": k / self.frequency + _OFFSET,
                    self.name: record[step.get(key, "opening")],
                }
                reason = why_undefined(self.formulas[key], {**fields, **at})
                return f"`{key}` of {fund} is not finite {when}" + f": {reason}" * bool(reason)
            if not _in_range(key, record[key]):
                rule = f"must be below {high:.0%}; is a % sign missing?"
                if record[key] < low:
                    rule = f"cannot be below {low:.0%}" if low else "cannot be negative"
                return f"`{key}` of {fund} is {record[key]:.6g} {when}, but {rule}"
        return (
            f"{fund} goes negative {when}, when a fee of {record['fee']:.6g} is taken from "
            f"{record['before fee']:.6g}; to take only what is there, write min(fee, {self.name})"
        )


def _in_range(key: str, value: Any) -> Any:
    _, low, high = FUND_FORMULAS[key]
    return (value >= low) & (value < high) & np.isfinite(value)


def _before_charge(record: Period, years: Any) -> Any:
    """Return the fund `years` into a period, before the charge is deducted."""
    return record["invested"] * (1 + record["growth"]) ** years


def _value(record: Period, years: Any) -> Any:
    """Return the fund `years` into a period, net of the charge accrued."""
    return _before_charge(record, years) * (1 - record["charge"] * years)


# Each takes a period's record, and the years since the period began.
_QUANTITIES: dict[str, Callable[[Any, Any], Any]] = {
    "value": _value,
    "before charge": _before_charge,
    "charge": lambda record, years: _before_charge(record, years) * record["charge"] * years,
    "bought": lambda record, years: record["bought"],
    "fee": lambda record, years: record["fee"],
}


@dataclass(frozen=True)
class _FundFunction:
    """A quantity of a fund, as an `External` function of the time and then the policy fields."""

    fund: Accumulation
    quantity: str
    stepwise = False

    def __call__(self, time: Any, *values: Any) -> Array:
        frequency, shape = self.fund.frequency, np.broadcast_shapes(*map(np.shape, values))
        in_horizon = time < _MAX_YEARS
        time = np.where(in_horizon, np.maximum(time, 0.0), 0.0)
        period = np.maximum(np.ceil((time - _OFFSET / 4) * frequency) - 1, 0).astype(int)
        columns = [np.broadcast_to(value, shape).ravel() for value in values]
        path = self.fund.path(columns, int(period.max(initial=0)) + 1)
        cell = period * path.shape[2] + np.arange(path.shape[2]).reshape(shape)
        record = {name: row.take(cell) for name, row in zip(_CACHED_FIELDS, path, strict=True)}
        return np.where(
            in_horizon, _QUANTITIES[self.quantity](record, time - period / frequency), np.nan
        )

    def jumps(self, position: int) -> Array:
        """Return the values at which an argument causes a jump: for the time, the period ends."""
        return np.empty(0) if position else _period_ends(self.fund.frequency)

    def explain(self, time: float, *values: Any) -> str:
        """Return the reason why the fund has no value at `time`."""
        return self.fund.explain_failure(
            dict(zip(self.fund.field_names, values, strict=True)), time
        )


@cache
def _period_ends(frequency: int) -> Array:
    return np.arange(_MAX_YEARS * frequency) / frequency
