"""Write a picture in TikZ, with the same layout as Graphviz draws. Lengths are in points."""

from __future__ import annotations

import re
from collections.abc import Iterator

from msm.formula.printing.latex_escape import escape
from msm.render.diagram.geometry import Box, Route
from msm.render.diagram.layout import lay_out
from msm.render.diagram.picture import RULE_HEIGHT, Line, Node, Picture, Style, Text, size_of

_MARGIN = 14
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
_DIGITS = str.maketrans(_SUBSCRIPTS, "0123456789")

# The page is cut to the picture by hand, as a small TeX installation lacks the standalone class.
_BEFORE = r"""\documentclass{article}
\usepackage{amsmath}
\usepackage{tikz}
\newsavebox{\diagram}
\begin{document}
\begin{lrbox}{\diagram}
"""
_AFTER = r"""
\end{lrbox}
\pdfpagewidth=\dimexpr\wd\diagram+20pt\relax
\pdfpageheight=\dimexpr\ht\diagram+\dp\diagram+20pt\relax
\hoffset=\dimexpr10pt-1in\relax
\voffset=\hoffset
\shipout\copy\diagram
\end{document}
"""


def as_document(tikz: str) -> str:
    """Return a document for pdflatex that holds a `tikzpicture`, on a page of its size."""
    return _BEFORE + tikz + _AFTER


def as_tikz(picture: Picture) -> str:
    """Return a picture as a `tikzpicture`, which needs only the packages tikz and amsmath."""
    geometry, style = lay_out(picture), picture.style
    family = r"\sffamily" if style.font.endswith("sans-serif") else r"\rmfamily"
    commands: list[str] = []
    for group in geometry.groups:
        commands.append(_rectangle(group.box, style, f"draw={_colour(style.group_colour)}"))
        y = group.box.bounds[3] - 3 - size_of(group.heading)[1] / 2
        commands += _text(group.heading, group.box.x, y)
    for route in geometry.routes:
        commands.append(_arrow(route))
    for route in geometry.routes:
        if route.label:
            frame = ", draw, dashed" * route.arrow.dashed_label
            commands.append(
                _rectangle(route.label, None, f"fill={_colour(style.label_fill)}{frame}")
            )
            commands += _text(route.arrow.text, route.label.x, route.label.y)
    for node, box in zip(picture.nodes, geometry.nodes, strict=True):
        commands += _state(node, box, style)
    middle = geometry.width / 2
    above = geometry.height + _MARGIN + size_of(picture.title)[1] / 2
    commands += _text(picture.title, middle, above)
    commands += _text(picture.legend, middle, -_MARGIN - size_of(picture.legend)[1] / 2)
    options = (
        "x=1pt, y=1pt, >=latex, line width=0.9pt,\n"
        rf"    every node/.style={{inner sep=0pt, font={family}\fontsize{{10}}{{12}}\selectfont}}"
    )
    body = "".join(f"  {command}\n" for command in commands)
    return f"\\begin{{tikzpicture}}[{options}]\n{body}\\end{{tikzpicture}}"


def _state(node: Node, box: Box, style: Style) -> Iterator[str]:
    heavy = ", line width=2pt" * (node.at_issue and style.marks_states)
    yield _rectangle(box, style, f"draw, fill={_colour(node.fill or '#ffffff')}{heavy}")
    if node.absorbing and style.marks_states:
        yield _rectangle(Box(box.x, box.y, box.width - 6, box.height - 6), style, "draw")
    yield from _text(node.text, box.x, box.y)


def _arrow(route: Route) -> str:
    start, *points = (_point(*point) for point in route.spline)
    curves = "".join(
        " .. controls {} and {} .. {}".format(*points[k : k + 3]) for k in range(0, len(points), 3)
    )
    return rf"\draw[->{', dashed' * route.arrow.dashed}] {start}{curves};"


def _rectangle(box: Box, style: Style | None, options: str) -> str:
    left, bottom, right, top = box.bounds
    options += ", rounded corners=6pt" * bool(style and style.rounded)
    return rf"\path[{options}] {_point(left, bottom)} rectangle {_point(right, top)};"


def _text(text: Text, x: float, y: float) -> Iterator[str]:
    """Set each line of a text whose centre is at (x, y)."""
    width, height = size_of(text)
    left, top = x - width / 2, y + height / 2
    for line in text:
        if line.ruled:
            rule = top - RULE_HEIGHT / 2
            yield rf"\draw[thin] {_point(left, rule)} -- {_point(left + width, rule)};"
            top -= RULE_HEIGHT
        source, ems = _latex(line)
        scale = min(line.size, width / max(ems, 1)) / 10  # a code point is wider than its letter
        anchor = "base west" if line.left else "base"
        place = _point(left if line.left else x, top - 0.75 * line.height)
        shape = r"\bfseries" if line.bold else r"\itshape" if line.italic else ""
        if source:
            yield rf"\node[anchor={anchor}, scale={scale:.2f}] at {place} {{{shape}${source}$}};"
        top -= line.height


def _latex(line: Line) -> tuple[str, float]:
    """Return a line for mathematics mode, with all of its text escaped, and its width in ems."""
    source, ems = "", 0.0
    for k, run in enumerate(re.split(f"([{_SUBSCRIPTS}]+)", line.text)):
        escaped, width = escape(run.translate(_DIGITS))
        source += f"{{}}_{{{run.translate(_DIGITS)}}}" if k % 2 else escaped
        ems += width
    source = source.replace(escape("^")[0], r"{}^{\wedge}")  # an accent is too faint for a power
    for sign, index in (("^", line.superscript), ("_", line.subscript)):
        if index:
            plain = re.fullmatch("[0-9,]+", index)
            source = r"\mu" if source == r"{\mu}" else f"{{{source}}}"
            source += f"{sign}{{{index if plain else escape(index)[0]}}}"
    return source, ems


def _colour(code: str) -> str:
    """Return a colour such as `#eeeeee` as xcolor writes it."""
    if code in ("#ffffff", "#000000"):
        return "white" if code == "#ffffff" else "black"
    red, green, blue = bytes.fromhex(code.removeprefix("#"))
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _point(x: float, y: float) -> str:
    return f"({round(x, 1) + 0.0:g},{round(y, 1) + 0.0:g})"
