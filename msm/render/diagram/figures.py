"""Work out the numbers that a diagram can show: rates at an age, and results at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from msm.analysis.accumulated import (
    Accumulated,
    checked_totals,
    describe_accumulated,
    totals_in_table,
)
from msm.analysis.arguments import as_durations, as_times
from msm.analysis.probabilities import probabilities
from msm.analysis.valuation.value import value
from msm.engine.batch import ENTRY_TIME, MAX_TERM, Batch
from msm.engine.origin import Origin
from msm.engine.rewrite.history import expand_state_space
from msm.engine.solve.fixed_point import fixed_value_at
from msm.engine.system import System
from msm.errors import ModelError
from msm.formula.expr import Expr
from msm.model.model import Basis, Model, place_of
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT, SIDE_OFFSET


class PolicyAt:
    """One policy, from which rates and results are read at a time and a duration."""

    def __init__(
        self,
        system: System,
        arguments: tuple[Model, Mapping[str, Any] | None, Basis],
        duration: float | str,
        accumulated: Accumulated,
    ) -> None:
        self._system, self._arguments, self._batch = system, arguments, Batch(system)
        self._duration = _one(as_durations(duration, system), "duration")
        self._given = checked_totals(system, accumulated)

    def time(self, at: float | str) -> float:
        """Return a time since issue in years, which must be within any term."""
        term = self._batch.term[0] if self._system.scope.term else np.inf
        return _one(as_times(at, latest=min(term, MAX_TERM), system=self._system), "time")

    def time_at_age(self, age: float | str) -> float:
        """Return the time since issue at which the life, or the first of several, is this age."""
        try:
            years = _one(as_times(age), "age")
        except ModelError:
            raise ModelError(f"expected one age in years, but found {age!r:.60}") from None
        name, expr = next(iter(self._ages().items()), ("", None))
        if expr is None:
            fix = "Set the policy's `entry_age`, or give a time since issue with `at`."
            raise ModelError("the policy has no age", place_of(self._system.model), fix)
        at_issue = self._batch.value_at(expr, 0, 0.0)
        if years < at_issue - INSTANT:
            fix = f"Give a later age, or lower `entry_{name}`."
            raise ModelError(f"age {years:g} is below the age at issue, {at_issue:g}", fix=fix)
        return float(as_times(max(years - at_issue, 0.0), system=self._system)[0])

    def intensities(self, t: float) -> tuple[list[float], str]:
        """Return each edge's total intensity just after `t`, and a sentence that says when."""
        system, batch = self._system, self._batch
        needed = [each for edge in system.edges for each in edge.intensities]
        read = {name for each in needed for name in each.expr.variables}
        values = sorted(read & system.values.keys())
        reads_totals = any(values or each.name in read for each in system.accumulators)
        if system.scope.unknown and (reads_totals or values or system.scope.unknown in read):
            batch = batch.with_fields(value(*self._arguments).solved)
        rates = []
        for edge in system.edges:
            origin = Origin(t, edge.source, self._duration_in(edge.source, t))
            known: dict[str, Any] = self._totals(batch, edge.source, t) if reads_totals else {}
            for name in (name for name in values if name in edge.intensity.variables):
                known[name] = fixed_value_at(batch, name, origin, known)[0]
            entered = batch.with_fields({ENTRY_TIME: t - origin.duration, **known})
            rates.append(sum(_rate(entered, each, t) for each in edge.intensities))
        note = f"Intensities per year at {self._when(t)}"
        if "duration" in read:
            note += self._stay()
        return rates, note + describe_accumulated(system, self._given) * reads_totals + "."

    def results(self, t: float) -> tuple[list[list[str]], list[str]]:
        """Return lines for each state with its probability and any policy value, and notes."""
        system = self._system
        occupancy = probabilities(*self._arguments)
        lines = [[f"probability {_probability(occupancy.at(t, s))}"] for s in system.states]
        start = system.model.states.get(system.states[0], system.states[0])
        notes = [f"Results at {self._when(t)}. Probabilities are for a life in “{start}” at issue."]
        if not system.flows:
            return lines, notes
        valuation = value(*self._arguments)
        priced = self._batch.with_fields(valuation.solved)
        values = [
            valuation.policy_value(
                t, state, self._duration_in(k, t), accumulated=self._totals(priced, k, t)
            )
            for k, state in enumerate(system.states)
        ]
        largest = max(map(abs, values))
        decimals = 0 if largest >= 1e4 else 2 if largest >= 100 else 4
        for state_lines, amount in zip(lines, values, strict=True):
            text = f"{round(amount, decimals) + 0.0:,.{decimals}f}"
            state_lines.append(f"policy value {text}".replace("-", "−"))
        note = "Policy values are after payments in arrears and before those in advance"
        if system.reads_duration:
            note += self._stay()
        note += describe_accumulated(system, self._given)
        if expand_state_space(system).copied:
            note += ", with no earlier claim or move that changes what is paid"
        notes.append(f"{note}.")
        notes += [f"{name} = {amount:,.6g}" for name, amount in valuation.solved.items()]
        return lines, notes

    def _duration_in(self, state: int, t: float) -> float:
        """Return the chosen duration, or `t` in a state that is held from issue."""
        return t if self._system.held_from_issue(state) else self._duration

    def _totals(self, batch: Batch, state: int, t: float) -> dict[str, float]:
        """Return each accumulator's value in a state, as a table of policy values takes it."""
        if not self._system.accumulators:
            return {}
        origin = Origin(t, state, self._duration_in(state, t))
        totals = totals_in_table(batch, origin, self._given)
        return {name: float(values[0]) for name, values in totals.items()}

    def _stay(self) -> str:
        words = f", at duration {self._duration:.4g}"
        return words + (" in each state entered after issue" * self._system.held_from_issue(0))

    def _ages(self) -> dict[str, Expr]:
        """Return the age of each life, if the policy's fields give it."""
        names = [f"{life}_age" for life in self._system.model.lives or ()] or ["age"]
        ages = {name: self._system.scope.expr_of(name) for name in names}
        known = {*self._batch.fields, "t"}
        return {name: expr for name, expr in ages.items() if expr.variables <= known}

    def _when(self, t: float) -> str:
        ages = [f"{name} {self._batch.value_at(e, 0, t):.6g}" for name, e in self._ages().items()]
        return f"t = {t:.6g}" + (f" ({', '.join(ages)})" if ages else "")


def _one(values: Any, what: str) -> float:
    if len(values) != 1:
        raise ModelError(f"a diagram shows one {what}, but {len(values)} were given")
    return float(values[0])


def _rate(batch: Batch, intensity: Quantity, t: float) -> float:
    """Return an intensity just after `t`, so that a table gives the year of age then begun."""
    with np.errstate(all="ignore"):
        rate = float(np.ravel(batch.date_evaluator(intensity.expr)(np.array([t]), SIDE_OFFSET))[0])
    if not 0 <= rate < np.inf:
        problem = "is negative" if rate < 0 else "is not finite"
        raise batch.formula_error(intensity, problem, np.zeros(1, dtype=int), t)
    return rate


def _probability(p: float) -> str:
    return "< 0.0001" if 1e-12 < p < 5e-5 else f"{p:.4f}"
