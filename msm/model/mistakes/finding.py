"""The record of one likely mistake."""

from __future__ import annotations

from dataclasses import dataclass

from msm.errors import Place, describe


@dataclass(frozen=True)
class Finding:
    """A warning about a model that runs but may not be what was meant. `msm.check` lists them.

    Attributes
    ----------
    cause : str
        What looks wrong.
    place : Place
        The file and line, where known.
    fix : str
        What to do about it. May be empty.
    """

    cause: str
    place: Place
    fix: str = ""

    def __str__(self) -> str:
        return describe(self.cause, self.place, self.fix)
