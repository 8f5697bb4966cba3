"""Expands the state space so that cash flows that depend on the past depend only on the state.

A cash flow with `first` needs to know whether it has already been paid; one with `after`, how the
stay began; one that is `guaranteed`, whether it had begun when its state was left for good.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import combine
from msm.engine.system import Edge, System, source_states, states_leading_to
from msm.errors import ModelError
from msm.model.model import MAX_STATES, place_of
from msm.model.quantities import Quantity

Mark = tuple[str, int]  # what is remembered, and the index of the flow that needs it
Copy = tuple[int, frozenset[Mark]]
_MARK_LABELS = {"first": "{} over", "after": "{} due", "guaranteed": "{} guaranteed"}


def expand_state_space(system: System) -> System:
    """Split each state by the history that cash flows read, such as whether a claim is the first.

    The original states keep their indices and names, and each stands for its copy with the least
    history.
    """
    additions = [flow for each in system.accumulators for flow in each.additions]
    history = _HistoryGraph(replace(system, flows=(*system.flows, *additions)))
    if not history.marks:
        return system
    copies, moves = history.explore()
    index = {copy: k for k, copy in enumerate(copies)}
    edges = [
        replace(system.edges[k], source=index[source], target=index[target], only_if=test)
        for k, source, target, test in moves
    ]

    def placed(number: int, flow: Flow) -> Flow:
        pays = partial(_pays, flow, number)
        return replace(
            flow,
            states=tuple(index[c] for c in copies if c[0] in flow.states and pays(c[1])),
            edges=tuple(n for n, (k, c, *_) in enumerate(moves) if k in flow.edges and pays(c[1])),
            duration_kept_on=flow.duration_kept_on
            and tuple(n for n, (k, *_) in enumerate(moves) if k in flow.duration_kept_on),
            guarantee_states=tuple(index[c] for c in copies if ("guaranteed", number) in c[1]),
            first=False,
            after=(),
        )

    numbers = iter(range(len(system.flows), len(history.system.flows)))
    accumulators = [
        replace(
            each,
            additions=tuple(placed(next(numbers), flow) for flow in each.additions),
            reset_edges=tuple(n for n, (k, *_) in enumerate(moves) if k in each.reset_edges),
            reset_states=tuple(index[c] for c in copies if c[0] in each.reset_states),
        )
        for each in system.accumulators
    ]
    count = len(system.states)
    return replace(
        system,
        states=(*system.states, *map(history.name, copies[count:])),
        edges=tuple(edges),
        flows=tuple(placed(number, flow) for number, flow in enumerate(system.flows)),
        interest=tuple(system.interest[state] for state, _ in copies if system.interest),
        copied=tuple(state for state, _ in copies[count:]),
        accumulators=tuple(accumulators),
    )


def under_guarantee(system: System, flow: Flow) -> Flow:
    """Return the flow that a guarantee pays after the flow's states are left, on the same clock."""
    tests = [window.compare("<", window.closes) for window in flow.guarantee if window.closes]
    test = reduce(partial(combine, "or"), tests)
    keeps = [
        k
        for k, edge in enumerate(system.edges)
        if edge.target in flow.guarantee_states
        or (edge.keeps_duration if flow.duration_kept_on is None else k in flow.duration_kept_on)
    ]
    size = combine("*", flow.size, test)
    return replace(
        flow,
        size=size,
        states=flow.guarantee_states,
        duration_kept_on=tuple(keeps),
        guarantee_states=(),
    )


