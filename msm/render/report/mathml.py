"""Converts equations to MathML, which a browser typesets with no script and no network."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from latex2mathml.converter import convert
from markupsafe import Markup, escape

from msm.formula.printing.line_breaks import NEVER, Piece, break_lines, width_of
from msm.formula.printing.text import escape_unprintable
from msm.render.equations.algebra import Phrase, Section
from msm.render.equations.typeset import TexPrinter

_LINE_EMS = 54  # the printed line, as the printer's generous widths measure it
_MAY_BREAK = "\n"
_TIGHT = '<mo lspace="0" rspace="0" stretchy="false">'
# Where the converter's spacing is not TeX's.
_SPACING_FIXES = (
    (r' xmlns="[^"]*" display="inline"', ' displaystyle="true"'),
    (r"<mo>(?=max<|min<|&#x0007C;|&#x0002F;|&#x02202;)", _TIGHT),
    (r"(?<=<mrow>)<mo>(?=&#x0(002B|2212);</mo></mrow>)", _TIGHT),  # as in t+
    (r"(&#x0002[8C];</mo>|&#x0003D;</mo>)<mo>(?=&#x02212;)", rf"\1{_TIGHT}"),  # a minus sign
    ("<mtext>", '<mi mathvariant="normal">'),  # beside text, a sign would lose its spacing
    ("</mtext>", "</mi>"),
    (r'<mn mathvariant="bold">', '<mn style="font-weight:bold">'),
)


@dataclass(frozen=True)
class Equation:
    """One typeset equation. `lines` start at the equals sign, or hold it all if `left` is empty."""

    left: Markup
    indent: float  # the room for `left`, in ems
    lines: list[Markup]
    is_short: bool  # whether it fits half the line


class _Printer(TexPrinter):
    """Hex-encodes users' text, so that the converter cannot mistake it for LaTeX."""

    def run(self, text: str, cost: int = NEVER) -> Piece:
        """Return the piece for a run of text, which `_decoded` restores after conversion."""
        return replace(super().run(text, cost), source=rf"\text{{@{text.encode().hex()}}}")


def typeset(section: Section) -> list[Equation]:
    """Typeset a section's equations, aligned on their equals signs if that leaves enough room."""
    printer = _Printer(unicode=True)
    lefts = [printer.formula(statement.left).pieces for statement in section.statements]
    column = max(map(width_of, lefts))
    aligned, equations = column <= _LINE_EMS / 3, []
    for statement, left in zip(section.statements, lefts, strict=True):
        rest = [] if aligned else list(left)
        if statement.right is not None:
            right = printer.value(printer.formula(statement.right))
            rest += printer.sign(statement.relation) + right
        lines = _lines(rest, _LINE_EMS - column * aligned) or [Markup()]
        if statement.remark:
            kind = "said" if statement.right is None else "remark"
            words = _phrase(statement.remark, printer)
            lines[-1] += Markup(' <span class="{}">{}</span>').format(kind, words)
        head = Markup().join(_lines(left, _LINE_EMS) if aligned else [])
        is_short = not statement.remark and column + width_of(rest) < 0.4 * _LINE_EMS
        equations.append(Equation(head, column * aligned, lines, is_short))
    return equations


def _phrase(phrase: Phrase, printer: _Printer) -> Markup:
    """Typeset a remark that mixes words and formulas."""
    return Markup().join(
        escape_unprintable(part)
        if isinstance(part, str)
        else Markup().join(_lines(printer.formula(part).pieces, float("inf")))
        for part in phrase
    )


def _lines(pieces: Sequence[Piece], width: float) -> list[Markup]:
    """Break a formula into lines of several elements each, which wrap if the font is wider."""
    marked = [replace(p, source=_MAY_BREAK * (p.cost < NEVER) + p.source) for p in pieces]
    return [
        Markup("<wbr>").join(
            # An empty group keeps a leading sign a binary one.
            _element("{}" * bool(row or k or chunk.startswith("=")) + chunk)
            for k, chunk in enumerate(line.split(_MAY_BREAK))
        )
        for row, line in enumerate(break_lines(marked, width, indent=2))
    ]


@lru_cache(maxsize=4096)
def _element(latex: str) -> Markup:
    """Convert LaTeX to one <math> element."""
    text = convert(latex)
    for pattern, replacement in _SPACING_FIXES:
        text = re.sub(pattern, replacement, text)
    return Markup(re.sub("@([0-9a-f]*)", _decoded, text))


def _decoded(match: re.Match[str]) -> str:
    return str(escape(bytes.fromhex(match[1]).decode())).replace(" ", "\xa0")
