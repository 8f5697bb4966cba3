"""Hold equations in a neutral form, which `typeset` prints as text, LaTeX or Markdown."""

from __future__ import annotations

from dataclasses import dataclass

from msm.formula.printing.text import as_text
from msm.formula.syntax import Formula

Phrase = tuple[str | Formula, ...]  # words and formulas, run together


def phrase_text(phrase: Phrase) -> str:
    """Return a phrase as plain text."""
    return "".join(part if isinstance(part, str) else as_text(part) for part in phrase)


@dataclass(frozen=True)
class Statement:
    """An equation `left = right`, with a `remark` such as the dates on which it holds.

    With no `right`, the remark says what `left` is.
    """

    left: Formula
    right: Formula | None
    remark: Phrase = ()
    relation: str = "="


@dataclass(frozen=True)
class Section:
    """A titled group of statements. The title and the note never hold any of the user's text."""

    title: str
    note: str
    statements: list[Statement]