class _HistoryGraph:
    """The graph of state copies. A copy is a state with a set of marks that record history."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.marks = [
            (kind, number)
            for number, flow in enumerate(system.flows)
            for kind, needed in zip(
                _MARK_LABELS, (flow.first, flow.after, flow.guarantee), strict=True
            )
            if needed
        ]
        self.can_pay = {
            number: set(states_leading_to(system, source_states(system, system.flows[number])))
            for _, number in self.marks
        }

    def explore(self) -> tuple[list[Copy], list[tuple[int, Copy, Copy, Quantity | None]]]:
        """Return every reachable copy, and the moves as (edge, source, target, condition)."""
        reached: dict[Copy, None] = {}
        moves = []
        for state in range(len(self.system.states)):
            pending: list[Copy] = (
                [] if _unguaranteed_copies(reached, state) else [(state, frozenset())]
            )
            reached.update(dict.fromkeys(pending))
            for copy in pending:
                for k in (k for k, e in enumerate(self.system.edges) if e.source == copy[0]):
                    for target, test in self._moves(k, copy[1]):
                        moves.append((k, copy, target, test))
                        pending += [target] * (target not in reached)
                        reached[target] = None
                if len(reached) > MAX_STATES:
                    raise ModelError(
                        f"`first`, `after` and `guaranteed` need more than {MAX_STATES} states",
                        place_of(self.system.model),
                        "Value some of these cash flows in a model of their own.",
                    )
        originals = [
            _unguaranteed_copies(reached, state)[0] for state in range(len(self.system.states))
        ]
        return [*originals, *(copy for copy in reached if copy not in originals)], moves

    def _moves(self, k: int, marks: frozenset[Mark]) -> Iterator[tuple[Copy, Quantity | None]]:
        """Yield each copy that edge `k` leads to from `marks`, with its condition if any."""
        edge = self.system.edges[k]
        forks: list[tuple[frozenset[Mark], Quantity | None]] = [(frozenset(), None)]
        for mark in self.marks:
            if not self._marked_after(mark, k, edge, marks):
                continue
            marked = [(held | {mark}, test) for held, test in forks]
            new = mark[0] == "guaranteed" and mark not in marks
            if new and (begun := _begun(self.system.flows[mark[1]])):
                marked = [(held, _both(test, begun)) for held, test in marked]
                marked += [(held, _both(test, combine("not", begun))) for held, test in forks]
            forks = marked
        return (((edge.target, held), test) for held, test in forks)

    def _marked_after(self, mark: Mark, k: int, edge: Edge, marks: frozenset[Mark]) -> bool:
        """Return whether a life with `marks` has `mark` after moving along edge `k`."""
        kind, number = mark
        flow, matters = self.system.flows[number], edge.target in self.can_pay[number]
        if kind == "first":
            ends = k in flow.edges or (
                edge.source in flow.states and edge.target not in flow.states
            )
            return matters and (mark in marks or ends)
        if kind == "after":
            same_stay = (
                edge.keeps_duration if flow.duration_kept_on is None else k in flow.duration_kept_on
            )
            return matters and (k in flow.after or (mark in marks and same_stay))
        paying = _pays(flow, number, marks)
        return mark in marks or (edge.source in flow.states and paying and not matters)

    def name(self, copy: Copy) -> str:
        """Return a copy's name, such as `sick (income over)`."""
        state, marks = copy
        words = [_MARK_LABELS[kind].format(self.system.flows[n].name) for kind, n in sorted(marks)]
        return f"{self.system.states[state]} ({', '.join(words)})"


def _pays(flow: Flow, number: int, marks: frozenset[Mark]) -> bool:
    """Return whether a life with these marks may be paid the flow at index `number`."""
    return ("first", number) not in marks and (not flow.after or ("after", number) in marks)


def _unguaranteed_copies(copies: Iterable[Copy], state: int) -> list[Copy]:
    """Return a state's copies that are under no guarantee, with the fewest marks first."""
    matching = [
        c for c in copies if c[0] == state and all(kind != "guaranteed" for kind, _ in c[1])
    ]
    return sorted(matching, key=lambda copy: len(copy[1]))


def _begun(flow: Flow) -> Quantity | None:
    """Return the test that a flow's window has opened, or None if it is open from the start."""
    tests = [window.compare(">", window.opens) for window in flow.guarantee if window.opens]
    return reduce(_both, tests) if tests else None


def _both(first: Quantity | None, second: Quantity) -> Quantity:
    return second if first is None else combine("and", first, second)
