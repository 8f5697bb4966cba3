"""Finds which accumulators bear on some cash flows, where they are read, and their kinds."""

from __future__ import annotations

from collections.abc import Sequence

from msm.engine.accumulators.readings import Reading, refusal
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.system import Accumulator, System, relevant_states, source_states, states_leading_to
from msm.formula.expr import Expr
from msm.model.quantities import Quantity


def accumulators_read(system: System, flows: Sequence[Flow]) -> list[Accumulator]:
    """Return the accumulators on which the value of `flows` depends."""
    return _readers(system, flows)[0] if system.accumulators else []


def _readers(
    system: System, flows: Sequence[Flow]
) -> tuple[list[Accumulator], list[tuple[int, Expr]]]:
    """Return the accumulators that are read, and each relevant formula with its state."""
    states = set(relevant_states(system, flows))
    readers = [(state, flow.size.expr) for flow in flows for state in source_states(system, flow)]
    for edge in (edge for edge in system.edges if edge.source in states):
        rates = [*edge.intensities, *(move.probability for move in edge.exact_moves)]
        readers += [(edge.source, rate.expr) for rate in rates]
    read: list[Accumulator] = []
    while True:
        names = {name for _, expr in readers for name in expr.variables}
        new = [each for each in system.accumulators if each.name in names and each not in read]
        if not new:
            return read, readers
        read += new
        for flow in (flow for each in new for flow in each.additions):
            readers += [(state, flow.size.expr) for state in source_states(system, flow) & states]


class Usage:
    """The accumulators that bear on `flows`: the `counts`, and those `growing` with time.

    Attributes
    ----------
    states : list of int
        Those that can lead to a payment.
    matters : dict of str to set of int
        For each accumulator, the states from which a formula that reads it can be reached.
    """

    def __init__(self, batch: Batch, flows: Sequence[Flow]) -> None:
        system, self.flows = batch.system, flows
        read, readers = _readers(system, flows)
        exprs = list(dict.fromkeys(expr for _, expr in readers))
        self.states = relevant_states(system, flows)
        self.readings = {each.name: Reading(batch, each.name, exprs) for each in read}
        self.matters = {
            name: set(
                states_leading_to(system, {s for s, expr in readers if name in expr.variables})
            )
            for name in self.readings
        }
        self.counts = [each for each in read if all(flow.edges for flow in each.additions)]
        self.growing = [each for each in read if each not in self.counts]
        own_clock = any(flow.duration_kept_on is not None for flow in flows)
        for each in read:
            additions = each.additions
            if any(flow.dated for flow in additions):
                fix = "Let it grow continuously, with `per_year`; payments may still be on dates."
                raise refusal(batch, each.name, "it adds on dates", fix)
            if each in self.growing and any(flow.edges for flow in additions):
                raise refusal(batch, each.name, "it adds both with time and on a move")
            if any(flow.first or flow.after for flow in additions):
                raise refusal(batch, each.name, "one of its additions has `first` or `after`")
            timed = each.reset_states or any(flow.reads_duration for flow in additions)
            if (timed and own_clock) or any(
                f.duration_kept_on is not None and f.reads_duration for f in additions
            ):
                raise refusal(
                    batch, each.name, "it and a cash flow count `duration` from different moves"
                )

    def resets_in(self, state: int) -> list[tuple[Quantity, list[Accumulator]]]:
        """Return each wait after which some accumulators are reset in a state, with those."""
        by_wait: dict[Expr, tuple[Quantity, list[Accumulator]]] = {}
        for each in (*self.counts, *self.growing):
            if each.reset_after and state in each.reset_states:
                by_wait.setdefault(each.reset_after.expr, (each.reset_after, []))[1].append(each)
        return list(by_wait.values())
