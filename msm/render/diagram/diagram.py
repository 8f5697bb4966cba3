"""The transition diagram of a model."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msm.errors import FileError, Place
from msm.io.atomic import write_bytes
from msm.model.model import Basis, Model, sources_of
from msm.render.diagram.dot import as_dot
from msm.render.diagram.graphviz_runner import render
from msm.render.written import system_of, title_of

# Comments name the version of Graphviz, and titles would show the nodes' ids as tooltips.
_NOT_DRAWN = re.compile(r"<!--.*?-->\n?|<!DOCTYPE.*?>\n?|<title>.*?</title>\n?", re.DOTALL)


def diagram(model: Model, policy: Mapping[str, Any] | None = None, basis: Basis = None) -> Diagram:
    """The states and transitions of a model, with its intensities and cash flows."""
    source = as_dot(system_of(model, policy, basis), title_of(model, basis))
    return Diagram(source, sources_of(model))


class Diagram:
    """A transition diagram. Jupyter shows it."""

    def __init__(self, source: str, sources: tuple[str, ...]) -> None:
        self._source, self._sources = source, sources

    def dot(self) -> str:
        """The drawing in Graphviz's DOT language."""
        return self._source

    def svg(self) -> str:
        """The drawing as SVG. The same model gives the same text each time."""
        return _NOT_DRAWN.sub("", render(self._source, "svg").decode().replace("\r\n", "\n"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.svg`, `.png`, `.pdf`, `.dot` or `.gv` file."""
        kind = Path(path).suffix.lower().removeprefix(".")
        if kind in ("dot", "gv", "svg"):
            data = (self.svg() if kind == "svg" else self.dot()).encode()
        elif kind in ("png", "pdf"):
            data = render(self._source, kind)
        else:
            raise FileError(
                "a diagram cannot be saved in this kind of file",
                Place(os.fspath(path)),
                "End its name with .svg, .png, .pdf, .dot or .gv.",
            )
        write_bytes(path, data, inputs=self._sources)

    def __repr__(self) -> str:
        return "<Diagram: save it as .svg, .png, .pdf or .dot>"

    def _repr_svg_(self) -> str:
        return self.svg()
