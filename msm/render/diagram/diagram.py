"""Draw the transition diagram of a model, and run Graphviz to turn it into an image."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from msm.errors import FileError, ModelError, Place
from msm.io.atomic import write_bytes
from msm.model.model import Basis, Model, sources_of
from msm.render.diagram.dot import as_dot
from msm.render.diagram.picture import Picture
from msm.render.diagram.texts import LABELS, Contents, picture_of
from msm.render.diagram.tikz import as_document, as_tikz
from msm.render.display import single_policy_system, title_of

# Comments name the version of Graphviz, and titles would show the nodes' ids as tooltips.
_NOT_DRAWN = re.compile(r"<!--.*?-->\n?|<!DOCTYPE.*?>\n?|<title>.*?</title>\n?", re.DOTALL)

MAX_SECONDS = 120

# In a separate process, pygraphviz can be timed out, and its warnings about fonts are not shown.
_PYGRAPHVIZ_SCRIPT = """
import sys
kind, options, *sys.path = sys.argv[1:]
import pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode("utf-8"))
sys.stdout.buffer.write(graph.draw(format=kind, prog="dot", args=options))
"""
_SAVE_DOT = "save the diagram as .dot, which needs no Graphviz."


def diagram(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    *,
    labels: str | None = None,
    age: float | str | None = None,
    at: float | str | None = None,
    duration: float | str = 0,
    accumulated: Mapping[str, Any] | None = None,
    style: str = "default",
) -> Diagram:
    """Draw the states and transitions of a model, with its intensities and cash flows.

    Parameters
    ----------
    model : Model
        The model to draw. Its rates, interest and term need not have values yet.
    policy : mapping, optional
        Policy fields that add to or replace the model's, with one value each.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to put over the model.
    labels : {"formulas", "symbols", "cashflows", "rates", "none"}, optional
        What the labels show. By default "formulas", with the cash flows; but "rates" if `age` is
        given, and "symbols" in the textbook style. Long formulas go to the legend.
    age : float, optional
        The age at which "rates" are read; by default that at time `at`, or else at issue.
    at : float or str, optional
        A time since issue. Each state then shows its probability and its policy value.
    duration : float or str, default 0
        The time already spent in each state, for the rates and the policy values.
    accumulated : mapping, optional
        The value so far of each of the model's `accumulators`, by name.
    style : {"default", "textbook"}, default "default"
        "textbook" is black on white with numbered states. Unless `labels` is given, it has no
        title or legend.

    Returns
    -------
    Diagram
        The drawing, which Jupyter displays and `save` writes to a file.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
    >>> "mortality" in msm.diagram(model).dot()
    True
    >>> "0.02" in msm.diagram(model, {"mortality": 0.02}, labels="rates").dot()
    True
    """
    system = single_policy_system(model, policy, basis)
    textbook = _choice("style", style, ("default", "textbook")) == "textbook"
    usual = "rates" if age is not None else "symbols" if textbook else "formulas"
    shown = usual if labels is None else _choice("labels", labels, LABELS)
    contents = Contents(shown, textbook, bare=textbook and labels is None)
    if age is not None and shown != "rates":
        cause = f"`age` is for the labels 'rates', but the labels are '{shown}'"
        raise ModelError(cause, fix="Leave out `age` or `labels`.")
    if shown == "rates" or at is not None:
        from msm.render.diagram.figures import PolicyAt

        figures, time = PolicyAt(system, (model, policy, basis), duration, accumulated), 0.0
        if at is not None:
            time = figures.time(at)
            results, notes = figures.results(time)
            contents = replace(contents, results=results, notes=notes)
        if shown == "rates":
            rates, note = figures.intensities(time if age is None else figures.time_at_age(age))
            contents = replace(contents, rates=rates, notes=[*contents.notes, note])
    elif duration not in (0, "0") or accumulated:
        cause = "`duration` and `accumulated` are for rates or results, but neither is shown"
        raise ModelError(cause, fix="Give `age` or `at` too, or leave them out.")
    return Diagram(picture_of(system, title_of(model, basis), contents), sources_of(model))


def _choice(argument: str, given: str, choices: tuple[str, ...]) -> str:
    """Return the choice that `given` names, whatever its case and spacing."""
    word = re.sub(r"[ _-]", "", str(given).lower())
    if word not in choices:
        fix = f"Choose from {', '.join(choices)}."
        raise ModelError(f"`{argument}` cannot be {given!r:.60}", fix=fix)
    return word


class Diagram:
    """A model's transition diagram, as returned by `msm.diagram`. Jupyter displays it.

    It has no public attributes. `dot`, `svg` and `tikz` give it as text, and `save` writes a file.
    """

    def __init__(self, picture: Picture, sources: tuple[str, ...]) -> None:
        self._picture, self._sources = picture, sources

    @cached_property
    def _source(self) -> str:
        return as_dot(self._picture)

    def dot(self) -> str:
        """Return the diagram in Graphviz's DOT language. This does not run Graphviz.

        Returns
        -------
        str
            The DOT source.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> msm.diagram(model).dot().splitlines()[0]
        'digraph model {'
        """
        return self._source

    def svg(self) -> str:
        """Return the diagram as SVG, laid out by Graphviz.

        Returns
        -------
        str
            The SVG document. The same model gives the same text each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> "<svg" in msm.diagram(model).svg()
        True
        """
        return _NOT_DRAWN.sub("", run_graphviz(self._source, "svg").decode().replace("\r\n", "\n"))

    def tikz(self) -> str:
        """Return the diagram as LaTeX, for a document that loads the packages tikz and amsmath.

        Returns
        -------
        str
            A `tikzpicture`. Names and labels in it are set as text, and never run as commands.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> "mu^{01}" in msm.diagram(model, style="textbook").tikz()
        True
        """
        return as_tikz(self._picture)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the diagram to a file.

        Parameters
        ----------
        path : str or path-like
            The file. Its extension sets the format: `.svg`, `.png`, `.pdf`, `.dot` or `.gv`,
            or `.tex` for a whole document that pdflatex compiles.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": "mortality"})
        >>> msm.diagram(model).save("life.dot")
        """
        kind = Path(path).suffix.lower().removeprefix(".")
        if kind in ("dot", "gv", "svg"):
            data = (self.svg() if kind == "svg" else self.dot()).encode()
        elif kind == "tex":
            data = as_document(self.tikz()).encode()
        elif kind in ("png", "pdf"):
            data = run_graphviz(self._source, kind)
        else:
            raise FileError(
                "a diagram cannot be saved in this kind of file",
                Place(os.fspath(path)),
                "End its name with .svg, .png, .pdf, .tex, .dot or .gv.",
            )
        write_bytes(path, data, inputs=self._sources)

    def __repr__(self) -> str:
        return "<Diagram: save it as .svg, .png, .pdf, .tex or .dot>"

    def _repr_svg_(self) -> str:
        return self.svg()


