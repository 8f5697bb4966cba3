"""Equations in no particular notation. `typeset` prints them as text, LaTeX or Markdown."""

from __future__ import annotations

from dataclasses import dataclass

from msm.formula.tree import Formula

Phrase = tuple[str | Formula, ...]  # words and formulas, run together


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
