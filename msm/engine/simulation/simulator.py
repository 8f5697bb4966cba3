"""Follows lives from state to state, and adds up the present value of what each is paid."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import last_moment
from msm.engine.markov.tail import MAX_HORIZON
from msm.engine.origin import Origin
from msm.engine.simulation.amounts import Amounts
from msm.engine.simulation.exits import Exits, Leaving
from msm.engine.simulation.lives import Lives, pick, together
from msm.engine.simulation.memory import Memory
from msm.engine.simulation.time_span import Era
from msm.engine.system import leading_to, require_interest, sources_of
from msm.errors import SolverError
from msm.model.model import place_of

MAX_MOVES = 20_000  # of one life, in an era
_ERA = 40 * np.pi  # years, for `term: life`; no date falls at its end
_NEGLIGIBLE = 1e-12

Groups = defaultdict[int, list[Lives]]  # by state


@dataclass
class Drawn:
    """`paid` (flows, lives) has present values. Each of `moves` is (lives, times, new state)."""

    paid: Array
    moves: list[tuple[Array, Array, int]] = field(default_factory=list)


class Simulator:
    """Draws lives for the policies of a batch, each from its `origin`."""

    def __init__(self, batch: Batch, origin: Origin) -> None:
        system = self._system = batch.system
        require_interest(system)
        self._batch, self._origin = batch, origin.for_each(batch)
        self._memory = Memory(batch)
        self._matters = np.full((len(system.states), batch.size), -np.inf)
        for stream in self._memory.streams:
            states = leading_to(system, sources_of(system, stream.flow))
            last = last_moment(batch, stream.flow)
            self._matters[states] = np.maximum(self._matters[states], last)
        self._for_life = bool(np.isinf(batch.term).any())
        self._eras: list[Era] = []

    def draw(
        self, count: int, policy_index: Any, rng: np.random.Generator, keep_moves: bool
    ) -> Drawn:
        """`policy_index` is each life's policy, or 0 for a batch of one."""
        origin, drawn = self._origin, Drawn(np.zeros((len(self._system.flows), count)))
        time, state = (
            np.broadcast_to(pick(origin.time, policy_index), count),
            pick(origin.state, policy_index),
        )
        past = self._memory.at_start(count, pick(origin.time - origin.duration, policy_index))
        lives = Lives(np.arange(count), time, policy_index, 1.0, *past)
        groups: Groups = defaultdict(list)
        for own in np.unique(state).tolist():
            groups[own] = [lives.take(np.flatnonzero(state == own)) if np.ndim(state) else lives]
            groups[own][0].fresh = True
        for number in range(int(MAX_HORIZON / _ERA) + 1):
            era, before = self._era(number), drawn.paid.copy() if number else 0.0
            staying = self._follow(era, groups, drawn, rng, keep_moves)
            if not staying:
                return drawn
            busy = np.abs(drawn.paid - before) > _NEGLIGIBLE * np.abs(drawn.paid)
            if not (groups := self._carried(era, staying, busy)):
                return drawn
        if (np.abs(drawn.paid - before).sum(axis=1) > 1e-6 * np.abs(drawn.paid).sum(axis=1)).any():
            cause = f"the payments have not died away after {MAX_HORIZON:,} years"
            raise SolverError(cause, place_of(self._system.model), "Give a term in years.")
        return drawn

    def _era(self, number: int) -> Era:
        if number == len(self._eras):
            batch, origin = self._batch, self._origin
            start = origin.time + number * _ERA
            end = start + _ERA if self._for_life else np.maximum(batch.term, start)
            self._eras.append(Era(batch, start, end, origin.time - origin.duration))
        return self._eras[number]

    def _follow(
        self, era: Era, groups: Groups, drawn: Drawn, rng: np.random.Generator, keep_moves: bool
    ) -> Groups:
        """Through one era. Gives those that see it out, if another may follow."""
        amounts, staying = Amounts(era, self._origin.time), Groups(list)
        for _ in range(MAX_MOVES):
            if not groups:
                return staying
            held, groups = groups, defaultdict(list)
            for state, parts in held.items():
                lives = together(parts)
                leaving = Exits(era, state, self._matters[state]).draw(lives, rng)
                who = np.concatenate([np.empty(0, dtype=int), *(each.who for each in leaving)])
                left = np.concatenate([np.empty(0), *(each.time for each in leaving)])
                for stream in self._memory.streams:
                    if state in stream.flow.states:
                        value = amounts.in_stay(stream, state, lives, who, left)
                        _add(drawn.paid[stream.owner], lives, value)
                for each in leaving:
                    for target, moved in self._move(amounts, lives, each, drawn.paid):
                        groups[target].append(moved)
                        drawn.moves += [(moved.number, moved.time, target)] * keep_moves
                if self._for_life and len(who) < len(lives) and self._matters[state].max() > 0:
                    staying[state].append(lives.take(np.delete(np.arange(len(lives)), who)))
        names = " and ".join(f"'{self._system.states[state]}'" for state in groups)
        raise SolverError(
            f"a life makes more than the limit of {MAX_MOVES:,} moves, through {names}",
            place_of(self._system.model),
            "Merge states between which lives pass almost at once.",
        )

    def _move(
        self, amounts: Amounts, lives: Lives, leaving: Leaving, paid: Array
    ) -> list[tuple[int, Lives]]:
        """Pays the lump sums, and gives the lives that enter each state."""
        era, interest, arrivals = amounts.era, self._system.interest, []
        for number, edge in enumerate(self._system.edges):
            if edge.source != leaving.state or not len(k := np.flatnonzero(leaving.edge == number)):
                continue
            moved = lives.take(leaving.who.take(k), leaving.time.take(k))
            for stream in self._memory.streams:
                if number in stream.flow.edges:
                    value = amounts.on_move(stream, number, moved, leaving.on_date)
                    _add(paid[stream.owner], moved, value)
            self._memory.move(moved, number)
            if interest[edge.source].expr is not interest[edge.target].expr:
                old, new = (
                    era.discount(s, moved.policy_index, moved.time)
                    for s in (edge.source, edge.target)
                )
                moved.scale = moved.scale * old / new
            arrivals.append((edge.target, moved))
        return arrivals

    def _carried(self, era: Era, staying: Groups, busy: Array) -> Groups:
        """Those that start the next era: all but the ones whose future is surely negligible."""
        groups: Groups = defaultdict(list)
        for state, parts in staying.items():
            lives = together(parts)
            lives.time = np.zeros(len(lives)) + pick(era.end, lives.policy_index)
            lives.scale = lives.scale * era.discount(state, lives.policy_index, lives.time)
            matters = lives.time < pick(self._matters[state], lives.policy_index)
            if len(
                k := np.flatnonzero(
                    matters & (busy[:, lives.number].any(axis=0) | (lives.scale > _NEGLIGIBLE))
                )
            ):
                groups[state].append(lives.take(k))
        return groups


def _add(paid: Array, lives: Lives, value: Array) -> None:
    if lives.fresh and len(lives) == len(paid):
        paid += value
    else:
        np.add.at(paid, lives.number, value)
