"""The time through which a batch of policies is followed, and its formulas along lines in it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTERED, Batch
from msm.engine.poles import close_at_poles
from msm.engine.simulation.lives import Lives, pick
from msm.engine.simulation.running_totals import Running
from msm.engine.simulation.tabulate import Rate, integral
from msm.errors import MsmError
from msm.formula.expr import ONE, Expr, apply, substitute, swap, variable
from msm.formula.syntax import leaves_first
from msm.model.quantities import Quantity

T = TypeVar("T")
_AT_ONCE = 1000  # stays, so that their panels take little memory
_SINCE_ENTRY = apply("-", variable("t"), variable(ENTERED))


@dataclass
class Lines:
    """Stretches of time, each for one policy, with its clock started at `entered`."""

    batch: Batch  # with a policy for each line
    policy_index: Array
    start: Array
    end: Array
    entered: Array
    reused: bool  # whether many lives will read them

    def values(self, terms: Sequence[Expr], line: Array, x: Array) -> list[Array]:
        start = self.start[line]
        held = np.maximum(start - self.entered[line], 0.0)
        return self.batch.select(line).program(terms)(t=start + x, duration=held + x)


class Era:
    """From each policy's `start` to its `end`: the term or, for life, one stretch after another.

    Attributes:
        rates: by edge, the intensity, which is sudden from a moment before any pole.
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
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        found: T = self._kept[key]
        return found

    def of(self, policy_index: Any, entered: Any = 0.0, size: int = 1) -> Batch:
        """The batch with a policy for each of some lives."""
        own = self.batch.select(policy_index) if np.ndim(policy_index) else self.batch
        return Batch(self.system, own.fields | {ENTERED: entered}, own.tolerance, size)

    def table(self, make: Callable[[Lines], Running], key: Hashable) -> Running:
        """A running total with a line for each policy, made once."""

        def by_policy() -> Running:
            policy_index = np.arange(self.batch.size)
            batch = self.of(policy_index, self._entered)
            return make(Lines(batch, policy_index, self.start, self.end, self._entered, True))

        return self.kept(key, by_policy)

    def stays(self, lives: Lives, clock: int, end: Array) -> Iterator[tuple[Array, Lines]]:
        """A line for each life, from its own time to `end`, in groups of like length."""
        order = np.argsort(end - lives.time, kind="stable")
        for first in range(0, len(order), _AT_ONCE):
            k = order[first : first + _AT_ONCE]
            policy_index = np.broadcast_to(pick(lives.policy_index, k), len(k))
            entered = lives.entered[clock, k] if len(lives.entered) else lives.time[k]
            yield (
                k,
                Lines(
                    self.of(policy_index, entered),
                    policy_index,
                    lives.time[k],
                    end[k],
                    entered,
                    False,
                ),
            )

    def integral(self, lines: Lines, rate: Rate, terms: Sequence[Expr]) -> Running:
        """The running total of a rate that jumps only where `terms` do."""
        cuts = []
        for part in () if lines.reused else filter(_is_callable, list(leaves_first(terms))):
            # Sampling a callable along every stay would take far longer than the stay itself.
            times, durations = self.kept(part, partial(self._landmarks, part))
            cuts += [times[:, lines.policy_index], durations[:, lines.policy_index] + lines.entered]
            terms = [swap(term, part, ONE) for term in terms]
        along = [substitute(term, "duration", _SINCE_ENTRY) for term in terms]
        cuts.append(lines.batch.jumps(along, lines.start, lines.end))
        return integral(rate, np.vstack(cuts) - lines.start, lines.end - lines.start, lines.reused)

    def _landmarks(self, part: Expr) -> tuple[Array, Array]:
        """The times and the durations at which a callable jumps. Halving finds any others."""
        batch, start, end = self.batch, self.start, self.end
        longest, times, durations = end - np.minimum(self._entered, 0.0), [], []
        for share in (0.013, 0.29, 0.83):
            held = batch.with_fields({"duration": share * (end - start)})
            times.append(held.jumps([part], start, end))
            then = batch.with_fields({"t": start + share * (end - start)})
            durations.append(then.jumps([part], 0 * end, longest, "duration"))
        return np.vstack(times), np.vstack(durations)

    def discount(self, state: int, policy_index: Any, time: Array) -> Array:
        """The value at the era's start of 1 at `time`, at the interest of a state."""
        force, x = self.system.interest[state].expr, time - pick(self.start, policy_index)
        if "t" not in force.variables:
            level = self.kept(force, lambda: self.batch.full(self.batch.program([force])()[0]))
            x *= -pick(level, policy_index)
            return np.exp(x, out=x)

        def make(lines: Lines) -> Running:
            return self.integral(lines, lambda *at: lines.values([force], *at)[0], [force])

        table, flat = self.table(make, force), np.maximum(x, 0.0).ravel()
        line = np.broadcast_to(policy_index, x.shape).ravel()
        factor = np.exp(-table.at(line, flat))
        if (wall := table.wall(line, 0 * flat)) is not None:
            factor[flat > wall + 1e-8] = np.nan
        return factor.reshape(x.shape)

    def fault(
        self, what: Quantity, problem: str, lives: Lives, k: int, time: float, clock: int = 0
    ) -> MsmError:
        """The error for a formula that failed the life at position k."""
        entered = lives.entered[clock, k] if len(lives.entered) else 0.0
        rows = np.array([pick(lives.policy_index, k)])
        return self.batch.with_fields({ENTERED: entered}).fault(what, problem, rows, time)


def _is_callable(part: Expr) -> bool:
    """Whether it is a Python callable of either clock."""
    timed = not part.variables.isdisjoint(("t", "duration"))
    return timed and part.operator == "external" and part.value.jumps(0) is None
