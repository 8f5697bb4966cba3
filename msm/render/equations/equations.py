"""Give a model's equations as text, LaTeX or Markdown."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msm.errors import FileError, Place
from msm.io.atomic import write_text
from msm.model.model import Basis, Model, sources_of
from msm.render.display import single_policy_system, title_of
from msm.render.equations.algebra import Section
from msm.render.equations.derivation import derive
from msm.render.equations.typeset import (
    TexPrinter,
    TextPrinter,
    as_markdown,
    as_plain_text,
    as_tex,
    one_line,
)


def equations(
    model: Model, policy: Mapping[str, Any] | None = None, basis: Basis = None
) -> Equations:
    """Return the Kolmogorov forward equations and the Thiele equations of a model.

    They are derived from the same system that the solver would be given.

    Parameters
    ----------
    model : Model
        The model to describe. Its rates, interest and term need not have values yet.
    policy : mapping, optional
        Policy fields that add to or replace the model's, with one value each.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to put over the model.

    Returns
    -------
    Equations
        The equations, with their boundary conditions and the meaning of each symbol.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
    >>> msm.equations(model).records()[0]["text"]
    'd/dt p[alive](t) = -mortality * p[alive](t)'
    """
    sections = derive(single_policy_system(model, policy, basis), on_own_basis=basis is None)
    return Equations(title_of(model, basis), sections, sources_of(model))


class Equations:
    """A model's equations, as returned by `msm.equations`.

    It has no public attributes. `str()` gives the equations as text, and Jupyter typesets them.
    `latex` and `records` give other forms, and `save` writes a file.
    """

    def __init__(self, title: str, sections: list[Section], sources: tuple[str, ...]) -> None:
        self._title, self._sections, self._sources = title, sections, sources

    def latex(self, document: bool = False) -> str:
        """Return the equations as LaTeX that needs only the amsmath package.

        Parameters
        ----------
        document : bool, default False
            Whether to return a whole document, and not a fragment to include in one.

        Returns
        -------
        str
            The LaTeX source.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> "documentclass" in msm.equations(model).latex(document=True)
        True
        """
        return as_tex(self._title, self._sections, document)

    def records(self) -> list[dict[str, str]]:
        """Return the equations as plain data.

        Returns
        -------
        list of dict
            For each equation, the title of its `section`, and its `text` and `latex` on one line.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> record = msm.equations(model).records()[1]
        >>> record["section"], record["text"]
        ('Kolmogorov forward equations', 'd/dt p[dead](t) = mortality * p[alive](t)')
        """
        text, latex = TextPrinter(), TexPrinter()
        return [
            {"section": section.title, "text": one_line(row, text), "latex": one_line(row, latex)}
            for section in self._sections
            for row in section.statements
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the equations to a file.

        Parameters
        ----------
        path : str or path-like
            A `.txt` file for text, or a `.tex` file for a whole LaTeX document.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> msm.equations(model).save("life.tex")
        """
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
