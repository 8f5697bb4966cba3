"""What a report is made of, whichever way it is written."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from msm.model.checks import Finding
from msm.render.equations.statements import Section
from msm.results.sheet import Chart, Sheet


@dataclass(frozen=True)
class Drawing:
    svg: str

    @property
    def height(self) -> float:
        """In points."""
        return float(re.findall(r'height="([\d.]+)', self.svg)[0])


@dataclass(frozen=True)
class Omission:
    """Why something is not there. It is a `mistake` unless the model is merely unfinished."""

    reason: str
    is_error: bool = True


Block = str | Sheet | Chart | Drawing | Section | Omission  # a text is a paragraph


@dataclass(frozen=True)
class Part:
    key: str
    title: str
    blocks: list[Block]


@dataclass
class Contents:
    """`about` says what was asked, and `figures` are the few that head the page."""

    title: str
    about: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def errors(self) -> list[tuple[Part, Omission]]:
        blocks = [(part, block) for part in self.parts for block in part.blocks]
        return [
            (part, omission)
            for part, omission in blocks
            if isinstance(omission, Omission) and omission.is_error
        ]
