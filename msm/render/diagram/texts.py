"""Put a system's states, transitions and assumptions into the texts of a picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from msm.engine.system import Edge, System
from msm.render.diagram.captions import (
    CaptionPrinter,
    describe_accumulators,
    describe_assumptions,
    describe_exact_move,
    describe_flow,
)
from msm.render.diagram.lives import graph_to_draw
from msm.render.diagram.picture import Arrow, Node, Picture, Text, wrap
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import Phrase
from msm.render.equations.funds import describe_funds, is_transfer
from msm.render.equations.transitions import summed_intensities

_STATE_EMS, _LABEL_EMS, _NOTE_EMS = 22, 22, 64
_PRINTER = CaptionPrinter()


def picture_of(full_system: System, title: str) -> Picture:
    """Return a system's picture, with a node and an arrow for each of `graph_to_draw`."""
    full_system = replace(
        full_system, flows=tuple(flow for flow in full_system.flows if not is_transfer(flow))
    )
    display = FormulaDisplay(full_system.scope)
    drawn = graph_to_draw(full_system, display)
    system = drawn.system
    return Picture(
        tuple(_node(system, display, k, k in drawn.starts) for k in range(len(system.states))),
        tuple(_arrow(system, display, k) for k in range(len(system.edges))),
        wrap(_PRINTER.words(title), 36, size=13, bold=True) if title else (),
        _legend(full_system, display, drawn.notes),
    )


def _node(system: System, display: FormulaDisplay, state: int, at_issue: bool) -> Node:
    """Return a state's box, which lists the cash flows paid in the state."""
    name = system.states[state]
    label = system.model.states.get(name, name)
    text: Text = ()
    for line in label.split("\n"):
        text += wrap(_PRINTER.words(line), _STATE_EMS * 0.7, size=12, bold=True)
    flows = [flow for flow in system.flows if state in flow.states]
    payments = [describe_flow(flow, system, display) for flow in flows]
    for captions in filter(None, [payments, [*describe_accumulators(system, display, state)]]):
        first, *others = (
            line
            for caption in captions
            for line in wrap(_PRINTER.phrases(*caption), _STATE_EMS, left=True)
        )
        text += (replace(first, ruled=True), *others)
    absorbing = all(edge.source != state for edge in system.edges)
    return Node(name, label.replace("\n", " "), text, at_issue, absorbing)


def _arrow(system: System, display: FormulaDisplay, k: int) -> Arrow:
    """Return edge `k`, with a label that gives its rates and lump sums."""
    edge = system.edges[k]
    captions = [describe_flow(flow, system, display) for flow in system.flows if k in flow.edges]
    captions += describe_accumulators(system, display, edge=k)
    text: Text = ()
    if edge.intensities:
        intensity = _PRINTER.phrases((summed_intensities(display, edge),))
        left = bool(captions or edge.exact_moves)
        text += wrap(intensity, _LABEL_EMS, size=10, italic=True, left=left)
    for move in edge.exact_moves:
        words = _PRINTER.phrases(*describe_exact_move(move, display))
        text += wrap(words, _LABEL_EMS, size=10, left=True)
    for caption in captions:
        text += wrap(_PRINTER.phrases(*caption), _LABEL_EMS, left=True)
    if _shows_kept_duration(system, edge):
        text += wrap(_PRINTER.words("duration runs on"), _LABEL_EMS, size=8, bold=True)
    return Arrow(edge.source, edge.target, text, not edge.intensities, bool(edge.exact_moves))


def _shows_kept_duration(system: System, edge: Edge) -> bool:
    """Return whether an edge keeps the duration running, in a system that reads the duration."""
    return edge.keeps_duration and system.reads_duration


def _legend(system: System, display: FormulaDisplay, leading: Sequence[list[Phrase]]) -> Text:
    """Return the text below the diagram: `leading` paragraphs, funds, assumptions and the key."""
    text: Text = ()
    for paragraph in [
        *leading,
        *describe_funds(system, display),
        *describe_assumptions(system, display),
    ]:
        text += wrap(_PRINTER.phrases(*paragraph), _NOTE_EMS, left=True)
    keys = ["Heavy border: state at issue. Double border: absorbing state."]
    if any(edge.intensities for edge in system.edges):
        keys[0] += " Italics: intensity per year."
    if system.accumulators:
        names = ", ".join(each.name for each in system.accumulators)
        keys.append(f"Accumulators, which start at 0 and are not payments: {names}.")
    if any(edge.exact_moves for edge in system.edges):
        keys.append("Dashed label: moves at exact times. Dashed line: only at exact times.")
    if any(_shows_kept_duration(system, edge) for edge in system.edges):
        keys.append('Duration restarts on every move but those marked "duration runs on".')
    for key in keys:
        text += wrap(_PRINTER.words(key), _NOTE_EMS, size=8, left=True)
    return text
