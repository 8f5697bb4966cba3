"""Load a model from a YAML or JSON file, or from a Python file that defines `model`."""

from __future__ import annotations

import copy
import os
import sys
import traceback
from contextlib import redirect_stdout
from types import ModuleType

from msm.errors import FileError, MsmError, Place
from msm.files.extends import read_layers
from msm.io.paths import FileName, PathLike, extension, file_name
from msm.io.syntax import MAX_BYTES
from msm.io.text import read_text
from msm.model.model import Model, check_graph, from_layer, sources_of

_MODULE = "__msm_model__"


def load(path: PathLike, *, text: str | None = None) -> Model:
    """Read a YAML or JSON model file, and the files that it extends. This never runs code.

    Parameters
    ----------
    path : str or path-like
        A file whose name ends in .yaml, .yml or .json.
    text : str, optional
        Read this in place of the file's contents. The file need not exist, and paths in the text
        are relative to it.

    Returns
    -------
    Model
        The model, with the file's keys applied on top of the files that it extends.

    Examples
    --------
    >>> import msm
    >>> with open("alive-dead.yaml", "w") as file:
    ...     print("states: [alive, dead]", file=file)
    ...     print("transitions: {alive -> dead: 0.02}", file=file)
    >>> list(msm.load("alive-dead.yaml").states)
    ['alive', 'dead']
    >>> msm.load("draft.yaml", text="{extends: alive-dead.yaml, term: 5}").term
    5
    """
    return from_layer(*read_layers(file_name(path), text))


def load_any(path: PathLike) -> Model:
    """Load a model as `load` does, but run a `.py` file and return its variable `model`."""
    file = file_name(path)
    if extension(file) != ".py":
        return load(file)
    return _run_script(file)


def _run_script(file: FileName) -> Model:
    """Run a Python file and return its `model`.

    The script may import modules from its folder. What it prints goes to standard error.
    """
    names = _execute(read_text(file, MAX_BYTES), file)
    if "model" not in names:
        others = [name for name, value in names.items() if isinstance(value, Model)]
        fix = f"Add `model = {others[0] if others else 'msm.Model(...)'}` at the top level."
        raise FileError("the file does not define `model`", Place(file), fix)
    if not isinstance(names["model"], Model):
        cause = f"`model` is of type {type(names['model']).__name__}, not msm.Model"
        fix = "Build it with `msm.Model`, `msm.from_networkx` or `msm.load`."
        raise FileError(cause, Place(file), fix)
    model = copy.copy(names["model"])
    model._sources = (file, *sources_of(model))
    check_graph(model)
    return model


def _execute(text: str, file: FileName) -> dict[str, object]:
    """Run a script's text as a module, and return the module's variables."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)  # dataclasses look their module up
    module.__file__ = file.real
    folder = os.path.dirname(file.real)
    sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(text, file.real, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise _located(error, file) from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
    return vars(module)


def _located(error: BaseException, file: FileName) -> MsmError:
    """Convert a script's exception to an MsmError that names the script's line."""
    if isinstance(error, SyntaxError) and error.filename == file.real:
        return FileError(f"{type(error).__name__}: {error.msg}", Place(file, error.lineno))
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file.real]
    place = Place(file, lines[-1] if lines else None)
    if isinstance(error, MsmError):
        return error.located(place)
    if isinstance(error, SystemExit):
        return FileError(
            "the file calls `exit` as it is loaded",
            place,
            'Put that under `if __name__ == "__main__":`.',
        )
    return FileError(f"{type(error).__name__}: {error}", place)
