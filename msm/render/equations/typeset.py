"""Typeset sections of equations as text, LaTeX or Markdown, within the width of a page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from msm.formula.parse import PRECEDENCE
from msm.formula.printing.latex import LatexPrinter
from msm.formula.printing.line_breaks import (
    Piece,
    break_lines,
    joined,
    nested,
    width_of,
    with_break_before,
)
from msm.formula.printing.text import Printed, Printer, Symbol, escape_unprintable
from msm.render.equations.algebra import Section, Statement

_COLUMNS = 96
_ARTICLE_EMS = 34  # the line of LaTeX's standard classes, where a fragment may be pasted
_DOCUMENT_EMS = 44
_STATEMENTS_PER_BLOCK = 40  # statements in one environment, which TeX holds in memory whole

_PREAMBLE = r"""\documentclass[a4paper,fleqn]{article}
\usepackage{amsmath}
\setlength{\textwidth}{17cm}
\setlength{\oddsidemargin}{-0.54cm}
\setlength{\textheight}{24cm}
\setlength{\topmargin}{-1.5cm}
\begin{document}"""


def one_line(statement: Statement, printer: Printer) -> str:
    """Print a statement with no line breaks."""
    left, rest = _sides(statement, printer)
    return joined(left + rest)


def as_plain_text(title: str, sections: Sequence[Section]) -> str:
    """Return the sections as plain text, with long lines wrapped."""
    printer = TextPrinter()
    blocks = [escape_unprintable(title)] if title else []
    for section in sections:
        blocks.append("\n".join([section.title, "-" * len(section.title)]))
        if section.note:
            blocks[-1] += "\n" + textwrap.fill(section.note, _COLUMNS) + "\n"
        for statement in section.statements:
            left, rest = _sides(statement, printer)
            indent = min(int(width_of(left)) + 3, _COLUMNS // 3)
            lines = break_lines(left + rest, _COLUMNS - 2, indent)
            blocks[-1] += "\n  " + ("\n  " + " " * indent).join(lines)
    return "\n\n".join(blocks)


def as_tex(title: str, sections: Sequence[Section], document: bool) -> str:
    """Return the sections as LaTeX: a whole document if `document`, or else a fragment."""
    printer = TexPrinter()
    width = _DOCUMENT_EMS if document else _ARTICLE_EMS
    lines = [_PREAMBLE] if document else []
    lines.append(r"\begingroup\allowdisplaybreaks")
    if title and document:
        lines.append(rf"\section*{{\raggedright {_heading(title, printer)}}}")
    for section in sections:
        lines += ["", rf"\subsection*{{{section.title}}}"]
        if section.note:
            lines.append(_prose(section.note))
        else:  # a display that opens a paragraph has an empty line above it
            lines.append(r"\noindent\vspace{-\baselineskip}")
        for k in range(0, len(section.statements), _STATEMENTS_PER_BLOCK):
            rows = _aligned(section.statements[k : k + _STATEMENTS_PER_BLOCK], printer, width)
            lines += [r"\begin{align*}", rows, r"\end{align*}"]
    lines.append(r"\endgroup")
    return "\n".join([*lines, *[r"\end{document}"] * document]) + "\n"


def as_markdown(title: str, sections: Sequence[Section]) -> str:
    """Return the sections as Markdown with LaTeX mathematics, for Jupyter."""
    printer = TexPrinter(unicode=True)
    blocks = [f"### {_heading(title, printer)}"] if title else []
    for section in sections:
        rows = _aligned(section.statements, printer, _DOCUMENT_EMS)
        blocks += [f"#### {section.title}", _prose(section.note)]
        blocks.append(f"$$\n\\begin{{aligned}}\n{rows}\n\\end{{aligned}}\n$$")
    return "\n\n".join(filter(None, blocks)) + "\n"


def _sides(statement: Statement, printer: Printer) -> tuple[list[Piece], list[Piece]]:
    """Print a statement as two lists of pieces: its left side, and all that follows."""
    left = printer.formula(statement.left).pieces
    remark: list[Piece] = []
    for part in statement.remark:
        remark += printer.words(part) if isinstance(part, str) else printer.formula(part).pieces
    if statement.right is None:
        return left, printer.words(" ") + remark
    rest = printer.sign(statement.relation) + printer.value(printer.formula(statement.right))
    if remark:
        gap = Piece(r" \qquad ", 2) if isinstance(printer, TexPrinter) else Piece("   ", 3)
        rest += with_break_before([gap], 0) + remark
    return left, rest


def _aligned(statements: Sequence[Statement], printer: Printer, width: float) -> str:
    """Return LaTeX rows aligned on their equals signs, or flush left if room is short."""
    sides = [_sides(statement, printer) for statement in statements]
    column = max(width_of(left) for left, _ in sides)
    widest = max(piece.width for _, rest in sides for piece in rest)
    rows = []
    for left, rest in sides:
        if column <= min(width / 3, width - widest - 4):
            head, lines = joined(left) + " &", break_lines(rest, width - column, indent=2)
        else:
            head, lines = "&", break_lines(left + rest, width, indent=2)
        # The empty group keeps a leading minus a binary one.
        later = [r"&\quad {}" + line.removeprefix(r"\qquad") for line in lines[1:]]
        rows += [head + lines[0], *later]
    return " \\\\\n".join(rows)


def _heading(title: str, printer: Printer) -> str:
    """Escape a title so that it is safe in both LaTeX and Markdown."""
    return " ".join(
        word
        if re.fullmatch(r"[A-Za-z0-9(),.:;]+(-[A-Za-z0-9,.]+)*", word)
        else _math(word, printer)
        for word in escape_unprintable(title).split()
    )


def _math(word: str, printer: Printer) -> str:
    return " ".join(f"${line}$" for line in break_lines(printer.words(word), 20))


def _prose(note: str) -> str:
    """Set the symbols in a section's note, such as t- and z, as mathematics."""
    note = re.sub(r"\b([A-Zf](?= is )|z = 0|z\b)", r"$\1$", note)
    return re.sub(r"\bt([-+]?)(?=[ ,.;])", lambda t: f"$t{{{t[1]}}}$" if t[1] else "$t$", note)


