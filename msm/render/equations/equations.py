"""The equations of a model, for people to read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msm.errors import FileError, Place
from msm.io.atomic import write_text
from msm.model.model import Basis, Model, sources_of
from msm.render.equations.derivation import derive
from msm.render.equations.statements import Section
from msm.render.equations.typeset import (
    TexPrinter,
    TextPrinter,
    as_markdown,
    as_plain_text,
    as_tex,
    one_line,
)
from msm.render.written import system_of, title_of


def equations(
    model: Model, policy: Mapping[str, Any] | None = None, basis: Basis = None
) -> Equations:
    """The forward and Thiele equations of the system that the solver would be given.

    >>> model = Model(transitions={"alive -> dead": "mortality"})
    >>> equations(model).records()[0]["text"]
    'd/dt p[alive](t) = -mortality * p[alive](t)'
    """
    sections = derive(system_of(model, policy, basis), on_own_basis=basis is None)
    return Equations(title_of(model, basis), sections, sources_of(model))


class Equations:
    """A model's equations. `str()` gives them as text, and Jupyter typesets them."""

    def __init__(self, title: str, sections: list[Section], sources: tuple[str, ...]) -> None:
        self._title, self._sections, self._sources = title, sections, sources

    def latex(self, document: bool = False) -> str:
        """LaTeX that needs only amsmath: a fragment to include, or else a whole `document`."""
        return as_tex(self._title, self._sections, document)

    def records(self) -> list[dict[str, str]]:
        """Plain data: each equation's `section`, and its `text` and `latex` on one line."""
        text, latex = TextPrinter(), TexPrinter()
        return [
            {"section": section.title, "text": one_line(row, text), "latex": one_line(row, latex)}
            for section in self._sections
            for row in section.statements
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write text to a `.txt` file, or a whole LaTeX document to a `.tex` file."""
        extension = Path(path).suffix.lower()
        if extension not in (".txt", ".tex"):
            raise FileError(
                "equations cannot be saved in this kind of file",
                Place(os.fspath(path)),
                "End its name with .txt or .tex.",
            )
        text = self.latex(document=True) if extension == ".tex" else f"{self}\n"
        write_text(path, text, inputs=self._sources)

    def __repr__(self) -> str:
        return as_plain_text(self._title, self._sections)

    def _repr_markdown_(self) -> str:
        return as_markdown(self._title, self._sections)
