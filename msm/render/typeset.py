"""Sets sections of equations as text, LaTeX or Markdown, within the width of a page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from msm.formula.pieces import Piece, break_lines, joined, opening, width_of
from msm.formula.printing import Printer, visible
from msm.render.printers import TexPrinter, TextPrinter
from msm.render.statements import Section, Statement

_COLUMNS = 96
_ARTICLE_EMS = 34  # the line of LaTeX's standard classes, where a fragment may be pasted
_DOCUMENT_EMS = 44
_BLOCK = 40  # statements in one environment, which TeX holds in memory whole

_PREAMBLE = r"""\documentclass[a4paper,fleqn]{article}
\usepackage{amsmath}
\setlength{\textwidth}{17cm}
\setlength{\oddsidemargin}{-0.54cm}
\setlength{\textheight}{24cm}
\setlength{\topmargin}{-1.5cm}
\begin{document}"""


def one_line(statement: Statement, printer: Printer) -> str:
    left, rest = _sides(statement, printer)
    return joined(left + rest)


def as_plain_text(title: str, sections: Sequence[Section]) -> str:
    printer = TextPrinter()
    blocks = [visible(title)] if title else []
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
        for k in range(0, len(section.statements), _BLOCK):
            rows = _aligned(section.statements[k : k + _BLOCK], printer, width)
            lines += [r"\begin{align*}", rows, r"\end{align*}"]
    lines.append(r"\endgroup")
    return "\n".join([*lines, *[r"\end{document}"] * document]) + "\n"


def as_markdown(title: str, sections: Sequence[Section]) -> str:
    printer = TexPrinter(unicode=True)
    blocks = [f"### {_heading(title, printer)}"] if title else []
    for section in sections:
        rows = _aligned(section.statements, printer, _DOCUMENT_EMS)
        blocks += [f"#### {section.title}", _prose(section.note)]
        blocks.append(f"$$\n\\begin{{aligned}}\n{rows}\n\\end{{aligned}}\n$$")
    return "\n\n".join(filter(None, blocks)) + "\n"


def _sides(statement: Statement, printer: Printer) -> tuple[list[Piece], list[Piece]]:
    """The left side, and all that follows it."""
    left = printer.formula(statement.left).pieces
    remark: list[Piece] = []
    for part in statement.remark:
        remark += printer.words(part) if isinstance(part, str) else printer.formula(part).pieces
    if statement.right is None:
        return left, printer.words(" ") + remark
    rest = printer.sign(statement.relation) + printer.value(printer.formula(statement.right))
    if remark:
        gap = Piece(r" \qquad ", 2) if isinstance(printer, TexPrinter) else Piece("   ", 3)
        rest += opening([gap], 0) + remark
    return left, rest


def _aligned(statements: Sequence[Statement], printer: Printer, width: float) -> str:
    """Rows aligned on their equals signs, or flush left if that would leave too little room."""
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
    """Any title, in a form that is safe in both LaTeX and Markdown."""
    return " ".join(
        word
        if re.fullmatch(r"[A-Za-z0-9(),.:;]+(-[A-Za-z0-9,.]+)*", word)
        else _math(word, printer)
        for word in visible(title).split()
    )


def _math(word: str, printer: Printer) -> str:
    return " ".join(f"${line}$" for line in break_lines(printer.words(word), 20))


def _prose(note: str) -> str:
    note = re.sub(r"\b([A-Zf](?= is )|z = 0|z\b)", r"$\1$", note)
    return re.sub(r"\bt([-+]?)(?=[ ,.;])", lambda t: f"$t{{{t[1]}}}$" if t[1] else "$t$", note)
