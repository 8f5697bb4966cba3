"""What each life remembers: its clocks, and its past for `first`, `after` and `guaranteed`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.dates import window
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import solved_as
from msm.engine.simulation.lives import Lives, pick
from msm.engine.system import leading_to, sources_of
from msm.formula.expr import ZERO, apply, variable
from msm.numerics.step_control import INSTANT


@dataclass(frozen=True, eq=False)
class Stream:
    """Part of the cash flow at position `owner`, paid to the lives that have all its `marks`.

    By policy: it pays nothing past both the duration `lasts` and the time `until`.
    """

    owner: int
    flow: Flow
    clock: int
    marks: tuple[int, ...]
    lasts: Array
    until: Array

    def payees(self, lives: Lives) -> Array:
        return np.asarray(lives.marks[list(self.marks)].all(axis=0))


class Memory:
    """The `streams` of a batch's cash flows, and how a move changes what a life remembers."""

    def __init__(self, batch: Batch) -> None:
        self._batch, system = batch, batch.system
        self._keeps = frozenset(k for k, edge in enumerate(system.edges) if edge.keeps_duration)
        self._clocks = [self._keeps] if system.reads_duration else []
        # For each mark: whether a life starts with it; and the edges that set it and clear it.
        self._marks: list[tuple[bool, set[int], set[int]]] = []
        self._guarantees: list[tuple[int, Stream, set[int]]] = []
        flows = [replace(flow, approximation=None) for flow in system.flows]
        parts, owners = solved_as(system, flows)
        self.streams = [
            stream
            for flow, owner in zip(parts, owners, strict=True)
            for stream in self._streams(flow, owner, bool(flows[owner].beyond))
        ]

    def _streams(self, flow: Flow, owner: int, has_copies: bool) -> Iterator[Stream]:
        system, never = self._batch.system, self._batch.full(-np.inf)
        edges = dict(enumerate(system.edges))
        keeps = self._keeps if flow.keeps is None else frozenset(flow.keeps)
        out = {
            k for k, e in edges.items() if e.source in flow.states and e.target not in flow.states
        }
        marks = []
        if flow.first:
            marks.append(self._mark(True, set(), out | set(flow.edges)))
        if flow.after:
            marks.append(self._mark(False, set(flow.after), set(edges) - keeps - set(flow.after)))
        lasts = window(self._batch, flow, "duration")[1]
        clock = self._clock(keeps) if flow.reads_duration else 0
        yield (own := Stream(owner, flow, clock, tuple(marks), lasts, never))
        if not flow.guarantee or has_copies:
            return
        beyond = set(range(len(system.states))) - set(leading_to(system, sources_of(system, flow)))
        into = {k for k, edge in edges.items() if edge.target in beyond}
        self._guarantees.append((mark := self._mark(False, set(), set()), own, out & into))
        size, ends = ZERO, {"t": never}
        for each in flow.guarantee:
            assert each.closes is not None
            size = apply(
                "if", apply("<", variable(each.clock), each.closes.expr), flow.size.expr, size
            )
            ends[each.clock] = self._batch.number(each.closes)
        rest = replace(flow.with_size(size), states=tuple(beyond))
        yield Stream(owner, rest, self._clock(keeps | into), (mark,), ends["duration"], ends["t"])

    def _mark(self, at_first: bool, set_by: set[int], cleared_by: set[int]) -> int:
        self._marks.append((at_first, set_by, cleared_by))
        return len(self._marks) - 1

    def _clock(self, keeps: frozenset[int]) -> int:
        self._clocks += [keeps] * (keeps not in self._clocks)
        return self._clocks.index(keeps)

    def at_start(self, count: int, entered: Array | float) -> tuple[Array, Array]:
        """The clocks and marks of lives with no past."""
        marks = np.array([at_first for at_first, _, _ in self._marks], dtype=bool)
        clocks = np.zeros((len(self._clocks), count)) + entered
        return clocks, np.repeat(marks[:, None], count, axis=1)

    def move(self, lives: Lives, edge: int) -> None:
        """These lives take an edge, at their `time`."""
        for mark, stream, edges in self._guarantees:
            if edge in edges:
                flow, begun = stream.flow, stream.payees(lives)
                for each in flow.guarantee:
                    if each.opens:
                        origin = 0.0 if each.clock == "t" else lives.entered[stream.clock]
                        opens = pick(self._batch.number(each.opens), lives.policy_index)
                        begun &= lives.time - origin > opens + INSTANT
                lives.marks[mark] = begun
        for mark, (_, set_by, cleared_by) in enumerate(self._marks):
            if edge in set_by or edge in cleared_by:
                lives.marks[mark] = edge in set_by
        for clock, keeps in enumerate(self._clocks):
            if edge not in keeps:
                lives.entered[clock] = lives.time
