"""Draw several lives side by side, when the product of their graphs is too large to read."""

from __future__ import annotations

from dataclasses import dataclass, replace

from msm.engine.system import Edge, System
from msm.formula.printing.text import as_text
from msm.formula.syntax import Formula, Name
from msm.model.model import joint_of
from msm.render.diagram.captions import describe_flow, in_years, keys_of
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import ZERO, Phrase, operation
from msm.render.equations.transitions import summed_intensities
from msm.schema.joint import JointGraph, Parts

MAX_JOINT_STATES = 9  # above which a reader is shown each life apart
_KEY = "Each life is drawn apart. A state of the model gives the state of every life."


@dataclass(frozen=True)
class DrawnGraph:
    """The graph to draw, its states at issue, and paragraphs of notes for what it leaves out."""

    system: System
    starts: tuple[int, ...] = (0,)
    notes: tuple[list[Phrase], ...] = ()


def graph_to_draw(system: System, display: FormulaDisplay) -> DrawnGraph:
    """Return the graph to draw: the model's, or a separate graph for each of its lives.

    The lives are drawn apart only if the joint graph is large and no information would be lost.
    """
    joint = joint_of(system.model)
    count = len(system.states)
    is_simple = not (joint.dated or system.model.events)
    is_simple &= len(joint.parts) >= count
    if not joint.lives or count <= MAX_JOINT_STATES or not is_simple or system.model.diagram:
        return DrawnGraph(system)
    parts = [joint.parts[state] for state in system.states]
    nodes = [(k, state) for k in range(len(joint.lives)) for state in joint.states_of(k)]
    single_moves: dict[tuple[int, str, str], dict[Parts, Edge]] = {}
    joint_moves: dict[tuple[str, int], list[Edge]] = {}
    for edge in system.edges:
        before, after = parts[edge.source], parts[edge.target]
        k, *others = (k for k in range(len(before)) if before[k] != after[k])
        if others:
            joint_moves.setdefault((as_text(_rate(display, edge)), edge.target), []).append(edge)
        else:
            single_moves.setdefault((k, before[k], after[k]), {})[before] = edge
    edges = []
    for (k, source, target), by_source in single_moves.items():
        rates = {at: _rate(display, by_source.get(at)) for at in parts if at[k] == source}
        first = next(iter(by_source.values()))
        rate = replace(first.intensities[0], formula=_rate_by_partner_state(joint, k, rates))
        edges.append(Edge(nodes.index((k, source)), nodes.index((k, target)), (rate,), ()))
    names = tuple(f"{joint.lives[k]}: {state}" for k, state in nodes)
    return DrawnGraph(
        replace(system, states=names, edges=tuple(edges), flows=(), accumulators=()),
        tuple(map(nodes.index, enumerate(parts[0]))),
        tuple(_notes(system, display, list(joint_moves.values()))),
    )


def _rate(display: FormulaDisplay, edge: Edge | None) -> Formula:
    return summed_intensities(display, edge) if edge else ZERO


def _rate_by_partner_state(joint: JointGraph, life: int, rates: dict[Parts, Formula]) -> Formula:
    """Merge a life's rates in the joint states into one, such as `2 * mu if y dead else mu`."""
    groups: dict[str, list[Parts]] = {}
    for parts, rate in rates.items():
        groups.setdefault(as_text(rate), []).append(parts)
    usual, *others = sorted(groups.values(), key=len, reverse=True)
    formula = rates[usual[0]]
    for group in others:
        # A partner is named only if the rate depends on that life's state.
        named = [
            k
            for k in range(len(joint.lives))
            if k != life
            if any(
                (*member[:k], state, *member[k + 1 :]) not in group
                for member in group
                for state in joint.states_of(k)
            )
        ]
        cases = (" and ".join(f"{joint.lives[k]} {member[k]}" for k in named) for member in group)
        formula = operation(
            "if", Name(", or ".join(dict.fromkeys(cases))), rates[group[0]], formula
        )
    return formula


def _notes(
    system: System, display: FormulaDisplay, joint_moves: list[list[Edge]]
) -> list[list[Phrase]]:
    """Describe the flows and totals, simultaneous moves, and the moves that keep the duration."""
    states = system.states
    notes: list[list[Phrase]] = [[(_KEY,)]]
    totals = [each for each in system.accumulators if not each.is_duration]
    for flow in (*system.flows, *(flow for each in totals for flow in each.additions)):
        keys = keys_of(flow, system)
        when = f"while {' or '.join(keys.state or ())}"
        if keys.transition:
            when = f"on {' or '.join(keys.transition)}"
        size, *rest = describe_flow(flow, system, display)
        notes.append([size, (when,), *rest])
    for each in system.accumulators:
        reset = system.model.accumulators[each.name].reset
        if each.is_duration:
            notes.append([(f"{each.name} is a duration of its own.",)])
        elif reset:
            wait = ("after ", *in_years(display(each.reset_after))) if each.reset_after else ()
            word, places = ("in", reset.state) if reset.state else ("on", reset.transition or ())
            notes.append([(f"{each.name} returns to 0 {word} {' or '.join(places)} ", *wait)])
    for first, *others in joint_moves:
        moved: Phrase = (f"Together to {states[first.target]}, at ", _rate(display, first))
        notes.append(
            [moved, (f"from {states[first.source]}",), *((states[e.source],) for e in others)]
        )
    if kept := [edge for edge in system.edges if edge.keeps_duration]:
        head, *moves = (f"{states[edge.source]} to {states[edge.target]}" for edge in kept)
        notes.append([(f"Duration runs on from {head}",), *((move,) for move in moves)])
    return notes
