"""What a diagram says: the texts of its states, transitions and legend, and its style.

Texts are sized here and not by the installed fonts, so the layout is repeatable.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msm.formula.printing.line_breaks import Piece, break_lines
from msm.render.diagram.captions import text_width

RULE_HEIGHT = 9


@dataclass(frozen=True)
class Line:
    """One line of plain text, of `size` points. Indices follow it, raised and lowered."""

    text: str
    size: int = 9
    bold: bool = False
    italic: bool = False
    left: bool = False
    ruled: bool = False  # a rule is drawn above it
    superscript: str = ""
    subscript: str = ""

    @property
    def width(self) -> int:
        """The width in points, with room for a wider font."""
        ems = text_width(self.text) + 0.9 * text_width(self.superscript + self.subscript)
        # Graphviz anchors centred text at its left end, so a wider font spills to one side only.
        spare = (1.14 if self.bold else 1) * (1 if self.left else 1.12)
        return math.ceil(ems * self.size * spare) + 2

    @property
    def height(self) -> int:
        """The height in points, without any rule."""
        return math.ceil(self.size * 1.4)


Text = tuple[Line, ...]


@dataclass(frozen=True)
class Node:
    """A state's box. `name` is the state's key, and `short` names it in a shared exit's label."""

    name: str
    short: str
    text: Text
    at_issue: bool = False
    absorbing: bool = False
    fill: str | None = None


@dataclass(frozen=True)
class Arrow:
    """A transition between two nodes, by their indices, or a loop. Its text may be empty."""

    source: int
    target: int
    text: Text = ()
    dashed: bool = False
    dashed_label: bool = False

    @property
    def is_loop(self) -> bool:
        """Whether it leads back to its own node."""
        return self.source == self.target


@dataclass(frozen=True)
class Style:
    """How boxes, labels and lines are drawn."""

    font: str = "Helvetica,Arial,sans-serif"
    rounded: bool = True
    label_fill: str = "#eeeeee"
    group_colour: str = "#888888"
    marks_states: bool = True  # a heavy border at issue, and a double one if absorbing
    shares_exits: bool = True  # an exit of most states is one arrow, from a box around them


@dataclass(frozen=True)
class Picture:
    """All that a diagram shows, with the positions and groups that the model asks for."""

    nodes: tuple[Node, ...]
    arrows: tuple[Arrow, ...]
    title: Text = ()
    legend: Text = ()
    style: Style = Style()
    positions: tuple[tuple[int, float, float], ...] = ()  # node, column, row
    groups: tuple[tuple[str, tuple[int, ...]], ...] = ()  # heading, nodes


def wrap(
    pieces: Sequence[Piece],
    ems: float,
    size: int = 9,
    bold: bool = False,
    italic: bool = False,
    left: bool = False,
) -> Text:
    """Break a paragraph into lines of at most `ems`."""
    return tuple(
        Line("\xa0" * 3 * (left and k > 0) + line or " ", size, bold, italic, left)
        for k, line in enumerate(break_lines(pieces, ems, indent=left))
    )


def size_of(text: Text) -> tuple[int, int]:
    """Return the width and height of a text, in points."""
    width = max((line.width for line in text), default=0)
    return width, sum(line.height + RULE_HEIGHT * line.ruled for line in text)
