"""Put a system's states, transitions and assumptions into the texts of a picture."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from msm.engine.system import Edge, System
from msm.formula.printing.line_breaks import joined, width_of
from msm.model.model import Model, check_graph
from msm.render.diagram.captions import (
    CaptionPrinter,
    describe_accumulators,
    describe_assumptions,
    describe_exact_move,
    describe_flow,
)
from msm.render.diagram.exits import listed
from msm.render.diagram.lives import DrawnGraph, graph_to_draw
from msm.render.diagram.picture import Arrow, Line, Node, Picture, Style, Text, wrap
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import Phrase
from msm.render.equations.fund_equations import describe_funds, is_transfer
from msm.render.equations.transitions import summed_intensities

LABELS = ("formulas", "symbols", "cashflows", "rates", "none")

_STATE_EMS, _LABEL_EMS, _NOTE_EMS = 22, 22, 64
_FORMULA_EMS = 16  # a longer intensity goes to the legend
_MAX_UNSHARED = 5  # up to this many states, a textbook gives every transition its own arrow
_PRINTER = CaptionPrinter()
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_TEXTBOOK = Style(
    font="Times,Times New Roman,serif",
    rounded=False,
    label_fill="#ffffff",
    group_colour="#000000",
    marks_states=False,
)


@dataclass(frozen=True)
class Contents:
    """The choice of what a diagram shows, with any numbers to show on it."""

    labels: str = "formulas"
    textbook: bool = False
    bare: bool = False  # no title, assumptions or key
    rates: Sequence[float] = ()  # by edge
    results: Sequence[Sequence[str]] = ()  # by state
    notes: Sequence[str] = ()


def picture_of(full_system: System, title: str, contents: Contents) -> Picture:
    """Return a system's picture, with a node and an arrow for each of `graph_to_draw`."""
    full_system = replace(
        full_system, flows=tuple(flow for flow in full_system.flows if not is_transfer(flow))
    )
    display = FormulaDisplay(full_system.scope)
    # Numbers belong to the joint states of several lives, which then cannot be drawn apart.
    has_numbers = contents.rates or contents.results
    drawn = DrawnGraph(full_system) if has_numbers else graph_to_draw(full_system, display)
    system = drawn.system
    labels = _Labels(system, display, contents)
    nodes = tuple(labels.node(k, k in drawn.starts) for k in range(len(system.states)))
    arrows = tuple(labels.arrow(k) for k, edge in enumerate(system.edges) if not edge.event)
    arrows += tuple(map(labels.loop, dict.fromkeys(e.source for e in system.edges if e.event)))
    paragraphs: list[list[Phrase]] = [[(note,)] for note in contents.notes]
    paragraphs += drawn.notes
    keys: list[str] = []
    if not contents.bare:
        paragraphs += (
            _run_together(labels.definitions)
            if contents.labels == "symbols"
            else labels.definitions
        )
        if contents.labels != "none" or contents.results:
            paragraphs += describe_funds(full_system, display)
            paragraphs += describe_assumptions(full_system, display)
        keys += _keys(full_system, contents)
    legend = [wrap(_PRINTER.phrases(*each), _NOTE_EMS, left=True) for each in paragraphs]
    legend += [wrap(_PRINTER.words(key), _NOTE_EMS, size=8, left=True) for key in keys]
    textbook = replace(_TEXTBOOK, shares_exits=len(nodes) > _MAX_UNSHARED)
    picture = Picture(
        nodes,
        arrows,
        wrap(_PRINTER.words(title), 36, size=13, bold=True) if title and not contents.bare else (),
        tuple(line for text in legend for line in text),
        textbook if contents.textbook else Style(),
    )
    return _arranged(picture, system.model)


def _arranged(picture: Picture, model: Model) -> Picture:
    """Return a picture with the positions and groups that a model gives under `diagram`."""
    if (keys := model.diagram) is None:
        return picture
    check_graph(model)
    index = {node.name: k for k, node in enumerate(picture.nodes)}
    positions = tuple((index[state], *at) for state, at in keys.positions.items())
    groups = tuple(
        (heading, tuple(sorted(index[state] for state in states)))
        for heading, states in keys.members().items()
        if states
    )
    return replace(picture, positions=positions, groups=groups)


