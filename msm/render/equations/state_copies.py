"""Explain the copies of states that record a life's history, and the clocks for duration."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace

from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.cashflows.parts import split_additions, split_flows
from msm.engine.cashflows.pro_rata import pro_rata_parts
from msm.engine.clocks import flows_by_clock, semi_markov_states
from msm.engine.rewrite.history import expand_state_space
from msm.engine.system import Accumulator, System
from msm.formula.syntax import Name
from msm.render.equations.algebra import ONE, Section, Statement, bare_symbol
from msm.render.equations.notation import Notation

_COPIES = (
    "Some cash flows depend on the past, so a state is solved as copies that remember it. The "
    "probability of the state is the sum over its copies. Under its own name it has the least "
    "past that it can have."
)
_PARTS = (
    "The cash flows need different clocks, so they are valued in parts, each with its own z. The "
    "policy value is the sum of the parts."
)
# The meaning of each history tag in a copy's name, by the tag's last word.
_HISTORY_TAGS = {
    "over": "once the cash flow {} has had its first turn",
    "due": "in a stay that began with a move after which the cash flow {} is paid",
    "guaranteed": "when the cash flow {} had begun, and so runs on under its guarantee",
}


def expand_for_display(system: System) -> System:
    """Split states by history, and name the parts of a guaranteed or pro rata cash flow."""
    system = expand_state_space(system)
    flows: list[Flow] = []
    for flow in system.flows:
        parts = {"": flow}
        if flow.pro_rata:
            parts = pro_rata_parts(system, flow)
        elif flow.guarantee_states:
            parts = dict(zip(("", "under guarantee"), split_flows(system, [flow])[0], strict=False))
        flows += [replace(x, name=f"{flow.name} {words}".rstrip()) for words, x in parts.items()]
    return replace(split_additions(system), flows=tuple(flows))


def split_by_clock(notation: Notation) -> list[Notation]:
    """Return a notation for each group of cash flows that share a clock for duration.

    Cash flows that need no such clock join the first group.
    """
    system = notation.system
    markov, clocks, several = flows_by_clock(system, dict(enumerate(system.flows)))
    groups = [(notation, on_clock, own) for on_clock, own in clocks]
    groups += [_beside_the_rates(notation, number) for number in several]
    parts = []
    for n, (written, on_clock, own) in enumerate(groups):
        needed = semi_markov_states(system, [system.flows[number] for number in own])
        edges = zip(system.edges, on_clock.edges, strict=True)
        numbers = sorted(own + markov * (n == 0))
        part_system = replace(
            on_clock,
            edges=tuple(part_edge if edge.target in needed else edge for edge, part_edge in edges),
            flows=tuple(replace(system.flows[number], duration_kept_on=None) for number in numbers),
        )
        parts.append(written.for_part(part_system, (f"part {n + 1}",) * (len(groups) > 1)))
    return parts or [notation.for_part(system, ())]


def _beside_the_rates(notation: Notation, number: int) -> tuple[Notation, System, list[int]]:
    """Return the part for a flow whose clock is not the rates'. Theirs becomes an accumulator."""
    system, notation = notation.system, copy(notation)
    notation.rates_z = Name(notation.unused_name("u"))
    notation.totals = (*notation.totals, notation.rates_z)
    growth = unit_flow("the duration", states=tuple(range(len(system.states))))
    growth = replace(growth, size=replace(growth.size, formula=ONE))
    restarts = tuple(k for k, edge in enumerate(system.edges) if not edge.keeps_duration)
    stay = Accumulator(notation.rates_z.name, (growth,), restarts)
    kept = system.flows[number].duration_kept_on or ()
    edges = tuple(replace(edge, keeps_duration=k in kept) for k, edge in enumerate(system.edges))
    return (
        notation,
        replace(system, edges=edges, accumulators=(*system.accumulators, stay)),
        [number],
    )


def copies_section(notation: Notation) -> Section:
    """Return the section that says what history each copy of a state stands for."""
    statements = []
    for k in range(len(notation.model_states), len(notation.states)):
        name, original = notation.system.states[k], notation.original(k)
        tags = f", {name[len(original) + 2 : -1]}, "
        meanings = [
            meaning.format(flow.name)
            for flow in notation.system.flows
            for word, meaning in _HISTORY_TAGS.items()
            if f", {flow.name} {word}, " in tags
        ]
        remark = f"is the state {original}, {', and '.join(meanings)}"
        statements.append(Statement(Name(notation.states[k]), None, (remark,)))
    return Section("Copies of states", _COPIES, statements)


def clocks_section(notation: Notation, parts: Sequence[Notation]) -> Section:
    """Return the section that defines the duration z, which is empty for a Markov model."""
    statements = (
        list(_clock_statements(notation, parts))
        if any(part.duration_states for part in parts)
        else []
    )
    return Section("The second clock", _PARTS * (len(parts) > 1), statements)


def _clock_statements(notation: Notation, parts: Sequence[Notation]) -> Iterator[Statement]:
    system = notation.system
    duration_states = set().union(*(part.duration_states for part in parts))
    kept = [
        k for k, e in enumerate(system.edges) if e.keeps_duration and e.target in duration_states
    ]
    meaning = "is the duration: the years since the present state was entered"
    if any(not system.edges[k].event for k in kept):
        meaning = f"is the duration, which {_describe_restarts(notation, kept)}"
    yield Statement(notation.z, None, (meaning,))
    for flow in system.flows:
        if flow.duration_kept_on is not None and flow.reads_duration:
            needed = semi_markov_states(system, [flow])
            flow_kept = [k for k in flow.duration_kept_on if system.edges[k].target in needed]
            if flow_kept != [k for k in kept if system.edges[k].target in needed]:
                keys = system.model.cashflows.get(flow.name)
                runs = _describe_restarts(notation, flow_kept)
                if keys and keys.state:
                    runs = f"starts when this begins to hold: {' or '.join(keys.state)}"
                yield Statement(Name(flow.name), None, (f"has a clock of its own, which {runs}",))
    for part in (part for part in parts if part.rates_z != part.z):
        remark = "is the duration that the rates read, where ", part.z, " is the clock of "
        own = next(flow for flow in part.system.flows if flow.reads_duration)
        yield Statement(part.rates_z, None, (*remark, own.name))
    for part in parts if len(parts) > 1 else ():
        names = ", ".join(flow.name for flow in part.system.flows)
        yield Statement(bare_symbol("V", *part.part), None, (f"is the value of {names}",))


def _describe_restarts(notation: Notation, kept: Iterable[int]) -> str:
    """Say which moves restart the duration, given the edges that keep it."""
    edges = [notation.system.edges[k] for k in kept if not notation.system.edges[k].event]
    moves = "; ".join(f"{notation.states[e.source]} to {notation.states[e.target]}" for e in edges)
    return f"restarts on every move but these: {moves}" if moves else "restarts on every move"
