"""Equations in no particular notation. `typeset` prints them as text, LaTeX or Markdown."""

from __future__ import annotations

from dataclasses import dataclass

from msm.formula.printing.text import as_text
from msm.formula.syntax import Formula

Phrase = tuple[str | Formula, ...]  # words and formulas, run together


def phrase_text(phrase: Phrase) -> str:
    return "".join(part if isinstance(part, str) else as_text(part) for part in phrase)


@dataclass(frozen=True)
class Statement:
    """`left = right`, then a `remark` such as the dates on which it holds.

    With no `right`, the remark says what `left` is.
    """

    left: Formula
    right: Formula | None
    remark: Phrase = ()
    relation: str = "="


@dataclass(frozen=True)
class Section:
    """Statements under a title. Neither the title nor the note holds any of the user's text."""

    title: str
    note: str
    statements: list[Statement]
