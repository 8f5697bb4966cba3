"""Replaces accumulators by a copy of each state for each value that they can have."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.accumulators.clock import SharedClock, Stretch
from msm.engine.accumulators.counts import Counts, Values, times
from msm.engine.accumulators.nodes import AT_ORIGIN, ClockNodes, Node
from msm.engine.accumulators.readings import Substituter, refusal
from msm.engine.accumulators.usage import Usage
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.timing import Schedule, Window
from msm.engine.system import Accumulator, Edge, ExactTimeMove, states_leading_to
from msm.formula.expr import ONE, ZERO, Expr, apply, total, variable
from msm.model.quantities import Quantity

MAX_COPIES = 400
_UNIT = unit_flow("a share of a move").size


class Copy(NamedTuple):
    """A state, with the counts and the clock's node on entering it."""

    state: int
    counts: Values
    node: Node | None
    is_first_stay: bool = False  # whether the node is that at the origin's duration, not on entry


class Copies:
    """The copies that can be reached from each policy's `state`, at its `duration`.

    The clock has `nodes` to an interval, and an unbounded count is followed for `depth` changes.

    Attributes
    ----------
    batch, flows : Batch, list of Flow
        The larger system. Each flow is `part_of` the one at that position among those given.
    start : (policies,)
        The copy that each policy starts in.
    interpolates : bool
        Whether more nodes would change anything.
    overflow : tuple of int
        The edges on which a count would pass its `depth`, and instead stays as it is.
    """

    def __init__(
        self,
        batch: Batch,
        usage: Usage,
        clock: SharedClock | None,
        state: Array,
        duration: Array,
        initial: dict[str, Array],
        nodes: int,
        depth: int,
    ) -> None:
        self._system, self._given, self._usage, self._duration = (
            batch.system,
            batch,
            usage,
            duration,
        )
        self._substitute = Substituter(batch)
        self._counts = Counts(batch, usage.counts, usage.readings, self._substitute)
        self._nodes = ClockNodes(clock, self._substitute, nodes) if clock else None
        growing = [s for s in usage.states if clock and clock.grows_in(s)]
        self._growing, self._grows_on = set(growing), set(states_leading_to(batch.system, growing))
        self._stretch_ends: dict[Expr, Expr] = {}
        self._paths: dict[Copy, list[Stretch]] = {}

        counts = tuple(
            self._counts.known(k, initial[name]) for k, name in enumerate(self._counts.names)
        )
        node = None if clock is None else AT_ORIGIN if clock.origin.any() else Node(0)
        held, position = np.unique(state, return_inverse=True)
        first = [self._copy(s, counts, node, bool(duration.any())) for s in held.tolist()]
        self.start = len(self._system.states) + position
        self._number = {copy: k for k, copy in enumerate(first, len(self._system.states))}
        self._edges: list[tuple[Edge, int | None, Copy]] = []
        self.overflow: tuple[int, ...] = ()
        self._explore(first, depth)
        self.interpolates = bool(self._nodes and self._nodes.interpolates)
        self.flows = [part for n, flow in enumerate(usage.flows) for part in self._parts(flow, n)]
        states, interest = [copy.state for copy in self._number], self._system.interest
        system = replace(
            self._system,
            states=(*self._system.states, *(self._system.states[s] for s in states)),
            edges=tuple(edge for edge, *_ in self._edges),
            flows=(),
            interest=interest and (*interest, *(interest[s] for s in states)),
            copied=(*self._system.copied, *(self._system.originals[s] for s in states)),
            accumulators=(),
        )
        self.batch = batch.with_fields(self._substitute.fields).with_system(system)

    def _copy(self, state: int, counts: Values, node: Node | None, is_first_stay: bool) -> Copy:
        """Return a copy that forgets whatever can no longer be read."""
        matters = self._usage.matters
        counts = tuple(
            x if state in matters[n] else ZERO
            for n, x in zip(self._counts.names, counts, strict=True)
        )
        if not any(state in matters[each.name] for each in self._usage.growing):
            node = None
        return Copy(
            state, counts, node, is_first_stay and node is not None and state in self._growing
        )

    def _explore(self, first: list[Copy], depth: int) -> None:
        """Find the copies and their edges, breadth first."""
        pending, changes = list(first), {copy.counts: 0 for copy in first}
        for copy in pending:
            for edge, number, forks in self._moves_from(copy):
                shares: dict[Copy, list[Expr]] = defaultdict(list)
                lost = False
                for target, share in forks:
                    is_new = target.counts not in changes and any(
                        x is not ZERO for x in target.counts
                    )
                    if is_new and not self._counts.are_bounded and changes[copy.counts] >= depth:
                        target, lost = self._copy(target.state, copy.counts, *target[2:]), True
                    changes.setdefault(target.counts, changes[copy.counts] + 1)
                    shares[target].append(share)
                for target, own in shares.items():
                    if number is None and target == copy:  # a reset that changes nothing
                        continue
                    if target not in self._number:
                        self._number[target] = len(self._system.states) + len(pending)
                        pending.append(target)
                    self.overflow += (len(self._edges),) * lost
                    self._add_edge(
                        edge, number, copy, target, ONE if len(shares) == 1 else total(own)
                    )
            if len(pending) > MAX_COPIES:
                name = [*self._usage.counts, *self._usage.growing][0].name
                raise refusal(
                    self._given, name, f"it needs more than {MAX_COPIES} copies of the states"
                )

    def _moves_from(self, copy: Copy) -> Iterator[tuple[Edge, int | None, list[tuple[Copy, Expr]]]]:
        """Yield each edge out of a copy, its position (None for a reset), and its targets."""
        usage = self._usage
        for k, edge in enumerate(self._system.edges):
            if edge.source != copy.state:
                continue
            reset = [each for each in usage.growing if k in each.reset_edges]
            nodes, keeps = self._nodes_after(copy, edge, reset)
            targets = [
                (
                    self._copy(edge.target, counts, node, keeps and copy.is_first_stay),
                    times(test, share),
                )
                for counts, test in self._counts.after(copy.counts, k)
                for node, share in nodes
            ]
            yield edge, k, targets
        for wait, reset in usage.resets_in(copy.state):
            if copy.state in self._growing and copy.node is not None:
                raise refusal(
                    self._given,
                    reset[0].name,
                    "it is reset in a state in which an accumulator grows",
                )
            move = ExactTimeMove(_UNIT, Schedule("duration", at=(wait,), in_arrears=True))
            edge = Edge(copy.state, copy.state, (), (move,), keeps_duration=True)
            counts = tuple(
                ZERO if c in reset else x for c, x in zip(usage.counts, copy.counts, strict=True)
            )
            nodes = self._nodes_after(
                copy, edge, [each for each in reset if each in usage.growing]
            )[0]
            yield edge, None, [(self._copy(copy.state, counts, n, False), x) for n, x in nodes]

    def _nodes_after(
        self, copy: Copy, edge: Edge, reset: Sequence[Accumulator]
    ) -> tuple[list[tuple[Node | None, Expr]], bool]:
        """Return the nodes that a move leads to with their shares, and whether the stay goes on."""
        if self._nodes is None or copy.node is None:
            return [(None, ONE)], False
        if self._copy(edge.target, copy.counts, copy.node, False).node is None:
            return [(None, ONE)], False
        clock = self._nodes.clock
        if edge.keeps_duration and {edge.source, edge.target} & self._growing:
            if reset or not clock.grows_alike(edge.source, edge.target):
                ends = " -> ".join(self._system.states[s] for s in (edge.source, edge.target))
                reason = (
                    f"it grows differently on the two sides of {ends}, which keeps the duration"
                )
                fix = (
                    "Count the time in those states by an accumulator, in place of `keep_duration`."
                )
                raise refusal(self._given, clock.order[-1], reason, fix)
            return [(copy.node, ONE)], True
        kept = len(clock.order) - len(reset)
        if {each.name for each in reset} != set(clock.order[kept:]):
            raise refusal(
                self._given, reset[0].name, f"it is reset while '{clock.order[-1]}' is not"
            )
        back_to = sum(each.name in clock.order[:kept] for each in clock.intervals)
        path, by_node = self._path(copy), defaultdict[Node, dict[int, Expr]](dict)
        for k, stretch in enumerate(path):
            shares = self._nodes.shares(copy.node, stretch, edge.target in self._grows_on)
            for node, share in [(Node(back_to), ONE)] if stretch.interval >= back_to else shares:
                by_node[node][k] = share
        return [
            (node, self._by_stretch(path, [own.get(k, ZERO) for k in range(len(path))]))
            for node, own in by_node.items()
        ], False

    def _path(self, copy: Copy) -> list[Stretch]:
        if copy not in self._paths:
            assert self._nodes is not None and copy.node is not None
            point = self._nodes.position(copy.node), self._duration * copy.is_first_stay
            self._paths[copy] = self._nodes.clock.path(copy.state, *point)
        return self._paths[copy]

    def _by_stretch(self, path: list[Stretch], exprs: list[Expr]) -> Expr:
        """Return the function of the duration that is each of `exprs` in its stretch."""
        expr = exprs[-1]
        for k in reversed(range(len(path) - 1)):
            if exprs[k] is not exprs[k + 1]:
                end = self._substitute.value(path[k].end)
                expr = apply("if", apply("<", variable("duration"), end), exprs[k], expr)
                self._stretch_ends[expr] = end
        return expr

    def _read(self, expr: Expr, copy: Copy) -> Expr:
        """Return a formula as it is during a stay in a copy."""
        counts = dict(zip(self._counts.names, copy.counts, strict=True))
        if (
            self._nodes is None
            or copy.node is None
            or expr.variables.isdisjoint(self._nodes.clock.order)
        ):
            return self._substitute(expr, counts)
        path = self._path(copy)
        return self._by_stretch(
            path, [self._substitute(expr, counts | self._nodes.values(s)) for s in path]
        )

    def _add_edge(
        self, edge: Edge, number: int | None, copy: Copy, target: Copy, share: Expr
    ) -> None:
        def read(quantity: Quantity) -> Quantity:
            return quantity.with_expr(self._read(quantity.expr, copy))

        if share is not ONE:
            edge = replace(
                edge,
                only_if=_UNIT.with_expr(times(edge.only_if.expr if edge.only_if else ONE, share)),
            )
        edge = replace(
            edge,
            source=self._number[copy],
            target=self._number[target],
            intensities=tuple(map(read, edge.intensities)),
            exact_moves=tuple(
                replace(m, probability=read(m.probability)) for m in edge.exact_moves
            ),
        )
        self._edges.append((edge, number, copy))

    def _parts(self, flow: Flow, owner: int) -> Iterator[Flow]:
        """Yield a flow for each size that it has among the copies."""
        places: dict[Expr, list[int]] = defaultdict(list)
        paying = [(k, copy) for k, (_, n, copy) in enumerate(self._edges) if n in flow.edges]
        paying += [(k, copy) for copy, k in self._number.items() if copy.state in flow.states]
        for k, copy in paying:
            places[self._read(flow.size.expr, copy)].append(k)
        flow = replace(flow, duration_kept_on=None, guarantee_states=(), part_of=owner)
        for size, own in places.items():
            if size is not ZERO:
                on_edges = {"edges" if flow.edges else "states": tuple(own)}
                part = replace(flow.with_size(size), **on_edges)  # type: ignore[arg-type]
                yield self._ending_with_size(part)

    def _ending_with_size(self, flow: Flow) -> Flow:
        """Close a flow's window at the duration from which its size is zero, to save work."""
        size, end = flow.size.expr, None
        while size in self._stretch_ends:
            size, end = size.args[2], self._stretch_ends[size]
        if end is None or size is not ZERO:
            return flow
        old = flow.window("duration")
        end = apply("min", end, old.closes.expr) if old.closes else end
        opens = old.opens or (old.length and _UNIT.with_expr(ZERO))
        others = [window for window in flow.windows if window.clock != "duration"]
        return replace(flow, windows=(*others, Window("duration", opens, _UNIT.with_expr(end))))
