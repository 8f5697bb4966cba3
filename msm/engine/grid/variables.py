"""Finds the totals and durations on which some cash flows depend, and where each matters."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from msm.engine.cashflows.flow import Flow, within_window
from msm.engine.system import Accumulator, Edge, System, relevant_states, source_states
from msm.formula.expr import Expr, substitute, variable
from msm.formula.syntax import leaves_first

_CLOCK = "duration kept on "
KeptMoves = frozenset[tuple[str, str]]


class Lookup:
    """A function through which a formula reads policy values that were solved on a grid.

    A solver that calls it needs to know its shape: the variables that are its `axes`, the
    `formulas` that the values depend on, the moves that each of its `clocks` runs on across, and
    its dates `from_entry`.
    """

    stepwise = False
    axes: set[str]
    formulas: Sequence[Expr]
    clocks: Mapping[str, KeptMoves]
    from_entry: Sequence[Any]
    tied: Collection[str]  # the axes on which a cohort can meet a threshold on a date
    largest: float  # of its values


def lookups_in(exprs: Iterable[Expr]) -> list[Expr]:
    """Return the calls of a `Lookup` within `exprs`."""
    return [part for part in leaves_first(exprs) if isinstance(part.value, Lookup)]


def is_clock(name: str) -> bool:
    """Return whether a variable is a duration that restarts on its own set of moves."""
    return name.startswith(_CLOCK)


class Variables:
    """The variables, besides time and the state, on which the value of `flows` depends.

    A clock is a duration, named after the moves that do not restart it. Clocks that never differ
    where both matter share an axis.

    Attributes
    ----------
    states : list of int
        Those that can lead to a payment.
    totals : list of Accumulator
        The accumulators that are read. They are the first axes.
    names : list of str
        The variable that each axis stands for.
    matters : dict of str to set of int
        For each total and clock, the states from which it may be read before it starts again.
    """

    def __init__(self, system: System, flows: Sequence[Flow]) -> None:
        self.system, self.states = system, relevant_states(system, flows)
        self.clocks: dict[str, KeptMoves] = {}
        self._restarts = {each.name: set(each.reset_edges) for each in system.accumulators}
        self._durations = {
            each.name: self._clock(set(range(len(system.edges))) - set(each.reset_edges))
            for each in system.accumulators
            if each.is_duration
        }
        self.stay = self.clock_of(None)
        self.matters: dict[str, set[int]] = {}
        readers = [(s, self._read_by(flow)) for flow in flows for s in source_states(system, flow)]
        readers += [(edge.source, self._read_on(edge)) for edge in system.edges]
        readers += [(s, self._names_in([rate.expr])) for s, rate in enumerate(system.interest)]
        while self._spread(readers):
            readers = [*self._read_by_totals()]
        self.totals = [each for each in system.accumulators if self.matters.get(each.name)]
        self.names = [each.name for each in self.totals]
        self.axis = {name: k for k, name in enumerate(self.names)}
        self._restarts_axis = [self._restarts[name] for name in self.names]
        self._share_axes()

    def clock_of(self, flow: Flow | None) -> str:
        """Return the clock that `duration` is for a flow or, given None, for the rates."""
        system, own = self.system, flow.duration_kept_on if flow else None
        kept = [k for k, edge in enumerate(system.edges) if edge.keeps_duration]
        return self._clock(kept if own is None else own)

    def _clock(self, kept: Collection[int]) -> str:
        system = self.system
        moves = frozenset(self._ends(system.edges[k]) for k in kept)
        name = f"{_CLOCK}{sorted(moves)}"
        self.clocks[name], self._restarts[name] = moves, set(range(len(system.edges))) - set(kept)
        return name

    def on_clocks(self, expr: Expr, flow: Flow | None = None) -> Expr:
        """Return a formula of a flow, or of the rates, with each duration named as its clock."""
        if "duration" in expr.variables:
            expr = substitute(expr, "duration", variable(self.clock_of(flow)))
        for name in expr.variables & self._durations.keys():
            expr = substitute(expr, name, variable(self._durations[name]))
        return expr

    def on_axes(self, expr: Expr, flow: Flow | None = None) -> Expr:
        """Return a formula of a flow, or of the rates, in the variables of the axes."""
        expr = self.on_clocks(expr, flow)
        for name in expr.variables & self.axis.keys() - set(self.names):
            expr = substitute(expr, name, variable(self.names[self.axis[name]]))
        return expr

    def in_state(self, state: int) -> dict[int, str]:
        """Return the axes that matter in a state, each with a name for it that holds there."""
        return {k: name for name, k in self.axis.items() if state in self.matters[name]}

    def where_read(self, duration: str) -> set[int]:
        """Return the states in which an accumulator that is a duration matters."""
        return self.matters.get(self._durations[duration], set())

    def restarts(self, axis: int, edge: int) -> bool:
        """Return whether a move sets an axis back to 0."""
        return edge in self._restarts_axis[axis]

    def _ends(self, edge: Edge) -> tuple[str, str]:
        return self.system.states[edge.source], self.system.states[edge.target]

    def _names_in(self, exprs: Sequence[Expr], flow: Flow | None = None) -> set[str]:
        for call in lookups_in(exprs):
            for name, moves in call.value.clocks.items():
                self.clocks[name] = moves
                self._restarts.setdefault(name, self._restarting(moves))
        names = {self._durations.get(name, name) for expr in exprs for name in expr.variables}
        own = {self.clock_of(flow)} if "duration" in names else set()
        return own | (names & self._restarts.keys())

    def _restarting(self, kept: KeptMoves) -> set[int]:
        return {
            k
            for k, edge in enumerate(self.system.edges)
            if self._ends(edge) not in kept
            if not (edge.source == edge.target and edge.keeps_duration)
        }

    def _read_by(self, flow: Flow) -> set[str]:
        dates = [variable("duration")] * flow.from_entry
        return self._names_in([within_window(flow, flow.size.expr), *dates], flow)

    def _read_on(self, edge: Edge) -> set[str]:
        rates = [edge.rate, *(move.probability.expr for move in edge.exact_moves)]
        return self._names_in([*rates, *[variable("duration")] * edge.reads_duration])

    def _read_by_totals(self) -> Iterator[tuple[int, set[str]]]:
        """Yield each state with what is read there to keep a total that matters up to date."""
        edges = self.system.edges
        for each in self.system.accumulators:
            held = self.matters.get(each.name, set())
            yield from ((state, {self.stay}) for state in held.intersection(each.reset_states))
            for flow in each.additions if held else ():
                moves = [edges[k] for k in flow.edges if k not in each.reset_edges]
                sources = {edge.source for edge in moves if edge.target in held}
                names = self._read_by(flow)
                yield from ((state, names) for state in sources | held.intersection(flow.states))

    def _spread(self, readers: Iterable[tuple[int, Collection[str]]]) -> bool:
        """Mark where names are read, and the states that lead there. Return whether any was new."""
        before, relevant = sum(map(len, self.matters.values())), set(self.states)
        for state, names in readers:
            for name in names if state in relevant else ():
                self.matters.setdefault(name, set()).add(state)
        for name, states in self.matters.items():
            edges = [e for k, e in enumerate(self.system.edges) if k not in self._restarts[name]]
            while more := {edge.source for edge in edges if edge.target in states} - states:
                states |= more
        return sum(map(len, self.matters.values())) > before

    def _share_axes(self) -> None:
        needs: list[dict[int, bool]] = []
        for name in sorted(filter(is_clock, self.matters)):
            into = [k for k, e in enumerate(self.system.edges) if e.target in self.matters[name]]
            own = {k: k in self._restarts[name] for k in into}
            alike = [all(other.get(k, x) == x for k, x in own.items()) for other in needs]
            if not any(alike):
                needs.append({})
                self.names.append(name)
            shared = [*alike, True].index(True)
            needs[shared] |= own
            self.axis[name] = len(self.totals) + shared
        self._restarts_axis += [{k for k, x in each.items() if x} for each in needs]

    def additions(self) -> Iterator[tuple[int, Accumulator, Flow]]:
        """Yield each addition to a total that is read, after the total and its axis."""
        for axis, each in enumerate(self.totals):
            yield from ((axis, each, flow) for flow in each.additions)
