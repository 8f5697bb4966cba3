"""Tracks each life's duration clocks, and its past for `first`, `after` and `guaranteed`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import window
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.grid.variables import lookups_in
from msm.engine.life_durations import duration_on_clock, given_durations
from msm.engine.origin import Origin
from msm.engine.simulation.growth import entry_field, on_clock
from msm.engine.simulation.lives import Lives, pick
from msm.engine.system import source_states, states_leading_to
from msm.formula.expr import ZERO, apply, substitute, variable
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT


@dataclass(frozen=True, eq=False)
class Stream:
    """A part of the cash flow at `flow_index`, paid to the lives that have all of its `flags`.

    `clock` is the row of `Lives.entered` from which its duration counts. It pays nothing once
    both `end_duration` and `end_time`, each (policies,), have passed.
    """

    flow_index: int
    flow: Flow
    clock: int
    flags: tuple[int, ...]
    end_duration: Array
    end_time: Array

    def payees(self, lives: Lives) -> Array:
        """Return a mask (lives,) of the lives whose past qualifies them for this stream."""
        return np.asarray(lives.flags[list(self.flags)].all(axis=0))


class History:
    """Splits a batch's cash flows into `streams`, and updates clocks and flags on each move.

    The `additions` to accumulators are streams too, whose `flow_index` is that of the accumulator.
    `edges` are the system's, with rates that read these clocks.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, system = batch, batch.system
        self._keeping_edges = frozenset(
            k for k, edge in enumerate(system.edges) if edge.keeps_duration
        )
        self._clocks = [self._keeping_edges] if system.reads_duration else []
        # For each flag: its initial value, the edges that set it and the edges that clear it.
        self._flags: list[tuple[bool, set[int], set[int]]] = []
        self._guarantees: list[tuple[int, Stream, set[int]]] = []
        self._reads_entries = False
        self.edges = tuple(edge.with_rates(self._on_own_clocks) for edge in system.edges)
        flows = [replace(flow, approximation=None) for flow in system.flows]
        parts, flow_indices = split_flows(system, flows)
        self.streams = [
            stream
            for flow, flow_index in zip(parts, flow_indices, strict=True)
            for stream in self._streams(flow, flow_index, flows[flow_index])
        ]
        self.additions = [
            stream
            for row, accumulator in enumerate(system.accumulators)
            for flow, whole in zip(*split_flows(system, accumulator.additions), strict=True)
            for stream in self._streams(flow, row, accumulator.additions[whole])
        ]
        waits = any(accumulator.reset_states for accumulator in system.accumulators)
        self.stay_clock = self._clock_index(self._keeping_edges) if waits else 0

    def _streams(self, flow: Flow, flow_index: int, whole: Flow) -> Iterator[Stream]:
        """Yield a flow's stream, and a second for any payments that continue under guarantee.

        `flow` is a part of `whole`. The second is not needed if copies of states hold a guarantee.
        """
        system, never = self._batch.system, self._batch.full(-np.inf)
        edges, flow = (
            dict(enumerate(system.edges)),
            replace(flow, size=self._on_own_clocks(flow.size)),
        )
        keeps = (
            self._keeping_edges
            if flow.duration_kept_on is None
            else frozenset(flow.duration_kept_on)
        )
        exit_edges = {
            k for k, e in edges.items() if e.source in whole.states and e.target not in whole.states
        }
        flags = []
        if flow.first:
            flags.append(self._add_flag(True, set(), exit_edges | set(whole.edges)))
        if flow.after:
            flags.append(
                self._add_flag(False, set(flow.after), set(edges) - keeps - set(flow.after))
            )
        end_duration = window(self._batch, flow, "duration")[1]
        clock = self._clock_index(keeps) if flow.reads_duration else 0
        yield (stream := Stream(flow_index, flow, clock, tuple(flags), end_duration, never))
        if not flow.guarantee or whole.guarantee_states:
            return
        beyond = set(range(len(system.states))) - set(
            states_leading_to(system, source_states(system, flow))
        )
        entry_edges = {k for k, edge in edges.items() if edge.target in beyond}
        self._guarantees.append(
            (flag := self._add_flag(False, set(), set()), stream, exit_edges & entry_edges)
        )
        size, ends = ZERO, {"t": never}
        for period in flow.guarantee:
            assert period.closes is not None
            size = apply(
                "if", apply("<", variable(period.clock), period.closes.expr), flow.size.expr, size
            )
            ends[period.clock] = self._batch.value_at_issue(period.closes)
        continuation = replace(flow.with_size(size), states=tuple(beyond))
        yield Stream(
            flow_index,
            continuation,
            self._clock_index(keeps | entry_edges),
            (flag,),
            ends["duration"],
            ends["t"],
        )

    def _on_own_clocks(self, formula: Quantity) -> Quantity:
        """Return a formula in which any values on a grid take durations from `entry_fields`."""
        system, expr = self._batch.system, formula.expr
        for call in lookups_in([expr]):
            for name in sorted(call.variables & call.value.clocks.keys()):
                keeps = frozenset(
                    k
                    for k, edge in enumerate(system.edges)
                    if edge.event
                    or (system.states[edge.source], system.states[edge.target])
                    in call.value.clocks[name]
                )
                since = on_clock(variable("duration"), self._clock_index(keeps))
                expr, self._reads_entries = substitute(expr, name, since), True
        return formula if expr is formula.expr else formula.with_expr(expr)

    def entry_fields(self, lives: Lives) -> dict[str, Array]:
        """Return the time at which each clock last restarted, if any formula needs those."""
        return {entry_field(k): x for k, x in enumerate(lives.entered) if self._reads_entries}

    def _add_flag(self, initial_value: bool, set_by: set[int], cleared_by: set[int]) -> int:
        self._flags.append((initial_value, set_by, cleared_by))
        return len(self._flags) - 1

    def _clock_index(self, keeps: frozenset[int]) -> int:
        """Return the index of the clock that runs on across the edges `keeps`, adding it if new."""
        self._clocks += [keeps] * (keeps not in self._clocks)
        return self._clocks.index(keeps)

    def entered(self, origin: Origin) -> Array:
        """Return the time (clocks, policies) from which each clock counts at the origin."""
        system, own = self._batch.system, given_durations(self._batch)
        edges = set(range(len(system.edges)))
        shown = [
            duration_on_clock(system, origin.state, origin.duration, own, edges - keeps)
            for keeps in self._clocks
        ]
        return np.asarray(origin.time - np.reshape(shown, (len(shown), self._batch.size)))

    def initial(self, count: int, entered: Array) -> tuple[Array, Array]:
        """Return the entry times (clocks, lives) and flags (flags, lives) of lives with no past."""
        flags = np.array([initial_value for initial_value, _, _ in self._flags], dtype=bool)
        clocks = np.zeros((len(self._clocks), count)) + entered
        return clocks, np.repeat(flags[:, None], count, axis=1)

    def move(self, lives: Lives, edge: int) -> None:
        """Update, in place, the flags and clocks of lives that take `edge` at their `time`."""
        for flag, stream, edges in self._guarantees:
            if edge in edges:
                flow, begun = stream.flow, stream.payees(lives)
                for period in flow.guarantee:
                    if period.opens:
                        origin = 0.0 if period.clock == "t" else lives.entered[stream.clock]
                        opens = pick(self._batch.value_at_issue(period.opens), lives.policy_index)
                        begun &= lives.time - origin > opens + INSTANT
                lives.flags[flag] = begun
        for flag, (_, set_by, cleared_by) in enumerate(self._flags):
            if edge in set_by or edge in cleared_by:
                lives.flags[flag] = edge in set_by
        for clock, keeps in enumerate(self._clocks):
            if edge not in keeps:
                lives.entered[clock] = lives.time
