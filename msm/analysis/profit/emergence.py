"""Compute the profit vectors and the profit signature from the reserves and the experience.

For a policy in state i at the start of period k, the profit at the end of the period is

    Pr_k(i) = (opening reserve + EPV of net income - EPV of closing reserves) * accumulation factor

and the signature is the sum over i of Pr_k(i) times the probability of starting the period in i.
See Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks, on emerging costs.

Where policy values depend on duration or a total, the signature needs only their expected values,
which are forward solutions. Thiele's equation gives each of them, for the vectors or under a floor.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import require_accumulators
from msm.analysis.profit.forward_profit import ForwardProfit
from msm.analysis.profit.period_profit import PeriodProfit
from msm.analysis.profit.thiele_profit import ThieleProfit
from msm.analysis.solvers import solvers
from msm.analysis.valuation.periods import Timeline
from msm.engine.batch import Batch
from msm.engine.solve.plan import MARKOV, as_one_function, on_each_clock, plan
from msm.engine.solve.projected_reserves import accumulate_alike, has_one_interest
from msm.engine.system import relevant_states


class Emergence:
    """The profit in each period of `batch`, which is on the experience basis.

    Where reserves are read from Thiele's equation, cash flows that count `duration` from different
    transitions are solved apart, one group to a clock, and their profits are added.

    Attributes
    ----------
    states : list of int
        The states in which a policy is in force.
    signature : array (times,)
        The profit per policy issued.
    """

    def __init__(
        self,
        batch: Batch,
        reserving: Batch | None,
        times: Array,
        frequency: int,
        floor: bool,
        zeroise: bool,
    ) -> None:
        self.batch, self.times, system = batch.with_end(times[-1:]), times, batch.system
        states = {0, *relevant_states(system, system.flows)}
        if reserving is not None:
            require_accumulators(reserving.system, system)
            kept = relevant_states(reserving.system, reserving.system.flows)
            all_states = range(len(system.states))
            states.update(k for k in all_states if reserving.system.counterpart(system, k) in kept)
        self.states, batches = sorted(states), [batch, *filter(None, [reserving])]
        self._problem = batch, reserving, frequency, floor, zeroise
        self._batches, self._read_everywhere = batches, list[Batch]()
        self._parts: Sequence[PeriodProfit]
        if _expected_reserves_suffice(batches, floor, zeroise):
            timeline = Timeline(batch, times, frequency)
            self._parts = [ForwardProfit(timeline, self.states, reserving)]
        else:
            self._parts = self._by_state
        self.signature = np.sum([part.signature for part in self._parts], axis=0)

    @cached_property
    def _by_state(self) -> Sequence[ThieleProfit]:
        """The profit on each clock by Thiele's equation, the quicker way to results by state."""
        batch, reserving, frequency, floor, zeroise = self._problem
        batch = as_one_function(batch) if floor or zeroise else batch
        experience = on_each_clock(batch)
        reserves = on_each_clock(reserving, batch) if reserving else []
        self._read_everywhere = [*experience, *reserves]
        parts = [
            ThieleProfit(Timeline(part, self.times, frequency), self.states, reserved, floor)
            for part, reserved in zip_longest(experience, reserves)
        ]
        if zeroise:
            parts[0].zeroise()
        return parts

    @property
    def solver(self) -> str:
        """The numerical methods used so far, in words."""
        return solvers(self._batches, self._read_everywhere)

    @property
    def vectors(self) -> Array:
        """The profit (states, times) for a policy that starts each period in each of `states`."""
        return np.asarray(np.sum([part.vectors for part in self._by_state], axis=0))

    def account(
        self, state: int | None, duration: Any, totals: Mapping[str, Array]
    ) -> list[dict[str, Array]]:
        """Return the revenue account as three groups of columns, each of shape (times,).

        The groups are the opening reserve; the cash flows; and the interest, closing reserve and
        profit. They are for a policy in `state` as each period starts; for None, per policy issued.
        """
        sections: list[dict[str, Array]] = [{}, {}, {}]
        for part in self._parts if state is None else self._by_state:
            for sums, columns in zip(sections, part.account(state, duration, totals), strict=True):
                sums |= {name: sums.get(name, 0.0) + x for name, x in columns.items()}
        sections[1] = {flow.name: sections[1][flow.name] for flow in self.batch.system.flows}
        return sections


def _expected_reserves_suffice(batches: list[Batch], floor: bool, zeroise: bool) -> bool:
    """Return whether the signature can be found without each policy value, and is then quicker."""
    flows = [flow for batch in batches for flow in batch.system.flows]
    if floor or zeroise or not has_one_interest(batches[0].system):
        return False
    if not accumulate_alike(batches[0], batches[-1]):
        return False
    if any("V" in flow.size.expr.variables or flow.approximation for flow in flows):
        return False
    return not any(batch.system.model.funds for batch in batches) and any(
        problem.method != MARKOV for batch in batches for problem in plan(batch, batch.system.flows)
    )
