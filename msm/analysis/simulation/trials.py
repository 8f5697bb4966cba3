"""Draw the trials of a simulation for priced policies, a bounded number of lives at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.generate import generate
from msm.engine.origin import Origin
from msm.engine.simulation.simulator import SimulatedLives, Simulator
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.io.progress import track

_LIVES_PER_CHUNK = 2**16


class TrialSampler:
    """Draw trials from one stream of random numbers, and record the stays if `paths` is true."""

    def __init__(self, seed: int, policy: Mapping[str, Any], paths: bool) -> None:
        self._rng, self._policy = np.random.Generator(np.random.SFC64(seed)), policy
        self._stays: list[dict[str, Array]] | None = [] if paths else None

    def trials(
        self, batch: Batch, origin: Origin, trials: int, counts: Array, rows: Array
    ) -> Iterator[tuple[int, Array]]:
        """Yield chunks of trials: the index of the first, and the present values (flows, trials).

        Each policy stands for `counts` lives, and `rows` are the policies' rows in the portfolio.
        A trial with many lives spans several chunks, which the caller must add up.
        """
        origin = origin.for_each(batch)
        return self.draw(self._batch_to_simulate(batch, origin), origin, trials, counts, rows)

    def draw(
        self, batch: Batch, origin: Origin, trials: int, counts: Array, rows: Array
    ) -> Iterator[tuple[int, Array]]:
        """Yield chunks as `trials` does, from the batch's system just as it stands."""
        origin = origin.for_each(batch)
        simulator, ends = Simulator(batch, origin), counts.cumsum()
        size = int(ends[-1])
        for first in track("Simulating", range(0, trials * size, _LIVES_PER_CHUNK)):
            count = min(_LIVES_PER_CHUNK, trials * size - first)
            policy_index: Any = 0
            if size > 1 or batch.size > 1 or self._stays is not None:
                trial, position = np.divmod(first + np.arange(count), size)
                policy_indices = np.searchsorted(ends, position, "right")
                policy_index = policy_indices if batch.size > 1 else 0
            drawn = simulator.draw(count, policy_index, self._rng, self._stays is not None)
            if self._stays is not None:
                labels = {
                    "trial": trial,
                    "row": rows[policy_indices],
                    "life": position - (ends - counts)[policy_indices],
                }
                self._stays.append(_stay_table(batch, origin, policy_indices, drawn, labels))
            if size == 1:
                yield first, drawn.paid
            else:
                starts = np.flatnonzero(np.diff(trial, prepend=-1))
                yield first // size, np.add.reduceat(drawn.paid, starts, axis=1)

    def _batch_to_simulate(self, batch: Batch, origin: Origin) -> Batch:
        """Return the batch without the copies of states that record history for the solver.

        The copies are kept where they are needed: to supply `V`, or to give the history of a life
        that starts in a state other than the first.
        """
        system, scope = batch.system, batch.system.scope
        if system.policy_value_expr:
            solve_again = origin.time.any() or (np.isinf(batch.term).any() and origin.state.any())
            return solve_fixed_point(batch, origin.time, batch) if solve_again else batch
        additions = (k for each in system.model.accumulators.values() for k in each.additions)
        keys = [*system.model.cashflows.values(), *additions]
        if origin.state.any() or not any(k.first or k.after or k.guaranteed for k in keys):
            return batch
        given = {**self._policy, **scope.fields, **({"term": "life"} if scope.for_life else {})}
        return batch.with_system(generate(system.model, given))

    def stays(self) -> dict[str, Array] | None:
        """Return the columns of the recorded stays, sorted by trial, row, life and time."""
        if not self._stays:
            return None
        columns = {name: np.concatenate([x[name] for x in self._stays]) for name in self._stays[0]}
        order = np.lexsort((columns["life"], columns["row"], columns["trial"]))
        return {name: column[order] for name, column in columns.items()}


def _stay_table(
    batch: Batch,
    origin: Origin,
    policy_indices: Array,
    drawn: SimulatedLives,
    labels: dict[str, Array],
) -> dict[str, Array]:
    """Return columns with a row for each stay in `drawn`. `labels` identify each life."""
    system = batch.system
    entries = [
        (np.arange(len(policy_indices)), origin.time[policy_indices], origin.state[policy_indices])
    ]
    entries += [(life, time, np.full(len(life), state)) for life, time, state in drawn.moves]
    life, start, state = map(np.concatenate, zip(*entries, strict=True))
    order = np.argsort(life, kind="stable")
    life, start = life[order], start[order]
    state = np.array([system.states[k] for k in system.originals], dtype=object)[state[order]]
    last = np.diff(life, append=-1) != 0
    return {name: column[life] for name, column in labels.items()} | {
        "state": state,
        "start": start,
        "end": np.where(last, batch.term[policy_indices[life]], np.roll(start, -1)),
        "to": np.where(last, "", np.roll(state, -1)),
    }
