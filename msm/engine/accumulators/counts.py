"""The accumulators that add a set amount on a move, and the values that they can take."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from msm.engine.accumulators.readings import Reading, Substituter, refusal
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import within_window
from msm.engine.system import Accumulator
from msm.formula.expr import ONE, ZERO, Expr, apply

Values = tuple[Expr, ...]  # of each count, known at issue


class Counts:
    """Applies a move to the values of the `counts`."""

    def __init__(
        self,
        batch: Batch,
        counts: Sequence[Accumulator],
        readings: Mapping[str, Reading],
        substitute: Substituter,
    ) -> None:
        self.batch, self.counts, self._substitute = batch, counts, substitute
        self.names = [count.name for count in counts]
        self.are_bounded = all(readings[name].levels_off for name in self.names)
        self._last = []  # for each, the value past which all are alike
        for reading in (readings[name] for name in self.names):
            finite = np.where(np.isfinite(reading.thresholds), reading.thresholds, 0.0)
            self._last.append(
                finite.max(axis=0, initial=0.0) + (0 if reading.levels_off else np.inf)
            )

    def known(self, k: int, numbers: np.ndarray) -> Expr:
        """Return the value that stands for these numbers of the `k`-th count."""
        last = self._last[k]
        rounded = np.array([float(f"{x:.13g}") for x in numbers])  # so that 0.1 + 0.2 is 0.3
        return self._substitute.value(
            np.where(rounded > last * (1 + 1e-12) + 1e-9, last + 1, rounded)
        )

    def after(self, values: Values, edge: int) -> Iterator[tuple[Values, Expr]]:
        """Yield the values after a move, each with the test that leads to it."""
        substitute, before = self._substitute, dict(zip(self.names, values, strict=True))
        forks = [([substitute.number(value) for value in values], ONE)]
        for k, count in enumerate(self.counts):
            for flow in (flow for flow in count.additions if edge in flow.edges):
                amount = substitute.number(expr := substitute(flow.size.expr, before))
                if amount is None:
                    known = {
                        *self.batch.fields,
                        *substitute.fields,
                        *self.batch.system.model.accumulators,
                    }
                    self.batch.system.scope.require(expr, known)
                    changing = flow.size.expr.variables - {*before, *self.batch.fields}
                    reason = f"what it adds on a move changes with `{min(changing)}`"
                    raise refusal(
                        self.batch,
                        count.name,
                        reason,
                        "Count the claims, or their shares of the cover.",
                    )
                if not (amount >= 0).all():
                    raise refusal(
                        self.batch, count.name, "it adds a negative amount, or one with no value"
                    )
                added = [([*x[:k], x[k] + amount, *x[k + 1 :]], test) for x, test in forks]
                if flow.windows:
                    inside = within_window(flow, ONE)
                    added = [(x, times(test, inside)) for x, test in added]
                    added += [(x, times(test, apply("-", ONE, inside))) for x, test in forks]
                forks = added
        for numbers, test in forks:
            new = [
                ZERO if edge in count.reset_edges else self.known(k, np.asarray(x))
                for k, (count, x) in enumerate(zip(self.counts, numbers, strict=True))
            ]
            yield tuple(new), test


def times(first: Expr, second: Expr) -> Expr:
    """Return the product of two shares, leaving out a factor of 1."""
    return second if first is ONE else first if second is ONE else apply("*", first, second)
