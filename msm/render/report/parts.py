"""The data that a report is made of, shared by the page and the workbook."""

from __future__ import annotations

from dataclasses import dataclass, field

from msm.model.mistakes.finding import Finding
from msm.render.equations.algebra import Section
from msm.results.sheet import Chart, FormattedNumber, Sheet


@dataclass(frozen=True)
class Drawing:
    """A diagram in SVG."""

    svg: str


@dataclass(frozen=True)
class Omission:
    """The reason why something was not computed. `is_error` unless the model is just incomplete."""

    reason: str
    is_error: bool = True


Block = str | Sheet | Chart | Drawing | Section | Omission  # a text is a paragraph


@dataclass(frozen=True)
class Part:
    """One section of the report. `key` is its anchor in the page."""

    key: str
    title: str
    blocks: list[Block]
    is_appendix: bool = False


@dataclass
class Contents:
    """A whole report. `about` says what was requested, and `figures` are the headline results."""

    title: str
    about: list[str] = field(default_factory=list)
    description: str = ""
    figures: list[tuple[str, FormattedNumber]] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def errors(self) -> list[tuple[Part, Omission]]:
        """Return each omission that is an error, with the part that holds it."""
        blocks = [(part, block) for part in self.parts for block in part.blocks]
        return [
            (part, omission)
            for part, omission in blocks
            if isinstance(omission, Omission) and omission.is_error
        ]