INTEGRAL = "∫"  # called with (integrand, variable). No table or callable can have this name


class _UnbrokenComparisons(Printer):
    """A printer that breaks a line inside a comparison of the duration only as a last resort."""

    def operation(self, operator: str, args: list[Printed]) -> Printed:
        """Print an operation, and raise the cost of line breaks if it tests the duration."""
        whole = super().operation(operator, args)
        clocks = {joined(self.name(name)) for name in ("z", "duration")}
        if not whole.is_test or clocks.isdisjoint(piece.source for piece in whole.pieces):
            return whole
        return replace(whole, pieces=nested(nested(whole.pieces)))


class TextPrinter(_UnbrokenComparisons):
    """A plain-text printer that also handles integrals and functions of time and duration."""

    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        """Print a symbol. A derivative in several variables is a sum, as in (d/dt + d/dz)."""
        if len(args) < 2:
            return super().symbol(symbol, args)
        time = Printed([*args[0].pieces, self.run(symbol.side)])
        pieces = super().symbol(replace(symbol, side="", derivative=""), [time, *args[1:]])
        along = " + ".join(f"d/d{name}" for name in symbol.derivative.split())
        along = f"({along})" if "+" in along else along
        return [self.run(f"{along} {joined(pieces)}".lstrip())]

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Print a call, or an integral as `integral(f dz)`."""
        if function != INTEGRAL:
            return super().call(function, args)
        closing = self.run(f" d{joined(args[1].pieces)})")
        return Printed([self.run("integral("), *nested(args[0].pieces), closing])


class TexPrinter(_UnbrokenComparisons, LatexPrinter):
    """A LaTeX printer that also handles integrals and functions of time and duration."""

    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        """Print a symbol. With several arguments, its derivative is a sum of partial ones."""
        if len(args) < 2:
            return super().symbol(symbol, args)
        side = [Piece(f"{{{symbol.side}}}", 0.8)] if symbol.side else []
        time = Printed(args[0].pieces + side)
        pieces = super().symbol(replace(symbol, side="", derivative=""), [time, *args[1:]])
        if symbol.derivative:
            names = [self.name(name) for name in symbol.derivative.split()]
            along = " + ".join(rf"\frac{{\partial}}{{\partial {joined(x)}}}" for x in names)
            alone = Piece(along, 1 + width_of(names[0]))
            pieces.insert(0, Piece(rf"\Bigl({along}\Bigr)", 5.2) if names[1:] else alone)
        return [Piece(joined(pieces), width_of(pieces))]

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Print a call, or an integral with its sign."""
        if function != INTEGRAL:
            return super().call(function, args)
        inside = nested(self.bracketed(args[0], PRECEDENCE["*"]))
        closing = Piece(rf"\,d{joined(args[1].pieces)}", 1.3)
        return Printed([Piece(r"\int ", 1.3), *inside, closing], PRECEDENCE["*"])