def run_graphviz(source: str, kind: str) -> bytes:
    """Lay out DOT `source`, and return the drawing in the Graphviz output format `kind`.

    This runs the `dot` on PATH if there is one, or else the copy that pygraphviz bundles.
    """
    options = ["-Gdpi=200"] if kind == "png" else []
    if dot := shutil.which("dot"):
        command, program = [dot, f"-T{kind}", *options], f"Graphviz ({dot})"
        fix = f"Repair it, take it off PATH to use the copy in pygraphviz, or {_SAVE_DOT}"
    else:
        command = [
            sys.executable,
            "-P",
            "-c",
            _PYGRAPHVIZ_SCRIPT,
            kind,
            " ".join(options),
            *sys.path,
        ]
        program = "the Graphviz in pygraphviz"
        fix = f"Install Graphviz so that `dot` is on PATH, or {_SAVE_DOT}"
    try:
        process = subprocess.run(
            command, input=source.encode(), capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise FileError(
            f"the diagram took longer to lay out than the limit of {MAX_SECONDS} seconds",
            fix=f"Draw fewer transitions, or {_SAVE_DOT}",
        ) from None
    except OSError as error:
        raise FileError(f"cannot start {program}: {error.strerror}", fix=fix) from None
    if process.returncode or not process.stdout:
        messages = process.stderr.decode(errors="replace").strip().splitlines()
        reason = messages[-1][:200] if messages else f"it stopped with status {process.returncode}"
        raise FileError(f"cannot draw with {program}: {reason}", fix=fix)
    return process.stdout
