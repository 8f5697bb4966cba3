"""Moves the rounded times of each row of a book to that row's own payment dates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.row_warnings import in_block
from msm.analysis.portfolio.rows import Rows
from msm.engine.generate import generate
from msm.engine.life_durations import life_durations
from msm.engine.rounding import (
    has_decimals,
    payment_dates,
    round_accumulated,
    round_to_dates,
    round_to_months,
    time_fields,
)
from msm.engine.system import System, origin_field
from msm.errors import MsmError, MsmWarning, collected
from msm.model.linking.matching import matched_names
from msm.model.model import Model
from msm.numerics.groups import group_numbers


class TimeRounder:
    """Applies `round_to_dates` to the times, fields and accumulators of a book of one model.

    `policy` has the fields that all rows share. Those in `exact` follow from dates alone. Those in
    `less_time` are a clock at the valuation date less `t`, so they move as `t` does.
    """

    def __init__(
        self,
        model: Model,
        policy: Mapping[str, Any],
        exact: Collection[str],
        less_time: Collection[str],
    ) -> None:
        self._model, self._policy, self._exact, self._less_time = model, policy, exact, less_time
        self._matched = matched_names(model)
        self._systems: dict[tuple[Any, ...], System | None] = {}

    def round(self, rows: Rows) -> list[MsmWarning]:
        """Round the good rows in place, and return the warnings of those in doubt.

        Rows that share their frequencies are taken together.
        """
        warnings = []
        rows.t, rows.fields = rows.t.copy(), {name: x.copy() for name, x in rows.fields.items()}
        rows.duration = None if rows.duration is None else rows.duration.copy()
        rows.accumulated = {name: x.copy() for name, x in rows.accumulated.items()}
        numbers = [rows.t, rows.duration, *rows.fields.values()]
        rounded = [has_decimals(x) for x in numbers if x is not None and x.dtype.kind == "f"]
        picking = [x for name, x in rows.fields.items() if name in self._matched]
        rounded += [x != np.rint(x) for x in rows.accumulated.values()]
        kinds = np.where(np.any(rounded, axis=0), group_numbers(picking, len(rows.t)), -1)
        kinds[list(rows.faults)] = -1
        for kind in np.unique(kinds[kinds >= 0]):
            indices = np.flatnonzero(kinds == kind)
            if system := self._system(rows, indices[:1]):
                with collected() as caught:
                    self._round(system, rows, indices)
                warnings += [in_block(each, indices, len(rows.t)) for each in caught]
        return warnings

    def _system(self, rows: Rows, first: Array) -> System | None:
        """Return the system of one row, or None if it has none, as its valuation will report."""
        given = {name: np.nan_to_num(x[first], nan=1, posinf=1) for name, x in rows.fields.items()}
        key = tuple(x.item() for name, x in given.items() if name in self._matched)
        if key not in self._systems:
            try:
                with collected():
                    self._systems[key] = generate(self._model, {**self._policy, **given})
            except MsmError:
                return None
        return self._systems[key]

    def _round(self, system: System, rows: Rows, indices: Array) -> None:
        for name, frequencies in time_fields(system).items():
            values = rows.fields.get(name)
            if values is not None and values.dtype.kind == "f" and name not in self._exact:
                values[indices] = round_to_dates(values[indices], frequencies, computed=True)
                if frequencies and name not in self._less_time:
                    values[indices] = round_to_months(system, values[indices], f"'{name}'")
        fields = {name: x[indices] for name, x in rows.fields.items()}
        dates, written = list(payment_dates(system, fields)), rows.t[indices]
        own = {name: rows.accumulated.get(origin_field(name)) for name in life_durations(system)}
        for name, clock in {"t": rows.t, "duration": rows.duration, **own}.items():
            if clock is not None:
                clock[indices] = round_to_dates(clock[indices], dates, computed=True)
            if clock is not None and name not in self._exact:
                clock[indices] = round_to_months(system, clock[indices], f"'{name}'")
        for name in self._less_time:
            rows.fields[name][indices] += written - rows.t[indices]
        for each in (each for each in system.accumulators if not each.is_duration):
            if (totals := rows.accumulated.get(each.origin_field)) is not None:
                totals[indices] = round_accumulated(system, each, totals[indices], fields)