class _Labels:
    """Write the texts of states and edges, and collect the `definitions` of their symbols."""

    def __init__(self, system: System, display: FormulaDisplay, contents: Contents) -> None:
        self.system, self.display, self.contents = system, display, contents
        self.definitions: list[list[Phrase]] = []
        self._symbols: dict[str, str] = {}
        self._shows_flows = contents.labels in ("formulas", "cashflows")

    def node(self, state: int, at_issue: bool) -> Node:
        """Return a state's box, with the cash flows paid in the state and any results."""
        system, contents = self.system, self.contents
        name = system.states[state]
        label = system.model.states.get(name, name)
        text: Text = ()
        for line in label.split("\n"):
            text += wrap(_PRINTER.words(line), _STATE_EMS * 0.7, 12, bold=not contents.textbook)
        if contents.textbook or contents.labels == "symbols":
            text += (Line(str(state), size=12),)
        sections: list[list[list[Phrase]]] = []
        if self._shows_flows:
            flows = [flow for flow in system.flows if state in flow.states]
            sections.append([describe_flow(flow, system, self.display) for flow in flows])
            sections.append([*describe_accumulators(system, self.display, state)])
        for captions in filter(None, sections):
            first, *others = (
                line
                for caption in captions
                for line in wrap(_PRINTER.phrases(*caption), _STATE_EMS, left=True)
            )
            text += (replace(first, ruled=True), *others)
        if contents.results:
            text += tuple(Line(line, ruled=not k) for k, line in enumerate(contents.results[state]))
        absorbing = all(edge.source != state for edge in system.transitions)
        return Node(name, label.replace("\n", " "), text, at_issue, absorbing)

    def arrow(self, k: int) -> Arrow:
        """Return edge `k`, with a label that gives its rates and lump sums."""
        system, display, labels = self.system, self.display, self.contents.labels
        edge = system.edges[k]
        captions: list[list[Phrase]] = []
        if self._shows_flows:
            captions += [describe_flow(f, system, display) for f in system.flows if k in f.edges]
            captions += describe_accumulators(system, display, edge=k)
        text: Text = ()
        if labels == "symbols":
            text += tuple(self._indexed_symbols(edge))
        elif labels in ("formulas", "rates"):
            if edge.intensities:
                left = bool(captions or edge.exact_moves)
                text += (Line(self._intensity(k), size=10, italic=True, left=left),)
            for move in edge.exact_moves:
                words = _PRINTER.phrases(*describe_exact_move(move, display))
                text += wrap(words, _LABEL_EMS, size=10, left=True)
        for caption in captions:
            text += wrap(_PRINTER.phrases(*caption), _LABEL_EMS, left=True)
        if self._shows_flows and _shows_kept_duration(system, edge):
            text += wrap(_PRINTER.words("duration runs on"), _LABEL_EMS, size=8, bold=True)
        framed = bool(edge.exact_moves) and labels in ("formulas", "rates")
        return Arrow(edge.source, edge.target, text, not edge.intensities, framed)

    def loop(self, state: int) -> Arrow:
        """Return one loop for a state's events, with a label that names each of them."""
        edges = enumerate(self.system.edges)
        arrows = {e.event: self.arrow(k) for k, e in edges if e.event and e.source == state}
        dashed = all(arrow.dashed for arrow in arrows.values())
        if self.contents.labels == "none":
            return Arrow(state, state, (), dashed)
        text = listed([(name, arrow.text) for name, arrow in arrows.items()], "on each")
        return Arrow(state, state, text, dashed, any(x.dashed_label for x in arrows.values()))

    def _intensity(self, k: int) -> str:
        """Return an intensity's value, or its formula, or a symbol if the formula is long."""
        if self.contents.rates:
            return f"{self.contents.rates[k]:.4g}"
        formula = summed_intensities(self.display, self.system.edges[k])
        pieces = _PRINTER.phrases((formula,))
        text = joined(pieces).strip()
        if width_of(pieces) <= _FORMULA_EMS:
            return text
        if text not in self._symbols:
            self._symbols[text] = "μ" + str(len(self._symbols) + 1).translate(_SUBSCRIPTS)
            self.definitions.append([(f"{self._symbols[text]} = ", formula)])
        return self._symbols[text]

    def _indexed_symbols(self, edge: Edge) -> Iterator[Line]:
        """Yield μ for an intensity and q for moves at exact times, with the states' numbers."""
        indices = ("," * (len(self.system.states) > 10)).join(map(str, (edge.source, edge.target)))
        move = f"{edge.source} → {edge.target}: "
        if edge.event:
            indices, move = "", f"{edge.event}: "
        if edge.intensities:
            self.definitions.append([(f"{move}μ = ", summed_intensities(self.display, edge))])
            yield Line("μ", size=12, italic=True, superscript=indices)
        for each in edge.exact_moves:
            size, *dates = describe_exact_move(each, self.display)
            self.definitions.append([(f"{move}q = ", *size), *dates])
        if edge.exact_moves:
            yield Line("q", size=12, italic=True, superscript=indices)


def _run_together(paragraphs: list[list[Phrase]]) -> list[list[Phrase]]:
    """Join the paragraphs of one phrase into a list, which leaves the legend fewer lines."""
    short = [each[0] for each in paragraphs if len(each) == 1]
    return [short] * bool(short) + [each for each in paragraphs if len(each) > 1]


def _shows_kept_duration(system: System, edge: Edge) -> bool:
    """Return whether an edge keeps the duration running, in a system that reads the duration."""
    return edge.keeps_duration and system.reads_duration and not edge.event


def _keys(system: System, contents: Contents) -> list[str]:
    """Return the lines that explain the marks that the diagram uses."""
    shows_rates = contents.labels in ("formulas", "rates")
    shows_flows = contents.labels in ("formulas", "cashflows")
    marks = []
    if not contents.textbook:
        marks.append("Heavy border: state at issue. Double border: absorbing state.")
    if any(edge.intensities for edge in system.edges):
        marks += ["Italics: intensity per year."] * shows_rates
        marks += ["μ: intensity per year."] * (contents.labels == "symbols")
    keys = [" ".join(marks)] if marks else []
    if system.accumulators and contents.labels != "none":
        names = ", ".join(each.name for each in system.accumulators)
        keys.append(f"Accumulators, which start at 0 and are not payments: {names}.")
    if any(edge.event for edge in system.edges):
        keys.append("Loop: events, which leave the state and its duration as they are.")
    if any(edge.exact_moves for edge in system.edges):
        label = "Dashed label: moves at exact times. " * shows_rates
        keys.append(f"{label}Dashed line: only at exact times.")
    if shows_flows and any(_shows_kept_duration(system, edge) for edge in system.edges):
        keys.append('Duration restarts on every move but those marked "duration runs on".')
    return keys
