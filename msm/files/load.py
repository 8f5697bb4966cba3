"""A model from its file."""

from __future__ import annotations

from msm.files.extends import read_layers
from msm.io.paths import PathLike, extension, file_name
from msm.model.model import Model, from_layer


def load(path: PathLike) -> Model:
    """Read a YAML or JSON model file, and the files that it extends. This never runs code."""
    return from_layer(*read_layers(file_name(path)))


def load_any(path: PathLike) -> Model:
    """As `load`, but a `.py` file is run, and gives the model that it names `model`."""
    file = file_name(path)
    if extension(file) != ".py":
        return load(file)
    from msm.files.script import run_script

    return run_script(file)
