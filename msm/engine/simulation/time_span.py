"""The span of time over which policies are simulated, and their formulas along lines in it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, Batch
from msm.engine.poles import close_at_poles
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.running_totals import RunningTotal
from msm.engine.simulation.tabulate import Rate, integral
from msm.errors import MsmError
from msm.formula.expr import ONE, Expr, apply, replace_subexpr, substitute, variable
from msm.formula.syntax import leaves_first
from msm.model.quantities import Quantity

T = TypeVar("T")
_STAYS_PER_CHUNK = 1000  # so that their panels take little memory
_SINCE_ENTRY = apply("-", variable("t"), variable(ENTRY_TIME))


@dataclass
class LifeLines:
    """Intervals from `start` to `end`, like the life lines of a Lexis diagram.

    Each belongs to one policy, and its duration counts from `entered`. The arrays are (lines,).
    """

    batch: Batch  # with a policy for each line
    policy_index: Array
    start: Array
    end: Array
    entered: Array
    reused: bool  # whether many lives will read them

    def values(self, exprs: Sequence[Expr], line: Array, x: Array) -> list[Array]:
        """Evaluate each expression x years along the given lines."""
        start = self.start[line]
        duration = np.maximum(start - self.entered[line], 0.0)
        return self.batch.select(line).program(exprs)(t=start + x, duration=duration + x)


class TimeSpan:
    """The time from each policy's `start` to its `end`, with the tables cached for it.

    One span covers a fixed term; `term: life` takes several in succession. `rates` holds each
    edge's intensity, altered to force an exit just before any pole.
    """

    def __init__(self, batch: Batch, start: Array, end: Array, entered: Array) -> None:
        self.system, self.start, self.end = batch.system, start, end
        self.rates: dict[int, Expr] = {}
        for k, edge in enumerate(self.system.edges):
            if edge.intensities:
                batch, self.rates[k] = close_at_poles(batch, edge.rate, f"end of edge {k}", end)
        if batch.size == 1:  # so that no field need be copied for each life
            batch = batch.with_fields({n: x[0] for n, x in batch.fields.items() if np.ndim(x)})
        self.batch, self._entered = batch, entered
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value stored under `key`, calling `make` the first time."""
        if key not in self._cache:
            self._cache[key] = make()
        value: T = self._cache[key]
        return value

    def batch_for(
        self,
        policy_index: Any,
        entered: Any = 0.0,
        size: int = 1,
        fields: Mapping[str, Array] | None = None,
    ) -> Batch:
        """Return a batch with a policy for each life, whose duration counts from `entered`."""
        policies = self.batch.select(policy_index) if np.ndim(policy_index) else self.batch
        fields = {**policies.fields, **(fields or {}), ENTRY_TIME: entered}
        return Batch(self.system, fields, policies.tolerance, size)

    def shares_line(self, lives: Lives, exprs: Sequence[Expr], reads_duration: bool) -> bool:
        """Return whether these formulas are the same for all of a policy's lives, at any time."""
        own = {name for expr in exprs for name in expr.variables if name in lives.fields}
        return own <= self.batch.fields.keys() if lives.at_origin else not (own or reads_duration)

    def policy_totals(
        self, make: Callable[[LifeLines], RunningTotal], key: Hashable
    ) -> RunningTotal:
        """Return a running total with a line for each policy, cached under `key`."""

        def by_policy() -> RunningTotal:
            policy_index = np.arange(self.batch.size)
            batch = self.batch_for(policy_index, self._entered)
            return make(LifeLines(batch, policy_index, self.start, self.end, self._entered, True))

        return self.cached(key, by_policy)

    def stay_lines(self, lives: Lives, clock: int, end: Array) -> Iterator[tuple[Array, LifeLines]]:
        """Yield positions of lives with their lines up to `end`, in chunks of similar length."""
        # Rounded, or the order of equal lengths, and so the draws, would vary with the processor.
        order = np.argsort(np.round(end - lives.time, 9), kind="stable")
        for first in range(0, len(order), _STAYS_PER_CHUNK):
            k = order[first : first + _STAYS_PER_CHUNK]
            policy_index = np.broadcast_to(pick(lives.policy_index, k), len(k))
            entered = lives.entered[clock, k] if len(lives.entered) else lives.time[k]
            fields = {name: x[k] for name, x in lives.fields.items()}
            batch = self.batch_for(policy_index, entered, fields=fields)
            yield k, LifeLines(batch, policy_index, lives.time[k], end[k], entered, False)

    def integral(self, lines: LifeLines, rate: Rate, exprs: Sequence[Expr]) -> RunningTotal:
        """Return the running integral of a rate that jumps only where `exprs` do."""
        cuts = []
        for part in () if lines.reused else filter(_is_callable, list(leaves_first(exprs))):
            # Sampling a callable along every stay would take far longer than the stay itself.
            times, durations = self.cached(part, partial(self._callable_jumps, part))
            cuts += [times[:, lines.policy_index], durations[:, lines.policy_index] + lines.entered]
            exprs = [replace_subexpr(expr, part, ONE) for expr in exprs]
        along = [substitute(expr, "duration", _SINCE_ENTRY) for expr in exprs]
        cuts.append(lines.batch.jumps(along, lines.start, lines.end))
        return integral(rate, np.vstack(cuts) - lines.start, lines.end - lines.start, lines.reused)

    def _callable_jumps(self, part: Expr) -> tuple[Array, Array]:
        """Return times and durations at which a callable jumps. Bisection finds any others."""
        batch, start, end = self.batch, self.start, self.end
        longest, times, durations = end - np.minimum(self._entered, 0.0), [], []
        for share in (0.013, 0.29, 0.83):
            at_duration = batch.with_fields({"duration": share * (end - start)})
            times.append(at_duration.jumps([part], start, end))
            at_time = batch.with_fields({"t": start + share * (end - start)})
            durations.append(at_time.jumps([part], 0 * end, longest, "duration"))
        return np.vstack(times), np.vstack(durations)

    def discount(self, state: int, policy_index: Any, time: Array) -> Array:
        """Return the discount factor from `time` to the span's start, at a state's interest."""
        force, x = self.system.interest[state].expr, time - pick(self.start, policy_index)
        if "t" not in force.variables:
            level = self.cached(force, lambda: self.batch.full(self.batch.program([force])()[0]))
            x *= -pick(level, policy_index)
            return np.exp(x, out=x)

        def make(lines: LifeLines) -> RunningTotal:
            return self.integral(lines, lambda *at: lines.values([force], *at)[0], [force])

        table, flat = self.policy_totals(make, force), np.maximum(x, 0.0).ravel()
        line = np.broadcast_to(policy_index, x.shape).ravel()
        factor = np.exp(-table.at(line, flat))
        if (invalid_at := table.next_invalid(line, 0 * flat)) is not None:
            factor[flat > invalid_at + 1e-8] = np.nan
        return factor.reshape(x.shape)

    def formula_error(
        self, quantity: Quantity, problem: str, lives: Lives, k: int, time: float, clock: int = 0
    ) -> MsmError:
        """Return the error for a formula that has no usable value for the life at position k."""
        entered = lives.entered[clock, k] if len(lives.entered) else 0.0
        rows = np.array([pick(lives.policy_index, k)])
        fields = {name: x[k] for name, x in lives.fields.items()} | {ENTRY_TIME: entered}
        return self.batch.with_fields(fields).formula_error(quantity, problem, rows, time)


def _is_callable(part: Expr) -> bool:
    """Return whether this is a Python callable of `t` or `duration` with unknown jumps."""
    timed = not part.variables.isdisjoint(("t", "duration"))
    return timed and part.operator == "external" and part.value.jumps(0) is None
