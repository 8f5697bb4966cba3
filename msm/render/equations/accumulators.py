"""Write how accumulators grow, jump and return to 0."""

from __future__ import annotations

from collections.abc import Iterator

from msm.engine.system import Accumulator
from msm.formula.syntax import Formula, Name
from msm.render.equations.algebra import ZERO, Section, Statement, operation, symbol, times, total
from msm.render.equations.notation import Notation
from msm.render.equations.payments import payment_series
from msm.render.equations.transitions import state_names, totals_after, window_factors

_ACCUMULATORS = (
    "Each starts at 0, and changes only as shown. Formulas read it before that instant's "
    "additions. The policy values depend on it as on a further clock."
)
_RESETS = "The value runs on unchanged as an accumulator returns to 0."


def growth_rates(notation: Notation, state: int) -> dict[str, Formula]:
    """Return the yearly rate of each accumulator that grows continuously in a state."""
    rates = {}
    for each in notation.system.accumulators:
        if flows := [flow for flow in each.additions if state in flow.states and not flow.dated]:
            rates[each.name] = total(
                (1, times(notation.display(flow.size), *window_factors(notation, flow)))
                for flow in flows
            )
    return rates


def accumulators_section(notation: Notation) -> Section:
    """Return the section that gives the path of each accumulator."""
    rows = [row for each in notation.system.accumulators for row in _path(notation, each)]
    return Section("Accumulators", _ACCUMULATORS, rows)


def _path(notation: Notation, accumulator: Accumulator) -> Iterator[Statement]:
    name = Name(accumulator.name)
    resets = []
    for i, state in enumerate(notation.states):
        if rate := growth_rates(notation, i).get(name.name):
            yield Statement(symbol(name.name, derivative="t"), rate, (f"in {state}",))
        for flow in (flow for flow in accumulator.additions if flow.dated and i in flow.states):
            for series in payment_series(flow, notation):
                after = operation("+", name, series.size)
                yield Statement(name, after, (f"in {state}, ", *series.dates), "->")
        if accumulator.reset_after and i in accumulator.reset_states:
            wait = notation.z, " = ", notation.display(accumulator.reset_after)
            resets.append(Statement(name, ZERO, (f"in {state}, at ", *wait), "->"))
    for k, edge in enumerate(notation.system.edges):
        if new := totals_after(notation, k).get(name.name):
            move = " to ".join(state_names(notation, edge))
            yield Statement(
                name, new, (f"on {move}" if edge.event else f"on the move from {move}",), "->"
            )
    yield from resets
    for owner in (x for x, own in notation.scope.durations.items() if own == name.name):
        yield Statement(name, None, (f"stands for the duration in the rates of {owner}",))
    for keys in notation.system.model.accumulators[name.name].additions:
        if notation.system.model.lives and any(f.reads_duration for f in accumulator.additions):
            where = " or ".join(keys.state or (*(keys.transition or ()), *(keys.event or ())))
            yield Statement(name, None, (f"counts the duration as a cash flow on {where} would",))


def value_at_resets(notation: Notation) -> Section:
    """Return V(t-, w, u) = V(t, w, 0) for each state in which u is reset after a wait w."""
    statements = []
    for each in notation.system.accumulators:
        for i in each.reset_states:
            wait = notation.display.optional(each.reset_after)
            after = notation.value(i, z=wait, changed={each.name: ZERO})
            statements.append(Statement(notation.value(i, z=wait, side="-"), after))
    return Section("Resets", _RESETS, statements)
