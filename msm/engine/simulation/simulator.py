"""Simulates lives from state to state, and sums the present value of each one's payments."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import payment_horizon
from msm.engine.markov.tail import MAX_HORIZON
from msm.engine.origin import Origin
from msm.engine.simulation.accumulated import Accumulated, at_origin
from msm.engine.simulation.amounts import PresentValues
from msm.engine.simulation.exits import Departures, Exits
from msm.engine.simulation.history import History
from msm.engine.simulation.lives import Lives, concatenate_lives, pick
from msm.engine.simulation.time_span import TimeSpan
from msm.engine.system import Edge, require_interest, source_states, states_leading_to
from msm.errors import SolverError
from msm.model.model import place_of

MAX_MOVES = 20_000  # of one life, in one span; each step of its accumulators counts as one
_SPAN_YEARS = 40 * np.pi  # for `term: life`; irrational, so that no date falls at its end
_NEGLIGIBLE = 1e-12

Groups = defaultdict[int, list[Lives]]  # by state


@dataclass
class SimulatedLives:
    """The outcome of `Simulator.draw`.

    `paid` (flows, lives) holds present values. Each of `moves` is (life ids, times, new state).
    """

    paid: Array
    moves: list[tuple[Array, Array, int]] = field(default_factory=list)


class Simulator:
    """Simulates lives for the policies of a batch, each starting from its `origin`.

    All the lives in a state advance together, by one move a round. A policy with `term: life` is
    run in successive spans, until its remaining payments are negligible.
    """

    def __init__(self, batch: Batch, origin: Origin) -> None:
        system = self._system = batch.system
        require_interest(system)
        self._origin = origin.for_each(batch)
        self._initial = at_origin(batch, self._origin)
        self._history = History(batch)
        on_own_clocks = replace(system, edges=self._history.edges)
        self._batch = batch.with_fields(self._initial).with_system(on_own_clocks)
        self._entered = self._history.entered(self._origin)
        self._needed_until = np.full((len(system.states), batch.size), -np.inf)
        for stream in self._history.streams:
            states = states_leading_to(system, source_states(system, stream.flow))
            last = payment_horizon(batch, stream.flow)
            self._needed_until[states] = np.maximum(self._needed_until[states], last)
        self._for_life = bool(np.isinf(batch.term).any())
        self._spans: list[TimeSpan] = []

    def draw(
        self, count: int, policy_index: Any, rng: np.random.Generator, keep_moves: bool
    ) -> SimulatedLives:
        """Simulate `count` lives, recording their moves if `keep_moves`.

        `policy_index` (count,) gives each life's policy, or is 0 for a batch of one.
        """
        origin, drawn = self._origin, SimulatedLives(np.zeros((len(self._system.flows), count)))
        time, state = (
            np.broadcast_to(pick(origin.time, policy_index), count),
            pick(origin.state, policy_index),
        )
        past = self._history.initial(count, self._entered[:, np.atleast_1d(policy_index)])
        values = np.zeros((len(self._initial), count))
        for row, value in enumerate(self._initial.values()):
            values[row] = pick(value, policy_index)
        lives = Lives(np.arange(count), time, policy_index, 1.0, *past, values, 0 * values)
        on_one_clock = bool((self._entered == origin.time - origin.duration).all())
        groups: Groups = defaultdict(list)
        for start_state in np.unique(state).tolist():
            groups[start_state] = [
                lives.take(np.flatnonzero(state == start_state)) if np.ndim(state) else lives
            ]
            groups[start_state][0].at_origin = on_one_clock
        for span_index in range(int(MAX_HORIZON / _SPAN_YEARS) + 1):
            span, before = self._span(span_index), drawn.paid.copy() if span_index else 0.0
            staying = self._simulate_span(span, groups, drawn, rng, keep_moves)
            if not staying:
                return drawn
            still_paying = np.abs(drawn.paid - before) > _NEGLIGIBLE * np.abs(drawn.paid)
            if not (groups := self._carry_forward(span, staying, still_paying)):
                return drawn
        if (np.abs(drawn.paid - before).sum(axis=1) > 1e-6 * np.abs(drawn.paid).sum(axis=1)).any():
            cause = f"the payments have not died away after {MAX_HORIZON:,} years"
            raise SolverError(cause, place_of(self._system.model), "Give a term in years.")
        return drawn

    def _span(self, index: int) -> TimeSpan:
        """Return the span with this index, building it on first use."""
        if index == len(self._spans):
            batch, origin = self._batch, self._origin
            start = origin.time + index * _SPAN_YEARS
            end = start + _SPAN_YEARS if self._for_life else np.maximum(batch.term, start)
            self._spans.append(TimeSpan(batch, start, end, origin.time - origin.duration))
        return self._spans[index]

    def _simulate_span(
        self,
        span: TimeSpan,
        groups: Groups,
        drawn: SimulatedLives,
        rng: np.random.Generator,
        keep_moves: bool,
    ) -> Groups:
        """Simulate one span. Return the lives left at its end, if another span may follow."""
        amounts, staying = PresentValues(span, self._origin.time), Groups(list)
        accumulated = span.cached(
            Accumulated, partial(Accumulated, span, self._history, self._origin.time)
        )
        for _ in range(MAX_MOVES):
            if not groups:
                return staying
            current, groups = groups, defaultdict(list)
            for state, parts in current.items():
                lives, growth = concatenate_lives(parts), accumulated.growth[state]
                end = span_end = pick(span.end, lives.policy_index)
                lives.fields = self._history.entry_fields(lives)
                if self._system.accumulators:
                    end = accumulated.begin_step(state, lives)
                exits = Exits(span, state, self._needed_until[state], growth)
                departures = exits.draw(lives, end, rng)
                positions = np.concatenate(
                    [np.empty(0, dtype=int), *(each.positions for each in departures)]
                )
                exit_times = np.concatenate([np.empty(0), *(each.time for each in departures)])
                if self._system.accumulators:  # a life whose step ends first stays on in the state
                    stop = end.copy()
                    stop[positions] = exit_times
                    onward = np.setdiff1d(np.flatnonzero(end < span_end), positions, True)
                    positions = np.append(positions, onward)
                    exit_times = stop[positions]
                for stream in self._history.streams:
                    if state in stream.flow.states:
                        value = amounts.during_stay(
                            stream, state, lives, positions, exit_times, growth
                        )
                        _add(drawn.paid[stream.flow_index], lives, value)
                if self._system.accumulators:
                    accumulated.end_step(state, lives, stop)
                    if len(onward):
                        groups[state].append(lives.take(onward, stop[onward]))
                for each in departures:
                    for edge, moved in self._move(amounts, accumulated, lives, each, drawn.paid):
                        groups[edge.target].append(moved)
                        if keep_moves and not edge.event:
                            drawn.moves.append((moved.ids, moved.time, edge.target))
                if (
                    self._for_life
                    and len(positions) < len(lives)
                    and self._needed_until[state].max() > 0
                ):
                    staying[state].append(lives.take(np.delete(np.arange(len(lives)), positions)))
        names = " and ".join(f"'{self._system.states[state]}'" for state in groups)
        raise SolverError(
            f"a life makes more than the limit of {MAX_MOVES:,} moves, through {names}",
            place_of(self._system.model),
            "Merge states between which lives pass almost at once.",
        )

    def _move(
        self,
        amounts: PresentValues,
        accumulated: Accumulated,
        lives: Lives,
        departures: Departures,
        paid: Array,
    ) -> list[tuple[Edge, Lives]]:
        """Add the lump sums to `paid`, and return each edge with the lives who take it."""
        span, interest, arrivals = amounts.span, self._system.interest, []
        for edge_index, edge in enumerate(self._system.edges):
            if edge.source != departures.state or not len(
                k := np.flatnonzero(departures.edge == edge_index)
            ):
                continue
            moved = lives.take(departures.positions.take(k), departures.time.take(k))
            for stream in self._history.streams:
                if edge_index in stream.flow.edges:
                    value = amounts.on_move(stream, edge_index, moved, departures.on_date)
                    _add(paid[stream.flow_index], moved, value)
            accumulated.add_on_move(moved, edge_index, departures.on_date)
            self._history.move(moved, edge_index)
            accumulated.reset_on_move(moved, edge_index)
            if interest[edge.source].expr is not interest[edge.target].expr:
                old, new = (
                    span.discount(s, moved.policy_index, moved.time)
                    for s in (edge.source, edge.target)
                )
                moved.discount_ratio = moved.discount_ratio * old / new
            arrivals.append((edge, moved))
        return arrivals

    def _carry_forward(self, span: TimeSpan, staying: Groups, still_paying: Array) -> Groups:
        """Return the lives that start the next span: all whose future may not be negligible."""
        groups: Groups = defaultdict(list)
        for state, parts in staying.items():
            lives = concatenate_lives(parts)
            lives.time = np.zeros(len(lives)) + pick(span.end, lives.policy_index)
            lives.discount_ratio = lives.discount_ratio * span.discount(
                state, lives.policy_index, lives.time
            )
            needed = lives.time < pick(self._needed_until[state], lives.policy_index)
            needed &= still_paying[:, lives.ids].any(axis=0) | (lives.discount_ratio > _NEGLIGIBLE)
            if len(k := np.flatnonzero(needed)):
                groups[state].append(lives.take(k))
        return groups


def _add(paid: Array, lives: Lives, value: Array) -> None:
    """Add each life's value to its entry in `paid`."""
    if lives.at_origin and len(lives) == len(paid):
        paid += value
    else:
        np.add.at(paid, lives.ids, value)
